"""A batch of panels at its nodes. By Louis's identity, the gradient is the posterior mean of the gradient given the
effects, and the Hessian is the mean of that Hessian plus the variance of that gradient."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats, Ints
from ermcli.likelihood.indexes import Frame, Terms
from ermcli.likelihood.panels import stacks
from ermcli.likelihood.panels.gaussian import Cells, effect_moments, gaussian_variance, score_form
from ermcli.likelihood.panels.integrand import Integrand, Nodes, Piece, Rule
from ermcli.likelihood.panels.node_sums import add_to_panels, average_nodes, normalize, weigh_deviations
from ermcli.likelihood.patterns import ONE
from ermcli.normal.faces import Derivatives


class PanelTerms(NamedTuple):
    """A frame's terms, followed by one for each limit and integrated effect."""

    indexes: Ints  # for each averaged derivative: the index that it is in,
    powers: Ints  # and the entry of (1, ψ₁) that multiplies it
    averaged: Terms  # as products of those derivatives and the data
    coefficients: Terms  # as coefficients of the indexes

    @classmethod
    def of(cls, frame: Frame, dimensions: int) -> "PanelTerms":
        limit, effect = np.indices((frame.n_bounded, dimensions), dtype=np.intp).reshape(2, -1)
        own, (index, field) = np.arange(frame.n_rectangle), frame.terms
        return cls(
            np.append(own, limit),
            np.append(0 * own, 1 + effect),
            Terms(np.append(index, len(own) + np.arange(len(limit))), np.append(field, 0 * limit + ONE)),
            Terms(np.append(index, limit), np.append(field, frame.n_fields + effect)),
        )


class Posterior:
    """With `keep` false, rectangles are computed twice instead of being held for all the rows at once."""

    def __init__(self, integrand: Integrand, spread: Floats, nodes: Nodes, rule: Rule, order: int, keep: bool) -> None:
        self.integrand, self.spread, self.order = integrand, spread, order
        self.effects = nodes.effects(rule)
        self._kept: list[Derivatives] = []
        logs = integrand.gaussian_logs(self.effects, rule.log_weights)
        for piece in integrand.pieces:
            rectangles = piece.rectangles(self.effects, order if keep else 0, integrand.points)
            piece.add(rectangles.log_p, logs)
            if keep:
                self._kept.append(rectangles)
        self.logliks, self.shares = np.empty(len(logs)), logs  # less the exact residuals' log density at ψ = 0
        normalize(self.shares, self.logliks)
        self.logliks += stacks.log_determinant(nodes.factor)
        if order:
            self._products = self.effects[:, None] * self.effects
            self._weighted_products = self._products * self.shares
            self._moments = np.einsum("xypk->xyp", self._weighted_products)

    def effect_moments(self) -> tuple[Floats, Floats]:
        return effect_moments(self.spread, self._moments)

    def rectangles(self) -> Iterator[tuple[Piece, Derivatives]]:
        for place, piece in enumerate(self.integrand.pieces):
            yield (
                piece,
                self._kept[place] if self._kept else piece.rectangles(self.effects, self.order, self.integrand.points),
            )

    def averaged(self, piece: Piece, rectangles: Derivatives, terms: PanelTerms) -> tuple[Floats, Floats]:
        size, n_rows = len(terms.indexes), len(piece.panel)
        first, second = np.empty((size, n_rows)), np.empty((size, size, n_rows))
        hessian = rectangles.hessian if self.order == 2 else np.empty((0, 0, 0, 0))
        average_nodes(
            rectangles.gradient,
            hessian,
            self._weighted_products,
            piece.panel,
            terms.indexes,
            terms.powers,
            first,
            second,
        )
        return first, second

    def node_scores(self, piece: Piece, rectangles: Derivatives, terms: PanelTerms) -> Floats:
        """The piece's part of the gradient at each node: (parameters, panels × nodes)."""
        frame, dimensions = piece.indexes.frame, len(self.effects) - 1
        own = len(frame.terms.indexes)
        sums = np.zeros((len(terms.coefficients.indexes), *self.shares.shape))
        index = np.append(frame.terms.indexes, np.arange(frame.n_bounded))
        field = terms.averaged.fields[: len(index)]
        add_to_panels(rectangles.gradient, frame.pattern.data, piece.span.start, index, field, piece.panel, sums)
        sums[own:] = (sums[own : len(index), None] * self.effects[1:]).reshape(
            frame.n_bounded * dimensions, *self.shares.shape
        )
        return piece.indexes.jacobian[terms.coefficients].T @ sums.reshape(len(sums), -1)

    def score_variance(self, node_scores: Floats | None, cells: list[Cells], weights: Floats) -> Floats:
        """Summed over the panels. `node_scores` are those of all the rectangles, and are overwritten."""
        form, kept = score_form(cells, self.spread), len(self.effects)
        variance = gaussian_variance(form, self._moments, weights)
        if kept == 1:
            return variance
        if node_scores is None:
            node_scores = np.zeros((len(variance), self.shares.size))
        scores = node_scores.reshape(-1, *self.shares.shape)
        deviations = np.empty(scores.shape)
        weigh_deviations(scores, np.ascontiguousarray(form), self._products, self.shares, weights, deviations)
        return variance + np.dot(deviations.reshape(node_scores.shape), node_scores.T)
