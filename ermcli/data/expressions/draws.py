"""Stata draws row by row, so the random functions of one expression take turns on the stream."""

from typing import Any

import numpy as np

from ermcli.data.expressions.evaluator import Evaluator
from ermcli.data.expressions.frame import RowFrame
from ermcli.data.functions import Draw, Function
from ermcli.syntax.nodes import Application, Node, walk


def draw_in_row_order(evaluator: Evaluator, frame: RowFrame, root: Node) -> None:
    """If the expression has several random calls, settle their values in the evaluator. One call needs no help."""
    calls = random_calls(evaluator, root)
    if len(calls) < 2 or not frame.count:
        return
    if any(len(random_calls(evaluator, node)) > 1 for node, _ in calls):
        columns = _nested(evaluator, frame, calls)
    else:
        from ermcli.data.functions.variates import draw_together

        ready = [(function, evaluator.arguments(node, function)) for node, function in calls]
        columns = draw_together(ready, Draw(evaluator.scope.rng, frame.count, frame.rows))
    evaluator.known.update({id(node): column for (node, _), column in zip(calls, columns, strict=True)})


def random_calls(evaluator: Evaluator, root: Node) -> list[tuple[Application, Function]]:
    calls = [(node, evaluator.function(node.function)) for node in walk(root) if isinstance(node, Application)]
    return [(node, function) for node, function in calls if function is not None and function.is_random]


def _nested(evaluator: Evaluator, frame: RowFrame, calls: list[tuple[Application, Function]]) -> Any:
    """Where one draw is the argument of another, each row is evaluated by itself."""
    table = np.empty((frame.count, len(calls)))
    for row in range(frame.count):
        single = Evaluator(evaluator.scope, frame.one_row(row), evaluator.overrides)
        for turn, (node, _) in enumerate(calls):
            single.known[id(node)] = single.value(node)
            table[row, turn] = np.asarray(single.known[id(node)]).item()
    return list(table.T)
