"""`ereturn display`: the table of whatever is in e(b) and e(V)."""

from dataclasses import replace

from ermcli.commands.framework.display import EFORM, REPORTING
from ermcli.commands.framework.report import STANDARD, show_estimates
from ermcli.interpreter.session import Session
from ermcli.syntax import Call, command


@command("ERETurn DIsplay", "Show the coefficient table of the current estimates", options=[REPORTING, EFORM])
def display(session: Session, call: Call) -> None:
    table_only = replace(call, options={**call.options, "noheader": True})
    show_estimates(session, session.current_estimates(), table_only, STANDARD)
