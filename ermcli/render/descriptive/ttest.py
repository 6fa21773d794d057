"""The table of ttest."""

from collections.abc import Sequence
from typing import NamedTuple

from ermcli.data.formats import figure_text
from ermcli.render.grid import Grid, NamedRow
from ermcli.render.header import spread
from ermcli.render.numbers import frequency_text, whole_text
from ermcli.render.text import clipped
from ermcli.results import Stored


class MeanRow(NamedTuple):
    name: str
    observations: float | None
    mean: float
    se: float
    sd: float | None
    lower: float
    upper: float


class Hypothesis(NamedTuple):
    quantity: str  # mean, diff or mean(diff)
    definition: str
    value: float = 0
    df_name: str = "Degrees of freedom"


def ttest_lines(
    title: str, corner: str, blocks: Sequence[Sequence[MeanRow]], hypothesis: Hypothesis, results: Stored
) -> list[str]:
    interval = f"[{results.scalar('level'):g}% conf. interval]"
    grid = Grid(8, [8, 12, 12, 12, 12, 12])
    grid.border()
    grid.span(corner, f"     Obs        Mean    Std. err.   Std. dev.{interval:>23}")
    for block in blocks:
        grid.rule()
        grid.rows(map(_row, block))
    grid.border()
    return ["", title, *grid.lines, *_test_lines(hypothesis, results)]


def _row(row: MeanRow) -> NamedRow:
    figures = ["" if figure is None else figure_text(figure) for figure in row[2:]]
    observations = "" if row.observations is None else frequency_text(row.observations)
    return clipped(row.name, 8), [observations, *figures]


def _test_lines(hypothesis: Hypothesis, results: Stored) -> list[str]:
    quantity, value = hypothesis.quantity, figure_text(hypothesis.value)
    indent = " " if quantity == "mean(diff)" else ""
    t = figure_text(results.scalar("t"), "%8.4f")
    df = whole_text(results.scalar("df_t"), "%8.0g")
    below, either, above = (figure_text(results.scalar(name), "%6.4f") for name in ("p_l", "p", "p_u"))
    alternatives = [f"Ha: {quantity} {relation} {value}" for relation in ("<", "!=", ">")]
    return [
        spread(f"{indent}    {quantity} = {hypothesis.definition}", f"t = {t:>8}"),
        spread(f"{indent}H0: {quantity} = {value}", f"{hypothesis.df_name} = {df:>8}"),
        "",
        three_across(alternatives),
        three_across([f"Pr(T < t) = {below}", f"Pr(|T| > |t|) = {either}", f"Pr(T > t) = {above}"]),
    ]


def three_across(texts: Sequence[str]) -> str:
    """Each text centred on its own column."""
    text = ""
    for centre, part in zip((10, 39, 69), texts, strict=True):
        text = (text + " ").ljust(centre - len(part) // 2) + part
    return text
