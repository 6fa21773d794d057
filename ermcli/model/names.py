"""Finding a coefficient by the name a user typed."""

from collections.abc import Sequence
from difflib import get_close_matches

from ermcli.errors import StataError
from ermcli.model.columns import Column, ColumnPart
from ermcli.results import Stripe


def split_name(text: str) -> tuple[str | None, str]:
    """The equation, if one is named, and the rest: of `y:x`, `[y]x`, `[y]_b[x]`, `/y:cut1`, `/cut1` or `x`."""
    text = "".join(text.split())
    if text.startswith(("_b[", "_coef[")):
        return split_name(text.partition("[")[2][:-1])
    if text.startswith("[") and "]" in text:
        equation, _, name = text[1:].partition("]")
        return equation, split_name(name)[1]
    if ":" in text:
        equation, _, name = text.partition(":")
        return equation, name
    return ("/", text[1:]) if text.startswith("/") else (None, text)


def equations_of(names: Sequence[Stripe]) -> list[str]:
    return list(dict.fromkeys(stripe.equation for stripe in names))


def find_equation(names: Sequence[Stripe], typed: str) -> str:
    """The equation with this name or, for `#2`, this position."""
    equations = equations_of(names)
    if typed in equations:
        return typed
    if typed.startswith("#") and typed[1:].isdecimal() and 1 <= int(typed[1:]) <= len(equations):
        return equations[int(typed[1:]) - 1]
    raise StataError(111, f"equation {typed} not found")


def find_all(names: Sequence[Stripe], text: str) -> list[int]:
    """The positions of a coefficient: in the equation named, or else in every one that has it."""
    equation, name = split_name(text)
    # Older releases kept each ancillary parameter as the constant of an equation of its own, and both forms still work.
    if name == "_cons" and equation is not None and Stripe("/", equation) in names:
        return [names.index(Stripe("/", equation))]
    if equation == "/" and Stripe(name, "_cons") in names:
        return [names.index(Stripe(name, "_cons"))]
    within = None if equation is None else find_equation(names, equation)
    candidates = {position: stripe for position, stripe in enumerate(names) if within in (None, stripe.equation)}
    found = [position for position, stripe in candidates.items() if stripe.name == name]
    if not found or within is None:
        found = sorted({*found, *_same_column(candidates, name)})
    if not found:
        raise StataError(111, f"[{text.strip()}] not found{_nearest(names, name)}")
    return found


def find(names: Sequence[Stripe], text: str) -> int:
    """The position of one coefficient. With no equation named, the first that has it is meant."""
    return find_all(names, text)[0]


def _same_column(candidates: dict[int, Stripe], name: str) -> list[int]:
    """Matches whatever the marks, the order of the parts and of the names in corr(), and abbreviated variables."""
    wanted = Column.parse(name)
    if wanted is None:
        return []
    columns = {position: column for position, stripe in candidates.items() if (column := Column.parse(stripe.name))}
    variables = {part.variable for column in columns.values() for part in column.parts}
    key = Column(tuple(_completed(part, variables) for part in wanted.parts)).key
    return [position for position, column in columns.items() if column.key == key]


def _completed(part: ColumnPart, variables: set[str]) -> ColumnPart:
    name = part.variable
    if name not in variables and name.startswith("corr(") and "," in name:
        first, _, second = name[5:-1].partition(",")
        name = f"corr({second},{first})"
    elif name not in variables and name.isidentifier():
        longer = [variable for variable in variables if variable.startswith(name) and variable.isidentifier()]
        name = longer[0] if len(longer) == 1 else name
    return ColumnPart(name, part.level, part.operator)


def _nearest(names: Sequence[Stripe], name: str) -> str:
    holding = [stripe for stripe in names if name and name in stripe.name]
    close = get_close_matches(name, [stripe.name for stripe in names], cutoff=0.6)
    nearest = holding or [stripe for stripe in names if stripe.name in close]
    return f"; the nearest names are {', '.join(map(str, nearest[:4]))}" if nearest else ""
