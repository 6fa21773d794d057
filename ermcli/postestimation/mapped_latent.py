"""Latent outcomes of which some have a heteroskedastic or flexible error.

Such an outcome y is an increasing function of a normal one, q, which has the same index and the variance at z = 0. So
a probability is that of the range mapped to q. A mean is a one-dimensional integral over q, unless the map is linear.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from ermcli.arrays import Floats
from ermcli.errors import StataError
from ermcli.model.sinh_arcsinh import ShapeFunction, mean_and_log_deviation
from ermcli.postestimation.dual import IN_PARAMETERS, Dual, Number, chain, differentiable, exp, plain, power, sqrt
from ermcli.postestimation.latent import Latent, Range

_REACH = 8.0  # conditional deviations of q on each side of its mean
_LONGER_REACHES = (12.0, 18.0, 27.0, 40.0)  # for exp(y), whose mean may rest on the far tail
_NEGLIGIBLE_LOG = -20.0
_NODES, _MOST_NODES = 44, 600

_asinh = differentiable(np.arcsinh, lambda x, _: power(1.0 + x * x, -0.5))
_sinh = differentiable(np.sinh, lambda _, value: sqrt(1.0 + value * value))


class FlexibleShape:
    """The map between a standard normal v and an error of mean 0 and variance 1; see `model.sinh_arcsinh`."""

    def __init__(self, skew: Number, tail: Number) -> None:
        def with_derivatives(moment: ShapeFunction) -> Number:
            if not isinstance(skew, Dual):
                return moment.value
            return chain(IN_PARAMETERS, moment.value, zip((skew, tail), moment.gradient, strict=True))

        mean, log_deviation = map(with_derivatives, mean_and_log_deviation(float(plain(skew)), float(plain(tail))))
        self.skew, self.tail, self.mean, self.deviation = skew, tail, mean, exp(log_deviation)

    def error(self, asinh_v: Number) -> Number:
        return (_sinh((asinh_v + self.skew) / self.tail) - self.mean) / self.deviation

    def normal(self, error: Number) -> Number:
        return _sinh(self.tail * _asinh(self.mean + self.deviation * error) - self.skew)


@dataclass(frozen=True, eq=False)
class OutcomeMap:
    """y = index + scale · deviation · error(v), where q = index + deviation · v."""

    index: Number
    deviation: Number  # σ
    scale: Number  # exp(zγ)
    shape: FlexibleShape | None  # None for a normal error

    def to_normal(self, y: Number) -> Number:
        error = (y - self.index) / self.scale
        return self.index + (self.deviation * self.shape.normal(error / self.deviation) if self.shape else error)


@dataclass(frozen=True, eq=False)
class MappedLatent(Latent):
    """Its methods take and give values of y. Its means, covariances and ranges are those of q."""

    maps: Mapping[int, OutcomeMap] = field(default_factory=dict)

    @classmethod
    def of(cls, latent: Latent, maps: Mapping[int, OutcomeMap]) -> "MappedLatent":
        """From the distribution that would hold with no maps, whose ranges are those of y."""
        unconditional = cls(latent.means, latent.covariances, maps=maps)
        return replace(unconditional, ranges=unconditional._to_normal(latent.ranges))

    def given(self, known: int, value: Number) -> Latent:
        normal = super().given(known, self.maps[known].to_normal(value) if known in self.maps else value)
        return MappedLatent(normal.means, normal.covariances, normal.ranges, self.maps)

    def within(self, known: int, limits: Range) -> Latent:
        return super().within(known, self._to_normal({known: limits})[known])

    def probability(self, events: Mapping[int, Range]) -> Number:
        return super().probability(self._to_normal(events))

    def mean(self, of: int) -> Number:
        if of not in self.maps:
            return super().mean(of)
        own = self.maps[of]
        if own.shape is None:
            return own.index + own.scale * (super().mean(of) - own.index)
        if self.means[of] is own.index and not self.ranges:  # nothing is known, and the error's mean is 0
            return own.index
        return own.index + own.scale * own.deviation * self._expected(of, own.shape.error, _REACH)

    def exponential_mean(self, of: int) -> Number:
        if of not in self.maps:
            return super().exponential_mean(of)
        own = self.maps[of]
        if own.shape is None:
            # As in `Latent`, but the density is weighted by exp(scale · q).
            shifted = {j: mean + own.scale * self.covariances[j, of] for j, mean in self.means.items()}
            log_mean = own.index + own.scale * (0.5 * (self.means[of] + shifted[of]) - own.index)
            return exp(log_mean + replace(self, means=shifted).log_mass() - self.log_mass())

        shape, factor = own.shape, own.scale * own.deviation
        if plain(shape.tail) <= 0.5:
            raise StataError(459, "the mean of exp(y) is infinite, because the fitted error's tail is 0.5 or less")

        # Go out until the integrand is negligible. Where it never is, the result is missing.
        centre, spread = map(plain, self._moments_of_v(of))
        for reach in _LONGER_REACHES:
            rise = plain(shape.error(np.arcsinh(centre + reach * spread))) - plain(shape.error(np.arcsinh(centre)))
            is_cut_off = plain(factor) * rise - reach**2 / 2 > _NEGLIGIBLE_LOG
            if not is_cut_off.any():
                break
        expected = self._expected(of, lambda asinh_v: exp(factor * shape.error(asinh_v)), reach)
        return exp(own.index) * expected + np.where(is_cut_off, np.nan, 0.0)

    def _to_normal(self, ranges: Mapping[int, Range]) -> dict[int, Range]:
        return {
            j: Range(*(end if end is None or j not in self.maps else self.maps[j].to_normal(end) for end in limits))
            for j, limits in ranges.items()
        }

    def _moments_of_v(self, of: int) -> tuple[Number, Number]:
        """Its mean and deviation, given the outcomes that are known exactly."""
        own = self.maps[of]
        return (self.means[of] - own.index) / own.deviation, sqrt(self.covariances[of, of]) / own.deviation

    def _expected(self, of: int, function: Callable[[Number], Number], reach: float) -> Number:
        """E function(t), by a Gauss-Legendre rule in t = asinh v, in which the map is smooth.

        The density of v is its normal one times the probability of the other outcomes' ranges, given v.
        """
        own = self.maps[of]
        normal = Latent(self.means, self.covariances, self.ranges)
        others = replace(normal, ranges={j: limits for j, limits in self.ranges.items() if j != of})
        mean, spread = self._moments_of_v(of)

        # Integrate over v's own range, as far as it has any mass. Only a true end has derivatives.
        centre = (plain(normal.mean(of)) - plain(own.index)) / plain(own.deviation)
        ends: list[Number] = [centre - _REACH * plain(spread), centre + reach * plain(spread)]
        for sign, end in self.ranges.get(of, Range()).ends():
            limit, far = (end - own.index) / own.deviation, plain(ends[sign > 0])
            binds: Floats = np.where(sign * plain(limit) < sign * far, 1.0, 0.0)
            ends[sign > 0] = limit * binds + (1 - binds) * far
        first, last = map(_asinh, ends)

        # The weights are divided by their sum, so any factor that all nodes share may be left out.
        typical_log = plain(normal.log_mass())
        total: Number = 0.0
        mass: Number = 0.0
        for share, rule_weight in zip(*_legendre_rule(self._n_nodes(of, reach)), strict=True):
            t = first + share * (last - first)
            v = _sinh(t)
            log_density = -0.5 * power((v - mean) / spread, 2) - typical_log
            if others.ranges:
                log_density = log_density + others.given(of, own.index + own.deviation * v).log_mass()
            weight = rule_weight * sqrt(1.0 + v * v) * exp(log_density)
            total, mass = total + weight * function(t), mass + weight
        return total / mass

    def _n_nodes(self, of: int, reach: float) -> int:
        """More are needed where the other ranges' probability changes steeply with v, as their R² nears 1."""
        bounded = [of, *(j for j in self.ranges if j != of)]
        covariance = np.array([[plain(self.covariances[j, k]) for k in bounded] for j in bounded])
        if not np.isfinite(covariance).all():
            return _NODES
        steepness = np.sqrt(max(covariance[0, 0] * np.linalg.pinv(covariance)[0, 0], 1.0))  # 1 / √(1 − R²)
        return int(min(_NODES * max(0.75 * steepness, 1.0) * reach / _REACH, _MOST_NODES))


@cache
def _legendre_rule(n_nodes: int) -> tuple[Floats, Floats]:
    """Nodes between 0 and 1, and their weights."""
    nodes, weights = np.polynomial.legendre.leggauss(n_nodes)
    return (nodes + 1) / 2, weights / 2
