"""Estimates as versioned JSON. docs/saved-estimates.md describes the format.

Records are written field by field under their fields' names, and read back by their declared types, so a file can
build nothing but those records. Renaming a field is therefore a new version, with a migration here.
"""

import json
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import fields, is_dataclass, replace
from enum import Enum
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

import numpy as np

from ermcli.errors import StataError
from ermcli.missing import MISSING
from ermcli.model.metric import TRANSFORMS
from ermcli.results import Matrix, Result, Stored, Stripe
from ermcli.specification.estimates import Estimates

FORMAT = "ermcli estimates"
VERSION = 1


def to_json(sets: Sequence[Estimates]) -> bytes:
    content = [_written(replace(estimates, sample=None)) for estimates in sets]
    file = {"format": FORMAT, "version": VERSION, "checksum": _checksum(content), "estimates": content}
    return json.dumps(file, allow_nan=False).encode() + b"\n"


def from_json(content: bytes, filename: str) -> list[Estimates]:
    try:
        file = json.loads(content)
    except (ValueError, RecursionError):
        file = None
    if not isinstance(file, dict) or file.get("format") != FORMAT:
        cause = "is damaged" if FORMAT.encode() in content[:200] else "holds no estimates saved by ermcli"
        raise StataError(610, f"file {filename} {cause}")
    if file.get("version") != VERSION:
        raise StataError(610, f"file {filename} is of version {file.get('version')}; this ermcli reads up to {VERSION}")
    try:
        if "checksum" in file and file["checksum"] != _checksum(file["estimates"]):
            raise ValueError("its contents have changed since it was saved")
        sets = list(_read(file["estimates"], tuple[Estimates, ...]))
        for estimates in sets:
            _check(estimates)
    except (KeyError, ValueError, TypeError, IndexError, OverflowError) as error:
        raise StataError(610, f"file {filename} is damaged: {error}") from None
    return sets


def _checksum(content: Any) -> int:
    return zlib.crc32(json.dumps(content, sort_keys=True).encode())


def _written(value: Any) -> Any:
    if isinstance(value, Stored):
        return _written(value.values)
    if is_dataclass(value):
        present = {field.name: getattr(value, field.name) for field in fields(value)}
        return {name: _written(item) for name, item in present.items() if name != "sample"}
    if isinstance(value, Mapping):
        return {name: _written(item) for name, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return _written(value.tolist())
    if isinstance(value, tuple | list):
        return [_written(item) for item in value]
    return None if isinstance(value, float) and value == MISSING else value


def _read(value: Any, kind: Any) -> Any:
    """The JSON value as the type `kind`, or a ValueError."""
    origin, arguments = get_origin(kind), get_args(kind)
    if kind is Stored:
        return Stored({name: _result(item) for name, item in _expect(value, dict).items()})
    if origin in (Union, UnionType):
        return _read_either(value, arguments)
    if origin is Literal:
        if value not in arguments:
            raise ValueError(f"{value!r} is not one of {arguments}")
        return value
    if origin is tuple:
        kinds = [arguments[0]] * len(_expect(value, list)) if arguments[-1] is ... else arguments
        return tuple(_read(item, one) for item, one in zip(_expect(value, list), kinds, strict=True))
    if kind is Stripe:
        return Stripe(*_read(value, tuple[str, str]))
    if isinstance(kind, type) and is_dataclass(kind):
        hints = {name: hint for name, hint in get_type_hints(kind).items() if name != "sample"}
        return kind(**{name: _read(item, hints[name]) for name, item in _expect(value, dict).items()})
    if isinstance(kind, type) and issubclass(kind, Enum):
        return kind(value)
    return float(value) if kind is float and type(value) is int else _expect(value, kind)


def _read_either(value: Any, kinds: tuple[Any, ...]) -> Any:
    if value is None and NoneType in kinds:
        return None
    *earlier, last = (kind for kind in kinds if kind is not NoneType)
    for kind in earlier:
        try:
            return _read(value, kind)
        except ValueError:
            continue
    return _read(value, last)


def _expect(value: Any, kind: type) -> Any:
    if type(value) is not kind:
        raise ValueError(f"found {type(value).__name__} where {kind.__name__} belongs")
    return value


def _result(value: Any) -> Result:
    if not isinstance(value, dict):
        return MISSING if value is None else _read(value, float | str)
    rows, columns = (_read(value[side], tuple[Stripe, ...]) for side in ("rows", "columns"))
    table = np.array(_read(value["values"], tuple[tuple[float | None, ...], ...]), dtype=np.float64)
    if table.shape != (len(rows), len(columns)):
        raise ValueError("a matrix and its names differ in size")
    return Matrix.of(table, rows, columns)


def _check(estimates: Estimates) -> None:
    """The parts must fit each other, since whatever uses them trusts that they do."""
    b, variance = estimates.stored.matrix("b"), estimates.stored.matrix("V")
    size = len(b.columns) if b else 0
    if variance and variance.values.shape != (size, size):
        raise ValueError("e(V) does not match e(b)")
    if estimates.specification is not None:
        metric, natural = estimates.specification.metric, estimates.specification.layout.size
        places = [place for place in metric.positions if place >= 0] + [place for place, _ in metric.unreported]
        fitting = len(metric.positions) == len(metric.transforms) == size and sorted(places) == list(range(natural))
        if not fitting or not set(metric.transforms) <= {"", *TRANSFORMS}:
            raise ValueError("the model does not match e(b)")
