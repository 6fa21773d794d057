"""An expression in predict(), xb(), _b[] and the covariates, as a response that can be differentiated."""

import operator
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.post.margins.statistic import first_outcome, predictions_in, read_options, setting_of
from ermcli.data import functions
from ermcli.data.expressions.operators import binary, unary
from ermcli.data.varlists import find_variable
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.missing import coded, with_nan
from ermcli.model.columns import Column
from ermcli.model.names import find
from ermcli.postestimation.choice import equation_of
from ermcli.postestimation.dual import Dual, Number, exp, log, power, sqrt
from ermcli.postestimation.evaluation import Response
from ermcli.postestimation.fitted import Fitted
from ermcli.postestimation.latent import Latent, Range
from ermcli.postestimation.numerical import numerically
from ermcli.postestimation.prediction import Prediction
from ermcli.postestimation.statistics import XB
from ermcli.postestimation.view import View
from ermcli.syntax import Expression, nodes


def _raised(base: Number, exponent: Number) -> Number:
    return exp(log(base) * exponent) if isinstance(exponent, Dual | np.ndarray) else power(base, exponent)


_EXACT: dict[tuple[str, int], Callable[..., Number]] = {
    ("+", 2): operator.add,
    ("-", 2): operator.sub,
    ("*", 2): operator.mul,
    ("/", 2): lambda left, right: left * power(right, -1.0),
    ("^", 2): _raised,
    ("-", 1): operator.neg,
    ("exp", 1): exp,
    ("ln", 1): log,
    ("log", 1): log,
    ("sqrt", 1): sqrt,
    ("normal", 1): lambda z: Latent({0: 0.0}, {(0, 0): 1.0}).probability({0: Range(upper=z)}),
    ("normalden", 1): lambda z: exp(-0.5 * power(z, 2)) / np.sqrt(2 * np.pi),
    ("invlogit", 1): lambda z: power(1.0 + exp(-z), -1.0),
    ("logit", 1): lambda p: log(p) - log(1.0 - p),
}
# Their slope is 0 wherever it exists, and a difference taken across a step would be enormous.
_STEPWISE = {
    *("<", "<=", ">", ">=", "==", "!=", "&", "|", "!"),
    *("floor", "ceil", "round", "int", "trunc", "sign", "inrange", "inlist", "missing", "mi"),
}


class ExpressionResponse:
    """`predictions` are those that the expression holds."""

    def __init__(self, session: Session, fit: Fitted, expression: Expression) -> None:
        self._session, self._fit, self._text = session, fit, expression.text
        self.predictions: list[Prediction] = []
        self._response = self._compiled(expression.root)

    def __call__(self, view: View) -> Number:
        return self._response(view)

    def _compiled(self, node: nodes.Node) -> Response:
        if not any(map(self._varies, nodes.walk(node))):
            return self._fixed(node)
        match node:
            case nodes.Prediction(function, text):
                return self._prediction(function, text)
            case nodes.Coefficient(_, name):
                position = self._fit.specification.layout.size + find(self._fit.estimates.names, name)
                return lambda view: view.parameters.entry(position)
            case nodes.Identifier() | nodes.OperatedName():
                return self._column(node)
            case nodes.Unary(symbol, operand):
                return self._applied(symbol, partial(unary, symbol), [operand])
            case nodes.Binary(symbol, left, right):
                return self._applied(symbol, partial(binary, symbol), [left, right])
            case nodes.Application(name, arguments) if (found := functions.lookup(name)) and not found.is_random:
                draw = functions.Draw(self._session.rng)
                return self._applied(name, lambda *values: found.call(list(values), draw), arguments)
        raise StataError(198, f"{self._text} has a part that cannot be differentiated, such as a subscript or sum()")

    def _varies(self, node: nodes.Node) -> bool:
        """Whether the node is a parameter, or something that margins may set."""
        if isinstance(node, nodes.Identifier | nodes.OperatedName):
            return any(part.source in self._fit.covariates for part in self._parts(node).parts)
        return isinstance(node, nodes.Prediction) or (isinstance(node, nodes.Coefficient) and node.statistic == "b")

    def _parts(self, node: nodes.Identifier | nodes.OperatedName) -> Column:
        if isinstance(node, nodes.OperatedName):
            return Column.parse(node.text) or Column()
        name = None if node.name in self._session.scalars else find_variable(self._session.data, node.name)
        return Column.parse(name or node.name) or Column()

    def _column(self, node: nodes.Identifier | nodes.OperatedName) -> Response:
        parts = self._parts(node).parts

        def response(view: View) -> Number:
            value: Number = 1.0
            for part in parts:
                value = value * (
                    view.variable(part.source) if part.level is None else view.values(part.source, part.level)
                )
            return value

        return response

    def _fixed(self, node: nodes.Node) -> Response:
        setting = setting_of(self._session, Expression(self._text, node))
        return lambda view: setting[view.rows] if isinstance(setting, np.ndarray) else setting

    def _prediction(self, function: str, text: str) -> Prediction:
        if function == "xb":
            found = [Prediction(XB, equation_of(self._fit, text.strip()))]
        else:
            found = first_outcome(
                predictions_in(self._session, self._fit, read_options(self._session, self._fit, text))
            )
        if len(found) > 1:
            raise StataError(198, f"predict({text}) has a value for each treatment level; choose one with tlevel()")
        self.predictions += found
        return found[0]

    def _applied(self, name: str, library: Callable[..., object], arguments: Sequence[nodes.Node]) -> Response:
        def on_floats(*values: Floats) -> Floats:
            result = np.asarray(library(*(coded(np.atleast_1d(value)) for value in values)))
            if result.dtype.kind != "f":
                raise StataError(109, f"type mismatch: {name}() of a covariate or prediction is not a number")
            return with_nan(result)

        function = _EXACT.get((name, len(arguments))) or numerically(on_floats, name in _STEPWISE)
        operands = [self._compiled(argument) for argument in arguments]
        return lambda view: function(*(operand(view) for operand in operands))
