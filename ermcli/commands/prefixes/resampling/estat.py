"""estat bootstrap."""

from ermcli.commands.framework.coefficients import cluster_note, coefficient_rows, value_labels
from ermcli.commands.framework.report import lone_equation
from ermcli.commands.prefixes.resampling.results import LEGEND, count_header, stored_legend
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.render.bootstrap import INTERVAL_KINDS, render_intervals
from ermcli.render.options import DisplayOptions
from ermcli.render.stub import Stub
from ermcli.syntax import Call, Flag, command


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
    kinds = [kind for kind in INTERVAL_KINDS if call[kind] or (call["all"] and f"ci_{kind}" in e)] or ["bc"]
    if not call["noheader"]:
        session.console.print(["", *count_header(e), *stored_legend(estimates, call)])
    rows = coefficient_rows(estimates, e.scalar("level"))
    stub = Stub.of(rows, value_labels(session.data), DisplayOptions(), lone_equation(estimates))
    session.console.print(["", *render_intervals(e, rows, stub, kinds, cluster_note(e), session.settings.linesize)])
