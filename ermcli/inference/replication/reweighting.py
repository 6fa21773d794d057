"""The task behind every resampled variance of a likelihood model: its estimate under other weights."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

from ermcli.arrays import Array, Floats
from ermcli.errors import StataError
from ermcli.model.layout import Role
from ermcli.model.metric import Metric
from ermcli.model.model import Model
from ermcli.optimize.diagnosis import diagnose
from ermcli.optimize.fit import DEFAULT_SEARCH, Fit, fit_at, refit
from ermcli.optimize.records import Constraints, Finding, Search, Trouble
from ermcli.optimize.search import best_summit

FAILURES = {
    Trouble.NOT_CONVERGED: (430, "convergence not achieved"),
    Trouble.UNIDENTIFIED: (498, "a parameter was not identified, as when a level has no observations"),
    Trouble.PERFECT_PREDICTION: (498, "a parameter had no finite estimate, as when an outcome is predicted perfectly"),
}
_OF_ONE_CLIMB = (Trouble.NOT_CONVERGED, Trouble.BOUNDARY, Trouble.SINGULAR_CORRELATIONS)


@dataclass(frozen=True, eq=False)
class Reweighted:
    """Called with a weight for each row, in place of the model's own, it gives b.

    It fails if that fit has no estimate of something that the fit at `b` has. An estimate on a boundary counts:
    leaving those out would cut off the tail of the distribution, and understate the variance.
    """

    model: Model
    metric: Metric
    b: Floats
    constraints: Constraints | None = None
    search: Search = DEFAULT_SEARCH  # for its limit on iterations and its tolerances

    def __call__(self, weights: Array) -> Floats:
        return self.fit(weights).b

    def fit(self, weights: Array) -> Fit:
        if not weights.any():
            raise StataError(2000, "no observations")
        fit = refit(self._whole[0], weights.astype(float))
        trouble = self._new_trouble(fit)
        if trouble in _OF_ONE_CLIMB and len(self.model.equations) > 1:
            # With several maxima, the full sample's estimate may lead to a bound that the usual start avoids.
            summit = best_summit(fit.surface, fit.search, None)[0]
            fit = Fit(fit.surface, summit, fit.search, fit.surface.reported(summit.u))
            trouble = self._new_trouble(fit)
        if trouble in FAILURES:
            raise StataError(*FAILURES[trouble])
        return fit

    def _new_trouble(self, fit: Fit) -> Trouble | None:
        if not fit.converged:
            return Trouble.NOT_CONVERGED
        new = {self._kind(each) for each in diagnose(fit.surface, fit.summit)[0] if each not in self._whole[1]}
        return next((trouble for trouble in (*FAILURES, *_OF_ONE_CLIMB) if trouble in new), None)

    def _kind(self, finding: Finding) -> Trouble:
        """Cutpoints meet when the level between them has no rows, and neither is then estimated."""
        parameters = (self.model.layout.parameters[self.metric.positions[entry]] for entry in finding.parameters)
        if finding.trouble is Trouble.BOUNDARY and any(parameter.role is Role.CUTPOINT for parameter in parameters):
            return Trouble.UNIDENTIFIED
        return finding.trouble

    def __getstate__(self) -> dict[str, Any]:
        """Each process prepares the likelihood for itself."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def _whole(self) -> tuple[Fit, tuple[Finding, ...]]:
        fit = replace(fit_at(self.model, self.metric, self.b, self.constraints), search=self.search)
        return fit, diagnose(fit.surface, fit.summit)[0]
