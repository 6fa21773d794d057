"""A plot as versioned JSON, for `graph save`. docs/graphs.md describes the format.

Reading builds nothing but the records listed here. A key is the name of its field unless the list says `key=field`, so
renaming a field changes this list and no file. A new field needs a default, which older files then get.
"""

import base64
import json
from collections.abc import Sequence
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

import numpy as np

from ermcli.errors import StataError, of_type
from ermcli.render.plots.plot import (
    Annotation,
    Axis,
    Legend,
    Lettering,
    Numbers,
    Panel,
    Pen,
    Plot,
    Reference,
    Series,
    Tick,
)

FORMAT = "ermcli graph"
VERSION = 1
_KEYS = {
    Pen: """colour dashes marker hollow size thickness line_colour fill_colour marker_colour marker_fill marker_edge
        edge_thickness intensity steps bar_width style""",
    Lettering: "size colour clock angle gap bold italic",
    Series: """positions values intervals label marks interval_marks pen interval_pen texts lettering text_clocks base
        areas horizontal on_second_axis""",
    Tick: "position label heading",
    Reference: "position pen",
    Axis: """title ticks categorical covers references format grid log reverse limits n_ticks whole_numbers added_ticks
        minor_ticks groups title_lettering tick_lettering grid_pen hidden far_side""",
    Annotation: "x y text lettering boxed",
    Panel: "series x y title second_y annotations",
    Legend: "shown title clock inside columns entries lettering key_width frame",
    Plot: """panels title subtitle note horizontal legend columns shared_x shared_y monochrome width height parts
        legend_from left_title bottom_title title_lettering subtitle_lettering note_lettering scale part_scale aspect
        background panel_background""",
}
FIELDS: dict[type, dict[str, str]] = {
    record: {word.split("=")[0]: word.split("=")[-1] for word in keys.split()} for record, keys in _KEYS.items()
}


def to_json(plot: Plot) -> bytes:
    return json.dumps({"format": FORMAT, "version": VERSION, "plot": _written(plot, Plot)}).encode() + b"\n"


def from_json(content: bytes, filename: str) -> Plot:
    if FORMAT.encode() not in content.replace(b"\0", b""):  # an editor may have saved it as UTF-16
        raise StataError(610, f"file {filename} holds no graph saved by ermcli")
    try:
        file = json.loads(content)
        if file["version"] != VERSION:
            raise StataError(610, f"file {filename} is of version {file['version']}; this ermcli reads up to {VERSION}")
        plot: Plot = _read(file["plot"], Plot)
        _check(plot)
    except (KeyError, ValueError, TypeError, RecursionError) as error:
        raise StataError(610, f"file {filename} is damaged: {error}") from None
    return plot


def _check(plot: Plot) -> None:
    """The drawing trusts that there is something to draw, and that a series' columns are of one length."""
    if not (plot.panels or any(plot.parts)):
        raise ValueError("it has no panel")
    for series in (series for panel in plot.panels for series in panel.series):
        if len({len(column) for pair in [(series.positions, series.values), *series.intervals] for column in pair}) > 1:
            raise ValueError("the columns of a series differ in length")
    for part in filter(None, plot.parts):
        _check(part)


def _written(value: Any, kind: Any) -> Any:
    if value is None:
        return None
    if kind == Numbers:
        return base64.b64encode(np.asarray(value, dtype="<f8").tobytes()).decode()
    kind = _without_none(kind)
    if kind in FIELDS:
        hints = get_type_hints(kind)
        return {key: _written(getattr(value, field), hints[field]) for key, field in FIELDS[kind].items()}
    if get_origin(kind) in (Sequence, tuple):
        return [_written(item, one) for item, one in zip(value, _item_kinds(kind, len(value)), strict=True)]
    return value.item() if isinstance(value, np.generic) else value


def _read(value: Any, kind: Any) -> Any:
    if kind == Numbers:
        return np.frombuffer(base64.b64decode(of_type(value, str), validate=True), dtype="<f8")
    if value is None and NoneType in get_args(kind):
        return None
    kind = _without_none(kind)
    if kind in FIELDS:
        hints, fields = get_type_hints(kind), FIELDS[kind]
        return kind(**{fields[key]: _read(item, hints[fields[key]]) for key, item in of_type(value, dict).items()})
    if get_origin(kind) in (Sequence, tuple):
        kinds = _item_kinds(kind, len(of_type(value, list)))
        return tuple(_read(item, one) for item, one in zip(value, kinds, strict=True))
    if get_origin(kind) is Literal:
        if value not in get_args(kind):
            raise ValueError(f"{value!r} is not one of {get_args(kind)}")
        return value
    return float(value) if kind is float and type(value) is int else of_type(value, kind)


def _without_none(kind: Any) -> Any:
    return get_args(kind)[0] if get_origin(kind) in (Union, UnionType) else kind


def _item_kinds(kind: Any, count: int) -> Sequence[Any]:
    kinds = get_args(kind)
    return kinds if get_origin(kind) is tuple and kinds[-1] is not ... else [kinds[0]] * count
