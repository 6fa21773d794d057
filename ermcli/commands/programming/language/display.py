"""display."""

from ermcli.interpreter.display import DISPLAY_ITEMS, lay_out
from ermcli.interpreter.session import Session
from ermcli.interpreter.smcl import SmclPage
from ermcli.syntax import Call, Trait, command


@command("DIsplay", "Show text and the values of expressions", DISPLAY_ITEMS, raw=True, traits=Trait.KEEPS_RESULTS)
def display(session: Session, call: Call) -> None:
    page = SmclPage(session.settings.linesize, session.console.column)
    if lay_out(session, call.arguments, page):
        page.write("\n")
    for text, style in page.pieces:
        session.console.write(text, style)
