"""Lags, leads and differences, which go by the time values that tsset or xtset declared."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats, Ints
from ermcli.data.dataset import Dataset
from ermcli.data.groups import run_starts
from ermcli.errors import StataError
from ermcli.missing import MISSING, coded, with_nan
from ermcli.syntax.numbers import parse_number

TIME_SERIES_CODES = ("L", "F", "D", "S")
HIGHEST_DIFFERENCE = 1_000


class TimeSettings(NamedTuple):
    time: str  # "" if there is none, as for the panel
    panel: str
    delta: float


def time_settings(data: Dataset) -> TimeSettings:
    stored = data.characteristics
    delta = parse_number(stored.get("_TSdelta", "")) or 1.0
    return TimeSettings(stored.get("_TStvar", ""), stored.get("_TSpanel", ""), delta)


def canonical_operator(shifts: Iterable[tuple[str, int]]) -> str:
    """Stata's spelling of (code, order) pairs: leads cancel lags, so F and L2 and D make "LD"."""
    pairs = list(shifts)
    lag = sum({"L": order, "F": -order}.get(code, 0) for code, order in pairs)
    ordered = [("L" if lag > 0 else "F", abs(lag)), ("D", sum(order for code, order in pairs if code == "D"))]
    ordered += sorted(pair for pair in pairs if pair[0] == "S")
    if any(order < 0 for _, order in ordered):
        raise StataError(198, "operator invalid: a difference cannot have a negative order")
    return "".join(code + (str(order) if order > 1 else "") for code, order in ordered if order)


def shifted(data: Dataset, name: str, operator: str) -> Floats:
    """A variable under a canonical operator ("L", "L2", "LD", "F", "S12"), in Stata's missing coding."""
    values = data[name].doubles()
    if not operator:
        return values
    timeline = Timeline(data)
    for code, digits in reversed(re.findall(r"([LFDS])(\d*)", operator)):
        order = int(digits or 1)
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
        settings = time_settings(data)
        if not settings.time:
            raise StataError(111, "time variable not set; use tsset or xtset")
        time = data[settings.time].doubles()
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
