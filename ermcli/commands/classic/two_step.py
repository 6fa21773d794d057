"""The option twostep of heckman and etregress, and the hazard that they can leave in the data."""

from dataclasses import replace

import numpy as np

from ermcli.commands.classic.linear import live_columns, spread_out
from ermcli.commands.estimation.constraints import CONSTRAINTS
from ermcli.commands.estimation.fitting import check_enough_rows
from ermcli.commands.estimation.maximization import MAXIMIZE
from ermcli.commands.estimation.options import COLLINEAR, variance_options
from ermcli.commands.estimation.selection import show_probit
from ermcli.data.dataset import Variable
from ermcli.data.sources import Sources
from ermcli.errors import StataError
from ermcli.estimation.estimates import Estimates
from ermcli.estimation.hypotheses import covariance_rank, with_model_test
from ermcli.estimation.problem import Problem
from ermcli.estimation.stored import coefficient_results, sample_results
from ermcli.inference.fit import maximize
from ermcli.inference.two_step import hazard, two_step
from ermcli.missing import coded
from ermcli.model.metric import Metric
from ermcli.results import Stored, Stripe
from ermcli.session import Session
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
        rank=covariance_rank(V),
        depvar=" ".join(equation.outcome for equation in specification.equations).strip(),
        vce="conventional",
        method="twostep",
    )
    specification = replace(specification, reported=metric, by_likelihood=False)
    return with_model_test(Estimates(stored, problem.sample, specification))


def hazard_variable(session: Session, new: NewVariable | None, estimates: Estimates, given_outcome: bool) -> None:
    """Make the mean of the probit's error: given the row's own outcome, or else given success."""
    if new is None or estimates.specification is None:
        return
    probit, sources = estimates.specification.equations[PROBIT], Sources(session.data)
    known = sources.complete([*probit.sources, *filter(None, [probit.offset, given_outcome and probit.outcome])])
    sources = Sources(session.data, known)
    coefficients = estimates.b[estimates.specification.layout.coefficients(PROBIT)]
    index = sum(b * sources.column(column) for b, column in zip(coefficients, probit.columns, strict=True))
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
