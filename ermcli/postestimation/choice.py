"""From the options of `predict` to the predictions that they stand for."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ermcli.errors import StataError
from ermcli.model.layout import OutcomeKind
from ermcli.postestimation.fitted import Fitted
from ermcli.postestimation.prediction import Each, Prediction, Statistic
from ermcli.postestimation.statistics import repertoire_of
from ermcli.postestimation.view import Settings
from ermcli.specification.specification import MAIN, Factor, Limit
from ermcli.wording import plain_number

_KIND_NAMES = {OutcomeKind.CONTINUOUS: "continuous", OutcomeKind.PROBIT: "binary", OutcomeKind.ORDERED: "ordinal"}


@dataclass(frozen=True, eq=False)
class Choice:
    statistic: str = ""  # its full name, or none for the default
    bounds: tuple[Limit, Limit] | None = None
    equation: str = ""
    outcome: str = ""  # a value, or a position such as #2
    treatment: str = ""
    target: Settings = field(default_factory=dict)
    base: Settings = field(default_factory=dict)
    fix: Sequence[str] = ()
    fix_all: bool = False
    offset: bool = True


def predictions_of(fit: Fitted, choice: Choice) -> list[Prediction]:
    """One for each level that the statistic has and the choice leaves open."""
    equation = equation_of(fit, choice.equation)
    spec = fit.specification.equations[equation]
    statistic = _statistic(fit, choice, equation)
    by_treatment = statistic.each in (Each.TREATMENT, Each.EFFECT)
    if by_treatment and equation != MAIN:
        raise StataError(198, f"option {statistic.name} is only for the main equation, not for equation({spec.name})")
    if choice.outcome and not (spec.kind is OutcomeKind.ORDERED and statistic.each is not Each.ROW):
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
    )
    if by_treatment:
        return [replace(prediction, treatment=rank) for rank in _treatment_ranks(fit, statistic, choice.treatment)]
    if statistic.each is Each.OUTCOME and not choice.outcome:
        return [replace(prediction, outcome=rank) for rank in range(len(spec.levels))]
    return [prediction]


def label_of(fit: Fitted, prediction: Prediction, plainly: bool = False) -> str:
    equations, treatment = fit.specification.equations, fit.specification.treatment
    spec = equations[prediction.equation]
    lower, upper = (bound if isinstance(bound, str | None) else plain_number(bound) for bound in prediction.bounds)
    level = plain_number(spec.levels[prediction.outcome]) if spec.levels else ""
    compared = f" vs {treatment.levels[0]}" if treatment and prediction.statistic.each is Each.EFFECT else ""
    return ((plainly and prediction.statistic.words) or prediction.statistic.label).format(
        y=spec.outcome or spec.name,
        s=equations[1].name if len(equations) > 1 else "",
        level=level,
        range=f"{spec.outcome}>{lower}"
        if lower and not upper
        else "<".join(filter(None, (lower, spec.outcome, upper))),
        of=f" of Pr({spec.outcome}=={level})" if spec.kind is OutcomeKind.ORDERED else "",
        quantity=spec.outcome
        if spec.kind is OutcomeKind.CONTINUOUS
        else f"Pr({spec.outcome}={level if spec.kind is OutcomeKind.ORDERED else 1})",
        treatment=f"{treatment.source}: {treatment.levels[prediction.treatment]}{compared}" if treatment else "",
    )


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


def _statistic(fit: Fitted, choice: Choice, equation: int) -> Statistic:
    spec, bounded = fit.specification.equations[equation], choice.bounds is not None
    for statistic in repertoire_of(fit.estimator).statistics:
        if (
            choice.statistic in ("", statistic.name)
            and statistic.is_bounded == bounded
            and spec.kind in statistic.kinds
        ):
            return statistic
    typed = choice.statistic + ("()" if bounded else "")
    raise StataError(198, f"option {typed} not allowed for {spec.name}, which is {_KIND_NAMES[spec.kind]}")


def _treatment_ranks(fit: Fitted, statistic: Statistic, typed: str) -> Sequence[int]:
    treatment = treatment_of(fit, f"option {statistic.name}")
    first = int(statistic.each is Each.EFFECT)
    if not typed:
        return range(first, len(treatment.levels))
    rank = rank_of(typed, treatment.levels, treatment.source)
    if rank < first:
        raise StataError(198, f"{typed} is the control level of {treatment.source}, which has no effect of its own")
    return [rank]


def _fixed(fit: Fitted, choice: Choice) -> frozenset[int]:
    everything = frozenset(range(len(fit.specification.equations)))
    return everything if choice.fix_all else everything & {fit.equation_for(source) for source in choice.fix}


def _check_variables(fit: Fitted, choice: Choice, equation: int) -> None:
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
