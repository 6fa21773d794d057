"""What is resampled, and how one draw becomes weights for a refit or data for a rerun."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from ermcli.arrays import Array, Floats, Ints, Mask
from ermcli.commands.prefixes.resampling.inner import WEIGHT, PrefixedCommand, restricted
from ermcli.data.dataset import Dataset, Variable, new_row_ids
from ermcli.data.groups import Groups
from ermcli.errors import StataError


@dataclass(frozen=True, eq=False)
class SamplingUnits:
    """The rows of a sample, or its clusters in ascending order within strata."""

    sample: Mask
    codes: Ints  # for each row of the data, its unit or -1. A cluster may have rows outside the sample.
    count: int
    clusters: tuple[str, ...]

    @classmethod
    def of(
        cls, data: Dataset, sample: Mask, clusters: Sequence[str] = (), strata: Sequence[str] = ()
    ) -> "SamplingUnits":
        if not sample.any():
            raise StataError(2000, "no observations")
        for name in (*clusters, *strata):
            if (data[name].missing() & sample).any():
                raise StataError(416, f"missing values encountered in {name}; leave those observations out with if")
        keys = Groups.by(data, [*strata, *clusters]).codes if clusters else np.arange(data.n_rows)
        present = np.bincount(keys[sample], minlength=keys.max() + 1) > 0
        codes = np.where(present, np.cumsum(present) - 1, -1)[keys]
        return cls(sample, codes, int(present.sum()), tuple(clusters))

    @cached_property
    def firsts(self) -> Ints:
        """Each unit's first row in the sample."""
        rows = np.flatnonzero(self.sample)
        return rows[np.unique(self.codes[rows], return_index=True)[1]]

    def hold_whole(self, groups: Array) -> bool:
        """Whether each of these groups of the sample's rows lies within one unit."""
        inner = groups[self.sample]
        return Groups.of([inner]).count == Groups.of([inner, self.codes[self.sample]]).count


class ResamplingScheme(Protocol):
    def factors(self, draw: Any) -> Array:
        """What a draw multiplies each unit's weight by."""

    def rerun(self, inner: PrefixedCommand, data: Dataset) -> tuple[str, Any]:
        """The command's line, and the function that gives its data for a draw."""


@dataclass(frozen=True, eq=False)
class WithReplacement:
    """A draw lists the units drawn."""

    units: SamplingUnits
    identifier: str | None = None  # idcluster()
    nested: tuple[str, ...] = ()  # variables whose groups are new ones in each copy of a cluster
    keeps_qualifiers: bool = False

    def factors(self, draw: Ints) -> Array:
        return np.bincount(draw, minlength=self.units.count)

    def rerun(self, inner: PrefixedCommand, data: Dataset) -> tuple[str, Any]:
        marked = bool(self.units.clusters) and inner.is_estimator and inner.sees_neighbours(data)
        marked &= not self.keeps_qualifiers
        kept = self.units.codes >= 0 if marked else self.units.sample
        data = (restricted(data, self.units.sample, True) if marked else data).take(kept)
        line = inner.line if self.keeps_qualifiers else inner.rewritten(marked)
        return line, _Copies(data, Groups(self.units.codes[kept], self.units.count), self.identifier, self.nested)


@dataclass(frozen=True, eq=False)
class _Copies:
    data: Dataset
    units: Groups
    identifier: str | None
    nested: tuple[str, ...]

    def __call__(self, draw: Ints) -> Dataset:
        sizes = self.units.sizes[draw]
        shifts = self.units.bounds[draw] - (np.cumsum(sizes) - sizes)
        data = self.data.take(self.units.order[np.arange(sizes.sum()) + np.repeat(shifts, sizes)])
        data = replace(data, row_ids=new_row_ids(data.n_rows))  # or a program could not restore their order
        copies = np.repeat(np.arange(len(draw)), sizes)
        numbers = {name: Groups.of([copies, data[name].values]).codes for name in self.nested}
        numbers |= {self.identifier: copies} if self.identifier else {}
        return data.with_variables(*(Variable.of(name, codes + 1, "long") for name, codes in numbers.items()))


@dataclass(frozen=True, eq=False)
class LeaveOneOut:
    """A draw is the unit left out. A row with a frequency loses only one of its observations."""

    units: SamplingUnits
    frequencies: Floats | None = None  # of the units
    keeps_qualifiers: bool = False

    def factors(self, draw: int) -> Array:
        factors = np.ones(self.units.count)
        factors[draw] = 0 if self.frequencies is None else 1 - 1 / self.frequencies[draw]
        return factors

    def rerun(self, inner: PrefixedCommand, data: Dataset) -> tuple[str, Any]:
        marked = inner.sees_neighbours(data) and not self.keeps_qualifiers
        line = inner.rewritten(marked, "" if self.frequencies is None else "fweight")
        return inner.line if self.keeps_qualifiers else line, _Remainder(data, self, marked)


@dataclass(frozen=True, eq=False)
class _Remainder:
    data: Dataset
    scheme: LeaveOneOut
    marked: bool

    def __call__(self, draw: int) -> Dataset:
        data, units, frequencies = self.data, self.scheme.units, self.scheme.frequencies
        left = np.ones(units.count) if frequencies is None else frequencies.copy()
        left[draw] -= 1
        if frequencies is not None:
            data = data.with_variables(Variable.of(WEIGHT, left[units.codes], "double"))
        return restricted(data, units.sample & (left[units.codes] > 0), self.marked)


@dataclass(frozen=True, eq=False)
class RandomWeights:
    """A draw is a weight for each unit."""

    units: SamplingUnits

    def factors(self, draw: Floats) -> Array:
        return draw

    def rerun(self, inner: PrefixedCommand, data: Dataset) -> tuple[str, Any]:
        allowed = inner.command.syntax.weights
        kind = "aweight" if "aweight" in allowed and "iweight" not in allowed else "iweight"
        marked = inner.sees_neighbours(data)
        codes = self.units.codes if marked else self.units.codes[self.units.sample]
        return inner.rewritten(marked, kind), _Weighted(restricted(data, self.units.sample, marked), codes)


@dataclass(frozen=True, eq=False)
class _Weighted:
    data: Dataset
    codes: Ints

    def __call__(self, draw: Floats) -> Dataset:
        return self.data.with_variables(Variable.of(WEIGHT, draw[self.codes], "double"))
