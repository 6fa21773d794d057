"""Equations with jointly normal errors as an objective: `likelihood/`, with its starting values and restarts."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from typing import Self

import numpy as np

from ermcli.arrays import Floats, Ints, Mask
from ermcli.errors import StataError
from ermcli.likelihood.likelihood import Likelihood
from ermcli.likelihood.panels.engine import LARGE_EFFECT
from ermcli.likelihood.panels.quadrature import FEWEST_POINTS
from ermcli.likelihood.start import joined
from ermcli.model.layout import OutcomeKind, Role
from ermcli.model.metric import Metric
from ermcli.model.model import Equation, Model
from ermcli.model.sparse import FactoredScores
from ermcli.objectives.base import PILOT_OPTIONS, ModelObjective
from ermcli.objectives.compound import likelihood_of, sparse_scores_of
from ermcli.objectives.spikes import SpikeCheck
from ermcli.optimize.constraints import Constraints
from ermcli.optimize.criterion import Criterion
from ermcli.optimize.newton import ROUGH_OPTIONS, MaximizeOptions, local_maximum
from ermcli.optimize.objective import ObjectiveValue, SeparableIndex
from ermcli.optimize.parameters import CORRELATION_DOMAINS, Domain, MovingUnit

_RESTARTS = 4  # other starts tried after a failure or a correlation of ±1
_COSTLY_RESTARTS = 2  # the same with three or more random effects, whose nodes make each search slow
# Of a random effect's log variance at the start. Below, its correlations cannot move; above, the quadrature fails.
_LEAST_LOG_EFFECT = -3.0
_GREATEST_LOG_EFFECT = 3.0


class NormalObjective(ModelObjective):
    certain_margin = 5.54  # it leaves a chance of 1.5e-8, the square root of a double's precision

    def __init__(self, model: Model, threads: int = 1, likelihood: Likelihood | None = None) -> None:
        """`likelihood` is the model's, if it has been prepared already."""
        super().__init__(model, threads)
        self.likelihood = likelihood or likelihood_of(model, threads)
        self.scaling = self.likelihood.scaling
        mapped = [j for j, shape in enumerate(model.layout.shapes) if shape.is_mapped]
        self._spike_checks = [SpikeCheck(model, self.likelihood.scaling, j) for j in mapped]
        for j in (j for j, shape in enumerate(model.layout.shapes) if shape.n_scale):  # one equation at most
            self.space = self.space.in_unit(self._typical_scale(j))

    def _typical_scale(self, j: int) -> MovingUnit:
        """exp(zγ) at the mean of z. In that unit, the search does not depend on how far z is from 0.

        Under het(), a variance is that at z = 0. A discrete outcome has none, and its index is in units of the error
        at z = 0.
        """
        layout = self.model.layout
        is_continuous = layout.shapes[j].kind is OutcomeKind.CONTINUOUS
        power_of = {Role.VARIANCE: -2.0} if is_continuous else {Role.COEFFICIENT: 1.0, Role.CUTPOINT: 1.0}
        powers = [power_of.get(each.role, 0.0) if each.equation == j else 0.0 for each in layout.parameters]
        return MovingUnit(self.likelihood.scaling.mean_scales[j], np.array(powers))

    def evaluate(self, phi: Floats, order: int) -> ObjectiveValue:
        return ObjectiveValue(*self.likelihood.evaluate(phi, order))

    def scores(self, phi: Floats) -> Iterator[tuple[Ints, Floats]]:
        return self.likelihood.scores(phi)

    def sparse_scores(self, phi: Floats) -> FactoredScores | None:
        return sparse_scores_of(self.likelihood, phi)

    def reweighted(self, weights: Floats) -> Self:
        other = super().reweighted(weights)
        other.likelihood = self.likelihood.reweighted(weights)
        return other

    # Starting values.

    def start(self, metric: Metric, constraints: Constraints | None, for_pilot: bool = False) -> Floats:
        """Where quadrature is slow, the maximum under a coarser rule, which itself starts from a coarser one's."""
        likelihood = self.likelihood.rougher()
        if likelihood is None:
            return super().start(metric, constraints, for_pilot)
        rougher = NormalObjective(likelihood.model, self.threads, likelihood)
        start = rougher.start(metric, constraints, for_pilot)

        # The step that remains is added without a pass. It leaves about the square of its g·(−H)⁻¹·g′ over the number
        # of panels, which need only be less than the rule's own error.
        is_coarsest = likelihood.model.quadrature.effect_points == FEWEST_POINTS
        root = self.n_units**0.5
        options = MaximizeOptions(
            iterations=20, nrtolerance=max(10.0, root / 2) if is_coarsest else max(1.0, root / 30)
        )
        try:
            maximum = local_maximum(Criterion(rougher, metric, constraints), start, options, rough=True)
        except StataError:
            return start
        if not maximum.converged:
            return start
        self.likelihood.take_nodes(likelihood)
        return self.space.inward(maximum.u)

    def _start_without_pilot(self, for_pilot: bool) -> Floats:
        """Each equation's own fit, with errors that are uncorrelated."""
        if len(self.model.equations) == 1:
            return self._with_slopes(super()._start_without_pilot(for_pilot))
        options = PILOT_OPTIONS if for_pilot else ROUGH_OPTIONS
        own_fits = [self._own_fit(j, options) for j in range(len(self.model.equations))]
        theta = joined(self.model.layout, own_fits)
        return self.space.from_standard(self.scaling.to_standard(theta))

    def _with_slopes(self, u: Floats) -> Floats:
        """A discrete outcome says nothing of its error's scale while its index is 0, so that is fitted first."""
        is_scale = np.array([parameter.role is Role.SCALE for parameter in self.model.layout.parameters])
        if not is_scale.any() or self.model.layout.shapes[0].kind is OutcomeKind.CONTINUOUS:
            return u
        return local_maximum(Criterion(self).holding(is_scale), u, ROUGH_OPTIONS, rough=True).u

    def _own_fit(self, equation: int, options: MaximizeOptions) -> Floats:
        """theta of one equation fitted alone, with a random effect of a size that the joint fit can start from."""
        likelihood = self.likelihood.alone(equation)
        alone = NormalObjective(likelihood.model, self.threads, likelihood)
        criterion = Criterion(alone)
        u = local_maximum(criterion, alone.start(criterion.metric, None), options, rough=True).u

        is_effect = alone.space.having(Domain.COMPONENT)
        if (u[is_effect] > _GREATEST_LOG_EFFECT).any():
            u = alone.space.from_standard(alone.null_start())
        u = alone.space.inward(u)
        return criterion.natural(np.where(is_effect, np.maximum(u, _LEAST_LOG_EFFECT), u))

    @property
    def n_restarts(self) -> int:
        if len(self.model.equations) == 1:
            return 0
        return _RESTARTS if len(self.model.layout.with_effects) < 3 else _COSTLY_RESTARTS

    def other_starts(self, u: Floats) -> Iterator[tuple[Floats, Mask]]:
        """This likelihood's maxima differ in their correlations, so those are what is varied."""
        varied = self.space.having(*CORRELATION_DOMAINS) & self.free
        if varied.any():
            for correlations in _spread_correlations(int(varied.sum())):
                start = u.copy()
                start[varied] = np.arctanh(correlations)
                yield start, varied

    # The quadrature of the random effects.

    @property
    def adaptive(self) -> bool:
        return self.model.panel is not None and self.model.quadrature.adaptive

    def adapt(self, phi: Floats) -> None:
        self.likelihood.adapt(phi)

    def finer_gradient(self, phi: Floats) -> Floats | None:
        """The rule is in doubt where a large random effect enters an outcome that is not observed exactly."""
        model = self.model
        ratios = np.diag(model.layout.effect_covariance(phi)) / np.diag(model.layout.error_covariance(phi))
        if not any(inexact_rows(model.equations[j]).any() for j in np.flatnonzero(ratios > LARGE_EFFECT)):
            return None
        try:
            finer = likelihood_of(replace(model, quadrature=model.quadrature.finer()), self.threads)
        except StataError:  # past the limit on nodes, so the rule is about as fine as it can be
            return None
        with np.errstate(all="ignore"):  # the outermost nodes may have no probability at all
            finer.adapt(phi)
            return finer.evaluate(phi, 1).gradient

    # Diagnosis.

    def degenerate(self, phi: Floats) -> Mask:
        found = super().degenerate(phi)
        for check in self._spike_checks:
            found |= check.causes(phi)
        return found

    def separable_indexes(self, theta: Floats) -> Iterator[SeparableIndex]:
        """Those of the equations with some discrete or censored outcomes."""
        layout = self.model.layout
        typical_scales = np.exp(np.array(self.likelihood.scaling.mean_scales) @ self.scaling.to_standard(theta))
        deviations = np.sqrt(np.diag(layout.error_covariance(theta))) * typical_scales
        for j, (shape, equation) in enumerate(zip(layout.shapes, self.model.equations, strict=True)):
            if shape.poisson:  # a group with only zeros has a log mean of −∞
                yield self._index(j)
            elif shape.kind is not OutcomeKind.CONTINUOUS or inexact_rows(equation).any():
                yield self._index(j, deviations[j])
                if shape.n_scale:  # a group's scale may go to 0, or to infinity
                    own, parameters = layout.scale_coefficients(j), np.zeros(layout.size, dtype=bool)
                    parameters[own] = self.free[own]
                    yield SeparableIndex(equation.scale_columns, own, parameters, equation.observed())

    def unidentified_with(self, unidentified: Mask) -> Mask:
        """A coefficient that trades against a correlation moves the variance too, but not to first order at ρ = 0."""
        parameters = self.model.layout.parameters
        named = [parameters[position] for position in np.flatnonzero(unidentified)]
        with_correlation = {j for each in named if each.role is Role.CORRELATION for j in (each.equation, each.item)}
        with_coefficient = {each.equation for each in named if each.role is Role.COEFFICIENT}
        with_both = with_correlation & with_coefficient
        return np.array([each.role is Role.VARIANCE and each.equation in with_both for each in parameters])


def inexact_rows(equation: Equation) -> Mask:
    """The rows that give a range for the equation's error, and not its value."""
    return equation.observed() & (equation.level is not None or equation.lower != equation.upper)


def _spread_correlations(dimension: int) -> Iterator[Floats]:
    """Partial correlations that fill (−0.95, 0.95) ever more evenly, in pairs of opposite sign.

    They are Roberts's (2018) low-discrepancy sequence, so that the search draws no random numbers. Its increments are
    the negative powers of the root of x^(dimension + 1) = x + 1.
    """
    root = 2.0
    for _ in range(40):
        root = (1 + root) ** (1 / (dimension + 1))
    increments = root ** -np.arange(1.0, dimension + 1)
    for index in count():
        uniforms = (0.75 + index * increments) % 1
        correlations = 0.95 * np.sin(np.pi * (uniforms - 0.5))
        yield correlations
        yield -correlations
