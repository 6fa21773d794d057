"""Pointing out the cell that made a column of numbers into text."""

from collections.abc import Iterable

from ermcli.data.dataset import Variable
from ermcli.data.files.headers import SAMPLE_ROWS, is_number

_MOST_NAMED = 3


def stray_text_note(variables: Iterable[Variable]) -> str:
    """A note on the string variables that hold mostly numbers, or ""."""
    causes = list(filter(None, (_cause(variable) for variable in variables if variable.is_string)))
    if not causes:
        return ""
    more = f"; and {len(causes) - _MOST_NAMED} more variables" if len(causes) > _MOST_NAMED else ""
    return f"(numbers were read as text, as {'; '.join(causes[:_MOST_NAMED])}{more}; see destring)"


def numbers_as_text_note(variables: Iterable[Variable]) -> str:
    """A note on the string variables that hold nothing but numbers, or ""."""
    texts = {variable.name: variable.values for variable in variables if variable.is_string}
    names = [name for name, cells in texts.items() if any(cells) and all(map(is_number, filter(None, cells)))]
    return f"(the sheet stores numbers as text in {' '.join(names)}; see destring)" if names else ""


def _cause(variable: Variable) -> str:
    sample = [text for text in variable.values[:SAMPLE_ROWS] if text]
    if not sample or 2 * sum(map(is_number, sample)) < len(sample):
        return ""
    cells = ((row, text) for row, text in enumerate(variable.values, start=1) if text.strip() not in ("", "."))
    row, text = next(((row, text) for row, text in cells if not (text.isascii() and is_number(text))), (0, ""))
    return f'{variable.name} has "{text[:20]}" in observation {row:,}' if row else ""
