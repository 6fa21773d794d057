"""The order of a model's parameters.

The vector `theta` is in the natural metric, and in the order of an extended regression's e(b): coefficients, those
of lnsigma, cutpoints, variances, shapes, correlations, then the variances and correlations of the random effects.
"""

from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats, Ints

FIXED = -1  # in place of a position, for an entry that is not a parameter


class OutcomeKind(StrEnum):
    CONTINUOUS = "continuous"  # linear, censored or interval: a free variance
    PROBIT = "probit"  # one cutpoint, at zero
    ORDERED = "ordered"
    NOMINAL = "nominal"  # unordered levels, each with an equation of its own
    COUNT = "count"  # with no normal error, so no variance; a count that has one is CONTINUOUS and `poisson`


class Role(StrEnum):
    COEFFICIENT = "coefficient"
    SCALE = "scale"  # a coefficient γ of lnsigma: the error is multiplied by exp(zγ)
    CUTPOINT = "cutpoint"
    VARIANCE = "variance"
    SKEW = "skew"  # this and the next give the shape of a flexible error; see `sinh_arcsinh`
    TAIL = "tail"
    CORRELATION = "correlation"
    EFFECT_VARIANCE = "effect variance"
    EFFECT_CORRELATION = "effect correlation"


class ResponseFamily(NamedTuple):
    """The distribution of an outcome that has no normal error, and the link from its mean to its index."""

    name: str  # binomial, poisson, nbinomial, nbinomial constant, gaussian, gamma or igaussian
    link: str = "power"  # or logit, probit, cloglog or loglog
    power: float = 0.0  # of a power link; 0 stands for the logarithm
    dispersion: float = 1.0  # where it is held fixed: a Gaussian's variance, or a negative binomial's α
    trials: float | str | None = None  # of a binomial: a number or a variable


@dataclass(frozen=True)
class EquationShape:
    """What one equation adds to the parameters."""

    kind: OutcomeKind
    n_coefficients: int  # base and omitted columns included
    constant: bool = False  # whether the last coefficient is _cons
    n_levels: int = 0  # of a discrete outcome
    n_cut_sets: int = 1  # an ordered outcome may have cutpoints for each treatment level
    random_effect: bool = False
    variance_by_regime: bool = False  # whether its error's variance differs between the regimes
    correlations_by_regime: bool = False  # whether its error's correlations with the other errors do
    poisson: bool = False  # whether a continuous latent outcome is seen only as the log mean of a Poisson count
    n_scale: int = 0  # the columns of z, if the error is multiplied by exp(zγ)
    flexible: bool = False  # whether the error is a sinh-arcsinh transform of a normal one
    family: ResponseFamily | None = None  # None for a normal error

    @property
    def has_variance(self) -> bool:
        """Among the outcomes with no normal error, only an overdispersed count has one."""
        return self.kind is OutcomeKind.CONTINUOUS and (self.family is None or self.poisson)

    @property
    def is_mapped(self) -> bool:
        """Whether the error is not itself one of the jointly normal variables, but an increasing function of one."""
        return self.flexible or self.n_scale > 0

    @property
    def n_cutpoints(self) -> int:
        return (self.n_levels - 1) * self.n_cut_sets if self.kind is OutcomeKind.ORDERED else 0


class Regime(NamedTuple):
    """Which variance, and which set of correlations, holds in a group of rows for the equations that have several."""

    variance: int = 0
    correlation: int = 0


class Parameter(NamedTuple):
    """What one entry of `theta` is."""

    role: Role
    equation: int
    item: int = 0  # a coefficient's column, a cutpoint's rank from 0, or a correlation's later equation
    level: int = 0  # the cut set, or the regime's variance or set of correlations


@dataclass(frozen=True)
class ParameterLayout:
    """The one owner of the parameters' order. `theta`, `phi` and `u` all follow it; see docs/methods/notation.md."""

    shapes: tuple[EquationShape, ...]
    regimes: tuple[Regime, ...] = (Regime(),)
    disjoint: tuple[tuple[int, int], ...] = ()  # pairs of equations that share no row; their correlation is fixed at 0

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        numbered = list(enumerate(self.shapes))
        n_variances, n_correlations = (max(levels) + 1 for levels in zip(*self.regimes, strict=True))
        return (
            *(Parameter(Role.COEFFICIENT, j, c) for j, shape in numbered for c in range(shape.n_coefficients)),
            *(Parameter(Role.SCALE, j, c) for j, shape in numbered for c in range(shape.n_scale)),
            *(
                Parameter(Role.CUTPOINT, j, rank, level)
                for j, shape in numbered
                if shape.kind is OutcomeKind.ORDERED
                for rank in range(shape.n_levels - 1)
                for level in range(shape.n_cut_sets)
            ),
            *(
                Parameter(Role.VARIANCE, j, level=level)
                for j, shape in numbered
                if shape.has_variance
                for level in range(n_variances if shape.variance_by_regime else 1)
            ),
            *(Parameter(role, j) for j, shape in numbered if shape.flexible for role in (Role.SKEW, Role.TAIL)),
            *(
                Parameter(Role.CORRELATION, j, later, level)
                for j, later in combinations(range(len(self.shapes)), 2)
                if self.shapes[j].family is None
                for level in range(n_correlations if self.correlation_differs(j, later) else 1)
            ),
            *(Parameter(Role.EFFECT_VARIANCE, j) for j in self.with_effects),
            *(Parameter(Role.EFFECT_CORRELATION, j, later) for j, later in combinations(self.with_effects, 2)),
        )

    @cached_property
    def position(self) -> dict[Parameter, int]:
        return {parameter: position for position, parameter in enumerate(self.parameters)}

    @property
    def size(self) -> int:
        return len(self.parameters)

    @property
    def with_effects(self) -> tuple[int, ...]:
        """The equations that have a random effect."""
        return tuple(j for j, shape in enumerate(self.shapes) if shape.random_effect)

    @property
    def disjoint_correlations(self) -> list[int]:
        """The positions of the correlations that no row informs."""
        return [self.position[Parameter(Role.CORRELATION, *pair)] for pair in self.disjoint]

    def correlation_differs(self, first: int, second: int) -> bool:
        """Whether the correlation of two equations' errors differs between the regimes."""
        return self.shapes[first].correlations_by_regime or self.shapes[second].correlations_by_regime

    def coefficients(self, equation: int) -> slice:
        """The positions of one equation's coefficients."""
        first = sum(shape.n_coefficients for shape in self.shapes[:equation])
        return slice(first, first + self.shapes[equation].n_coefficients)

    def scale_coefficients(self, equation: int) -> slice:
        """The positions of one equation's γ."""
        first = sum(shape.n_coefficients for shape in self.shapes)
        first += sum(shape.n_scale for shape in self.shapes[:equation])
        return slice(first, first + self.shapes[equation].n_scale)

    def skew_and_tail(self, equation: int) -> tuple[int, int]:
        """The positions of a flexible error's two shape parameters."""
        return self.position[Parameter(Role.SKEW, equation)], self.position[Parameter(Role.TAIL, equation)]

    def cutpoints(self, equation: int) -> Ints:
        """Positions of an ordered equation's cutpoints, shape (cut sets, levels - 1)."""
        shape = self.shapes[equation]
        first = self.position[Parameter(Role.CUTPOINT, equation)]
        return first + np.arange(shape.n_cutpoints).reshape(-1, shape.n_cut_sets).T

    def error_positions(self, regime: int = 0) -> Ints:
        """Positions of the row errors' variances (on the diagonal) and correlations; FIXED for a variance of 1."""
        return self._positions(Role.VARIANCE, Role.CORRELATION, self.regimes[regime])

    def effect_positions(self) -> Ints:
        """The same for the random effects, over all equations; FIXED where an equation has none."""
        return self._positions(Role.EFFECT_VARIANCE, Role.EFFECT_CORRELATION, Regime())

    def error_covariance(self, theta: Floats, regime: int = 0) -> Floats:
        """Σ in one regime, of shape (equations, equations)."""
        return _covariance(theta, self.error_positions(regime), fixed=1.0)

    def effect_covariance(self, theta: Floats) -> Floats:
        """Ω, of shape (equations, equations), with zeros for an equation that has no random effect."""
        return _covariance(theta, self.effect_positions(), fixed=0.0)

    def _positions(self, variance: Role, correlation: Role, regime: Regime) -> Ints:
        positions = np.empty((len(self.shapes),) * 2, dtype=np.intp)
        for j, shape in enumerate(self.shapes):
            level = regime.variance if shape.variance_by_regime else 0
            positions[j, j] = self.position.get(Parameter(variance, j, level=level), FIXED)
            for later in range(j + 1, len(self.shapes)):
                level = regime.correlation if self.correlation_differs(j, later) else 0
                parameter = Parameter(correlation, j, later, level)
                positions[j, later] = positions[later, j] = self.position.get(parameter, FIXED)
        return positions


def _covariance(theta: Floats, positions: Ints, fixed: float) -> Floats:
    entries = np.append(theta, fixed)[positions]
    deviations = np.sqrt(np.diag(entries))
    np.fill_diagonal(entries, 1.0)
    return entries * np.outer(deviations, deviations)
