"""truncreg: a linear equation for a sample that holds only the outcomes between two limits."""

from dataclasses import replace

from ermcli.commands.estimators.likelihood_ratio import LRMODEL, against_constant
from ermcli.commands.estimators.outcome_equation import main_equation
from ermcli.commands.framework.estimator import WEIGHTS, estimator
from ermcli.commands.framework.fitting import LIKELIHOOD, maximum_likelihood, problem_for
from ermcli.commands.framework.headers import likelihood_lines
from ermcli.commands.framework.options import NOCONSTANT, OFFSET
from ermcli.commands.framework.report import Presentation
from ermcli.commands.framework.stored import limit_text
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.model.layout import OutcomeKind, Role
from ermcli.postestimation.prediction import Predictions
from ermcli.postestimation.statistics import FOR_CONTINUOUS
from ermcli.render.header import HeaderLine, render_header
from ermcli.render.numbers import count_text
from ermcli.results import Stripe
from ermcli.specification.estimates import Estimates
from ermcli.specification.indicators import Indicator
from ermcli.specification.request import ModelRequest
from ermcli.syntax import Call, Option, Terms
from ermcli.syntax.kinds import NumberOrVariable


def _header(estimates: Estimates) -> list[str]:
    e = estimates.shown
    lower, upper = e.macro("llopt") or "-inf", e.macro("ulopt") or "+inf"
    width = max(len(lower), len(upper))
    test, *others = likelihood_lines(estimates)
    count = HeaderLine(f"Limit: Lower = {lower:>{width}}", "Number of obs", count_text(e.scalar("N")))
    lines = [count, replace(test, left=f"       Upper = {upper:>{width}}"), *others]
    return [e.macro("title"), *render_header(lines, value_width=6)]


@estimator(
    "truncreg",
    "Truncated regression",
    Terms(),
    options=[
        Option("ll", NumberOrVariable(), help="only outcomes above this limit were sampled"),
        Option("ul", NumberOrVariable(), help="only outcomes below this limit were sampled"),
        NOCONSTANT,
        OFFSET,
        LRMODEL,
        LIKELIHOOD,
    ],
    presentation=Presentation(_header, lambda rows, showing: [replace(row, tested=True) for row in rows]),
    predictions=Predictions(FOR_CONTINUOUS),
    weights=f"{WEIGHTS} aweight",
)
def truncreg(session: Session, call: Call) -> Estimates:
    lower, upper = call["ll"], call["ul"]
    if isinstance(lower, float) and isinstance(upper, float) and lower >= upper:
        raise StataError(198, "the lower limit ll() must be below the upper limit ul()")
    main = main_equation(session, call, OutcomeKind.CONTINUOUS)
    with session.console.quietly():
        n_before = problem_for(session, call, ModelRequest((main,))).count()

    points = ("." if lower is None else str(lower), "." if upper is None else str(upper))
    spec = replace(main.spec, name="eq1", indicator=str(Indicator.CONT.value), truncation=points)
    problem = problem_for(session, call, ModelRequest((replace(main, spec=spec),), keep_collinear=call["collinear"]))
    problem = problem.reported_as({Role.VARIANCE: [("deviation", Stripe("/", "sigma"))]})
    session.console.print([f"({count_text(n_before - problem.count())} obs truncated)", "", "Fitting full model:", ""])
    estimates, fit = maximum_likelihood(session, call, problem, "Truncated regression")
    estimates = estimates.updated(N_bf=n_before, sigma=fit.b[-1], llopt=limit_text(lower), ulopt=limit_text(upper))
    return against_constant(session, call, problem, estimates) if call.get("lrmodel") else estimates
