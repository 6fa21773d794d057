"""The arrays of an instrumental-variables regression, and the auxiliary regressions that test it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.estimators.linear import (
    dense,
    live_columns,
    outcome_of,
    robust_covariance,
    scaled_weights,
)
from ermcli.commands.framework.rebuilding import rebuilt_problem
from ermcli.inference.wald import chi2_tail, f_tail, wald
from ermcli.interpreter.session import Session
from ermcli.linear.least_squares import LinearFit, least_squares, liml_kappa, products, unexplained
from ermcli.model.columns import Column
from ermcli.model.layout import MAIN
from ermcli.render.numbers import fixed_text, number_text
from ermcli.specification.estimates import Estimates
from ermcli.specification.problem import Problem


class Test(NamedTuple):
    statistic: float
    df: float
    df_r: float | None = None  # None for a χ²

    @property
    def p(self) -> float:
        return chi2_tail(self.statistic, self.df) if self.df_r is None else f_tail(self.statistic, self.df, self.df_r)

    def line(self, title: str) -> str:
        name = f"chi2({self.df:g})" if self.df_r is None else f"F({self.df:g},{self.df_r:g})"
        return f"  {f'{title} {name}':<32}= {number_text(self.statistic, '%8.0g', 8)}  (p = {fixed_text(self.p, 4)})"


@dataclass(frozen=True, eq=False)
class System:
    """The arrays of an instrumental-variables regression."""

    problem: Problem
    y: Floats
    endogenous: Floats
    included: Floats  # the exogenous regressors, with the constant
    excluded: Floats
    weights: Floats | None
    is_robust: bool
    endogenous_names: list[str]
    instrument_names: list[str]  # of Z

    @classmethod
    def of(
        cls, problem: Problem, endogenous: Sequence[Column], exogenous: Sequence[Column], is_robust: bool
    ) -> "System":
        main, sources = problem.specification.main, problem.sources
        keys = {column.key for column in main.columns}
        included = [column for column in exogenous if column.key in keys] + ([Column()] if main.shape.constant else [])
        excluded = [column for column in exogenous if column.key not in keys]
        W, X, Z = (
            dense([sources.column(c) for c in part], sources.n_rows) for part in (endogenous, included, excluded)
        )
        names = ([column.name for column in part] for part in (endogenous, included + excluded))
        return cls(problem, outcome_of(problem), W, X, Z, scaled_weights(problem), is_robust, *names)

    @classmethod
    def fitted(cls, session: Session, estimates: Estimates) -> "System":
        """That of a finished ivregress, on the data as they now are."""
        e = estimates.stored
        endogenous, exogenous = (
            [column for name in e.macro(key).split() if (column := Column.parse(name))] for key in ("endog", "exog")
        )
        return cls.of(rebuilt_problem(session, estimates), endogenous, exogenous, e.macro("vce") != "unadjusted")

    @property
    def X(self) -> Floats:
        return np.hstack([self.endogenous, self.included])

    @property
    def Z(self) -> Floats:
        return np.hstack([self.included, self.excluded])

    def regression(self, y: Floats, X: Floats) -> tuple[LinearFit, Floats, float]:
        """Least squares under the fit's kind of variance: the fit, its covariance and its degrees of freedom."""
        fit, df = least_squares(y, X, self.weights), self.problem.count() - X.shape[1]
        if self.is_robust:
            return fit, *robust_covariance(fit, self.problem, self.problem.clusters())
        return fit, fit.rss / df * fit.bread, df

    def added_test(self, y: Floats, X: Floats, added: Floats) -> Test:
        """The F test that the added columns do not belong in the regression of y on X."""
        fit, V, df = self.regression(y, np.hstack([X, added]))
        test = wald(fit.b, V, np.eye(len(fit.b))[X.shape[1] :])
        return Test(test.statistic / added.shape[1] if test.rank == added.shape[1] else np.nan, added.shape[1], df)

    def score_test(self, residuals: Floats, directions: Floats, df: int) -> Test:
        """Wooldridge's robust test that the residuals are uncorrelated with these columns."""
        weights = np.ones(len(residuals)) if self.weights is None else self.weights
        moments = directions * residuals[:, None]
        spread = products(moments, weights if self.problem.counts_rows else weights**2)
        return Test(wald(weights @ moments, spread, np.eye(len(spread))).statistic, df)

    def squares(self, y: Floats, X: Floats) -> float:
        return float(products(unexplained(y, X, self.weights), self.weights))


@dataclass(frozen=True, eq=False)
class KClass:
    """2SLS or LIML under any weights, which is what a survey design asks of an estimator."""

    y: Floats
    X: Floats
    Z: Floats
    jointly_dependent: Floats | None  # None for 2SLS
    included: Floats
    weights: Floats | None
    positions: list[int]  # in e(b), of the columns of X
    size: int

    @classmethod
    def of(cls, system: System, method: str) -> "KClass":
        main = system.problem.model.equations[MAIN]
        X, positions = live_columns(main)
        dependent = np.column_stack([system.y, system.endogenous]) if method == "liml" else None
        return cls(system.y, X, system.Z, dependent, system.included, system.weights, positions, len(main.columns))

    def kappa(self, weights: Floats | None) -> float:
        if self.jointly_dependent is None:
            return 1.0
        return liml_kappa(self.jointly_dependent, self.included, self.Z, weights)

    def fit(self, weights: Floats | None) -> LinearFit:
        return least_squares(self.y, self.X, weights, self.Z, self.kappa(weights))

    def __call__(self, weights: Floats) -> Floats:
        """e(b) under these weights."""
        return self.fit(weights).b @ np.eye(self.size)[self.positions]

    def influences(self) -> Floats:
        """Each row's weighted share in the sampling error of e(b)."""
        fit = self.fit(self.weights)
        scores = fit.basis * (np.sqrt(fit.weights) * fit.residuals)[:, None]
        return scores @ fit.to_coefficients.T @ np.eye(self.size)[self.positions]
