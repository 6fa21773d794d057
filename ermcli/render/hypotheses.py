"""The layouts of tests: lrtest, hausman, and the Wald tests above a table of contrasts."""

from collections.abc import Sequence
from itertools import groupby
from typing import Literal, NamedTuple, TypeAlias

from ermcli.arrays import Floats
from ermcli.render.grid import STUB_WIDTH, Grid, widest
from ermcli.render.numbers import fixed_text, number_text, whole_text
from ermcli.render.options import DisplayOptions
from ermcli.render.terms import CoefficientName, ValueLabels
from ermcli.render.text import abbreviated
from ermcli.results import Stripe
from ermcli.wording import plain_number


def render_ratio_test(narrow: str, wide: str, df: float, chi2: float, p: float) -> list[str]:
    heading = ["", "Likelihood-ratio test", f"Assumption: {narrow} nested within {wide}", ""]
    return [*heading, *_result(f"LR chi2({plain_number(df)})", chi2, p)]


def render_hausman(
    fits: Sequence[tuple[str, str]], names: Sequence[Stripe], table: Floats, df: float, chi2: float, p: float
) -> list[str]:
    """`fits` are the name and command of the consistent and the efficient one; `table` has four columns."""
    (first, consistent), (second, efficient) = fits
    grid = Grid(12, [12, 13, 16, 16, 7])
    grid.text()
    grid.text("                 ---- Coefficients ----")
    grid.span("", "      (b)          (B)            (b-B)     sqrt(diag(V_b-V_B))")
    grid.span("", f" {abbreviated(first, 12):^12} {abbreviated(second, 12):^12}     Difference       Std. err.")
    grid.rule()
    several = len({stripe.equation for stripe in names}) > 1
    for position, (stripe, numbers) in enumerate(zip(names, table, strict=True)):
        if several and (position == 0 or stripe.equation != names[position - 1].equation):
            grid.heading(stripe.equation)
        grid.row(stripe.name, [number_text(number, "%9.0g") for number in numbers])
    grid.border()
    grid.text_right(f"b = Consistent under H0 and Ha; obtained from {consistent}.")
    grid.text_right(f"B = Inconsistent under Ha, efficient under H0; obtained from {efficient}.")
    hypothesis = ["", "Test of H0: Difference in coefficients not systematic", ""]
    return [*grid.lines, *hypothesis, *_result(f"chi2({plain_number(df)})", chi2, p)]


def _result(name: str, chi2: float, p: float) -> list[str]:
    return [f"{name:>11} = {fixed_text(chi2, 2):>6}", f"Prob > chi2 = {fixed_text(p, 4):>6}"]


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
