"""Stata's algorithms for one variate, in the subset of Python that numba compiles.

Each reads uniforms from the buffer `u`, at the cursor `at[0]`. The order in which they are read is what makes the
values Stata's, so no step may be rearranged.
"""

import math
from typing import Any, TypeAlias

Buffer: TypeAlias = Any  # a list when interpreted, an array when compiled
Ratio: TypeAlias = tuple[float, float, float, float, float, float]

UNIFORM, INTEGER, NORMAL, GAMMA, STUDENT, BETA, INVERSE_GAUSSIAN = range(7)
BINOMIAL, POISSON, NEGATIVE_BINOMIAL, HYPERGEOMETRIC = range(7, 11)

_TAIL = 3.875
_LONGEST_SEARCH = 1000.0  # a count with a larger mean is first split by order statistics
_ALIAS = (
    *(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 0, 1, 1, 1, 2, 2, 3, 3, 5, 5, 7, 8, 8, 9, 10, 11, 12),
    *(0, 1, 2, 3, 0, 1, 4, 2, 5, 3, 0, 1, 4, 6, 2, 5, 3, 7, 0, 1, 4, 6, 2, 8, 5, 3, 7, 9, 0, 1, 4, 6),
)


def _box_shares() -> tuple[float, ...]:
    """For each of the half-normal's 64 boxes, the chance of staying in it and not moving to its alias."""
    beyond = [math.erfc(j / 8 / math.sqrt(2)) for j in range(32)]
    rectangles = [math.sqrt(2 / math.pi) * math.exp(-j * j / 128) / 8 for j in range(1, 32)]
    wedges = [beyond[j] - beyond[j + 1] - rectangles[j] for j in range(31)]
    shares = [64 * area for area in (0.0, *rectangles, *wedges, beyond[31])]
    for box in (0, *range(63, 15, -1), *range(1, 15)):
        shares[_ALIAS[box] + 1] -= 1 - shares[box]
    return tuple(shares)


_SHARE = _box_shares()


def fill(kinds: Buffer, a: Buffer, b: Buffer, c: Buffer, u: Buffer, at: Buffer, out: Buffer) -> int:
    """Draw variates of these kinds and parameters until the buffer runs out. Return how many were finished."""
    for position in range(len(kinds)):
        start = at[0]
        out[position] = _variate(kinds[position], a[position], b[position], c[position], u, at)
        if at[0] > len(u):
            at[0] = start
            return position
    return len(kinds)


def _variate(kind: int, a: float, b: float, c: float, u: Buffer, at: Buffer) -> float:
    if kind == NORMAL:
        return _normal(u, at)
    if kind == UNIFORM:
        return _uniform(u, at)
    if kind == INTEGER:
        return _integer(a, u, at)
    if kind == GAMMA:
        return _gamma(a, u, at)
    if kind == STUDENT:
        return _student(a, u, at)
    if kind == BETA:
        return _beta(a, b, u, at)
    if kind == INVERSE_GAUSSIAN:
        return _inverse_gaussian(a, b, u, at)
    if kind == BINOMIAL:
        return _binomial(a, b, u, at)
    if kind == POISSON:
        return _poisson(a, u, at)
    if kind == NEGATIVE_BINOMIAL:
        return _negative_binomial(a, b, u, at)
    return _hypergeometric(a, b, c, u, at)


def _uniform(u: Buffer, at: Buffer) -> float:
    # Past the end, start over: the variate still finishes, and `fill` discards it.
    at[0] += 1
    return u[(at[0] - 1) % len(u)]


def _integer(count: float, u: Buffer, at: Buffer) -> float:
    """One of 0, ..., count − 1, from the top bits of an output."""
    span = 2.0 ** math.frexp(count - 1)[1]
    while True:
        value = _uniform(u, at) * span // 1
        if value < count:
            return value


def _normal(u: Buffer, at: Buffer) -> float:
    sign = 1.0 if _uniform(u, at) < 0.5 else -1.0
    box = int(64 * _uniform(u, at))
    v, share = _uniform(u, at), _SHARE[box]
    if v >= share:
        return sign * (_ALIAS[box] + (v - share) / (1 - share)) / 8
    if box < 32:
        return sign * (box - 1 + v / share) / 8
    return sign * (_normal_tail(u, at) if box == 63 else _normal_wedge(box - 31, u, at))


def _normal_wedge(j: int, u: Buffer, at: Buffer) -> float:
    steepness = 64 / j if j <= 8 else 1 / math.expm1((2 * j - 1) / 128)
    while True:
        p, q = _uniform(u, at), _uniform(u, at)
        z = (j - 1 + min(p, q)) / 8
        if abs(p - q) <= steepness * math.expm1((j * j / 64 - z * z) / 2):
            return z


def _normal_tail(u: Buffer, at: Buffer) -> float:
    while True:
        p, q = _uniform(u, at), _uniform(u, at)
        z = math.sqrt(_TAIL * _TAIL - 2 * math.log(q))
        if p * z < _TAIL:
            return z


def _gamma(shape: float, u: Buffer, at: Buffer) -> float:
    if shape == 1:
        return -math.log(_uniform(u, at))
    return _gamma_below_one(shape, u, at) if shape < 1 else _gamma_above_one(shape, u, at)


def _gamma_below_one(shape: float, u: Buffer, at: Buffer) -> float:
    """Best (1983)."""
    t = 0.07 + 0.75 * math.sqrt(1 - shape)
    c = 1 + shape * math.exp(-t) / t
    while True:
        p, q = c * _uniform(u, at), _uniform(u, at)
        g = t * p ** (1 / shape) if p <= 1 else -math.log(t * (c - p) / shape)
        if q <= (math.exp(-g) if p <= 1 else (g / t) ** (shape - 1)):
            return g


def _gamma_height(x: float, mode: float) -> float:
    return math.exp(mode * math.log(x / mode) + mode - x) if x > 0 else 0.0


def _gamma_above_one(shape: float, u: Buffer, at: Buffer) -> float:
    """Schmeiser and Lal (1980): ten pieces cover the density, whose mode is x3 and whose inflections are x2 and x4."""
    x3 = shape - 1
    d = math.sqrt(x3)
    x2, x4 = max(x3 - d, 0.0), x3 + d
    x1, x5 = x2 * (1 - 1 / d) if shape > 2 else 0.0, x4 * (1 + 1 / d)
    f1, f2, f4, f5 = _gamma_height(x1, x3), _gamma_height(x2, x3), _gamma_height(x4, x3), _gamma_height(x5, x3)
    left_rate, right_rate = x3 / x1 - 1 if shape > 2 else 1.0, 1 - x3 / x5
    edges = (x1, x2, x3, x4, x5)
    areas = (
        *(f1 * (x2 - x1), f2 * (x3 - x2), f4 * (x4 - x3), f5 * (x5 - x4)),
        *((1 - f2) * (x3 - x2), (1 - f4) * (x4 - x3), (f2 - f1) * (x2 - x1) / 2, (f4 - f5) * (x5 - x4) / 2),
        *(f1 / left_rate, f5 / right_rate),
    )
    total = sum(areas)
    while True:
        piece, r = 0, total * _uniform(u, at)
        while piece < 9 and r > areas[piece]:
            piece, r = piece + 1, r - areas[piece]
        r = min(r / areas[piece], 1 - 2.0**-53)
        if piece < 4:
            return edges[piece] + (edges[piece + 1] - edges[piece]) * r
        if piece == 4:
            g, h = x2 + (x3 - x2) * _uniform(u, at), f2 + (1 - f2) * r
        elif piece == 5:
            g, h = x3 + (x4 - x3) * _uniform(u, at), f4 + (1 - f4) * r
        elif piece == 6:
            w = max(_uniform(u, at), _uniform(u, at))
            g, h = x1 + (x2 - x1) * w, f1 + (f2 - f1) * r * w
        elif piece == 7:
            w = max(_uniform(u, at), _uniform(u, at))
            g, h = x5 - (x5 - x4) * w, f5 + (f4 - f5) * r * w
        elif piece == 8:
            g = x1 + math.log(1 - r) / left_rate
            h = f1 * (1 - r) * _uniform(u, at) if g > 0 else 1.0
        else:
            g, h = x5 - math.log(1 - r) / right_rate, f5 * (1 - r) * _uniform(u, at)
        if h <= _gamma_height(g, x3):
            return g


def _student(df: float, u: Buffer, at: Buffer) -> float:
    """The ratio of uniforms."""
    bound = 1.0 if df == 1 else math.sqrt(2 * df / (df - 1) * math.exp((df + 1) / 2 * math.log1p(-2 / (df + 1))))
    while True:
        p, q = _uniform(u, at), _uniform(u, at)
        t = bound * (2 * q - 1) / p
        if p * p <= math.exp(-(df + 1) / 2 * math.log1p(t * t / df)):
            return t


def _beta(a: float, b: float, u: Buffer, at: Buffer) -> float:
    while True:
        first, second = _gamma(a, u, at), _gamma(b, u, at)
        if first + second > 0:
            return first / (first + second)


def _inverse_gaussian(mean: float, shape: float, u: Buffer, at: Buffer) -> float:
    """Michael, Schucany and Haas (1976)."""
    w = mean * _normal(u, at) ** 2 / (2 * shape)
    factor = 1 + w + math.sqrt(w * (w + 2))
    return mean / factor if _uniform(u, at) * (1 + factor) <= factor else mean * factor


def _step(k: float, ratio: Ratio) -> float:
    """Pr(k + 1) / Pr(k), which has this form in all four families of counts."""
    return (ratio[0] + ratio[1] * k) * (ratio[2] + ratio[3] * k) / ((k + 1) * (ratio[4] + ratio[5] * k))


def _search(target: float, start: float, log_mass: float, ratio: Ratio, lowest: float, upward: bool) -> float:
    """Add up probabilities outward from `start`, one side after the other, until they reach the target."""
    low = high = last = start
    low_mass = high_mass = math.exp(log_mass)
    target -= high_mass
    while target > 0 and (high_mass > 1e-30 or (low > lowest and low_mass > 1e-30)):
        if upward and high_mass > 0:
            high_mass *= _step(high, ratio)
            high += 1
            if high_mass > 0:
                last, target = high, target - high_mass
        elif not upward and low > lowest:
            low -= 1
            low_mass /= _step(low, ratio)
            last, target = low, target - low_mass
        upward = not upward
    return last


def _log_choose(n: float, k: float) -> float:
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)


def _binomial(n: float, p: float, u: Buffer, at: Buffer) -> float:
    certain = 0.0
    while n * min(p, 1 - p) > _LONGEST_SEARCH:
        rank = (n + 1) // 2
        median = _beta(rank, n + 1 - rank, u, at)
        if median < p:
            certain, n, p = certain + rank, n - rank, (p - median) / (1 - median)
        else:
            n, p = rank - 1, p / median
    rare = min(p, 1 - p)
    start = 0.0 if n * rare <= 15 else (n + 1) * rare // 1
    log_mass = _log_choose(n, start) + start * math.log(rare) + (n - start) * math.log1p(-rare)
    count = _search(_uniform(u, at), start, log_mass, (n, -1.0, rare, 0.0, 1 - rare, 0.0), 0.0, False)
    return certain + (n - count if p > 0.5 else count)


def _poisson(mean: float, u: Buffer, at: Buffer) -> float:
    certain = 0.0
    while mean > _LONGEST_SEARCH:
        rank = 0.875 * mean // 1
        arrival = _gamma(rank, u, at)
        if arrival > mean:
            return certain + _binomial(rank - 1, mean / arrival, u, at)
        certain, mean = certain + rank, mean - arrival
    mode = mean // 1
    log_mass = (mode * math.log(mean) if mode > 0 else 0.0) - mean - math.lgamma(mode + 1)
    return certain + _search(_uniform(u, at), mode, log_mass, (mean, 0.0, 1.0, 0.0, 1.0, 0.0), 0.0, True)


def _negative_binomial(n: float, p: float, u: Buffer, at: Buffer) -> float:
    if p**n < 1e-4:
        return _poisson(_gamma(n, u, at) * (1 - p) / p, u, at)
    return _search(_uniform(u, at), 0.0, n * math.log(p), (n, 1.0, 1 - p, 0.0, 1.0, 0.0), 0.0, True)


def _hypergeometric(total: float, marked: float, drawn: float, u: Buffer, at: Buffer) -> float:
    lowest = max(0.0, marked + drawn - total)
    start = lowest if drawn * marked / total <= 10 else (drawn + 1) * (marked + 1) // (total + 2)
    log_mass = _log_choose(marked, start) + _log_choose(total - marked, drawn - start) - _log_choose(total, drawn)
    ratio = (marked, -1.0, drawn, -1.0, total - marked - drawn + 1, 1.0)
    return _search(_uniform(u, at), start, log_mass, ratio, lowest, True)
