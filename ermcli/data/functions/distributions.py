"""Continuous distributions: densities, cumulative probabilities, tails and their inverses."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from scipy import special

from ermcli.arrays import Floats
from ermcli.data.functions.declaration import numeric, only_if

_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)
_Formula = Callable[..., Any]


def family(parameters: int, formulas: dict[str, _Formula]) -> None:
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


@numeric("normalden normden normd", "n|nn")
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


def gamma_density(shape: Floats, x: Floats) -> Floats:
    return np.where(x < 0, 0.0, np.exp(special.xlogy(shape - 1, x) - x - special.gammaln(shape)))


def beta_density(a: Floats, b: Floats, x: Floats) -> Floats:
    log_density = special.xlogy(a - 1, x) + special.xlog1py(b - 1, -x) - special.betaln(a, b)
    return np.where((x < 0) | (x > 1), 0.0, np.exp(log_density))


def _fden(df1: Floats, df2: Floats, f: Floats) -> Floats:
    total = df1 * f + df2
    return np.where(f < 0, 0.0, beta_density(df1 / 2, df2 / 2, df1 * f / total) * df1 * df2 / total**2)


def _f_quantile(df1: Floats, df2: Floats, below: _Formula, above: _Formula, p: Floats) -> Floats:
    """The beta quantile and its complement are found apart, so neither tail cancels."""
    return df2 * below(df1 / 2, df2 / 2, p) / (df1 * above(df2 / 2, df1 / 2, p))


family(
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
        "chi2den": lambda df, x: gamma_density(df / 2, x / 2) / 2,
        "invchi2": lambda df, p: 2 * special.gammaincinv(df / 2, p),
        "invchi2tail invchi": lambda df, p: 2 * special.gammainccinv(df / 2, p),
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
family(
    2,
    {
        "F": lambda df1, df2, f: special.fdtr(df1, df2, _positive(f)),
        "Ftail fprob": lambda df1, df2, f: special.fdtrc(df1, df2, _positive(f)),
        "Fden": _fden,
        "invF": lambda df1, df2, p: _f_quantile(df1, df2, special.betaincinv, special.betainccinv, p),
        "invFtail invfprob": lambda df1, df2, p: _f_quantile(df1, df2, special.betainccinv, special.betaincinv, p),
        "ibeta": lambda a, b, x: special.betainc(a, b, np.clip(x, 0, 1)),
        "ibetatail": lambda a, b, x: special.betaincc(a, b, np.clip(x, 0, 1)),
        "betaden": beta_density,
        "invibeta": special.betaincinv,
        "invibetatail": special.betainccinv,
        "lnigammaden": lambda a, b, x: a * np.log(b) - special.gammaln(a) - (a + 1) * np.log(x) - b / x,
    },
)


@numeric("gammaden", "nnnn")
def _gammaden(shape: Floats, scale: Floats, origin: Floats, x: Floats) -> Floats:
    return only_if((shape > 0) & (scale > 0), gamma_density(shape, (x - origin) / scale) / scale)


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

    def quantile(shape: Floats, scale: Floats, origin: Floats, p: Floats) -> Floats:
        return only_if(p >= 0, origin + scale * (-np.log1p(-p)) ** (1 / shape))

    def tail_quantile(shape: Floats, scale: Floats, origin: Floats, p: Floats) -> Floats:
        return only_if(p <= 1, origin + scale * (-np.log(p)) ** (1 / shape))

    formulas: dict[str, _Formula] = {
        name: lambda *args: -np.expm1(-hazard(*args)),
        f"{name}tail": lambda *args: np.exp(-hazard(*args)),
        f"{name}den": density,
        f"inv{name}": quantile,
        f"inv{name}tail": tail_quantile,
    }
    for full_name, formula in formulas.items():
        numeric(full_name, "nnn|n")(shifted(formula))


_weibull("weibull", lambda a, b: b)
_weibull("weibullph", lambda a, b: b ** (-1 / a))
