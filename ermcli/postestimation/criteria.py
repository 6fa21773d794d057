"""Information criteria."""

from math import log, nan

from ermcli.missing import is_missing
from ermcli.results import Stored


def information_criteria(stored: Stored, n: float | None = None) -> dict[str, float]:
    """By the names of the columns of r(S); NaN for what the fit does not give."""
    size, null, full, k = (
        nan if is_missing(value := stored.scalar(name)) else value for name in ("N", "ll_0", "ll", "rank")
    )
    size = n or size
    aic, bic = -2 * full + 2 * k, -2 * full + k * (log(size) if size > 0 else nan)
    corrected = aic + 2 * k * (k + 1) / (size - k - 1) if size > k + 1 else nan
    return {"N": size, "ll0": null, "ll": full, "df": k, "AIC": aic, "CAIC": bic + k, "AICc": corrected, "BIC": bic}
