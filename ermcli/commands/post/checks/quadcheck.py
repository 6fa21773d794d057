"""estat quadcheck."""

from dataclasses import replace

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.post.checks.checked import Checked
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.model.model import Model, Quadrature
from ermcli.objectives.base import refit_on
from ermcli.objectives.normal import inexact_rows
from ermcli.render.grid import NamedRow, simple_table
from ermcli.render.numbers import number_text
from ermcli.render.text import note_paragraph, paragraph
from ermcli.results import Matrix, Stored, Stripe
from ermcli.syntax import Call, Numlist, Optional, command

_MORE_EFFECT_POINTS = (4, 8)
_RECTANGLE_FACTORS = (2, 4)
_NOTABLE = 0.1  # standard errors


@command(
    "estat QUADCHeck",
    "Refit with more integration points, and show how the estimates move",
    Optional(Numlist(2, 128, integer=True, max=4)),
)
def quadcheck(session: Session, call: Call) -> None:
    checked = Checked.of(session, "estat quadcheck")
    model, b = checked.problem.model, checked.estimates.b
    option, rules = _rules(model, call.arguments)
    if not rules:
        session.console.print(paragraph("This model's likelihood does not depend on a number of integration points."))
        session.r = Stored.of(max_change=0)
        return
    with session.console.progress("Refitting with more points"):
        fits = [refit_on(checked.fit, replace(model, quadrature=rule)) for rule in rules[1:]]
    results = np.array([[checked.estimates.stored.scalar("ll"), *b], *([fit.loglik, *fit.b] for fit in fits)]).T
    results[:, 1:][:, [not fit.converged for fit in fits]] = np.nan
    errors = np.sqrt(np.diag(checked.estimates.V))
    changes = np.abs(results[1:, 1:] - b[:, None]).max(axis=1) / np.where(errors > 0, errors, np.nan)
    largest = float(np.fmax.reduce(changes))

    points = [getattr(rule, _FIELDS[option]) for rule in rules]
    session.console.print(["", f"Estimates by the number of integration points, {option}()", ""])
    session.console.print(_table_lines(checked, points, results, changes))
    if not all(fit.converged for fit in fits):
        session.console.note(note_paragraph("A column of dots is a refit that did not converge."))
    elif largest > _NOTABLE:
        advice = f"Fit the model with {option}({max(points)}), and check again."
        session.console.note(note_paragraph(f"An estimate moves by {largest:.2f} standard errors. {advice}"))
    else:
        session.console.print(f"No estimate moves by more than {_NOTABLE:g} standard errors.")
    rows = [Stripe("", "ll"), *checked.estimates.names]
    session.r = Stored.of(
        max_change=largest, points=Matrix.of(points), estimates=Matrix.of(results, rows, [f"q{n}" for n in points])
    )


_FIELDS = {"reintpoints": "effect_points", "intpoints": "points", "triintpoints": "trivariate_points"}


def _rules(model: Model, typed: list[int] | None) -> tuple[str, list[Quadrature]]:
    """The option that matters most here, and the fitted rule followed by finer ones; none if no rule is used."""
    own = model.quadrature
    inexact = [inexact_rows(equation) for equation in model.equations]
    has_effects = any(inexact[j].any() for j in model.layout.with_effects)
    is_normal = [shape.family is None for shape in model.layout.shapes]
    dimensions = int(np.sum(inexact, axis=0, where=np.array(is_normal)[:, None]).max())
    if typed and not has_effects:
        raise StataError(198, "numbers of points may be given only where random effects are integrated by quadrature")
    if has_effects:
        points = typed or [own.effect_points + more for more in _MORE_EFFECT_POINTS]
        return "reintpoints", [own, *(replace(own, effect_points=n) for n in points)]
    finer = [
        replace(own, points=k * own.points, trivariate_points=k * own.trivariate_points) for k in _RECTANGLE_FACTORS
    ]
    return ("intpoints" if dimensions > 3 else "triintpoints"), [own, *finer] if dimensions > 2 else []


def _table_lines(checked: Checked, points: list[int], results: Floats, changes: Floats) -> list[str]:
    titles = [
        ["Fitted", *["Refitted"] * (len(points) - 1), "Change in"],
        [*(f"{n} points" for n in points), "std. err."],
    ]
    loglik: NamedRow = ("Log likelihood", [*(number_text(value, "%10.0g") for value in results[0]), ""])
    rows: list[NamedRow] = [
        (checked.name(position), [*(number_text(value, "%9.0g") for value in values), number_text(change, "%9.4f")])
        for position, (values, change) in enumerate(zip(results[1:], changes, strict=True))
        if values.any()
    ]
    return simple_table("", titles, [[loglik], rows])
