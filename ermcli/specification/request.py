"""A model as it was asked for, before the data have fixed its sample, levels and columns."""

from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter

from ermcli.data.factors import Term, sources_of
from ermcli.errors import StataError
from ermcli.model.model import Quadrature
from ermcli.specification.specification import EquationSpec


@dataclass(frozen=True)
class EquationRequest:
    spec: EquationSpec  # with no columns or levels yet
    terms: tuple[Term, ...] = ()
    constant: bool = True  # an ordered equation has none, whatever this says
    scale_terms: tuple[Term, ...] = ()  # het()

    @property
    def sources(self) -> list[str]:
        """What a row needs before the equation's index and scale can be computed."""
        return [*sources_of((*self.terms, *self.scale_terms)), *([self.spec.offset] if self.spec.offset else [])]


@dataclass(frozen=True)
class TreatmentRequest:
    """How a treatment enters the main equation. If it is endogenous, it also has an equation of its own."""

    source: str
    main_effect: bool = True
    interact: bool = True
    interact_cuts: bool = True


@dataclass(frozen=True)
class ModelRequest:
    """What a command line asks for. `specify` turns it into a Specification."""

    equations: tuple[EquationRequest, ...]  # outcome, selection, treatment, covariates
    treatment: TreatmentRequest | None = None
    variance_by: tuple[str, ...] = ()
    correlation_by: tuple[str, ...] = ()
    panel: str | None = None
    quadrature: Quadrature = field(default_factory=Quadrature)
    keep_collinear: bool = False
    partial: bool = False  # as in Specification

    @property
    def main(self) -> EquationRequest:
        return self.equations[0]


_HEADLINE = "endogenous variables do not form a triangular system"


def check_triangular(request: ModelRequest) -> None:
    """The system must be recursive: no dependent variable may depend on itself, directly or through others."""
    _check_roles(request)
    main = request.main.spec
    specs = [equation.spec for equation in request.equations]
    owner = {end: spec.outcome for spec in specs for end in (spec.upper_outcome or spec.outcome, spec.outcome)}
    needs: dict[str, list[str]] = {spec.outcome: [] for spec in specs}
    for equation in request.equations:
        needs[equation.spec.outcome] += [owner[source] for source in equation.sources if source in owner]
    needs[main.outcome] += [*request.variance_by, *request.correlation_by]
    if (treatment := request.treatment) and (treatment.main_effect or treatment.interact):
        needs[main.outcome].append(treatment.source)
    try:
        TopologicalSorter(needs).prepare()
    except CycleError as error:
        named = {spec.outcome: f"{spec.outcome} (equation {spec.name})" for spec in specs[::-1] if spec.indicator}
        raise StataError(459, _cycle_message([named.get(outcome, outcome) for outcome in error.args[1]])) from None
    if any(equation.spec.purpose == "selection" for equation in request.equations):
        for equation in request.equations[1:]:
            if main.outcome in needs[equation.spec.outcome]:
                raise StataError(
                    459,
                    f"{_HEADLINE}: {main.outcome} is observed only in the selected rows, "
                    f"so it cannot be a covariate of {equation.spec.name}",
                )


def _check_roles(request: ModelRequest) -> None:
    main = request.main.spec
    if main.indicator or request.partial:  # equations with samples of their own may divide one variable among them
        return
    roles = [equation.spec.outcome for equation in request.equations]
    has_treatment_equation = any(equation.spec.purpose == "treatment" for equation in request.equations)
    if request.treatment and not has_treatment_equation:
        roles.append(request.treatment.source)
    if main.upper_outcome and main.upper_outcome != main.outcome:
        roles.append(main.upper_outcome)
    for outcome in roles:
        if roles.count(outcome) > 1:
            raise StataError(198, f"{outcome} may be the dependent variable or treatment of only one equation")


def _cycle_message(cycle: list[str]) -> str:
    if len(cycle) == 2:
        return f"{_HEADLINE}: {cycle[0]} is a covariate of its own equation"
    return (
        f"{_HEADLINE}: {' -> '.join(cycle)} is a cycle\n"
        f"    In the equation of {cycle[1]}, replace {cycle[0]} by the exogenous variables of its own equation."
    )
