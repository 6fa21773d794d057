"""Random effects as loadings on independent standard normals ψ, chosen so that rectangles involve only the first few.

Given the residuals of the equations that are exact in every row with a rectangle, another equation's error is shifted
by its own effect less a regression on theirs. Those combinations come first, and the remaining ψ are Gaussian.
"""

from dataclasses import dataclass

import numpy as np

from ermcli.arrays import Floats
from ermcli.likelihood import jets
from ermcli.likelihood.indexes import n_linear
from ermcli.likelihood.patterns import Pattern
from ermcli.model.layout import MAIN, Layout


@dataclass(frozen=True)
class Directions:
    layout: Layout
    integrated: list[int]  # equations whose effects need quadrature
    given: list[int]  # exact equations on whose errors those are regressed
    regime: int

    @classmethod
    def of(cls, layout: Layout, patterns: list[Pattern]) -> "Directions":
        rectangular = [pattern for pattern in patterns if pattern.bounded]
        effects = set(layout.with_effects)
        involved = {j for pattern in rectangular for j in pattern.fields}
        given = {j for j in involved if all(j in pattern.exact for pattern in rectangular)}
        regimes = {pattern.regime for pattern in rectangular}
        one_regression = len(regimes) == 1 or MAIN not in involved
        # Without an effect of its own, a combination would vanish with the regression, and have no direction.
        if given & effects and one_regression and involved - given <= effects:
            return cls(layout, sorted(involved - given), sorted(given), min(regimes))
        return cls(layout, sorted(involved & effects), [], 0)

    def loadings(self, phi: Floats, order: int) -> Floats:
        """Jets of Cov(effects, ψ), shape (equations, effects)."""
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
        return jets.product(crossed, whitening.swapaxes(0, 1))
