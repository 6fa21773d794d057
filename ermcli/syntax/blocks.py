"""From logical lines to statements: a command with the lines in its braces, or up to its `end`."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from enum import Enum, auto
from typing import NamedTuple, TypeAlias

from ermcli.errors import StataError
from ermcli.syntax.lines import Line, LineReader

DEEPEST_BLOCKS = 64


class Contents(Enum):
    COMMANDS = auto()  # those of a program
    ROWS = auto()  # of data: comments are removed, and the end of the file also ends them
    TEXT = auto()  # prose or another language, kept exactly as typed


class Body(NamedTuple):
    """In a declaration: the command takes the lines after it, up to the line `closer`."""

    contents: Contents
    closer: str = "end"
    opened_by: str = ".*"  # it does so only if what follows its name matches this pattern

    def opens(self, arguments: str) -> bool:
        return re.fullmatch(self.opened_by, arguments.strip()) is not None

    def closes(self, line: str) -> bool:
        return re.split(r";|\s//|/\*", line, maxsplit=1)[0].split() == self.closer.split()


class Statement(NamedTuple):
    text: str  # macros unexpanded, and without the opening brace
    line: Line
    file: str
    body: Block | None = None
    closing: Line | None = None  # the `}` or `end`; None with a body means that the file ended first
    contents: Contents | None = None  # of a body that is not in braces

    @property
    def location(self) -> str:
        return f"{self.file}:{self.line.number}" if self.file else ""

    def lines(self) -> Iterator[Line]:
        """Its own line, those of its body, and the closing one."""
        yield self.line
        for inner in self.body or ():
            yield from inner.lines()
        if self.closing:
            yield self.closing

    def check_complete(self) -> None:
        if self.line.ends_in_string:
            raise StataError(612, "unexpected end of file: a string in the command on this line is never closed")
        if self.body is None or self.closing or self.contents is Contents.ROWS:
            return
        if self.contents is None:
            raise StataError(612, "unexpected end of file: the brace opened on this line is never closed")
        raise StataError(612, "unexpected end of file: the block that starts on this line has no end")


Block: TypeAlias = tuple[Statement, ...]


class StatementReader:
    """`body_of` says whether a line takes the lines after it. `expand` fills in the macros that are known so far."""

    def __init__(
        self, lines: LineReader, file: str, body_of: Callable[[str], Body | None], expand: Callable[[str], str]
    ) -> None:
        self._lines, self._file, self._body_of, self._expand = lines, file, body_of, expand
        self._stream = _with_braces_alone(lines)

    def __iter__(self) -> Iterator[Statement]:
        for line in self._stream:
            yield self._statement(_without_prompt(line), 0)

    def _statement(self, line: Line, depth: int) -> Statement:
        if line.text.endswith("{"):
            return self._with_commands(line, "}", None, depth)
        body = self._body_of(self._expand(line.text))
        if body is None:
            return Statement(line.text, line, self._file)
        if body.contents is Contents.COMMANDS:
            return self._with_commands(line, body.closer, body.contents, depth)
        following = self._stream if body.contents is Contents.ROWS else self._lines.as_typed()
        return with_text(Statement(line.text, line, self._file), body, following, self._expand)

    def _with_commands(self, line: Line, closer: str, contents: Contents | None, depth: int) -> Statement:
        opening = Statement(line.text.removesuffix("{").rstrip(), line, self._file, contents=contents)
        if depth >= DEEPEST_BLOCKS:
            error = StataError(1000, f"system limit exceeded: blocks nest at most {DEEPEST_BLOCKS} deep")
            error.location = opening.location
            raise error
        body: list[Statement] = []
        for inner in map(_without_prompt, self._stream):
            if inner.text == closer:
                return opening._replace(body=tuple(body), closing=inner)
            body.append(self._statement(inner, depth + 1))
        return opening._replace(body=tuple(body))


def with_text(opening: Statement, body: Body, following: Iterable[Line], expand: Callable[[str], str]) -> Statement:
    """The statement with the lines up to its closer, none of which is read as a command."""
    kept: list[Statement] = []
    for line in following:
        if body.closes(expand(line.text)):
            return opening._replace(body=tuple(kept), closing=line, contents=body.contents)
        kept.append(Statement(line.text, line, opening.file))
    return opening._replace(body=tuple(kept), contents=body.contents)


def _without_prompt(line: Line) -> Line:
    """A line copied from a log may keep its leading point."""
    if line.text[:2] not in (".", ". "):
        return line
    text = line.text[1:].lstrip()
    return line._replace(text="" if text.startswith("*") else text)


def _with_braces_alone(lines: Iterable[Line]) -> Iterator[Line]:
    """Read `} else {` as two lines."""
    for line in lines:
        rest = line.text[1:].lstrip()
        if line.text.startswith("}") and rest.startswith("else"):
            yield Line("}", line.number, ("}",))
            yield Line(rest, line.number, (rest,))
        else:
            yield line
