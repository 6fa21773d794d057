"""Probabilities of rectangles by Plackett's identity (1954, Biometrika 41, 351-360), accurate in absolute terms.

Choose a pivot variable j, and multiply its correlations by t. At t = 0 it is independent of the others, so

    P = Pr(j's interval) · Pr(the others' rectangle)
        + Σ_k ρ_jk ∫₀¹ Σ_corners ± φ₂(x, y; t ρ_jk) · Pr(the rest's rectangle | Z_j = x, Z_k = y; t) dt,

where (x, y) runs over the finite corners of the limits of j and k, with a minus sign for each lower limit. The
probabilities on the right have fewer dimensions, so the formula is recursive.

With R the pivot's multiple correlation, the integrand is analytic in a strip about u = atanh(tR), however near R is
to 1. So the length of the path in u alone says how many Gauss-Legendre nodes reach a given accuracy.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats, Ints
from ermcli.caching import within_fit
from ermcli.normal.compiling import inlined, kernel
from ermcli.normal.conditioning import STRONGEST, ConditionalNormal, condition
from ermcli.normal.elementary import exp
from ermcli.normal.lanes import WIDTH, Lanes, add, filled, load, store
from ermcli.normal.univariate import FAR, between, interval

_STRIP = 0.7  # its half-width, a little under π/4
_NEGLIGIBLE = 1e-100  # as a correlation
_CHUNK = 128  # rows whose corners stay in the first-level cache
_X, _Y, _SIGN, _TERMS, _LOW, _HIGH = range(6)  # the rows of their scratch space


class IntegrationPoints(NamedTuple):
    """Stata's triintpoints() and intpoints(). They set the digits of accuracy that the rule aims at."""

    trivariate: int = 10
    higher: int = 128
    share: float = 1.0  # of those digits, for probabilities that enter a coarser approximation

    def digits(self, dimensions: int) -> float:
        if dimensions == 2:  # these are the innermost terms of the others, and keep three digits more
            return min(14.0 * self.share, max(self.digits(3), self.digits(4)) + 3.0)
        over_default = self.trivariate / 10 if dimensions == 3 else self.higher / 128
        return 11.0 * over_default ** (1 / 3) * self.share


def probability(lower: Floats, upper: Floats, correlation: Floats, points: IntegrationPoints) -> tuple[Floats, Floats]:
    """Return P and the summed sizes of its terms, to which its error is proportional; both have shape (rows,).

    The limits have shape (D, rows), with D at least 2.
    """
    size = len(lower)
    if size == 2:
        rho = min(max(float(correlation[0, 1]), -STRONGEST), STRONGEST)
        return _bivariate(lower, upper, rho, points)

    # The probability at t = 0.
    pivot, strength = _least_dependent(correlation)
    others = [j for j in range(size) if j != pivot]
    alone = interval(lower[pivot], upper[pivot])
    rest = slice(1, None) if pivot == 0 else others
    total, magnitude = probability(lower[rest], upper[rest], correlation[rest][:, rest], points)
    total *= alone
    magnitude *= alone

    # One integral for each of the pivot's correlations.
    path, weights = _path(strength, points.digits(size))
    for other in others:
        rule = _pair_rule(correlation, pivot, other, path, weights)
        _add_pair(lower, upper, pivot, other, rule, points, total, magnitude)
    return total, magnitude


@cache
def legendre(count: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes and weights on (0, 1)."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def _least_dependent(correlation: Floats) -> tuple[int, float]:
    """The variable whose multiple correlation with the others is least, and that correlation."""
    whitening = condition(correlation, range(len(correlation))).whitening
    inflation = (whitening * whitening).sum(axis=0)
    pivot = int(inflation.argmin())
    return pivot, min(math.sqrt(max(1 - 1 / inflation[pivot], 1e-4)), STRONGEST)


def _nodes(strength: float, digits: float) -> tuple[Floats, Floats]:
    """The Gauss-Legendre rule on (0, 1) that gives these digits on a path from 0 to atanh(strength)."""
    length = max(math.atanh(strength), _NEGLIGIBLE)
    return legendre(1 + math.ceil(digits * math.log(10) / (2 * math.asinh(2 * _STRIP / length))))


def _path(strength: float, digits: float) -> tuple[Floats, Floats]:
    """Nodes in t, and their weights."""
    length, (nodes, weights) = math.atanh(strength), _nodes(strength, digits)
    u = length * nodes
    return np.tanh(u) / strength, weights * (length / strength) / np.cosh(u) ** 2


class _PairRule(NamedTuple):
    """At each node, a corner (x, y) adds weight·exp(−a(x + y)² − b(x − y)²) times the rest's rectangle."""

    table: Floats  # rows: weight, a, b and, in three dimensions, the third variable's two slopes and its precision
    rest: ConditionalNormal


def _pair_rule(correlation: Floats, pivot: int, other: int, path: Floats, weights: Floats) -> _PairRule:
    """What the integral for k = `other` needs at each node t of the path, none of which depends on the row."""
    rho = correlation[pivot, other]
    along = rho * path
    table = np.empty((6 if len(correlation) == 3 else 3, len(path)))
    table[1], table[2] = 0.25 / (1 + along), 0.25 / (1 - along)
    table[0] = weights * (2 * rho / math.pi) * np.sqrt(table[1] * table[2])

    # The other variables given the pair, under the correlation matrix at each node.
    scaled = np.repeat(correlation[None], len(path), axis=0)
    scaled[:, pivot] *= path[:, None]
    scaled[:, :, pivot] *= path[:, None]
    scaled[:, pivot, pivot] = 1.0
    rest = condition(scaled, (pivot, other))
    if len(correlation) == 3:
        table[3:5], table[5] = rest.slopes[:, 0].T, rest.precisions[:, 0]
    return _PairRule(table, rest)


def _add_pair(
    lower: Floats,
    upper: Floats,
    pivot: int,
    other: int,
    rule: _PairRule,
    points: IntegrationPoints,
    total: Floats,
    size: Floats,
) -> None:
    """Add the integral for k = `other` to `total`, and the sizes of its terms to `size`."""
    if len(lower) == 3:
        _add_corners(lower, upper, pivot, other, rule.table, total, size)
        return
    corners, rows = np.empty((3, 4 * len(total))), np.empty(4 * len(total), dtype=np.intp)
    count = list_corners(lower, upper, pivot, other, 0, len(total), corners, rows)
    if not count:
        return
    values, signs, rows = corners[:2, :count].copy(), corners[2, :count], rows[:count]
    lower, upper = lower.take(rows, axis=1), upper.take(rows, axis=1)
    terms = np.zeros(count)
    for (weight, a, b), *arrays in zip(rule.table.T.tolist(), *rule.rest[1:], strict=True):
        rest = ConditionalNormal(rule.rest.rest, *arrays)
        inner = probability(*rest.limits(lower, upper, values), rest.correlation, points)[0]
        _add_node(values, weight, a, b, inner, terms)
    total += np.bincount(rows, signs * terms, len(total))
    size += np.bincount(rows, np.abs(terms), len(total))


@kernel
def list_corners(
    lower: Floats, upper: Floats, first: int, second: int, start: int, stop: int, corners: Floats, rows: Ints
) -> int:
    """Fill `corners` with (x, y, sign) of each finite corner in two of the dimensions, and count them."""
    count = np.uintp(0)
    for corner in range(4):
        xs = (upper if corner & 1 else lower)[first, start:stop]
        ys = (upper if corner & 2 else lower)[second, start:stop]
        sign = 1.0 if corner == 0 or corner == 3 else -1.0
        for i in range(stop - start):
            corners[0, count], corners[1, count], corners[2, count], rows[count] = xs[i], ys[i], sign, start + i
            count += np.uintp((abs(xs[i]) < FAR) & (abs(ys[i]) < FAR))
    return int(np.intp(count))


@inlined
def _pair_density(x: Lanes, y: Lanes, a: float, b: float) -> Lanes:
    return exp(-a * ((x + y) * (x + y)) - b * ((x - y) * (x - y)))


@kernel
def _add_node(values: Floats, weight: float, a: float, b: float, inner: Floats, terms: Floats) -> None:
    for i in range(0, len(terms), WIDTH):
        add(weight * _pair_density(load(values, 0, i), load(values, 1, i), a, b) * load(inner, i), terms, i)


def _bivariate(lower: Floats, upper: Floats, rho: float, points: IntegrationPoints) -> tuple[Floats, Floats]:
    """`probability` in few steps, since two dimensions are the innermost loop of all the others."""
    total = interval(lower[0], upper[0])
    total *= interval(lower[1], upper[1])
    magnitude = total.copy()
    if abs(rho) > _NEGLIGIBLE:
        _add_corners(lower, upper, 0, 1, _bivariate_table(rho, points.digits(2)), total, magnitude)
    return total, magnitude


@within_fit(1024)  # every block of rows in a pass has the same correlations
def _bivariate_table(rho: float, digits: float) -> Floats:
    """The table of `_PairRule` for two dimensions."""
    length, (nodes, weights) = math.atanh(rho), _nodes(abs(rho), digits)
    odds = np.exp(2 * length * nodes)  # (1 + ρ) / (1 − ρ) along the path
    return np.array([weights * length / (2 * math.pi * np.cosh(length * nodes)), (1 + 1 / odds) / 8, (1 + odds) / 8])


def _add_corners(
    lower: Floats, upper: Floats, first: int, second: int, table: Floats, total: Floats, magnitude: Floats
) -> None:
    """Add one pair's integral, in two or three dimensions."""
    scratch, rows = np.zeros((6, 4 * _CHUNK + 8)), np.empty(4 * _CHUNK + 8, dtype=np.intp)
    add_corners(lower, upper, first, second, table, scratch, rows, total, magnitude)


@kernel
def add_corners(
    lower: Floats,
    upper: Floats,
    first: int,
    second: int,
    table: Floats,
    scratch: Floats,
    rows: Ints,
    total: Floats,
    magnitude: Floats,
) -> None:
    """The loop of `_add_corners`, which takes the finite corners of a chunk of rows through all the nodes."""
    trivariate, third = len(lower) == 3, 3 - first - second
    for start in range(0, len(total), _CHUNK):
        count = list_corners(lower, upper, first, second, start, min(start + _CHUNK, len(total)), scratch, rows)
        for i in range(count if trivariate else 0):
            scratch[_LOW, i], scratch[_HIGH, i] = lower[third, rows[i]], upper[third, rows[i]]
        for i in range(0, count, WIDTH):
            x, y, terms = load(scratch, _X, i), load(scratch, _Y, i), filled(0.0)
            low, high = load(scratch, _LOW, i), load(scratch, _HIGH, i)
            for node in range(table.shape[1]):
                term = table[0, node] * _pair_density(x, y, table[1, node], table[2, node])
                if trivariate:
                    mean, precision = table[3, node] * x + table[4, node] * y, table[5, node]
                    term *= between(precision * (low - mean), precision * (high - mean))
                terms += term
            store(terms, scratch, _TERMS, i)
        for i in range(count):
            total[rows[i]] += scratch[_SIGN, i] * scratch[_TERMS, i]
            magnitude[rows[i]] += abs(scratch[_TERMS, i])
