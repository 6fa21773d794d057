"""Ordered logit, and binary or ordered logit with a normal random intercept.

A row at level j has the probability F(a) − F(b), for the logistic distribution F and the limits a = κⱼ − η and
b = κⱼ₋₁ − η. A binary outcome has one cutpoint κ, at 0. Both limits are linear in the parameters, so the work for each
row does not grow with the square of the number of levels, as it would in an `IndexObjective`.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import logit, logsumexp, roots_hermitenorm

from ermcli.arrays import Floats, Ints
from ermcli.likelihood.entry_loops import add_entry_products, add_panel_products
from ermcli.model.layout import OutcomeKind
from ermcli.model.model import Model
from ermcli.model.sparse import FactoredScores, PanelCells, SplitMatrix, csr_arrays, scaled_rows
from ermcli.objectives.base import ModelObjective
from ermcli.objectives.generalized import Logit
from ermcli.objectives.indexed import LinearIndex, standardized_indexes
from ermcli.objectives.sparse_indexed import SparseOffset, sparse_indexes
from ermcli.optimize.objective import ObjectiveValue
from ermcli.parallel import in_order, spans

if TYPE_CHECKING:
    from scipy.sparse import csr_array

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


class _Point(NamedTuple):
    """The parameters in which the rows' derivatives are taken, and the index. Sparse columns are part of its offset."""

    parameters: Floats
    linear: LinearIndex


class _RowTerms(NamedTuple):
    """The weighted derivatives of a block's rows in their index, from which those in sparse columns follow."""

    slopes: Floats  # (rows,)
    curvatures: Floats  # (rows,)
    crossed: Floats  # (rows, parameters)
    roots: tuple[Floats, Floats] | None = None  # of the posterior variance: (rows, nodes), (panels, parameters, nodes)


class _BlockValue(NamedTuple):
    value: ObjectiveValue
    rows: _RowTerms | None = None  # if there are sparse columns, and a Hessian or gradient is wanted


class OrderedLogit(ModelObjective):
    certain_margin = Logit.certain_margin

    def __init__(self, model: Model, threads: int = 1) -> None:
        super().__init__(model, threads)
        self._level = np.asarray(model.equations[0].level, dtype=np.intp)
        is_ordered = model.layout.shapes[0].kind is OutcomeKind.ORDERED
        self._cuts = model.layout.cutpoints(0)[0] if is_ordered else np.zeros(0, dtype=np.intp)
        self._blocks: Sequence[Ints | slice] = spans(0, model.n_rows, _BLOCK_ROWS)
        self._sparse: SparseOffset | None = None
        if sparse := sparse_indexes(model):
            (index,), self.scaling = sparse
            self._sparse, n_dense = SparseOffset(index, model.layout.size), len(index.X.dense)
            self._linear = LinearIndex(index.X.dense.T, np.arange(n_dense), index.offset)
            self._own_cuts = self._cuts + n_dense - len(index.positions)
        else:
            (self._linear,), self.scaling = standardized_indexes(model, threads)
            self._own_cuts = self._cuts  # their positions among a `_Point`'s parameters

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
        point = self._at(phi)

        def block(place: int) -> _BlockValue:
            with np.errstate(all="ignore"):  # a wild trial step may overflow; it is then refused
                return self._block_value(point, place, order)

        parts = in_order(block, range(len(self._blocks)), self.threads)
        if self._sparse is None:
            return self.total(part.value for part in parts)
        return self._sparse.in_phi(self._sparse_total(self._sparse, parts, order), order)

    def _block_value(self, point: _Point, place: int, order: int) -> _BlockValue:
        rows = self._blocks[place]
        weights = np.ones(len(self._level[rows])) if self.weights is None else self.weights[rows]
        each = _LevelTerms(*(weights * part[:, 0] for part in self._interval(point, rows)))
        A, B = self._slopes(point, rows)
        hessian = _curvature(A, B, *each[3:]) if order == 2 else np.zeros((A.shape[1],) * 2)
        value = ObjectiveValue(each.loglik.sum(), each.in_upper @ A + each.in_lower @ B, hessian)
        if not (self._sparse and order):
            return _BlockValue(value)
        upper, lower = each.upper_density, each.lower_density
        return _BlockValue(
            value, _RowTerms(-each.in_upper - each.in_lower, -upper - lower, (A.T * upper + B.T * lower).T)
        )

    def _sparse_total(self, sparse: SparseOffset, parts: Iterable[_BlockValue], order: int) -> ObjectiveValue:
        """In psi."""
        first = sparse.n_narrow
        loglik, gradient, hessian = 0.0, np.zeros(sparse.size), np.zeros((sparse.size, sparse.size))
        for place, (value, rows) in enumerate(parts):
            loglik += float(value.loglik)
            if rows is None:
                continue
            matrix = self._matrices[place]
            gradient += np.append(value.gradient, rows.slopes @ matrix)
            if order == 2:
                hessian[:, :first] += np.vstack([value.hessian, matrix.T @ rows.crossed])
                entries = csr_arrays(matrix)
                add_entry_products(entries, entries, rows.curvatures, first, first, hessian)
                self._add_variance(place, rows, hessian)
        hessian[:first, first:] = hessian[first:, :first].T
        return ObjectiveValue(loglik, gradient, hessian)

    def _add_variance(self, place: int, rows: _RowTerms, hessian: Floats) -> None:
        """Of the scores over the random effect, which this model lacks."""

    @cached_property
    def _matrices(self) -> list["csr_array"]:
        """Each block's sparse columns."""
        assert self._sparse is not None
        return [self._sparse.matrix[rows] for rows in self._blocks]

    def scores(self, phi: Floats) -> Iterator[tuple[Ints | slice, Floats]]:
        if sparse := self.sparse_scores(phi):
            return sparse.blocks()
        return ((units, scores) for units, scores, _ in self._block_scores(self._at(phi)))

    def sparse_scores(self, phi: Floats) -> FactoredScores | None:
        if self._sparse is None:
            return None
        dense, slopes = np.empty((self._sparse.n_narrow, self.n_units)), np.empty(self.n_rows)
        for rows, (units, scores, own) in zip(self._blocks, self._block_scores(self._at(phi)), strict=True):
            dense[:, units], slopes[rows] = scores.T, own
        matrix = scaled_rows(self._sparse.matrix, slopes)
        if self.model.panel is not None:
            matrix = SplitMatrix(np.empty((0, self.n_rows)), matrix).summed(self.model.panel).sparse
        return FactoredScores(SplitMatrix(dense, matrix), self._sparse.to_psi)

    def _block_scores(self, point: _Point) -> Iterator[tuple[Ints | slice, Floats, Floats]]:
        """Each block's units, their scores in the point's parameters, and its rows' scores in their index."""
        for rows in self._blocks:
            each, (A, B) = self._interval(point, rows), self._slopes(point, rows)
            yield rows, each.in_upper * A + each.in_lower * B, -(each.in_upper + each.in_lower)[:, 0]

    def index_scores(self, phi: Floats) -> Floats:
        in_cuts = np.vstack([scores[:, self._own_cuts] for _, scores, _ in self._block_scores(self._at(phi))])
        return np.column_stack([-in_cuts.sum(axis=1), in_cuts])

    def _at(self, phi: Floats) -> _Point:
        if self._sparse is None:
            return _Point(phi, self._linear)
        parameters, offset = self._sparse.at(phi)
        offset += 0.0 if self._linear.offset is None else self._linear.offset
        return _Point(parameters, self._linear._replace(offset=offset))

    def _interval(self, point: _Point, rows: Ints | slice, effects: Floats | float = 0.0) -> _LevelTerms:
        limits = np.array([-np.inf, *(point.parameters[self._own_cuts] if len(self._cuts) else [0.0]), np.inf])
        level, index = self._level[rows, None], point.linear.at(point.parameters, rows)
        return _LevelTerms.between(limits[level], limits[level + 1], index[:, None] + effects)

    def _slopes(self, point: _Point, rows: Ints | slice) -> tuple[Floats, Floats]:
        """The derivatives of a and b in the point's parameters, shape (rows, k)."""
        level = self._level[rows, None]
        A, B = np.zeros((2, len(level), len(point.parameters)))
        A[:, self._linear.positions] = B[:, self._linear.positions] = -self._linear.Z[rows]
        ranks = np.arange(len(self._cuts))
        A[:, self._own_cuts], B[:, self._own_cuts] = level == ranks, level == ranks + 1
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
        self._blocks = [group.rows for group in self._groups]
        self._points, masses = roots_hermitenorm(model.quadrature.effect_points)
        self._log_masses = np.log(np.maximum(masses / masses.sum(), np.finfo(float).tiny))
        self._placement = np.tile([0.0, 1.0], (self.n_units, 1))  # each panel's centre and spread
        self._held_at: float | None = None  # the σ² at which the nodes were placed, if they stay in σ·v

    def null_start(self) -> Floats:
        return np.append(super().null_start()[:-1], 1.0)

    def _block_value(self, point: _Point, place: int, order: int) -> _BlockValue:
        return self._group_value(point, self._groups[place], order)[0]

    def _block_scores(self, point: _Point) -> Iterator[tuple[Ints | slice, Floats, Floats]]:
        return ((group.panels, *self._group_value(point, group, 1)[1]) for group in self._groups)

    def _add_variance(self, place: int, rows: _RowTerms, hessian: Floats) -> None:
        assert self._sparse is not None and rows.roots is not None
        bounds, columns, members = self._cells[place]
        add_panel_products(bounds, columns + self._sparse.n_narrow, members @ rows.roots[0], rows.roots[1], hessian)

    @cached_property
    def _cells(self) -> list[PanelCells]:
        pairs = zip(self._matrices, self._groups, strict=True)
        return [PanelCells.of(matrix, group.member, len(group.starts)) for matrix, group in pairs]

    def _posterior(
        self, point: _Point, group: _Panels, placement: Floats
    ) -> tuple[Floats, Floats, Floats, _LevelTerms]:
        """Each panel's log likelihood; its nodes and their probabilities, shape (panels, nodes); and its rows there."""
        centre, spread = placement[:, :1], placement[:, 1:]
        nodes = centre + spread * self._points
        each = self._interval(point, group.rows, np.sqrt(point.parameters[-1]) * nodes[group.member])
        prior = self._log_masses + np.log(spread) + (self._points**2 - nodes**2) / 2
        joint = np.add.reduceat(each.loglik, group.starts) + prior
        loglik = logsumexp(joint, axis=1)
        return loglik, nodes, np.exp(joint - loglik[:, None]), each

    def _group_value(self, point: _Point, group: _Panels, order: int) -> tuple[_BlockValue, tuple[Floats, Floats]]:
        """The block's total; and the unweighted scores of its panels, and of its rows in their index.

        With s and h a panel's score and Hessian at a node, its own are E(s) and E(h) + Var(s) under the posterior.
        """
        size, variance, is_held = len(point.parameters), point.parameters[-1], self._held_at is not None
        rescale = np.sqrt((self._held_at or variance) / variance)
        loglik, nodes, posterior, each = self._posterior(point, group, self._placement[group.panels] * rescale)
        weights = np.ones(len(loglik)) if self.unit_weights is None else self.unit_weights[group.panels]
        value = ObjectiveValue(float(weights @ loglik), np.zeros(size), np.zeros((size, size)))
        if order == 0:
            return _BlockValue(value), (np.zeros(0), np.zeros(0))

        # σ² acts through the normal density of nodes that are held, and otherwise through both limits.
        A, B = self._slopes(point, group.rows)
        moves = (is_held - 1) * nodes[group.member] / (2 * np.sqrt(variance))  # (rows, nodes)
        at_nodes = np.empty((len(loglik), size, len(self._points)))
        for q in range(len(self._points)):
            A[:, -1] = B[:, -1] = moves[:, q]
            at_nodes[:, :, q] = np.add.reduceat(each.in_upper[:, [q]] * A + each.in_lower[:, [q]] * B, group.starts)
        at_nodes[:, -1] += is_held * (nodes**2 - 1) / (2 * variance)
        scores = np.einsum("pkq,pq->pk", at_nodes, posterior)
        value.gradient[:] = weights @ scores
        in_index = -each.in_upper - each.in_lower
        slopes = np.einsum("iq,iq->i", in_index, posterior[group.member])
        rows = _RowTerms(slopes * weights[group.member], np.zeros(0), np.zeros(0))
        if order == 1:
            return _BlockValue(value, rows), (scores, slopes)

        # Var(s).
        shares, hessian = weights[:, None] * posterior, value.hessian
        roots = (at_nodes - scores[:, :, None]) * np.sqrt(shares)[:, None]
        hessian += np.tensordot(roots, roots, axes=((0, 2), (0, 2)))

        # E(h).
        shares = shares[group.member]
        upper, lower = shares * each.upper_density, shares * each.lower_density
        A[:, -1] = B[:, -1] = 0.0
        totals = upper.sum(axis=1), lower.sum(axis=1)
        hessian += _curvature(A, B, *totals, shares.sum(axis=1) * each.cross[:, 0])
        moved = (upper * moves).sum(axis=1), (lower * moves).sum(axis=1)
        mixed = -moved[0] @ A - moved[1] @ B
        hessian[-1] += mixed
        hessian[:, -1] += mixed
        if is_held:
            hessian[-1, -1] -= 2 * value.gradient[-1] / variance + weights.sum() / (2 * variance**2)
        else:
            hessian[-1, -1] -= ((upper + lower) * moves**2).sum() + value.gradient[-1] / (2 * variance)
        if self._sparse:
            crossed = A * totals[0][:, None] + B * totals[1][:, None]
            crossed[:, -1] = moved[0] + moved[1]
            own_roots = (in_index - slopes[:, None]) * np.sqrt(shares)
            rows = _RowTerms(rows.slopes, -totals[0] - totals[1], crossed, (own_roots, roots))
        return _BlockValue(value, rows), (scores, slopes)

    @property
    def adaptive(self) -> bool:
        return self.model.quadrature.adaptive

    def adapt(self, phi: Floats) -> None:
        point = self._at(phi)

        def settled(group: _Panels) -> Floats:
            placement = self._placement[group.panels]
            for _ in range(_MOST_ADAPTATIONS):
                with np.errstate(all="ignore"):
                    _, nodes, posterior, _ = self._posterior(point, group, placement)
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
        finer = self.on(replace(self.model, quadrature=self.model.quadrature.finer()))
        finer.adapt(phi)
        return finer.evaluate(phi, 1).gradient
