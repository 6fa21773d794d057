"""Readable labels for coefficients."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ermcli.render.tables.comparison import ComparedRow
from ermcli.render.terms import CoefficientName, NamePart, ValueLabels

_PARAMETERS = {
    "var": "variance",
    "corr": "correlation",
    "sd": "std. dev.",
    "cov": "covariance",
    "skew": "skew",
    "tail": "tail",
}


@dataclass(frozen=True)
class Labels:
    variables: Mapping[str, str] = field(default_factory=dict)
    values: ValueLabels = field(default_factory=dict)
    given: Mapping[str, str] = field(default_factory=dict)  # by `name` or `equation:name`; these come first
    used: bool = True  # False shows the names themselves
    nested: bool = False  # a factor's label heads its levels
    joint: str = " # "

    def of_variable(self, name: str) -> str:
        return (self.used and self.variables.get(name)) or name

    def of_equation(self, name: str) -> str:
        """An equation is named for an outcome or, in posted margins, for a covariate."""
        if not self.used:
            return CoefficientName.read(name).plain_name
        if name.startswith("/"):
            return f"Cutpoints of {self.of_variable(name[1:])}"
        if name == "main" and name not in self.variables:
            return "Main equation"
        return self.joint.join(map(self._piece, CoefficientName.read(name).pieces))

    def of_coefficient(self, row: ComparedRow) -> tuple[str, str]:
        """The heading that it stands under, if any, and its own label."""
        given = row.entry_in(self.given)
        if given is not None or not self.used:
            return "", row.name if given is None else given
        term = row.term
        start = [self._parameter(term.parameter)] if term.parameter else []
        if self.nested and term.factors:
            heading = self.joint.join([*start, *map(self._source, term.pieces)])
            return heading, self.joint.join(piece.text(self.values) for piece in term.factors)
        return "", self.joint.join([*start, *map(self._piece, term.pieces)])

    def _parameter(self, name: str) -> str:
        """`corr(e.t,e.y)` as "Error correlation (Treated, Wage)"; `y[id]` is a random effect."""
        kind, _, inside = name.removesuffix(")").partition("(")
        parts = inside.split(",")
        if all(part.startswith("e.") for part in parts):
            source, outcomes = "Error", [part.removeprefix("e.") for part in parts]
        elif all(part.endswith("]") for part in parts):
            source, outcomes = "Random-effect", [part.partition("[")[0] for part in parts]
        else:
            return name
        return f"{source} {_PARAMETERS[kind]} ({', '.join(map(self.of_variable, outcomes))})"

    def _source(self, piece: NamePart) -> str:
        return (piece.operator and piece.operator + ".") + self.of_variable(piece.variable)

    def _piece(self, piece: NamePart) -> str:
        if piece.level is None:
            return self._source(piece)
        if piece.contrast:
            return f"{self._source(piece)} {piece.text(self.values)}"
        if not piece.is_labelled(self.values):
            return f"{self._source(piece)}={piece.level}"
        level = piece.text(self.values)
        # A level such as "Yes" or "High" says nothing without its variable.
        is_shared = sum(level in labels.values() for labels in self.values.values()) > 1
        return (
            f"{self._source(piece)}: {level}"
            if is_shared or piece.operator or level.lower() in ("yes", "no")
            else level
        )
