"""Intervals of one standard normal variable. Each is mirrored into the left half, where its ends do not cancel."""

import numpy as np

from ermcli.arrays import Floats
from ermcli.normal.compiling import inlined, kernel
from ermcli.normal.elementary import LOG_ROOT_2PI, ONE_OVER_ROOT_2PI, cdf, exp, log, mills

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


@inlined
def _log_and_hazard(near: float, beyond: float) -> tuple[float, float]:
    """ln P and φ(near)/P, where `beyond` is the probability left of the far end, over φ(near)."""
    density = ONE_OVER_ROOT_2PI * exp(-0.5 * near * near)
    tail = mills(abs(near))
    inside = near > 0.0
    scaled = 1.0 - density * (tail + beyond) if inside else tail - beyond  # P, over φ(near) in the tail
    scaled = scaled if scaled > _NARROWEST * tail else _NARROWEST * tail
    log_scale = 0.0 if inside else -0.5 * near * near - LOG_ROOT_2PI
    return log(scaled) + log_scale, (density if inside else 1.0) / scaled


@kernel
def log_half_lines(lower: Floats, upper: Floats, log_p: Floats, slope: Floats, curvature: Floats) -> None:
    """ln P where one end is finite, and two derivatives in that end."""
    for i in range(len(log_p)):
        flipped = upper[i] >= FAR
        near = -lower[i] if flipped else upper[i]
        log_p[i], hazard = _log_and_hazard(near, 0.0)
        slope[i] = -hazard if flipped else hazard
        curvature[i] = -hazard * (hazard + near)


@kernel
def log_intervals(lower: Floats, upper: Floats, log_p: Floats, by_lower: Floats, by_upper: Floats) -> None:
    """ln P, and its derivative in each end."""
    for i in range(len(log_p)):
        flipped = lower[i] > -upper[i]
        far, near = mirrored(lower[i], upper[i])
        near = near if near < FAR else FAR
        ratio = exp(0.5 * (near - far) * (near + far))
        log_p[i], hazard = _log_and_hazard(near, ratio * mills(abs(far)))
        by_lower[i] = -hazard if flipped else -hazard * ratio
        by_upper[i] = hazard * ratio if flipped else hazard


@kernel
def interval_curvatures(lower: Floats, upper: Floats, gradient: Floats, hessian: Floats) -> None:
    """From `gradient` in (upper, lower), the derivatives in (both ends together, the lower end alone)."""
    by_shift, by_lower = gradient[0], gradient[1]
    shift_shift, shift_lower, lower_lower = hessian[0, 0], hessian[0, 1], hessian[1, 1]
    for i in range(len(lower)):
        lower_lower[i] = -by_lower[i] * (lower[i] if lower[i] > -FAR else 0.0)
        shift_shift[i] = -by_shift[i] * (upper[i] if upper[i] < FAR else 0.0)
    for i in range(len(lower)):
        slope, bend = by_shift[i] + by_lower[i], lower_lower[i]
        by_shift[i] = slope
        shift_shift[i] += bend - slope * slope
        shift_lower[i] = bend - slope * by_lower[i]
        lower_lower[i] = bend - by_lower[i] * by_lower[i]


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
