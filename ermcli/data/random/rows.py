"""The rows that `sample` and `bsample` draw, as positions. Groups, strata and clusters are one sortable key a row."""

from typing import NamedTuple

import numpy as np

from ermcli.arrays import Array, Floats, Ints, Mask
from ermcli.data.random.generator import Generator
from ermcli.errors import StataError


class Resample(NamedTuple):
    rows: Ints
    units: Ints  # for each of those rows, the number from 0 of its draw: two copies of a cluster differ in it


def sample(generator: Generator, eligible: Mask, amount: float, is_count: bool, groups: Array | None = None) -> Ints:
    """Keep a percentage, or a count, of each group's eligible rows, and all the other rows."""
    n_rows = len(eligible)
    if amount == 100 and not is_count:
        return np.arange(n_rows)
    first, tie_breaker = generator.uniforms(n_rows), generator.uniforms(n_rows)
    group = _numbered(groups, n_rows)
    order = np.lexsort((tie_breaker, first, group, ~eligible))
    inside, outside = np.split(order, [np.count_nonzero(eligible)])
    sizes = np.bincount(group[inside])
    quotas = np.full(len(sizes), amount) if is_count else np.floor(sizes * amount / 100 + 0.5)
    return np.concatenate([inside[_places(sizes) < quotas[group[inside]]], outside])


def bsample(
    generator: Generator,
    n_rows: int,
    size: float | Floats | None = None,
    selected: Mask | None = None,
    strata: Array | None = None,
    clusters: Array | None = None,
) -> Resample:
    """Draw rows, or whole clusters, with replacement from the selected rows of each stratum.

    `size` is the number drawn from each stratum, by default all it has; as a column, it is read in the stratum's
    first row.
    """
    rows = np.arange(n_rows) if selected is None else np.flatnonzero(selected)
    if not len(rows):
        raise StataError(2000, "no observations")
    keys = [key[rows] for key in (clusters, strata) if key is not None]
    if keys:
        rows = rows[np.lexsort(keys)]
    new_stratum = _changes(strata, rows)
    starts = np.arange(len(rows)) if clusters is None else np.flatnonzero(new_stratum | _changes(clusters, rows))
    stratum = np.cumsum(new_stratum[starts]) - 1
    available = np.bincount(stratum)
    quotas = available if size is None else np.floor(np.broadcast_to(size, n_rows)[rows[new_stratum]])
    if np.any((quotas < 1) | (quotas > available)):
        unit = "observations" if clusters is None else "clusters"
        where = "" if strata is None else " in each stratum"
        raise StataError(498, f"resample size must be between 1 and the number of {unit}{where}")

    drawn = _drawn_units(generator, available, n_rows if clusters is None else len(starts), clusters is not None)
    if strata is not None or np.any(quotas < available):
        drawn = drawn[np.lexsort((generator.uniforms(len(drawn)), stratum[drawn]))]
        drawn = drawn[_places(available) < quotas[stratum]]
    lengths = np.diff(starts, append=len(rows))[drawn]
    return Resample(
        rows[np.repeat(starts[drawn], lengths) + _places(lengths)], np.repeat(np.arange(len(drawn)), lengths)
    )


def _drawn_units(generator: Generator, available: Ints, per_pass: int, are_clusters: bool) -> Ints:
    """Throw each stratum's units into as many bins; a bin's highest bidder is drawn once for each unit in it."""
    n_units = int(available.sum())
    throw, bid = generator.uniforms(per_pass)[:n_units], generator.uniforms(per_pass)[:n_units]
    first_bin = np.cumsum(available) - available
    bins = np.repeat(first_bin, available) + (np.repeat(available, available) * throw).astype(np.int64)
    counts = np.bincount(bins)
    highest, winners = np.zeros(len(counts)), np.zeros(len(counts), dtype=np.int64)
    np.maximum.at(highest, bins, bid)
    leading = np.flatnonzero(bid == highest[bins])
    winners[bins[leading]] = leading
    filled = np.flatnonzero(counts)
    winners, counts = winners[filled], counts[filled]
    if are_clusters:  # Stata applies the ranking twice over, which is as random
        rank = np.argsort(np.lexsort((bid, bins)))
        winners = rank[rank[winners]]
    return np.concatenate([winners, np.repeat(winners, counts - 1)])


def _numbered(key: Array | None, n_rows: int) -> Ints:
    return np.zeros(n_rows, dtype=np.int64) if key is None else np.unique(key, return_inverse=True)[1]


def _changes(key: Array | None, rows: Ints) -> Mask:
    """Where, going through these rows, a run of one key starts."""
    starts = np.zeros(len(rows), dtype=bool)
    starts[0] = True
    if key is not None:
        starts[1:] = key[rows[1:]] != key[rows[:-1]]
    return starts


def _places(lengths: Ints) -> Ints:
    """0, 1, ... within each of consecutive runs of these lengths."""
    return np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)
