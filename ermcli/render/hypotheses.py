"""The layouts of lrtest and hausman."""

from collections.abc import Sequence

from ermcli.arrays import Floats
from ermcli.render.grid import Grid
from ermcli.render.numbers import fixed_text, number_text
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
