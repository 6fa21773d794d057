"""After ivregress: the first stages, and the tests of endogeneity and of over-identification."""

import numpy as np

from ermcli.commands.estimators.linear import total_squares
from ermcli.commands.estimators.system import System, Test
from ermcli.commands.framework.report import STANDARD, show_estimates
from ermcli.commands.framework.stored import coefficient_results
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.linear.least_squares import least_squares, products, unexplained
from ermcli.postestimation.hypotheses import with_model_test
from ermcli.render.numbers import fixed_text, number_text
from ermcli.render.text import abbreviated
from ermcli.results import Matrix, Stored, Stripe
from ermcli.specification.estimates import Estimates
from ermcli.syntax import Call, Flag, command


def show_first_stages(session: Session, call: Call, system: System) -> None:
    session.console.print(["", "First-stage regressions", "-" * 23])
    order = np.argsort([name == "_cons" for name in system.instrument_names], kind="stable")
    names = [Stripe("", system.instrument_names[position]) for position in order]
    for name, regressor in zip(system.endogenous_names, system.endogenous.T, strict=True):
        fit, V, df = system.regression(regressor, system.Z[:, order])
        stored = Stored.of(**coefficient_results(names, fit.b, V), N=system.problem.count(), df_r=df, depvar=name)
        stored = stored.updated(vcetype="Robust" if system.is_robust else None)
        show_estimates(session, with_model_test(Estimates(stored)), call, STANDARD)


@command(
    "estat FIRSTstage",
    "Summarize the first stages of ivregress",
    options=[Flag("all", help="every statistic, which is also the default")],
)
def firststage(session: Session, call: Call) -> None:
    system = _system(session, "firststage")
    table = np.array([_first_stage(system, position) for position in range(len(system.endogenous_names))])
    test = f"F({table[0, 4]:g},{table[0, 5]:g})"
    rule = "  " + "-" * 74
    lines = [
        *("", "  First-stage regression summary statistics", rule),
        f"{'|':>16}{'Adjusted':>20}{'Partial':>11}{'Shea':>9}{'Robust' if system.is_robust else '':>11}".rstrip(),
        f"{'Variable |':>16}{'R-sq.':>9}{'R-sq.':>11}{'R-sq.':>11}{'R-sq.':>9}{test:>11} {'Prob > F':>8}",
        "  " + "-" * 13 + "+" + "-" * 60,
    ]
    for name, (r2, adjusted, partial, F, _, _, p, shea) in zip(system.endogenous_names, table, strict=True):
        numbers = (
            f"{r2:9.4f}{adjusted:11.4f}{partial:11.4f}{shea:9.4f}{number_text(F, '%8.0g', 11)}{fixed_text(p, 4):>9}"
        )
        lines.append(f"{abbreviated(name, 12):>14} |{numbers}")
    least = None if system.is_robust else _least_eigenvalue(system)
    ending = [] if least is None else ["", f"  Minimum eigenvalue statistic = {number_text(least, '%8.0g')}"]
    session.console.print([*lines, rule, *ending])
    session.r = Stored.of(mineig=least, singleresults=Matrix.of(table[:, :7]), multiresults=Matrix.of(table[:, 7:]))


def endogenous(session: Session) -> None:
    """`estat endogenous` after ivregress."""
    system = _system(session, "endogenous")
    if session.e.macro("estimator") != "2sls":
        raise StataError(498, "tests of endogeneity are not available after ivregress liml")
    y, X, weights = system.y, system.X, system.weights
    controls = unexplained(system.endogenous, system.Z, weights)
    regression = system.added_test(y, X, controls)
    df = controls.shape[1]
    if not system.is_robust:
        durbin = Test(
            system.problem.count() * (1 - system.squares(y, np.hstack([X, controls])) / system.squares(y, X)), df
        )
        tests = {"Durbin (score)": ("durbin", durbin), "Wu-Hausman": ("wu", regression)}
    else:
        score = system.score_test(unexplained(y, X, weights), unexplained(controls, X, weights), df)
        tests = {} if system.problem.cluster else {"Robust score": ("r_score", score)}
        tests["Robust regression"] = ("regF", regression)
    _report(session, ["  Tests of endogeneity", "  H0: Variables are exogenous"], tests)


@command("estat OVERid", "Test the over-identifying restrictions of ivregress")
def overid(session: Session, call: Call) -> None:
    system = _system(session, "overid")
    n, df = system.problem.count(), system.excluded.shape[1] - system.endogenous.shape[1]
    spare, is_liml = n - system.Z.shape[1], session.e.macro("estimator") == "liml"
    if df == 0:
        raise StataError(498, "no overidentifying restrictions")
    if system.problem.cluster or (system.is_robust and is_liml):
        raise StataError(498, "tests of overidentifying restrictions are not available with this variance estimator")
    residuals = least_squares(system.y, system.X, system.weights, system.Z).residuals
    if is_liml:
        excess = session.e.scalar("kappa") - 1
        tests = {
            "Anderson-Rubin": ("ar", Test(n * excess, df)),
            "Basmann": ("basmann", Test(excess * spare / df, df, spare)),
        }
    elif system.is_robust:
        fitted = system.X - unexplained(system.X, system.Z, system.weights)
        tests = {
            "Score": ("score", system.score_test(residuals, unexplained(system.excluded, fitted, system.weights), df))
        }
    else:
        sargan = n * (1 - system.squares(residuals, system.Z) / float(products(residuals, system.weights)))
        tests = {
            "Sargan (score)": ("sargan", Test(sargan, df)),
            "Basmann": ("basmann", Test(sargan * spare / (n - sargan), df)),
        }
    _report(session, ["  Tests of overidentifying restrictions:"], tests)


def _system(session: Session, subcommand: str) -> System:
    estimates = session.current_estimates()
    e = estimates.stored
    if estimates.command != "ivregress" or "prefix" in e:
        raise StataError(321, f"estat {subcommand} is valid only after ivregress with no prefix")
    return System.fitted(session, estimates)


def _first_stage(system: System, position: int) -> list[float]:
    """R², adjusted and partial R², the F test with its degrees of freedom and p, and Shea's partial R²."""
    regressor, n, constant = system.endogenous[:, position], system.problem.count(), "_cons" in system.instrument_names
    squares, total = system.squares(regressor, system.Z), total_squares(regressor, system.weights, constant)
    adjusted = 1 - squares / (n - system.Z.shape[1]) / (total / (n - constant))
    test = system.added_test(regressor, system.included, system.excluded)
    plain, instrumented = (least_squares(system.y, system.X, system.weights, Z).bread for Z in (None, system.Z))
    partial = 1 - squares / system.squares(regressor, system.included)
    shea = plain[position, position] / instrumented[position, position]
    return [1 - squares / total, adjusted, partial, test.statistic, test.df, test.df_r or np.nan, test.p, shea]


def _least_eigenvalue(system: System) -> float:
    """Cragg and Donald's statistic."""
    short, long = (
        products(unexplained(system.endogenous, X, system.weights), system.weights) for X in (system.included, system.Z)
    )
    least = np.linalg.eigvals(np.linalg.solve(long, short - long)).real.min()
    return float(least * (system.problem.count() - system.Z.shape[1]) / system.excluded.shape[1])


def _report(session: Session, heading: list[str], tests: dict[str, tuple[str, Test]]) -> None:
    session.console.print(["", *heading, "", *(test.line(title) for title, (_, test) in tests.items())])
    results: dict[str, float | None] = {}
    for name, test in tests.values():
        results |= {name: test.statistic, f"p_{name}": test.p, "df": test.df, f"{name}df_r": test.df_r}
    session.r = Stored.of(**results)
