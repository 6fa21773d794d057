"""The tables of xtsum and xtdescribe."""

from collections.abc import Sequence
from typing import NamedTuple

from ermcli.data.formats import figure_text
from ermcli.render.grid import BAR, Grid, in_columns, widest
from ermcli.render.numbers import whole_text
from ermcli.render.text import abbreviated, flush_left, flush_right
from ermcli.results import Stored
from ermcli.wording import plural


def xtsum_lines(variables: Sequence[tuple[str, Stored, bool]]) -> list[str]:
    """Each variable comes with its results, and whether all its panels are of one length."""
    grid = Grid(16, [10, 11, 11, 11, BAR, 16])
    grid.span(flush_left("Variable", 16), "      Mean   Std. dev.       Min        Max |    Observations")
    grid.rule()
    for position, (name, results, is_balanced) in enumerate(variables):
        if position:
            grid.row()
        parts = (("overall", "", "N", "N"), ("between", "_b", "n", "n"), ("within", "_w", "T-bar", "Tbar"))
        for part, suffix, size_label, size in parts:
            mean = "" if suffix else figure_text(results.scalar("mean"))
            figures = [mean, *(figure_text(results.scalar(key + suffix)) for key in ("sd", "min", "max"))]
            stub = f"{flush_left('' if suffix else abbreviated(name, 8), 8)} {part:7}"
            label = size_label.removesuffix("-bar") if is_balanced else size_label
            observations = f"{label} ={whole_text(results.scalar(size), '%8.0g'):>8}"
            grid.row(stub, [*figures, observations])
    return ["", *grid.lines]


class DescribedIndex(NamedTuple):
    name: str
    values: Sequence[str]  # the first two and the last
    size: int


def design_lines(
    panel: DescribedIndex, time: DescribedIndex, delta: str, span: int, is_unique: bool, lengths: Sequence[float]
) -> list[str]:
    """`lengths` holds the seven percentiles of the panels' lengths."""

    def listed(dimension: DescribedIndex, letter: str) -> str:
        values = list(dimension.values)
        if dimension.size > 3:
            values.insert(2, "...")
        left = f"{flush_right(abbreviated(dimension.name, 8), 8)}:  {', '.join(values)}"
        return f"{flush_left(left, 60)} {letter} = {dimension.size:>10}"

    identifies = "uniquely identifies each observation" if is_unique else "does not uniquely identify observations"
    return [
        "",
        listed(panel, "n"),
        listed(time, "T"),
        f"{'':11}Delta({time.name}) = {delta}",
        f"{'':11}Span({time.name})  = {span} {plural('period', span)}",
        f"{'':11}({panel.name}*{time.name} {identifies})",
        "",
        "Distribution of T_i:   min      5%     25%       50%       75%     95%     max",
        in_columns(map(figure_text, lengths), [26, 8, 8, 10, 10, 8, 8]),
    ]


def pattern_lines(patterns: Sequence[tuple[str, int]], n_panels: int, overall: str, periods_a_column: int) -> list[str]:
    rows = [(f"  {pattern}", frequency) for pattern, frequency in patterns]
    others = n_panels - sum(frequency for _, frequency in patterns)
    if others:
        rows.append((" (other patterns)", others))
    grid = Grid(26, [widest((text for text, _ in rows), 9)], indent=1)
    grid.span("Freq.  Percent    Cum.", "  Pattern*" if periods_a_column > 1 else "  Pattern")
    grid.rule()
    running = 0
    for text, frequency in rows:
        running += frequency
        grid.span(f"{frequency:8}{100 * frequency / n_panels:10.2f}{100 * running / n_panels:8.2f}", text)
    grid.rule()
    grid.span(f"{n_panels:8}{100:10.2f}{'':8}", f"  {overall}")
    if periods_a_column > 1:
        grid.border()
        grid.text(f"*Each column represents {periods_a_column} periods.")
    return ["", *grid.lines]


def xttab_lines(name: str, levels: Sequence[str], table: Sequence[Sequence[float]], n_panels: int) -> list[str]:
    """`table` has a row for each level and one for the total."""
    grid = Grid(9, [9, 10, 11, 9, 15])
    grid.text(f"{'':18}Overall{'':13}Between{'':12}Within")
    grid.row(name, ["Freq.", "Percent", "Freq.", "Percent", "Percent"])
    for number, (level, (rows, overall, panels, between, within)) in enumerate(
        zip([*levels, "Total"], table, strict=True)
    ):
        if number in (0, len(levels)):
            grid.rule()
        grid.row(level, [f"{rows:.0f}", f"{overall:.2f}", f"{panels:.0f}", f"{between:.2f}", f"{within:.2f}"])
    grid.text(f"{'':30}(n = {n_panels})")
    return ["", *grid.lines]
