"""heckoprobit: an ordered probit with selection, reported in its own metric."""

from dataclasses import replace

import numpy as np

from ermcli.commands.framework.derived import ATHRHO, correlation_row, independence_footer, independence_results
from ermcli.commands.framework.error_distribution import distribution_options, with_error_distribution
from ermcli.commands.framework.estimator import estimator
from ermcli.commands.framework.fitting import LIKELIHOOD, maximum_likelihood, outcomes_and_covariates, problem_for
from ermcli.commands.framework.options import OFFSET
from ermcli.commands.framework.report import Presentation, Showing
from ermcli.commands.framework.sample_selection import (
    FIRST,
    SELECT,
    selection_equation,
    selection_header,
    separate_fits,
    with_censored_count,
)
from ermcli.commands.framework.stored import category_results
from ermcli.diagnostics.certainty import certain_rows
from ermcli.interpreter.session import Session
from ermcli.model.layout import OutcomeKind, Role
from ermcli.postestimation import statistics
from ermcli.postestimation.prediction import Each, Predictions, Statistic
from ermcli.postestimation.statistics import SELECTION, SIGMA, STDP, XB
from ermcli.render.coefficients import Row
from ermcli.specification.estimates import Estimates
from ermcli.specification.request import EquationRequest, ModelRequest
from ermcli.specification.specification import MAIN, EquationSpec
from ermcli.syntax import Call, Flag, Terms

TITLE = "Ordered probit model with sample selection"

HECKOPROBIT_PREDICTIONS = Predictions(
    (
        Statistic("PMargin", "Pr({y}={level})", statistics.probability, Each.OUTCOME),
        Statistic("p1", "Pr({y}={level},{s}=1)", statistics.both(None, 1), Each.OUTCOME),
        Statistic("p0", "Pr({y}={level},{s}=0)", statistics.both(None, 0), Each.OUTCOME),
        Statistic("pcond1", "Pr({y}={level}|{s}=1)", statistics.given_second(1), Each.OUTCOME),
        Statistic("pcond0", "Pr({y}={level}|{s}=0)", statistics.given_second(0), Each.OUTCOME),
        *(XB, STDP, SIGMA, *SELECTION),
    ),
    ("nooffset", "outcome"),
)


def _rows(rows: list[Row], showing: Showing) -> list[Row]:
    return [*(replace(row, tested=True) for row in rows), correlation_row(rows[-1])]


@estimator(
    "heckoprobit",
    TITLE,
    Terms(),
    options=[SELECT, distribution_options(OutcomeKind.ORDERED), OFFSET, FIRST, LIKELIHOOD],
    reporting=[Flag("NOHEADer", help="hide the header"), Flag("NOFOOTnote", help="hide the test under the table")],
    presentation=Presentation(selection_header, _rows, independence_footer, lambda estimates: (), names_outcome=False),
    predictions=HECKOPROBIT_PREDICTIONS,
)
def heckoprobit(session: Session, call: Call) -> Estimates:
    (outcome,), terms = outcomes_and_covariates(session, call.arguments)
    main = EquationRequest(EquationSpec(outcome, "outcome", OutcomeKind.ORDERED, outcome, offset=call["offset"]), terms)
    request = ModelRequest((main, selection_equation(session, call)), keep_collinear=call["collinear"])
    request = with_error_distribution(session, call, request)
    problem = problem_for(session, call, request).reported_as({Role.CORRELATION: [("atanh", ATHRHO)]})

    separate = separate_fits(session, call, problem, ["oprobit model", "selection model"])
    estimates, fit = maximum_likelihood(session, call, problem, TITLE)
    return with_censored_count(estimates).updated(
        **independence_results(estimates, separate, [ATHRHO]),
        **category_results(problem.specification.main),
        rho=np.tanh(fit.b[-1]),
        N_cd=certain_rows(fit, MAIN),
        predict="heckoprobit_p",
        marginsok="default PMargin p1 p0 pcond1 pcond0 PSel xb XBSel",
        marginsnotok="stdp STDPSel SCores",
        marginsdefault="predict(pmargin)",
    )
