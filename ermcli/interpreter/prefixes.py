"""Finding, and running, the command that a prefix wraps."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import NamedTuple

from ermcli.errors import StataError
from ermcli.interpreter.dispatch import identify, parse_call, run_call
from ermcli.interpreter.state import SessionState
from ermcli.syntax import Call, Command, Trait


class NamedLine(NamedTuple):
    """A line whose command is known, but which is not yet parsed."""

    command: Command
    line: str
    rest: str  # after the command's name


def commands_in(session: SessionState, line: str) -> Iterator[NamedLine]:
    """The command of a line, then the one that it wraps, and so on inwards. Each is found only when asked for."""
    while line:
        command, rest = identify(session, line)
        yield NamedLine(command, line, rest)
        line = command.parse(rest)[1] if command.wraps else ""


class Unwrapped(NamedTuple):
    """A command without the quietly and noisily that stood before it."""

    command: Command
    line: str
    is_quiet: bool | None  # as the last of them says; None if there was none

    def volume(self, session: SessionState) -> AbstractContextManager[None]:
        return nullcontext() if self.is_quiet is None else session.console.quietly(self.is_quiet)


def unwrap(session: SessionState, line: str) -> Unwrapped:
    is_quiet = None
    for command, remaining, _ in commands_in(session, line):
        if not command.traits & (Trait.HIDES_OUTPUT | Trait.SHOWS_OUTPUT):
            return Unwrapped(command, remaining, is_quiet)
        is_quiet = Trait.HIDES_OUTPUT in command.traits
    raise StataError(198, f"invalid syntax: a command is required after {line}")


def run_inner(session: SessionState, call: Call) -> None:
    """Under by, the command sees the current group."""
    if not call.by:
        run_call(session, parse_call(session, call.inner))
        return
    unwrapped = unwrap(session, call.inner)
    with unwrapped.volume(session):
        inner = parse_call(session, unwrapped.line)
        if "by" not in inner.command.prefixes or inner.command.handles_by:
            raise StataError(190, f"{inner.command.name} may not be combined with by and {call.command.name}")
        run_call(session, replace(inner, by=call.by, group=call.group))
