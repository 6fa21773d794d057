"""The sums of a likelihood of linear indexes, such as logit's, where the indexes have many indicators.

Each argument of a row's log likelihood is X·T·phi, for a sparse X. The sums over the rows are taken in the columns of
X, and only then multiplied by T, which makes them orthonormal. See docs/methods/indicators.md.
"""

from collections.abc import Callable
from itertools import combinations, combinations_with_replacement, pairwise
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats, Ints
from ermcli.likelihood.entry_loops import add_entry_products
from ermcli.likelihood.scaling import Scaling
from ermcli.model.large_matrices import Compact, around, compact, expanded, set_submatrix
from ermcli.model.layout import OutcomeKind
from ermcli.model.model import Model
from ermcli.model.sparse import (
    FactoredScores,
    SparseColumns,
    SplitMatrix,
    csr_arrays,
    present,
    side_by_side,
    sparse_basis,
)
from ermcli.optimize.objective import ObjectiveValue
from ermcli.parallel import in_order, serial_blas, spans

_BLOCK_ROWS = 32768
_BLOCK_ENTRIES = 1 << 21  # of the rows' Hessians in their arguments

# From some rows and their m arguments to their log likelihoods, gradients (rows, m) and Hessians (rows, m, m).
RowFunction = Callable[[slice, Floats], tuple[Floats, Floats, Floats]]


class SparseArgument(NamedTuple):
    """X·transform·phi[positions] + offset, for every row."""

    X: SplitMatrix
    transform: Compact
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
        n_constants = int(layout.shapes[j].kind is OutcomeKind.ORDERED)  # it stands for the cutpoints
        with serial_blas():
            basis = sparse_basis(
                columns.after([np.ones(model.n_rows)] * n_constants), has_cuts=n_constants > 0, allows_spanned=True
            )
        if basis is None:
            return None
        size = np.sqrt(model.n_rows) * unit
        transform, coefficients = basis.transform[:, n_constants:] * size, basis.coefficients[:, n_constants:] * size
        set_submatrix(matrix, positions, coefficients[n_constants:])
        if n_constants:
            matrix[layout.cutpoints(j).reshape(-1, 1), positions] = -coefficients[0]
        indexes.append(SparseArgument(basis.X, compact(transform), positions, equation.offset))
    return indexes, Scaling(matrix, np.zeros(layout.size))


class SparseSums:
    """The chain rule from the rows' arguments to phi."""

    def __init__(self, arguments: list[SparseArgument], size: int, threads: int) -> None:
        from scipy.sparse import block_diag, eye_array

        self.arguments, self.threads = arguments, threads

        # Sums are taken in the columns of every X in turn, whose coefficients are to_columns·phi.
        ends = np.cumsum([0, *(argument.X.shape[1] for argument in arguments)]).tolist()
        self._places = [slice(*pair) for pair in pairwise(ends)]
        chosen = eye_array(size, format="csr")[np.concatenate([argument.positions for argument in arguments])]
        self._to_columns = compact(expanded(block_diag([each.transform for each in arguments], format="csr") @ chosen))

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

        def block_sums(block: int) -> tuple[float, Floats, list[tuple[Floats, Floats, Floats]]]:
            rows, X = self._blocks[block]
            logliks, first, second = derivatives(block)
            own = np.ones(len(logliks)) if weights is None else weights[rows]
            gradient = np.concatenate([matrix.totals(own * first[:, a]) for a, matrix in enumerate(X)])
            curvatures = [own * second[:, a, e] for a, e in pairs]
            parts = [(h, *X[a].dense_products(h, X[e])) for (a, e), h in zip(pairs, curvatures, strict=True)]
            return float(np.dot(own, logliks)), gradient, parts

        places, size = self._places, self._places[-1].stop
        loglik, gradient, hessian = 0.0, np.zeros(size), np.zeros((size, size))
        with serial_blas(), np.errstate(all="ignore"):  # a wild trial step may overflow; it is then refused
            derivatives = self._derivatives(function, phi)
            sums = in_order(block_sums, range(len(self._blocks)), self.threads)
            for (_, X), (own_loglik, own_gradient, parts) in zip(self._blocks, sums, strict=True):
                loglik += own_loglik
                gradient += own_gradient
                for (a, e), (curvatures, top, side) in zip(pairs, parts, strict=True):
                    block = hessian[places[a], places[e]]
                    block[: len(top)] += top
                    block[len(top) :, : side.shape[1]] += side
                    corner = places[a].start + len(top), places[e].start + side.shape[1]
                    add_entry_products(csr_arrays(X[a].sparse), csr_arrays(X[e].sparse), curvatures, *corner, hessian)
            for earlier, later in combinations(places, 2):
                hessian[later, earlier] = hessian[earlier, later].T
            return _in_phi(self._to_columns, ObjectiveValue(loglik, gradient, hessian), order)

    def row_gradients(self, function: RowFunction, phi: Floats) -> Floats:
        """In the arguments; shape (rows, m)."""
        derivatives = self._derivatives(function, phi)
        return np.vstack([derivatives(block)[1] for block in range(len(self._blocks))])

    def sparse_scores(self, function: RowFunction, phi: Floats) -> FactoredScores:
        gradients = self.row_gradients(function, phi).T
        matrix, order = side_by_side([each.X.scaled(own) for each, own in zip(self.arguments, gradients, strict=True)])
        return FactoredScores(matrix, self._to_columns[order])


class SparseOffset:
    """One index, as a few dense columns beside the offset η = Sγ. Sums are taken in the parameters `psi`.

    Those are the coefficients of the dense columns, the objective's other parameters, and last γ.
    """

    def __init__(self, index: SparseArgument, size: int) -> None:
        others = np.delete(np.arange(size), index.positions)
        self.dense, self.matrix, n_dense = index.X.dense, index.X.sparse, len(index.X.dense)
        self.n_narrow = n_dense + len(others)
        self.size = self.n_narrow + self.matrix.shape[1]
        to_psi = np.zeros((self.size, size))
        to_psi[np.r_[:n_dense, self.n_narrow : self.size][:, None], index.positions] = expanded(index.transform)
        to_psi[np.arange(n_dense, self.n_narrow), others] = 1.0
        self.to_psi = compact(to_psi)

    def at(self, phi: Floats) -> tuple[Floats, Floats]:
        """The parameters before γ, and η."""
        psi = self.to_psi @ phi
        return psi[: self.n_narrow], self.matrix @ psi[self.n_narrow :]

    def in_phi(self, value: ObjectiveValue, order: int) -> ObjectiveValue:
        return _in_phi(self.to_psi, value, order)


def _in_phi(jacobian: Compact, value: ObjectiveValue, order: int) -> ObjectiveValue:
    """From parameters that are jacobian·phi."""
    hessian = around(jacobian, value.hessian) if order == 2 else np.zeros((jacobian.shape[1],) * 2)
    return ObjectiveValue(value.loglik, value.gradient @ jacobian, hessian)
