"""Likelihood-ratio tests of a classic command's model against a simpler one, and the pseudo R² that goes with them."""

from dataclasses import replace

import numpy as np

from ermcli.commands.framework.options import variance_of
from ermcli.commands.framework.rebuilding import objective_type
from ermcli.errors import StataError
from ermcli.inference.wald import chi2_tail
from ermcli.interpreter.session import Session
from ermcli.model.layout import OutcomeKind
from ermcli.model.model import Model
from ermcli.objectives.base import ModelObjective
from ermcli.objectives.normal import NormalObjective
from ermcli.optimize.fit import maximize
from ermcli.specification.estimates import Estimates
from ermcli.specification.problem import EstimationProblem
from ermcli.specification.specification import MAIN
from ermcli.syntax import Call, Switch

LRMODEL = Switch(
    "LRMODel", help="test the model by the likelihood ratio, the default where valid, or else by Wald's test"
)


def maximum_of(session: Session, model: Model, objective: type[ModelObjective] = NormalObjective) -> float:
    """The highest log likelihood of a comparison model, or NaN if it was not reached."""
    fit = maximize(objective(model, session.settings.processors))
    return fit.loglik if fit.converged else np.nan


def allows_ratio_tests(call: Call) -> bool:
    return not (variance_of(call).is_robust or call.given("constraints"))


def against_constant(session: Session, call: Call, problem: EstimationProblem, estimates: Estimates) -> Estimates:
    """Add the log likelihood of the model with no covariates and, where it is valid, test against it."""
    main, model = problem.specification.main, problem.model
    is_nested = not call.given("constraints") and (main.shape.constant or main.kind is OutcomeKind.ORDERED)
    if call.get("lrmodel") and not (is_nested and allows_ratio_tests(call)):
        raise StataError(198, "option lrmodel not allowed with constraints, noconstant or a robust variance")
    if not is_nested:
        return estimates
    kept = tuple(
        None if column.parts else values
        for column, values in zip(main.columns, model.equations[MAIN].columns, strict=True)
    )
    constant_only = replace(model, equations=(replace(model.equations[MAIN], columns=kept),))
    null = maximum_of(session, constant_only, objective_type(call.command))
    loglik, df = estimates.stored.scalar("ll"), estimates.stored.scalar("df_m")
    estimates = estimates.updated(ll_0=null)
    if not allows_ratio_tests(call) or not call.get("lrmodel", True):
        return estimates
    chi2 = max(2 * (loglik - null), 0.0)
    return estimates.updated(chi2=chi2, p=chi2_tail(chi2, df), chi2type="LR", F=None)


def with_pseudo_r2(estimates: Estimates) -> Estimates:
    e = estimates.stored
    return estimates.updated(r2_p=1 - e.scalar("ll") / e.scalar("ll_0")) if "ll_0" in e else estimates
