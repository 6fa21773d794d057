"""Gauss-Hermite rules in several dimensions, without the nodes that count for next to nothing.

The corners of a product rule hold most of its nodes and hardly any of its weight. They are dropped, and the other
weights are adjusted by least squares, so that polynomials of low degree are still integrated exactly.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import combinations_with_replacement

import numpy as np

from ermcli.arrays import Floats
from ermcli.normal.lanes import n_sets, scratch_lanes

_MOST_DEGREE = 8


@dataclass(frozen=True, eq=False)
class HermiteRule:
    """A rule for ∫ f(a) da / (2π)^(dimensions/2)."""

    points: int  # in each dimension
    abscissas: Floats  # (dimensions, nodes)
    log_weights: Floats  # (nodes,): ln ω + ½ |a|²

    @property
    def n_nodes(self) -> int:
        return len(self.log_weights)

    @cached_property
    def in_lanes(self) -> Floats:
        """The log weights and then the abscissas, of shape (1 + dimensions, sets, lanes). Spare lanes weigh nothing."""
        sets = scratch_lanes(1 + len(self.abscissas), n_sets(self.n_nodes))
        nodes = sets.reshape(len(sets), -1)
        nodes[0] = -np.inf
        nodes[:, : self.n_nodes] = self.log_weights, *self.abscissas
        return sets


@lru_cache(maxsize=8)
def hermite_rule(points: int, dimensions: int, negligible: float = 0.0) -> HermiteRule:
    """The product rule, less its lightest nodes up to a total weight of `negligible`."""
    line, line_weights = np.polynomial.hermite_e.hermegauss(points)
    grid = np.indices((points,) * dimensions).reshape(dimensions, points**dimensions)
    log_weights = (np.log(line_weights / line_weights.sum()) + 0.5 * line * line)[grid].sum(axis=0)
    abscissas = line.take(grid)
    if not negligible:
        return HermiteRule(points, abscissas, log_weights)

    # Nodes of equal weight stay or go together, which keeps the rule symmetric.
    weights = np.exp(log_weights - 0.5 * (abscissas**2).sum(axis=0))
    ascending = np.sort(weights)
    kept = weights > (1 - 1e-9) * ascending[np.searchsorted(ascending.cumsum(), negligible)]

    # The relative changes δ with the least Σ ω δ² that make up for the dropped nodes' moments.
    polynomials, roots = _symmetric_polynomials(abscissas, min(points + 1, _MOST_DEGREE)), np.sqrt(weights[kept])
    design, missing = polynomials[:, kept] * roots, polynomials[:, ~kept] @ weights[~kept]
    changes = np.linalg.lstsq(design, missing, rcond=1e-12)[0] / roots
    if changes.min() <= -1 or not np.allclose(design @ (changes * roots), missing, rtol=1e-6):
        return hermite_rule(points, dimensions, negligible / 2)  # too few nodes were left for that
    return HermiteRule(points, np.ascontiguousarray(abscissas[:, kept]), log_weights[kept] + np.log1p(changes))


def _symmetric_polynomials(abscissas: Floats, degree: int) -> Floats:
    """Products of the sums Σ a², Σ a⁴, ..., of shape (polynomials, nodes).

    A symmetric rule that is exact for these is exact for every polynomial of this degree.
    """
    half = degree // 2
    power_sums = np.array([(abscissas ** (2 * power)).mean(axis=0) for power in range(half + 1)])
    choices = combinations_with_replacement(range(half + 1), half)
    return np.array([power_sums[list(powers)].prod(axis=0) for powers in choices if sum(powers) <= half])
