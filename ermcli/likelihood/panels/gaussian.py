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

    exact_sums: list[ExactSums]
    form: Floats  # (1 + integrated, 1 + integrated, panels)
    effect_map: Floats  # Γ: (effects, 1 + effects, panels)
    score: "GaussianScore | None"  # only for a Hessian


def gaussian_part(exact_sums: list[ExactSums], n_effects: int, n_integrated: int) -> GaussianPart:
    form, effect_map = _marginalize(exact_sums, n_effects, n_integrated)
    score = _score(exact_sums, effect_map, n_integrated) if exact_sums[0].indexes.order == 2 else None
    return GaussianPart(exact_sums, form, effect_map, score)


def _marginalize(exact_sums: list[ExactSums], n_effects: int, n_integrated: int) -> tuple[Floats, Floats]:
    """Integrate ψ₂ out of the Gaussian part of each panel, which gives the form and Γ."""
    # Q.
    n_panels = exact_sums[0].sums.shape[1]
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
        return form, effect_map
    kept, rest = slice(1 + n_integrated), slice(1 + n_integrated, None)
    whitening = stacks.whitening(form[rest, rest])
    crossed = stacks.times(whitening, form[rest, kept])
    effect_map[n_integrated:, kept] = -stacks.times(stacks.transposed(whitening), crossed)
    effect_map[n_integrated:, rest] = stacks.transposed(whitening)

    # The integral over ψ₂ leaves the Schur complement, and a factor det(Q₂₂)^(−1/2).
    form = form[kept, kept] - stacks.times(stacks.transposed(crossed), crossed)
    form[0, 0] -= 2 * stacks.log_determinant(whitening)
    return form, effect_map


def effect_moments(effect_map: Floats, moments: Floats) -> tuple[Floats, Floats]:
    """E(ψ), (effects, panels), and E(ψψ′), (effects, effects, panels), from the second `moments` of (1, ψ₁)."""
    crossed = effect_map.copy()
    crossed[:, : len(moments)] = stacks.times(effect_map[:, : len(moments)], moments)
    return crossed[:, 0], stacks.times(crossed, stacks.transposed(effect_map))


class GaussianScore(NamedTuple):
    """The Gaussian part's score given the effects: a constant − linear′z − ½ z′ quadratic z, for z = (ψ₁, ξ)."""

    linear: Floats  # (effects, parameters, panels)
    quadratic: Floats  # (effects, effects, variances and correlations, panels); C_ψ depends on no other parameter

    def of(self, panels: slice) -> "GaussianScore":
        return GaussianScore(self.linear[..., panels], self.quadratic[..., panels])

    def slopes(self, moments: Floats) -> Floats:
        """The score's mean slope in each entry of ξ, (entries, parameters, panels). `moments` are those of (1, ψ₁)."""
        n_integrated = len(moments) - 1
        slopes = -self.linear[n_integrated:]
        varied = slopes[:, slopes.shape[1] - self.quadratic.shape[2] :]
        for x in range(n_integrated):
            varied -= self.quadratic[n_integrated:, x] * moments[1 + x, 0]
        return slopes

    def variance(self, moments: Floats, weights: Floats) -> Floats:
        """Σ weight · E Var(score | ψ₁) over the panels, of shape (parameters, parameters).

        With A and Ã the quadratic parts of two scores, their covariance is the product of their mean slopes in ξ, plus
        tr(A_ξψ Var(ψ₁) Ã_ψξ) + ½ tr(A_ξξ Ã_ξξ).
        """
        n_integrated, size = len(moments) - 1, self.linear.shape[1]
        variance = np.zeros((size, size))
        among_varied = variance[size - self.quadratic.shape[2] :, size - self.quadratic.shape[2] :]
        for slope, row in zip(self.slopes(moments), self.quadratic[n_integrated:], strict=True):
            variance += np.dot(slope * weights, slope.T)
            weighted = 0.5 * weights * row
            covariance = weights * (moments[1:, 1:] - moments[1:, :1] * moments[:1, 1:])
            weighted[:n_integrated] = np.einsum("xkp,xyp->ykp", row[:n_integrated], covariance)
            for left, right in zip(weighted, row, strict=True):
                among_varied += np.dot(left, right.T)
        return variance


def _score(exact_sums: list[ExactSums], effect_map: Floats, n_integrated: int) -> GaussianScore:
    """The score is −Σ w′∂w, and both factors are linear in ψ."""
    n_effects, _, n_panels = effect_map.shape
    first = exact_sums[0].indexes.structure.n_linear

    # ∂Q[ψ, 1] and ∂Q[ψ, ψ].
    products = [indexes.effect_product_slopes for indexes, _ in exact_sums]
    by_sums = np.concatenate([each[:, :, :-n_effects] for each in products], axis=2)
    by_counts = np.stack([each[:, first:, -n_effects:].swapaxes(1, 2) for each in products], axis=3)
    sums, counts = np.concatenate([sums for _, sums in exact_sums]), np.stack([sums[ONE] for _, sums in exact_sums])
    linear = np.dot(by_sums.reshape(-1, len(sums)), sums).reshape(n_effects, -1, n_panels)
    quadratic = np.dot(by_counts.reshape(-1, len(counts)), counts).reshape(n_effects, n_effects, -1, n_panels)
    if n_integrated == n_effects:  # z is ψ
        return GaussianScore(linear, quadratic)

    # Substitute ψ = Γ (1, z). Subscripts: a b entries of ψ, x y entries of z, k parameter, p panel.
    turned = np.einsum("abkp,byp->aykp", quadratic, effect_map)
    linear[:, first:] += turned[:, 0]
    to_effects = effect_map[:, 1:]
    return GaussianScore(
        np.einsum("axp,akp->xkp", to_effects, linear), np.einsum("axp,aykp->xykp", to_effects, turned[:, 1:])
    )
