"""Likelihood-ratio inference on correlations: refits that hold some of them fixed."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats
from ermcli.errors import StataError
from ermcli.inference.summary import critical_value
from ermcli.model.metric import TRANSFORMS
from ermcli.optimize.constraints import Constraints
from ermcli.optimize.fit import Fit, refit

EDGE = 5.0  # atanh of a correlation that counts as ±1
LONGEST_STEP = 0.4  # in atanh, between one refit and the next, so that the other parameters change gradually


class ProfilePoint(NamedTuple):
    correlation: float
    loglik: float  # NaN where no maximum was found
    b: Floats


def with_correlations(fit: Fit, positions: Sequence[int], value: float, start: Fit | None = None) -> Fit:
    """The maximum with the correlations at these positions of b held at one value."""
    transforms = [fit.criterion.metric.transforms[position] for position in positions]
    values = [TRANSFORMS[name].reported(value) if name else value for name in transforms]
    held = Constraints(np.eye(len(fit.b))[list(positions)], np.array(values))
    return refit(start or fit, fit.criterion.constrained(held))


class Profile:
    """The log likelihood as a function of one correlation, maximized over the other parameters."""

    def __init__(self, fit: Fit, position: int) -> None:
        self._fit, self._position = fit, position
        self.estimate = float(fit.criterion.metric.to_natural(fit.b)[fit.criterion.metric.positions[position]])
        self._centre = float(np.clip(np.arctanh(self.estimate), -EDGE, EDGE))
        self._known = {self._centre: fit}

    def over(self, correlations: Floats) -> list[ProfilePoint]:
        outward = sorted(map(float, correlations), key=lambda value: abs(np.arctanh(value) - self._centre))
        fits = {value: self._at(float(np.arctanh(value))) for value in outward}
        lost = np.full(len(self._fit.b), np.nan)
        return [
            ProfilePoint(value, fit.loglik, fit.b) if fit else ProfilePoint(value, np.nan, lost)
            for value, fit in sorted(fits.items())
        ]

    def fit_at(self, correlation: float) -> Fit | None:
        """The refit that holds the correlation there, even if that is the estimate; None if there is no maximum."""
        fit = self._at(float(np.clip(np.arctanh(correlation), -EDGE, EDGE)))
        return with_correlations(fit, [self._position], np.tanh(self._centre)) if fit is self._fit else fit

    def interval(self, level: float) -> tuple[float, float]:
        """The stretch around the estimate that a likelihood-ratio test does not reject; NaN for an end not found."""
        critical = critical_value(level)
        return self._limit(-1, critical), self._limit(1, critical)

    def _limit(self, side: int, critical: float) -> float:
        from scipy.optimize import brentq

        def excess(angle: float) -> float:
            fit = self._at(angle)
            return np.sqrt(2 * max(self._fit.loglik - fit.loglik, 0.0)) - critical if fit else np.nan

        inner = self._centre
        while side * inner < EDGE:
            outer = float(np.clip(inner + side * LONGEST_STEP / 2, -EDGE, EDGE))
            if not excess(outer) < 0:
                try:
                    return float(np.tanh(brentq(excess, inner, outer, xtol=1e-7)))
                except ValueError:  # a refit on the way failed
                    return np.nan
            inner = outer
        return float(side)

    def _at(self, angle: float) -> Fit | None:
        while angle not in self._known:
            nearest = min(self._known, key=lambda known: abs(known - angle))
            gap = angle - nearest
            target = angle if abs(gap) <= LONGEST_STEP else nearest + float(np.copysign(LONGEST_STEP, gap))
            try:
                fit = with_correlations(self._fit, [self._position], np.tanh(target), self._known[nearest])
            except StataError:  # the fit's own constraints rule this value out
                return None
            if not fit.converged:
                return None
            self._known[target] = fit
        return self._known[angle]
