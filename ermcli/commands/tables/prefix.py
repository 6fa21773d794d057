"""Running the command whose results a prefix keeps."""

from contextlib import ExitStack
from dataclasses import replace

from ermcli.commands.language.by import after_volume_prefixes
from ermcli.errors import StataError
from ermcli.session import Session
from ermcli.syntax import Call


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
