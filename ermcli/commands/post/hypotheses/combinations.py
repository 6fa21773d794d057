"""lincom and nlcom."""

import numpy as np

from ermcli.commands.framework.coefficients import exponentiated, rows_of, table_matrix
from ermcli.commands.framework.display import COEFLEGEND, DISPLAY, LEVEL, display_options, level_of
from ermcli.commands.framework.stored import coefficient_results
from ermcli.commands.post.hypotheses.common import (
    check_has_errors,
    estimates_with_variance,
    linearized,
    warn_if_infinite,
)
from ermcli.diagnostics.cautions import inherited_warnings
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.postestimation.evaluation import delta_variance
from ermcli.postestimation.linear_expressions import LinearReader, restriction_lines
from ermcli.render.coefficients import CoefficientTable, Row, render_coefficients
from ermcli.results import Stored, Stripe
from ermcli.specification.estimates import Estimates
from ermcli.syntax import (
    Call,
    Exclusive,
    Expression,
    Flag,
    Name,
    Option,
    Options,
    ParseTree,
    Real,
    Rule,
    Several,
    Text,
    command,
    expression_of,
)
from ermcli.syntax.parser import branches, tokens

_SHOWING: Options = [
    LEVEL,
    Option("df", Real(0, exclusive=True), help="t statistics with these degrees of freedom"),
    DISPLAY,
]
_RATIOS = {"EForm": "exp(b)", "or": "Odds ratio", "hr": "Haz. ratio", "shr": "SHR", "IRr": "IRR", "RRr": "RRR"}


@command(
    "lincom",
    "A linear combination of coefficients",
    Text(asis=True),
    options=[
        [Flag(name, help=f"exponentiate it, as {title}") for name, title in _RATIOS.items()],
        Exclusive(*_RATIOS),
        _SHOWING,
    ],
)
def lincom(session: Session, call: Call) -> None:
    estimates, level = estimates_with_variance(session), level_of(session, call)
    combination = LinearReader(estimates.names, session.number).combination(call.arguments)
    weights, df = combination[:-1], call.get("df", estimates.df)
    check_has_errors(estimates, weights)
    warn_if_infinite(session, estimates, weights)
    value, variance = weights @ estimates.b + combination[-1], delta_variance(weights[None], estimates.V).item()
    (row,) = rows_of([Stripe("", "(1)")], np.array([value]), np.array([variance]), level, df)
    titles = {name.lower(): title for name, title in _RATIOS.items()}
    ratio = call.which(*titles)
    row = exponentiated(row) if ratio else row

    session.console.print(["", *restriction_lines([combination], estimates.names), ""])
    _show(session, call, estimates, [row], df, titles[ratio] if ratio else "Coefficient")
    statistic = {"z" if df is None else "t": row.statistic}
    se = row.se if variance else 0.0
    session.r = Stored.of(estimate=row.b, se=se, **statistic, p=row.p, lb=row.lower, ub=row.upper, df=df, level=level)


def _named_expression(tree: ParseTree, text: str) -> tuple[str, Expression]:
    """The name is "" if none was given."""
    names = [Name().parse(name) for name in tokens(tree)]
    return "".join(names), expression_of(branches(tree)[0], text)


@command(
    "nlcom",
    "Functions of coefficients, with standard errors by the delta method",
    Several(Rule("expression", "named_expression", _named_expression, "[name:] exp")),
    options=[
        Flag("post", help="make them the current estimates"),
        Flag("NOHEADer", help="do not list the expressions"),
        COEFLEGEND,
        _SHOWING,
    ],
)
def nlcom(session: Session, call: Call) -> None:
    estimates, level, df = estimates_with_variance(session), level_of(session, call), call["df"]
    names = [Stripe("", name or f"_nl_{number}") for number, (name, _) in enumerate(call.arguments, start=1)]
    if len(set(names)) < len(names):
        raise StataError(198, "each expression needs a name of its own")
    expressions = [expression for _, expression in call.arguments]
    b, jacobian = map(np.array, zip(*(linearized(session, estimates, each) for each in expressions), strict=True))
    check_has_errors(estimates, jacobian)
    warn_if_infinite(session, estimates, jacobian)
    V = delta_variance(jacobian, estimates.V)
    rows = rows_of(names, b, np.diag(V), level, df)

    legend = [f"{stripe.name:>12}: {each.text}" for stripe, each in zip(names, expressions, strict=True)]
    session.console.print(["", *([] if call["noheader"] else [*legend, ""])])
    _show(session, call, estimates, rows, df)
    e = estimates.stored.values
    stored = Stored.of(**coefficient_results(names, b, V), N=e.get("N"), df_r=df)
    session.r = stored.updated(properties=None, level=level, table=table_matrix(rows, level, df))
    if call["post"]:
        kept = {"depvar": e.get("depvar"), **inherited_warnings(estimates.stored)}
        session.estimates = Estimates(stored.updated(cmd="nlcom", **kept), estimates.sample).identified()


def _show(
    session: Session, call: Call, estimates: Estimates, rows: list[Row], df: float | None, title: str = "Coefficient"
) -> None:
    outcomes = estimates.stored.macro("depvar").split()
    table = CoefficientTable(
        rows,
        corner=outcomes[0] if len(outcomes) == 1 else "",
        estimate_title=title,
        statistic="z" if df is None else "t",
        level=level_of(session, call),
    )
    session.console.print(render_coefficients(table, display_options(session, call)))
