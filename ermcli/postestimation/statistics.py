"""The statistics that `predict` and `margins` can compute: first their formulas, then those that estimators share.

A formula takes a `Case`, one prediction in a block of rows, and returns a number for each row. Written with the
operations of `dual`, it needs no derivatives of its own: `margins`, `predictnl` and their standard errors follow.
An estimator lists its statistics in its own declaration. For a Poisson model that is

    predictions=Predictions((Statistic("n", "Predicted number of events", exponential), XB, STDP), scores=False)
"""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce

import numpy as np

from ermcli.arrays import Floats, Mask
from ermcli.data.groups import Groups
from ermcli.errors import StataError
from ermcli.model.layout import OutcomeKind
from ermcli.postestimation import dual
from ermcli.postestimation.dual import Number, add, exp, plain
from ermcli.postestimation.latent import Latent
from ermcli.postestimation.prediction import Case, Each, Predictions, Statistic
from ermcli.specification.estimates import Method
from ermcli.specification.specification import MAIN

Formula = Callable[[Case], Number]
SECOND = 1  # the selection or treatment equation of a model with two


def index(case: Case) -> Number:
    return case.index(case.y)


def index_of(equation: int) -> Formula:
    return lambda case: case.index(equation)


def index_error(equation: int) -> Formula:
    return lambda case: np.sqrt(case.index_variance(equation))


def error_variance(case: Case) -> Number:
    return dual.power(case.error_deviation(MAIN), 2)


def error_deviation(case: Case) -> Number:
    return case.error_deviation(case.y)


def forecast_error(case: Case) -> Number:
    """√(x V x′ + σ²)."""
    return np.sqrt(case.index_variance(MAIN) + plain(error_variance(case)))


def residual(case: Case) -> Number:
    return case.observed.values(case.spec(MAIN).outcome) - case.index(MAIN)


def mean(case: Case) -> Number:
    """E(y | covariates, endogenous variables). An ordered outcome's is Σ level × Pr(level)."""
    spec, latent = case.spec(case.y), case.structural()
    if spec.kind is not OutcomeKind.ORDERED:
        return modelled_quantity(case, latent)
    return add(value * latent.probability(case.level(case.y, rank)) for rank, value in enumerate(spec.levels))


def probability(case: Case) -> Number:
    return case.structural().probability(case.outcome())


def probability_between(case: Case) -> Number:
    return case.structural().probability({case.y: case.bounds()})


def truncated_mean(case: Case) -> Number:
    return case.structural().within(case.y, case.bounds()).mean(case.y)


def censored_mean(case: Case) -> Number:
    return case.structural().censored_mean(case.y, case.bounds())


def exponential_mean(case: Case) -> Number:
    return case.structural().exponential_mean(case.y)


def potential_outcome(case: Case) -> Number:
    return _potential(case, case.prediction.treatment, given_treatment=False)


def treatment_effect(case: Case) -> Number:
    return potential_outcome(case) - _potential(case, 0, given_treatment=False)


def effect_given_treatment(case: Case) -> Number:
    return _potential(case, case.prediction.treatment, given_treatment=True) - _potential(case, 0, given_treatment=True)


def success(equation: int) -> Formula:
    """The probability of a binary outcome, whatever the other equation's."""
    return lambda case: case.joint(equation).probability(case.level(equation, 1))


def both(first: int | None, second: int) -> Formula:
    """The joint probability of the two equations' levels. With no `first`, that of the chosen outcome."""

    def formula(case: Case) -> Number:
        event = case.outcome() if first is None else case.level(MAIN, first)
        return case.joint(MAIN, SECOND).probability({**event, **case.level(SECOND, second)})

    return formula


def given_second(rank: int) -> Formula:
    """The main outcome's mean or probability among those at this level of the second equation."""
    return lambda case: modelled_quantity(
        case, case.joint(MAIN, SECOND).within(SECOND, case.level(SECOND, rank)[SECOND])
    )


def second_given_first(case: Case) -> Number:
    return case.joint(MAIN, SECOND).within(MAIN, case.level(MAIN, 1)[MAIN]).probability(case.level(SECOND, 1))


def expected_if_selected(case: Case) -> Number:
    """The mean of an outcome that counts as 0 where it is not observed."""
    return success(SECOND)(case) * given_second(1)(case)


def mills_ratio(case: Case) -> Number:
    """φ(zγ) / Φ(zγ), as the mean of the selection error among the selected."""
    return case.joint(SECOND).within(SECOND, case.level(SECOND, 1)[SECOND]).mean(SECOND) - case.index(SECOND)


def mean_if_treated(rank: int) -> Formula:
    return lambda case: given_second(rank)(case.supposing(case.spec(SECOND).outcome, rank))


def conditional_effect(case: Case) -> Number:
    """The effect of a binary treatment on those who would choose it."""
    treated, untreated = (given_second(1)(case.supposing(case.spec(SECOND).outcome, level)) for level in (1, 0))
    return treated - untreated


def without_effects(formula: Formula) -> Formula:
    """The same statistic for a panel whose random effect is 0."""
    return lambda case: formula(replace(case, with_effects=False))


def logistic(case: Case) -> Number:
    """1 / (1 + exp(−xβ))."""
    return dual.logistic(index(case))


def exponential(case: Case) -> Number:
    """exp(xβ), the mean of a count."""
    return exp(index(case))


def multinomial(case: Case) -> Number:
    """exp(xβ_k) / Σ_j exp(xβ_j) for the chosen outcome k. Each outcome has an equation; the base's index is 0."""
    indexes = [case.index(j) for j in range(len(case.fit.specification.equations))]
    largest = reduce(np.maximum, map(plain, indexes))  # it cancels, and keeps exp() from overflowing
    odds = [exp(index - largest) for index in indexes]
    return odds[case.prediction.outcome] / add(odds)


def _potential(case: Case, rank: int, given_treatment: bool) -> Number:
    """The outcome with the treatment set to a level, given the other endogenous variables and maybe the one chosen."""
    fit = case.fit
    treatment = fit.specification.treatment
    assert treatment is not None
    own = fit.equation_for(treatment.source)
    known = [j for j in fit.endogenous_in(MAIN) if j != own]
    if given_treatment and own is not None:
        known.append(own)
    supposed = case.supposing(treatment.source, treatment.levels[rank])
    return modelled_quantity(supposed, supposed.structural(known))


def modelled_quantity(case: Case, latent: Latent) -> Number:
    """What a model of this kind is about: a mean, or the probability of one level."""
    if case.spec(case.y).poisson:
        return latent.exponential_mean(case.y)
    return (
        latent.mean(case.y) if case.spec(case.y).kind is OutcomeKind.CONTINUOUS else latent.probability(case.outcome())
    )


# After least squares


def leverage(case: Case) -> Floats:
    """h = x (X′X)⁻¹ x′, which is x V x′ / s² under the default variance alone."""
    if case.fit.estimates.variance.kind != "ols":
        raise StataError(198, f"option {case.prediction.statistic.name} needs a fit with the default, vce(ols)")
    return case.index_variance(MAIN) / _stored(case, "rmse") ** 2


def residual_error(case: Case) -> Floats:
    return _stored(case, "rmse") * np.sqrt(1 - leverage(case))


def standardized(case: Case) -> Floats:
    return plain(residual(case)) / residual_error(case)


def studentized(case: Case) -> Floats:
    """Standardized by the error variance of the fit that leaves the row out."""
    df = _stored(case, "df_r")
    r = standardized(case)
    return r * np.sqrt((df - 1) / (df - r**2))


def cooks_distance(case: Case) -> Floats:
    """r² h / ((1 − h) k), for the standardized residual r and k coefficients. Only for the estimation sample."""
    h = leverage(case)
    distance = standardized(case) ** 2 * h / (1 - h) / (_stored(case, "N") - _stored(case, "df_r"))
    return np.where(_sample(case)[case.observed.rows], distance, np.nan)


def panel_effect(case: Case) -> Floats:
    """The panel's mean residual, shrunk toward 0 if the effects are random. Only for the estimation sample."""
    return case.observed.data.derived("panel effect", lambda: _panel_effects(case))[case.observed.rows]


def with_effect(case: Case) -> Floats:
    return plain(case.index(MAIN)) + panel_effect(case)


def row_error(case: Case) -> Floats:
    return plain(residual(case)) - panel_effect(case)


def _panel_effects(case: Case) -> Floats:
    """u_i = Σ_t r_it / (T_i + σ_e² / σ_u²), with no second term for fixed effects; shape (rows of the data,)."""
    estimates, data = case.fit.estimates, case.observed.data.sources.data
    view = replace(case.observed, rows=np.flatnonzero(_sample(case)))
    panel = Groups.of([data[estimates.stored.macro("ivar")].values[view.rows]]).codes
    residuals = plain(residual(replace(case, supposed=view, observed=view)))
    shrinkage = 0.0
    if estimates.method is not Method.FIXED_EFFECTS:
        shrinkage = np.divide(_stored(case, "sigma_e"), _stored(case, "sigma_u")) ** 2
    effects = np.full(data.n_rows, np.nan)
    effects[view.rows] = (np.bincount(panel, residuals) / (np.bincount(panel) + shrinkage))[panel]
    return effects


def _sample(case: Case) -> Mask:
    view = case.observed
    return view.data.derived("e(sample)", lambda: view.fit.estimates.sample_mask(view.data.sources.data))


def _stored(case: Case, name: str) -> float:
    return case.fit.estimates.stored.scalar(name)


# The statistics that several estimators offer


CONTINUOUS, PROBIT, ORDERED = (OutcomeKind.CONTINUOUS,), (OutcomeKind.PROBIT,), (OutcomeKind.ORDERED,)


def standard_error(declared: str, equation: int, of: str) -> Statistic:
    return Statistic(declared, f"S.E. of {of}", index_error(equation), averageable=False)


XB = Statistic("xb", "Linear prediction", index, note="fitted values", words="the linear prediction of {y}")
STDP = standard_error("stdp", MAIN, "the prediction")
STDF = Statistic("stdf", "S.E. of the forecast", forecast_error, averageable=False)
SIGMA = Statistic("SIGma", "Standard deviation of the error", error_deviation, words="the deviation of the error")
RESIDUALS = Statistic("Residuals", "Residuals", residual, averageable=False)
PR = Statistic("Pr", "Pr({y})", probability, kinds=PROBIT, conditions=True)
PR_LEVEL = Statistic(
    "Pr", "Pr({y}=={level})", probability, Each.OUTCOME, ORDERED, conditions=True, note="predicted probabilities"
)
BOUNDED = (
    Statistic("Pr(a,b)", "Pr({range})", probability_between, kinds=CONTINUOUS, conditions=True),
    Statistic("e(a,b)", "E({y}|{range})", truncated_mean, kinds=CONTINUOUS, conditions=True),
    Statistic("YStar(a,b)", "E({y}*|{range})", censored_mean, kinds=CONTINUOUS, conditions=True),
)
INDEX_ONLY = Predictions((XB, STDP), scores=False)  # where the errors' distribution is not estimated
FOR_CONTINUOUS = (XB, STDP, STDF, *BOUNDED)
SELECTION = (
    Statistic("PSel", "Pr({s})", success(SECOND)),
    Statistic("XBSel", "Linear prediction of {s}", index_of(SECOND)),
    standard_error("STDPSel", SECOND, "the prediction of {s}"),
)
CELLS = tuple(
    Statistic(f"p{first}{second}", f"Pr({{y}}={first},{{s}}={second})", both(first, second))
    for first in (1, 0)
    for second in (1, 0)
)

STRUCTURAL = "Average structural function"
STRUCTURAL_PR = replace(
    PR, label=f"{STRUCTURAL} probability", note=f"{STRUCTURAL.lower()} probability", words="Pr({y}=1)"
)
MEAN = Statistic(
    "Mean", f"{STRUCTURAL} mean", mean, conditions=True, note=f"{STRUCTURAL.lower()} mean", words="the mean of {y}"
)
COUNTERFACTUALS = ("nooffset", "asf", "fixedasf", "noasf", "target", "base", "fix")
