"""Random effects as loadings on independent standard normals ψ, chosen so that rectangles involve only the first few.

Given the residuals of the equations that are exact in every row with a rectangle, another equation's error is shifted
by its own effect less a regression on theirs. Those combinations come first, and the remaining ψ are Gaussian.

Nodes are held fixed while the parameters move, and it matters on which scale. A small effect needs them fixed in ψ,
which stays meaningful at a variance of zero. A large one needs them fixed in the effect itself, as in Stata's xtprobit:
its posterior has cliffs, and a score for the variance that came from the rectangles would lie on those, unseen by the
rule. So an `Anchor` records the scale at which the nodes were placed, and the prior makes up for any change in it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats
from ermcli.likelihood import jets
from ermcli.likelihood.indexes import n_linear
from ermcli.likelihood.patterns import Pattern
from ermcli.model.layout import ParameterLayout

_SMALL, _LARGE = 0.1, 0.5  # variances of an effect, over that of its error


class Anchor(NamedTuple):
    factor: Floats  # of the integrated combinations' covariance, when the nodes were placed
    shares: Floats  # for each, from 0 (nodes fixed in ψ) to 1 (fixed in the combination)


class Loadings(NamedTuple):
    """Jets of matrices that act on the variables of integration, which equal ψ at the anchor."""

    effects: Floats  # (equations, effects)
    standardizing: Floats  # (effects, effects): gives ψ


@dataclass(frozen=True)
class Directions:
    layout: ParameterLayout
    integrated: list[int]  # equations whose effects need quadrature
    given: list[int]  # exact equations on whose errors those are regressed
    regime: int

    @classmethod
    def of(cls, layout: ParameterLayout, patterns: list[Pattern]) -> "Directions":
        rectangular = [pattern for pattern in patterns if pattern.bounded]
        effects = set(layout.with_effects)
        involved = {j for pattern in rectangular for j in pattern.fields}
        given = {j for j in involved if all(j in pattern.exact for pattern in rectangular)}
        regimes = {pattern.regime for pattern in rectangular}
        shapes = [layout.shapes[j] for j in involved]
        differs = any(shape.variance_by_regime or shape.correlations_by_regime for shape in shapes)
        one_regression = len(regimes) == 1 or not differs
        # Without an effect of its own, a combination would vanish with the regression, and have no direction.
        if given & effects and one_regression and involved - given <= effects:
            return cls(layout, sorted(involved - given), sorted(given), min(regimes))
        return cls(layout, sorted(involved & effects), [], 0)

    def anchor(self, phi: Floats) -> Anchor:
        size = len(self.integrated)
        factor = np.tril(np.linalg.inv(self._standardized(phi, 0)[1][:size, :size, 0]))
        errors = 1.0 if self.given else self.layout.error_covariance(phi).diagonal()[self.integrated]
        return Anchor(factor, np.clip((factor.diagonal() ** 2 / errors - _SMALL) / (_LARGE - _SMALL), 0.0, 1.0))

    def loadings(self, phi: Floats, order: int, anchor: Anchor | None) -> Loadings:
        effects, whitening = self._standardized(phi, order)
        standardizing = np.zeros(whitening.shape)
        standardizing[:, :, 0] = np.eye(len(whitening))
        if anchor is not None:
            own = (slice(len(anchor.factor)),) * 2
            standardizing[own] += anchor.shares[:, None, None] * (anchor.factor.T @ whitening[own] - standardizing[own])
        return Loadings(jets.product(effects, standardizing), standardizing)

    def _standardized(self, phi: Floats, order: int) -> tuple[Floats, Floats]:
        """Jets of Cov(effects, ψ), and of the triangular matrix that turns the combinations into ψ."""
        first = n_linear(self.layout)
        n_varied = len(phi) - first if order else 0
        covariance = jets.covariance(phi, self.layout.effect_positions(), first, n_varied, fixed=0.0)
        ordered = self.integrated + [j for j in self.layout.with_effects if j not in self.integrated]
        combinations = np.zeros((len(ordered), *covariance.shape[1:]))
        combinations[range(len(ordered)), ordered, 0] = 1.0
        if self.given:
            involved = self.given + self.integrated
            positions = self.layout.error_positions(self.regime)[involved].take(involved, axis=1)
            weights = jets.sweep(jets.covariance(phi, positions, first, n_varied, fixed=1.0), len(self.given))[0]
            combinations[: len(self.integrated), involved] = weights[len(self.given) :]
        crossed = jets.product(covariance, combinations.swapaxes(0, 1))
        whitening = jets.sweep(jets.product(combinations, crossed), len(ordered))[0]
        return jets.product(crossed, whitening.swapaxes(0, 1)), whitening


def prior_pattern(n_panels: int) -> Pattern:
    """The effects' prior as a pattern of exact residuals ψ, whose rows are the panels."""
    rows = np.arange(n_panels)
    return Pattern(0, (), (), (), rows, {}, np.ones((1, n_panels)), np.empty((0, n_panels), dtype=np.int8))


def prior_mixing(standardizing: Floats) -> Floats:
    """Its M; see `indexes`."""
    size = len(standardizing)
    mixing = np.zeros((size + 1, 1 + size, standardizing.shape[2]))
    mixing[:-1, 1:] = standardizing
    diagonal = np.zeros(standardizing.shape)
    diagonal[range(size), range(size)] = standardizing[range(size), range(size)]
    mixing[-1, 0] = -2 * jets.sweep(diagonal, size)[1]
    return mixing
