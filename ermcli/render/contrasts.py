"""The table of Wald tests that stands above a table of contrasts."""

from collections.abc import Sequence
from itertools import groupby
from typing import Literal, NamedTuple, TypeAlias

from ermcli.render.grid import STUB_WIDTH, Grid, widest
from ermcli.render.numbers import number_text, whole_text
from ermcli.render.options import DisplayOptions
from ermcli.render.terms import CoefficientName, ValueLabels
from ermcli.results import Stripe

# One contrast; all at one level of what follows the @; or the whole term, whose test comes after those of its parts.
Scope: TypeAlias = Literal["contrast", "level", "term"]


class ContrastTest(NamedTuple):
    stripe: Stripe  # of the contrast, or of any contrast in the term
    df: float  # NaN if it cannot be tested
    statistic: float
    p: float
    scope: Scope


def render_tests(
    tests: Sequence[ContrastTest], df_r: float | None, labels: ValueLabels, options: DisplayOptions
) -> list[str]:
    """The statistics are χ², or F if there are denominator degrees of freedom."""
    labels = {} if options.nofvlabel else labels
    blocks = [
        (name, _entries(list(own), labels)) for name, own in groupby(tests, key=lambda test: test.stripe.equation)
    ]
    statistic = "chi2" if df_r is None else "F"
    grid = Grid(widest((name for _, entries in blocks for name, _ in entries), STUB_WIDTH), [11, 12, 11])
    grid.border()
    grid.row("", ["df", statistic, f"P>{statistic}"])
    for equation, entries in blocks:
        grid.rule()
        if equation:
            grid.heading(CoefficientName.read(equation).plain_name)
        for name, test in entries:
            grid.span(name, _numbers(grid, test))
    if df_r is not None:
        grid.row()
        grid.row("Denominator", [whole_text(df_r, "%9.0g")])
    grid.border()
    return grid.lines


def _entries(tests: list[ContrastTest], labels: ValueLabels) -> list[tuple[str, ContrastTest | None]]:
    entries: list[tuple[str, ContrastTest | None]] = []
    for heading, members in groupby(tests, key=lambda test: CoefficientName.read(test.stripe.name).heading):
        *single, joint = members
        entries += [("", None)] if entries else []
        if single:
            entries += [(heading, None), *((_part_name(test, labels) + " ", test) for test in single)]
        entries.append(("Joint " if single else heading, joint))
    return entries


def _part_name(test: ContrastTest, labels: ValueLabels) -> str:
    name = test.stripe.name
    return CoefficientName.read(name.partition("@")[2] if test.scope == "level" else name).levels_text(labels)


def _numbers(grid: Grid, test: ContrastTest | None) -> str:
    if test is None:
        return ""
    if not test.df > 0:
        return "  (omitted)" if test.df == 0 else "  (not testable)"
    return grid.spaced(map(number_text, (test.df, test.statistic, test.p), ("%9.0g", "%10.2f", "%6.4f")))
