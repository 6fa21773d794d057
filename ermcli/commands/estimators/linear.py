"""What the least-squares commands share: dense arrays in, estimates out."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ermcli.arrays import Array, Floats, Ints, Mask
from ermcli.commands.framework.fitting import variance_results
from ermcli.commands.framework.options import Variance
from ermcli.commands.framework.stored import Results, coefficient_results, sample_results
from ermcli.errors import StataError
from ermcli.linear.least_squares import LinearFit, centred, products
from ermcli.model.layout import MAIN
from ermcli.model.metric import Metric
from ermcli.model.model import Equation
from ermcli.postestimation.hypotheses import with_model_test
from ermcli.results import Stored, Stripe
from ermcli.specification.estimates import Estimates
from ermcli.specification.problem import Problem


def dense(columns: Sequence[Array], n_rows: int) -> Floats:
    return np.array(columns, dtype=np.float64).reshape(len(columns), n_rows).T


def live_columns(equation: Equation, rows: Mask | slice = slice(None)) -> tuple[Floats, list[int]]:
    """The columns that have a coefficient to estimate, and their positions."""
    live = {position: column[rows] for position, column in enumerate(equation.columns) if column is not None}
    if not live:
        raise StataError(102, "too few variables specified: the model has nothing to estimate")
    return np.array(list(live.values()), dtype=np.float64).T, list(live)


def outcome_of(problem: Problem) -> Floats:
    return problem.sources.floats(problem.specification.main.outcome)


def scaled_weights(problem: Problem) -> Floats | None:
    """Weights that sum to the number of observations."""
    weights = problem.model.weights
    return weights if weights is None or problem.counts_rows else weights / weights.mean()


def total_squares(y: Floats, weights: Floats | None, constant: bool) -> float:
    return float(products(centred(y, weights) if constant else y, weights))


def spread_out(b: Floats, V: Floats, positions: Sequence[int], size: int) -> tuple[Floats, Floats]:
    """Put estimates at their positions in e(b) and e(V), with zeros for base and omitted terms."""
    full_b, full_V = np.zeros(size), np.zeros((size, size))
    full_b[list(positions)], full_V[np.ix_(positions, positions)] = b, V
    return full_b, full_V


def robust_covariance(
    fit: LinearFit, problem: Problem, clusters: Ints | None, small: bool = True, correction: str = ""
) -> tuple[Floats, float]:
    """The sandwich, with regress's factors if `small`, and its degrees of freedom."""
    n, k = problem.count(), len(fit.b)
    V = fit.sandwich(clusters, problem.counts_rows, correction)
    if clusters is None:
        return V * (n / (n - k) if small and not correction else 1.0), n - k
    groups = int(clusters.max()) + 1
    factor = (n - 1) / (n - k) * groups / (groups - 1) if groups > 1 else 0.0
    return V * (factor if small else 1.0), groups - 1


def linear_estimates(
    problem: Problem, fit: LinearFit, V: Floats, error_variance: float, variance: Variance, results: Results
) -> Estimates:
    """The estimates of a problem's one linear equation. The error variance is kept out of e(b)."""
    main = problem.specification.main
    names = tuple(Stripe("", column.name) for column in main.columns)
    k = len(names)
    live = [position for position, column in enumerate(problem.model.equations[MAIN].columns) if column is not None]
    b, V = spread_out(fit.b, V, live, k)
    model_based = spread_out(fit.b, error_variance * fit.bread, live, k)[1]
    stored = Stored.of(
        **sample_results(problem),
        **coefficient_results(names, b, V),
        **variance_results(replace(problem, names=names), variance, problem.clusters(), model_based),
        depvar=main.outcome,
    )
    stored = stored.updated(rank=min(len(live), stored.scalar("N_clust") - 1))
    metric = Metric(tuple(range(k)), ("",) * k, unreported=((k, error_variance),))
    specification = replace(problem.specification, reported=metric)
    return with_model_test(Estimates(stored.updated(**results), problem.sample, specification))


def not_by_likelihood(estimates: Estimates) -> Estimates:
    assert estimates.specification is not None
    return replace(estimates, specification=replace(estimates.specification, by_likelihood=False))


def normal_loglik(squares: float, n: float) -> float:
    return -n / 2 * (np.log(2 * np.pi * squares / n) + 1) if squares > 0 else np.nan
