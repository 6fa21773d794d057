"""Intervals of one standard normal variable. Each is mirrored into the left half, where its ends do not cancel."""

import numpy as np

from ermcli.arrays import Floats
from ermcli.normal.compiling import inlined, kernel
from ermcli.normal.elementary import LOG_ROOT_2PI, ONE_OVER_ROOT_2PI, cdf, exp, log, mills
from ermcli.normal.lanes import WIDTH, Lanes, filled, in_any_lane, load, store, where

FAR = 1e100  # stands for infinity where that would meet a zero
_NARROWEST = 1e-17  # an interval lost to rounding keeps this share of its end's tail


@inlined
def mirrored(lower: Lanes, upper: Lanes) -> tuple[Lanes, Lanes]:
    """The far and the near end of the interval or its mirror image, whichever lies further left."""
    return where(lower > -upper, -upper, lower), where(lower > -upper, -lower, upper)


@inlined
def between(lower: Lanes, upper: Lanes) -> Lanes:
    """Pr(lower < Z <= upper)."""
    far, near = mirrored(lower, upper)
    probability = cdf(near)
    return probability - cdf(far) if in_any_lane(far > -FAR) else probability


@kernel
def intervals(lower: Floats, upper: Floats, out: Floats) -> None:
    for i in range(0, len(out), WIDTH):
        store(between(load(lower, i), load(upper, i)), out, i)


# These give P as a number of moderate size and the log of its factor, so that the logs of several can be taken at once.


@inlined
def _with_hazard(near: Lanes, beyond: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """P and φ(near)/P, where `beyond` is the probability left of the far end, over φ(near)."""
    density = ONE_OVER_ROOT_2PI * exp(-0.5 * near * near)
    tail = mills(abs(near))
    inside = near > 0.0
    scaled = where(inside, 1.0 - density * (tail + beyond), tail - beyond)  # P, over φ(near) in the tail
    scaled = where(scaled > _NARROWEST * tail, scaled, _NARROWEST * tail)
    return scaled, where(inside, 0.0, -0.5 * near * near - LOG_ROOT_2PI), where(inside, density, 1.0) / scaled


@inlined
def half_line(lower: Lanes, upper: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """P where one end is finite, and two derivatives of ln P in that end."""
    flipped = upper >= FAR
    near = where(flipped, -lower, upper)
    scaled, log_factor, hazard = _with_hazard(near, filled(0.0))
    return scaled, log_factor, where(flipped, -hazard, hazard), -hazard * (hazard + near)


@inlined
def whole_interval(lower: Lanes, upper: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """P, and the derivatives of ln P in the lower end and in the upper."""
    flipped = lower > -upper
    far, near = mirrored(lower, upper)
    near = where(near < FAR, near, FAR)
    ratio = exp(0.5 * (near - far) * (near + far))
    scaled, log_factor, hazard = _with_hazard(near, ratio * mills(abs(far)))
    return scaled, log_factor, -where(flipped, hazard, hazard * ratio), where(flipped, hazard * ratio, hazard)


@inlined
def shift_derivatives(
    lower: Lanes, upper: Lanes, by_lower: Lanes, by_upper: Lanes
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The slope of ln P in both ends together, and its Hessian's upper triangle in (both, the lower end alone)."""
    slope, bend = by_upper + by_lower, -by_lower * where(lower > -FAR, lower, 0.0)
    shift_shift = -by_upper * where(upper < FAR, upper, 0.0) + (bend - slope * slope)
    return slope, shift_shift, bend - slope * by_lower, bend - by_lower * by_lower


@kernel
def log_half_lines(lower: Floats, upper: Floats, log_p: Floats, slopes: Floats, curvatures: Floats) -> None:
    for i in range(0, len(log_p), WIDTH):
        scaled, log_factor, slope, curvature = half_line(load(lower, i), load(upper, i))
        store(log(scaled) + log_factor, log_p, i)
        store(slope, slopes, i)
        store(curvature, curvatures, i)


@kernel
def log_intervals(lower: Floats, upper: Floats, log_p: Floats, gradient: Floats, hessian: Floats) -> None:
    """The derivatives are in (both ends together, the lower end alone). They are skipped if their arrays are empty."""
    for i in range(0, len(log_p), WIDTH):
        low, high = load(lower, i), load(upper, i)
        scaled, log_factor, by_lower, by_upper = whole_interval(low, high)
        store(log(scaled) + log_factor, log_p, i)
        if gradient.size:
            slope, curvature, crossed, in_lower = shift_derivatives(low, high, by_lower, by_upper)
            store(slope, gradient, 0, i)
            store(by_lower, gradient, 1, i)
            store(curvature, hessian, 0, 0, i)
            store(crossed, hessian, 0, 1, i)
            store(in_lower, hessian, 1, 1, i)


def interval(lower: Floats, upper: Floats) -> Floats:
    """Pr(lower < Z <= upper). Shapes are (rows,), and ends may be infinite."""
    out = np.empty(len(lower))
    intervals(np.ascontiguousarray(lower), np.ascontiguousarray(upper), out)
    return out


def log_interval(lower: Floats, upper: Floats) -> Floats:
    """ln Pr(lower < Z <= upper), accurate in both tails."""
    return interval_derivatives(lower, upper, two_sided=True, order=0)[0]


def interval_derivatives(lower: Floats, upper: Floats, two_sided: bool, order: int) -> tuple[Floats, Floats, Floats]:
    """ln P and its derivatives, laid out as in `faces.RectangleDerivatives`."""
    size, n = 1 + two_sided, len(lower) if order or not two_sided else 0
    log_p, gradient, hessian = np.empty(len(lower)), np.empty((size, n)), np.empty((size, size, n))
    lower, upper = np.ascontiguousarray(lower), np.ascontiguousarray(upper)
    if two_sided:
        log_intervals(lower, upper, log_p, gradient, hessian)
    else:
        log_half_lines(lower, upper, log_p, gradient[0], hessian[0, 0])
    return log_p, gradient, hessian
