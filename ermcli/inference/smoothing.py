"""Histograms, kernel densities and scatterplot smoothers, with Stata's default bins, kernels and bandwidths.

The data `x`, `y` and `weights` have shape (rows,) and no missing values. `at` holds the points of evaluation.
"""

from collections.abc import Callable
from math import factorial
from typing import NamedTuple, TypeAlias

import numpy as np

from ermcli.arrays import Floats, Ints
from ermcli.errors import StataError
from ermcli.inference.regression import ErrorStructure, linear_covariance
from ermcli.linear.least_squares import least_squares

MOST_BINS = 100_000


class Bins(NamedTuple):
    """Bin j holds start + j·width ≤ x < start + (j + 1)·width; the last one also holds its upper end."""

    start: float
    width: float
    number: int

    @property
    def centres(self) -> Floats:
        return self.start + (np.arange(self.number) + 0.5) * self.width

    def totals(self, x: Floats, weights: Floats | None) -> Floats:
        place = np.floor(np.round((x - self.start) / self.width, 9)).astype(np.intp)  # .3/.1 must not round down
        return np.bincount(np.minimum(place, self.number - 1), weights, self.number).astype(np.float64)


def continuous_bins(x: Floats, n: float, number: int | None, width: float | None, start: float | None) -> Bins:
    """With neither `number` nor `width`, there are ⌊min(√n, 10·log₁₀ n)⌋ bins."""
    start = _checked_start(x, start)
    span = float(x.max()) - start
    if width is not None:
        return _checked(Bins(start, width, max(int(np.ceil(round(span / width, 9))), 1)))
    if span == 0:
        return Bins(start - 0.5, 1.0, 1)
    number = number or max(int(min(np.sqrt(n), 10 * np.log10(n))), 1)
    return _checked(Bins(start, span / number, number))


def discrete_bins(x: Floats, width: float | None, start: float | None) -> Bins:
    """A bin centred on each value; by default, as wide as the smallest gap between values."""
    start = _checked_start(x, start)
    gaps = np.diff(np.unique(x))
    width = width or (float(gaps.min()) if len(gaps) else 1.0)
    return _checked(Bins(start - width / 2, width, int((x.max() - start) / width + 0.5) + 1))


def _checked_start(x: Floats, start: float | None) -> float:
    lowest = float(x.min())
    if start is not None and start > lowest + 1e-7 * abs(lowest):  # a float's rounding is forgiven
        raise StataError(198, f"option start() may not be larger than the minimum of the variable, {lowest:.7g}")
    return lowest if start is None else min(start, lowest)


def _checked(bins: Bins) -> Bins:
    if bins.number > MOST_BINS:
        raise StataError(198, f"too many bins: {bins.number:,}; the most is {MOST_BINS:,}")
    return bins


Kernel: TypeAlias = Callable[[Floats], Floats]


def _parzen(z: Floats) -> Floats:
    size = np.abs(z)
    return np.where(size <= 0.5, 4 / 3 - 8 * size**2 + 8 * size**3, 8 / 3 * np.maximum(1 - size, 0) ** 3)


KERNELS: dict[str, Kernel] = {
    "epanechnikov": lambda z: 0.75 * np.maximum(1 - z**2 / 5, 0) / np.sqrt(5),  # scaled to a variance of 1
    "epan2": lambda z: 0.75 * np.maximum(1 - z**2, 0),
    "biweight": lambda z: 15 / 16 * np.maximum(1 - z**2, 0) ** 2,
    "cosine": lambda z: (1 + np.cos(2 * np.pi * z)) * (np.abs(z) < 0.5),
    "gaussian": lambda z: np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi),
    "parzen": _parzen,
    "rectangle": lambda z: np.where(np.abs(z) < 1, 0.5, 0.0),
    "triangle": lambda z: np.maximum(1 - np.abs(z), 0),
}


def silverman_bandwidth(deviation: float, quartile_range: float, n: float) -> float:
    """0.9·min(sd, IQR/1.349)/n^(1/5). Where most values are tied, so that the IQR is 0, sd alone serves."""
    spread = min(deviation, quartile_range / 1.349) or deviation
    return 0.9 * spread / n**0.2


def kernel_density(x: Floats, weights: Floats, at: Floats, kernel: Kernel, bandwidth: float) -> Floats:
    """f(a) = Σ wᵢ·K((a − xᵢ)/h) / h, for weights that sum to 1."""
    values, codes = np.unique(x, return_inverse=True)
    masses = np.bincount(codes, weights)
    return np.array([masses @ kernel((point - values) / bandwidth) for point in at]) / bandwidth


def lowess(x: Floats, y: Floats, rows: Ints, share: float, line: bool = True, tricube: bool = True) -> Floats:
    """Cleveland's smoother, with no robustness iterations, at these rows of data that are sorted by x.

    Row i is fitted from the k = ⌊(n·share − ½)/2⌋ rows on either side of it, which are fewer near the ends. They weigh
    (1 − (|xⱼ − xᵢ|/Δ)³)³, where Δ is 1.0001 times the largest of those distances. The fit is a line or else a mean.
    """
    reach = max(int((len(x) * share - 0.5) / 2), 0)
    smooth = np.empty(len(rows))
    for place, row in enumerate(rows):
        window = slice(max(row - reach, 0), row + reach + 1)
        distance = x[window] - x[row]
        farthest = 1.0001 * max(-distance[0], distance[-1])
        weight = np.ones(len(distance))
        if tricube and farthest > 0:
            relative = np.abs(distance) / farthest
            weight = 1 - relative * relative * relative
            weight = weight * weight * weight
        weight /= weight.sum()
        centre, smooth[place] = weight @ distance, weight @ y[window]
        centred = distance - centre
        spread = weight @ (centred * centred)
        if line and spread > 0:
            smooth[place] -= centre * ((weight * centred) @ y[window]) / spread
    return smooth


class LocalPolynomial(NamedTuple):
    """Regression of y on powers of (x − a), weighted by K((x − a)/h). Its constant estimates E(y | x = a)."""

    x: Floats
    y: Floats
    weights: Floats
    counts_rows: bool  # the weights are frequencies
    degree: int
    kernel: Kernel

    def smooth(self, at: Floats, bandwidth: float) -> Floats:
        """NaN where too few distinct values of x lie within the kernel."""
        fits = (self._fit(point, self.degree, bandwidth) for point in at)
        return np.array([np.nan if fit is None else fit.solver[0] @ self.y[fit.rows] for fit in fits])

    def standard_errors(self, at: Floats, bandwidth: float, pilot_bandwidth: float, variance: float | None) -> Floats:
        """σ(a)·‖l‖, where the estimate is l′y (Fan and Gijbels 1996, section 4.3).

        Unless `variance` gives it, σ²(a) is the normalized weighted residual sum of squares of a pilot fit whose degree
        is higher by 2.
        """
        errors = np.full(len(at), np.nan)
        for place, point in enumerate(at):
            if fit := self._fit(point, self.degree, bandwidth):
                local = self._residual_variance(point, pilot_bandwidth) if variance is None else variance
                errors[place] = np.sqrt(local * np.sum(fit.solver[0] ** 2 / self._copies(fit.rows)))
        return errors

    def rule_of_thumb(self) -> float:
        """The bandwidth that minimizes the asymptotic integrated squared error, if E(y | x) is a global polynomial.

        h = C·[σ²·∫w₀ / Σ m⁽ᵖ⁺¹⁾(xᵢ)²·w₀(xᵢ)]^(1/(2p + 3)) (Fan and Gijbels 1996, section 4.2). The polynomial m has
        three more powers than the local fit, w₀ marks the middle 90% of the range of x, and p is the degree or, if that
        is even, the next odd one.
        """
        p, order = self.degree | 1, self.degree + 3
        low, span = self.x.min(), np.ptp(self.x)
        weights = self.weights if self.counts_rows else self.weights / self.weights.mean()
        if len(np.unique(self.x)) <= order or weights.sum() <= order + 1:
            raise StataError(2001, "too few distinct values of x to choose a bandwidth; give one with bwidth()")
        m = np.polynomial.Polynomial.fit(self.x, self.y, order, w=np.sqrt(weights))
        variance = weights @ (self.y - m(self.x)) ** 2 / (weights.sum() - order - 1)
        middle = (self.x >= low + 0.05 * span) & (self.x <= low + 0.95 * span)
        roughness = weights[middle] @ m.deriv(p + 1)(self.x[middle]) ** 2
        if not (variance > 0 and roughness > 0):
            raise StataError(2001, "the rule of thumb finds no bandwidth for these data; give one with bwidth()")
        return _kernel_constant(self.kernel, p) * float(variance * 0.9 * span / roughness) ** (1 / (2 * p + 3))

    def _fit(self, point: float, degree: int, bandwidth: float) -> "_LocalFit | None":
        z = (self.x - point) / bandwidth
        weight = self.kernel(z) * self.weights
        rows = np.flatnonzero(weight > 0)
        design = np.vander(z[rows], degree + 1, increasing=True)
        weighted = design.T * weight[rows]
        products = weighted @ design
        if np.linalg.matrix_rank(products, hermitian=True) <= degree:
            return None
        return _LocalFit(rows, weight[rows], design, np.linalg.solve(products, weighted).astype(np.float64))

    def _residual_variance(self, point: float, bandwidth: float) -> float:
        fit = self._fit(point, self.degree + 2, bandwidth)
        if fit is None:
            return np.nan
        residuals = self.y[fit.rows] - fit.design @ (fit.solver @ self.y[fit.rows])
        leverage = np.sum(fit.design * fit.solver.T, axis=1) / self._copies(fit.rows)
        freedom = fit.weight @ (1 - leverage)
        return float(fit.weight @ residuals**2 / freedom) if freedom > 1e-9 * fit.weight.sum() else np.nan

    def _copies(self, rows: Ints) -> Floats:
        return self.weights[rows] if self.counts_rows else np.ones(len(rows))


class _LocalFit(NamedTuple):
    rows: Ints  # those with positive weight
    weight: Floats
    design: Floats  # X, shape (rows, degree + 1)
    solver: Floats  # (X′WX)⁻¹X′W


def _kernel_constant(kernel: Kernel, p: int) -> float:
    """C = [(p + 1)!²·∫K*² / (2(p + 1)·(∫z^(p+1)·K*)²)]^(1/(2p + 3)), with K* the equivalent kernel of degree p."""
    step = 1e-3
    z = np.arange(-9, 9, step) + step / 2  # the midpoint rule
    powers = np.vander(z, p + 1, increasing=True)
    weighted = powers.T * kernel(z)
    equivalent = np.linalg.solve(weighted @ powers * step, weighted)[0]
    roughness, moment = step * equivalent @ equivalent, step * equivalent @ z ** (p + 1)
    return float((factorial(p + 1) ** 2 * roughness / (2 * (p + 1) * moment**2)) ** (1 / (2 * p + 3)))


class FittedCurve(NamedTuple):
    values: Floats
    errors: Floats  # the standard error of each fitted value
    root_mse: float
    df: float


def polynomial_fit(x: Floats, y: Floats, weights: Floats, kind: str, degree: int, at: Floats) -> FittedCurve:
    """Least squares on powers of x, as `regress` fits it under weights of this kind; pweights give a sandwich."""
    centre, scale = x.mean(), x.std() or 1.0
    degree = min(degree, len(np.unique(x)) - 1)  # regress would omit the collinear powers
    design, points = (np.vander((values - centre) / scale, degree + 1) for values in (x, at))
    weights = weights if kind == "fweight" else weights / weights.mean()
    errors = ErrorStructure(round(weights.sum()), robust=kind == "pweight")
    fit = least_squares(y, design, weights)
    V, df, variance = linear_covariance(fit, errors)
    variances = np.sum(points @ V * points, axis=1) if df > 0 else np.full(len(at), np.nan)
    return FittedCurve(points @ fit.b, np.sqrt(variances), float(np.sqrt(variance)), df)
