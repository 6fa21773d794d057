"""Reading a .dta file. The rows go into columns a block at a time, so memory holds the dataset and little else."""

from collections.abc import Callable, Collection
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ermcli.arrays import Array
from ermcli.data.dataset import Dataset, Variable, new_row_ids
from ermcli.data.distinct import Memo
from ermcli.data.files.disk import reading
from ermcli.data.files.dta.cursor import Cursor, DamageError
from ermcli.data.files.dta.layout import BINARY_STRL, TEXT_STRL, block_rows
from ermcli.data.files.dta.metadata import read_description, read_value_labels
from ermcli.data.files.text import decode_legacy, foreign_word
from ermcli.data.storage import NUMERIC_TYPES, NumericType, string_type, wider_string_type
from ermcli.errors import StataError
from ermcli.missing import MISSING, MISSING_NAMES

Chooser = Callable[[Dataset], Collection[str]]
_MOST_EMPTY_ROWS = 10_000_000  # rows without variables take no bytes, so the file's size cannot vouch for their number


def read_dta(path: Path | str, choose: Chooser | None = None, note: Callable[[str], None] | None = None) -> Dataset:
    """`choose` sees the variables without their rows and names those to read; `note` hears of any that cannot be."""
    with reading(path) as stream:
        return load_dta(stream, str(path), choose, note)


def load_dta(
    stream: BinaryIO, name: str, choose: Chooser | None = None, note: Callable[[str], None] | None = None
) -> Dataset:
    cursor = Cursor(stream)
    try:
        described, n_rows = read_description(cursor)
        aliases = [variable.name for variable in described.variables.values() if variable.type == "alias"]
        described = described.without(aliases)
        chosen = set(choose(described) if choose else described.variables)
        columns = _read_rows(cursor, list(described.variables.values()), chosen, n_rows)
        strls = _read_strls(cursor)
        value_labels = read_value_labels(cursor)
        variables = {key: _finished(described[key], columns.pop(key), cursor, strls) for key in list(columns)}
    except DamageError as damage:
        raise StataError(610, f"file {name} not Stata format: {damage}") from None
    if aliases and note:
        note(f"(alias variables left out, as their values are in another frame: {' '.join(aliases)})")
    if note and (word := foreign_word(b" ".join(cursor.legacy_texts))):
        note(
            f'(text such as "{decode_legacy(word)}" was read as Windows-1252, but seems to be in another code page, '
            "which this old format does not record; numbers are not affected)"
        )
    return replace(
        described.without(set(described.variables) - chosen),
        variables=variables,
        row_ids=new_row_ids(n_rows),
        value_labels=value_labels,
        filename=name,
        changed=False,
    )


def _read_rows(cursor: Cursor, variables: list[Variable], chosen: set[str], n_rows: int) -> dict[str, Array]:
    """The chosen columns; those of strLs hold keys."""
    record = cursor.layout.record([variable.type for variable in variables])
    room = cursor.remaining // record.itemsize if variables else _MOST_EMPTY_ROWS
    if n_rows > room:
        raise DamageError(
            f"its header claims {n_rows:,} observations and it holds at most {room:,}, so it is truncated or damaged"
        )
    fields = {variable.name: f"f{at}" for at, variable in enumerate(variables) if variable.name in chosen}
    columns = {
        variable.name: np.empty(n_rows, np.uint64 if variable.type == "strL" else variable.values.dtype)
        for variable in variables
        if variable.name in chosen
    }
    strings, step = Memo(cursor.decode), block_rows(record)
    for start in range(0, n_rows if variables else 0, step):
        block = np.frombuffer(cursor.take(min(step, n_rows - start) * record.itemsize), record)
        for name, field in fields.items():
            cells = block[field]
            if cells.dtype.kind == "S":
                cells = np.fromiter(map(strings.__getitem__, cells.tolist()), object, len(cells))
            columns[name][start : start + step] = cells
    return columns


def _read_strls(cursor: Cursor) -> dict[int, str]:
    layout, strls = cursor.layout, {0: ""}
    cursor.tags("</data><strls>", "long strings")
    while layout.tagged and cursor.accept("GSO"):
        key = layout.strl_key(cursor.integer(4), cursor.integer(layout.row_number_size))
        kind, raw = cursor.integer(1), cursor.take(cursor.integer(4))
        if kind not in (BINARY_STRL, TEXT_STRL):
            raise cursor.damage()
        if kind == TEXT_STRL:
            raw = raw.removesuffix(b"\0")
        as_is = layout.unicode or kind == BINARY_STRL
        strls[key] = raw.decode("utf-8", "surrogateescape") if as_is else decode_legacy(raw)
    cursor.tags("</strls>")
    return strls


def _finished(variable: Variable, values: Array, cursor: Cursor, strls: dict[int, str]) -> Variable:
    storage, release = variable.type, cursor.layout.release
    if storage == "strL":
        try:
            values = np.fromiter(map(strls.__getitem__, values.tolist()), object, len(values))
        except KeyError:
            raise DamageError(f"it is damaged: a long string of variable {variable.name} is absent") from None
    elif variable.is_string:
        if not cursor.layout.unicode:  # recoded text can need more bytes
            storage = wider_string_type(storage, string_type(values))
    elif NUMERIC_TYPES[storage].is_integer:
        storage, values = _integers(values, NUMERIC_TYPES[storage], release)
    else:
        _mend_missing(values, NUMERIC_TYPES[storage], release)
    return replace(variable, type=storage, values=values)


def _integers(values: Array, kind: NumericType, release: int) -> tuple[str, Array]:
    """Before format 113 the only missing value is the type's largest integer, and today's codes are numbers."""
    if release >= 113 and values.min(initial=0) >= kind.lowest:
        return kind.name, values
    doubles = kind.widen(values) if release >= 113 else np.where(values == np.iinfo(values.dtype).max, MISSING, values)
    numbers = doubles[doubles < MISSING]
    if numbers.min(initial=0) < kind.lowest or numbers.max(initial=0) >= kind.missing:
        kind = NUMERIC_TYPES[{"byte": "int", "int": "long", "long": "double"}[kind.name]]
    return kind.name, kind.narrow(doubles)


def _mend_missing(values: Array, kind: NumericType, release: int) -> None:
    """Turn whatever is neither a number nor one of the format's missing values into `.`, in place."""
    limit = 2.0**333 if release <= 105 and kind.name == "double" else kind.missing
    codes = kind.missing + kind.step * np.arange(len(MISSING_NAMES) if release >= 113 else 1)
    for start in range(0, len(values), 2**16):
        block = values[start : start + 2**16]
        with np.errstate(invalid="ignore"):
            odd = np.flatnonzero(~((block < limit) & (block > -kind.missing)))
            odd = odd[block[odd] != kind.missing]
            block[odd[~np.isin(block[odd], codes)]] = kind.missing
