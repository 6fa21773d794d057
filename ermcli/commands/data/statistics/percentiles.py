"""_pctile, pctile, xtile and centile."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.framework.display import level_of
from ermcli.commands.framework.selection import Selection
from ermcli.data.dataset import LONGEST_LABEL, Variable
from ermcli.errors import StataError
from ermcli.inference.centiles import asymptotic_limits, interpolated, mean_sd_centile, order_statistic_limits
from ermcli.interpreter.session import Session
from ermcli.missing import MISSING
from ermcli.render.descriptive.summary import Centile, centile_lines
from ermcli.results import Stored
from ermcli.syntax import (
    CONFIDENCE,
    Assignment,
    Call,
    Exclusive,
    Exp,
    Flag,
    Integer,
    NewVariable,
    NewVarname,
    Numlist,
    Option,
    Trait,
    Varlist,
    Varname,
    command,
)

_WEIGHTS = "aweight fweight pweight"
_OPTIONS = [Option("Nquantiles", Integer(2, 100_000), default=2), Flag("ALTdef")]


@command(
    "_pctile",
    "Percentiles, left in r(r1), r(r2), ...",
    Varname(numeric=True),
    if_in=True,
    weights=_WEIGHTS,
    options=[_OPTIONS, Option("Percentiles", Numlist(0, 100, ascending=True)), Exclusive("nquantiles", "percentiles")],
)
def stored_percentiles(session: Session, call: Call) -> None:
    selection = Selection.of(session, call)
    _percentiles(session, call, selection, selection.doubles(call.arguments), call["percentiles"] or _evenly(call))


@command(
    "pctile",
    "Make a variable that lists percentiles",
    Assignment(NewVarname(), Exp()),
    if_in=True,
    weights=_WEIGHTS,
    options=[_OPTIONS, Option("Genp", NewVarname())],
    traits=Trait.CHANGES_DATA | Trait.DEFINES_NAME,
)
def pctile(session: Session, call: Call) -> None:
    new, expression = call.arguments
    selection, values = _evaluated(session, call)
    percents = _evenly(call)
    if len(percents) > session.data.n_rows:
        raise StataError(198, "nquantiles() must be less than or equal to number of observations plus one")
    columns = [(new, _percentiles(session, call, selection, values, percents), f"Percentiles of {expression.text}")]
    if call["genp"]:
        session.check_new_variables((new, call["genp"]))
        columns.append((call["genp"], np.array(percents), f"Percentages for {new.name}"))
    for variable, figures, label in columns:
        padded = np.append(figures, np.full(session.data.n_rows - len(figures), MISSING))
        _add(session, variable, padded, session.settings.type, label)


@command(
    "xtile",
    "Make a variable of quantile categories",
    Assignment(NewVarname(), Exp()),
    if_in=True,
    weights=_WEIGHTS,
    options=[_OPTIONS, Option("Cutpoints", Varname(numeric=True))],
    traits=Trait.CHANGES_DATA | Trait.DEFINES_NAME,
)
def xtile(session: Session, call: Call) -> None:
    new, expression = call.arguments
    selection, values = _evaluated(session, call)
    if call.given("cutpoints"):
        if call.weight or call.given("nquantiles") or call["altdef"]:
            raise StataError(198, "weights, nquantiles() and altdef may not be combined with cutpoints()")
        cuts = np.sort(session.data[call["cutpoints"]].doubles())
        cuts, label = cuts[cuts < MISSING], f"{expression.text} categorized by {call['cutpoints']}"
        if not len(cuts):
            raise StataError(2000, f"no observations: all values of {call['cutpoints']} are missing")
    else:
        if call["nquantiles"] > len(values) + 1:
            raise StataError(198, "nquantiles() must be less than or equal to number of observations plus one")
        cuts = _percentiles(session, call, selection, values, _evenly(call))
        label = f"{call['nquantiles']} quantiles of {expression.text}"
    narrowest = "byte" if len(cuts) < 100 else "int" if len(cuts) < 32_740 else "long"
    _add(session, new, selection.spread(np.searchsorted(cuts, values) + 1), narrowest, label)


def _evenly(call: Call) -> list[float]:
    return [100 * step / call["nquantiles"] for step in range(1, call["nquantiles"])]


def _evaluated(session: Session, call: Call) -> tuple[Selection, Floats]:
    """The selected rows in which the expression is not missing, and its values there."""
    selection = Selection.of(session, call)
    values = session.evaluate(call.arguments[1], selection.rows)[selection.rows]
    if values.dtype == object:
        raise StataError(109, f"type mismatch: {call.arguments[1].text} is a string")
    return selection.where(values < MISSING).require_rows(), values[values < MISSING]


def _percentiles(
    session: Session, call: Call, selection: Selection, values: Floats, percents: Sequence[float]
) -> Floats:
    if call["altdef"] and call.weight:
        raise StataError(198, "weights not allowed with option altdef")
    if call["altdef"]:
        ordered = np.sort(values[values < MISSING])
        figures = [interpolated(ordered, percent) for percent in percents]
    else:
        statistics = selection.statistics(values)
        figures = [statistics.percentile(percent)[0] for percent in percents]
    session.r = Stored.of(**{f"r{position}": figure for position, figure in enumerate(figures, start=1)})
    return np.array(figures)


def _add(session: Session, new: NewVariable, values: Floats, default_type: str, label: str) -> None:
    if (new.type or "").startswith("str"):
        raise StataError(109, f"type mismatch: {new.name} must be numeric")
    variable = Variable.of(new.name, values, new.type or default_type, label[:LONGEST_LABEL])
    session.data = session.data.with_variables(replace(variable, value_label=new.value_label))


@command(
    "centile",
    "Centiles with confidence intervals",
    Varlist(default_all=True),
    if_in=True,
    prefixes="by",
    options=[
        Option("Centile", Numlist(0, 100), default=[50.0]),
        Option("Level", CONFIDENCE),
        *(Flag("CCi"), Flag("Normal"), Flag("Meansd")),
        Exclusive("cci", "normal", "meansd"),
    ],
)
def centile(session: Session, call: Call) -> None:
    method = call.which("cci", "normal", "meansd")
    level = level_of(session, call)
    selection, variables = Selection.of(session, call), []
    for name in call.arguments:
        values = np.empty(0) if session.data[name].is_string else selection.doubles(name)
        ordered = np.sort(values[values < MISSING])
        with np.errstate(all="ignore"):
            variables.append((name, len(ordered), [_centile(ordered, p, level, method) for p in call["centile"]]))
    if not variables:
        raise StataError(111, "no variables defined")
    headings = {None: "Binom. interp.", "cci": "Binomial exact", "normal": "Normal", "meansd": "Normal, mean and SD"}
    session.console.print(centile_lines(variables, headings[method], level))
    _, observations, centiles = variables[-1]
    figures = {
        f"{key}_{position}": figure
        for position, one in enumerate(centiles, start=1)
        for key, figure in (("c", one.value), ("lb", one.lower), ("ub", one.upper))
    }
    listed = " ".join(f"{percent:g}" for percent in call["centile"])
    session.r = Stored.of(N=observations, n_cent=len(centiles), **figures, centiles=listed)


def _centile(ordered: Floats, percent: float, level: float, method: str | None) -> Centile:
    if not len(ordered):
        return Centile(percent, MISSING, MISSING, MISSING)
    if method == "meansd":
        return Centile(percent, *mean_sd_centile(ordered, percent, level))
    value = interpolated(ordered, percent)
    if method == "normal":
        return Centile(percent, value, *asymptotic_limits(ordered, percent, level))
    return Centile(percent, value, *order_statistic_limits(ordered, percent, level, interpolate=method is None))
