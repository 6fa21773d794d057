"""Which rows are averaged, with what weights, and the variance that counts them as a sample."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ermcli.arrays import Floats, Mask
from ermcli.data.groups import Groups
from ermcli.data.sources import Sources
from ermcli.effects.averages import Average
from ermcli.errors import StataError
from ermcli.estimation.estimates import Estimates, Sample
from ermcli.estimation.predictions.evaluation import Evaluator, Response
from ermcli.estimation.predictions.fitted import Fitted
from ermcli.estimation.predictions.scores import rows_with_likelihood
from ermcli.estimation.problem import Problem
from ermcli.missing import with_nan
from ermcli.session import Session
from ermcli.syntax import Call, Clause, Option, Optional, Syntax, Varname, Weight, parse_expression

SUBPOP = Option("SUBpop", Syntax(Optional(Varname(numeric=True)), if_in=True), help="average over a subpopulation")
_SAMPLING_VARIANCES = ("robust", "cluster", "linearized")


@dataclass(frozen=True, eq=False)
class Population:
    rows: Mask
    averaged: Mask  # the subpopulation
    weights: Floats | None = None
    counts_rows: bool = False  # whether a row stands for as many observations as its weight

    def count(self, rows: Mask) -> float:
        return float(self.weights[rows].sum() if self.counts_rows and self.weights is not None else rows.sum())

    def within(self, rows: Mask) -> "Population":
        return replace(self, rows=self.rows & rows, averaged=self.averaged & rows)


def fit_with_sample(session: Session, call: Call) -> Fitted:
    """Estimates read from a file have no e(sample). If just e(N) rows could have been in it, they are taken for it."""
    fit = Fitted.of(session.current_estimates())
    stored, sources = fit.estimates.stored, Sources(session.data)
    if fit.estimates.sample is not None or call.get("noesample"):
        return fit
    rows = rows_with_likelihood(fit.specification, sources)
    population = _weighted(session, _weight_of(fit.estimates), rows)
    if population.count(population.rows) != stored.scalar("N"):
        return fit
    session.console.print("(the observations with complete data are taken as the estimation sample)")
    return Fitted.of(replace(fit.estimates, sample=Sample(session.data.row_ids, population.rows)))


def population_of(session: Session, call: Call, fit: Fitted, responses: Sequence[Response]) -> Population:
    """The rows of e(sample) that have a prediction, as narrowed by the call's `if`, `in`, weights and subpop()."""
    rows = session.rows(call)
    if not call.get("noesample"):
        sample = fit.estimates.sample_mask(session.data)
        if not sample.any():
            hint = ", or use option noesample" if call.command.name == "margins" else ""
            raise StataError(
                322, f"e(sample) does not identify the estimation sample; set it with estimates esample{hint}"
            )
        rows &= sample
    population = _weighted(session, call.weight or (None if call.get("noweights") else _weight_of(fit.estimates)), rows)
    if call.given("subpop"):
        population = _subpopulation(session, population, call["subpop"])
    return population.within(_predictable(session, fit, responses, population.rows))


def check_not_empty(population: Population) -> None:
    if not population.rows.any():
        raise StataError(2000, "no observations")
    if not population.averaged.any():
        raise StataError(461, "no observations in subpopulation")


def has_sampling_variance(estimates: Estimates) -> bool:
    return estimates.stored.macro("vce") in _SAMPLING_VARIANCES


def unconditional(session: Session, call: Call, fit: Fitted, population: Population) -> "Unconditional":
    estimates = fit.estimates
    if not has_sampling_variance(estimates):
        raise StataError(198, "vce(unconditional) needs a fit with vce(robust), vce(cluster), pweights or svy")
    if not fit.specification.by_likelihood:
        raise StataError(198, f"vce(unconditional) not allowed: this fit of {estimates.command} has no scores")
    if call.get("noesample"):
        raise StataError(198, "vce(unconditional) may not be combined with noesample")
    return Unconditional(session, estimates, population.weights)


@dataclass(frozen=True, eq=False)
class Unconditional:
    """The covariance of margins when the covariates, too, are a sample."""

    session: Session
    estimates: Estimates
    weights: Floats | None  # of the averages

    def __call__(self, averages: Sequence[Average], jacobian: Floats) -> Floats:
        from ermcli.commands.estimation.fitting import rebuilt_fit, rebuilt_problem  # these load the likelihood
        from ermcli.inference.variance import influences

        problem = rebuilt_problem(self.session, self.estimates)
        model, used = problem.model, problem.sample.used
        rescaling = (1.0 if self.weights is None else self.weights[used]) / (
            1.0 if model.weights is None else model.weights
        )
        deviations = (np.broadcast_to(average.deviations, used.shape)[used] for average in averages)
        values = np.column_stack([np.where(own != 0, own * rescaling, 0.0) for own in deviations])
        carriers = np.arange(model.n_rows) if model.panel is None else Groups.of([model.panel]).firsts
        for units, influence in influences(rebuilt_fit(self.session, self.estimates, problem)):
            values[carriers[units]] += influence @ jacobian.T  # a panel's influence is counted in one of its rows
        return total_variance(self.session, self.estimates, problem, values)


def total_variance(session: Session, estimates: Estimates, problem: Problem, values: Floats) -> Floats:
    """The covariance, under the fit's design, of the weighted totals of `values`, which has the problem's rows."""
    stored, weights = estimates.stored, problem.model.weights
    if stored.macro("vce") == "linearized":
        raise StataError(198, "an unconditional variance is not available for this survey design")
    if problem.count() != stored.scalar("N"):
        raise StataError(459, "the data have changed since the fit, so its scores cannot be recomputed")
    weighted = values if weights is None else values * weights[:, None]
    if problem.cluster is None:
        middle, n = weighted.T @ (values if problem.counts_rows else weighted), problem.count()
    else:
        clusters = Groups.of([problem.sources.restricted(session.data[problem.cluster].values)])
        totals = np.array([np.bincount(clusters.codes, column) for column in weighted.T])
        middle, n = totals @ totals.T, clusters.count
    if estimates.command == "regress":
        middle *= (problem.count() - 1) / (problem.count() - stored.scalar("rank"))
    return middle * n / (n - 1)


def _weight_of(estimates: Estimates) -> Weight | None:
    stored = estimates.stored
    if "wtype" not in stored:
        return None
    return Weight(stored.macro("wtype"), parse_expression(stored.macro("wexp").removeprefix("=")))


def _weighted(session: Session, weight: Weight | None, rows: Mask) -> Population:
    if weight is None:
        return Population(rows, rows)
    weights, rows = session.weights(weight, rows)
    return Population(rows, rows, with_nan(weights), weight.type == "fweight")


def _subpopulation(session: Session, population: Population, subpop: Clause) -> Population:
    members = session.rows(subpop)
    if subpop.arguments:
        indicator = session.data[subpop.arguments]
        population, members = population.within(~indicator.missing()), members & (indicator.values != 0)
    return replace(population, averaged=population.averaged & members)


def _predictable(session: Session, fit: Fitted, responses: Sequence[Response], rows: Mask) -> Mask:
    """A nonselected row may lack the main equation's variables, and a row outside the sample may lack any."""
    equations = fit.specification.equations
    others = [*(equation.offset for equation in equations), *(equation.outcome for equation in equations[1:])]
    doubtful = rows & ~Sources(session.data).complete([*fit.covariates, *filter(None, others)])
    evaluator = Evaluator.on(fit, session.data)
    for response in responses if doubtful.any() else ():
        rows = rows & ~(doubtful & np.isnan(evaluator.values(response, doubtful)))
    return rows
