"""estat profile."""

from functools import cache
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.framework.display import LEVEL, level_of
from ermcli.commands.output.plots.memory import keep_plot
from ermcli.commands.output.plots.options import GRAPH_OPTIONS
from ermcli.commands.post.checks.checked import Checked
from ermcli.commands.post.checks.examined import EFFECT_COLUMNS, NO_EFFECT, Effect, Examined
from ermcli.commands.post.checks.tipping import TippingPoints, effect_entries, effect_panel
from ermcli.diagnostics.maxima import HIGHER
from ermcli.errors import StataError
from ermcli.inference.profile import Profile
from ermcli.inference.summary import critical_value
from ermcli.interpreter.session import Session
from ermcli.model.layout import Role
from ermcli.model.names import find
from ermcli.objectives.base import CORRELATION_ROLES
from ermcli.render.grid import NamedRow, simple_table
from ermcli.render.numbers import number_text
from ermcli.render.plots.plot import DASHED, DOTTED, Axis, Panel, Pen, Plot, Reference, Series
from ermcli.render.text import note_paragraph, paragraph
from ermcli.results import Matrix, Stored
from ermcli.specification.specification import MAIN
from ermcli.syntax import Call, Numlist, Option, Optional, Text, command
from ermcli.wording import plain_number

_GRID = (-0.99, -0.95, *(tenths / 10 for tenths in range(-9, 10)), 0.95, 0.99)


class _Curve(NamedTuple):
    correlation: str
    coefficient: str
    table: Floats  # columns: the correlation, the log likelihood, the coefficient
    effect: str
    effects: Floats  # for each row of the table: the effect, its standard error and its limits
    estimate: float
    cutoff: float  # of the log likelihood, at the interval's ends; NaN if there is no interval


@command(
    "estat PROFile",
    "The profile likelihood of a correlation, and how the effect moves along it",
    Optional(Text()),
    options=[
        Option("COEFficient", Text(), help="the coefficient to follow; by default, the ATE or the endogenous one"),
        Option("at", Numlist(-0.9999, 0.9999, max=500), help="the correlations at which to refit"),
        LEVEL,
        GRAPH_OPTIONS,
    ],
)
def profile(session: Session, call: Call) -> None:
    checked, level = Checked.of(session, "estat profile"), level_of(session, call)
    position = _correlation(checked, call.arguments)
    followed = (
        find(checked.estimates.names, call["coefficient"])
        if call.given("coefficient")
        else _affected(checked, position)
    )
    fit = checked.fit
    if fit.criterion.determined[position]:
        raise StataError(498, f"{checked.name(position)} is fixed by a constraint, so it has no profile")

    examined = Examined(session, call, checked.estimates, checked)
    effect = _effect(examined, position, followed)
    likelihood, grid = Profile(fit, position), sorted({*call.get("at", _GRID)})

    @cache
    def effect_at(correlation: float) -> Floats:
        held = likelihood.fit_at(correlation)
        return examined.effect_in(effect, level, held) if held else NO_EFFECT

    with session.console.progress("Profiling"):
        points = likelihood.over(np.array(grid))
        tipping = TippingPoints.of(effect_at, grid, likelihood.estimate)
        lower, upper = likelihood.interval(level) if checked.has_likelihood else (np.nan, np.nan)
    found = {point.correlation: (point.loglik, point.b[followed]) for point in points}
    found[likelihood.estimate] = fit.loglik, fit.b[followed]
    table = np.array([[correlation, *found[correlation]] for correlation in sorted(found)])
    cutoff = fit.loglik - critical_value(level) ** 2 / 2 if checked.has_likelihood else np.nan
    effects = np.array([effect_at(correlation) for correlation in sorted(found)])
    curve = _Curve(
        checked.name(position), checked.name(followed), table, effect.name, effects, likelihood.estimate, cutoff
    )

    session.console.print(["", f"Profile likelihood of {curve.correlation}"])
    session.console.print([*paragraph(effect.words, "Effect: "), "", *_table_lines(curve, fit.loglik, level)])
    if checked.has_likelihood:
        limits = ", ".join(number_text(limit, "%9.0g") for limit in (lower, upper))
        session.console.print(f"{level:g}% profile-likelihood interval: [{limits}]")
    session.console.print(paragraph(tipping.words("correlation", level, "at the estimated correlation")))
    session.console.print(note_paragraph("Each interval of the effect takes the correlation as known."))
    for note in _notes(curve, fit.loglik + HIGHER * fit.criterion.mean_weight, lower, upper):
        session.console.note(note_paragraph(note))
    keep_plot(session, _plot(curve), call)
    session.r = Stored.of(
        estimate=curve.estimate,
        lb=lower,
        ub=upper,
        level=level,
        correlation=curve.correlation,
        coefficient=curve.coefficient,
        profile=Matrix.of(table, None, ["corr", "ll", "b"]),
        effect=Matrix.of([effect_at(value) for value in grid], [plain_number(value) for value in grid], EFFECT_COLUMNS),
        corr_sign=tipping.sign,
        corr_sig=tipping.significance,
    )


def _effect(examined: Examined, position: int, followed: int) -> Effect:
    """The ATE if there is a treatment; else the correlated variable's effect, or the coefficient that is followed."""
    assert examined.checked is not None
    specification = examined.specification
    source = specification.equations[examined.checked.parameters()[position].item].outcome
    if not examined.call.given("coefficient"):
        if specification.treatment:
            return examined.effect()
        if source in examined.fitted.sources_of(MAIN):
            return examined.index_effect(source)[1]
    return examined.coefficient(followed)


def _correlation(checked: Checked, typed: str | None) -> int:
    """The one named, in full or by its auxiliary equation; by default the first."""
    correlations = {
        p: parameter for p, parameter in checked.parameters().items() if parameter.role in CORRELATION_ROLES
    }
    if not correlations:
        raise StataError(321, "estat profile needs a model with a correlation between equations")
    if not typed:
        return next(iter(correlations))
    for position, parameter in correlations.items():
        if checked.specification.equations[parameter.item].name == typed:
            return position
    position = find(checked.estimates.names, typed)
    if position not in correlations:
        raise StataError(198, f"{typed} is not a correlation; choose among {' '.join(map(checked.name, correlations))}")
    return position


def _affected(checked: Checked, position: int) -> int:
    """The main equation's coefficient of the correlated variable, or else its first that was estimated."""
    parameters, specification = checked.parameters(), checked.specification
    source = specification.equations[parameters[position].item].outcome
    columns = {
        entry: column
        for entry, parameter in parameters.items()
        if parameter.role is Role.COEFFICIENT
        and parameter.equation == MAIN
        and (column := specification.main.columns[parameter.item]).status == "estimated"
    }
    own = [entry for entry, column in columns.items() if [part.source for part in column.parts] == [source]]
    return own[-1] if own else next(iter(columns), position)


def _table_lines(curve: _Curve, loglik: float, level: float) -> list[str]:
    """With no column for the likelihood ratio where it is not χ²."""
    has_ratio = not np.isnan(curve.cutoff)
    rows: list[NamedRow] = []
    for (correlation, height, _), effect in zip(curve.table, curve.effects, strict=True):
        name = ("(est.) " if correlation == curve.estimate else "") + number_text(correlation, "%7.4f")
        ratio = [number_text(2 * (loglik - height), "%9.2f")] if has_ratio else []
        rows.append((name, [number_text(height, "%10.0g"), *ratio, *effect_entries(effect[[0, 2, 3]])]))
    above = ["Log", "LR"] if has_ratio else ["Log pseudo-"]
    below = ["likelihood", "chi2(1)"] if has_ratio else ["likelihood"]
    title = "ATE" if curve.effect == "ATE" else "Effect"
    return simple_table(
        "Correlation", [[*above, "", "", ""], [*below, title, f"[{level:g}% conf.", "interval]"]], [rows]
    )


def _notes(curve: _Curve, top: float, lower: float, upper: float) -> list[str]:
    correlations, heights, _ = curve.table.T
    notes = []
    if np.isnan(curve.cutoff):
        notes.append("With this fit's kind of variance, the likelihood ratio is not chi2 and gives no interval.")
    if (heights > top).any():
        best = number_text(correlations[np.nanargmax(heights)], "%6.2f")
        notes.append(f"The likelihood is higher at {best} than at the estimate, a local maximum. Try multistart(10).")
    elif ((heights > curve.cutoff) & ((correlations < lower) | (correlations > upper))).any():
        notes.append("Some correlations outside the interval are not rejected either.")
    if np.isnan(heights).any():
        notes.append("A dot marks a correlation at which no maximum was found.")
    return notes


def _plot(curve: _Curve) -> Plot:
    correlations, heights, _ = curve.table.T
    x = Axis(curve.correlation, references=[Reference(curve.estimate, Pen(dashes=DOTTED))])
    cutoff = [] if np.isnan(curve.cutoff) else [Reference(curve.cutoff, Pen(dashes=DASHED))]
    panels = [
        Panel([Series(correlations, heights)], x, Axis("Log likelihood", references=cutoff)),
        effect_panel(correlations, curve.effects, x, curve.effect),
    ]
    return Plot(panels, title="Profile likelihood", columns=2, shared_x=False, shared_y=False)
