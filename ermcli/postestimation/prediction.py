"""One predicted quantity, and the pieces from which the formula of every statistic is built."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from itertools import product
from math import prod

import numpy as np

from ermcli.arrays import Floats
from ermcli.model.layout import OutcomeKind
from ermcli.postestimation.dual import Number, add, plain, times
from ermcli.postestimation.latent import Latent, Range
from ermcli.postestimation.parameters import Parameters, row_gradients
from ermcli.postestimation.view import Settings, Undefined, View
from ermcli.specification.specification import MAIN, EquationSpec, Limit


class Each(Enum):
    """For what a statistic has a value."""

    ROW = auto()
    OUTCOME = auto()  # each level of an ordered outcome
    TREATMENT = auto()
    EFFECT = auto()  # each treatment level but the control


@dataclass(frozen=True)
class Statistic:
    declared: str  # as Stata's syntax diagrams write it: YStar(a,b) has the abbreviation ys, and takes two bounds
    label: str  # with the fields that `label_of` fills, such as {y} and {level}
    formula: Callable[["Case"], Number]
    each: Each = Each.ROW
    kinds: tuple[OutcomeKind, ...] = tuple(OutcomeKind)  # of the equations that have it
    conditions: bool = False  # whether it uses what the endogenous variables reveal of the error
    averageable: bool = True  # whether margins accepts it
    note: str = ""  # how predict describes it when it is assumed, if not by its label
    words: str = ""  # what it is in plain words, if its label is jargon

    @property
    def name(self) -> str:
        return self.declared.lower().partition("(")[0]

    @property
    def is_bounded(self) -> bool:
        return self.declared.endswith(")")


@dataclass(frozen=True, eq=False)
class Prediction:
    statistic: Statistic
    equation: int = MAIN
    outcome: int = 0  # the rank of an ordered outcome's level
    treatment: int = 0  # the rank of the treatment's level
    bounds: tuple[Limit, Limit] = (None, None)
    target: Settings = field(default_factory=dict)  # in the index
    base: Settings = field(default_factory=dict)  # in what is conditioned on
    fixed: frozenset[int] = frozenset()  # equations that are not conditioned on
    offset: bool = True

    def __call__(self, view: View) -> Number:
        return self.statistic.formula(Case(self, view.setting(self.target), view.observed().setting(self.base)))


@dataclass(frozen=True, eq=False)
class Case:
    """A prediction in a block of rows. A counterfactual moves the index, and leaves the error's distribution alone."""

    prediction: Prediction
    supposed: View
    observed: View
    with_effects: bool = True  # whether random effects count as part of the errors

    @property
    def y(self) -> int:
        """The predicted equation."""
        return self.prediction.equation

    def spec(self, equation: int) -> EquationSpec:
        return self.supposed.fit.specification.equations[equation]

    def index(self, equation: int) -> Number:
        return self._index(self.supposed, equation)

    def joint(self, *equations: int) -> Latent:
        """The distribution of these equations' latent outcomes, given the covariates alone."""
        return Latent({j: self.index(j) for j in equations}, self._covariances(equations))

    def structural(self, known: list[int] | None = None) -> Latent:
        """The predicted outcome's distribution given the observed endogenous variables, or those of `known`."""
        known = self.supposed.fit.endogenous_in(self.y) if known is None else known
        known = [j for j in known if j not in self.prediction.fixed]
        ranges = {j: self._observed_range(j) for j in known if self.spec(j).kind is not OutcomeKind.CONTINUOUS}
        covariances = self._covariances((self.y, *known))
        means = {self.y: self.index(self.y), **{j: self._index(self.observed, j) for j in known}}
        latent = Latent(means, covariances, ranges)
        for j in known:
            if j not in ranges:
                latent = latent.given(j, self.observed.values(self.spec(j).outcome))
        return latent

    def level(self, equation: int, rank: int) -> Mapping[int, Range]:
        """The event that a discrete outcome is at the level of this rank."""
        return {equation: self._range(self.supposed, equation, rank)}

    def outcome(self) -> Mapping[int, Range]:
        """The event whose probability is asked for: success, or the chosen level of an ordered outcome."""
        return self.level(self.y, 1 if self.spec(self.y).kind is OutcomeKind.PROBIT else self.prediction.outcome)

    def bounds(self) -> Range:
        lower, upper = map(self._bound, self.prediction.bounds)
        if lower is None or upper is None:
            return Range(lower, upper)
        return Range(lower, upper + np.where(plain(lower) > plain(upper), np.nan, 0.0))

    def supposing(self, source: str, value: float) -> "Case":
        return replace(self, supposed=self.supposed.setting({source: float(value)}))

    def index_variance(self, equation: int, variance: Floats | None = None) -> Floats:
        """x·V·x′, where V is e(V) unless another is given."""
        view, fit = self.supposed, self.supposed.fit
        view = replace(view, parameters=Parameters(view.parameters.layout, fit.parameters, differentiated=True))
        gradients = row_gradients(index := view.index(equation), len(view.rows), len(fit.parameters)) @ fit.to_reported
        used = (gradients != 0).any(axis=0)
        variance = (fit.estimates.V if variance is None else variance)[np.ix_(used, used)]
        return np.einsum("ij,ij->i", gradients[:, used] @ variance, gradients[:, used]) + 0.0 * plain(index)

    def _index(self, view: View, equation: int) -> Number:
        offset = self.spec(equation).offset if self.prediction.offset else None
        return view.index(equation) + view.variable(offset) if offset else view.index(equation)

    def _covariances(self, equations: tuple[int, ...]) -> dict[tuple[int, int], Number]:
        regimes = self._regimes() if MAIN in equations else {0: 1.0}
        covariance = self.supposed.parameters.covariance
        return {
            (j, k): add(times(share, covariance(j, k, regime, self.with_effects)) for regime, share in regimes.items())
            for j, k in product(equations, repeat=2)
        }

    def _regimes(self) -> dict[int, float]:
        """The rows' regime; or, with a factor at its mean, the share of each."""
        factors = self.supposed.fit.specification.regime_factors
        shares = [self.supposed.rank_shares(factor.source, factor.levels) for factor in factors]
        cells = product(*(range(len(factor.levels)) for factor in factors))
        weights = (prod(share.get(rank, 0.0) for share, rank in zip(shares, cell, strict=True)) for cell in cells)
        return {regime: float(weight) for regime, weight in enumerate(weights) if weight}

    def _observed_range(self, equation: int) -> Range:
        spec = self.spec(equation)
        if spec.kind is OutcomeKind.ORDERED:
            (rank,) = self.observed.rank_shares(spec.outcome, spec.levels)
            return self._range(self.observed, equation, rank)
        success = self.observed.common(spec.outcome, lambda values: np.abs(np.sign(values)))
        if np.isnan(success):
            raise Undefined
        return self._range(self.observed, equation, int(success))

    def _range(self, view: View, equation: int, rank: int) -> Range:
        spec = self.spec(equation)
        if spec.kind is OutcomeKind.PROBIT:
            return Range(lower=0.0) if rank else Range(upper=0.0)
        positions = view.parameters.layout.cutpoints(equation)
        sets = view.rank_shares(spec.cuts_by.source, spec.cuts_by.levels) if spec.cuts_by else {0: 1.0}

        def cutpoint(cut: int) -> Number | None:
            if not 0 <= cut < positions.shape[1]:
                return None
            return add(times(share, view.parameters.entry(int(positions[of, cut]))) for of, share in sets.items())

        return Range(cutpoint(rank - 1), cutpoint(rank))

    def _bound(self, bound: Limit) -> Number | None:
        if not isinstance(bound, str):
            return bound
        return None if self.supposed.common(bound, np.isnan) else self.supposed.variable(bound)
