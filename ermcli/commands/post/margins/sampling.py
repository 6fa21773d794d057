"""Which rows are averaged, and with what weights."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ermcli.arrays import Floats, Mask
from ermcli.commands.framework.named_estimates import stored_weight
from ermcli.data.sources import Sources
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.missing import with_nan
from ermcli.postestimation.evaluation import Evaluator, Response
from ermcli.postestimation.fitted import Fitted
from ermcli.postestimation.scores import rows_with_likelihood
from ermcli.specification.estimates import Sample
from ermcli.syntax import Call, Clause, Option, Optional, Syntax, Varname, Weight

SUBPOP = Option("SUBpop", Syntax(Optional(Varname(numeric=True)), if_in=True), help="average over a subpopulation")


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
    population = _weighted(session, stored_weight(fit.estimates), rows)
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
    population = _weighted(
        session, call.weight or (None if call.get("noweights") else stored_weight(fit.estimates)), rows
    )
    if call.given("subpop"):
        population = _subpopulation(session, population, call["subpop"])
    return population.within(_predictable(session, fit, responses, population.rows))


def check_not_empty(population: Population) -> None:
    if not population.rows.any():
        raise StataError(2000, "no observations")
    if not population.averaged.any():
        raise StataError(461, "no observations in subpopulation")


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
