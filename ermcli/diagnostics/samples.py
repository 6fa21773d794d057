"""A fit with what its checks need to know of the sampling, and the smaller or simpler samples that they try first."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from ermcli.arrays import Floats, Ints
from ermcli.model.layout import FIXED, OutcomeKind, Parameter, ParameterLayout, Role
from ermcli.model.model import Equation, Model
from ermcli.model.sparse import chosen_columns, linear_index
from ermcli.objectives.base import ModelObjective, spread_rows
from ermcli.objectives.compound import CompoundLikelihood
from ermcli.objectives.normal import NormalObjective
from ermcli.optimize.criterion import Criterion
from ermcli.optimize.fit import Fit
from ermcli.optimize.newton import ROUGH_OPTIONS, MaximizeOptions, local_maximum
from ermcli.specification.problem import EstimationProblem

MANY_COEFFICIENTS = 40  # in one equation; see `FittedSample.condensed`
FOLDED = -1
_LEAST_ROWS = 1500  # of a part
_LEAST_SHARE = 1 / 64


@dataclass(frozen=True, eq=False)
class FittedSample:
    """A model, and natural parameters `theta` at or near its maximum."""

    model: Model
    theta: Floats
    origin: Fit  # the fit under check
    clusters: Ints | None  # as `EstimationProblem.clusters` gives them
    frequency: bool  # whether a weight stands for so many observations
    robust: bool  # whether the standard errors are, as they must be under sampling weights
    sources: tuple[int, ...] = ()  # see `positions`
    is_first_look: bool = False  # see `first_look`

    @classmethod
    def of(
        cls, problem: EstimationProblem, fit: Fit, robust: bool = False, units: Ints | None = None
    ) -> "FittedSample":
        """`units` has a survey's primary sampling unit for each row of the data."""
        is_weighted = problem.weights is not None and problem.weights.type == "pweight"
        robust = robust or is_weighted or problem.cluster is not None
        theta = fit.criterion.natural(fit.maximum.u)
        clusters = problem.clusters() if units is None else units[problem.sample.used]
        return cls(ModelObjective.of(fit).model, theta, fit, clusters, problem.counts_rows, robust)

    @property
    def is_whole(self) -> bool:
        return self.model is ModelObjective.of(self.origin).model

    @property
    def weight_unit(self) -> float:
        """The weight of one observation, by which a log likelihood is divided to be on the scale of χ²."""
        return 1.0 if self.frequency or self.model.weights is None else float(self.model.weights.mean())

    def count(self, equation: int) -> float:
        """The number of observations of one equation's outcome."""
        observed, weights = self.model.equations[equation].observed(), self.model.weights
        return float(weights[observed].sum() if self.frequency and weights is not None else observed.sum())

    @cached_property
    def objective(self) -> ModelObjective:
        whole = ModelObjective.of(self.origin)
        return whole if self.is_whole else whole.on(self.model)

    @cached_property
    def fit(self) -> Fit:
        """The fit under check or, for another sample, a rough one from `theta`."""
        if self.is_whole:
            return self.origin
        original = self.origin.criterion
        if self.model.layout != ModelObjective.of(self.origin).model.layout:
            return self._fit_from(Criterion(self.objective), self.theta)  # the constraints are of other parameters
        return self._fit_from(Criterion(self.objective, original.metric, original.constraints), self.theta)

    def _fit_from(self, criterion: Criterion, theta: Floats) -> Fit:
        if not self.is_first_look:
            return fit_from(criterion, theta)
        # At the whole sample's estimates, a part's g·(−H)⁻¹·g′ is about χ² with a degree of freedom for each of them.
        within_chance = (2 * len(theta) + 10) * max(self.weight_unit, 1.0)
        return fit_from(criterion, theta, replace(ROUGH_OPTIONS, nrtolerance=within_chance))

    def first_look(self) -> "FittedSample":
        """A small part, if the sample is large. Its fits end with one Newton step, once within chance of a maximum.

        As a rule they so take one pass over the part.
        """
        part = self.thinned(_LEAST_ROWS)
        if part is self:
            return self
        rough = replace(part.model.quadrature, points=4, trivariate_points=1)  # probabilities to about four digits
        return replace(part, model=replace(part.model, quadrature=rough), is_first_look=True)

    def thinned(self, rows: int) -> "FittedSample":
        """On evenly spread units with at least this many rows, and one row in 64, if that halves the sample."""
        model = self.model
        share = max(rows / model.n_rows, _LEAST_SHARE)
        if share > 0.5:
            return self
        taken = spread_rows(model, share)
        units = taken if model.panel is None else np.unique(model.panel[taken])
        return replace(self, model=model.take(taken), clusters=None if self.clusters is None else self.clusters[units])

    def pooled(self) -> "FittedSample":
        """Without random effects. An effect plus a row's error is normal too, so the model holds, with clusters."""
        model, panel = self.model, self.model.panel
        if panel is None:
            return self
        shapes = tuple(replace(shape, random_effect=False) for shape in model.layout.shapes)
        layout = replace(model.layout, shapes=shapes)

        # The errors take in the effects' covariance. A discrete outcome's index is then rescaled to a variance of 1.
        theta = self.theta[: layout.size] / _pooling_scales(model.layout, self.theta)[: layout.size]
        for regime in range(len(layout.regimes)):
            total = model.layout.error_covariance(self.theta, regime) + model.layout.effect_covariance(self.theta)
            entries = total / np.sqrt(np.outer(np.diag(total), np.diag(total)))
            np.fill_diagonal(entries, np.diag(total))
            positions = layout.error_positions(regime)
            theta[positions[positions != FIXED]] = entries[positions != FIXED]
        clusters = panel if self.clusters is None else self.clusters[panel]
        pooled = replace(model, layout=layout, panel=None)
        return replace(self, model=pooled, theta=theta, clusters=clusters, robust=True)

    def condensed(self, kept: Collection[int]) -> "FittedSample":
        """With an equation's many columns folded into one, their fitted index, but for the positions `kept`.

        That index comes first, and the constant stays last.
        """
        layout = self.model.layout
        large = [j for j, shape in enumerate(layout.shapes) if shape.n_coefficients > MANY_COEFFICIENTS]
        if not large or self.origin.criterion.constraints is not None:
            return self
        equations, shapes, positions = list(self.model.equations), list(layout.shapes), list(range(layout.size))
        for j in reversed(large):
            own, equation = layout.coefficients(j), replace(equations[j], offset=None)
            staying = [p for p in positions[own] if p in kept or (shapes[j].constant and p == own.stop - 1)]
            folded = self.theta.copy()
            folded[staying] = 0.0
            index = fitted_index(equation, folded[own], self.model.n_rows)
            first = [index if folded[own].any() else None]
            columns = chosen_columns(equation.columns, [p - own.start for p in staying], first)
            equations[j] = replace(equations[j], columns=columns)
            shapes[j] = replace(shapes[j], n_coefficients=len(columns))
            positions[own] = [FOLDED, *staying]
        model = replace(self.model, layout=replace(layout, shapes=tuple(shapes)), equations=tuple(equations))
        return replace(self, model=model, theta=np.append(self.theta, 1.0)[positions], sources=tuple(positions))

    @property
    def positions(self) -> tuple[int, ...]:
        """Where each entry of `theta` stands in the fit under check; FOLDED for an index of many columns."""
        return self.sources or tuple(range(len(self.theta)))

    def start_for_whole(self, theta: Floats) -> Floats:
        """Parameters of the fit under check that stand for these of a thinned, pooled or condensed sample."""
        layout = ModelObjective.of(self.origin).model.layout
        fitted = self.origin.criterion.natural(self.origin.maximum.u)
        theta = np.where(self.objective.free, theta, self.theta)
        start, positions = fitted.copy(), np.array(self.positions)

        # Folded coefficients move in proportion. Pooling had rescaled the discrete outcomes' indexes.
        for position in np.flatnonzero(positions == FOLDED):
            start[layout.coefficients(self.model.layout.parameters[position].equation)] *= theta[position]
        own = positions != FOLDED
        start[positions[own]] = theta[own] * _pooling_scales(layout, fitted)[positions[own]]

        # The random effects keep their shares of the variances, and take the errors' correlations.
        errors, effects = layout.error_positions(), layout.effect_positions()
        for j in layout.with_effects:
            if layout.shapes[j].has_variance:
                share = fitted[effects[j, j]] / (fitted[effects[j, j]] + fitted[errors[j, j]])
                start[effects[j, j]] = share * start[errors[j, j]]
                start[[p for p, each in enumerate(layout.parameters) if each[:2] == (Role.VARIANCE, j)]] *= 1 - share
        for first, second in combinations(layout.with_effects, 2):
            start[effects[first, second]] = start[errors[first, second]]
        return start

    def own_fit(self, equation: int) -> Fit:
        """A rough fit of one equation alone."""
        if equation not in self._own_fits:
            model, theta = self.alone(equation)
            objective = self.objective
            if isinstance(objective, NormalObjective) and not isinstance(objective.likelihood, CompoundLikelihood):
                alone = NormalObjective(model, objective.threads, objective.likelihood.alone(equation))  # shares data
                self._own_fits[equation] = self._fit_from(Criterion(alone), theta)
            else:
                self._own_fits[equation] = self._fit_from(Criterion(objective.on(model)), theta)
        return self._own_fits[equation]

    @cached_property
    def _own_fits(self) -> dict[int, Fit]:
        return {}

    def alone(self, equation: int) -> tuple[Model, Floats]:
        """One equation as a model of its own, with its part of `theta`."""
        model = self.model.alone(equation)
        return model, self.theta[list(_own_positions(self.model.layout, model.layout, equation))]


def fitted_index(equation: Equation, coefficients: Floats, n_rows: int) -> Floats:
    """xβ with the offset, and 0 where the outcome is not observed."""
    with np.errstate(all="ignore"):  # rows that are not observed hold arbitrary values
        index = linear_index(equation.columns, coefficients, n_rows) + (
            0 if equation.offset is None else equation.offset
        )
    return np.where(equation.observed(), index, 0.0)


def level_limits(layout: ParameterLayout, theta: Floats, j: int) -> Floats:
    """The ends of the range of each level of a discrete outcome, shape (cut sets, levels + 1). A probit is cut at 0."""
    cuts = theta[layout.cutpoints(j)] if layout.shapes[j].kind is OutcomeKind.ORDERED else np.zeros((1, 1))
    return np.pad(cuts, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))


def fit_from(criterion: Criterion, theta: Floats | None, options: MaximizeOptions = ROUGH_OPTIONS) -> Fit:
    """A rough maximum, from `theta` or else the default start."""
    if theta is None:
        u = criterion.objective.start(criterion.metric, criterion.constraints)
    else:
        u = criterion.space.inward(criterion.from_natural(np.where(criterion.objective.free, theta, 0.0)))
    maximum = local_maximum(criterion, u, options, rough=True)
    return Fit(criterion, maximum, options, criterion.reported(maximum.u))


def _pooling_scales(layout: ParameterLayout, theta: Floats) -> Floats:
    """For each parameter of a discrete outcome's index, the deviation of its effect plus its error; else 1."""
    if not layout.with_effects:
        return np.ones(layout.size)
    deviations = np.sqrt(1 + np.diag(layout.effect_covariance(theta)))
    deviations[[shape.has_variance for shape in layout.shapes]] = 1.0
    in_index = (Role.COEFFICIENT, Role.CUTPOINT)
    return np.array([deviations[each.equation] if each.role in in_index else 1.0 for each in layout.parameters])


def _own_positions(whole: ParameterLayout, alone: ParameterLayout, equation: int) -> Iterator[int]:
    return (whole.position[Parameter(each.role, equation, each.item, each.level)] for each in alone.parameters)
