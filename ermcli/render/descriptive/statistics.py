"""The tables of tabstat, centile and misstable summarize."""

from collections.abc import Sequence
from typing import NamedTuple

from ermcli.data.formats import figure_text
from ermcli.render.cells import cells, line, panels, rule, widest
from ermcli.render.numbers import frequency_text
from ermcli.render.text import abbreviated, clipped, flush_right
from ermcli.results import Stored


class Block(NamedTuple):
    """One group's rows in tabstat."""

    label: str
    entries: Sequence[Sequence[str]]


class Stubs(NamedTuple):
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
    stubs: Stubs, columns: Sequence[str], blocks: Sequence[Block], has_total: bool, separated: bool, line_width: int
) -> list[str]:
    width = 1 + widest((entry for block in blocks for row in block.entries for entry in row), 9)
    corner = stubs.text(abbreviated(stubs.group_title, stubs.group_width), stubs.row_title)
    stub = widest([corner])
    lines: list[str] = []
    for panel in panels(len(columns), (line_width - stub - 2) // width):
        ruled = rule(stub, width * len(panel))
        lines += ["", line(corner, stub, cells((abbreviated(columns[j], width - 2) for j in panel), width))]
        for position, block in enumerate(blocks):
            if separated or position == 0 or (has_total and position + 1 == len(blocks)):
                lines.append(ruled)
            for i, (name, row) in enumerate(zip(stubs.row_names, block.entries, strict=True)):
                lines.append(
                    line(stubs.text("" if i else block.label, name), stub, cells((row[j] for j in panel), width))
                )
        lines.append("-" * len(ruled))
    return lines


class Centile(NamedTuple):
    percent: float
    value: float
    lower: float
    upper: float
    is_held: bool = False  # a limit is the sample's minimum or maximum


def centile_lines(variables: Sequence[tuple[str, int, Sequence[Centile]]], method: str, level: float) -> list[str]:
    interval = f"[{level:g}% conf. interval]"
    lines = [
        "",
        f"{'':55}{method:^20}".rstrip(),
        line("Variable", 12, f"       Obs  Percentile    Centile{interval:>28}"),
        rule(12, 61),
    ]
    for name, observations, centiles in variables:
        if not observations:
            lines.append(line(abbreviated(name, 12), 12, cells("0", 10)))
        for position, centile in enumerate(centiles if observations else ()):
            body = cells(
                ["" if position else frequency_text(observations), *map(figure_text, centile[:4])], [10, 11, 12, 16, 12]
            )
            lines.append(line("" if position else abbreviated(name, 12), 12, f"{body}*" if centile.is_held else body))
    if any(centile.is_held for _, _, centiles in variables for centile in centiles):
        lines += ["", "* Lower (upper) confidence limit held at minimum (maximum) of sample"]
    return lines


def misstable_lines(variables: Sequence[tuple[str, Stored]], show_zeros: bool) -> list[str]:
    lines = [
        f"{'Obs<.':>68}",
        f"{'':48}+{'-' * 30}",
        line("", 14, f"{'':32}| Unique"),
        line("Variable", 14, "     Obs=.     Obs>.     Obs<.  | values        Min         Max"),
        "  " + rule(12, 32, 30),
    ]
    for name, results in variables:
        if results.macro("vartype") == "string":
            lines.append(line(abbreviated(name, 12), 14, f"{'(string variable)':^32}|"))
            continue
        counts = [results.scalar(key) for key in ("N_eq_dot", "N_gt_dot", "N_lt_dot")]
        unique = results.scalar("K_uniq")
        values = [
            ">500" if unique > 500 else frequency_text(unique),
            figure_text(results.scalar("min")),
            figure_text(results.scalar("max")),
        ]
        left = cells((frequency_text(n) if n or show_zeros else "" for n in counts), 10)
        lines.append(line(abbreviated(name, 12), 14, f"{left}  |{cells(values, [7, 11, 12])}"))
    return [*lines, "  " + "-" * 77]
