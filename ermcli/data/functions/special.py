"""The gamma function and its relatives."""

import numpy as np
from scipy import special

from ermcli.arrays import Floats
from ermcli.data.functions.declaration import is_whole, numeric, only_if

numeric("lngamma")(special.gammaln)
numeric("digamma")(special.digamma)
numeric("trigamma")(lambda x: special.polygamma(1, x))
numeric("lnfactorial lnfact")(lambda n: only_if((n >= 0) & is_whole(n), special.gammaln(n + 1)))


@numeric("comb", "nn")
def _comb(n: Floats, k: Floats) -> Floats:
    return only_if((k >= 0) & (k <= n) & is_whole(n) & is_whole(k), np.round(special.binom(n, k)))
