"""Cutting text into records and cells."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice

from ermcli.data.files.headers import SAMPLE_ROWS, count_filled, usual_width
from ermcli.errors import StataError

_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
_CANDIDATES = "\t;,|"  # the earlier wins a tie, as commas inside cells are commoner than the others
_END = "\0"  # a last line of our own: if a quote swallows it, the quote was never closed
_STAND_IN = "\x1f"


@dataclass(frozen=True)
class Dialect:
    delimiters: str = ""  # any one of these characters; if empty, found from the text
    as_string: bool = False  # the characters together are one delimiter
    collapse: bool = False  # a run of delimiters is one
    bind_quotes: str = "strict"  # quotes hold delimiters and line ends; "loose": delimiters only; "nobind": neither
    keep_quotes: bool = False
    most_quoted_rows: int | None = 20

    @property
    def is_plain(self) -> bool:
        """Whether this is ordinary CSV, with one of the usual delimiters."""
        return self.delimiters in set(_CANDIDATES) and self.bind_quotes == "strict" and not self.is_reworked

    @property
    def is_reworked(self) -> bool:
        """Whether the csv module needs the lines rewritten first."""
        return len(self.delimiters) > 1 or self.collapse or self.keep_quotes or self.delimiters in ' "\r\n'


def with_delimiter(text: str, dialect: Dialect) -> Dialect:
    """The dialect, with the delimiter that cuts the most rows into the same number of cells if it had none."""
    if dialect.delimiters:
        return dialect

    def agreement(delimiter: str) -> tuple[float, bool]:
        trial = replace(dialect, delimiters=delimiter, most_quoted_rows=None)
        rows = [row for row in islice(_cut(text[: 2**20], trial), SAMPLE_ROWS) if count_filled(row)]
        width = usual_width([row for row in rows if len(row) > 1])
        share = sum(len(row) == width for row in rows) / max(len(rows), 1)
        several = sum(len(row) > 1 for row in rows) / max(len(rows), 1)
        return (share + several if several >= 0.5 else 0), delimiter != "|"

    best = max(_CANDIDATES, key=agreement)
    return replace(dialect, delimiters=best if agreement(best)[0] else ",")


def records(text: str, dialect: Dialect) -> Iterator[list[str]]:
    """Each record's cells; an empty line has none."""
    binds_lines = dialect.bind_quotes == "strict"
    last = [] if text.endswith(("\n", "\r")) else ["\n"]
    for number, row in enumerate(_cut("".join([text, *last, _END]), dialect), start=1):
        if row == [_END]:
            return
        if binds_lines and row and row[-1].endswith(_END):
            raise StataError(
                5101,
                f"unmatched quote in row {number:,}: the file may be truncated; "
                "if the quote is part of the text, add bindquotes(loose) or bindquotes(nobind)",
            )
        yield row


def _cut(text: str, dialect: Dialect) -> Iterator[list[str]]:
    lines: Iterator[str] = (match[0] for match in _LINE.finditer(text))
    if dialect.bind_quotes != "strict":
        lines = (line.rstrip("\r\n") for line in lines)
    if dialect.bind_quotes == "nobind":
        return (_unbound(line, dialect) for line in lines)
    delimiter = dialect.delimiters
    if dialect.is_reworked:
        lines, delimiter = _standardized(lines, dialect), _STAND_IN
    csv.field_size_limit(2**31 - 1)
    if dialect.bind_quotes == "loose":
        return chain.from_iterable(csv.reader([line], delimiter=delimiter) for line in lines)
    return _bounded(lines, delimiter, dialect.most_quoted_rows, has_blanks_after_delimiters(text, delimiter))


def has_blanks_after_delimiters(text: str, delimiter: str) -> bool:
    """As when the file was typed by hand."""
    start = text[:2000]
    return start.count(f"{delimiter} ") > 0.8 * start.count(delimiter) > 0


def _bounded(lines: Iterator[str], delimiter: str, most_rows: int | None, after_blanks: bool) -> Iterator[list[str]]:
    """A stray quote would swallow the rows up to the next one, so a record may span only so many."""
    reader, done = csv.reader(lines, delimiter=delimiter, skipinitialspace=after_blanks), 0
    for row in reader:
        if most_rows is not None and reader.line_num - done > most_rows and not row[-1].endswith(_END):
            raise StataError(
                5101,
                f"the quote opened on line {done + 1:,} runs over more than {most_rows} lines; "
                "if it is meant to, add maxquotedrows(unlimited), and if not, bindquotes(loose)",
            )
        done = reader.line_num
        yield row


def _separator(dialect: Dialect) -> str:
    one = re.escape(dialect.delimiters) if dialect.as_string else "|".join(map(re.escape, dialect.delimiters))
    return f"(?:{one}){'+' if dialect.collapse else ''}"


def _unbound(line: str, dialect: Dialect) -> list[str]:
    cells = re.split(_separator(dialect), line) if line else []
    return cells if dialect.keep_quotes else [re.sub(r'^"(.*)"$', r"\1", cell) for cell in cells]


def _standardized(lines: Iterator[str], dialect: Dialect) -> Iterator[str]:
    """The lines with one character for each delimiter outside quotes, as the csv module needs."""
    pattern = re.compile(f'("(?:[^"]|"")*")|{_separator(dialect)}')

    def replacement(match: re.Match[str]) -> str:
        if match[1] and dialect.keep_quotes:
            return '"' + match[1].replace('"', '""') + '"'
        return match[1] or _STAND_IN

    for line in lines:
        standard = pattern.sub(replacement, line)
        yield standard.removeprefix(_STAND_IN) if dialect.collapse else standard
