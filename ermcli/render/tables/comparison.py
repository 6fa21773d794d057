"""Several fits side by side: which of their coefficients share a row, and which rows are wanted, in what order."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from ermcli.errors import StataError, suggestion
from ermcli.render.coefficients import Row
from ermcli.render.terms import Term
from ermcli.results import Stored, Stripe
from ermcli.syntax.wildcards import is_like

MAIN = ""  # the equation under which the outcomes' equations meet, whatever their names
FREE = "/"


@dataclass(frozen=True)
class FiguredRow(Row):
    """A row with more figures than a coefficient has, by the names of their vectors in e()."""

    figures: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Fit:
    """One column of a table."""

    name: str
    rows: Sequence[Row]
    results: Stored = field(default_factory=Stored)
    main: str = ""  # the equation of the outcome, as the rows name it
    outcome: str = ""
    warnings: Sequence[str] = ()  # each completes "model 1 ..."


@dataclass(frozen=True)
class Compared:
    """One coefficient, in each of the fits."""

    equation: str
    name: str
    cells: tuple[Row | None, ...]

    @property
    def term(self) -> Term:
        return Term.read(self.name)

    def is_only(self, *statuses: str) -> bool:
        return all(cell.status in statuses for cell in self.cells if cell)

    def matches(self, pattern: str) -> bool:
        """A pattern is `name`, `equation:name` or `equation:`, with `*` and `?`; `i.g` is every level of g."""
        equation, colon, name = pattern.rpartition(":")
        if not colon and name.startswith(FREE):
            equation, colon, name = FREE, ":", name[1:]
        own = {self.equation or "main", *(cell.stripe.equation for cell in self.cells if cell)}
        if not colon and all(piece.variable in ("_predict", "_at") for piece in self.term.pieces):
            # The effects of a covariate on several predictions have the covariate as their equation.
            return _names_match(name, self.name) or _names_match(name, self.equation)
        if colon and not any(is_like(one, equation) for one in own):
            return False
        names = (self.name, *(cell.stripe.name for cell in self.cells if cell))
        return not name or any(_names_match(name, one) for one in names)


@dataclass(frozen=True)
class RowChoice:
    keep: Sequence[str] = ()
    drop: Sequence[str] = ()
    order: Sequence[str] = ()
    rename: Mapping[str, str] = field(default_factory=dict)
    hidden: Sequence[str] = ()  # rows that have only these statuses are left out
    constant: bool = True
    strict: bool = True  # whether a name that matches nothing is an error


def hidden_statuses(shows_base: bool, shows_omitted: bool) -> list[str]:
    hidden = [] if shows_base else ["base"]
    return hidden if shows_omitted else [*hidden, "omitted", "empty"]


def patterns_within(equations: Sequence[str], names: Sequence[str]) -> list[str]:
    """The patterns for these names in these equations; with none of either, any will do."""
    prefixes = [f"{equation}:" for equation in equations] or [""]
    return [prefix + name for prefix in prefixes for name in names or ["*"]]


def compare(fits: Sequence[Fit], choice: RowChoice) -> list[Compared]:
    """Equations in order of appearance, then the free parameters; within each, the constant last."""
    rows = _merged(fits, choice.rename)
    for pattern in (*choice.keep, *choice.drop, *choice.order) if choice.strict else ():
        if not any(row.matches(pattern) for row in rows):
            raise StataError(111, f"coefficient {pattern} not found{suggestion(pattern, (row.name for row in rows))}")
    equations = sorted(dict.fromkeys(row.equation for row in rows), key=_equation_rank)
    chosen = [
        row
        for row in rows
        if (not choice.keep or any(map(row.matches, choice.keep)))
        and not any(map(row.matches, choice.drop))
        and not row.is_only(*choice.hidden)
        and (choice.constant or row.name != "_cons")
    ]

    def rank(row: Compared) -> tuple[int, int, bool]:
        asked = next((place for place, pattern in enumerate(choice.order) if row.matches(pattern)), len(choice.order))
        return equations.index(row.equation), asked, row.name == "_cons"

    return sorted(chosen, key=rank)


def main_heading(fits: Sequence[Fit]) -> str:
    names = {fit.main or fit.outcome for fit in fits} - {""}
    return names.pop() if len(names) == 1 else "main"


def by_equation(fit: Fit) -> list[Fit]:
    """A column for each equation. The first keeps the free parameters, the statistics and the warnings."""
    others = [row.stripe.equation for row in fit.rows if not row.stripe.equation.startswith(FREE)]
    equations = list(dict.fromkeys(others)) or [fit.main]
    columns = [
        Fit(fit.name, [row for row in fit.rows if row.stripe.equation == name], main=name, outcome=name)
        for name in equations[1:]
    ]
    rest = [row for row in fit.rows if row.stripe.equation not in equations[1:]]
    return [replace(fit, rows=rest, main=equations[0], outcome=equations[0] or fit.outcome), *columns]


def _merged(fits: Sequence[Fit], rename: Mapping[str, str]) -> list[Compared]:
    cells: dict[Stripe, list[Row | None]] = {}
    for column, fit in enumerate(fits):
        for row in fit.rows:
            key = _key(row.stripe, fit, rename)
            slots = cells.setdefault(key, [None] * len(fits))
            if slots[column] is not None:
                raise StataError(110, f"two coefficients of {fit.name} would both be named {key.name}")
            slots[column] = row
    # The levels of a factor stay together, even if a later fit brings more of them.
    terms: dict[tuple[str, str, str], list[Compared]] = {}
    for (equation, name), slots in cells.items():
        term = Term.read(name)
        terms.setdefault((equation, term.parameter, term.heading), []).append(Compared(equation, name, tuple(slots)))
    return [row for rows in terms.values() for row in rows]


def _key(stripe: Stripe, fit: Fit, rename: Mapping[str, str]) -> Stripe:
    equation = MAIN if stripe.equation == fit.main else FREE if stripe.equation == FREE + fit.main else stripe.equation
    name = Term.read(stripe.name).plain_name
    return Stripe(FREE if stripe.equation == FREE else equation, rename.get(name, rename.get(stripe.name, name)))


def _equation_rank(equation: str) -> tuple[bool, bool, bool]:
    return equation != MAIN, equation.startswith(FREE), equation == FREE


def _names_match(pattern: str, name: str) -> bool:
    pieces = pattern.split("#")
    if any(piece.startswith("i.") for piece in pieces):
        pattern = "#".join("*" + piece[1:] if piece.startswith("i.") else piece for piece in pieces)
        return name.count("#") == len(pieces) - 1 and is_like(name, pattern)
    return is_like(name, pattern) or Term.read(name).plain_name == Term.read(pattern).plain_name
