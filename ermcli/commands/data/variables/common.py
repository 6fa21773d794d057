"""What the data commands share."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ermcli.arrays import Array
from ermcli.data.dataset import Dataset


def mapped(function: Callable[[Any], Any], values: Array, dtype: type = object) -> Array:
    """The function of each value, called once for each distinct one."""
    items = values.tolist()
    results = {item: function(item) for item in set(items)}
    return np.fromiter(map(results.__getitem__, items), dtype, len(items))


def with_value_label(data: Dataset, name: str, table: Mapping[float, str]) -> Dataset:
    return replace(data, value_labels={**data.value_labels, name: dict(sorted(table.items()))}, changed=True)
