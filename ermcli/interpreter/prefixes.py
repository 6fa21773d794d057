"""Running the command that follows a prefix."""

from contextlib import ExitStack
from dataclasses import replace

from ermcli.errors import StataError
from ermcli.interpreter.dispatch import identify
from ermcli.interpreter.session import Session
from ermcli.syntax import Call

VOLUME_PREFIXES = ("quietly", "noisily")


def after_volume_prefixes(session: Session, line: str, volume: ExitStack) -> str:
    """Obey any quietly and noisily at the start of the line, and return the command after them."""
    found, rest = identify(session, line)
    if found.name not in VOLUME_PREFIXES:
        return line
    volume.enter_context(session.console.quietly(found.name == "quietly"))
    return after_volume_prefixes(session, found.parse(rest)[0].arguments, volume)


def run_inner(session: Session, call: Call) -> None:
    """Under by, the command sees the current group."""
    if not call.by:
        session.run(call.inner)
        return
    with ExitStack() as volume:
        inner = session.parse(after_volume_prefixes(session, call.inner, volume))
        if "by" not in inner.command.prefixes or inner.command.handles_by:
            raise StataError(190, f"{inner.command.name} may not be combined with by and {call.command.name}")
        session.run_call(replace(inner, by=call.by, group=call.group))
