"""The probability that correlated standard normal variables lie in a rectangle, in logs, with derivatives."""

import numpy as np

from ermcli.arrays import Floats
from ermcli.normal.bivariate import bivariate_derivatives
from ermcli.normal.conditioning import STRONGEST
from ermcli.normal.faces import RectangleDerivatives, Variables, face_derivatives
from ermcli.normal.plackett import IntegrationPoints
from ermcli.normal.probability import log_probability
from ermcli.normal.univariate import interval_derivatives

__all__ = ["IntegrationPoints", "RectangleDerivatives", "log_probability", "log_rectangle", "rectangle_derivatives"]

DEFAULT_POINTS = IntegrationPoints()


def log_rectangle(
    lower: Floats, upper: Floats, correlation: Floats, order: int = 0, points: IntegrationPoints = DEFAULT_POINTS
) -> RectangleDerivatives:
    """ln Pr(lower < Z <= upper), and its derivatives up to `order`. Limits are (D, rows) and may be infinite.

    Derivatives are in the D lower limits, the D upper limits, and the correlations in the order of
    `itertools.combinations`: shapes (m, rows) and (m, m, rows). Those beyond `order` are empty. The log is always
    finite, so an empty rectangle gets a tiny probability instead of none.
    """
    lower, upper = np.array(lower, dtype=np.float64, order="C"), np.array(upper, dtype=np.float64, order="C")
    size = len(lower)
    m = 2 * size + size * (size - 1) // 2
    log_p, gradient, hessian = rectangle_derivatives(lower, upper, correlation, tuple(range(size)), order, points)

    # From (both limits together, the lower alone) to (the lower, the upper).
    change = np.eye(m)
    change[: 2 * size, : 2 * size] = np.kron([[0, 1], [1, -1]], np.eye(size))
    gradient = change @ gradient if order else np.empty((m, 0))
    if order < 2:
        return RectangleDerivatives(log_p, gradient, np.empty((m, m, 0)))
    below = np.tril_indices(m, -1)
    hessian[below] = hessian[below[::-1]]
    return RectangleDerivatives(log_p, gradient, change @ np.tensordot(change, hessian, 1))


def rectangle_derivatives(
    lower: Floats, upper: Floats, correlation: Floats, two_sided: Variables, order: int, points: IntegrationPoints
) -> RectangleDerivatives:
    """As `log_rectangle`, but in the fewer coordinates of `RectangleDerivatives`, which is how the likelihood asks.

    A variable that is not in `two_sided` must have exactly one finite limit in each row.
    """
    if len(lower) == 1:
        return RectangleDerivatives(*interval_derivatives(lower[0], upper[0], bool(two_sided), order))
    if order == 0 or not lower.size:
        m = len(lower) * (len(lower) + 1) // 2 + len(two_sided)
        n_rows = lower.shape[1] if order else 0
        log_p = log_probability(lower, upper, correlation, points)
        return RectangleDerivatives(log_p, np.empty((m, n_rows)), np.empty((m, m, n_rows)))
    if len(lower) == 2:
        log_p = log_probability(lower, upper, correlation, points)
        rho = min(max(correlation[0, 1], -STRONGEST), STRONGEST)
        return RectangleDerivatives(log_p, *bivariate_derivatives(lower, upper, float(rho), two_sided, log_p))
    return face_derivatives(lower, upper, correlation, two_sided, order, points)
