"""The table of estat bootstrap: each estimate with its bias, and a line for each kind of interval."""

from collections.abc import Sequence

from ermcli.render.coefficients import Row
from ermcli.render.grid import Grid
from ermcli.render.numbers import number_text
from ermcli.render.stub import Stub
from ermcli.results import Stored

# By the end of its matrix's name in e(): an interval's mark in the table, and its name in the key.
INTERVAL_KINDS = {
    "normal": ("N", "Normal"),
    "percentile": ("P", "Percentile"),
    "bc": ("BC", "Bias-corrected"),
    "bca": ("BCa", "Bias-corrected and accelerated"),
}
_WIDTH = 64  # to the right of the names


def render_intervals(
    e: Stored, rows: Sequence[Row], stub: Stub, kinds: Sequence[str], note_above: str, line_width: int
) -> list[str]:
    outcomes = e.macro("depvar").split()
    grid = Grid(stub.width(line_width), [_WIDTH])
    if note_above:
        grid.text_right(note_above)
    grid.border()
    grid.span("", "    Observed               Bootstrap")
    titles = f" coefficient       Bias    std. err.  [{e.scalar('level'):g}% conf. interval]"
    grid.span(outcomes[0] if len(outcomes) == 1 else "", titles)
    grid.rule()
    stub.write(grid, lambda position: _numbers(e, rows[position], position, kinds))
    grid.border()
    for place, (mark, name) in enumerate(INTERVAL_KINDS[kind] for kind in kinds):
        grid.text(f"{'' if place else 'Key:':5}{mark:>3}: {name}")
    return grid.lines


def _numbers(e: Stored, row: Row, position: int, kinds: Sequence[str]) -> list[str]:
    def column(name: str) -> str:
        matrix = e.matrix(name)
        assert matrix is not None
        return "".join(number_text(value, "%9.0g", 11) for value in matrix.values[:, position])

    estimate = number_text(row.b, "%10.0g", 12)
    if row.status != "estimated":
        return [f"{estimate}  ({row.status})"]
    start = estimate + column("bias") + number_text(row.se, "%10.0g", 12)
    limits = [f" {column(f'ci_{kind}')}{f'({INTERVAL_KINDS[kind][0]})':>6}" for kind in kinds]
    return [start + limits[0], *(" " * len(start) + each for each in limits[1:])]
