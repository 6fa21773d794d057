"""The task behind every resampled variance of a likelihood model: its estimate under other weights."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

from ermcli.arrays import Array, Floats
from ermcli.errors import StataError
from ermcli.inference.diagnosis import diagnose
from ermcli.inference.fit import Fit, fit_at, refit
from ermcli.inference.records import Constraints, Finding, Trouble
from ermcli.model.metric import Metric
from ermcli.model.model import Model

FAILURES = {
    Trouble.NOT_CONVERGED: (430, "convergence not achieved"),
    Trouble.BOUNDARY: (498, "a correlation, variance or cutpoint reached its bound"),
    Trouble.SINGULAR_CORRELATIONS: (498, "the correlation matrix became singular"),
    Trouble.UNIDENTIFIED: (498, "a parameter was not identified, as when a level has no observations"),
    Trouble.PERFECT_PREDICTION: (498, "a parameter had no finite estimate, as when an outcome is predicted perfectly"),
}


@dataclass(frozen=True, eq=False)
class Reweighted:
    """Called with a weight for each row, in place of the model's own, it gives b.

    It fails if that fit has a trouble that the fit at `b` does not have.
    """

    model: Model
    metric: Metric
    b: Floats
    constraints: Constraints | None = None

    def __call__(self, weights: Array) -> Floats:
        return self.fit(weights).b

    def fit(self, weights: Array) -> Fit:
        if not weights.any():
            raise StataError(2000, "no observations")
        whole, known = self._whole
        fit = refit(whole, weights.astype(float))
        for finding in diagnose(fit.surface, fit.summit)[0]:
            if finding.trouble in FAILURES and (finding not in known or not fit.converged):
                raise StataError(*FAILURES[finding.trouble])
        return fit

    def __getstate__(self) -> dict[str, Any]:
        """Each process prepares the likelihood for itself."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def _whole(self) -> tuple[Fit, tuple[Finding, ...]]:
        fit = fit_at(self.model, self.metric, self.b, self.constraints)
        return fit, diagnose(fit.surface, fit.summit)[0]
