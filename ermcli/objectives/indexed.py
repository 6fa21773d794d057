"""Likelihoods that depend on the coefficients only through linear indexes, as those of logit and Poisson do.

A subclass states one row's log likelihood and its derivatives in the indexes. The standardization, the weights and
the chain rule to the coefficients are done here.
"""

from abc import abstractmethod
from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from ermcli.arrays import Floats
from ermcli.likelihood.scaling import Scaling
from ermcli.model.layout import OutcomeKind
from ermcli.model.model import Model
from ermcli.objectives.base import ModelObjective
from ermcli.optimize.objective import ObjectiveValue
from ermcli.parallel import in_order, spans

_BLOCK_ROWS = 16384


class RowDerivatives(NamedTuple):
    """Of each row's log likelihood, in its m arguments: each equation's index, then each ancillary parameter."""

    loglik: Floats  # (rows,)
    gradient: Floats  # (rows, m)
    hessian: Floats  # (rows, m, m)


class IndexObjective(ModelObjective):
    """Σ wᵢ·ℓᵢ(ηᵢ, α), where ηᵢⱼ = xᵢⱼ′βⱼ + offsetᵢⱼ for each equation j, and α is the rest of the layout's parameters.

    Every equation must be observed in every row, and its columns must be independent.
    """

    @abstractmethod
    def row_derivatives(self, rows: slice, indexes: Floats, ancillary: Floats) -> RowDerivatives:
        """For these rows of the model, given η, shape (rows, equations), and α.

        Compare an index only with its own cutpoints: standardization shifts them and it by the same amount.
        """

    def __init__(self, model: Model, threads: int = 1) -> None:
        super().__init__(model, threads)
        layout = model.layout
        self._n_coefficients = layout.coefficients(len(layout.shapes) - 1).stop
        self._blocks = list(spans(0, model.n_rows, _BLOCK_ROWS))

        # Each argument of ℓ is z′phi for some columns z and some positions in phi.
        self._designs: list[Floats] = []
        self._positions: list[list[int]] = []
        matrix = np.eye(layout.size)
        for j in range(len(model.equations)):
            self._standardize(j, matrix)
        self.scaling = Scaling(matrix, np.zeros(layout.size))
        for position in range(self._n_coefficients, layout.size):
            self._designs.append(np.broadcast_to(1.0, (model.n_rows, 1)))
            self._positions.append([position])

    def _standardize(self, j: int, matrix: Floats) -> None:
        """Make equation j's columns Z = X·T, with Z′Z/n = I, and enter β = T·phi in the `matrix` of the scaling."""
        layout = self.model.layout
        columns = self._index(j).columns
        positions = list(columns)
        X = np.array(list(columns.values()), dtype=np.float64).reshape(len(positions), self.n_rows).T

        # Cutpoints stand in for a constant, so they take up the columns' means.
        is_ordered = layout.shapes[j].kind is OutcomeKind.ORDERED
        means = X.mean(axis=0) if is_ordered else np.zeros(len(positions))
        X -= means

        # The triangle of X's QR decomposition is that of its blocks' triangles, stacked.
        triangle = np.linalg.qr(np.vstack([np.linalg.qr(X[rows], mode="r") for rows in self._blocks]), mode="r")
        transform = np.linalg.inv(triangle) * np.sqrt(self.n_rows)
        for rows in self._blocks:
            X[rows] = X[rows] @ transform

        matrix[np.ix_(positions, positions)] = transform
        if is_ordered:
            matrix[np.ix_(layout.cutpoints(j).ravel(), positions)] = means @ transform
        self._designs.append(X)
        self._positions.append(positions)

    def evaluate(self, phi: Floats, order: int) -> ObjectiveValue:
        """The gradient's block for argument a is Zₐ′·(w·gₐ), and the Hessian's for a and e is Zₐ′·diag(w·hₐₑ)·Zₑ."""

        def of_block(rows: slice) -> ObjectiveValue:
            each = self._at(rows, phi)
            weights = np.ones(len(each.loglik)) if self.weights is None else self.weights[rows]
            gradient, hessian = np.zeros(len(phi)), np.zeros((len(phi),) * 2)
            designs = [design[rows] for design in self._designs]
            for a, own in enumerate(self._positions if order else ()):
                gradient[own] = (weights * each.gradient[:, a]) @ designs[a]
                for e, other in enumerate(self._positions[: a + 1] if order == 2 else ()):
                    block = (designs[a].T * (weights * each.hessian[:, a, e])) @ designs[e]
                    hessian[np.ix_(own, other)] = block
                    hessian[np.ix_(other, own)] = block.T
            return ObjectiveValue(float(weights @ each.loglik), gradient, hessian)

        # The blocks are summed in order, so that the result does not depend on the number of threads.
        total = ObjectiveValue(0.0, np.zeros(len(phi)), np.zeros((len(phi),) * 2))
        for part in in_order(of_block, self._blocks, self.threads):
            total = ObjectiveValue(
                total.loglik + part.loglik, total.gradient + part.gradient, total.hessian + part.hessian
            )
        return total

    def scores(self, phi: Floats) -> Iterator[tuple[slice, Floats]]:
        for rows in self._blocks:
            gradient = self._at(rows, phi).gradient
            scores = np.zeros((len(gradient), len(phi)))
            for a, (design, positions) in enumerate(zip(self._designs, self._positions, strict=True)):
                scores[:, positions] = design[rows] * gradient[:, [a]]
            yield rows, scores

    def reweighted(self, weights: Floats) -> Self:
        other = copy(self)
        other._set_model(replace(self.model, weights=weights))
        return other

    def _at(self, rows: slice, phi: Floats) -> RowDerivatives:
        indexes = []
        for j, equation in enumerate(self.model.equations):
            index = self._designs[j][rows] @ phi[self._positions[j]]
            indexes.append(index if equation.offset is None else index + equation.offset[rows])
        with np.errstate(all="ignore"):  # a wild trial step may overflow; it is then refused
            return self.row_derivatives(rows, np.column_stack(indexes), phi[self._n_coefficients :])
