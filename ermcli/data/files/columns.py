"""Text files whose values stand in fixed columns, or simply follow one another: what infix and infile read."""

import csv
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats
from ermcli.data.conversion import converted, string_width
from ermcli.data.dataset import Dataset, Variable
from ermcli.data.files.headers import SAMPLE_ROWS
from ermcli.data.files.layouts import TextField, TextLayout
from ermcli.data.files.text import Note
from ermcli.data.labelled import extended_label, label_codes
from ermcli.data.storage import NUMERIC_TYPES, wider_string_type
from ermcli.errors import StataError
from ermcli.missing import MISSING
from ermcli.syntax.lines import physical_lines
from ermcli.syntax.numbers import parse_number
from ermcli.wording import counted

# A text in compound, double or single quotes, a bare word, or nothing before a comma.
_VALUE = re.compile(r"""\s*(?:`"([^\n]*?)"'|"([^"\n]*)"|'([^'\n]*)'(?![^\s,])|([^\s,]+)|(?=,))[ \t]*,?""")
_MOST_NAMED = 5  # unreadable values of one variable


class TextReading(NamedTuple):
    """How the values become variables."""

    numeric_type: str  # unless a field has its own
    value_labels: Mapping[str, Mapping[float, str]]  # they give the numbers of texts, for a field typed as name:label
    extends_labels: bool  # with the texts that they lack
    note: Note


def read_by_layout(text: str, layout: TextLayout, reading: TextReading) -> Dataset:
    lines = _observation_lines(text, layout)
    if not text.isascii() and any(field.width for field in layout.fields):
        reading.note(
            "(note: the file has accented or other special letters; each counts as one column, whatever its bytes)"
        )
    columns, ends, current_line = [], [0] * (len(lines) // layout.lines), -1
    for field in layout.fields:
        starts = ends if field.line == current_line else [0] * len(ends)
        starts = [(start if field.column is None else field.column) + field.skip for start in starts]
        texts, ends = _cut(lines[field.line :: layout.lines], starts, field)
        columns.append(texts)
        current_line = field.line
    return _dataset(layout.fields, columns, reading)


def read_values(text: str, fields: Sequence[TextField], reading: TextReading, rows_per_variable: int | None) -> Dataset:
    """Values in turn, whatever their lines: observation by observation or, given their number, variable by variable."""
    values = [_value(found) for found in _VALUE.finditer(text)]
    _note_delimited(text, len(fields), values, reading.note)
    if rows_per_variable and len(values) < rows_per_variable * len(fields):
        wanted = f"{rows_per_variable:,} for each of {counted(len(fields), 'variable')}"
        raise StataError(612, f"unexpected end of file: it holds {counted(len(values), 'value')}, and not {wanted}")
    n_rows = rows_per_variable or -(-len(values) // len(fields))
    if len(values) != n_rows * len(fields):
        reading.note(f"(eof not at end of obs: {counted(len(values), 'value')} for {counted(len(fields), 'variable')})")
        values += [""] * (n_rows * len(fields) - len(values))
    if rows_per_variable:
        columns = [values[place * n_rows : (place + 1) * n_rows] for place in range(len(fields))]
    else:
        columns = [values[place :: len(fields)] for place in range(len(fields))]
    return _dataset(fields, columns, reading)


def _observation_lines(text: str, layout: TextLayout) -> list[str]:
    """The lines of all observations, `layout.lines` for each. An empty one counts only as a part of an observation."""
    lines = physical_lines(text)[layout.first_line :]
    if layout.record_length and not any(lines[1:]):
        whole = "".join(lines)
        lines = [whole[at : at + layout.record_length] for at in range(0, len(whole), layout.record_length)]
    if layout.lines == 1:
        return [line for line in lines if line.strip()]
    n_filled = max((number for number, line in enumerate(lines, start=1) if line.strip()), default=0)
    n_needed = -(-n_filled // layout.lines) * layout.lines
    if len(lines) < n_needed:
        raise StataError(
            612, f"unexpected end of file: {len(lines):,} lines make no whole observations of {layout.lines}"
        )
    return lines[:n_needed]


def _value(found: re.Match[str]) -> str:
    return found[found.lastindex] if found.lastindex else ""


def _cut(lines: list[str], starts: list[int], field: TextField) -> tuple[list[str], list[int]]:
    """The field's text in each line, and the column after it."""
    if field.width is not None:
        ends = [start + field.width for start in starts]
        texts = [line[start:end] for line, start, end in zip(lines, starts, ends, strict=True)]
        return texts if field.keeps_blanks else [text.strip() for text in texts], ends
    found = [_VALUE.match(line, start) for line, start in zip(lines, starts, strict=True)]
    ends = [one.end() if one else len(line) for one, line in zip(found, lines, strict=True)]
    return [_value(one) if one else "" for one in found], ends


def _dataset(fields: Sequence[TextField], columns: list[list[str]], reading: TextReading) -> Dataset:
    variables, value_labels = [], dict(reading.value_labels)
    for field, texts in zip(fields, columns, strict=True):
        new = field.variable
        if new is None:
            continue
        if new.type and new.type not in NUMERIC_TYPES:
            variables.append(_strings(new.name, new.type, texts, field.label))
            continue
        numbers = {text: _number(text.strip(), field.decimals) for text in dict.fromkeys(texts)}
        words = [text for text, number in numbers.items() if number is None]
        if new.value_label and reading.extends_labels and words:
            value_labels[new.value_label] = extended_label(value_labels.get(new.value_label, {}), words)
        codes = label_codes(value_labels.get(new.value_label, {}))
        _note_unreadable(new.name, texts, [word for word in words if word not in codes], reading.note)
        numbers |= {word: codes.get(word, MISSING) for word in words}
        values = np.array([numbers[text] for text in texts], dtype=np.float64)
        variable = Variable.of(new.name, values, new.type or reading.numeric_type, field.label)
        _note_lost_digits(variable, values, reading.note)
        variables.append(replace(variable, value_label=new.value_label))
    return replace(Dataset.of(variables), value_labels=value_labels)


def _strings(name: str, storage: str, texts: list[str], label: str) -> Variable:
    """A str8 keeps 8 characters, and is widened if they take more bytes than they did in the file's own encoding."""
    longest = None if storage in ("str", "strL") else string_width(storage)
    variable = Variable.of(name, np.array([text[:longest] for text in texts], dtype=object), label=label)
    return variable if storage == "str" else converted(variable, wider_string_type(storage, variable.type))


def _number(text: str, decimals: int) -> float | None:
    number = parse_number(text or ".")
    if number is None or number >= MISSING or not decimals or not text.lstrip("+-").isdecimal():
        return number
    return number / 10**decimals


def _note_delimited(text: str, n_fields: int, values: list[str], note: Note) -> None:
    """In a spreadsheet's export, a text with a blank or an empty cell shifts every value after it."""
    lines = [line for line in physical_lines(text[: 2**16])[:SAMPLE_ROWS] if line.strip()]
    lines = lines[:-1] if len(text) > 2**16 else lines  # the last may have been cut
    for delimiter, name in {",": "commas", ";": "semicolons", "\t": "tabs"}.items():
        rows = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
        cells = [cell.strip(" '") for row in rows for cell in row]
        is_table = n_fields > 1 and all(len(row) == n_fields for row in rows)
        if is_table and cells != [value.strip(" '") for value in values[: len(cells)]]:
            note(
                f"(note: each line has {n_fields} values between {name}, but infile cuts at every blank and comma, "
                "so values are misplaced; use import delimited)"
            )
            return


def _note_unreadable(name: str, texts: list[str], unreadable: list[str], note: Note) -> None:
    for text in unreadable[:_MOST_NAMED]:
        note(f"'{text}' cannot be read as a number for {name}[{texts.index(text) + 1}]")
    if len(unreadable) > _MOST_NAMED:
        note(f"(nor can {counted(len(unreadable) - _MOST_NAMED, 'other value')} of {name}; all are set to missing)")


def _note_lost_digits(variable: Variable, values: Floats, note: Note) -> None:
    """A float holds 7 digits, so longer identifiers merge; an integer type may not hold a value at all."""
    is_whole = (values % 1 == 0) & (values < MISSING)
    changed = np.count_nonzero(is_whole & (variable.doubles() != values))
    if changed:
        remedy = "read it as a double or a string"
        note(
            f"(note: {variable.name} is a {variable.type}, which changes {counted(changed, 'whole number')}; {remedy})"
        )
