"""The log likelihood of a model in which one latent outcome is seen only as the log mean of a Poisson count.

The patterns treat that equation as exact, with the stand-in value ln(y + ½), which centres and scales it. Its error
is then integrated out, given the errors that really are exact. The integral takes the place of ln P in `indexes`, so
the sums over the rows and the chain rule are the same. See "Counts" in docs/methods/likelihood.md.
"""

import math
from copy import copy
from dataclasses import replace

import numpy as np

from ermcli.arrays import Floats
from ermcli.likelihood import autodiff
from ermcli.likelihood.count_integral import PIECE_POINTS, CountRows, count_nodes, integrated, log_poisson_constant
from ermcli.likelihood.cross_section import CrossSectionLikelihood
from ermcli.likelihood.indexes import Indexes, IndexStructure, IndexTerms
from ermcli.likelihood.patterns import ONE, RowPattern
from ermcli.likelihood.row_loops import limits
from ermcli.likelihood.scaling import OrthonormalBasis
from ermcli.model.model import Model
from ermcli.normal.faces import RectangleDerivatives
from ermcli.normal.rectangle import rectangle_derivatives

_BLOCK_ROWS = 1024  # each has 32 nodes or more


def count_points(model: Model) -> int:
    """The nodes of a row with no cliff, whose range has two pieces."""
    return 2 * max(PIECE_POINTS, math.ceil(model.quadrature.effect_points / 2))


class CountLikelihood(CrossSectionLikelihood):
    def __init__(self, model: Model, patterns: list[RowPattern], bases: list[OrthonormalBasis], threads: int) -> None:
        (self.counted,) = (j for j, shape in enumerate(model.layout.shapes) if shape.poisson)
        self.piece_points = count_points(model) // 2
        super().__init__(model, patterns, bases, threads)

    def _structure(self, model: Model, pattern: RowPattern) -> IndexStructure:
        if self.counted not in pattern.exact:  # not selected
            return super()._structure(model, pattern)
        return CountStructure(model, pattern, self.bases, self.counted)

    def _block_rows(self, pattern: RowPattern) -> int:
        return _BLOCK_ROWS if self.counted in pattern.exact else super()._block_rows(pattern)

    def _rectangles(self, indexes: Indexes, span: slice, order: int) -> RectangleDerivatives:
        structure = indexes.structure
        if not isinstance(structure, CountStructure):
            return super()._rectangles(indexes, span, order)
        deltas = indexes.coefficients[structure.delta] @ structure.pattern.data[:, span]
        slopes = indexes.coefficients[structure.delta + 1 : structure.n_rectangle, ONE].copy()
        rows = CountRows(structure.counts[span], deltas, *limits(indexes, span), slopes)
        nodes = count_nodes(rows, self.piece_points)
        at_nodes = rectangle_derivatives(
            nodes.lower, nodes.upper, indexes.correlation, structure.two_sided, order, self.points
        )
        log_integrals, gradient, hessian = integrated(rows, nodes, at_nodes, order)
        return RectangleDerivatives(log_integrals + structure.constants[span], gradient, hessian)


class CountStructure(IndexStructure):
    """The indexes of rows with a count, in which z is its error, standardized given the exact ones:

    limits at z = 0 | gaps | correlations | δ at z = 0 | the limits' slopes in z | δ's slope | w | c
    """

    def __init__(self, model: Model, pattern: RowPattern, bases: list[OrthonormalBasis], counted: int) -> None:
        # With the count last among the exact equations, z is the last entry of the normal model's w.
        others = tuple(j for j in pattern.exact if j != counted)
        super().__init__(replace(pattern, exact=(*others, counted)), model.layout, bases)
        self._as_exact = copy(self)
        self.unit = bases[counted].unit
        self.counts = np.asarray(model.equations[counted].lower)[pattern.rows].astype(np.float64)
        self.constants = log_poisson_constant(self.counts)

        self.delta = self.n_rectangle
        self.n_rectangle += self.n_bounded + 2
        self.terms = self._count_terms()

    def at(self, phi: Floats, order: int, loadings: Floats | None = None) -> Indexes:
        """Take the indexes that hold if the count's error is known, and write that error in terms of z."""
        known = IndexStructure.at(self._as_exact, phi, order).transform
        own = len(self.pattern.exact)  # the count's residual, among the raw quantities
        z, constant = known[-2:-1], known[-1].copy()

        # z = (error − its conditional mean) / s, so an index with the weight m on the error has the slope m·s in z.
        deviation, log_deviation = autodiff.reciprocal_and_its_log(z[0, own])
        weights = np.zeros((self.n_bounded + 1, 1, len(deviation)))
        weights[:-1, 0], weights[-1, 0, 0] = known[: self.n_bounded, own], self.unit
        slopes = autodiff.product(weights, deviation[None, None])
        through_z = autodiff.product(slopes, z)

        transform = np.zeros((len(known) + self.n_bounded + 1, *known.shape[1:]))
        transform[: self.delta] = known[: self.delta]
        transform[: self.n_bounded] -= through_z[:-1]
        transform[self.delta] = -through_z[-1]
        transform[: self.delta + 1, own] = 0.0  # exactly, not by cancellation
        transform[self.delta, own, 0] = -self.unit
        transform[self.delta + 1 : self.n_rectangle, 0] = slopes[:, 0]
        transform[self.n_rectangle : -1] = known[self.delta : -2]

        # The density of z is in the integral, so the error's normalizing constant leaves c.
        constant[0] += log_deviation
        constant[0, 0] += math.log(math.sqrt(2 * math.pi) * self.unit)
        transform[-1] = constant
        return Indexes(self, phi, order, transform)

    def _count_terms(self) -> IndexTerms:
        used = (self.fixed != 0) | self.slopes.any(axis=2)  # the nonzero entries of R
        own = len(self.pattern.exact)
        nonzero = np.zeros((self.n_rectangle, self.n_variables), dtype=bool)
        nonzero[: self.n_limits] = used[own + 1 : own + 1 + self.n_limits]
        nonzero[self.delta] = used[own]
        nonzero[[*range(self.n_bounded), self.delta]] |= used[1:own].any(axis=0)  # through the conditional means
        nonzero[self.n_limits : self.delta, ONE] = nonzero[self.delta + 1 :, ONE] = True
        return IndexTerms(*map(np.ascontiguousarray, np.nonzero(nonzero)))
