"""What `margins` averages: its predict() options, its expression(), or the command's default."""

from ermcli.commands.post.margins.expression import ExpressionResponse
from ermcli.commands.post.margins.statistic import first_outcome, predictions_in, read_options
from ermcli.commands.post.margins.wording import Described
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.postestimation.choice import label_of
from ermcli.postestimation.evaluation import Response
from ermcli.postestimation.fitted import Fitted
from ermcli.postestimation.prediction import Each, Prediction
from ermcli.postestimation.statistics import repertoire_of
from ermcli.syntax import Call
from ermcli.wording import plain_number


def responses_of(session: Session, call: Call, fit: Fitted) -> tuple[list[Response], list[Described]]:
    if call.at_most_one("predict", "expression") == "expression":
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
    default = repertoire_of(fit.estimator).margins_default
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
    option = "outlevel" if "outlevel" in repertoire_of(fit.estimator).options else "outcome"
    return f"{prediction.statistic.name} {option}({plain_number(specification.main.levels[prediction.outcome])})"
