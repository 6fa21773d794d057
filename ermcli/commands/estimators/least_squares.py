"""What least-squares commands do: turn a problem into the arrays of `linear/`, and their fit into Estimates."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ermcli.arrays import Floats, Mask
from ermcli.commands.framework.fitting import variance_results
from ermcli.commands.framework.headers import count_lines, test_lines
from ermcli.commands.framework.report import Presentation, show_estimates
from ermcli.commands.framework.stored import Results, coefficient_results, sample_results
from ermcli.errors import StataError
from ermcli.inference.covariance import count_clusters
from ermcli.inference.regression import ErrorStructure, LinearCovariance, linear_covariance
from ermcli.interpreter.session import Session
from ermcli.linear.least_squares import LinearFit, adjusted_r2, least_squares, sparse_least_squares, total_squares
from ermcli.model.large_matrices import Compact, expanded
from ermcli.model.metric import Metric
from ermcli.model.model import Equation
from ermcli.model.regressors import regressors_of
from ermcli.model.sparse import SparseColumns, present, rows_of
from ermcli.postestimation.hypotheses import with_model_test
from ermcli.render.grid import ruler
from ermcli.render.header import HeaderLine, render_header, weight_total_line
from ermcli.render.numbers import fixed_text, number_text
from ermcli.results import Stored, Stripe
from ermcli.specification.estimates import Estimates, Variance
from ermcli.specification.problem import EstimationProblem
from ermcli.specification.specification import MAIN
from ermcli.syntax import Call

LINEAR_WEIGHTS = "aweight fweight pweight"


def design_matrix(equation: Equation, rows: Mask | slice = slice(None)) -> tuple[Compact, list[int]]:
    """The columns that are neither base nor omitted, and their positions among all the equation's columns."""
    positions = np.flatnonzero(present(equation.columns)).tolist()
    if not positions:
        raise StataError(102, "too few variables specified: the model has nothing to estimate")
    return regressors_of(rows_of(equation.columns, rows)), positions


def outcome_of(problem: EstimationProblem) -> Floats:
    return problem.sources.floats(problem.specification.main.outcome)


def regression_arrays(problem: EstimationProblem) -> tuple[Floats, Floats, list[int]]:
    """y and X of the outcome's equation, and the positions in e(b) of the columns of X."""
    X, positions = design_matrix(problem.model.equations[MAIN])
    return outcome_of(problem), expanded(X), positions


def regression_of(y: Floats, equation: Equation, weights: Floats | None = None) -> tuple[LinearFit, list[int]]:
    """Least squares on an equation's columns, left sparse if they are; and the coefficients' positions in e(b)."""
    if isinstance(equation.columns, SparseColumns) and (fit := sparse_least_squares(y, equation.columns, weights)):
        return fit, np.flatnonzero(present(equation.columns)).tolist()
    X, positions = design_matrix(equation)
    return least_squares(y, X, weights), positions


def scaled_weights(problem: EstimationProblem) -> Floats | None:
    """Weights that sum to the number of observations."""
    weights = problem.model.weights
    return weights if weights is None or problem.counts_rows else weights / weights.mean()


def error_structure(problem: EstimationProblem, variance: Variance) -> ErrorStructure:
    correction = variance.kind if variance.kind in ("hc2", "hc3") else None
    return ErrorStructure(problem.count(), variance.is_robust, problem.clusters(), problem.counts_rows, correction)


def note_sum_of_weights(session: Session, problem: EstimationProblem) -> None:
    """Analytic and sampling weights are rescaled, so Stata first reports their total as given."""
    if problem.weights is not None and problem.weights.type in ("aweight", "pweight"):
        session.console.print(weight_total_line(problem.sources.restricted(problem.weights.values).sum()))


def omitting(session: Session, problem: EstimationProblem, positions: Sequence[int]) -> EstimationProblem:
    """The problem without the columns at these positions in e(b), each with Stata's note."""
    if not positions:
        return problem
    columns = list(problem.specification.main.columns)
    for position in positions:
        session.console.print(f"note: {columns[position].name} omitted because of collinearity.")
        columns[position] = columns[position].marked("omitted")
    return problem.with_main(replace(problem.specification.main, columns=tuple(columns)))


def with_zeros(b: Floats, V: Floats, positions: Sequence[int], size: int) -> tuple[Floats, Floats]:
    """Put estimates at their positions in e(b) and e(V), with zeros for base and omitted terms."""
    full_b = np.zeros(size)
    full_b[list(positions)] = b
    full_V = np.zeros((size, size))
    full_V[np.ix_(positions, positions)] = V
    return full_b, full_V


def linear_estimates(
    problem: EstimationProblem,
    positions: Sequence[int],
    fit: LinearFit,
    covariance: LinearCovariance,
    variance: Variance,
    results: Results,
    by_likelihood: bool = False,
) -> Estimates:
    """The estimates of a problem's one linear equation, with the command's own `results`.

    `positions` place the fit's coefficients in e(b). The error variance is kept out of e(b).
    """
    main = problem.specification.main
    names = tuple(Stripe("", column.name) for column in main.columns)
    k = len(names)
    b, V = with_zeros(fit.b, covariance.V, positions, k)
    _, model_based = with_zeros(fit.b, covariance.error_variance * fit.bread, positions, k)
    stored = Stored.of(
        **sample_results(problem),
        **coefficient_results(names, b, V),
        **variance_results(replace(problem, names=names), variance, problem.clusters(), model_based),
        depvar=main.outcome,
        rmse=np.sqrt(covariance.error_variance),
    )
    stored = stored.updated(rank=min(len(positions), stored.scalar("N_clust") - 1), **results)
    metric = Metric(tuple(range(k)), ("",) * k, unreported=((k, covariance.error_variance),))
    specification = replace(problem.specification, reported=metric, by_likelihood=by_likelihood)
    has_rows = len(fit.weights) == problem.model.n_rows  # a regression of the panels' means has not
    influences = (lambda: weighted_influences(fit, positions, k)) if has_rows else None
    return with_model_test(Estimates(stored, problem.sample, specification, influences=influences))


def weighted_influences(fit: LinearFit, positions: Sequence[int], size: int) -> Floats:
    """Of each row on e(b), shape (rows, size)."""
    influences = np.zeros((len(fit.weights), size))
    influences[:, list(positions)] = fit.influences() * fit.weights[:, None]
    return influences


def fit_lines(e: Stored, adjusted: bool = False) -> list[HeaderLine]:
    """R-squared and the root mean squared error, as far as they are stored."""
    labels = {"r2": "R-squared", "r2_a": "Adj R-squared"} if adjusted else {"r2": "R-squared"}
    lines = [HeaderLine("", label, fixed_text(e.scalar(name), 4)) for name, label in labels.items() if name in e]
    if "rmse" in e:
        lines.append(HeaderLine("", "Root MSE", number_text(e.scalar("rmse"), "%7.0g")))
    return lines


def first_stage_fits(
    regressors: dict[str, Floats],
    instruments: dict[str, Floats],
    weights: Floats | None,
    errors: ErrorStructure,
) -> Iterator[Estimates]:
    """The regression of each endogenous regressor on all the instruments, both by name."""
    names = sorted(instruments, key=lambda name: name == "_cons")
    Z, constant = np.column_stack([instruments[name] for name in names]), "_cons" in names
    for name, regressor in regressors.items():
        fit = least_squares(regressor, Z, weights)
        covariance = linear_covariance(fit, errors)
        total = total_squares(regressor, weights, constant)
        stored = Stored.of(
            **coefficient_results([Stripe("", each) for each in names], fit.b, covariance.V),
            depvar=name,
            vcetype="Robust" if errors.robust else None,
            N=errors.n,
            N_clust=None if errors.clusters is None else count_clusters(errors.clusters),
            df_r=covariance.df,
            r2=1 - fit.rss / total,
            r2_a=adjusted_r2(fit.rss, total, errors.n, len(names), constant),
            rmse=np.sqrt(covariance.error_variance),
        )
        yield with_model_test(Estimates(stored))


def show_first_stages(session: Session, call: Call, stages: Iterable[Estimates]) -> None:
    session.console.print(["", "First-stage regressions", ruler(23)])
    for estimates in stages:
        show_estimates(session, estimates, call, Presentation(_first_stage_header))


def _first_stage_header(estimates: Estimates) -> list[str]:
    e = estimates.shown
    clusters = [HeaderLine("", "No. of clusters", fixed_text(e.scalar("N_clust"), 0))] if "N_clust" in e else []
    statistics = [*fit_lines(e.updated(rmse=None), True), HeaderLine("", "Root MSE", fixed_text(e.scalar("rmse"), 4))]
    return render_header([*count_lines(e), *clusters, *test_lines(e, statistics)], value_width=6)
