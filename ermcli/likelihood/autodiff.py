"""Forward-mode automatic differentiation, to second order, of the algebra on covariance matrices.

A *dual number* in S parameters is a flat array of length 1 + S + S²: a value, its gradient, and its Hessian by rows.
With S = 0 it is the value alone. A matrix of them has them along its last axis, which shapes call `dual`.
"""

import math

import numpy as np

from ermcli.arrays import Floats, Ints
from ermcli.normal.compiling import inlined, kernel


def covariance(phi: Floats, positions: Ints, first: int, n_varied: int, fixed: float) -> Floats:
    """The covariance matrix σ_i σ_j ρ_ij, of shape (n, n, dual), differentiated in phi[first : first + n_varied].

    `positions` is from `ParameterLayout.error_positions` or `effect_positions`. A variance that is not a parameter
    has the value `fixed`, and such a correlation is 0.
    """
    out = np.zeros((*positions.shape, 1 + n_varied + n_varied**2))
    _covariance(phi, positions, first, fixed, out, np.zeros((len(positions) + 2, out.shape[-1])))
    return out


def product(a: Floats, b: Floats) -> Floats:
    """The matrix product of `a`, (i, k, dual), and `b`, (k, j, dual)."""
    out = np.zeros((a.shape[0], b.shape[1], a.shape[2]))
    _product(np.ascontiguousarray(a), np.ascontiguousarray(b), out)
    return out


def reciprocal_and_its_log(a: Floats) -> tuple[Floats, Floats]:
    """1/a and ln(1/a), for one positive dual number."""
    a, out = np.array(a), np.zeros((2, len(a)))
    inverse = 1 / a[0]
    _apply(out[0], 0.0, a, inverse, -(inverse**2), 2 * inverse**3)
    _apply(out[1], 0.0, a, np.log(inverse), -inverse, inverse**2)
    return out[0], out[1]


def sweep(matrix: Floats, n_pivots: int) -> tuple[Floats, Floats]:
    """Factor a covariance matrix Σ, of shape (n, n, dual), whose first `n_pivots` variables E are given.

    Returns the matrix that standardizes the variables, and −½ ln det Σ_EE. Its first rows hold the inverse Cholesky
    factor of Σ_EE. The row of each later variable j gives (e_j − Σ_jE Σ_EE⁻¹ e_E) / s_j, where s_j is its conditional
    deviation. `matrix` is overwritten, and the later variables' conditional correlations are left above its diagonal.
    """
    weights, scratch = np.zeros(matrix.shape), np.zeros((4, matrix.shape[-1]))
    _sweep(matrix, n_pivots, weights, scratch)
    return weights, scratch[0]


@inlined
def _varied(dual: Floats) -> int:
    """S, from the length of a dual number."""
    return int(math.sqrt(len(dual) - 0.5))


@kernel
def _multiply(out: Floats, kept: float, scale: float, a: Floats, b: Floats) -> None:
    """out = kept·out + scale·a·b, where `out` may be `a`."""
    size = _varied(out)
    for s in range(1, size + 1):
        for t in range(1, size + 1):
            st = s * size + t
            out[st] = kept * out[st] + scale * (a[0] * b[st] + a[st] * b[0] + a[s] * b[t] + a[t] * b[s])
    for s in range(1, size + 1):
        out[s] = kept * out[s] + scale * (a[0] * b[s] + a[s] * b[0])
    out[0] = kept * out[0] + scale * a[0] * b[0]


@kernel
def _apply(out: Floats, kept: float, a: Floats, value: float, slope: float, curvature: float) -> None:
    """out = kept·out + f(a), given f and its derivatives there."""
    size = _varied(out)
    out[0] = kept * out[0] + value
    for s in range(1, size + 1):
        out[s] = kept * out[s] + slope * a[s]
        for t in range(1, size + 1):
            out[s * size + t] = kept * out[s * size + t] + slope * a[s * size + t] + curvature * a[s] * a[t]


@kernel
def _covariance(phi: Floats, positions: Ints, first: int, fixed: float, out: Floats, deviations: Floats) -> None:
    for j in range(len(positions)):
        for i in range(j, -1, -1):
            entry, position = out[i, j], positions[i, j]
            entry[0] = phi[position] if position >= 0 else fixed if i == j else 0.0
            if position >= 0 and len(entry) > 1:
                entry[1 + position - first] = 1.0
            if i == j:
                root = math.sqrt(max(entry[0], 1e-60))
                _apply(deviations[j], 0.0, entry, root, 0.5 / root, -0.25 / (root * root * root))
            else:
                _multiply(entry, 0.0, 1.0, entry, deviations[i])
                _multiply(entry, 0.0, 1.0, entry, deviations[j])
                _apply(out[j, i], 0.0, entry, entry[0], 1.0, 0.0)


@kernel
def _product(a: Floats, b: Floats, out: Floats) -> None:
    for i in range(a.shape[0]):
        for j in range(b.shape[1]):
            for k in range(a.shape[1]):
                _multiply(out[i, j], 1.0, 1.0, a[i, k], b[k, j])


@kernel
def _sweep(matrix: Floats, n_pivots: int, weights: Floats, scratch: Floats) -> None:
    size, log_determinant, scale = len(matrix), scratch[0], scratch[1]
    for c in range(size):
        weights[c, c, 0] = 1.0
    for c in range(size):
        # Divide variable c by its deviation, given the pivots before it.
        variance = max(matrix[c, c, 0], 1e-30)
        root = 1 / math.sqrt(variance)
        _apply(scale, 0.0, matrix[c, c], root, -0.5 * root / variance, 0.75 * root / (variance * variance))
        for j in range(size):
            _multiply(weights[c, j], 0.0, 1.0, weights[c, j], scale)
            if j > c or n_pivots <= j < c:
                entry = matrix[min(c, j), max(c, j)]
                _multiply(entry, 0.0, 1.0, entry, scale)
        # Regress the later variables on it, and keep their residuals.
        if c < n_pivots:
            _apply(log_determinant, 1.0, scale, math.log(root), 1 / root, -variance)
            for j in range(c + 1, size):
                for i in range(c + 1):
                    _multiply(weights[j, i], 1.0, -1.0, matrix[c, j], weights[c, i])
                for i in range(j, size):
                    _multiply(matrix[j, i], 1.0, -1.0, matrix[c, j], matrix[c, i])
