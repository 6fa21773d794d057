"""The derivatives of panels' log likelihoods, as moments of the effects' posterior.

Let s(ψ) and H(ψ) be the gradient and Hessian in `phi` of a panel's log integrand. By Louis's identity (1982, Journal
of the Royal Statistical Society B 44, 226-233), those of the log of its integral are

    E s(ψ)    and    E H(ψ) + Var s(ψ),

under the posterior of ψ. That is discrete on the nodes for ψ₁, and normal for the other effects given ψ₁. This is
equation (11) of docs/methods/likelihood.md.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats, Ints
from ermcli.likelihood.indexes import IndexStructure, IndexTerms
from ermcli.likelihood.panels import stacks
from ermcli.likelihood.panels.gaussian import ExactSums, GaussianScore, effect_moments, gaussian_score
from ermcli.likelihood.panels.node_loops import (
    add_node_scores,
    add_score_products,
    average_nodes,
    centre_scores,
)
from ermcli.likelihood.panels.quadrature import Integrand, NodeDerivatives, PanelNodes, RowBlock, node_posterior
from ermcli.likelihood.panels.rules import HermiteRule
from ermcli.likelihood.patterns import ONE
from ermcli.likelihood.products import ProductSums
from ermcli.normal.lanes import n_sets, scratch_lanes


class PanelTerms(NamedTuple):
    """A pattern's `IndexTerms`, followed by a term for each limit and each entry of ψ₁.

    The data of those further terms vary over the nodes, so ψ₁ is multiplied into the derivatives before these are
    averaged. `row_loops.term_sums` then sees the products as further indexes, whose data are the constant.
    """

    averaged: IndexTerms  # as products of the averaged derivatives and the data
    coefficients: IndexTerms  # as coefficients of the indexes
    at_nodes: Ints  # (terms, 3): as products of an index's gradient, a variable, and an entry of (1, ψ₁)
    first: Ints  # (derivatives, 4): the products whose means are the first derivatives; see `average_nodes`
    second: Ints  # likewise for the upper triangle of the second

    @classmethod
    def of(cls, structure: IndexStructure, dimensions: int) -> "PanelTerms":
        limit, effect = np.indices((structure.n_bounded, dimensions), dtype=np.intp).reshape(2, -1)
        own = np.arange(structure.n_rectangle)
        index, variable = structure.terms
        indexes, variables = np.append(index, limit), np.append(variable, 0 * limit + ONE)

        # Each averaged derivative is in one index, and is multiplied by one entry of (1, ψ₁).
        k, power = np.append(own, limit), np.append(0 * own, 1 + effect)
        u, v = np.triu_indices(len(k))
        in_hessian = np.minimum(k[u], k[v]) * len(own) + np.maximum(k[u], k[v])
        powers = np.sort([power[u], power[v]], axis=0)
        return cls(
            IndexTerms(np.append(index, len(own) + np.arange(len(limit))), variables),
            IndexTerms(indexes, np.append(variable, structure.n_variables + effect)),
            np.column_stack([indexes, variables, np.append(0 * index, 1 + effect)]),
            np.column_stack([k, power, 0 * k, np.arange(len(k))])[np.argsort(power)],
            np.column_stack([in_hessian, *powers, u * len(k) + v])[np.lexsort(powers)],
        )


class EffectPosterior:
    """A batch of panels at its nodes: their log likelihoods, and the nodes' posterior probabilities (`shares`).

    With `keep` false, rectangles are computed twice instead of being held for all the rows at once.
    """

    def __init__(
        self,
        integrand: Integrand,
        exact_sums: list[ExactSums],
        effect_map: Floats,
        nodes: PanelNodes,
        rule: HermiteRule,
        keep: bool,
    ) -> None:
        self.integrand, self.exact_sums, self.effect_map = integrand, exact_sums, effect_map
        self.order, self.dimensions = exact_sums[0].indexes.order, len(rule.abscissas)
        self._kept: list[NodeDerivatives] = []

        # The log of each node's term in the rule: (panels, nodes).
        self.effects, logs = integrand.gaussian_logs(nodes, rule)
        for block in integrand.blocks:
            rectangles = block.add_logs(self.effects, self.order if keep else 0, integrand.points, logs)
            if keep:
                self._kept.append(rectangles)

        # Their sum, which lacks the exact residuals' log density at ψ = 0; and their shares of it.
        self.logliks, self.shares, self.moments = node_posterior(logs, self.effects, with_moments=self.order > 0)
        self.logliks += stacks.log_determinant(nodes.factor)

    def effect_moments(self) -> tuple[Floats, Floats]:
        """E(ψ), of shape (effects, panels), and E(ψψ′), of shape (effects, effects, panels)."""
        return effect_moments(self.effect_map, self.moments)

    def rectangles(self) -> Iterator[tuple[RowBlock, NodeDerivatives]]:
        """Each block of rows, with the derivatives of ln P at every node."""
        for place, block in enumerate(self.integrand.blocks):
            if self._kept:
                yield block, self._kept[place]
            else:
                unused = np.zeros(self.shares.shape)
                yield block, block.add_logs(self.effects, self.order, self.integrand.points, unused)

    def averaged(self, block: RowBlock, rectangles: NodeDerivatives, terms: PanelTerms) -> tuple[Floats, Floats]:
        """The posterior means of the derivatives that `terms` lists: (derivatives, rows), and its square by rows."""
        size, (n_rows, n_nodes) = len(terms.first), rectangles.gradient.shape[1:]
        first, second = np.empty((size, n_rows)), np.empty((size * size, n_rows))
        at_nodes, scratch = (self.shares, self.effects, block.bounds), scratch_lanes(n_sets(n_nodes))
        average_nodes(rectangles.gradient, *at_nodes, terms.first, scratch, first)
        if self.order == 2:
            average_nodes(rectangles.hessian.reshape(-1, n_rows, n_nodes), *at_nodes, terms.second, scratch, second)
        return first, second.reshape(size, size, n_rows)

    def add_scores(self, block: RowBlock, rectangles: NodeDerivatives, terms: PanelTerms) -> None:
        """Add the block's part of s(ψ) at each node, for `score_variance`."""
        jacobian = block.indexes.jacobian[terms.coefficients]  # (terms, parameters), of which most are zero
        entries = np.ascontiguousarray(np.argwhere(jacobian))
        rows = (rectangles.gradient, block.indexes.structure.pattern.data, block.span.start)
        slopes, scratch = jacobian[jacobian != 0], scratch_lanes(len(jacobian))
        add_node_scores(*rows, terms.at_nodes, self.effects, block.bounds, entries, slopes, scratch, self._scores)

    def score_variance(self, weights: Floats) -> Floats:
        """Σ weight · Var s(ψ) over the panels, as E Var(s | ψ₁) + Var E(s | ψ₁); shape (parameters, parameters).

        Call it once, after `add_scores` for each block.
        """
        variance = self._gaussian_score.variance(self.moments, weights)
        if self.dimensions == 0:
            return variance
        size = len(variance)
        centre_scores(self._scores, *self._gaussian_score, self.effects, self.shares, scratch_lanes(size))
        space = ProductSums(size)
        add_score_products(self._scores, self.shares, weights, *space.arrays)
        return variance + space.total()

    @cached_property
    def _scores(self) -> Floats:
        n_panels, n_nodes = self.shares.shape
        return scratch_lanes(n_panels, n_sets(n_nodes), self.exact_sums[0].indexes.size)

    @cached_property
    def _gaussian_score(self) -> GaussianScore:
        return gaussian_score(self.exact_sums, self.effect_map, self.dimensions)

    # The *root* of a quantity that is linear in ξ has, on its last axis, the deviation from its mean at each node times
    # the root of that node's share; and then its slope in each entry of ξ. Covariances are inner products of roots.

    def score_roots(self) -> Floats:
        """Those of s(ψ), after `score_variance`: (panels, parameters, roots). What is quadratic in ξ is left out."""
        slopes = self._gaussian_score.slopes(self.moments).T
        if self.dimensions == 0:
            return np.ascontiguousarray(slopes)
        deviations = self._scores.swapaxes(1, 2).reshape(*slopes.shape[:2], -1)[:, :, : self.shares.shape[1]]
        return np.concatenate([deviations * np.sqrt(self.shares)[:, None], slopes], axis=2)

    def effect_roots(self) -> Floats:
        """Those of ψ: (panels, effects, roots)."""
        by_nodes, by_rest = np.split(self.effect_map[:, 1:].transpose(2, 0, 1), [self.dimensions], axis=2)
        if self.dimensions == 0:
            return by_rest
        deviations = (self.effects[:, 1:] - self.moments[1:, 0].T[:, :, None]) * np.sqrt(self.shares)[:, None]
        return np.concatenate([by_nodes @ deviations, by_rest], axis=2)
