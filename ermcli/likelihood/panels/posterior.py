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
from ermcli.likelihood.indexes import Indexes, IndexStructure, IndexTerms
from ermcli.likelihood.panels import stacks
from ermcli.likelihood.panels.gaussian import GaussianPart, effect_moments
from ermcli.likelihood.panels.node_loops import (
    add_node_scores,
    add_score_products,
    average_nodes,
    start_scores,
)
from ermcli.likelihood.panels.quadrature import Integrand, NodeDerivatives, PanelNodes, RowBlock, node_posterior
from ermcli.likelihood.panels.rules import HermiteRule
from ermcli.likelihood.patterns import ONE
from ermcli.likelihood.products import ProductSums, SparseMap
from ermcli.normal.lanes import scratch_lanes


class PanelTerms(NamedTuple):
    """A pattern's `IndexTerms`, followed by a term for each limit and each entry of ψ₁.

    The data of those further terms vary over the nodes, so ψ₁ is multiplied into the derivatives before these are
    averaged. `row_loops.term_sums` then sees the products as further indexes, whose data are the constant.
    """

    averaged: IndexTerms  # as products of the averaged derivatives and the data
    coefficients: IndexTerms  # as coefficients of the indexes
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
            np.column_stack([k, power, 0 * k, np.arange(len(k))])[np.argsort(power)],
            np.column_stack([in_hessian, *powers, u * len(k) + v])[np.lexsort(powers)],
        )


def _fours(n_parameters: int) -> int:
    return -(-n_parameters // 4)


class ScoreGroups(NamedTuple):
    """The derivatives of a pattern's rectangle in `phi`, in groups of one index and four neighbouring parameters.

    Groups in which all four are zero are left out, and the last parameters are made up to four with zeros.
    """

    places: Ints  # (groups, 3): the index, the first parameter, and how many entries of ψ₁ the derivatives vary with
    by_variable: SparseMap  # (4 × groups, variables): their slopes in the data
    by_effect: Floats  # (4 × groups, dimensions): their slopes in ψ₁

    @classmethod
    def of(cls, indexes: Indexes, dimensions: int) -> "ScoreGroups":
        m, n_variables, n_fours = indexes.structure.n_rectangle, indexes.structure.n_variables, _fours(indexes.size)
        slopes = np.zeros((m, 4 * n_fours, n_variables + dimensions))
        slopes[:, : indexes.size] = indexes.jacobian[:m, : n_variables + dimensions].swapaxes(1, 2)
        fours = slopes.reshape(m, n_fours, 4, n_variables + dimensions)
        index, four = np.nonzero(fours.any(axis=(2, 3)))
        by_variable, by_effect = fours[index, four, :, :n_variables], fours[index, four, :, n_variables:]
        places = np.column_stack([index, 4 * four, dimensions * by_effect.any(axis=(1, 2))])
        return cls(places, SparseMap.of(by_variable.reshape(-1, n_variables)), by_effect.reshape(-1, dimensions).copy())


class EffectPosterior:
    """A chunk of panels at its nodes: their log likelihoods, and the nodes' posterior probabilities (`shares`).

    `panels` are its places in `gaussian`. With `keep` false, rectangles are computed twice instead of being held for
    all the rows at once.
    """

    def __init__(
        self,
        integrand: Integrand,
        gaussian: GaussianPart,
        panels: slice,
        nodes: PanelNodes,
        rule: HermiteRule,
        keep: bool,
    ) -> None:
        self.integrand, self.gaussian, self.panels = integrand, gaussian, panels
        self.order, self.dimensions = gaussian.exact_sums[0].indexes.order, len(rule.abscissas)
        self._kept: list[NodeDerivatives] = []
        self._averages: dict[tuple[int, int], tuple[Floats, Floats]] = {}  # by a block's pattern and first row

        # The log of each node's term in the rule.
        self.terms = integrand.gaussian_terms(nodes, rule)
        for block in integrand.blocks:
            rectangles = block.add_logs(self.terms, self.order if keep else 0, integrand.points)
            if keep:
                self._kept.append(rectangles)

        # Their sum, which lacks the exact residuals' log density at ψ = 0; and their shares of it.
        self.logliks, self.shares, self.moments = node_posterior(self.terms, with_moments=self.order > 0)
        self.logliks += stacks.log_determinant(nodes.factor)

        # E(s | ψ₁) less a constant: (panels, sets, parameters in fours, lanes). It starts as the Gaussian part's.
        if gaussian.score and self.dimensions:
            self._size = gaussian.score.linear.shape[1]
            self._scores = scratch_lanes(*self.shares.shape[:2], 4 * _fours(self._size), zeros=False)
            start_scores(*gaussian.score, panels.start, self.terms.effects, self._scores)

    def effect_moments(self) -> tuple[Floats, Floats]:
        """E(ψ), of shape (effects, panels), and E(ψψ′), of shape (effects, effects, panels)."""
        return effect_moments(self.gaussian.effect_map[:, :, self.panels], self.moments)

    def rectangles(self) -> Iterator[tuple[RowBlock, NodeDerivatives]]:
        """Each block of rows, with the derivatives of ln P at every node."""
        for place, block in enumerate(self.integrand.blocks):
            if self._kept:
                yield block, self._kept[place]
            else:
                unused = self.terms._replace(logs=np.zeros(self.shares.shape))
                yield block, block.add_logs(unused, self.order, self.integrand.points)

    def averaged(self, block: RowBlock, rectangles: NodeDerivatives, terms: PanelTerms) -> tuple[Floats, Floats]:
        """The posterior means of the derivatives that `terms` lists: (derivatives, rows), and its square by rows."""
        if (key := (block.pattern, block.span.start)) in self._averages:
            return self._averages[key]
        size, (n_rows, n_nodes) = len(terms.first), rectangles.gradient.shape[1:]
        first, second = np.empty((size, n_rows)), np.empty((size * size, n_rows))
        at_nodes, scratch = (self.shares, self.terms.effects, block.bounds), scratch_lanes(self.shares.shape[1])
        average_nodes(rectangles.gradient, *at_nodes, terms.first, scratch, first)
        if self.order == 2:
            average_nodes(rectangles.hessian.reshape(-1, n_rows, n_nodes), *at_nodes, terms.second, scratch, second)
        averages = first, second.reshape(size, size, n_rows)
        if self._kept:  # a panel too long for its rectangles to be held is too long for these
            self._averages[key] = averages
        return averages

    def add_scores(self, block: RowBlock, rectangles: NodeDerivatives, groups: ScoreGroups) -> None:
        """Add the block's part of s(ψ) at each node."""
        by_row = groups.by_variable.times(block.indexes.structure.pattern.data, block.span)
        slopes = groups.places, by_row, groups.by_effect
        add_node_scores(rectangles.gradient, *slopes, self.terms.effects, block.bounds, self._scores)

    def add_score_variance(self, weights: Floats, sums: ProductSums) -> None:
        """Add Σ weight · Var E(s | ψ₁) over the panels, after `add_scores` for each block."""
        add_score_products(self._scores, self.shares, weights, np.empty(self._size), *sums.arrays)

    # The *root* of a quantity that is linear in ξ has, on its last axis, the deviation from its mean at each node times
    # the root of that node's share; and then its slope in each entry of ξ. Covariances are inner products of roots.

    def node_roots(self, values: Floats, panel: Ints | slice = slice(None)) -> Floats:
        """The part for the nodes, from `values` (n, quantities, nodes) that belong to these n panels."""
        n_nodes = self.terms.n_nodes if self.dimensions else 0
        shares, values = self.shares.reshape(len(self.shares), 1, -1)[panel, :, :n_nodes], values[:, :, :n_nodes]
        return (values - values @ shares.swapaxes(1, 2)) * np.sqrt(shares)

    def score_roots(self) -> Floats:
        """Those of s(ψ), after `add_scores`: (panels, parameters, roots). What is quadratic in ξ is left out."""
        assert self.gaussian.score
        slopes = self.gaussian.score.of(self.panels).slopes(self.moments).T
        if self.dimensions == 0:
            return np.ascontiguousarray(slopes)
        at_nodes = self._scores[:, :, : self._size].swapaxes(1, 2).reshape(*slopes.shape[:2], -1)
        return np.concatenate([self.node_roots(at_nodes), slopes], axis=2)

    def effect_roots(self) -> Floats:
        """Those of ψ: (panels, effects, roots)."""
        slopes = self.gaussian.effect_map[:, 1:, self.panels].transpose(2, 0, 1)
        by_nodes, by_rest = np.split(slopes, [self.dimensions], axis=2)
        effects = self.terms.effects.reshape(len(slopes), 1 + self.dimensions, -1)
        return np.concatenate([by_nodes @ self.node_roots(effects[:, 1:]), by_rest], axis=2)
