"""Functions of a matrix that give a number."""

from collections.abc import Sequence

import numpy as np

from ermcli.data.functions.declaration import columnwise, rowwise
from ermcli.data.functions.mathematical import relative_difference
from ermcli.data.stripes import find_stripes
from ermcli.errors import StataError
from ermcli.missing import MISSING, with_nan
from ermcli.results import Matrix, Stripe


def require_square(matrix: Matrix) -> None:
    rows, columns = matrix.values.shape
    if rows != columns:
        raise StataError(503, f"conformability error: the matrix is {rows} x {columns}, not square")


@columnwise("rowsof", "m")
def _rowsof(matrix: Matrix) -> int:
    return len(matrix.rows)


@columnwise("colsof", "m")
def _colsof(matrix: Matrix) -> int:
    return len(matrix.columns)


@rowwise("el", "mnn", float)
def _el(matrix: Matrix, row: float, column: float) -> float:
    inside = 1 <= row < len(matrix.rows) + 1 and 1 <= column < len(matrix.columns) + 1
    return matrix.values[int(row) - 1, int(column) - 1] if inside else MISSING


@columnwise("trace", "m")
def _trace(matrix: Matrix) -> float:
    require_square(matrix)
    return np.trace(with_nan(matrix.values))


@columnwise("det", "m")
def _det(matrix: Matrix) -> float:
    require_square(matrix)
    if matmissing(matrix):
        return MISSING
    # Plain elimination: LAPACK's determinant goes through logarithms, so that of a whole matrix is not whole.
    rest, determinant = matrix.values.copy(), 1.0
    while rest.size and determinant != 0:
        pivot = int(np.abs(rest[:, 0]).argmax())
        rest[[0, pivot]] = rest[[pivot, 0]]
        determinant *= -rest[0, 0] if pivot else rest[0, 0]
        rest = rest[1:, 1:] - np.outer(rest[1:, 0] / rest[0, 0], rest[0, 1:])
    return determinant + 0.0


@columnwise("diag0cnt", "m")
def _diag0cnt(matrix: Matrix) -> int:
    require_square(matrix)
    return int(np.sum(np.diag(matrix.values) == 0))


@columnwise("issymmetric issym", "m")
def is_symmetric(matrix: Matrix) -> bool:
    values = matrix.values
    if values.shape != values.T.shape:
        return False
    scale = np.sqrt(np.abs(np.where(np.diag(values) < MISSING, np.diag(values), 0)))
    numbers = (values < MISSING) & (values.T < MISSING)
    with np.errstate(over="ignore"):
        within_rounding = np.abs(values - values.T) <= 1e-13 * np.maximum(np.outer(scale, scale), np.abs(values))
    return bool(np.all((values == values.T) | (numbers & within_rounding)))


@columnwise("matmissing", "m")
def matmissing(matrix: Matrix) -> bool:
    return bool(np.any(matrix.values >= MISSING))


@columnwise("mreldif", "mm")
def _mreldif(first: Matrix, second: Matrix) -> float:
    if first.values.shape != second.values.shape:
        raise StataError(503, "conformability error: mreldif() needs matrices of the same size")
    return float(np.max(relative_difference(first.values, second.values)))


def _number(stripes: Sequence[Stripe], name: str) -> float:
    found = find_stripes(stripes, name)
    return found[0] + 1 if found else MISSING


def _equations(stripes: Sequence[Stripe]) -> list[str]:
    return list(dict.fromkeys(stripe.equation or "_" for stripe in stripes))


def _equation_number(stripes: Sequence[Stripe], equation: str) -> float:
    equations = _equations(stripes)
    return equations.index(equation) + 1 if equation in equations else MISSING


def _free_parameters(stripes: Sequence[Stripe]) -> int:
    return sum(stripe.equation.startswith("/") for stripe in stripes)


rowwise("rownumb", "ms", float)(lambda matrix, name: _number(matrix.rows, name))
rowwise("colnumb", "ms", float)(lambda matrix, name: _number(matrix.columns, name))
rowwise("roweqnumb", "ms", float)(lambda matrix, name: _equation_number(matrix.rows, name))
rowwise("coleqnumb", "ms", float)(lambda matrix, name: _equation_number(matrix.columns, name))
columnwise("rownfreeparms", "m")(lambda matrix: _free_parameters(matrix.rows))
columnwise("colnfreeparms", "m")(lambda matrix: _free_parameters(matrix.columns))
