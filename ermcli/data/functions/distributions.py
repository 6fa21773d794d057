"""Densities, cumulative distributions, tails and their inverses. Outside its domain each is missing."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from scipy import special

from ermcli.arrays import Floats
from ermcli.data.functions.declaration import is_whole, numeric, only_if

_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)
_Formula = Callable[..., Any]


def _family(parameters: int, formulas: dict[str, _Formula]) -> None:
    """Declare functions of some positive parameters and then one argument."""

    def restricted(formula: _Formula) -> _Formula:
        return lambda *args: only_if(reduce(np.minimum, args[:parameters]) > 0, formula(*args))

    for names, formula in formulas.items():
        numeric(names, "n" * (parameters + 1))(restricted(formula))


def _positive(x: Floats) -> Floats:
    return np.maximum(x, 0)


# Normal


@numeric("lnnormalden", "n|nn")
def _lnnormalden(x: Floats, *args: Any) -> Floats:
    mean, sd = (0.0, 1.0)[: 2 - len(args)] + args  # a single further argument is the standard deviation
    return only_if(sd > 0, -0.5 * ((x - mean) / sd) ** 2 - np.log(sd) - _LOG_ROOT_TWO_PI)


@numeric("normalden normden", "n|nn")
def _normalden(x: Floats, *args: Any) -> Floats:
    mean, sd = (0.0, 1.0)[: 2 - len(args)] + args
    return only_if(sd > 0, np.exp(-0.5 * ((x - mean) / sd) ** 2) / (sd * np.sqrt(2 * np.pi)))


numeric("normal norm normprob")(special.ndtr)
numeric("lnnormal")(special.log_ndtr)
numeric("invnormal invnorm")(special.ndtri)


@numeric("binormal binorm", "nnn")
def _binormal(h: Floats, k: Floats, rho: Floats) -> Floats:
    """By Owen's (1956) T function, to an absolute accuracy of about 1e-16."""
    h, k = (np.clip(np.where(x == 0, 1e-150, x), -40, 40) for x in (h, k))  # the formula divides by both
    spread = np.sqrt((1 - rho) * (1 + rho))
    first, second = special.ndtr(h), special.ndtr(k)
    wedges = special.owens_t(h, (k - rho * h) / (h * spread)) + special.owens_t(k, (h - rho * k) / (k * spread))
    lowest, highest = _positive(first - special.ndtr(-k)), np.minimum(first, second)
    inside = np.clip((first + second) / 2 - wedges - 0.5 * (h * k < 0), lowest, highest)
    return np.where(rho == 1, highest, np.where(rho == -1, lowest, inside))


# Student's t, chi-squared, F, beta and gamma


def _tden(df: Floats, t: Floats) -> Floats:
    return special.poch(df / 2, 0.5) / np.sqrt(df * np.pi) * np.exp(-(df + 1) / 2 * np.log1p(t * t / df))


def _invt(df: Floats, p: Floats) -> Floats:
    return only_if((p > 0) & (p < 1), np.where(p == 0.5, 0.0, special.stdtrit(df, p)))


def _gamma_density(shape: Floats, x: Floats) -> Floats:
    return np.where(x < 0, 0.0, np.exp(special.xlogy(shape - 1, x) - x - special.gammaln(shape)))


def _betaden(a: Floats, b: Floats, x: Floats) -> Floats:
    log_density = special.xlogy(a - 1, x) + special.xlog1py(b - 1, -x) - special.betaln(a, b)
    return np.where((x < 0) | (x > 1), 0.0, np.exp(log_density))


def _fden(df1: Floats, df2: Floats, f: Floats) -> Floats:
    total = df1 * f + df2
    return np.where(f < 0, 0.0, _betaden(df1 / 2, df2 / 2, df1 * f / total) * df1 * df2 / total**2)


def _f_quantile(df1: Floats, df2: Floats, below: _Formula, above: _Formula, p: Floats) -> Floats:
    """The beta quantile and its complement are found apart, so neither tail cancels."""
    return df2 * below(df1 / 2, df2 / 2, p) / (df1 * above(df2 / 2, df1 / 2, p))


_family(
    1,
    {
        "t": special.stdtr,
        "ttail": lambda df, t: special.stdtr(df, -t),
        "tprob": lambda df, t: 2 * special.stdtr(df, -np.abs(t)),
        "tden": _tden,
        "invt": _invt,
        "invttail": lambda df, p: 0.0 - _invt(df, p),
        "chi2": lambda df, x: special.chdtr(df, _positive(x)),
        "chi2tail chiprob": lambda df, x: special.chdtrc(df, _positive(x)),
        "chi2den": lambda df, x: _gamma_density(df / 2, x / 2) / 2,
        "invchi2": lambda df, p: 2 * special.gammaincinv(df / 2, p),
        "invchi2tail": lambda df, p: 2 * special.gammainccinv(df / 2, p),
        "gammap": lambda a, x: special.gammainc(a, _positive(x)),
        "gammaptail": lambda a, x: special.gammaincc(a, _positive(x)),
        "invgammap": special.gammaincinv,
        "invgammaptail": special.gammainccinv,
        "exponential": lambda b, x: -np.expm1(-_positive(x) / b) + 0.0,
        "exponentialtail": lambda b, x: np.exp(-_positive(x) / b),
        "exponentialden": lambda b, x: np.where(x < 0, 0.0, np.exp(-x / b) / b),
        "invexponential": lambda b, p: only_if(p >= 0, -b * np.log1p(-p)),
        "invexponentialtail": lambda b, p: only_if(p <= 1, 0.0 - b * np.log(p)),
    },
)
_family(
    2,
    {
        "F": lambda df1, df2, f: special.fdtr(df1, df2, _positive(f)),
        "Ftail fprob": lambda df1, df2, f: special.fdtrc(df1, df2, _positive(f)),
        "Fden": _fden,
        "invF": lambda df1, df2, p: _f_quantile(df1, df2, special.betaincinv, special.betainccinv, p),
        "invFtail": lambda df1, df2, p: _f_quantile(df1, df2, special.betainccinv, special.betaincinv, p),
        "ibeta": lambda a, b, x: special.betainc(a, b, np.clip(x, 0, 1)),
        "ibetatail": lambda a, b, x: special.betaincc(a, b, np.clip(x, 0, 1)),
        "betaden": _betaden,
        "invibeta": special.betaincinv,
        "invibetatail": special.betainccinv,
        "lnigammaden": lambda a, b, x: a * np.log(b) - special.gammaln(a) - (a + 1) * np.log(x) - b / x,
    },
)


@numeric("gammaden", "nnnn")
def _gammaden(shape: Floats, scale: Floats, origin: Floats, x: Floats) -> Floats:
    return only_if((shape > 0) & (scale > 0), _gamma_density(shape, (x - origin) / scale) / scale)


# Noncentral distributions, as power calculations use them

numeric("nchi2", "nnn")(lambda df, shift, x: special.chndtr(_positive(x), df, shift))
numeric("nchi2tail", "nnn")(lambda df, shift, x: 1 - special.chndtr(_positive(x), df, shift))
numeric("invnchi2", "nnn")(lambda df, shift, p: only_if(p < 1, special.chndtrix(p, df, shift)))
numeric("invnchi2tail", "nnn")(lambda df, shift, p: only_if(p > 0, special.chndtrix(1 - p, df, shift)))
numeric("npnchi2", "nnn")(lambda df, x, p: only_if(p <= special.chdtr(df, x), special.chndtrinc(x, df, p)))
numeric("nt", "nnn")(special.nctdtr)
numeric("nttail", "nnn")(lambda df, shift, t: special.nctdtr(df, -shift, -t))
numeric("invnt", "nnn")(lambda df, shift, p: only_if((p > 0) & (p < 1), special.nctdtrit(df, shift, p)))
numeric("invnttail", "nnn")(lambda df, shift, p: only_if((p > 0) & (p < 1), -special.nctdtrit(df, -shift, p)))
numeric("nF", "nnnn")(lambda df1, df2, shift, f: special.ncfdtr(df1, df2, shift, _positive(f)))
numeric("nFtail", "nnnn")(lambda df1, df2, shift, f: 1 - special.ncfdtr(df1, df2, shift, _positive(f)))
numeric("invnF", "nnnn")(special.ncfdtri)
numeric("invnFtail", "nnnn")(lambda df1, df2, shift, p: special.ncfdtri(df1, df2, shift, 1 - p))


# Symmetric families with a location and a scale


def _symmetric(name: str, signature: str, density: _Formula, cdf: _Formula, quantile: _Formula) -> None:
    def located(formula: _Formula) -> _Formula:
        def compute(*args: Any) -> Any:
            centre, scale, x = (0.0, 1.0)[: 3 - len(args)] + args
            return only_if(scale > 0, formula(centre, scale, x))

        return compute

    def inside(p: Floats) -> Floats:
        return only_if((p > 0) & (p < 1), quantile(p))

    formulas: dict[str, _Formula] = {
        name: lambda m, s, x: cdf((x - m) / s),
        f"{name}tail": lambda m, s, x: cdf((m - x) / s),
        f"{name}den": lambda m, s, x: density((x - m) / s) / s,
        f"ln{name}den": lambda m, s, x: np.log(density((x - m) / s) / s),
        f"inv{name}": lambda m, s, p: m + s * inside(p),
        f"inv{name}tail": lambda m, s, p: m - s * inside(p),
    }
    for full_name, formula in formulas.items():
        numeric(full_name, signature)(located(formula))


_symmetric("logistic", "n|nn", lambda z: special.expit(z) * special.expit(-z), special.expit, special.logit)
_symmetric(
    "cauchy",
    "nnn",
    density=lambda z: 1 / (np.pi * (1 + z * z)),
    cdf=lambda z: np.arctan2(1, -z) / np.pi,
    quantile=lambda p: np.tan(np.pi * (p - 0.5)),
)
_symmetric(
    "laplace",
    "nnn",
    density=lambda z: np.exp(-np.abs(z)) / 2,
    cdf=lambda z: np.where(z < 0, np.exp(z) / 2, 1 - np.exp(-z) / 2),
    quantile=lambda p: np.where(p < 0.5, np.log(2 * p), -np.log(2 - 2 * p)),
)


# Weibull, by its scale or (ph) by its hazard, and with an optional origin


def _weibull(name: str, scale_of: _Formula) -> None:
    def shifted(formula: _Formula) -> _Formula:
        def compute(a: Floats, b: Floats, *args: Any) -> Any:
            origin, x = (0.0, *args)[-2:]
            return only_if((a > 0) & (b > 0), formula(a, scale_of(a, b), origin, x))

        return compute

    def hazard(shape: Floats, scale: Floats, origin: Floats, x: Floats) -> Floats:
        return (_positive(x - origin) / scale) ** shape

    def density(shape: Floats, scale: Floats, origin: Floats, x: Floats) -> Floats:
        rate = shape / scale * ((x - origin) / scale) ** (shape - 1)
        return np.where(x < origin, 0.0, rate * np.exp(-hazard(shape, scale, origin, x)))

    def quantile(shape: Floats, scale: Floats, origin: Floats, cumulative_hazard: Floats) -> Floats:
        return only_if(cumulative_hazard >= 0, origin + scale * cumulative_hazard ** (1 / shape))

    formulas: dict[str, _Formula] = {
        name: lambda *args: -np.expm1(-hazard(*args)),
        f"{name}tail": lambda *args: np.exp(-hazard(*args)),
        f"{name}den": density,
        f"inv{name}": lambda a, b, g, p: quantile(a, b, g, -np.log1p(-p)),
        f"inv{name}tail": lambda a, b, g, p: quantile(a, b, g, -np.log(p)),
    }
    for full_name, formula in formulas.items():
        numeric(full_name, "nnn|n")(shifted(formula))


_weibull("weibull", lambda a, b: b)
_weibull("weibullph", lambda a, b: b ** (-1 / a))


# Counts. A "tail" includes k itself.


def _log_choose(n: Floats, k: Floats) -> Floats:
    return -np.log1p(n) - special.betaln(k + 1, n - k + 1)


def _is_chance(p: Floats) -> Any:
    return (p >= 0) & (p <= 1)


@numeric("binomialp", "nnn")
def _binomialp(n: Floats, k: Floats, p: Floats) -> Floats:
    mass = np.exp(_log_choose(n, k) + special.xlogy(k, p) + special.xlog1py(n - k, -p))
    return only_if((n >= 0) & _is_chance(p) & is_whole(k), np.where((k < 0) | (k > n), 0.0, mass))


@numeric("binomial", "nnn")
def _binomial(n: Floats, k: Floats, p: Floats) -> Floats:
    n, k = np.floor(n), np.floor(k)
    return only_if((n >= 0) & _is_chance(p), np.select([k < 0, k >= n], [0, 1], special.betaincc(k + 1, n - k, p)))


@numeric("binomialtail Binomial", "nnn")
def _binomialtail(n: Floats, k: Floats, p: Floats) -> Floats:
    n, k = np.floor(n), np.floor(k)
    return only_if((n >= 0) & _is_chance(p), np.select([k <= 0, k > n], [1, 0], special.betainc(k, n - k + 1, p)))


numeric("invbinomial", "nnn")(lambda n, k, p: special.betainccinv(np.floor(k) + 1, np.floor(n) - np.floor(k), p))
numeric("invbinomialtail", "nnn")(lambda n, k, p: special.betaincinv(np.floor(k), np.floor(n) - np.floor(k) + 1, p))
numeric("invpoisson", "nn")(lambda k, p: special.gammainccinv(np.floor(k) + 1, p))
numeric("invpoissontail", "nn")(lambda k, p: special.gammaincinv(np.floor(k), p))
numeric("invnbinomial", "nnn")(lambda n, k, q: special.betaincinv(n, np.floor(k) + 1, q))
numeric("invnbinomialtail", "nnn")(lambda n, k, q: special.betainccinv(n, np.floor(k), q))
_family(
    1,
    {
        "poissonp": lambda mean, k: only_if(k >= 0, _gamma_density(np.floor(k) + 1, mean)),
        "poisson": lambda mean, k: np.where(k < 0, 0.0, special.gammaincc(np.floor(k) + 1, mean)),
        "poissontail": lambda mean, k: np.where(k < 1, 1.0, special.gammainc(np.floor(k), mean)),
    },
)
numeric("nbinomialp", "nnn")(lambda n, k, p: only_if(_is_chance(p) & (n > 0), _betaden(n, k + 1, p) * p / (n + k)))
numeric("nbinomial", "nnn")(lambda n, k, p: only_if(k >= 0, special.betainc(n, np.floor(k) + 1, p)))
numeric("nbinomialtail", "nnn")(
    lambda n, k, p: only_if(_is_chance(p) & (n > 0), np.where(k < 1, 1.0, special.betaincc(n, np.floor(k), p)))
)


@numeric("hypergeometricp", "nnnn")
def _hypergeometricp(total: Any, marked: Any, drawn: Any, k: Any) -> Floats:
    log_mass = _log_choose(marked, k) + _log_choose(total - marked, drawn - k) - _log_choose(total, drawn)
    possible = (k >= _positive(marked + drawn - total)) & (k <= np.minimum(marked, drawn))
    valid = (np.minimum(marked, drawn) >= 0) & (np.maximum(marked, drawn) <= total) & is_whole(k)
    return only_if(valid, np.where(possible, np.exp(log_mass), 0.0))


@numeric("hypergeometric", "nnnn")
@np.vectorize(otypes=[float])
def _hypergeometric(total: float, marked: float, drawn: float, k: float) -> float:
    if not (0 <= drawn <= total < 1e8 and k >= 0):
        return np.nan
    return min(_hypergeometricp(total, marked, drawn, np.arange(np.floor(min(k, drawn)) + 1)).sum(), 1.0)
