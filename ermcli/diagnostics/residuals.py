"""Residuals that show the shape of an equation's error, in spite of selection, endogeneity and censoring."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtri, softmax

from ermcli.arrays import Floats
from ermcli.diagnostics.samples import FittedSample, fitted_index
from ermcli.likelihood.likelihood import Likelihood
from ermcli.model.model import Equation, Model
from ermcli.objectives.base import even_fractions

_LEAST_PROBABILITY = 1e-15
_BINS = 20


class BinnedResiduals(NamedTuple):
    """For each group of rows, by their index."""

    indexes: Floats
    means: Floats
    errors: Floats  # of the means


def quantile_residuals(sample: FittedSample, j: int, given_others: bool) -> Floats:
    """Φ⁻¹ of the probability of an outcome below each row's: standard normal if the model is right (Dunn and Smyth).

    The probability is given the other equations' outcomes, or else the covariates alone. A censored outcome is
    placed within its range of probabilities by an evenly spread sequence.
    """
    model, theta = (sample.model, sample.theta) if given_others else sample.alone(j)
    j = j if given_others else 0
    model = replace(model, weights=None).take(model.equations[j].observed())
    lower, upper = model.equations[j].lower, model.equations[j].upper
    assert lower is not None and upper is not None
    least, greatest = (_probability_below(model, theta, j, ends) for ends in (lower, upper))
    shares = even_fractions(model.n_rows + 1)[1:]
    return np.asarray(ndtri(np.clip(least + shares * (greatest - least), _LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY)))


def _probability_below(model: Model, theta: Floats, j: int, ends: Floats) -> Floats:
    """From the likelihoods of an outcome below and above each end, whose ratio is the odds."""
    is_finite, far = np.isfinite(ends), np.full(model.n_rows, np.inf)
    if not is_finite.any():
        return (ends > 0).astype(np.float64)
    cut = np.where(is_finite, ends, ends[is_finite].mean())
    logliks = []
    for lower, upper in ((-far, cut), (cut, far)):
        likelihood = _likelihood_with(model, j, replace(model.equations[j], lower=lower, upper=upper))
        logliks.append(likelihood.unit_logliks(likelihood.scaling.to_standard(theta)))
    return np.where(is_finite, expit(logliks[0] - logliks[1]), ends > 0)


def _likelihood_with(model: Model, j: int, equation: Equation) -> Likelihood:
    return Likelihood(replace(model, equations=(*model.equations[:j], equation, *model.equations[j + 1 :])))


def binned_residuals(sample: FittedSample, j: int) -> BinnedResiduals:
    """The derivative of each row's log likelihood in a discrete outcome's index, whose mean is 0 at every index."""
    model = sample.model.take(sample.model.equations[j].observed())
    equation = model.equations[j]
    assert equation.level is not None

    # Each row's residual at every level, and so its variance under the model. Shapes (levels, rows).
    logliks, scores = np.empty((2, model.layout.shapes[j].n_levels, model.n_rows))
    for level in range(len(scores)):
        likelihood = _likelihood_with(model, j, replace(equation, level=np.full_like(equation.level, level)))
        phi = likelihood.scaling.to_standard(sample.theta)
        logliks[level], scores[level] = likelihood.unit_logliks(phi), likelihood.index_scores(phi)[:, j]
    residuals = scores[equation.level, np.arange(model.n_rows)]
    variances = np.nansum(softmax(logliks, axis=0) * scores**2, axis=0)

    index = fitted_index(equation, sample.theta[model.layout.coefficients(j)], model.n_rows)
    weights = np.ones(len(index)) if model.weights is None else model.weights
    edges = np.unique(np.quantile(index, np.linspace(0, 1, _BINS + 1)[1:-1]))
    bins = np.unique(np.searchsorted(edges, index), return_inverse=True)[1]
    totals = np.bincount(bins, weights)
    indexes, means = (np.bincount(bins, weights * values) / totals for values in (index, residuals))
    squares = np.bincount(bins, weights ** (1 if sample.frequency else 2) * variances)
    return BinnedResiduals(indexes, means, np.sqrt(squares) / totals)
