"""Algebra on covariance matrices that carries two derivatives along.

A jet in S parameters is a flat array: the value, S first derivatives, and S × S second ones. With S = 0 it is the
value alone.
"""

import math

import numpy as np

from ermcli.arrays import Floats, Ints
from ermcli.normal.compiling import inlined, kernel


def covariance(phi: Floats, positions: Ints, first: int, n_varied: int, fixed: float) -> Floats:
    """Jets of `Layout.error_covariance` or `effect_covariance`, in the parameters from `first` on."""
    out = np.zeros((*positions.shape, 1 + n_varied + n_varied**2))
    _covariance(phi, positions, first, fixed, out, np.zeros((len(positions) + 2, out.shape[-1])))
    return out


def product(a: Floats, b: Floats) -> Floats:
    out = np.zeros((a.shape[0], b.shape[1], a.shape[2]))
    _product(np.ascontiguousarray(a), np.ascontiguousarray(b), out)
    return out


def sweep(matrix: Floats, n_pivots: int) -> tuple[Floats, Floats]:
    """Whiten the first variables in turn, and standardize the others given those.

    Returns the linear map that does so, and the log determinant of its whitening part. The others' correlations are
    left above the diagonal of `matrix`.
    """
    weights, scratch = np.zeros(matrix.shape), np.zeros((4, matrix.shape[-1]))
    _sweep(matrix, n_pivots, weights, scratch)
    return weights, scratch[0]


@inlined
def _varied(jet: Floats) -> int:
    return int(math.sqrt(len(jet) - 0.5))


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
        variance = max(matrix[c, c, 0], 1e-30)
        root = 1 / math.sqrt(variance)
        _apply(scale, 0.0, matrix[c, c], root, -0.5 * root / variance, 0.75 * root / (variance * variance))
        for j in range(size):
            _multiply(weights[c, j], 0.0, 1.0, weights[c, j], scale)
            if j > c or n_pivots <= j < c:
                entry = matrix[min(c, j), max(c, j)]
                _multiply(entry, 0.0, 1.0, entry, scale)
        if c < n_pivots:
            _apply(log_determinant, 1.0, scale, math.log(root), 1 / root, -variance)
            for j in range(c + 1, size):
                for i in range(c + 1):
                    _multiply(weights[j, i], 1.0, -1.0, matrix[c, j], weights[c, i])
                for i in range(j, size):
                    _multiply(matrix[j, i], 1.0, -1.0, matrix[c, j], matrix[c, i])
