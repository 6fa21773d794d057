"""What stands around a table of coefficients: the iteration log, the header and the tests under it."""

from collections.abc import Sequence
from dataclasses import dataclass

from ermcli.data.formats import display_width
from ermcli.render.grid import Grid
from ermcli.render.numbers import count_text, number_text
from ermcli.render.text import PAGE_WIDTH, flush_left

_SUBCOUNT_INDENT = 3


@dataclass(frozen=True)
class HeaderLine:
    """A text on the left, beside `label = value` on the right. With no arguments, a blank line."""

    left: str = ""
    label: str = ""
    value: str = ""  # a label with none is a heading, such as "Obs per group:"
    subcount: bool = False  # flush right against the `=`


@dataclass(frozen=True)
class SumOfSquares:
    total: float
    df: float
    mean: float


def render_header(lines: Sequence[HeaderLine], label_width: int = 0, value_width: int = 0) -> list[str]:
    """The right block is as narrow as its contents and the two least widths allow, and ends at column 78."""
    right = _right_block(lines, label_width, value_width)
    room = PAGE_WIDTH - max(map(len, right), default=0)
    text = []
    for line, statistic in zip(lines, right, strict=True):
        if statistic and display_width(line.left) >= room:
            text += [line.left, " " * room + statistic]
        else:
            text.append((flush_left(line.left, room) + statistic).rstrip())
    return text


def render_anova(
    model: SumOfSquares, residual: SumOfSquares, total: SumOfSquares, statistics: Sequence[HeaderLine]
) -> list[str]:
    """The header of regress: the analysis of variance beside up to six statistics."""
    grid = Grid(12, [12, 10, 12])
    grid.row("Source", ["SS   ", "df", "MS   "])
    grid.rule()
    grid.rows([("Model", _anova_entries(model)), ("Residual", _anova_entries(residual))])
    grid.rule()
    grid.row("Total", _anova_entries(total))
    right = _right_block(statistics, 15, 9)
    right += [""] * (len(grid.lines) - len(right))
    return [f"{text:<51}{statistic}".rstrip() for text, statistic in zip(grid.lines, right, strict=True)]


def spread(left: str, right: str) -> str:
    """A footer: one text at the left margin and one that ends at column 78."""
    return flush_left(left + "  ", PAGE_WIDTH - display_width(right)) + right


def weight_total_line(total: float) -> str:
    return f"(sum of wgt is {number_text(total, '%18.0gc')})"


def likelihood_text(value: float, pseudo: bool = False, width: int = 10) -> str:
    """Some older estimators show a digit less, with `width` 9."""
    return f"Log {'pseudo' if pseudo else ''}likelihood = {number_text(value, f'%{width}.0g', width)}"


def iteration_line(iteration: int, value: float, pseudo: bool = False, remark: str = "") -> str:
    """`remark` is "not concave" or "backed up"."""
    return f"{f'Iteration {iteration}:':<13} {likelihood_text(value, pseudo)}" + (f"  ({remark})" if remark else "")


def _right_block(lines: Sequence[HeaderLine], label_width: int, value_width: int) -> list[str]:
    valued = [line for line in lines if line.value]
    label_width = max([label_width, *(len(line.label) + _SUBCOUNT_INDENT * line.subcount for line in valued)])
    value_width = max([value_width, *(len(line.value) for line in valued)])
    return [
        f"{line.label:{'>' if line.subcount else '<'}{label_width}} = {line.value:>{value_width}}"
        if line.value
        else line.label
        for line in lines
    ]


def _anova_entries(squares: SumOfSquares) -> list[str]:
    return [number_text(squares.total, "%11.0g"), count_text(squares.df), number_text(squares.mean, "%11.0g")]
