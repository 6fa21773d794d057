"""A row's log likelihood as a function of a few linear indexes, and the chain rule from those to the parameters.

Within a pattern, a row with data d (see `patterns`) has the log likelihood

    ℓ = c − ½ |w|² + ln P(limits, gaps, correlations),

where w holds the exact equations' whitened residuals, c is their log normalizing constant, and P is the conditional
probability of the bounded equations' rectangle. These arguments are the *indexes*. All are linear in the data:

    indexes = C d,    C = M R.

R depends on the coefficients and cutpoints alone, and linearly. R d is the row's raw quantities, in this order:

    1 | each exact equation's residual | each bounded one's limit on its error | each two-sided one's gap

A limit is the upper one if that is finite, and else the lower; a gap is the lower limit less the upper. M depends
on the variances and correlations alone. It conditions and standardizes the raw quantities, and gives, in this order:

    limits | gaps | the rectangle's correlations | w | c

So the rows supply only sums of derivatives times data, and the algebra in the parameters is done once for the pattern.
With random effects, the variables of integration ψ are appended both to d and to the raw quantities.

All parameters are in the standardized metric `phi`. Equations (2) to (6) of docs/methods/likelihood.md are here.
"""

import math
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats, Ints
from ermcli.likelihood import autodiff
from ermcli.likelihood.patterns import ONE, RowPattern
from ermcli.likelihood.products import SparseMap
from ermcli.likelihood.scaling import OrthonormalBasis
from ermcli.model.layout import ParameterLayout, Role
from ermcli.normal.conditioning import STRONGEST


class Evaluation(NamedTuple):
    """The log likelihood and its derivatives. Those beyond the order asked for are zero."""

    loglik: float
    gradient: Floats  # (parameters,)
    hessian: Floats  # (parameters, parameters)


class IndexTerms(NamedTuple):
    """The entries of C, among those of the rectangle's indexes, that can differ from zero; sorted by index."""

    indexes: Ints  # (terms,): the row of C
    variables: Ints  # (terms,): the column of C


def n_linear(layout: ParameterLayout) -> int:
    """The number of coefficients and cutpoints. They precede the variances and correlations."""
    return sum(parameter.role in (Role.COEFFICIENT, Role.SCALE, Role.CUTPOINT) for parameter in layout.parameters)


class IndexStructure:
    """What a pattern's indexes have in common at all values of the parameters: their order, and the form of R."""

    def __init__(
        self, pattern: RowPattern, layout: ParameterLayout, bases: list[OrthonormalBasis], n_effects: int = 0
    ) -> None:
        self.pattern = pattern
        self.n_linear = n_linear(layout)
        self.n_effects = n_effects
        self.n_variables = len(pattern.data)

        # The equations that these rows observe, and the positions in phi of their variances and correlations.
        self.present = [*pattern.exact, *pattern.bounded]
        self.positions = layout.error_positions(pattern.regime)[self.present].take(self.present, axis=1)

        # The rectangle's indexes. Its dimensions are numbered in the order of `pattern.bounded`.
        self.n_bounded = len(pattern.bounded)
        self.two_sided = tuple(pattern.bounded.index(j) for j in pattern.two_sided)
        self.pairs = np.array(list(combinations(range(self.n_bounded), 2)), dtype=np.intp).reshape(-1, 2).T
        self.n_limits = self.n_bounded + len(self.two_sided)  # gaps included
        self.n_rectangle = self.n_limits + self.pairs.shape[1]
        self.gaps = np.full(self.n_bounded, -1, dtype=np.intp)  # the index of each dimension's gap, if it has one
        self.gaps[list(self.two_sided)] = np.arange(self.n_bounded, self.n_limits)

        # The part of c that has no parameters. The units undo the scaling of the outcomes.
        self.log_constant = -sum(math.log(math.sqrt(2 * math.pi) * bases[j].unit) for j in pattern.exact)

        # R = fixed + slopes @ phi[:n_linear], of shape (raw quantities, variables).
        n_raw = 1 + len(self.present) + len(self.two_sided)
        self.fixed = np.zeros((n_raw + n_effects, self.n_variables + n_effects))
        self.slopes = np.zeros((*self.fixed.shape, self.n_linear))
        self.fixed[0, ONE] = 1.0
        self.fixed[n_raw:, self.n_variables :] = np.eye(n_effects)
        for j in self.present:
            self._add_equation(j, layout, bases[j])
        self.terms = self._nonzero_terms()

    def at(self, phi: Floats, order: int, loadings: Floats | None = None) -> "Indexes":
        """The indexes at `phi`, ready for derivatives up to `order`.

        `loadings` is Λ, of shape (equations, effects, dual): the equations' random effects are Λψ.
        """
        n_exact = len(self.pattern.exact)
        n_varied = len(phi) - self.n_linear if order else 0

        # Factor the errors' covariance. `whitening` turns the exact errors into w, and each bounded error into its
        # standardized deviation from its conditional mean. Conditional correlations are left in `covariance`.
        covariance = autodiff.covariance(phi, self.positions, self.n_linear, n_varied, fixed=1.0)
        whitening, log_determinant = autodiff.sweep(covariance, n_exact)

        # Fill M, one kind of index at a time. Its column 0 multiplies the constant 1.
        transform = np.zeros((self.n_rectangle + n_exact + 1, len(self.fixed), len(log_determinant)))
        errors = slice(1, 1 + len(self.present))
        transform[: self.n_bounded, errors] = whitening[n_exact:]  # limits
        for rank, j in enumerate(self.two_sided):  # gaps, which need only the conditional deviation
            transform[self.n_bounded + rank, errors.stop + rank] = whitening[n_exact + j, n_exact + j]
        if self.n_bounded > 1:  # correlations
            transform[self.n_limits : self.n_rectangle, 0] = covariance[n_exact:, n_exact:][tuple(self.pairs)]
        transform[self.n_rectangle : -1, errors] = whitening[:n_exact]  # w
        transform[-1, 0] = log_determinant  # c
        transform[-1, 0, 0] += self.log_constant

        # A random effect is subtracted from its equation's residual or limit.
        if loadings is not None:
            transform[:, -self.n_effects :] = -autodiff.product(transform[:, errors], loadings[self.present])
        return Indexes(self, phi, order, transform)

    def _add_equation(self, equation: int, layout: ParameterLayout, basis: OrthonormalBasis) -> None:
        """Fill the rows of R for one equation's residual or limit, and for its gap."""
        variables = self.pattern.variables[equation]
        error = 1 + self.present.index(equation)

        # What is known of the outcome, less xβ.
        coefficients = layout.coefficients(equation).start + np.sort(basis.coefficients)
        self.slopes[error, variables.columns, coefficients] = -1.0
        self.fixed[error, variables.known] = 1.0

        # An ordered outcome adds the cutpoint above its level or, at the top level, the one below.
        if variables.cells:
            cuts = layout.cutpoints(equation)
            ranks = np.minimum(variables.levels, cuts.shape[1] - 1)
            self.slopes[error, variables.cells, cuts[variables.cut_sets, ranks]] = 1.0
        if equation not in self.pattern.two_sided:
            return

        # An interval's gap is in the data, and its upper limit is its midpoint less half the gap.
        gap = 1 + len(self.present) + self.pattern.two_sided.index(equation)
        self.fixed[gap, variables.gap] = 1.0
        self.fixed[error, variables.gap] = -0.5

        # A middle level's gap is the cutpoint below it less the one above.
        for cell, level, cut_set in zip(variables.cells, variables.levels, variables.cut_sets, strict=True):
            if 0 < level < cuts.shape[1]:
                self.slopes[gap, cell, cuts[cut_set, level - 1]] = 1.0
                self.slopes[gap, cell, cuts[cut_set, level]] = -1.0

    def _nonzero_terms(self) -> IndexTerms:
        used = ((self.fixed != 0) | self.slopes.any(axis=2))[:, : self.n_variables]  # the nonzero entries of R
        first_limit = 1 + len(self.pattern.exact)
        nonzero = np.zeros((self.n_rectangle, self.n_variables), dtype=bool)
        nonzero[: self.n_limits] = used[first_limit : first_limit + self.n_limits]
        nonzero[: self.n_bounded] |= used[1:first_limit].any(axis=0)  # through the conditional mean
        nonzero[self.n_limits :, ONE] = True
        indexes, variables = np.nonzero(nonzero)
        return IndexTerms(np.ascontiguousarray(indexes), np.ascontiguousarray(variables))


class Indexes:
    """A pattern's matrix C = M R at one value of `phi`, with the chain rule through it."""

    def __init__(self, structure: IndexStructure, phi: Floats, order: int, transform: Floats) -> None:
        self.structure = structure
        self.order = order
        self.size = len(phi)
        self.n_varied = len(phi) - structure.n_linear if order else 0  # parameters in which M has derivatives
        self.transform = transform  # M: (indexes, raw quantities, dual)
        self.raw = structure.fixed + structure.slopes @ phi[: structure.n_linear]  # R: (raw quantities, variables)
        self.coefficients = transform[:, :, 0] @ self.raw  # C: (indexes, variables)
        self.whitened = slice(structure.n_rectangle, -1)  # the rows of C that give w; the last row gives c

        self.correlation = np.eye(structure.n_bounded)
        if structure.n_bounded > 1:
            rhos = self.coefficients[structure.n_limits : structure.n_limits + structure.pairs.shape[1], ONE]
            rhos = np.minimum(np.maximum(rhos, -STRONGEST), STRONGEST)
            first, second = structure.pairs
            self.correlation[first, second] = self.correlation[second, first] = rhos

    @cached_property
    def to_limits(self) -> SparseMap:
        """The rows of C that give the limits and gaps, at ψ = 0."""
        return SparseMap.of(self.coefficients[: self.structure.n_limits, : self.structure.n_variables])

    @cached_property
    def jacobian(self) -> Floats:
        """J = ∂C/∂phi, of shape (indexes, variables, parameters): first M ∂R, and then ∂M R."""
        slopes = self.structure.slopes
        through_raw = self.transform[:, :, 0] @ slopes.reshape(len(slopes), -1)
        through_raw = through_raw.reshape(len(through_raw), *slopes.shape[1:])
        through_transform = self.raw.T @ self.transform[:, :, 1 : 1 + self.n_varied]
        return np.concatenate([through_raw, through_transform], axis=2)

    def offset_slopes(self, equation: int) -> tuple[Floats, Floats]:
        """a = ∂indexes/∂η for an offset η in this equation, without c; and ∂a/∂phi, of shape (indexes, parameters)."""
        column = -self.transform[:-1, 1 + self.structure.present.index(equation)]  # η lowers a residual or limit
        slopes = np.zeros((len(column), self.size))
        slopes[:, self.structure.n_linear :] = column[:, 1 : 1 + self.n_varied]
        return column[:, 0], slopes

    @cached_property
    def effect_product_slopes(self) -> Floats:
        """∂(C_ψ′ C)/∂phi over the rows of C that give w, of shape (effects, parameters, variables and effects)."""
        white, slopes = self.coefficients[self.whitened], self.jacobian[self.whitened]
        effects = slice(self.structure.n_variables, None)
        products: Floats = np.einsum("ca,cfk->akf", white[:, effects], slopes)
        return products + np.einsum("cak,cf->akf", slopes[:, effects], white)

    def derivatives(self, gram: Floats | None, terms: IndexTerms, sums: Floats | None) -> tuple[Floats, Floats]:
        """The gradient and Hessian in `phi` of the pattern's weighted sum of ℓ.

        `gram` is Σ weight · d d′, or None without exact equations. `sums` is from `row_loops.term_sums` for these
        `terms`, or None without a rectangle.
        """
        hessian = np.zeros((self.size, self.size))
        if self.order == 0:
            return np.zeros(self.size), hessian

        # G, the gradient in the entries of C.
        by_coefficients = np.zeros(self.coefficients.shape)
        if gram is not None:
            by_coefficients[self.whitened] = -self.coefficients[self.whitened] @ gram
            by_coefficients[-1, ONE] = gram[ONE, ONE]
        if sums is not None:
            by_coefficients[terms] = sums[:, -1]
        gradient = by_coefficients.ravel() @ self.jacobian.reshape(by_coefficients.size, self.size)
        if self.order == 1:
            return gradient, hessian

        # Σ G ∂²C, plus J′ (the Hessian in the entries of C) J, first for −½ |w|² and then for ln P.
        self._write_curvature(by_coefficients, hessian)
        for jacobian in self.jacobian[self.whitened]:
            hessian -= jacobian.T @ gram @ jacobian
        if sums is not None:
            jacobian = self.jacobian[terms]
            hessian += jacobian.T @ sums[:, :-1] @ jacobian
        return gradient, hessian

    def _write_curvature(self, by_coefficients: Floats, hessian: Floats) -> None:
        """Write Σ G ∂²C in `hessian`. R is linear, so the block of the coefficients and cutpoints is zero."""
        first, n_varied = self.structure.n_linear, self.n_varied
        if not n_varied:
            return

        # Twice in the variances and correlations: Σ (G R′) ∂²M.
        by_transform = by_coefficients @ self.raw.T
        dual = by_transform.ravel() @ self.transform.reshape(-1, self.transform.shape[2])
        hessian[first:, first:] = dual[1 + n_varied :].reshape(n_varied, n_varied)

        # Once in those, and once in the coefficients and cutpoints: Σ (∂M′ G) ∂R.
        by_raw = (self.transform[:, :, 1 : 1 + n_varied].T @ by_coefficients).reshape(n_varied, -1)
        hessian[first:, :first] = by_raw @ self.structure.slopes.reshape(by_raw.shape[1], first)
        hessian[:first, first:] = hessian[first:, :first].T

    def log_density(self, gram: Floats) -> float:
        """Σ weight · (c − ½ |w|²) over the pattern's rows, at ψ = 0, from `gram` = Σ weight · d d′."""
        to_whitened = self.coefficients[self.whitened, : len(gram)]
        sum_of_squares = np.vdot(to_whitened @ gram, to_whitened)
        return float(gram[ONE, ONE] * self.coefficients[-1, ONE] - 0.5 * sum_of_squares)

    def log_densities(self, data: Floats) -> Floats:
        """c − ½ |w|² for each row, at ψ = 0. `data` has shape (variables, rows)."""
        whitened = self.coefficients[self.whitened, : len(data)] @ data
        return self.coefficients[-1, ONE] - 0.5 * (whitened * whitened).sum(axis=0)

    def density_scores(self, data: Floats) -> Floats:
        """∂c − w′∂w for each row, of shape (parameters, rows)."""
        scores = np.repeat(self.jacobian[-1, ONE, :, None], data.shape[1], axis=1)
        for coefficients, jacobian in zip(self.coefficients[self.whitened], self.jacobian[self.whitened], strict=True):
            scores -= jacobian.T @ (data * (coefficients @ data))
        return scores


def summed(loglik: float, parts: list[tuple[Floats, Floats]]) -> Evaluation:
    """Add up the patterns' gradients and Hessians, and make the Hessian exactly symmetric."""
    gradient, hessian = parts[0]
    for first, second in parts[1:]:
        gradient, hessian = gradient + first, hessian + second
    return Evaluation(loglik, gradient, 0.5 * (hessian + hessian.T))
