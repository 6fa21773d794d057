"""The likelihood of independent rows. Exact residuals need only sums of products; rectangles need a pass."""

from collections.abc import Iterator

import numpy as np

from ermcli.arrays import Floats, Ints
from ermcli.likelihood.indexes import Evaluation, Frame, Indexes, summed
from ermcli.likelihood.moments import add_by_pattern, limits, term_sums
from ermcli.likelihood.patterns import BLOCK, Pattern
from ermcli.likelihood.scaling import Basis
from ermcli.model.model import Model
from ermcli.normal.faces import Derivatives
from ermcli.normal.rectangle import Points, rectangle_derivatives
from ermcli.parallel import block_length, in_order, spans

_BLOCK_ROWS = (BLOCK, 16384, 8192, 4096, 2048, 1024)  # by the rectangle's dimensions


def block_rows(n_bounded: int) -> int:
    return _BLOCK_ROWS[min(n_bounded, len(_BLOCK_ROWS) - 1)]


class CrossSection:
    def __init__(self, model: Model, patterns: list[Pattern], bases: list[Basis], threads: int) -> None:
        self.threads, self.n_rows, self.bases = threads, model.n_rows, bases
        self.points = Points(model.quadrature.trivariate_points, model.quadrature.points)
        self.frames = [Frame(pattern, model.layout, bases) for pattern in patterns]
        self.blocks = [
            (p, span)
            for p, pattern in enumerate(patterns)
            for span in spans(0, len(pattern.rows), block_length(block_rows(len(pattern.bounded)), len(pattern.rows)))
        ]
        self.rectangles = [(p, span) for p, span in self.blocks if patterns[p].bounded]
        self.rectangles.sort(key=lambda block: -len(patterns[block[0]].bounded))  # so that threads end on cheap ones
        if sum(len(pattern.rows) / block_rows(len(pattern.bounded)) for pattern in patterns) < 1:
            self.threads = 1  # handing out so little work costs more than it saves
        self.weigh(model.weights)

    def weigh(self, weights: Floats | None) -> None:
        patterns = [frame.pattern for frame in self.frames]
        self.unit_weights = weights
        self.weights = [None if weights is None else weights[pattern.rows].astype(np.float64) for pattern in patterns]
        self.grams = {p: pattern.gram(weights, self.threads) for p, pattern in enumerate(patterns) if pattern.exact}

    def adapt(self, phi: Floats) -> None:
        """There are no nodes to move."""

    def evaluate(self, phi: Floats, order: int) -> Evaluation:
        indexes = [frame.at(phi, order) for frame in self.frames]

        def block_sums(block: tuple[int, slice]) -> tuple[float, dict[int, Floats]]:
            p, span = block
            frame, weighted = self.frames[p], self.weights[p]
            log_p, gradient, hessian = self._rectangles(indexes[p], span, order)
            weights = np.ones(len(log_p)) if weighted is None else weighted[span]
            sums = (
                {p: term_sums(frame.pattern.data, span, weights, frame.terms, gradient, hessian, order)}
                if order
                else {}
            )
            return float(np.dot(weights, log_p)), sums

        loglik = 0.0
        totals: dict[int, Floats] = {}
        for part, sums in in_order(block_sums, self.rectangles, self.threads):
            loglik += part
            add_by_pattern(totals, sums)
        loglik += sum(indexes[p].log_density(gram) for p, gram in self.grams.items())
        return summed(
            loglik, [at.derivatives(self.grams.get(p), at.frame.terms, totals.get(p)) for p, at in enumerate(indexes)]
        )

    def unit_logliks(self, phi: Floats) -> Floats:
        logliks = np.zeros(self.n_rows)
        for indexes, rows, data, rectangles in self._walk(phi, 0):
            logliks[rows] = indexes.log_densities(data) + rectangles.log_p
        return logliks

    def scores(self, phi: Floats) -> Iterator[tuple[Ints, Floats]]:
        for indexes, rows, data, rectangles in self._walk(phi, 1):
            yield rows, _scores(indexes, data, rectangles.gradient).T

    def index_scores(self, phi: Floats, to_natural: Floats, n_coefficients: int) -> Floats:
        scores = np.zeros((self.n_rows, len(self.bases) + len(phi) - n_coefficients))
        for indexes, rows, data, rectangles in self._walk(phi, 1):
            slopes = np.concatenate([rectangles.gradient, -indexes.coefficients[indexes.whitened] @ data])
            for error, j in enumerate(indexes.frame.present, start=1):
                scores[rows, j] = -(indexes.mixing[:-1, error, 0] @ slopes) / self.bases[j].unit
            scores[rows, len(self.bases) :] = (
                _scores(indexes, data, rectangles.gradient).T @ to_natural[:, n_coefficients:]
            )
        return scores

    def _walk(self, phi: Floats, order: int) -> Iterator[tuple[Indexes, Ints, Floats, Derivatives]]:
        indexes = [frame.at(phi, order) for frame in self.frames]
        for p, span in self.blocks:
            pattern = self.frames[p].pattern
            yield indexes[p], pattern.rows[span], pattern.data[:, span], self._rectangles(indexes[p], span, order)

    def _rectangles(self, indexes: Indexes, span: slice, order: int) -> Derivatives:
        lower, upper = limits(indexes, span)
        return rectangle_derivatives(lower, upper, indexes.correlation, indexes.frame.two_sided, order, self.points)


def _scores(indexes: Indexes, data: Floats, gradient: Floats) -> Floats:
    terms = indexes.frame.terms
    return indexes.jacobian[terms].T @ (gradient[terms.indexes] * data[terms.fields]) + indexes.density_scores(data)
