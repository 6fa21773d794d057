"""Notes on what an import may have got wrong. Each function gives a note, or "" if it has nothing to say."""

import re
from collections.abc import Iterable

import numpy as np

from ermcli.arrays import Array, Floats
from ermcli.data.dataset import Dataset, Variable
from ermcli.data.files.headers import SAMPLE_ROWS, is_number
from ermcli.data.files.times import DURATION_FORMAT
from ermcli.missing import MISSING

LARGEST_EXACT = 2.0**53  # beyond it, a double cannot hold every whole number
_MOST_NAMED = 3
_CODE_DECIMALS = 4  # a number with more is taken for a measurement, which loses nothing of note as a float
_CLOSING_ROWS = 3
_TOTAL = re.compile(
    r"\W*((grand|sub|overall|column)[- ]?)?(total[es]?|totales|totaal|totalt|sum|summe|suma?|gesamt|insgesamt|razem"
    r"|average|mean|итого|всего|合计|总计|合計)(\W*| (général|general|geral|of .*|for .*|all .*|\(.*))",
    re.IGNORECASE,
)


def stray_text_note(variables: Iterable[Variable]) -> str:
    """A note on the string variables that hold mostly numbers."""
    causes = list(filter(None, (_stray_cell(variable) for variable in variables if variable.is_string)))
    if not causes:
        return ""
    more = f"; and {len(causes) - _MOST_NAMED} more variables" if len(causes) > _MOST_NAMED else ""
    return f"(numbers were read as text, as {'; '.join(causes[:_MOST_NAMED])}{more}; see destring)"


def numbers_as_text_note(variables: Iterable[Variable]) -> str:
    """A note on the string variables that hold nothing but numbers."""
    texts = {variable.name: variable.values for variable in variables if variable.is_string}
    names = [name for name, cells in texts.items() if any(cells) and all(map(is_number, filter(None, cells)))]
    return f"(the sheet stores numbers as text in {' '.join(names)}; see destring)" if names else ""


def _stray_cell(variable: Variable) -> str:
    sample = [text for text in variable.values[:SAMPLE_ROWS] if text]
    if not sample or 2 * sum(map(is_number, sample)) < len(sample):
        return ""
    cells = ((row, text) for row, text in enumerate(variable.values, start=1) if text.strip() not in ("", "."))
    row, text = next(((row, text) for row, text in cells if not (text.isascii() and is_number(text))), (0, ""))
    return f'{variable.name} has "{text[:20]}" in observation {row:,}' if row else ""


def merged_codes_note(variable: Variable, cells: Array, remedy: str) -> str:
    """A note if whole numbers that differ in `cells`, the text that the variable was read from, no longer do."""
    values = variable.doubles()
    rows = np.flatnonzero(values < MISSING)
    if not np.array_equal(values[rows], np.trunc(values[rows])):
        return ""
    texts = np.strings.strip(cells[rows].astype(np.dtypes.StringDType(), copy=False))
    padded = np.strings.startswith(texts, "0") & (np.strings.str_len(texts) > 1)
    long = np.abs(values[rows]) >= LARGEST_EXACT
    # Only a value that is somewhere written with leading zeros, or is too long to be exact, can have two spellings.
    suspects = np.isin(values[rows], values[rows][padded | long]) & np.strings.isdecimal(texts)
    spellings: dict[float, str] = {}
    for text, value in dict(zip(texts[suspects].tolist(), values[rows][suspects].tolist(), strict=True)).items():
        if spellings.setdefault(value, text) != text:
            return f'("{spellings[value]}" and "{text}" in {variable.name} became the same number; {remedy})'
    for value, text in spellings.items():
        if variable.type == "double" and int(text) != value:
            return f'("{text}" in {variable.name} has too many digits for a number, and was rounded; {remedy})'
    return ""


def merged_by_float_note(variable: Variable, exact: Floats, remedy: str) -> str:
    """A note if numbers that look like codes differ in `exact` and are equal in the variable, because it is a float."""
    if variable.type != "float":
        return ""
    numbers = exact[exact < MISSING]
    if np.abs(numbers).max(initial=0) < 2.0**23 / 10**_CODE_DECIMALS:
        return ""
    if not np.allclose(numbers, np.round(numbers, _CODE_DECIMALS), rtol=1e-15, atol=0):
        return ""
    distinct = np.unique(numbers)
    with np.errstate(over="ignore"):
        rounded = distinct.astype(np.float32)
    merged = np.flatnonzero(rounded[1:] == rounded[:-1])
    if not len(merged):
        return ""
    first, second = distinct[merged[0] : merged[0] + 2]
    return f"({first:.16g} and {second:.16g} in {variable.name} became the same float; {remedy})"


def long_numbers_note(variables: Iterable[Variable]) -> str:
    """A note on the columns of a sheet that hold whole numbers of 16 to 20 digits, as long identifiers are."""
    names = []
    for variable in variables:
        if variable.type == "double":
            sizes = np.abs(variable.values[variable.values < MISSING])
            if 1e15 <= sizes.max(initial=0) < 1e20 and np.array_equal(sizes, np.trunc(sizes)):
                names.append(variable.name)
    if not names:
        return ""
    return (
        f"(numbers in {' '.join(names)} have more digits than the 15 that Excel keeps, so distinct identifiers may "
        "have become equal; store identifiers as text in the sheet)"
    )


def durations_note(variables: Iterable[Variable]) -> str:
    names = [variable.name for variable in variables if variable.format == DURATION_FORMAT]
    return f"(durations are in milliseconds: {' '.join(names)}; hours() converts them)" if names else ""


def total_row_note(data: Dataset) -> str:
    """A note if one of the last rows is headed "Total" or the like, or holds the sums of the rows above it."""
    for row in range(max(data.n_rows - _CLOSING_ROWS, 1), data.n_rows):
        texts = [variable.values[row].strip() for variable in data.variables.values() if variable.is_string]
        heading = next(filter(None, texts), "")
        has_figures = len(texts) < len(data.variables) or any(map(is_number, texts))
        if (has_figures and _TOTAL.fullmatch(heading)) or _holds_sums(data, row):
            shown = f', "{heading[:30]}",' if heading and not is_number(heading) else ""
            advice = f"if it is one, type: drop in {row + 1}"
            return f"(observation {row + 1:,}{shown} looks like a row of totals, and was read as data; {advice})"
    return ""


def _holds_sums(data: Dataset, row: int) -> bool:
    """Whether the row has numbers, and each is the sum of three or more above it."""
    numeric = (variable for variable in data.variables.values() if not variable.is_string)
    found = False
    for variable in numeric:
        values = variable.doubles()
        if values[row] >= MISSING:
            continue
        above = values[:row][values[:row] < MISSING]
        with np.errstate(over="ignore", invalid="ignore"):
            is_sum = np.count_nonzero(above) >= 3 and abs(above.sum() - values[row]) < 1e-6 * abs(values[row])
        if not is_sum:
            return False
        found = True
    return found
