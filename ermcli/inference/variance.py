"""Covariance estimators built from the scores. A unit is a row or, with random effects, a panel.

Scores are first turned to the directions in which the information is the identity, so that nothing
ill-conditioned is summed or inverted, whatever the units of the data.
"""

from collections.abc import Iterator

import numpy as np

from ermcli.arrays import Floats, Ints
from ermcli.optimize.fit import Fit


def opg_root(fit: Fit) -> Floats:
    """A square root of (Σ w·s·s′)⁻¹."""
    return fit.root @ _power(_outer_product(fit, fit.surface.likelihood.unit_weights), -0.5)


def sandwich_root(fit: Fit, clusters: Ints | None = None, frequency: bool = False) -> Floats:
    """A square root of the robust covariance.

    `clusters` has a code 0, 1, ... for each unit. With `frequency`, weights count units.
    """
    weights = fit.surface.likelihood.unit_weights
    if clusters is not None:
        totals = score_totals(fit, clusters) @ fit.standard_root
        middle, n = totals.T @ totals, float(np.count_nonzero(np.bincount(clusters)))
    elif frequency and weights is not None:
        middle, n = _outer_product(fit, weights), float(weights.sum())
    else:
        middle, n = _outer_product(fit, None if weights is None else weights**2), n_units(fit)
    return fit.root @ _power(middle * (n / (n - 1) if n > 1 else 0.0), 0.5)


def _power(products: Floats, exponent: float) -> Floats:
    """The eigenvectors, each times this power of its eigenvalue, less those that are only rounding."""
    if not np.isfinite(products).all():
        return np.full_like(products, np.nan)
    values, vectors = np.linalg.eigh(products)
    kept = values > 1e-13 * values.max(initial=0.0)
    return vectors[:, kept] * values[kept] ** exponent


def influence_totals(fit: Fit, groups: Ints | None = None, n_groups: int | None = None) -> Floats:
    """D·Σ w·s over each group of units, shape (groups, len(b)). With no groups, each unit is its own."""
    groups = np.arange(n_units(fit)) if groups is None else groups
    return score_totals(fit, groups, n_groups) @ fit.standard_root @ fit.root.T


def influences(fit: Fit) -> Iterator[tuple[Ints, Floats]]:
    """Blocks of units, each with its unweighted D·s, shape (units, len(b))."""
    mapping = fit.standard_root @ fit.root.T
    for units, scores in fit.surface.likelihood.scores(fit.phi):
        yield units, scores @ mapping


def n_units(fit: Fit) -> int:
    return fit.model.n_rows if fit.model.panel is None else int(fit.model.panel.max()) + 1


def _outer_product(fit: Fit, weights: Floats | None) -> Floats:
    total = np.zeros((fit.rank, fit.rank))
    for units, scores in fit.surface.likelihood.scores(fit.phi):
        turned = scores @ fit.standard_root
        total += (turned.T if weights is None else turned.T * weights[units]) @ turned
    return total


def score_totals(fit: Fit, groups: Ints, n_groups: int | None = None) -> Floats:
    """Σ w·s over each group of units, in the standardized metric."""
    weights = fit.surface.likelihood.unit_weights
    totals = np.zeros((len(fit.phi), n_groups or int(groups.max()) + 1))
    for units, scores in fit.surface.likelihood.scores(fit.phi):
        codes = groups[units]
        for total, column in zip(totals, scores.T if weights is None else scores.T * weights[units], strict=True):
            np.add.at(total, codes, column)
    return totals.T
