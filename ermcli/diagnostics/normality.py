"""Score tests that each equation's error is normal, against the skew and tail of `distribution(flexible)`.

With s the two shape parameters and T a basis of the directions in which the fit was free to move, the columns of

    E = I_s − T·(T′·H·T)⁻¹·T′·H·I_s

change the shape while the other parameters follow. The efficient score is g·E, and its variance −E′·H·E.
"""

from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats
from ermcli.diagnostics.samples import FittedSample
from ermcli.inference.covariance import Scores, robust_covariance
from ermcli.inference.wald import chi2_tail
from ermcli.likelihood.likelihood import Likelihood
from ermcli.model.model import Model
from ermcli.objectives.base import ModelObjective
from ermcli.objectives.normal import NormalObjective, inexact_rows

_BEYOND_CHANCE = 50.0  # a χ² that the outer product, for all its excess of rejections, does not give to normal errors
_SUPPORTED = 11.0  # the χ² by the mean variance, without which a larger one by the Hessian is chance
_IDENTIFIED = 1e-7  # the share of a shape's information that the other parameters must leave to it


class NormalityTest(NamedTuple):
    equation: int
    chi2: float  # NaN if the data say nothing of the shape, as in a probit with only indicators
    df: int
    skew: float  # a z statistic, positive if the error is skewed to the right
    tails: float  # a z statistic, positive if its tails are heavier than the normal's
    size: float  # the observations of the equation's outcome, over the design effect
    shift: Floats  # one Newton step towards the flexible fit, in the main equation's coefficients
    root: Floats  # a square root of their covariance under normality

    @property
    def p(self) -> float:
        return chi2_tail(self.chi2, self.df)


def obstacle_to_normality(objective: ModelObjective) -> str:
    """Why the tests do not apply to a model, if they do not."""
    model = objective.model
    if not isinstance(objective, NormalObjective) or any(shape.family for shape in model.layout.shapes):
        return "this model has no normal error"
    if any(shape.poisson for shape in model.layout.shapes):
        return "a count's error has no flexible form to test against"
    if model.partial or any(equation.truncation is not None for equation in model.equations):
        return "a truncated or partially observed outcome has no flexible form to test against"
    return ""


def rests_on_normality(model: Model) -> list[int]:
    """The equations whose shape matters to the estimates. Linear equations alone are consistent whatever it is."""
    inexact = [j for j, equation in enumerate(model.equations) if inexact_rows(equation).any()]
    return sorted({0, *inexact}) if inexact else []


def normality_tests(
    sample: FittedSample, equations: list[int] | None = None, below: float | None = None
) -> list[NormalityTest]:
    """For these equations, by default all, unless flexible already. With random effects, for the total errors.

    Given a p-value `below`, only the tests that reject there, which can save a pass over the data.
    """
    sample = sample.pooled()
    fit, layout = sample.fit, sample.model.layout
    assert isinstance(fit.objective, NormalObjective)
    tested = [j for j in equations or range(len(layout.shapes)) if not layout.shapes[j].flexible]
    if not tested:
        return []
    wide, phi = fit.objective.likelihood.with_flexible(tested, fit.phi)
    with np.errstate(all="ignore"):
        _, gradient, hessian = wide.evaluate(phi)

    # E for all the tested equations, two columns each.
    shapes = [position for j in tested for position in wide.layout.skew_and_tail(j)]
    free = np.zeros((len(phi), fit.standard_root.shape[1]))
    free[[wide.layout.position[parameter] for parameter in layout.parameters]] = fit.standard_root
    covariance = free @ np.linalg.solve(-free.T @ hessian @ free, free.T)
    efficient = np.eye(len(phi))[:, shapes] + covariance @ hessian[:, shapes]
    score, information = gradient @ efficient, -efficient.T @ hessian @ efficient * sample.weight_unit
    floors = _IDENTIFIED * np.abs(np.diag(hessian)[shapes]) * sample.weight_unit
    scores: Scores | None = None

    to_coefficients = wide.scaling.matrix[layout.coefficients(0)]
    root = to_coefficients @ free * sample.weight_unit**0.5
    tests = []
    for rank, j in enumerate(tested):
        own = slice(2 * rank, 2 * rank + 2)
        is_exact, floor = not inexact_rows(sample.model.equations[j]).any(), floors[own].max()
        if below and not is_exact and chi2_tail(_regular_chi2(score[own], information[own, own], floor), 2) > below:
            continue  # the scores could only lower this χ²
        scores = scores or _row_scores(sample, wide, phi, efficient)
        outer = scores.outer_product(scores.weights)[own, own] * sample.weight_unit
        variance = _chosen_variance(score[own], information[own, own], outer, floor, is_exact)
        inverse = _inverse(variance, floor)
        df = round(float(np.sum(inverse * variance)))
        effect = _design_effect(sample, scores.times(np.eye(len(score))[:, own]))
        variances = np.where(np.diag(variance) > floors[own], np.diag(variance), np.nan)
        skew, tail = score[own] / np.sqrt(effect * variances)
        chi2 = float(score[own] @ inverse @ score[own]) / effect if df else np.nan
        shift = to_coefficients @ efficient[:, own] @ inverse @ score[own] * sample.weight_unit
        tests.append(NormalityTest(j, chi2, df, skew, -tail, sample.count(j) / effect, shift, root))
    return [test for test in tests if test.p < below] if below else tests


def _chosen_variance(score: Floats, information: Floats, outer: Floats, floor: float, is_exact: bool) -> Floats:
    """The score's variance by the Hessian, by the scores' `outer` product, or by their mean.

    Each may come out too small by chance, so as a rule the one that gives the least χ² is taken. But heavy tails
    inflate the outer product, and would hide themselves, so an outcome that is seen exactly is judged by the Hessian,
    once the mean rejects too. The Hessian in turn can be far off for a gross departure, of which the outer product is
    sure.
    """

    def chi2(variance: Floats) -> float:
        return _regular_chi2(score, variance, floor)

    mean, by_scores = (information + outer) / 2, float(score @ _inverse(outer, floor) @ score)
    if is_exact and np.isfinite(chi2(information)):
        if by_scores > max(chi2(information), _BEYOND_CHANCE):
            return outer
        return information if chi2(mean) > min(chi2(information), _SUPPORTED) else mean
    largest = min(information, mean, key=chi2)
    return largest if chi2(largest) < by_scores else outer


def _regular_chi2(score: Floats, variance: Floats, floor: float) -> float:
    """Infinite unless the variance exceeds `floor` in every direction."""
    return float(score @ np.linalg.solve(variance, score)) if np.linalg.eigvalsh(variance)[0] > floor else np.inf


def _row_scores(sample: FittedSample, wide: Likelihood, phi: Floats, efficient: Floats) -> Scores:
    matrix = np.empty((sample.model.n_rows, efficient.shape[1]))
    with np.errstate(all="ignore"):
        for rows, block in wide.scores(phi):
            matrix[rows] = block @ efficient
    return Scores.of(matrix, sample.model.weights, sample.frequency)


def _design_effect(sample: FittedSample, scores: Scores) -> float:
    """How much weights and clusters inflate the scores' variance (Rao and Scott, 1984); at least 1.

    The scores are centred first. Otherwise no departure, however gross, could give a χ² above the number of clusters.
    """
    if sample.clusters is None and (scores.weights is None or sample.frequency):
        return 1.0
    ((_, matrix),) = scores.blocks()
    centred = Scores.of(matrix - np.average(matrix, axis=0, weights=scores.weights), scores.weights, scores.frequency)
    simple = centred.outer_product(scores.weights) * sample.weight_unit
    return max(float(np.sum(np.linalg.pinv(simple) * robust_covariance(centred, sample.clusters))) / 2, 1.0)


def _inverse(variance: Floats, floor: float) -> Floats:
    """A generalized inverse, in the directions whose variance exceeds `floor`."""
    values, vectors = np.linalg.eigh(variance)
    kept = values > floor
    return vectors[:, kept] / values[kept] @ vectors[:, kept].T
