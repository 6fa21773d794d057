"""What the specification and the data say against a model, however well its likelihood was maximized."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats
from ermcli.diagnostics.instruments import Exclusion, estimated, exclusions
from ermcli.model.layout import OutcomeKind
from ermcli.model.model import Equation, Model
from ermcli.specification.specification import EquationSpec, Specification
from ermcli.wording import plain_number

LISTED = 6  # names in one note
MANY_TIES = 0.15  # the share of a flexible outcome that has one value


class Note(NamedTuple):
    key: str  # one word for the kind of note, for programs to test
    text: str


def advice(specification: Specification, model: Model) -> Iterator[Note]:
    for exclusion in exclusions(specification):
        yield from _instrument_notes(specification, exclusion)
        if specification.equations[exclusion.equation].purpose == "covariate" and specification.is_extended:
            yield from _left_out_notes(specification, exclusion)
    for spec, equation in zip(specification.equations, model.equations, strict=True):
        yield from _coding_notes(spec, equation, specification.is_extended)
        if spec.flexible:
            yield from _tie_notes(spec, equation)


def listed(names: Sequence[str]) -> str:
    if len(names) > LISTED:
        names = [*names[: LISTED - 1], f"{len(names) - LISTED + 1} others"]
    return " and ".join([", ".join(names[:-1]), names[-1]] if len(names) > 1 else names)


def _instrument_notes(specification: Specification, exclusion: Exclusion) -> Iterator[Note]:
    equation, target = specification.equations[exclusion.equation], specification.equations[exclusion.target]
    if not exclusion.items:
        is_linear = equation.kind is OutcomeKind.CONTINUOUS and equation.purpose != "selection"
        result = "the data cannot tell its effect from its errors' correlation" if is_linear else _BY_NORMALITY
        yield Note(
            "no_instrument",
            f"The equation for {equation.name} has no excluded instrument, so {result}. Add to it a variable that "
            f"affects {equation.name} but does not belong in the equation for {target.name}.",
        )


_BY_NORMALITY = "only the assumption of normal errors identifies the model"


def _left_out_notes(specification: Specification, exclusion: Exclusion) -> Iterator[Note]:
    equation, target = specification.equations[exclusion.equation], specification.equations[exclusion.target]
    if target is not specification.main:
        return
    known = {*equation.sources, specification.treatment.source if specification.treatment else ""}
    known |= {other.outcome for other in specification.equations}
    sources = dict.fromkeys(part.source for column in estimated(target) for part in column.parts)
    if missing := [source for source in sources if source not in known]:
        are, them, they = ("is", "it", "it is") if len(missing) == 1 else ("are", "them", "they are")
        yield Note(
            "left_out",
            f"{listed(missing)} {are} in the main equation but left out of the equation for {equation.name}; unlike "
            f"ivregress, this command does not add {them}. Add {them} there, unless {they} known not to affect "
            f"{equation.name}.",
        )


def _coding_notes(spec: EquationSpec, equation: Equation, is_extended: bool) -> Iterator[Note]:
    if spec.purpose == "covariate" and spec.kind is OutcomeKind.CONTINUOUS and _is_binary(equation.lower):
        command = "" if is_extended else "eprobit or eintreg with "
        yield Note(
            "binary_as_continuous",
            f"{spec.name} is a 0/1 variable but is modelled as continuous. To model it as binary, "
            f"use {command}endogenous({spec.name} = ..., probit).",
        )
    if spec.purpose == "treatment" and spec.kind is OutcomeKind.ORDERED and len(spec.levels) == 2:
        yield Note(
            "binary_as_ordinal",
            f"{spec.name} is coded {'/'.join(map(plain_number, spec.levels))}, so it is modelled as ordinal, with a "
            "cutpoint in place of the constant. Coded 0/1, it gives the same fit as a probit.",
        )


def _tie_notes(spec: EquationSpec, equation: Equation) -> Iterator[Note]:
    value, share = equation.commonest_value()
    if share >= MANY_TIES:
        yield Note(
            "tied_values",
            f"{share:.0%} of the exact values of {spec.outcome} are {value:.7g}, but distribution(flexible) is for a "
            "continuous outcome, and bends to fit such ties. Give censored or rounded values to eintreg as intervals, "
            "or model a mass at zero with select().",
        )


def _is_binary(values: Floats | None) -> bool:
    # The first few rows clear nearly every continuous variable.
    return values is not None and all(np.isin(part, (0, 1)).all() for part in (values[:50], values))
