"""sureg and reg3: systems of linear equations."""

from dataclasses import replace
from functools import partial

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.estimators.iv_syntax import instrument_lines
from ermcli.commands.estimators.least_squares import (
    outcome_of,
    regression_arrays,
    scaled_weights,
    with_zeros,
)
from ermcli.commands.estimators.systems import EQUATION_RESIDUALS, EQUATION_STDP
from ermcli.commands.framework.constraints import CONSTRAINTS, constraints_of
from ermcli.commands.framework.display import PARTS
from ermcli.commands.framework.estimator import PANEL_PREFIXES, estimator
from ermcli.commands.framework.fitting import (
    check_enough_rows,
    covariates,
    outcomes_and_covariates,
    problem_for,
    variance_results,
)
from ermcli.commands.framework.options import NOCONSTANT, variance_of, variance_options
from ermcli.commands.framework.report import Presentation
from ermcli.commands.framework.stored import Results, coefficient_results, constraint_results, sample_results
from ermcli.data.factors import Term, columns_of, sources_of
from ermcli.data.sources import Sources
from ermcli.errors import StataError
from ermcli.inference.covariance import Scores, robust_covariance
from ermcli.inference.wald import chi2_tail, wald
from ermcli.interpreter.session import Session
from ermcli.linear.absorption import absorbed_columns
from ermcli.linear.least_squares import column_matrix, total_squares
from ermcli.linear.systems import LinearSystem, error_correlations, feasible_gls, system_loglik
from ermcli.model.columns import Column
from ermcli.model.layout import OutcomeKind
from ermcli.optimize.constraints import Constraints
from ermcli.postestimation.hypotheses import covariance_rank, reported_test
from ermcli.postestimation.prediction import Predictions
from ermcli.postestimation.statistics import XB
from ermcli.render.grid import in_columns, ruler, simple_table, widest
from ermcli.render.numbers import count_text, fixed_text, number_text
from ermcli.render.text import PAGE_WIDTH
from ermcli.results import Matrix, Stored, Stripe
from ermcli.specification.estimates import Estimates
from ermcli.specification.problem import EstimationProblem
from ermcli.specification.request import EquationRequest, ModelRequest
from ermcli.specification.specification import EquationSpec, Specification
from ermcli.syntax import Call, Exclusive, Flag, Integer, Option, Options, Real, Terms
from ermcli.syntax.estimation import Equations

_OPTIONS: Options = [
    CONSTRAINTS,
    *variance_options("UNadjusted"),
    Flag("SMall", help="t and F in place of z and chi2"),
    Flag("dfk", help="divide the errors' covariance by the geometric mean of two equations' degrees of freedom"),
    Flag("dfk2", help="divide it by the equations' mean degrees of freedom"),
    Exclusive("dfk", "dfk2"),
    Option("ITerate", Integer(1), default=300, help="the most iterations"),
    Option("TOLerance", Real(0, exclusive=True), default=1e-6, help="the change in coefficients that ends them"),
    Flag("NOLOg", help="do not say how many there were"),
]
_PREDICTIONS = Predictions(
    (XB, EQUATION_STDP, replace(EQUATION_RESIDUALS, declared="Residuals")), options=("equation",), scores=False
)


def _header(estimates: Estimates) -> list[str]:
    e, test = estimates.shown, "F" if "F_1" in estimates.stored else "chi2"
    rows = []
    for j, name in enumerate(e.macro("eqnames").split(), start=1):
        counts = [count_text(e.scalar("N")), count_text(e.scalar(f"df_m{j}"))]
        fit = [number_text(e.scalar(f"rmse_{j}"), "%9.0g"), fixed_text(e.scalar(f"r2_{j}"), 4)]
        rows.append((name, [*counts, *fit, fixed_text(e.scalar(f"{test}_{j}"), 2), fixed_text(e.scalar(f"p_{j}"), 4)]))
    titles = ["Obs", "Params", "RMSE", '"R-squared"', test, f"P>{test}"]
    stub = widest([name for name, _ in rows], least=15)
    widths = [6, 8, 12, 12, 11, 9]
    rule = ruler(stub + sum(widths))
    lines = [f"{name:<{stub}}{in_columns(entries, widths)}" for name, entries in [("Equation", titles), *rows]]
    return [e.macro("title"), rule, lines[0], rule, *lines[1:], rule]


def _footer(estimates: Estimates) -> list[str]:
    e = estimates.shown
    lines = []
    if "endog" in e:
        lines += [*instrument_lines(estimates), ruler(PAGE_WIDTH)]
    sigma = e.matrix("Sigma")
    if "chi2_bp" in e and sigma is not None:
        names, correlations = e.macro("eqnames").split(), error_correlations(sigma.values)
        rows = [(name, [fixed_text(value, 4) for value in correlations[j]]) for j, name in enumerate(names)]
        chi2, df = e.scalar("chi2_bp"), int(e.scalar("df_bp"))
        test = f"chi2({df}) = {fixed_text(chi2, 3)}, Pr = {fixed_text(chi2_tail(chi2, df), 4)}"
        lines += ["", "Correlation matrix of residuals:", *simple_table("", [names], [rows])]
        lines += ["", f"Breusch-Pagan test of independence: {test}"]
    return lines


_system_estimator = partial(
    estimator,
    reporting=[PARTS],
    presentation=Presentation(_header, footer=_footer, hidden_equations=lambda _: (), names_outcome=False),
    weights="aweight fweight",
    prefixes=f"{PANEL_PREFIXES} rolling",
    predictions=_PREDICTIONS,
)


@_system_estimator(
    "sureg",
    "Seemingly unrelated regressions",
    Equations([NOCONSTANT], several_outcomes=True),
    options=[
        Flag("Isure", help="iterate to the maximum of the likelihood"),
        Flag("CORr", help="show the errors' correlations, and test that they are 0"),
        _OPTIONS,
    ],
)
def sureg(session: Session, call: Call) -> Estimates:
    problems = _problems(session, call, _requests(session, call))
    estimates = _fit(session, call, problems, None, "Seemingly unrelated regression", iterated=call["isure"])
    sigma, m = estimates.stored.matrix("Sigma"), len(problems)
    if call["corr"] and sigma is not None and m > 1:
        squares = (np.tril(error_correlations(sigma.values), -1) ** 2).sum()
        estimates = estimates.updated(chi2_bp=problems[0].count() * squares, df_bp=m * (m - 1) // 2)
    return estimates.updated(method="isure" if call["isure"] else "sure")


_METHODS = {
    "3sls": "Three-stage least-squares regression",
    "2sls": "Two-stage least-squares regression",
    "ols": "Multivariate regression",
    "sure": "Seemingly unrelated regression",
    "mvreg": "Multivariate regression",
}


@_system_estimator(
    "reg3",
    "Three-stage least squares for simultaneous equations",
    Equations([NOCONSTANT], several_outcomes=True),
    options=[
        Flag("IReg3", help="iterate until the coefficients settle"),
        Flag("3sls", help="three-stage least squares, the default"),
        Flag("2sls", help="two-stage least squares, equation by equation"),
        Flag("Ols", help="least squares, equation by equation"),
        Flag("SUre", help="seemingly unrelated regressions"),
        Flag("Mvreg", help="those, with small and dfk"),
        Option("EXog", Terms(), help="further instruments"),
        Option("ENdog", Terms(), help="further endogenous covariates"),
        Option("INst", Terms(), help="all the instruments, in place of exog() and endog()"),
        Flag("Allexog", help="every covariate is exogenous"),
        Flag("NOConstant", help="the constant is no instrument"),
        Exclusive(*_METHODS),
        Exclusive("inst", "exog"),
        Exclusive("inst", "endog"),
        _OPTIONS,
    ],
)
def reg3(session: Session, call: Call) -> Estimates:
    method = call.which(*_METHODS) or "3sls"
    requests = _requests(session, call)
    further, declared = covariates(session, call["inst"] or call["exog"]), covariates(session, call["endog"])
    problems = _problems(session, call, requests, further)
    instruments, roles = None, {}
    if method in ("3sls", "2sls") and not call["allexog"]:
        regressors = list(dict.fromkeys(term for request in requests for term in request.terms))
        outcomes = [request.spec.outcome for request in requests]
        if not call.given("inst"):
            own = [term for term in regressors if term not in declared and not set(sources_of([term])) & set(outcomes)]
            further = tuple(dict.fromkeys([*own, *further]))
        instruments, names = _instruments(problems[0], further, constant=not call["noconstant"])
        endogenous = [*outcomes, *("#".join(sources_of([term])) for term in regressors if term not in further)]
        roles = {"endog": " ".join(dict.fromkeys(endogenous)), "exog": " ".join(names)}
    elif typed := [name for name in ("exog", "endog", "inst") if call.given(name)]:
        raise StataError(198, f"option {typed[0]}() not allowed when every covariate is exogenous")
    separate, corrected = method in ("2sls", "ols"), method in ("2sls", "ols", "mvreg")
    estimates = _fit(session, call, problems, instruments, _METHODS[method], call["ireg3"], separate, corrected)
    return estimates.updated(**roles, method=method)


def _requests(session: Session, call: Call) -> list[EquationRequest]:
    requests: list[EquationRequest] = []
    for typed in call.arguments:
        n_outcomes = max(len(covariates(session, typed.varlist[: typed.n_before_equals])), 1)
        outcomes, terms = outcomes_and_covariates(session, typed.varlist, n_outcomes)
        for outcome in outcomes:  # (y1 y2 = x) is an equation for each
            name, taken = typed.name or outcome.replace(".", "_"), [request.spec.name for request in requests]
            if typed.name in taken:
                raise StataError(110, f"equation name {name} is used twice")
            name = f"{len(requests) + 1}{name}" if name in taken else name
            spec = EquationSpec(name, "outcome", OutcomeKind.CONTINUOUS, outcome)
            requests.append(EquationRequest(spec, terms, constant=not typed.options["noconstant"]))
    return requests


def _problems(
    session: Session, call: Call, requests: list[EquationRequest], further: tuple[Term, ...] = ()
) -> list[EstimationProblem]:
    """One for each equation, on the rows that all of them can use."""
    needed = [source for request in requests for source in (request.spec.outcome, *request.sources)]
    rows = Sources(session.data).complete([*needed, *sources_of(further)])
    problems = [problem_for(session, call, ModelRequest((request,)), rows) for request in requests]
    for problem in problems:
        check_enough_rows(problem)
    return problems


def _instruments(problem: EstimationProblem, terms: tuple[Term, ...], constant: bool) -> tuple[Floats, list[str]]:
    """The independent columns of these terms, and their names."""
    sources = problem.sources
    found = columns_of(terms, sources, np.ones(sources.n_rows, dtype=bool))
    columns = [*([Column()] if constant else []), *(column for column in found if column.status == "estimated")]
    Z = column_matrix([sources.column(column) for column in columns], sources.n_rows)
    redundant = absorbed_columns(list(Z.T), list(Z.T), keeps_means=False)
    names = [column.name for place, column in enumerate(columns) if column.parts and place not in redundant]
    return np.delete(Z, redundant, axis=1), names


def _fit(
    session: Session,
    call: Call,
    problems: list[EstimationProblem],
    instruments: Floats | None,
    title: str,
    iterated: bool,
    independent: bool = False,
    corrected: bool = False,
) -> Estimates:
    """`independent` errors are uncorrelated across equations; `corrected` stands for the options small and dfk."""
    first, specs = problems[0], tuple(problem.specification.main for problem in problems)
    n, weights, variance = first.count(), scaled_weights(first), variance_of(call, "unadjusted")
    names = tuple(Stripe(spec.name, column.name) for spec in specs for column in spec.columns)
    designs = [regression_arrays(problem)[1] for problem in problems]
    columns = [column for problem in problems for column in problem.main.columns]
    positions = [position for position, column in enumerate(columns) if column is not None]
    constraints = constraints_of(session, call, names)
    on_estimated = None if constraints is None else Constraints(constraints[0][:, positions], constraints[1])
    Y = column_matrix([outcome_of(problem) for problem in problems], first.model.n_rows)
    system = LinearSystem(Y, designs, weights, instruments, on_estimated)

    df = n - np.array([X.shape[1] for X in designs], dtype=np.float64)
    correction = call.which("dfk", "dfk2") or ("dfk" if corrected else "")
    small = call["small"] or corrected
    divisors = (
        np.sqrt(np.outer(df, df)) if correction == "dfk" else np.full((len(df),) * 2, df.mean() if correction else n)
    )
    fit, steps, settled = feasible_gls(
        system, divisors, independent, call["iterate"] if iterated else 1, call["tolerance"]
    )
    if iterated and not call["nolog"]:
        session.console.print(f"({steps} iterations)")
    V = fit.V
    if variance.is_robust:
        scores = Scores.of(system.influences(fit), weights, first.counts_rows)
        V = robust_covariance(scores, first.clusters(), 1 if small else None)
    b, V = with_zeros(fit.b, V, positions, len(names))
    model_based = with_zeros(fit.b, fit.V, positions, len(names))[1]

    products, equations = system.residual_products(fit), [spec.name for spec in specs]
    stored = Stored.of(
        **sample_results(first),
        **coefficient_results(names, b, V),
        **variance_results(replace(first, names=names), variance, first.clusters(), model_based),
        title=f"{title}, iterated" if iterated else title,
        depvar=" ".join(spec.outcome for spec in specs),
        eqnames=" ".join(equations),
        k=len(names),
        k_eq=len(specs),
        rank=covariance_rank(V),
        ll=system_loglik(products, n),
        Sigma=Matrix.of(fit.sigma, equations, equations),
        df_r=df.sum() if small else None,
        ic=steps,
        converged=float(settled) if iterated else None,
        **constraint_results(constraints, names),
    )

    def influences() -> Floats:
        return Scores.of(system.influences(fit), weights).times(np.eye(len(names))[positions]).totals()

    specification = Specification(specs).with_indexes_only(len(names))
    estimates = Estimates(stored, first.sample, specification, influences=influences)
    for j, spec in enumerate(specs):
        slopes = [stripe.equation == spec.name and stripe.name != "_cons" for stripe in names]
        joint = wald(b, V, np.eye(len(names))[slopes])
        n_tested = wald(b, model_based, np.eye(len(names))[slopes]).rank  # too few clusters cannot test them all
        test, rss = (
            reported_test(estimates, joint.statistic if joint.rank == n_tested else np.nan, n_tested),
            products[j, j],
        )
        total = total_squares(Y[:, j], weights, spec.shape.constant)
        results: Results = {
            "rss_": rss,
            "mss_": total - rss,
            "r2_": 1 - rss / total,
            "rmse_": np.sqrt(rss / (df[j] if small or correction else n)),
            "df_m": n_tested,
            "F_" if small else "chi2_": test.statistic,
            "p_": test.p,
        }
        estimates = estimates.updated(**{f"{name}{j + 1}": value for name, value in results.items()})
    return estimates
