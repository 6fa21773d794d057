"""Prior distributions of single parameters, with the arguments that Stata gives them."""

from collections.abc import Callable
from math import inf, lgamma, log, log1p, pi
from typing import NamedTuple


class PriorFamily(NamedTuple):
    log_density: Callable[..., float]  # of a value within the support, then the arguments
    arguments: tuple[str, ...]  # all but "mean", "location" and the ends of a range are positive
    support: Callable[..., tuple[float, float]] = lambda *_: (-inf, inf)


def _normal(x: float, mean: float, variance: float) -> float:
    return -((x - mean) ** 2) / (2 * variance) - log(2 * pi * variance) / 2


def _student(x: float, location: float, squared_scale: float, df: float) -> float:
    constant = lgamma((df + 1) / 2) - lgamma(df / 2) - log(df * pi * squared_scale) / 2
    return constant - (df + 1) / 2 * log1p((x - location) ** 2 / (df * squared_scale))


def _gamma(x: float, shape: float, scale: float) -> float:
    return (shape - 1) * log(x) - x / scale - lgamma(shape) - shape * log(scale)


def _beta(x: float, a: float, b: float) -> float:
    return (a - 1) * log(x) + (b - 1) * log1p(-x) + lgamma(a + b) - lgamma(a) - lgamma(b)


def _positive(*_: float) -> tuple[float, float]:
    return 0.0, inf


FAMILIES = {
    "flat": PriorFamily(lambda x: 0.0, ()),
    "normal": PriorFamily(_normal, ("mean", "variance")),
    "t": PriorFamily(_student, ("location", "squared scale", "df")),
    "cauchy": PriorFamily(lambda x, at, scale: _student(x, at, scale**2, 1), ("location", "scale")),
    "laplace": PriorFamily(lambda x, at, scale: -abs(x - at) / scale - log(2 * scale), ("location", "scale")),
    "uniform": PriorFamily(lambda x, low, high: -log(high - low), ("low", "high"), lambda low, high: (low, high)),
    "lognormal": PriorFamily(
        lambda x, mean, variance: _normal(log(x), mean, variance) - log(x), ("mean", "variance"), _positive
    ),
    "gamma": PriorFamily(_gamma, ("shape", "scale"), _positive),
    "igamma": PriorFamily(
        lambda x, shape, scale: _gamma(1 / x, shape, 1 / scale) - 2 * log(x), ("shape", "scale"), _positive
    ),
    "exponential": PriorFamily(lambda x, scale: _gamma(x, 1, scale), ("scale",), _positive),
    "chi2": PriorFamily(lambda x, df: _gamma(x, df / 2, 2), ("df",), _positive),
    "beta": PriorFamily(_beta, ("a", "b"), lambda *_: (0.0, 1.0)),
}


class Prior(NamedTuple):
    family: str
    arguments: tuple[float, ...] = ()
    on_variance: bool = False  # the density is that of the variance, whatever function of it is reported

    @property
    def support(self) -> tuple[float, float]:
        return FAMILIES[self.family].support(*self.arguments)

    @property
    def is_valid(self) -> bool:
        names = FAMILIES[self.family].arguments
        if len(names) != len(self.arguments):
            return False
        free = ("mean", "location", "low", "high")
        low, high = self.support
        return low < high and all(value > 0 or name in free for name, value in zip(names, self.arguments, strict=True))

    def log_density(self, x: float) -> float:
        low, high = self.support
        return FAMILIES[self.family].log_density(x, *self.arguments) if low < x < high else -inf
