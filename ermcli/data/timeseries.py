"""The time and panel variables that tsset or xtset declared: lags, leads and differences, balance and gaps."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats, Ints
from ermcli.data.combining import check_room
from ermcli.data.dataset import Dataset, Variable
from ermcli.data.formats import figure_text
from ermcli.data.groups import run_starts
from ermcli.errors import StataError
from ermcli.missing import MISSING, coded, with_nan
from ermcli.model.columns import canonical_operator, operator_steps
from ermcli.syntax.numbers import parse_number

TIME_SERIES_CODES = ("L", "F", "D", "S")
_NAMING = ("_TStvar", "_TSpanel", "tis", "iis")  # the characteristics that hold a variable's name
_CHARACTERISTICS = (*_NAMING, "_TSdelta", "_TSitrvl")
HIGHEST_DIFFERENCE = 1_000


class TimeSettings(NamedTuple):
    time: str  # "" if there is none, as for the panel
    panel: str
    delta: float


def time_settings(data: Dataset) -> TimeSettings:
    """An old dataset may name its panel and time variables only in the characteristics iis and tis."""
    stored = data.characteristics
    older = {key: stored[key] for key in ("tis", "iis") if stored.get(key, "") in data}  # they outlive their variables
    time = stored.get("_TStvar") or older.get("tis", "")
    panel = stored.get("_TSpanel") or older.get("iis", "")
    delta = parse_number(stored.get("_TSdelta", "")) or 1.0
    return TimeSettings(time, panel, delta)


def with_time_settings(data: Dataset, settings: TimeSettings) -> Dataset:
    stored = {name: text for name, text in data.characteristics.items() if name not in _CHARACTERISTICS}
    if settings.panel:
        stored |= {"_TSpanel": settings.panel, "iis": settings.panel}
    if settings.time:
        delta = figure_text(settings.delta, "%21x")
        stored |= {"_TStvar": settings.time, "tis": settings.time, "_TSdelta": delta, "_TSitrvl": "1"}
    return replace(data, characteristics=stored)


def renamed_time_settings(characteristics: Mapping[str, str], changes: Mapping[str, str]) -> dict[str, str]:
    """The dataset's characteristics once variables have changed from these old names to the new."""
    return {key: changes.get(text, text) if key in _NAMING else text for key, text in characteristics.items()}


def time_variable(data: Dataset) -> Variable:
    name = time_settings(data).time
    if not name:
        raise StataError(111, "time variable not set; use tsset or xtset")
    return data[name]


def panel_variable(data: Dataset) -> str:
    panel = time_settings(data).panel
    if not panel:
        raise StataError(459, "must specify panelvar; use xtset")
    return panel


def operator_of(shifts: Iterable[tuple[str, int]]) -> str:
    """Stata's spelling of (code, order) pairs: leads cancel lags, so F and L2 and D make "LD"."""
    text = ""
    for code, order in shifts:
        if order < 0 and code not in "LF":
            raise StataError(198, "operator invalid: a difference cannot have a negative order")
        text += f"{code if order >= 0 else 'F' if code == 'L' else 'L'}{abs(order)}"
    return canonical_operator(text) if text else ""


def shifted(data: Dataset, name: str, operator: str) -> Floats:
    """A variable under a canonical operator ("L", "L2", "LD", "F", "S12"), in Stata's missing coding."""
    values = data[name].doubles()
    if not operator:
        return values
    timeline = Timeline(data)
    for code, order in reversed(operator_steps(operator)):
        if code in "LF":
            values = timeline.lagged(values, order if code == "L" else -order)
            continue
        if code == "D" and order > HIGHEST_DIFFERENCE:
            raise StataError(198, f"{operator}: operator invalid; differences go up to order {HIGHEST_DIFFERENCE:,}")
        for _ in range(order if code == "D" else 1):
            earlier = timeline.lagged(values, 1 if code == "D" else order)
            values = coded(with_nan(values) - with_nan(earlier))
    return values


def source_values(data: Dataset, source: str) -> Floats:
    """The values of `x` or `L2.x`, as a varlist with time-series operators names them."""
    operator, _, name = source.rpartition(".")
    return shifted(data, name, operator)


class Timeline:
    """Places every row at one integer, so that the row some periods earlier is found by a search."""

    def __init__(self, data: Dataset) -> None:
        settings, time = time_settings(data), time_variable(data).doubles()
        known = time < MISSING
        panels = np.zeros(data.n_rows, dtype=np.int64)
        if settings.panel:
            known &= ~data[settings.panel].missing()
            panels[run_starts([data[settings.panel].values])[1:]] = 1
        self.n_rows, self.rows, self.delta = data.n_rows, np.flatnonzero(known), settings.delta
        self.times, self.time_ranks = np.unique(time[self.rows], return_inverse=True)
        self.panel_starts = np.cumsum(panels)[self.rows] * len(self.times)
        self.places = self.panel_starts + self.time_ranks
        self._check_order(data, settings)

    def earlier_rows(self, periods: int) -> Ints:
        """For each row, the row so many periods before it, or -1."""
        found = np.full(self.n_rows, -1)
        if len(self.rows):
            wanted_times = self.times - periods * self.delta
            ranks = np.searchsorted(self.times, wanted_times).clip(max=len(self.times) - 1)
            wanted = np.where(self.times[ranks] == wanted_times, ranks, -1)[self.time_ranks]
            places = self.panel_starts + wanted
            nearest = np.searchsorted(self.places, places).clip(max=len(self.places) - 1)
            found[self.rows] = np.where((wanted >= 0) & (self.places[nearest] == places), self.rows[nearest], -1)
        return found

    def lagged(self, values: Floats, periods: int) -> Floats:
        return np.append(values, MISSING)[self.earlier_rows(periods)]

    def _check_order(self, data: Dataset, settings: TimeSettings) -> None:
        steps = np.diff(self.places)
        panels = data[settings.panel].values[self.rows] if settings.panel else np.zeros(0)
        if (steps < 0).any() or (panels[1:] < panels[:-1]).any():
            order = f"{settings.panel} {settings.time}".strip()
            raise StataError(5, f"not sorted: time-series operators need the data sorted by {order}")
        if (steps == 0).any():
            raise StataError(451, f"repeated time values {'within panel' if settings.panel else 'in sample'}")


class PanelTimes(NamedTuple):
    """The rows whose panel and time are known."""

    ids: Floats
    times: Floats
    starts: Ints

    @classmethod
    def of(cls, data: Dataset, settings: TimeSettings) -> "PanelTimes":
        ids, times = (
            data[name].floats() if name else np.zeros(data.n_rows) for name in (settings.panel, settings.time)
        )
        known = ~np.isnan(ids + times)
        ids, times = ids[known] if settings.time else np.sort(ids[known]), times[known]
        for role, values in (("time", times), ("panel", ids)):
            if (values != np.floor(values)).any():
                raise StataError(451, f"{role} variable must contain only integer values")
        return cls(ids, times, run_starts([ids]))

    @property
    def sizes(self) -> Ints:
        return np.diff(self.starts, append=len(self.ids))

    def balance(self, has_time: bool) -> str:
        if len(set(self.sizes.tolist())) > 1:
            return "unbalanced"
        if not has_time:
            return "balanced"
        table = self.times.reshape(len(self.starts), -1) if len(self.ids) else self.times
        return "strongly balanced" if (table == table[:1]).all() else "weakly balanced"

    def gaps(self, settings: TimeSettings) -> int:
        steps = np.diff(self.times)[self.ids[1:] == self.ids[:-1]]
        if (steps == 0).any():
            raise StataError(451, f"repeated time values {'within panel' if settings.panel else 'in sample'}")
        if (steps < settings.delta).any():
            raise StataError(451, "time values with period less than delta() found")
        return int(np.count_nonzero(steps > settings.delta))


def extremes(values: Floats) -> tuple[float, float]:
    return np.fmin.reduce(values, initial=np.nan), np.fmax.reduce(values, initial=np.nan)


def absent_periods(panels: PanelTimes, delta: float, full: bool) -> tuple[Floats, Floats]:
    """The panel and time of each period that has no row, within its panel's span or, if `full`, the whole span."""
    firsts, lasts = panels.times[panels.starts], panels.times[panels.starts + panels.sizes - 1]
    if full:
        firsts[:], lasts[:] = extremes(panels.times)
    spans = (lasts - firsts) // delta + 1
    check_room(spans.sum())
    lengths = spans.astype(np.intp)
    offsets = np.cumsum(lengths) - lengths
    periods, remainders = np.divmod(panels.times - np.repeat(firsts, panels.sizes), delta)
    if remainders.any():
        raise StataError(451, "time values are not all a multiple of delta() apart")
    absent = np.ones(lengths.sum(), dtype=bool)
    absent[np.repeat(offsets, panels.sizes) + periods.astype(np.intp)] = False
    places = np.flatnonzero(absent)
    panel = np.searchsorted(offsets, places, side="right") - 1
    return panels.ids[panels.starts][panel], firsts[panel] + (places - offsets[panel]) * delta
