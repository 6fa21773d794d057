"""The option twostep of heckman, etregress, ivprobit and ivtobit, and the hazard that the first two can store."""

from dataclasses import replace

import numpy as np

from ermcli.commands.estimators.least_squares import (
    design_matrix,
    first_stage_fits,
    show_first_stages,
    with_zeros,
)
from ermcli.commands.framework.constraints import CONSTRAINTS
from ermcli.commands.framework.fitting import check_enough_rows
from ermcli.commands.framework.maximization import MAXIMIZE
from ermcli.commands.framework.options import COLLINEAR
from ermcli.commands.framework.sample_selection import show_probit
from ermcli.commands.framework.stored import coefficient_results, sample_results, with_note
from ermcli.data.dataset import Variable
from ermcli.data.sources import Sources
from ermcli.data.sparse_columns import read_columns
from ermcli.errors import StataError
from ermcli.inference.regression import ErrorStructure
from ermcli.inference.wald import chi2_tail, wald
from ermcli.interpreter.session import Session
from ermcli.linear.least_squares import least_squares
from ermcli.linear.two_step import RHO_RULES, RhoRule, StepEstimate, hazard, heckman_two_step, newey_two_step
from ermcli.missing import coded
from ermcli.model.large_matrices import Compact, expanded
from ermcli.model.layout import OutcomeKind, ParameterLayout
from ermcli.model.metric import Metric
from ermcli.model.regressors import as_columns, beside
from ermcli.model.sparse import column_extremes, linear_index
from ermcli.objectives.normal import NormalObjective
from ermcli.optimize.diagnosis import Defect
from ermcli.optimize.fit import Fit, maximize
from ermcli.postestimation.hypotheses import with_model_test
from ermcli.results import Stored, Stripe
from ermcli.specification.estimates import Estimates
from ermcli.specification.problem import EstimationProblem
from ermcli.specification.specification import MAIN, Specification
from ermcli.syntax import Call, Exclusive, Flag, Needs, NewVariable, Options, RulesOut
from ermcli.syntax.options import flattened

FIRST_STAGE = 1  # the probit of heckman and etregress; in ivprobit and ivtobit, an equation with every instrument
RHO_OPTIONS: Options = [
    Flag("RHOSigma", help="with twostep, truncate a rho beyond 1 and adjust sigma to match; the default"),
    Flag("RHOTrunc", help="truncate it and keep sigma"),
    Flag("RHOLimited", help="truncate it only in the rows' variances"),
    Flag("RHOForce", help="keep it"),
    Exclusive(*RHO_RULES),
    [Needs(rule, "twostep") for rule in RHO_RULES],
]
# These serve a likelihood. nolog is let pass, as there is no log to hide, and vce() may name a method of resampling.
OF_LIKELIHOOD = [option.name for option in flattened([MAXIMIZE, CONSTRAINTS, COLLINEAR]) if option.name != "log"]
TWO_STEP_LIMITS = RulesOut("twostep", *OF_LIKELIHOOD, "robust", "cluster", weights="")


def rho_rule(call: Call) -> RhoRule:
    return next(filter(call.given, RHO_RULES), "rhosigma")


def heckman_estimates(session: Session, call: Call, problem: EstimationProblem, hazard_name: Stripe) -> Estimates:
    """e(b) holds the outcome's coefficients, the probit's, and last the hazard's."""
    _check_options(call, problem)
    check_enough_rows(problem)
    (main, probit), specification = problem.model.equations, problem.specification
    first = _first_step(session, call, problem)

    assert main.lower is not None and probit.level is not None
    rows = main.observed()
    X, in_main = design_matrix(main, rows)
    Z, in_probit = design_matrix(probit)
    fit = heckman_two_step(main.lower[rows], X, rows, Z, probit.level == 1, first.b[in_probit], rho_rule(call))
    if fit.rho != fit.untruncated_rho:
        session.console.note(
            f"note: two-step estimate of rho = {fit.untruncated_rho:.7g} is being truncated to {fit.rho:g}"
        )

    start = len(main.columns)  # of the probit in e(b)
    k = start + len(probit.columns)
    b, V = with_zeros(fit.b, fit.V, [*in_main, k, *(start + position for position in in_probit)], k + 1)
    diverging = [start + position for finding in first.findings for position in finding.parameters]
    V[diverging, :] = V[:, diverging] = 0.0
    # Predictions need a valid distribution, whatever the rule: the one in which rho times sigma is still lambda.
    sigma = max(fit.sigma, abs(b[k]))
    metric = Metric((*range(k), -1), ("",) * (k + 1), unreported=((k, sigma**2), (k + 1, b[k] / sigma)))
    stored = Stored.of(
        **sample_results(problem),
        **coefficient_results([*problem.names[:k], hazard_name], b, V),
        **{"lambda": b[-1], "selambda": np.sqrt(V[-1, -1])},
        rho=fit.rho,
        sigma=fit.sigma,
        rank=len(fit.b) - len(diverging) if V.any() else 0,
        depvar=" ".join(equation.outcome for equation in specification.equations).strip(),
        vce="conventional",
        method="twostep",
    )
    specification = replace(specification, reported=metric, by_likelihood=False)
    estimates = with_model_test(Estimates(stored, problem.sample, specification))
    if diverging:
        names = ", ".join(str(problem.names[position]) for position in diverging)
        text = (
            f"The probit predicts some observations perfectly, so there is no finite estimate of {names}. "
            "Those observations stay in the second step, with a hazard of 0."
        )
        estimates = with_note(estimates, "perfect_prediction", text)
    if not V.any():
        text = "With rho beyond 1 in size, the covariance is not positive definite, so there are no standard errors."
        estimates = with_note(estimates, "rho_out_of_range", text)
    return estimates


def _first_step(session: Session, call: Call, problem: EstimationProblem) -> Fit:
    """The probit. A group that is all selected, or all treated, sends a coefficient to infinity but does no harm."""
    alone = problem.model.alone(FIRST_STAGE)
    fit = maximize(NormalObjective(alone, session.settings.processors))
    if not fit.converged or any(finding.defect is not Defect.PERFECT_PREDICTION for finding in fit.findings):
        raise StataError(430, "the first-step probit has no proper maximum; does a covariate predict it perfectly?")
    if call["first"]:
        show_probit(session, call, problem, problem.specification.equations[FIRST_STAGE], fit)
    return fit


def newey_estimates(session: Session, call: Call, problem: EstimationProblem) -> Estimates:
    """The main equation's coefficients, on the scale of its error given the endogenous regressors."""
    _check_options(call, problem)
    check_enough_rows(problem)
    main, *first_stages = problem.specification.equations
    X, positions = design_matrix(problem.model.equations[MAIN])
    Z, in_first_stage = design_matrix(problem.model.equations[FIRST_STAGE])
    count = len(first_stages)
    if positions[:count] != list(range(count)):
        raise StataError(498, "the endogenous regressors are collinear")
    endogenous = expanded(X[:, :count]).T
    if call["first"]:
        regressors = {equation.name: endogenous[number] for number, equation in enumerate(first_stages)}
        names = [first_stages[0].columns[position].name for position in in_first_stage]
        instruments = dict(zip(names, expanded(Z).T, strict=True))
        show_first_stages(
            session, call, first_stage_fits(regressors, instruments, None, ErrorStructure(problem.count()))
        )

    residuals = [least_squares(regressor, Z).residuals for regressor in endogenous]
    reduced = _outcome_fitted_on(session, problem, beside(Z, *residuals))
    structural = _outcome_fitted_on(session, problem, beside(X, *residuals))
    fit = newey_two_step(X, Z, count, reduced, structural)
    b, V = with_zeros(fit.b, fit.V, positions, len(main.columns))
    test = wald(structural.b, structural.V, np.eye(len(structural.b))[-count:])  # that the residuals do not belong

    k = len(main.columns)
    stored = Stored.of(
        **sample_results(problem),
        **coefficient_results([Stripe("", column.name) for column in main.columns], b, V),
        chi2_exog=test.statistic,
        p_exog=chi2_tail(test.statistic, count),
        rank=len(positions),
        vce="twostep",
        method="twostep",
    )
    # A tobit's error variance is not estimated, and no prediction that needs it is offered.
    metric = Metric(tuple(range(k)), ("",) * k, unreported=((k, 1.0),) if main.kind is OutcomeKind.CONTINUOUS else ())
    specification = Specification((main,), reported=metric, by_likelihood=False)
    return with_model_test(Estimates(stored, problem.sample, specification))


def _outcome_fitted_on(session: Session, problem: EstimationProblem, X: Compact) -> StepEstimate:
    """The main equation's model, fitted on these columns."""
    alone = problem.model.alone(MAIN)
    order = np.argsort(np.equal(*column_extremes(as_columns(X))), kind="stable")  # the constant goes last
    shape = replace(alone.layout.shapes[0], n_coefficients=X.shape[1])
    equation = replace(alone.equations[0], columns=as_columns(X[:, order]))
    model = replace(alone, layout=ParameterLayout((shape,)), equations=(equation,))
    fit = maximize(NormalObjective(model, session.settings.processors))
    if not fit.converged or fit.findings:
        raise StataError(430, "the second step has no proper maximum; does a covariate predict the outcome perfectly?")
    back = np.argsort(order)
    return StepEstimate(fit.b[back], fit.covariance[np.ix_(back, back)])


def hazard_variable(session: Session, new: NewVariable | None, estimates: Estimates, given_outcome: bool) -> None:
    """Make the mean of the probit's error: given the row's own outcome, or else given success."""
    if new is None or estimates.specification is None:
        return
    probit = estimates.specification.equations[FIRST_STAGE]
    needed = [*probit.sources, probit.offset, probit.outcome if given_outcome else None]
    known = Sources(session.data).complete([source for source in needed if source])
    sources = Sources(session.data, known)

    gamma = estimates.b[estimates.specification.layout.coefficients(FIRST_STAGE)]
    index = linear_index(read_columns(probit.columns, sources), gamma, sources.n_rows)
    if probit.offset:
        index += sources.floats(probit.offset)
    success = sources.floats(probit.outcome) != 0 if given_outcome else True
    values = np.full(len(known), np.nan)
    values[known] = hazard(index, success)
    variable = Variable.of(new.name, coded(values), new.type or "double", "Hazard" if given_outcome else "Mills ratio")
    session.data = session.data.with_variables(variable)


def _check_options(call: Call, problem: EstimationProblem) -> None:
    if call.weight:  # a prefix may have added one
        raise StataError(101, "weights not allowed with option twostep")
    if call.given("vce"):
        raise StataError(198, "option vce() not allowed with option twostep")
    if any(equation.offset for equation in problem.specification.equations):
        raise StataError(198, "option offset() not allowed with option twostep")
