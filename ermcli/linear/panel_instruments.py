"""Random effects with endogenous regressors. The constant is the last of the included instruments.

Sources: Balestra and Varadharajan-Krishnakumar (1987) for G2SLS; Baltagi (1981) for EC2SLS; Baltagi and Chang (2000)
for the variances in unbalanced panels.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ermcli.arrays import Floats
from ermcli.linear.instruments import InstrumentedEquation, k_class
from ermcli.linear.least_squares import least_squares
from ermcli.linear.panels import PanelIndex, checked_df, gls_shares, varying_between, varying_within
from ermcli.model.collinearity import redundant_columns


def error_components(equation: InstrumentedEquation, panels: PanelIndex) -> tuple[float, float]:
    """σᵤ and σₑ, from the residuals of the within and the between 2SLS, as Swamy and Arora do for least squares.

    In the between regression, a panel's mean has the weight Tᵢ. With its leverage hᵢ and its K coefficients,
    σᵤ² = (rss − (G − K)·σₑ²)/(n − Σ Tᵢ·hᵢ).
    """
    n, sizes = len(equation.y), panels.sizes.astype(np.float64)
    within = _identified(equation, lambda X: varying_within(X, panels)).transformed(panels.within)
    variance_e = k_class(within).rss / checked_df(n - panels.count - (within.X.shape[1] - 1))
    between = _identified(equation, lambda X: varying_between(X, panels)).transformed(panels.means)
    between = replace(between, weights=sizes)
    leverage = least_squares(between.y, between.X, sizes).leverage()
    excess = k_class(between).rss - checked_df(panels.count - between.X.shape[1]) * variance_e
    return float(np.sqrt(max(excess / float(n - sizes @ leverage), 0.0))), float(np.sqrt(variance_e))


def instrumented_gls(
    equation: InstrumentedEquation, panels: PanelIndex, sigma_u: float, sigma_e: float, error_component: bool
) -> InstrumentedEquation:
    """Every variable less θᵢ times its panel's mean. For EC2SLS, the instruments' deviations and means also enter."""
    theta = gls_shares(panels, sigma_u, sigma_e)
    gls = equation.transformed(lambda values: panels.demeaned(values, theta))
    if not error_component:
        return gls
    varying = equation.Z[:, varying_within(equation.Z, panels)]
    candidates = np.hstack([gls.Z, panels.demeaned(varying)])  # with these, the transformed instruments span the means
    kept = _independent(candidates)
    return replace(gls, excluded=candidates[:, [place for place in kept if place >= gls.included.shape[1]]])


def _independent(columns: Floats) -> list[int]:
    redundant = redundant_columns([], list(columns.T), np.ones(len(columns), dtype=bool))
    return [place for place in range(columns.shape[1]) if place not in redundant]


def _identified(equation: InstrumentedEquation, varying: Callable[[Floats], list[int]]) -> InstrumentedEquation:
    """With the constant and the columns that `varying` picks from a matrix that ends in the constant."""
    covariates, constant = equation.included[:, :-1], equation.included[:, -1:]
    k = covariates.shape[1]

    def beside_covariates(block: Floats) -> Floats:
        return block[:, [place - k for place in varying(np.hstack([covariates, block, constant])) if place >= k]]

    included = np.hstack([covariates[:, varying(equation.included)], constant])
    return InstrumentedEquation(
        equation.y, beside_covariates(equation.endogenous), included, beside_covariates(equation.excluded)
    )
