"""Writing a .dta file. What an older format cannot hold is refused, never cut; only overlong value labels are."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ermcli.arrays import Array
from ermcli.data.dataset import LONGEST_LABEL, Dataset, Variable
from ermcli.data.distinct import Memo
from ermcli.data.files.disk import replacing
from ermcli.data.files.dta.layout import BINARY_STRL, TEXT_STRL, Layout, block_rows
from ermcli.data.files.text import decode_legacy
from ermcli.data.formats.dates import MONTHS
from ermcli.data.storage import MOST_VARIABLES, NUMERIC_TYPES, string_type, wider_string_type
from ermcli.errors import StataError

LONGEST_VALUE_LABEL = 32_000  # bytes; Stata ignores a longer one


def timestamp_now() -> str:
    now = datetime.now()
    return f"{now.day:2d} {MONTHS[now.month - 1][:3]} {now:%Y %H:%M}"


def write_dta(data: Dataset, path: Path | str, release: int = 118) -> None:
    """`release` is 114, 115, 117, 118 or 119; 118 becomes 119 above 32,767 variables."""
    with replacing(path) as stream:
        dump_dta(data, stream, release)


def dump_dta(data: Dataset, stream: BinaryIO, release: int = 118) -> None:
    count = len(data.variables)
    layout = Layout(119 if release == 118 and count > 32_767 else release)
    if count > (MOST_VARIABLES if layout.release == 119 else 32_767):
        raise StataError(459, f"{count:,} variables are too many for format {layout.release}")
    variables = [_fitted(variable, layout) for variable in data.variables.values()]
    keys, strls = _strls(variables, layout)
    sections = {
        **_descriptions(data, variables, layout),
        "characteristics": _characteristics(data, layout),
        "data": _rows(variables, keys, data.n_rows, layout),
        "strls": strls,
        "value_labels": _value_labels(data.value_labels, layout),
    }
    stream.write(_header(data, layout))
    if layout.tagged:
        _write_tagged(stream, sections)
    else:
        for pieces in sections.values():
            stream.writelines(pieces)


def _write_tagged(stream: BinaryIO, sections: Mapping[str, Iterable[bytes]]) -> None:
    offsets = [0]
    for tag, pieces in {"map": [bytes(14 * 8)], **sections}.items():
        offsets.append(stream.tell())
        stream.write(f"<{tag}>".encode())
        stream.writelines(pieces)
        stream.write(f"</{tag}>".encode())
    offsets.append(stream.tell())
    stream.write(b"</stata_dta>")
    offsets.append(stream.tell())
    stream.seek(offsets[1] + len("<map>"))
    stream.writelines(_integer(offset, 8) for offset in offsets)


def _fitted(variable: Variable, layout: Layout) -> Variable:
    if not variable.is_string:
        return variable
    storage = variable.type
    if storage != "strL":
        storage = wider_string_type(storage, string_type(variable.values))
    if not layout.tagged and (storage == "strL" or int(storage[3:]) > layout.longest_string):
        raise StataError(
            459,
            f"variable {variable.name} is {storage}, and format {layout.release} holds at most "
            f"str{layout.longest_string}; compress it, or save for version 13 or later",
        )
    return replace(variable, type=storage)


def _header(data: Dataset, layout: Layout) -> bytes:
    count = _integer(len(data.variables), layout.variable_number_size)
    n_rows = _integer(data.n_rows, layout.row_number_size)
    label = _field(data.label[:LONGEST_LABEL], layout.label_size, layout)
    stamp = (data.timestamp if len(data.timestamp) == 17 and data.timestamp.isascii() else timestamp_now()).encode()
    if not layout.tagged:
        return bytes([layout.release, 2, 1, 0]) + count + n_rows + label + stamp + b"\0"
    label = label.rstrip(b"\0")
    return (
        b"<stata_dta><header><release>%d</release><byteorder>LSF</byteorder><K>%b</K><N>%b</N>"
        b"<label>%b</label><timestamp>\x11%b</timestamp></header>"
    ) % (layout.release, count, n_rows, _integer(len(label), 2 if layout.unicode else 1) + label, stamp)


def _descriptions(data: Dataset, variables: list[Variable], layout: Layout) -> dict[str, Iterable[bytes]]:
    codes = layout.type_codes()
    numbers = {name: at + 1 for at, name in enumerate(data.variables)}
    keys = [numbers[name] for name in data.sorted_by]
    keys += [0] * (len(variables) + 1 - len(keys))
    return {
        "variable_types": [_integer(codes[v.type], layout.type_size) for v in variables],
        "varnames": [_field(v.name, layout.name_size, layout) for v in variables],
        "sortlist": [_integer(key, layout.variable_number_size) for key in keys],
        "formats": [_field(v.format, layout.format_size, layout) for v in variables],
        "value_label_names": [_field(v.value_label, layout.name_size, layout) for v in variables],
        "variable_labels": [_field(v.label[:LONGEST_LABEL], layout.label_size, layout) for v in variables],
    }


def _characteristics(data: Dataset, layout: Layout) -> Iterator[bytes]:
    owned = {"_dta": data.characteristics} | {name: v.characteristics for name, v in data.variables.items()}
    for owner, characteristics in owned.items():
        for name, text in characteristics.items():
            names = _field(owner, layout.name_size, layout) + _field(name, layout.name_size, layout)
            body = _sized(names + _encode(text) + b"\0")
            yield b"<ch>%b</ch>" % body if layout.tagged else b"\1" + body
    if not layout.tagged:
        yield bytes(5)


def _strls(variables: list[Variable], layout: Layout) -> tuple[dict[str, Array], Iterable[bytes]]:
    """The cells of each strL variable, and the records that they point to. Equal strings share the first's record."""
    cells, records = {}, []
    for number, variable in enumerate(variables, start=1):
        if variable.type == "strL":
            keys, texts = {"": 0}, variable.values.tolist()
            for row, text in enumerate(texts, start=1):
                if text not in keys:
                    keys[text] = layout.strl_key(number, row)
                    records.append((row, number, text))
            cells[variable.name] = np.fromiter(map(keys.__getitem__, texts), np.uint64, len(texts))
    return cells, (_strl_record(*record, layout) for record in sorted(records))


def _strl_record(row: int, number: int, text: str, layout: Layout) -> bytes:
    raw = _encode(text)
    kind, raw = (BINARY_STRL, raw) if b"\0" in raw else (TEXT_STRL, raw + b"\0")
    return b"GSO" + _integer(number, 4) + _integer(row, layout.row_number_size) + bytes([kind]) + _sized(raw)


def _rows(variables: list[Variable], strl_keys: dict[str, Array], n_rows: int, layout: Layout) -> Iterator[bytes]:
    record = layout.record([variable.type for variable in variables])
    strings, step = Memo(_encode), block_rows(record)
    for start in range(0, n_rows if variables else 0, step):
        block = np.empty(min(step, n_rows - start), record)
        for at, variable in enumerate(variables):
            cells = strl_keys.get(variable.name, variable.values)[start : start + step]
            if cells.dtype == object:
                cells = np.array(list(map(strings.__getitem__, cells.tolist())), record[at])
            elif cells.dtype.kind == "f" and not np.isfinite(cells).all():
                cells = np.where(np.isfinite(cells), cells, NUMERIC_TYPES[variable.type].missing)
            block[f"f{at}"] = cells
        yield block.tobytes()


def _value_labels(tables: Mapping[str, Mapping[float, str]], layout: Layout) -> Iterator[bytes]:
    for name, table in tables.items():
        values = sorted(table)
        texts = [_within_limit(table[value]) + b"\0" for value in values]
        *offsets, length = np.cumsum([0, *map(len, texts)])
        codes = NUMERIC_TYPES["long"].narrow(np.array(values, dtype=np.float64))
        body = np.array([len(values), length, *offsets, *codes], "<i4").tobytes() + b"".join(texts)
        whole = _integer(len(body), 4) + _field(name, layout.name_size, layout) + bytes(3) + body
        yield b"<lbl>%b</lbl>" % whole if layout.tagged else whole


def overlong_value_labels(data: Dataset) -> list[str]:
    """The names of the value labels with a text that the file will not hold whole."""
    tables = data.value_labels.items()
    return [name for name, table in tables if any(len(_encode(text)) > LONGEST_VALUE_LABEL for text in table.values())]


def _within_limit(label: str) -> bytes:
    raw = _encode(label)
    return raw if len(raw) <= LONGEST_VALUE_LABEL else raw[:LONGEST_VALUE_LABEL].decode("utf-8", "ignore").encode()


def _field(text: str, size: int, layout: Layout) -> bytes:
    raw = _encode(text)
    if len(raw) >= size and not layout.unicode:
        narrow = text.encode("cp1252", "replace")  # a byte for each character, and old formats may hold it
        raw = narrow if decode_legacy(narrow) == text else raw
    if len(raw) >= size:
        raise StataError(459, f'"{text}" takes {len(raw)} bytes, and format {layout.release} has room for {size - 1}')
    return raw.ljust(size, b"\0")


def _encode(text: str) -> bytes:
    return text.encode("utf-8", "surrogateescape")


def _integer(value: int, size: int) -> bytes:
    return value.to_bytes(size, "little")


def _sized(raw: bytes) -> bytes:
    return _integer(len(raw), 4) + raw
