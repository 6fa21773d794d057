"""Summaries of simulated draws. Arrays have the shape (chains, draws, parameters)."""

from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats

NEGLIGIBLE_CORRELATION = 0.01
MOST_LAGS = 500


class PosteriorSummary(NamedTuple):
    mean: Floats
    sd: Floats
    mcse: Floats
    median: Floats
    lower: Floats
    upper: Floats


def summarize(draws: Floats, level: float, hpd: bool = False) -> PosteriorSummary:
    pooled = draws.reshape(-1, draws.shape[2])
    sd = pooled.std(axis=0, ddof=1)
    tails = (
        _shortest_interval(pooled, level) if hpd else np.percentile(pooled, [50 - level / 2, 50 + level / 2], axis=0)
    )
    return PosteriorSummary(
        pooled.mean(axis=0), sd, sd / np.sqrt(effective_sizes(draws)), np.median(pooled, axis=0), *tails
    )


def autocorrelations(chain: Floats, lags: int) -> Floats:
    """From lag 1, shape (lags, parameters). A chain that never moved is taken as perfectly correlated."""
    spectrum = np.fft.rfft(chain - chain.mean(axis=0), 2 * len(chain), axis=0)
    covariances = np.fft.irfft(np.abs(spectrum) ** 2, axis=0)[: lags + 1]
    moved = np.ptp(chain, axis=0) > 0
    return np.where(moved, covariances[1:] / np.where(moved, covariances[0], 1.0), 1.0)


def effective_sizes(draws: Floats) -> Floats:
    """T/(1 + 2Σρ), up to the first negligible autocorrelation, added over the chains."""
    total = np.zeros(draws.shape[2])
    for chain in draws:
        correlations = autocorrelations(chain, min(MOST_LAGS, len(chain) // 2))
        counted = np.logical_and.accumulate(np.abs(correlations) >= NEGLIGIBLE_CORRELATION, axis=0)
        total += len(chain) / np.maximum(1 + 2 * (correlations * counted).sum(axis=0), 1.0)
    return total


def gelman_rubin(draws: Floats) -> Floats:
    """Rc, with Brooks and Gelman's correction for the degrees of freedom of the pooled variance."""
    m, n, _ = draws.shape
    means, variances = draws.mean(axis=1), draws.var(axis=1, ddof=1)
    within, between = variances.mean(axis=0), n * means.var(axis=0, ddof=1)
    pooled = (n - 1) / n * within + (m + 1) / (m * n) * between
    squares = (means - means.mean(axis=0)) ** 2
    covariance = ((variances - within) * (squares - squares.mean(axis=0))).sum(axis=0) / (m - 1)
    uncertainty = (
        ((n - 1) / n) ** 2 * variances.var(axis=0, ddof=1) / m
        + ((m + 1) / (m * n)) ** 2 * 2 * between**2 / (m - 1)
        + 2 * (m + 1) * (n - 1) / (m**2 * n) * covariance
    )
    with np.errstate(all="ignore"):  # a chain that never moved has no variance, and an infinite Rc
        df = 2 * pooled**2 / np.abs(uncertainty)
        return np.nan_to_num(np.sqrt((1 + 2 / (df + 1)) * pooled / within), nan=np.inf, posinf=np.inf)


def halves(draws: Floats) -> Floats:
    """Each chain as two, so that one that drifts disagrees with itself."""
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _shortest_interval(pooled: Floats, level: float) -> Floats:
    ordered, span = np.sort(pooled, axis=0), min(int(len(pooled) * level / 100), len(pooled) - 1)
    starts, columns = (ordered[span:] - ordered[: len(ordered) - span]).argmin(axis=0), np.arange(pooled.shape[1])
    return np.array([ordered[starts, columns], ordered[starts + span, columns]])


def prior_shifts(draws: Floats, variances: Floats) -> Floats:
    """How far each parameter's N(0, τ²) prior has moved its mean, in posterior standard deviations.

    With a normal likelihood that is |mean|·sd / (τ² − sd²). It is infinite where the posterior is as wide as the prior.
    """
    mean, sd = draws.mean(axis=(0, 1)), draws.std(axis=(0, 1))
    return np.divide(np.abs(mean) * sd, variances - sd**2, out=np.full(len(sd), np.inf), where=variances > sd**2)
