"""One pass over the rows of a regression with absorbed effects; `linear/absorption.py` has the method."""

from ermcli.arrays import Array, Floats
from ermcli.normal.compiling import kernel


@kernel
def sweep(
    values: Floats,
    is_zero: bool,
    effects: Floats,
    bounds: Array,
    levels: Array,
    slopes: Floats,
    weights: Floats,
    totals: Floats,
) -> None:
    """Replace `values` v (n,) by r = M·(v − D·effects), and add D′W·r to `totals`.

    M subtracts the weighted mean within each run of rows bounds[g]:bounds[g + 1]. Each set of effects puts one entry
    in a row of D, at the position levels[set, row]. That entry is slopes[set, row] in the first len(slopes) sets, and
    1 in the others. Empty `weights` are all 1. If v `is_zero`, `values` is only scratch space for the longest run.
    """
    n_sets, n_slopes, is_weighted = len(levels), len(slopes), len(weights) > 0
    for group in range(len(bounds) - 1):
        total = size = 0.0
        skipped = bounds[group if is_zero else 0]
        for row in range(bounds[group], bounds[group + 1]):
            residual = 0.0 if is_zero else values[row]
            for each in range(n_slopes):
                residual -= slopes[each, row] * effects[levels[each, row]]
            for each in range(n_slopes, n_sets):
                residual -= effects[levels[each, row]]
            values[row - skipped] = residual
            weight = weights[row] if is_weighted else 1.0
            total += weight * residual
            size += weight

        mean = total / size
        for row in range(bounds[group], bounds[group + 1]):
            residual = values[row - skipped] - mean
            values[row - skipped] = residual
            if is_weighted:
                residual *= weights[row]
            for each in range(n_slopes):
                totals[levels[each, row]] += slopes[each, row] * residual
            for each in range(n_slopes, n_sets):
                totals[levels[each, row]] += residual


@kernel
def sweep_two_way(values: Floats, is_zero: bool, effects: Floats, bounds: Array, levels: Array, totals: Floats) -> None:
    """`sweep` for the usual case, in which D is one set of intercepts and there are no weights. `levels` is (n,)."""
    for group in range(len(bounds) - 1):
        first, last = bounds[group], bounds[group + 1]
        total = 0.0
        for row in range(first, last):
            total += (0.0 if is_zero else values[row]) - effects[levels[row]]

        mean = total / (last - first)
        for row in range(first, last):
            residual = (0.0 if is_zero else values[row]) - effects[levels[row]] - mean
            if not is_zero:
                values[row] = residual
            totals[levels[row]] += residual
