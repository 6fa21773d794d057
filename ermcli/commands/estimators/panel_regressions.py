"""Least squares on panels: within them, between them, and the GLS blend of the two."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ermcli.arrays import Floats, Ints
from ermcli.commands.estimators.linear import (
    linear_estimates,
    live_columns,
    normal_loglik,
    outcome_of,
    robust_covariance,
    scaled_weights,
    total_squares,
)
from ermcli.commands.framework.options import Variance
from ermcli.commands.framework.stored import Results
from ermcli.data.groups import Groups
from ermcli.errors import StataError
from ermcli.inference.wald import f_tail
from ermcli.interpreter.session import Session
from ermcli.linear.least_squares import correlation, least_squares, products, unexplained
from ermcli.model.collinearity import redundant_columns
from ermcli.model.layout import MAIN
from ermcli.specification.estimates import Estimates
from ermcli.specification.problem import Problem, per_panel

THETAS = ("thta_min", "thta_5", "thta_50", "thta_95", "thta_max")


@dataclass(frozen=True, eq=False)
class Panels:
    codes: Ints
    sizes: Ints
    weights: Floats | None  # of each row
    count: int

    @classmethod
    def of(cls, problem: Problem, panel: str) -> "Panels":
        groups, weights = Groups.of([problem.sources.variable(panel).values]), scaled_weights(problem)
        if groups.count < 2:
            raise StataError(2001, f"insufficient observations: {panel} has only one panel")
        if weights is not None:
            per_panel(weights, groups.codes, "weights must be constant within each panel")
        return cls(groups.codes, groups.sizes, weights, groups.count)

    def means(self, values: Floats) -> Floats:
        """Of each column, or of a vector, in each panel."""
        if values.ndim == 1:
            return np.bincount(self.codes, values) / self.sizes
        return np.column_stack([self.means(column) for column in values.T])

    def within(self, values: Floats, share: Floats | float = 1.0) -> Floats:
        """The values less a share of their panel's mean."""
        return values - (self.means(values).T * share).T[self.codes]

    def varying(self, X: Floats) -> list[int]:
        """The columns that are independent of the panels' indicators and of one another."""
        within = self.within(X)
        within[:, np.abs(within).max(axis=0) <= 1e-13 * np.abs(X).max(axis=0)] = 0.0  # the rounding of a mean
        redundant = redundant_columns([], list(within.T), np.ones(len(X), dtype=bool))
        return [position for position in range(X.shape[1]) if position not in redundant]

    def differing(self, X: Floats) -> list[int]:
        """The columns, but the constant that comes last, whose panel means are independent."""
        means = self.means(X)
        redundant = redundant_columns([means[:, -1]], list(means.T[:-1]), np.ones(len(means), dtype=bool))
        return [position for position in range(X.shape[1] - 1) if position not in redundant]

    def fit_results(self, y: Floats, index: Floats) -> Results:
        pairs = {
            "r2_w": (self.within(y), self.within(index), self.weights),
            "r2_b": (self.means(y), self.means(index), None if self.weights is None else self.means(self.weights)),
            "r2_o": (y, index, self.weights),
        }
        return {name: correlation(*pair) ** 2 for name, pair in pairs.items()}


def fixed(session: Session, problem: Problem, panels: Panels, variance: Variance) -> Estimates:
    problem = _keeping(session, problem, panels.varying)
    y, X, weights = outcome_of(problem), live_columns(problem.model.equations[MAIN])[0], panels.weights
    n, df = problem.count(), _checked(problem.count() - panels.count - (X.shape[1] - 1))
    # Adding the grand means back gives a constant that is the average effect.
    swept_y, swept_X = (panels.within(values) + np.average(values, axis=0, weights=weights) for values in (y, X))
    fit = least_squares(swept_y, swept_X, weights)
    index, error_variance = X @ fit.b, fit.rss / df
    effects, total = panels.means(y - index), total_squares(swept_y, weights, constant=True)
    results: Results = {
        **panels.fit_results(y, index),
        "title": "Fixed-effects (within) regression",
        "df_r": df,
        "df_a": panels.count - 1,
        "rss": fit.rss,
        "r2": 1 - fit.rss / total,
        "ll": normal_loglik(fit.rss, n),
        "rmse": np.sqrt(error_variance),
        "sigma_e": np.sqrt(error_variance),
        "sigma_u": effects.std(ddof=1),
        "corr": correlation(effects[panels.codes], index, weights),
    }
    if variance.is_robust:
        V, results["df_r"] = robust_covariance(fit, problem, problem.clusters())
    else:
        V = error_variance * fit.bread
        F = (float(products(unexplained(y, X, weights), weights)) - fit.rss) / (panels.count - 1) / error_variance
        results |= {"F_f": F, "p_f": f_tail(F, panels.count - 1, df)}
    return linear_estimates(problem, fit, V, error_variance, variance, results)


def _keeping(session: Session, problem: Problem, varying: Callable[[Floats], list[int]]) -> Problem:
    """With the constant and the columns that `varying` picks."""
    X, positions = live_columns(problem.model.equations[MAIN])
    columns, kept = list(problem.specification.main.columns), [positions[each] for each in varying(X)]
    for position in positions[:-1]:
        if position not in kept:
            session.console.print(f"note: {columns[position].name} omitted because of collinearity.")
            columns[position] = columns[position].marked("omitted")
    return problem.with_main(replace(problem.specification.main, columns=tuple(columns)))


def random(problem: Problem, panels: Panels, variance: Variance) -> Estimates:
    """Swamy and Arora's variance components, with the harmonic mean of the panels' sizes."""
    y, X = outcome_of(problem), live_columns(problem.model.equations[MAIN])[0]
    varying, means = panels.varying(X), panels.means(X)
    within = unexplained(panels.within(y), panels.within(X)[:, varying])
    between = unexplained(panels.means(y), means)
    between_rank = len(panels.differing(X)) + 1
    row_variance = within @ within / _checked(len(y) - panels.count - len(varying))
    effect_variance = max(
        between @ between / _checked(panels.count - between_rank) - row_variance * (1 / panels.sizes).mean(), 0
    )

    shares = 1 - np.sqrt(row_variance / (row_variance + panels.sizes * effect_variance))
    fit = least_squares(panels.within(y, shares), panels.within(X, shares))
    error_variance = fit.rss / (len(y) - X.shape[1])
    V = robust_covariance(fit, problem, problem.clusters())[0] if variance.is_robust else error_variance * fit.bread
    results: Results = {
        **panels.fit_results(y, X @ fit.b),
        "title": "Random-effects GLS regression",
        "rmse": np.sqrt(error_variance),
        "sigma_e": float(np.sqrt(row_variance)),
        "sigma_u": np.sqrt(effect_variance),
        "theta": float(shares[0]) if np.ptp(panels.sizes) == 0 else None,
    }
    if results["theta"] is None:
        percentiles = np.percentile(shares, [0, 5, 50, 95, 100], method="averaged_inverted_cdf")
        results |= dict(zip(THETAS, percentiles.tolist(), strict=True))
    return linear_estimates(problem, fit, V, error_variance, variance, results)


def between(session: Session, problem: Problem, panels: Panels, variance: Variance) -> Estimates:
    """The regression of the panels' means."""
    problem = _keeping(session, problem, panels.differing)
    y, X = outcome_of(problem), live_columns(problem.model.equations[MAIN])[0]
    df = _checked(panels.count - X.shape[1])
    fit = least_squares(panels.means(y), panels.means(X))
    results: Results = {
        **panels.fit_results(y, X @ fit.b),
        "title": "Between regression (regression on group means)",
        "df_r": df,
        "rss": fit.rss,
        "ll": normal_loglik(fit.rss, panels.count),
        "rmse": np.sqrt(fit.rss / df),
    }
    return linear_estimates(
        problem, fit, fit.rss / df * fit.bread, fit.rss / df, variance, results | {"r2": results["r2_b"]}
    )


def _checked(df: float) -> float:
    if df <= 0:
        raise StataError(2001, "insufficient observations: too few rows within panels, or too few panels")
    return df
