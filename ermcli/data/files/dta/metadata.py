"""Reading what a .dta file says about its data: the header, the variables, characteristics and value labels."""

from collections import Counter, defaultdict
from dataclasses import replace
from itertools import takewhile

import numpy as np

from ermcli.data.dataset import Dataset, Variable
from ermcli.data.files.dta.cursor import Cursor, DamageError
from ermcli.data.files.dta.layout import RELEASES, Layout
from ermcli.data.formats import check_format
from ermcli.data.storage import MOST_VARIABLES, NUMERIC_TYPES, default_format
from ermcli.errors import StataError

_OTHER_FILES = {
    b"PK\x03\x04": "it is a zip archive or an Excel workbook; unpack it, or use import excel",
    b"\x1f\x8b": "it is compressed with gzip; unpack it first",
    b"\xd0\xcf\x11\xe0": "it is an Office document",
    b"$FL": "it is an SPSS file; use import spss",
    b"<!": "it is a web page",
    b"<html": "it is a web page",
    b"version https": "it is a Git LFS pointer, and the data were not downloaded",
}


def read_description(cursor: Cursor) -> tuple[Dataset, int]:
    """All that precedes the rows, as a dataset without rows, and their count. Aliases have the type "alias"."""
    count, n_rows, label, timestamp = _tagged_header(cursor) if cursor.accept("<stata_dta>") else _old_header(cursor)
    if count > MOST_VARIABLES:
        raise DamageError(f"its header claims {count:,} variables")
    layout = cursor.layout
    cursor.tags("<variable_types>", "list of variables")
    types = _types(cursor, count)
    cursor.tags("</variable_types><varnames>")
    names = _names(cursor, count)
    cursor.tags("</varnames><sortlist>")
    keys = takewhile(lambda key: 0 < key <= count, cursor.integers(count + 1, layout.variable_number_size))
    cursor.tags("</sortlist><formats>")
    formats = cursor.texts(count, layout.format_size)
    cursor.tags("</formats><value_label_names>")
    value_labels = cursor.texts(count, layout.name_size)
    cursor.tags("</value_label_names><variable_labels>")
    labels = cursor.texts(count, layout.label_size)
    cursor.tags("</variable_labels><characteristics>", "characteristics")
    owned = _characteristics(cursor)
    cursor.tags("</characteristics><data>", "data")
    variables = {
        name: Variable(name, storage, _no_values(storage), _usable(fmt, storage), text, table, owned[name])
        for name, storage, fmt, text, table in zip(names, types, formats, labels, value_labels, strict=True)
    }
    sorted_by = tuple(dict.fromkeys(names[key - 1] for key in keys))
    data = Dataset(variables, label=label, timestamp=timestamp)
    return replace(data, characteristics=owned["_dta"], sorted_by=sorted_by), n_rows


def _tagged_header(cursor: Cursor) -> tuple[int, int, str, str]:
    cursor.tags("<header><release>")
    release = cursor.take(3)
    cursor.tags("</release><byteorder>")
    order = cursor.take(3)
    if not release.isdigit() or order not in (b"LSF", b"MSF"):
        raise cursor.damage()
    if int(release) not in RELEASES or int(release) < 117:
        raise DamageError(f"it has format {int(release)}, and the known ones are {RELEASES[0]} to {RELEASES[-1]}")
    layout = cursor.layout = Layout(int(release), "little" if order == b"LSF" else "big")
    cursor.tags("</byteorder><K>")
    count = cursor.integer(layout.variable_number_size)
    cursor.tags("</K><N>")
    n_rows = cursor.integer(layout.row_number_size)
    cursor.tags("</N><label>")
    label = cursor.text(cursor.integer(2 if layout.unicode else 1))
    cursor.tags("</label><timestamp>")
    timestamp = cursor.text(cursor.integer(1))
    cursor.tags("</timestamp></header><map>")
    cursor.take(14 * 8)  # some writers get the map wrong, so the sections are read in sequence
    cursor.tags("</map>")
    return count, n_rows, label, timestamp


def _old_header(cursor: Cursor) -> tuple[int, int, str, str]:
    start = cursor.peek(16)
    if len(start) < 4 or start[0] not in RELEASES or start[0] > 115 or start[1] > 2 or start[2] != 1:
        raise DamageError(_what_it_is(start))
    release, order, _, _ = cursor.take(4)
    layout = cursor.layout = Layout(release, "big" if order == 1 else "little")
    count, n_rows = cursor.integer(2), cursor.integer(layout.row_number_size)
    return count, n_rows, cursor.text(layout.label_size), cursor.text(18) if release >= 105 else ""


def _what_it_is(start: bytes) -> str:
    if b"<stata_dta>".startswith(start):
        return "it ends within its header, so it is truncated" if start else "it is empty"
    for signature, cause in _OTHER_FILES.items():
        if start.lstrip().startswith(signature):
            return cause
    if start.startswith((b"\xef\xbb\xbf", b"\xff\xfe", b"\xfe\xff")) or min(start) >= ord("\t"):
        return "it looks like text; for delimited text, use import delimited"
    return "it does not start as a dataset does"


def _types(cursor: Cursor, count: int) -> list[str]:
    known = {code: storage for storage, code in cursor.layout.type_codes().items()}
    codes = cursor.integers(count, cursor.layout.type_size)
    if unknown := set(codes) - set(known):
        raise DamageError(f"it is damaged: a variable has the unknown storage type {min(unknown)}")
    return [known[code] for code in codes]


def _names(cursor: Cursor, count: int) -> list[str]:
    names = cursor.texts(count, cursor.layout.name_size)
    for name, times in Counter(names).items():
        if not name:
            raise DamageError("it is damaged: a variable has no name")
        if times > 1:
            raise DamageError(f"it is damaged: {times} variables are named {name}")
    return names


def _no_values(storage: str) -> np.ndarray:
    return np.empty(0, NUMERIC_TYPES[storage].dtype if storage in NUMERIC_TYPES else object)


def _usable(fmt: str, storage: str) -> str:
    """Other programs write formats that Stata does not have."""
    try:
        check_format(fmt)
    except StataError:
        return fmt if storage == "alias" else default_format(storage)
    return fmt


def _characteristics(cursor: Cursor) -> defaultdict[str, dict[str, str]]:
    owned: defaultdict[str, dict[str, str]] = defaultdict(dict)
    layout = cursor.layout

    def read(length: int) -> None:
        if length < 2 * layout.name_size:
            raise cursor.damage()
        owner, name = cursor.texts(2, layout.name_size)
        owned[owner][name] = cursor.text(length - 2 * layout.name_size)

    while layout.tagged and cursor.accept("<ch>"):
        read(cursor.integer(4))
        cursor.tags("</ch>")
    while 105 <= layout.release <= 115:
        kind, length = cursor.integer(1), cursor.integer(2 if layout.release <= 108 else 4)
        if kind == length == 0:
            break
        if kind == 1:
            read(length)
        else:
            cursor.take(length)
    return owned


def read_value_labels(cursor: Cursor) -> dict[str, dict[float, str]]:
    """The rest of the file."""
    cursor.tags("<value_labels>", "value labels")
    tables = {}
    while cursor.accept("<lbl>") if cursor.layout.tagged else cursor.remaining:
        name, values, texts = _label_table(cursor) if cursor.layout.release >= 108 else _old_label_table(cursor)
        keys = NUMERIC_TYPES["long"].widen(np.array(values, dtype=np.int32))
        tables[name] = dict(zip(keys.tolist(), texts, strict=True))
        cursor.tags("</lbl>")
    cursor.tags("</value_labels></stata_dta>")
    return tables


def _label_table(cursor: Cursor) -> tuple[str, list[int], list[str]]:
    cursor.take(4)  # the table's length, which its own counts repeat
    name = cursor.text(cursor.layout.name_size)
    cursor.take(3)
    count, length = cursor.integers(2, 4)
    offsets, values = cursor.integers(count, 4), cursor.integers(count, 4, "i")
    text = cursor.take(length)
    starts = sorted(set(offsets))
    if starts and starts[-1] > length:
        raise cursor.damage()
    labels = {start: cursor.decode(text[start:end]) for start, end in zip(starts, [*starts[1:], length], strict=False)}
    return name, values, [labels[offset] for offset in offsets]


def _old_label_table(cursor: Cursor) -> tuple[str, list[int], list[str]]:
    count = cursor.integer(2)
    name = cursor.text(cursor.layout.name_size)
    cursor.take(1)
    return name, cursor.integers(count, 2, "i"), cursor.texts(count, 8)
