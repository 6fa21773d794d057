"""What every objective built on a `Model` shares: its parameter space, its units, and the pilot fit that starts it."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import copy
from dataclasses import replace
from typing import Self, TypeAlias

import numpy as np

from ermcli.arrays import Floats, Ints, Mask
from ermcli.errors import StataError
from ermcli.likelihood.start import neutral_start
from ermcli.model.layout import FIXED, OutcomeKind, Parameter, ParameterLayout, Role
from ermcli.model.metric import Metric
from ermcli.model.model import Model
from ermcli.optimize.constraints import Constraints
from ermcli.optimize.criterion import Criterion
from ermcli.optimize.fit import Fit, refit
from ermcli.optimize.newton import MaximizeOptions, local_maximum
from ermcli.optimize.objective import Objective, ObjectiveValue, SeparableIndex
from ermcli.optimize.parameters import Domain, ParameterSpace, PartialCorrelations

CORRELATION_ROLES = (Role.CORRELATION, Role.EFFECT_CORRELATION)
_DOMAINS = {
    Role.COEFFICIENT: Domain.REAL,
    Role.SCALE: Domain.REAL,
    Role.SKEW: Domain.SKEW,
    Role.TAIL: Domain.TAIL,
    Role.CUTPOINT: Domain.CUTPOINT,
    Role.VARIANCE: Domain.VARIANCE,
    Role.CORRELATION: Domain.CORRELATION,
    Role.EFFECT_VARIANCE: Domain.COMPONENT,
    Role.EFFECT_CORRELATION: Domain.COMPONENT_CORRELATION,
}

# Sampling error leaves a pilot fit further than this tolerance from the full estimate.
PILOT_OPTIONS = MaximizeOptions(iterations=20, nrtolerance=2.0)
_PILOT_ROWS = 1500
_PILOT_ROWS_PER_PARAMETER = 40
_LEAST_PILOT_SHARE = 1 / 16
_GREATEST_PILOT_SHARE = 1 / 4
_PILOT_ERROR = 0.5  # the largest standard error, in u, of a pilot fit that is worth following


class ModelObjective(Objective):
    """An objective whose data are a `Model` and whose parameters are in the order of its layout.

    A subclass is made from a model and a number of threads alone, so that it can be made again on other rows or in
    another process. It sets `scaling`, and supplies `evaluate` and `scores`. Its units are the model's panels, if it
    has any, or else its rows.
    """

    # How far an index must lie inside the range of a discrete outcome to make it all but certain; for a note.
    certain_margin: float = np.inf

    @staticmethod
    def of(fit: Fit) -> "ModelObjective":
        """The objective of a fit that a command made."""
        assert isinstance(fit.objective, ModelObjective)
        return fit.objective

    def __init__(self, model: Model, threads: int = 1) -> None:
        self.threads = threads
        self.space = parameter_space(model.layout)
        self.free = model.free_parameters()
        self.free[model.layout.disjoint_correlations] = False
        self.n_rows = model.n_rows
        self.n_units = model.n_rows if model.panel is None else int(model.panel.max()) + 1
        self._set_model(model)

    def _set_model(self, model: Model) -> None:
        """Take the model and its weights, which are all that `reweighted` may change."""
        self.model = model
        self.weights = self.unit_weights = model.weights
        if model.weights is not None and model.panel is not None:
            self.unit_weights = np.empty(self.n_units)
            self.unit_weights[model.panel] = model.weights

    def reweighted(self, weights: Floats) -> Self:
        other = copy(self)
        other._set_model(replace(self.model, weights=weights))
        return other

    def on(self, model: Model) -> Self:
        """The same kind of objective for another model."""
        return type(self)(model, self.threads)

    def total(self, parts: Iterable[ObjectiveValue]) -> ObjectiveValue:
        """The blocks' values, summed in order so that the result does not depend on the number of threads."""
        size = self.model.layout.size
        loglik, gradient, hessian = 0.0, np.zeros(size), np.zeros((size, size))
        for part in parts:
            loglik += float(part.loglik)
            gradient += part.gradient
            hessian += part.hessian
        return ObjectiveValue(loglik, gradient, hessian)

    def index_scores(self, phi: Floats) -> Floats:
        """Each row's unweighted derivatives in each equation's index, then in each ancillary entry of theta."""
        raise StataError(198, "option scores not allowed after this model")

    def null_start(self) -> Floats:
        return neutral_start(self.model)

    def start(self, metric: Metric, constraints: Constraints | None, for_pilot: bool = False) -> Floats:
        pilot = self._pilot_estimate(metric, constraints)
        return self._start_without_pilot(for_pilot) if pilot is None else pilot

    def _start_without_pilot(self, for_pilot: bool) -> Floats:
        """In u. `for_pilot` says that this is itself a pilot sample, so that a rougher start will do."""
        return self.space.from_standard(self.null_start())

    def _pilot_estimate(self, metric: Metric, constraints: Constraints | None) -> Floats | None:
        """The maximum, in u, on an evenly spread part of a large sample, if that maximum is clear."""
        # Choose the part.
        share = max(_PILOT_ROWS, _PILOT_ROWS_PER_PARAMETER * self.model.layout.size) / self.n_rows
        if share > _GREATEST_PILOT_SHARE or self.model.is_sparse:  # a part has too few rows at each level
            return None
        part = self.model.take(spread_rows(self.model, max(share, _LEAST_PILOT_SHARE)), self.threads)
        if part.n_rows > self.n_rows / 2:  # a few large panels: the pilot would save nothing, and might never shrink
            return None
        if not all(equation.observed().any() for equation in part.equations):
            return None

        # Fit it.
        try:
            objective = self.on(part)
            pilot = Criterion(objective, metric, constraints)
            start = objective.start(metric, constraints, for_pilot=True)
            maximum = local_maximum(pilot, start, PILOT_OPTIONS, rough=True)
        except StataError:
            return None
        least_curvature = maximum.quadratic.spectral.curvatures.min(initial=np.inf)
        if not maximum.converged or least_curvature < pilot.mean_weight / _PILOT_ERROR**2:
            return None

        # The part was standardized on its own, so its estimate carries over through theta.
        u = self.space.from_standard(self.scaling.to_standard(pilot.natural(maximum.u)))
        return self.space.inward(u) if np.isfinite(u).all() else None

    def separable_indexes(self, theta: Floats) -> Iterator[SeparableIndex]:
        return (self._index(j) for j in range(len(self.model.equations)))

    def _index(self, j: int, scale: float = 1.0) -> SeparableIndex:
        layout, equation = self.model.layout, self.model.equations[j]
        in_equation: Mask = np.array([each.equation == j and each.role is not Role.SCALE for each in layout.parameters])
        parameters = in_equation & self.space.having(Domain.REAL, Domain.CUTPOINT)
        return SeparableIndex(equation.columns, layout.coefficients(j), parameters, equation.observed(), scale)


ObjectiveMaker: TypeAlias = Callable[[Model, int], ModelObjective]  # a subclass, or a function that chooses one


def spread_rows(model: Model, share: float) -> Ints:
    """The rows of this share of the units, taken at uneven steps that no cycle in the data can follow."""
    n_units = model.n_rows if model.panel is None else int(model.panel.max()) + 1
    count = max(int(n_units * share), 1)
    units = np.minimum(((np.arange(count) + even_fractions(count)) / share).astype(np.intp), n_units - 1)
    if model.panel is None:
        return units
    chosen = np.zeros(n_units, dtype=bool)
    chosen[units] = True
    return np.flatnonzero(chosen[model.panel])


def even_fractions(count: int) -> Floats:
    """The fractional parts of the golden ratio's multiples from 0, of which any run fills [0, 1) evenly."""
    return np.asarray(np.arange(count) * ((5**0.5 - 1) / 2) % 1, dtype=np.float64)


def refit_on(fit: Fit, model: Model) -> Fit:
    """The maximum next to a fit's estimate for a model with the same parameters, but other rows or quadrature."""
    objective = ModelObjective.of(fit).on(model)
    return refit(fit, Criterion(objective, fit.criterion.metric, fit.criterion.constraints))


def parameter_space(layout: ParameterLayout) -> ParameterSpace:
    """Variances are positive, cutpoints increase, and correlations form positive definite matrices."""
    domains = [_DOMAINS[parameter.role] for parameter in layout.parameters]
    ordered = [j for j, shape in enumerate(layout.shapes) if shape.kind is OutcomeKind.ORDERED]
    cut_sets = [cuts for j in ordered for cuts in layout.cutpoints(j)]

    blocks = []
    places = layout.position | {Parameter(Role.CORRELATION, *pair): FIXED for pair in layout.disjoint}
    for rows in (_error_correlations(layout), _correlations_among(layout.with_effects, Role.EFFECT_CORRELATION)):
        if len(rows) > 1:
            positions = [np.array([places[parameter] for parameter in row], dtype=np.intp) for row in rows]
            blocks.append(PartialCorrelations(positions))

    effects = layout.effect_positions()
    dependents = {
        int(effects[j, j]): [int(effects[j, other]) for other in layout.with_effects if other != j]
        for j in layout.with_effects
    }
    for position, correlations in _count_variances(layout).items():
        domains[position], dependents[position] = Domain.COMPONENT, correlations
    return ParameterSpace(domains, cut_sets, blocks, dependents)


def _count_variances(layout: ParameterLayout) -> dict[int, list[int]]:
    """A count is Poisson if its error's variance is 0. For each such variance, the correlations that only it scales."""
    scaled: dict[int, set[int]] = {}
    for j in (j for j, shape in enumerate(layout.shapes) if shape.poisson):
        for regime in range(len(layout.regimes)):
            positions = layout.error_positions(regime)[j].tolist()
            scaled.setdefault(positions.pop(j), set()).update(position for position in positions if position >= 0)
    return {
        variance: sorted(own.difference(*(theirs for other, theirs in scaled.items() if other != variance)))
        for variance, own in scaled.items()
    }


def _correlations_among(equations: Sequence[int], role: Role) -> list[list[Parameter]]:
    """For each equation, its correlations with those before it."""
    return [
        [Parameter(role, min(j, later), max(j, later)) for j in equations[:rank]]
        for rank, later in enumerate(equations)
    ]


def _error_correlations(layout: ParameterLayout) -> list[list[Parameter]]:
    """The error whose correlations differ by regime comes last, once for each set of them; if none does, the first."""
    if layout.disjoint:
        # With the best connected equations first, the pairs that share no row leave the others' correlations free.
        order = sorted(range(len(layout.shapes)), key=lambda j: sum(j in pair for pair in layout.disjoint))
        return _correlations_among(order, Role.CORRELATION)
    differing = [j for j, shape in enumerate(layout.shapes) if shape.correlations_by_regime]
    if len(differing) > 1:
        raise ValueError("only one equation's correlations can be estimated by regime")
    last = differing[0] if differing else 0
    others = [j for j in range(len(layout.shapes)) if j != last]
    if not others or layout.shapes[last].family:
        return []
    levels = sorted({regime.correlation for regime in layout.regimes}) if differing else [0]
    own = [[Parameter(Role.CORRELATION, min(j, last), max(j, last), level) for j in others] for level in levels]
    return [*_correlations_among(others, Role.CORRELATION), *own]
