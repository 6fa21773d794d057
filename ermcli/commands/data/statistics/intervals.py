"""ci and cii: confidence intervals of means, proportions and variances, in today's syntax and the older one."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ermcli.commands.framework.display import level_of
from ermcli.commands.framework.reports import skippable
from ermcli.commands.framework.selection import Selection
from ermcli.errors import StataError
from ermcli.inference.intervals import BINOMIAL_METHODS, binomial_limits, poisson_limits, variance_limits
from ermcli.inference.summary import critical_value
from ermcli.interpreter.session import Session
from ermcli.missing import with_nan
from ermcli.render.descriptive.classic_tests import figures, interval_lines
from ermcli.render.numbers import frequency_text
from ermcli.results import Stored
from ermcli.syntax import (
    CONFIDENCE,
    Call,
    Command,
    Exclusive,
    Flag,
    Option,
    Options,
    Real,
    Repeated,
    RulesOut,
    Varlist,
    Varname,
    command,
)

_LEVEL = Option("Level", CONFIDENCE)
_METHODS: Options = [
    Flag("EXAct"),
    Flag("WAld"),
    Flag("Wilson"),
    Flag("Agresti"),
    Flag("Jeffreys"),
    Exclusive(*BINOMIAL_METHODS),
]
_POISSON = [Flag("Poisson"), Option("Exposure", Varname(numeric=True))]
_OLDER_SYNTAX: Options = [
    Flag("Binomial"),
    _METHODS,
    RulesOut("poisson", "binomial", *BINOMIAL_METHODS),
]
_METHOD_TITLES = {"exact": "Binomial exact", "wald": "Binomial Wald", "agresti": "Agresti–Coull"}


class _Interval(NamedTuple):
    quantity: str  # mean, proportion, Var or sd, as in r()
    size: float  # the observations, or the exposure
    estimate: float
    se: float | None
    limits: tuple[float, float]
    method: str = ""


def _mean(n: float, mean: float, sd: float, level: float) -> _Interval:
    se = sd / math.sqrt(n) if n > 1 else math.nan
    reach = se * critical_value(level, n - 1)
    return _Interval("mean", n, mean, se, (mean - reach, mean + reach), "normal")


def _rate(exposure: float, events: float, level: float) -> _Interval:
    if exposure <= 0 or events < 0:
        raise StataError(411, "the exposure must be positive, and the count of events may not be negative")
    limits = poisson_limits(exposure, events, level)
    return _Interval("mean", exposure, events / exposure, math.sqrt(events) / exposure, limits, "poisson")


def _proportion(call: Call, n: float, successes: float, level: float) -> _Interval:
    method, p = call.which(*BINOMIAL_METHODS) or "exact", successes / n
    return _Interval(
        "proportion", n, p, math.sqrt(p * (1 - p) / n), binomial_limits(n, successes, level, method), method
    )


def _variance(call: Call, n: float, variance: float, level: float) -> _Interval:
    lower, upper = variance_limits(n, variance, level)
    if call["sd"]:
        return _Interval("sd", n, math.sqrt(variance), None, (math.sqrt(lower), math.sqrt(upper)), "normal")
    return _Interval("Var", n, variance, None, (lower, upper), "normal")


def _names_binomial(call: Call) -> bool:
    return any(map(call.given, ("binomial", *BINOMIAL_METHODS)))


def _of_variables(session: Session, call: Call) -> None:
    kind, level = call.command.name.removeprefix("ci").strip(), level_of(session, call)
    is_binomial = kind == "proportions" or _names_binomial(call)
    selection, found = Selection.of(session, call), []
    if selection.weight_type == "aweight" and (is_binomial or call.given("poisson") or call.given("exposure")):
        raise StataError(101, "aweights not allowed with proportions and counts")
    for name in call.arguments:
        if selection.variable(name).is_string:
            continue
        rows = selection.complete([name, *filter(None, [call.get("exposure")])])
        values = rows.doubles(name)
        statistics = rows.statistics(values)
        n, mean, sd, total = with_nan(np.array([statistics.scalar(key) for key in ("count", "mean", "sd", "sum")]))
        if is_binomial:
            if n and np.isin(values, (0, 1)).all():
                found.append((name, _proportion(call, n, total, level)))
            else:
                session.console.note(f"({name} is left out: its values are not 0 and 1)")
        elif n and (call.given("poisson") or call.given("exposure")):
            exposure = rows.statistics(rows.doubles(call["exposure"])).scalar("sum") if call["exposure"] else n
            found.append((name, _rate(exposure, total, level)))
        else:
            found.append((name, _variance(call, n, sd**2, level) if kind == "variances" else _mean(n, mean, sd, level)))
    _report(session, found, level)


def _of_numbers(session: Session, call: Call) -> None:
    kind, level = call.command.name.removeprefix("cii").strip(), level_of(session, call)
    is_count = call.given("poisson") or _names_binomial(call)
    is_mean = not is_count and (kind == "means" or (not kind and len(call.arguments) == 3))
    if len(call.arguments) != 2 + is_mean:
        raise StataError(198, f"invalid syntax: {call.command.name} takes {2 + is_mean} numbers here")
    n, second, *others = call.arguments
    if call.given("poisson"):
        interval = _rate(n, second, level)
    elif n < 1 or n % 1 or call.arguments[-1] < 0:
        raise StataError(198, "the number of observations must be a positive integer, and the last number not negative")
    elif is_mean:
        interval = _mean(n, second, others[0], level)
    elif kind == "variances":
        interval = _variance(call, n, second**2 if call["sd"] else second, level)
    else:
        successes = math.floor(second * n + 0.5) if second < 1 else second
        if successes > n or successes % 1:
            raise StataError(198, "the successes must be a fraction, or a whole number up to that of the observations")
        interval = _proportion(call, n, successes, level)
    _report(session, [("", interval)], level)


def _report(session: Session, found: Sequence[tuple[str, _Interval]], level: float) -> None:
    session.r = Stored()
    if not found:
        return
    last = found[-1][1]
    is_rate, has_se = last.method == "poisson", last.se is not None
    estimate = {"Var": "Variance", "sd": "Std. dev."}.get(last.quantity, last.quantity.capitalize())
    titles = ["Exposure" if is_rate else "Obs", estimate, *["Std. err."] * has_se]
    method = {**_METHOD_TITLES, "normal": "", "poisson": "Poisson exact"}.get(last.method, last.method.capitalize())
    rows = [
        (name, [frequency_text(one.size), *figures(one.estimate, *[one.se] * has_se, *one.limits)])
        for name, one in found
    ]
    session.console.print(interval_lines(titles, method, level, rows))
    if last.method in ("exact", "poisson") and any(
        one.limits[0] == 0 or (one.limits[1] == 1 and not is_rate) for _, one in found
    ):
        session.console.print(
            ["", f"Note: An interval that ends at the estimate is one-sided, at {(100 + level) / 2:g}%."]
        )
    results = {last.quantity: last.estimate, "mean": last.estimate if has_se else None, "se": last.se}
    session.r = Stored.of(N=last.size, **results, lb=last.limits[0], ub=last.limits[1], level=level, citype=last.method)


def _declared(name: str, summary: str, options: Options, weights: str = "fweight") -> Command:
    declare = command(
        name, summary, Varlist(default_all=True), if_in=True, weights=weights, prefixes="by", options=[options, _LEVEL]
    )
    return skippable()(declare(_of_variables))


def _immediate(name: str, summary: str, options: Options) -> Command:
    return skippable()(command(name, summary, Repeated(Real()), options=[options, _LEVEL])(_of_numbers))


INTERVALS = [
    _declared(
        "ci",
        "Confidence intervals, in the older syntax",
        [_OLDER_SYNTAX, _POISSON, RulesOut("exposure", "binomial", *BINOMIAL_METHODS)],
        "aweight fweight",
    ),
    _declared("ci MEANs", "Confidence intervals of means", _POISSON, "aweight fweight"),
    _declared("ci PROPortions", "Confidence intervals of proportions", _METHODS),
    _declared("ci VARiances", "Confidence intervals of variances", [Flag("sd")]),
    _immediate("cii", "A confidence interval from numbers, in the older syntax", [_OLDER_SYNTAX, Flag("Poisson")]),
    _immediate("cii MEANs", "A mean's interval from the size, mean and standard deviation typed", [Flag("Poisson")]),
    _immediate("cii PROPortions", "A proportion's interval from the size and successes typed", _METHODS),
    _immediate("cii VARiances", "A variance's interval from the size and variance typed", [Flag("sd")]),
]
