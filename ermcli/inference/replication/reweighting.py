"""The task behind every resampled variance of a likelihood model: its estimate under other weights."""

from dataclasses import dataclass, replace
from functools import cached_property

from ermcli.arrays import Array, Floats
from ermcli.errors import StataError
from ermcli.inference.replication.batches import PreparedByEachWorker
from ermcli.model.metric import Metric
from ermcli.model.model import Model
from ermcli.objectives.base import ObjectiveMaker
from ermcli.optimize.constraints import Constraints
from ermcli.optimize.diagnosis import Defect, Finding
from ermcli.optimize.fit import Fit, fit_at, refit
from ermcli.optimize.multistart import best_maximum
from ermcli.optimize.newton import DEFAULT_OPTIONS, MaximizeOptions
from ermcli.optimize.parameters import Domain

FAILURES = {
    Defect.NOT_CONVERGED: (430, "convergence not achieved"),
    Defect.UNIDENTIFIED: (498, "a parameter was not identified, as when a level has no observations"),
    Defect.PERFECT_PREDICTION: (498, "a parameter had no finite estimate, as when an outcome is predicted perfectly"),
}
_DEPENDS_ON_START = (Defect.NOT_CONVERGED, Defect.BOUNDARY, Defect.SINGULAR_CORRELATIONS)


@dataclass(frozen=True, eq=False)
class Reweighted(PreparedByEachWorker):
    """Called with a weight for each row, in place of the model's own, it gives b.

    It fails if that fit has no estimate of something that the fit at `b` has. An estimate on a boundary counts:
    leaving those out would cut off the tail of the distribution, and understate the variance.
    """

    objective: ObjectiveMaker
    model: Model
    metric: Metric
    b: Floats
    constraints: Constraints | None = None
    options: MaximizeOptions = DEFAULT_OPTIONS  # for the limit on iterations and the tolerances

    def __call__(self, weights: Array) -> Floats:
        return self.fit(weights).b

    def fit(self, weights: Array) -> Fit:
        if not weights.any():
            raise StataError(2000, "no observations")
        criterion = self._whole.criterion.reweighted(weights.astype(float))
        fit = refit(self._whole, criterion)
        defect = self._new_defect(fit)
        if defect in _DEPENDS_ON_START and criterion.objective.n_restarts:
            # With several maxima, the full sample's estimate may lead to a bound that the usual start avoids.
            maximum, _ = best_maximum(criterion, fit.options)
            fit = Fit(criterion, maximum, fit.options, criterion.reported(maximum.u))
            defect = self._new_defect(fit)
        if defect in FAILURES:
            raise StataError(*FAILURES[defect])
        return fit

    def _new_defect(self, fit: Fit) -> Defect | None:
        """The gravest that the fit to the whole sample does not have too."""
        if not fit.converged:
            return Defect.NOT_CONVERGED
        new = {self._defect_of(each) for each in fit.diagnosis.findings if each not in self._whole.diagnosis.findings}
        return next((defect for defect in (*FAILURES, *_DEPENDS_ON_START) if defect in new), None)

    def _defect_of(self, finding: Finding) -> Defect:
        """Cutpoints meet when the level between them has no rows, and neither is then estimated."""
        domains = [self._whole.criterion.space.domains[self.metric.positions[entry]] for entry in finding.parameters]
        if finding.defect is Defect.BOUNDARY and Domain.CUTPOINT in domains:
            return Defect.UNIDENTIFIED
        return finding.defect

    @cached_property
    def _whole(self) -> Fit:
        fit = fit_at(self.objective(self.model, 1), self.metric, self.b, self.constraints)
        return replace(fit, options=self.options)
