"""Algebra on a small matrix for each panel. The panels are the last axis, along which NumPy's loops are quick."""

import numpy as np

from ermcli.arrays import Floats


def times(a: Floats, b: Floats) -> Floats:
    return np.einsum("ijp,jkp->ikp", a, b)


def transposed(a: Floats) -> Floats:
    return a.swapaxes(0, 1)


def identity(size: int, n_panels: int) -> Floats:
    return np.eye(size)[:, :, None].repeat(n_panels, axis=2)


def cholesky(a: Floats) -> Floats:
    """Lower triangular. A pivot lost to rounding is replaced by a small one."""
    factor = np.zeros(a.shape)
    for j in range(len(a)):
        column = a[j:, j] - (factor[j:, :j] * factor[j, :j]).sum(axis=1)
        factor[j, j] = np.sqrt(np.maximum(column[0], 1e-15 * np.abs(a[j, j]) + 1e-100))
        factor[j + 1 :, j] = column[1:] / factor[j, j]
    return factor


def whitening(a: Floats) -> Floats:
    """The inverse of the Cholesky factor."""
    factor, inverse = cholesky(a), identity(len(a), a.shape[2])
    for j in range(len(a)):
        inverse[j] -= (factor[j, :j, None] * inverse[:j]).sum(axis=0)
        inverse[j] /= factor[j, j]
    return inverse


def log_determinant(triangular: Floats) -> Floats:
    return np.log(triangular.diagonal()).sum(axis=1)
