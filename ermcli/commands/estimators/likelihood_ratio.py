"""Likelihood-ratio tests of a classic command's model against a simpler one, and the pseudo R² that goes with them."""

from dataclasses import replace

import numpy as np
from scipy.special import xlogy

from ermcli.commands.framework.options import variance_of
from ermcli.commands.framework.rebuilding import objective_type
from ermcli.commands.framework.stored import Results
from ermcli.diagnostics.cautions import diagnoses_of
from ermcli.errors import StataError
from ermcli.inference.wald import chi2_tail
from ermcli.interpreter.session import Session
from ermcli.model.layout import OutcomeKind
from ermcli.model.model import Model
from ermcli.model.sparse import dense_part
from ermcli.objectives.base import ObjectiveMaker
from ermcli.objectives.normal import NormalObjective
from ermcli.optimize.fit import maximize
from ermcli.specification.estimates import Estimates
from ermcli.specification.problem import EstimationProblem
from ermcli.syntax import Call, Switch

LRMODEL = Switch(
    "LRMODel", help="test the model by the likelihood ratio, the default where valid, or else by Wald's test"
)


def maximum_of(session: Session, model: Model, objective: ObjectiveMaker = NormalObjective) -> float:
    """The highest log likelihood of a comparison model, or NaN if it was not reached."""
    fit = maximize(objective(model, session.settings.processors))
    return fit.loglik if fit.converged else np.nan


def allows_ratio_tests(call: Call) -> bool:
    return not (variance_of(call).is_robust or call.given("constraints"))


def against_constant(session: Session, call: Call, problem: EstimationProblem, estimates: Estimates) -> Estimates:
    """Add the log likelihood of the model with no covariates and, where it is valid, test against it."""
    main = problem.specification.main
    is_nested = not call.given("constraints") and (main.shape.constant or main.kind is OutcomeKind.ORDERED)
    if call.get("lrmodel") and not (is_nested and allows_ratio_tests(call)):
        raise StataError(198, "option lrmodel not allowed with constraints, noconstant or a robust variance")
    if not is_nested:
        return estimates
    return against_null(call, estimates, _null_loglik(session, call, problem))


def _null_loglik(session: Session, call: Call, problem: EstimationProblem) -> float:
    model, main = problem.model, problem.main
    if main.level is not None and main.offset is None and model.panel is None and not main.scale_columns:
        counts = np.bincount(main.level, model.weights)  # the constants then give each level its share
        return float(xlogy(counts, counts / counts.sum()).sum())
    return maximum_of(session, without_slopes(problem), objective_type(call.command))


def without_slopes(problem: EstimationProblem) -> Model:
    """The model with only the constants of its equations."""
    equations = []
    for spec, equation in zip(problem.specification.equations, problem.model.equations, strict=True):
        pairs = zip(spec.columns, dense_part(equation.columns), strict=True)
        equations.append(replace(equation, columns=tuple(None if column.parts else values for column, values in pairs)))
    return replace(problem.model, equations=tuple(equations))


def against_null(call: Call, estimates: Estimates, null: float) -> Estimates:
    """The same, given that log likelihood."""
    loglik, df = estimates.stored.scalar("ll"), estimates.stored.scalar("df_m")
    estimates = estimates.updated(ll_0=null)
    if not allows_ratio_tests(call) or not call.get("lrmodel", True):
        return estimates
    if "perfect_prediction" in diagnoses_of(estimates.stored) and estimates.specification:
        # The ratio tests even the slopes that have no standard error, and that Wald's test had to leave out.
        equations = estimates.specification.equations[: int(estimates.stored.scalar("k_eq_model"))]
        df = sum(bool(column.parts) and column.status == "estimated" for each in equations for column in each.columns)
    chi2 = max(2 * (loglik - null), 0.0)
    return estimates.updated(chi2=chi2, df_m=df, p=chi2_tail(chi2, df), chi2type="LR", F=None)


def with_pseudo_r2(estimates: Estimates) -> Estimates:
    e = estimates.stored
    return estimates.updated(r2_p=1 - e.scalar("ll") / e.scalar("ll_0")) if "ll_0" in e else estimates


def boundary_test(loglik: float, restricted: float) -> Results:
    """That a variance is 0. It is then on its boundary, so half of the statistic's distribution is at zero."""
    chi2 = max(2 * (loglik - restricted), 0.0)
    return {"ll_c": restricted, "chi2_c": chi2, "p_c": 1.0 if chi2 <= 1e-6 else chi2_tail(chi2, 1) / 2, "chi2_ct": "LR"}
