"""The equation of a classic command's outcome, read from its varlist and its options noconstant, offset() and asis."""

from collections.abc import Collection
from dataclasses import replace

from ermcli.commands.framework.counts import with_exposure
from ermcli.commands.framework.fitting import outcomes_and_covariates
from ermcli.data.factors import Term
from ermcli.interpreter.session import Session
from ermcli.model.layout import OutcomeKind, ResponseFamily
from ermcli.specification.perfect_prediction import without_perfect_predictors
from ermcli.specification.problem import EstimationProblem
from ermcli.specification.request import EquationRequest, ModelRequest
from ermcli.specification.specification import MAIN, EquationSpec
from ermcli.syntax import Call, Flag

ASIS = Flag("asis", help="keep covariates that predict perfectly")


def main_equation(session: Session, call: Call, kind: OutcomeKind, n_outcomes: int = 1) -> EquationRequest:
    """For a command whose arguments are `depvar indepvars`, with two dependent variables for an interval."""
    (outcome, *upper), terms = outcomes_and_covariates(session, call.arguments, n_outcomes)
    return outcome_equation(call, kind, outcome, terms, *upper)


def family_request(
    session: Session, call: Call, kind: OutcomeKind, family: ResponseFamily, poisson: bool = False
) -> ModelRequest:
    """A model of one equation that has no normal error."""
    main = main_equation(session, call, kind)
    spec = with_exposure(replace(main.spec, family=family, poisson=poisson), call)
    return ModelRequest((replace(main, spec=spec),), keep_collinear=call["collinear"])


def outcome_equation(
    call: Call, kind: OutcomeKind, outcome: str, terms: tuple[Term, ...], upper: str | None = None
) -> EquationRequest:
    spec = EquationSpec(outcome, "outcome", kind, outcome, upper_outcome=upper, offset=call.get("offset"))
    return EquationRequest(spec, terms, constant=not call.get("noconstant"))


def screened(
    session: Session, call: Call, problem: EstimationProblem, searched: int = MAIN, exempt: Collection[str] = ()
) -> tuple[EstimationProblem, str]:
    """The problem without its perfect predictors, unless asis keeps them; and e(rules), which names them."""
    if call.get("asis"):
        return problem, ""
    problem, rules = without_perfect_predictors(problem, session.console.print, searched, exempt)
    return problem, " ".join(rules)
