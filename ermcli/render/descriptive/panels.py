"""The tables of xtsum and xtdescribe."""

from collections.abc import Sequence
from typing import NamedTuple

from ermcli.data.formats import figure_text
from ermcli.render.cells import cells, line, rule, widest
from ermcli.render.text import abbreviated, flush_left, flush_right
from ermcli.results import Stored
from ermcli.wording import plural


def xtsum_lines(variables: Sequence[tuple[str, Stored, bool]]) -> list[str]:
    """Each variable comes with its results, and whether all its panels are of one length."""
    lines = ["", "Variable         |      Mean   Std. dev.       Min        Max |    Observations", rule(16, 44, 16)]
    for position, (name, results, is_balanced) in enumerate(variables):
        if position:
            lines.append(line("", 16, f"{'':44}|"))
        parts = (("overall", "", "N", "N"), ("between", "_b", "n", "n"), ("within", "_w", "T-bar", "Tbar"))
        for part, suffix, size_label, size in parts:
            mean = "" if suffix else figure_text(results.scalar("mean"))
            figures = [mean, *(figure_text(results.scalar(key + suffix)) for key in ("sd", "min", "max"))]
            stub = f"{flush_left('' if suffix else abbreviated(name, 8), 8)} {part:7}"
            label = size_label.removesuffix("-bar") if is_balanced else size_label
            observations = f"{label:>6} ={figure_text(results.scalar(size), '%8.0g'):>8}"
            lines.append(line(stub, 16, f"{cells(figures, [10, 11, 11, 11])} |{observations}"))
    return lines


class Dimension(NamedTuple):
    name: str
    values: Sequence[str]  # the first two and the last
    size: int


def design_lines(
    panel: Dimension, time: Dimension, delta: str, span: int, is_unique: bool, lengths: Sequence[float]
) -> list[str]:
    """`lengths` holds the seven percentiles of the panels' lengths."""

    def listed(dimension: Dimension, letter: str) -> str:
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
        cells(map(figure_text, lengths), [26, 8, 8, 10, 10, 8, 8]),
    ]


def pattern_lines(patterns: Sequence[tuple[str, int]], n_panels: int, overall: str, periods_a_column: int) -> list[str]:
    rows = [(f"  {pattern}", frequency) for pattern, frequency in patterns]
    others = n_panels - sum(frequency for _, frequency in patterns)
    if others:
        rows.append((" (other patterns)", others))
    ruled = " " + rule(26, widest((text for text, _ in rows), 9))
    lines = ["", line("Freq.  Percent    Cum.", 27, "  Pattern*" if periods_a_column > 1 else "  Pattern"), ruled]
    running = 0
    for text, frequency in rows:
        running += frequency
        lines.append(line(f"{frequency:9}{100 * frequency / n_panels:10.2f}{100 * running / n_panels:8.2f}", 27, text))
    lines += [ruled, line(f"{n_panels:9}{100:10.2f}{'':8}", 27, f"  {overall}")]
    if periods_a_column > 1:
        lines += [ruled.replace("+", "-"), f" *Each column represents {periods_a_column} periods."]
    return lines
