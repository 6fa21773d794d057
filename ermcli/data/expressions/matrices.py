"""The operators and subscripts of matrices."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ermcli.arrays import Array, Floats
from ermcli.data.expressions.operators import binary, column_arithmetic, unary
from ermcli.data.stripes import find_stripes
from ermcli.errors import StataError
from ermcli.missing import MISSING, coded, with_nan
from ermcli.results import Matrix, Stripe, check_matrix_size

NULL_MATRIX = Matrix(np.zeros((0, 0)), (), ())  # nullmat() of a matrix that does not exist yet


class Ends(NamedTuple):
    """The evaluated `first..last` of a subscript; `last` is None for `first...`."""

    first: Any
    last: Any


def as_matrix(value: Any) -> Matrix:
    if isinstance(value, Matrix):
        return value
    if not isinstance(value, float):
        raise StataError(109, "type mismatch: a matrix or a number was expected")
    return Matrix.of(value)


def matrix_unary(symbol: str, matrix: Matrix) -> Matrix:
    if symbol == "'":
        return Matrix(matrix.values.T, matrix.columns, matrix.rows)
    if symbol == "!":
        raise _unsuitable(symbol)
    return Matrix(unary(symbol, matrix.values), matrix.rows, matrix.columns)


def matrix_binary(symbol: str, left: Any, right: Any) -> Any:
    if symbol in (",", "\\"):
        return _joined(symbol, as_matrix(left), as_matrix(right))
    a, b = as_matrix(left), as_matrix(right)
    if symbol == "#":
        return _kronecker(a, b)
    if symbol in ("+", "-"):
        _conform(a.values.shape == b.values.shape, symbol, a, b)
        named = b if isinstance(right, Matrix) else a
        return Matrix(
            column_arithmetic(symbol, a.values, b.values),
            _shared(a.rows, named.rows),
            _shared(a.columns, named.columns),
        )
    if symbol == "*" and isinstance(left, Matrix) and isinstance(right, Matrix) and len(a.columns) == len(b.rows):
        check_matrix_size(len(a.rows) * len(b.columns))
        with np.errstate(all="ignore"):
            return Matrix(_in_range(with_nan(a.values) @ with_nan(b.values)), a.rows, b.columns)
    if symbol in ("*", "/"):
        _conform(b.values.size == 1 or (symbol == "*" and a.values.size == 1), symbol, a, b)
        named = a if b.values.size == 1 and isinstance(left, Matrix) else b
        return Matrix(column_arithmetic(symbol, a.values, b.values), named.rows, named.columns)
    if a.values.size == b.values.size == 1:
        return binary(symbol, a.values.item(), b.values.item())
    raise _unsuitable(symbol)


def matrix_subscript(matrix: Matrix, row: Any, column: Any) -> Any:
    """An element, a column of elements, or, for ranges and whole equations, a submatrix."""
    if not any(isinstance(index, Ends | str) for index in (row, column)):
        return _elements(matrix.values, row, column)
    rows, columns = _positions(matrix.rows, row), _positions(matrix.columns, column)
    return Matrix(
        matrix.values[np.ix_(rows, columns)],
        tuple(matrix.rows[at] for at in rows),
        tuple(matrix.columns[at] for at in columns),
    )


def _elements(values: Floats, row: Any, column: Any) -> Any:
    if any(isinstance(index, Matrix) or np.asarray(index).dtype == object for index in (row, column)):
        raise StataError(109, "type mismatch: a subscript is a number or a name")
    inside = (row >= 1) & (row < values.shape[0] + 1) & (column >= 1) & (column < values.shape[1] + 1)
    rows, columns = (np.where(inside, index, 1).astype(np.intp) - 1 for index in (row, column))
    found = np.where(inside, values[rows, columns], MISSING)
    return found if found.ndim else float(found)


def _positions(stripes: Sequence[Stripe], index: Any) -> list[int]:
    if isinstance(index, Ends):
        first = _positions(stripes, index.first)[0]
        last = len(stripes) - 1 if index.last is None else _positions(stripes, index.last)[-1]
        if first > last:
            raise StataError(503, "conformability error: the range of the subscript runs backwards")
        return list(range(first, last + 1))
    if isinstance(index, str):
        found = find_stripes(stripes, index)
        if not found:
            raise StataError(111, f"{index} not found among the names of the matrix")
        return found if index.endswith(":") else found[:1]
    if not isinstance(index, float) or not 1 <= index < len(stripes) + 1:
        raise StataError(503, f"conformability error: the subscript must be from 1 to {len(stripes)}")
    return [int(index) - 1]


def _joined(symbol: str, a: Matrix, b: Matrix) -> Matrix:
    if a is NULL_MATRIX or b is NULL_MATRIX:
        return a if b is NULL_MATRIX else b
    check_matrix_size(a.values.size + b.values.size)
    if symbol == ",":
        _conform(len(a.rows) == len(b.rows), symbol, a, b)
        return Matrix(np.hstack([a.values, b.values]), _shared(b.rows, a.rows), _chained(a.columns, b.columns, "c"))
    _conform(len(a.columns) == len(b.columns), symbol, a, b)
    return Matrix(np.vstack([a.values, b.values]), _chained(a.rows, b.rows, "r"), _shared(b.columns, a.columns))


def _kronecker(a: Matrix, b: Matrix) -> Matrix:
    check_matrix_size(a.values.size * b.values.size)
    with np.errstate(all="ignore"):
        values = _in_range(np.kron(with_nan(a.values), with_nan(b.values)))
    rows = tuple(Stripe(outer.name, inner.name) for outer in a.rows for inner in b.rows)
    return Matrix(values, rows, tuple(Stripe(outer.name, inner.name) for outer in a.columns for inner in b.columns))


def _is_default(stripes: tuple[Stripe, ...]) -> bool:
    return all(stripe in (("", f"r{at}"), ("", f"c{at}")) for at, stripe in enumerate(stripes, start=1))


def _shared(other: tuple[Stripe, ...], preferred: tuple[Stripe, ...]) -> tuple[Stripe, ...]:
    """The names along a side that two matrices share: real names win over r1, r2, ...."""
    return other if _is_default(preferred) and not _is_default(other) else preferred


def _chained(first: tuple[Stripe, ...], second: tuple[Stripe, ...], stem: str) -> tuple[Stripe, ...]:
    if _is_default(second):
        second = tuple(Stripe("", f"{stem}{len(first) + at + 1}") for at in range(len(second)))
    return first + second


def _in_range(values: Array) -> Floats:
    return coded(np.where(np.abs(values) < MISSING, values, np.nan))


def _conform(fits: bool, symbol: str, a: Matrix, b: Matrix) -> None:
    if not fits:
        sizes = [" x ".join(map(str, matrix.values.shape)) for matrix in (a, b)]
        raise StataError(503, f"conformability error: ({sizes[0]}) {symbol} ({sizes[1]})")


def _unsuitable(symbol: str) -> StataError:
    return StataError(509, f"the operator {symbol} cannot be applied to a matrix")
