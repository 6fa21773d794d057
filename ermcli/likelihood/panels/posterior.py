"""The derivatives of panels' log likelihoods, as moments of the effects' posterior.

Let s(ψ) and H(ψ) be the gradient and Hessian in `phi` of a panel's log integrand. By Louis's identity (1982, Journal
of the Royal Statistical Society B 44, 226-233), those of the log of its integral are

    E s(ψ)    and    E H(ψ) + Var s(ψ),

under the posterior of ψ. That is discrete on the nodes for ψ₁, and normal for the other effects given ψ₁. This is
equation (11) of docs/methods/likelihood.md.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats, Ints
from ermcli.likelihood.indexes import IndexStructure, IndexTerms
from ermcli.likelihood.panels import stacks
from ermcli.likelihood.panels.gaussian import ExactSums, effect_moments, gaussian_variance, score_form
from ermcli.likelihood.panels.lanes import WIDTH
from ermcli.likelihood.panels.node_loops import (
    add_to_panels,
    average_nodes,
    normalize,
    term_gradients,
    weigh_deviations,
    weigh_products,
)
from ermcli.likelihood.panels.quadrature import Integrand, PanelNodes, RowBlock
from ermcli.likelihood.panels.rules import HermiteRule
from ermcli.likelihood.patterns import ONE
from ermcli.normal.faces import RectangleDerivatives


class PanelTerms(NamedTuple):
    """A pattern's `IndexTerms`, followed by a term for each limit and each entry of ψ₁.

    The data of those further terms vary over the nodes, so ψ₁ is multiplied into the derivatives before these are
    averaged. `row_loops.term_sums` then sees the products as further indexes, whose data are the constant.
    """

    indexes: Ints  # for each averaged derivative: the index that it is in,
    powers: Ints  # and the entry of (1, ψ₁) that multiplies it
    averaged: IndexTerms  # as products of those derivatives and the data
    coefficients: IndexTerms  # as coefficients of the indexes

    @classmethod
    def of(cls, structure: IndexStructure, dimensions: int) -> "PanelTerms":
        limit, effect = np.indices((structure.n_bounded, dimensions), dtype=np.intp).reshape(2, -1)
        own = np.arange(structure.n_rectangle)
        index, variable = structure.terms
        return cls(
            np.append(own, limit),
            np.append(0 * own, 1 + effect),
            IndexTerms(np.append(index, len(own) + np.arange(len(limit))), np.append(variable, 0 * limit + ONE)),
            IndexTerms(np.append(index, limit), np.append(variable, structure.n_variables + effect)),
        )


class EffectPosterior:
    """A batch of panels at its nodes: their log likelihoods, and the nodes' posterior probabilities (`shares`).

    With `keep` false, rectangles are computed twice instead of being held for all the rows at once.
    """

    def __init__(
        self, integrand: Integrand, effect_map: Floats, nodes: PanelNodes, rule: HermiteRule, order: int, keep: bool
    ) -> None:
        self.integrand, self.effect_map, self.order = integrand, effect_map, order
        self.effects = nodes.effects(rule)
        self._kept: list[RectangleDerivatives] = []

        # The log of each node's term in the rule: (panels, nodes).
        logs = integrand.gaussian_logs(self.effects, rule.log_weights)
        for block in integrand.blocks:
            rectangles = block.rectangles(self.effects, order if keep else 0, integrand.points)
            add_to_panels(rectangles.log_p, block.bounds, logs)
            if keep:
                self._kept.append(rectangles)

        # Their sum, and their shares of it.
        self.logliks = np.empty(len(logs))  # less the exact residuals' log density at ψ = 0
        self.shares = logs
        normalize(self.shares, self.logliks)
        self.logliks += stacks.log_determinant(nodes.factor)

        # The second moments of (1, ψ₁).
        if order:
            self._weighted_products = np.empty((len(self.effects), *self.effects.shape))
            self._moments = np.empty(self._weighted_products.shape[:3])
            weigh_products(self.effects, self.shares, self._weighted_products, self._moments)

    def effect_moments(self) -> tuple[Floats, Floats]:
        """E(ψ), of shape (effects, panels), and E(ψψ′), of shape (effects, effects, panels)."""
        return effect_moments(self.effect_map, self._moments)

    def rectangles(self) -> Iterator[tuple[RowBlock, RectangleDerivatives]]:
        """Each block of rows, with ln P and its derivatives at every node."""
        for place, block in enumerate(self.integrand.blocks):
            if self._kept:
                yield block, self._kept[place]
            else:
                yield block, block.rectangles(self.effects, self.order, self.integrand.points)

    def averaged(self, block: RowBlock, rectangles: RectangleDerivatives, terms: PanelTerms) -> tuple[Floats, Floats]:
        """The posterior means of the derivatives that `terms` lists: (derivatives, rows), and its square by rows."""
        size, n_rows = len(terms.indexes), len(block.panel)
        first, second = np.empty((size, n_rows)), np.empty((size, size, n_rows))
        hessian = rectangles.hessian if self.order == 2 else np.empty((0, 0, 0, 0))
        average_nodes(
            rectangles.gradient,
            hessian,
            self._weighted_products,
            block.panel,
            terms.indexes,
            terms.powers,
            first,
            second,
        )
        return first, second

    def node_scores(self, block: RowBlock, rectangles: RectangleDerivatives, terms: PanelTerms) -> Floats:
        """The block's part of s(ψ) at each node, of shape (parameters, panels × nodes)."""
        data = block.indexes.structure.pattern.data
        sums = np.empty((len(terms.coefficients.indexes), *self.shares.shape))  # the gradient in the entries of C
        term_gradients(
            rectangles.gradient, data, block.span.start, *terms.coefficients, self.effects, block.bounds, sums
        )
        return block.indexes.jacobian[terms.coefficients].T @ sums.reshape(len(sums), -1)

    def score_variance(self, node_scores: Floats | None, exact_sums: list[ExactSums], weights: Floats) -> Floats:
        """Σ weight · Var s(ψ) over the panels, as E Var(s | ψ₁) + Var E(s | ψ₁); shape (parameters, parameters).

        `node_scores` are those of all the rectangles.
        """
        form = score_form(exact_sums, self.effect_map)
        variance = gaussian_variance(form, self._moments, weights)
        if len(self.effects) == 1:  # there is no ψ₁
            return variance
        if node_scores is None:
            node_scores = np.zeros((len(variance), self.shares.size))
        roots = np.sqrt(np.abs(weights)[:, None] * self.shares)
        scores, scratch = node_scores.reshape(-1, *roots.shape), np.empty(roots.shape[1] + WIDTH)
        deviations = np.empty(node_scores.shape)
        weigh_deviations(scores, form, self.effects, self.shares, roots, scratch, deviations.reshape(scores.shape))
        if weights.min() < 0:
            return variance + np.dot(deviations * np.sign(weights).repeat(roots.shape[1]), deviations.T)
        return variance + np.dot(deviations, deviations.T)  # half the work, since BLAS knows it to be symmetric
