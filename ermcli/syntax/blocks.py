"""From logical lines to statements: a command with the lines in its braces, or up to its `end`."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple, TypeAlias

from ermcli.errors import StataError
from ermcli.syntax.kinds import Spelling
from ermcli.syntax.lines import Line

DEEPEST_BLOCKS = 64
WRAPPERS = {form for word in ("CAPture", "QUIetly", "Noisily") for form in Spelling(word).forms()}
_PROGRAM, _INPUT = Spelling("PRogram"), Spelling("INPut")
_PROGRAM_TASKS = [Spelling(word) for word in ("drop", "DIr", "List")]


class Statement(NamedTuple):
    text: str  # macros unexpanded, and without the opening brace
    line: Line
    file: str
    body: Block | None = None
    closing: Line | None = None  # the `}` or `end`; None with a body means that the file ended first

    @property
    def location(self) -> str:
        return f"{self.file}:{self.line.number}" if self.file else ""


Block: TypeAlias = tuple[Statement, ...]


def statements(lines: Iterable[Line], file: str = "") -> Iterator[Statement]:
    stream = _with_braces_alone(lines)
    for line in stream:
        yield _statement(_without_prompt(line), stream, file, 0)


def command_words(text: str) -> list[str]:
    """The words of a line after any capture, quietly and noisily: a first look, before macros are expanded."""
    words = text.replace(":", " ").replace(",", " , ").split()
    while words and words[0] in WRAPPERS:
        del words[0]
    return words


def reads_to_end(text: str) -> str:
    """Whether the lines after this one, up to `end`, are a "program", other "text", or neither ("")."""
    first, *others = command_words(text) or [""]
    if _PROGRAM.matches(first) and others:
        return "" if any(task.matches(others[0]) for task in _PROGRAM_TASKS) else "program"
    return "text" if _INPUT.matches(first) or (first in ("mata", "python") and not others) else ""


def _statement(line: Line, stream: Iterator[Line], file: str, depth: int) -> Statement:
    opens_brace = line.text.endswith("{")
    contents = "" if opens_brace else reads_to_end(line.text)
    if not (opens_brace or contents):
        return Statement(line.text, line, file)
    if depth >= DEEPEST_BLOCKS:
        error = StataError(1000, f"system limit exceeded: blocks nest at most {DEEPEST_BLOCKS} deep")
        error.location = Statement("", line, file).location
        raise error
    text, body = line.text.removesuffix("{").rstrip(), list[Statement]()
    as_typed = contents == "text"  # where a leading point is a missing value
    for inner in stream if as_typed else map(_without_prompt, stream):
        if inner.text == ("}" if opens_brace else "end"):
            return Statement(text, line, file, tuple(body), inner)
        body.append(Statement(inner.text, inner, file) if as_typed else _statement(inner, stream, file, depth + 1))
    return Statement(text, line, file, tuple(body))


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
