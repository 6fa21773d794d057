"""Coordinates `u` in which every point is admissible, and their map to the standardized parameters `phi`.

Both have the layout's order. A coefficient or a first cutpoint is itself; a variance, or the gap below a later
cutpoint, is a logarithm; a correlation is the atanh of a partial correlation. The last three have bounds, which
stand for the edge of the parameter space: a variance or a gap of 0, a correlation of ±1.
"""

from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats, Ints, Mask
from ermcli.model.layout import OutcomeKind, Parameter, ParameterLayout, Role
from ermcli.optimize.correlations import Correlations


class Range(NamedTuple):
    lower: float = -np.inf
    near_lower: float = -np.inf  # beyond the near limits, a coordinate that goes on moving is heading for its bound
    near_upper: float = np.inf
    upper: float = np.inf
    stride: float = 5.0  # the longest step from 0
    growth: float = 1.0  # how much longer it is for each unit from 0


# Short strides in a correlation keep the search from jumping over an interior maximum towards ±1.
ANGLE = Range(-9.0, -2.0, 2.0, 9.0, stride=0.4, growth=0.15)  # tanh 9 = 1 − 3e-8
LOG_GAP = Range(-20.0, -6.0, np.inf, 20.0, stride=2.0, growth=0.1)
RANGES = {
    Role.COEFFICIENT: Range(),
    Role.CUTPOINT: Range(),
    Role.VARIANCE: Range(-32.0, -12.0, np.inf, 200.0, stride=2.0, growth=0.3),
    Role.EFFECT_VARIANCE: Range(-23.0, -4.0, np.inf, 200.0, stride=1.5, growth=0.2),
    Role.CORRELATION: ANGLE,
    Role.EFFECT_CORRELATION: ANGLE,
}
CORRELATIONS = (Role.CORRELATION, Role.EFFECT_CORRELATION)
AT_BOUND = 1e-3


class Parametrization:
    def __init__(self, layout: ParameterLayout) -> None:
        self.layout = layout
        self._roles = np.array([parameter.role for parameter in layout.parameters], dtype=str)
        self._cut_sets = [
            cuts
            for j, shape in enumerate(layout.shapes)
            if shape.kind is OutcomeKind.ORDERED
            for cuts in layout.cutpoints(j)
        ]
        self._blocks = [Correlations(rows) for rows in (_error_rows(layout), _effect_rows(layout)) if len(rows) > 1]
        is_gap = [parameter.role is Role.CUTPOINT and parameter.item > 0 for parameter in layout.parameters]
        self._logs = self.having(Role.VARIANCE, Role.EFFECT_VARIANCE) | np.array(is_gap, dtype=bool)
        ranges = [LOG_GAP if gap else RANGES[p.role] for p, gap in zip(layout.parameters, is_gap, strict=True)]
        self.lower, self.near_lower, self.near_upper, self.upper, self._stride, self._growth = np.array(ranges).T

    def having(self, *roles: Role) -> Mask:
        return np.array([role in roles for role in self._roles], dtype=bool)

    def to_standard(self, u: Floats) -> Floats:
        phi = np.exp(u, out=u.copy(), where=self._logs)
        for cuts in self._cut_sets:
            phi[cuts] = np.cumsum(phi[cuts])
        for block in self._blocks:
            phi[block.positions] = block.values(u[block.positions])
        return phi

    def from_standard(self, phi: Floats) -> Floats:
        """Not finite where `phi` is not admissible. A variance of exactly 0 goes to its bound."""
        u = phi.copy()
        for cuts in self._cut_sets:
            u[cuts[1:]] = np.diff(phi[cuts])
        with np.errstate(all="ignore"):
            np.log(u, out=u, where=self._logs)
        u[np.isneginf(u) & ~self.having(Role.EFFECT_VARIANCE)] = np.nan
        for block in self._blocks:
            angles = block.angles(phi[block.positions])
            u[block.positions] = np.where(np.isfinite(angles), angles, np.nan)
        return self.clipped(u)

    def jacobian(self, u: Floats) -> Floats:
        """∂phi/∂u."""
        slopes = np.exp(u, out=np.ones(len(u)), where=self._logs)
        jacobian = np.diag(slopes)
        for cuts in self._cut_sets:
            jacobian[cuts[:, None], cuts] = np.tri(len(cuts)) * slopes[cuts]
        for block in self._blocks:
            jacobian[block.positions[:, None], block.positions] = block.jacobian(u[block.positions])
        return jacobian

    def curvature(self, u: Floats, gradient: Floats) -> Floats:
        """Σ gradient·∂²phi/∂u², the second term of the chain rule for a Hessian. `gradient` is in phi."""
        pulls = gradient.copy()
        for cuts in self._cut_sets:
            pulls[cuts[::-1]] = np.cumsum(gradient[cuts[::-1]])
        curvature = np.diag(pulls * np.exp(u, out=np.zeros(len(u)), where=self._logs))
        for block in self._blocks:
            positions = block.positions
            curvature[positions[:, None], positions] = block.curvature(u[positions], gradient[positions])
        return curvature

    def strides(self, u: Floats) -> Floats:
        """The longest step that each coordinate may take from here."""
        return self._stride + self._growth * np.abs(u)

    def clipped(self, u: Floats) -> Floats:
        return np.minimum(np.maximum(u, self.lower), self.upper)

    def inward(self, u: Floats) -> Floats:
        """The nearest point away from the bounds, where the likelihood is too flat to start from."""
        return np.where(self.side(u) == 0, u, np.clip(u, self.near_lower, self.near_upper))

    def side(self, u: Floats) -> Floats:
        """−1 on a lower bound, 1 on an upper bound, and 0 elsewhere."""
        return 1.0 * (u > self.upper - AT_BOUND) - (u < self.lower + AT_BOUND)

    def near_side(self, u: Floats) -> Floats:
        return 1.0 * (u > self.near_upper) - (u < self.near_lower)


def _error_rows(layout: ParameterLayout) -> list[Ints]:
    """The error whose correlations differ by regime comes last, once for each set of them; if none does, the first."""
    differing = [j for j, shape in enumerate(layout.shapes) if shape.correlations_by_regime]
    if len(differing) > 1:
        raise ValueError("only one equation's correlations can be estimated by regime")
    last = differing[0] if differing else 0
    others = [j for j in range(len(layout.shapes)) if j != last]
    shared = [[Parameter(Role.CORRELATION, j, later) for j in others if j < later] for later in others]
    levels = sorted({regime.correlation for regime in layout.regimes}) if differing else [0]
    own = [[Parameter(Role.CORRELATION, min(j, last), max(j, last), level) for j in others] for level in levels]
    return _positions(layout, [*shared, *own]) if others else []


def _effect_rows(layout: ParameterLayout) -> list[Ints]:
    effects = layout.with_effects
    rows = [[Parameter(Role.EFFECT_CORRELATION, j, later) for j in effects if j < later] for later in effects]
    return _positions(layout, rows)


def _positions(layout: ParameterLayout, rows: list[list[Parameter]]) -> list[Ints]:
    return [np.array([layout.position[parameter] for parameter in row], dtype=np.intp) for row in rows]
