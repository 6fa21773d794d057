"""estat bootstrap."""

from ermcli.commands.framework.coefficients import cluster_note, coefficient_rows, value_labels
from ermcli.commands.framework.report import lone_equation
from ermcli.commands.prefixes.resampling.results import LEGEND, count_header, stored_legend
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.missing import with_nan
from ermcli.render.coefficients import DisplayOptions, Row
from ermcli.render.grid import Grid
from ermcli.render.numbers import number_text
from ermcli.render.stub import Stub
from ermcli.results import Stored
from ermcli.specification.estimates import Estimates
from ermcli.syntax import Call, Flag, command

_INTERVALS = {
    "normal": ("N", "Normal"),
    "percentile": ("P", "Percentile"),
    "bc": ("BC", "Bias-corrected"),
    "bca": ("BCa", "Bias-corrected and accelerated"),
}
_WIDTH = 64  # to the right of the names


@command(
    "estat BOOTstrap",
    "Percentile, bias-corrected and BCa intervals after the bootstrap",
    options=[
        Flag("bc", help="bias-corrected intervals, the default"),
        Flag("bca", help="bias-corrected and accelerated intervals"),
        Flag("NORmal", help="normal-based intervals"),
        Flag("Percentile", help="percentile intervals"),
        Flag("all", help="all that are available"),
        Flag("NOHeader", help="hide the header"),
        LEGEND,
    ],
)
def estat_bootstrap(session: Session, call: Call) -> None:
    estimates = session.current_estimates()
    e = estimates.stored
    if "ci_bc" not in e:
        raise StataError(321, "estat bootstrap is valid only after bootstrap, bayesboot or vce(bootstrap)")
    if call["bca"] and "ci_bca" not in e:
        raise StataError(198, "BCa intervals were not computed; give bootstrap the option bca")
    kinds = [kind for kind in _INTERVALS if call[kind] or (call["all"] and f"ci_{kind}" in e)] or ["bc"]
    if not call["noheader"]:
        session.console.print(["", *count_header(e), *stored_legend(estimates, call)])
    key = [f"{_INTERVALS[kind][0]:>3}: {_INTERVALS[kind][1]}" for kind in kinds]
    session.console.print(["", *_table(session, estimates, kinds)])
    session.console.print(f"{'Key: ' if line is key[0] else '':5}{line}" for line in key)


def _table(session: Session, estimates: Estimates, kinds: list[str]) -> list[str]:
    e = estimates.stored
    rows = coefficient_rows(estimates, e.scalar("level"))
    stub = Stub.of(rows, value_labels(session.data), DisplayOptions(), lone_equation(estimates))
    outcomes = e.macro("depvar").split()
    grid = Grid(stub.width(session.settings.linesize), [_WIDTH])
    if note := cluster_note(e):
        grid.text_right(note)
    grid.border()
    grid.span("", "    Observed               Bootstrap")
    titles = f" coefficient       Bias    std. err.  [{e.scalar('level'):g}% conf. interval]"
    grid.span(outcomes[0] if len(outcomes) == 1 else "", titles)
    grid.rule()
    stub.write(grid, lambda position: _numbers(e, rows[position], position, kinds))
    grid.border()
    return grid.lines


def _numbers(e: Stored, row: Row, position: int, kinds: list[str]) -> list[str]:
    def cells(name: str, format: str, width: int) -> str:
        matrix = e.matrix(name)
        assert matrix is not None
        return "".join(number_text(value, format, width) for value in with_nan(matrix.values[:, position]))

    estimate = number_text(row.b, "%10.0g", 12)
    if row.status != "estimated":
        return [f"{estimate}  ({row.status})"]
    start = estimate + cells("bias", "%9.0g", 11) + number_text(row.se, "%10.0g", 12)
    limits = [f" {cells(f'ci_{kind}', '%9.0g', 11)}{f'({_INTERVALS[kind][0]})':>6}" for kind in kinds]
    return [start + limits[0], *(" " * len(start) + each for each in limits[1:])]
