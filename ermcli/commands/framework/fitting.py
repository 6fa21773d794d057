"""The steps of a maximum-likelihood command: prepare the data, maximize, estimate the variance, store."""

import numpy as np

from ermcli.arrays import Floats, Ints, Mask
from ermcli.commands.framework.constraints import CONSTRAINTS, constraints_of
from ermcli.commands.framework.maximization import MAXIMIZE, iteration_log, maximize_options
from ermcli.commands.framework.options import COLLINEAR, variance_of, variance_options
from ermcli.commands.framework.rebuilding import objective_type, weights_on
from ermcli.commands.framework.stored import (
    SAMPLING_UNITS,
    Results,
    coefficient_results,
    fit_results,
    model_results,
    note_results,
    sample_results,
)
from ermcli.data.factors import Term, is_plain
from ermcli.data.terms import terms_of
from ermcli.data.timeseries import panel_variable
from ermcli.errors import StataError
from ermcli.inference.covariance import cluster_counts, opg_root, sandwich_root
from ermcli.interpreter.session import Session
from ermcli.model.large_matrices import squared
from ermcli.model.sparse import present
from ermcli.objectives.normal import NormalObjective
from ermcli.optimize.constraints import Constraints
from ermcli.optimize.fit import Fit, maximize
from ermcli.optimize.objective import Objective
from ermcli.postestimation.hypotheses import with_model_test
from ermcli.results import Matrix, Stored
from ermcli.specification.estimates import Estimates, Variance
from ermcli.specification.panel_means import with_correlated_effects
from ermcli.specification.problem import EstimationProblem, prepare_problem
from ermcli.specification.request import ModelRequest
from ermcli.syntax import Call, Options, nodes
from ermcli.wording import counted

LIKELIHOOD: Options = [CONSTRAINTS, COLLINEAR, variance_options("oim", "opg"), MAXIMIZE]
_VARIANCE_TITLES = {"opg": "OPG", "robust": "Robust", "cluster": "Robust", "hc2": "Robust HC2", "hc3": "Robust HC3"}


def covariates(session: Session, varlist: tuple[nodes.VarlistNode, ...] | None) -> tuple[Term, ...]:
    return terms_of(varlist or (), session.expand_varlist)


def outcomes_and_covariates(
    session: Session, varlist: tuple[nodes.VarlistNode, ...], n_outcomes: int = 1
) -> tuple[list[str], tuple[Term, ...]]:
    """Split `depvar indepvars`, in which a wildcard may stand for some of each."""
    terms = covariates(session, varlist)
    if len(terms) < n_outcomes:
        raise StataError(102, f"too few variables specified: {n_outcomes} dependent variables are needed")
    for term in terms[:n_outcomes]:
        if not is_plain(term):
            raise StataError(198, f"depvar may not be a factor variable or an interaction: {term[0].source}")
    return [term[0].source for term in terms[:n_outcomes]], terms[n_outcomes:]


def problem_for(session: Session, call: Call, request: ModelRequest, within: Mask | None = None) -> EstimationProblem:
    """The request on the rows that the call's `if`, `in`, weights and clusters admit."""
    rows = session.rows(call)
    weights, rows = weights_on(session, call.weight, rows if within is None else rows & within)
    cluster = variance_of(call).cluster
    problem = prepare_problem(
        request, session.data, rows, session.console.print, weights, cluster, session.settings.processors
    )
    if not call.get("cre"):
        return problem
    panel = request.panel or call.get("i") or panel_variable(session.data)
    return with_correlated_effects(problem, request, panel, session.console.print)


def maximum_likelihood(
    session: Session, call: Call, problem: EstimationProblem, title: str, implied: Constraints | None = None
) -> tuple[Estimates, Fit]:
    """Maximize the command's objective under the options in LIKELIHOOD, and gather what every such command stores.

    `implied` are constraints that follow from the command's own options.
    """
    names, specification = problem.names, problem.specification
    options = maximize_options(session, call, names)
    constraints = constraints_of(session, call, names)
    if implied is not None:
        constraints = (
            implied
            if constraints is None
            else Constraints(*map(np.concatenate, zip(constraints, implied, strict=True)))
        )
    only_bhhh = all(technique == "bhhh" for technique, _ in options.techniques)
    variance = variance_of(call, "opg" if only_bhhh else "oim")
    clusters = problem.clusters()
    check_enough_rows(problem)
    with iteration_log(session, call, names, variance.is_robust) as observe:
        objective = objective_type(call.command)(problem.model, session.settings.processors)
        if options.iterations:
            _announce_if_slow(session, objective, "reintpoints" if specification.is_extended else "intpoints")
        fit = maximize(objective, specification.metric, options, constraints, observe)

    root = covariance_root(fit, variance, clusters, problem.counts_rows)
    checks = session.settings.checks and not call["nochecks"]
    results = {
        **sample_results(problem),
        **model_results(problem),
        **fit_results(fit, names, constraints),
        **variance_results(problem, variance, clusters, fit.covariance if variance.is_robust else None),
        **coefficient_results(names, fit.b, squared(root)),
        **note_results(problem, fit, variance.is_robust, checks, call.get(SAMPLING_UNITS)),
    }
    stored = Stored.of(**results, title=title)
    stored = stored.updated(rank=min(fit.rank, stored.scalar("N_clust") - 1))
    roots = (root, fit.root) if constraints is None else None  # they hold constraints too loosely for their own rank
    return with_model_test(Estimates(stored, problem.sample, specification, variance=variance), roots), fit


def _announce_if_slow(session: Session, objective: Objective, option: str) -> None:
    if not isinstance(objective, NormalObjective):
        return
    minutes = objective.likelihood.quadrature_seconds() / 60
    if minutes > 1:
        points = objective.model.quadrature.effect_points
        duration = counted(round(minutes), "minute") if minutes < 120 else counted(round(minutes / 60), "hour")
        session.console.note(
            [
                f"(with {points} integration points for each random effect, this fit will take",
                f" about {duration} or more; a lower {option}() is faster, but less accurate)",
            ]
        )


def variance_results(
    problem: EstimationProblem, variance: Variance, clusters: Ints | None, model_based: Floats | None
) -> Results:
    results: Results = {"vce": variance.kind, "vcetype": _VARIANCE_TITLES.get(variance.kind)}
    if variance.is_robust:
        assert model_based is not None
        results["V_modelbased"] = Matrix.of(model_based, problem.names, problem.names)
        groups = problem.model.panel if clusters is None else clusters  # random effects cluster on the panel
        if groups is not None:
            results |= cluster_results(variance.cluster or problem.specification.panel, groups)
    return results


def cluster_results(variables: str | None, clusters: Ints) -> Results:
    """With several ways, e(N_clust) is the least of e(N_clust1), e(N_clust2), ..."""
    counts = cluster_counts(clusters)
    each = {f"N_clust{way}": count for way, count in enumerate(counts, start=1) if len(counts) > 1}
    return {"clustvar": variables, "N_clust": min(counts), **each}


def check_enough_rows(problem: EstimationProblem) -> None:
    for spec, equation in zip(problem.specification.equations, problem.model.equations, strict=True):
        n_coefficients = int(present(equation.columns).sum())
        n_rows = np.count_nonzero(equation.observed())
        if n_rows <= n_coefficients and problem.count(equation.observed()) <= n_coefficients:
            raise StataError(
                2001, f"insufficient observations: {n_rows} for {n_coefficients} coefficients of {spec.name}"
            )


def covariance_root(fit: Fit, variance: Variance, clusters: Ints | None, frequency: bool) -> Floats:
    if variance.is_robust:
        return sandwich_root(fit, clusters, frequency)
    return opg_root(fit) if variance.kind == "opg" else fit.root
