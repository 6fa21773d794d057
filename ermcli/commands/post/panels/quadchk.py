"""quadchk: Stata's form of the check that `estat quadcheck` makes."""

from dataclasses import replace

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.post.checks.checked import Checked
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.objectives.base import ModelObjective, refit_on
from ermcli.optimize.fit import Fit, maximize
from ermcli.render.grid import NamedRow, simple_table
from ermcli.render.numbers import number_text
from ermcli.render.text import note_paragraph
from ermcli.results import Matrix, Stored, Stripe
from ermcli.syntax import Call, Flag, Numlist, Optional, command


@command(
    "quadchk",
    "Refit a random-effects model with fewer and with more quadrature points",
    Optional(Numlist(2, 500, integer=True, min=2, max=2)),
    options=[
        Flag("NOOUTput", help="do not report each refit"),
        Flag("NOFROM", help="start the refits afresh, and not from the estimates"),
    ],
)
def quadchk(session: Session, call: Call) -> None:
    checked = Checked.of(session, "quadchk")
    if not checked.specification.layout.with_effects:
        raise StataError(321, f"quadchk not valid after {checked.estimates.command}; it needs random effects")
    own = checked.specification.quadrature.effect_points
    points = [own, *map(int, call.arguments or (max(round(2 * own / 3), 2), round(4 * own / 3)))]
    columns = [[checked.estimates.stored.scalar("ll"), *checked.estimates.b]]
    for count in points[1:]:
        fit = _refitted(checked, count, afresh=call["nofrom"])
        columns.append([fit.loglik, *fit.b] if fit.converged else [np.nan] * len(columns[0]))
        if not call["nooutput"]:
            loglik = number_text(columns[-1][0], "%10.0g").strip()
            session.console.print(f"Refitting model with {count} points: log likelihood = {loglik}")

    results = np.array(columns).T
    names = ["Log likelihood", *map(checked.name, range(len(results) - 1))]
    titles = [["Fitted", "Comparison", "Comparison"], ["quadrature"] * 3, [f"{count} points" for count in points]]
    blocks = [_block(name, values) for name, values in zip(names, results, strict=True) if values[0] != 0]
    session.console.print(["", "Quadrature check", "", *simple_table("", titles, blocks)])
    if np.isnan(results).any():
        session.console.note(note_paragraph("A column of dots is a refit that did not converge."))
    stripes = [Stripe("", "ll"), *checked.estimates.names]
    session.r = Stored.of(points=Matrix.of(points), estimates=Matrix.of(results, stripes, [f"q{n}" for n in points]))


def _refitted(checked: Checked, points: int, afresh: bool) -> Fit:
    model, fit = checked.problem.model, checked.fit
    model = replace(model, quadrature=replace(model.quadrature, effect_points=points))
    if afresh:
        return maximize(ModelObjective.of(fit).on(model), fit.criterion.metric, constraints=fit.criterion.constraints)
    return refit_on(fit, model)


def _block(name: str, values: Floats) -> list[NamedRow]:
    differences = values[1:] - values[0]
    return [
        (name, [number_text(value, "%10.0g") for value in values]),
        ("Difference", ["", *(number_text(value, "%10.0g") for value in differences)]),
        ("Relative difference", ["", *(number_text(value, "%10.0g") for value in differences / values[0])]),
    ]
