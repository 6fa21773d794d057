"""Efficient GMM for one linear equation, and the tests that its criterion gives.

With g(b) = Σ w·z·(y − x′b) and S an estimate of its covariance, b minimizes J = g′S⁻¹g.
Sources: Hansen (1982); Hayashi (2000), Econometrics, chapter 3.
"""

from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats
from ermcli.errors import NOT_CONVERGED, StataError
from ermcli.inference.covariance import Scores, robust_covariance
from ermcli.inference.regression import ErrorStructure
from ermcli.inference.wald import TestStatistic
from ermcli.linear.instruments import InstrumentedEquation, k_class
from ermcli.linear.least_squares import LinearFit

SINGULAR_MOMENTS = 506  # the return code
_MAX_STEPS = 1000


class GmmFit(NamedTuple):
    fit: LinearFit  # its bread times rss/n is the efficient covariance, (X′Z·S⁻¹·Z′X)⁻¹
    J: float


def gmm_step(equation: InstrumentedEquation, errors: ErrorStructure, residuals: Floats, centre: bool = False) -> GmmFit:
    """Minimize J, with S made from these residuals (n,), and from moments less their mean if `centre`."""
    y, X = equation.y, equation.X
    weights = np.ones(len(y)) if equation.weights is None else equation.weights
    root = np.sqrt(weights)
    instruments = np.linalg.qr(equation.Z * root[:, None])[0]
    if errors.robust:
        moments = instruments * (residuals / root)[:, None]
        if centre:
            moments -= np.average(moments, axis=0, weights=weights)
        S = robust_covariance(Scores.of(moments, weights, errors.frequency), errors.clusters, lost_df=None)
    else:
        S = np.eye(instruments.shape[1]) * (weights @ residuals**2) / errors.n
    values, vectors = np.linalg.eigh(S)
    if values[0] <= 1e-12 * values[-1]:
        raise StataError(
            SINGULAR_MOMENTS, "the moments' covariance is singular: too few clusters, or an indicator of a single row"
        )

    # With instruments whose moments have unit covariance, the estimate is least squares of Z′y on Z′X.
    whitened = instruments @ (vectors / np.sqrt(values))
    basis, triangle = np.linalg.qr(X * root[:, None])
    slopes = whitened.T @ basis
    inverse = np.linalg.inv(triangle)
    to_coefficients = inverse @ np.linalg.inv(slopes.T @ slopes)
    optimal = whitened @ slopes
    b = to_coefficients @ (optimal.T @ (root * y))
    left = y - X @ b
    bread = to_coefficients @ inverse.T * errors.n / (weights @ left**2)
    J = float(((whitened.T @ (root * left)) ** 2).sum()) if equation.n_overidentifying else 0.0
    return GmmFit(LinearFit(b, left, weights, optimal, to_coefficients, bread), J)


def efficient_gmm(
    equation: InstrumentedEquation, errors: ErrorStructure, iterated: bool = False, centre: bool = False
) -> GmmFit:
    """One step from 2SLS or, if `iterated`, as many as move the estimate."""
    previous = k_class(equation)
    for _ in range(_MAX_STEPS):
        step = gmm_step(equation, errors, previous.residuals, centre)
        standard_errors = np.sqrt(np.diag(previous.bread) * previous.rss / errors.n)
        if not iterated or (np.abs(step.fit.b - previous.b) <= 1e-8 * standard_errors).all():
            return step
        previous = step.fit
    raise StataError(NOT_CONVERGED, "convergence not achieved in iterating the weight matrix")


def difference_in_j(full: InstrumentedEquation, fewer: InstrumentedEquation, errors: ErrorStructure) -> TestStatistic:
    """The C test of the instruments that `full` has and `fewer` lacks. Both use the S of `full`, so C ≥ 0."""
    residuals = k_class(full).residuals
    C = gmm_step(full, errors, residuals).J - gmm_step(fewer, errors, residuals).J
    return TestStatistic(max(C, 0.0), full.n_overidentifying - fewer.n_overidentifying)


def exogeneity_test(equation: InstrumentedEquation, tested: list[int], errors: ErrorStructure) -> TestStatistic:
    """The C test that these of the endogenous regressors could be their own instruments."""
    included = np.hstack([equation.included, equation.endogenous[:, tested]])
    endogenous = np.delete(equation.endogenous, tested, axis=1)
    full = InstrumentedEquation(equation.y, endogenous, included, equation.excluded, equation.weights)
    return difference_in_j(full, equation, errors)
