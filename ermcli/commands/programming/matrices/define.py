"""Making, changing, naming and dropping matrices."""

from dataclasses import replace
from typing import Any

from ermcli.commands.framework.matrices import NUMBER_ROWS, evaluate_matrix, named_matrix, store_matrix
from ermcli.data.stripes import find_stripes, stripe_of
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.results import Matrix, Stripe
from ermcli.syntax import (
    Assignment,
    Call,
    Command,
    Exp,
    Expression,
    Flag,
    Kind,
    Name,
    Names,
    Sequence,
    Trait,
    Words,
    command,
    parse_expression,
)
from ermcli.syntax.nodes import Identifier, Node, Span, Subscript


class _Target(Kind):
    """`A` or `A[row, column]`, as the name and its subscripts."""

    usage = "name[[row, column]]"

    def parse(self, text: str) -> tuple[str, tuple[Node, ...]]:
        if "[" not in text:
            return Name().parse(text), ()
        match parse_expression(text, True).root:
            case Subscript(Identifier(name), (row, column)) if not any(isinstance(x, Span) for x in (row, column)):
                return name, (row, column)
        raise StataError(198, f"invalid syntax: {text} is not a matrix, or the element at which to start replacing")


@command(
    "MATrix",
    "Define a matrix, or replace part of one",
    Assignment(_Target(), Exp(matrix=True)),
    aliases=["MATrix DEFine"],
    raw=True,
    traits=Trait.DEFINES_NAME,
)
def define(session: Session, call: Call) -> None:
    (name, subscripts), expression = call.arguments
    matrix = evaluate_matrix(session, expression)
    if subscripts:
        corner = [session.scalar(Expression("", subscript)) for subscript in subscripts]
        matrix = _with_block(named_matrix(session, name), corner, matrix)
    store_matrix(session, name, matrix)


def _with_block(matrix: Matrix, corner: list[float | str], block: Matrix) -> Matrix:
    spans = []
    for index, stripes, length in zip(corner, (matrix.rows, matrix.columns), block.values.shape, strict=True):
        first = next(iter(find_stripes(stripes, index)), -1) if isinstance(index, str) else int(index) - 1
        if not 0 <= first <= len(stripes) - length:
            raise StataError(503, f"conformability error: the matrix is {len(matrix.rows)} x {len(matrix.columns)}")
        spans.append(slice(first, first + length))
    values = matrix.values.copy()
    values[tuple(spans)] = block.values
    return replace(matrix, values=values)


@command(
    "MATrix INput",
    "Define a matrix from the numbers typed",
    Assignment(Name(), NUMBER_ROWS),
    raw=True,
    traits=Trait.DEFINES_NAME,
)
def matrix_input(session: Session, call: Call) -> None:
    name, rows = call.arguments
    store_matrix(session, name, Matrix.of(rows))


@command("MATrix drop", "Drop matrices", Names())
def drop(session: Session, call: Call) -> None:
    names = list(session.matrices) if call.arguments == ["_all"] else call.arguments
    for name in names:
        named_matrix(session, name)
    for name in set(names):
        del session.matrices[name]


@command("MATrix REName", "Rename a matrix", Sequence(Name(), Name()), options=[Flag("replace")])
def rename(session: Session, call: Call) -> None:
    old, new = call.arguments
    named_matrix(session, old)
    if new in session.matrices and not call["replace"]:
        raise StataError(110, f"matrix {new} already defined")
    store_matrix(session, new, session.matrices.pop(old))


def _renamed(old: Stripe, text: str, is_equation: bool) -> Stripe:
    """What is not typed is kept: `x` keeps the equation and `y:` the name."""
    if is_equation:
        return Stripe(stripe_of(text.removesuffix(":") + ":").equation, old.name)
    new = stripe_of(text)
    return Stripe(new.equation if new.equation or ":" in text else old.equation, new.name or old.name)


def _naming(spelling: str, summary: str, side: str, is_equation: bool) -> Command:
    def name_side(session: Session, call: Call) -> None:
        name, texts = call.arguments
        matrix = named_matrix(session, name)
        old = getattr(matrix, side)
        if not texts:
            raise StataError(198, "invalid syntax: names are required after =")
        if len(texts) > len(old):
            raise StataError(503, f"conformability error: {len(texts)} names for the {len(old)} {side} of {name}")
        texts = texts + texts[-1:] * (len(old) - len(texts))  # the last name serves the rest
        changes: dict[str, Any] = {side: tuple(_renamed(*pair, is_equation) for pair in zip(old, texts, strict=True))}
        session.matrices[name] = replace(matrix, **changes)

    return command(spelling, summary, Assignment(Name(), Words()), raw=True)(name_side)


NAMING = [
    _naming("MATrix ROWNames", "Name the rows of a matrix", "rows", is_equation=False),
    _naming("MATrix COLNames", "Name the columns of a matrix", "columns", is_equation=False),
    _naming("MATrix ROWEq", "Name the equations of a matrix's rows", "rows", is_equation=True),
    _naming("MATrix COLEq", "Name the equations of a matrix's columns", "columns", is_equation=True),
]
