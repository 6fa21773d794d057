"""The tables of tabstat, centile and misstable summarize."""

from collections.abc import Sequence
from typing import NamedTuple

from ermcli.data.formats import figure_text
from ermcli.render.grid import BAR, STUB_WIDTH, Grid, column_runs, ruler, widest
from ermcli.render.numbers import frequency_text
from ermcli.render.text import abbreviated, clipped, flush_right
from ermcli.results import Stored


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
