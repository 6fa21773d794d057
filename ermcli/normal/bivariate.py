"""The derivatives of `faces`, written out for two dimensions, where most models spend their time.

For the orthant Φ₂(x, y; ρ), with s² = 1 − ρ² and t = (y − ρx)/s:

    ∂/∂x = φ(x) Φ(t)              the mass of an edge
    ∂/∂ρ = ∂²/∂x∂y = φ₂(x, y; ρ)  the mass of a corner
    ∂²/∂x² = −x φ(x) Φ(t) − ρ φ₂,   ∂²/∂y∂ρ = −φ₂ t / s,   ∂²/∂ρ² = φ₂ ((x − ρy)(y − ρx)/s² + ρ) / s²

A rectangle is a signed sum of orthants. The edge's mass is s φ₂ times Mills' ratio at |t|, subtracted from φ(x) if
t > 0. So everything is a sum over corners, and needs no logs in the tails.
"""

import math

import numpy as np

from ermcli.arrays import Floats, Ints
from ermcli.normal.compiling import called, kernel
from ermcli.normal.elementary import LOG_ROOT_2PI, mills, ratio
from ermcli.normal.lanes import WIDTH, aligned_zeros, filled, load, store
from ermcli.normal.univariate import FAR

_CHUNK = 256
_X, _Y, _X_SIGN, _Y_SIGN, _LOG_P, _MASS, _BY_X, _BY_Y, _X_RHO, _Y_RHO, _RHO_RHO = range(11)  # rows of the scratch


def bivariate_derivatives(
    lower: Floats, upper: Floats, rho: float, two_sided: tuple[int, ...], log_p: Floats
) -> tuple[Floats, Floats]:
    """The gradient and Hessian of ln P, laid out as in `RectangleDerivatives`. The limits have shape (2, rows)."""
    size = 3 + len(two_sided)
    gradient, hessian = np.empty((size, len(log_p))), np.empty((size, size, len(log_p)))
    alone = np.array([2 + two_sided.index(j) if j in two_sided else 0 for j in range(2)], dtype=np.intp)
    scratch, first, second = (
        aligned_zeros(11, _CHUNK + 8),
        aligned_zeros(size, _CHUNK),
        aligned_zeros(size, size, _CHUNK),
    )
    _derivatives(lower, upper, rho, alone, log_p, scratch, first, second, gradient, hessian)
    return gradient, hessian


@called
def _ends(lower: Floats, upper: Floats, two_sided: bool, take_lower: bool, values: Floats, signs: Floats) -> None:
    """One end of each interval, and its sign: −1 for a lower end, and 0 for an infinite one."""
    for i in range(len(lower)):
        low, high = lower[i], upper[i]
        is_lower = take_lower if two_sided else high >= FAR
        value = low if is_lower else high
        finite = abs(value) < FAR
        values[i] = value if finite else 0.0
        signs[i] = (-1.0 if is_lower else 1.0) if finite else 0.0


@called
def _corners(scratch: Floats, count: int, rho: float) -> None:
    """From one corner (x, y) of each row, fill the rest of `scratch` with the formulas above, divided by P."""
    variance = (1.0 - rho) * (1.0 + rho)
    deviation = math.sqrt(variance)
    precision, constant = 1.0 / deviation, 2 * LOG_ROOT_2PI + math.log(deviation)
    x, y, mass = scratch[_X], scratch[_Y], scratch[_MASS]
    x_sign, y_sign, log_p = scratch[_X_SIGN], scratch[_Y_SIGN], scratch[_LOG_P]
    for i in range(count):
        t = (y[i] - rho * x[i]) * precision
        mass[i] = x_sign[i] * y_sign[i] * ratio(-0.5 * (x[i] * x[i] + t * t) - constant - log_p[i])
    for j in range(2):
        own, other, edge, with_rho = scratch[_X + j], scratch[_Y - j], scratch[_BY_X + j], scratch[_Y_RHO - j]
        for i in range(count):
            t = (other[i] - rho * own[i]) * precision
            edge[i] = (-deviation if other[i] > rho * own[i] else deviation) * mass[i] * mills(abs(t))
            with_rho[i] = -precision * t * mass[i]
    rho_rho = scratch[_RHO_RHO]
    for i in range(count):
        rho_rho[i] = mass[i] * ((x[i] - rho * y[i]) * (y[i] - rho * x[i]) / variance + rho) / variance


@called
def _add_edge(scratch: Floats, j: int, lower: Floats, upper: Floats, rho: float) -> None:
    """Add φ(end) where the other variable's limits enclose its conditional mean."""
    own, sign, edge, log_p = scratch[_X + j], scratch[_X_SIGN + j], scratch[_BY_X + j], scratch[_LOG_P]
    for i in range(len(lower)):
        mean = rho * own[i]
        density = sign[i] * ratio(-0.5 * own[i] * own[i] - LOG_ROOT_2PI - log_p[i])
        edge[i] += density if (lower[i] <= mean) & (upper[i] > mean) else 0.0


@called
def _add_corner(
    scratch: Floats, count: int, rho: float, x_alone: int, y_alone: int, first: Floats, second: Floats
) -> None:
    """`x_alone` is the place of the derivative in x's lower end if the corner is at that end, and otherwise 0."""
    last = len(first) - 1
    for i in range(0, count, WIDTH):
        mass = load(scratch, _MASS, i)
        store(load(first, last, i) + mass, first, last, i)
        store(load(second, last, last, i) + load(scratch, _RHO_RHO, i), second, last, last, i)
    for j in range(2):
        alone = y_alone if j else x_alone
        for turn in range(2 if alone else 1):
            k = alone if turn else j
            for i in range(0, count, WIDTH):
                edge = load(scratch, _BY_X + j, i)
                bend = load(scratch, _X + j, i) * edge + rho * load(scratch, _MASS, i)
                store(load(first, k, i) + edge, first, k, i)
                store(load(second, k, last, i) + load(scratch, _X_RHO + j, i), second, k, last, i)
                store(load(second, j, k, i) - bend, second, j, k, i)
    for x_turn in range(2 if x_alone else 1):
        for y_turn in range(2 if y_alone else 1):
            a, b = x_alone if x_turn else 0, y_alone if y_turn else 1
            a, b = (a, b) if a < b else (b, a)
            for i in range(0, count, WIDTH):
                store(load(second, a, b, i) + load(scratch, _MASS, i), second, a, b, i)


@kernel
def _derivatives(
    lower: Floats,
    upper: Floats,
    rho: float,
    alone: Ints,
    log_p: Floats,
    scratch: Floats,
    first: Floats,
    second: Floats,
    gradient: Floats,
    hessian: Floats,
) -> None:
    """`first` and `second` gather a chunk's derivatives of P, over P. They are zero at the start and at the end."""
    for start in range(0, len(log_p), _CHUNK):
        count = min(_CHUNK, len(log_p) - start)
        rows = slice(start, start + count)
        for i in range(0, count, WIDTH):
            store(load(log_p, start + i), scratch, _LOG_P, i)
        for x_end in range(2 if alone[0] else 1):
            _ends(lower[0][rows], upper[0][rows], alone[0] > 0, x_end > 0, scratch[_X], scratch[_X_SIGN])
            for y_end in range(2 if alone[1] else 1):
                _ends(lower[1][rows], upper[1][rows], alone[1] > 0, y_end > 0, scratch[_Y], scratch[_Y_SIGN])
                _corners(scratch, count, rho)
                for j in range(2):
                    if not (x_end if j else y_end):  # once for each end
                        _add_edge(scratch, j, lower[1 - j][rows], upper[1 - j][rows], rho)
                _add_corner(scratch, count, rho, x_end * alone[0], y_end * alone[1], first, second)
        for a in range(len(first) - 1, -1, -1):
            for b in range(a, len(first)):
                # Moving a lower end twice is moving it and then both ends.
                source = (0 if a == alone[0] else 1) if 2 <= a == b < len(first) - 1 else a
                for i in range(0, count, WIDTH):
                    product = load(first, a, i) * load(first, b, i)
                    store(load(second, source, b, i) - product, hessian, a, b, start + i)
                    store(filled(0.0), second, a, b, i)
        for a in range(len(first)):
            for i in range(0, count, WIDTH):
                store(load(first, a, i), gradient, a, start + i)
                store(filled(0.0), first, a, i)
