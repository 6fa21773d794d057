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
from ermcli.normal.compiling import inlined, kernel
from ermcli.normal.elementary import LOG_ROOT_2PI, mills, ratio
from ermcli.normal.lanes import WIDTH, Lanes, add, filled, load, scratch_lanes, store, where
from ermcli.normal.univariate import FAR


def bivariate_derivatives(
    lower: Floats, upper: Floats, rho: float, two_sided: tuple[int, ...], log_p: Floats
) -> tuple[Floats, Floats]:
    """The gradient and Hessian of ln P, laid out as in `RectangleDerivatives`. The limits have shape (2, rows)."""
    size = 3 + len(two_sided)
    gradient, hessian = np.empty((size, len(log_p))), np.empty((size, size, len(log_p)))
    alone = np.array([2 + two_sided.index(j) if j in two_sided else 0 for j in range(2)], dtype=np.intp)
    _derivatives(lower, upper, rho, alone, log_p, scratch_lanes(size + 1, size), gradient, hessian)
    return gradient, hessian


@inlined
def _end(lower: Lanes, upper: Lanes, two_sided: bool, take_lower: bool) -> tuple[Lanes, Lanes]:
    """One end of each interval, and its sign: −1 for a lower end, and 0 for an infinite one."""
    sign = where(two_sided, filled(-1.0 if take_lower else 1.0), where(upper >= FAR, -1.0, 1.0))
    value = where(sign < 0.0, lower, upper)
    finite = abs(value) < FAR
    return where(finite, value, 0.0), where(finite, sign, 0.0)


@inlined
def _enclosed_density(end: Lanes, mean: Lanes, lower: Lanes, upper: Lanes, log_p: Lanes) -> Lanes:
    """φ(end) / P where the other variable's limits enclose its conditional mean, and otherwise 0."""
    return where(mean >= lower, where(upper > mean, ratio(-0.5 * end * end - LOG_ROOT_2PI - log_p), 0.0), 0.0)


@kernel
def _derivatives(
    lower: Floats,
    upper: Floats,
    rho: float,
    alone: Ints,
    log_p: Floats,
    sums: Floats,
    gradient: Floats,
    hessian: Floats,
) -> None:
    """`alone` has the place of the derivative in each variable's lower end, or 0 if the variable is one-sided.

    `sums` gathers some rows' derivatives of P, over P: the Hessian's upper triangle, and in a last row the gradient.
    """
    variance = (1.0 - rho) * (1.0 + rho)
    deviation = math.sqrt(variance)
    precision, constant = 1.0 / deviation, 2 * LOG_ROOT_2PI + math.log(deviation)
    size, last = len(gradient), len(gradient) - 1
    for i in range(0, len(log_p), WIDTH):
        x_lower, x_upper, y_lower, y_upper = load(lower, 0, i), load(upper, 0, i), load(lower, 1, i), load(upper, 1, i)
        logs = load(log_p, i)
        for x_end in range(2 if alone[0] else 1):
            x, x_sign = _end(x_lower, x_upper, alone[0] > 0, x_end > 0)
            for y_end in range(2 if alone[1] else 1):
                y, y_sign = _end(y_lower, y_upper, alone[1] > 0, y_end > 0)

                # The formulas above, at this corner. An edge gets its φ once.
                t, u = (y - rho * x) * precision, (x - rho * y) * precision
                mass = x_sign * y_sign * ratio(-0.5 * (x * x + t * t) - constant - logs)
                by_x = where(y > rho * x, -deviation, deviation) * mass * mills(abs(t))
                by_y = where(x > rho * y, -deviation, deviation) * mass * mills(abs(u))
                if y_end == 0:
                    by_x += x_sign * _enclosed_density(x, rho * x, y_lower, y_upper, logs)
                if x_end == 0:
                    by_y += y_sign * _enclosed_density(y, rho * y, x_lower, x_upper, logs)

                # A corner at a lower end also counts for the derivative in that end alone.
                add(mass, sums, size, last)
                add(mass * (t * u + rho) * (precision * precision), sums, last, last)
                for x_turn in range(x_end + 1):
                    a = x_turn * alone[0]
                    add(by_x, sums, size, a)
                    add(-precision * u * mass, sums, a, last)
                    add(-(x * by_x + rho * mass), sums, 0, a)
                    for y_turn in range(y_end + 1):
                        b = alone[1] if y_turn else 1
                        add(mass, sums, where(a < b, a, b), where(a < b, b, a))
                for y_turn in range(y_end + 1):
                    b = alone[1] if y_turn else 1
                    add(by_y, sums, size, b)
                    add(-precision * t * mass, sums, b, last)
                    add(-(y * by_y + rho * mass), sums, 1, b)

        # Those of ln P. Moving a lower end twice is moving it and then both ends.
        for b in range(last, -1, -1):
            for a in range(b, -1, -1):
                source = (0 if a == alone[0] else 1) if 2 <= a == b < last else a
                store(load(sums, source, b) - load(sums, size, a) * load(sums, size, b), hessian, a, b, i)
                store(filled(0.0), sums, a, b)
            store(load(sums, size, b), gradient, b, i)
            store(filled(0.0), sums, size, b)
