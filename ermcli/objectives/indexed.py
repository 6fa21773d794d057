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

from ermcli.arrays import Floats, Ints
from ermcli.likelihood.scaling import Scaling
from ermcli.model.layout import OutcomeKind
from ermcli.model.model import Model
from ermcli.objectives.base import ModelObjective
from ermcli.optimize.objective import ObjectiveValue
from ermcli.parallel import in_order, spans

_BLOCK_ROWS = 16384


class LinearIndex(NamedTuple):
    """Z·phi[positions] + offset, for every row."""

    Z: Floats  # (rows, len(positions))
    positions: Ints
    offset: Floats | None = None

    def at(self, phi: Floats, rows: slice = slice(None)) -> Floats:
        values = self.Z[rows] @ phi[self.positions]
        return values if self.offset is None else values + self.offset[rows]


def standardized_indexes(model: Model) -> tuple[list[LinearIndex], Scaling]:
    """Each equation's index on the orthonormal columns Z = X·T, for which Z′Z/n = I; and the scaling β = T·phi.

    Every equation must be observed in every row, and its columns must be independent. The index of an ordered outcome
    is also centred, and its cutpoints in phi are shifted with it.
    """
    layout = model.layout
    blocks = spans(0, model.n_rows, _BLOCK_ROWS)
    matrix = np.eye(layout.size)
    indexes = []
    for j, equation in enumerate(model.equations):
        columns = [column for column in equation.columns if column is not None]
        positions = layout.coefficients(j).start + np.flatnonzero([column is not None for column in equation.columns])
        X = np.array(columns, dtype=np.float64).reshape(len(columns), model.n_rows).T

        # Cutpoints stand in for a constant, so they take up the columns' means.
        is_ordered = layout.shapes[j].kind is OutcomeKind.ORDERED
        means = X.mean(axis=0) if is_ordered else np.zeros(len(columns))
        X -= means

        # The triangle of X's QR decomposition is that of its blocks' triangles, stacked.
        triangles = [np.linalg.qr(X[rows], mode="r") for rows in blocks]
        transform = np.linalg.inv(np.linalg.qr(np.vstack(triangles), mode="r")) * np.sqrt(model.n_rows)
        for rows in blocks:
            X[rows] = X[rows] @ transform

        matrix[positions[:, None], positions] = transform
        if is_ordered:
            matrix[layout.cutpoints(j).reshape(-1, 1), positions] = means @ transform
        indexes.append(LinearIndex(X, positions, equation.offset))
    return indexes, Scaling(matrix, np.zeros(layout.size))


class RowDerivatives(NamedTuple):
    """Of each row's log likelihood, in its m arguments: each equation's index, then each ancillary parameter."""

    loglik: Floats  # (rows,)
    gradient: Floats  # (rows, m)
    hessian: Floats  # (rows, m, m)


class IndexObjective(ModelObjective):
    """Σ wᵢ·ℓᵢ(ηᵢ, α), where ηᵢⱼ = xᵢⱼ′βⱼ + offsetᵢⱼ for each equation j, and α is the layout's other parameters."""

    @abstractmethod
    def row_derivatives(self, rows: slice, indexes: Floats, ancillary: Floats) -> RowDerivatives:
        """For these rows of the model, given η, shape (rows, equations), and α."""

    def __init__(self, model: Model, threads: int = 1) -> None:
        super().__init__(model, threads)
        self._blocks = spans(0, model.n_rows, _BLOCK_ROWS)
        self._indexes, self.scaling = standardized_indexes(model)

        # For the chain rule, an ancillary parameter is an index with a constant alone.
        self._first_ancillary = sum(shape.n_coefficients for shape in model.layout.shapes)
        constant = np.broadcast_to(1.0, (model.n_rows, 1))
        positions = range(self._first_ancillary, model.layout.size)
        self._arguments = [*self._indexes, *(LinearIndex(constant, np.array([position])) for position in positions)]

    def evaluate(self, phi: Floats, order: int) -> ObjectiveValue:
        # The blocks are summed in order, so that the result does not depend on the number of threads.
        loglik, gradient, hessian = 0.0, np.zeros(len(phi)), np.zeros((len(phi),) * 2)
        for part in in_order(lambda rows: self._block_value(rows, phi, order), self._blocks, self.threads):
            loglik += part.loglik
            gradient += part.gradient
            hessian += part.hessian
        return ObjectiveValue(loglik, gradient, hessian)

    def _block_value(self, rows: slice, phi: Floats, order: int) -> ObjectiveValue:
        """The gradient's part for argument a is Zₐ′·(w·gₐ), and the Hessian's for a and e is Zₐ′·diag(w·hₐₑ)·Zₑ."""
        gradient, hessian = np.zeros(len(phi)), np.zeros((len(phi),) * 2)
        with np.errstate(all="ignore"):  # a wild trial step may overflow; it is then refused
            each = self._rows_at(rows, phi)
            weights = np.ones(len(each.loglik)) if self.weights is None else self.weights[rows]
            if order >= 1:
                for a, own in enumerate(self._arguments):
                    gradient[own.positions] = (weights * each.gradient[:, a]) @ own.Z[rows]
            if order == 2:
                for (a, own), (e, other) in combinations_with_replacement(enumerate(self._arguments), 2):
                    block = (own.Z[rows].T * (weights * each.hessian[:, a, e])) @ other.Z[rows]
                    hessian[own.positions[:, None], other.positions] = block
                    hessian[other.positions[:, None], own.positions] = block.T
            return ObjectiveValue(float(weights @ each.loglik), gradient, hessian)

    def scores(self, phi: Floats) -> Iterator[tuple[slice, Floats]]:
        for rows in self._blocks:
            gradient = self._rows_at(rows, phi).gradient
            scores = np.zeros((len(gradient), len(phi)))
            for a, argument in enumerate(self._arguments):
                scores[:, argument.positions] = argument.Z[rows] * gradient[:, [a]]
            yield rows, scores

    def _rows_at(self, rows: slice, phi: Floats) -> RowDerivatives:
        indexes = np.column_stack([index.at(phi, rows) for index in self._indexes])
        return self.row_derivatives(rows, indexes, phi[self._first_ancillary :])
