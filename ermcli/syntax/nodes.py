"""The syntax trees of expressions and varlists."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

# Expressions


@dataclass(frozen=True, slots=True)
class Constant:
    value: float | str  # missing values in Stata's coding


@dataclass(frozen=True, slots=True)
class Identifier:
    """A variable, scalar or matrix, or one of _n, _N, _rc, _pi and _cons."""

    name: str


@dataclass(frozen=True, slots=True)
class OperatedName:
    """`L2.x`, `1.t` or `1.t#c.x`, as typed."""

    text: str


@dataclass(frozen=True, slots=True)
class Coefficient:
    statistic: str  # "b" or "se"
    name: str  # as typed between the brackets; [y]_b[x] and [y]x both give "[y]x"


@dataclass(frozen=True, slots=True)
class StoredResult:
    """r(name), e(name), s(name), c(name) or return(name)."""

    source: str
    name: str


@dataclass(frozen=True, slots=True)
class PredictCall:
    """predict(text) or xb(text), which only some commands can evaluate."""

    function: str
    text: str


@dataclass(frozen=True, slots=True)
class Unary:
    operator: str  # - + ! or '
    operand: Node


@dataclass(frozen=True, slots=True)
class Binary:
    operator: str  # as typed, but != for ~=
    left: Node
    right: Node


@dataclass(frozen=True, slots=True)
class Application:
    function: str
    arguments: tuple[Node, ...]


@dataclass(frozen=True, slots=True)
class Subscript:
    target: Node
    indexes: tuple[Node, ...]


@dataclass(frozen=True, slots=True)
class Span:
    """`first..last` or `first...` in a matrix subscript."""

    first: Node
    last: Node | None = None


Node: TypeAlias = (
    Constant
    | Identifier
    | OperatedName
    | Coefficient
    | StoredResult
    | PredictCall
    | Unary
    | Binary
    | Application
    | Subscript
    | Span
)


class Expression(NamedTuple):
    text: str  # as typed
    root: Node
    is_matrix: bool = False  # a name then means a matrix before it means a variable


def children(node: Node) -> tuple[Node, ...]:
    match node:
        case Unary(_, operand):
            return (operand,)
        case Binary(_, left, right):
            return left, right
        case Application(_, arguments):
            return arguments
        case Subscript(target, indexes):
            return target, *indexes
        case Span(first, last):
            return (first,) if last is None else (first, last)
    return ()


def walk(node: Node) -> Iterator[Node]:
    """Every node in the order of evaluation: a node comes after its children."""
    for child in children(node):
        yield from walk(child)
    yield node


# Varlists


class VariableOperator(NamedTuple):
    """One piece of a prefix: `ib2L.` is VariableOperator("i"), VariableOperator("b", (2,)), VariableOperator("L").

    The code is L, F, D or S; i, c, o, b or bn; a contrast (r, a, ar, g, h, j, p, q, gw, ...); or "" for levels typed
    with no letter, so that `1b.` is VariableOperator("", (1,)), VariableOperator("b").
    """

    code: str
    numbers: tuple[int, ...] = ()
    keyword: str = ""  # of a base: first, last, freq, or "#" when the number is a rank, as in ib(#2)


class NamePattern(NamedTuple):
    """A name, an abbreviation, a pattern with * ? or ~, or _all."""

    text: str


class Run(NamedTuple):
    """`first-last`, in the dataset's order."""

    first: str
    last: str


class TermGroup(NamedTuple):
    terms: tuple[VarlistNode, ...]


class Operated(NamedTuple):
    operators: tuple[VariableOperator, ...]  # those of `l.i.y` are gathered into one node, in the order typed
    operand: VarlistNode


class Interaction(NamedTuple):
    """`left#right`, or `left##right` if factorial. Chains lean left."""

    left: VarlistNode
    right: VarlistNode
    factorial: bool


VarlistNode: TypeAlias = NamePattern | Run | TermGroup | Operated | Interaction


def plain_terms(term: VarlistNode) -> Iterator[NamePattern | Run]:
    """The names, patterns and ranges in a term, without their operators."""
    if isinstance(term, TermGroup):
        for inner in term.terms:
            yield from plain_terms(inner)
    elif isinstance(term, Interaction):
        yield from (*plain_terms(term.left), *plain_terms(term.right))
    elif isinstance(term, Operated):
        yield from plain_terms(term.operand)
    else:
        yield term


class NewVariable(NamedTuple):
    name: str
    type: str | None = None  # None when none was typed; "str" asks for the narrowest string
    value_label: str = ""
