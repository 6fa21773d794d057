"""A fit with what its checks need to know of the sampling, and the smaller or simpler samples that they try first."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ermcli.arrays import Floats, Ints
from ermcli.model.layout import Parameter, ParameterLayout, Role
from ermcli.model.model import Equation, Model
from ermcli.model.sparse import linear_index
from ermcli.objectives.base import ModelObjective
from ermcli.optimize.criterion import Criterion
from ermcli.optimize.fit import Fit
from ermcli.optimize.newton import ROUGH_OPTIONS, MaximizeOptions, local_maximum
from ermcli.specification.problem import EstimationProblem

MANY_COEFFICIENTS = 40  # in one equation; see `FittedSample.condensed`
FOLDED = -1
_LEAST_ROWS = 1500
_LEAST_SHARE = 1 / 64
_GOLDEN_RATIO = (5**0.5 - 1) / 2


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
    def fit(self) -> Fit:
        """The fit under check or, for another sample, a rough one from `theta`."""
        if self.is_whole:
            return self.origin
        objective, original = ModelObjective.of(self.origin).on(self.model), self.origin.criterion
        if self.model.layout != ModelObjective.of(self.origin).model.layout:
            return fit_from(Criterion(objective), self.theta)  # the metric and constraints are of other parameters
        return fit_from(Criterion(objective, original.metric, original.constraints), self.theta)

    def thinned(self, rows: int = _LEAST_ROWS, least_share: float = _LEAST_SHARE) -> "FittedSample":
        """On evenly spread units with at least this many rows and this share of them, if that halves the sample."""
        model = self.model
        share = max(rows / model.n_rows, least_share)
        if share > 0.5:
            return self
        n_units = model.n_rows if model.panel is None else int(model.panel.max()) + 1
        steps = np.arange(max(int(n_units * share), 1))
        units = np.unique(((steps + steps * _GOLDEN_RATIO % 1) / share).astype(np.intp).clip(max=n_units - 1))
        part = model.take(units if model.panel is None else np.flatnonzero(np.isin(model.panel, units)))
        return replace(self, model=part, clusters=None if self.clusters is None else self.clusters[units])

    def pooled(self) -> "FittedSample":
        """Without random effects. An effect plus a row's error is normal too, so the model holds, with clusters."""
        model, panel = self.model, self.model.panel
        if panel is None:
            return self
        shapes = tuple(replace(shape, random_effect=False) for shape in model.layout.shapes)
        layout = replace(model.layout, shapes=shapes)

        # A continuous outcome's variance takes in its effect's; a discrete one's index is rescaled instead.
        theta, effects = self.theta[: layout.size].copy(), np.diag(model.layout.effect_covariance(self.theta))
        for position, parameter in enumerate(layout.parameters):
            if parameter.role is Role.VARIANCE:
                theta[position] += effects[parameter.equation]
            elif parameter.role is not Role.CORRELATION and not shapes[parameter.equation].has_variance:
                theta[position] /= np.sqrt(1 + effects[parameter.equation])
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
            columns = (index if folded[own].any() else None, *(equation.columns[p - own.start] for p in staying))
            equations[j] = replace(equations[j], columns=columns)
            shapes[j] = replace(shapes[j], n_coefficients=len(columns))
            positions[own] = [FOLDED, *staying]
        model = replace(self.model, layout=replace(layout, shapes=tuple(shapes)), equations=tuple(equations))
        return replace(self, model=model, theta=np.append(self.theta, 1.0)[positions], sources=tuple(positions))

    @property
    def positions(self) -> tuple[int, ...]:
        """Where each entry of `theta` stands in the fit under check; FOLDED for an index of many columns."""
        return self.sources or tuple(range(len(self.theta)))

    def own_fit(self, equation: int) -> Fit:
        """A rough fit of one equation alone."""
        if equation not in self._own_fits:
            self._own_fits[equation] = separate_fit(*self.alone(equation), self.origin)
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


def fit_from(criterion: Criterion, theta: Floats | None, options: MaximizeOptions = ROUGH_OPTIONS) -> Fit:
    """A rough maximum, from `theta` or else the default start."""
    if theta is None:
        u = criterion.objective.start(criterion.metric, criterion.constraints)
    else:
        u = criterion.space.inward(criterion.from_natural(np.where(criterion.objective.free, theta, 0.0)))
    maximum = local_maximum(criterion, u, options, rough=True)
    return Fit(criterion, maximum, options, criterion.reported(maximum.u))


def separate_fit(model: Model, theta: Floats | None, whole: Fit) -> Fit:
    """Of a model that is one equation of the `whole`."""
    return fit_from(Criterion(ModelObjective.of(whole).on(model)), theta)


def _own_positions(whole: ParameterLayout, alone: ParameterLayout, equation: int) -> Iterator[int]:
    return (whole.position[Parameter(each.role, equation, each.item, each.level)] for each in alone.parameters)
