"""Refits that hold one linear combination of the coefficients at a value, and the tests of that value."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ermcli.arrays import Array, Floats
from ermcli.errors import StataError
from ermcli.inference.confidence_sets import Interval, accepted_intervals
from ermcli.inference.covariance import Scores, fit_scores
from ermcli.inference.overidentification import widened
from ermcli.inference.wald import TestStatistic
from ermcli.optimize.constraints import Constraints
from ermcli.optimize.criterion import Criterion
from ermcli.optimize.fit import Fit, maximize, refit
from ermcli.optimize.newton import MaximizeOptions
from ermcli.optimize.parameters import Domain

_OPTIONS = MaximizeOptions(iterations=60)
_OTHER_STARTS = 4
_NEARLY_ONE = 0.98
_GROWTH = 1.5  # of the distance from the estimate, between one point of a search and the next
_FARTHEST = 100  # times the reach; a value that far out and not rejected makes the set unbounded


class RestrictedFits:
    """The maximum of a criterion under contrast′b = value. Each refit starts from its neighbours on both sides."""

    def __init__(self, criterion: Criterion, contrast: Floats, starts: list[Fit], step: float) -> None:
        """A value is approached in steps that begin at `step` and double, so that the other parameters can follow."""
        self.criterion, self.contrast, self._step = criterion, contrast, step
        self._starts = {float(contrast @ fit.b): fit for fit in starts}
        self._centre = float(contrast @ starts[0].b)
        self._known: dict[float, Fit | None] = {}

    def held_at(self, value: float) -> Criterion:
        return self.criterion.constrained(Constraints(self.contrast[None, :], np.array([value])))

    def at(self, value: float) -> Fit | None:
        """None if no maximum was found."""
        if value not in self._known:
            below, above = [v for v in self._starts if v <= value], [v for v in self._starts if v > value]
            neighbours = sorted(below)[-1:] + sorted(above)[:1]
            self._keep(value, [self._walk(neighbour, value) for neighbour in neighbours])
        return self._known[value]

    def searched_at(self, value: float) -> Fit | None:
        """The same, or a higher maximum that a search from the default start finds."""
        held, found = self.held_at(value), [self.at(value)]
        with suppress(StataError):
            found.append(maximize(held.objective, held.metric, _OPTIONS, held.constraints))
        self._keep(value, found)
        return self._known[value]

    def _keep(self, value: float, fits: list[Fit | None]) -> None:
        best = max((fit for fit in fits if fit and fit.converged), key=lambda fit: fit.loglik, default=None)
        self._known[value] = best
        if best:
            self._starts[value] = best

    def _walk(self, origin: float, value: float) -> Fit | None:
        fit, step = self._starts[origin], max(self._step, abs(origin - self._centre))
        try:
            while True:
                origin = value if abs(value - origin) <= step else origin + float(np.copysign(step, value - origin))
                fit, step = refit(replace(fit, options=_OPTIONS), self.held_at(origin)), 2 * step
                if origin == value:
                    return fit
        except StataError:  # the likelihood cannot be computed there, or the fit's own constraints forbid it
            return None


class InvertedTest:
    """The likelihood-ratio test of contrast′b = value or, given the covariance of sums of scores, the score test.

    Unlike Wald's, neither uses the curvature at the estimate, which is what a weak instrument makes misleading.
    """

    def __init__(
        self, fit: Fit, contrast: Floats, step: float, covariance: Callable[[Scores], Floats] | None = None
    ) -> None:
        self._covariance, self._step = covariance, step
        self.highest = _highest(fit)
        self._maxima = [fit] if self.highest is fit else [self.highest, fit]
        self._fits = RestrictedFits(fit.criterion, contrast, self._maxima, 2 * step)
        self._tested: list[float] = []  # a set is searched at these too, so that it agrees with their tests
        self.is_complete = True  # false if the search for a set ended at a value with no maximum

    def test(self, value: float) -> TestStatistic:
        self._tested.append(value)
        return self._test(self._fits.searched_at(value))

    def confidence_set(self, level: float, reach: float, df_r: float | None = None) -> list[Interval]:
        """The search goes at least `reach` to each side of every maximum, and on while values are not rejected."""

        def margin(value: float) -> float:
            return self._test(self._fits.at(value))._replace(df_r=df_r).p - (1 - level / 100)

        centres = [float(self._fits.contrast @ fit.b) for fit in self._maxima]
        sides = [self._outward(margin, centre, side, reach) for centre in centres for side in (-1, 1)]
        return accepted_intervals(margin, [*centres, *self._tested, *(value for side in sides for value in side)])

    def is_degenerate_at(self, value: float) -> bool:
        """Whether the refit there has a correlation of nearly ±1."""
        fit = self._fits.at(value)
        if fit is None:
            return False
        correlations = fit.criterion.natural(fit.maximum.u)[fit.criterion.space.having(Domain.CORRELATION)]
        return bool((np.abs(correlations) > _NEARLY_ONE).any())

    def _outward(self, margin: Callable[[float], float], centre: float, side: int, reach: float) -> Iterator[float]:
        distance, is_accepted = self._step, True
        while distance < (_FARTHEST * reach if is_accepted else reach):
            value = centre + side * distance
            if not np.isnan(height := margin(value)):
                is_accepted = height >= 0
                yield value
            elif not is_accepted or distance > reach:
                self.is_complete &= not is_accepted
                return
            distance *= _GROWTH

    def _test(self, restricted: Fit | None) -> TestStatistic:
        if restricted is None:
            return TestStatistic(np.nan, 1)
        if self._covariance is None:
            return TestStatistic(max(2 * (self.highest.loglik - restricted.loglik), 0.0), 1)

        # A direction in phi that moves the combination and keeps the fit's own constraints.
        criterion, u = self._fits.criterion, restricted.maximum.u
        allowed = criterion.space.jacobian(u) @ criterion.tangent(u, restricted.maximum.boundary)
        direction = allowed @ (self._fits.contrast @ criterion.reporting.jacobian(restricted.b) @ allowed)

        # The efficient score is the score in that direction, less what the other parameters could absorb.
        criterion.adapt(u)
        hessian, root = restricted.maximum.point.standard.hessian, restricted.standard_root
        scores = fit_scores(restricted).times((direction + root @ (root.T @ hessian @ direction))[:, None])
        variance = self._covariance(scores)[0, 0]
        return TestStatistic(float(scores.totals().sum() ** 2 / variance) if variance > 0 else np.nan, 1)


def _highest(fit: Fit) -> Fit:
    """The fit itself, unless other starts lead to a higher maximum."""
    criterion = fit.criterion
    options = replace(_OPTIONS, start=fit.b, multistart=_OTHER_STARTS)
    other = maximize(fit.objective, criterion.metric, options, criterion.constraints)
    return other if other.converged and other.loglik > fit.loglik + 1e-3 * criterion.mean_weight else fit


def with_added_column(fit: Fit, column: Array, step: float) -> RestrictedFits:
    """Refits with one more column, first in the first equation, whose coefficient is what is held."""
    wider = widened(fit, np.asarray(column, dtype=np.float64)[:, None])
    assert wider.criterion.constraints is not None
    matrix, values = wider.criterion.constraints
    criterion = Criterion(wider.objective, wider.criterion.metric, Constraints(matrix[1:], values[1:]))
    return RestrictedFits(criterion, matrix[0], [wider], step)
