"""Long columns a block of rows at a time, so that an expression's intermediate results stay in the cache."""

from collections.abc import Sequence

import numpy as np

from ermcli.arrays import Array, Mask
from ermcli.data import functions
from ermcli.data.dataset import Dataset
from ermcli.data.expressions.columns import evaluate_column
from ermcli.data.expressions.evaluator import Evaluator
from ermcli.data.expressions.frame import RowFrame
from ermcli.data.expressions.operators import is_text
from ermcli.data.expressions.scope import Scope
from ermcli.syntax.nodes import Application, Binary, Constant, Expression, Identifier, Node, Unary, walk

BLOCK_ROWS = 32_768


def evaluate_in_blocks(scope: Scope, expression: Expression, rows: Mask, by: Sequence[str]) -> Array:
    """The same column as `evaluate_column` gives, sooner where each row's value needs only that row."""
    data = scope.data
    if by or data.n_rows <= BLOCK_ROWS or not all(map(_is_rowwise, walk(expression.root))) or not rows.all():
        return evaluate_column(scope, expression, rows, by)
    column = np.empty(data.n_rows)
    for start in range(0, data.n_rows, BLOCK_ROWS):
        block = _Block(data, start, min(start + BLOCK_ROWS, data.n_rows))
        values = Evaluator(scope, block).element(expression.root)
        if is_text(values):  # string functions save more by meeting each distinct value once
            return evaluate_column(scope, expression, rows, by)
        column[block.span] = values
    return column


class _Block(RowFrame):
    """Consecutive rows, which are read without copying."""

    def __init__(self, data: Dataset, start: int, stop: int) -> None:
        super().__init__(data, np.arange(start, stop))
        self.span = slice(start, stop)

    def chosen(self, column: Array) -> Array:
        return column[self.span]


def _is_rowwise(node: Node) -> bool:
    if isinstance(node, Application):
        function = functions.lookup(node.function)
        return function is not None and not (function.is_random or function.uses_draw)
    return isinstance(node, Constant | Identifier | Unary | Binary)
