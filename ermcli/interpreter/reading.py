"""Reads statements, asking the commands' declarations which lines belong together."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial

from ermcli.errors import StataError
from ermcli.interpreter.prefixes import NamedLine, commands_in
from ermcli.interpreter.registry import shapes_lines
from ermcli.interpreter.state import SessionState
from ermcli.syntax.blocks import Body, Contents, Statement, StatementReader, with_text
from ermcli.syntax.lines import LineReader
from ermcli.syntax.macros import MacroValues, expand_macros

_FIRST_WORD = re.compile(r"\w*")


def statements(session: SessionState, lines: LineReader, file: str, macros: MacroValues) -> StatementReader:
    return StatementReader(lines, file, partial(body_opened_by, session), partial(preview, macros))


def with_late_text(session: SessionState, block: Iterable[Statement], macros: MacroValues) -> Iterator[Statement]:
    """A macro that was defined after the block was read may open a text, whose lines must not be run."""
    remaining = iter(block)
    for statement in remaining:
        if statement.body is None and statement.text.startswith(("`", "$")):
            expanded = partial(preview, macros)
            body = body_opened_by(session, expanded(statement.text))
            if body is not None and body.contents is Contents.TEXT:
                following = (line._replace(text=" ".join(line.source)) for one in remaining for line in one.lines())
                statement = with_text(statement, body, following, expanded)
        yield statement


def body_opened_by(session: SessionState, line: str) -> Body | None:
    for command, _, rest in shaping_commands(session, line):
        if isinstance(command.block, Body) and command.block.opens(rest):
            return command.block
    return None


def shaping_commands(session: SessionState, line: str) -> Iterator[NamedLine]:
    """Those at the start of a line that `shapes_lines` knows. A faulty line is left for its run to report."""
    with suppress(StataError):
        while line and shapes_lines(first_word(line)):
            found = next(commands_in(session, line))
            yield found
            line = found.command.parse(found.rest)[1] if found.command.wraps else ""


def preview(macros: MacroValues, line: str) -> str:
    """The line with its macros filled in, since one of them may name its command."""
    if "`" in line or "$" in line:
        with suppress(StataError):
            return expand_macros(line, macros).strip()
    return line


def first_word(line: str) -> str:
    found = _FIRST_WORD.match(line)
    return found[0] if found else ""
