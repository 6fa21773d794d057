"""Finding the columns that are linear combinations of earlier ones, exactly or but for rounding.

Each column x is regressed on the constants and on the earlier columns that were kept: x = Σ cⱼ xⱼ + r. It is redundant
if rounding could explain r. The rounding of every term of that sum counts, not only that of x: among shares that sum
to one, the residual of a small share holds the rounding of the large ones.

A column's *size* is its norm, and its *spread* is its norm about the constants.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Array, Floats, Mask
from ermcli.model.sparse import Columns, SparseColumns, SplitMatrix, column_totals
from ermcli.model.whitening import whitening_of

BLOCK_ROWS = 8192
BLOCK_COLUMNS = 64
SIZE_TOLERANCE = 1e-14  # of a column's size: the rounding of this computation
SPREAD_TOLERANCE = 3e-7  # of the terms' spread: the rounding that products and differences of floats inherit
FLOAT_TOLERANCE = 2.0**-23  # of the terms' size, if they are floats: twice the greatest error in storing one
ILL_SCALED = 1e-5  # of the terms' spread: a residual above it is kept however large the means, as for year and year²
CLEARLY_INDEPENDENT = 1e-4  # cross products, which square the rounding, can be trusted down to here
LARGEST_EXACT_FLOAT = 2**24  # a float holds every whole number up to this one


class _Precision(NamedTuple):
    """How each column was stored, as its values show. All have shape (columns,)."""

    exact: Mask  # whole numbers that were not rounded
    single: Mask  # rounded to float, even if since copied to a double
    sizes: Floats


def redundant_columns(
    constants: Sequence[Array], columns: Columns, rows: Mask, levels: Iterable[Array | None] | None = None
) -> list[int]:
    """Positions among `columns` of those that, in these rows, the constants and the columns before them determine.

    The constants are a column of ones, or the indicators of groups that do not overlap. If the columns are
    differences or deviations from means, `levels` gives each as it was stored, since it has that variable's rounding.
    """
    # The columns of R have the same norms and inner products as the data's, so the regressions need nothing else.
    if isinstance(columns, SparseColumns):
        chosen = columns.after(constants).on_rows(rows)
        X, order = chosen.split()
        products = X.products()
        if _is_well_conditioned(products):
            return []
        if (triangle := _sparse_triangle(X, len(constants), products)) is not None:
            stored = _entries(chosen)
            if isinstance(levels, SparseColumns):
                stored = _entries(levels.after(constants).on_rows(rows))
            elif levels is not None:
                stored = (np.asarray(values)[rows] for values in chain(constants, levels))
            return _spanned(triangle[:, np.argsort(order)], len(constants), _each_precision(stored))

    arrays = [column for column in columns if column is not None]
    if not arrays or _clearly_independent([*constants, *arrays], rows):
        return []
    precision = _precision([*constants, *(arrays if levels is None else map(np.asarray, levels))], rows)
    return _spanned(_triangle(constants, arrays, rows), len(constants), precision)


def _spanned(triangle: Floats, n_constants: int, precision: _Precision) -> list[int]:
    """Gram-Schmidt on the columns of R, of which the constants are the first."""
    size = triangle.shape[1]
    spreads = np.zeros(size)

    # The first `rank` columns of `basis` are orthonormal, and equal triangle @ combinations.
    basis = np.zeros(triangle.shape, order="F")
    combinations = np.zeros((size, size), order="F")
    rank = n_constant = 0
    redundant = []
    for first in range(0, size, BLOCK_COLUMNS):
        # One matrix product takes all the earlier blocks out of this one.
        block, done = triangle[:, first : first + BLOCK_COLUMNS], rank
        residuals = _residual(basis[:, :done], block)
        earlier = -combinations[:, :done] @ (basis[:, :done].T @ block)
        for k, column in enumerate(block.T, start=first):
            spreads[k] = np.linalg.norm(_residual(basis[:, :n_constant], column))
            left, own = residuals[:, k - first], slice(done, rank)
            residual = _residual(basis[:, own], left)
            length = np.linalg.norm(residual)
            weights = earlier[:, k - first] - combinations[:, own] @ (basis[:, own].T @ left)  # of the residual
            weights[k] = 1.0
            if length > max(SIZE_TOLERANCE * np.linalg.norm(column), _rounding(k, weights, spreads, precision)):
                basis[:, rank] = residual / length
                combinations[:, rank] = weights / length
                rank += 1
                n_constant += k < n_constants
            elif k >= n_constants:
                redundant.append(k - n_constants)
    return redundant


def _rounding(k: int, weights: Floats, spreads: Floats, precision: _Precision) -> float:
    """The longest residual Σ weightⱼ xⱼ that the rounding of the data could leave of column k."""
    terms_spread = float(np.linalg.norm((weights * spreads)[~precision.exact]))
    inherited = SPREAD_TOLERANCE * max(float(spreads[k]), terms_spread)
    if not precision.single[k]:
        return inherited
    terms_size = float(np.linalg.norm((weights * precision.sizes)[precision.single]))
    return max(inherited, min(FLOAT_TOLERANCE * terms_size, ILL_SCALED * terms_spread))


def _precision(columns: Sequence[Array], rows: Mask) -> _Precision:
    whole, small, fits_float = np.ones((3, len(columns)), dtype=bool)
    squares = np.zeros(len(columns))
    for block in _blocks(columns, rows):
        squares += (block * block).sum(axis=1)
        whole &= (block == np.rint(block)).all(axis=1)
        small &= (np.abs(block) <= LARGEST_EXACT_FLOAT).all(axis=1)
        with np.errstate(over="ignore"):
            fits_float &= (block == block.astype(np.float32)).all(axis=1)
    single = fits_float & ~(whole & small)
    return _Precision(exact=whole & ~single, single=single, sizes=np.sqrt(squares))


def _each_precision(columns: Iterable[Array]) -> _Precision:
    """One column at a time, so that they need not be held at once, or have the same length."""
    parts = [_precision([values], np.ones(len(values), dtype=bool)) for values in columns]
    return _Precision(*map(np.concatenate, zip(*parts, strict=True)))


def _entries(columns: SparseColumns) -> Iterator[Array]:
    """Each column's values, without the zeros of a sparse one."""
    return (own[1] if (own := columns.entries_at(p)) else np.asarray(each) for p, each in enumerate(columns.dense))


def _sparse_triangle(X: SplitMatrix, n_constants: int, products: Floats) -> Floats | None:
    """A matrix with the same `products` as X = [D S], and as accurate as its R; or None if none can be had from them.

    S is reduced through the eigenvectors of S′S, which will do if each eigenvalue is either clear or mere rounding.
    D = S·M + E is reduced through the QR decomposition of E, which has few columns.
    """
    n_dense = len(X.dense)
    norms = np.sqrt(products.diagonal()[n_dense:])
    divisors = np.where(norms > 0, norms, 1.0)
    values, vectors = np.linalg.eigh(products[n_dense:, n_dense:] / np.outer(divisors, divisors))
    kept = values > CLEARLY_INDEPENDENT**2
    if (values[~kept] > SPREAD_TOLERANCE**2).any():
        return None
    root = (vectors[:, kept] * np.sqrt(values[kept])).T * norms  # root′·root = S′S
    inverse = vectors[:, kept] / np.sqrt(values[kept]) / divisors[:, None]  # S·inverse is orthonormal

    # Measure D from one row of each group, as `_triangle` does, and take S out of it twice, as `_residual` does.
    constants = X.dense[:n_constants]
    origins = X.dense[n_constants:, np.argmax(constants != 0, axis=1)]
    left = np.vstack([constants, X.dense[n_constants:] - origins @ constants])
    shares = np.zeros((len(root), n_dense))
    for _ in range(2):
        step = inverse.T @ column_totals(X.sparse, left)
        left -= (X.sparse @ (inverse @ step)).T
        shares += step
    own = np.asarray(np.linalg.qr(left.T, mode="r")) if n_dense else np.zeros((0, 0))
    triangle = np.block([[shares, root], [own, np.zeros((len(own), len(norms)))]])
    triangle[:, n_constants:n_dense] += triangle[:, :n_constants] @ origins.T
    return triangle


def _triangle(constants: Sequence[Array], columns: Sequence[Array], rows: Mask) -> Floats:
    """The R of a QR decomposition of the constants and the columns.

    Each column is first measured from its value in one row of each group. That is exact for a column that does not
    vary, whose rounding would otherwise grow with the rows until it passed for variation.
    """
    count = len(constants)
    first_rows = [int(np.argmax((constant != 0) & rows)) for constant in constants]
    origins = np.array([column[first_rows] for column in columns], dtype=np.float64)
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
    """Whether every column keeps a clear share of its size when it is regressed on all the others."""
    whitening = whitening_of(products, CLEARLY_INDEPENDENT**2)
    if whitening is None:
        return False
    with np.errstate(over="ignore"):
        inflation = np.einsum("ij,ij->j", whitening, whitening) * products.diagonal()  # 1 / (1 − R²), uncentred
    return bool((inflation < CLEARLY_INDEPENDENT**-2).all())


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
