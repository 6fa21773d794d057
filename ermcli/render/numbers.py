"""Numbers as the text of a table."""

from ermcli.data.formats import figure_text
from ermcli.missing import MISSING, is_missing


def number_text(value: float, format: str, width: int = 0) -> str:
    """A number in a Stata format, flush right; NaN is `.`."""
    return figure_text(MISSING if is_missing(value) else float(value), format).rjust(width)


def whole_text(value: float, format: str) -> str:
    """For degrees of freedom, counts and levels: a whole number in full, and any other in the format."""
    return f"{value:.0f}" if abs(value) < 1e15 and value % 1 == 0 else number_text(value, format)


def count_text(count: float) -> str:
    return number_text(count, "%21.0fc" if count % 1 == 0 else "%12.0gc")


def fixed_text(value: float, decimals: int) -> str:
    return number_text(value, f"%{decimals + 9}.{decimals}f")


def frequency_text(value: float) -> str:
    """A frequency, with thousands commas if it is whole."""
    return f"{value:,.0f}" if abs(value) < 1e15 and value == int(value) else figure_text(value, "%10.0g")
