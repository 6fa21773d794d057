"""The checks that a system of equations is recursive."""

from graphlib import CycleError, TopologicalSorter

from ermcli.data.factors import sources_of
from ermcli.errors import StataError
from ermcli.estimation.request import Request


def check_triangular(request: Request) -> None:
    outcomes = [equation.spec.outcome for equation in request.equations]
    exogenous_treatment = request.treatment and all(e.spec.purpose != "treatment" for e in request.equations)
    roles = [*outcomes, *([request.treatment.source] if request.treatment and exogenous_treatment else [])]
    for outcome in roles:
        if roles.count(outcome) > 1:
            raise StataError(198, f"{outcome} may be the dependent variable or treatment of only one equation")

    main = request.equations[0].spec
    owner = {main.upper_outcome: main.outcome, **{outcome: outcome for outcome in outcomes}}
    needs = {
        equation.spec.outcome: [owner[source] for source in sources_of(equation.terms) if source in owner]
        for equation in request.equations
    }
    if (treatment := request.treatment) and (treatment.main_effect or treatment.interact):
        needs[main.outcome].append(treatment.source)
    try:
        TopologicalSorter(needs).prepare()
    except CycleError as error:
        raise StataError(459, _cycle_message(error.args[1])) from None


def _cycle_message(cycle: list[str]) -> str:
    headline = "endogenous variables do not form a triangular system"
    if len(cycle) == 2:
        return f"{headline}: {cycle[0]} is a covariate of its own equation"
    return (
        f"{headline}: {' -> '.join(cycle)} is a cycle\n"
        f"    In the equation of {cycle[1]}, replace {cycle[0]} by the exogenous variables of its own equation."
    )
