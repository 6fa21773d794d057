"""Generalized linear models: one index, a link from it to the outcome's mean, and a family for the outcome.

Logit and Poisson regression are members. In the formulas η is the index, μ the mean, and ℓ one row's log likelihood.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import digamma, gammaln, log_ndtr, logit, ndtri, polygamma, xlog1py, xlogy

from ermcli.arrays import Array, Floats
from ermcli.likelihood.logistic import logistic_terms
from ermcli.model.layout import ResponseFamily
from ermcli.model.model import Model
from ermcli.objectives.indexed import IndexDerivatives, IndexObjective


class Curve(NamedTuple):
    """A function of the index with its first two derivatives, each of shape (rows,)."""

    value: Floats
    slope: Floats
    curvature: Floats

    def as_row_derivatives(self) -> IndexDerivatives:
        return IndexDerivatives(self.value, self.slope[:, None], self.curvature[:, None, None])


def logit_curve(y: Array, index: Floats) -> Curve:
    """ℓ = y·η − ln(1 + exp η), for a binary or fractional y."""
    curve = Curve(*np.empty((3, len(index))))
    logistic_terms(np.ascontiguousarray(y, np.float64), np.ascontiguousarray(index, np.float64), *curve)
    return curve


def poisson_curve(y: Floats, index: Floats) -> Curve:
    """ℓ = y·η − exp η, without the term −ln y!."""
    mean = np.exp(index)
    return Curve(y * index - mean, y - mean, -mean)


# Links. Those of a probability give ln p and ln(1 − p), which keep their digits in the tails.


def _log_logistic(index: Floats) -> Curve:
    return logit_curve(np.ones(len(index)), index)


def _log_normal(index: Floats) -> Curve:
    value = log_ndtr(index)
    hazard = np.exp(-(index**2) / 2 - value) / np.sqrt(2 * np.pi)
    return Curve(value, hazard, -hazard * (hazard + index))


def _log_gumbel(index: Floats) -> Curve:
    """ln p for p = exp(−exp(−η))."""
    rate = np.exp(-index)
    return Curve(-rate, rate, -rate)


def _log_gompertz(index: Floats) -> Curve:
    """ln p for p = 1 − exp(−exp η)."""
    rate = np.exp(index)
    p = -np.expm1(-rate)
    slope = np.exp(index - rate) / p
    return Curve(np.log(p), slope, slope * (1 - rate / p))


class ProbabilityLink(NamedTuple):
    log_success: Callable[[Floats], Curve]  # ln p at η
    log_failure: Callable[[Floats], Curve]  # ln(1 − p) at −η
    index_at: Callable[[float], float]  # η at p


PROBABILITY_LINKS = {
    "logit": ProbabilityLink(_log_logistic, _log_logistic, logit),
    "probit": ProbabilityLink(_log_normal, _log_normal, ndtri),
    "cloglog": ProbabilityLink(_log_gompertz, _log_gumbel, lambda p: np.log(-np.log1p(-p))),
    "loglog": ProbabilityLink(_log_gumbel, _log_gompertz, lambda p: -np.log(-np.log(p))),
}


def binomial_curve(link: str, successes: Array, failures: Array, index: Floats) -> Curve:
    """ℓ = successes·ln p + failures·ln(1 − p)."""
    up, down = PROBABILITY_LINKS[link].log_success(index), PROBABILITY_LINKS[link].log_failure(-index)
    return Curve(
        successes * up.value + failures * down.value,
        successes * up.slope - failures * down.slope,
        successes * up.curvature + failures * down.curvature,
    )


def mean_curve(family: ResponseFamily, index: Floats) -> Curve:
    """μ at η, for one trial. Under a power link η = μ^power, and the power 0 stands for the logarithm."""
    if family.link in PROBABILITY_LINKS:
        log_p = PROBABILITY_LINKS[family.link].log_success(index)
        p = np.exp(log_p.value)
        return Curve(p, p * log_p.slope, p * (log_p.curvature + log_p.slope**2))
    if family.power == 0:
        mean = np.exp(index)
        return Curve(mean, mean, mean)
    if family.power == 1:
        return Curve(index, np.ones(len(index)), np.zeros(len(index)))
    root = 1 / family.power
    return Curve(index**root, root * index ** (root - 1), root * (root - 1) * index ** (root - 2))


# Families


def family_loglik(family: ResponseFamily, y: Floats, mean: Floats, trials: Floats | float = 1.0) -> Floats:
    """ℓ at the mean of all the trials. The gamma and the inverse Gaussian have a scale of 1, as in Stata."""
    k = family.dispersion
    match family.name:
        case "gaussian":
            return -((y - mean) ** 2 / k + np.log(2 * np.pi * k)) / 2
        case "binomial":
            kernel = xlogy(y, mean / trials) + xlog1py(trials - y, -mean / trials)
            return np.where((mean >= 0) & (mean <= trials), kernel + _log_choices(y, trials), np.nan)
        case "poisson":
            return np.where(mean >= 0, xlogy(y, mean) - mean - gammaln(y + 1), np.nan)
        case "nbinomial":
            choices = gammaln(y + 1 / k) - gammaln(1 / k) - gammaln(y + 1)
            return np.where(mean >= 0, choices + xlogy(y, k * mean) - (y + 1 / k) * np.log1p(k * mean), np.nan)
        case "gamma":
            return -y / mean - np.log(mean)
    return np.where(mean > 0, -((y - mean) ** 2 / (y * mean**2) + np.log(2 * np.pi * y**3)) / 2, np.nan)


def _log_choices(y: Floats, trials: Floats | float) -> Floats:
    return gammaln(trials + 1) - gammaln(y + 1) - gammaln(trials - y + 1)


def family_variance(family: ResponseFamily, mean: Floats, trials: Floats | float = 1.0) -> tuple[Floats, Floats]:
    """The variance function V(μ) = a + b·μ + c·μ² + d·μ³, and its derivative."""
    a, b, c, d = {
        "gaussian": (family.dispersion, 0, 0, 0),
        "binomial": (0, 1, -1 / trials, 0),
        "poisson": (0, 1, 0, 0),
        "nbinomial": (0, 1, family.dispersion, 0),
        "gamma": (0, 0, 1, 0),
        "igaussian": (0, 0, 0, 1),
    }[family.name]
    return a + mean * (b + mean * (c + mean * d)), b + mean * (2 * c + 3 * mean * d)


def squared_residuals(
    family: ResponseFamily, y: Floats, mean: Floats, trials: Floats | float = 1.0
) -> tuple[Floats, Floats]:
    """Each row's term of the deviance, and of Pearson's χ²; neither is divided by a Gaussian's variance."""
    family = family._replace(dispersion=1.0) if family.name == "gaussian" else family
    with np.errstate(all="ignore"):
        if family.name == "gaussian":
            return (y - mean) ** 2, (y - mean) ** 2
        deviance = 2 * (family_loglik(family, y, y, trials) - family_loglik(family, y, mean, trials))
        pearson = np.where(y == mean, 0.0, (y - mean) ** 2 / family_variance(family, mean, trials)[0])
    return np.maximum(deviance, 0.0), pearson


# Objectives


class Logit(IndexObjective):
    certain_margin = 18.0  # it leaves a chance of 1.5e-8, the square root of a double's precision

    def row_derivatives(self, rows: slice, indexes: Floats, ancillary: Floats) -> IndexDerivatives:
        return logit_curve(np.asarray(self.model.equations[0].level)[rows], indexes[:, 0]).as_row_derivatives()

    def null_start(self) -> Floats:
        share = np.average(np.asarray(self.model.equations[0].level), weights=self.weights)
        return self.constant_start(logit(np.clip(share, 1e-9, 1 - 1e-9)))


class GeneralizedLinear(IndexObjective):
    """The family and link of the model's one equation."""

    def __init__(self, model: Model, threads: int = 1) -> None:
        family, equation = model.layout.shapes[0].family, model.equations[0]
        assert family is not None and equation.lower is not None
        self.family, self.y = family, equation.lower
        self.trials = np.broadcast_to(1.0 if equation.trials is None else equation.trials, model.n_rows)

        # The part of ℓ that the faster formulas leave out. Stata gives fractions of one trial none.
        self._constant = np.broadcast_to(0.0, model.n_rows)
        if family.name == "poisson":
            self._constant = -gammaln(self.y + 1)
        elif family.name == "binomial" and equation.trials is not None:
            self._constant = _log_choices(self.y, self.trials)
        super().__init__(model, threads, self._index_unit())

    def _index_unit(self) -> float:
        """A large change in the index. Only under a power link has that the outcome's units."""
        if self.family.link in PROBABILITY_LINKS or self.family.power == 0:
            return 1.0
        shares = self.y / self.trials
        return float(shares.std() * np.abs(shares).mean() ** (self.family.power - 1)) or 1.0

    def means(self, phi: Floats) -> Floats:
        return self.trials * mean_curve(self.family, self.first_index(phi)).value

    def row_derivatives(self, rows: slice, indexes: Floats, ancillary: Floats) -> IndexDerivatives:
        family, y, trials, index = self.family, self.y[rows], self.trials[rows], indexes[:, 0]
        if family.name == "binomial" and family.link in PROBABILITY_LINKS:
            curve = binomial_curve(family.link, y, trials - y, index)
        elif family.name == "poisson" and family.link == "power" and family.power == 0:
            curve = poisson_curve(y, index)
        else:
            return self._by_chain_rule(y, trials, index).as_row_derivatives()
        return curve._replace(value=curve.value + self._constant[rows]).as_row_derivatives()

    def _by_chain_rule(self, y: Floats, trials: Floats, index: Floats) -> Curve:
        """∂ℓ/∂μ = (y − μ)/V, and ∂²ℓ/∂μ² = −(1 + V′·∂ℓ/∂μ)/V."""
        mean, slope, curvature = (trials * part for part in mean_curve(self.family, index))
        variance, variance_slope = family_variance(self.family, mean, trials)
        in_mean = (y - mean) / variance
        second = in_mean * curvature - (1 + variance_slope * in_mean) / variance * slope**2
        return Curve(family_loglik(self.family, y, mean, trials), in_mean * slope, second)

    def null_start(self) -> Floats:
        family, offset = self.family, self.model.equations[0].offset
        mean = float(np.average(self.y / self.trials, weights=self.weights))
        centre = 0.0 if offset is None else float(offset.mean())
        if family.link in PROBABILITY_LINKS:
            return self.constant_start(PROBABILITY_LINKS[family.link].index_at(np.clip(mean, 1e-6, 1 - 1e-6)) - centre)
        if family.power == 1:
            return self.constant_start(mean - centre)
        mean = mean if mean > 0 else float(np.abs(self.y).mean()) or 1.0
        if family.power != 0:
            return self.constant_start(mean**family.power - centre)
        exposure = 0.0 if offset is None else offset.max() + np.log(np.exp(offset - offset.max()).mean())
        return self.constant_start(np.log(mean) - exposure)


class NegativeBinomial(GeneralizedLinear):
    """A Poisson count whose mean is multiplied by a gamma variable. The layout's variance is the overdispersion.

    Under "nbinomial" Var(y) = μ·(1 + α·μ), and under "nbinomial constant" it is μ·(1 + δ). In both,
    ℓ = ln Γ(y + m) − ln Γ(m) − y·ln m + y·η − (y + m)·ln(1 + μ/m) − ln y!, with m = 1/α or m = μ/δ.
    """

    def __init__(self, model: Model, threads: int = 1) -> None:
        super().__init__(model, threads)
        self._constant = -gammaln(self.y + 1)

    def row_derivatives(self, rows: slice, indexes: Floats, ancillary: Floats) -> IndexDerivatives:
        y, index, dispersion = self.y[rows], indexes[:, 0], ancillary[0]
        mean, moves = np.exp(index), self.family.name != "nbinomial"
        m = (mean if moves else np.ones(len(y))) / dispersion

        # Derivatives in η and t = ln m.
        rising, p, log_p = _log_rising(y, m), m / (m + mean), -np.log1p(mean / m)
        loglik = rising.value + y * index + (y + m) * log_p + self._constant[rows]
        in_index, spread = p * (y - mean), (y + m) * p * (1 - p)
        in_t = rising.slope + m * log_p + (y + m) * (1 - p)
        cross = in_index * (1 - p)
        in_t_t = rising.curvature + m * log_p + 2 * m * (1 - p) - spread

        # t = moves·η − ln(dispersion).
        mixed = -(cross + moves * in_t_t) / dispersion
        hessian = [[moves * (2 * cross + in_t_t) - spread, mixed], [mixed, (in_t_t + in_t) / dispersion**2]]
        gradient = np.column_stack([in_index + moves * in_t, -in_t / dispersion])
        return IndexDerivatives(loglik, gradient, np.transpose(hessian))

    def null_start(self) -> Floats:
        return np.append(super().null_start()[:-1], 1.0)


def _log_rising(y: Floats, m: Floats) -> Curve:
    """ln Γ(y + m) − ln Γ(m) − y·ln m, as a function of ln m.

    Toward a Poisson model m grows without bound and those terms cancel, so Stirling's series then takes over.
    """
    total, log_ratio = y + m, np.log1p(y / m)
    value = (total - 0.5) * log_ratio - y + (1 / total - 1 / m) / 12
    slope = m * log_ratio - y + y / (2 * total) + (1 / m - m / total**2) / 12
    curvature = m * log_ratio - y * m / total * (1 + 0.5 / total) + (2 * m**2 / total**3 - m / total**2 - 1 / m) / 12
    small = np.flatnonzero(m < 1000)
    y, m, total = y[small], m[small], total[small]
    value[small] = gammaln(total) - gammaln(m) - y * np.log(m)
    slope[small] = m * (digamma(total) - digamma(m)) - y
    curvature[small] = slope[small] + y + m**2 * (polygamma(1, total) - polygamma(1, m))
    return Curve(value, slope, curvature)


def multinomial_derivatives(chosen: Floats, indexes: Floats) -> IndexDerivatives:
    """ℓ = Σⱼ yⱼ·ηⱼ − ln Σⱼ exp ηⱼ. Both arguments have shape (rows, levels), and each row of y sums to 1."""
    centred = indexes - indexes.max(axis=1, keepdims=True)
    odds = np.exp(centred)
    total = odds.sum(axis=1)
    p = odds / total[:, None]
    hessian = p[:, :, None] * (p[:, None, :] - np.eye(p.shape[1]))
    return IndexDerivatives((chosen * centred).sum(axis=1) - np.log(total), chosen - p, hessian)


class MultinomialLogit(IndexObjective):
    """Every level has an equation. That of the base has no columns, so its index is 0."""

    def row_derivatives(self, rows: slice, indexes: Floats, ancillary: Floats) -> IndexDerivatives:
        level = np.asarray(self.model.equations[0].level)[rows]
        return multinomial_derivatives(np.eye(indexes.shape[1])[level], indexes)
