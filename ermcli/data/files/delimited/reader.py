"""Reading delimited text as people save it. Whatever is assumed about a file beyond Stata's rules is noted."""

import re
from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain, islice, zip_longest
from pathlib import Path

import numpy as np

from ermcli.arrays import Array, Floats
from ermcli.data.conversion import smallest_type
from ermcli.data.dataset import Dataset, Variable
from ermcli.data.files.delimited import numbers
from ermcli.data.files.delimited.numbers import COMMA_MARKS, Marks
from ermcli.data.files.delimited.records import Dialect, records, with_delimiter
from ermcli.data.files.disk import read_bytes
from ermcli.data.files.headers import (
    SAMPLE_ROWS,
    count_filled,
    footer_note,
    footer_start,
    starts_with_names,
    table_start,
    title_note,
)
from ermcli.data.files.names import variable_names
from ermcli.data.files.strays import stray_text_note
from ermcli.data.files.text import decode
from ermcli.data.storage import MOST_VARIABLES
from ermcli.errors import StataError
from ermcli.missing import MISSING

Note = Callable[[str], None]
EVERY = range(1, 2**62)
_TEXT = np.dtypes.StringDType()
_BLOCK_ROWS = 500  # few enough for their cells to stay in the processor's cache
_OTHER_FILES = {
    b"PK\x03\x04": "a zip archive or an Excel workbook; use import excel",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; use import excel",
    b"<stata_dta>": "a Stata dataset; open it with use",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
}


@dataclass(frozen=True)
class Request:
    """Rows and columns count from 1, as they are in the file."""

    dialect: Dialect = field(default_factory=Dialect)
    encoding: str | None = None
    names_row: int | None = None  # 0 if there is none; None to find out
    case: str = "lower"
    rows: range = EVERY
    columns: range = EVERY
    keep_empty_rows: bool = False
    strip_all_quotes: bool = False
    marks: Marks | None = None  # None to find out
    fractions: str = "float"  # the type of a column that is not whole numbers
    string_columns: Container[int] = ()
    numeric_columns: Container[int] = ()


def read_delimited(path: Path, request: Request, note: Note) -> Dataset:
    text, dialect = _text_and_dialect(path, request, note)
    rows = records(text, dialect)
    sample = list(islice(rows, SAMPLE_ROWS + (request.names_row or 0)))
    if not any(map(count_filled, sample)):
        raise StataError(610, f"file {path} holds no data")
    headings, skipped = _headings(sample, request, note)
    first = max(skipped, request.rows.start - 1)
    body: Iterator[list[str]] = islice(chain(sample, rows), first, max(first, request.rows.stop - 1))
    if request.rows.stop == EVERY.stop and not request.keep_empty_rows:
        body = _without_footer(body, note)
    complete = text.endswith(("\n", "\r")) or request.rows.stop < EVERY.stop
    columns = _columns(body, first, len(headings), complete, request, note)
    headings += [""] * (len(columns) - len(headings))
    while columns and not headings[len(columns) - 1] and np.all(columns[-1] == ""):
        columns.pop()  # delimiters at the end of each line
    places = [place for place in range(1, len(columns) + 1) if place in request.columns]
    headings, columns = [headings[place - 1] for place in places], [columns[place - 1] for place in places]
    names = variable_names(headings, (f"v{at + 1}" for at in range(len(places))), request.case)
    values = _values(dict(zip(names, columns, strict=True)), places, dialect, request, note)
    data = Dataset.of(
        _variable(name, values.pop(name), "" if heading == name else heading, request)
        for name, heading in zip(names, headings, strict=True)
    )
    unforced = (data[name] for name, place in zip(names, places, strict=True) if place not in request.string_columns)
    if any(headings) and (remark := stray_text_note(unforced)):
        note(remark)
    return data


def _text_and_dialect(path: Path, request: Request, note: Note) -> tuple[str, Dialect]:
    raw = read_bytes(path)
    for signature, kind in _OTHER_FILES.items():
        if raw.startswith(signature):
            raise StataError(610, f"file {path} is not delimited text: it is {kind}")
    try:
        text = decode(raw, request.encoding, note).removesuffix("\x1a")
    except StataError as error:
        raise StataError(error.code, f"file {path}: {error}") from None
    if "\0" in text:
        raise StataError(610, f"file {path} is not delimited text: it holds zero bytes, so it is binary or damaged")
    dialect = request.dialect
    if hint := re.match(r'"?sep=(.)"?\1*(?=[\r\n])', text):  # Excel's way to name the delimiter; its line stays, empty
        text = text[hint.end() :]
        dialect = dialect if dialect.delimiters else replace(dialect, delimiters=hint[1])
    return text, with_delimiter(text, dialect)


def _headings(sample: list[list[str]], request: Request, note: Note) -> tuple[list[str], int]:
    """The names as written, and the number of rows before the data."""
    if request.names_row == 0:
        return [], 0
    if request.names_row is not None and request.names_row > 1:
        if request.names_row > len(sample):
            raise StataError(198, f"varnames({request.names_row}) is beyond the file's {len(sample)} rows")
        start = request.names_row - 1
    else:
        start = table_start(sample)
        if remark := title_note(sample, start):
            note(remark)
        if request.names_row is None and not starts_with_names(sample[start:]):
            if not any(character.isdigit() for cell in sample[start] for character in cell):
                note("(the first row was read as data; if it holds the variables' names, add varnames(1))")
            return [], start
    return [" ".join(cell.split()) for cell in sample[start]], start + 1


def _without_footer(rows: Iterator[list[str]], note: Note) -> Iterator[list[str]]:
    tail = list(islice(rows, SAMPLE_ROWS))
    while following := list(islice(rows, SAMPLE_ROWS)):
        yield from tail[:-SAMPLE_ROWS]
        tail = tail[-SAMPLE_ROWS:] + following
    start = footer_start(tail)
    if remark := footer_note(tail, start):
        note(remark)
    yield from tail[:start]


def _columns(
    rows: Iterator[list[str]], before: int, width: int, complete: bool, request: Request, note: Note
) -> list[Array]:
    """`before` rows precede these. A file is `complete` if its last line has an end."""
    pieces: list[list[Array]] = [[np.empty(0, _TEXT)] for _ in range(width)]
    uneven: list[tuple[int, int]] = []
    n_rows = number = 0
    numbered = enumerate(rows, start=before + 1)
    while block := list(islice(numbered, _BLOCK_ROWS)):
        if not request.keep_empty_rows:
            block = [(at, row) for at, row in block if row and (row[0].strip() or "".join(row).strip())]
        if not block:
            continue
        number, width = block[-1][0], width or len(block[0][1])
        uneven += [(at, len(row)) for at, row in block if 0 < len(row) < width or any(row[width:])]
        longest = max(len(row) for _, row in block)
        _check_size(longest, n_rows + len(block), width)
        pieces += [[np.zeros(n_rows, _TEXT)] for _ in range(longest - len(pieces))]
        for piece, cells in zip_longest(pieces, zip_longest(*(row for _, row in block), fillvalue="")):
            piece.append(np.array(cells, _TEXT) if cells else np.zeros(len(block), _TEXT))
        n_rows += len(block)
    if uneven:
        _report_uneven(uneven, width, cut_short=not complete and uneven[0][0] == number and n_rows > 1, note=note)
    return [np.concatenate(pieces.pop(0)) for _ in range(len(pieces))]


def _check_size(longest: int, n_rows: int, width: int) -> None:
    if longest > MOST_VARIABLES or (longest > 100 * width and longest * n_rows > 10**7):
        raise StataError(900, f"no room to add more variables: a row has {longest:,} values")


def _report_uneven(uneven: list[tuple[int, int]], width: int, cut_short: bool, note: Note) -> None:
    row, count = uneven[0]
    if cut_short and count < width:
        raise StataError(
            612,
            f"unexpected end of file: row {row:,} stops after {count} of {width} values, so the file looks "
            f"truncated; to read the rows before it, add rowrange(:{row - 1})",
        )
    others = f", and {len(uneven) - 1:,} more rows are uneven" if len(uneven) > 1 else ""
    note(f"(row {row:,} has {count} values where {width} were expected{others}; check the delimiter and the quotes)")


def _values(
    columns: dict[str, Array], places: list[int], dialect: Dialect, request: Request, note: Note
) -> dict[str, Array]:
    """Each column as doubles if it holds numbers, else as it is."""
    place_of = dict(zip(columns, places, strict=True))
    candidates = {name: cells for name, cells in columns.items() if place_of[name] not in request.string_columns}
    marks = request.marks or Marks()
    read = {name: numbers.as_numbers(cells, marks) for name, cells in candidates.items()}
    if request.marks is None:
        with_commas = _with_decimal_commas(candidates, read, dialect, note)
        read |= with_commas
        marks = COMMA_MARKS if with_commas else marks
    for name, values in read.items():
        if values is None and place_of[name] in request.numeric_columns:
            read[name] = numbers.forced_numbers(columns[name], marks)
    return columns | {name: values for name, values in read.items() if values is not None}


def _with_decimal_commas(
    columns: dict[str, Array], read: dict[str, Floats | None], dialect: Dialect, note: Note
) -> dict[str, Floats | None]:
    """The columns that read differently because the file has decimal commas."""
    unread = {name: cells for name, cells in columns.items() if read[name] is None}
    commas = [n for n, cells in unread.items() if numbers.fits_decimal_comma(cells) and any("," in c for c in cells)]
    if not commas:
        return {}
    certain = any(numbers.shows_decimal(columns[name], ",") for name in commas)
    points = any(numbers.shows_decimal(cells, ".") for name, cells in columns.items() if name not in unread)
    if points or not certain or "," in dialect.delimiters:
        note(
            f"(read as text, because a comma could mark decimals or thousands: {' '.join(commas)}; "
            'add decimalseparator(",") or groupseparator(","))'
        )
        return {}
    note("(commas were read as decimal points)")
    fitting = (name for name, cells in columns.items() if name in commas or numbers.fits_decimal_comma(cells))
    return {name: numbers.as_numbers(columns[name], COMMA_MARKS) for name in fitting}


def _variable(name: str, values: Array, label: str, request: Request) -> Variable:
    if values.dtype != np.float64:
        values = np.strings.replace(values, '"', "") if request.strip_all_quotes else values
        shared: dict[str, str] = {}
        return Variable.of(name, np.array([shared.setdefault(text, text) for text in values], object), label=label[:80])
    present = values[values < MISSING]
    exceeds_float = np.abs(present).max(initial=0) >= 1e38 or np.array_equal(present, np.trunc(present))
    return Variable.of(
        name, values, smallest_type(values, "double" if exceeds_float else request.fractions), label[:80]
    )
