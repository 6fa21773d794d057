"""The Anderson-Rubin test of one linear combination of a regression's coefficients, however weak its instruments.

Write y = w·β + W·γ + e, where β is the tested combination. Under the hypothesis β = β₀, the instruments do not explain
y − w·β₀ − W·γ, and the test is the F test of that. The exogenous part of W is partialled out. Over the coefficients of
the rest, if there is any, the statistic is minimized, at one degree of freedom for each.

Sources: Anderson and Rubin (1949); Chernozhukov and Hansen (2008) for robust errors; Guggenberger, Kleibergen,
Mavroeidis and Chen (2012) for the minimum.
"""

from collections.abc import Callable, Iterator

import numpy as np

from ermcli.arrays import Floats
from ermcli.inference.confidence_sets import Interval, accepted_intervals, with_turning_points
from ermcli.inference.covariance import Scores
from ermcli.inference.wald import TestStatistic
from ermcli.linear.instruments import InstrumentedEquation
from ermcli.parallel import spans

TotalsCovariance = Callable[[Scores, float], Floats]  # of Σ w·s, given the scores and the degrees of freedom lost

_NEGLIGIBLE = 1e-7  # a singular value of columns of unit length that is only rounding
_BLOCK_ROWS = 8192
_N_ANGLES = 60


def separated(y: Floats, X: Floats, Z: Floats, weights: Floats | None, contrast: Floats) -> InstrumentedEquation:
    """y = X·b + e with instruments Z, rewritten so that the first endogenous regressor's coefficient is contrast′b.

    Z must span the exogenous part of X, and may have redundant columns. The order condition is not checked.
    """
    root = np.ones((len(y), 1)) if weights is None else np.sqrt(weights)[:, None]
    pivot = int(np.abs(contrast / np.linalg.norm(X, axis=0)).argmax())
    tested = X[:, pivot] / contrast[pivot]
    others = _basis(np.delete(X - np.outer(tested, contrast), pivot, axis=1) * root)
    instruments = _basis(Z * root)

    # The directions in the other regressors that the instruments span are exogenous.
    _, unexplained, directions = np.linalg.svd(others - instruments @ (instruments.T @ others), full_matrices=False)
    endogenous, included = (others @ directions[rows].T for rows in (unexplained > 1e-5, unexplained <= 1e-5))
    excluded = instruments @ np.linalg.svd(instruments.T @ included)[0][:, included.shape[1] :]
    return InstrumentedEquation(
        y, np.column_stack([tested, endogenous / root]), included / root, excluded / root, weights
    )


def _basis(columns: Floats) -> Floats:
    """Orthonormal columns with the same span."""
    norms = np.linalg.norm(columns, axis=0)
    left, sizes, _ = np.linalg.svd(columns[:, norms > 0] / norms[norms > 0], full_matrices=False)
    return left[:, sizes > _NEGLIGIBLE]


class AndersonRubin:
    """For an equation from `separated`, whose instruments are orthonormal, with n observations.

    `covariance` is None for errors of one variance. `df_r` replaces the residual degrees of freedom, as with clusters.
    """

    def __init__(
        self, equation: InstrumentedEquation, n: float, covariance: TotalsCovariance | None, df_r: float | None = None
    ) -> None:
        Y, Z, excluded = np.column_stack([equation.y, equation.endogenous]), equation.Z, equation.excluded
        weights = np.ones(len(Y)) if equation.weights is None else equation.weights
        m, q = Y.shape[1], excluded.shape[1]
        self.df = equation.n_overidentifying + 1
        self.df_r = n - Z.shape[1] if df_r is None else df_r

        # The reduced form: its coefficients of the excluded instruments (q, m), and their covariance (q, m, q, m).
        residuals = Y - Z @ ((Z.T * weights) @ Y)
        self._coefficients = (excluded.T * weights) @ Y
        self._error_covariance = (residuals.T * weights) @ residuals / (n - Z.shape[1])

        def scores() -> Iterator[tuple[slice, Floats]]:
            for rows in spans(0, len(Y), _BLOCK_ROWS):
                yield rows, (excluded[rows, :, None] * residuals[rows, None, :]).reshape(-1, q * m)

        self._robust = None
        if covariance:
            self._robust = covariance(Scores(scores, (len(Y), q * m), equation.weights), Z.shape[1]).reshape(q, m, q, m)

    def test(self, value: float) -> TestStatistic:
        # The columns y − w·β₀ and W, as combinations of those of Y.
        combinations = np.delete(np.eye(len(self._error_covariance)), 1, axis=1)
        combinations[1, 0] = -value
        combinations /= np.sqrt(np.diag(combinations.T @ self._error_covariance @ combinations))

        # With one variance, the least χ² is the least root of a generalized eigenproblem, as in LIML.
        whitened = (
            combinations @ np.linalg.inv(np.linalg.cholesky(combinations.T @ self._error_covariance @ combinations)).T
        )
        explained = self._coefficients @ whitened
        roots, vectors = np.linalg.eigh(explained.T @ explained)
        chi2 = max(roots[0], 0.0) if self._robust is None else self._least_robust(whitened @ vectors)
        return TestStatistic(float(chi2) / self.df, self.df, self.df_r)

    def _least_robust(self, directions: Floats) -> float:
        """The least robust χ² of the first direction plus any combination of the others."""
        from scipy.optimize import minimize

        def chi2_and_gradient(others: Floats) -> tuple[float, Floats]:
            assert self._robust is not None
            a = directions[:, 0] + directions[:, 1:] @ others
            half = self._robust @ a  # (q, m, q)
            moments = self._coefficients @ a
            solved = np.linalg.lstsq(a @ half, moments)[0]
            gradient = 2 * (solved @ self._coefficients - solved @ (half @ solved))
            return float(moments @ solved), gradient @ directions[:, 1:]

        start = np.zeros(directions.shape[1] - 1)
        return float(minimize(chi2_and_gradient, start, jac=True).fun) if len(start) else chi2_and_gradient(start)[0]

    def confidence_set(self, level: float, centre: float, scale: float) -> list[Interval]:
        """The search runs over the whole line, as centre + scale·tan(angle); those two only place its points."""
        angles = np.linspace(-np.pi / 2, np.pi / 2, _N_ANGLES + 1) * (1 - 1e-9)

        def test_at(angle: float) -> TestStatistic:
            return self.test(centre + scale * np.tan(angle))

        grid = with_turning_points(lambda angle: test_at(angle).statistic, angles)
        found = np.array(accepted_intervals(lambda angle: test_at(angle).p - (1 - level / 100), grid)).reshape(-1, 2)
        ends = np.where(np.isinf(found), found, centre + scale * np.tan(np.nan_to_num(found)))
        return [(float(lower), float(upper)) for lower, upper in ends]
