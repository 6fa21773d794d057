"""prtest, ranksum and oneway: tests that groups have the same proportion, distribution or mean."""

import math
from collections.abc import Sequence

import numpy as np

from ermcli.commands.data.statistics.mean_tables import CELL_STATISTICS, mean_table_lines
from ermcli.commands.data.statistics.ttest import ComparedValues, two_groups
from ermcli.commands.framework.display import level_of
from ermcli.commands.framework.reports import UnsupportedForm, skippable
from ermcli.commands.framework.selection import Levels, Selection, title_of
from ermcli.errors import StataError
from ermcli.inference.group_comparisons import OneWay, RankSum, normal_tails, proportion_test
from ermcli.inference.summary import critical_value
from ermcli.interpreter.session import Session
from ermcli.missing import with_nan
from ermcli.render.descriptive.classic_tests import anova_lines, comparison_lines, proportion_test_lines, rank_sum_lines
from ermcli.render.descriptive.frequencies import TabulatedVariable
from ermcli.results import Stored
from ermcli.syntax import CONFIDENCE, Call, Either, Flag, Option, Optional, Real, Repeated, Switch, Varname, command
from ermcli.syntax import Sequence as InTurn

_LEVEL = Option("Level", CONFIDENCE)
_USUALLY_EXACT, _MOST_EXACT = 200, 400  # observations, for ranksum's exact p-value
_ADJUSTMENTS = ("bonferroni", "scheffe", "sidak")


@skippable()
@command(
    "prtest",
    "Large-sample tests on proportions",
    ComparedValues(Varname(numeric=True), Optional(Either(Real(), Varname(numeric=True)))),
    if_in=True,
    prefixes="by",
    options=[Option("by", Varname()), _LEVEL],
)
def prtest(session: Session, call: Call) -> None:
    name, other = call.arguments
    if (other is None) == (call["by"] is None):
        raise StataError(100 if other is None else 198, "prtest takes either `== #`, `== varname` or option by()")
    selection = Selection.of(session, call)
    if call["by"]:
        selection, levels = two_groups(selection, name, call["by"])
        samples = [
            (text, name, selection.where(levels.groups.codes == at))
            for at, text in enumerate(levels.texts(session.data))
        ]
    else:
        samples = [
            (one, one, selection.complete([one]).require_rows()) for one in call.arguments if isinstance(one, str)
        ]
    for _, variable, rows in samples:
        if not np.isin(rows.doubles(variable), (0, 1)).all():
            raise StataError(450, f"{variable} is not a 0/1 variable")
    shares = [(text, rows.n_rows, float(rows.doubles(variable).mean())) for text, variable, rows in samples]
    _test_proportions(session, call, "Group" if call["by"] else "Variable", shares, other if len(shares) == 1 else 0.0)


@skippable()
@command("prtesti", "Tests on the sizes and proportions typed", Repeated(Real(0)), options=[Flag("Count"), _LEVEL])
def prtesti(session: Session, call: Call) -> None:
    numbers = call.arguments
    if len(numbers) not in (3, 4) or any(n < 1 or n % 1 for n in numbers[:-1:2]):
        raise StataError(198, "invalid syntax: expected #obs #p, and then a proportion or a second #obs #p")
    shares = [
        (name, n, p / n if call["count"] else p) for name, n, p in zip("xy", numbers[::2], numbers[1::2], strict=False)
    ]
    if any(p > 1 for _, _, p in shares):
        raise StataError(198, "a proportion lies between 0 and 1; for numbers of successes, add the option count")
    null = numbers[2] if len(numbers) == 3 else 0.0
    _test_proportions(session, call, "", shares, null / numbers[0] if call["count"] and null >= 1 else null)


def _test_proportions(
    session: Session, call: Call, corner: str, samples: Sequence[tuple[str, float, float]], null: float
) -> None:
    """Each sample is a name, a size and a proportion."""
    names, sizes, shares = zip(*samples, strict=True)
    level = level_of(session, call)
    if len(samples) == 1 and not 0 < null < 1:
        raise StataError(198, f"{null:g} is not a proportion between 0 and 1")
    test = proportion_test(sizes, shares, null)
    if len(samples) == 1:
        suffixes, results = [""], {"N": sizes[0]}
    else:
        suffixes, results = ["1", "2", "_diff"], {"N1": sizes[0], "N2": sizes[1], "se_diff0": test.null_se}
        results |= {"N_1": sizes[0], "N_2": sizes[1], "P_1": shares[0], "P_2": shares[1]}  # as before Stata 15
    critical = critical_value(level)
    rows = [(p, se, p - critical * se, p + critical * se) for p, se in test.estimates]
    for suffix, row in zip(suffixes, rows, strict=True):
        results |= {name + suffix: value for name, value in zip(("P", "se", "lb", "ub"), row, strict=True)}
    session.r = Stored.of(**results, z=test.z, **normal_tails(test.z), level=level)
    session.console.print(proportion_test_lines(names, corner, rows, session.r, null))


@skippable()
@command(
    "ranksum",
    "The rank-sum test of Wilcoxon, Mann and Whitney",
    Varname(numeric=True),
    if_in=True,
    prefixes="by",
    options=[Option("by", Varname(), required=True), Flag("exact"), Flag("porder")],
)
def ranksum(session: Session, call: Call) -> None:
    from scipy.stats import rankdata

    selection, levels = two_groups(Selection.of(session, call), call.arguments, call["by"])
    if call["exact"] and selection.n_rows > _MOST_EXACT:
        raise UnsupportedForm(f"an exact p-value for more than {_MOST_EXACT} observations")
    test = RankSum(rankdata(selection.doubles(call.arguments)), levels.groups.codes == 0)
    first, second = test.sizes
    z = (test.observed - test.expected) / math.sqrt(test.variance) if test.variance else math.nan
    results = Stored.of(N=first + second, N_1=first, N_2=second, z=z, **normal_tails(z), Var_a=test.variance)
    results = results.updated(
        sum_obs=test.observed,
        sum_exp=test.expected,
        group1=None if levels.variable.is_string else levels.variable.doubles()[0],
        porder=(test.observed - first * (first + 1) / 2) / (first * second) if call["porder"] else None,
    )
    if call["exact"] or selection.n_rows <= _USUALLY_EXACT:
        lower, upper = test.exact_tails()
        results = results.updated(p_exact=min(2 * lower, 2 * upper, 1), p_l_exact=lower, p_u_exact=upper)
    session.r = results
    groups = levels.texts(session.data)
    session.console.print(rank_sum_lines(call.arguments, call["by"], groups, test.untied_variance, results))


@skippable()
@command(
    "ONEway",
    "One-way analysis of variance",
    InTurn(Varname(numeric=True), Varname()),
    if_in=True,
    weights="aweight fweight",
    prefixes="by",
    options=[
        *map(Flag, ("Bonferroni", "SCheffe", "SIdak", "Tabulate", "NOAnova", "NOLabel", "MISSing")),
        *map(Switch, ("Means", "STandard", "Freq", "Obs")),
    ],
)
def oneway(session: Session, call: Call) -> None:
    name, by = call.arguments
    selection = Selection.of(session, call).complete([name] if call["missing"] else [name, by]).require_rows()
    levels = selection.levels(by)
    statistics = selection.statistics(selection.doubles(name), levels.groups)
    counts, weights = statistics["count"], selection.frequencies(levels.groups.codes, levels.groups.count)
    squares = np.nan_to_num(with_nan(statistics["variance"])) * (counts - 1) * weights / counts
    analysis = OneWay(counts, weights, statistics["mean"], squares)
    groups = levels.texts(session.data, not call["nolabel"])
    session.console.print(_group_summary(session, call, selection, levels, groups))
    with np.errstate(all="ignore"):
        test, bartlett = analysis.f_test(), analysis.bartlett()
        if not call["noanova"]:
            session.console.print(anova_lines(analysis.sums_of_squares, analysis.df, test, bartlett))
        title = f"Comparison of {title_of(session.data[name])} by {title_of(session.data[by])}"
        for method in filter(call.given, _ADJUSTMENTS):
            session.console.print(comparison_lines(title, method, groups, *analysis.pairwise(method)))
    (mss, rss), (df_m, df_r) = analysis.sums_of_squares, analysis.df
    session.r = Stored.of(
        N=counts.sum(), F=test[0], df_m=df_m, df_r=df_r, mss=mss, rss=rss, chi2bart=bartlett[0], df_bart=bartlett[1]
    )


def _group_summary(session: Session, call: Call, selection: Selection, levels: Levels, groups: list[str]) -> list[str]:
    usual = [option for option in CELL_STATISTICS if call["tabulate"] and (option != "obs" or call.weight)]
    shown = [option for option in CELL_STATISTICS if call.get(option, option in usual)]
    margin = TabulatedVariable(title_of(levels.variable), groups)
    return mean_table_lines(selection, call.arguments[0], shown, [levels.groups], [margin], session.settings.linesize)
