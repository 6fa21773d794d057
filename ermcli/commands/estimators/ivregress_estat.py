"""After ivregress: the strength of the first stages, and the tests of endogeneity and of over-identification."""

import numpy as np

from ermcli.commands.estimators.instrumented import InstrumentedProblem
from ermcli.commands.estimators.ivregress import weighting_errors
from ermcli.commands.estimators.least_squares import error_structure
from ermcli.commands.framework.rebuilding import rebuilt_problem
from ermcli.errors import StataError
from ermcli.inference import instrument_tests
from ermcli.inference.gmm import exogeneity_test
from ermcli.inference.instrument_tests import FirstStage
from ermcli.inference.regression import ErrorStructure
from ermcli.inference.stock_yogo import BIAS_PERCENTS, SIZE_PERCENTS, CriticalValues, critical_values
from ermcli.inference.wald import TestStatistic
from ermcli.interpreter.session import Session
from ermcli.linear.instruments import InstrumentedEquation
from ermcli.render.grid import Grid
from ermcli.render.numbers import fixed_text, number_text
from ermcli.render.text import flush_left
from ermcli.results import Matrix, Stored
from ermcli.specification.estimates import Method
from ermcli.syntax import Call, Flag, command


@command(
    "estat FIRSTstage",
    "Summarize the first stages of ivregress",
    options=[
        Flag("all", help="every statistic, which is also the default"),
        Flag("forcenonrobust", help="after a robust variance, still show the minimum eigenvalue statistic"),
    ],
)
def firststage(session: Session, call: Call) -> None:
    equation, errors = _last_fit(session, "firststage")
    estimates = session.current_estimates()
    constant = any(stripe.name == "_cons" for stripe in estimates.names)
    stages = instrument_tests.first_stages(equation, errors, constant)
    session.console.print(_first_stage_table(estimates.stored.macro("endog").split(), stages, errors.robust))
    single = np.array([[each.r2, each.adjusted_r2, each.partial_r2, *each.test, each.test.p] for each in stages])
    session.r = Stored.of(singleresults=Matrix.of(single), multiresults=Matrix.of([[each.shea_r2] for each in stages]))
    if errors.robust and not call["forcenonrobust"]:
        return

    statistic = instrument_tests.cragg_donald(equation, errors.n)
    n_endogenous, n_excluded = len(stages), equation.excluded.shape[1]
    critical = critical_values(n_endogenous, n_excluded)
    session.console.print(["", f"  Minimum eigenvalue statistic = {number_text(statistic, '%8.0g')}", ""])
    session.console.print(_critical_value_table(critical, n_endogenous, n_excluded))
    session.r = session.r.updated(mineig=statistic, mineigcv=Matrix.of([row or [np.nan] * 4 for row in critical]))


def endogenous(session: Session) -> None:
    """`estat endogenous` after ivregress."""
    equation, errors = _last_fit(session, "endogenous")
    estimates = session.current_estimates()
    if estimates.method is Method.GMM:
        weighting = weighting_errors(rebuilt_problem(session, estimates), estimates.stored.macro("wmatrix"))
        test = exogeneity_test(equation, list(range(equation.endogenous.shape[1])), weighting)
        heading = ["  Test of endogeneity (orthogonality conditions)", "  H0: Variables are exogenous"]
        _report(session, heading, [("GMM C statistic", "C", test)])
        return
    if estimates.method is not Method.TWO_STAGE:
        raise StataError(498, "tests of endogeneity are not available after ivregress liml")
    regression = instrument_tests.wu_hausman(equation, errors)
    if not errors.robust:
        durbin = instrument_tests.durbin(equation, errors.n)
        tests = [("Durbin (score)", "durbin", durbin), ("Wu-Hausman", "wu", regression)]
    elif errors.clusters is None:
        score = instrument_tests.endogeneity_score(equation, errors)
        tests = [("Robust score", "r_score", score), ("Robust regression", "regF", regression)]
    else:
        tests = [("Robust regression", "regF", regression)]
    _report(session, ["  Tests of endogeneity", "  H0: Variables are exogenous"], tests)


@command("estat OVERid", "Test the over-identifying restrictions of ivregress")
def overid(session: Session, call: Call) -> None:
    equation, errors = _last_fit(session, "overid")
    is_liml = session.current_estimates().method is Method.LIML
    if equation.n_overidentifying == 0:
        raise StataError(498, "no overidentifying restrictions")
    if session.current_estimates().method is Method.GMM:
        J = TestStatistic(session.current_estimates().stored.scalar("J"), equation.n_overidentifying)
        _report(session, ["  Test of overidentifying restriction:"], [("Hansen's J", "HansenJ", J)])
        return
    if errors.clusters is not None or (errors.robust and is_liml):
        raise StataError(498, "tests of overidentifying restrictions are not available with this variance estimator")
    if is_liml:
        anderson_rubin, basmann = instrument_tests.anderson_rubin_and_basmann(equation, errors.n)
        tests = [("Anderson-Rubin", "ar", anderson_rubin), ("Basmann", "basmann", basmann)]
    elif errors.robust:
        tests = [("Score", "score", instrument_tests.overidentification_score(equation, errors))]
    else:
        sargan, basmann = instrument_tests.sargan_and_basmann(equation, errors.n)
        tests = [("Sargan (score)", "sargan", sargan), ("Basmann", "basmann", basmann)]
    _report(session, ["  Tests of overidentifying restrictions:"], tests)


def _last_fit(session: Session, subcommand: str) -> tuple[InstrumentedEquation, ErrorStructure]:
    """The arrays of the last ivregress, on the data as they now are."""
    estimates = session.current_estimates()
    if not estimates.made_by("ivregress", "ivreg") or estimates.variance.prefix:
        raise StataError(321, f"estat {subcommand} is valid only after ivregress with no prefix")
    problem = rebuilt_problem(session, estimates)
    equation = InstrumentedProblem.stored(problem, estimates).equation
    return equation, error_structure(problem, estimates.variance)


def _first_stage_table(names: list[str], stages: list[FirstStage], robust: bool) -> list[str]:
    grid = Grid(12, [9, 11, 11, 9, 11, 9], indent=2)
    grid.text()
    grid.text("First-stage regression summary statistics")
    grid.border()
    grid.row("", ["", "Adjusted", "Partial", "Shea", "Robust" if robust else ""])
    grid.row("Variable", ["R-sq.", "R-sq.", "R-sq.", "R-sq.", _distribution(stages[0].test), "Prob > F"])
    grid.rule()
    for name, stage in zip(names, stages, strict=True):
        shares = [fixed_text(r2, 4) for r2 in (stage.r2, stage.adjusted_r2, stage.partial_r2, stage.shea_r2)]
        grid.row(name, [*shares, number_text(stage.test.statistic, "%8.0g"), fixed_text(stage.test.p, 4)])
    grid.border()
    return grid.lines


def _critical_value_table(critical: CriticalValues, n_endogenous: int, n_excluded: int) -> list[str]:
    stub = 34
    grid = Grid(stub, [7, 8, 8, 8, 2], indent=2)

    def add(name: str, values: tuple[float, ...]) -> None:
        figures = grid.spaced(fixed_text(value, 2) for value in values)
        grid.span(flush_left(name, stub), figures or " " * 9 + "(not available)")

    grid.text(f"{'Critical Values':<37}# of endogenous regressors:{n_endogenous:5d}")
    grid.text(f"{'H0: Instruments are weak':<37}# of excluded instruments:{n_excluded:6d}")
    grid.border()
    grid.row("", [f"{percent}%" for percent in BIAS_PERCENTS])
    add("2SLS relative bias", critical.bias_2sls)
    grid.rule()
    grid.row("", [f"{percent}%" for percent in SIZE_PERCENTS])
    add("2SLS size of nominal 5% Wald test", critical.size_2sls)
    add("LIML size of nominal 5% Wald test", critical.size_liml)
    grid.border()
    return grid.lines


def _distribution(test: TestStatistic) -> str:
    return test.label.replace(" ", "")


def _report(session: Session, heading: list[str], tests: list[tuple[str, str, TestStatistic]]) -> None:
    """Print and store tests, each given with its title and its name in r()."""
    session.console.print(["", *heading, ""])
    results: dict[str, float | None] = {}
    for title, name, test in tests:
        label = f"{title} {_distribution(test)}"
        statistic = number_text(test.statistic, "%8.0g", 8)
        session.console.print(f"  {label:<32}= {statistic}  (p = {fixed_text(test.p, 4)})")
        results |= {name: test.statistic, f"p_{name}": test.p, "df": test.df, f"{name}df_r": test.df_r}
    session.r = Stored.of(**results)
