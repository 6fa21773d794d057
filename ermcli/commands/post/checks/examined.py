"""A fit whose effect is examined: how its sample varies, and what that effect is in a refit."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats, Ints
from ermcli.commands.framework.estimator import declared_predictions
from ermcli.commands.framework.rebuilding import rebuilt_problem
from ermcli.commands.post.checks.checked import Checked
from ermcli.commands.post.margins.sampling import unconditional
from ermcli.commands.prefixes.survey.settings import SurveySettings
from ermcli.diagnostics.instruments import exclusions
from ermcli.errors import StataError
from ermcli.inference.anderson_rubin import separated
from ermcli.inference.covariance import (
    Scores,
    count_clusters,
    fit_scores,
    influence_functions,
    opg_root,
    robust_covariance,
    survey_covariance,
)
from ermcli.inference.summary import summarize
from ermcli.inference.survey import Design
from ermcli.interpreter.session import Session
from ermcli.linear.instruments import InstrumentedEquation
from ermcli.linear.least_squares import LinearFit, total_squares
from ermcli.model.columns import Column, ColumnPart
from ermcli.model.names import find
from ermcli.optimize.fit import Fit
from ermcli.postestimation.dual import Number
from ermcli.postestimation.evaluation import View
from ermcli.postestimation.fitted import Fitted
from ermcli.postestimation.index_effects import default_variable, effect_part, index_contrast
from ermcli.postestimation.margins import MarginsRequest, Population, compute_margins, predictable_rows
from ermcli.postestimation.prediction import Prediction
from ermcli.postestimation.teffects import headline_effect, quantity_words
from ermcli.postestimation.unconditional import UnconditionalVariance, has_sampling_variance
from ermcli.results import Matrix, Stripe
from ermcli.specification.estimates import Estimates
from ermcli.specification.linear_form import LinearForm, system_instruments
from ermcli.specification.problem import EstimationProblem
from ermcli.specification.specification import MAIN, Specification, parameter_names
from ermcli.syntax import Call

EFFECT_COLUMNS = ["b", "se", "ll", "ul"]
NO_EFFECT = np.full(len(EFFECT_COLUMNS), np.nan)


class Effect(NamedTuple):
    """The average treatment effect, or else a linear combination of the coefficients."""

    name: str  # for a column's title
    words: str
    prediction: Prediction | None = None
    contrast: Floats | None = None
    variable: ColumnPart | None = None  # whose effect it is


@dataclass(frozen=True, eq=False)
class Examined:
    session: Session
    call: Call
    estimates: Estimates
    checked: Checked | None  # None after ivregress, which has no likelihood

    @classmethod
    def of(cls, session: Session, call: Call) -> "Examined":
        estimates, name = session.current_estimates(), call.command.name
        if estimates.variance.prefix == "bayes":
            raise StataError(321, f"{name} not valid after bayes; fit the model without the prefix")
        is_linear = estimates.made_by("ivregress", "ivreg")
        checked = None if is_linear else Checked.of(session, name)
        if checked:
            _ = checked.fit  # which refuses data that have changed
        return cls(session, call, estimates, checked)

    @cached_property
    def fitted(self) -> Fitted:
        return Fitted.of(self.estimates)

    @property
    def specification(self) -> Specification:
        return self.fitted.specification

    @cached_property
    def problem(self) -> EstimationProblem:
        if self.checked:
            return self.checked.problem
        problem = rebuilt_problem(self.session, self.estimates)
        if not self.estimates.variance.is_survey and problem.count() != self.estimates.stored.scalar("N"):
            raise StataError(459, "data have changed since estimation; fit the model again")
        return problem

    # The effect.

    def index_effect(self, typed: str | None = None) -> tuple[ColumnPart, Effect]:
        """The effect on the outcome's index of the variable or level typed; by default, of the endogenous one."""
        if typed:
            column = Column.parse(typed.removeprefix("i."))
            if column is None or len(column.parts) != 1:
                raise StataError(198, f"{typed} is not one variable, or one level of a factor")
            part = effect_part(self.fitted, column.parts[0].source, column.parts[0].level)
        else:
            instrumented = [part.source for column in self._stored_columns("endog") for part in column.parts]
            part = effect_part(self.fitted, default_variable(self.fitted, instrumented))
        contrast = index_contrast(self.fitted, self.session.data, self.problem, part)
        main = self.specification.main
        if np.count_nonzero(contrast) == 1:
            return part, Effect(part.text(), f"the coefficient of {part.text()}", contrast=contrast, variable=part)
        of = f"the index of {main.name}" if main.levels or main.poisson else main.name
        return part, Effect(
            part.text(), f"the average effect of {part.text()} on {of}", contrast=contrast, variable=part
        )

    def effect(self, coefficient: str | None = None) -> Effect:
        """The coefficient named; or the ATE, if there is a treatment; or the endogenous variable's effect."""
        if coefficient:
            return self.coefficient(find(self.estimates.names, coefficient))
        offered, treatment = declared_predictions(self.estimates), self.specification.treatment
        if not (treatment and offered and offered.has("te")):
            return self.index_effect()[1]
        prediction = headline_effect(self.fitted, offered)
        of = treatment.source if len(treatment.levels) == 2 else f"{treatment.levels[1]}.{treatment.source}"
        words = f"the ATE of {of} on {quantity_words(self.fitted, prediction)}"
        return Effect("ATE", words, prediction, variable=ColumnPart.of(treatment.source, treatment.levels[1]))

    def coefficient(self, position: int) -> Effect:
        name, columns = str(self.estimates.names[position]), self.specification.main.columns
        parts = columns[position].parts if position < len(columns) else ()
        contrast = np.eye(len(self.estimates.b))[position]
        is_alone = len(parts) == 1 and sum(parts[0].source in dict(each.key) for each in columns) == 1
        return Effect(name, f"the coefficient {name}", contrast=contrast, variable=parts[0] if is_alone else None)

    def effect_in(
        self, effect: Effect, level: float, fit: Fit | None = None, specification: Specification | None = None
    ) -> Floats:
        """Its estimate, standard error and limits, in the fit itself or in a refit with the same kind of variance.

        A refit of another `specification` may have more parameters, but must keep the names of the others.
        """
        estimates = self.estimates if fit is None else self._refitted(fit, specification)
        if effect.contrast is not None:
            used = np.flatnonzero(effect.contrast)
            names = self.estimates.names if specification is None else _names_of(self.specification)
            places = [estimates.names.index(names[position]) for position in used]
            contrast = effect.contrast[used]
            b, variance = contrast @ estimates.b[places], contrast @ estimates.V[np.ix_(places, places)] @ contrast
            return self.with_limits(b, variance, level)

        assert effect.prediction is not None
        sampling = self._unconditional
        if sampling and fit:
            sampling = replace(sampling, estimates=estimates, influence=influence_functions(fit))
        request = MarginsRequest([effect.prediction], self._population.averaged, self._population.weights)
        result = compute_margins(Fitted.of(estimates), self.session.data, replace(request, variance=sampling))
        return (
            self.with_limits(result.b[0], result.V[0, 0], level) if result.margins[0].average.identified else NO_EFFECT
        )

    def with_limits(self, b: float | Floats, variance: float | Floats, level: float) -> Floats:
        summary = summarize(np.array([b]), np.array([variance]), level, self.estimates.df)
        return np.concatenate([summary.b, summary.se, summary.lower, summary.upper])

    def _refitted(self, fit: Fit, specification: Specification | None) -> Estimates:
        if self.lacks_design:
            V = np.full((len(fit.b), len(fit.b)), np.nan)
        elif self.is_robust:
            V = fit.root @ self.covariance(fit_scores(fit).times(fit.standard_root)) @ fit.root.T
        else:
            root = opg_root(fit) if self.estimates.variance.kind == "opg" else fit.root
            V = root @ root.T
        names = self.estimates.names if specification is None else _names_of(specification)
        estimates = self.estimates.updated(b=Matrix.of(fit.b, None, names), V=Matrix.of(V, names, names))
        return replace(estimates, specification=specification or self.specification)

    @cached_property
    def _population(self) -> Population:
        used, weights = self.problem.sample.used, self.problem.weights
        population = Population(used, used, weights.values if weights else None, self.problem.counts_rows)
        return population.within(predictable_rows(self.fitted, self.session.data, [_main_index], used))

    @cached_property
    def _unconditional(self) -> UnconditionalVariance | None:
        """As in estat teffects, the covariates count as a sample if the fit's variance is robust."""
        if not has_sampling_variance(self.estimates):
            return None
        variance = unconditional(self.session, self.call, self.fitted, self._population)
        assert isinstance(variance, UnconditionalVariance)
        return variance

    def spread(self, column: Column) -> float:
        """A column's standard deviation where the outcome is seen."""
        values = np.asarray(self.problem.sources.column(column), dtype=np.float64)[self.problem.main.observed()]
        return float(np.sqrt(total_squares(values, None) / len(values)))

    @property
    def error_deviation(self) -> float:
        """Of the outcome's error."""
        if self.checked is None:
            return self.estimates.stored.scalar("rmse")
        theta = self.specification.metric.to_natural(self.estimates.b)
        return float(np.sqrt(self.specification.layout.error_covariance(theta)[0, 0])) or 1.0

    # The instruments.

    def excluded_instruments(self) -> list[Column]:
        """The exogenous columns that an auxiliary equation has and the outcome's lacks."""
        specification = self.specification
        found = [column for exclusion in exclusions(specification) for column in exclusion.columns(specification)]
        outcomes = {equation.outcome for equation in specification.equations}
        treatment = specification.treatment.source if specification.treatment else None
        included = {tuple(each for each in column.key if each[0] != treatment) for column in specification.main.columns}
        columns = found if self.checked else self._stored_columns("exog")
        exogenous = [column for column in columns if not outcomes & {part.source for part in column.parts}]
        return list({column.key: column for column in exogenous if column.key not in included}.values())

    def linear_equation(self, contrast: Floats, instruments: list[Column] | None = None) -> InstrumentedEquation:
        """The outcome's regression, whose first coefficient is the contrast; by default with its own instruments."""
        if instruments is None and self.checked:
            instruments = system_instruments(self.specification)
        elif instruments is None:
            instruments = self._stored_columns("exog") + [Column()] * self.specification.main.shape.constant
        form = LinearForm.of(self.problem, instruments)
        return separated(form.y, form.X, form.Z, self.problem.model.weights, contrast[form.positions])

    def linear_effect(self, fit: LinearFit, level: float) -> Floats:
        """The first coefficient of a linear fit on the same rows, with the limits that the fit's variance implies."""
        lost_df = len(fit.b) if "small" in self.estimates.stored else None
        if self.rows_vary_freely:
            variance = self.row_covariance(Scores.of(fit.influences()[:, :1], self.problem.model.weights), lost_df)
        else:
            variance = fit.bread * fit.rss / (self.problem.count() - (lost_df or 0))
        return self.with_limits(fit.b[0], variance[0, 0], level)

    def _stored_columns(self, macro: str) -> list[Column]:
        return [column for name in self.estimates.stored.macro(macro).split() if (column := Column.parse(name))]

    # How sums over the sample vary.

    @property
    def is_robust(self) -> bool:
        variance = self.estimates.variance
        return variance.is_robust or bool(variance.cluster or variance.prefix)

    @property
    def lacks_design(self) -> bool:
        """A survey's replicate weights give no variance for a refit."""
        return self.estimates.variance.is_survey and self.estimates.variance.kind != "linearized"

    @property
    def rows_vary_freely(self) -> bool:
        """Whether a regression on these rows needs a robust variance."""
        specification = self.specification
        return self.is_robust or bool(
            specification.panel or specification.main.scale_columns or specification.variance_by
        )

    @property
    def cluster_df(self) -> float | None:
        if self.estimates.variance.is_survey:
            return self.estimates.df
        return None if self._row_clusters is None else count_clusters(self._row_clusters) - 1

    def covariance(self, scores: Scores) -> Floats:
        """Of the weighted sum of a likelihood's scores, which are of panels if it has random effects."""
        return self._covariance(scores, self.problem.clusters(), 1)

    def row_covariance(self, scores: Scores, lost_df: float | None) -> Floats:
        """The same for scores of rows, which are clustered on the panels if there are any."""
        return self._covariance(scores, self._row_clusters, lost_df)

    def _covariance(self, scores: Scores, clusters: Ints | None, lost_df: float | None) -> Floats:
        if not self.estimates.variance.is_survey:
            return robust_covariance(replace(scores, frequency=self.problem.counts_rows), clusters, lost_df)
        sampled = self.estimates.sample_mask(self.session.data)  # with the rows outside a subpopulation
        totals = np.zeros((np.count_nonzero(sampled), scores.n_columns))
        totals[self.problem.sample.used[sampled]] = scores.totals()
        return survey_covariance(totals, self._design)

    @cached_property
    def _row_clusters(self) -> Ints | None:
        clusters, panel = self.problem.clusters(), self.problem.model.panel
        return clusters if panel is None else panel if clusters is None else clusters[panel]

    @cached_property
    def _design(self) -> Design:
        if self.lacks_design:
            raise StataError(321, f"{self.call.command.name} needs the survey's design; refit with svy linearized")
        data = self.session.data
        return SurveySettings.of_fit(self.estimates.stored).design(data, self.estimates.sample_mask(data))


def _names_of(specification: Specification) -> list[Stripe]:
    """The extended commands' names for the entries of e(b), whichever command reported them."""
    names = parameter_names(specification)
    return [names[position] for position in specification.metric.positions]


def _main_index(view: View) -> Number:
    return view.index(MAIN)
