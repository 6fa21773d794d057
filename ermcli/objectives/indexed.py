"""Likelihoods that depend on the coefficients only through linear indexes, as those of logit and Poisson do.

Where rows are independent, a subclass of `IndexObjective` states one row's log likelihood and its derivatives in the
indexes, and the rest is done here. Where rows come in groups, as in a conditional logit, a subclass of
`ModelObjective` takes its columns and its scaling from `standardized_indexes`.
"""

from abc import abstractmethod
from collections.abc import Iterator
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Array, Floats, Ints
from ermcli.likelihood.scaling import Scaling
from ermcli.model.layout import OutcomeKind
from ermcli.model.model import Model
from ermcli.model.sparse import FactoredScores
from ermcli.objectives.base import ModelObjective
from ermcli.objectives.sparse_indexed import SparseArgument, SparseSums, sparse_indexes
from ermcli.optimize.objective import ObjectiveValue
from ermcli.parallel import each, in_order, serial_blas, spans

_BLOCK_ROWS = 32768
_FEW_COLUMNS = 12
_WELL_CONDITIONED = 1e-9  # the least eigenvalue at which cross products, which square the rounding, will do
_RIDGE = 1e-13  # of a column's norm; it keeps the triangle of collinear columns invertible


class LinearIndex(NamedTuple):
    """Z·phi[positions] + offset, for every row."""

    Z: Floats  # (rows, len(positions))
    positions: Ints
    offset: Floats | None = None

    def at(self, phi: Floats, rows: Ints | slice = slice(None)) -> Floats:
        values = self.Z[rows] @ phi[self.positions]
        return values if self.offset is None else values + self.offset[rows]


def standardized_indexes(model: Model, threads: int = 1, unit: float = 1.0) -> tuple[list[LinearIndex], Scaling]:
    """Each equation's index on the orthogonal columns Z = X·T, with Z′Z/n = unit²·I; and the scaling β = T·phi.

    Every equation must be observed in every row. The index of an ordered outcome is also centred, and its cutpoints
    in phi are shifted with it.
    """
    layout = model.layout
    matrix = np.eye(layout.size)
    indexes = []
    made: dict[tuple[int, ...], tuple[Floats, Floats, Floats]] = {}  # equations with the same columns share one Z
    for j, equation in enumerate(model.equations):
        columns = [column for column in equation.columns if column is not None]
        positions = layout.coefficients(j).start + np.flatnonzero([column is not None for column in equation.columns])
        is_ordered = layout.shapes[j].kind is OutcomeKind.ORDERED  # cutpoints take up the columns' means
        key = tuple(map(id, columns))
        if key not in made:
            with serial_blas():
                made[key] = _orthogonalized(columns, model.n_rows, is_ordered, unit, threads)
        Z, transform, means = made[key]
        matrix[positions[:, None], positions] = transform
        if is_ordered:
            matrix[layout.cutpoints(j).reshape(-1, 1), positions] = means @ transform
        indexes.append(LinearIndex(Z, positions, equation.offset))
    return indexes, Scaling(matrix, np.zeros(layout.size))


def _orthogonalized(
    columns: list[Array], n_rows: int, centre: bool, unit: float, threads: int
) -> tuple[Floats, Floats, Floats]:
    """Z = (X − means)·T, with T and the means. A column that the earlier ones span becomes one of zeros."""
    X, blocks = np.empty((len(columns), n_rows)), spans(0, n_rows, _BLOCK_ROWS)
    means = np.array([column.mean(dtype=np.float64) if centre else 0.0 for column in columns])

    def fill(rows: slice) -> Floats:
        block = np.empty((len(columns), rows.stop - rows.start))
        for stored, column in zip(block, columns, strict=True):
            stored[:] = column[rows]
        if centre:
            block -= means[:, None]
        X[:, rows] = block
        return _products(block)

    gram = np.sum(list(in_order(fill, blocks, threads)), axis=0)
    norms = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
    if np.linalg.eigvalsh(gram / np.outer(norms, norms)).min(initial=1.0) > _WELL_CONDITIONED:
        triangle = np.linalg.cholesky(gram).T
    else:  # The triangle of X's QR decomposition is that of its blocks' triangles, stacked.
        triangles = [np.linalg.qr(X[:, rows].T, mode="r") for rows in blocks]
        triangle = np.asarray(np.linalg.qr(np.vstack([*triangles, np.diag(_RIDGE * norms)]), mode="r"))
    is_spanned = np.abs(triangle.diagonal()) < 100 * _RIDGE * norms
    triangle[is_spanned] = np.diag(norms)[is_spanned]  # what is left of such a column is rounding
    transform = np.linalg.inv(triangle) * np.sqrt(n_rows) * unit

    def turn(rows: slice) -> None:
        X[:, rows] = (transform * ~is_spanned).T @ X[:, rows]

    each(turn, blocks, threads)
    return X.T, transform, means


def _products(Z: Floats, weights: Floats | None = None) -> Floats:
    """Z·diag(weights)·Z′, for Z of shape (columns, rows). A few long columns are quicker taken one at a time."""
    if len(Z) > _FEW_COLUMNS or Z.shape[1] < _BLOCK_ROWS // 8:
        return np.asarray(np.dot(Z if weights is None else Z * weights, Z.T))
    products = np.empty((len(Z), len(Z)))
    for c, column in enumerate(Z):
        products[c, : c + 1] = products[: c + 1, c] = np.dot(
            Z[: c + 1], column if weights is None else column * weights
        )
    return products


class IndexDerivatives(NamedTuple):
    """Of each row's log likelihood, in its m arguments: each equation's index, then each ancillary parameter."""

    loglik: Floats  # (rows,)
    gradient: Floats  # (rows, m)
    hessian: Floats  # (rows, m, m)


class IndexObjective(ModelObjective):
    """Σ wᵢ·ℓᵢ(ηᵢ, α), where ηᵢⱼ = xᵢⱼ′βⱼ + offsetᵢⱼ for each equation j, and α is the layout's other parameters."""

    @abstractmethod
    def row_derivatives(self, rows: slice, indexes: Floats, ancillary: Floats) -> IndexDerivatives:
        """For these rows of the model, given η, shape (rows, equations), and α."""

    def __init__(self, model: Model, threads: int = 1, unit: float = 1.0) -> None:
        """`unit` is a large change in an index."""
        super().__init__(model, threads)
        self._blocks, self._index_size = spans(0, model.n_rows, _BLOCK_ROWS), unit

        # For the chain rule, an ancillary parameter is an index with a constant alone.
        self._first_ancillary = sum(shape.n_coefficients for shape in model.layout.shapes)
        constant = np.broadcast_to(1.0, (model.n_rows, 1))
        positions = range(self._first_ancillary, model.layout.size)
        self._sparse: SparseSums | None = None
        if sparse := sparse_indexes(model, unit):
            indexes, self.scaling = sparse
            ancillary = [SparseArgument.of(constant.T, np.array([position])) for position in positions]
            self._sparse = SparseSums([*indexes, *ancillary], model.layout.size, threads)
            return
        self.indexes, self.scaling = standardized_indexes(model, threads, unit)
        self._arguments = [*self.indexes, *(LinearIndex(constant, np.array([position])) for position in positions)]

    def evaluate(self, phi: Floats, order: int) -> ObjectiveValue:
        if self._sparse:
            return self._sparse.evaluate(self._of_arguments, phi, self.weights, order)
        return self.total(in_order(lambda rows: self._block_value(rows, phi, order), self._blocks, self.threads))

    def _block_value(self, rows: slice, phi: Floats, order: int) -> ObjectiveValue:
        """The gradient's part for argument a is Zₐ′·(w·gₐ), and the Hessian's for a and e is Zₐ′·diag(w·hₐₑ)·Zₑ."""
        gradient, hessian = np.zeros(len(phi)), np.zeros((len(phi),) * 2)
        with np.errstate(all="ignore"):  # a wild trial step may overflow; it is then refused
            row = self._rows_at(rows, phi)
            if self.weights is not None:
                row = IndexDerivatives(*((part.T * self.weights[rows]).T for part in row))
            Z = [np.ascontiguousarray(own.Z[rows].T) for own in self._arguments] if order else []
            for a, columns in enumerate(Z):
                gradient[self._arguments[a].positions] = np.dot(columns, row.gradient[:, a])
            for a, e in combinations_with_replacement(range(len(Z)), 2) if order == 2 else ():
                own, other = self._arguments[a].positions, self._arguments[e].positions
                curvatures = row.hessian[:, a, e]
                block = _products(Z[a], curvatures) if a == e else np.dot(Z[a] * curvatures, Z[e].T)
                hessian[own[:, None], other], hessian[other[:, None], own] = block, block.T
            return ObjectiveValue(float(row.loglik.sum()), gradient, hessian)

    def scores(self, phi: Floats) -> Iterator[tuple[Ints | slice, Floats]]:
        if self._sparse:
            yield from self._sparse.sparse_scores(self._of_arguments, phi).blocks()
            return
        for rows in self._blocks:
            gradient = self._rows_at(rows, phi).gradient
            scores = np.zeros((len(gradient), len(phi)))
            for a, argument in enumerate(self._arguments):
                scores[:, argument.positions] = argument.Z[rows] * gradient[:, [a]]
            yield rows, scores

    def sparse_scores(self, phi: Floats) -> FactoredScores | None:
        return self._sparse.sparse_scores(self._of_arguments, phi) if self._sparse else None

    def first_index(self, phi: Floats) -> Floats:
        """With its offset; shape (rows,)."""
        return self._sparse.arguments[0].at(phi) if self._sparse else self.indexes[0].at(phi)

    def index_scores(self, phi: Floats) -> Floats:
        if self._sparse:
            return self._sparse.row_gradients(self._of_arguments, phi)
        return np.vstack([self._rows_at(rows, phi).gradient for rows in self._blocks])

    def constant_start(self, value: float) -> Floats:
        """The phi whose first index, less its offset, is as near to this value in every row as its columns allow."""
        phi = np.zeros(self.model.layout.size)
        if self._sparse:
            X, transform, positions, _ = self._sparse.arguments[0]
            phi[positions] = value * X.totals(np.ones(self.n_rows)) @ transform / (self.n_rows * self._index_size**2)
            return phi
        Z, positions, _ = self.indexes[0]
        squares = np.einsum("ij,ij->j", Z, Z)
        phi[positions] = value * Z.sum(axis=0) / (squares.max(initial=0.0) or 1.0)
        return phi

    def _of_arguments(self, rows: slice, arguments: Floats) -> IndexDerivatives:
        n_equations = len(self.model.equations)
        return self.row_derivatives(rows, arguments[:, :n_equations], arguments[0, n_equations:])

    def _rows_at(self, rows: slice, phi: Floats) -> IndexDerivatives:
        values = [index.at(phi, rows) for index in self.indexes]
        indexes = values[0][:, None] if len(values) == 1 else np.column_stack(values)
        return self.row_derivatives(rows, indexes, phi[self._first_ancillary :])
