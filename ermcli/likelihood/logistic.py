"""A row's log likelihood under a logit, compiled, since it takes a third of a large fit's time in NumPy."""

from ermcli.arrays import Floats
from ermcli.normal.compiling import kernel
from ermcli.normal.elementary import exp, log


@kernel
def logistic_terms(y: Floats, index: Floats, loglik: Floats, slope: Floats, curvature: Floats) -> None:
    """ℓ = y·η − ln(1 + exp η), with its first two derivatives. One exponential serves all, and cannot overflow."""
    for i in range(len(index)):
        is_likely = index[i] >= 0.0
        odds = exp(-abs(index[i]))  # of the less likely outcome
        total = 1.0 + odds
        larger = 1.0 / total
        excess = y[i] - 1.0 if is_likely else y[i]
        lost = odds - (total - 1.0)  # by rounding `total`
        loglik[i] = excess * index[i] - (log(total) + lost * larger)
        slope[i] = excess + (odds if is_likely else -odds) * larger
        curvature[i] = -odds * larger * larger
