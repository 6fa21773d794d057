"""Maximum likelihood: from a model to its estimates and their model-based covariance."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count

import numpy as np

from ermcli.arrays import Floats, Mask
from ermcli.likelihood.likelihood import Likelihood
from ermcli.model.metric import Metric
from ermcli.model.model import Model
from ermcli.optimize.accuracy import is_too_coarse
from ermcli.optimize.climb import Stage, Summit, climb
from ermcli.optimize.diagnosis import diagnose
from ermcli.optimize.records import Constraints, Finding, Iteration, Maximum, Search, Trouble
from ermcli.optimize.search import best_summit, is_interior
from ermcli.optimize.starts import given_start
from ermcli.optimize.surface import Surface

DEFAULT_SEARCH = Search()


@dataclass(frozen=True, eq=False)
class Fit:
    """Vectors and matrices are in the reported metric unless they say otherwise."""

    surface: Surface
    summit: Summit
    search: Search
    b: Floats
    maxima: tuple[Maximum, ...] = ()  # highest first; none unless several starts were tried

    @property
    def model(self) -> Model:
        return self.surface.model

    @property
    def threads(self) -> int:
        return self.surface.likelihood.threads

    @property
    def loglik(self) -> float:
        return float(self.summit.point.loglik)

    @property
    def converged(self) -> bool:
        return self.summit.converged

    @property
    def history(self) -> tuple[float, ...]:
        """The log likelihood of each iteration, from iteration 0."""
        return self.summit.history

    @property
    def rank(self) -> int:
        return int(np.count_nonzero(self.summit.quadratic.informative))

    @cached_property
    def findings(self) -> tuple[Finding, ...]:
        findings = self._diagnosis[0]
        # At a correlation of ±1 the check is slow, and the standard errors that it measures by are not valid.
        is_checked = is_interior(self.surface, self.summit)
        if self.summit.stale_nodes or (is_checked and is_too_coarse(self.surface, self.phi, self.standard_root)):
            return (Finding(Trouble.COARSE_QUADRATURE, ()), *findings)
        return findings

    @property
    def gradient(self) -> Floats:
        assert self.summit.point.standard.gradient is not None
        return self.surface.reporting.gradient(self.b, self.summit.point.standard.gradient)

    @property
    def phi(self) -> Floats:
        """The estimate in the likelihood's standardized metric."""
        return self.surface.coordinates.to_standard(self.summit.u)

    @cached_property
    def covariance(self) -> Floats:
        """D = (−H)⁻¹, with zeros for the parameters that are fixed or have no standard error."""
        return self.root @ self.root.T

    @cached_property
    def standard_root(self) -> Floats:
        """A square root of D in phi, shape (parameters, rank). Scores times this have unit information."""
        quadratic = self.summit.quadratic
        kept = quadratic.informative
        root = quadratic.directions[:, kept] / np.sqrt(quadratic.curvatures[kept])
        return self.surface.coordinates.jacobian(self.summit.point.u) @ root

    @cached_property
    def root(self) -> Floats:
        """The same square root in the reported metric."""
        root = self.surface.reporting.jacobian(self.surface.reported(self.summit.point.u)) @ self.standard_root
        root[self._diagnosis[1]] = 0.0
        if self.surface.restrictions:
            root[self.surface.restrictions.determined] = 0.0
        return root

    @cached_property
    def _diagnosis(self) -> tuple[tuple[Finding, ...], Mask]:
        return diagnose(self.surface, self.summit)


def maximize(
    model: Model,
    metric: Metric,
    search: Search = DEFAULT_SEARCH,
    constraints: Constraints | None = None,
    observe: Callable[[Iteration], None] | None = None,
    threads: int = 1,
) -> Fit:
    """Fit the model. Error 412 if the constraints are inconsistent, 1400 if `search.start` is not admissible."""
    surface = Surface(Likelihood(model, threads), metric, constraints)
    summit, peaks = best_summit(surface, search, _watcher(surface, observe) if observe else None)
    nearest = min(peaks, key=lambda peak: float(np.abs(peak.summit.u - summit.u).max()), default=None)
    maxima = tuple(
        Maximum(
            peak.summit.point.loglik,
            surface.reported(peak.summit.u),
            is_interior(surface, peak.summit),
            peak.starts,
            reported=peak is nearest,
        )
        for peak in peaks
    )
    return Fit(surface, summit, search, surface.reported(summit.u), maxima)


def refit(fit: Fit, weights: Floats) -> Fit:
    """The fit under other weights, one for each row and zeros allowed, by one climb from its own estimate."""
    return continued(fit, fit.surface.reweighted(weights))


def refit_on(fit: Fit, model: Model) -> Fit:
    """The same for a model with the same parameters but other rows, or another quadrature rule."""
    likelihood = Likelihood(model, fit.threads)
    return continued(fit, Surface(likelihood, fit.surface.metric, fit.surface.constraints))


def continued(fit: Fit, surface: Surface) -> Fit:
    """The maximum next to a fit's estimate for the same parameters under other rows, weights or constraints."""
    search = replace(fit.search, techniques=DEFAULT_SEARCH.techniques, start=None, multistart=0)
    same_scaling = surface.likelihood.scaling is fit.surface.likelihood.scaling
    u = fit.summit.u if same_scaling else surface.from_natural(fit.surface.natural(fit.summit.u))
    summit = climb(surface, surface.coordinates.inward(u), search)
    return Fit(surface, summit, search, surface.reported(summit.u))


def fit_at(model: Model, metric: Metric, b: Floats, constraints: Constraints | None = None, threads: int = 1) -> Fit:
    """The fit whose estimate is `b`, taken to be a maximum, rebuilt in one pass for its scores and covariance."""
    surface = Surface(Likelihood(model, threads), metric, constraints)
    summit = climb(surface, given_start(surface, np.nan_to_num(b)), Search(iterations=0))
    return Fit(surface, replace(summit, converged=True), DEFAULT_SEARCH, b)


def _watcher(surface: Surface, observe: Callable[[Iteration], None]) -> Callable[[Stage], None]:
    numbers, reporting = count(), surface.reporting

    def watch(stage: Stage) -> None:
        point = stage.point
        b, gradient, hessian = surface.reported(point.u), point.standard.gradient, point.standard.hessian
        assert gradient is not None
        observe(
            Iteration(
                next(numbers),
                float(point.loglik),
                stage.technique,
                stage.note,
                b,
                reporting.gradient(b, gradient),
                None if point.hessian is None or hessian is None else reporting.hessian(b, gradient, hessian),
                stage.share,
                stage.scaled_gradient,
            )
        )

    return watch
