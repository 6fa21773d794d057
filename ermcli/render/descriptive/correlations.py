"""The tables of correlate and pwcorr."""

from collections.abc import Sequence

from ermcli.render.cells import cells, line, panels, rule
from ermcli.render.text import abbreviated

_STUB = 12


def triangle_lines(
    names: Sequence[str], layers: Sequence[Sequence[Sequence[str]]], line_width: int | None
) -> list[str]:
    """The lower triangle of each layer, interleaved. A star after an entry hangs past its column."""
    lines: list[str] = []
    for panel in panels(len(names), len(names) if line_width is None else (line_width - _STUB - 3) // 9):
        heading = cells((abbreviated(names[j], 8) for j in panel), 9)
        lines += ["", line("", _STUB, heading), rule(_STUB, 9 * len(panel))]
        for i in range(panel.start, len(names)):
            for k, layer in enumerate(layers):
                entries = [layer[i][j] for j in panel if j <= i]
                body = " " + "".join(f"{entry:>9}" if entry.endswith("*") else f"{entry:>8} " for entry in entries)
                lines.append(line("" if k else abbreviated(names[i], _STUB), _STUB, body))
            if len(layers) > 1:
                lines.append(line("", _STUB))
    return lines


def means_lines(names: Sequence[str], figures: Sequence[Sequence[str]]) -> list[str]:
    rows = [line(abbreviated(name, _STUB), _STUB, cells(row, 13)) for name, row in zip(names, figures, strict=True)]
    return ["", line("Variable", _STUB, cells(["Mean", "Std. dev.", "Min", "Max"], 13)), rule(_STUB, 52), *rows, ""]
