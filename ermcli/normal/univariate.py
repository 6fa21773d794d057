"""Intervals of one standard normal variable. Each is mirrored into the left half, where its ends do not cancel."""

import numpy as np

from ermcli.arrays import Floats
from ermcli.normal.compiling import inlined, kernel
from ermcli.normal.elementary import LOG_ROOT_2PI, ONE_OVER_ROOT_2PI, cdf, exp, log, mills
from ermcli.normal.lanes import WIDTH, Numbers, load, store, where

FAR = 1e100  # stands for infinity where that would meet a zero
_NARROWEST = 1e-17  # an interval lost to rounding keeps this share of its end's tail


@inlined
def mirrored(lower: float, upper: float) -> tuple[float, float]:
    """The far and the near end of the interval or its mirror image, whichever lies further left."""
    return (-upper, -lower) if lower > -upper else (lower, upper)


@inlined
def any_two_sided(lower: Floats, upper: Floats) -> bool:
    count = 0
    for i in range(len(lower)):
        count += (lower[i] > -FAR) & (upper[i] < FAR)
    return count > 0


@kernel
def intervals(lower: Floats, upper: Floats, out: Floats) -> None:
    """Pr(lower < Z <= upper)."""
    if any_two_sided(lower, upper):
        for i in range(len(out)):
            far, near = mirrored(lower[i], upper[i])
            out[i] = cdf(near) - cdf(far)
    else:
        for i in range(len(out)):
            out[i] = cdf(mirrored(lower[i], upper[i])[1])


# These give P as a number of moderate size and the log of its factor, so that the logs of several can be taken at once.


@inlined
def _with_hazard(near: Numbers, beyond: Numbers | float) -> tuple[Numbers, Numbers, Numbers]:
    """P and φ(near)/P, where `beyond` is the probability left of the far end, over φ(near)."""
    density = ONE_OVER_ROOT_2PI * exp(-0.5 * near * near)
    tail = mills(abs(near))
    inside = near > 0.0
    scaled = where(inside, 1.0 - density * (tail + beyond), tail - beyond)  # P, over φ(near) in the tail
    scaled = where(scaled > _NARROWEST * tail, scaled, _NARROWEST * tail)
    return scaled, where(inside, 0.0, -0.5 * near * near - LOG_ROOT_2PI), where(inside, density, 1.0) / scaled


@inlined
def half_line(lower: Numbers, upper: Numbers) -> tuple[Numbers, Numbers, Numbers, Numbers]:
    """P where one end is finite, and two derivatives of ln P in that end."""
    flipped = upper >= FAR
    near = where(flipped, -lower, upper)
    scaled, log_factor, hazard = _with_hazard(near, 0.0)
    return scaled, log_factor, where(flipped, -hazard, hazard), -hazard * (hazard + near)


@inlined
def whole_interval(lower: Numbers, upper: Numbers) -> tuple[Numbers, Numbers, Numbers, Numbers]:
    """P, and the derivatives of ln P in the lower end and in the upper."""
    flipped = lower > -upper
    far, near = where(flipped, -upper, lower), where(flipped, -lower, upper)
    near = where(near < FAR, near, FAR)
    ratio = exp(0.5 * (near - far) * (near + far))
    scaled, log_factor, hazard = _with_hazard(near, ratio * mills(abs(far)))
    return scaled, log_factor, -where(flipped, hazard, hazard * ratio), where(flipped, hazard * ratio, hazard)


@inlined
def shift_derivatives(
    lower: Numbers, upper: Numbers, by_lower: Numbers, by_upper: Numbers
) -> tuple[Numbers, Numbers, Numbers, Numbers]:
    """The slope of ln P in both ends together, and its Hessian's upper triangle in (both, the lower end alone)."""
    slope, bend = by_upper + by_lower, -by_lower * where(lower > -FAR, lower, 0.0)
    shift_shift = -by_upper * where(upper < FAR, upper, 0.0) + (bend - slope * slope)
    return slope, shift_shift, bend - slope * by_lower, bend - by_lower * by_lower


@kernel
def log_half_lines(lower: Floats, upper: Floats, log_p: Floats, slope: Floats, curvature: Floats) -> None:
    for i in range(len(log_p)):
        scaled, log_factor, slope[i], curvature[i] = half_line(lower[i], upper[i])
        log_p[i] = log(scaled) + log_factor


@kernel
def log_intervals(lower: Floats, upper: Floats, log_p: Floats, by_lower: Floats, by_upper: Floats) -> None:
    for i in range(len(log_p)):
        scaled, log_factor, by_lower[i], by_upper[i] = whole_interval(lower[i], upper[i])
        log_p[i] = log(scaled) + log_factor


@kernel
def interval_curvatures(lower: Floats, upper: Floats, gradient: Floats, hessian: Floats) -> None:
    """From `gradient` in (upper, lower), the derivatives in (both ends together, the lower end alone)."""
    for i in range(0, len(lower), WIDTH):
        derivatives = shift_derivatives(load(lower, i), load(upper, i), load(gradient, 1, i), load(gradient, 0, i))
        store(derivatives[0], gradient, 0, i)
        store(derivatives[1], hessian, 0, 0, i)
        store(derivatives[2], hessian, 0, 1, i)
        store(derivatives[3], hessian, 1, 1, i)


def interval(lower: Floats, upper: Floats) -> Floats:
    """Pr(lower < Z <= upper). Shapes are (rows,), and ends may be infinite."""
    out = np.empty(len(lower))
    intervals(lower, upper, out)
    return out


def log_interval(lower: Floats, upper: Floats) -> Floats:
    """ln Pr(lower < Z <= upper), accurate in both tails."""
    out = np.empty((3, len(lower)))
    log_intervals(lower, upper, out[0], out[1], out[2])
    return out[0]


def interval_derivatives(lower: Floats, upper: Floats, two_sided: bool, order: int) -> tuple[Floats, Floats, Floats]:
    """ln P and its derivatives, laid out as in `faces.RectangleDerivatives`."""
    size, n = 1 + two_sided, len(lower)
    log_p, gradient, hessian = np.empty(n), np.empty((size, n)), np.empty((size, size, n))
    if two_sided:
        log_intervals(lower, upper, log_p, gradient[1], gradient[0])
        if order:
            interval_curvatures(lower, upper, gradient, hessian)
    else:
        log_half_lines(lower, upper, log_p, gradient[0], hessian[0, 0])
    return log_p, gradient, hessian
