"""Runs statements, blocks and do-files, with Stata's echo."""

import time
from collections.abc import Iterable

from ermcli.errors import BREAK, StataError
from ermcli.interpreter import keep_going
from ermcli.interpreter.dispatch import as_stata_error, parse_call, run_call
from ermcli.interpreter.expansion import PlainReferences, expand
from ermcli.interpreter.flow import Jump, LeaveLoop, NextPass
from ermcli.interpreter.reading import preview, shaping_commands, statements, with_late_text
from ermcli.interpreter.state import SessionState
from ermcli.syntax import Command, Trait
from ermcli.syntax.blocks import Block, Contents, Statement
from ermcli.syntax.lines import Line, LineReader

MOST_FAILURES = 5_000  # of one line under --keep-going; then its loop, which may be waiting for it, is given up
MOST_REPORTS = 20
_UNKNOWN = "x"  # before a run, stands for a macro that does not exist yet


def read_statements(session: SessionState, lines: LineReader, file: str = "") -> Iterable[Statement]:
    return statements(session, lines, file, PlainReferences(session, _UNKNOWN))


def run_lines(session: SessionState, lines: Iterable[str], file: str = "", echo: bool = False) -> None:
    """Run the lines of a do-file in the current frame."""
    for statement in read_statements(session, LineReader(lines), file):
        try:
            run_at_top(session, statement, echo and session.echoes_commands)
        except (LeaveLoop, NextPass):
            raise _located(StataError(198, "continue is not inside a loop"), statement) from None
        except StataError as error:
            if session.absences or not session.nostop or session.capturing or error.code == BREAK:
                _go_on(session, error, statement)
            else:
                report(session, error)
                session.console.print()


def run_at_top(session: SessionState, statement: Statement, echo: bool) -> None:
    """Run a statement that is not in a loop or program, and so is echoed as it is reached."""
    console, started = session.console, time.perf_counter()
    openers = _block_openers(session, statement) if echo else []
    branches = any(Trait.BRANCHES in command.traits for command in openers)
    if echo:
        # A branch echoes its lines as they are reached, input echoes its rows itself, and quietly { shows none.
        is_bare = all(command.wraps for command in openers) and statement.contents is None
        console.print(_echo(statement, branches or is_bare or statement.contents is Contents.ROWS), "input")
        session.echoed = statement.body
    was_echoing, session.echoing = session.echoing, echo and branches
    try:
        run_statement(session, statement)
    finally:
        session.echoing = was_echoing
    if echo and branches and statement.closing:
        console.print(_typed(statement.closing), "input")
    if statement.text and session.settings.rmsg:
        console.print(f"r; t={time.perf_counter() - started:.2f} {time.strftime('%H:%M:%S')}")
    if echo and statement.text and not was_echoing:
        console.print()


def run_block(session: SessionState, block: Iterable[Statement]) -> None:
    for statement in with_late_text(session, block, PlainReferences(session)):
        if statement.text or statement.body is not None:
            try:
                run_statement(session, statement)
            except StataError as error:
                _go_on(session, error, statement)


def run_branch(session: SessionState, block: Iterable[Statement], taken: bool) -> None:
    """The block of `if` or `else`. In a do-file its lines are echoed whether they run or not."""
    if not session.echoing:
        run_block(session, block if taken else ())
        return
    for statement in with_late_text(session, block, PlainReferences(session)):
        if taken:
            try:
                run_at_top(session, statement, echo=True)
            except StataError as error:
                _go_on(session, error, statement)
        else:
            session.console.print([typed for line in statement.lines() for typed in _typed(line)], "input")


def run_statement(session: SessionState, statement: Statement) -> None:
    frame = session.frame
    try:
        statement.check_complete()
        while True:
            text = expand(session, statement.text)
            if session.settings.trace and not text.startswith("set "):
                session.console.print(f"{'  ' * len(session.frames)}- {text}", "input")
            if session.absences:
                keep_going.check_needs(session, session.absences, text)
            run_line(session, text, statement.body)
            if not frame.repeats:
                return
            frame.repeats = False
    except Jump:
        raise
    except (Exception, KeyboardInterrupt) as caught:
        raise _located(as_stata_error(caught, statement.text), statement) from caught.__cause__


def _go_on(session: SessionState, error: StataError, statement: Statement) -> None:
    """Raise the error again, unless the run is to keep going. A program stops as a whole, as does capture's block."""
    absences = session.absences
    if absences is None or error.code == BREAK or any(frame.is_program for frame in session.frames):
        raise error
    line = preview(PlainReferences(session), statement.text)
    found = keep_going.explained(session, absences, error, line)
    times = absences.times_failed[statement.location]
    if session.capturing or times >= MOST_FAILURES:
        raise found
    keep_going.record_failure(session, absences, found, statement, line)
    if times < MOST_REPORTS:
        report(session, found)
        session.console.print()


def run_line(session: SessionState, line: str, body: Block | None) -> None:
    """Run one command whose macros are already expanded."""
    line = line.strip()
    if line and not line.startswith("*"):
        run_call(session, parse_call(session, line, body))
    elif body is not None:
        run_block(session, body)


def report(session: SessionState, error: StataError, with_code: bool = True) -> None:
    """Show an error's message once, however many do-files it ends, and its return code each time."""
    if error is not session.reported:
        session.reported = error
        if error.message:
            session.console.error(error.message)
        if error.location and with_code:
            session.console.error(f"(at {error.location})")
    if with_code:
        session.console.error(f"r({error.code});")


def _located(error: BaseException, statement: Statement) -> BaseException:
    if isinstance(error, StataError) and not error.location:
        error.location = statement.location or None
    return error


def _block_openers(session: SessionState, statement: Statement) -> list[Command]:
    """The commands before a statement's body, as quietly and foreach may be."""
    if statement.body is None:
        return []
    line = preview(PlainReferences(session, _UNKNOWN), statement.text)
    return [found.command for found in shaping_commands(session, line)]


def _echo(statement: Statement, first_only: bool) -> list[str]:
    first, *others = statement.lines()
    shown = _typed(first)
    if first_only:
        return shown
    number, numbered = 1 if statement.contents else 2, True
    for line in others:
        shown += _typed(line, f"{number:3}. " if numbered else ". ")
        numbered = bool(line.text)
        number += numbered
    return shown


def _typed(line: Line, prompt: str = ". ") -> list[str]:
    return [("> " if place else prompt) + text.expandtabs() for place, text in enumerate(line.source)]
