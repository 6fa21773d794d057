"""Stata draws row by row, so the random functions of one expression take turns on the stream."""

from typing import Any

import numpy as np

from ermcli.data.expressions.evaluator import Evaluator
from ermcli.data.expressions.frame import RowFrame
from ermcli.data.functions import Draw, Function
from ermcli.syntax.nodes import Application, Node, walk

# Draws whose defaults can be written out, so that rnormal() and rnormal(m, s) are calls of one shape.
_DEFAULTS = {"rnormal": (0.0, 1.0), "runiform": (0.0, 1.0)}


def draw_in_row_order(evaluator: Evaluator, frame: RowFrame, root: Node) -> None:
    """If the expression has several random calls, settle their values in the evaluator. One call needs no help."""
    calls = random_calls(evaluator, root)
    if len(calls) < 2 or not frame.count:
        return
    if any(len(random_calls(evaluator, node)) > 1 for node, _ in calls):
        table = _nested(evaluator, frame, calls)
    else:
        arguments = [evaluator.arguments(node, function) for node, function in calls]
        table = _interleaved(evaluator, frame, [function for _, function in calls], arguments)
    evaluator.known.update({id(node): table[:, turn] for turn, (node, _) in enumerate(calls)})


def random_calls(evaluator: Evaluator, root: Node) -> list[tuple[Application, Function]]:
    calls = [(node, evaluator.function(node.function)) for node in walk(root) if isinstance(node, Application)]
    return [(node, function) for node, function in calls if function is not None and function.is_random]


def _interleaved(evaluator: Evaluator, frame: RowFrame, functions: list[Function], arguments: list[list[Any]]) -> Any:
    rng, rows = evaluator.scope.rng, frame.count
    for function, given in zip(functions, arguments, strict=True):
        function.check(given)
        if not given or function.name == "rnormal":
            given += _DEFAULTS.get(function.name, ())[len(given) :]
    columns = [[np.broadcast_to(argument, rows) for argument in given] for given in arguments]
    if len({(function.name, len(given)) for function, given in zip(functions, arguments, strict=True)}) == 1:
        woven = [np.column_stack(same).ravel() for same in zip(*columns, strict=True)]
        return np.reshape(np.asarray(functions[0].call(woven, Draw(rng, rows * len(functions)))), (rows, -1))
    calls = list(zip(functions, columns, strict=True))
    draw = Draw(rng)
    return np.array([[f.call([float(x[row]) for x in given], draw) for f, given in calls] for row in range(rows)])


def _nested(evaluator: Evaluator, frame: RowFrame, calls: list[tuple[Application, Function]]) -> Any:
    """Where one draw is the argument of another, each row is evaluated by itself."""
    table = np.empty((frame.count, len(calls)))
    for row in range(frame.count):
        single = Evaluator(evaluator.scope, frame.one_row(row), evaluator.overrides)
        for turn, (node, _) in enumerate(calls):
            single.known[id(node)] = single.value(node)
            table[row, turn] = np.asarray(single.known[id(node)]).item()
    return table
