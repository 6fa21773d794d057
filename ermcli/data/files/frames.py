"""Datasets as pandas data frames, and back.

Labels travel in `frame.attrs`: "data_label", "variable_labels" (name: text) and "value_labels" (name: {value: text}).
"""

import datetime as dt
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ermcli.arrays import Array, Floats
from ermcli.data.conversion import smallest_type
from ermcli.data.dataset import Dataset, Variable, new_row_ids
from ermcli.data.files.headers import variable_names
from ermcli.data.files.times import date_variable, datetimes_of
from ermcli.data.formats import figure_text
from ermcli.data.storage import NUMERIC_TYPES
from ermcli.errors import StataError
from ermcli.missing import MISSING


def to_frame(data: Dataset, *, labels: bool = True, dates: bool = True) -> pd.DataFrame:
    """A copy of the data. All 27 missing values become NaN, labelled variables categoricals, and dates datetimes."""
    columns = {
        name: _column(variable, data.labels_of(name) if labels else {}, dates)
        for name, variable in data.variables.items()
    }
    frame = pd.DataFrame(columns, index=pd.RangeIndex(data.n_rows))
    frame.attrs.update(
        data_label=data.label,
        variable_labels={name: variable.label for name, variable in data.variables.items() if variable.label},
        value_labels={name: dict(data.labels_of(name)) for name in data.variables if data.labels_of(name)},
    )
    return frame


def _column(variable: Variable, labels: Mapping[float, str], dates: bool) -> Any:
    if variable.is_string:
        return variable.values
    if labels:
        values = variable.doubles()
        levels = np.unique(values[values < MISSING])
        texts = [labels.get(level, figure_text(level, "%18.0g")) for level in levels.tolist()]
        if len(set(texts)) == len(texts):  # values that share a label must not be merged
            codes = np.where(values < MISSING, np.searchsorted(levels, values), -1)
            return pd.Categorical.from_codes(codes, texts, ordered=True)
    if dates and (times := datetimes_of(variable)) is not None:
        return times
    if not variable.missing().any():
        return variable.values
    return variable.floats().astype(np.float32 if variable.type == "float" else np.float64)


def from_frame(frame: pd.DataFrame, case: str = "preserve") -> Dataset:
    """Named levels of the index become variables. Categories are numbered from 0, unless `attrs` has their values."""
    if named := [level for level in frame.index.names if level is not None and level not in frame.columns]:
        frame = frame.reset_index(named)
    headings = [str(heading) for heading in frame.columns]
    names = variable_names(
        [text.replace(".", "_") for text in headings], (f"v{at + 1}" for at in range(len(headings))), case
    )
    variables, value_labels = {}, {}
    for name, (heading, column) in zip(names, frame.items(), strict=True):
        table = dict(frame.attrs.get("value_labels", {}).get(heading, {}))
        if isinstance(column.dtype, pd.CategoricalDtype):
            column, table = _decoded(column, table)
        variable = _variable(name, column)
        label = frame.attrs.get("variable_labels", {}).get(heading)
        variable = replace(variable, label=label or ("" if name.lower() == str(heading).lower() else str(heading)))
        if not variable.is_string and (table := _storable(table)):
            variable, value_labels[name] = replace(variable, value_label=name), table
        variables[name] = variable
    label = frame.attrs.get("data_label") or ""
    return Dataset(variables, new_row_ids(len(frame)), label, value_labels, changed=True)


def _decoded(column: pd.Series, table: dict[Any, str]) -> tuple[pd.Series, dict[Any, str]]:
    """A categorical's numbers and their labels."""
    categories = column.cat.categories
    if pd.api.types.is_numeric_dtype(categories):
        levels = categories.to_numpy(np.float64)
    else:
        texts = [str(category) for category in categories]
        known = {text: value for value, text in table.items()}
        try:
            levels = np.array([known[text] if text in known or not known else float(text) for text in texts], float)
        except (KeyError, ValueError):
            levels, table = np.arange(len(texts), dtype=np.float64), dict(enumerate(texts))
    numbers = np.append(levels, np.nan)[column.cat.codes.to_numpy()]
    return pd.Series(numbers).convert_dtypes(), table


def _storable(table: Mapping[Any, str]) -> dict[float, str]:
    """Stata labels only integers of the type long, and .a to .z."""
    numbers = {float(value): text for value, text in table.items() if not isinstance(value, str)}
    long = NUMERIC_TYPES["long"]
    return {
        value: text
        for value, text in numbers.items()
        if value > MISSING or (value.is_integer() and long.lowest <= value < long.missing)
    }


def _variable(name: str, column: pd.Series) -> Variable:
    kind = pd.api.types.infer_dtype(column, skipna=True)
    if kind in ("datetime64", "datetime", "date", "period"):
        return date_variable(name, _datetimes(column, kind))
    if kind in ("timedelta64", "timedelta", "time"):
        spans = pd.to_timedelta(column.map(dt.time.isoformat, na_action="ignore") if kind == "time" else column)
        variable = Variable.of(name, _doubles(spans / pd.Timedelta(milliseconds=1)), "double")
        return replace(variable, format="%tcHH:MM:SS") if kind == "time" else variable
    if kind in ("integer", "boolean", "empty"):
        numbers = _doubles(column)
        if any(int(cell) != int(float(cell)) for cell in column[(np.abs(numbers) >= 2**53) & (numbers < MISSING)]):
            raise StataError(109, f"column {name} holds integers too large to store exactly; convert it to text")
        return Variable.of(name, numbers, smallest_type(numbers))
    if kind in ("floating", "mixed-integer-float", "decimal"):
        return Variable.of(name, _doubles(column), "float" if str(column.dtype).lower() == "float32" else "double")
    if kind == "complex":
        raise StataError(109, f"column {name} holds complex numbers, which Stata cannot store")
    texts = ["" if absent else str(cell) for cell, absent in zip(column.tolist(), column.isna().tolist(), strict=True)]
    return Variable.of(name, np.array(texts, dtype=object))


def _doubles(column: pd.Series) -> Floats:
    numbers = column.to_numpy(np.float64, na_value=np.nan)
    return np.where(np.abs(numbers) < MISSING, numbers, MISSING)


def _datetimes(column: pd.Series, kind: str) -> Array:
    """Times as on the clock of their own zone."""
    if kind == "period":
        column = pd.Series(pd.PeriodIndex(column).to_timestamp())
    if column.dtype != object:
        return column.dt.tz_localize(None).to_numpy("datetime64[ms]")
    cells = [None if pd.isna(cell) else cell for cell in column]
    return np.array([c.replace(tzinfo=None) if isinstance(c, dt.datetime) else c for c in cells], "datetime64[ms]")
