"""The tables of correlate and pwcorr."""

from collections.abc import Sequence

from ermcli.render.grid import STUB_WIDTH, Grid, column_runs
from ermcli.render.text import abbreviated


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
