"""Display formats: %9.2f, %10.0g, %-12s, %tdDD/NN/CCYY and the rest."""

import unicodedata

import numpy as np

from ermcli.arrays import Array, Floats
from ermcli.data.formats.dates import date_text
from ermcli.data.formats.numbers import binary_text, exact_texts, number_text, shown_values
from ermcli.data.formats.parsing import DisplayFormat, parse_format
from ermcli.missing import is_missing, missing_name

__all__ = [
    "DisplayFormat",
    "check_format",
    "display_width",
    "figure_text",
    "format_column",
    "format_value",
    "parse_format",
]


def format_value(value: float | str, fmt: str) -> str:
    """The value as Stata shows it, padded to the format's width and never cut. NaN prints as `.`."""
    form = parse_format(fmt)
    if isinstance(value, str):
        return _padded(value, form)
    value = float(value)
    if form.kind in "xHL":
        return _padded(binary_text(value, form), form)
    if is_missing(value):
        return _padded(missing_name(value), form)
    if form.is_date:
        return _padded(date_text(value, form), form)
    text = number_text(value, form)
    return _padded(text.zfill(form.width) if form.zeros and form.align == ">" else text, form)


def format_column(values: Floats, fmt: str) -> Array:
    """Each number as `format_value` shows it, without the padding."""
    distinct, positions = np.unique(values, return_inverse=True)
    shown = shown_values(distinct, parse_format(fmt))
    others = np.isnan(shown)
    texts = np.empty(len(distinct), object)
    texts[~others] = exact_texts(shown[~others])
    texts[others] = [format_value(value, fmt).strip(" ") for value in distinct[others].tolist()]
    return texts[positions]


def check_format(fmt: str) -> None:
    """Raise error 120 unless this is a display format."""
    parse_format(fmt)


def display_width(text: str) -> int:
    """The columns that the text takes in a terminal: two for a CJK character, none for a combining accent."""
    if text.isascii():
        return len(text)
    return sum(0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF") for c in text)


def figure_text(value: float, fmt: str = "%9.0g") -> str:
    """A value of the data without padding, in which a missing one keeps its letter."""
    return format_value(value, fmt).strip()


def _padded(text: str, form: DisplayFormat) -> str:
    blanks = form.width - display_width(text)
    if blanks <= 0:
        return text
    before = {">": blanks, "<": 0, "^": blanks // 2}[form.align]
    return " " * before + text + " " * (blanks - before)
