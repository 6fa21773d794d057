"""The prior and the exact residuals of each panel, whose log density is quadratic in the effects ψ.

The integrated directions ψ₁ come first. Given them the others are normal, so ψ = G @ (1, ψ₁, ξ) with ξ standard
normal, and everything that is polynomial in ξ has its expectation in closed form.
"""

from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats
from ermcli.likelihood.indexes import Indexes
from ermcli.likelihood.panels import stacks
from ermcli.likelihood.patterns import ONE


class Cells(NamedTuple):
    """A pattern with exact residuals, and the sums of its fields in each panel."""

    indexes: Indexes
    sums: Floats  # (fields, panels)


class Marginal(NamedTuple):
    """The log density with ξ integrated out, less its value at ψ = 0: −½ (1, ψ₁)′ form (1, ψ₁)."""

    form: Floats  # (1 + integrated, 1 + integrated, panels)
    spread: Floats  # G: (effects, 1 + effects, panels)


def marginalize(cells: list[Cells], n_effects: int, n_integrated: int, n_panels: int) -> Marginal:
    form = np.zeros((1 + n_effects, 1 + n_effects, n_panels))
    for indexes, sums in cells:
        white = indexes.coefficients[indexes.whitened]
        products = white[:, -n_effects:].T @ white
        form[1:, 0] += products[:, :-n_effects] @ sums
        form[1:, 1:] += products[:, -n_effects:, None] * sums[ONE]
    form[0, 1:] = form[1:, 0]
    spread = np.zeros((n_effects, 1 + n_effects, n_panels))
    spread[range(n_integrated), range(1, 1 + n_integrated)] = 1.0
    if n_integrated == n_effects:
        return Marginal(form, spread)
    kept, rest = slice(1 + n_integrated), slice(1 + n_integrated, None)
    whitening = stacks.whitening(form[rest, rest])
    crossed = stacks.times(whitening, form[rest, kept])
    spread[n_integrated:, kept] = -stacks.times(stacks.transposed(whitening), crossed)
    spread[n_integrated:, rest] = stacks.transposed(whitening)
    form = form[kept, kept] - stacks.times(stacks.transposed(crossed), crossed)
    form[0, 0] -= 2 * stacks.log_determinant(whitening)
    return Marginal(form, spread)


def effect_moments(spread: Floats, moments: Floats) -> tuple[Floats, Floats]:
    """E(ψ) and E(ψψ′), from the second `moments` of (1, ψ₁)."""
    crossed = spread.copy()
    crossed[:, : len(moments)] = stacks.times(spread[:, : len(moments)], moments)
    return crossed[:, 0], stacks.times(crossed, stacks.transposed(spread))


def score_form(cells: list[Cells], spread: Floats) -> Floats:
    """Z, (1 + effects, 1 + effects, parameters, panels): but for a constant, the score is −½ ζ′Zζ, ζ = (1, ψ₁, ξ)."""
    n_effects, size, n_panels = len(spread), cells[0].indexes.size, spread.shape[2]
    linear, quadratic = np.zeros((n_effects, size, n_panels)), np.zeros((n_effects, n_effects, size, n_panels))
    for indexes, sums in cells:
        white, slopes = indexes.coefficients[indexes.whitened], indexes.jacobian[indexes.whitened]
        products = np.einsum("ca,cfk->akf", white[:, -n_effects:], slopes)
        products += np.einsum("cak,cf->akf", slopes[:, -n_effects:], white)
        linear += products[:, :, :-n_effects] @ sums
        quadratic += products[:, :, -n_effects:].swapaxes(1, 2)[..., None] * sums[ONE]
    half = np.einsum("abkp,byp->aykp", quadratic, spread)
    half[:, 0] += 2 * linear
    form = np.einsum("axp,aykp->xykp", spread, half)
    form[1:, 0] = form[0, 1:] = 0.5 * (form[1:, 0] + form[0, 1:])
    return form


def gaussian_variance(form: Floats, moments: Floats, weights: Floats) -> Floats:
    """The weighted sum over panels of the expected variance of the score given ψ₁."""
    kept = len(moments)
    weighted = 0.5 * weights * form[kept:]
    weighted[:, :kept] = np.einsum("cxkp,xyp->cykp", form[kept:, :kept], moments * weights)
    variance = np.zeros((form.shape[2],) * 2)
    for c, x in np.ndindex(weighted.shape[:2]):
        variance += np.dot(weighted[c, x], form[kept + c, x].T)
    return variance
