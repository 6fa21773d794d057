"""Sample covariances, Pearson's correlations, and the test that a correlation is zero."""

import numpy as np

from ermcli.arrays import Floats


def sample_covariances(values: Floats, weights: Floats | None, observations: float) -> Floats:
    """Σ w (x − x̄)(x − x̄)′ / Σ w, times n / (n − 1). `values` is (variables, rows), with nothing missing."""
    if observations < 2:
        return np.full((len(values), len(values)), np.nan)
    weights = np.ones(values.shape[1]) if weights is None else weights
    shares = weights / weights.sum()
    deviations = values - values[:, :1]  # so that a constant is exactly 0
    deviations -= (deviations @ shares)[:, None]
    deviations *= np.sqrt(shares)
    with np.errstate(all="ignore"):
        return deviations @ deviations.T * (observations / (observations - 1))


def correlations_from(covariances: Floats) -> Floats:
    variances = np.diag(covariances)
    with np.errstate(all="ignore"):
        return np.clip(covariances / np.sqrt(np.outer(variances, variances)), -1, 1)


def correlation_p_values(correlations: Floats, observations: Floats) -> Floats:
    """Two-sided, from t = r √((n − 2) / (1 − r²)), whose tails are an incomplete beta function. NaN on the diagonal."""
    from scipy.special import betainc

    half_df = np.where(observations > 2, observations / 2 - 1, np.nan)
    p = betainc(half_df, 0.5, 1 - correlations**2)
    np.fill_diagonal(p, np.nan)
    return p
