"""Rearranging the units' scores or influence functions, which with many indicators are held in factors."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from ermcli.arrays import Floats, Ints
from ermcli.model.large_matrices import expanded, times
from ermcli.model.regressors import Basis
from ermcli.model.sparse import FactoredScores, SparseBasis, SplitMatrix, side_by_side

Influences: TypeAlias = Floats | FactoredScores  # (units, parameters)


def scaled_basis(basis: Basis, factors: Floats) -> Influences:
    """The scores of a linear index: each row of its orthonormal columns, times that row's factor."""
    return scaled(FactoredScores(basis.X, basis.transform) if isinstance(basis, SparseBasis) else basis, factors)


def scaled(influences: Influences, factors: Floats) -> Influences:
    """With each row multiplied by its factor."""
    if isinstance(influences, FactoredScores):
        return influences._replace(matrix=influences.matrix.scaled(factors))
    return influences * factors[:, None]


def mapped(influences: Influences, matrix: Floats) -> Influences:
    """influences·matrix."""
    if isinstance(influences, FactoredScores):
        return influences._replace(transform=times(expanded(influences.transform), matrix))
    return influences @ matrix


def taken(influences: Influences, rows: Ints) -> Influences:
    if isinstance(influences, FactoredScores):
        return influences._replace(matrix=influences.matrix[rows])
    return influences[rows]


def placed(influences: Influences, rows: Ints, n_rows: int) -> Influences:
    """As these rows of a longer matrix, whose others are 0."""
    if isinstance(influences, FactoredScores):
        return influences._replace(matrix=influences.matrix.summed(rows, n_rows))
    longer = np.zeros((n_rows, influences.shape[1]))
    longer[rows] = influences
    return longer


def total(influences: Influences) -> Floats:
    """Over the rows."""
    if isinstance(influences, FactoredScores):
        return np.asarray(influences.matrix.totals(np.ones(len(influences.matrix))) @ influences.transform)
    return np.asarray(influences.sum(axis=0))


def joined(parts: Sequence[Influences]) -> Influences:
    """Side by side."""
    arrays = [part for part in parts if not isinstance(part, FactoredScores)]
    if len(arrays) == len(parts):
        return np.hstack(arrays)
    from scipy.sparse import block_diag

    factored = [
        part if isinstance(part, FactoredScores) else FactoredScores(SplitMatrix.of(part.T), np.eye(part.shape[1]))
        for part in parts
    ]
    matrix, order = side_by_side([part.matrix for part in factored])
    return FactoredScores(matrix, expanded(block_diag([part.transform for part in factored], format="csr")[order]))
