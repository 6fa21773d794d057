"""Running a formula over rows, a block at a time: for each row's value, or for an average and its gradient."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from ermcli.arrays import Floats, Ints, Mask
from ermcli.data.dataset import Dataset
from ermcli.model.columns import ColumnPart
from ermcli.parallel import serial_blas
from ermcli.postestimation.averages import Average
from ermcli.postestimation.dual import IN_COVARIATES, Number, add, beneath, partials_of, plain, times
from ermcli.postestimation.fitted import Fitted
from ermcli.postestimation.parameters import Parameters, row_gradients, total_gradient
from ermcli.postestimation.view import Mixed, NotEstimable, Settings, Undefined, Values, View

BLOCK_ROWS = 16_384  # a formula's intermediate arrays then stay in the cache

Response: TypeAlias = Callable[[View], Number]  # a Prediction, or an expression in several


class Slope(NamedTuple):
    """The derivative in a covariate, or an elasticity."""

    moved: ColumnPart
    log_response: bool = False
    log_covariate: bool = False


@dataclass(frozen=True, eq=False)
class Evaluator:
    fit: Fitted
    data: Values
    weights: Floats | None = None  # of averages, for every row of the data
    keep_deviations: bool = False

    @classmethod
    def on(cls, fit: Fitted, data: Dataset) -> "Evaluator":
        return cls(fit, Values(data))

    @property
    def n_rows(self) -> int:
        return self.data.sources.n_rows

    def values(self, response: Response, rows: Mask) -> Floats:
        """A value for every row of the data; NaN outside `rows`, and where there is no prediction."""
        values = np.full(self.n_rows, np.nan)
        with np.errstate(all="ignore"), serial_blas():
            for view, number in self._pieces(response, self._view(np.flatnonzero(rows), differentiated=False)):
                values[view.rows] = plain(number)
        return np.where(np.isfinite(values), values, np.nan)

    def with_jacobian(self, response: Response, rows: Mask) -> tuple[Floats, Floats]:
        """The same, and each row's derivative in e(b), of shape (rows of the data, parameters)."""
        values = np.full(self.n_rows, np.nan)
        jacobian = np.full((self.n_rows, self.fit.to_reported.shape[1]), np.nan)
        with np.errstate(all="ignore"), serial_blas():
            for view, number in self._pieces(response, self._view(np.flatnonzero(rows), differentiated=True)):
                values[view.rows] = plain(number)
                gradients = row_gradients(number, len(view.rows), len(self.fit.parameters))
                jacobian[view.rows] = gradients @ self.fit.to_reported
        jacobian[~np.isfinite(values)] = np.nan
        return np.where(np.isfinite(values), values, np.nan), jacobian

    def averages(
        self, response: Response, rows: Ints, settings: Settings, slopes: Sequence[Slope] = ()
    ) -> list[Average]:
        """The response's weighted mean over these rows, or else that of each of its slopes."""
        size, count = len(self.fit.parameters), len(slopes) or 1
        if not len(rows):
            return [Average.not_estimable(size)] * count
        totals, gradients = np.zeros(count), np.zeros((count, size))
        kept = np.zeros((count, self.n_rows)) if self.keep_deviations else None
        moving = frozenset(slope.moved.source for slope in slopes)
        with np.errstate(all="ignore"), serial_blas():
            try:
                for view, number in self._pieces(response, self._view(rows, True, settings, moving), strict=True):
                    weights = np.ones(len(view.rows)) if self.weights is None else self.weights[view.rows]
                    for k, result in enumerate(
                        (_slope(number, slope, view) for slope in slopes) if slopes else [number]
                    ):
                        totals[k] += weights @ np.broadcast_to(plain(result), weights.shape)
                        gradients[k] += total_gradient(result, weights, size)
                        if kept is not None:
                            kept[k, view.rows] = plain(result)
            except NotEstimable:
                return [Average.not_estimable(size)] * count
            weight = len(rows) if self.weights is None else self.weights[rows].sum()
            means = totals / weight
            if kept is not None:
                kept[:, rows] = (kept[:, rows] - means[:, None]) / weight
            return [Average(means[k], gradients[k] / weight, 0.0 if kept is None else kept[k]) for k in range(count)]

    def _view(
        self, rows: Ints, differentiated: bool, settings: Settings | None = None, moving: frozenset[str] = frozenset()
    ) -> View:
        parameters = Parameters(self.fit.specification.layout, self.fit.parameters, differentiated)
        return View(self.fit, parameters, self.data, rows, settings or {}, moving)

    def _pieces(self, response: Response, whole: View, strict: bool = False) -> Iterator[tuple[View, Number]]:
        """The response in blocks of rows that agree on all that it branches on."""
        for first in range(0, len(whole.rows), BLOCK_ROWS):
            view = replace(whole, rows=whole.rows[first : first + BLOCK_ROWS])
            try:
                number = response(view)
            except Mixed as mixed:
                for rows in groups_of(whole.rows[first:], mixed.values):
                    yield from self._pieces(response, replace(whole, rows=rows), strict)
                return
            except Undefined as undefined:
                if strict and isinstance(undefined, NotEstimable):
                    raise
                number = np.nan
            yield view, number


def groups_of(rows: Ints, values: Floats) -> Iterator[Ints]:
    """The rows at each value of a discrete quantity, of which NaN is one."""
    while len(rows):
        own = values[rows]
        alike = np.isnan(own) if np.isnan(own[0]) else own == own[0]
        yield rows[alike]
        rows = rows[~alike]


def _slope(response: Number, slope: Slope, view: View) -> Number:
    partials = partials_of(response, IN_COVARIATES)
    result = add(times(partial, inner(slope.moved)) for inner, partial in partials.items())
    if slope.log_covariate:
        result = result * view.values(slope.moved.source)
    return result / beneath(response, IN_COVARIATES) if slope.log_response else result
