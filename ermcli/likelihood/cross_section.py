"""The log likelihood of independent rows: Σ weight · (c − ½ |w|² + ln P), in the notation of `indexes`.

The first two terms need only each pattern's sums of products, which are computed once. ln P needs a pass over the
rows, in blocks whose sums are added in a fixed order, so that the number of threads changes nothing.
"""

from collections.abc import Iterator

import numpy as np

from ermcli.arrays import Floats, Ints
from ermcli.likelihood.indexes import Evaluation, Indexes, IndexStructure, summed
from ermcli.likelihood.patterns import BLOCK, RowPattern
from ermcli.likelihood.row_loops import add_by_pattern, limits, term_sums
from ermcli.likelihood.scaling import OrthonormalBasis
from ermcli.model.model import Model
from ermcli.normal.faces import RectangleDerivatives
from ermcli.normal.rectangle import IntegrationPoints, rectangle_derivatives
from ermcli.parallel import block_length, in_order, spans

_BLOCK_ROWS = (BLOCK, 16384, 8192, 4096, 2048, 1024)  # by the rectangle's dimensions


def block_rows(n_bounded: int) -> int:
    """How many rows to take at once, for rectangles of this dimension."""
    return _BLOCK_ROWS[min(n_bounded, len(_BLOCK_ROWS) - 1)]


class CrossSectionLikelihood:
    """The methods of `Likelihood`, which describes them, for a model without random effects."""

    def __init__(self, model: Model, patterns: list[RowPattern], bases: list[OrthonormalBasis], threads: int) -> None:
        self.threads, self.n_rows, self.bases = threads, model.n_rows, bases
        self.points = IntegrationPoints(model.quadrature.trivariate_points, model.quadrature.points)
        self.structures = [self._structure(model, pattern) for pattern in patterns]

        # Blocks of rows, as (pattern, span), and those of them that have rectangles.
        self.blocks = [
            (p, span)
            for p, pattern in enumerate(patterns)
            for span in spans(0, len(pattern.rows), block_length(self._block_rows(pattern), len(pattern.rows)))
        ]
        self.rectangles = [(p, span) for p, span in self.blocks if self.structures[p].n_rectangle]
        self.rectangles.sort(key=lambda block: -len(patterns[block[0]].bounded))  # so that threads end on cheap ones
        if sum(len(pattern.rows) / self._block_rows(pattern) for pattern in patterns) < 1:
            self.threads = 1  # handing out so little work costs more than it saves
        self.weigh(model.weights)

    def _structure(self, model: Model, pattern: RowPattern) -> IndexStructure:
        return IndexStructure(pattern, model.layout, self.bases)

    def _block_rows(self, pattern: RowPattern) -> int:
        return block_rows(len(pattern.bounded))

    def weigh(self, weights: Floats | None) -> None:
        patterns = [structure.pattern for structure in self.structures]
        self.unit_weights = weights
        self.weights = [None if weights is None else weights[pattern.rows].astype(np.float64) for pattern in patterns]
        self.grams = {p: pattern.gram(weights, self.threads) for p, pattern in enumerate(patterns) if pattern.exact}

    def adapt(self, phi: Floats) -> None:
        """There are no nodes to move."""

    def evaluate(self, phi: Floats, order: int) -> Evaluation:
        indexes = [structure.at(phi, order) for structure in self.structures]

        def block_sums(block: tuple[int, slice]) -> tuple[float, dict[int, Floats]]:
            p, span = block
            structure, pattern_weights = self.structures[p], self.weights[p]
            log_p, gradient, hessian = self._rectangles(indexes[p], span, order)
            weights = np.ones(len(log_p)) if pattern_weights is None else pattern_weights[span]
            loglik = float(np.dot(weights, log_p))
            if order == 0:
                return loglik, {}
            return loglik, {
                p: term_sums(structure.pattern.data, span, weights, structure.terms, gradient, hessian, order)
            }

        # Σ weight · ln P, and each pattern's derivatives of it in the entries of C.
        loglik = 0.0
        totals: dict[int, Floats] = {}
        for part, sums in in_order(block_sums, self.rectangles, self.threads):
            loglik += part
            add_by_pattern(totals, sums)

        # Σ weight · (c − ½ |w|²).
        loglik += sum(indexes[p].log_density(gram) for p, gram in self.grams.items())

        # The chain rule from C to phi.
        parts = [at.derivatives(self.grams.get(p), at.structure.terms, totals.get(p)) for p, at in enumerate(indexes)]
        return summed(loglik, parts)

    def unit_logliks(self, phi: Floats) -> Floats:
        logliks = np.zeros(self.n_rows)
        for indexes, rows, data, rectangles in self._each_block(phi, 0):
            logliks[rows] = indexes.log_densities(data) + rectangles.log_p
        return logliks

    def scores(self, phi: Floats) -> Iterator[tuple[Ints, Floats]]:
        for indexes, rows, data, rectangles in self._each_block(phi, 1):
            yield rows, _scores(indexes, data, rectangles.gradient).T

    def index_scores(self, phi: Floats, to_natural: Floats, n_coefficients: int) -> Floats:
        n_equations = len(self.bases)
        scores = np.zeros((self.n_rows, n_equations + len(phi) - n_coefficients))
        for indexes, rows, data, rectangles in self._each_block(phi, 1):
            # Raising an equation's xβ lowers its raw residual or limit, which M carries to every index but c.
            whitened = indexes.coefficients[indexes.whitened] @ data
            by_index = np.concatenate([rectangles.gradient, -whitened])
            for error, j in enumerate(indexes.structure.present, start=1):
                scores[rows, j] = -(indexes.transform[:-1, error, 0] @ by_index) / self.bases[j].unit

            # The cutpoints, variances and correlations.
            by_phi = _scores(indexes, data, rectangles.gradient)
            scores[rows, n_equations:] = by_phi.T @ to_natural[:, n_coefficients:]
        return scores

    def _each_block(self, phi: Floats, order: int) -> Iterator[tuple[Indexes, Ints, Floats, RectangleDerivatives]]:
        """Each block's indexes, its rows' positions in the model, their data, and their ln P with derivatives."""
        indexes = [structure.at(phi, order) for structure in self.structures]
        for p, span in self.blocks:
            pattern = self.structures[p].pattern
            yield indexes[p], pattern.rows[span], pattern.data[:, span], self._rectangles(indexes[p], span, order)

    def _rectangles(self, indexes: Indexes, span: slice, order: int) -> RectangleDerivatives:
        """ln P for some of a pattern's rows, with its derivatives in the indexes."""
        lower, upper = limits(indexes, span)
        return rectangle_derivatives(lower, upper, indexes.correlation, indexes.structure.two_sided, order, self.points)


def _scores(indexes: Indexes, data: Floats, gradient: Floats) -> Floats:
    """Each row's ∂ℓ/∂phi, of shape (parameters, rows). `gradient` is that of ln P in the indexes."""
    terms = indexes.structure.terms
    by_terms = gradient[terms.indexes] * data[terms.variables]
    return indexes.jacobian[terms].T @ by_terms + indexes.density_scores(data)
