"""Finding the columns that are linear combinations of earlier ones."""

from collections.abc import Iterator, Sequence

import numpy as np

from ermcli.arrays import Array, Floats, Mask

BLOCK_ROWS = 8192
# A column is redundant if what the others leave of it is below this share of its spread, which is about the rounding
# of a float variable; or below the second share of its size, which is the rounding of this computation.
SPREAD_TOLERANCE = 3e-7
SIZE_TOLERANCE = 1e-14
CLEARLY_INDEPENDENT = 1e-4  # cross products, which square the rounding, can be trusted down to here


def redundant_columns(constants: Sequence[Array], columns: Sequence[Array], rows: Mask) -> list[int]:
    """Positions among `columns` of those that, in these rows, the constants and the columns before them determine.

    The constants are a column of ones, or the indicators of groups that do not overlap.
    """
    everything = [*constants, *columns]
    if not columns or _clearly_independent(everything, rows):
        return []
    triangle = _triangle(constants, columns, rows)

    basis = np.zeros((len(triangle), 0))
    n_constant = 0
    redundant = []
    for position, column in enumerate(triangle.T, start=-len(constants)):
        residual = _residual(basis, column)
        spread = np.linalg.norm(_residual(basis[:, :n_constant], column))
        if np.linalg.norm(residual) > max(SPREAD_TOLERANCE * spread, SIZE_TOLERANCE * np.linalg.norm(column)):
            basis = np.column_stack([basis, residual / np.linalg.norm(residual)])
            n_constant += position < 0
        elif position >= 0:
            redundant.append(position)
    return redundant


def _triangle(constants: Sequence[Array], columns: Sequence[Array], rows: Mask) -> Floats:
    """The R of a QR decomposition of both.

    Each column is first measured from its value in one row of each group. That is exact for a column that does not
    vary, whose rounding would otherwise grow with the rows until it passed for variation.
    """
    count, firsts = len(constants), [int(np.argmax((constant != 0) & rows)) for constant in constants]
    origins = np.array([column[firsts] for column in columns], dtype=np.float64)
    triangle: Floats = np.zeros((0, count + len(columns)))
    for block in _blocks([*constants, *columns], rows):
        block[count:] -= origins @ block[:count]
        triangle = np.asarray(np.linalg.qr(np.vstack([triangle, block.T]), mode="r"))
    triangle[:, count:] += triangle[:, :count] @ origins.T
    return triangle


def _clearly_independent(columns: Sequence[Array], rows: Mask) -> bool:
    """Columns that are independent in the first rows are so in all, and most samples need no more."""
    products = np.zeros((len(columns), len(columns)))
    for count, block in enumerate(_blocks(columns, rows), start=1):
        products += block @ block.T
        if count.bit_count() == 1 and _is_well_conditioned(products):
            return True
    return _is_well_conditioned(products)


def _is_well_conditioned(products: Floats) -> bool:
    try:
        residuals = np.diag(np.linalg.cholesky(products))
    except np.linalg.LinAlgError:
        return False
    return bool((residuals > CLEARLY_INDEPENDENT * np.sqrt(np.diag(products))).all())


def _blocks(columns: Sequence[Array], rows: Mask) -> Iterator[Floats]:
    """Shape (columns, rows of the block)."""
    for first in range(0, len(rows), BLOCK_ROWS):
        span = slice(first, first + BLOCK_ROWS)
        block = np.array([column[span] for column in columns], dtype=np.float64)
        yield block if rows[span].all() else block.compress(rows[span], axis=1)


def _residual(basis: Floats, column: Floats) -> Floats:
    for _ in range(2):  # the second pass removes the rounding of the first
        column = column - basis @ (basis.T @ column)
    return column
