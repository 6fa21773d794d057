"""The checks that a system of equations is recursive."""

from graphlib import CycleError, TopologicalSorter

from ermcli.errors import StataError
from ermcli.specification.request import Request

_HEADLINE = "endogenous variables do not form a triangular system"


def check_triangular(request: Request) -> None:
    outcomes = [equation.spec.outcome for equation in request.equations]
    exogenous_treatment = request.treatment and all(e.spec.purpose != "treatment" for e in request.equations)
    roles = [*outcomes, *([request.treatment.source] if request.treatment and exogenous_treatment else [])]
    main = request.equations[0].spec
    roles += [main.upper_outcome] if main.upper_outcome and main.upper_outcome != main.outcome else []
    for outcome in roles:
        if roles.count(outcome) > 1:
            raise StataError(198, f"{outcome} may be the dependent variable or treatment of only one equation")

    owner = {outcome: outcome for outcome in outcomes} | {main.upper_outcome or main.outcome: main.outcome}
    needs = {
        equation.spec.outcome: [owner[source] for source in equation.sources if source in owner]
        for equation in request.equations
    }
    needs[main.outcome] += [*request.variance_by, *request.correlation_by]
    if (treatment := request.treatment) and (treatment.main_effect or treatment.interact):
        needs[main.outcome].append(treatment.source)
    try:
        TopologicalSorter(needs).prepare()
    except CycleError as error:
        raise StataError(459, _cycle_message(error.args[1])) from None
    if any(equation.spec.purpose == "selection" for equation in request.equations):
        for equation in request.equations[1:]:
            if main.outcome in needs[equation.spec.outcome]:
                raise StataError(
                    459,
                    f"{_HEADLINE}: {main.outcome} is observed only in the selected rows, "
                    f"so it cannot be a covariate of {equation.spec.name}",
                )


def _cycle_message(cycle: list[str]) -> str:
    if len(cycle) == 2:
        return f"{_HEADLINE}: {cycle[0]} is a covariate of its own equation"
    return (
        f"{_HEADLINE}: {' -> '.join(cycle)} is a cycle\n"
        f"    In the equation of {cycle[1]}, replace {cycle[0]} by the exogenous variables of its own equation."
    )
