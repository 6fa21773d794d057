"""Expressions that are part of a model. They see only the data, so they give the same values whenever it is rebuilt."""

from typing import NoReturn, cast

import numpy as np

from ermcli.arrays import Floats
from ermcli.data.dataset import Dataset
from ermcli.data.expressions.columns import evaluate_column
from ermcli.data.expressions.scope import Scope
from ermcli.errors import StataError
from ermcli.missing import with_nan
from ermcli.results import Matrix
from ermcli.syntax import parse_expression


def evaluate_on(data: Dataset, text: str) -> Floats:
    """A value for every row, with NaN for missing."""
    values = evaluate_column(cast(Scope, _DataScope(data, text)), parse_expression(text))
    if values.dtype == object:
        raise StataError(109, f"type mismatch: {text} is a string")
    return with_nan(np.asarray(values, dtype=np.float64))


class _DataScope:
    abbreviates = True

    def __init__(self, data: Dataset, text: str) -> None:
        self.data, self._text = data, text
        self.scalars: dict[str, float | str] = {}
        self.matrices: dict[str, Matrix] = {}
        self.function_memory: dict[object, object] = {}
        self.rng = self  # it is handed on even where nothing is drawn, and must refuse only a draw

    def __getattr__(self, name: str) -> NoReturn:
        """The rest of a scope is stored results, coefficients and random numbers."""
        raise StataError(198, f"{self._text} depends on more than the data; put its values in a variable first")
