"""Writing delimited text, in UTF-8."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ermcli.arrays import Array
from ermcli.data.dataset import Dataset, Variable
from ermcli.data.distinct import Memo
from ermcli.data.files.disk import replacing
from ermcli.data.formats import figure_text, parse_format
from ermcli.data.formats.numbers import exact_texts
from ermcli.data.storage import NUMERIC_TYPES
from ermcli.missing import MISSING, missing_name

_FORMULA = re.compile(r"\s*(?:=.|[-+@].*[(|!])", re.DOTALL)
_BLOCK_ROWS = 10_000


@dataclass(frozen=True)
class DelimitedStyle:
    delimiter: str = ","
    names: bool = True
    labels: bool = True
    formats: bool = False  # numbers in their display formats; dates always are
    quote: str = "needed"  # which text gets quotes: "needed", "all" or "none"


def write_delimited(data: Dataset, path: Path, style: DelimitedStyle) -> None:
    writers = [
        _column_writer(variable, data.labels_of(name) if style.labels else {}, style)
        for name, variable in data.variables.items()
    ]
    with replacing(path) as stream:
        if style.names:
            stream.write((style.delimiter.join(data.variables) + "\n").encode("utf-8", "surrogateescape"))
        for start in range(0, data.n_rows, _BLOCK_ROWS):
            columns = [
                writer(variable.values[start : start + _BLOCK_ROWS])
                for writer, variable in zip(writers, data.variables.values(), strict=True)
            ]
            lines = "\n".join(map(style.delimiter.join, zip(*columns, strict=True))) + "\n"
            stream.write(lines.encode("utf-8", "surrogateescape"))


def formula_holders(data: Dataset, style: DelimitedStyle) -> list[str]:
    """The variables with text that a spreadsheet would evaluate. CSV has no way to prevent that but to change it."""

    def texts(variable: Variable) -> Iterable[str]:
        if variable.is_string:
            return set(variable.values.tolist())
        return data.labels_of(variable.name).values() if style.labels else ()

    return [name for name, variable in data.variables.items() if any(map(_FORMULA.match, texts(variable)))]


def _column_writer(
    variable: Variable, labels: Mapping[float, str], style: DelimitedStyle
) -> Callable[[Array], list[str]]:
    """A function from stored values to their cells."""
    if variable.is_string:
        quoted = Memo[str, str](lambda text: _quoted(text, style, style.quote == "all"))
        return lambda values: list(map(quoted.__getitem__, values.tolist()))
    kind = NUMERIC_TYPES[variable.type]
    formatted = style.formats or parse_format(variable.format).is_date

    def special(value: float) -> str:
        if value in labels:
            return _quoted(labels[value], style, style.quote == "all")
        if value >= MISSING:
            return "" if value == MISSING else missing_name(value)
        return _quoted(figure_text(value, variable.format), style, False)

    specials = Memo(special)

    def write(values: Array) -> list[str]:
        doubles = kind.widen(values)
        plain = np.full(len(values), not formatted) & (doubles < MISSING) & ~np.isin(doubles, list(labels))
        distinct, positions = np.unique(values[plain], return_inverse=True)
        texts = exact_texts(distinct)
        if set(style.delimiter) <= set("0123456789.e+-"):
            texts = [_quoted(text, style, False) for text in texts]
        cells = np.empty(len(values), object)
        cells[plain] = np.array(texts, object)[positions]
        cells[~plain] = list(map(specials.__getitem__, doubles[~plain].tolist()))
        return list(cells.tolist())

    return write


def _quoted(text: str, style: DelimitedStyle, always: bool) -> str:
    needed = style.delimiter in text or '"' in text or "\n" in text or "\r" in text
    return '"' + text.replace('"', '""') + '"' if always or (needed and style.quote != "none") else text
