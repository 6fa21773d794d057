"""The part of a panel's integrand that is Gaussian in ψ: the prior, and the density of the exact residuals.

Their whitened residuals are w = C_d d + C_ψ ψ, so the log density is its value at ψ = 0 less ½ (1, ψ)′ Q (1, ψ), where

    Q[ψ, 1] = Σ C_ψ′ C_d d,    Q[ψ, ψ] = Σ C_ψ′ C_ψ,

summed over the panel's rows and the prior. Only the panel's sums of d are needed. Split ψ into ψ₁, which the
rectangles involve, and ψ₂. Given ψ₁, ψ₂ is normal with precision Q₂₂ and is integrated out exactly. Then

    ψ = Γ ζ,    ζ = (1, ψ₁, ξ),    ξ standard normal,

and whatever is polynomial in ξ has its expectation in closed form. This is equation (9) of
docs/methods/likelihood.md. The last axis of each array runs over the panels.
"""

from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats
from ermcli.likelihood.indexes import Indexes
from ermcli.likelihood.panels import stacks
from ermcli.likelihood.patterns import ONE


class ExactSums(NamedTuple):
    """A pattern with exact residuals, and the sums of its variables in each panel."""

    indexes: Indexes
    sums: Floats  # (variables, panels)


class GaussianPart(NamedTuple):
    """With ψ₂ integrated out, the log density less its value at ψ = 0 is −½ (1, ψ₁)′ form (1, ψ₁)."""

    form: Floats  # (1 + integrated, 1 + integrated, panels)
    effect_map: Floats  # Γ: (effects, 1 + effects, panels)


def marginalize(exact_sums: list[ExactSums], n_effects: int, n_integrated: int, n_panels: int) -> GaussianPart:
    """Integrate ψ₂ out of the Gaussian part of each panel."""
    # Q.
    form = np.zeros((1 + n_effects, 1 + n_effects, n_panels))
    for indexes, sums in exact_sums:
        white = indexes.coefficients[indexes.whitened]
        products = white[:, -n_effects:].T @ white
        form[1:, 0] += products[:, :-n_effects] @ sums
        form[1:, 1:] += products[:, -n_effects:, None] * sums[ONE]
    form[0, 1:] = form[1:, 0]

    # Γ: ψ₁ is itself, and ψ₂ is its conditional mean −Q₂₂⁻¹ Q₂₁ (1, ψ₁) plus a root of Q₂₂⁻¹ times ξ.
    effect_map = np.zeros((n_effects, 1 + n_effects, n_panels))
    effect_map[range(n_integrated), range(1, 1 + n_integrated)] = 1.0
    if n_integrated == n_effects:
        return GaussianPart(form, effect_map)
    kept, rest = slice(1 + n_integrated), slice(1 + n_integrated, None)
    whitening = stacks.whitening(form[rest, rest])
    crossed = stacks.times(whitening, form[rest, kept])
    effect_map[n_integrated:, kept] = -stacks.times(stacks.transposed(whitening), crossed)
    effect_map[n_integrated:, rest] = stacks.transposed(whitening)

    # The integral over ψ₂ leaves the Schur complement, and a factor det(Q₂₂)^(−1/2).
    form = form[kept, kept] - stacks.times(stacks.transposed(crossed), crossed)
    form[0, 0] -= 2 * stacks.log_determinant(whitening)
    return GaussianPart(form, effect_map)


def effect_moments(effect_map: Floats, moments: Floats) -> tuple[Floats, Floats]:
    """E(ψ), (effects, panels), and E(ψψ′), (effects, effects, panels), from the second `moments` of (1, ψ₁)."""
    crossed = effect_map.copy()
    crossed[:, : len(moments)] = stacks.times(effect_map[:, : len(moments)], moments)
    return crossed[:, 0], stacks.times(crossed, stacks.transposed(effect_map))


def score_form(exact_sums: list[ExactSums], effect_map: Floats) -> Floats:
    """The matrix Z for which the Gaussian part's score, given the effects, is −½ ζ′Zζ plus a constant.

    Its shape is (1 + effects, 1 + effects, parameters, panels). The score is −Σ w′∂w, and both factors are linear in ψ.
    """
    n_effects, _, n_panels = effect_map.shape
    size = exact_sums[0].indexes.size
    first = exact_sums[0].indexes.structure.n_linear  # C_ψ depends only on the variances and correlations

    # ∂Q[ψ, 1] and ∂Q[ψ, ψ]. Subscripts: c whitened residual, f variable, a b effects, k parameter, p panel.
    by_sums = []
    for indexes, _ in exact_sums:
        white, slopes = indexes.coefficients[indexes.whitened], indexes.jacobian[indexes.whitened]
        products = np.einsum("ca,cfk->akf", white[:, -n_effects:], slopes)
        by_sums.append(products + np.einsum("cak,cf->akf", slopes[:, -n_effects:], white))
    linear = np.dot(
        np.concatenate([products[:, :, :-n_effects] for products in by_sums], axis=2).reshape(n_effects * size, -1),
        np.concatenate([sums for _, sums in exact_sums]),
    ).reshape(n_effects, size, n_panels)
    quadratic = np.dot(
        np.stack([products[:, first:, -n_effects:].swapaxes(1, 2).ravel() for products in by_sums], axis=1),
        np.stack([sums[ONE] for _, sums in exact_sums]),
    ).reshape(n_effects, n_effects, size - first, n_panels)

    # Substitute ψ = Γζ, whose entries are x and y.
    form = np.zeros((1 + n_effects, 1 + n_effects, size, n_panels))
    np.einsum("axp,akp->xkp", effect_map, linear, out=form[0])
    form[:, 0] += form[0].copy()
    half = np.einsum("abkp,byp->aykp", quadratic, effect_map)
    form[:, :, first:] += np.einsum("axp,aykp->xykp", effect_map, half)
    return form


def gaussian_variance(form: Floats, moments: Floats, weights: Floats) -> Floats:
    """Σ weight · E Var(score | ψ₁) over the panels, of shape (parameters, parameters).

    With Z from `score_form` and k = (1, ψ₁), the covariance of two scores given ψ₁ is k′Z_kξ Z̃_ξk k + ½ tr(Z_ξξ Z̃_ξξ).
    """
    kept = len(moments)
    if kept == len(form):  # there is no ξ
        return np.zeros((form.shape[2],) * 2)
    weighted = 0.5 * weights * form[kept:]
    weighted[:, :kept] = np.einsum("cxkp,xyp->cykp", form[kept:, :kept], moments * weights)
    variance = np.zeros((form.shape[2],) * 2)
    for c, x in np.ndindex(weighted.shape[:2]):
        variance += np.dot(weighted[c, x], form[kept + c, x].T)
    return variance
