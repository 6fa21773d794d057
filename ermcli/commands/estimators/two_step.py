"""The option twostep of heckman, etregress, ivprobit and ivtobit, and the hazard that the first two can store."""

from dataclasses import replace

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.estimators.linear import dense, live_columns, spread_out
from ermcli.commands.framework.constraints import CONSTRAINTS
from ermcli.commands.framework.fitting import check_enough_rows
from ermcli.commands.framework.maximization import MAXIMIZE
from ermcli.commands.framework.options import COLLINEAR, variance_options
from ermcli.commands.framework.sample_selection import show_probit
from ermcli.commands.framework.stored import coefficient_results, sample_results
from ermcli.data.dataset import Variable
from ermcli.data.sources import Sources
from ermcli.errors import StataError
from ermcli.inference.wald import chi2_tail, wald
from ermcli.interpreter.session import Session
from ermcli.linear.least_squares import least_squares, unexplained
from ermcli.linear.two_step import Controlled, hazard, minimum_chi2, two_step
from ermcli.missing import coded
from ermcli.model.layout import MAIN, Kind, Layout
from ermcli.model.metric import Metric
from ermcli.optimize.fit import maximize
from ermcli.postestimation.hypotheses import with_model_test
from ermcli.results import Stored, Stripe
from ermcli.specification.estimates import Estimates
from ermcli.specification.problem import Problem
from ermcli.specification.specification import Specification
from ermcli.syntax import Call, NewVariable

PROBIT = 1  # the second equation


def two_step_estimates(session: Session, call: Call, problem: Problem, hazard_name: Stripe) -> Estimates:
    _check_options(call, problem)
    check_enough_rows(problem)
    (main, probit), specification = problem.model.equations, problem.specification
    alone = problem.model.alone(PROBIT)
    first = maximize(alone, Metric.natural(alone.layout.size), threads=session.settings.processors)
    if not first.converged or first.findings:
        raise StataError(430, "the first-step probit has no proper maximum; does a covariate predict it perfectly?")
    if call["first"]:
        show_probit(session, call, problem, specification.equations[PROBIT], first)

    assert main.lower is not None and probit.level is not None
    rows = main.observed()
    (X, in_main), (Z, in_probit) = live_columns(main, rows), live_columns(probit, rows)
    V_gamma = first.covariance[np.ix_(in_probit, in_probit)]
    fit = two_step(main.lower[rows], X, Z, probit.level[rows] == 1, first.b[in_probit], V_gamma)
    rho = float(np.clip(fit.rho, -1, 1))
    if rho != fit.rho:
        session.console.note(f"note: two-step estimate of rho = {fit.rho:.7g} is being truncated to {rho:g}")

    k = len(main.columns) + len(probit.columns)  # the hazard's coefficient comes last
    b, V = spread_out(fit.b, fit.V, [*in_main, k, *(len(main.columns) + position for position in in_probit)], k + 1)
    metric = Metric((*range(k), -1), ("",) * (k + 1), unreported=((k, fit.sigma**2), (k + 1, rho)))
    stored = Stored.of(
        **sample_results(problem),
        **coefficient_results([*problem.names[:k], hazard_name], b, V),
        **{"lambda": b[-1], "selambda": np.sqrt(V[-1, -1])},
        rho=rho,
        sigma=fit.sigma,
        rank=len(fit.b),
        depvar=" ".join(equation.outcome for equation in specification.equations).strip(),
        vce="conventional",
        method="twostep",
    )
    specification = replace(specification, reported=metric, by_likelihood=False)
    return with_model_test(Estimates(stored, problem.sample, specification))


def instrumented_estimates(session: Session, call: Call, problem: Problem) -> Estimates:
    """The main equation's coefficients, on the scale of its error given the endogenous regressors."""
    _check_options(call, problem)
    check_enough_rows(problem)
    (main, *first_stages), model = problem.specification.equations, problem.model
    (X, live), Z = live_columns(model.equations[MAIN]), live_columns(model.equations[1])[0]
    count = len(first_stages)
    if live[:count] != list(range(count)):
        raise StataError(498, "the endogenous regressors are collinear")
    residuals = unexplained(X[:, :count], Z)
    reduced, structural = (_controlled(session, problem, np.hstack([columns, residuals])) for columns in (Z, X))
    in_main = np.column_stack([least_squares(column, Z).b for column in X[:, count:].T])
    b, V = spread_out(*minimum_chi2(X[:, :count], Z, in_main, reduced, structural), live, len(main.columns))
    test = wald(structural.b, structural.V, np.eye(len(structural.b))[-count:])

    k = len(main.columns)
    stored = Stored.of(
        **sample_results(problem),
        **coefficient_results([Stripe("", column.name) for column in main.columns], b, V),
        chi2_exog=test.statistic,
        p_exog=chi2_tail(test.statistic, count),
        rank=len(live),
        vce="twostep",
        method="twostep",
    )
    # A tobit's error variance is not estimated, and no prediction that needs it is offered.
    metric = Metric(tuple(range(k)), ("",) * k, unreported=((k, 1.0),) if main.kind is Kind.CONTINUOUS else ())
    specification = Specification((main,), reported=metric, by_likelihood=False)
    return with_model_test(Estimates(stored, problem.sample, specification))


def _controlled(session: Session, problem: Problem, X: Floats) -> Controlled:
    """The main equation's model, fitted on these columns."""
    k, alone = X.shape[1], problem.model.alone(MAIN)
    order = np.argsort(np.ptp(X, axis=0) == 0, kind="stable")  # the constant goes last
    layout = Layout((replace(alone.layout.shapes[0], n_coefficients=k),))
    model = replace(alone, layout=layout, equations=(replace(alone.equations[0], columns=tuple(X.T[order])),))
    fit = maximize(model, Metric.natural(layout.size), threads=session.settings.processors)
    if not fit.converged or fit.findings:
        raise StataError(430, "the second step has no proper maximum; does a covariate predict the outcome perfectly?")
    back = np.argsort(order)
    return Controlled(fit.b[back], fit.covariance[np.ix_(back, back)])


def hazard_variable(session: Session, new: NewVariable | None, estimates: Estimates, given_outcome: bool) -> None:
    """Make the mean of the probit's error: given the row's own outcome, or else given success."""
    if new is None or estimates.specification is None:
        return
    probit, sources = estimates.specification.equations[PROBIT], Sources(session.data)
    known = sources.complete(
        [*probit.sources, *filter(None, [probit.offset, probit.outcome if given_outcome else None])]
    )
    sources = Sources(session.data, known)
    coefficients = estimates.b[estimates.specification.layout.coefficients(PROBIT)]
    index = dense([sources.column(column) for column in probit.columns], sources.n_rows) @ coefficients
    values = np.full(len(known), np.nan)
    success = sources.floats(probit.outcome) != 0 if given_outcome else True
    values[known] = hazard(index + (sources.floats(probit.offset) if probit.offset else 0.0), success)
    variable = Variable.of(new.name, coded(values), new.type or "double", "Hazard" if given_outcome else "Mills ratio")
    session.data = session.data.with_variables(variable)


def _check_options(call: Call, problem: Problem) -> None:
    if call.weight:
        raise StataError(101, "weights not allowed with option twostep")
    for option in (*MAXIMIZE, CONSTRAINTS, COLLINEAR, *variance_options()):
        if call.given(option.name) and option.name != "log":  # there is no log to hide
            raise StataError(198, f"option {option.label()} not allowed with option twostep")
    if any(equation.offset for equation in problem.specification.equations):
        raise StataError(198, "option offset() not allowed with option twostep")
