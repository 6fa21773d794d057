"""Runs statements, blocks and do-files, with Stata's echo."""

from __future__ import annotations

import time
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from ermcli.errors import BREAK, StataError
from ermcli.interpreter.dispatch import as_stata_error
from ermcli.interpreter.flow import Break, Continue, Jump
from ermcli.syntax.blocks import Statement, command_words, reads_to_end, statements
from ermcli.syntax.lines import Line, logical_lines

if TYPE_CHECKING:
    from ermcli.interpreter.session import Session


def run_lines(session: Session, lines: Iterable[str], file: str = "", echo: bool = False) -> None:
    """Run the lines of a do-file in the current frame."""
    for statement in statements(logical_lines(lines), file):
        try:
            run_at_top(session, statement, echo and session.echoes_commands)
        except (Break, Continue):
            raise _located(StataError(198, "continue is not inside a loop"), statement) from None
        except StataError as error:
            if session.failures is None or session.capturing or error.code == BREAK:
                raise
            report(session, error)
            session.failures.append(error)
            session.console.print()


def run_at_top(session: Session, statement: Statement, echo: bool) -> None:
    """Run a statement that is not in a loop or program, and so is echoed as it is reached."""
    console, started = session.console, time.perf_counter()
    branches = statement.body is not None and _first_word(statement) in ("if", "else")
    if echo:
        console.print(_echo(statement), "input")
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


def run_block(session: Session, block: Iterable[Statement]) -> None:
    for statement in block:
        if statement.text or statement.body is not None:
            run_statement(session, statement)


def run_branch(session: Session, block: Iterable[Statement], taken: bool) -> None:
    """The block of `if` or `else`. In a do-file its lines are echoed whether they run or not."""
    if not session.echoing:
        run_block(session, block if taken else ())
        return
    for statement in block:
        if taken:
            run_at_top(session, statement, echo=True)
        else:
            session.console.print([typed for line in source_lines(statement) for typed in _typed(line)], "input")


def run_statement(session: Session, statement: Statement) -> None:
    frame = session.frame
    try:
        if statement.body is not None and statement.closing is None:
            _refuse_unclosed(statement)
        while True:
            text = session.expand(statement.text)
            if session.settings.trace and not text.startswith("set "):
                session.console.print(f"{'  ' * len(session.frames)}- {text}", "input")
            session.run(text, statement.body)
            if not frame.repeats:
                return
            frame.repeats = False
    except Jump:
        raise
    except (Exception, KeyboardInterrupt) as caught:
        raise _located(as_stata_error(caught, statement.text), statement) from caught.__cause__


def report(session: Session, error: StataError, with_code: bool = True) -> None:
    """Show an error's message once, however many do-files it ends, and its return code each time."""
    if error is not session.reported:
        session.reported = error
        if error.message:
            session.console.error(error.message)
        if error.location and with_code:
            session.console.error(f"(at {error.location})")
    if with_code:
        session.console.error(f"r({error.code});")


def source_lines(statement: Statement) -> Iterator[Line]:
    yield statement.line
    for inner in statement.body or ():
        yield from source_lines(inner)
    if statement.closing:
        yield statement.closing


def _located(error: BaseException, statement: Statement) -> BaseException:
    if isinstance(error, StataError) and not error.location:
        error.location = statement.location or None
    return error


def _refuse_unclosed(statement: Statement) -> None:
    if not reads_to_end(statement.text):
        raise StataError(612, "unexpected end of file: the brace opened on this line is never closed")
    if not _first_word(statement).startswith("inp"):  # the end of the file ends the rows of input
        raise StataError(612, "unexpected end of file: the block that starts on this line has no end")


def _first_word(statement: Statement) -> str:
    return (command_words(statement.text.replace("(", " ").replace("`", " ")) or [""])[0]


def _echo(statement: Statement) -> list[str]:
    first, *others = source_lines(statement)
    shown = _typed(first)
    if _first_word(statement) in ("", "if", "else"):
        return shown
    reads = bool(reads_to_end(statement.text))
    if reads and _first_word(statement).startswith("inp"):
        return shown  # input echoes its rows itself, under a heading
    number, numbered = 1 if reads else 2, True
    for line in others:
        shown += _typed(line, f"{number:3}. " if numbered else ". ")
        numbered = bool(line.text)
        number += numbered
    return shown


def _typed(line: Line, prompt: str = ". ") -> list[str]:
    return [("> " if place else prompt) + text.expandtabs() for place, text in enumerate(line.source)]
