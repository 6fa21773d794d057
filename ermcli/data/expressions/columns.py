"""An expression as a column of the data, and the rows that `if` and `in` select."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ermcli.arrays import Array, Mask
from ermcli.data.expressions.blocks import evaluate_in_blocks
from ermcli.data.expressions.draws import draw_in_row_order
from ermcli.data.expressions.evaluator import NO_OVERRIDES, Evaluator
from ermcli.data.expressions.frame import RowFrame
from ermcli.data.expressions.operators import is_text
from ermcli.data.expressions.scope import Overrides, Scope
from ermcli.errors import StataError
from ermcli.missing import MISSING
from ermcli.syntax.nodes import Expression
from ermcli.syntax.numbers import RowRange


def evaluate_column(
    scope: Scope,
    expression: Expression,
    rows: Mask | None = None,
    by: Sequence[str] = (),
    overrides: Overrides = NO_OVERRIDES,
) -> Array:
    """A value for every row of the data, missing outside `rows`. It may be a variable's own array."""
    if not by and overrides is NO_OVERRIDES and (column := evaluate_in_blocks(scope, expression, rows)) is not None:
        return column
    data = overrides.data or scope.data
    frame = RowFrame(data, None if rows is None or rows.all() else np.flatnonzero(rows), by)
    evaluator = Evaluator(scope, frame, overrides)
    draw_in_row_order(evaluator, frame, expression.root)
    return spread(evaluator.element(expression.root), frame)


def spread(values: Any, frame: RowFrame) -> Array:
    if frame.rows is None and isinstance(values, np.ndarray):
        return values
    column = np.empty(frame.data.n_rows, dtype=object if is_text(values) else np.float64)
    if frame.rows is not None:
        column[:] = "" if is_text(values) else MISSING
    column[slice(None) if frame.rows is None else frame.rows] = values
    return column


def select_rows(
    scope: Scope,
    condition: Expression | None,
    row_range: RowRange | None,
    by: Sequence[str] = (),
    group: slice | None = None,
) -> Mask:
    """A new mask of the rows that are in the range and the group, and meet the condition."""
    rows = np.zeros(scope.data.n_rows, dtype=bool)
    rows[row_slice(row_range, scope.data.n_rows) if row_range else group or slice(None)] = True
    if condition is not None:
        truth = evaluate_column(scope, condition, rows, by)
        if is_text(truth):
            raise StataError(109, f"type mismatch: the condition {condition.text} is a string")
        rows &= truth != 0
    return rows


def row_slice(row_range: RowRange, n_rows: int) -> slice:
    first, last = (end + n_rows + 1 if end < 0 else end for end in (row_range.first, row_range.last))
    if not 1 <= first <= last <= n_rows:
        raise StataError(198, f"observation numbers out of range: in {row_range.text}, of {n_rows:,} observations")
    return slice(first - 1, last)
