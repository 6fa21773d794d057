"""predictnl: an expression in the coefficients and the data, row by row, with its standard error."""

import numpy as np

from ermcli.commands.framework.display import LEVEL, level_of
from ermcli.commands.framework.variables import add_generated, check_new_names, new_variable
from ermcli.commands.post.hypotheses.common import check_has_errors, estimates_with_variance
from ermcli.commands.post.margins.responses import ExpressionResponse
from ermcli.errors import StataError
from ermcli.inference.summary import summarize
from ermcli.interpreter.session import Session
from ermcli.missing import coded
from ermcli.postestimation.evaluation import Predictor
from ermcli.postestimation.fitted import Fitted
from ermcli.syntax import Assignment, Call, Exp, Name, Names, NewVariable, NewVarname, Option, Real, Trait, command


@command(
    "predictnl",
    "Any function of predict(), xb(), _b[] and the data, with its standard error in each row",
    Assignment(NewVarname(), Exp()),
    options=[
        Option("se", Name(), help="make the standard error"),
        Option("VARiance", Name(), help="make the variance"),
        Option("Wald", Name(), help="make the Wald statistic for a value of zero"),
        Option("p", Name(), help="make its p-value"),
        Option("ci", Names(), help="make the two confidence limits"),
        Option("g", Name(), help="make the derivatives, as stub1, stub2, ..."),
        Option("df", Real(0, exclusive=True), help="use t with these degrees of freedom"),
        LEVEL,
    ],
    if_in=True,
    traits=Trait.CHANGES_DATA | Trait.DEFINES_NAME,
)
def predictnl(session: Session, call: Call) -> None:
    (new, expression), estimates = call.arguments, estimates_with_variance(session)
    if call.given("ci") and len(call["ci"]) != 2:
        raise StataError(198, "option ci() takes the names of two new variables")
    fit = Fitted.of(estimates)
    response = ExpressionResponse(session, fit, expression)
    values, jacobian = Predictor.on(fit, session.data).with_jacobian(response, session.rows(call))
    if any(call.given(option) for option in ("se", "variance", "wald", "p", "ci")):
        check_has_errors(estimates, np.nan_to_num(jacobian))
    variances = ((jacobian @ estimates.V) * jacobian).sum(axis=1)
    summary = summarize(values, variances, level_of(session, call), call["df"])

    offered = {"se": np.sqrt(np.abs(variances)), "variance": variances, "wald": summary.statistic**2, "p": summary.p}
    columns = [(call[option], column) for option, column in offered.items() if call.given(option)]
    columns += zip(call["ci"] or (), (summary.lower, summary.upper), strict=False)
    columns += [(f"{call['g']}{number}", column) for number, column in enumerate(jacobian.T, start=1) if call["g"]]
    check_new_names(session, [new.name, *(name for name, _ in columns)])
    storage = new.type or session.settings.type
    add_generated(session, new_variable(new, coded(values), storage, "Prediction"))
    session.data = session.data.with_variables(
        *(new_variable(NewVariable(name), coded(column), storage) for name, column in columns)
    )
