"""estat ic, estat vce and estat summarize."""

import numpy as np

from ermcli.commands.framework.named_estimates import named_estimates
from ermcli.commands.framework.rebuilding import rebuilt_problem
from ermcli.commands.post.hypotheses.common import estimates_with_variance
from ermcli.commands.post.storing.show import CRITERIA_OPTIONS, show_criteria
from ermcli.data.statistics import Statistics
from ermcli.interpreter.session import Session
from ermcli.missing import coded, with_nan
from ermcli.model.columns import Column, ColumnPart
from ermcli.model.names import find_equation
from ermcli.render.descriptive.matrices import MatlistRules, MatrixStyle, matlist_lines
from ermcli.render.header import spread
from ermcli.render.numbers import count_text
from ermcli.results import Matrix, Stored
from ermcli.syntax import Call, Exclusive, Flag, Format, Option, Varlist, Words, command

_SUMMARY = {"Mean": "mean", "Std. dev.": "sd", "Min": "min", "Max": "max"}


@command("estat ic", "Information criteria of the last fit", options=CRITERIA_OPTIONS)
def criteria(session: Session, call: Call) -> None:
    show_criteria(session, named_estimates(session, []), call)


@command(
    "estat vce",
    "The covariance matrix of the coefficients",
    options=[
        Flag("COVariance", help="covariances, the default"),
        Flag("Correlation", help="correlations"),
        Option("EQuation", Words(), help="these equations only"),
        Option("Format", Format(), help="display format"),
        Exclusive("covariance", "correlation"),
    ],
    aliases=["vce"],
)
def covariance(session: Session, call: Call) -> None:
    estimates, kind = estimates_with_variance(session), call.which("covariance", "correlation") or "covariance"
    equations = [find_equation(estimates.names, typed) for typed in call["equation"] or ()]
    kept = [position for position, stripe in enumerate(estimates.names) if stripe.equation in (equations or stripe[:1])]
    V, names = estimates.V[np.ix_(kept, kept)], [estimates.names[position] for position in kept]
    if kind == "correlation":
        errors = np.sqrt(np.where(np.diag(V) > 0, np.diag(V), np.nan))
        V = V / np.outer(errors, errors)
    shown = np.flatnonzero(np.diag(V) > 0)
    shown_names = [names[position] for position in shown]
    listing = MatrixStyle(call.get("format", "%8.4f" if kind == "correlation" else "%10.0g"), half=True)
    table = matlist_lines(
        Matrix.of(V[np.ix_(shown, shown)], shown_names, shown_names), listing, MatlistRules(corner="e(V)")
    )
    session.console.print(["", f"{kind.capitalize()} matrix of coefficients of {estimates.command} model", "", *table])
    session.r = Stored.of(V=Matrix.of(V, names, names))


@command(
    "estat SUmmarize",
    "Summarize the model's variables over the estimation sample",
    Varlist(min=0, numeric=True, time_series=True),
    options=[Flag("NOHEAder", help="hide the header"), Flag("NOWEIghts", help="ignore the fit's weights")],
)
def summarize(session: Session, call: Call) -> None:
    estimates = session.current_estimates()
    problem = rebuilt_problem(session, estimates)
    equations, sources = problem.specification.equations, problem.sources
    columns = [
        Column((ColumnPart.of(source),)) for source in call.arguments or estimates.stored.macro("depvar").split()
    ]
    if not call.arguments:
        columns += [
            column for each in equations for column in each.all_columns if column.parts and column.status != "base"
        ]
    weights = None if call["noweights"] else problem.model.weights

    rows = {}
    for column in columns:
        values = np.where(sources.complete(part.source for part in column.parts), sources.column(column), np.nan)
        statistics = Statistics(coded(values), None, weights, "fweight" if problem.counts_rows else "aweight")
        rows[column.name] = with_nan(np.array([statistics.scalar(name) for name in _SUMMARY.values()]))
    table = Matrix.of(list(rows.values()), list(rows), list(_SUMMARY))
    header = spread(f"Estimation sample {estimates.command}", f"Number of obs = {count_text(problem.count())}")
    lines = matlist_lines(table, MatrixStyle("%9.0g"), MatlistRules(corner="Variable"))
    session.console.print(["", *([] if call["noheader"] else [header, ""]), *lines])
    session.r = Stored.of(stats=Matrix.of(table.values, table.rows, list(_SUMMARY.values())))
