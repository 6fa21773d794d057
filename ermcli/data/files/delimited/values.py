"""Deciding which columns of a delimited file hold numbers, and storing them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ermcli.arrays import Array, Floats
from ermcli.data.conversion import smallest_type
from ermcli.data.dataset import LONGEST_LABEL, Variable
from ermcli.data.files.delimited import numbers
from ermcli.data.files.delimited.numbers import COMMA_MARKS, Marks
from ermcli.data.files.delimited.request import Request
from ermcli.missing import MISSING

Note = Callable[[str], None]


def column_values(columns: dict[str, Array], places: list[int], request: Request, note: Note) -> dict[str, Array]:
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


def stored(name: str, values: Array, label: str, request: Request) -> Variable:
    variable = _numbers(name, values, request) if values.dtype == np.float64 else _texts(name, values, request)
    return replace(variable, label=label[:LONGEST_LABEL])


def _numbers(name: str, values: Floats, request: Request) -> Variable:
    present = values[values < MISSING]
    exceeds_float = np.abs(present).max(initial=0) >= 1e38 or np.array_equal(present, np.trunc(present))
    return Variable.of(name, values, smallest_type(values, "double" if exceeds_float else request.fractions))


def _texts(name: str, cells: Array, request: Request) -> Variable:
    texts = [text.replace('"', "") for text in cells.tolist()] if request.strip_all_quotes else cells.tolist()
    shared: dict[str, str] = {}
    return Variable.of(name, np.fromiter(map(shared.setdefault, texts, texts), object, len(texts)))
