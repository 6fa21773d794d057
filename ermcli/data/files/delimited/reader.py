"""Reading delimited text as people save it. Whatever is assumed about a file beyond Stata's rules is noted."""

import re
from collections.abc import Container, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain, islice, zip_longest
from pathlib import Path

import numpy as np

from ermcli.arrays import Array, Floats
from ermcli.data.conversion import smallest_type
from ermcli.data.dataset import LONGEST_LABEL, Dataset, Variable
from ermcli.data.files import headers
from ermcli.data.files.delimited import bulk, numbers
from ermcli.data.files.delimited.numbers import COMMA_MARKS, TEXT, Marks
from ermcli.data.files.delimited.records import Dialect, records, with_delimiter
from ermcli.data.files.headers import SAMPLE_ROWS, count_filled, variable_names
from ermcli.data.files.remarks import merged_by_float_note, merged_codes_note, stray_text_note, total_row_note
from ermcli.data.files.text import Note, read_data_text
from ermcli.data.storage import MOST_VARIABLES
from ermcli.errors import StataError
from ermcli.missing import MISSING

EVERY = range(1, 2**62)
_BLOCK_ROWS = 500  # few enough for their cells to stay in the processor's cache


@dataclass(frozen=True)
class DelimitedImport:
    """What the user said about a file. Rows and columns count from 1, as they are in the file."""

    dialect: Dialect = field(default_factory=Dialect)
    encoding: str | None = None
    names_row: int | None = None  # 0 if there is none; None to find out
    case: str = "lower"
    rows: range | None = None
    columns: range = EVERY
    keep_empty_lines: bool = False
    strip_all_quotes: bool = False
    marks: Marks | None = None  # None to find out
    fractions: str = "float"  # the type of a column that is not whole numbers
    string_columns: Container[int] = ()
    numeric_columns: Container[int] = ()

    @property
    def is_literal(self) -> bool:
        """Whoever says where the rows are gets exactly those, as in Stata: later commands may count on them."""
        return self.names_row is not None or self.rows is not None or self.keep_empty_lines


def read_delimited(path: Path, request: DelimitedImport, note: Note) -> Dataset:
    text, dialect = _text_and_dialect(path, request, note)
    request = replace(request, dialect=dialect)
    rows = records(text, dialect)
    sample = list(islice(rows, SAMPLE_ROWS + (request.names_row or 0)))
    if not any(map(count_filled, sample)):
        raise StataError(610, f"file {path} holds no data")
    headings, skipped = _headings(sample, request, note)
    span = request.rows or EVERY
    first = max(skipped, span.start - 1)
    width = len(headings) if len(headings) > 1 else headers.usual_width(sample[first:]) or len(headings)
    columns = _in_bulk(text, sample, first, width, request) if span.stop == EVERY.stop else None
    if columns is None:
        body: Iterator[list[str]] = islice(chain(sample, rows), first, max(first, span.stop - 1))
        body = _minding_footer(body, first, request.is_literal, note)
        complete = text.endswith(("\n", "\r")) or span.stop < EVERY.stop
        columns = _columns(_numbered(body, first, request, note), width, complete, note)
    return _dataset(headings + [""] * (len(columns) - len(headings)), columns, request, note)


def _dataset(headings: list[str], columns: list[Array], request: DelimitedImport, note: Note) -> Dataset:
    while not request.is_literal and columns and not headings[len(columns) - 1] and _is_empty(columns[-1]):
        columns.pop()  # delimiters at the end of each line
    places = [place for place in range(1, len(columns) + 1) if place in request.columns]
    if not places:
        raise StataError(198, f"colrange() starts beyond the file's {len(columns)} columns")
    headings, columns = [headings[place - 1] for place in places], [columns[place - 1] for place in places]
    names = variable_names(headings, (f"v{at + 1}" for at in range(len(places))), request.case)
    values = _column_values(dict(zip(names, columns, strict=True)), places, request, note)
    variables = []
    for name, heading, place, cells in zip(names, headings, places, columns, strict=True):
        exact = values.pop(name)
        variable = _stored(name, exact, "" if heading == name else heading, request)
        variables.append(variable)
        if not variable.is_string and (remark := _merging_note(variable, cells, exact, place)):
            note(remark)
    data = Dataset.of(variables)
    unforced = (data[name] for name, place in zip(names, places, strict=True) if place not in request.string_columns)
    if request.names_row != 0 and (remark := stray_text_note(unforced)):
        note(remark)
    if remark := total_row_note(data):
        note(remark)
    return data


def _merging_note(variable: Variable, cells: Array, exact: Floats, place: int) -> str:
    if variable.type == "float":
        return merged_by_float_note(variable, exact, "if they are identifiers, read them as doubles or as text")
    if cells.dtype == np.float64:  # read in bulk, which leaves as text any column that could lose by it
        return ""
    return merged_codes_note(variable, cells, f"for identifiers, use import delimited with stringcols({place})")


def _is_empty(cells: Array) -> bool:
    return bool(np.all(cells == (MISSING if cells.dtype == np.float64 else "")))


def _text_and_dialect(path: Path, request: DelimitedImport, note: Note) -> tuple[str, Dialect]:
    text = read_data_text(path, request.encoding, note)
    dialect = request.dialect
    if hint := re.match(r'"?sep=(.)"?\1*(?=[\r\n])', text):  # Excel's way to name the delimiter; its line stays, empty
        text = text[hint.end() :]
        dialect = dialect if dialect.delimiters else replace(dialect, delimiters=hint[1])
    return text, with_delimiter(text, dialect)


def _headings(sample: list[list[str]], request: DelimitedImport, note: Note) -> tuple[list[str], int]:
    """The names as written, and the number of rows before the data."""
    if request.names_row == 0:
        return [], 0
    stated = (request.names_row or 1) - 1
    start = next((at for at in range(stated, len(sample)) if sample[at]), None)
    if start is None:
        raise StataError(198, f"varnames({request.names_row}) is beyond the file's last row")
    table = headers.table_start(sample)
    title = headers.first_text(sample[:table])
    if not request.is_literal:
        start = table
        if title:
            note(f'(the table starts in row {table + 1}; the title above it, "{title}", was skipped)')
    elif title and start < table and request.rows is None:
        note(f'(the table seems to start in row {table + 1}, below "{title}"; if so, use varnames({table + 1}))')
    if request.names_row is None and not headers.starts_with_names(sample[start:]):
        if request.rows is None and not any(character.isdigit() for cell in sample[start] for character in cell):
            note(f"(the first row was read as data; if it holds the variables' names, add varnames({start + 1}))")
        return [], 0 if request.is_literal else start
    if request.names_row is None and not headers.looks_like_names(sample[start]):
        note(f"(row {start + 1} was read as names, though it has numbers; if it holds data, add varnames(nonames))")
    return [" ".join(cell.split()) for cell in sample[start]], start + 1


def _in_bulk(
    text: str, sample: list[list[str]], first: int, width: int, request: DelimitedImport
) -> list[Array] | None:
    """The columns from row `first` on, if the file is large and plain."""
    rows = sample[first:]
    if len(text) < bulk.SMALLEST or request.keep_empty_lines or {len(row) for row in rows if row} != {width}:
        return None
    if any("\n" in cell or "\r" in cell for row in sample[:first] for cell in row):
        return None  # the rows above are not one to a line
    numeric = [
        at
        for at, cells in enumerate(zip(*filter(None, rows), strict=True))
        if request.marks in (None, Marks())
        and at + 1 not in request.string_columns
        and numbers.as_numbers(np.array(cells, TEXT), Marks()) is not None
    ]
    return bulk.bulk_columns(text, first, request.dialect, width, numeric)


def _minding_footer(rows: Iterator[list[str]], before: int, keep: bool, note: Note) -> Iterator[list[str]]:
    """The rows, with a note on any text under the table, which is left out unless `keep`."""
    tail = list(islice(rows, SAMPLE_ROWS))
    while following := list(islice(rows, SAMPLE_ROWS)):
        yield from tail[:-SAMPLE_ROWS]
        before += len(tail[:-SAMPLE_ROWS])
        tail = tail[-SAMPLE_ROWS:] + following
    start = headers.footer_start(tail)
    if text := headers.first_text(tail[start:]):
        fate = f"read as data; rowrange(:{before + start}) leaves it out" if keep else "skipped"
        note(f'(the text under the table, "{text}", was {fate})')
    yield from tail if keep else tail[:start]


def _numbered(
    rows: Iterator[list[str]], before: int, request: DelimitedImport, note: Note
) -> Iterator[tuple[int, list[str]]]:
    """The rows that become observations, with their numbers in the file."""
    empty = 0
    for number, row in enumerate(rows, start=before + 1):
        filled = (row and row[0].strip()) or "".join(row).strip()
        if filled or request.keep_empty_lines or (len(row) > 1 and request.is_literal):
            yield number, row
        else:
            empty += len(row) > 1
    if empty:
        note(f"(rows with only delimiters were skipped: {empty:,}; emptylines(include) keeps them)")


def _columns(rows: Iterator[tuple[int, list[str]]], width: int, complete: bool, note: Note) -> list[Array]:
    """A file is `complete` if its last line has an end."""
    pieces: list[list[Array]] = [[np.empty(0, TEXT)] for _ in range(width)]
    uneven: list[tuple[int, int]] = []
    n_rows = number = 0
    while block := list(islice(rows, _BLOCK_ROWS)):
        number, width = block[-1][0], width or len(block[0][1])
        uneven += [(at, len(row)) for at, row in block if 0 < len(row) < width or any(row[width:])]
        longest = max(len(row) for _, row in block)
        _check_size(longest, n_rows + len(block), width)
        pieces += [[np.zeros(n_rows, TEXT)] for _ in range(longest - len(pieces))]
        for piece, cells in zip_longest(pieces, zip_longest(*(row for _, row in block), fillvalue="")):
            piece.append(np.array(cells, TEXT) if cells else np.zeros(len(block), TEXT))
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


# Deciding which columns hold numbers, and storing them


def _column_values(
    columns: dict[str, Array], places: list[int], request: DelimitedImport, note: Note
) -> dict[str, Array]:
    """Each column as doubles if it holds numbers, else as it is."""
    place_of = dict(zip(columns, places, strict=True))
    candidates = {
        name: cells
        for name, cells in columns.items()
        if place_of[name] not in request.string_columns and cells.dtype != np.float64
    }
    marks = request.marks or Marks()
    read = {name: numbers.as_numbers(cells, marks) for name, cells in candidates.items()}
    if request.marks is None:
        with_commas = _with_decimal_commas(candidates, read, request.dialect.delimiters, note)
        read |= with_commas
        marks = COMMA_MARKS if with_commas else marks
        if grouped := [name for name in read if read[name] is None and numbers.has_group_commas(columns[name])]:
            note(
                f'(read as text, because of the commas between thousands: {" ".join(grouped)}; add groupseparator(","))'
            )
    for name, values in read.items():
        if values is None and place_of[name] in request.numeric_columns:
            read[name] = numbers.forced_numbers(columns[name], marks)
    return columns | {name: values for name, values in read.items() if values is not None}


def _with_decimal_commas(
    columns: dict[str, Array], read: dict[str, Floats | None], delimiters: str, note: Note
) -> dict[str, Floats | None]:
    """The columns that read differently because the file has decimal commas."""
    commas = [name for name, cells in columns.items() if read[name] is None and numbers.has_decimal_commas(cells)]
    if not commas:
        return {}
    if (
        "," in delimiters
        or not any(numbers.shows_decimal(columns[name], ",") for name in commas)
        or any(numbers.shows_decimal(cells, ".") for name, cells in columns.items() if read[name] is not None)
    ):
        note(
            f"(read as text, because a comma could mark decimals or thousands: {' '.join(commas)}; "
            'add decimalseparator(",") or groupseparator(","))'
        )
        return {}
    note("(commas were read as decimal points)")
    fitting = (name for name, cells in columns.items() if name in commas or numbers.fits_decimal_comma(cells))
    return {name: numbers.as_numbers(columns[name], COMMA_MARKS) for name in fitting}


def _stored(name: str, values: Array, label: str, request: DelimitedImport) -> Variable:
    variable = _numbers(name, values, request) if values.dtype == np.float64 else _texts(name, values, request)
    return replace(variable, label=label[:LONGEST_LABEL])


def _numbers(name: str, values: Floats, request: DelimitedImport) -> Variable:
    present = values[values < MISSING]
    exceeds_float = np.abs(present).max(initial=0) >= 1e38 or np.array_equal(present, np.trunc(present))
    return Variable.of(name, values, smallest_type(values, "double" if exceeds_float else request.fractions))


def _texts(name: str, cells: Array, request: DelimitedImport) -> Variable:
    texts = [text.replace('"', "") for text in cells.tolist()] if request.strip_all_quotes else cells.tolist()
    shared: dict[str, str] = {}
    return Variable.of(name, np.fromiter(map(shared.setdefault, texts, texts), object, len(texts)))
