"""The variance of a fit by stacked estimating equations, and etregress, cfunction."""

from dataclasses import replace

import numpy as np

from ermcli.arrays import Floats, Ints
from ermcli.commands.estimators.least_squares import design_matrix, outcome_of
from ermcli.commands.framework.fitting import check_enough_rows, cluster_results
from ermcli.commands.framework.options import variance_of
from ermcli.commands.framework.stored import Results, coefficient_results, model_results, sample_results
from ermcli.errors import StataError
from ermcli.inference.covariance import Scores, count_clusters, robust_covariance
from ermcli.inference.treatment.effects import constrained_normal_effect, in_normal_metric
from ermcli.inference.treatment.responses import TreatmentModel
from ermcli.linear.stacked import StackedFit
from ermcli.postestimation.hypotheses import covariance_rank, with_model_test
from ermcli.results import Stored
from ermcli.specification.estimates import Estimates
from ermcli.specification.problem import EstimationProblem
from ermcli.syntax import Call


def stacked_covariance(
    fit: StackedFit, weights: Floats | None, frequency: bool, cluster: str | None, clusters: Ints | None
) -> tuple[Floats, Results]:
    """The sandwich, which as after Stata's gmm has no small-sample factor; and what e() says of it."""
    results: Results = {"vce": "cluster" if cluster else "robust", "vcetype": "Robust"}
    if clusters is not None:
        if count_clusters(clusters) == 1:
            raise StataError(459, f"{cluster} makes only one cluster, and standard errors need several")
        results |= cluster_results(cluster, clusters)
    return robust_covariance(stacked_influences(fit, weights, frequency), clusters, lost_df=None), results


def stacked_influences(fit: StackedFit, weights: Floats | None, frequency: bool = False) -> Scores:
    return Scores.of(fit.scores, weights, frequency).times(fit.to_coefficients.T)


def control_function_estimates(call: Call, problem: EstimationProblem) -> Estimates:
    """etregress, cfunction. The problem is in the metric of the maximum-likelihood fit, whose e(b) this one shares."""
    _check_options(call, problem)
    check_enough_rows(problem)
    (main, probit), weights = problem.model.equations, problem.model.weights
    (X, in_main), (Z, in_probit) = design_matrix(main), design_matrix(probit)
    assert probit.level is not None
    treatment = TreatmentModel.fitted("probit", probit.level, 0, Z, np.ones(Z.shape[0]) if weights is None else weights)
    if not treatment.is_proper:
        raise StataError(430, "the treatment's probit has no proper maximum; does a covariate predict it perfectly?")

    fit = constrained_normal_effect(outcome_of(problem), X, treatment, by_level=call["poutcomes"])
    fit = in_normal_metric(fit, n_groups=2 if call["poutcomes"] else 1)
    start, end = len(main.columns), len(main.columns) + len(probit.columns)
    entries = [*in_main, *(start + position for position in in_probit), *range(end, len(problem.names))]
    fit = fit.mapped(np.eye(len(problem.names))[:, entries])
    V, results = stacked_covariance(fit, weights, problem.counts_rows, problem.cluster, problem.clusters())
    results |= sample_results(problem) | model_results(problem) | coefficient_results(problem.names, fit.b, V)
    stored = Stored.of(**results, rank=covariance_rank(V))
    specification, influences = replace(problem.specification, by_likelihood=False), stacked_influences(fit, weights)
    return with_model_test(Estimates(stored, problem.sample, specification, influences=influences.weighted))


def _check_options(call: Call, problem: EstimationProblem) -> None:
    if not (variance := variance_of(call, "robust")).is_robust:
        raise StataError(198, f"vce({variance.kind}) not allowed with option cfunction")
    if call["first"] or any(equation.offset for equation in problem.specification.equations):
        raise StataError(198, "options first and offset() not allowed with option cfunction")
