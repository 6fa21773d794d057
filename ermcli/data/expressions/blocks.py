"""Long columns a block of rows at a time, so that an expression's intermediate results stay in the cache."""

import numpy as np

from ermcli.arrays import Array, Floats, Mask
from ermcli.data import functions
from ermcli.data.dataset import Dataset
from ermcli.data.expressions.evaluator import Evaluator
from ermcli.data.expressions.frame import RowFrame
from ermcli.data.expressions.operators import is_text
from ermcli.data.expressions.scope import Scope
from ermcli.missing import MISSING
from ermcli.syntax.nodes import Application, Binary, Constant, Expression, Identifier, Node, Unary, walk

BLOCK_ROWS = 32_768


def evaluate_in_blocks(scope: Scope, expression: Expression, rows: Mask | None) -> Floats | None:
    """The column, or None unless it is long and numeric, and each row's value needs only that row."""
    data = scope.data
    if data.n_rows <= BLOCK_ROWS or not all(map(_is_rowwise, walk(expression.root))):
        return None
    if rows is not None and np.count_nonzero(rows) <= BLOCK_ROWS:
        return None
    if isinstance(expression.root, Identifier) and (rows is None or rows.all()):
        return None  # it may need no copy at all
    column = np.empty(data.n_rows)
    for start in range(0, data.n_rows, BLOCK_ROWS):
        span = slice(start, min(start + BLOCK_ROWS, data.n_rows))
        is_whole = rows is None or rows[span].all()
        frame = _Block(data, span) if rows is None or is_whole else RowFrame(data, np.flatnonzero(rows[span]) + start)
        values = Evaluator(scope, frame).element(expression.root)
        if is_text(values):  # string functions save more by meeting each distinct value once
            return None
        if not is_whole:
            column[span] = MISSING
        column[span if is_whole else frame.positions] = values
    return column


class _Block(RowFrame):
    """Consecutive rows, which are read without copying."""

    def __init__(self, data: Dataset, span: slice) -> None:
        super().__init__(data, np.arange(span.start, span.stop))
        self.span = span

    def chosen(self, column: Array) -> Array:
        return column[self.span]


def _is_rowwise(node: Node) -> bool:
    if isinstance(node, Application):
        function = functions.lookup(node.function)
        return function is not None and not (function.is_random or function.uses_draw)
    return isinstance(node, Constant | Identifier | Unary | Binary)
