"""Least squares for y = X·b + u + e, where u is constant within a panel: the between and GLS estimators.

Each is least squares on transformed data. X has shape (n, k), and its last column is the constant. G counts panels.
The within estimator is that of `absorption.py`.
Source: Baltagi (2013), Econometric Analysis of Panel Data, chapters 2 and 9.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats, Ints
from ermcli.errors import StataError
from ermcli.linear.absorption import Absorber, EffectSet, Partition
from ermcli.linear.least_squares import LinearFit, centred, cross_products, least_squares, residual_squares
from ermcli.model.collinearity import redundant_columns

_NO_ERROR = 1e-10  # of σᵤ: a smaller σₑ is rounding


@dataclass(frozen=True, eq=False)
class PanelIndex(Partition):
    """The panel of each row. Its methods take a vector (n,) or a matrix (n, m)."""

    weights: Floats | None = None  # of each row, and constant within a panel

    def means(self, values: Floats) -> Floats:
        """One row for each panel."""
        if values.ndim == 1:
            return np.bincount(self.codes, values) / self.sizes
        return np.array([self.means(column) for column in values.T]).reshape(-1, self.count).T

    def demeaned(self, values: Floats, theta: Floats | float = 1.0) -> Floats:
        """The values less θ times their panel's mean. θ is one number, or one for each panel."""
        return values - (self.means(values).T * theta).T[self.codes]

    def within(self, values: Floats) -> Floats:
        """The deviations from the panels' means, plus the grand mean. Shape (n, m)."""
        return Absorber([EffectSet(self.codes)], self.weights).swept(list(values.T), keep_means=True).columns

    def firsts(self, values: Ints) -> Ints:
        """Those of each panel's first row."""
        return values[np.unique(self.codes, return_index=True)[1]]


def between_regression(y: Floats, X: Floats, panels: PanelIndex) -> LinearFit:
    """The regression of the panels' means, which has G − k degrees of freedom."""
    checked_df(panels.count - X.shape[1])
    return least_squares(panels.means(y), panels.means(X))


@dataclass(frozen=True, eq=False)
class RandomEffectsFit:
    fit: LinearFit
    sigma_u: float
    sigma_e: float
    theta: Floats  # the share of its mean that is taken from each panel; (G,)


def random_effects_gls(y: Floats, X: Floats, panels: PanelIndex) -> RandomEffectsFit:
    """Regress y − θᵢ·ȳᵢ on X − θᵢ·X̄ᵢ, with the θᵢ of `gls_shares`.

    The variances are Swamy and Arora's: σₑ² is that of the within regression, and σᵤ² is that of the between
    regression less σₑ²/T̄, where T̄ is the harmonic mean of the panels' sizes.
    """
    varying = varying_within(X, panels)
    within_squares = residual_squares(panels.demeaned(y), panels.demeaned(X)[:, varying])
    variance_e = within_squares / checked_df(len(y) - panels.count - len(varying))

    between_rank = len(varying_between(X, panels)) + 1
    between_squares = residual_squares(panels.means(y), panels.means(X))
    variance_of_means = between_squares / checked_df(panels.count - between_rank)
    variance_u = max(variance_of_means - variance_e * (1 / panels.sizes).mean(), 0.0)

    sigma_u, sigma_e = float(np.sqrt(variance_u)), float(np.sqrt(variance_e))
    theta = gls_shares(panels, sigma_u, sigma_e)
    fit = least_squares(panels.demeaned(y, theta), panels.demeaned(X, theta))
    return RandomEffectsFit(fit, sigma_u, sigma_e, theta)


def gls_shares(panels: PanelIndex, sigma_u: float, sigma_e: float) -> Floats:
    """θᵢ = 1 − σₑ/√(σₑ² + Tᵢ·σᵤ²) for a panel of Tᵢ rows. At θ = 1 the constant would vanish."""
    if sigma_e <= _NO_ERROR * sigma_u:
        raise StataError(2000, "outcome does not vary within panels, given the covariates; option be fits their means")
    return 1 - sigma_e / np.sqrt(sigma_e**2 + panels.sizes * sigma_u**2)


def random_effects_score(y: Floats, X: Floats, panels: PanelIndex) -> float:
    """Breusch and Pagan's test of σᵤ = 0, in Baltagi and Li's (1990) form for unbalanced panels.

    With v the pooled residuals it is N²·A² / (2·(ΣTᵢ² − N)), where A = 1 − Σᵢ(Σₜv)² / Σv².
    """
    residuals = least_squares(y, X).residuals
    sizes = panels.sizes.astype(np.float64)
    excess = 1 - ((sizes * panels.means(residuals)) ** 2).sum() / (residuals @ residuals)
    return float((len(y) * excess) ** 2 / (2 * (sizes @ sizes - len(y))))


class PanelSummary(NamedTuple):
    """How X·b follows y. Each R² is a squared correlation, and NaN if one of the two does not vary."""

    r2_within: float  # of the deviations from the panels' means
    r2_between: float  # of those means
    r2_overall: float  # of the rows
    effects_deviation: float  # over the panels, of u = ȳ − X̄·b
    effects_correlation: float  # over the rows, of u with X·b


def panel_summary(y: Floats, fitted: Floats, panels: PanelIndex) -> PanelSummary:
    """A sum of products over the rows is that within the panels plus that between them, so one pass gives all."""
    deviations, means = np.empty((2, len(y))), np.empty((2, panels.count))
    for place, values in enumerate((y, fitted)):
        means[place] = panels.means(values)
        np.subtract(values, means[place].take(panels.codes), out=deviations[place])
    within = cross_products(deviations.T, panels.weights)

    def between(pair: Floats, weights: Floats | None) -> Floats:
        return cross_products(centred(pair.T, weights), weights)

    of_panel = None if panels.weights is None else panels.means(panels.weights)
    of_rows = panels.sizes.astype(np.float64) * (1.0 if of_panel is None else of_panel)
    effects = means[0] - means[1]
    with_effects = between(np.array([effects, means[1]]), of_rows)
    with_effects[1, 1] += within[1, 1]
    return PanelSummary(
        r2_within=_correlation(within) ** 2,
        r2_between=_correlation(between(means, of_panel)) ** 2,
        r2_overall=_correlation(np.add(within, between(means, of_rows))) ** 2,
        effects_deviation=float(effects.std(ddof=1)),
        effects_correlation=_correlation(with_effects),
    )


def _correlation(products: Floats) -> float:
    """From the centred sums of products of two variables, shape (2, 2)."""
    spread = np.sqrt(products[0, 0] * products[1, 1])
    return float(products[0, 1] / spread) if spread > 0 else np.nan


def varying_within(X: Floats, panels: PanelIndex) -> list[int]:
    """The positions of the columns that are independent of the panels' indicators and of one another."""
    within = panels.demeaned(X)
    is_rounding = np.abs(within).max(axis=0) <= 1e-13 * np.abs(X).max(axis=0)
    within[:, is_rounding] = 0.0
    redundant = redundant_columns([], list(within.T), np.ones(len(X), dtype=bool), levels=X.T)
    return [position for position in range(X.shape[1]) if position not in redundant]


def varying_between(X: Floats, panels: PanelIndex) -> list[int]:
    """The positions of the columns, the constant aside, whose panel means are independent."""
    *covariates, constant = panels.means(X).T
    redundant = redundant_columns([constant], covariates, np.ones(panels.count, dtype=bool))
    return [position for position in range(len(covariates)) if position not in redundant]


def checked_df(df: float) -> float:
    if df <= 0:
        raise StataError(2001, "insufficient observations: too few rows within panels, or too few panels")
    return df
