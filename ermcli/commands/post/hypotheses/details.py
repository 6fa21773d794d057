"""What `test` can show beside its joint test: each hypothesis alone, and the estimates under all of them."""

from dataclasses import replace

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.framework.coefficients import coefficient_rows, value_labels
from ermcli.commands.framework.display import display_options, level_of
from ermcli.commands.framework.stored import coefficient_results
from ermcli.inference.multiplicity import adjusted_p
from ermcli.inference.wald import wald
from ermcli.interpreter.session import Session
from ermcli.missing import with_nan
from ermcli.postestimation.hypotheses import reported_test, restricted_estimates
from ermcli.render.coefficients import CoefficientTable, render_coefficients
from ermcli.render.grid import Grid
from ermcli.render.numbers import number_text
from ermcli.results import Matrix
from ermcli.specification.estimates import Estimates
from ermcli.syntax import Call


def separate_tests(estimates: Estimates, R: Floats, r: Floats, method: str | bool) -> Matrix:
    """r(mtest): a row for each hypothesis. `method` adjusts the p-values for their number."""
    found = [wald(estimates.b, estimates.V, R[[row]], r[[row]]) for row in range(len(R))]
    tests = [reported_test(estimates, each.statistic, each.rank) for each in found]
    statistics, dfs, p = np.array([(test.statistic, test.df, test.p) for test in tests]).T
    adjusted = adjusted_p(method, p, int(np.isfinite(p).sum()))
    titles = ["chi2" if estimates.df is None else "F", "df", "p", "adjusted_p"]
    return Matrix.of(np.column_stack([statistics, dfs, p, adjusted]), None, titles)


def separate_lines(tests: Matrix, method: str | bool) -> list[str]:
    grid = Grid(6, [12, 7, 12])
    grid.row("", [tests.columns[0].name, "df", "p"])
    grid.rule()
    for number, (statistic, df, _, p) in enumerate(with_nan(tests.values), start=1):
        grid.row(f"({number}) ", [number_text(statistic, "%11.2f"), f"{df:.0f}", number_text(p, "%6.4f")])
    grid.rule()
    how = f"{method.capitalize()}-adjusted" if isinstance(method, str) and method != "noadjust" else "Unadjusted"
    grid.text_right(f"{how} p-values")
    return ["", *grid.lines]


def show_restricted(session: Session, call: Call, estimates: Estimates, R: Floats, r: Floats) -> None:
    moved, remaining, fixed = restricted_estimates(estimates.b, estimates.V, R, r)
    level = level_of(session, call)
    rows = coefficient_rows(estimates.updated(**coefficient_results(estimates.names, moved, remaining)), level)
    table = CoefficientTable(
        [replace(row, status="constrained") if is_fixed else row for row, is_fixed in zip(rows, fixed, strict=True)],
        vcetype=estimates.stored.macro("vcetype"),
        statistic="z" if estimates.df is None else "t",
        level=level,
        value_labels=value_labels(session.data),
    )
    session.console.print(
        ["", "Constrained coefficients", "", *render_coefficients(table, display_options(session, call))]
    )
