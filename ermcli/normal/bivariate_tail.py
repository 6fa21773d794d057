"""Two-dimensional rectangles of any small probability, in logs and with relative accuracy.

Plackett's identity, taken from a correlation of −1, gives an orthant as a sum of positive terms:
Φ₂(x, y; ρ) = Pr(−y < Z <= x) + ∫ exp(−A(1 + e^−2u) − B(1 + e^2u)) / (2π cosh u) du, over u < atanh ρ,
with A = (x + y)²/8 and B = (x − y)²/8.
"""

import math

import numpy as np

from ermcli.arrays import Floats
from ermcli.normal.compiling import inlined, kernel, summing
from ermcli.normal.conditioning import STRONGEST
from ermcli.normal.elementary import exp
from ermcli.normal.plackett import legendre
from ermcli.normal.univariate import FAR, log_interval

_DROP = 30.0  # the integrand is followed until its log has fallen by this much
_NODES = 96


def log_bivariate_tail(lower: Floats, upper: Floats, rho: float) -> Floats:
    rho = min(max(rho, -STRONGEST), STRONGEST)
    signs = _mirrors(lower, upper, rho)
    ends = np.stack([np.where(signs > 0, upper, -lower), np.where(signs > 0, lower, -upper)])  # near, far
    x, y = np.broadcast_arrays(ends[:, None, 0], ends[None, :, 1])
    stops = np.broadcast_to(math.atanh(rho) * signs[0] * signs[1], x.shape)
    finite = (x > -FAR) & (y > -FAR)
    orthants = np.full(x.shape, -np.inf)
    orthants[finite] = _log_orthants(x[finite], y[finite], stops[finite])
    shares = np.exp(np.minimum(orthants - orthants[0, 0], 0.0))
    return orthants[0, 0] + np.log(np.maximum(1 - shares[0, 1] - shares[1, 0] + shares[1, 1], 1e-16))


def _mirrors(lower: Floats, upper: Floats, rho: float) -> Floats:
    """Signs that put each rectangle's likeliest point nearest its upper corner, whose orthant then has little else."""
    nearest = np.minimum(np.maximum(lower, 0.0), upper)
    binding = np.abs(nearest) >= np.abs(nearest[::-1])
    pull = np.where(binding, 0.0, rho * nearest[::-1])
    return np.where(lower - pull > pull - upper, -1.0, 1.0)


def _log_orthants(x: Floats, y: Floats, stops: Floats) -> Floats:
    x, y = np.minimum(x, FAR), np.minimum(y, FAR)
    logs = np.empty(len(x))
    log_path_integrals(x, y, stops, *legendre(_NODES), logs)
    overlap = np.flatnonzero(x > -y)
    logs[overlap] = np.logaddexp(logs[overlap], log_interval(-y[overlap], x[overlap]))
    return logs


@inlined
def _exponent(u: float, a: float, b: float) -> float:
    square = exp(2.0 * u)
    return a / square + b * square


@summing
def _path_sum(a: float, b: float, least: float, start: float, length: float, nodes: Floats, weights: Floats) -> float:
    total = 0.0
    for i in range(len(nodes)):
        total += weights[i] * _integrand(start + length * nodes[i], a, b, least)
    return total


@inlined
def _integrand(u: float, a: float, b: float, least: float) -> float:
    v = exp(u)
    excess = least - a / (v * v) - b * v * v
    return exp(excess if excess < 0.0 else 0.0) * v / (1.0 + v * v)


@kernel
def log_path_integrals(x: Floats, y: Floats, stops: Floats, nodes: Floats, weights: Floats, out: Floats) -> None:
    for i in range(len(out)):
        a, b = (x[i] + y[i]) ** 2 / 8 + 1e-100, (x[i] - y[i]) ** 2 / 8 + 1e-100
        peak = min(0.25 * math.log(a / b), stops[i])
        least = _exponent(peak, a, b)
        level = least + _DROP
        root = level * (1.0 + math.sqrt(max(1.0 - 4.0 * (a / level) * (b / level), 0.0)))
        stop = min(0.5 * math.log(root / (2.0 * b)), stops[i])
        start = max(0.5 * math.log(2.0 * a / root), min(stop, -0.5 * math.log(b), 0.0) - _DROP)
        area = (stop - start) * _path_sum(a, b, least, start, stop - start, nodes, weights)
        out[i] = math.log(max(area, 1e-100) / math.pi) - least - a - b
