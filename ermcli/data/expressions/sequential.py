"""What replace assigns. It works down the rows and sees its own changes, so `x[_n-1]` may be a value just written.

Whole columns serve unless a row reads an earlier row of the variable being replaced. Then every part of the
expression that does not is still computed as a column, and only the rest is compiled into a loop over the rows.
"""

from array import array
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ermcli.arrays import Array, Ints, Mask
from ermcli.data.dataset import Variable
from ermcli.data.expressions.columns import evaluate_column, select_rows, spread
from ermcli.data.expressions.draws import draw_in_row_order, random_calls
from ermcli.data.expressions.evaluator import Evaluator
from ermcli.data.expressions.frame import RowFrame
from ermcli.data.expressions.indicators import FactorReference, factor_values, factors_of
from ermcli.data.expressions.matrices import matrix_subscript
from ermcli.data.expressions.operators import COMPARISONS, binary, is_text, unary
from ermcli.data.expressions.scope import Scope
from ermcli.data.functions import Draw
from ermcli.data.storage import NUMERIC_TYPES
from ermcli.data.timeseries import Timeline
from ermcli.errors import StataError
from ermcli.missing import MISSING
from ermcli.model.columns import operator_steps
from ermcli.syntax.nodes import (
    Application,
    Binary,
    Constant,
    Expression,
    Node,
    OperatedName,
    Subscript,
    Unary,
    walk,
)
from ermcli.syntax.numbers import RowRange

# How a value is stored before a later row reads it. A byte or int that is given a fraction becomes a float.
_AS_FLOAT = "single[0] = v; v = single[0] if -F < v < F else max(v, M)"
_STORING = {"float": _AS_FLOAT, "byte": f"if v % 1: {_AS_FLOAT}", "int": f"if v % 1: {_AS_FLOAT}"}


def replacement(
    scope: Scope,
    variable: Variable,
    expression: Expression,
    condition: Expression | None = None,
    row_range: RowRange | None = None,
    by: Sequence[str] = (),
) -> tuple[Mask, Array]:
    """The rows to replace, and a whole column with their new values. The caller checks the column's type."""
    nothing = Evaluator(scope, RowFrame(scope.data, np.zeros(0, dtype=np.intp), by))
    tests_itself = condition is not None and _reads_other_rows(nothing, variable, condition.root)
    rows = select_rows(scope, None if tests_itself else condition, row_range, by)
    if not tests_itself and not _reads_other_rows(nothing, variable, expression.root):
        return rows, evaluate_column(scope, expression, rows, by)
    if is_text(nothing.element(expression.root)) != variable.is_string:
        raise StataError(109, f"type mismatch: {variable.name} is {'a string' if variable.is_string else 'numeric'}")
    test = condition.root if condition and tests_itself else Constant(1.0)
    if is_text(nothing.element(test)):
        raise StataError(109, "type mismatch: the condition is a string")
    frame = RowFrame(scope.data, np.flatnonzero(rows), by)
    places, values = _Loop(scope, frame, nothing, variable).run(expression.root, test)
    written = RowFrame(scope.data, frame.positions[np.array(places, dtype=np.intp)] if tests_itself else frame.rows)
    rows[:] = False
    rows[written.positions] = True
    return rows, spread(np.array(values, dtype=object if variable.is_string else np.float64), written)


def _reads_other_rows(evaluator: Evaluator, variable: Variable, root: Node) -> bool:
    for node in walk(root):
        if isinstance(node, Subscript) and len(node.indexes) == 1 and evaluator.variable(node.target) is variable:
            return True
        if isinstance(node, OperatedName) and any(_is_lag(f, variable) for f in factors_of(evaluator.data, node.text)):
            return True
    return False


def _is_lag(factor: FactorReference, variable: Variable) -> bool:
    return factor.name == variable.name and bool(factor.operator)


class _Loop:
    """Writes the loop's source. Users' text never enters it: every value is passed under a name made here."""

    def __init__(self, scope: Scope, frame: RowFrame, nothing: Evaluator, variable: Variable) -> None:
        self.frame, self.variable = frame, variable
        self.nothing = nothing  # on no rows: it finds types and errors, and draws nothing
        self.evaluator = Evaluator(scope, frame)
        self.columns: dict[str, list[Any]] = {"i": frame.positions.tolist()}
        self.names: dict[str, Any] = {"M": MISSING, "F": NUMERIC_TYPES["float"].missing, "single": array("f", [0])}
        self.is_conditional = False

    def run(self, root: Node, test: Node) -> tuple[list[int], list[Any]]:
        """Where among the frame's rows the test held (if there is a test), and the values there."""
        variable = self.variable
        old = variable.strings_or_doubles().tolist()
        self.names["x"] = [*old, "" if variable.is_string else MISSING]  # so that x[-1] is the missing value
        self.is_conditional = not isinstance(test, Constant)
        if not self.is_conditional and not any(self._varies(node) for node, _ in random_calls(self.nothing, root)):
            draw_in_row_order(self.evaluator, self.frame, root)
        guard = []
        if self.is_conditional:
            self.columns["place"] = list(range(self.frame.count))
            guard = [f"if not {self._code(test)}: continue", "places.append(place)"]
        steps = [*guard, f"v = {self._code(root)}", "values.append(v)", _STORING.get(variable.type, ""), "x[i] = v"]
        source = f"def loop(places, values, rows, {', '.join(self.names)}):\n"
        source += f" for {', '.join(self.columns)}, in rows:\n" + "".join(f"  {step}\n" for step in steps)
        namespace: dict[str, Any] = {}
        exec(source, namespace)
        places: list[int] = []
        values: list[Any] = []
        namespace["loop"](places, values, zip(*self.columns.values(), strict=True), *self.names.values())
        return places, values

    def _varies(self, node: Node) -> bool:
        """Whether the node's value depends on what the loop has done so far."""
        if _reads_other_rows(self.nothing, self.variable, node):
            return True
        sums = (part for part in walk(node) if isinstance(part, Application) and part.function == "sum")
        return self.is_conditional and (any(sums) or bool(random_calls(self.nothing, node)))

    def _code(self, node: Node) -> str:
        if not self._varies(node):
            return self._given(self.evaluator.element(node))
        match node:
            case Unary(symbol, operand):
                return self._call(unary, self._given(symbol), self._code(operand))
            case Binary(symbol, left, right):
                on_text = is_text(self.nothing.element(left)) or is_text(self.nothing.element(right))
                return self._binary(symbol, self._code(left), self._code(right), on_text)
            case Subscript():
                return self._subscript(node)
            case Application():
                return self._application(node)
        assert isinstance(node, OperatedName)
        first, *others = map(self._factor, factors_of(self.frame.data, node.text))
        for other in others:
            first = self._binary("*", first, other)
        return first

    def _given(self, value: Any) -> str:
        name = f"v{len(self.columns) + len(self.names)}"
        if isinstance(value, np.ndarray):
            self.columns[name] = np.broadcast_to(value, self.frame.count).tolist()
        else:
            self.names[name] = value
        return name

    def _call(self, function: Callable[..., Any], *arguments: str) -> str:
        return f"{self._given(function)}({', '.join(arguments)})"

    def _binary(self, symbol: str, left: str, right: str, on_text: bool = False) -> str:
        if symbol in COMPARISONS:
            return f"(1.0 if {left} {symbol} {right} else 0.0)"
        if on_text or symbol not in "+-*":
            return self._call(binary, self._given(symbol), left, right)
        a, b = self._given(None), self._given(None)  # scratch names
        return f"({a} if (({a} := {left}) < M) & (({b} := {right}) < M) and -M < ({a} := {a} {symbol} {b}) < M else M)"

    def _subscript(self, node: Subscript) -> str:
        if len(node.indexes) == 2:
            matrix = self._given(self.evaluator.as_matrix_argument(node.target))
            return self._call(matrix_subscript, matrix, *map(self._code, node.indexes))
        target, (index,) = self.nothing.variable(node.target), node.indexes
        if target is None:
            raise StataError(198, f"replace cannot subscript an operated {self.variable.name} while it changes it")
        column = "x"
        if target is not self.variable:
            values = RowFrame(self.frame.data).values(target).tolist()
            column = self._given([*values, "" if target.is_string else MISSING])
        if not self._varies(index):
            return f"{column}[{self._given(self.frame.subscript_rows(self.evaluator.element(index)))}]"
        bounds = (self._given(np.asarray(bound)) for bound in self.frame.group_bounds)
        return f"{column}[{self._call(_row_in_group, self._code(index), *bounds)}]"

    def _application(self, node: Application) -> str:
        function = self.nothing.function(node.function)
        if function is None:
            inner = self._code(node.arguments[0])
            if node.function != "sum":
                return inner
            return self._call(_RunningSum().add, inner, self._given(self.frame.group_bounds[0]))
        arguments = [
            self._given(self.evaluator.as_matrix_argument(part)) if function.takes_matrix(at) else self._code(part)
            for at, part in enumerate(node.arguments)
        ]
        quick = _QUICK.get((node.function, len(arguments)))
        if quick is not None:
            return self._call(quick, *arguments)
        draw = self._given(Draw(self.evaluator.scope.rng, memory=self.evaluator.scope.function_memory))
        return self._call(function.call, f"[{', '.join(arguments)}]", draw)

    def _factor(self, factor: FactorReference) -> str:
        if factor.is_zero or not _is_lag(factor, self.variable):
            return self._given(self.frame.chosen(factor_values(self.frame.data, factor)))
        value = self._shifted(Timeline(self.frame.data), operator_steps(factor.operator), 0)
        return value if factor.level is None else self._call(_indicator, value, self._given(factor.level))

    def _shifted(self, timeline: Timeline, shifts: list[tuple[str, int]], lag: int) -> str:
        if not shifts:
            rows: Ints = self.frame.chosen(timeline.earlier_rows(lag))
            return f"x[{self._given(rows)}]"
        (code, order), *inner = shifts
        if code in "LF":
            return self._shifted(timeline, inner, lag + (order if code == "L" else -order))
        if code == "D" and order > 1:
            inner = [("D", order - 1), *inner]
        later, earlier = (self._shifted(timeline, inner, lag + gap) for gap in (0, 1 if code == "D" else order))
        return self._binary("-", later, earlier)


class _RunningSum:
    """sum(), which starts afresh in each by-group. A group is known by its first row."""

    total, group = 0.0, 0

    def add(self, term: float, group: int) -> float:
        if group != self.group:
            self.total, self.group = 0.0, group
        if term < MISSING:
            self.total = binary("+", self.total, term)
        return self.total


def _row_in_group(index: float, first: int, size: int) -> int:
    return first + int(index) - 1 if 1 <= index < size + 1 else -1


def _indicator(value: float, level: int) -> float:
    return float(value == level) if value < MISSING else MISSING


def _is_missing(value: Any) -> float:
    return float(value == "" if isinstance(value, str) else value >= MISSING)


# The functions commonest in such loops, for scalars alone.
_QUICK: dict[tuple[str, int], Callable[..., Any]] = {
    ("cond", 3): lambda test, yes, no: yes if test else no,
    ("missing", 1): _is_missing,
    ("mi", 1): _is_missing,
    ("min", 2): lambda a, b: min(a, b, MISSING),
    ("max", 2): lambda a, b: max(a, b) if a < MISSING > b else min(a, b, MISSING),
}
