"""Distributions of counts. A "tail" includes k itself."""

from typing import Any

import numpy as np
from scipy import special

from ermcli.arrays import Floats
from ermcli.data.functions.declaration import is_whole, numeric, only_if
from ermcli.data.functions.distributions import beta_density, family, gamma_density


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
family(
    1,
    {
        "poissonp": lambda mean, k: only_if(k >= 0, gamma_density(np.floor(k) + 1, mean)),
        "poisson": lambda mean, k: np.where(k < 0, 0.0, special.gammaincc(np.floor(k) + 1, mean)),
        "poissontail": lambda mean, k: np.where(k < 1, 1.0, special.gammainc(np.floor(k), mean)),
    },
)
numeric("nbinomialp", "nnn")(lambda n, k, p: only_if(_is_chance(p) & (n > 0), beta_density(n, k + 1, p) * p / (n + k)))
numeric("nbinomial", "nnn")(lambda n, k, p: only_if(k >= 0, special.betainc(n, np.floor(k) + 1, p)))
numeric("nbinomialtail", "nnn")(
    lambda n, k, p: only_if(_is_chance(p) & (n > 0), np.where(k < 1, 1.0, special.betaincc(n, np.floor(k), p)))
)


@numeric("hypergeometricp", "nnnn")
def _hypergeometricp(total: Any, marked: Any, drawn: Any, k: Any) -> Floats:
    log_mass = _log_choose(marked, k) + _log_choose(total - marked, drawn - k) - _log_choose(total, drawn)
    possible = (k >= np.maximum(marked + drawn - total, 0)) & (k <= np.minimum(marked, drawn))
    valid = (np.minimum(marked, drawn) >= 0) & (np.maximum(marked, drawn) <= total) & is_whole(k)
    return only_if(valid, np.where(possible, np.exp(log_mass), 0.0))


@numeric("hypergeometric", "nnnn")
@np.vectorize(otypes=[float])
def _hypergeometric(total: float, marked: float, drawn: float, k: float) -> float:
    if not (0 <= drawn <= total < 1e8 and k >= 0):
        return np.nan
    return min(_hypergeometricp(total, marked, drawn, np.arange(np.floor(min(k, drawn)) + 1)).sum(), 1.0)
