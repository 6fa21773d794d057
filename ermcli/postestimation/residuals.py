"""`predict, residuals` for equations with normal or flexible errors: the mean of the error, given its own outcome.

Where the outcome is seen exactly, that is y − xβ. Where it says only that the error e lies between a and b, it is the
generalized residual σ·(φ(a/σ) − φ(b/σ))/(Φ(b/σ) − Φ(a/σ)) of Gourieroux, Monfort, Renault and Trognon (1987). With
random effects, the error is the effect plus the row's own.
"""

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtri_exp

from ermcli.arrays import Floats, Mask
from ermcli.data.dataset import Dataset
from ermcli.diagnostics.samples import fitted_index, level_limits
from ermcli.errors import StataError
from ermcli.model.model import Model
from ermcli.model.sinh_arcsinh import mean_and_log_deviation
from ermcli.postestimation.fitted import Fitted
from ermcli.postestimation.scores import model_on

_NODES = 200  # for the mean of a flexible error within a range


def residuals_of(fit: Fitted, data: Dataset, rows: Mask, j: int) -> tuple[str, Floats]:
    """A label and a column for equation j."""
    specification = fit.specification
    equation = specification.equations[j]
    if equation.family or equation.is_count or specification.partial or not specification.by_likelihood:
        raise StataError(198, f"option residuals not allowed: {equation.name} has no normal error whose range is seen")
    model, rows = model_on(fit, data, rows)
    theta = specification.metric.to_natural(fit.estimates.b)
    observed = model.equations[j].observed()
    model = model.take(observed)
    lower, upper = _error_range(model, theta, j)
    means, inexact = lower.copy(), lower < upper
    deviations = _deviations(model, theta, j)[inexact]
    ends = lower[inexact] / deviations, upper[inexact] / deviations
    if equation.flexible:
        means[inexact] = deviations * _flexible_mean(*ends, *theta[list(model.layout.skew_and_tail(j))])
    else:
        means[inexact] = deviations * _normal_mean(*ends)
    column = np.full(data.n_rows, np.nan)
    column[np.flatnonzero(rows)[observed]] = means
    return f"{'Generalized residuals' if inexact.any() else 'Residuals'} of {equation.name}", column


def _error_range(model: Model, theta: Floats, j: int) -> tuple[Floats, Floats]:
    equation, layout = model.equations[j], model.layout
    index = fitted_index(equation, theta[layout.coefficients(j)], model.n_rows)
    if equation.level is None:
        assert equation.lower is not None and equation.upper is not None
        return equation.lower - index, equation.upper - index
    limits = level_limits(layout, theta, j)
    cut_set = 0 if equation.cut_set is None else equation.cut_set
    return limits[cut_set, equation.level] - index, limits[cut_set, equation.level + 1] - index


def _deviations(model: Model, theta: Floats, j: int) -> Floats:
    layout = model.layout
    variances = np.array([layout.error_covariance(theta, regime)[j, j] for regime in range(len(layout.regimes))])
    regimes = np.zeros(model.n_rows, dtype=np.intp) if model.regime is None else model.regime
    scales = np.zeros(model.n_rows)
    for column, gamma in zip(model.equations[j].scale_columns, theta[layout.scale_coefficients(j)], strict=True):
        scales += 0 if column is None else gamma * column
    return np.sqrt(variances[regimes] + layout.effect_covariance(theta)[j, j]) * np.exp(scales)


def _mirrored(lower: Floats, upper: Floats) -> tuple[Floats, Floats, Floats]:
    """A sign, and the range times it, which lies mostly in the left tail, where probabilities keep their digits."""
    flip = lower > -upper
    return np.where(flip, -1.0, 1.0), np.where(flip, -upper, lower), np.where(flip, -lower, upper)


def _normal_mean(lower: Floats, upper: Floats) -> Floats:
    """E(Z | lower < Z < upper), as −φ(b)/Φ(b) · (1 − φ(a)/φ(b))/(1 − Φ(a)/Φ(b))."""
    sign, a, b = _mirrored(lower, upper)
    mills = np.sqrt(2 / np.pi) / erfcx(-b / np.sqrt(2))
    return np.asarray(-sign * mills * np.expm1((b**2 - a**2) / 2) / np.expm1(log_ndtr(a) - log_ndtr(b)))


def _flexible_mean(lower: Floats, upper: Floats, skew: float, tail: float) -> Floats:
    """The same for a flexible error of variance 1, by Gauss–Legendre quadrature over its probability."""
    mean, log_deviation = mean_and_log_deviation(skew, tail)
    deviation = np.exp(log_deviation.value)
    sign, a, b = _mirrored(*(np.sinh(tail * np.arcsinh(mean.value + deviation * e) - skew) for e in (lower, upper)))
    log_a, log_b, total = log_ndtr(a), log_ndtr(b), np.zeros(len(a))
    for node, weight in zip(*np.polynomial.legendre.leggauss(_NODES), strict=True):
        v = sign * ndtri_exp(np.logaddexp(log_a + np.log((1 - node) / 2), log_b + np.log((1 + node) / 2)))
        total += weight / 2 * np.sinh((np.arcsinh(v) + skew) / tail)
    return (total - mean.value) / deviation
