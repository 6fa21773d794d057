"""One predicted quantity: how it is declared, how the options of `predict` choose it, and what its formula can use.

Statistic     a formula with its name and label, such as pr or ystar(a,b)
Predictions   the statistics and options that an estimator offers
Prediction    a statistic with its equation, levels, bounds and counterfactuals chosen
Case          a prediction in a block of rows, which is what a formula receives
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from itertools import product
from math import prod

import numpy as np

from ermcli.arrays import Floats
from ermcli.errors import StataError
from ermcli.model.layout import OutcomeKind
from ermcli.postestimation.dual import Number, add, exp, log, plain, sqrt, times
from ermcli.postestimation.evaluation import Settings, Undefined, View
from ermcli.postestimation.fitted import Fitted, Parameters, row_gradients
from ermcli.postestimation.latent import Latent, Range
from ermcli.postestimation.mapped_latent import FlexibleShape, MappedLatent, OutcomeMap
from ermcli.specification.specification import MAIN, EquationSpec, Factor, Limit
from ermcli.wording import plain_number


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
    takes_condition: bool = False  # whether its formula obeys option condition()

    @property
    def name(self) -> str:
        return self.declared.lower().partition("(")[0]

    @property
    def is_bounded(self) -> bool:
        return self.declared.endswith(")")


@dataclass(frozen=True)
class Predictions:
    """What can be predicted after an estimator, as its declaration lists it."""

    statistics: tuple[Statistic, ...]  # the default is the first that suits the equation
    options: tuple[str, ...] = ("nooffset",)  # those of predict that apply
    scores: bool = True
    margins_default: str = ""  # if it is not predict's

    def has(self, name: str) -> bool:
        return any(statistic.name == name for statistic in self.statistics)


@dataclass(frozen=True, eq=False)
class Prediction:
    """A statistic, with all that the options of `predict` say about it. Call it on a block of rows."""

    statistic: Statistic
    equation: int = MAIN
    outcome: int = 0  # the rank of an ordered outcome's level
    treatment: int = 0  # the rank of the treatment's level
    bounds: tuple[Limit, Limit] = (None, None)
    target: Settings = field(default_factory=dict)  # in the index
    base: Settings = field(default_factory=dict)  # in what is conditioned on
    fixed: frozenset[int] = frozenset()  # equations that are not conditioned on
    offset: bool = True
    condition: tuple[int, tuple[Limit, Limit]] | None = None  # another equation, and bounds on its latent outcome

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
    def fit(self) -> Fitted:
        return self.observed.fit

    @property
    def y(self) -> int:
        """The predicted equation."""
        return self.prediction.equation

    def spec(self, equation: int) -> EquationSpec:
        return self.fit.specification.equations[equation]

    def index(self, equation: int) -> Number:
        return self._index(self.supposed, equation)

    def parameter(self, name: str) -> Number:
        """An entry of e(b), in the metric in which it is reported, such as /lnalpha."""
        return self.supposed.parameters.entry(self.fit.position_of(name))

    def joint(self, *equations: int) -> Latent:
        """The distribution of these equations' latent outcomes, given the covariates alone."""
        latent = Latent({j: self.index(j) for j in equations}, self._covariances(equations))
        return self._with_maps(latent, supposed=equations)

    def structural(self, known: list[int] | None = None) -> Latent:
        """The predicted outcome's distribution given the observed endogenous variables, or those of `known`."""
        known = self.fit.endogenous_in(self.y) if known is None else known
        known = [j for j in known if j not in self.prediction.fixed]
        ranges = {j: self._observed_range(j) for j in known if self.spec(j).kind is not OutcomeKind.CONTINUOUS}
        covariances = self._covariances((self.y, *known))
        means = {self.y: self.index(self.y), **{j: self._index(self.observed, j) for j in known}}
        latent = self._with_maps(Latent(means, covariances, ranges), supposed=(self.y,))
        for j in known:
            if j not in ranges:
                latent = latent.given(j, self.observed.values(self.spec(j).outcome))
        return latent

    def error_deviation(self, equation: int) -> Number:
        """σ exp(zγ), the standard deviation of an equation's error."""
        return sqrt(self._covariances((equation,))[equation, equation]) * exp(self.supposed.log_scale(equation))

    def _with_maps(self, latent: Latent, supposed: Collection[int]) -> Latent:
        """With the errors that are heteroskedastic or flexible. Equations not in `supposed` are as observed."""
        maps = {}
        for j, index in latent.means.items():
            if self.spec(j).shape.is_mapped:
                view, shape = self.supposed if j in supposed else self.observed, None
                if self.spec(j).flexible:
                    shape = FlexibleShape(*map(view.parameters.entry, view.parameters.layout.skew_and_tail(j)))
                maps[j] = OutcomeMap(index, sqrt(latent.covariances[j, j]), exp(view.log_scale(j)), shape)
        return MappedLatent.of(latent, maps) if maps else latent

    def conditioned(self) -> Latent:
        """The predicted outcome's distribution given the covariates, and the prediction's condition if it has one."""
        if self.prediction.condition is None:
            return self.joint(self.y)
        other, bounds = self.prediction.condition
        return self.joint(self.y, other).within(other, self._between(bounds))

    def level(self, equation: int, rank: int) -> Mapping[int, Range]:
        """The event that a discrete outcome is at the level of this rank."""
        return {equation: self._range(self.supposed, equation, rank)}

    def outcome(self) -> Mapping[int, Range]:
        """The event whose probability is asked for: success, or the chosen level of an ordered outcome."""
        return self.level(self.y, 1 if self.spec(self.y).kind is OutcomeKind.PROBIT else self.prediction.outcome)

    def bounds(self) -> Range:
        return self._between(self.prediction.bounds)

    def _between(self, bounds: tuple[Limit, Limit]) -> Range:
        lower, upper = map(self._bound, bounds)
        if lower is None or upper is None:
            return Range(lower, upper)
        return Range(lower, upper + np.where(plain(lower) > plain(upper), np.nan, 0.0))

    def supposing(self, source: str, value: float) -> "Case":
        return replace(self, supposed=self.supposed.setting({source: float(value)}))

    def index_variance(self, equation: int) -> Floats:
        """x V x′ for each row, with V = e(V); shape (rows,)."""
        fit = self.fit
        parameters = Parameters(fit.specification.layout, fit.parameters, differentiated=True)
        view = replace(self.supposed, parameters=parameters)
        index = view.index(equation)
        x = row_gradients(index, len(view.rows), len(fit.parameters)) @ fit.to_reported  # (rows, entries of e(b))
        used = (x != 0).any(axis=0)  # another equation's variance may be missing
        x = x[:, used]
        variance = np.einsum("ij,ij->i", x @ fit.estimates.V[np.ix_(used, used)], x)
        return variance + 0.0 * plain(index)  # missing where the index is

    def _index(self, view: View, equation: int) -> Number:
        spec = self.spec(equation)
        if not (spec.offset and self.prediction.offset):
            return view.index(equation)
        offset = view.variable(spec.offset)
        if spec.exposure:
            offset = log(offset + np.where(plain(offset) > 0, 0.0, np.nan))
        return view.index(equation) + offset

    def _covariances(self, equations: tuple[int, ...]) -> dict[tuple[int, int], Number]:
        regimes = self._regimes() if MAIN in equations else {0: 1.0}
        covariance = self.supposed.parameters.covariance
        return {
            (j, k): add(times(share, covariance(j, k, regime, self.with_effects)) for regime, share in regimes.items())
            for j, k in product(equations, repeat=2)
        }

    def _regimes(self) -> dict[int, float]:
        """The rows' regime; or, with a factor at its mean, the share of each."""
        factors = self.fit.specification.regime_factors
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


# From the options of predict to predictions


_KIND_NAMES = {
    OutcomeKind.CONTINUOUS: "continuous",
    OutcomeKind.PROBIT: "binary",
    OutcomeKind.ORDERED: "ordinal",
    OutcomeKind.NOMINAL: "nominal",
    OutcomeKind.COUNT: "a count",
}


@dataclass(frozen=True, eq=False)
class PredictOptions:
    """The options of `predict`, as typed."""

    statistic: str = ""  # its full name, or none for the default
    bounds: tuple[Limit, Limit] | None = None
    equation: str = ""
    outcome: str = ""  # a value, or a position such as #2
    treatment: str = ""
    target: Settings = field(default_factory=dict)
    base: Settings = field(default_factory=dict)
    fix: Sequence[str] = ()
    fix_all: bool = False
    condition: tuple[str, tuple[Limit, Limit]] | None = None  # an equation, and bounds on its latent outcome
    offset: bool = True


def predictions_of(fit: Fitted, offered: Predictions, choice: PredictOptions) -> list[Prediction]:
    """One for each level that the statistic has and the choice leaves open."""
    if fit.specification.main.kind is OutcomeKind.NOMINAL and (typed := choice.outcome or choice.equation):
        names = [each.name for each in fit.specification.equations]  # an outcome's label names its equation
        choice = replace(choice, equation="", outcome=f"#{names.index(typed) + 1}" if typed in names else typed)
    equation = equation_of(fit, choice.equation)
    spec = fit.specification.equations[equation]
    statistic = _statistic(fit, offered, choice, equation)
    by_treatment = statistic.each in (Each.TREATMENT, Each.EFFECT)
    if by_treatment and equation != MAIN:
        raise StataError(198, f"option {statistic.name} is only for the main equation, not for equation({spec.name})")
    has_levels = statistic.each is Each.OUTCOME or (by_treatment and spec.kind is OutcomeKind.ORDERED)
    if choice.outcome and not has_levels:
        raise StataError(198, f"an outcome level may not be chosen for {statistic.name} of {spec.name}")
    if choice.treatment and not by_treatment:
        raise StataError(198, "option tlevel() is allowed only with pomean, te or tet")
    _check_variables(fit, choice, equation)
    prediction = Prediction(
        statistic,
        equation,
        outcome=rank_of(choice.outcome, spec.levels, spec.outcome) if choice.outcome else 0,
        bounds=choice.bounds or (None, None),
        target=choice.target,
        base=choice.base,
        fixed=_fixed(fit, choice),
        offset=choice.offset,
        condition=_condition(fit, choice, statistic, equation),
    )
    if by_treatment:
        return [replace(prediction, treatment=rank) for rank in _treatment_ranks(fit, statistic, choice.treatment)]
    if statistic.each is Each.OUTCOME and not choice.outcome:
        return [replace(prediction, outcome=rank) for rank in range(len(spec.levels))]
    return [prediction]


def label_of(fit: Fitted, prediction: Prediction, plainly: bool = False) -> str:
    """The statistic's label, or its plain words, with the fields filled in."""
    statistic, equations = prediction.statistic, fit.specification.equations
    spec = equations[prediction.equation]
    level = plain_number(spec.levels[prediction.outcome]) if spec.levels else ""
    quantities = {
        OutcomeKind.CONTINUOUS: spec.outcome,
        OutcomeKind.PROBIT: f"Pr({spec.outcome}=1)",
        OutcomeKind.ORDERED: f"Pr({spec.outcome}={level})",
    }
    template = statistic.words if plainly and statistic.words else statistic.label
    return template.format(
        y=spec.outcome or spec.name,
        s=equations[1].name if len(equations) > 1 else "",
        level=level,
        range=_range_text(spec, prediction.bounds),
        of=f" of Pr({spec.outcome}=={level})" if spec.kind is OutcomeKind.ORDERED else "",
        quantity=quantities.get(spec.kind, spec.outcome),
        treatment=_treatment_text(fit.specification.treatment, prediction),
    )


def _range_text(spec: EquationSpec, bounds: tuple[Limit, Limit]) -> str:
    lower, upper = (bound if isinstance(bound, str | None) else plain_number(bound) for bound in bounds)
    if spec.is_count and lower and lower == upper:
        return f"{spec.outcome}={lower}"
    closed = "=" if spec.is_count else ""
    if lower and not upper:
        return f"{spec.outcome}>{closed}{lower}"
    return f"<{closed}".join(filter(None, (lower, spec.outcome, upper)))


def _treatment_text(treatment: Factor | None, prediction: Prediction) -> str:
    if treatment is None:
        return ""
    text = f"{treatment.source}: {treatment.levels[prediction.treatment]}"
    return f"{text} vs {treatment.levels[0]}" if prediction.statistic.each is Each.EFFECT else text


def rank_of(typed: str, levels: Sequence[float], variable: str) -> int:
    """The rank of a level given by its value, or by its position after a #."""
    try:
        if typed.startswith("#"):
            return list(range(1, len(levels) + 1)).index(int(typed[1:]))
        if float(typed) in levels:
            return levels.index(float(typed))
        return [np.float32(level) for level in levels].index(np.float32(typed))  # 0.1 as a float variable holds it
    except ValueError:
        listed = ", ".join(plain_number(level) for level in levels)
        raise StataError(198, f"{typed} is not a level of {variable} in the fit; its levels are {listed}") from None


def treatment_of(fit: Fitted, asked: str) -> Factor:
    if fit.specification.treatment is None:
        raise StataError(322, f"{asked} needs a model with a treatment, from option entreat() or extreat()")
    return fit.specification.treatment


def equation_of(fit: Fitted, typed: str) -> int:
    names = [equation.name for equation in fit.specification.equations]
    for j, name in enumerate(names):
        if typed in ("", name, f"#{j + 1}"):
            return j
    completions = [j for j, name in enumerate(names) if name.startswith(typed)]
    if len(completions) != 1:
        raise StataError(303, f"equation {typed} not found; the equations are {', '.join(names)}")
    return completions[0]


def _statistic(fit: Fitted, offered: Predictions, choice: PredictOptions, equation: int) -> Statistic:
    spec, bounded = fit.specification.equations[equation], choice.bounds is not None
    for statistic in offered.statistics:
        if (
            choice.statistic in ("", statistic.name)
            and statistic.is_bounded == bounded
            and spec.kind in statistic.kinds
        ):
            return statistic
    typed = choice.statistic + ("()" if bounded else "")
    raise StataError(198, f"option {typed} not allowed for {spec.name}, which is {_KIND_NAMES[spec.kind]}")


def _condition(
    fit: Fitted, choice: PredictOptions, statistic: Statistic, equation: int
) -> tuple[int, tuple[Limit, Limit]] | None:
    if choice.condition is None:
        return None
    if not statistic.takes_condition:
        raise StataError(198, f"option condition() is allowed with pr, e and ystar, not with {statistic.name}")
    typed, bounds = choice.condition
    other = equation_of(fit, typed)
    names = [fit.specification.equations[j].name for j in (equation, other)]
    if other == equation:
        raise StataError(198, f"option condition() must name an equation other than the predicted one, {names[0]}")
    if (min(equation, other), max(equation, other)) in fit.specification.disjoint:
        raise StataError(
            322, f"option condition(): {names[0]} and {names[1]} share no row, so their correlation is unknown"
        )
    return other, bounds


def _treatment_ranks(fit: Fitted, statistic: Statistic, typed: str) -> Sequence[int]:
    treatment = treatment_of(fit, f"option {statistic.name}")
    first = int(statistic.each is Each.EFFECT)
    if not typed:
        return range(first, len(treatment.levels))
    rank = rank_of(typed, treatment.levels, treatment.source)
    if rank < first:
        raise StataError(198, f"{typed} is the control level of {treatment.source}, which has no effect of its own")
    return [rank]


def _fixed(fit: Fitted, choice: PredictOptions) -> frozenset[int]:
    everything = frozenset(range(len(fit.specification.equations)))
    return everything if choice.fix_all else everything & {fit.equation_for(source) for source in choice.fix}


def _check_variables(fit: Fitted, choice: PredictOptions, equation: int) -> None:
    equations = fit.specification.equations
    treatment = fit.specification.treatment
    endogenous = {spec.outcome for spec in equations[1:]} | ({treatment.source} if treatment else set())
    allowed: dict[str, tuple[Iterable[str], Collection[str | None], str]] = {
        "target": (choice.target, {*fit.sources_of(equation), equations[equation].offset}, "of the predicted equation"),
        "base": (choice.base, {*fit.covariates, *endogenous, *(spec.offset for spec in equations)}, "of the model"),
        "fix": (choice.fix, endogenous, "that the model treats as endogenous"),
    }
    for option, (named, known, which) in allowed.items():
        for source in named:
            if source not in known:
                raise StataError(198, f"option {option}(): {source} is not a variable {which}")
    for source, value in {**choice.base, **choice.target}.items():
        levels = fit.covariates[source].levels if source in fit.covariates else ()
        if len(levels) > 1 and isinstance(value, float):
            rank_of(f"{value:.17g}", levels, source)
