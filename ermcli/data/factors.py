"""From the terms of a model to its columns, one for each combination of the factors' levels."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, product
from math import prod
from typing import Literal, TypeAlias

from ermcli.arrays import Mask
from ermcli.data.sources import Sources
from ermcli.errors import StataError
from ermcli.model.columns import Column, ColumnPart

MOST_COLUMNS = 5_000  # a fit holds over a dozen square matrices of this order, of 200 MB each


@dataclass(frozen=True)
class Base:
    """How a factor's base level is chosen."""

    rule: Literal["first", "last", "freq", "none", "level", "rank"]
    number: int = 0  # the level, or the rank from 1


@dataclass(frozen=True)
class Atom:
    """One variable of a term, with the operators typed on it."""

    source: str  # as in Part.source
    is_factor: bool = False
    base: Base | None = None
    levels: tuple[int, ...] | None = None  # None: all that occur
    omitted: bool = False  # o.x
    omitted_levels: tuple[int, ...] = ()  # o2.a


Term: TypeAlias = tuple[Atom, ...]
_Signature: TypeAlias = list[tuple[str, bool]]


def is_plain(term: Term) -> bool:
    """Whether it is one variable, and not a factor or an interaction."""
    return len(term) == 1 and not term[0].is_factor


def sources_of(terms: Sequence[Term]) -> list[str]:
    return list(dict.fromkeys(atom.source for term in terms for atom in term))


def columns_of(terms: Sequence[Term], sources: Sources, rows: Mask) -> list[Column]:
    """The columns of these terms, with base cells marked. Levels are those that occur in `rows`."""
    factors = _factor_parts(terms, sources, rows)
    present = [[], *(_signature(term) for term in terms)]
    columns: list[Column] = []
    seen: set[tuple[tuple[str, int], ...]] = set()
    for term in terms:
        choices = [_parts(atom, factors) for atom in term]
        check_size(len(columns) + prod(map(len, choices)))
        for parts in product(*choices):
            column = Column(parts, _status(term, parts, present))
            # A plain variable typed twice is omitted as collinear, with a note; a cell named twice is one cell.
            if column.key not in seen or (len(parts) == 1 and parts[0].level is None):
                columns.append(column)
                seen.add(column.key)
    return columns


def check_size(n_columns: int) -> None:
    if n_columns > MOST_COLUMNS:
        raise StataError(
            915,
            f"the model would have {n_columns:,} or more parameters, and the limit is {MOST_COLUMNS:,}; "
            "is a continuous variable used as a factor?",
        )


def _factor_parts(terms: Sequence[Term], sources: Sources, rows: Mask) -> dict[str, dict[int, ColumnPart]]:
    """Each factor's levels. A base typed anywhere in the list holds throughout it."""
    atoms = [atom for term in terms for atom in term if atom.is_factor]
    factors = {}
    for source in dict.fromkeys(atom.source for atom in atoms):
        uses = [other for other in atoms if other.source == source]
        typed = {other.base for other in uses if other.base}
        if len(typed) > 1:
            raise StataError(198, f"{source}: factor variable base category conflict")
        levels, counts = sources.levels(source, rows)
        if typed or any(other.levels is None for other in uses):
            base = typed.pop() if typed else _declared_base(sources, ColumnPart.of(source).variable)
        else:
            base = Base("none")  # levels named one by one are all wanted
        chosen = _base_level(source, base, levels, counts.tolist())
        named = {level for other in uses for level in other.levels or ()}
        factors[source] = {
            level: replace(ColumnPart.of(source, level), base="b" if level == chosen else "")
            for level in sorted({*levels, *named, *([] if chosen is None else [chosen])})
        }
    return factors


def _declared_base(sources: Sources, variable: str) -> Base:
    """As `fvset base` left it; by default the lowest level."""
    declared = sources.data[variable].characteristics.get("_fv_base", "")
    if declared.isdecimal():
        return Base("level", int(declared))
    rules = {"last": Base("last"), "frequent": Base("freq"), "freq": Base("freq"), "none": Base("none")}
    return rules.get(declared, Base("first"))


def _base_level(source: str, base: Base, levels: tuple[int, ...], counts: list[int]) -> int | None:
    if base.rule == "none" or not levels:
        return None
    if base.rule == "level":
        return base.number
    if base.rule == "rank" and not 1 <= base.number <= len(levels):
        raise StataError(198, f"{source} has {len(levels)} levels, so level #{base.number} cannot be its base")
    return levels[{"first": 0, "last": -1, "freq": counts.index(max(counts)), "rank": base.number - 1}[base.rule]]


def _parts(atom: Atom, factors: dict[str, dict[int, ColumnPart]]) -> list[ColumnPart]:
    if not atom.is_factor:
        return [ColumnPart.of(atom.source)]
    return [part for level, part in factors[atom.source].items() if atom.levels is None or level in atom.levels]


def _signature(term: Sequence[Atom]) -> _Signature:
    return sorted((atom.source, atom.is_factor) for atom in term)


def _status(
    term: Term, parts: tuple[ColumnPart, ...], present: list[_Signature]
) -> Literal["estimated", "base", "omitted"]:
    """A cell is a base if leaving out some of its factors that are at their base gives a term of the model."""
    at_base = [position for position, part in enumerate(parts) if part.base == "b"]
    for left_out in _subsets(at_base):
        if _signature([atom for position, atom in enumerate(term) if position not in left_out]) in present:
            return "base"
    asked = any(atom.omitted or part.level in atom.omitted_levels for atom, part in zip(term, parts, strict=True))
    return "omitted" if asked else "estimated"


def _subsets(items: list[int]) -> Iterator[tuple[int, ...]]:
    for size in range(1, len(items) + 1):
        yield from combinations(items, size)
