"""The tables of summary statistics: summarize, tabstat, centile, misstable summarize, correlate and pwcorr."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ermcli.data.formats import figure_text
from ermcli.render.grid import BAR, STUB_WIDTH, Grid, column_runs, ruler, widest
from ermcli.render.numbers import frequency_text
from ermcli.render.options import DisplayOptions
from ermcli.render.stub import Status, Stub
from ermcli.render.terms import ValueLabels
from ermcli.render.text import abbreviated, centred, clipped, flush_right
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
        heading = "     Obs      Weight        Mean   Std. dev.       Min        Max"
        widths = [8, 12, 12, 11, 11, 11]
    else:
        heading = "        Obs        Mean    Std. dev.       Min        Max"
        widths = [11, 12, 12, 11, 11]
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


class TabstatGroup(NamedTuple):
    """One group's rows in tabstat."""

    label: str
    entries: Sequence[Sequence[str]]


class TabstatStub(NamedTuple):
    """The columns left of tabstat's bar. One with no title is left out."""

    group_title: str
    group_width: int
    row_title: str
    row_names: Sequence[str]
    row_width: int

    def text(self, group: str, row: str) -> str:
        groups = [flush_right(clipped(group, self.group_width), self.group_width)] if self.group_title else []
        rows = [flush_right(abbreviated(row, self.row_width), self.row_width)] if self.row_title else []
        return "  ".join(groups + rows)


def tabstat_lines(
    stubs: TabstatStub,
    columns: Sequence[str],
    blocks: Sequence[TabstatGroup],
    has_total: bool,
    separated: bool,
    line_width: int,
) -> list[str]:
    width = 1 + widest((entry for block in blocks for row in block.entries for entry in row), 9)
    corner = stubs.text(abbreviated(stubs.group_title, stubs.group_width), stubs.row_title)
    stub = widest([corner])
    lines: list[str] = []
    for run in column_runs(len(columns), (line_width - stub - 2) // width):
        grid = Grid(stub, [width] * len(run))
        grid.row(corner, [abbreviated(columns[j], width - 2) for j in run])
        for position, block in enumerate(blocks):
            if separated or position == 0 or (has_total and position + 1 == len(blocks)):
                grid.rule()
            for i, (name, row) in enumerate(zip(stubs.row_names, block.entries, strict=True)):
                grid.row(stubs.text("" if i else block.label, name), [row[j] for j in run])
        grid.border()
        lines += ["", *grid.lines]
    return lines


class Centile(NamedTuple):
    percent: float
    value: float
    lower: float
    upper: float
    is_held: bool = False  # a limit is the sample's minimum or maximum


def centile_lines(variables: Sequence[tuple[str, int, Sequence[Centile]]], method: str, level: float) -> list[str]:
    grid = Grid(STUB_WIDTH, [10, 11, 12, 16, 12])
    grid.text(f"{'':55}{method:^20}")
    grid.row("Variable", ["Obs", " Percentile", "Centile", "", f"[{level:g}% conf. interval]"])
    grid.rule()
    for name, observations, centiles in variables:
        if not observations:
            grid.row(name, ["0"])
            continue
        for position, centile in enumerate(centiles):
            count = "" if position else frequency_text(observations)
            figures = grid.spaced([count, *map(figure_text, centile[:4])])
            grid.span("" if position else name, f"{figures}*" if centile.is_held else figures)
    lines = ["", *grid.lines]
    if any(centile.is_held for _, _, centiles in variables for centile in centiles):
        lines += ["", "* Lower (upper) confidence limit held at minimum (maximum) of sample"]
    return lines


def misstable_lines(variables: Sequence[tuple[str, Stored]], show_zeros: bool) -> list[str]:
    grid = Grid(STUB_WIDTH, [10, 10, 10, 1, BAR, 7, 11, 12], indent=2)
    grid.text(f"{'Obs<.':>66}")
    grid.text_right("+" + ruler(30))
    grid.row("", ["", "", "", "", "Unique"])
    grid.row("Variable", ["Obs=.", "Obs>.", "Obs<.", "", "values", "Min", "Max"])
    grid.rule()
    for name, results in variables:
        if results.macro("vartype") == "string":
            grid.span(name, f"{'(string variable)':^32}{BAR}")
            continue
        counts = [results.scalar(key) for key in ("N_eq_dot", "N_gt_dot", "N_lt_dot")]
        unique = results.scalar("K_uniq")
        values = [
            ">500" if unique > 500 else frequency_text(unique),
            figure_text(results.scalar("min")),
            figure_text(results.scalar("max")),
        ]
        grid.row(name, [*(frequency_text(n) if n or show_zeros else "" for n in counts), "", *values])
    grid.border()
    return grid.lines


def triangle_lines(
    names: Sequence[str], layers: Sequence[Sequence[Sequence[str]]], line_width: int | None
) -> list[str]:
    """The lower triangle of each layer, interleaved. A star after an entry hangs past its column."""
    lines: list[str] = []
    per_run = len(names) if line_width is None else (line_width - STUB_WIDTH - 3) // 9
    for run in column_runs(len(names), per_run):
        grid = Grid(STUB_WIDTH, [9] * len(run))
        grid.row("", [abbreviated(names[j], 8) for j in run])
        grid.rule()
        for i in range(run.start, len(names)):
            for k, layer in enumerate(layers):
                entries = [layer[i][j] for j in run if j <= i]
                body = " " + "".join(f"{entry:>9}" if entry.endswith("*") else f"{entry:>8} " for entry in entries)
                grid.span("" if k else names[i], body)
            if len(layers) > 1:
                grid.row()
        lines += ["", *grid.lines]
    return lines


def means_lines(names: Sequence[str], figures: Sequence[Sequence[str]]) -> list[str]:
    grid = Grid(STUB_WIDTH, [13] * 4)
    grid.row("Variable", ["Mean", "Std. dev.", "Min", "Max"])
    grid.rule()
    grid.rows(zip(names, figures, strict=True))
    return ["", *grid.lines, ""]
