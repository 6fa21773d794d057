"""Several fits side by side: which of their coefficients share a row, and which rows are wanted, in what order.

Every table command and coefplot chooses its rows here. A pattern such as `works:age` is put to each coefficient of each
fit before the fits are merged, so it never touches another equation's coefficient that happens to share the row.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeVar

from ermcli.errors import StataError, suggestion
from ermcli.render.coefficients import Row
from ermcli.render.terms import CoefficientName
from ermcli.results import Stored, Stripe
from ermcli.syntax.varlists import is_like

MAIN = ""  # the equation under which the outcomes' equations meet, whatever their names
FREE = "/"  # the equation of the ancillary parameters; that of cutpoints starts with it
Value = TypeVar("Value")


@dataclass(frozen=True)
class FiguredRow(Row):
    """A row with more figures than a coefficient has, by the names of their vectors in e()."""

    figures: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class ComparedFit:
    """One column of a table."""

    name: str
    rows: Sequence[Row]
    results: Stored = field(default_factory=Stored)
    main: str = ""  # the equation of the outcome, as the rows name it
    outcome: str = ""
    warnings: Sequence[str] = ()  # each completes "model 1 ..."

    @property
    def equations(self) -> list[str]:
        """In order, without the ancillary parameters."""
        names = dict.fromkeys(row.stripe.equation for row in self.rows)
        return [name for name in names if not name.startswith(FREE)]

    def block_of(self, equation: str) -> str:
        """The block of a table's rows in which one of this fit's equations stands."""
        if equation == self.main:
            return MAIN
        return FREE if equation == FREE + self.main else equation

    def is_equation(self, equation: str, pattern: str) -> bool:
        """The main equation also answers to `main`, `#1`, `_` and its outcome's name."""
        names = {equation, CoefficientName.read(equation).plain_name, self.block_of(equation)}
        if equation == self.main:
            names |= {"main", "#1", "_", self.outcome}
        return any(is_like(name, pattern) for name in names)

    def matches(self, stripe: Stripe, pattern: str) -> bool:
        """A pattern is `name`, `equation:name` or `equation:`, with `*` and `?`; `i.g` is every level of g."""
        equation, name = _parted(pattern)
        if equation is not None:
            return self.is_equation(stripe.equation, equation) and (not name or _names_match(name, stripe.name))
        # The effects of a covariate on several predictions have the covariate as their equation.
        is_effect = all(piece.variable in ("_predict", "_at") for piece in CoefficientName.read(stripe.name).pieces)
        return _names_match(name, stripe.name) or (is_effect and _names_match(name, stripe.equation))

    def with_equations_renamed(self, names: Mapping[str, str]) -> "ComparedFit":
        """An equation's cutpoints follow it."""
        names = {**names, **{FREE + old: FREE + new for old, new in names.items() if old}}
        rows = [_named(row, names.get(row.stripe.equation, row.stripe.equation), row.stripe.name) for row in self.rows]
        return replace(self, rows=rows, main=names.get(self.main, self.main))


@dataclass(frozen=True)
class ComparedRow:
    """One coefficient, in each of the fits."""

    equation: str
    name: str
    cells: tuple[Row | None, ...]

    @property
    def term(self) -> CoefficientName:
        return CoefficientName.read(self.name)

    def is_only(self, *statuses: str) -> bool:
        return all(cell.status in statuses for cell in self.cells if cell)

    def entry_in(self, entries: Mapping[str, Value]) -> Value | None:
        """What an option such as coeflabels() gives this row, as `equation:name` or else as `name`."""
        equations = [*(cell.stripe.equation for cell in self.cells if cell), self.equation or "main"]
        keys = [*(f"{equation}:{self.name}" for equation in equations), self.name]
        return next((entries[key] for key in keys if key in entries), None)


class EquationMatch(NamedTuple):
    """Equations that share a block of rows: the position of each fit's, from 1, or None to skip that fit."""

    name: str
    positions: Sequence[int | None]  # a single one serves every fit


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


def matched(fits: Sequence[ComparedFit], matches: Sequence[EquationMatch]) -> list[ComparedFit]:
    """The fits under equations(): matched equations take the match's name, and the first match leads the table."""
    renames: list[dict[str, str]] = [{} for _ in fits]
    for match in matches:
        positions = [*match.positions] * len(fits) if len(match.positions) == 1 else match.positions
        if len(positions) != len(fits):
            raise StataError(198, f"equations() needs one number, or one for each of the {len(fits)} models")
        for fit, position, names in zip(fits, positions, renames, strict=True):
            if position is None:
                continue
            if position > len(fit.equations):
                raise StataError(303, f"equation {position} not found: {fit.name} has {len(fit.equations)}")
            if fit.equations[position - 1] in names:
                raise StataError(198, f"equations() matches equation {position} of {fit.name} twice")
            names[fit.equations[position - 1]] = match.name
    if not matches:
        return list(fits)
    renamed = []
    for fit, names in zip(fits, renames, strict=True):
        # A fit with one equation may leave it unnamed, and that must not pass for the first match.
        renamed.append(replace(fit.with_equations_renamed({"": "_", **names}), main=matches[0].name))
    return renamed


def chosen(fits: Sequence[ComparedFit], choice: RowChoice) -> list[ComparedFit]:
    """Each fit with only the coefficients that are kept and not dropped, under their new names."""
    renamed = [_renamed(fit, choice.rename) for fit in fits]

    def is_named(place: int, position: int, patterns: Sequence[str]) -> bool:
        """By its old name or by its new one."""
        versions = (fits[place], renamed[place])
        return any(fit.matches(fit.rows[position].stripe, pattern) for fit in versions for pattern in patterns)

    everywhere = [(place, position) for place, fit in enumerate(fits) for position in range(len(fit.rows))]
    for pattern in (*choice.keep, *choice.drop, *choice.order) if choice.strict else ():
        if not any(is_named(*where, [pattern]) for where in everywhere):
            known = (CoefficientName.read(row.stripe.name).plain_name for fit in renamed for row in fit.rows)
            raise StataError(111, f"coefficient {pattern} not found{suggestion(pattern, known)}")

    kept: list[list[Row]] = [[] for _ in fits]
    # An equation whose rows are all hidden, as the base outcome of mlogit may be, is left out whole.
    hidden = {*choice.hidden, "base"} if "omitted" in choice.hidden else set()
    shown = [{row.stripe.equation for row in fit.rows if row.status not in hidden} for fit in renamed]
    for place, position in everywhere:
        row = renamed[place].rows[position]
        if shown[place] and row.stripe.equation not in shown[place]:
            continue
        if choice.keep and not is_named(place, position, choice.keep):
            continue
        if not is_named(place, position, choice.drop) and (choice.constant or row.stripe.name != "_cons"):
            kept[place].append(row)
    return [replace(fit, rows=rows) for fit, rows in zip(renamed, kept, strict=True)]


def compare(fits: Sequence[ComparedFit], choice: RowChoice) -> list[ComparedRow]:
    """The chosen coefficients of the fits, merged into rows."""
    return merged(chosen(fits, choice), choice)


def merged(fits: Sequence[ComparedFit], choice: RowChoice) -> list[ComparedRow]:
    """The rows of fits that are `chosen` already.

    What `choice.order` names comes first. Otherwise the main equation leads, the ancillary parameters close the table,
    and within an equation the constant is last.
    """
    rows = [row for row in _shared_rows(fits) if not row.is_only(*choice.hidden)]

    def place_in(patterns: Sequence[str], row: ComparedRow) -> int:
        present = [(fit, cell) for fit, cell in zip(fits, row.cells, strict=True) if cell]
        return min(_place_in(patterns, fit, cell) for fit, cell in present)

    of_equations = _naming_equations(choice.order)
    of_names = [pattern for pattern in choice.order if _parted(pattern)[1]]
    asked: dict[str, int] = {}
    for row in rows:
        asked[row.equation] = min(asked.get(row.equation, len(of_equations)), place_in(of_equations, row))
    equations = sorted(asked, key=lambda name: (asked[name], name != MAIN, name.startswith(FREE), name == FREE))
    return sorted(rows, key=lambda row: (equations.index(row.equation), place_in(of_names, row), row.name == "_cons"))


def by_equation(fit: ComparedFit, order: Sequence[str] = ()) -> list[ComparedFit]:
    """A column for each equation, those first that `order` names.

    The first column has the statistics and the warnings, and the main equation's has the ancillary parameters.
    """
    patterns = _naming_equations(order)
    blocks = {name: [row for row in fit.rows if row.stripe.equation == name] for name in fit.equations}
    if not blocks:
        return [fit]
    names = sorted(blocks, key=lambda name: min(_place_in(patterns, fit, row) for row in blocks[name]))
    blocks[fit.equations[0]] += [row for row in fit.rows if row.stripe.equation.startswith(FREE)]
    first, *others = names
    columns = [replace(fit, rows=blocks[first], main=first, outcome=first or fit.outcome)]
    return columns + [ComparedFit(fit.name, blocks[name], main=name, outcome=name) for name in others]


def main_heading(fits: Sequence[ComparedFit]) -> str:
    names = {fit.main or fit.outcome for fit in fits} - {""}
    return names.pop() if len(names) == 1 else "main"


def names_equation(pattern: str) -> bool:
    return _parted(pattern)[0] is not None


def _naming_equations(patterns: Sequence[str]) -> list[str]:
    return [pattern for pattern in patterns if names_equation(pattern)]


def _parted(pattern: str) -> tuple[str | None, str]:
    """The equation, if the pattern has one, and the name. `/sigma` is short for `/:sigma`."""
    equation, colon, name = pattern.rpartition(":")
    if colon:
        return equation, name
    return (FREE, name[1:]) if name.startswith(FREE) else (None, name)


def _place_in(patterns: Sequence[str], fit: ComparedFit, row: Row) -> int:
    """The position of the first pattern that names the row; past the end if none does."""
    return next((place for place, pattern in enumerate(patterns) if fit.matches(row.stripe, pattern)), len(patterns))


def _renamed(fit: ComparedFit, rename: Mapping[str, str]) -> ComparedFit:
    """`old new` renames in every equation, `eq:old new` in one, `eq:old other:new` moves, `eq: other:` renames eq."""
    equations: dict[str, str] = {}
    rows = list(fit.rows)
    # Renames within one equation come last, so that they prevail.
    for old, new in sorted(rename.items(), key=lambda pair: names_equation(pair[0])):
        equation, name = _parted(old)
        # After a bare name, a colon is part of the new name, as in "Model A: age".
        new_equation, new_name = (None, new) if equation is None or " " in new else _parted(new)
        for position, row in enumerate(fit.rows):
            if equation is not None and not fit.is_equation(row.stripe.equation, equation):
                continue
            if not name:
                equations[row.stripe.equation] = new_equation or new_name
            elif CoefficientName.read(name).plain_name == CoefficientName.read(row.stripe.name).plain_name:
                is_main = new_equation is not None and fit.is_equation(fit.main, new_equation)
                target = fit.main if is_main else new_equation or row.stripe.equation
                rows[position] = _named(row, target, new_name or row.stripe.name)
    return replace(fit, rows=rows).with_equations_renamed(equations)


def _named(row: Row, equation: str, name: str) -> Row:
    stripe = Stripe(equation, name)
    return row if stripe == row.stripe else replace(row, stripe=stripe)


def _shared_rows(fits: Sequence[ComparedFit]) -> list[ComparedRow]:
    cells: dict[Stripe, list[Row | None]] = {}
    spellings: dict[tuple[str, ...], str] = {}  # c.a#c.b and c.b#c.a are one row, named as it was first met
    for column, fit in enumerate(fits):
        own: set[Stripe] = set()
        for row in fit.rows:
            block, name = fit.block_of(row.stripe.equation), CoefficientName.read(row.stripe.name).plain_name
            key = Stripe(block, spellings.setdefault(tuple(sorted(name.split("#"))), name))
            key = Stripe(block, name) if key in own else key
            own.add(key)
            slots = cells.setdefault(key, [None] * len(fits))
            earlier = slots[column]
            # A regressor that was listed twice is estimated once, and its omitted copy is left out.
            if earlier is None or earlier.status == "omitted":
                slots[column] = row
            elif row.status != "omitted":
                raise StataError(110, f"two coefficients of {fit.name} would both be named {key.name}")
    # The levels of a factor stay together, even if a later fit brings more of them.
    terms: dict[tuple[str, str, str], list[ComparedRow]] = {}
    for (equation, name), slots in cells.items():
        term = CoefficientName.read(name)
        terms.setdefault((equation, term.parameter, term.heading), []).append(ComparedRow(equation, name, tuple(slots)))
    return [row for rows in terms.values() for row in rows]


def _names_match(pattern: str, name: str) -> bool:
    plain = CoefficientName.read(name).plain_name
    pieces = pattern.split("#")
    if any(piece.startswith("i.") for piece in pieces):
        pattern = "#".join("*" + piece[1:] if piece.startswith("i.") else piece for piece in pieces)
        return plain.count("#") == len(pieces) - 1 and is_like(plain, pattern)
    is_same = sorted(plain.split("#")) == sorted(CoefficientName.read(pattern).plain_name.split("#"))
    return is_same or is_like(name, pattern) or is_like(plain, pattern)
