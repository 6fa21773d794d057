"""The chain rule between a pattern's rows and the parameters.

A row's log likelihood depends on a few *indexes*, each linear in the row's data: the rectangle's limits, gaps and
correlations, the whitened residuals, and a log determinant. Their coefficients are M(covariances) @ V(coefficients
and cutpoints), where V gives the raw *errors*: a constant, each equation's residual or limit, and each gap. So
the rows supply only sums of derivatives times data, and all the algebra is done once for the pattern.

Standardized random effects enter as further errors, and as further fields after those of the data.
"""

import math
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats, Ints
from ermcli.likelihood import jets
from ermcli.likelihood.patterns import ONE, Pattern
from ermcli.likelihood.scaling import Basis
from ermcli.model.layout import ParameterLayout, Role
from ermcli.normal.conditioning import STRONGEST


class Evaluation(NamedTuple):
    """Derivatives beyond the order asked for are zero."""

    loglik: float
    gradient: Floats
    hessian: Floats


class Terms(NamedTuple):
    """The products of a field and a coefficient that make up the rectangle's indexes, in the order of those."""

    indexes: Ints
    fields: Ints


def n_linear(layout: ParameterLayout) -> int:
    """The coefficients and cutpoints, which come first."""
    return sum(parameter.role in (Role.COEFFICIENT, Role.CUTPOINT) for parameter in layout.parameters)


class Frame:
    """What does not change with the parameters."""

    def __init__(self, pattern: Pattern, layout: ParameterLayout, bases: list[Basis], n_effects: int = 0) -> None:
        self.pattern, self.n_linear, self.n_effects = pattern, n_linear(layout), n_effects
        self.present = [*pattern.exact, *pattern.bounded]
        self.positions = layout.error_positions(pattern.regime)[self.present].take(self.present, axis=1)
        self.two_sided = tuple(pattern.bounded.index(j) for j in pattern.two_sided)
        self.pairs = np.array(list(combinations(range(len(pattern.bounded)), 2)), dtype=np.intp).reshape(-1, 2).T
        self.n_bounded, self.n_fields = len(pattern.bounded), len(pattern.data)
        self.n_limits = self.n_bounded + len(self.two_sided)
        self.n_rectangle = self.n_limits + self.pairs.shape[1]
        self.gaps = np.full(self.n_bounded, -1, dtype=np.intp)  # each bounded variable's index of its gap
        self.gaps[list(self.two_sided)] = np.arange(self.n_bounded, self.n_limits)
        self.log_constant = -sum(math.log(math.sqrt(2 * math.pi) * bases[j].unit) for j in pattern.exact)

        n_errors = 1 + len(self.present) + len(self.two_sided)
        self.fixed = np.zeros((n_errors + n_effects, self.n_fields + n_effects))  # V = fixed + slopes @ phi
        self.slopes = np.zeros((*self.fixed.shape, self.n_linear))
        self.fixed[0, ONE] = 1.0
        self.fixed[n_errors:, self.n_fields :] = np.eye(n_effects)
        for j in self.present:
            self._enter(j, layout, bases[j])
        self.terms = self._terms()

    def at(self, phi: Floats, order: int, loadings: Floats | None = None) -> "Indexes":
        """`loadings` are the jets of each equation's effect on the standardized ones."""
        n_exact, n_varied = len(self.pattern.exact), len(phi) - self.n_linear if order else 0
        covariance = jets.covariance(phi, self.positions, self.n_linear, n_varied, fixed=1.0)
        weights, log_determinant = jets.sweep(covariance, n_exact)
        mixing = np.zeros((self.n_rectangle + n_exact + 1, len(self.fixed), len(log_determinant)))
        own = slice(1, 1 + len(self.present))
        mixing[: self.n_bounded, own] = weights[n_exact:]
        for rank, j in enumerate(self.two_sided):
            mixing[self.n_bounded + rank, own.stop + rank] = weights[n_exact + j, n_exact + j]
        if self.n_bounded > 1:
            mixing[self.n_limits : self.n_rectangle, 0] = covariance[n_exact:, n_exact:][tuple(self.pairs)]
        mixing[self.n_rectangle : -1, own] = weights[:n_exact]
        mixing[-1, 0] = log_determinant
        mixing[-1, 0, 0] += self.log_constant
        if loadings is not None:
            mixing[:, -self.n_effects :] = -jets.product(mixing[:, own], loadings[self.present])
        return Indexes(self, phi, order, mixing)

    def _enter(self, equation: int, layout: ParameterLayout, basis: Basis) -> None:
        fields, error = self.pattern.fields[equation], 1 + self.present.index(equation)
        self.slopes[error, fields.columns, layout.coefficients(equation).start + np.sort(basis.coefficients)] = -1.0
        self.fixed[error, fields.known] = 1.0
        if fields.cells:
            cuts = layout.cutpoints(equation)
            self.slopes[error, fields.cells, cuts[fields.cut_sets, np.minimum(fields.levels, cuts.shape[1] - 1)]] = 1.0
        if equation not in self.pattern.two_sided:
            return
        gap = 1 + len(self.present) + self.pattern.two_sided.index(equation)
        self.fixed[error, fields.gap], self.fixed[gap, fields.gap] = -0.5, 1.0
        for cell, level, cut_set in zip(fields.cells, fields.levels, fields.cut_sets, strict=True):
            if 0 < level < cuts.shape[1]:
                self.slopes[gap, cell, cuts[cut_set, level - 1 : level + 1]] = 1.0, -1.0

    def _terms(self) -> Terms:
        used = ((self.fixed != 0) | self.slopes.any(axis=2))[:, : self.n_fields]
        first = 1 + len(self.pattern.exact)
        support = np.zeros((self.n_rectangle, self.n_fields), dtype=bool)
        support[: self.n_limits] = used[first : first + self.n_limits]
        support[: self.n_bounded] |= used[1:first].any(axis=0)
        support[self.n_limits :, ONE] = True
        return Terms(*(np.ascontiguousarray(places) for places in np.nonzero(support)))


class Indexes:
    """A pattern's indexes at one point."""

    def __init__(self, frame: Frame, phi: Floats, order: int, mixing: Floats) -> None:
        self.frame, self.order = frame, order
        self.n_varied = len(phi) - frame.n_linear if order else 0
        self.size = len(phi)
        self.errors = frame.fixed + frame.slopes @ phi[: frame.n_linear]
        self.mixing = mixing  # M: (indexes, errors, jet)
        self.coefficients = self.mixing[:, :, 0] @ self.errors  # (indexes, fields)
        self.whitened = slice(frame.n_rectangle, -1)
        self.correlation = np.eye(frame.n_bounded)
        if frame.n_bounded > 1:
            rhos = np.minimum(
                np.maximum(self.coefficients[frame.n_limits : frame.n_rectangle, ONE], -STRONGEST), STRONGEST
            )
            self.correlation[frame.pairs[0], frame.pairs[1]] = self.correlation[frame.pairs[1], frame.pairs[0]] = rhos
        self.term_coefficients = self.coefficients[frame.terms]

    @cached_property
    def jacobian(self) -> Floats:
        """Of the coefficients: (indexes, fields, parameters)."""
        slopes = self.frame.slopes
        linear = self.mixing[:, :, 0] @ slopes.reshape(len(slopes), -1)
        varied = self.errors.T @ self.mixing[:, :, 1 : 1 + self.n_varied]
        return np.concatenate([linear.reshape(len(linear), *slopes.shape[1:]), varied], axis=2)

    def derivatives(self, gram: Floats | None, terms: Terms, sums: Floats | None) -> tuple[Floats, Floats]:
        """The pattern's gradient and Hessian, from the fields' sums of products and from `moments.term_sums`."""
        hessian = np.zeros((self.size, self.size))
        if self.order == 0:
            return np.zeros(self.size), hessian
        pull = np.zeros(self.coefficients.shape)  # the gradient in the coefficients
        if gram is not None:
            pull[self.whitened], pull[-1, ONE] = -self.coefficients[self.whitened] @ gram, gram[ONE, ONE]
        if sums is not None:
            pull[terms] = sums[:, -1]
        gradient = pull.ravel() @ self.jacobian.reshape(pull.size, self.size)
        if self.order == 2:
            self._curvature(pull, hessian)
            for rows in self.jacobian[self.whitened]:
                hessian -= rows.T @ gram @ rows
            if sums is not None:
                rows = self.jacobian[terms]
                hessian += rows.T @ sums[:, :-1] @ rows
        return gradient, hessian

    def _curvature(self, pull: Floats, hessian: Floats) -> None:
        """Write the part of the Hessian that comes from second derivatives of the coefficients."""
        first, varied = self.frame.n_linear, self.n_varied
        if not varied:
            return
        jet = (pull @ self.errors.T).ravel() @ self.mixing.reshape(-1, self.mixing.shape[2])
        hessian[first:, first:] = jet[1 + varied :].reshape(varied, varied)
        by_errors = (self.mixing[:, :, 1 : 1 + varied].T @ pull).reshape(varied, -1)
        hessian[first:, :first] = by_errors @ self.frame.slopes.reshape(by_errors.shape[1], first)
        hessian[:first, first:] = hessian[first:, :first].T

    def log_density(self, gram: Floats) -> float:
        """Of all the exact residuals, at effects of zero."""
        white = self.coefficients[self.whitened, : len(gram)]
        return float(gram[ONE, ONE] * self.coefficients[-1, ONE] - 0.5 * np.vdot(white @ gram, white))

    def log_densities(self, data: Floats) -> Floats:
        """The same for each row."""
        white = self.coefficients[self.whitened, : len(data)] @ data
        return self.coefficients[-1, ONE] - 0.5 * (white * white).sum(axis=0)

    def density_scores(self, data: Floats) -> Floats:
        """Their derivatives, (parameters, rows)."""
        scores = np.repeat(self.jacobian[-1, ONE, :, None], data.shape[1], axis=1)
        for coefficients, rows in zip(self.coefficients[self.whitened], self.jacobian[self.whitened], strict=True):
            scores -= rows.T @ (data * (coefficients @ data))
        return scores


def summed(loglik: float, parts: list[tuple[Floats, Floats]]) -> Evaluation:
    gradient, hessian = parts[0]
    for first, second in parts[1:]:
        gradient, hessian = gradient + first, hessian + second
    return Evaluation(loglik, gradient, 0.5 * (hessian + hessian.T))
