"""Which rows are averaged, with what weights, and whether they count as a sample."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ermcli.arrays import Mask
from ermcli.commands.framework.named_estimates import stored_weight
from ermcli.commands.prefixes.survey.settings import SurveySettings
from ermcli.data.sources import Sources
from ermcli.errors import StataError
from ermcli.inference.covariance import influence_functions
from ermcli.interpreter.session import Session
from ermcli.missing import with_nan
from ermcli.postestimation.evaluation import Response
from ermcli.postestimation.fitted import Fitted
from ermcli.postestimation.margins import MarginVariance, Population, predictable_rows
from ermcli.postestimation.scores import rows_with_likelihood
from ermcli.postestimation.unconditional import DATA_CHANGED, UnconditionalVariance, has_sampling_variance
from ermcli.specification.estimates import Sample
from ermcli.specification.panel_means import with_panel_means
from ermcli.syntax import Call, Clause, Option, Optional, Syntax, Varname, Weight

SUBPOP = Option("SUBpop", Syntax(Optional(Varname(numeric=True)), if_in=True), help="average over a subpopulation")


def fit_with_sample(session: Session, call: Call) -> Fitted:
    """Estimates read from a file have no e(sample). If just e(N) rows could have been in it, they are taken for it."""
    fit = Fitted.of(session.current_estimates())
    if fit.estimates.sample is not None or call.get("noesample"):
        return fit
    stored, sources = fit.estimates.stored, Sources(with_panel_means(fit.estimates, session.data))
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
    return population.within(predictable_rows(fit, session.data, responses, population.rows))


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


def unconditional(session: Session, call: Call, fit: Fitted, population: Population) -> MarginVariance:
    from ermcli.commands.framework.rebuilding import rebuilt_fit, rebuilt_problem  # they load the likelihood

    estimates = fit.estimates
    if not has_sampling_variance(estimates):
        raise StataError(
            198, "vce(unconditional) needs a fit with vce(robust), vce(cluster), pweights or linearized svy"
        )
    if not fit.specification.by_likelihood:
        raise StataError(198, f"vce(unconditional) not allowed: this fit of {estimates.command} has no scores")
    if call.get("noesample"):
        raise StataError(198, "vce(unconditional) may not be combined with noesample")

    problem = rebuilt_problem(session, estimates)
    is_survey = estimates.variance.is_survey
    rows = estimates.sample_mask(session.data) if is_survey else problem.sample.used
    n = np.count_nonzero(rows) if is_survey else problem.count()
    if n != estimates.stored.scalar("N"):
        raise StataError(459, DATA_CHANGED)
    design = SurveySettings.of_fit(estimates.stored).design(session.data, rows) if is_survey else None
    influence = influence_functions(rebuilt_fit(session, estimates, problem))
    return UnconditionalVariance(estimates, problem, influence, rows, design, population.weights)
