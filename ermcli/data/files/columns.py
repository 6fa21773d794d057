"""Text files whose values stand in fixed columns, or simply follow one another: what infix and infile read."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ermcli.arrays import Floats
from ermcli.data.conversion import truncated
from ermcli.data.dataset import Dataset, Variable
from ermcli.data.storage import NUMERIC_TYPES, default_format
from ermcli.errors import StataError
from ermcli.missing import MISSING
from ermcli.syntax.lines import physical_lines
from ermcli.syntax.nodes import NewVariable
from ermcli.syntax.numbers import parse_number
from ermcli.wording import counted

Note = Callable[[str], None]

# A quoted text, a bare word, or nothing before a comma.
_VALUE = re.compile(r"""\s*(?:"([^"\n]*)"|'([^'\n]*)'(?![^\s,])|([^\s,]+)|(?=,))[ \t]*,?""")
_MOST_NAMED = 5  # unreadable values of one variable


@dataclass(frozen=True)
class TextField:
    """Where a variable stands within the lines of one observation. Lines and columns count from 0."""

    variable: NewVariable | None  # None for a value that is skipped
    line: int = 0
    column: int | None = None  # None: where the field before it ended
    skip: int = 0  # further columns
    width: int | None = None  # None: up to the next blank or comma
    decimals: int = 0  # implied, in a number that is written with no point
    label: str = ""


@dataclass(frozen=True)
class TextLayout:
    fields: Sequence[TextField]
    lines: int = 1  # of one observation
    first_line: int = 0
    record_length: int | None = None  # of a file with no line ends


def read_columns(text: str, layout: TextLayout, numeric_type: str, note: Note, labels: bool = False) -> Dataset:
    lines = list(physical_lines(text.rstrip("\x1a\r\n")))[layout.first_line :]
    if layout.record_length and len(lines) == 1:
        lines = [lines[0][at : at + layout.record_length] for at in range(0, len(lines[0]), layout.record_length)]
    if layout.lines == 1:
        lines = [line for line in lines if line.strip()]
    if len(lines) % layout.lines:
        raise StataError(
            612, f"unexpected end of file: {len(lines):,} lines make no whole observations of {layout.lines}"
        )
    if not text.isascii() and any(field.width for field in layout.fields):
        note("(note: the file has accented or other special letters; each counts as one column, whatever its bytes)")

    columns, ends, current_line = [], [0] * (len(lines) // layout.lines), -1
    for field in layout.fields:
        starts = ends if field.line == current_line else [0] * len(ends)
        starts = [(start if field.column is None else field.column) + field.skip for start in starts]
        texts, ends = _cut(lines[field.line :: layout.lines], starts, field.width)
        columns.append(texts)
        current_line = field.line
    return _dataset(layout.fields, columns, numeric_type, note, labels)


def read_values(
    text: str, fields: Sequence[TextField], numeric_type: str, note: Note, rows_per_variable: int | None, labels: bool
) -> Dataset:
    """Values in turn, whatever their lines: observation by observation or, given their number, variable by variable."""
    values = [_value(found) for found in _VALUE.finditer(text.rstrip("\x1a"))]
    n_rows = rows_per_variable or -(-len(values) // len(fields))
    if len(values) != n_rows * len(fields):
        note(f"(eof not at end of obs: {len(values):,} values for {counted(len(fields), 'variable')})")
        values += [""] * (n_rows * len(fields) - len(values))
    if rows_per_variable:
        columns = [values[place * n_rows : (place + 1) * n_rows] for place in range(len(fields))]
    else:
        columns = [values[place :: len(fields)] for place in range(len(fields))]
    return _dataset(fields, columns, numeric_type, note, labels)


def _value(found: re.Match[str]) -> str:
    return found[1] or found[2] or found[3] or ""


def _cut(lines: list[str], starts: list[int], width: int | None) -> tuple[list[str], list[int]]:
    """The field's text in each line, and the column after it."""
    if width is not None:
        texts = [line[start : start + width].strip() for line, start in zip(lines, starts, strict=True)]
        return texts, [start + width for start in starts]
    found = [_VALUE.match(line, start) for line, start in zip(lines, starts, strict=True)]
    ends = [one.end() if one else len(line) for one, line in zip(found, lines, strict=True)]
    return [_value(one) if one else "" for one in found], ends


def _dataset(
    fields: Sequence[TextField], columns: list[list[str]], numeric_type: str, note: Note, makes_labels: bool = False
) -> Dataset:
    variables, value_labels = [], dict[str, dict[float, str]]()
    for field, texts in zip(fields, columns, strict=True):
        new = field.variable
        if new is None:
            continue
        if new.type and new.type not in NUMERIC_TYPES:
            variables.append(_strings(new, texts, field.label))
            continue
        numbers = {text: _number(text, field.decimals) for text in dict.fromkeys(texts)}
        if makes_labels and new.value_label:
            table = value_labels.setdefault(new.value_label, {})
            numbers |= {text: _code(table, text) for text, number in numbers.items() if number is None}
        _note_unreadable(new.name, texts, [text for text, number in numbers.items() if number is None], note)
        values = np.array([MISSING if (number := numbers[text]) is None else number for text in texts])
        variable = Variable.of(new.name, values, new.type or numeric_type, field.label)
        _note_lost_digits(variable, values, note)
        variables.append(replace(variable, value_label=new.value_label))
    return replace(Dataset.of(variables), value_labels=value_labels)


def _strings(new: NewVariable, texts: list[str], label: str) -> Variable:
    values = np.array(texts, dtype=object)
    if new.type in (None, "str"):
        return Variable.of(new.name, values, label=label)
    assert new.type is not None
    return Variable(new.name, new.type, truncated(values, new.type), default_format(new.type), label)


def _number(text: str, decimals: int) -> float | None:
    number = parse_number(text or ".")
    if number is None or number >= MISSING or not decimals or not text.lstrip("+-").isdecimal():
        return number
    return number / 10**decimals


def _code(table: dict[float, str], text: str) -> float:
    """The text's number in a value label, which gains it if it is new."""
    if text not in table.values():
        table[float(len(table) + 1)] = text
    return next(code for code, known in table.items() if known == text)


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
