"""Sweeping sets of fixed effects out of a regression's columns, without forming their indicators.

The set with the most levels is removed exactly, by the operator M that subtracts its groups' means. The effects α of
the other sets, whose indicators are D, then solve D′WM·D·α = D′WM·v for a column v, and M·(v − D·α) is what is left.
That system is solved by conjugate gradients, with the diagonal of D′WD as preconditioner. One thread solves a whole
column, so results do not depend on the number of threads.

Sources: Frisch and Waugh (1933); Abowd, Creecy and Kramarz (2002) for the rank; Correia (2015) for singletons.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Array, Floats, Ints, Mask
from ermcli.errors import NOT_CONVERGED, StataError
from ermcli.linear.kernels.sweep import sweep, sweep_two_way
from ermcli.model.collinearity import redundant_columns
from ermcli.parallel import each, serial_blas, threads_for

TOLERANCE = 1e-10  # of the normal equations' residual, relative to the column's norm within the largest set's groups
MAX_ITERATIONS = 16_000
_ROUNDING = 1e-14  # of a column's norm
_ABSORBED = 1e-6  # of a column's spread: if the effects leave less, they leave only rounding


@dataclass(frozen=True, eq=False)
class Partition:
    """The group of each row."""

    codes: Ints  # 0, 1, ..., with no gaps; (n,)

    @cached_property
    def sizes(self) -> Ints:
        return np.bincount(self.codes)

    @property
    def count(self) -> int:
        return len(self.sizes)


@dataclass(frozen=True, eq=False)
class EffectSet(Partition):
    """An intercept for each level of a factor or, with `slope`, a coefficient of that variable."""

    slope: Floats | None = None  # (n,)


class Swept(NamedTuple):
    columns: Floats  # (n, m)
    iterations: int


class Absorber:
    """Residuals on some sets of effects, of which at least one holds intercepts."""

    def __init__(
        self,
        sets: Sequence[EffectSet],
        weights: Floats | None = None,
        threads: int = 1,
        tolerance: float = TOLERANCE,
        max_iterations: int = MAX_ITERATIONS,
    ) -> None:
        self.sets, self.weights, self._tolerance, self._max_iterations = sets, weights, tolerance, max_iterations
        self._largest = max((one for one in sets if one.slope is None), key=lambda one: one.count)
        self._others = sorted((one for one in sets if one is not self._largest), key=lambda one: one.slope is None)
        codes = self._largest.codes
        self._n, self._threads = len(codes), threads_for(len(codes), threads)

        # The kernel's arrays, in the order of the largest set's groups.
        self._order = slice(None) if (codes[1:] >= codes[:-1]).all() else np.argsort(codes, kind="stable")
        self._bounds = np.append(0, np.cumsum(self._largest.sizes)).astype(np.uint64)
        self._starts = np.cumsum([0, *(one.count for one in self._others)])
        self._levels = np.empty((len(self._others), self._n), dtype=np.uint32)
        for levels, one, start in zip(self._levels, self._others, self._starts, strict=False):
            np.add(one.codes[self._order], start, out=levels, casting="unsafe")
        slopes = [one.slope[self._order] for one in self._others if one.slope is not None]
        self._slopes = np.array(slopes, dtype=np.float64).reshape(-1, self._n)
        self._weights = np.empty(0) if weights is None else np.array(weights[self._order], dtype=np.float64)
        diagonal = np.concatenate([np.empty(0), *map(self._squares, self._others)])
        self._preconditioner = np.divide(1.0, diagonal, out=np.zeros(len(diagonal)), where=diagonal > 0)

    def swept(self, columns: Sequence[Array], keep_means: bool = False) -> Swept:
        """The columns' residuals. With `keep_means` their grand means are put back, so a constant stays as it is."""
        result = np.empty((len(columns), self._n))

        def fill(position: int) -> int:
            column, residuals = columns[position], result[position]
            if column[0] == column[-1] and column.min() == column.max():
                residuals[:] = column[0] if keep_means else 0.0
                return 0
            residuals[:] = column
            mean = np.average(residuals, weights=self.weights)
            residuals -= mean
            spread = np.linalg.norm(residuals)
            iterations = self._solve(residuals)[1]
            if np.linalg.norm(residuals) <= _ABSORBED * spread:
                residuals[:] = 0.0
            if keep_means:
                residuals += mean
            return iterations

        with serial_blas():
            return Swept(result.T, max(each(fill, range(len(columns)), self._threads), default=0))

    def effects_in(self, column: Floats) -> list[Floats]:
        """Each set's part of a column with mean 0, row by row. Every set of intercepts has mean 0."""
        residuals = column.copy()
        effects = self._solve(residuals)[0]
        parts = {}
        for one, start in zip(self._others, self._starts, strict=False):
            part = effects[start + one.codes]
            parts[one] = part - np.average(part, weights=self.weights) if one.slope is None else part * one.slope
        parts[self._largest] = column - residuals - sum(parts.values())
        return [parts[one] for one in self.sets]

    def _solve(self, column: Floats) -> tuple[Floats, int]:
        """Replace a column by its residuals. Returns α and the number of iterations."""
        values = column[self._order]
        effects = np.zeros(self._starts[-1])
        size = self._norm(values) if self._others else 0.0
        gradient = self._sweep(values, effects)
        iterations = 0
        if self._others:
            goal = max(self._tolerance * self._norm(values), _ROUNDING * size) ** 2
            direction = self._preconditioner * gradient
            distance = gradient @ direction
            work = np.empty(self._largest.sizes.max())
            while distance > goal:
                if (iterations := iterations + 1) > self._max_iterations:
                    raise StataError(NOT_CONVERGED, "convergence not achieved in absorbing the effects; see iterate()")
                product = -self._sweep(work, direction, is_zero=True)  # D′WM·D·direction
                step = distance / (direction @ product)
                effects += step * direction
                gradient -= step * product
                preconditioned = self._preconditioner * gradient
                previous, distance = distance, gradient @ preconditioned
                direction = preconditioned + distance / previous * direction
            self._sweep(values, effects)
        if not isinstance(self._order, slice):
            column[self._order] = values
        return effects, max(iterations, 1)

    def _sweep(self, values: Floats, effects: Floats, is_zero: bool = False) -> Floats:
        totals = np.zeros(len(effects))
        if len(self._levels) == 1 and not len(self._slopes) and self.weights is None:
            sweep_two_way(values, is_zero, effects, self._bounds, self._levels[0], totals)
        else:
            sweep(values, is_zero, effects, self._bounds, self._levels, self._slopes, self._weights, totals)
        return totals

    def _norm(self, values: Floats) -> float:
        return float(np.sqrt(np.dot(values, values if self.weights is None else values * self._weights)))

    def _squares(self, one: EffectSet) -> Array:
        """A set's part of the diagonal of D′WD."""
        if one.slope is None:
            return one.sizes if self.weights is None else np.bincount(one.codes, self.weights)
        return np.bincount(one.codes, one.slope**2 if self.weights is None else one.slope**2 * self.weights)


def without_singletons(factors: Sequence[Ints], frequencies: Floats | None = None) -> Mask:
    """The rows that are left once every observation alone in a level has gone, which may leave others alone."""
    kept = np.ones(len(factors[0]), dtype=bool)
    counts = frequencies
    while True:
        n_kept = np.count_nonzero(kept)
        for codes in factors:
            is_alone = np.bincount(codes, counts) == 1
            if is_alone.any():
                kept &= ~is_alone[codes]
                counts = kept * (1.0 if frequencies is None else frequencies)
        if np.count_nonzero(kept) == n_kept:
            return kept


def redundant_levels(sets: Sequence[EffectSet], nested: Sequence[bool]) -> list[int]:
    """For each set, how many of its effects cost no degree of freedom.

    Those are all of a set that is `nested` in clusters. Otherwise, two sets of intercepts share one effect for each
    connected group of their levels. That is exact for two sets; for more it is a lower bound, so tests are cautious.
    """
    counts: list[int] = []
    earlier: list[EffectSet] = []
    for one, is_nested in zip(sets, nested, strict=True):
        if is_nested:
            counts.append(one.count)
        elif one.slope is not None:
            counts.append(int(np.count_nonzero(np.bincount(one.codes, one.slope**2) == 0)))
        else:
            counts.append(max([int(any(nested)), *(_connected_groups(other, one) for other in earlier)]))
            earlier.append(one)
    return counts


def absorbed_columns(swept: Sequence[Floats], stored: Sequence[Array], keeps_means: bool) -> list[int]:
    """The positions of the swept columns that the effects and the columns before them determine."""
    if not swept:
        return []
    constants = [np.broadcast_to(1.0, len(swept[0]))] if keeps_means else []
    return redundant_columns(constants, swept, np.ones(len(swept[0]), dtype=bool), levels=stored)


def _connected_groups(first: EffectSet, second: EffectSet) -> int:
    from scipy.sparse import coo_matrix, csgraph  # slow to import, and most fits do without

    size = first.count + second.count
    links = coo_matrix((np.ones(len(first.codes), dtype=bool), (first.codes, first.count + second.codes)), (size, size))
    return int(csgraph.connected_components(links, directed=False, return_labels=False))
