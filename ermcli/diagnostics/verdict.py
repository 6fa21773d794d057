"""What identifies an effect, the instruments or the functional form, in words for a referee."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ermcli.arrays import Floats
from ermcli.diagnostics.advice import listed

_APART = 2.0  # standard errors, of the less precise of two estimates
_BORROWED = 2.0  # an estimate this many times as precise as that of 2SLS owes three quarters of its information to form


@dataclass(frozen=True)
class Evidence:
    """Each effect is an estimate, its standard error and its limits."""

    effect: Floats
    without_instrument: Sequence[str]  # names of equations, like the next two
    weak: Sequence[str]
    nonnormal: Sequence[str]  # of those whose shape matters
    is_misfit: bool  # whether the fit has a note that the departure from normality is gross
    is_linear: bool  # whether the estimates are consistent whatever the errors' shape
    needs_instruments: bool  # whether the auxiliary equations are all linear, so that no functional form could do
    instruments_disagree: bool  # whether the weak-instrument test rejects every value
    rival_maxima: Sequence[Floats]  # the effects at those that fit about as well, or better
    alternatives: Mapping[str, Floats]  # by estimators that assume less about the shape, named as in a sentence
    by_two_stages: Floats | None

    def differs(self, other: Floats) -> bool:
        return bool(abs(other[0] - self.effect[0]) > _APART * np.fmax(other[1], self.effect[1]))


def verdict_on(evidence: Evidence) -> tuple[str, str]:
    """One word for programs (instrument, both, form or neither), and the sentences."""
    differing = [name for name, other in evidence.alternatives.items() if evidence.differs(other)]
    doubts = [f"The estimate is far from that of {listed(differing)}."] if differing else []
    if any(map(evidence.differs, evidence.rival_maxima)):
        doubts.append("Another maximum fits about as well or better, and gives another effect.")
    shape = [f"Normality is rejected for {listed(evidence.nonnormal)}."] if evidence.nonnormal else []

    if evidence.instruments_disagree:
        return "neither", "The instruments contradict each other or the model: no value of the effect suits them all."
    if lacking := evidence.without_instrument or evidence.weak:
        cause = "no excluded instrument" if evidence.without_instrument else "only weak instruments"
        cause = f"The model has {cause} for {listed(lacking)}."
        advice = [] if evidence.without_instrument else ["Report the set of estat weakrobust, not the usual interval."]
        if evidence.needs_instruments:
            return "neither", " ".join([f"The effect is not well identified. {cause}", *advice])
        return "form", " ".join([f"The effect rests on the functional form. {cause}", *shape, *doubts, *advice])

    if evidence.is_linear:
        return "instrument", "The instruments identify the effect. They are strong, and no shape of error is needed."
    if doubts:
        opening = "The instruments are strong, but this estimate rests on the functional form."
        return "form", " ".join([opening, *shape, *doubts, "Do not report it without the others."])
    if evidence.is_misfit:
        opening = "The instruments are strong, but the estimate also rests on a functional form that the data reject."
        near = [f"It is within sampling error of {listed([*evidence.alternatives])}."] if evidence.alternatives else []
        return "both", " ".join([opening, *shape, *near])
    if evidence.needs_instruments and not evidence.alternatives:
        opening = "The instruments identify the effect. They are strong, and the functional form could not do so alone."
        return "instrument", " ".join([opening, *shape])
    if not evidence.alternatives:
        opening = "The instruments and the functional form identify the effect together. The instruments are strong,"
        return "both", " ".join([opening, "but no estimate that does without normality is at hand.", *shape])

    agreement = f"The instruments are strong, and the estimate agrees with that of {listed([*evidence.alternatives])}."
    ratio = np.nan if evidence.by_two_stages is None else evidence.by_two_stages[1] / evidence.effect[1]
    if ratio > _BORROWED:
        opening = "The instruments identify the effect, but most of its precision comes from the functional form:"
        return "both", " ".join([opening, f"the interval of 2SLS is {ratio:.1f} times as wide.", agreement, *shape])
    return "instrument", " ".join(["The instruments identify the effect.", agreement, *shape])
