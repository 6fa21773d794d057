"""Conditional logit: the probability of which rows of a group are positive, given how many are.

For a group with k positive rows, ℓ = Σ y·η − ln Σ_d exp(Σ d·η), over all the ways d of choosing k of its rows. The
score is Z′(y − E d) and the Hessian is −Var(Z′d). The sum and those moments come from a recursion over the rows, in
which the state is the number chosen so far; its cost is rows × k × columns, however many ways there are.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Array, Floats, Ints
from ermcli.model.model import Model
from ermcli.objectives.base import ModelObjective
from ermcli.objectives.indexed import standardized_indexes
from ermcli.optimize.objective import ObjectiveValue
from ermcli.parallel import in_order

_BLOCK_ENTRIES = 500_000


def within_groups(values: Array, group: Ints) -> Floats:
    """Deviations from each group's mean; exactly 0 in a group where the values are all alike."""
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


class ConditionalLogit(ModelObjective):
    def __init__(self, model: Model, threads: int = 1) -> None:
        super().__init__(model, threads)
        group, equation = np.asarray(model.panel), model.equations[0]
        columns = tuple(None if column is None else within_groups(column, group) for column in equation.columns)
        centred = replace(model, equations=(replace(equation, columns=columns),))
        (self._linear,), self.scaling = standardized_indexes(centred, threads)
        self._blocks = list(_equal_groups(group, np.asarray(equation.level), len(columns)))

    def evaluate(self, phi: Floats, order: int) -> ObjectiveValue:
        own = self._linear.positions

        def block(equal: _EqualGroups) -> ObjectiveValue:
            weights = np.ones(len(equal.groups)) if self.unit_weights is None else self.unit_weights[equal.groups]
            gradient, hessian = np.zeros(len(phi)), np.zeros((len(phi),) * 2)
            with np.errstate(all="ignore"):  # a wild trial step may overflow; it is then refused
                loglik, Z, steps = self._recursion(phi, equal)
                if order:
                    shares = _shares(steps)
                    gradient[own] = weights @ np.einsum("tg,tgk->gk", equal.chosen - shares, Z)
                if order == 2:
                    hessian[own[:, None], own] = -_variance(steps, shares, Z, weights)
            return ObjectiveValue(float(weights @ loglik), gradient, hessian)

        return self.total(in_order(block, self._blocks, self.threads))

    def scores(self, phi: Floats) -> Iterator[tuple[Ints | slice, Floats]]:
        for equal in self._blocks:
            _, Z, steps = self._recursion(phi, equal)
            scores = np.zeros((len(equal.groups), len(phi)))
            scores[:, self._linear.positions] = np.einsum("tg,tgk->gk", equal.chosen - _shares(steps), Z)
            yield equal.groups, scores

    def index_scores(self, phi: Floats) -> Floats:
        scores = np.empty(self.n_rows)
        for equal in self._blocks:
            scores[equal.rows] = equal.signs * (equal.chosen - _shares(self._recursion(phi, equal)[2]))
        return scores[:, None]

    def _recursion(self, phi: Floats, equal: _EqualGroups) -> tuple[Floats, Floats, Floats]:
        """Each group's ℓ; Z, shape (size, groups, columns); and the steps, shape (size, groups, states).

        steps[t, g, j] is the probability that row t is chosen, given that j of the rows before it were.
        """
        index = equal.signs * self._linear.at(phi, equal.rows.ravel()).reshape(equal.rows.shape)
        counts = equal.chosen.sum(axis=0)
        # The log of the sum over the ways in which the later rows can complete the count, from each state.
        completions = np.where(np.arange(int(counts.max()) + 1) == counts[:, None], 0.0, -np.inf)
        steps = np.empty((*index.shape, completions.shape[1] - 1))
        for t in reversed(range(len(index))):
            if_chosen = index[t, :, None] + completions[:, 1:]
            completions[:, :-1] = np.logaddexp(completions[:, :-1], if_chosen)
            steps[t] = np.exp(if_chosen - np.maximum(completions[:, :-1], -np.finfo(float).max))
        loglik = (equal.chosen * index).sum(axis=0) - completions[:, 0]
        return loglik, equal.signs[:, None] * self._linear.Z[equal.rows], steps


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


def _variance(steps: Floats, shares: Floats, Z: Floats, weights: Floats) -> Floats:
    """Σ w·Var(S) over the groups, for S = Σₜ dₜ·zₜ. E(S·S′) = Σₜ E(dₜ)·zₜ·zₜ′ + C + C′, with C = Σₜ zₜ·E(dₜ·S₍<ₜ₎)′."""
    sums = np.zeros((*steps.shape[1:], Z.shape[2]))  # E(S₍<ₜ₎; the state is j)
    half = np.zeros((Z.shape[2],) * 2)
    for z, step, share, flow in zip(Z, steps, shares, _flows(steps), strict=True):
        moving = sums * step[:, :, None]
        half += (z.T * weights) @ (moving.sum(axis=1) + z * share[:, None] / 2)
        sums -= moving
        sums[:, 1:] += moving[:, :-1] + flow[:, :-1, None] * z[:, None]
    means = np.einsum("tg,tgk->gk", shares, Z)
    return half + half.T - (means.T * weights) @ means
