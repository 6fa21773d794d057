"""What the commands for systems of equations share: names, restrictions, tests and predictions."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.framework.derived import correlation_row, deviation_row
from ermcli.commands.framework.fitting import maximum_likelihood, outcomes_and_covariates
from ermcli.commands.framework.headers import count_lines, likelihood_lines
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.model.layout import OutcomeKind, Parameter, Role
from ermcli.model.metric import Metric
from ermcli.optimize.constraints import Constraints
from ermcli.postestimation.dual import Number
from ermcli.postestimation.hypotheses import with_model_test
from ermcli.postestimation.latent import Range
from ermcli.postestimation.prediction import Case, Each, Predictions, Statistic
from ermcli.postestimation.scores import row_logliks
from ermcli.postestimation.statistics import CONTINUOUS, ORDERED, PROBIT, XB
from ermcli.render.coefficients import Row
from ermcli.render.header import render_header
from ermcli.results import Stripe
from ermcli.specification.estimates import Estimates
from ermcli.specification.problem import EstimationProblem
from ermcli.specification.request import EquationRequest
from ermcli.specification.specification import EquationSpec
from ermcli.syntax import Call
from ermcli.syntax.estimation import TypedEquation

Naming = Callable[[Parameter], str]

_TRANSFORMS = {
    Role.CUTPOINT: "",
    Role.VARIANCE: "ln deviation",
    Role.EFFECT_VARIANCE: "ln deviation",
    Role.CORRELATION: "atanh",
    Role.EFFECT_CORRELATION: "atanh",
}


def typed_equation(session: Session, typed: TypedEquation, kind: OutcomeKind) -> EquationRequest:
    """`(name: y = x, noconstant offset(v))`."""
    (y,), terms = outcomes_and_covariates(session, typed.varlist)
    spec = EquationSpec(typed.name or y, "outcome", kind, y, offset=typed.options.get("offset"))
    return EquationRequest(spec, terms, not typed.options.get("noconstant"))


def with_distinct_names(equations: Iterable[EquationRequest]) -> tuple[EquationRequest, ...]:
    """An equation that would bear the name of an earlier one with the same outcome gets its number added."""
    named: dict[str, EquationRequest] = {}
    for number, equation in enumerate(equations, start=1):
        spec = equation.spec
        if spec.name in named and spec.name == spec.outcome == named[spec.name].spec.outcome:
            spec = replace(spec, name=f"{spec.name}{number}")
        if spec.name in named:
            raise StataError(110, f"two equations are named {spec.name}; name one otherwise, as in (name: y = x)")
        named[spec.name] = replace(equation, spec=spec)
    return tuple(named.values())


def reported_by(problem: EstimationProblem, namings: Mapping[Role, Naming]) -> EstimationProblem:
    """With e(b) holding the coefficients, and then these roles in order, as cutpoints, ln σ and atanh ρ.

    A parameter whose name is empty is left out of e(b), and held at 0.
    """
    numbered = list(enumerate(problem.specification.layout.parameters))
    # Each entry is (its position in theta, its transform, its name).
    entries = [(at, "", problem.names[at]) for at, parameter in numbered if parameter.role is Role.COEFFICIENT]
    for role, naming in namings.items():
        entries += [(at, _TRANSFORMS[role], Stripe("/", naming(each))) for at, each in numbered if each.role is role]
    positions, transforms, names = zip(*(entry for entry in entries if entry[2].name), strict=True)
    metric = Metric(positions, transforms, tuple((at, 0.0) for at, _, name in entries if not name.name))
    return replace(problem, specification=replace(problem.specification, reported=metric), names=names)


def entries_of(problem: EstimationProblem, role: Role) -> list[int]:
    """Where e(b) has the parameters of a role, but for the correlations that no row informs."""
    layout = problem.specification.layout
    positions = enumerate(problem.specification.metric.positions)
    return [
        entry
        for entry, at in positions
        if layout.parameters[at].role is role and at not in layout.disjoint_correlations
    ]


def restrictions(
    problem: EstimationProblem, zero: Sequence[int], equal: Iterable[Sequence[int]] = ()
) -> Constraints | None:
    """That the entries `zero` of e(b) are 0, and that those in each group of `equal` are the same."""
    unit = np.eye(len(problem.names))
    rows = [unit[entry] for entry in zero] + [unit[j] - unit[k] for group in equal for j, k in pairwise(group)]
    return Constraints(np.array(rows), np.zeros(len(rows))) if rows else None


def fit_system(
    session: Session, call: Call, problem: EstimationProblem, title: str, implied: Constraints | None = None
) -> Estimates:
    """Maximize, and test the slopes of all the equations."""
    estimates, _ = maximum_likelihood(session, call, problem, title, implied)
    return with_model_test(estimates.updated(k_eq_model=len(problem.model.equations)))


def note_exact(session: Session, call: Call, options: Iterable[str]) -> None:
    """Answer those of these options that were typed, which only tune a simulated likelihood."""
    for name in filter(call.given, options):
        label = call.command.syntax.option_by_name[name].label()
        session.console.note(f"note: option {label} is not needed: the likelihood is computed exactly, not simulated.")


def system_header(estimates: Estimates) -> list[str]:
    """Without the counts of censored rows, which are only those of the first equation."""
    return render_header([count_lines(estimates.shown)[0], *likelihood_lines(estimates)], value_width=6)


def with_derived_rows(rows: list[Row], deviations: Mapping[str, str], correlations: Mapping[str, str]) -> list[Row]:
    """Every row with its test, and then σ and ρ. The mappings say how to rewrite the start of a parameter's name."""
    derived = [
        make(row, new + row.stripe.name.removeprefix(old))
        for row in rows
        for starts, make in ((deviations, deviation_row), (correlations, correlation_row))
        for old, new in starts.items()
        if row.stripe.equation == "/" and row.stripe.name.startswith(old)
    ]
    return [*(replace(row, tested=True) for row in rows), *derived]


# Predictions. They concern the latent outcomes, and take every covariate as given.


def _positive(case: Case) -> Number:
    return case.conditioned().probability({case.y: Range(lower=0.0)})


def _at_level(case: Case) -> Number:
    return case.conditioned().probability(case.outcome())


def _between(case: Case) -> Number:
    return case.conditioned().probability({case.y: case.bounds()})


def _mean(case: Case) -> Number:
    return case.conditioned().within(case.y, case.bounds()).mean(case.y)


def _censored_mean(case: Case) -> Number:
    return case.conditioned().censored_mean(case.y, case.bounds())


def _index_error(case: Case) -> Floats:
    return np.sqrt(case.index_variance(case.y))


def _residual(case: Case) -> Number:
    return case.observed.values(case.spec(case.y).outcome) - case.index(case.y)


def _loglik(case: Case) -> Floats:
    data = case.observed.data
    return data.derived("log likelihood", lambda: row_logliks(case.fit, data.sources.data))[case.observed.rows]


EQUATION_STDP = Statistic("stdp", "S.E. of the prediction", _index_error, averageable=False)
EQUATION_RESIDUALS = Statistic("REsiduals", "Residuals", _residual, averageable=False)
SYSTEM_PREDICTIONS = Predictions(
    (
        XB,
        EQUATION_STDP,
        EQUATION_RESIDUALS,
        Statistic("lnl", "Log likelihood", _loglik, averageable=False),
        Statistic("Pr", "Pr({y})", _positive, kinds=CONTINUOUS + PROBIT, takes_condition=True),
        Statistic("Pr", "Pr({y}={level})", _at_level, Each.OUTCOME, ORDERED, takes_condition=True),
        Statistic("Pr(a,b)", "Pr({range})", _between, takes_condition=True),
        Statistic("e", "E({y}*)", _mean, takes_condition=True),
        Statistic("e(a,b)", "E({y}*|{range})", _mean, takes_condition=True),
        Statistic("YStar(a,b)", "E({y}*|{range}), censored", _censored_mean, takes_condition=True),
    ),
    ("nooffset", "equation", "outcome", "condition"),
)
