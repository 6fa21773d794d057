"""Matching estimators of the average treatment effect, and Abadie and Imbens's variances for them.

Each row's missing potential outcome is the mean outcome of its nearest neighbours Ω(i) in the other group. Sources:
Abadie and Imbens (2006) for the variance, (2011) for the bias adjustment, and (2016) for an estimated propensity score.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ermcli.arrays import Floats, Mask
from ermcli.errors import StataError
from ermcli.inference.treatment.neighbours import Neighbours, Points
from ermcli.linear.least_squares import least_squares
from ermcli.model.collinearity import redundant_columns


@dataclass(frozen=True, eq=False)
class Matching:
    y: Floats  # (n,)
    treated: Mask
    matches: Neighbours  # in the other group
    on_treated: bool  # whether the effect is averaged over the treated alone
    adjusters: Floats | None = None  # (n, k): the covariates of the bias adjustment, with no constant

    @property
    def weights(self) -> Floats:
        return self.matches.points.weights

    @property
    def matched(self) -> Mask:
        """The rows over which the effect is averaged."""
        return self.treated | (not self.on_treated)

    @cached_property
    def regressions(self) -> Floats:
        """μ₀(x) and μ₁(x), shape (2, n), each fitted with a group's rows weighted by their use as matches."""
        fitted = np.zeros((2, len(self.y)))
        if self.adjusters is None:
            return fitted
        X, uses = np.column_stack([np.ones(len(self.y)), self.adjusters]), self.matches.uses(self.matched)
        for group in (0,) if self.on_treated else (0, 1):
            rows = (self.treated == group) & (uses > 0)
            if redundant_columns([X[:, 0]], list(X.T[1:]), rows):
                raise StataError(459, "the variables of biasadj() are collinear among the observations used as matches")
            fitted[group] = X @ least_squares(self.y[rows], X[rows], (self.weights * uses)[rows]).b
        return fitted

    @cached_property
    def residuals(self) -> Floats:
        """y less the regression of the row's own group; y itself with no bias adjustment."""
        return self.y - np.where(self.treated, self.regressions[1], self.regressions[0])

    @cached_property
    def potential_outcomes(self) -> Floats:
        """Shape (2, n): without treatment and with it. One of the two is observed, and the other imputed."""
        imputed = self.regressions + self.matches.means(self.residuals)
        return np.where([~self.treated, self.treated], self.y, imputed)

    @property
    def row_effects(self) -> Floats:
        return self.potential_outcomes[1] - self.potential_outcomes[0]

    @cached_property
    def effect(self) -> float:
        return self._average(self.row_effects)

    def _average(self, values: Floats) -> float:
        return float(np.average(values, weights=self.weights * self.matched))

    def variance(self, alike: Neighbours | None) -> float:
        """Σ w·[m·(τᵢ − τ)² + σᵢ²·(K² + 2·m·K − K′)] / (Σ w·m)², where m marks the matched rows.

        σᵢ² is the outcome's variance among `alike`, the neighbours in a row's own group. Without them it is constant.
        """
        K, K_squared_shares = self.matches.uses(self.matched), self.matches.uses(self.matched, 2)
        noise = self._constant_variance() if alike is None else alike.covariances(self.y, self.y)
        terms = self.matched * (self.row_effects - self.effect) ** 2
        terms += noise * (K**2 + 2 * self.matched * K - K_squared_shares)
        return float(self.weights @ terms / (self.weights @ self.matched) ** 2)

    def _constant_variance(self) -> float:
        """Half the mean square, about τ, of the differences within pairs."""
        sizes = np.maximum(self.matches.sizes, 1)
        within = self.matches.covariances(self.residuals, self.residuals) * (sizes - 1) / sizes
        return self._average((self.row_effects - self.effect) ** 2 + within) / 2


@dataclass(frozen=True, eq=False)
class EstimatedScore:
    """A propensity score p = F(z′γ) that was fitted by maximum likelihood."""

    Z: Floats  # (n, k)
    p: Floats
    density: Floats  # F′(z′γ)
    V: Floats  # of γ


def score_adjustment(matching: Matching, score: EstimatedScore, n_matches: int, n_neighbours: int) -> float:
    """What estimating the score adds to the variance: −c′Vc, and for the effect on the treated also d′Vd.

    Moments given the score come from `n_neighbours` neighbours by score in each group. d = ∂ATET/∂γ comes from
    `n_matches` matches on z itself, by Euclidean distance as in Stata.
    """
    y, treated, p, points = matching.y, matching.treated, score.p[:, None], matching.matches.points
    unlike = points.neighbours(n_neighbours)
    own, other = points.neighbours(n_neighbours, own_group=True).covariances(score.Z, y), unlike.covariances(score.Z, y)
    if_treated, if_control = np.where(treated[:, None], own, other), np.where(treated[:, None], other, own)
    shares = matching.weights * score.density / (matching.weights @ matching.matched)
    if not matching.on_treated:
        c = shares @ (if_treated / p + if_control / (1 - p))
        return float(-c @ score.V @ c)

    sign = np.where(treated, 1.0, -1.0)
    alike = points.neighbours(n_neighbours + 1, own_group=True)
    without_itself = (alike.totals(y) - y) / np.maximum(alike.sizes - 1, 1)
    c = shares @ (if_treated + if_control * p / (1 - p))
    c += (shares * (sign * (without_itself - unlike.means(y)) - matching.effect)) @ score.Z
    by_covariates = Points.of(score.Z, treated, matching.weights, None, points.threads).neighbours(n_matches)
    d = (shares * (sign * (y - by_covariates.means(y)) - matching.effect)) @ score.Z
    return float(d @ score.V @ d - c @ score.V @ c)
