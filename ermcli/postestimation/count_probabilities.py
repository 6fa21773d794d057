"""The probabilities of a count whose log mean t is normal, given what is known of the other equations.

A Poisson count is at most n when a Gamma(n + 1) variable G exceeds its mean, so

    Pr(y <= n) = Pr(t < ln G).

That is an average over either variable of the other's distribution function. It is taken over the one that varies
less, so that the integrand is smooth.
"""

import numpy as np

from ermcli.arrays import Floats
from ermcli.postestimation.dual import Number, differentiable, exp, plain, sqrt
from ermcli.postestimation.latent import Latent, Range
from ermcli.postestimation.prediction import Case

# The trapezoidal rule for a standard normal variable.
_NODES = np.linspace(-7.5, 7.5, 51)
_WEIGHTS = np.exp(-0.5 * _NODES**2) / np.exp(-0.5 * _NODES**2).sum()


def count_probability(case: Case) -> Number:
    """Pr(a <= y <= b), which is Pr(y = n) if both bounds are n."""
    latent = case.structural()
    lower, upper = case.bounds()
    if upper is None and isinstance(bound := case.prediction.bounds[0], str) and bound == case.prediction.bounds[1]:
        return np.nan * latent.means[case.y]  # pr(n), where n is missing
    up_to = 1.0 + 0.0 * latent.means[case.y] if upper is None else _at_most(latent, case.y, np.floor(plain(upper)))
    return up_to if lower is None else up_to - _at_most(latent, case.y, np.ceil(plain(lower)), less=1)


def _at_most(latent: Latent, y: int, bound: Floats, less: int = 0) -> Number:
    """Pr(y <= bound − less). The rule is chosen by `bound`, so that the two terms of Pr(y = n) share it."""
    shape = np.maximum(bound - less + 1, 1.0)
    is_wide = plain(latent.covariances[y, y]) * (bound + 1) > 0.25  # ln G has a variance near 1 / (n + 1)
    is_possible = np.where(np.isnan(bound), np.nan, bound >= less)
    total: Number = 0.0
    for rows, average in ((is_wide, _over_gamma), (~is_wide, _over_log_mean)):
        if rows.any():
            weights: Floats = np.where(rows, is_possible, 0.0)
            total = total + average(latent, y, shape) * weights
    return total


def _over_gamma(latent: Latent, y: int, shape: Floats) -> Number:
    from scipy.special import gammainccinv, gammaincinv, ndtr  # SciPy loads slowly, and few predictions need it

    shapes, place = np.unique(shape, return_inverse=True)
    total: Number = 0.0
    for node, weight in zip(_NODES, _WEIGHTS, strict=True):
        quantiles = gammaincinv(shapes, ndtr(node)) if node < 0 else gammainccinv(shapes, ndtr(-node))
        total = total + latent.probability({y: Range(upper=np.log(quantiles)[place.reshape(shape.shape)])}) * weight
    return total


def _over_log_mean(latent: Latent, y: int, shape: Floats) -> Number:
    from scipy.special import gammaincc, gammaln

    poisson_cdf = differentiable(
        lambda t: gammaincc(shape, np.exp(t)), lambda t, _: -exp(t * shape - exp(t) - gammaln(shape))
    )
    deviation, log_mass = sqrt(latent.covariances[y, y]), latent.log_mass()
    total: Number = 0.0
    for node, weight in zip(_NODES, _WEIGHTS, strict=True):
        t = latent.means[y] + deviation * node
        total = total + poisson_cdf(t) * exp(latent.given(y, t).log_mass() - log_mass) * weight
    return total
