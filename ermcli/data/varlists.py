"""Expands plain varlists: abbreviations, wildcards, ranges and time-series operators."""

import re
from collections.abc import Iterable, Iterator
from itertools import product
from math import prod

from ermcli.data.dataset import Dataset, check_variable_count
from ermcli.data.storage import LONGEST_FIXED_STRING
from ermcli.data.timeseries import TIME_SERIES_CODES, operator_of
from ermcli.errors import StataError, suggestion
from ermcli.syntax.nodes import (
    Interaction,
    NamePattern,
    NewVariable,
    Operated,
    Run,
    TermGroup,
    VariableOperator,
    VarlistNode,
    plain_terms,
)
from ermcli.syntax.varlists import check_name

_RESERVED = "_all _b byte _coef _cons double float if in int long _n _N _pi _pred _rc _se _skip strL using with"
_RESERVED_NAMES = frozenset(_RESERVED.split())


def find_variable(data: Dataset, word: str) -> str | None:
    """The full name of the variable that a word names or abbreviates, if any."""
    if word in data.variables:
        return word
    found = [name for name in data.variables if name.startswith(word)]
    if len(found) > 1:
        raise StataError(111, f"{word} ambiguous abbreviation: it could be {_some(found)}")
    return found[0] if found else None


def variable_name(data: Dataset, word: str) -> str:
    name = find_variable(data, word)
    if name is None:
        raise _not_found(data, word)
    return name


def matching_names(data: Dataset, term: NamePattern | Run) -> list[str]:
    """The variables of one name, pattern or range, in the dataset's order."""
    names = list(data.variables)
    if isinstance(term, Run):
        first, last = (names.index(_only(data, end)) for end in term)
        if first > last:
            raise StataError(111, f"variables out of order: {names[first]} comes after {names[last]}")
        return names[first : last + 1]
    if term.text in ("_all", "*"):
        return names
    if term.text.isidentifier():
        return [variable_name(data, term.text)]
    found = list(filter(wildcard(term.text).fullmatch, names))
    if not found:
        raise _not_found(data, term.text)
    if "~" in term.text and len(found) > 1:
        raise StataError(111, f"{term.text} ambiguous abbreviation: it could be {_some(found)}")
    return found


def wildcard(pattern: str) -> re.Pattern[str]:
    """A pattern in which * and ~ match any characters and ? matches one."""
    first, *others = (re.escape(part).replace(r"\?", ".") for part in re.split(r"[*~]+", pattern))
    middle = "".join(f"(?>.*?{part})" for part in others[:-1])  # atomic, so that many stars cost no backtracking
    return re.compile(first + middle + (f".*{others[-1]}" if others else ""), re.DOTALL)


def expand_varlist(
    data: Dataset, terms: Iterable[VarlistNode], time_series: bool = False, holding: str = ""
) -> list[str]:
    """Full names, like `L2.x` where time-series operators are allowed. `holding` may ask for "numbers" or "strings"."""
    sources = []
    for operators, name in _expanded(data, terms, (), time_series):
        is_string = data[name].is_string
        if is_string and (holding == "numbers" or operators):
            raise StataError(109, f"string variables not allowed in varlist; {name} is a string variable")
        if holding == "strings" and not is_string:
            raise StataError(109, f"numeric variables not allowed in varlist; {name} is a numeric variable")
        operator = operator_of(operators)
        sources.append(f"{operator}.{name}" if operator else name)
        if operator:
            check_variable_count(len(sources))
    return sources


def require_full_names(data: Dataset, terms: Iterable[VarlistNode]) -> None:
    """For `set varabbrev off`."""
    for term in terms:
        for plain in plain_terms(term):
            for word in plain:
                if word.isidentifier() and word != "_all" and word not in data:
                    raise _not_found(data, word)


def check_new_variables(data: Dataset, variables: Iterable[NewVariable]) -> None:
    """Refuse a name that is invalid, reserved, in use or repeated, and a string type that does not exist."""
    variables, seen = list(variables), set()
    check_variable_count(len(data.variables) + len(variables))
    for name, storage, _ in variables:
        check_variable_name(name)
        if name in data or name in seen:
            raise StataError(110, f"variable {name} already defined")
        width = (storage or "").removeprefix("str")
        if width.isdecimal() and not 1 <= int(width) <= LONGEST_FIXED_STRING:
            raise StataError(198, f"{storage} invalid type: the widths are 1 to {LONGEST_FIXED_STRING}, then strL")
        seen.add(name)


def check_variable_name(name: str) -> None:
    check_name(name)
    if name in _RESERVED_NAMES or re.fullmatch(r"str\d+", name):
        raise StataError(198, f"{name} invalid name: the word is reserved")


def _expanded(
    data: Dataset, terms: Iterable[VarlistNode], shifts: tuple[tuple[str, int], ...], time_series: bool
) -> Iterator[tuple[tuple[tuple[str, int], ...], str]]:
    for term in terms:
        if isinstance(term, TermGroup):
            yield from _expanded(data, term.terms, shifts, time_series)
        elif isinstance(term, Operated | Interaction):
            if not time_series:
                raise StataError(101, "factor-variable and time-series operators not allowed")
            if isinstance(term, Interaction) or any(piece.code not in TIME_SERIES_CODES for piece in term.operators):
                raise StataError(101, "factor-variable operators not allowed")
            for inner, name in _expanded(data, [term.operand], shifts, time_series):
                yield from ((inner + choice, name) for choice in _shift_choices(term.operators))
        else:
            yield from ((shifts, name) for name in matching_names(data, term))


def _shift_choices(operators: tuple[VariableOperator, ...]) -> Iterator[tuple[tuple[str, int], ...]]:
    check_variable_count(prod(len(piece.numbers) or 1 for piece in operators))
    return product(*([(piece.code, order) for order in piece.numbers or (1,)] for piece in operators))


def _only(data: Dataset, word: str) -> str:
    found = matching_names(data, NamePattern(word))
    if len(found) != 1:
        raise StataError(198, f"{word} invalid name: each end of a range is one variable")
    return found[0]


def _not_found(data: Dataset, word: str) -> StataError:
    if not data.variables:
        return StataError(111, f"variable {word} not found; no variables defined")
    return StataError(111, f"variable {word} not found{suggestion(word, data.variables)}")


def _some(names: list[str]) -> str:
    return ", ".join(names[:5]) + (", ..." if len(names) > 5 else "")


def check_new_name(name: str, *datasets: Dataset) -> None:
    """The datasets are the one in memory and then, if there is one, the using data."""
    check_variable_name(name)
    for data, place in zip(datasets, ("", " in the using data"), strict=False):
        if name in data:
            raise StataError(110, f"variable {name} already defined{place}")
