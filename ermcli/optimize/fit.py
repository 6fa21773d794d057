"""Maximum likelihood: from an objective to its estimates and their model-based covariance."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count

import numpy as np

from ermcli.arrays import Floats
from ermcli.caching import forget_earlier_fits
from ermcli.model.large_matrices import Compact, compact, expanded, squared
from ermcli.model.metric import Metric
from ermcli.optimize.constraints import Constraints
from ermcli.optimize.criterion import Criterion, Iterate
from ermcli.optimize.diagnosis import Defect, Diagnosis, Finding, diagnose, is_quadrature_coarse
from ermcli.optimize.multistart import DistinctMaximum, best_maximum, given_start, is_interior
from ermcli.optimize.newton import (
    DEFAULT_OPTIONS,
    IterationCallback,
    IterationState,
    LocalMaximum,
    MaximizeOptions,
    local_maximum,
)
from ermcli.optimize.objective import Objective
from ermcli.optimize.parameters import ReportingMap


@dataclass(frozen=True, eq=False)
class Iteration:
    """One entry of the iteration log: an `IterationState` in the reported metric."""

    number: int
    loglik: float
    technique: str
    note: str
    b: Floats
    step_length: float
    scaled_gradient: float
    point: Iterate
    reporting: ReportingMap

    # Few logs show the derivatives, which are costly to convert when there are many parameters.

    @property
    def gradient(self) -> Floats:
        return self.reporting.gradient(self.b, self.point.standard.gradient)

    @property
    def hessian(self) -> Floats | None:
        """None where the technique did not compute it."""
        _, gradient, hessian = self.point.standard
        return None if self.point.hessian is None else self.reporting.hessian(self.b, gradient, hessian)


@dataclass(frozen=True, eq=False)
class Fit:
    """A maximized objective. Vectors and matrices are in the reported metric b unless they say otherwise."""

    criterion: Criterion
    maximum: LocalMaximum
    options: MaximizeOptions
    b: Floats
    maxima: tuple[DistinctMaximum, ...] = ()  # highest first; none unless several starts were tried

    @property
    def objective(self) -> Objective:
        return self.criterion.objective

    @property
    def loglik(self) -> float:
        return float(self.maximum.point.loglik)

    @property
    def converged(self) -> bool:
        return self.maximum.converged

    @property
    def history(self) -> tuple[float, ...]:
        """The log likelihood of each iteration, from iteration 0."""
        return self.maximum.history

    @property
    def rank(self) -> int:
        return int(np.count_nonzero(self.maximum.quadratic.informative))

    @property
    def gradient(self) -> Floats:
        return self.criterion.reporting.gradient(self.b, self.maximum.point.standard.gradient)

    @property
    def phi(self) -> Floats:
        """The estimate in the objective's standardized metric."""
        return self.criterion.space.to_standard(self.maximum.u)

    @property
    def covariance(self) -> Floats:
        """(−H)⁻¹, with zeros for the parameters that are fixed or have no standard error."""
        return squared(self.root)

    @property
    def standard_root(self) -> Floats:
        """R with R·R′ = (−H)⁻¹ in phi, shape (k, rank). Scores times R have unit information."""
        return expanded(self._standard_root)

    @cached_property
    def _standard_root(self) -> Compact:
        root_in_u = self.maximum.quadratic.inverse_root
        return compact(self.criterion.space.times_jacobian(root_in_u.T, self.maximum.point.u, transposed=True).T)

    @cached_property
    def root(self) -> Floats:
        """The same square root in b, by the delta method; shape (len(b), rank)."""
        b = self.criterion.reported(self.maximum.point.u)
        root = self.criterion.reporting.jacobian_times(b, self._standard_root)
        root[self.diagnosis.without_error | self.criterion.determined] = 0.0
        return root

    @cached_property
    def diagnosis(self) -> Diagnosis:
        return diagnose(self.criterion, self.maximum)

    @cached_property
    def findings(self) -> tuple[Finding, ...]:
        """Those of the diagnosis, after a check of the quadrature that may take another pass over the data."""
        # At a correlation of ±1 the check is slow, and the standard errors that it measures by are not valid.
        is_checked = is_interior(self.criterion, self.maximum)
        if self.maximum.stale_nodes or (
            is_checked and is_quadrature_coarse(self.criterion, self.phi, self._standard_root)
        ):
            return (Finding(Defect.COARSE_QUADRATURE, ()), *self.diagnosis.findings)
        return self.diagnosis.findings


def maximize(
    objective: Objective,
    metric: Metric | None = None,
    options: MaximizeOptions = DEFAULT_OPTIONS,
    constraints: Constraints | None = None,
    observe: Callable[[Iteration], None] | None = None,
) -> Fit:
    """Fit, and report in `metric`, which is by default the natural one.

    Error 412 if the constraints are inconsistent, and 1400 if `options.start` is not admissible.
    """
    forget_earlier_fits()
    criterion = Criterion(objective, metric, constraints)
    maximum, maxima = best_maximum(criterion, options, _reporting_to(observe, criterion) if observe else None)
    return Fit(criterion, maximum, options, criterion.reported(maximum.u), maxima)


def refit(fit: Fit, criterion: Criterion) -> Fit:
    """The maximum next to a fit's estimate, for the same parameters under other rows, weights or constraints."""
    options = replace(fit.options, techniques=DEFAULT_OPTIONS.techniques, start=None, multistart=0)
    u = fit.maximum.u
    if criterion.objective.scaling is not fit.objective.scaling:
        u = criterion.from_natural(fit.criterion.natural(u))
    maximum = local_maximum(criterion, criterion.space.inward(u), options)
    return Fit(criterion, maximum, options, criterion.reported(maximum.u))


def fit_at(objective: Objective, metric: Metric | None, b: Floats, constraints: Constraints | None = None) -> Fit:
    """The fit whose estimate is `b`, taken to be a maximum, rebuilt in one pass for its scores and covariance."""
    criterion = Criterion(objective, metric, constraints)
    maximum = local_maximum(criterion, given_start(criterion, np.nan_to_num(b)), MaximizeOptions(iterations=0))
    return Fit(criterion, replace(maximum, converged=True), DEFAULT_OPTIONS, b)


def _reporting_to(observe: Callable[[Iteration], None], criterion: Criterion) -> IterationCallback:
    numbers = count()

    def callback(state: IterationState) -> None:
        point = state.point
        iteration = Iteration(
            number=next(numbers),
            loglik=float(point.loglik),
            technique=state.technique,
            note=state.note,
            b=criterion.reported(point.u),
            step_length=state.step_length,
            scaled_gradient=state.scaled_gradient,
            point=point,
            reporting=criterion.reporting,
        )
        observe(iteration)

    return callback
