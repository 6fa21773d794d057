"""Predictions after the models whose errors are not normal: the logits, counts, and generalized linear models."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit, gammaln

from ermcli.arrays import Floats, Mask
from ermcli.data.groups import Groups
from ermcli.errors import StataError
from ermcli.model.layout import ResponseFamily
from ermcli.objectives.generalized import squared_residuals
from ermcli.postestimation import dual, statistics
from ermcli.postestimation.dual import Number, add, exp, log, plain, power
from ermcli.postestimation.prediction import Case, Each, Predictions, Statistic
from ermcli.postestimation.statistics import STDP, XB, index, without_effects
from ermcli.specification.specification import MAIN

_PROBABILITIES: dict[str, Callable[[Number], Number]] = {
    "logit": dual.logistic,
    "probit": dual.normal,
    "cloglog": lambda z: 1.0 - exp(-exp(z)),
    "loglog": lambda z: exp(-exp(-z)),
}


def _family(case: Case) -> ResponseFamily:
    family = case.spec(MAIN).family
    assert family is not None
    return family


def _trials(case: Case) -> Floats | float:
    trials = _family(case).trials
    return case.supposed.values(trials) if isinstance(trials, str) else trials or 1.0


def mean(case: Case) -> Number:
    """The inverse link of the index, times the trials of a binomial outcome."""
    family = _family(case)
    if family.link in _PROBABILITIES:
        return _PROBABILITIES[family.link](index(case)) * _trials(case)
    return (power(index(case), 1 / family.power) if family.power else exp(index(case))) * _trials(case)


def response_residual(case: Case) -> Floats:
    return case.observed.values(case.spec(MAIN).outcome) - plain(mean(case))


def _signed_root(term: int) -> statistics.Formula:
    """The deviance residual for `term` 0, and Pearson's for 1."""

    def formula(case: Case) -> Floats:
        y = plain(case.observed.values(case.spec(MAIN).outcome))
        squares = squared_residuals(_family(case), y, plain(mean(case)), _trials(case))[term]
        return np.sign(response_residual(case)) * np.sqrt(squares)

    return formula


def logit_probability(case: Case) -> Number:
    """Of success or of the chosen level. A random effect is integrated out, unless it is held at 0."""
    limits = case.outcome()[case.y]

    def given(effect: Number) -> Number:
        shifted = index(case) + effect
        if limits.upper is None:
            return dual.logistic(shifted - (0.0 if limits.lower is None else limits.lower))
        below = dual.logistic(limits.upper - shifted)
        return below if limits.lower is None else below - dual.logistic(limits.lower - shifted)

    layout = case.fit.specification.layout
    if not (case.with_effects and layout.with_effects):
        return given(0.0)
    deviation = dual.sqrt(case.supposed.parameters.entry(layout.size - 1))
    # The trapezoid rule, whose error here is about exp(−2π²/(σ·step)).
    step = 1 / np.clip(float(plain(deviation)), 1.5, 100)
    nodes = step * np.arange(-np.ceil(6 / step), np.ceil(6 / step) + 1)
    masses = np.exp(-(nodes**2) / 2)
    return add(given(deviation * node) * mass for node, mass in zip(nodes, masses / masses.sum(), strict=True))


def _count_mass(case: Case) -> Number:
    """Pr(a ≤ y ≤ b) under the Poisson or negative binomial model."""
    lower, upper = case.prediction.bounds
    if isinstance(lower, str) or isinstance(upper, str):
        raise StataError(198, "option pr() takes numbers here, not variables")
    first = int(np.ceil(max(lower or 0.0, 0.0)))
    counts = range(first) if upper is None else range(first, int(np.floor(upper)) + 1)
    if counts.stop > 10_000:
        raise StataError(198, "option pr() takes counts up to 10,000")
    log_mean, name = index(case), _family(case).name
    if name == "poisson":
        total = add(exp(log_mean * float(y) - exp(log_mean) - gammaln(y + 1)) for y in counts)
    else:
        dispersion = case.supposed.parameters.entry(case.fit.specification.layout.size - 1)
        m = (1.0 if name == "nbinomial" else exp(log_mean)) / dispersion
        log_odds = log_mean - log(m + exp(log_mean))
        log_mass, total = m * -log(1.0 + exp(log_mean) / m), 0.0
        for y in range(counts.stop):
            total = total + exp(log_mass) if y in counts else total
            log_mass = log_mass + log((m + float(y)) / (y + 1.0)) + log_odds
    return (1.0 - total if upper is None else total) + log_mean * 0.0  # missing where the index is


# Statistics that depend on other rows


def _on_all_rows(case: Case, rows: Mask) -> Case:
    view = replace(case.observed, rows=np.flatnonzero(rows))
    return replace(case, supposed=view, observed=view)


def _share_of_group(case: Case) -> Floats:
    """exp(η)/Σ exp(η) within the group: over its rows in e(sample) or, if it has none there, over all of them."""
    sources, specification = case.observed.data.sources, case.fit.specification
    assert specification.panel is not None

    def compute() -> Floats:
        sample = case.fit.estimates.sample_mask(sources.data)
        group = Groups.of([sources.variable(str(specification.panel)).values]).codes
        rows = sources.complete([*specification.main.needed, str(specification.panel)])
        rows &= sample | (np.bincount(group, sample)[group] == 0)
        indexes, group = plain(index(_on_all_rows(case, rows))), group[rows]
        largest = np.full(sources.n_rows, -np.inf)
        np.maximum.at(largest, group, indexes)
        odds, shares = np.exp(indexes - largest[group]), np.full(sources.n_rows, np.nan)
        shares[rows] = odds / np.bincount(group, odds)[group]
        return shares

    return case.observed.data.derived("share of group", compute)[case.observed.rows]


class _Pattern(NamedTuple):
    """For each row, the figures of all the observations that share its covariates (Hosmer and Lemeshow, 1989)."""

    number: Floats
    pearson: Floats
    deviance: Floats
    leverage: Floats


def _pattern(case: Case) -> _Pattern:
    data, estimates, main = case.observed.data, case.fit.estimates, case.spec(MAIN)

    def compute() -> Floats:
        if "wtype" in estimates.stored or estimates.variance.kind != "oim":
            raise StataError(198, f"option {case.prediction.statistic.name} needs a fit with no weights and no vce()")
        rows = estimates.sample_mask(data.sources.data)
        whole = _on_all_rows(case, rows)
        pattern = Groups.of([data[source][rows] for source in main.needed] or [np.zeros(rows.sum())]).codes
        size = np.bincount(pattern)[pattern].astype(np.float64)
        successes = np.bincount(pattern, data[main.outcome][rows] != 0)[pattern].astype(np.float64)
        p = expit(plain(index(whole)))
        deviance, pearson = np.sign(successes - size * p) * np.sqrt(
            squared_residuals(_family(case), successes, size * p, size)
        )
        figures = np.full((4, len(rows)), np.nan)
        figures[:, rows] = pattern + 1, pearson, deviance, size * p * (1 - p) * whole.index_variance(MAIN)
        return figures

    return _Pattern(*data.derived("covariate patterns", compute)[:, case.observed.rows])


def _influence(declared: str, label: str, formula: Callable[[_Pattern], Floats]) -> Statistic:
    return Statistic(declared, label, lambda case: formula(_pattern(case)), averageable=False)


INFLUENCE = (
    _influence("Residuals", "Pearson residual", lambda p: p.pearson),
    _influence("RStandard", "Standardized Pearson residual", lambda p: p.pearson / np.sqrt(1 - p.leverage)),
    _influence("DEviance", "Deviance residual", lambda p: p.deviance),
    _influence("Hat", "Leverage", lambda p: p.leverage),
    _influence("DBeta", "Pregibon's dbeta", lambda p: p.pearson**2 * p.leverage / (1 - p.leverage) ** 2),
    _influence("DX2", "H-L dX^2", lambda p: p.pearson**2 / (1 - p.leverage)),
    _influence("DDeviance", "H-L dD", lambda p: p.deviance**2 / (1 - p.leverage)),
    _influence("Number", "Covariate pattern", lambda p: p.number),
)

LOGIT_PR = Statistic("Pr", "Pr({y})", statistics.logistic)
ORDERED_PR = Statistic("Pr", "Pr({y}=={level})", logit_probability, Each.OUTCOME, note="predicted probabilities")
MULTINOMIAL = (
    replace(ORDERED_PR, formula=statistics.multinomial),
    Statistic("xb", "Linear prediction, {y}=={level}", lambda case: case.index(case.prediction.outcome), Each.OUTCOME),
    Statistic(
        "stdp",
        "S.E. of the linear prediction, {y}=={level}",
        lambda case: np.sqrt(case.index_variance(case.prediction.outcome)),
        Each.OUTCOME,
        averageable=False,
    ),
)
_AT_ZERO = Statistic("pu0", "Pr({y}=1 | u_i=0)", without_effects(logit_probability))
RANDOM_BINARY_PREDICTIONS = Predictions(
    (XB, STDP, Statistic("Pr", "Pr({y}=1)", logit_probability), _AT_ZERO),
    ("nooffset", "asif"),
    False,
    margins_default="pr",
)
RANDOM_ORDERED_PREDICTIONS = Predictions(
    (XB, STDP, ORDERED_PR, replace(_AT_ZERO, label="Pr({y}=={level} | u_i=0)", each=Each.OUTCOME)),
    ("nooffset", "outcome"),
    scores=False,
    margins_default="pr",
)
_GIVEN_ONE = Statistic(
    "Pc1",
    "Pr({y}|single outcome w/i group)",
    _share_of_group,
    averageable=False,
    note="probability of success given one success within group",
)
CONDITIONAL_PREDICTIONS = Predictions(
    (_GIVEN_ONE, replace(_AT_ZERO, label="Pr({y}|fixed effect is 0)"), XB, STDP), margins_default="pu0"
)
COUNT_PREDICTIONS = Predictions(
    (
        Statistic("n", "Predicted number of events", statistics.exponential, note="predicted number of events"),
        Statistic("ir", "Predicted incidence rate", lambda case: exp(case.supposed.index(MAIN))),
        Statistic("Pr(n)", "Pr({range})", _count_mass),
        XB,
        STDP,
    )
)
CONDITIONAL_MEAN = Statistic("cm", "Conditional mean of {y}", mean)
GLM_PREDICTIONS = Predictions(
    (
        Statistic("Mu", "Predicted mean {y}", mean),
        XB,
        replace(XB, declared="Eta"),
        STDP,
        Statistic("Response", "Response residual", response_residual, averageable=False),
        Statistic("Deviance", "Deviance residual", _signed_root(0), averageable=False),
        Statistic("Pearson", "Pearson residual", _signed_root(1), averageable=False),
    )
)
