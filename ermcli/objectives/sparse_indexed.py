"""The sums of a likelihood of linear indexes, such as logit's, where the indexes have many indicators.

Each argument of a row's log likelihood is X·T·phi, for a sparse X. The sums over the rows are taken in the columns of
X, and only then multiplied by T. So `phi` is the same as with dense columns. See docs/methods/indicators.md.
"""

from collections.abc import Callable, Iterator
from itertools import combinations_with_replacement, pairwise
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats, Ints
from ermcli.likelihood.scaling import Scaling
from ermcli.model.layout import OutcomeKind
from ermcli.model.model import Model
from ermcli.model.sparse import SparseColumns, SplitMatrix, present, side_by_side, sparse_basis
from ermcli.optimize.objective import ObjectiveValue
from ermcli.parallel import each, in_order, serial_blas, spans

_BLOCK_ROWS = 65536
_BLOCK_ENTRIES = 1 << 21  # of the rows' Hessians in their arguments, or of expanded scores

# From some rows and their m arguments to their log likelihoods, gradients (rows, m) and Hessians (rows, m, m).
RowFunction = Callable[[slice, Floats], tuple[Floats, Floats, Floats]]


class SparseArgument(NamedTuple):
    """X·transform·phi[positions] + offset, for every row."""

    X: SplitMatrix
    transform: Floats
    positions: Ints
    offset: Floats | None = None

    @classmethod
    def of(cls, columns: Floats, positions: Ints, offset: Floats | None = None) -> "SparseArgument":
        """With a few dense columns, of shape (len(positions), rows)."""
        return cls(SplitMatrix.of(columns), np.eye(len(positions)), positions, offset)

    def at(self, phi: Floats) -> Floats:
        values = self.X @ (self.transform @ phi[self.positions])
        return values if self.offset is None else values + self.offset


def sparse_indexes(model: Model, unit: float = 1.0) -> tuple[list[SparseArgument], Scaling] | None:
    """As `indexed.standardized_indexes`; or None if the columns are not sparse, or are all but collinear."""
    layout, indexes = model.layout, []
    if not model.is_sparse:
        return None
    matrix = np.eye(layout.size)
    for j, equation in enumerate(model.equations):
        positions = layout.coefficients(j).start + np.flatnonzero(present(equation.columns))
        if not len(positions):  # a base outcome
            indexes.append(SparseArgument.of(np.zeros((0, model.n_rows)), positions, equation.offset))
            continue
        if not isinstance(columns := equation.columns, SparseColumns):
            return None
        n_constants = int(layout.shapes[j].kind is OutcomeKind.ORDERED)  # the others are centred on this one
        with serial_blas():
            basis = sparse_basis(columns.after([np.ones(model.n_rows)] * n_constants))
        if basis is None:
            return None
        size = np.sqrt(model.n_rows) * unit
        transform, coefficients = basis.transform[:, n_constants:] * size, basis.coefficients[:, n_constants:] * size
        matrix[positions[:, None], positions] = coefficients[n_constants:]
        if n_constants:
            matrix[layout.cutpoints(j).reshape(-1, 1), positions] = -coefficients[0]
        indexes.append(SparseArgument(basis.X, transform, positions, equation.offset))
    return indexes, Scaling(matrix, np.zeros(layout.size))


class SparseSums:
    """The chain rule from the rows' arguments to phi."""

    def __init__(self, arguments: list[SparseArgument], size: int, threads: int) -> None:
        self.arguments, self.size, self.threads = arguments, size, threads
        longest = min(_BLOCK_ROWS, max(_BLOCK_ENTRIES // len(arguments) ** 2, 1024))
        self._blocks = [(rows, [each.X[rows] for each in arguments]) for rows in spans(0, len(arguments[0].X), longest)]

    def _derivatives(self, function: RowFunction, phi: Floats) -> Callable[[int], tuple[Floats, Floats, Floats]]:
        coefficients = [argument.transform @ phi[argument.positions] for argument in self.arguments]

        def of_block(block: int) -> tuple[Floats, Floats, Floats]:
            rows, matrices = self._blocks[block]
            values = np.array([X @ own for X, own in zip(matrices, coefficients, strict=True)])
            for value, argument in zip(values, self.arguments, strict=True):
                value += 0.0 if argument.offset is None else argument.offset[rows]
            return function(rows, values.T)

        return of_block

    def evaluate(self, function: RowFunction, phi: Floats, weights: Floats | None, order: int) -> ObjectiveValue:
        """The gradient's part for argument a is Tₐ′·Xₐ′·(w·gₐ), and the Hessian's Tₐ′·Xₐ′·diag(w·hₐₑ)·Xₑ·Tₑ."""
        pairs = list(combinations_with_replacement(range(len(self.arguments)), 2)) if order == 2 else []

        def block_sums(block: int) -> list[Floats]:
            rows, X = self._blocks[block]
            logliks, first, second = derivatives(block)
            own = np.ones(len(logliks)) if weights is None else weights[rows]
            gradients = [matrix.totals(own * first[:, a]) for a, matrix in enumerate(X)]
            return [np.dot(own, logliks), *gradients, *(X[a].products(own * second[:, a, e], X[e]) for a, e in pairs)]

        def turned(place: int) -> Floats:
            a, e = pairs[place]
            return np.dot(self.arguments[a].transform.T, np.dot(products[place], self.arguments[e].transform))

        with serial_blas(), np.errstate(all="ignore"):  # a wild trial step may overflow; it is then refused
            derivatives = self._derivatives(function, phi)
            parts = in_order(block_sums, range(len(self._blocks)), self.threads)
            totals = next(parts)
            for part in parts:
                totals = [total + own for total, own in zip(totals, part, strict=True)]
            gradient, hessian = np.zeros(self.size), np.zeros((self.size, self.size))
            for argument, total in zip(self.arguments, totals[1:], strict=False):
                gradient[argument.positions] += total @ argument.transform
            products = totals[1 + len(self.arguments) :]
            for (a, e), block in zip(pairs, each(turned, range(len(pairs)), self.threads), strict=True):
                rows, columns = self.arguments[a].positions, self.arguments[e].positions
                hessian[rows[:, None], columns] += block if a != e else block / 2
            return ObjectiveValue(float(totals[0]), gradient, hessian + hessian.T)

    def row_gradients(self, function: RowFunction, phi: Floats) -> Floats:
        """In the arguments; shape (rows, m)."""
        derivatives = self._derivatives(function, phi)
        return np.vstack([derivatives(block)[1] for block in range(len(self._blocks))])

    def sparse_scores(self, function: RowFunction, phi: Floats) -> tuple[SplitMatrix, Floats]:
        gradients = self.row_gradients(function, phi).T
        matrix, order = side_by_side([each.X.scaled(own) for each, own in zip(self.arguments, gradients, strict=True)])
        to_phi = np.zeros((len(order), self.size))
        edges = np.cumsum([0, *(argument.X.shape[1] for argument in self.arguments)])
        for argument, (first, last) in zip(self.arguments, pairwise(edges), strict=True):
            to_phi[first:last, argument.positions] = argument.transform
        return matrix, to_phi[order]

    def scores(self, function: RowFunction, phi: Floats) -> Iterator[tuple[slice, Floats]]:
        matrix, to_phi = self.sparse_scores(function, phi)
        return ((rows, matrix[rows] @ to_phi) for rows in spans(0, len(matrix), _BLOCK_ENTRIES // self.size))
