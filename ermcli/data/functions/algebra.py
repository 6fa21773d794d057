"""Functions that give a matrix."""

import numpy as np

from ermcli.arrays import Floats
from ermcli.data.functions.declaration import Draw, columnwise
from ermcli.data.functions.matrices import is_symmetric, matmissing, require_square
from ermcli.errors import StataError
from ermcli.missing import MISSING, with_nan
from ermcli.results import Matrix, Stripe, check_matrix_size

LARGEST_DIMENSION = 11_000
_COLLINEAR = 1e-13  # the share of a diagonal element left after sweeping, below which it counts as 0


def require_numbers(matrix: Matrix) -> None:
    if matmissing(matrix):
        raise StataError(504, "matrix has missing values")


def require_symmetric(matrix: Matrix) -> None:
    require_square(matrix)
    require_numbers(matrix)
    if not is_symmetric(matrix):
        raise StataError(505, "matrix not symmetric")


def symmetric_eigensystem(matrix: Matrix) -> tuple[Matrix, Matrix]:
    """The eigenvectors as columns, each with a sum that is not negative, and the eigenvalues from the largest."""
    require_symmetric(matrix)
    values, vectors = np.linalg.eigh(matrix.values)
    vectors *= np.where(vectors.sum(axis=0) < 0, -1, 1)
    names = [f"e{position + 1}" for position in range(len(values))]
    return Matrix.of(vectors[:, ::-1], matrix.rows, names), Matrix.of(values[::-1], None, names)


def singular_value_decomposition(matrix: Matrix) -> tuple[Matrix, Matrix, Matrix]:
    """U (m, n), w (1, n) and V (n, n), such that the matrix is U diag(w) V'."""
    require_numbers(matrix)
    if len(matrix.rows) < len(matrix.columns):
        raise StataError(503, "conformability error: the matrix must have at least as many rows as columns")
    left, values, right = np.linalg.svd(matrix.values, full_matrices=False)
    return Matrix.of(left, matrix.rows), Matrix.of(values), Matrix.of(right.T, matrix.columns)


def dimension(size: float) -> int:
    if not 1 <= size < MISSING:
        raise StataError(198, "invalid syntax: a matrix has at least one row and one column")
    if size > LARGEST_DIMENSION:
        raise StataError(915, f"unable to allocate matrix: the most rows or columns is {LARGEST_DIMENSION:,}")
    return int(size)


def _shape(rows: float, columns: float) -> tuple[int, int]:
    shape = dimension(rows), dimension(columns)
    check_matrix_size(shape[0] * shape[1])
    return shape


@columnwise("I", "k")
def _identity(size: float) -> Matrix:
    return Matrix.of(np.eye(*_shape(size, size)))


@columnwise("J", "kkk")
def _constant(rows: float, columns: float, value: float) -> Matrix:
    return Matrix.of(np.full(_shape(rows, columns), value))


@columnwise("matuniform", "kk", uses_draw=True)
def _matuniform(draw: Draw, rows: float, columns: float) -> Matrix:
    shape = _shape(rows, columns)
    return Matrix.of(draw.generator.uniforms(shape[0] * shape[1]).reshape(shape))


@columnwise("inv", "m")
def _inv(matrix: Matrix) -> Matrix:
    require_square(matrix)
    require_numbers(matrix)
    balanced = matrix.values
    for axis in (0, 1):  # so that the units of rows and columns do not decide the rank
        balanced = np.nan_to_num(balanced / np.abs(balanced).max(axis=axis, keepdims=True))
    if np.linalg.matrix_rank(balanced) < len(balanced):
        raise StataError(504, "matrix has missing values: a singular matrix has no inverse")
    return Matrix.of(np.linalg.inv(matrix.values) + 0.0, matrix.columns, matrix.rows)


@columnwise("invsym syminv", "m")
def _invsym(matrix: Matrix) -> Matrix:
    """A generalized inverse: rows and columns that depend on larger ones are 0."""
    require_symmetric(matrix)
    values = matrix.values
    floor = _COLLINEAR * np.abs(np.diag(values))
    swept = np.zeros(len(values), dtype=bool)
    while np.any(eligible := ~swept & (np.diag(values) > floor)):
        pivot = int(np.argmax(np.where(eligible, np.diag(values), 0)))
        values = _swept(values, pivot)
        swept[pivot] = True
    return Matrix.of(np.where(np.outer(swept, swept), (values + values.T) / 2, 0.0), matrix.columns, matrix.rows)


def _swept(values: Floats, at: int) -> Floats:
    row, column = values[at] / values[at, at], values[:, at]
    result = values - np.outer(column, row)
    result[at], result[:, at] = row, -column / values[at, at]
    result[at, at] = 1 / values[at, at]
    return result


@columnwise("sweep", "mk")
def _sweep(matrix: Matrix, position: float) -> Matrix:
    require_square(matrix)
    require_numbers(matrix)
    if not 1 <= position <= len(matrix.rows):
        raise StataError(503, "conformability error: sweep() was given a row outside the matrix")
    at, rows, columns = int(position) - 1, list(matrix.rows), list(matrix.columns)
    rows[at], columns[at] = columns[at], rows[at]
    return Matrix.of(_swept(matrix.values, at), rows, columns)


@columnwise("cholesky", "m")
def _cholesky(matrix: Matrix) -> Matrix:
    require_symmetric(matrix)
    try:
        return Matrix.of(np.linalg.cholesky(matrix.values), matrix.rows, matrix.columns)
    except np.linalg.LinAlgError:
        raise StataError(506, "matrix not positive definite") from None


@columnwise("corr", "m")
def _corr(matrix: Matrix) -> Matrix:
    require_symmetric(matrix)
    variances = np.diag(matrix.values)
    if np.any(variances <= 0):
        raise StataError(508, "matrix has zero or negative values on diagonal")
    correlations = matrix.values / np.outer(np.sqrt(variances), np.sqrt(variances))
    np.fill_diagonal(correlations, 1)
    return Matrix.of(correlations, matrix.rows, matrix.columns)


@columnwise("diag", "m")
def _diag(vector: Matrix) -> Matrix:
    if 1 not in vector.values.shape:
        raise StataError(503, "conformability error: diag() needs a row or a column")
    check_matrix_size(vector.values.size**2)
    names = vector.columns if len(vector.rows) == 1 else vector.rows
    return Matrix.of(np.diag(vector.values.ravel()), names, names)


@columnwise("vecdiag", "m")
def _vecdiag(matrix: Matrix) -> Matrix:
    require_square(matrix)
    return Matrix.of(np.diag(matrix.values), None, matrix.columns)


@columnwise("vec", "m")
def _vec(matrix: Matrix) -> Matrix:
    names = [Stripe(column.name, row.name) for column in matrix.columns for row in matrix.rows]
    return Matrix.of(matrix.values.T.reshape(-1, 1), names)


@columnwise("vech", "m")
def _vech(matrix: Matrix) -> Matrix:
    require_square(matrix)
    stacked, lower = _vec(matrix), np.flatnonzero(np.tri(len(matrix.rows)).T)
    return Matrix.of(stacked.values[lower], [stacked.rows[at] for at in lower])


@columnwise("hadamard", "mm")
def _hadamard(first: Matrix, second: Matrix) -> Matrix:
    if first.values.shape != second.values.shape:
        raise StataError(503, "conformability error: hadamard() needs matrices of the same size")
    return Matrix.of(with_nan(first.values) * with_nan(second.values), first.rows, first.columns)
