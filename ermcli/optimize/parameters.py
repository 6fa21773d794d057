"""The four metrics of a parameter vector, and the maps between them with their first and second derivatives.

    u  --ParameterSpace-->  phi  --AffineMap-->  theta  --Metric-->  b

`u` is unconstrained: every point is admissible, and the optimizer steps in it. `phi` is standardized, and the
objective is evaluated in it. `theta` is natural: coefficients, cutpoints, variances and correlations in the units of
the data. These three have the same k entries in the same order. `b` is reported, as e(b), perhaps in another order
and as atanh ρ or ln σ.
"""

from collections.abc import Mapping, Sequence
from copy import copy
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from ermcli.arrays import Floats, Ints, Mask
from ermcli.model.large_matrices import MANY_COLUMNS, Compact, times
from ermcli.model.metric import TRANSFORMS, Metric


class Domain(Enum):
    """The values that a parameter may take, which decide its coordinate in u."""

    REAL = auto()  # u is the parameter itself
    CUTPOINT = auto()  # one of an increasing set: u is the first itself, and the log of the gap below each later one
    VARIANCE = auto()  # positive: u is its log
    COMPONENT = auto()  # a variance component: u is its log, and the model at 0 is a proper one without it
    SKEW = auto()  # of a flexible error: u is the parameter itself, and the distribution has a limit at either end
    TAIL = auto()  # of a flexible error: u is its log
    CORRELATION = auto()  # u is the atanh of a partial correlation; at ±1 the model is degenerate
    COMPONENT_CORRELATION = auto()  # the same between two components, where ±1 gives a proper model


CORRELATION_DOMAINS = (Domain.CORRELATION, Domain.COMPONENT_CORRELATION)


class CoordinateLimits(NamedTuple):
    """Of one coordinate of u. The bounds stand for the edge of the domain: a variance or gap of 0, a ρ of ±1."""

    lower: float = -np.inf
    near_lower: float = -np.inf  # beyond the near limits, a coordinate that goes on moving is heading for its bound
    near_upper: float = np.inf
    upper: float = np.inf
    max_step: float = 5.0  # the longest step from u = 0
    step_growth: float = 1.0  # how much longer it is for each unit of |u|


# Short steps in a correlation keep the search from jumping over an interior maximum towards ±1.
_ATANH = CoordinateLimits(-9.0, -2.0, 2.0, 9.0, max_step=0.4, step_growth=0.15)  # tanh 9 = 1 − 3e-8
_LOG_GAP = CoordinateLimits(-20.0, -6.0, np.inf, 20.0, max_step=2.0, step_growth=0.1)
_LIMITS = {
    Domain.REAL: CoordinateLimits(),
    Domain.CUTPOINT: CoordinateLimits(),
    Domain.VARIANCE: CoordinateLimits(-32.0, -12.0, np.inf, 200.0, max_step=2.0, step_growth=0.3),
    Domain.COMPONENT: CoordinateLimits(-23.0, -4.0, np.inf, 200.0, max_step=1.5, step_growth=0.2),
    Domain.SKEW: CoordinateLimits(-10.0, -2.5, 2.5, 10.0, max_step=0.5, step_growth=0.5),
    Domain.TAIL: CoordinateLimits(np.log(0.1), -1.6, 2.0, np.log(100.0), max_step=0.5, step_growth=0.3),
    Domain.CORRELATION: _ATANH,
    Domain.COMPONENT_CORRELATION: _ATANH,
}
_AT_BOUND = 1e-3


class MovingUnit(NamedTuple):
    """A unit exp(slopes′u) that depends on real parameters. Each entry of phi is multiplied by a power of it."""

    slopes: Floats  # (k,)
    powers: Floats  # (k,); 0 wherever the slope is not

    def factors(self, u: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(self.powers * (self.slopes @ u))


class ParameterSpace:
    """The admissible values of phi, as the image of a box in u. Vectors have shape (k,), and matrices (k, k)."""

    def __init__(
        self,
        domains: Sequence[Domain],
        cut_sets: Sequence[Ints] = (),
        correlations: Sequence["PartialCorrelations"] = (),
        dependents: Mapping[int, Sequence[int]] | None = None,
    ) -> None:
        """`cut_sets` and `correlations` gather the positions of the parameters that have those domains.

        `dependents` gives, for the position of a variance component, the correlations that mean nothing if it is 0.
        """
        self.domains = tuple(domains)
        self._codes = np.array([domain.value for domain in domains], dtype=np.intp)
        self.dependents = dependents or {}
        self._cut_sets = cut_sets
        self._correlations = correlations
        self._unit: MovingUnit | None = None
        self.curved = ~self.having(Domain.REAL)  # where phi is not u itself

        is_gap = np.zeros(len(domains), dtype=bool)
        for cuts in cut_sets:
            is_gap[cuts[1:]] = True
        self._is_log = self.having(Domain.VARIANCE, Domain.COMPONENT, Domain.TAIL) | is_gap
        limits = [_LOG_GAP if gap else _LIMITS[domain] for domain, gap in zip(domains, is_gap, strict=True)]
        self.lower, self.near_lower, self.near_upper, self.upper, self._max_step, self._step_growth = np.array(limits).T

    def in_unit(self, unit: MovingUnit) -> "ParameterSpace":
        """The same space, with u measuring some parameters in that unit."""
        other = copy(self)
        other._unit, other.curved = unit, self.curved | (unit.powers != 0)
        vars(other).pop("_curved_part", None)
        return other

    def having(self, *domains: Domain) -> Mask:
        is_wanted = np.zeros(len(Domain) + 1, dtype=bool)
        is_wanted[[domain.value for domain in domains]] = True
        return is_wanted[self._codes]

    def to_standard(self, u: Floats) -> Floats:
        """phi(u)."""
        return self._values(u) if self._unit is None else self._values(u) * self._unit.factors(u)

    def _values(self, u: Floats) -> Floats:
        phi = np.exp(u, out=u.copy(), where=self._is_log)
        for cuts in self._cut_sets:
            phi[cuts] = np.cumsum(phi[cuts])
        for block in self._correlations:
            phi[block.positions] = block.values(u[block.positions])
        return phi

    def from_standard(self, phi: Floats) -> Floats:
        """u(phi), which is NaN where `phi` is not admissible. A variance component of exactly 0 goes to its bound."""
        if self._unit is not None:
            phi = phi / self._unit.factors(np.nan_to_num(phi))
        u = phi.copy()
        for cuts in self._cut_sets:
            u[cuts[1:]] = np.diff(phi[cuts])
        with np.errstate(all="ignore"):
            np.log(u, out=u, where=self._is_log)
        u[np.isneginf(u) & ~self.having(Domain.COMPONENT)] = np.nan
        for block in self._correlations:
            angles = block.angles(phi[block.positions])
            u[block.positions] = np.where(np.isfinite(angles), angles, np.nan)
        return self.clipped(u)

    def jacobian(self, u: Floats) -> Floats:
        """∂phi/∂u′."""
        if (unit := self._unit) is None:
            return self._jacobian(u)
        return unit.factors(u)[:, None] * (self._jacobian(u) + np.outer(unit.powers * self._values(u), unit.slopes))

    def _jacobian(self, u: Floats) -> Floats:
        slopes = np.exp(u, out=np.ones(len(u)), where=self._is_log)
        jacobian = np.diag(slopes)
        for cuts in self._cut_sets:
            jacobian[cuts[:, None], cuts] = np.tri(len(cuts)) * slopes[cuts]
        for block in self._correlations:
            jacobian[block.positions[:, None], block.positions] = block.jacobian(u[block.positions])
        return jacobian

    def curvature(self, u: Floats, gradient: Floats) -> Floats:
        """Σⱼ gⱼ·∂²phiⱼ/∂u∂u′ for a gradient g in phi: the second term of the chain rule for a Hessian."""
        if (unit := self._unit) is None:
            return self._curvature(u, gradient)
        gradient = gradient * unit.factors(u)
        crossed = np.outer((gradient * unit.powers) @ self._jacobian(u), unit.slopes)
        own = (gradient * unit.powers**2) @ self._values(u) * np.outer(unit.slopes, unit.slopes)
        return self._curvature(u, gradient) + crossed + crossed.T + own

    def _curvature(self, u: Floats, gradient: Floats) -> Floats:
        # A gap moves its own cutpoint and every later one.
        summed = gradient.copy()
        for cuts in self._cut_sets:
            summed[cuts[::-1]] = np.cumsum(gradient[cuts[::-1]])
        curvature = np.diag(summed * np.exp(u, out=np.zeros(len(u)), where=self._is_log))
        for block in self._correlations:
            positions = block.positions
            curvature[positions[:, None], positions] = block.curvature(u[positions], gradient[positions])
        return curvature

    def times_jacobian(self, matrix: Floats, u: Floats, transposed: bool = False) -> Floats:
        """matrix·J or matrix·J′, for J = ∂phi/∂u′. It may be `matrix` itself."""
        few, space = self._curved_part
        if space is None:
            return matrix
        jacobian = space.jacobian(u[few]).T if transposed else space.jacobian(u[few])
        if space is self:
            return times(matrix, jacobian)
        product = matrix.copy(order="K")
        product[:, few] = matrix[:, few] @ jacobian
        return product

    def derivatives(self, u: Floats, gradient: Floats, hessian: Floats | None) -> tuple[Floats, Floats | None]:
        """From phi to u: the gradient g·J, and the Hessian J′·H·J + Σⱼ gⱼ·∂²phiⱼ/∂u∂u′."""
        few, space = self._curved_part
        if space is None:
            return gradient, hessian
        jacobian, in_u = space.jacobian(u[few]), gradient.copy()
        in_u[few] = gradient[few] @ jacobian
        if hessian is None:
            return in_u, None
        curvature = space.curvature(u[few], gradient[few])
        if space is self:
            return in_u, times(times(jacobian.T, hessian), jacobian) + curvature
        hessian = hessian.copy()
        hessian[few] = jacobian.T @ hessian[few]
        hessian[:, few] = hessian[:, few] @ jacobian
        hessian[few[:, None], few] += curvature
        return in_u, hessian

    @cached_property
    def _curved_part(self) -> tuple[Ints, "ParameterSpace | None"]:
        """Some positions outside which J is the identity, and the space of those alone, which may be this one."""
        if len(self.domains) < MANY_COLUMNS or self._unit is not None:
            return np.arange(len(self.domains)), self
        few = np.flatnonzero(self.curved)
        if not len(few):
            return few, None
        blocks = [copy(block) for block in self._correlations]
        for block in blocks:
            block.positions = np.searchsorted(few, block.positions)
        cut_sets = [np.searchsorted(few, cuts) for cuts in self._cut_sets]
        return few, ParameterSpace([self.domains[position] for position in few], cut_sets, blocks)

    def max_steps(self, u: Floats) -> Floats:
        """The longest step that each coordinate may take from here."""
        return self._max_step + self._step_growth * np.abs(u)

    def clipped(self, u: Floats) -> Floats:
        return np.minimum(np.maximum(u, self.lower), self.upper)

    def inward(self, u: Floats) -> Floats:
        """The nearest point away from the bounds, where the likelihood is too flat to start from."""
        return np.where(self.side(u) == 0, u, np.clip(u, self.near_lower, self.near_upper))

    def side(self, u: Floats) -> Floats:
        """−1 on a lower bound, 1 on an upper bound, and 0 elsewhere."""
        return 1.0 * (u > self.upper - _AT_BOUND) - (u < self.lower + _AT_BOUND)

    def near_side(self, u: Floats) -> Floats:
        """The same for being near a bound, or on it."""
        return 1.0 * (u > self.near_upper) - (u < self.near_lower)


class PartialCorrelations:
    """Correlation matrices as functions of their partial correlations, which vary freely (Lewandowski et al. 2009).

    Variable i is a unit vector Lᵢ, a row of the Cholesky factor, and the correlation of i with j is Lᵢ·Lⱼ. Its
    coordinate, or "angle", aᵢⱼ is the atanh of their partial correlation given the variables before j:

        Lᵢⱼ = tanh aᵢⱼ · Πₘ sech aᵢₘ over m < j,  and the row's last entry is the product alone.

    Several vectors may stand in the last place. Their matrices then share the block of the other variables, and every
    one is positive definite. Angles and correlations are vectors in the order of `positions`.
    """

    def __init__(self, rows: Sequence[Ints]) -> None:
        """`rows[i][k]` is the position of the correlation of vector i with vector k, for the first few k.

        A negative position marks a pair whose correlation is not needed. Its angle is held at 0.
        """
        self._sizes = [len(row) for row in rows]
        self._dimension = max(self._sizes) + 1
        needed = np.concatenate(rows) >= 0
        self.positions: Ints = np.concatenate(rows)[needed]
        self._own = np.repeat(np.arange(len(rows)), self._sizes)[needed]
        self._other = np.concatenate([np.arange(size) for size in self._sizes])[needed]

    def values(self, angles: Floats) -> Floats:
        if self._dimension == 2:  # the commonest case, which needs none of this algebra
            return np.tanh(angles)
        vectors = self._vectors(angles)
        return (vectors @ vectors.T)[self._own, self._other]

    def angles(self, correlations: Floats) -> Floats:
        """The inverse of `values`; not finite unless every matrix is positive definite."""
        vectors = np.zeros((len(self._sizes), self._dimension))
        angles = np.empty(len(correlations))
        with np.errstate(all="ignore"):
            for own, (vector, size) in enumerate(zip(vectors, self._sizes, strict=True)):
                length = np.float64(1.0)
                for position in np.flatnonzero(self._own == own):
                    k = self._other[position]
                    vector[k] = (correlations[position] - vector[:k] @ vectors[k, :k]) / vectors[k, k]
                    angles[position] = np.arctanh(vector[k] / length)
                    length /= np.cosh(angles[position])
                vector[size] = length
        return angles

    def jacobian(self, angles: Floats) -> Floats:
        """∂correlations/∂angles′, from ∂(Lᵢ·Lⱼ) = ∂Lᵢ·Lⱼ + Lᵢ·∂Lⱼ."""
        if self._dimension == 2:
            return np.diag(np.cosh(angles) ** -2)
        vectors = self._vectors(angles)
        products = vectors @ self._slopes(angles, vectors).T
        own, other = self._own, self._other
        return products[other] * (own[:, None] == own) + products[own] * (other[:, None] == own)

    def curvature(self, angles: Floats, gradient: Floats) -> Floats:
        """Σ gradient·∂²correlation/∂angles²."""
        if self._dimension == 2:
            return np.diag(-2 * gradient * np.tanh(angles) / np.cosh(angles) ** 2)
        vectors = self._vectors(angles)
        slopes = self._slopes(angles, vectors)

        # Two angles of different vectors meet only in the correlation of those vectors.
        pairs = np.zeros((len(vectors),) * 2)
        pairs[self._own, self._other] = pairs[self._other, self._own] = gradient
        curvature = pairs[np.ix_(self._own, self._own)] * (slopes @ slopes.T)

        # Within a vector, an angle k scales all later entries by sech, and so scales a later angle's slope too.
        vector_gradients = (pairs @ vectors)[self._own]
        tanh = np.tanh(angles)
        first = np.sum(slopes * vector_gradients, axis=1)
        earlier = (self._own[:, None] == self._own) & (self._other[:, None] < self._other)
        crossed = earlier * np.outer(-tanh, first)
        is_later = np.arange(self._dimension) > self._other[:, None]
        tails = np.sum(vectors[self._own] * vector_gradients * is_later, axis=1)
        return curvature + crossed + crossed.T + np.diag(-2 * tanh * first - tails)

    def _vectors(self, angles: Floats) -> Floats:
        """L, shape (vectors, dimension)."""
        table = np.zeros((len(self._sizes), self._dimension))
        table[self._own, self._other] = angles
        vectors = np.tanh(table)
        vectors[np.arange(len(table)), self._sizes] = 1.0
        vectors[:, 1:] /= np.cumprod(np.cosh(table[:, :-1]), axis=1)
        return vectors

    def _slopes(self, angles: Floats, vectors: Floats) -> Floats:
        """For each angle, the derivative of the vector it belongs to; shape (angles, dimension)."""
        tails = vectors[self._own] * (np.arange(self._dimension) > self._other[:, None])
        slopes = -np.tanh(angles)[:, None] * tails
        slopes[np.arange(len(angles)), self._other] = np.sqrt(np.sum(tails**2, axis=1)) / np.cosh(angles)
        return slopes


class AffineMap(Protocol):
    """theta = matrix @ phi + a shift."""

    @property
    def matrix(self) -> Floats: ...

    @property
    def inverse(self) -> Floats: ...

    def to_natural(self, phi: Floats) -> Floats: ...

    def to_standard(self, theta: Floats) -> Floats: ...

    def natural_gradient(self, gradient: Floats) -> Floats: ...


class ReportingMap:
    """The map from phi, through theta, to the reported parameters b."""

    def __init__(self, scaling: AffineMap, metric: Metric) -> None:
        self.scaling, self.metric = scaling, metric
        self.positions = np.array(metric.positions, dtype=np.intp)  # in theta; -1 for an entry that the model lacks
        self._transformed = [(entry, TRANSFORMS[name]) for entry, name in enumerate(metric.transforms) if name]

    def to_reported(self, phi: Floats) -> Floats:
        return self.metric.to_reported(self.scaling.to_natural(phi))

    def jacobian(self, b: Floats) -> Floats:
        """∂b/∂phi′, shape (len(b), k)."""
        slopes, _ = self._derivatives(b)
        in_model = self.positions >= 0
        return self.scaling.matrix[self.positions] * (in_model / slopes)[:, None]

    def jacobian_times(self, b: Floats, matrix: Compact) -> Floats:
        """∂b/∂phi′ times a matrix (k, m)."""
        slopes, _ = self._derivatives(b)
        product = times(self.scaling.matrix, matrix)
        if not np.array_equal(self.positions, np.arange(len(product))):
            product = product[self.positions]
        product *= ((self.positions >= 0) / slopes)[:, None]
        return product

    def curvature(self, b: Floats, gradient: Floats) -> Floats:
        """Σⱼ gⱼ·∂²bⱼ/∂phi∂phi′ for a gradient g in b, shape (k, k)."""
        slopes, curvatures = self._derivatives(b)
        jacobian = self.jacobian(b)
        return (jacobian.T * (-gradient * curvatures / slopes)) @ jacobian

    def gradient(self, b: Floats, gradient: Floats) -> Floats:
        """A gradient in phi, as one in b."""
        slopes, _ = self._derivatives(b)
        return np.append(self.scaling.natural_gradient(gradient), 0.0)[self.positions] * slopes

    def hessian(self, b: Floats, gradient: Floats, hessian: Floats) -> Floats:
        """A Hessian in phi, as one in b."""
        slopes, curvatures = self._derivatives(b)
        inverse = self.scaling.inverse @ self.metric.jacobian(b)
        return inverse.T @ hessian @ inverse + np.diag(gradient @ inverse * curvatures / slopes)

    def _derivatives(self, b: Floats) -> tuple[Floats, Floats]:
        """The first and second derivative of each natural parameter in its reported one."""
        slopes, curvatures = np.ones(len(b)), np.zeros(len(b))
        for entry, transform in self._transformed:
            slopes[entry], curvatures[entry] = transform.slope(b[entry]), transform.curvature(b[entry])
        return slopes, curvatures
