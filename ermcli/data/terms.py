"""From a varlist with factor-variable and time-series operators to the terms of a model."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import product
from math import prod
from typing import TypeAlias

from ermcli.data.factors import Atom, Base, Term, check_size, is_plain
from ermcli.data.timeseries import TIME_SERIES_CODES
from ermcli.errors import StataError
from ermcli.model.columns import ColumnPart, canonical_operator
from ermcli.syntax import nodes
from ermcli.syntax.nodes import VariableOperator

Expand: TypeAlias = Callable[[tuple[nodes.VarlistNode, ...]], list[str]]  # a plain varlist to its variables' full names
_Operated: TypeAlias = tuple[str, tuple[VariableOperator, ...]]  # a variable, and all the operators that reach it

_FACTOR = ("i", "", "b", "bn")


def terms_of(varlist: Iterable[nodes.VarlistNode], expand: Expand) -> tuple[Term, ...]:
    """`a##c.x` gives three terms. Within a term the factors come first, as in the names of its columns."""
    products = [members for node in varlist for members in _products(node, (), expand)]
    _check_lags(products)
    terms = [term for members in products for term in _terms(members)]
    if all(map(is_plain, terms)):
        return tuple(terms)  # a plain list keeps its repeats, which are then omitted as collinear
    unique: dict[tuple[str, ...], Term] = {}
    for term in terms:
        unique.setdefault(tuple(sorted(map(repr, term))), term)
    return tuple(unique.values())


def _check_lags(products: list[tuple[_Operated, ...]]) -> None:
    """Count the terms that lists of lags stand for before any is made, since each becomes a column of the data."""
    n_terms = 0
    for members in products:
        shifts = [each for _, operators in members for each in operators if each.code in TIME_SERIES_CODES]
        if shifts:
            n_terms += prod(len(each.numbers) or 1 for each in shifts)
    check_size(n_terms)


def _products(
    node: nodes.VarlistNode, operators: tuple[VariableOperator, ...], expand: Expand
) -> list[tuple[_Operated, ...]]:
    match node:
        case nodes.Operated():
            return _products(node.operand, operators + node.operators, expand)
        case nodes.TermGroup():
            return [found for member in node.terms for found in _products(member, operators, expand)]
        case nodes.Interaction():
            # In an interaction a variable is a factor unless it says otherwise, also in the main effects that ## adds.
            inside = (VariableOperator("#"), *operators)
            left, right = _products(node.left, inside, expand), _products(node.right, inside, expand)
            check_size(len(left) * len(right))
            crossed = [first + second for first in left for second in right]
            return [*left, *right, *crossed] if node.factorial else crossed
    return [((name, operators),) for name in expand((node,))]


def _terms(members: tuple[_Operated, ...]) -> Iterator[Term]:
    for atoms in product(*(_atoms(*member) for member in members)):
        factors: dict[str, Atom] = {}
        for atom in atoms:
            if atom.is_factor:
                factors.setdefault(atom.source, atom)  # an indicator is its own square
        yield (*factors.values(), *(atom for atom in atoms if not atom.is_factor))


def _atoms(variable: str, operators: tuple[VariableOperator, ...]) -> list[Atom]:
    """One for each lag, when the operators list several."""
    shifts = [[f"{each.code}{n}" for n in each.numbers or (1,)] for each in operators if each.code in TIME_SERIES_CODES]
    atom = _atom(variable, [each for each in operators if each.code not in TIME_SERIES_CODES])
    combined = [canonical_operator("".join(steps)) for steps in product(*shifts)]
    if atom.is_factor and any("D" in operator or "S" in operator for operator in combined):
        raise StataError(198, f"{variable}: the operators D and S are not allowed with factor variables")
    return [replace(atom, source=ColumnPart(variable, operator=operator).source) for operator in combined]


def _atom(variable: str, operators: list[VariableOperator]) -> Atom:
    codes = {operator.code for operator in operators}
    if unknown := codes - {*_FACTOR, "c", "o", "#"}:
        raise StataError(198, f"{unknown.pop()}.{variable}: contrast operators are not allowed here")
    levels = tuple(level for each in operators if each.code in ("i", "") for level in each.numbers)
    omitted = tuple(level for each in operators if each.code == "o" for level in each.numbers)
    typed_as_factor = bool(codes.intersection(_FACTOR) or omitted)
    if "c" in codes and typed_as_factor:
        raise StataError(198, f"{variable} may not be both continuous and a factor in one term")
    if any(level < 0 for level in levels):
        raise StataError(452, f"{variable}: factor variables may not contain negative values")
    bases = [_base(variable, operator, levels) for operator in operators if operator.code in ("b", "bn")]
    return Atom(
        variable,
        is_factor=typed_as_factor or ("#" in codes and "c" not in codes),
        base=bases[-1] if bases else None,
        levels=levels or None,
        omitted="o" in codes and not omitted,
        omitted_levels=omitted,
    )


def _base(variable: str, operator: VariableOperator, levels: tuple[int, ...]) -> Base:
    if operator.code == "bn":
        return Base("none")
    named = {"first": Base("first"), "last": Base("last"), "freq": Base("freq")}
    if operator.keyword in named:
        return named[operator.keyword]
    numbers = operator.numbers or levels  # 2b.a names the level before the mark
    if len(numbers) != 1 or numbers[0] < 0:
        raise StataError(198, f"{variable}: a base is one level, as in ib2.{variable} or ib(last).{variable}")
    return Base("rank" if operator.keyword == "#" else "level", numbers[0])
