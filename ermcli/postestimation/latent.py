"""The joint normal distribution of the equations' latent outcomes, given what is known of some of them.

Every prediction is a probability or a moment of this distribution. The derivative of a rectangle's probability is a
density times a rectangle of lower dimension, so derivatives of any order come from applying one rule again.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats
from ermcli.postestimation.dual import PLAIN, Number, add, beneath, chain, exp, log, plain, power, tier_of, times

LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)


class Range(NamedTuple):
    """None is an open end, in every row."""

    lower: Number | None = None
    upper: Number | None = None

    def ends(self) -> Iterator[tuple[float, Number]]:
        """Each finite end, with the sign of its effect on the range's probability."""
        return ((sign, end) for sign, end in ((-1.0, self.lower), (1.0, self.upper)) if end is not None)


@dataclass(frozen=True, eq=False)
class Latent:
    """Keyed by equation. Means and ranges may differ by row; covariances may not."""

    means: Mapping[int, Number]
    covariances: Mapping[tuple[int, int], Number]  # both triangles
    ranges: Mapping[int, Range] = field(default_factory=dict)

    def given(self, known: int, value: Number) -> "Latent":
        """The distribution of the others when one outcome is known exactly."""
        others = [j for j in self.means if j != known]
        if not others:
            return Latent({}, {})
        surprise = value - self.means[known]
        slopes = {j: self.covariances[j, known] / self.covariances[known, known] for j in others}
        return Latent(
            {j: self.means[j] + slopes[j] * surprise for j in others},
            {(j, k): self.covariances[j, k] - slopes[j] * self.covariances[known, k] for j in others for k in others},
            {j: limits for j, limits in self.ranges.items() if j != known},
        )

    def within(self, known: int, limits: Range) -> "Latent":
        """The distribution when one more outcome is known to lie in a range."""
        return replace(self, ranges={**self.ranges, known: limits})

    def probability(self, events: Mapping[int, Range]) -> Number:
        """That each of these outcomes, of which nothing is known yet, falls in its range."""
        joint = replace(self, ranges={**self.ranges, **events}).log_mass()
        return exp(joint - self.log_mass() if self.ranges else joint)

    def mean(self, of: int) -> Number:
        box = self._box()
        if not box.ranges:
            return self.means[of]
        log_mass = box.log_mass()
        shifts = (
            -sign * self.covariances[of, j] * self._precision(j) * exp(box.log_face(j, end) - log_mass)
            for j, limits in box.ranges.items()
            for sign, end in limits.ends()
        )
        return self.means[of] + add(shifts)

    def censored_mean(self, of: int, limits: Range) -> Number:
        """E max(lower, min(y, upper))."""
        lower, upper = limits
        terms = [self.probability({of: limits}) * self.within(of, limits).mean(of)]
        if lower is not None:
            terms.append(lower * self.probability({of: Range(upper=lower)}))
        if upper is not None:
            terms.append(upper * self.probability({of: Range(lower=upper)}))
        return add(terms)

    def exponential_mean(self, of: int) -> Number:
        """E exp(y). Weighting a normal density by exp(y) shifts each mean by its covariance with y."""
        tilted = replace(self, means={j: mean + self.covariances[j, of] for j, mean in self.means.items()})
        return exp(self.means[of] + 0.5 * self.covariances[of, of] + tilted.log_mass() - self.log_mass())

    def log_mass(self) -> Number:
        """The log probability of the known ranges."""
        return self._box().log_mass()

    def _precision(self, j: int) -> Number:
        return power(self.covariances[j, j], -0.5)

    def _box(self) -> "_Box":
        bounded = [j for j, limits in self.ranges.items() if any(True for _ in limits.ends())]
        scales = {j: self._precision(j) for j in bounded}

        def standardized(j: int, end: Number | None) -> Number | None:
            return None if end is None else times(end - self.means[j], scales[j])

        return _Box(
            {j: Range(*(standardized(j, end) for end in self.ranges[j])) for j in bounded},
            {(j, k): self.covariances[j, k] * scales[j] * scales[k] for j, k in combinations(sorted(bounded), 2)},
        )


@dataclass(frozen=True, eq=False)
class _Box:
    """A rectangle for standard normal variables."""

    ranges: Mapping[int, Range]
    correlations: Mapping[tuple[int, int], Number]  # the lower key first

    def log_mass(self) -> Number:
        if not self.ranges:
            return 0.0
        ends = [end for limits in self.ranges.values() for _, end in limits.ends()]
        tier = max(map(tier_of, [*ends, *self.correlations.values()]))
        if tier == PLAIN:
            return self._plain_log_mass()
        inner = self._beneath(tier)
        value = inner.log_mass()
        slopes = [
            (end, times(sign, exp(inner.log_face(j, beneath(end, tier)) - value)))
            for j, limits in self.ranges.items()
            for sign, end in limits.ends()
            if tier_of(end) == tier
        ]
        slopes += [
            (correlation, add(times(sign, exp(corner - value)) for sign, corner in inner._log_corners(*pair)))
            for pair, correlation in self.correlations.items()
            if tier_of(correlation) == tier
        ]
        return chain(tier, value, slopes)

    def log_face(self, j: int, end: Number) -> Number:
        """The log of the density of variable j at `end`, times the probability of the other ranges given that."""
        density = -0.5 * power(end, 2) - LOG_ROOT_TWO_PI
        return density + self._given(j, end).log_mass() if len(self.ranges) > 1 else density

    def _log_corners(self, j: int, k: int) -> Iterator[tuple[float, Number]]:
        """The same at each corner of two variables; their signed sum is the derivative in the correlation."""
        log_deviation = 0.5 * log(1.0 - power(self.correlations[j, k], 2))
        for sign, end in self.ranges[j].ends():
            others = self._given(j, end)
            density = -0.5 * power(end, 2) - (LOG_ROOT_TWO_PI + log_deviation)
            for other_sign, other_end in others.ranges[k].ends():
                yield sign * other_sign, density + others.log_face(k, other_end)

    def _given(self, known: int, value: Number) -> "_Box":
        covariances: dict[tuple[int, int], Number] = {(j, j): 1.0 for j in self.ranges}
        for (j, k), correlation in self.correlations.items():
            covariances[j, k] = covariances[k, j] = correlation
        return Latent(dict.fromkeys(self.ranges, 0.0), covariances, self.ranges).given(known, value)._box()

    def _beneath(self, tier: int) -> "_Box":
        return _Box(
            {
                j: Range(*(None if end is None else beneath(end, tier) for end in limits))
                for j, limits in self.ranges.items()
            },
            {pair: beneath(correlation, tier) for pair, correlation in self.correlations.items()},
        )

    def _plain_log_mass(self) -> Floats:
        order = sorted(self.ranges)
        lower = [-np.inf if end is None else plain(end) for end in (self.ranges[j].lower for j in order)]
        upper = [np.inf if end is None else plain(end) for end in (self.ranges[j].upper for j in order)]
        limits = np.array(np.broadcast_arrays(*lower, *upper))
        shape = limits.shape[1:]
        limits = limits.reshape(2, len(order), -1)
        correlation = np.eye(len(order))
        for (j, k), value in self.correlations.items():
            correlation[order.index(j), order.index(k)] = correlation[order.index(k), order.index(j)] = plain(value)
        return _log_rectangle(limits[0], limits[1], correlation).reshape(shape)[()]


def _log_rectangle(lower: Floats, upper: Floats, correlation: Floats) -> Floats:
    """−∞ for an empty rectangle, and NaN for one with a missing limit."""
    # Imported here, since linear predictions need not wait for the compiled kernels.
    from ermcli.normal.rectangle import IntegrationPoints, log_probability

    if not np.isfinite(correlation).all():
        return np.full(lower.shape[1], np.nan)
    proper = (lower < upper).all(axis=0)
    if proper.all():
        return log_probability(lower, upper, correlation, IntegrationPoints())
    logs = np.where((lower <= upper).all(axis=0), -np.inf, np.nan)
    logs[proper] = log_probability(
        lower.compress(proper, 1), upper.compress(proper, 1), correlation, IntegrationPoints()
    )
    return logs
