"""ivregress 2sls and liml."""

from dataclasses import replace

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.estimators.iv_syntax import (
    Roles,
    check_order_condition,
    instrument_lines,
    instrument_results,
    roles_of,
)
from ermcli.commands.estimators.least_squares import (
    LINEAR_WEIGHTS,
    as_matrix,
    error_structure,
    fit_lines,
    linear_estimates,
    note_sum_of_weights,
    outcome_of,
    scaled_weights,
    show_first_stages,
)
from ermcli.commands.estimators.outcome_equation import outcome_equation
from ermcli.commands.framework.display import EFORM, PARTS
from ermcli.commands.framework.estimator import PANEL_PREFIXES, estimator
from ermcli.commands.framework.fitting import check_enough_rows, problem_for
from ermcli.commands.framework.headers import count_lines, test_lines
from ermcli.commands.framework.options import NOCONSTANT, variance_of, variance_options
from ermcli.commands.framework.report import Presentation
from ermcli.commands.framework.stored import Results
from ermcli.data.factors import columns_of, sources_of
from ermcli.data.sources import Sources
from ermcli.inference.regression import linear_covariance
from ermcli.interpreter.session import Session
from ermcli.linear.instruments import InstrumentedEquation, k_class, liml_kappa
from ermcli.linear.least_squares import (
    adjusted_r2,
    total_squares,
)
from ermcli.model.columns import Column
from ermcli.model.layout import OutcomeKind
from ermcli.postestimation.prediction import Predictions
from ermcli.postestimation.statistics import FOR_CONTINUOUS, RESIDUALS
from ermcli.render.header import render_header
from ermcli.specification.estimates import Estimates
from ermcli.specification.problem import EstimationProblem
from ermcli.specification.request import ModelRequest
from ermcli.specification.specify import check_magnitudes, without_redundant
from ermcli.syntax import Call, Choice, Flag, Sequence
from ermcli.syntax.estimation import Instrumented


def _header(estimates: Estimates) -> list[str]:
    e = estimates.shown
    return render_header([*count_lines(e), *test_lines(e, fit_lines(e, "small" in e))], 15, 10)


@estimator(
    "ivregress",
    "Instrumental-variables regression",
    Sequence(Choice("2sls", "liml"), Instrumented()),
    options=[
        NOCONSTANT,
        variance_options("UNadjusted"),
        Flag("small", help="small-sample corrections, with t and F"),
        Flag("FIRST", help="also show the first-stage regressions"),
    ],
    reporting=[PARTS, EFORM],
    presentation=Presentation(_header, footer=instrument_lines),
    weights=LINEAR_WEIGHTS,
    prefixes=f"{PANEL_PREFIXES} rolling",
    predictions=Predictions((*FOR_CONTINUOUS, RESIDUALS), scores=False),
)
def ivregress(session: Session, call: Call) -> Estimates:
    method, roles = call.arguments[0], roles_of(session, call.arguments[1])
    main = outcome_equation(call, OutcomeKind.CONTINUOUS, roles.outcome, (*roles.endogenous, *roles.exogenous))
    problem = problem_for(
        session, call, ModelRequest((main,)), Sources(session.data).complete(sources_of(roles.excluded))
    )
    check_enough_rows(problem)
    note_sum_of_weights(session, problem)
    endogenous, instruments = _endogenous_and_instruments(session, problem, roles)
    equation = instrumented_equation(problem, endogenous, instruments)
    check_order_condition(len(endogenous), equation.excluded.shape[1])
    included, excluded = _included_and_excluded(problem, instruments)
    variance, small = variance_of(call, "unadjusted"), call["small"]
    errors = error_structure(problem, variance)
    if call["first"]:
        regressors = dict(zip(_names(endogenous), equation.endogenous.T, strict=True))
        named_instruments = dict(zip(_names(included + excluded), equation.Z.T, strict=True))
        show_first_stages(session, call, regressors, named_instruments, equation.weights, errors)

    kappa = liml_kappa(equation) if method == "liml" else 1.0
    fit = k_class(equation, kappa)
    covariance = linear_covariance(fit, errors, small)
    constant = not call["noconstant"]
    total = total_squares(equation.y, equation.weights, constant)
    explains = total >= fit.rss  # instruments can leave more than the mean does
    results: Results = {
        "title": f"Instrumental-variables {method.upper()} regression",
        "estimator": method,
        "df_r": covariance.df if small else None,
        "small": "small" if small else None,
        "mss": total - fit.rss,
        "rss": fit.rss,
        "r2": 1 - fit.rss / total if explains else np.nan,
        "r2_a": adjusted_r2(fit.rss, total, errors.n, len(fit.b), constant) if explains else np.nan,
        "kappa": kappa if method == "liml" else None,
        **instrument_results(_names(endogenous), _names(instruments)),
        "exogr": " ".join(column.name for column in included if column.parts),
    }
    keys = [column.key for column in problem.specification.main.columns]
    positions = [keys.index(column.key) for column in endogenous + included]
    return linear_estimates(problem, positions, fit, covariance, variance, results)


def instrumented_equation(
    problem: EstimationProblem, endogenous: list[Column], instruments: list[Column]
) -> InstrumentedEquation:
    """The arrays of a problem's one equation. `instruments` are all of them but the constant."""
    sources = problem.sources

    def matrix(columns: list[Column]) -> Floats:
        return as_matrix([sources.column(column) for column in columns], sources.n_rows)

    included, excluded = _included_and_excluded(problem, instruments)
    return InstrumentedEquation(
        outcome_of(problem), matrix(endogenous), matrix(included), matrix(excluded), scaled_weights(problem)
    )


def _included_and_excluded(problem: EstimationProblem, instruments: list[Column]) -> tuple[list[Column], list[Column]]:
    """The instruments that are also regressors, with the constant, and the others."""
    main = problem.specification.main
    regressors = {column.key for column in main.columns}
    included = [column for column in instruments if column.key in regressors]
    excluded = [column for column in instruments if column.key not in regressors]
    return ([*included, Column()] if main.shape.constant else included), excluded


def _names(columns: list[Column]) -> list[str]:
    return [column.name for column in columns]


def _endogenous_and_instruments(
    session: Session, problem: EstimationProblem, roles: Roles
) -> tuple[list[Column], list[Column]]:
    """The endogenous regressors' columns, and those of all the instruments but the constant."""
    main, sources = problem.specification.main, problem.sources
    everyone = np.ones(sources.n_rows, dtype=bool)
    check_magnitudes(sources_of(roles.excluded), sources, everyone)
    instrumented = {column.key for column in columns_of(roles.endogenous, sources, everyone)}
    estimated = [column for column in main.columns if column.parts and column.status == "estimated"]
    included = [column for column in estimated if column.key not in instrumented]
    taken = {column.key for column in main.columns}
    candidates = columns_of((*roles.exogenous, *roles.excluded), sources, everyone)
    others = [column for column in candidates if column.key not in taken]
    first_stage = replace(main, columns=(*included, *others, *([Column()] if main.shape.constant else [])))
    instruments = without_redundant(first_stage, None, sources, everyone, session.console.print).columns
    return (
        [column for column in estimated if column.key in instrumented],
        [column for column in instruments if column.parts and column.status == "estimated"],
    )
