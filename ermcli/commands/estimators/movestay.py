"""movestay and mspredict: a linear equation for each of two regimes, and a probit for the choice between them."""

from dataclasses import replace

import numpy as np

from ermcli.commands.estimators.systems import reported_by, system_header, typed_equation, with_derived_rows
from ermcli.commands.framework.derived import independence_footer, independence_results
from ermcli.commands.framework.estimator import estimator
from ermcli.commands.framework.fitting import LIKELIHOOD, maximum_likelihood, outcomes_and_covariates, problem_for
from ermcli.commands.framework.options import NOCONSTANT, OFFSET
from ermcli.commands.framework.report import Presentation
from ermcli.commands.framework.sample_selection import SELECT, selection_equation, separate_fits
from ermcli.data.sources import Sources
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.model.layout import OutcomeKind, Role
from ermcli.postestimation import statistics
from ermcli.postestimation.dual import Number
from ermcli.postestimation.prediction import Case, Predictions, Statistic
from ermcli.results import Stripe
from ermcli.specification.estimates import Estimates
from ermcli.specification.indicators import Indicator
from ermcli.specification.request import EquationRequest, ModelRequest
from ermcli.specification.specification import EquationSpec
from ermcli.syntax import Call, Either, NewVarname, Terms, Trait, command
from ermcli.syntax.estimation import Equations, TypedEquation

CHOICE = 2  # the probit's equation; those of the regimes come before it
LEVELS = (1, 0)  # of the choice, in the first and the second regime


def _mean_in(equation: int, regime: int) -> statistics.Formula:
    """One regime's outcome for those who chose `regime`. Only they have a prediction."""

    def formula(case: Case) -> Number:
        chosen = case.observed.data[case.spec(CHOICE).outcome][case.observed.rows] == LEVELS[regime]
        latent = case.joint(equation, CHOICE).within(CHOICE, case.level(CHOICE, LEVELS[regime])[CHOICE])
        return latent.mean(equation) + np.where(chosen, 0.0, np.nan)

    return formula


def _mills_ratio(regime: int) -> statistics.Formula:
    """φ(zγ) / Φ(zγ) in the first regime, and φ(zγ) / Φ(−zγ) in the second."""

    def formula(case: Case) -> Number:
        latent = case.joint(CHOICE).within(CHOICE, case.level(CHOICE, LEVELS[regime])[CHOICE])
        return (latent.mean(CHOICE) - case.index(CHOICE)) * (1.0 if LEVELS[regime] else -1.0)

    return formula


PREDICTIONS = Predictions(
    (
        Statistic("PSel", "Probability of regime 1", statistics.success(CHOICE)),
        *(Statistic(f"xb{j + 1}", f"Linear prediction of regime {j + 1}", statistics.index_of(j)) for j in (0, 1)),
        *(
            Statistic(f"yc{j + 1}_{k + 1}", f"Outcome of regime {j + 1} for those in regime {k + 1}", _mean_in(j, k))
            for j in (0, 1)
            for k in (0, 1)
        ),
        *(Statistic(f"mills{k + 1}", f"Mills's ratio in regime {k + 1}", _mills_ratio(k)) for k in (0, 1)),
    )
)


@estimator(
    "movestay",
    "Endogenous switching regression",
    Either(Equations([NOCONSTANT, OFFSET]), Terms()),
    options=[SELECT, LIKELIHOOD],
    presentation=Presentation(
        system_header,
        lambda rows, showing: with_derived_rows(rows, {"lns": "sigma_"}, {"r": "rho_"}),
        lambda estimates: independence_footer(estimates, "indep. eqns.", 2),
    ),
    predictions=PREDICTIONS,
)
def movestay(session: Session, call: Call) -> Estimates:
    select, regimes = selection_equation(session, call), _regimes(session, call)
    chosen = select.spec.outcome
    if not chosen:
        raise StataError(198, "option select() needs the variable that tells the regimes apart: select(t = z)")

    # The probit holds the covariates of both regimes too. A row needs all of it, and the outcome of its own regime.
    terms = tuple(dict.fromkeys((*regimes[0].terms, *regimes[1].terms, *select.terms)))
    spec = replace(select.spec, purpose="outcome", indicator=str(Indicator.PROBIT.value))
    choice, sources = replace(select, spec=spec, terms=terms), Sources(session.data)
    rows = sources.complete([chosen, *choice.sources])
    if not np.isin(sources.floats(chosen)[rows & session.rows(call)], LEVELS).all():
        raise StataError(450, f"{chosen} is not a 0/1 variable")
    equations = []
    for regime, level in zip(regimes, LEVELS, strict=True):
        name = f"{regime.spec.name}_{level}" if regime.spec.name == regime.spec.outcome else regime.spec.name
        equations.append(replace(regime, spec=replace(regime.spec, name=name, indicator=f"{chosen} == {level}")))
        rows &= (sources.floats(chosen) != level) | sources.complete([regime.spec.outcome, *regime.sources])

    request = ModelRequest((*equations, choice), keep_collinear=call["collinear"])
    problem = reported_by(
        problem_for(session, call, request, rows),
        {
            Role.VARIANCE: lambda p: f"lns{p.equation + 1}",
            Role.CORRELATION: lambda p: f"r{p.equation + 1}" if p.item == CHOICE else "",
        },
    )
    separate = separate_fits(session, call, problem)
    estimates, _ = maximum_likelihood(session, call, problem, "Endogenous switching regression model")
    return estimates.updated(**independence_results(estimates, separate, [Stripe("/", "r1"), Stripe("/", "r2")]))


def _regimes(session: Session, call: Call) -> list[EquationRequest]:
    if not isinstance(call.arguments[0], TypedEquation):
        (y,), terms = outcomes_and_covariates(session, call.arguments)
        return [EquationRequest(EquationSpec(y, "outcome", OutcomeKind.CONTINUOUS, y), terms)] * 2
    if len(call.arguments) > 2:
        raise StataError(198, f"movestay takes one or two equations, not {len(call.arguments)}")
    first, second = (typed_equation(session, call.arguments[j], OutcomeKind.CONTINUOUS) for j in (0, -1))
    if first.spec.name == second.spec.name != first.spec.outcome:
        raise StataError(110, f"both equations are named {first.spec.name}")
    return [first, second]


@command(
    "mspredict",
    "Predictions after movestay",
    NewVarname(),
    if_in=True,
    other_options=True,
    traits=Trait.CHANGES_DATA | Trait.KEEPS_VALUES,
)
def mspredict(session: Session, call: Call) -> None:
    if not session.current_estimates().made_by("movestay"):
        raise StataError(301, "last estimates not found: the last fit was not made by movestay")
    session.run(f"predict {call.text}")
