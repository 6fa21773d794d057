"""Statistics of one column within groups, by name: the figures behind summarize, tabstat, collapse and egen."""

from collections.abc import Callable
from functools import cached_property
from itertools import pairwise

import numpy as np

from ermcli.arrays import Floats, Ints
from ermcli.data.groups import Groups, sort_order
from ermcli.missing import MISSING, coded, with_nan


class Statistics:
    """Ask for as many statistics as needed: sums and the sort are done once.

    Values come and go in Stata's missing coding (NaN is accepted too), one result per group. Missing values are
    skipped, and so are rows whose weight is 0 or missing. Without groups, all rows form one.
    """

    def __init__(
        self, values: Floats, groups: Groups | None = None, weights: Floats | None = None, weight_kind: str = ""
    ) -> None:
        groups = groups or Groups.whole(len(values))
        if weights is not None:
            weighed = (weights != 0) & (weights < MISSING)
            values, groups, weights = values[weighed], groups.take(weighed), weights[weighed]
        self._with_missing = values, groups
        present = values < MISSING
        if not present.all():
            values, groups = values[present], groups.take(present)
            weights = None if weights is None else weights[present]
        self._values, self._groups, self._weights = values, groups, weights
        self._analytic = weight_kind == "aweight"

    def __getitem__(self, name: str) -> Floats:
        """A statistic of FORMULAS, or a percentile such as "p25" or "p2.5"."""
        with np.errstate(all="ignore"):
            return coded(FORMULAS[name](self)) if name in FORMULAS else self.percentile(float(name[1:]))

    def scalar(self, name: str) -> float:
        """The statistic of the only group."""
        return float(self[name][0])

    def percentile(self, percent: float) -> Floats:
        """The first value whose running weight exceeds the share; if one equals it, the mean of that and the next."""
        result = np.full(self._groups.count, MISSING)
        filled = self._groups.sizes > 0
        starts, ends = self._groups.bounds[:-1][filled], self._groups.bounds[1:][filled]
        if self._weights is None:
            share = np.round((ends - starts) * percent / 100, 8)
            below, above = starts + np.ceil(share).astype(np.intp) - 1, starts + share.astype(np.intp)
        else:
            running = self._running_weight
            share = running[starts] + (running[ends] - running[starts]) * percent / 100
            rounding = 1e-13 * running[ends]
            below = np.searchsorted(running, share - rounding, side="left") - 1
            above = np.searchsorted(running, share + rounding, side="right") - 1
        below, above = np.clip(below, starts, ends - 1), np.clip(above, starts, ends - 1)
        halving = percent == 50 and self._weights is None and len(self._values) >= 256 * self._groups.count
        ordered = self._halved() if halving else self._ordered
        result[filled] = (ordered[below] + ordered[above]) / 2
        return result

    @cached_property
    def _order(self) -> Ints:
        return sort_order([self._groups.codes, self._values])

    @cached_property
    def _ordered(self) -> Floats:
        """The values by group and size."""
        if self._weights is not None or len(self._values) < 16 * self._groups.count:
            return self._values[self._order]
        ordered = self._values[self._groups.order]  # with groups this large, a sort for each is quicker
        for start, stop in pairwise(self._groups.bounds.tolist()):
            ordered[start:stop].sort()
        return ordered

    def _halved(self) -> Floats:
        """The middle two values of each group in their sorted places, which is enough for a median."""
        values = self._values[self._groups.order]
        for group in np.split(values, self._groups.bounds[1:-1]):
            if middle := len(group) // 2:
                group.partition(middle)
                group[middle - 1] = group[:middle].max()
        return values

    @cached_property
    def _running_weight(self) -> Floats:
        """The weight before each ordered value. Each group's sums to 1, so that none swamps another's precision."""
        assert self._weights is not None
        shares = (self._weights / self._weight[self._groups.codes])[self._order]
        coarse = np.round(shares * 2**32) / 2**32  # these add up exactly, and what is left is too small to drift
        return np.concatenate([[0], np.cumsum(coarse) + np.cumsum(shares - coarse)])

    def _raw_total(self, terms: Floats) -> Floats:
        if self._groups.count == 1:
            return np.array([terms.sum()])  # pairwise, so more exact
        return np.bincount(self._groups.codes, terms, self._groups.count).astype(np.float64, copy=False)

    def _total(self, terms: Floats) -> Floats:
        return self._raw_total(terms if self._weights is None else terms * self._weights)

    @cached_property
    def _rows(self) -> Floats:
        return self._groups.sizes.astype(np.float64)

    @cached_property
    def _weight(self) -> Floats:
        return self._rows if self._weights is None else self._raw_total(self._weights)

    @cached_property
    def _count(self) -> Floats:
        return self._rows if self._analytic else self._weight

    @cached_property
    def _sum(self) -> Floats:
        return self._total(self._values)

    @cached_property
    def _mean(self) -> Floats:
        return self._sum / self._weight

    @cached_property
    def _deviations(self) -> Floats:
        # A second pass removes the rounding error of the mean, so that a constant has no variance.
        codes = self._groups.codes
        rough = self._values - self._mean[codes]
        return rough - (self._total(rough) / self._weight)[codes]

    def _moment(self, power: int) -> Floats:
        terms = self._deviations
        for _ in range(power - 1):  # many times faster than ** beyond squares
            terms = terms * self._deviations
        return self._total(terms) / self._weight

    @cached_property
    def _variance(self) -> Floats:
        return np.where(self._count > 1, self._moment(2) * self._count / (self._count - 1), np.nan)

    def _extreme(self, better: np.ufunc) -> Floats:
        if self._groups.count == 1:
            return np.array([better.reduce(self._values, initial=np.nan)])
        result = np.full(self._groups.count, np.nan)
        better.at(result, self._groups.codes, self._values)
        return result

    def _around(self, centre: Floats) -> "Statistics":
        distances = np.abs(self._values - centre[self._groups.codes])
        return Statistics(distances, self._groups, self._weights)

    def _end(self, rows: Callable[[Groups], Ints], skip_missing: bool) -> Floats:
        values, groups = (self._values, self._groups) if skip_missing else self._with_missing
        result = np.full(groups.count, MISSING)
        result[groups.sizes > 0] = values[rows(groups)]
        return result


FORMULAS: dict[str, Callable[[Statistics], Floats]] = {
    "rows": lambda s: s._rows,  # whatever the weights
    "count": lambda s: s._count,  # the sum of the weights, unless they are analytic
    "sum_w": lambda s: s._weight,
    "sum": lambda s: s._sum,  # of weight times value
    "scaledsum": lambda s: np.nan_to_num(s._mean * s._count) if s._analytic else s._sum,  # aweights sum to the rows
    "rawsum": lambda s: s._raw_total(s._values),
    "mean": lambda s: s._mean,
    "variance": lambda s: s._variance,
    "sd": lambda s: np.sqrt(s._variance),
    "cv": lambda s: np.sqrt(s._variance) / s._mean,
    "semean": lambda s: np.sqrt(s._variance / s._count),
    "sebinomial": lambda s: np.sqrt(s._mean * (1 - s._mean) / s._count),
    "sepoisson": lambda s: np.sqrt(s._mean / s._count),
    "skewness": lambda s: s._moment(3) / s._moment(2) ** 1.5,
    "kurtosis": lambda s: s._moment(4) / s._moment(2) ** 2,
    "min": lambda s: s._extreme(np.fmin),
    "max": lambda s: s._extreme(np.fmax),
    "range": lambda s: s._extreme(np.fmax) - s._extreme(np.fmin),
    "median": lambda s: s.percentile(50),
    "iqr": lambda s: with_nan(s.percentile(75)) - s.percentile(25),
    "mad": lambda s: s._around(s.percentile(50)).percentile(50),  # median absolute deviation from the median
    "mdev": lambda s: s._around(s._mean)["mean"],  # mean absolute deviation from the mean
    "first": lambda s: s._end(lambda groups: groups.firsts, skip_missing=False),
    "last": lambda s: s._end(lambda groups: groups.lasts, skip_missing=False),
    "firstnm": lambda s: s._end(lambda groups: groups.firsts, skip_missing=True),
    "lastnm": lambda s: s._end(lambda groups: groups.lasts, skip_missing=True),
}


def between_and_within(values: Floats, panels: Groups) -> tuple[Floats, Floats]:
    """Each panel's mean x̄ᵢ, shape (panels,), and each row's xᵢₜ − x̄ᵢ + x̄. No value is missing."""
    means = Statistics(values, panels)["mean"]
    return means, values - means[panels.codes] + values.mean()


def panel_frequencies(levels: Groups, panels: Groups) -> Floats:
    """For each level, and then for all: its rows and their percentage, its panels and theirs, and its share within.

    The share within is the mean percentage of a panel's rows that are at the level, among the panels that have any.
    """
    cells = Groups.of([levels.codes, panels.codes])
    level = levels.codes[cells.firsts]
    shares = cells.sizes / panels.sizes[panels.codes[cells.firsts]]
    sums = np.array([levels.sizes, np.bincount(level), np.bincount(level, shares)])
    overall, between, within = np.column_stack([sums, sums.sum(axis=1)])
    return np.column_stack(
        [overall, 100 * overall / len(levels.codes), between, 100 * between / panels.count, 100 * within / between]
    )


def running_totals(values: Floats, weights: Floats, groups: Groups, ties_equal: bool) -> Floats:
    """For each row, the weight of its group's rows up to it in the order of the values. No value is missing.

    Tied rows count in their own order or, if `ties_equal`, all at once.
    """
    ties = Groups.of([groups.codes, values])
    totals = np.bincount(groups.codes, weights, groups.count)
    running = np.empty(len(values))
    running[ties.order] = np.cumsum(weights[ties.order])
    running -= (np.cumsum(totals) - totals)[groups.codes]
    return running[ties.lasts][ties.codes] if ties_equal else running
