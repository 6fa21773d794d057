"""Writing delimited text, in UTF-8."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ermcli.data.dataset import Dataset, Variable
from ermcli.data.files.disk import replacing
from ermcli.data.files.memo import Memo
from ermcli.data.formats import format_value, parse_format
from ermcli.missing import MISSING, missing_name

_BLOCK_ROWS = 10_000


@dataclass(frozen=True)
class Style:
    delimiter: str = ","
    names: bool = True
    labels: bool = True
    formats: bool = False  # numbers in their display formats; dates always are
    quote: str = "needed"  # which text gets quotes: "needed", "all" or "none"


def write_delimited(data: Dataset, path: Path, style: Style) -> None:
    writers = [
        _cell_writer(variable, data.labels_of(name) if style.labels else {}, style)
        for name, variable in data.variables.items()
    ]
    with replacing(path) as stream:
        if style.names:
            stream.write((style.delimiter.join(data.variables) + "\n").encode("utf-8", "surrogateescape"))
        for start in range(0, data.n_rows, _BLOCK_ROWS):
            columns = [
                list(map(writer, _plain_values(variable, slice(start, start + _BLOCK_ROWS))))
                for writer, variable in zip(writers, data.variables.values(), strict=True)
            ]
            lines = "\n".join(map(style.delimiter.join, zip(*columns, strict=True))) + "\n"
            stream.write(lines.encode("utf-8", "surrogateescape"))


def _plain_values(variable: Variable, rows: slice) -> list[Any]:
    part = Variable(variable.name, variable.type, variable.values[rows], variable.format)
    return (part.values if part.is_string else part.doubles()).tolist()


def _cell_writer(variable: Variable, labels: Mapping[float, str], style: Style) -> Callable[[Any], str]:
    if variable.is_string:
        return lambda text: _quoted(text, style, style.quote == "all")
    formatted = style.formats or parse_format(variable.format).is_date

    def write(value: float) -> str:
        if value in labels:
            return _quoted(labels[value], style, style.quote == "all")
        if value >= MISSING:
            return "" if value == MISSING else missing_name(value)
        text = format_value(value, variable.format).strip() if formatted else exact_text(value, variable.type)
        return _quoted(text, style, False) if formatted or style.delimiter in text else text

    return Memo(write).__getitem__ if formatted or variable.type in ("byte", "int") else write


def exact_text(value: float, storage: str) -> str:
    """The fewest digits that read back as the same value of this type, with no zero before the point."""
    if value.is_integer() and abs(value) < 1e16:
        return str(int(value))
    text = str(np.float32(value)) if storage == "float" else repr(value)
    return text.replace("0.", ".", 1) if text.startswith(("0.", "-0.")) else text


def _quoted(text: str, style: Style, always: bool) -> str:
    needed = style.delimiter in text or '"' in text or "\n" in text or "\r" in text
    return '"' + text.replace('"', '""') + '"' if always or (needed and style.quote != "none") else text
