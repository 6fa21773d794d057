"""Ordered logit, and binary or ordered logit with a normal random intercept.

A row at level j has the probability F(a) − F(b), for the logistic distribution F and the limits a = κⱼ − η and
b = κⱼ₋₁ − η. A binary outcome has one cutpoint κ, at 0. Both limits are linear in the parameters, so the work for each
row does not grow with the square of the number of levels, as it would in an `IndexObjective`.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import logit, logsumexp, roots_hermitenorm

from ermcli.arrays import Floats, Ints
from ermcli.model.layout import OutcomeKind
from ermcli.model.model import Model
from ermcli.model.sparse import SplitMatrix
from ermcli.objectives.base import ModelObjective
from ermcli.objectives.generalized import Logit
from ermcli.objectives.indexed import standardized_indexes
from ermcli.objectives.sparse_indexed import SparseArgument, SparseSums, sparse_indexes
from ermcli.optimize.objective import ObjectiveValue
from ermcli.parallel import in_order, spans

_BLOCK_ROWS = 4096
_MOST_ADAPTATIONS = 50
_SETTLED = 1e-7  # the change in the nodes' centres and spreads at which they are left alone
_SMALL_EFFECT = 0.5  # a variance
_LARGE_EFFECT = 4.0  # a variance; smaller effects are not worth the pass that checks the quadrature


class _LevelTerms(NamedTuple):
    """ℓ = ln(F(a) − F(b)) = ln F(a) + ln F(−b) + ln(1 − exp(b − a)), with its derivatives."""

    loglik: Floats
    in_upper: Floats
    in_lower: Floats
    upper_density: Floats  # ∂²ℓ/∂a² = −upper_density − cross
    lower_density: Floats  # ∂²ℓ/∂b² = −lower_density − cross
    cross: Floats

    @classmethod
    def between(cls, lower: Floats, upper: Floats, index: Floats) -> "_LevelTerms":
        """Of the cutpoints, shape (rows, 1), and the index at each node, shape (rows, nodes)."""
        log_below, log_above = _log_cdf(upper - index), _log_cdf(index - lower)
        over, under = -np.expm1(log_below), -np.expm1(log_above)
        ratio = 1 / np.expm1(upper - lower)
        loglik = log_below + log_above - np.log1p(ratio)
        return cls(loglik, over + ratio, -under - ratio, over * (1 - over), under * (1 - under), ratio * (1 + ratio))


def _log_cdf(z: Floats) -> Floats:
    return np.minimum(z, 0.0) - np.log1p(np.exp(-np.abs(z)))


def _curvature(A: Floats, B: Floats, upper: Floats, lower: Floats, cross: Floats) -> Floats:
    """Σ of the rows' Hessians, from A = ∂a/∂phi and B = ∂b/∂phi, shape (rows, k), and the weighted `_LevelTerms`."""
    gap = A - B
    return -(A.T * upper) @ A - (B.T * lower) @ B - (gap.T * cross) @ gap


class OrderedLogit(ModelObjective):
    certain_margin = Logit.certain_margin

    def __init__(self, model: Model, threads: int = 1) -> None:
        super().__init__(model, threads)
        self._level = np.asarray(model.equations[0].level, dtype=np.intp)
        is_ordered = model.layout.shapes[0].kind is OutcomeKind.ORDERED
        self._cuts = model.layout.cutpoints(0)[0] if is_ordered else np.zeros(0, dtype=np.intp)
        self._blocks = spans(0, model.n_rows, _BLOCK_ROWS)
        self._sparse: SparseSums | None = None
        if is_ordered and not model.layout.with_effects and (sparse := sparse_indexes(model)):
            (index,), self.scaling = sparse
            ranks = np.arange(len(self._cuts))[:, None]
            cuts = [SparseArgument.of(1.0 * (self._level == ranks + step), self._cuts) for step in (0, 1)]
            self._sparse = SparseSums([index, *cuts], model.layout.size, threads)
        else:
            (self._linear,), self.scaling = standardized_indexes(model, threads)

    def null_start(self) -> Floats:
        phi = np.zeros(self.model.layout.size)
        if len(self._cuts):
            counts = np.bincount(self._level, self.weights, len(self._cuts) + 1)
            counts = counts + 1e-6 * counts.sum()  # an empty level must keep its cutpoints apart
            phi[self._cuts] = logit(counts.cumsum()[:-1] / counts.sum())
            offset = self.model.equations[0].offset
            phi[self._cuts] += 0.0 if offset is None else offset.mean()
        return phi

    def evaluate(self, phi: Floats, order: int) -> ObjectiveValue:
        if self._sparse:
            return self._sparse.evaluate(self._of_arguments, phi, self.weights, order)

        def block(rows: slice) -> ObjectiveValue:
            weights = np.ones(len(self._level[rows])) if self.weights is None else self.weights[rows]
            with np.errstate(all="ignore"):  # a wild trial step may overflow; it is then refused
                each = _LevelTerms(*(weights * part[:, 0] for part in self._interval(phi, rows)))
                A, B = self._slopes(rows)
                hessian = _curvature(A, B, *each[3:]) if order == 2 else np.zeros((len(phi),) * 2)
                return ObjectiveValue(each.loglik.sum(), each.in_upper @ A + each.in_lower @ B, hessian)

        return self.total(in_order(block, self._blocks, self.threads))

    def scores(self, phi: Floats) -> Iterator[tuple[Ints | slice, Floats]]:
        if self._sparse:
            yield from self._sparse.scores(self._of_arguments, phi)
            return
        for rows in self._blocks:
            each, (A, B) = self._interval(phi, rows), self._slopes(rows)
            yield rows, each.in_upper * A + each.in_lower * B

    def sparse_scores(self, phi: Floats) -> tuple[SplitMatrix, Floats] | None:
        return self._sparse.sparse_scores(self._of_arguments, phi) if self._sparse else None

    def _of_arguments(self, rows: slice, arguments: Floats) -> tuple[Floats, Floats, Floats]:
        """The rows' log likelihoods and derivatives in η, the cutpoint above and the cutpoint below."""
        index, above, below = arguments.T
        level = self._level[rows]
        limits = np.where(level > 0, below, -np.inf), np.where(level < len(self._cuts), above, np.inf)
        loglik, in_upper, in_lower, upper, lower, cross = _LevelTerms.between(*limits, index)
        hessian = [[-upper - lower, upper, lower], [upper, -upper - cross, cross], [lower, cross, -lower - cross]]
        return loglik, np.array([-in_upper - in_lower, in_upper, in_lower]).T, np.transpose(hessian)

    def index_scores(self, phi: Floats) -> Floats:
        in_cuts = np.vstack([scores[:, self._cuts] for _, scores in self.scores(phi)])
        return np.column_stack([-in_cuts.sum(axis=1), in_cuts])

    def _interval(self, phi: Floats, rows: Ints | slice, effects: Floats | float = 0.0) -> _LevelTerms:
        limits = np.array([-np.inf, *(phi[self._cuts] if len(self._cuts) else [0.0]), np.inf])
        level = self._level[rows, None]
        return _LevelTerms.between(limits[level], limits[level + 1], self._linear.at(phi, rows)[:, None] + effects)

    def _slopes(self, rows: Ints | slice) -> tuple[Floats, Floats]:
        """∂a/∂phi and ∂b/∂phi, shape (rows, k)."""
        level = self._level[rows, None]
        A, B = np.zeros((2, len(level), self.model.layout.size))
        A[:, self._linear.positions] = B[:, self._linear.positions] = -self._linear.Z[rows]
        ranks = np.arange(len(self._cuts))
        A[:, self._cuts], B[:, self._cuts] = level == ranks, level == ranks + 1
        return A, B


class _Panels(NamedTuple):
    """A block of whole panels."""

    panels: slice
    rows: Ints  # panel by panel
    starts: Ints  # of each panel among `rows`
    member: Ints  # each row's panel, counted within the block


class RandomInterceptLogit(OrderedLogit):
    """The index gains σ·v, with one standard normal v for each panel. The last parameter is σ².

    v is integrated out on Gauss–Hermite nodes, which `adapt` gives each panel's posterior mean and deviation. Until
    it is called again they stay where they are in σ·v, as Stata's do. For a small σ they stay in v instead, because
    only that rule remains accurate as σ goes to 0.
    """

    def __init__(self, model: Model, threads: int = 1) -> None:
        super().__init__(model, threads)
        assert model.panel is not None
        order, sizes = np.argsort(model.panel, kind="stable"), np.bincount(model.panel)
        first = np.append(0, sizes.cumsum())
        edges = np.unique([*np.searchsorted(first, np.arange(0, model.n_rows, _BLOCK_ROWS)), self.n_units]).tolist()
        self._groups = [
            _Panels(slice(a, b), order[first[a] : first[b]], first[a:b] - first[a], np.arange(b - a).repeat(sizes[a:b]))
            for a, b in pairwise(edges)
        ]
        self._points, masses = roots_hermitenorm(model.quadrature.effect_points)
        self._log_masses = np.log(np.maximum(masses / masses.sum(), np.finfo(float).tiny))
        self._placement = np.tile([0.0, 1.0], (self.n_units, 1))  # each panel's centre and spread
        self._held_at: float | None = None  # the σ² at which the nodes were placed, if they stay in σ·v

    def null_start(self) -> Floats:
        return np.append(super().null_start()[:-1], 1.0)

    def evaluate(self, phi: Floats, order: int) -> ObjectiveValue:
        def block(group: _Panels) -> ObjectiveValue:
            with np.errstate(all="ignore"):
                return self._block_value(phi, group, order)[0]

        return self.total(in_order(block, self._groups, self.threads))

    def scores(self, phi: Floats) -> Iterator[tuple[Ints | slice, Floats]]:
        return ((group.panels, self._block_value(phi, group, 1)[1]) for group in self._groups)

    def _posterior(self, phi: Floats, group: _Panels, placement: Floats) -> tuple[Floats, Floats, Floats, _LevelTerms]:
        """Each panel's log likelihood; its nodes and their probabilities, shape (panels, nodes); and its rows there."""
        centre, spread = placement[:, :1], placement[:, 1:]
        nodes = centre + spread * self._points
        each = self._interval(phi, group.rows, np.sqrt(phi[-1]) * nodes[group.member])
        prior = self._log_masses + np.log(spread) + (self._points**2 - nodes**2) / 2
        joint = np.add.reduceat(each.loglik, group.starts) + prior
        loglik = logsumexp(joint, axis=1)
        return loglik, nodes, np.exp(joint - loglik[:, None]), each

    def _block_value(self, phi: Floats, group: _Panels, order: int) -> tuple[ObjectiveValue, Floats]:
        """The block's total, and its panels' scores.

        With s and h a panel's score and Hessian at a node, its own are E(s) and E(h) + Var(s) under the posterior.
        """
        variance, is_held = phi[-1], self._held_at is not None
        rescale = np.sqrt((self._held_at or variance) / variance)
        loglik, nodes, posterior, each = self._posterior(phi, group, self._placement[group.panels] * rescale)
        weights = np.ones(len(loglik)) if self.unit_weights is None else self.unit_weights[group.panels]
        hessian = np.zeros((len(phi),) * 2)
        if order == 0:
            return ObjectiveValue(float(weights @ loglik), np.zeros(len(phi)), hessian), np.zeros(0)

        A, B = self._slopes(group.rows)
        # σ² acts through the normal density of nodes that are held, and otherwise through both limits.
        in_density = is_held * (nodes**2 - 1) / (2 * variance)
        moves = (is_held - 1) * nodes[group.member] / (2 * np.sqrt(variance))  # (rows, nodes)
        scores = np.zeros((len(loglik), len(phi)))
        for q in range(len(self._points)):
            A[:, -1] = B[:, -1] = moves[:, q]
            at_node = np.add.reduceat(each.in_upper[:, [q]] * A + each.in_lower[:, [q]] * B, group.starts)
            at_node[:, -1] += in_density[:, q]
            scores += posterior[:, [q]] * at_node
            if order == 2:
                hessian += (at_node.T * (weights * posterior[:, q])) @ at_node
        gradient = weights @ scores

        if order == 2:
            shares = (weights[:, None] * posterior)[group.member]
            upper, lower = shares * each.upper_density, shares * each.lower_density
            A[:, -1] = B[:, -1] = 0.0
            hessian += _curvature(A, B, upper.sum(axis=1), lower.sum(axis=1), shares.sum(axis=1) * each.cross[:, 0])
            mixed = -(upper * moves).sum(axis=1) @ A - (lower * moves).sum(axis=1) @ B
            hessian[-1] += mixed
            hessian[:, -1] += mixed
            if is_held:
                hessian[-1, -1] -= 2 * gradient[-1] / variance + weights.sum() / (2 * variance**2)
            else:
                hessian[-1, -1] -= ((upper + lower) * moves**2).sum() + gradient[-1] / (2 * variance)
            hessian -= (scores.T * weights) @ scores
        return ObjectiveValue(float(weights @ loglik), gradient, hessian), scores

    @property
    def adaptive(self) -> bool:
        return self.model.quadrature.adaptive

    def adapt(self, phi: Floats) -> None:
        def settled(group: _Panels) -> Floats:
            placement = self._placement[group.panels]
            for _ in range(_MOST_ADAPTATIONS):
                with np.errstate(all="ignore"):
                    _, nodes, posterior, _ = self._posterior(phi, group, placement)
                centre = (posterior * nodes).sum(axis=1)
                spread = np.sqrt((posterior * (nodes - centre[:, None]) ** 2).sum(axis=1))
                # A posterior that falls on one node seems to have no spread, so the nodes close in by degrees.
                moved = np.column_stack([centre, np.maximum(spread, placement[:, 1] / 3)])
                previous, placement = placement, np.where(np.isfinite(moved), moved, placement)
                if np.abs(placement - previous).max() < _SETTLED:
                    break
            return placement

        self._placement = np.vstack(list(in_order(settled, self._groups, self.threads)))
        self._held_at = phi[-1] if phi[-1] > _SMALL_EFFECT else None

    def finer_gradient(self, phi: Floats) -> Floats | None:
        if phi[-1] < _LARGE_EFFECT:
            return None
        rule = replace(self.model.quadrature, effect_points=len(self._points) * 7 // 4 + 1, adaptive=True)
        finer = self.on(replace(self.model, quadrature=rule))
        finer.adapt(phi)
        return finer.evaluate(phi, 1).gradient
