"""What `margins` averages: its predict() options, its expression(), or the estimator's default statistic."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.post.margins.statistic import first_outcome, offered_by, predictions_in, read_options, setting_of
from ermcli.commands.post.margins.wording import Described
from ermcli.data import functions
from ermcli.data.expressions.operators import binary, unary
from ermcli.data.varlists import find_variable
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.missing import coded, with_nan
from ermcli.model.columns import Column
from ermcli.postestimation.dual import Number
from ermcli.postestimation.evaluation import Response, View
from ermcli.postestimation.fitted import Fitted
from ermcli.postestimation.functions import with_derivatives
from ermcli.postestimation.prediction import Each, Prediction, equation_of, label_of
from ermcli.postestimation.statistics import XB
from ermcli.syntax import Call, Expression, nodes
from ermcli.wording import plain_number


def responses_of(session: Session, call: Call, fit: Fitted) -> tuple[list[Response], list[Described]]:
    if call.given("expression"):
        expression = ExpressionResponse(session, fit, call["expression"])
        responses: list[Response] = [expression]
        described = [Described("", call["expression"].text, "the expression", expression.predictions)]
    else:
        described = [each for text in call["predict"] or [None] for each in _predictions(session, fit, text)]
        responses = [each.predictions[0] for each in described]
    for statistic in (prediction.statistic for each in described for prediction in each.predictions):
        if not statistic.averageable and not call["force"]:
            raise StataError(322, f"{statistic.name} depends on more than the covariates and e(b), so it has no margin")
    return responses, described


def _predictions(session: Session, fit: Fitted, text: str | None) -> list[Described]:
    """With no predict() at all, an ordered outcome has a prediction for every level."""
    default = offered_by(fit).margins_default
    predictions = predictions_in(session, fit, read_options(session, fit, text or ""), default)
    predictions = predictions if text is None else first_outcome(predictions)
    return [
        Described(
            label_of(fit, prediction),
            f"predict({_naming(fit, prediction, text) if len(predictions) > 1 else text or default})",
            label_of(fit, prediction, plainly=True),
            [prediction],
        )
        for prediction in predictions
    ]


def _naming(fit: Fitted, prediction: Prediction, text: str | None) -> str:
    """The options that ask for just this one of several levels."""
    specification = fit.specification
    if prediction.statistic.each is not Each.OUTCOME and specification.treatment:
        return f"{text} tlevel({specification.treatment.levels[prediction.treatment]})"
    option = "outlevel" if "outlevel" in offered_by(fit).options else "outcome"
    return f"{prediction.statistic.name} {option}({plain_number(specification.main.levels[prediction.outcome])})"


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
            case nodes.PredictCall(function, text):
                return self._prediction(function, text)
            case nodes.Coefficient(_, name):
                position = self._fit.position_of(name)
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
        return isinstance(node, nodes.PredictCall) or (isinstance(node, nodes.Coefficient) and node.statistic == "b")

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

        function = with_derivatives(name, len(arguments), on_floats)
        operands = [self._compiled(argument) for argument in arguments]
        return lambda view: function(*(operand(view) for operand in operands))
