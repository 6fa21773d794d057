"""Walks an expression's nodes."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ermcli.arrays import Array
from ermcli.data import functions
from ermcli.data.dataset import Variable
from ermcli.data.expressions.frame import RowFrame
from ermcli.data.expressions.indicators import operated_values, time_window
from ermcli.data.expressions.matrices import NULL_MATRIX, Ends, as_matrix, matrix_binary, matrix_subscript, matrix_unary
from ermcli.data.expressions.operators import binary, is_text, unary
from ermcli.data.expressions.scope import Overrides, Scope
from ermcli.data.functions import Draw, Function
from ermcli.data.varlists import find_variable
from ermcli.errors import StataError, suggestion
from ermcli.missing import MISSING
from ermcli.results import Matrix
from ermcli.syntax import nodes
from ermcli.syntax.nodes import Application, Identifier, Node

NO_OVERRIDES = Overrides()
_SPECIAL_FORMS = ("sum", "scalar", "matrix", "nullmat", "tin", "twithin")


class Evaluator:
    """With a frame, a variable is a column of the frame's rows; with none, it is its first value."""

    def __init__(
        self, scope: Scope, frame: RowFrame | None = None, overrides: Overrides = NO_OVERRIDES, matrix: bool = False
    ) -> None:
        self.scope, self.frame, self.overrides = scope, frame, overrides
        self.data = frame.data if frame else overrides.data or scope.data
        self.matrix = matrix  # whether a matrix is wanted, so that names mean matrices first
        self.known: dict[int, Any] = {}  # values settled beforehand, by the id of their node

    def value(self, node: Node) -> Any:
        """A float, a str, a column or a Matrix."""
        if self.known and id(node) in self.known:
            return self.known[id(node)]
        return _METHODS[type(node)](self, node)

    def element(self, node: Node) -> Any:
        """Like `value`, where a matrix will not do unless it has one element."""
        return without_matrix(self._in_mode(node, matrix=False))

    def function(self, name: str) -> Function | None:
        """The library's function, or None for a special form or an override."""
        if name in _SPECIAL_FORMS or name in self.overrides.functions:
            return None
        return _library_function(name)

    def variable(self, node: Node) -> Variable | None:
        """The variable that a node names, if it names one."""
        if not isinstance(node, Identifier) or node.name in _SYSTEM_NAMES:
            return None
        name = find_variable(self.data, node.name) if self.scope.abbreviates else node.name
        return self.data.variables.get(name or "")

    def arguments(self, node: Application, function: Function) -> list[Any]:
        return [
            self.as_matrix_argument(argument) if function.takes_matrix(at) else self.element(argument)
            for at, argument in enumerate(node.arguments)
        ]

    def as_matrix_argument(self, node: Node) -> Matrix:
        return as_matrix(self._in_mode(node, matrix=True))

    def _in_mode(self, node: Node, matrix: bool) -> Any:
        previous, self.matrix = self.matrix, matrix
        try:
            return self.value(node)
        finally:
            self.matrix = previous

    def _rows_of(self, column: Array) -> Any:
        if self.frame:
            return self.frame.chosen(column)
        return float(column[0]) if len(column) else MISSING

    def _constant(self, node: nodes.Constant) -> Any:
        return node.value

    def _identifier(self, node: Identifier) -> Any:
        name, scope = node.name, self.scope
        if name in _SYSTEM_NAMES:
            return _SYSTEM_NAMES[name](self)
        if self.matrix and name in scope.matrices:
            return scope.matrices[name]
        if self.data.variables and (variable := self._variable_or_none(node)):
            return self.frame.values(variable) if self.frame else RowFrame(self.data).subscripted(variable, 1.0)
        if name in scope.scalars:
            return scope.scalars[name]
        if name in scope.matrices:
            return scope.matrices[name]
        known = [*self.data.variables, *scope.scalars, *scope.matrices]
        raise StataError(111, f"{name} not found{suggestion(name, known)}")

    def _variable_or_none(self, node: Identifier) -> Variable | None:
        try:
            return self.variable(node)
        except StataError:
            if node.name in self.scope.scalars:  # an ambiguous abbreviation hides nothing
                return None
            raise

    def _operated(self, node: nodes.OperatedName) -> Any:
        return self._rows_of(operated_values(self.data, node.text))

    def _coefficient(self, node: nodes.Coefficient) -> Any:
        if node.statistic == "b" and self.overrides.coefficient:
            return self.overrides.coefficient(node.name)
        return self.scope.coefficient(node.statistic, node.name)

    def _stored(self, node: nodes.StoredResult) -> Any:
        found = self.scope.stored_result(node.source, node.name)
        return self._rows_of(found) if isinstance(found, np.ndarray) else found

    def _prediction(self, node: nodes.PredictCall) -> Any:
        if self.overrides.prediction is None:
            raise StataError(133, f"unknown function {node.function}(); only margins and predictnl have it")
        return self._rows_of(self.overrides.prediction(node.function, node.text))

    def _unary(self, node: nodes.Unary) -> Any:
        operand = self._in_mode(node.operand, matrix=True) if node.operator == "'" else self.value(node.operand)
        if isinstance(operand, Matrix) or node.operator == "'":
            return matrix_unary(node.operator, as_matrix(operand))
        return unary(node.operator, operand)

    def _binary(self, node: nodes.Binary) -> Any:
        chain = [node]
        while isinstance(chain[-1].left, nodes.Binary) and not self.known:  # a long sum must not deepen the stack
            chain.append(chain[-1].left)
        left = self.value(chain[-1].left)
        for link in reversed(chain):
            symbol, right = link.operator, self.value(link.right)
            if symbol in ",\\#":
                self._require_matrices(symbol)
            on_matrices = symbol in ",\\#" or isinstance(left, Matrix) or isinstance(right, Matrix)
            left = matrix_binary(symbol, left, right) if on_matrices else binary(symbol, left, right)
        return left

    def _require_matrices(self, symbol: str) -> None:
        if not self.matrix:
            raise StataError(509, f"matrix operators such as {symbol} are not allowed in this context")

    def _application(self, node: Application) -> Any:
        function = self.function(node.function)
        if function is not None:
            frame = self.frame
            count, rows = (frame.count, frame.rows) if frame else (None, None)
            draw = Draw(self.scope.rng, count, rows, self.scope.function_memory)
            return function.call(self.arguments(node, function), draw)
        if node.function in self.overrides.functions:
            return self.overrides.functions[node.function](*map(self.element, node.arguments))
        if node.function in ("tin", "twithin"):
            return self._rows_of(time_window(self.data, node.function, [*map(self.element, node.arguments)]))
        check_application(node.function, len(node.arguments))
        return self._running_sum(node.arguments[0]) if node.function == "sum" else self._named(node)

    def _running_sum(self, argument: Node) -> Any:
        terms = self.element(argument)
        if is_text(terms):
            raise StataError(109, "type mismatch: sum() takes a number")
        if self.frame:
            return self.frame.running_sum(terms)
        return terms if terms < MISSING else 0.0

    def _named(self, node: Application) -> Any:
        """scalar(name), matrix(name) and nullmat(name), which no variable can hide."""
        (argument,) = node.arguments
        if not isinstance(argument, Identifier):
            return self._in_mode(argument, matrix=node.function != "scalar")
        names = self.scope.scalars if node.function == "scalar" else self.scope.matrices
        if argument.name not in names and node.function != "nullmat":
            raise StataError(111, f"{node.function} {argument.name} not found{suggestion(argument.name, names)}")
        return names.get(argument.name, NULL_MATRIX)

    def _subscript(self, node: nodes.Subscript) -> Any:
        indexes = [self.element(index) for index in node.indexes]
        if len(indexes) == 2:
            matrix = self._in_mode(node.target, matrix=True)
            if not isinstance(matrix, Matrix):
                return self._absent_matrix(node.target)
            return matrix_subscript(matrix, *indexes)
        (index,) = indexes
        if is_text(index) or isinstance(index, Ends):
            raise StataError(109, "type mismatch: a variable's subscript is a number")
        return (self.frame or RowFrame(self.data)).subscripted(self._subscripted_variable(node.target), index)

    def _subscripted_variable(self, target: Node) -> Variable:
        if isinstance(target, nodes.OperatedName):
            return Variable.of(target.text, operated_values(self.data, target.text), "double")
        variable = self.variable(target)
        if variable is None:
            self.value(target)  # if the name is unknown, this says so
            raise StataError(198, "invalid syntax: only a variable takes one subscript; a matrix takes two")
        return variable

    def _absent_matrix(self, target: Node) -> float:
        if isinstance(target, nodes.StoredResult):
            raise StataError(111, f"matrix {target.source}({target.name}) not found")
        raise StataError(109, "type mismatch: only a matrix takes two subscripts")

    def _span(self, node: nodes.Span) -> Ends:
        return Ends(self.element(node.first), node.last and self.element(node.last))

    def _row_number(self) -> Any:
        return self.frame.row_numbers() if self.frame else 1.0

    def _row_count(self) -> Any:
        return self.frame.group_sizes() if self.frame else float(self.data.n_rows)


def _library_function(name: str) -> Function:
    found = functions.lookup(name)
    if found is None:
        raise StataError(133, f"unknown function {name}(){suggestion(name, functions.names()).replace('?', '()?')}")
    return found


def check_application(name: str, count: int | None) -> None:
    """Without evaluating it, refuse an unknown function, or a wrong count of arguments if that is known."""
    if name not in _SPECIAL_FORMS:
        function = _library_function(name)
        if count is not None:
            function.check_count(count)
    elif count not in (1, None) and name not in ("tin", "twithin"):
        raise StataError(198, f"invalid syntax: {name}() takes 1 argument")


def without_matrix(value: Any) -> Any:
    if not isinstance(value, Matrix):
        return value
    if value.values.size != 1:
        raise StataError(509, "matrix operators that return matrices not allowed in this context")
    return value.values.item()


_SYSTEM_NAMES: dict[str, Callable[[Evaluator], Any]] = {
    "_n": Evaluator._row_number,
    "_N": Evaluator._row_count,
    "_rc": lambda evaluator: float(evaluator.scope.return_code),
    "_pi": lambda _: math.pi,
    "_cons": lambda _: 1.0,
}
_METHODS: dict[type, Callable[[Evaluator, Any], Any]] = {
    nodes.Constant: Evaluator._constant,
    nodes.Identifier: Evaluator._identifier,
    nodes.OperatedName: Evaluator._operated,
    nodes.Coefficient: Evaluator._coefficient,
    nodes.StoredResult: Evaluator._stored,
    nodes.PredictCall: Evaluator._prediction,
    nodes.Unary: Evaluator._unary,
    nodes.Binary: Evaluator._binary,
    nodes.Application: Evaluator._application,
    nodes.Subscript: Evaluator._subscript,
    nodes.Span: Evaluator._span,
}
