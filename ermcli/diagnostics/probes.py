"""The checks that follow every fit unless `nochecks` is given, and their notes.

Each first looks at a small part of the sample, and turns to the whole only if that look finds something.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from ermcli.arrays import Floats, Ints
from ermcli.diagnostics.advice import Note, listed
from ermcli.diagnostics.effects import LinearEffect, linear_effects
from ermcli.diagnostics.instruments import WEAK, estimated, exclusions, is_exogenous, is_weak
from ermcli.diagnostics.maxima import MOST_SEARCHED_PARAMETERS, RIVAL, find_maxima
from ermcli.diagnostics.normality import NormalityTest, normality_tests, obstacle_to_normality, rests_on_normality
from ermcli.diagnostics.samples import MANY_COEFFICIENTS, FittedSample
from ermcli.diagnostics.strength import distance_from_own_fit, instrument_strength, is_clearly_strong
from ermcli.errors import StataError
from ermcli.inference.wald import chi2_tail
from ermcli.model.layout import OutcomeKind, Role
from ermcli.objectives.base import ModelObjective
from ermcli.objectives.normal import NormalObjective, inexact_rows
from ermcli.optimize.fit import Fit
from ermcli.optimize.multistart import DistinctMaximum, is_interior
from ermcli.specification.problem import EstimationProblem
from ermcli.specification.specification import MAIN

_SUSPECT = 0.03  # a p-value on the part, below which the whole sample is tested
_REJECTED = 0.004  # the p-value below which a departure is taken to be real
_GROSS = 0.05  # χ² for each observation; a skewness of about 0.55 gives this much
_MOVED = 1.0  # standard errors
_EXTREME_CORRELATION = 0.999
_HIGH_CORRELATION = 0.95  # once normality is rejected: such a fit can hide a gross departure from its own test
_VAGUE_CORRELATION = 0.15  # a standard error
_SEARCHED_ROWS = 6000  # of the part on which other maxima are sought, once there is reason to expect them
_POINTS = (12, 20, 32, 48, 72, 100, 128)
_MOST_NODES = 1100  # for each panel, in the search for enough points
_AGREEMENT = 0.1  # standard errors
_FAILURES = (StataError, np.linalg.LinAlgError)  # a check that cannot be made takes nothing from the fit


class Probes:
    """Of a fit that converged."""

    def __init__(self, problem: EstimationProblem, fit: Fit, robust: bool, units: Ints | None) -> None:
        """The arguments are those of `FittedSample.of`."""
        self._units = units
        self._problem, self._specification, self._fit, self._robust = problem, problem.specification, fit, robust
        self._applies = isinstance(fit.objective, NormalObjective) and len(problem.model.equations) > 1
        self._is_interior = is_interior(fit.criterion, fit.maximum)

    def notes(self) -> Iterator[Note]:
        yield from self.weak_instruments
        if self.departures:
            yield Note("nonnormal", f"{' '.join(self.departures)} {self._remedy()}")

    @cached_property
    def _sample(self) -> FittedSample:
        return FittedSample.of(self._problem, self._fit, self._robust, self._units)

    @cached_property
    def _condensed(self) -> FittedSample:
        return self._sample.pooled().condensed(self._identifying)

    @cached_property
    def _part(self) -> FittedSample:
        part = self._sample.first_look()
        return self._condensed if part is self._sample else part.pooled().condensed(self._identifying)

    @cached_property
    def _identifying(self) -> set[int]:
        """The positions of the coefficients of endogenous variables, instruments and a few continuous covariates."""
        specification, layout = self._specification, self._specification.layout
        found = exclusions(specification)
        kept = {layout.coefficients(each.equation).start + item for each in found for item in each.items}
        for j, equation in enumerate(specification.equations):
            numbered = list(enumerate(equation.columns, layout.coefficients(j).start))
            kept |= {position for position, column in numbered if not is_exogenous(column, specification)}
            continuous = [p for p, column in numbered if all(part.level is None for part in column.parts)]
            kept.update(continuous[: MANY_COEFFICIENTS // 2])
        return kept

    @cached_property
    def effects(self) -> list[LinearEffect]:
        """The effects of the endogenous variables or, if there are none, the outcome's coefficients."""
        columns = self._specification.main.columns
        shown = [p for p, column in enumerate(columns) if column.status == "estimated" and column.parts]
        shown = shown if len(columns) <= MANY_COEFFICIENTS else [p for p in shown if p in self._identifying]
        return linear_effects(self._problem) or [
            LinearEffect(f"the coefficient of {columns[p].name}", np.eye(1, len(columns), p)[0])
            for p in shown or range(min(len(columns), 1))
        ]

    def most_moved(self, change: Floats, root: Floats, positions: Sequence[int]) -> tuple[LinearEffect | None, float]:
        """The effect that a change moves by the most standard errors, and by how many.

        `change`, and the square `root` of the covariance, have a row for each of these main coefficients.
        """
        moves = []
        for effect in self.effects:
            weights = np.append(effect.weights, 0.0)[list(positions)]
            if error := np.linalg.norm(weights @ root):
                moves.append((effect, float(abs(weights @ change) / error)))
        return max(moves, key=lambda move: move[1], default=(None, 0.0))

    # Instruments.

    @cached_property
    def weak_instruments(self) -> list[Note]:
        notes = []
        for exclusion in exclusions(self._specification) if self._applies and not self._specification.partial else ():
            with suppress(*_FAILURES):
                if not exclusion.items or is_clearly_strong(self._part, exclusion):
                    continue
                if is_weak(strength := instrument_strength(self._sample, exclusion)):
                    text = (
                        f"The first stage for {self._name(exclusion.equation)} is weak: fitted alone, it has a chi2/df "
                        f"of {strength.statistic / strength.rank:.2f} for "
                        f"{listed(exclusion.variables(self._specification))}, which should exceed {WEAK:g}. Tests and "
                        "intervals may mislead. Try estat weakrobust."
                    )
                    notes.append(Note("weak_instrument", text))
        return notes

    # Normality.

    @cached_property
    def _shaped(self) -> list[int]:
        """The equations on whose errors' shape the estimates rest, if that can be judged."""
        return rests_on_normality(self._problem.model) if self._applies and self._is_interior else []

    @cached_property
    def departures(self) -> list[str]:
        """A sentence for each sign that the errors are not jointly normal, where the estimates rest on that."""
        if not self._shaped:
            return []
        sentences = [*self._rejections(), *self._correlations_beyond(_EXTREME_CORRELATION)]
        if self._tests and not sentences:
            sentences += self._correlations_beyond(_HIGH_CORRELATION)
        with suppress(*_FAILURES):
            sentences += [] if sentences else self._displaced_equations()
        return sentences

    @property
    def rejects_normality(self) -> bool:
        """Whether it does at all, however slightly."""
        return bool(self.departures or self._tests)

    @cached_property
    def _tests(self) -> list[NormalityTest]:
        """Those that reject."""
        equations = self._shaped
        if not equations or obstacle_to_normality(ModelObjective.of(self._fit)):
            return []
        if self._part.model.n_rows < self._sample.model.n_rows:
            with suppress(*_FAILURES):
                if self._part.fit.converged and not normality_tests(self._part, equations, _SUSPECT):
                    return []
        with suppress(*_FAILURES):
            return normality_tests(self._condensed, equations, _REJECTED)
        return []

    def _rejections(self) -> Iterator[str]:
        """Large samples reject any model, so a departure must also be gross, or move the estimates."""
        for test in self._tests:
            effect, move = self.most_moved(test.shift, test.root, self._condensed.positions[: len(test.shift)])
            is_gross = test.chi2 > _GROSS * test.size
            if is_gross or move > _MOVED:
                moves = f", enough to move {effect.name}" if effect and not is_gross else ""
                yield (
                    f"The error of {self._name(test.equation)} is not normal: it {_shape(test)} "
                    f"(score test, chi2({test.df}) = {test.chi2:.1f}){moves}."
                )

    def _correlations_beyond(self, limit: float) -> Iterator[str]:
        theta, metric = self._sample.theta, self._specification.metric
        for position, parameter in enumerate(self._specification.layout.parameters):
            is_extreme = parameter.role is Role.CORRELATION and abs(theta[position]) > limit
            if is_extreme and not self._fit.criterion.determined[metric.positions.index(position)]:
                yield (
                    f"The errors of {self._name(parameter.equation)} and {self._name(parameter.item)} have a "
                    f"correlation of {theta[position]:.6g}, which more often shows a skewed outcome than a true link."
                )

    def _displaced_equations(self) -> Iterator[str]:
        """Only an equation with exogenous covariates, seen in every row, is sure to be estimated well alone."""
        specification, model = self._specification, self._problem.model
        if self._fit.criterion.constraints is not None or model.partial or model.panel is not None:
            return
        for j, (spec, equation) in enumerate(zip(specification.equations, model.equations, strict=True)):
            is_reduced_form = all(is_exogenous(column, specification) for column in estimated(spec))
            if j == MAIN or not is_reduced_form or not equation.observed().all() or not inexact_rows(equation).any():
                continue
            for sample in dict.fromkeys([self._part, self._condensed]):
                distance, df, _ = distance_from_own_fit(sample, j)
                if not (chi2_tail(distance, df) < _REJECTED and distance > _GROSS / 5 * sample.count(j)):
                    break
            else:
                yield (
                    f"The equation for {spec.name} is far from its own separate fit (chi2({df}) = {distance:.1f}): it "
                    f"is being bent to fit {specification.main.name}, so the errors are not jointly normal or an "
                    "instrument belongs in the main equation."
                )

    def _remedy(self) -> str:
        main, shapes = self._specification.main, self._specification.layout.shapes
        can_be_flexible = (
            main.kind is OutcomeKind.CONTINUOUS
            and not self._specification.panel
            and not any(shape.flexible for shape in shapes)
            and not obstacle_to_normality(ModelObjective.of(self._fit))
        )
        remedies = "other covariates or functions of them"
        if main.kind is OutcomeKind.CONTINUOUS and not main.poisson and not main.flexible:
            remedies = "a transformed outcome"
        if can_be_flexible:
            command = "" if self._specification.is_extended else "eregress or eintreg with "
            remedies = f"{command}distribution(flexible), or {remedies}"
        see = "" if obstacle_to_normality(ModelObjective.of(self._fit)) else "See estat normality. "
        return f"The estimates rest on normality, and may be biased. {see}Try {remedies}."

    # Other maxima.

    def maxima(self) -> tuple[DistinctMaximum, ...]:
        """The fit's own and those that rival it, highest first; none if it has no rival."""
        model = self._problem.model
        if not self._applies or not self._is_interior:
            return ()
        with suppress(*_FAILURES):
            # A search is dear where probabilities have several dimensions.
            is_cheap = sum(inexact_rows(equation).any() for equation in model.equations) == 1 and not any(
                shape.poisson or shape.is_mapped for shape in model.layout.shapes
            )
            is_suspect = self._is_suspect()
            if not (is_suspect or is_cheap):
                return ()
            part = self._part
            if is_suspect:
                part = self._sample.thinned(_SEARCHED_ROWS).pooled()
                part = part.condensed(self._identifying) if model.layout.size > MOST_SEARCHED_PARAMETERS else part
            if part.model.layout.size > MOST_SEARCHED_PARAMETERS:
                return ()
            floor = self._fit.loglik - RIVAL * self._sample.weight_unit
            found = find_maxima(self._sample, part, quick=not is_suspect)
            rivals = tuple(each for each in found if each.loglik > (floor if each.interior else self._fit.loglik))
            return rivals if len(rivals) > 1 else ()
        return ()

    def _is_suspect(self) -> bool:
        """Several maxima come of a model that is wrong, or of correlations of which the data say little."""
        is_correlation = [each.role is Role.CORRELATION for each in self._specification.layout.parameters]
        errors = np.linalg.norm(self._fit.standard_root[is_correlation], axis=1) * self._sample.weight_unit**0.5
        return bool((errors > _VAGUE_CORRELATION).any() or self.weak_instruments or self.rejects_normality)

    def _name(self, equation: int) -> str:
        return self._specification.equations[equation].name


def _shape(test: NormalityTest) -> str:
    """The departures that stand out, to follow "it"."""
    notable = min(3.0, np.nanmax(np.abs([test.skew, test.tails])))
    skew = [f"is skewed to the {'right' if test.skew > 0 else 'left'}"] if abs(test.skew) >= notable else []
    tails = [f"has {'heavy' if test.tails > 0 else 'short'} tails"] if abs(test.tails) >= notable else []
    return " and ".join(skew + tails)


def enough_points(fit: Fit) -> tuple[int, bool]:
    """A number of quadrature points beyond the fit's, and whether a still finer rule was seen to agree with it.

    Rules agree if their gradients differ by less than would move the estimates a tenth of a standard error.
    """
    objective = ModelObjective.of(fit)
    model, previous = objective.model, None
    finer = [points for points in _POINTS if points > model.quadrature.effect_points]
    affordable = [points for points in finer if points ** len(model.layout.with_effects) <= _MOST_NODES]
    with suppress(*_FAILURES), np.errstate(all="ignore"):
        for rank, points in enumerate(affordable if len(affordable) > 1 else ()):
            rule = replace(model.quadrature, effect_points=points, adaptive=True)
            other = objective.on(replace(model, quadrature=rule))
            other.adapt(fit.phi)
            gradient = other.evaluate(fit.phi, 1).gradient @ fit.standard_root / fit.criterion.mean_weight**0.5
            if previous is not None and np.linalg.norm(gradient - previous) < _AGREEMENT:
                return affordable[rank - 1], fit.converged
            previous = gradient
    return (affordable[-1:] or finer[:1] or [_POINTS[-1]])[0], False
