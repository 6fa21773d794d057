"""The integral over a count's error, for each row, with its derivatives.

With z standard normal, δ = a + b·z the log of the count's mean over y + ½, and the rectangle's limits moving with z,

    I = ∫ φ(z) · Poisson(y | (y + ½) exp δ) · P(lower + r·z, upper + r·z) dz.

The integrand is log-concave, but it may be a narrow peak (a large count) or have a cliff (a strong correlation). So
each row's range is cut into *pieces*, at the peak and around each cliff, and each piece gets a Gauss-Legendre rule.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats, Ints
from ermcli.normal.compiling import inlined, kernel, summing
from ermcli.normal.elementary import LOG_ROOT_2PI, exp, log
from ermcli.normal.faces import RectangleDerivatives

PIECE_POINTS = 16  # the fewest nodes in a piece
_DROP = 30.0  # of the log integrand, from its peak to the ends of the range
_REACH = math.sqrt(2 * _DROP)  # the farthest that an end can be from the peak, since φ alone falls so fast
_CLIFF = 7.0  # half the width of a cliff, in units of the limit that makes it
_STEEP = 15.0  # a limit that moves by more over the range has a cliff
_LARGEST_DELTA = 300.0  # keeps a wild trial step from overflowing


class CountRows(NamedTuple):
    """The integrand's constants in a block of rows."""

    counts: Floats  # y: (rows,)
    deltas: Floats  # a: (rows,)
    lower: Floats  # (bounded, rows), at z = 0
    upper: Floats
    slopes: Floats  # r and then b: (bounded + 1,)


class CountNodes(NamedTuple):
    """The nodes of all the rows, one row after another."""

    starts: Ints  # (rows + 1,): where each row's nodes begin
    z: Floats
    log_terms: Floats  # ln(weight · φ · Poisson), less the row's `log_poisson_constant`
    means: Floats  # of the count
    lower: Floats  # (bounded, nodes)
    upper: Floats


def log_poisson_constant(counts: Floats) -> Floats:
    """ln Poisson(y | y + ½). Taking it out leaves terms that are small however large the count."""
    constants = np.empty(len(counts))
    _fill_constants(counts, constants)
    return constants


def count_nodes(rows: CountRows, points: int) -> CountNodes:
    """Each row's rule, with so many `points` in each piece."""
    n_bounded, n_rows = rows.lower.shape
    edges, starts = np.empty((n_rows, 3 + 6 * n_bounded)), np.zeros(n_rows + 1, dtype=np.intp)
    _cut_ranges(rows.counts, rows.deltas, rows.lower, rows.upper, rows.slopes, points, edges, starts)
    z, log_terms, means = np.empty((3, starts[-1]))
    lower, upper = np.empty((2, n_bounded, starts[-1]))
    _fill_nodes(*rows, edges, starts, *_legendre(points), z, log_terms, means, lower, upper)
    return CountNodes(starts, z, log_terms, means, lower, upper)


def integrated(rows: CountRows, nodes: CountNodes, at_nodes: RectangleDerivatives, order: int) -> RectangleDerivatives:
    """ln I less the constant, from ln P at the nodes. Its coordinates are those of P, then a, then the slopes r and b.

    By Louis's identity, with s and H the log integrand's derivatives and moments taken over the posterior of z, the
    gradient is E s and the Hessian E H + Var s.
    """
    n_rows, n_nodes = len(rows.counts), len(nodes.z)
    log_integrals, posterior = np.empty(n_rows), nodes.log_terms + at_nodes.log_p
    _normalize(nodes.starts, posterior, log_integrals)

    # The coordinates that move with z are the limits and δ; `moving` is the place of each one's slope.
    m, n_bounded = len(at_nodes.gradient), len(rows.lower)
    size = m + n_bounded + 2
    gradient, hessian = np.empty((size, n_rows)), np.empty((size, size, n_rows))
    if order:
        moving = np.full(m + 1, -1, dtype=np.intp)
        moving[[*range(n_bounded), m]] = np.arange(m + 1, size)
        scores = np.empty((m + 1, n_nodes))
        scores[:m] = at_nodes.gradient
        np.subtract(np.repeat(rows.counts, np.diff(nodes.starts)), nodes.means, out=scores[m])
        _mean_scores(nodes.starts, nodes.z, posterior, scores, moving, gradient)
    if order == 2:
        for k in range(m + 1):
            for j in range(k, m + 1):
                curvatures = at_nodes.hessian[k, j] if j < m else nodes.means
                sign = 1.0 if j < m else -1.0 if k == m else 0.0  # the count and the rectangle share no coordinate
                places = np.array([k, j, moving[k], moving[j]], dtype=np.intp)
                _curvature(
                    nodes.starts, nodes.z, posterior, scores[k], scores[j], sign, curvatures, places, gradient, hessian
                )
    return RectangleDerivatives(log_integrals, gradient, hessian)


@cache
def _legendre(points: int) -> tuple[Floats, Floats]:
    """The abscissas on (0, 1), and the logs of their weights over √(2π)."""
    abscissas, weights = np.polynomial.legendre.leggauss(points)
    return (abscissas + 1) / 2, np.log(weights / 2) - LOG_ROOT_2PI


@kernel
def _fill_constants(counts: Floats, constants: Floats) -> None:
    for i in range(len(counts)):
        y = counts[i]
        if y < 1e4:
            constants[i] = y * math.log(y + 0.5) - (y + 0.5) - math.lgamma(y + 1.0)
        else:  # Stirling's series, in which the large terms have cancelled
            constants[i] = y * math.log1p(0.5 / y) - 0.5 - 0.5 * math.log(y) - LOG_ROOT_2PI - 1 / (12 * y)


# Placing the nodes


@inlined
def _outline(
    z: float, y: float, a: float, lower: Floats, upper: Floats, slopes: Floats, i: int
) -> tuple[float, float, float]:
    """The log integrand, its slope and minus its curvature, with −½ (distance from 0)² for each range's ln P."""
    b = slopes[-1]
    delta = min(a + b * z, _LARGEST_DELTA)
    mean = (y + 0.5) * exp(delta)
    value, slope, bend = y * delta - mean - 0.5 * z * z, b * (y - mean) - z, 1.0 + b * b * mean
    for j in range(len(lower)):
        r = slopes[j]
        outside = max(lower[j, i] + r * z, 0.0) + min(upper[j, i] + r * z, 0.0)
        value -= 0.5 * outside * outside
        slope -= r * outside
        bend += r * r if outside != 0.0 else 0.0
    return value, slope, bend


@inlined
def _peak(y: float, a: float, lower: Floats, upper: Floats, slopes: Floats, i: int) -> tuple[float, float, float]:
    """The mode, the log integrand there and minus its curvature: by Newton's steps, kept within a bracket."""
    b = slopes[-1]
    z = -b * ((y + 0.5) * a + 0.5) / (1.0 + b * b * (y + 0.5))  # the mode if the Poisson term were normal in δ
    left, right, last_step = -np.inf, np.inf, np.inf
    value, slope, bend = _outline(z, y, a, lower, upper, slopes, i)
    for _ in range(200):
        if not slope * slope > 1e-3 * bend:
            break
        # The curvature is at least 1, so the mode is no further away than the slope is steep.
        left, right = (z, min(right, z + slope)) if slope > 0 else (max(left, z + slope), z)
        step = slope / bend
        if not (left <= z + step <= right and abs(step) < 0.9 * last_step):
            step = 0.5 * (left + right) - z
        z, last_step = z + step, abs(step)
        value, slope, bend = _outline(z, y, a, lower, upper, slopes, i)
    return z, value, bend


@inlined
def _end(
    mode: float, top: float, guess: float, y: float, a: float, lower: Floats, upper: Floats, slopes: Floats, i: int
) -> float:
    """Where the log integrand has fallen by about _DROP, on the side of the mode that `guess` points to."""
    side, distance = math.copysign(1.0, guess), abs(guess)
    near, far = 0.0, 1.1 * _REACH
    for _ in range(60):
        value, slope, _bend = _outline(mode + side * distance, y, a, lower, upper, slopes, i)
        fall = top - value
        if 0.95 * _DROP < fall < 1.15 * _DROP:
            break
        near, far = (distance, far) if fall < _DROP else (near, distance)
        distance += log(_DROP / max(fall, 1e-9)) * fall / (-side * slope)  # Newton's step for the log of the fall
        if not near < distance < far:
            distance = 0.5 * (near + far)
    return mode + side * distance


@kernel
def _cut_ranges(
    counts: Floats,
    deltas: Floats,
    lower: Floats,
    upper: Floats,
    slopes: Floats,
    points: int,
    edges: Floats,
    starts: Ints,
) -> None:
    """Write the edges of each row's pieces, in increasing order, and count its nodes."""
    for i in range(len(counts)):
        y, a = counts[i], deltas[i]
        mode, top, bend = _peak(y, a, lower, upper, slopes, i)
        guess = _REACH / math.sqrt(bend)
        first = _end(mode, top, -guess, y, a, lower, upper, slopes, i)
        last = _end(mode, top, guess, y, a, lower, upper, slopes, i)
        edges[i, 0], edges[i, 1], edges[i, 2] = first, mode, last
        n_edges = 3
        for j in range(len(lower)):
            if abs(slopes[j]) * (last - first) > _STEEP:
                for limit in (lower[j, i], upper[j, i]):
                    for level in (-_CLIFF, 0.0, _CLIFF):
                        edge = (level - limit) / slopes[j]
                        if first < edge < last:
                            place = n_edges
                            while edges[i, place - 1] > edge:
                                edges[i, place] = edges[i, place - 1]
                                place -= 1
                            edges[i, place] = edge
                            n_edges += 1
        starts[i + 1] = starts[i] + (n_edges - 1) * points


@kernel
def _fill_nodes(
    counts: Floats,
    deltas: Floats,
    row_lower: Floats,
    row_upper: Floats,
    slopes: Floats,
    edges: Floats,
    starts: Ints,
    abscissas: Floats,
    log_weights: Floats,
    z: Floats,
    log_terms: Floats,
    means: Floats,
    lower: Floats,
    upper: Floats,
) -> None:
    points, b = len(abscissas), slopes[-1]
    for i in range(len(counts)):
        own = slice(starts[i], starts[i + 1])
        nodes, terms, mean = z[own], log_terms[own], means[own]
        for piece in range(len(nodes) // points):
            first, length = edges[i, piece], edges[i, piece + 1] - edges[i, piece]
            log_length = log(max(length, 1e-300))
            for q in range(points):
                nodes[piece * points + q] = first + length * abscissas[q]
                terms[piece * points + q] = log_length + log_weights[q]
        y, a = counts[i], deltas[i]
        for q in range(len(nodes)):
            delta = a + b * nodes[q]
            ratio = exp(delta if delta < _LARGEST_DELTA else _LARGEST_DELTA)
            mean[q] = (y + 0.5) * ratio
            terms[q] += y * delta - (y + 0.5) * (ratio - 1.0) - 0.5 * nodes[q] * nodes[q]
        for j in range(len(lower)):
            below, above, r, low, high = lower[j, own], upper[j, own], slopes[j], row_lower[j, i], row_upper[j, i]
            for q in range(len(nodes)):
                below[q], above[q] = low + r * nodes[q], high + r * nodes[q]


# Summing over them


@summing
def _moments(weights: Floats, values: Floats, z: Floats) -> tuple[float, float]:
    """Σ weight · value · (1, z)."""
    zeroth = first = 0.0
    for q in range(len(z)):
        term = weights[q] * values[q]
        zeroth, first = zeroth + term, first + term * z[q]
    return zeroth, first


@summing
def _product_moments(
    weights: Floats, left: Floats, right: Floats, sign: float, curvatures: Floats, z: Floats
) -> tuple[float, float, float]:
    """Σ weight · (left · right + sign · curvature) · (1, z, z²)."""
    zeroth = first = second = 0.0
    for q in range(len(z)):
        term = weights[q] * (left[q] * right[q] + sign * curvatures[q])
        zeroth, first, second = zeroth + term, first + term * z[q], second + term * z[q] * z[q]
    return zeroth, first, second


@kernel
def _normalize(starts: Ints, terms: Floats, log_integrals: Floats) -> None:
    """Sum each row's terms, given in logs, and overwrite them with their shares."""
    for i in range(len(log_integrals)):
        own = terms[starts[i] : starts[i + 1]]
        top, total = own[0], 0.0
        for q in range(len(own)):
            top = own[q] if own[q] > top else top
        for q in range(len(own)):
            own[q] = exp(own[q] - top)
        for q in range(len(own)):
            total += own[q]
        share = 1.0 / total
        for q in range(len(own)):
            own[q] *= share
        log_integrals[i] = top + math.log(total)


@kernel
def _mean_scores(starts: Ints, z: Floats, posterior: Floats, scores: Floats, moving: Ints, gradient: Floats) -> None:
    for k in range(len(scores)):
        for i in range(len(starts) - 1):
            own = slice(starts[i], starts[i + 1])
            gradient[k, i], by_slope = _moments(posterior[own], scores[k, own], z[own])
            if moving[k] >= 0:
                gradient[moving[k], i] = by_slope


@kernel
def _curvature(
    starts: Ints,
    z: Floats,
    posterior: Floats,
    left: Floats,
    right: Floats,
    sign: float,
    curvatures: Floats,
    places: Ints,
    gradient: Floats,
    hessian: Floats,
) -> None:
    """The Hessian's entries for two coordinates and their slopes, which are at `places`; −1 where there is no slope."""
    for i in range(len(starts) - 1):
        own = slice(starts[i], starts[i + 1])
        moments = _product_moments(posterior[own], left[own], right[own], sign, curvatures[own], z[own])
        for left_power in range(2):
            for right_power in range(2):
                k, j = places[2 * left_power], places[1 + 2 * right_power]
                if k >= 0 and j >= 0:
                    entry = moments[left_power + right_power] - gradient[k, i] * gradient[j, i]
                    hessian[k, j, i] = hessian[j, k, i] = entry
