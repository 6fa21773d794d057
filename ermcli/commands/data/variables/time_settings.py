"""tsset, xtset and tsfill, and the older iis and tis."""

from dataclasses import replace
from typing import Any, NamedTuple

from ermcli.data.combining import lengthened
from ermcli.data.conversion import assigned
from ermcli.data.dataset import Dataset
from ermcli.data.formats import figure_text, parse_format
from ermcli.data.groups import sorted_data
from ermcli.data.timeseries import PanelTimes, TimeSettings, absent_periods, extremes, time_settings, with_time_settings
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.results import Stored
from ermcli.syntax import (
    Call,
    Choice,
    Either,
    Exclusive,
    Flag,
    Format,
    Integer,
    Option,
    Options,
    Sequence,
    Trait,
    Varlist,
    command,
)
from ermcli.wording import plural


class Unit(NamedTuple):
    option: str
    letter: str  # of its format, after %t
    noun: str


_UNITS = [
    Unit("Clocktime", "c", "second"),
    Unit("Daily", "d", "day"),
    Unit("Weekly", "w", "week"),
    Unit("Monthly", "m", "month"),
    Unit("Quarterly", "q", "quarter"),
    Unit("Halfyearly", "h", "halfyear"),
    Unit("Yearly", "y", "year"),
    Unit("Generic", "g", "unit"),
]
# The steps that delta() may be counted in, for each unit of time that has any.
_STEPS = {
    "c": {"week": 604_800_000, "day": 86_400_000, "hour": 3_600_000, "minute": 60_000, "second": 1_000},
    "d": {"week": 7, "day": 1},
    **{unit.letter: {unit.noun: 1} for unit in _UNITS[2:-1]},
}
_STEP_WORDS = Choice(*{noun + ending: 0 for steps in _STEPS.values() for noun in steps for ending in ("", "s")})
_COUNT = Integer(1, expression=True)
_OPTIONS: Options = [
    [Flag(unit.option) for unit in _UNITS],
    Option("Format", Format()),
    Option("DELta", Either(Sequence(_COUNT, _STEP_WORDS), _COUNT)),
    Exclusive(*(unit.option for unit in _UNITS), "format"),
    Flag("clear"),
    Flag("noquery"),
]


@command(
    "tsset",
    "Declare the time variable",
    Varlist(min=0, max=2, numeric=True),
    options=_OPTIONS,
    traits=Trait.CHANGES_DATA,
)
def tsset(session: Session, call: Call) -> None:
    panel, time = ["", "", *call.arguments][-2:]
    if not (time or call["clear"] or time_settings(session.data).time):
        raise StataError(111, "time variable not set; use tsset varname")
    _set(session, call, panel, time)


@command(
    "xtset",
    "Declare the panel variable",
    Varlist(min=0, max=2, numeric=True),
    options=_OPTIONS,
    traits=Trait.CHANGES_DATA,
)
def xtset(session: Session, call: Call) -> None:
    panel, time = [*call.arguments, "", ""][:2]
    if not (panel or call["clear"] or time_settings(session.data).panel):
        raise StataError(459, "panel variable not set; use xtset varname")
    _set(session, call, panel, time)


@command(
    "iis", "The old way to declare the panel variable", Varlist(min=0, max=1, numeric=True), traits=Trait.CHANGES_DATA
)
def iis(session: Session, call: Call) -> None:
    settings = time_settings(session.data)
    if call.arguments:
        session.data = with_time_settings(session.data, TimeSettings(settings.time, call.arguments[0], settings.delta))
    else:
        session.console.print(f"i() is {settings.panel or 'not defined'}")


@command(
    "tis", "The old way to declare the time variable", Varlist(min=0, max=1, numeric=True), traits=Trait.CHANGES_DATA
)
def tis(session: Session, call: Call) -> None:
    settings = time_settings(session.data)
    if call.arguments:
        session.data = with_time_settings(session.data, TimeSettings(call.arguments[0], settings.panel, 1))
    else:
        session.console.print(f"t() is {settings.time or 'not defined'}")


def _set(session: Session, call: Call, panel: str, time: str) -> None:
    if call["clear"]:
        if call.arguments:
            raise StataError(198, "option clear takes no variables")
        session.data = with_time_settings(session.data, TimeSettings("", "", 1))
        return
    about_time = call.options.keys() - {"noquery"}
    if about_time and not time:
        raise StataError(198, f"option {min(about_time)} needs a time variable")
    if panel and panel == time:
        raise StataError(198, "the panel variable and the time variable must differ")
    data = session.data
    if time:
        data = _with_time_format(data, time, call)
    if call.arguments:
        delta = _delta(call["delta"], _unit(data[time].format)) if time else 1
        data = with_time_settings(data, TimeSettings(time, panel, delta))
    settings = time_settings(data)
    if settings.time:
        data = sorted_data(data, [name for name in (settings.panel, settings.time) if name])
    session.data, session.r = data, _results(data, settings)
    if not call["noquery"]:
        session.console.print(_report(session.r))


def _with_time_format(data: Dataset, time: str, call: Call) -> Dataset:
    formats = {unit.option.lower(): f"%t{unit.letter}" for unit in _UNITS} | {"format": call["format"]}
    chosen = call.which(*formats)
    return data.with_variables(replace(data[time], format=formats[chosen])) if chosen else data


def _unit(time_format: str) -> Unit:
    letter = parse_format(time_format).unit.lower()
    return next((unit for unit in _UNITS if unit.letter == letter), _UNITS[-1])


def _delta(typed: Any, unit: Unit) -> float:
    if not isinstance(typed, tuple):
        return typed or 1
    count, word = typed
    step = _STEPS.get(unit.letter, {}).get(word.removesuffix("s"))
    if step is None:
        raise StataError(198, f"delta() may not be counted in {word} when the time variable is {unit.option.lower()}")
    return count * step


def _results(data: Dataset, settings: TimeSettings) -> Stored:
    panels, results = PanelTimes.of(data, settings), Stored()
    if settings.panel:
        imin, imax = extremes(panels.ids)
        balanced = panels.balance(bool(settings.time))
        results = results.updated(imin=imin, imax=imax, panelvar=settings.panel, balanced=balanced)
    if not settings.time:
        return results
    (tmin, tmax), shown = extremes(panels.times), data[settings.time].format
    unit = _unit(shown)
    return results.updated(
        tmin=tmin,
        tmax=tmax,
        tdelta=settings.delta,
        gaps=panels.gaps(settings),
        timevar=settings.time,
        tdeltas=_delta_text(settings.delta, unit),
        tmins=figure_text(tmin, shown),
        tmaxs=figure_text(tmax, shown),
        tsfmt=shown,
        unit=None if unit.letter == "g" else unit.option.lower(),
        unit1="." if unit.letter == "g" else unit.letter,
    )


def _delta_text(delta: float, unit: Unit) -> str:
    noun = unit.noun
    if unit.letter == "c":
        noun = next((noun for noun, step in _STEPS["c"].items() if delta % step == 0), noun)
        delta /= _STEPS["c"][noun]
    return f"{figure_text(delta, '%12.0g')} {plural(noun, delta)}"


def _report(r: Stored) -> list[str]:
    entries = {}
    if "panelvar" in r:
        entries["Panel variable"] = f"{r.macro('panelvar')} ({r.macro('balanced')})"
    if "timevar" in r:
        gaps = {0.0: "", 1.0: ", but with a gap"}.get(r.scalar("gaps"), ", but with gaps")
        entries["Time variable"] = f"{r.macro('timevar')}, {r.macro('tmins')} to {r.macro('tmaxs')}{gaps}"
        entries["Delta"] = r.macro("tdeltas")
    width = max(map(len, entries))
    return ["", *(f"{title:>{width}}: {text}" for title, text in entries.items())]


@command("tsfill", "Add observations for the gaps in time", options=[Flag("Full")], traits=Trait.CHANGES_DATA)
def tsfill(session: Session, call: Call) -> None:
    settings = time_settings(session.data)
    if not settings.time:
        raise StataError(111, "time variable not set; use tsset or xtset")
    keys = [name for name in (settings.panel, settings.time) if name]
    data = sorted_data(session.data, keys)
    ids, times = absent_periods(PanelTimes.of(data, settings), settings.delta, call["full"])
    added = slice(data.n_rows, None)
    data = lengthened(data, len(times))
    filled = {settings.panel: ids, settings.time: times}
    session.data = sorted_data(data.with_variables(*(assigned(data[key], added, filled[key]) for key in keys)), keys)
