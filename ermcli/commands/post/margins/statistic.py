"""The options of `predict`, which `margins` and `predictnl` also take inside predict()."""

from functools import cache
from typing import Any

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.framework.estimator import declared_predictions
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.missing import is_missing, with_nan
from ermcli.postestimation.fitted import Fitted
from ermcli.postestimation.prediction import Each, Prediction, Predictions, PredictOptions, predictions_of
from ermcli.specification.specification import Limit
from ermcli.syntax import (
    Clause,
    Context,
    Either,
    Exclusive,
    Exp,
    Expression,
    Flag,
    Kind,
    Option,
    Real,
    Repeated,
    Syntax,
    Text,
    Varlist,
    Varname,
)
from ermcli.syntax.outline import words
from ermcli.syntax.parser import branches, parse, text_of, tokens
from ermcli.wording import plain_number

VARIABLE = Varname(numeric=True, time_series=True)
SCORES = "scores"
ERROR_MEAN = "generalized"  # the option residuals, after a model whose own statistics have none


class Bounds(Repeated):
    """Two numbers or variables; a missing one is no bound. For a count, one may stand for both."""

    def __init__(self, of_count: bool = False) -> None:
        super().__init__(Either(Real(missing=True), VARIABLE), commas=True)
        self.usage, self._of_count = "a,b", of_count

    def parse(self, text: str) -> tuple[Any, ...]:
        """cmp has a blank between the two, where Stata's own commands have a comma."""
        return super().parse(text if "," in text else ",".join(words(text)))

    def bind(self, parsed: tuple[Any, ...], context: Context) -> list[Limit]:
        is_single = self._of_count and len(parsed) == 1
        parsed = parsed * 2 if is_single else parsed
        if len(parsed) != 2:
            raise StataError(198, "two bounds are needed, as in pr(0, .)")
        bounds = [None if isinstance(b, float) and is_missing(b) else b for b in super().bind(parsed, context)]
        lower, upper = bounds
        if is_single and not isinstance(lower, str) and (lower is None or lower < 0 or lower % 1):
            raise StataError(198, "the count in pr() must be a whole number, 0 or more")
        if isinstance(lower, float) and isinstance(upper, float) and lower > upper:
            message = f"the lower bound, {plain_number(lower)}, is above the upper bound, {plain_number(upper)}"
            raise StataError(198, message)
        return bounds


class Valspecs(Kind):
    """`w = 2 x = (exp) z = other`, giving each variable's number or expression."""

    usage = "var = #|(exp)|var ..."

    def parse(self, text: str) -> list[tuple[str, Expression]]:
        try:
            values = branches(parse("margins", "values", text))
        except StataError:
            raise StataError(198, f"invalid syntax: expected {self.usage}") from None
        return [(tokens(value)[0], Exp().parse(text_of(branches(value)[0], text))) for value in values]

    def bind(self, parsed: list[tuple[str, Expression]], context: Context) -> dict[str, Expression]:
        return {VARIABLE.bind(VARIABLE.parse(name), context): value for name, value in parsed}


_OPTIONS = (
    Flag("NOOFFset"),
    Flag("asif"),
    Flag("asf"),
    Flag("fixedasf"),
    Flag("noasf"),
    Option("TARGet", Valspecs()),
    Option("base", Valspecs()),
    Option("fix", Varlist(time_series=True)),
    Option("OUTLevel", Text()),
    Option("Outcome", Text()),
    Option("TLevel", Text()),
    Option("EQuation", Text()),
    Option("CONDition", Syntax(Bounds(), options=[Option("EQuation", Text())])),
)


def offered_by(fit: Fitted) -> Predictions:
    offered = declared_predictions(fit.estimates)
    if offered is None:
        raise StataError(301, f"last estimates not found: nothing can be predicted after {fit.estimates.command}")
    return offered


def read_options(session: Session, fit: Fitted, text: str) -> Clause:
    syntax = _syntax(offered_by(fit))
    return syntax.bind(syntax.parse(f", {text}"), session)


def statistic_in(fit: Fitted, options: Clause) -> str:
    """The name of the statistic that was typed, if any."""
    known = {SCORES, ERROR_MEAN, *(statistic.name for statistic in offered_by(fit).statistics)}
    typed = [name for name in options.options if name in known]
    if len(typed) > 1:
        raise StataError(198, f"only one statistic may be specified, not {typed[0]} and {typed[1]}")
    return typed[0] if typed else ""


def predictions_in(session: Session, fit: Fitted, options: Clause, default: str = "") -> list[Prediction]:
    statistic = statistic_in(fit, options)
    if statistic in (SCORES, ERROR_MEAN):
        typed = "residuals" if statistic == ERROR_MEAN else statistic
        raise StataError(198, f"option {typed} is allowed only with the command predict")
    conditioning = options.which("asf", "fixedasf", "noasf")
    bounds, condition = options.get(statistic), options.get("condition")
    choice = PredictOptions(
        statistic or default,
        bounds=(bounds[0], bounds[1]) if isinstance(bounds, list) else None,
        equation=options.get("equation", ""),
        outcome=options.get("outlevel") or options.get("outcome", ""),
        treatment=options.get("tlevel", ""),
        target={source: setting_of(session, value) for source, value in options.get("target", {}).items()},
        base={source: setting_of(session, value) for source, value in options.get("base", {}).items()},
        fix=options.get("fix", ()),
        fix_all=conditioning in ("fixedasf", "noasf"),
        offset=not options.given("nooffset"),
        condition=(condition.get("equation", ""), tuple(condition.arguments)) if condition else None,
    )
    return predictions_of(fit, offered_by(fit), choice)


def first_outcome(predictions: list[Prediction]) -> list[Prediction]:
    """Where one value is asked of an ordered outcome and no level is named, it is the first level's."""
    return predictions[:1] if predictions[0].statistic.each is Each.OUTCOME else predictions


def setting_of(session: Session, expression: Expression) -> Floats | float:
    values = session.evaluate(expression)
    if values.dtype == object:
        raise StataError(109, f"type mismatch: {expression.text} is a string")
    return float(values[0]) if len(values) and not is_missing(values[0]) and np.ptp(values) == 0 else with_nan(values)


@cache
def _syntax(offered: Predictions) -> Syntax:
    bare = {statistic.name for statistic in offered.statistics if not statistic.is_bounded}
    statistics: dict[str, Option] = {}
    for statistic in sorted(offered.statistics, key=lambda statistic: statistic.is_bounded):
        spelling = statistic.declared.partition("(")[0]
        bounded = Option(spelling, Bounds(statistic.declared.endswith("(n)")), bare=statistic.name in bare)
        older = ["index"] if statistic.name == "xb" else []
        statistics[statistic.name] = bounded if statistic.is_bounded else Flag(spelling, aliases=older)
    others = [option for option in _OPTIONS if option.name in offered.options]
    if offered.scores:
        aliases = [] if any(name.startswith("res") for name in statistics) else ["RESiduals"]
        others += [Flag("SCores"), Flag("GENeralized", aliases=aliases)]
    return Syntax(
        options=[
            statistics.values(),
            others,
            Exclusive("asf", "fixedasf", "noasf"),
        ]
    )
