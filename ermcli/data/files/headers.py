"""The headings of a table in another program's file: where it starts and ends, and the names that they give."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence

from ermcli.data.varlists import check_variable_name
from ermcli.errors import StataError
from ermcli.syntax.varlists import LONGEST_NAME

SAMPLE_ROWS = 200
_MOST_TITLE_ROWS = 30
_NUMBER = re.compile(r"[-+]?(?:\d(?:[\d.,]|[ \xa0\u202f](?=\d{3}))*|[.,]\d+)(?:[eE][-+]?\d+)?")
_NO_VALUE = re.compile(r"\.[a-z]?|NA|NaN|")

Rows = Sequence[Sequence[str]]


def count_filled(row: Sequence[str]) -> int:
    return sum(1 for cell in row if cell.strip())


def usual_width(rows: Rows) -> int:
    """The commonest number of cells in a row that is not empty; in a tie, the larger."""
    counts = Counter(len(row) for row in rows if count_filled(row))
    return max(counts, key=lambda width: (counts[width], width), default=0)


def table_start(rows: Rows) -> int:
    """The position of the table's first row, below any title and empty rows."""
    filled = [count_filled(row) for row in rows]
    first = next((at for at, count in enumerate(filled) if count), 0)
    width, fullest = usual_width(rows), max(filled, default=0)
    for at, row in enumerate(rows[: first + _MOST_TITLE_ROWS]):
        if len(row) >= width and filled[at] > max(fullest / 2, 1):
            above = [earlier for earlier in rows[:at] if count_filled(earlier)]
            if not above or any(is_number(next(filter(str.strip, earlier))) for earlier in above):
                return first  # sparse rows of data
            if len(above) == 1 and not above[0][0] and filled[first] == len(row) - 1:
                return first  # names, but for a column of row labels
            set_apart = all(len(earlier) == 1 for earlier in above) or (not filled[at - 1] and max(filled[:at]) == 1)
            return at if set_apart or looks_like_names(rows[at]) else first
    return first


def footer_start(rows: Rows) -> int:
    """Where the notes under a table begin: the last rows, after an empty one, with a phrase in the first cell only."""
    start = len(rows)
    for at in reversed(range(len(rows))):
        row = rows[at]
        if not count_filled(row):
            start = at
        elif count_filled(row) > 1:
            return start
        elif not _is_word(row[0]) or " " not in row[0].strip():
            break
    return len(rows)


def first_text(rows: Rows) -> str:
    """The start of the first row that has any, to show in a note."""
    return next((" ".join(" ".join(row).split()) for row in rows if count_filled(row)), "")[:40]


def starts_with_names(rows: Rows) -> bool:
    """As in Stata: whether the first row has a word above a column with numbers."""
    first, rest = rows[0], [row for row in rows[1:] if count_filled(row)]
    words = [at for at, cell in enumerate(first) if _is_word(cell)]
    if not rest:
        return len(words) == len(first)
    return any(is_number(row[at]) for at in words for row in rest if at < len(row))


def looks_like_names(row: Sequence[str]) -> bool:
    """Whether the row is all words, or words and then years."""
    numbers = [cell.strip() for cell in row if is_number(cell)]
    years = len(numbers) > 2 and numbers == sorted(set(numbers)) and all(len(cell) == 4 for cell in numbers)
    return years or not numbers


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.strip()))


def _is_word(cell: str) -> bool:
    return not is_number(cell) and not _NO_VALUE.fullmatch(cell.strip())


def variable_names(headings: Iterable[str], fallbacks: Iterable[str], case: str = "preserve") -> list[str]:
    """Each heading without what a name cannot hold, or its fallback if nothing usable is left or the name is taken."""
    names: dict[str, None] = {}
    for heading, fallback in zip(headings, fallbacks, strict=False):
        composed = unicodedata.normalize("NFC", heading)  # as a keyboard types it
        name = "".join(character for character in _in_case(composed, case) if f"_{character}".isidentifier())
        while name and not name[0].isidentifier():
            name = name[1:]
        name = name[:LONGEST_NAME]
        if name in names or not _is_allowed(name):
            name = fallback
        while name in names:
            name += "_"
        names[name] = None
    return list(names)


def _in_case(text: str, case: str) -> str:
    return text.lower() if case == "lower" else text.upper() if case == "upper" else text


def _is_allowed(name: str) -> bool:
    try:
        check_variable_name(name)
    except StataError:
        return False
    return True
