"""mvprobit and bioprobit: discrete outcomes with correlated errors, on one sample."""

from collections.abc import Mapping, Sequence

from ermcli.commands.estimators.systems import (
    SYSTEM_PREDICTIONS,
    Naming,
    entries_of,
    fit_system,
    note_exact,
    reported_by,
    system_header,
    typed_equation,
    with_derived_rows,
    with_distinct_names,
)
from ermcli.commands.framework.derived import independence_footer, independence_results
from ermcli.commands.framework.estimator import WEIGHTS, estimator
from ermcli.commands.framework.fitting import LIKELIHOOD, outcomes_and_covariates, problem_for
from ermcli.commands.framework.options import NOCONSTANT, OFFSET
from ermcli.commands.framework.report import Presentation
from ermcli.commands.framework.sample_selection import separate_fits
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.model.layout import OutcomeKind, Role
from ermcli.specification.estimates import Estimates
from ermcli.specification.request import EquationRequest, ModelRequest
from ermcli.specification.specification import EquationSpec
from ermcli.syntax import Call, Either, Flag, Option, Terms, Text, Varname
from ermcli.syntax.estimation import Equations, TypedEquation

_SIMULATION = [
    Option("DRaws", Text(), help="not needed: nothing is simulated"),
    Option("Seed", Text(), help="not needed"),
    Flag("ANtithetics", help="not needed"),
    Flag("HRANDom", help="not needed"),
    Flag("ADOonly", help="not needed"),
]


def _mvprobit_footer(estimates: Estimates) -> list[str]:
    return independence_footer(estimates, "all rho = 0", int(estimates.stored.scalar("k_aux")))


@estimator(
    "mvprobit",
    "Multivariate probit regression",
    Equations([NOCONSTANT, OFFSET]),
    options=[_SIMULATION, LIKELIHOOD],
    presentation=Presentation(
        system_header, lambda rows, showing: with_derived_rows(rows, {}, {"atrho": "rho"}), _mvprobit_footer
    ),
    predictions=SYSTEM_PREDICTIONS,
    weights=f"{WEIGHTS} aweight",
)
def mvprobit(session: Session, call: Call) -> Estimates:
    if len(call.arguments) < 2:
        raise StataError(198, "mvprobit takes two or more equations; for one, use probit")
    note_exact(session, call, (option.name for option in _SIMULATION))
    equations = [typed_equation(session, typed, OutcomeKind.PROBIT) for typed in call.arguments]
    namings: dict[Role, Naming] = {Role.CORRELATION: lambda p: f"atrho{p.item + 1}{p.equation + 1}"}
    return _fit(session, call, equations, namings, "Multivariate probit").updated(neqs=len(equations))


@estimator(
    "bioprobit",
    "Bivariate ordered probit regression",
    Either(Equations([OFFSET]), Terms()),
    options=[Option("offset1", Varname(numeric=True)), Option("offset2", Varname(numeric=True)), LIKELIHOOD],
    presentation=Presentation(
        system_header, lambda rows, showing: with_derived_rows(rows, {}, {"athrho": "rho"}), independence_footer
    ),
    predictions=SYSTEM_PREDICTIONS,
)
def bioprobit(session: Session, call: Call) -> Estimates:
    namings: dict[Role, Naming] = {
        Role.CORRELATION: lambda p: "athrho",
        Role.CUTPOINT: lambda p: f"cut{p.equation + 1}{p.item + 1}",
    }
    equations = two_equations(session, call, OutcomeKind.ORDERED)
    return _fit(session, call, equations, namings, "Bivariate ordered probit regression")


def two_equations(session: Session, call: Call, kind: OutcomeKind) -> list[EquationRequest]:
    """From `y1 y2 x` with options noconstant, offset1() and offset2(), or from `(y1 = x1) (y2 = x2)`."""
    if not isinstance(call.arguments[0], TypedEquation):
        outcomes, terms = outcomes_and_covariates(session, call.arguments, 2)
        return [
            EquationRequest(EquationSpec(y, "outcome", kind, y, offset=call[option]), terms, not call.get("noconstant"))
            for y, option in zip(outcomes, ("offset1", "offset2"), strict=True)
        ]
    if misplaced := [name for name in ("noconstant", "offset1", "offset2") if call.given(name)]:
        raise StataError(198, f"option {misplaced[0]} not allowed here; give it inside an equation's parentheses")
    if len(call.arguments) != 2:
        raise StataError(198, f"{call.command.name} takes two equations, not {len(call.arguments)}")
    return [typed_equation(session, typed, kind) for typed in call.arguments]


def _fit(
    session: Session, call: Call, equations: Sequence[EquationRequest], namings: Mapping[Role, Naming], title: str
) -> Estimates:
    request = ModelRequest(with_distinct_names(equations), keep_collinear=call["collinear"])
    problem = reported_by(problem_for(session, call, request), namings)
    separate = separate_fits(session, call, problem)
    estimates = fit_system(session, call, problem, title)
    correlations = [problem.names[entry] for entry in entries_of(problem, Role.CORRELATION)]
    return estimates.updated(**independence_results(estimates, separate, correlations))
