"""From one line of text to a Call, and from a Call to its effect."""

import os

from ermcli.errors import BREAK, INTERNAL_ERROR, NOT_CONVERGED, StataError, respelling
from ermcli.interpreter.doubts import following_doubts
from ermcli.interpreter.flow import Jump
from ermcli.interpreter.registry import find_command, heads, is_refused
from ermcli.interpreter.state import SessionState
from ermcli.syntax import Call, Command
from ermcli.syntax.blocks import Block
from ermcli.syntax.outline import leading_name

_BREAK_MESSAGE = "--Break--"
# Punctuation that stands for a command.
_SYMBOLS = {"!": "shell", "#": "delimit"}


def identify(session: SessionState, line: str) -> tuple[Command, str]:
    """The command of a line, and the text after its name. A user's program may take any name not built in."""
    word, rest = leading_name(line)
    if not word and line[:1] in _SYMBOLS:
        word, rest = _SYMBOLS[line[0]], line[1:]
    program = session.programs.get(word)
    if program is not None:
        return program.command, rest
    found = find_command(word, rest)
    if found is None:
        raise _unrecognized(session, word or line.split()[0])
    return found


def parse_call(session: SessionState, line: str, body: Block | None = None) -> Call:
    try:
        command, rest = identify(session, line)
        if body is not None and not command.block:
            raise StataError(198, f"invalid syntax: {command.name} takes no block in braces")
        clause, inner = command.parse(rest)
        return command.bind(clause, session, line, inner, body)
    except (MemoryError, RecursionError) as caught:
        raise as_stata_error(caught, line) from None


def run_call(session: SessionState, call: Call) -> None:
    """Run a command whole or not at all. A fit that did not converge is the exception: it is stored, then fails."""
    if call.command.traits or call.options:
        _note_effects(session, call)
    before = session.data, session.r, session.estimates
    try:
        if session.absences is None:
            call.command.handler(session, call)
        else:
            with following_doubts(session, session.absences, call):
                call.command.handler(session, call)
    except Jump:
        raise
    except (Exception, KeyboardInterrupt) as caught:
        fitted = isinstance(caught, StataError) and caught.code == NOT_CONVERGED and session.estimates is not before[2]
        if call.command.atomic and not fitted:
            session.data, session.r, session.estimates = before
        raise as_stata_error(caught, call.line) from caught.__cause__


def _note_effects(session: SessionState, call: Call) -> None:
    traits = call.traits
    session.effects[call.command.name] = traits | session.effects.get(call.command.name, traits)
    if session.forbidden and traits & session.forbidden:
        raise StataError(198, f"{call.command.name} cannot run in a parallel replication")


def as_stata_error(caught: BaseException, line: str) -> BaseException:
    """What the user is told of an exception. With ERMCLI_DEBUG set, a fault of ours is left as it is."""
    if isinstance(caught, StataError | Jump | BrokenPipeError):
        return caught
    if isinstance(caught, KeyboardInterrupt):
        return StataError(BREAK, _BREAK_MESSAGE)
    if isinstance(caught, MemoryError):
        return StataError(909, "op. sys. refuses to provide memory: the command needs more than is free")
    if isinstance(caught, RecursionError):
        return StataError(1000, "system limit exceeded: the command or expression is nested too deeply")
    if os.environ.get("ERMCLI_DEBUG"):
        return caught
    return StataError(
        INTERNAL_ERROR,
        f"internal error in ermcli while running: {line[:200]}\n{type(caught).__name__}: {caught}\n"
        "This is a fault in ermcli, not in your command. Set ERMCLI_DEBUG=1 for a traceback to report.",
    )


def is_break(error: StataError) -> bool:
    """Whether the user pressed Ctrl-C; `error 1` has the same code."""
    return (error.code, error.message) == (BREAK, _BREAK_MESSAGE)


def _unrecognized(session: SessionState, word: str) -> StataError:
    if word == "}":
        return StataError(199, "} is not a valid command name: no block is open")
    known = {head.name for head in heads().values() if not is_refused(head.name)} | set(session.programs)
    return StataError(199, f"command {word} is unrecognized{respelling(word, sorted(known))}")
