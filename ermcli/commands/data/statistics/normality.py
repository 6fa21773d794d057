"""sktest and swilk: tests of normality."""

import numpy as np

from ermcli.commands.framework.reports import skippable
from ermcli.commands.framework.selection import Selection
from ermcli.inference.normality import moment_tests, shapiro_wilk
from ermcli.interpreter.session import Session
from ermcli.missing import MISSING
from ermcli.render.descriptive.classic_tests import open_table
from ermcli.render.numbers import fixed_text, frequency_text
from ermcli.results import Matrix, Stored
from ermcli.syntax import Call, Flag, Varlist, command


@skippable()
@command(
    "sktest",
    "Test normality by skewness and kurtosis",
    Varlist(numeric=True),
    if_in=True,
    weights="aweight fweight",
    prefixes="by",
    options=[Flag("NOAdjust")],
)
def sktest(session: Session, call: Call) -> None:
    selection, table = Selection.of(session, call), []
    for name in call.arguments:
        statistics = selection.statistics(selection.doubles(name))
        n, skewness, kurtosis = (statistics.scalar(key) for key in ("count", "skewness", "kurtosis"))
        is_testable = n >= 8 and skewness < MISSING
        table.append([n, *(moment_tests(n, skewness, kurtosis, not call["noadjust"]) if is_testable else [np.nan] * 4)])
    rows = [
        (name, [frequency_text(n), *map(fixed_text, tests, (4, 4, 2, 4))])
        for name, (n, *tests) in zip(call.arguments, table, strict=True)
    ]
    titles = ["Obs", "Pr(skewness)", "Pr(kurtosis)", "chi2(2)" if call["noadjust"] else "Adj chi2(2)", "Prob>chi2"]
    lines = open_table("Variable", [["", "", "", "", "----- Joint test -----"], titles], rows, [10, 15, 15, 14, 11])
    session.console.print(["", "Skewness and kurtosis tests for normality", *lines[1:]])
    names = ["N", "p_skew", "p_kurt", "chi2", "p_chi2"]
    last = dict(zip(names, table[-1], strict=True))
    older = {f"P_{name[2:]}": value for name, value in last.items() if name.startswith("p_")}
    session.r = Stored.of(**last, **older, table=Matrix.of(table, call.arguments, names))


@skippable()
@command(
    "swilk",
    "The Shapiro–Wilk test of normality",
    Varlist(numeric=True),
    if_in=True,
    prefixes="by",
    options=[Flag("NOTies")],
)
def swilk(session: Session, call: Call) -> None:
    selection, rows, sizes = Selection.of(session, call), [], []
    for name in call.arguments:
        values = selection.complete([name]).doubles(name)
        with np.errstate(all="ignore"):
            is_testable = len(values) >= 4 and np.ptp(values) > 0
            W, V, z, p = shapiro_wilk(values, not call["noties"]) if is_testable else [np.nan] * 4
        rows.append((name, [frequency_text(len(values)), *map(fixed_text, (W, V, z, p), (5, 3, 3, 5))]))
        sizes.append(len(values))
        session.r = Stored.of(N=len(values), W=W, V=V, z=z, p=p)
    lines = open_table("Variable", [["Obs", "W   ", "V  ", "z  ", "Prob>z"]], rows, [11, 12, 10, 10, 11])
    session.console.print(["", "                   Shapiro–Wilk W test for normal data", *lines])
    if max(sizes) > 2000:
        session.console.print(
            ["", "Note: The approximation behind z and its p-value holds for 4 to 2,000 observations."]
        )
