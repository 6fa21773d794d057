"""xtheckman: xteregress with select(), under Heckman's names for the options and predictions."""

from dataclasses import replace

from ermcli.commands.estimators.heckman import HECKMAN_PREDICTIONS
from ermcli.commands.estimators.outcome_equation import main_equation
from ermcli.commands.estimators.systems import entries_of, restrictions
from ermcli.commands.framework.estimator import PANEL_PREFIXES, estimator
from ermcli.commands.framework.fitting import LIKELIHOOD, maximum_likelihood, problem_for
from ermcli.commands.framework.options import NOCONSTANT, OFFSET
from ermcli.commands.framework.report import Presentation
from ermcli.commands.framework.sample_selection import selection_equation
from ermcli.data.timeseries import panel_variable
from ermcli.interpreter.session import Session
from ermcli.model.layout import OutcomeKind, Role
from ermcli.model.model import Quadrature
from ermcli.specification.estimates import Estimates
from ermcli.specification.request import ModelRequest
from ermcli.syntax import Call, Choice, Flag, Integer, Option, Terms
from ermcli.syntax.erm import Extension

_NORE = Flag("nore", help="no random effect in this equation")


@estimator(
    "xtheckman",
    "Random-effects regression with sample selection",
    Terms(),
    options=[
        Option(
            "SELect", Extension("heckman_select", [NOCONSTANT, OFFSET, _NORE]), help="the selection equation (required)"
        ),
        Flag("NORECORRelation", help="the two random effects are independent"),
        Option("INTPoints", Integer(2, 128), help="quadrature points; 7 by default"),
        Option("INTMethod", Choice("MVaghermite", "GHermite"), help="adaptive or plain Gauss-Hermite quadrature"),
        NOCONSTANT,
        OFFSET,
        LIKELIHOOD,
    ],
    presentation=Presentation(names_outcome=False),
    weights="",
    prefixes=PANEL_PREFIXES,
    predictions=HECKMAN_PREDICTIONS,
)
def xtheckman(session: Session, call: Call) -> Estimates:
    main, select = main_equation(session, call, OutcomeKind.CONTINUOUS), selection_equation(session, call)
    request = ModelRequest(
        (
            replace(main, spec=replace(main.spec, random_effect=True)),
            replace(select, spec=replace(select.spec, random_effect=not call["select"].nore)),
        ),
        panel=panel_variable(session.data),
        quadrature=Quadrature(effect_points=call.get("intpoints", 7), adaptive=call.get("intmethod") != "ghermite"),
        keep_collinear=call["collinear"],
    )
    problem = problem_for(session, call, request)
    # Declaring the metric marks the fit as a classic one, so that notes name this command's options.
    problem = replace(problem, specification=replace(problem.specification, reported=problem.specification.metric))
    implied = restrictions(problem, entries_of(problem, Role.EFFECT_CORRELATION) if call["norecorrelation"] else [])
    return maximum_likelihood(session, call, problem, "Random-effects regression with selection", implied)[0]
