"""Confidence limits of one mean, proportion, rate or variance. `level` is a percentage."""

import math

from scipy.special import betaincinv, chdtri, gammaincinv

from ermcli.inference.summary import critical_value

BINOMIAL_METHODS = ("exact", "wald", "wilson", "agresti", "jeffreys")


def binomial_limits(n: float, successes: float, level: float, method: str) -> tuple[float, float]:
    """The exact limits are Clopper and Pearson's. Brown, Cai and DasGupta (2001) compare all five."""
    tail, z, p, failures = (100 - level) / 200, critical_value(level), successes / n, n - successes
    if method in ("exact", "jeffreys"):
        shift = 0.5 if method == "jeffreys" else 0.0
        lower = betaincinv(successes + shift, failures + 1 - shift, tail) if successes else 0.0
        return lower, betaincinv(successes + 1 - shift, failures + shift, 1 - tail) if failures else 1.0
    widened = n + z**2
    centre = p if method == "wald" else (successes + z**2 / 2) / widened
    reach = {
        "wald": z * math.sqrt(p * (1 - p) / n),
        "wilson": z * math.sqrt(n * p * (1 - p) + z**2 / 4) / widened,
        "agresti": z * math.sqrt(centre * (1 - centre) / widened),
    }[method]
    return max(centre - reach, 0.0), min(centre + reach, 1.0)


def poisson_limits(exposure: float, events: float, level: float) -> tuple[float, float]:
    """Exact limits of the rate."""
    tail = (100 - level) / 200
    return gammaincinv(events, tail) / exposure if events else 0.0, gammaincinv(events + 1, 1 - tail) / exposure


def variance_limits(n: float, variance: float, level: float) -> tuple[float, float]:
    """For normal data, in which (n − 1)s²/σ² is χ² on n − 1 degrees of freedom."""
    tail = (100 - level) / 200
    return (n - 1) * variance / chdtri(n - 1, tail), (n - 1) * variance / chdtri(n - 1, 1 - tail)
