"""The formulas that several statistics, or several commands, share."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ermcli.model.layout import OutcomeKind
from ermcli.postestimation.dual import Number, add, plain
from ermcli.postestimation.latent import Latent
from ermcli.postestimation.prediction import Case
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
    return case.joint(MAIN).covariances[MAIN, MAIN]


def forecast_error(case: Case) -> Number:
    return np.sqrt(case.index_variance(MAIN) + plain(error_variance(case)))


def residual(case: Case) -> Number:
    return case.observed.values(case.spec(MAIN).outcome) - case.index(MAIN)


def mean(case: Case) -> Number:
    spec, latent = case.spec(case.y), case.structural()
    if spec.kind is not OutcomeKind.ORDERED:
        return _quantity(case, latent)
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
    return lambda case: _quantity(case, case.joint(MAIN, SECOND).within(SECOND, case.level(SECOND, rank)[SECOND]))


def second_given_first(case: Case) -> Number:
    return case.joint(MAIN, SECOND).within(MAIN, case.level(MAIN, 1)[MAIN]).probability(case.level(SECOND, 1))


def expected_if_selected(case: Case) -> Number:
    """The mean of an outcome that counts as 0 where it is not observed."""
    return success(SECOND)(case) * given_second(1)(case)


def mills_ratio(case: Case) -> Number:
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


def _potential(case: Case, rank: int, given_treatment: bool) -> Number:
    fit = case.supposed.fit
    treatment = fit.specification.treatment
    assert treatment is not None
    own = fit.equation_for(treatment.source)
    known = [j for j in fit.endogenous_in(MAIN) if j != own]
    if given_treatment and own is not None:
        known.append(own)
    supposed = case.supposing(treatment.source, treatment.levels[rank])
    return _quantity(supposed, supposed.structural(known))


def _quantity(case: Case, latent: Latent) -> Number:
    """What a model of this kind is about: a mean, or the probability of one level."""
    return (
        latent.mean(case.y) if case.spec(case.y).kind is OutcomeKind.CONTINUOUS else latent.probability(case.outcome())
    )
