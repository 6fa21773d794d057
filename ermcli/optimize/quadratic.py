"""The local quadratic model of the log likelihood, and the step that it proposes."""

from dataclasses import dataclass

import numpy as np

from ermcli.arrays import Floats, Mask
from ermcli.optimize.surface import Point, Surface

FLAT = 1e-9  # curvature for each row, in standardized units, below which a direction carries no information
ROUNDING = 1e-15


@dataclass(frozen=True, eq=False)
class Quadratic:
    """Along each of its orthonormal directions, the model is slope·t − curvature·t²/2."""

    directions: Floats  # in columns, in u
    curvatures: Floats  # ascending
    slopes: Floats
    floor: float  # the curvature that counts as none

    @classmethod
    def of(cls, surface: Surface, point: Point, information: Floats, held: Mask | None = None) -> "Quadratic":
        """`information` is −H or a stand-in. By default, a coordinate that presses on its bound is held there."""
        if held is None:
            held = surface.coordinates.side(point.u) * point.gradient > 0
        basis = surface.tangent(point.u, held)
        curvatures, vectors = np.linalg.eigh(basis.T @ information @ basis)
        directions = basis @ vectors
        floor = max(FLAT * surface.mass, ROUNDING * curvatures.max(initial=0.0))
        slopes = point.gradient @ directions
        slopes[(np.abs(curvatures) < floor) & (np.abs(slopes) < FLAT * surface.mass)] = 0.0
        return cls(directions, curvatures, slopes, floor)

    @property
    def concave(self) -> bool:
        return bool((self.curvatures > -self.floor).all())

    @property
    def informative(self) -> Mask:
        return self.curvatures > self.floor

    @property
    def scaled_gradient(self) -> float:
        """g·(−H)⁻¹·g′, twice the gain that the Newton step promises."""
        return float(np.sum(self.slopes**2 / self._sizes))

    @property
    def newton_step(self) -> Floats:
        return self.directions @ (self.slopes / self._sizes)

    def step(self, strides: Floats, difficult: bool = False) -> Floats:
        """The Newton step, turned uphill where the model is convex and damped until no coordinate oversteps.

        Damping shortens the least certain directions first, so one flat direction does not hold up the others.
        With `difficult`, convexity is met by raising every curvature alike instead of mirroring the negative ones.
        """
        sizes = self._sizes
        if difficult and not self.concave:
            sizes = self.curvatures - 2 * self.curvatures[0]
        damping = 0.0
        while True:
            step = self.directions @ (self.slopes / (sizes + damping))
            excess = np.max(np.abs(step) / strides)
            if not excess > 1:
                return step
            damping = (damping + sizes.min()) * max(excess, 1.25) - sizes.min()

    @property
    def _sizes(self) -> Floats:
        return np.maximum(np.abs(self.curvatures), self.floor)
