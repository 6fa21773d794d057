"""Applying a Python function to a column, once for each distinct value: a column's values mostly repeat."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from ermcli.arrays import Array

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")


def mapped(function: Callable[[Any], Any], values: Array, dtype: type = object) -> Array:
    """The function of each value, called once for each distinct one."""
    items = values.tolist()
    results = {item: function(item) for item in set(items)}
    return np.fromiter(map(results.__getitem__, items), dtype, len(items))


class Memo(dict[_Key, _Value]):
    """Converts each distinct value once, so that equal cells share one object. Forgets when they rarely repeat."""

    def __init__(self, convert: Callable[[_Key], _Value]) -> None:
        self.convert = convert

    def __missing__(self, key: _Key) -> _Value:
        if len(self) > 100_000:
            self.clear()
        self[key] = value = self.convert(key)
        return value
