"""Refits of a system under other assumptions: independent errors, two steps, or another shape of error."""

from dataclasses import replace

import numpy as np

from ermcli.inference.profile import with_correlations
from ermcli.model.layout import Parameter, ParameterLayout, Role
from ermcli.objectives.base import CORRELATION_ROLES, ModelObjective
from ermcli.optimize.constraints import Constraints
from ermcli.optimize.fit import Fit, maximize, refit
from ermcli.optimize.newton import MaximizeOptions

_OPTIONS = MaximizeOptions(iterations=80)


def uncorrelated(fit: Fit) -> Fit:
    """Each equation as if it were fitted alone."""
    parameters = _parameters(fit)
    return with_correlations(fit, [p for p, each in parameters.items() if each.role in CORRELATION_ROLES], 0.0)


def in_two_steps(fit: Fit) -> Fit:
    """The first equation and the correlations, given the other equations' separate fits.

    With a continuous endogenous covariate in a probit, this is Rivers and Vuong's (1988) control function.
    """
    first_step = uncorrelated(fit)
    held = [p for p, each in _parameters(fit).items() if each.equation and each.role not in CORRELATION_ROLES]
    return refit(first_step, fit.criterion.constrained(Constraints(np.eye(len(fit.b))[held], first_step.b[held])))


def with_layout(fit: Fit, layout: ParameterLayout) -> Fit:
    """With shape parameters added or taken away: the better of the searches from the fit and from the default start."""
    objective = ModelObjective.of(fit)
    theta, position = fit.criterion.natural(fit.maximum.u), objective.model.layout.position
    start = [theta[position[each]] if each in position else float(each.role is Role.TAIL) for each in layout.parameters]
    other = objective.on(replace(objective.model, layout=layout))
    fits = [maximize(other, options=replace(_OPTIONS, start=b)) for b in (np.array(start), None)]
    return max(fits, key=lambda each: (each.converged, each.loglik))


def _parameters(fit: Fit) -> dict[int, Parameter]:
    """By their positions in b."""
    parameters = ModelObjective.of(fit).model.layout.parameters
    return {entry: parameters[position] for entry, position in enumerate(fit.criterion.metric.positions)}
