"""predict."""

from typing import Any

import numpy as np

from ermcli.arrays import Floats, Mask
from ermcli.commands.data.statistics.pca import component_scores
from ermcli.commands.framework.estimator import declaration_of
from ermcli.commands.post.margins.statistic import (
    ERROR_MEAN,
    SCORES,
    first_outcome,
    predictions_in,
    read_options,
    statistic_in,
)
from ermcli.data.dataset import Variable
from ermcli.data.storage import NUMERIC_TYPES
from ermcli.diagnostics.cautions import warning_lines
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.missing import coded
from ermcli.postestimation.evaluation import Predictor
from ermcli.postestimation.fitted import Fitted
from ermcli.postestimation.prediction import equation_of, label_of
from ermcli.postestimation.random_effects import predicted_effects
from ermcli.postestimation.scores import scores_of
from ermcli.syntax import Call, Clause, Context, Flag, NewVariable, NewVarlist, Option, Trait, command, parse_expression
from ermcli.wording import counted

STUB = "*"


class NewNames(NewVarlist):
    """New variables, or one stub, which keeps its star."""

    usage = "[type] {newvarlist | stub*}"

    def parse(self, text: str) -> tuple[NewVariable, ...]:
        variables = super().parse(text.removesuffix(STUB))
        if not text.endswith(STUB):
            return variables
        if len(variables) > 1:
            raise StataError(198, f"{variables[-1].name}* invalid name: a stub stands alone")
        return (variables[0]._replace(name=variables[0].name + STUB),)

    def bind(self, parsed: tuple[NewVariable, ...], context: Context) -> Any:
        return list(parsed)  # their number is not yet known


@command(
    "predict",
    "Predictions, probabilities and scores of the last fit",
    NewNames(),
    if_in=True,
    options=[
        Flag("REFfects", help="each panel's random effects, as posterior means"),
        Option("reses", NewNames(), help="with reffects, new variables for their standard errors"),
    ],
    other_options=True,
    traits=Trait.CHANGES_DATA | Trait.DEFINES_NAME,
)
def predict(session: Session, call: Call) -> None:
    estimates, typed = session.current_estimates(), " ".join(option.text for option in call.other_options)
    names = call.arguments
    if call["reffects"] or call.given("reses"):
        names, columns = _random_effects(session, Fitted.of(session.current_estimates()), call)
    elif estimates.made_by("pca"):
        most = None if call.arguments[0].name.endswith(STUB) else len(call.arguments)
        columns = component_scores(session, typed, session.rows(call), most)
    else:
        columns = _of_model(session, call, typed)
    variables = [
        Variable.of(new.name, coded(values), new.type or session.settings.type, label)
        for new, (label, values) in zip(_named(session, names, len(columns)), columns, strict=True)
    ]
    if missing := max(int(np.count_nonzero(variable.missing())) for variable in variables):
        session.console.print(f"({counted(missing, 'missing value')} generated)")
    session.console.note(warning_lines(estimates.stored))
    session.data = session.data.with_variables(*variables)


def _of_model(session: Session, call: Call, typed: str) -> list[tuple[str, Floats]]:
    fit = Fitted.of(session.current_estimates())
    declared = declaration_of(fit.estimates)
    if declared and declared.predictor:
        columns = declared.predictor(session, fit.estimates, typed, session.rows(call))
        columns = columns[:1] if len(call.arguments) == 1 and not call.arguments[0].name.endswith(STUB) else columns
    else:
        options = read_options(session, fit, typed)
        compute = {SCORES: _scores, ERROR_MEAN: _residuals}.get(statistic_in(fit, options), _predictions)
        columns = compute(session, fit, options, call.arguments, session.rows(call))
    return columns


def _predictions(
    session: Session, fit: Fitted, options: Clause, names: list[NewVariable], rows: Mask
) -> list[tuple[str, Floats]]:
    predictions = predictions_in(session, fit, options)
    if len(names) == 1 and not names[0].name.endswith(STUB):
        predictions = first_outcome(predictions)
    _named(session, names, len(predictions))
    if not statistic_in(fit, options):
        statistic = predictions[0].statistic
        session.console.print(f"(option {statistic.name} assumed; {statistic.note or label_of(fit, predictions[0])})")
    if predictions[0].statistic.name == "pr" and not options.given("asif"):
        for rule in fit.estimates.stored.macro("rules").split():  # probit left out the rows that these decide
            rows = rows & (session.evaluate(parse_expression(rule)) == 0)
    predictor = Predictor.on(fit, session.data)
    return [(label_of(fit, prediction), predictor.values(prediction, rows)) for prediction in predictions]


def _scores(
    session: Session, fit: Fitted, options: Clause, names: list[NewVariable], rows: Mask
) -> list[tuple[str, Floats]]:
    if others := [name for name in options.options if name != SCORES]:
        raise StataError(198, f"option {others[0]} may not be combined with scores")
    declared = declaration_of(fit.estimates)
    return scores_of(fit, session.data, rows, declared.objective if declared else None)


def _residuals(
    session: Session, fit: Fitted, options: Clause, names: list[NewVariable], rows: Mask
) -> list[tuple[str, Floats]]:
    from ermcli.postestimation.residuals import residuals_of  # other predictions need none of the optimizer

    if others := [name for name in options.options if name not in (ERROR_MEAN, "equation")]:
        raise StataError(198, f"option {others[0]} may not be combined with residuals")
    return [residuals_of(fit, session.data, rows, equation_of(fit, options.get("equation", "")))]


def _random_effects(session: Session, fit: Fitted, call: Call) -> tuple[list[NewVariable], list[tuple[str, Floats]]]:
    """The new variables and their columns: the effects, and then any standard errors."""
    if not call["reffects"]:
        raise StataError(198, "option reses() requires option reffects")
    if call.other_options:
        raise StataError(198, f"option {call.other_options[0].text} may not be combined with reffects")
    effects = predicted_effects(fit, session.data)
    names = _named(session, call.arguments, len(effects))
    columns = [(f"Empirical Bayes mean of {effect.name}", effect.means) for effect in effects]
    if call.given("reses"):
        names = [*names, *_named(session, call["reses"], len(effects))]
        columns += [(f"S.E. of the empirical Bayes mean of {effect.name}", effect.deviations) for effect in effects]
    rows = session.rows(call)
    return names, [(label, np.where(rows, values, np.nan)) for label, values in columns]


def _named(session: Session, typed: list[NewVariable], count: int) -> list[NewVariable]:
    first = typed[0]
    if first.name.endswith(STUB):
        typed = [first._replace(name=f"{first.name[:-1]}{number + 1}") for number in range(count)]
    if len(typed) != count:
        code, amount = (102, "few") if len(typed) < count else (103, "many")
        needed = "one is" if count == 1 else f"{count} (or a stub*) are"
        raise StataError(code, f"too {amount} variables specified: {needed} needed")
    if any(new.type not in (None, *NUMERIC_TYPES) for new in typed):
        raise StataError(109, "type mismatch: a prediction is a number")
    session.check_new_variables(tuple(typed))
    return typed
