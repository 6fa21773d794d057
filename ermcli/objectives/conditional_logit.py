"""Conditional logit: the probability of which rows of a group are positive, given how many are.

For a group with k positive rows, ℓ = Σ y·η − ln Σ_d exp(Σ d·η), over all the ways d of choosing k of its rows. The
score is Z′(y − E d) and the Hessian is −Var(Z′d). The sum and those moments come from a recursion over the rows, in
which the state is the number chosen so far; its cost is rows × k × columns, however many ways there are. Of sparse
columns, each group is given only those that vary within it.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ermcli.arrays import Array, Floats, Ints
from ermcli.model.model import Model
from ermcli.model.sparse import Columns, FactoredScores, PanelCells, SparseColumns, SplitMatrix, dense_part
from ermcli.objectives.base import ModelObjective
from ermcli.objectives.indexed import LinearIndex, standardized_indexes
from ermcli.objectives.sparse_indexed import SparseOffset, sparse_indexes
from ermcli.optimize.objective import ObjectiveValue
from ermcli.parallel import in_order

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_BLOCK_ENTRIES = 500_000
_MOSTLY_ZERO = 1 / 4  # the greatest share of non-zero deviations at which columns are left sparse


def within_groups(columns: Columns, group: Ints) -> Columns:
    """Deviations from each group's mean; exactly 0 in a group where a column's values are all alike."""
    if isinstance(columns, SparseColumns):
        one_of_each = np.empty(int(group.max()) + 1, dtype=np.intp)
        one_of_each[group] = np.arange(len(group))
        differences = columns.matrix - columns.matrix[one_of_each[group]]
        sizes = np.bincount(group)
        means = SplitMatrix(np.empty((0, len(group))), differences).summed(group).scaled(1 / sizes).sparse
        if np.diff(means.indptr) @ sizes <= _MOSTLY_ZERO * np.prod(differences.shape):
            dense = tuple(within_groups(dense_part(columns), group))
            return SparseColumns(dense, columns.positions, differences - means[group])
    return tuple(None if column is None else _deviations(column, group) for column in columns)


def _deviations(values: Array, group: Ints) -> Floats:
    one_of_each = np.empty(int(group.max()) + 1)
    one_of_each[group] = values
    differences = values - one_of_each[group]
    return differences - (np.bincount(group, differences) / np.bincount(group))[group]


class _EqualGroups(NamedTuple):
    """A block of groups that have the same number of rows."""

    groups: Ints
    rows: Ints  # (size, groups)
    signs: Floats  # (groups,): −1 where most rows are positive, so that it is quicker to choose the others
    chosen: Floats  # (size, groups)


class _OwnColumns(NamedTuple):
    """For a block of groups, the sparse columns that each has, padded with zeros to one number."""

    places: Ints  # (groups, most): of each among the sparse columns
    entries: tuple[Ints, Ints, Ints]  # each entry's row within its group, its group, and its column among `places`
    values: Floats

    @classmethod
    def of(cls, matrix: "csr_array", rows: Ints) -> "_OwnColumns":
        n_groups = rows.shape[1]
        cells = PanelCells.of(matrix[rows.ravel()], np.arange(rows.size) % n_groups, n_groups)
        group = np.arange(n_groups).repeat(np.diff(cells.bounds))
        rank = np.arange(len(group)) - cells.bounds[group]
        places = np.zeros((n_groups, rank.max(initial=0) + 1), dtype=np.intp)
        places[group, rank] = cells.columns
        members = cells.members.tocoo()
        return cls(places, (members.col // n_groups, group[members.row], rank[members.row]), members.data)


class ConditionalLogit(ModelObjective):
    def __init__(self, model: Model, threads: int = 1) -> None:
        super().__init__(model, threads)
        group, equation = np.asarray(model.panel), model.equations[0]
        centred = replace(model, equations=(replace(equation, columns=within_groups(equation.columns, group)),))
        self._sparse: SparseOffset | None = None
        if sparse := sparse_indexes(centred):
            (index,), self.scaling = sparse
            self._sparse = SparseOffset(index, model.layout.size)
            self._linear = LinearIndex(index.X.dense.T, np.arange(len(index.X.dense)), index.offset)
            width = len(index.X.dense) + int(np.diff(index.X.sparse.indptr).max())
        else:
            (self._linear,), self.scaling = standardized_indexes(centred, threads)
            width = len(equation.columns)
        self._blocks = list(_equal_groups(group, np.asarray(equation.level), width))
        if self._sparse:
            self._own_columns = [_OwnColumns.of(self._sparse.matrix, equal.rows) for equal in self._blocks]

    def evaluate(self, phi: Floats, order: int) -> ObjectiveValue:
        index = self._row_indexes(phi)

        def block(place: int) -> tuple[float, Ints, Floats, Floats]:
            """Σ w·ℓ, and the parameters with the gradient and Hessian in them: each group's, if they are sparse."""
            equal = self._blocks[place]
            weights = np.ones(len(equal.groups)) if self.unit_weights is None else self.unit_weights[equal.groups]
            with np.errstate(all="ignore"):  # a wild trial step may overflow; it is then refused
                loglik, steps = _recursion(index, equal)
                if order == 0:
                    return float(weights @ loglik), np.zeros(0, dtype=np.intp), np.zeros(0), np.zeros((0, 0))
                (Z, own), shares = self._columns(place), _shares(steps)
                gradient = np.einsum(
                    "tg,tgk->gk" if self._sparse else "tg,tgk->k", (equal.chosen - shares) * weights, Z
                )
                hessian = -_variance(steps, shares, Z, weights, bool(self._sparse)) if order == 2 else np.zeros(1)
            return float(weights @ loglik), own, gradient, hessian

        size = self._sparse.size if self._sparse else len(phi)
        total = ObjectiveValue(0.0, np.zeros(size), np.zeros((size, size)))
        for loglik, own, gradient, hessian in in_order(block, range(len(self._blocks)), self.threads):
            total = total._replace(loglik=total.loglik + loglik)
            np.add.at(total.gradient, own, gradient)
            if order == 2:
                np.add.at(total.hessian.ravel(), (own[..., None] * size + own[..., None, :]).ravel(), hessian.ravel())
        return self._sparse.in_phi(total, order) if self._sparse else total

    def scores(self, phi: Floats) -> Iterator[tuple[Ints | slice, Floats]]:
        if sparse := self.sparse_scores(phi):
            yield from sparse.blocks()
            return
        residuals = self.index_scores(phi)[:, 0]
        for equal in self._blocks:
            scores = np.zeros((len(equal.groups), len(phi)))
            Z = self._linear.Z[equal.rows]
            scores[:, self._linear.positions] = np.einsum("tg,tgk->gk", residuals[equal.rows], Z)
            yield equal.groups, scores

    def sparse_scores(self, phi: Floats) -> FactoredScores | None:
        if self._sparse is None:
            return None
        dense = np.zeros((self._sparse.n_narrow, self.n_rows))
        dense[self._linear.positions] = self._sparse.dense
        by_row = SplitMatrix(dense, self._sparse.matrix).scaled(self.index_scores(phi)[:, 0])
        return FactoredScores(by_row.summed(np.asarray(self.model.panel)), self._sparse.to_psi)

    def index_scores(self, phi: Floats) -> Floats:
        scores, index = np.empty(self.n_rows), self._row_indexes(phi)
        for equal in self._blocks:
            scores[equal.rows] = equal.signs * (equal.chosen - _shares(_recursion(index, equal)[1]))
        return scores[:, None]

    def _row_indexes(self, phi: Floats) -> Floats:
        if self._sparse is None:
            return self._linear.at(phi)
        parameters, offset = self._sparse.at(phi)
        return self._linear.at(parameters) + offset

    def _columns(self, place: int) -> tuple[Floats, Ints]:
        """A block's Z, shape (size, groups, columns); and those columns' parameters, by group if some are sparse."""
        equal, own = self._blocks[place], self._linear.positions
        Z = self._linear.Z[equal.rows]
        if self._sparse:
            places, entries, values = self._own_columns[place]
            added = np.zeros((*equal.rows.shape, places.shape[1]))
            added[entries] = values
            Z = np.concatenate([Z, added], axis=2)
            own = np.hstack([np.tile(own, (len(places), 1)), self._sparse.n_narrow + places])
        return equal.signs[:, None] * Z, own


def _recursion(row_indexes: Floats, equal: _EqualGroups) -> tuple[Floats, Floats]:
    """Each group's ℓ; and the steps, shape (size, groups, states).

    steps[t, g, j] is the probability that row t is chosen, given that j of the rows before it were.
    """
    index, counts = equal.signs * row_indexes[equal.rows], equal.chosen.sum(axis=0)
    # The log of the sum over the ways in which the later rows can complete the count, from each state.
    completions = np.where(np.arange(int(counts.max()) + 1) == counts[:, None], 0.0, -np.inf)
    steps = np.empty((*index.shape, completions.shape[1] - 1))
    for t in reversed(range(len(index))):
        if_chosen = index[t, :, None] + completions[:, 1:]
        completions[:, :-1] = np.logaddexp(completions[:, :-1], if_chosen)
        steps[t] = np.exp(if_chosen - np.maximum(completions[:, :-1], -np.finfo(float).max))
    return (equal.chosen * index).sum(axis=0) - completions[:, 0], steps


def _equal_groups(group: Ints, level: Ints, n_columns: int) -> Iterator[_EqualGroups]:
    order, sizes, positives = np.argsort(group, kind="stable"), np.bincount(group), np.bincount(group, level)
    first, counts = sizes.cumsum() - sizes, np.minimum(positives, sizes - positives)
    for size in np.unique(sizes).tolist():
        groups = np.flatnonzero(sizes == size)
        groups = groups[np.argsort(counts[groups], kind="stable")]
        n_blocks = 1 + int(len(groups) * size * (counts[groups].max() + n_columns)) // _BLOCK_ENTRIES
        for part in np.array_split(groups, min(n_blocks, len(groups))):
            rows = order[first[part] + np.arange(size)[:, None]]
            is_flipped = positives[part] > counts[part]
            yield _EqualGroups(part, rows, 1.0 - 2 * is_flipped, 1.0 * (level[rows] != is_flipped))


def _flows(steps: Floats) -> Iterator[Floats]:
    """For each row, the probability of arriving in each state and then choosing the row; shape (groups, states)."""
    states = np.zeros(steps.shape[1:])
    states[:, :1] = 1.0
    for step in steps:
        flow = states * step
        states -= flow
        states[:, 1:] += flow[:, :-1]
        yield flow


def _shares(steps: Floats) -> Floats:
    """E d, shape (size, groups)."""
    return np.array([flow.sum(axis=1) for flow in _flows(steps)])


def _variance(steps: Floats, shares: Floats, Z: Floats, weights: Floats, by_group: bool) -> Floats:
    """w·Var(S) for S = Σₜ dₜ·zₜ, of each group or summed over them.

    Var(S) = C + C′, with C = Σₜ zₜ·[E(dₜ·S₍<ₜ₎) + E(dₜ)·(zₜ − E S)/2]′.
    """
    sums = np.zeros((*steps.shape[1:], Z.shape[2]))  # E(S₍<ₜ₎; the state is j)
    right = (Z - np.einsum("tg,tgk->gk", shares, Z)) * shares[:, :, None] / 2
    for z, step, flow, own in zip(Z, steps, _flows(steps), right, strict=True):
        moving = sums * step[:, :, None]
        own += moving.sum(axis=1)
        sums -= moving
        sums[:, 1:] += moving[:, :-1] + flow[:, :-1, None] * z[:, None]
    right *= weights[:, None]
    half = Z.transpose(1, 2, 0) @ right.swapaxes(0, 1) if by_group else np.tensordot(Z, right, axes=((0, 1), (0, 1)))
    return half + half.swapaxes(-1, -2)
