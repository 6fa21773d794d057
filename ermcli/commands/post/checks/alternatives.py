"""A fit's effect as other estimators find it, each of which drops or changes one of its assumptions."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.estimators.least_squares import design_matrix
from ermcli.commands.post.checks.examined import NO_EFFECT, Effect, Examined
from ermcli.diagnostics.normality import obstacle_to_normality
from ermcli.errors import StataError
from ermcli.inference.alternatives import in_two_steps, uncorrelated, with_layout
from ermcli.inference.anderson_rubin import separated
from ermcli.linear.instruments import k_class
from ermcli.linear.two_step import heckman_two_step
from ermcli.model.layout import OutcomeKind
from ermcli.objectives.base import ModelObjective
from ermcli.optimize.fit import Fit
from ermcli.optimize.parameters import Domain
from ermcli.specification.linear_form import LinearForm


class OtherEstimate(NamedTuple):
    name: str
    effect: Floats  # its estimate, standard error and limits
    remark: str = ""  # why there is none, or how to read it


def other_shape(examined: Examined, fit: Fit, effect: Effect, level: float) -> OtherEstimate:
    """The fit with a flexible error or, if it has one already, with a normal one."""
    specification = examined.specification
    main, *others = specification.equations
    name = "Normal error" if main.flexible else "Flexible error"
    obstacle = obstacle_to_normality(ModelObjective.of(fit))
    if main.kind is not OutcomeKind.CONTINUOUS:
        obstacle = "a discrete outcome shows too little of its error's shape"
    elif specification.panel:
        obstacle = "random effects must be normal"
    elif fit.criterion.constraints is not None:
        obstacle = "the fit has constraints"
    if obstacle:
        return OtherEstimate(name, NO_EFFECT, obstacle)
    other = replace(specification, equations=(replace(main, flexible=not main.flexible), *others), reported=None)
    return _refitted(
        name, lambda: with_layout(fit, other.layout), lambda f: examined.effect_in(effect, level, f, other)
    )


def without_correlation(examined: Examined, fit: Fit, effect: Effect, level: float) -> OtherEstimate:
    return _refitted("No correlation", lambda: uncorrelated(fit), lambda f: examined.effect_in(effect, level, f))


def by_instruments(examined: Examined, fit: Fit, effect: Effect, level: float) -> OtherEstimate:
    """2SLS where it estimates the same quantity, and else a control function."""
    specification, model = examined.specification, examined.problem.model
    main, *others = specification.equations
    is_whole = all(equation.observed().all() for equation in model.equations) and not main.is_censored
    is_linear = main.kind is OutcomeKind.CONTINUOUS and not (main.poisson or main.is_censored)
    if not examined.excluded_instruments():
        return OtherEstimate("2SLS", NO_EFFECT, "the model has no excluded instrument")
    if is_whole and effect.variable and (is_linear or effect.prediction):
        return _two_stage(examined, effect, level)

    name = "Control function"
    is_heckman = is_linear and [(each.purpose, each.kind) for each in others] == [("selection", OutcomeKind.PROBIT)]
    is_plain = model.weights is None and not (specification.panel or main.offset or others[0].offset)
    if is_heckman and is_plain and effect.contrast is not None:
        return _refitted("Heckman two-step", lambda: uncorrelated(fit), lambda f: _heckman(examined, f, effect, level))
    found = _refitted(name, lambda: in_two_steps(fit), lambda f: examined.effect_in(effect, level, f))
    remark = "the auxiliary equations are fitted first; it still assumes normality, and no standard error is computed"
    binary = [each.outcome for each in others if each.kind is OutcomeKind.PROBIT]
    if is_whole and effect.variable and effect.variable.source in binary and not specification.treatment:
        remark += ". To set an effect beside 2SLS, fit the same model with entreat(..., nointeract)"
    return found if found.remark else OtherEstimate(name, np.append(found.effect[0], NO_EFFECT[1:]), remark)


def _refitted(name: str, refit: Callable[[], Fit], effect_in: Callable[[Fit], Floats]) -> OtherEstimate:
    try:
        fit = refit()
        if not fit.converged:
            return OtherEstimate(name, NO_EFFECT, "it did not converge")
        if (fit.maximum.boundary & fit.criterion.space.having(Domain.SKEW, Domain.TAIL, Domain.CORRELATION)).any():
            return OtherEstimate(
                name, NO_EFFECT, "its shape or a correlation ran to a limit, as when many outcomes tie"
            )
        return OtherEstimate(name, effect_in(fit))
    except StataError as error:
        return OtherEstimate(name, NO_EFFECT, error.message)


def _two_stage(examined: Examined, effect: Effect, level: float) -> OtherEstimate:
    """With one slope for each variable, as ivregress is usually typed; a discrete outcome is a linear probability."""
    assert effect.variable is not None
    outcome_level = effect.prediction.outcome if effect.prediction else None
    form = LinearForm.additive(examined.problem, effect.variable, examined.excluded_instruments(), outcome_level)
    equation = separated(form.y, form.X, form.Z, examined.problem.model.weights, np.eye(form.X.shape[1])[0])
    if equation.n_overidentifying < 0:
        return OtherEstimate("2SLS", NO_EFFECT, "there are fewer instruments than endogenous regressors")
    try:
        found = examined.linear_effect(k_class(equation), level)
    except StataError as error:
        return OtherEstimate("2SLS", NO_EFFECT, error.message)
    remark = "if effects vary, it gives the effect on those whom the instruments move, and not the ATE"
    return OtherEstimate("2SLS", found, remark if effect.prediction else "")


def _heckman(examined: Examined, separate: Fit, effect: Effect, level: float) -> Floats:
    """`separate` holds the selection's probit."""
    main, probit = examined.problem.model.equations
    assert main.lower is not None and effect.contrast is not None
    rows = main.observed()
    (X, in_main), (Z, in_probit) = design_matrix(main, rows), design_matrix(probit)
    gamma = separate.b[len(main.columns) :][in_probit]
    found = heckman_two_step(main.lower[rows], X, rows, Z, np.asarray(probit.level == 1), gamma)
    contrast = np.pad(effect.contrast[in_main], (0, len(found.b) - len(in_main)))
    variance = np.nan if examined.problem.cluster else contrast @ found.V @ contrast
    return examined.with_limits(contrast @ found.b, variance, level)
