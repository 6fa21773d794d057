"""From the lines of a file to logical lines: comments, continuations and #delimit."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

_MARKS = re.compile(r"""/\*|\*/|(?<!\S)//|`"|"'|"|;""")
_DELIMIT = re.compile(r"\s*#\s*d(?:e(?:l(?:i(?:m(?:it?)?)?)?)?)?\b\s*(;|cr\b|$|(?=//|/\*))")  # alone, it means ;


class Line(NamedTuple):
    text: str  # one command, or nothing for a comment or an empty line
    number: int  # in its file, from 1
    source: tuple[str, ...]  # as typed, for the echo
    ends_in_string: bool = False  # the file ended before its closing quote


def physical_lines(text: str) -> list[str]:
    lines = text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n").split("\n")
    return lines if lines[-1] else lines[:-1]


class LineReader(Iterator[Line]):
    """The logical lines of a file. It reads no further than it must, so the lines may come from a prompt."""

    def __init__(self, lines: Iterable[str], semicolons: bool = False) -> None:
        self.semicolons = semicolons
        self.comment_depth = 0
        self.quotes: list[str] = []  # those still open, outermost first
        self.kept = ""
        self.source: list[str] = []
        self.number = 0
        self._physical = enumerate(lines, start=1)
        self._logical = self._read()

    def __next__(self) -> Line:
        return next(self._logical)

    def as_typed(self) -> Iterator[Line]:
        """The lines that follow, as text in which comments, quotes and delimiters mean nothing."""
        for number, typed in self._physical:
            yield Line(typed, number, (typed,))

    def _read(self) -> Iterator[Line]:
        for number, typed in self._physical:
            yield from self._feed(typed, number)
        yield from self._close()

    def _feed(self, typed: str, number: int) -> Iterator[Line]:
        line, start = typed.replace("\t", " "), 0
        while True:
            if not self.kept.strip():
                self.number = number
                if not self.comment_depth and (delimit := _DELIMIT.match(line, start)):
                    yield from self._close()
                    self.semicolons = delimit[1] != "cr"
                    yield Line(f"#delimit {delimit[1] or ';'}", number, (typed[start:],))
                    self._scan(line, delimit.end())  # the rest of the line is ignored, but may open a comment
                    self.kept, self.quotes = "", []
                    return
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
        # Only a command under #delimit ; has strings that run on. In a comment, a lone quote is just a character.
        in_prose = bool(self.quotes) and self.kept.lstrip().startswith("*")
        if in_prose or not self.semicolons:
            self.quotes.clear()
        if self.semicolons and self.kept.strip() and not (in_prose and line.rstrip().endswith(";")):
            self.kept += " "
        else:
            yield self._finish()

    def _close(self) -> Iterator[Line]:
        if self.source:
            yield self._finish()

    def _scan(self, line: str, position: int) -> tuple[int, str]:
        """Keep the text that is not comment, up to whatever ends it: ";", "///", "//" or "" for the line's end."""
        kept_from = position
        while found := _MARKS.search(line, position):
            mark, position = found[0], found.end()
            if self.comment_depth:
                self.comment_depth += {"/*": 1, "*/": -1}.get(mark, 0)
                position -= mark == "//"  # its second slash may open a comment
                kept_from = position
            elif '"' in mark:
                _follow_quotes(self.quotes, mark)
            elif self.quotes or (mark == ";" and not self.semicolons):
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
        line = Line("" if text.startswith("*") else text, self.number, tuple(self.source), bool(self.quotes))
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
