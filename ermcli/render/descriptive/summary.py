"""The tables of summarize."""

from collections.abc import Sequence
from dataclasses import dataclass

from ermcli.data.formats import figure_text
from ermcli.render.grid import STUB_WIDTH, Grid, ruler
from ermcli.render.numbers import frequency_text
from ermcli.render.options import DisplayOptions
from ermcli.render.stub import Status, Stub
from ermcli.render.terms import ValueLabels
from ermcli.render.text import centred
from ermcli.results import Stored, Stripe

_DETAIL_WIDTH = 61


@dataclass(frozen=True)
class SummaryRow:
    stripe: Stripe
    results: Stored  # as summarize leaves them in r()
    format: str = "%9.0g"
    status: Status = "estimated"  # every level is shown, the base too
    block: None = None

    def shown(self, name: str) -> str:
        return figure_text(self.results.scalar(name), self.format)


def summary_lines(
    summaries: Sequence[SummaryRow], labels: ValueLabels, options: DisplayOptions, separator: int, with_weight: bool
) -> list[str]:
    if with_weight:
        heading, widths = "     Obs      Weight        Mean   Std. dev.       Min        Max", [8, 12, 12, 11, 11, 11]
    else:
        heading, widths = "        Obs        Mean    Std. dev.       Min        Max", [11, 12, 12, 11, 11]
    grid = Grid(STUB_WIDTH, widths)
    grid.span("Variable", heading)
    grid.rule()
    stub = Stub.of(summaries, labels, options)
    stub.write(grid, lambda position: [grid.spaced(_figures(summaries[position], with_weight))], separator)
    return ["", *grid.lines]


def _figures(summary: SummaryRow, with_weight: bool) -> list[str]:
    observations = summary.results.scalar("N")
    weight = [figure_text(summary.results.scalar("sum_w"), "%11.0g")] if with_weight else []
    moments = map(summary.shown, ("mean", "sd", "min", "max")) if observations else ()
    return [frequency_text(observations), *weight, *moments]


def detail_lines(title: str, summary: SummaryRow, smallest: Sequence[float], largest: Sequence[float]) -> list[str]:
    """`smallest` and `largest` hold four values each, in ascending order."""
    lines = ["", centred(title, _DETAIL_WIDTH).rstrip(), ruler(_DETAIL_WIDTH)]
    results = summary.results
    if not results.scalar("N"):
        return [*lines, "no observations"]

    def row(percent: int | None, extreme: str, label: str = "", figure: str = "") -> str:
        percentile = f"{percent:2}%{summary.shown(f'p{percent}'):>13}" if percent else ""
        return f"{percentile:16}{extreme:>15}       {label:12}{figure:>11}".rstrip()

    low, high = ([figure_text(value, summary.format) for value in values] for values in (smallest, largest))
    return [
        *lines,
        "      Percentiles      Smallest",
        row(1, low[0]),
        row(5, low[1]),
        row(10, low[2], "Obs", frequency_text(results.scalar("N"))),
        row(25, low[3], "Sum of wgt.", frequency_text(results.scalar("sum_w"))),
        "",
        row(50, "", "Mean", summary.shown("mean")),
        row(None, "Largest", "Std. dev.", summary.shown("sd")),
        row(75, high[0]),
        row(90, high[1], "Variance", summary.shown("Var")),
        row(95, high[2], "Skewness", figure_text(results.scalar("skewness"))),
        row(99, high[3], "Kurtosis", figure_text(results.scalar("kurtosis"))),
    ]
