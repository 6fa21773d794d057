"""The variables of integration: independent standard normals ψ, chosen so that few of them need quadrature.

A panel's random effects are α ~ N(0, Ω). Suppose that some equations are exact in every row that has a rectangle.
Given their residuals, the standardized limit of any other equation j depends on the effects only through

    v_j = (α_j − Σ_k γ_jk α_k) / s_j,

where γ_j and s_j are the slopes and the residual deviation in the regression of error j on those equations' errors.
Stack these combinations, and after them the remaining effects, as v = Aα. With W the inverse Cholesky factor of AΩA′,

    ψ = W v,    α = Λψ,    Λ = Cov(α, ψ) = Ω A′ W′.

W is triangular, so the rectangles involve only the first entries, ψ₁. The integrand is Gaussian in the others.

Nodes are held fixed while the parameters move, and it matters on which scale. A small effect needs them fixed in ψ,
which stays meaningful at a variance of zero. A large one needs them fixed in v, as in Stata's xtprobit: the posterior
of a panel whose outcome never changes falls steeply between two nodes, and the variance's score would come from just
there. So a `NodeScale` records the scale at which the nodes were placed, and the prior makes up for any change in it.

All parameters are in the standardized metric `phi`. This is equation (8) of docs/methods/likelihood.md.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats
from ermcli.likelihood import autodiff
from ermcli.likelihood.indexes import n_linear
from ermcli.likelihood.patterns import RowPattern
from ermcli.model.layout import ParameterLayout

# An effect's variance over its error's: below the first, nodes are fixed in ψ, and above the second, in v.
_SMALL, _LARGE = 0.1, 0.5


class NodeScale(NamedTuple):
    """The scale of the integrated combinations at the time when the nodes were placed."""

    factor: Floats  # L₀, (dimensions, dimensions): the Cholesky factor of their covariance
    shares: Floats  # λ, (dimensions,): from 0 (nodes fixed in ψ) to 1 (fixed in v)
    largest: float  # the greatest ratio of a combination's variance to its error's


class EffectLoadings(NamedTuple):
    """Matrices that act on the variables of integration, which equal ψ where the nodes were placed."""

    effects: Floats  # ΛT, (equations, effects, dual): gives α
    standardizing: Floats  # T, (effects, effects, dual): gives ψ at the present parameters


@dataclass(frozen=True)
class EffectBasis:
    """Which combinations of the effects are integrated numerically."""

    layout: ParameterLayout
    integrated: list[int]  # the equations j that have a combination v_j in ψ₁
    given: list[int]  # the exact equations on whose errors theirs are regressed; if none, v_j is α_j
    regime: int  # whose covariance gives that regression

    @classmethod
    def of(cls, layout: ParameterLayout, patterns: list[RowPattern]) -> "EffectBasis":
        with_rectangles = [pattern for pattern in patterns if pattern.bounded]
        with_effects = set(layout.with_effects)
        involved = {j for pattern in with_rectangles for j in pattern.variables}
        always_exact = {j for j in involved if all(j in pattern.exact for pattern in with_rectangles)}
        others = involved - always_exact

        # One combination serves all of a panel's rows only if they share one regression.
        regimes = {pattern.regime for pattern in with_rectangles}
        shapes = [layout.shapes[j] for j in involved]
        differs = any(shape.variance_by_regime or shape.correlations_by_regime for shape in shapes)
        one_regression = len(regimes) == 1 or not differs

        # Without an effect of its own, a combination would vanish with the regression, and could not be standardized.
        if always_exact & with_effects and one_regression and others <= with_effects:
            return cls(layout, sorted(others), sorted(always_exact), min(regimes))
        return cls(layout, sorted(involved & with_effects), [], 0)

    def node_scale(self, phi: Floats) -> NodeScale:
        """The scale to record for nodes that are placed at `phi`."""
        size = len(self.integrated)
        _, whitening = self._standardized(phi, 0)
        factor = np.tril(np.linalg.inv(whitening[:size, :size, 0]))
        error_variances = 1.0 if self.given else self.layout.error_covariance(phi).diagonal()[self.integrated]
        ratios = factor.diagonal() ** 2 / error_variances
        largest = float(np.max((factor**2).sum(axis=1) / error_variances))
        return NodeScale(factor, np.clip((ratios - _SMALL) / (_LARGE - _SMALL), 0.0, 1.0), largest)

    def loadings(self, phi: Floats, order: int, node_scale: NodeScale | None) -> EffectLoadings:
        """ΛT and T at `phi`, with derivatives up to `order`. T = I + diag(λ) (W L₀ − I) in ψ₁, and I elsewhere."""
        loadings, whitening = self._standardized(phi, order)
        standardizing = np.zeros(whitening.shape)
        standardizing[:, :, 0] = np.eye(len(whitening))
        if node_scale is not None:
            own = (slice(len(node_scale.factor)),) * 2
            rescaling = node_scale.factor.T @ whitening[own]  # W L₀, since the product runs over the middle axis
            standardizing[own] += node_scale.shares[:, None, None] * (rescaling - standardizing[own])
        return EffectLoadings(autodiff.product(loadings, standardizing), standardizing)

    def _standardized(self, phi: Floats, order: int) -> tuple[Floats, Floats]:
        """Λ, of shape (equations, effects, dual), and W, of shape (effects, effects, dual)."""
        first = n_linear(self.layout)
        n_varied = len(phi) - first if order else 0
        omega = autodiff.covariance(phi, self.layout.effect_positions(), first, n_varied, fixed=0.0)

        # A picks out each effect, the integrated ones first.
        ordered = self.integrated + [j for j in self.layout.with_effects if j not in self.integrated]
        combinations = np.zeros((len(ordered), *omega.shape[1:]))
        combinations[range(len(ordered)), ordered, 0] = 1.0

        # Its first rows become the weights that standardize an error given the exact ones.
        if self.given:
            involved = self.given + self.integrated
            positions = self.layout.error_positions(self.regime)[involved].take(involved, axis=1)
            sigma = autodiff.covariance(phi, positions, first, n_varied, fixed=1.0)
            weights, _ = autodiff.sweep(sigma, len(self.given))
            combinations[: len(self.integrated), involved] = weights[len(self.given) :]

        # W whitens AΩA′, and Λ = ΩA′W′.
        crossed = autodiff.product(omega, combinations.swapaxes(0, 1))
        whitening, _ = autodiff.sweep(autodiff.product(combinations, crossed), len(ordered))
        return autodiff.product(crossed, whitening.swapaxes(0, 1)), whitening


def prior_pattern(n_panels: int) -> RowPattern:
    """The effects' normal prior, as a pattern with one row for each panel and no data but the constant.

    Its log density has the form c − ½ |w|² of exact residuals, so the code for those serves it too.
    """
    rows = np.arange(n_panels)
    return RowPattern(0, (), (), (), rows, {}, np.ones((1, n_panels)), np.empty((0, n_panels), dtype=np.int8))


def prior_transform(standardizing: Floats) -> Floats:
    """The prior pattern's matrix M (see `indexes`), from T: it gives w = Tψ, and the log Jacobian c = ln det T."""
    size = len(standardizing)
    transform = np.zeros((size + 1, 1 + size, standardizing.shape[2]))
    transform[:-1, 1:] = standardizing

    # T is triangular, and sweeping its diagonal gives −½ ln det T with its derivatives.
    diagonal = np.zeros(standardizing.shape)
    diagonal[range(size), range(size)] = standardizing[range(size), range(size)]
    transform[-1, 0] = -2 * autodiff.sweep(diagonal, size)[1]
    return transform
