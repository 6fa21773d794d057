"""What a coefficient's name says to a reader: its term, and the levels within the term."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

from ermcli.model.columns import Column, OperatedVariable

ValueLabels: TypeAlias = Mapping[str, Mapping[float, str]]  # by variable

# `r1vs0.t`, `ar2vs1.t`, `g1.t` and `u1.t` are contrasts; `2vs1.t`, with no operator, is a pairwise comparison.
_CONTRAST = re.compile(
    r"(?P<operator>ar|[ragh]w?|jw?|[pq]w?|u)?(?P<level>\d+)(?:bn|[bo])*(?:vs(?P<other>\d+))?(?:bn|[bo])*"
)
_COMPARED_WITH = {"g": "mean", "h": ">", "j": "<"}
_ANCILLARY = ("var(", "skew(", "tail(", "corr(", "sd(", "cov(")


@dataclass(frozen=True)
class NamePart(OperatedVariable):
    """One variable of a name."""

    variable: str
    operator: str = ""  # time-series
    level: int | None = None
    contrast: str = ""  # the contrast operator, or "vs" in a pairwise comparison
    other: int | None = None  # the level compared with
    joint: str = "#"  # what joins it to the piece before: # or @

    def level_text(self, labels: ValueLabels, level: int | None = None) -> str:
        level = self.level if level is None else level
        return "" if level is None else labels.get(self.variable, {}).get(level, str(level))

    def text(self, labels: ValueLabels) -> str:
        """The level, or the comparison: `Yes`, `(2 vs 1)`."""
        level = self.level_text(labels)
        if not self.contrast:
            return level
        if self.contrast == "u":  # the user's own, by its number
            return f"({self.level})"
        if self.other is not None:
            comparison = f"{level} vs {self.level_text(labels, self.other)}"
            return comparison if self.contrast == "vs" else f"({comparison})"
        against = _COMPARED_WITH.get(self.contrast[0], "base")
        return f"({level} vs {against if against.isalpha() else against + level})"

    def is_labelled(self, labels: ValueLabels) -> bool:
        return self.level in labels.get(self.variable, {})


@dataclass(frozen=True)
class CoefficientName:
    """A name, read. `parameter` is the `var(e.y)` of `var(e.y)#1.t`."""

    pieces: tuple[NamePart, ...]
    parameter: str = ""

    @classmethod
    def read(cls, name: str) -> "CoefficientName":
        first, _, rest = name.partition("#")
        if first.removeprefix("o.").startswith(_ANCILLARY):
            return cls(cls.read(rest).pieces if rest else (), first.removeprefix("o."))
        tokens = ["#", *re.split(r"([#@])", name)]
        pieces = [_piece(text, joint) for joint, text in zip(tokens[::2], tokens[1::2], strict=True)]
        read = tuple(piece for piece in pieces if piece is not None)
        return cls(read if len(read) == len(pieces) else (NamePart(name),))

    @property
    def factors(self) -> tuple[NamePart, ...]:
        return tuple(piece for piece in self.pieces if piece.level is not None)

    @property
    def heading_pieces(self) -> list[str]:
        """`a#c.x` as ["a#", "c.x"]."""
        names = [self._marked(piece) for piece in self.pieces]
        joints = [piece.joint for piece in self.pieces[1:]]
        return [name + joint for name, joint in zip(names, [*joints, ""], strict=False)]

    @property
    def heading(self) -> str:
        return "".join(self.heading_pieces)

    @property
    def plain_name(self) -> str:
        """The name with no base or omission marks, so that one coefficient has one name in every model."""
        text = self.parameter
        for piece in self.pieces:
            text += (piece.joint if text else "") + (self._marked(piece) if piece.level is None else _leveled(piece))
        return text

    def levels_text(self, labels: ValueLabels) -> str:
        """What stands under the heading: `Yes`, `yes#no`, `1 2`, `(1 vs 0)`."""
        factors = self.factors
        joint = "#" if any(piece.is_labelled(labels) for piece in factors) else " "
        if len(factors) > 1 and all(piece.contrast == "vs" for piece in factors):
            first = joint.join(piece.level_text(labels) for piece in factors)
            second = joint.join(piece.level_text(labels, piece.other) for piece in factors)
            return f"({first}) vs ({second})"
        return (" " if any(piece.contrast for piece in factors) else joint).join(one.text(labels) for one in factors)

    def _marked(self, piece: NamePart) -> str:
        if piece.level is None and len(self.pieces) > 1:
            return f"c{piece.operator}.{piece.variable}"
        return piece.source


def _leveled(piece: NamePart) -> str:
    operator = "" if piece.contrast == "vs" else piece.contrast
    other = "" if piece.other is None else f"vs{piece.other}"
    return f"{operator}{piece.level}{other}{piece.operator}.{piece.variable}"


def _piece(text: str, joint: str) -> NamePart | None:
    prefix, _, rest = text.partition(".")
    found = _CONTRAST.fullmatch(prefix)
    if found and rest and (found["operator"] or found["other"]):
        operator, _, variable = rest.rpartition(".")
        other = int(found["other"]) if found["other"] else None
        return NamePart(variable, operator, int(found["level"]), found["operator"] or "vs", other, joint)
    column = Column.parse(text)
    if column is None or not column.parts:
        return None
    part = column.parts[0]
    return NamePart(part.variable, part.operator, part.level, joint=joint)
