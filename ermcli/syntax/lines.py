"""From the lines of a file to logical lines: comments, continuations and #delimit."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

_MARKS = re.compile(r"""/\*|\*/|(?<!\S)//|`"|"'|"|;""")
_DELIMIT = re.compile(r"\s*#d(?:e(?:l(?:i(?:m(?:it?)?)?)?)?)?\s*(;|cr\b)")


class Line(NamedTuple):
    text: str  # one command, or nothing for a comment or an empty line
    number: int  # in its file, from 1
    source: tuple[str, ...]  # as typed, for the echo


def physical_lines(text: str) -> list[str]:
    lines = text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n").split("\n")
    return lines if lines[-1] else lines[:-1]


def logical_lines(lines: Iterable[str]) -> Iterator[Line]:
    """Reads no further than it must, so the lines may come from a prompt."""
    reader = _Reader()
    for number, line in enumerate(lines, start=1):
        yield from reader.feed(line, number)
    yield from reader.close()


class _Reader:
    def __init__(self) -> None:
        self.semicolons = False
        self.comment_depth = 0
        self.kept = ""
        self.source: list[str] = []
        self.number = 0

    def feed(self, typed: str, number: int) -> Iterator[Line]:
        line = typed.replace("\t", " ")
        delimit = None if self.comment_depth or self.kept.strip() else _DELIMIT.match(line)
        if delimit:
            yield from self.close()
            self.semicolons = delimit[1] == ";"
            yield Line(f"#delimit {delimit[1]}", number, (typed,))
            return
        start = 0
        while True:
            if not self.kept.strip():
                self.number = number
            end, ending = self._scan(line, start)
            if ending != ";":
                break
            last = not line[end:].strip() or line[end:].lstrip().startswith("//")
            self.source.append(typed[start:] if last else typed[start:end])
            yield self._finish()
            if last:
                return
            start = end
        self.source.append(typed[start:])
        if ending == "///" or self.comment_depth:
            return
        if self.semicolons and self.kept.strip():
            self.kept += " "
        else:
            yield self._finish()

    def close(self) -> Iterator[Line]:
        if self.source:
            yield self._finish()

    def _scan(self, line: str, position: int) -> tuple[int, str]:
        """Keep the text that is not comment, up to whatever ends it: ";", "///", "//" or "" for the line's end."""
        quotes: list[str] = []
        kept_from = position
        while found := _MARKS.search(line, position):
            mark, position = found[0], found.end()
            if self.comment_depth:
                self.comment_depth += {"/*": 1, "*/": -1}.get(mark, 0)
                position -= mark == "//"  # its second slash may open a comment
                kept_from = position
            elif '"' in mark:
                _follow_quotes(quotes, mark)
            elif quotes or (mark == ";" and not self.semicolons):
                continue
            elif mark == "*/":
                position -= 1
            else:
                self.kept += line[kept_from : found.start()]
                if mark != "/*":
                    return position, "///" if line.startswith("///", found.start()) else mark
                self.comment_depth = 1
        if not self.comment_depth:
            self.kept += line[kept_from:]
        return len(line), ""

    def _finish(self) -> Line:
        text = self.kept.strip()
        line = Line("" if text.startswith("*") else text, self.number, tuple(self.source))
        self.kept, self.source = "", []
        return line


def _follow_quotes(quotes: list[str], mark: str) -> None:
    if quotes[-1:] == ['"']:
        quotes.pop()
    elif mark == '`"':
        quotes.append(mark)
    elif not quotes:
        quotes.append('"')
    elif mark == "\"'":
        quotes.pop()
