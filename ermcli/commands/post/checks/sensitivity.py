"""estat sensitivity: the effect if an instrument also acts on the outcome directly.

The outcome's index gains γ·z, with γ assumed and not estimated. Source: Conley, Hansen and Rossi (2012).
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.framework.display import LEVEL, level_of
from ermcli.commands.output.plots.memory import keep_plot
from ermcli.commands.output.plots.options import GRAPH_OPTIONS
from ermcli.commands.post.checks.examined import EFFECT_COLUMNS, NO_EFFECT, Effect, Examined
from ermcli.commands.post.checks.tipping import TippingPoints, effect_entries, effect_panel
from ermcli.diagnostics.advice import listed
from ermcli.errors import StataError
from ermcli.inference.restricted import with_added_column
from ermcli.interpreter.session import Session
from ermcli.linear.instruments import k_class, liml_kappa
from ermcli.model.columns import Column
from ermcli.optimize.multistart import is_interior
from ermcli.render.grid import NamedRow, simple_table
from ermcli.render.numbers import number_text
from ermcli.render.plots.plot import Axis, Plot
from ermcli.render.text import note_paragraph, paragraph
from ermcli.results import Matrix, Stored
from ermcli.specification.estimates import Method
from ermcli.syntax import Call, Numlist, Option, Optional, Text, command

_SIDE = 5  # points of the default grid on each side of 0
_SMALL = 0.02  # a direct effect, in error deviations for each of the instrument's, that shows the effect's slope


@command(
    "estat SENSitivity",
    "How the effect changes if an instrument also acts on the outcome directly",
    Optional(Text()),
    options=[
        Option("at", Numlist(max=200), help="the direct effects to assume, for each unit of the instrument"),
        Option("COEFficient", Text(), help="the coefficient to follow; by default, the ATE or the endogenous one"),
        LEVEL,
        GRAPH_OPTIONS,
    ],
)
def sensitivity(session: Session, call: Call) -> None:
    examined, level = Examined.of(session, call), level_of(session, call)
    instrument, effect = _instrument(examined, call.arguments), examined.effect(call["coefficient"])
    if examined.checked and not is_interior(examined.checked.fit.criterion, examined.checked.fit.maximum):
        raise StataError(498, "estat sensitivity needs an interior maximum, and a correlation is at 1 or -1")
    small = _SMALL * examined.error_deviation / examined.spread(instrument)
    with session.console.progress("Refitting"):
        refitted = _by_likelihood if examined.checked else _by_instruments
        effect_at = cache(refitted(examined, effect, instrument, small, level))
        grid = sorted({*(call["at"] or _default_grid(effect_at, small))})
        found = {value: effect_at(value) for value in sorted(grid, key=abs)}
        tipping = TippingPoints.of(effect_at, grid, 0.0)
    effects = np.array([found[value] for value in grid])
    lower, upper = effects[:, 2].min(), effects[:, 3].max()

    outcome, console = examined.specification.main.name, session.console
    rows: list[NamedRow] = [(number_text(value, "%9.0g"), effect_entries(found[value])) for value in grid]
    titles = [[effect.name, "Std. err.", f"[{level:g}% conf.", "interval]"]]
    console.print(["", f"Sensitivity to a direct effect of {instrument.name} on {outcome}"])
    console.print([*paragraph(effect.words, "Effect: "), "", *simple_table("Direct effect", titles, [rows])])
    if not np.isnan(lower + upper):
        console.print(f"Union of these intervals: [{', '.join(effect_entries(np.array([lower, upper])))}]")
    console.print(paragraph(tipping.words("direct effect", level, "with no direct effect")))
    console.print(
        note_paragraph(f"A direct effect is a coefficient of {instrument.name} in the equation for {outcome}.")
    )
    if np.isnan(effects).any():
        console.note(
            note_paragraph("A dot marks a value at which no interior maximum, or no standard error, was found.")
        )
    panel = effect_panel(np.array(grid), effects, Axis(f"Direct effect of {instrument.name}"), effect.name)
    keep_plot(session, Plot([panel], title="Sensitivity to the exclusion restriction"), call)
    session.r = Stored.of(
        gamma_sign=tipping.sign,
        gamma_sig=tipping.significance,
        lb=lower,
        ub=upper,
        level=level,
        instrument=instrument.name,
        gamma=Matrix.of(np.array(grid)[:, None], None, ["gamma"]),
        effect=Matrix.of(effects, None, EFFECT_COLUMNS),
    )


def _instrument(examined: Examined, typed: str | None) -> Column:
    """The one named; by default the first of the endogenous variable's own equation."""
    columns = examined.excluded_instruments()
    if not columns:
        raise StataError(321, "estat sensitivity needs an instrument that the outcome's equation leaves out")
    if not typed:
        others = [each for each in examined.specification.equations[1:] if each.purpose != "selection"]
        return next((column for each in others for column in each.columns if column in columns), columns[0])
    named = Column.parse(typed.removeprefix("i.")) or Column()
    for column in columns:
        if column.key == named.key or [part.source for part in column.parts] == [named.name]:
            return column
    raise StataError(111, f"{typed} is not an excluded instrument; the model has {listed([c.name for c in columns])}")


def _by_likelihood(
    examined: Examined, effect: Effect, instrument: Column, step: float, level: float
) -> Callable[[float], Floats]:
    assert examined.checked is not None
    fits = with_added_column(examined.checked.fit, examined.problem.sources.column(instrument), 4 * step)
    main, *others = examined.specification.equations
    equations = (replace(main, columns=(instrument, *main.columns)), *others)
    specification = replace(examined.specification, equations=equations, reported=fits.criterion.metric)

    def effect_at(direct: float) -> Floats:
        fit = fits.at(direct)
        if fit is None or not is_interior(fit.criterion, fit.maximum):
            return NO_EFFECT
        return examined.effect_in(effect, level, fit, specification)

    return effect_at


def _by_instruments(
    examined: Examined, effect: Effect, instrument: Column, step: float, level: float
) -> Callable[[float], Floats]:
    method = examined.estimates.method
    if method is Method.GMM:
        raise StataError(321, "estat sensitivity refits by 2SLS or LIML; fit the model with one of those")
    assert effect.contrast is not None
    equation, z = examined.linear_equation(effect.contrast), examined.problem.sources.column(instrument)

    def effect_at(direct: float) -> Floats:
        moved = replace(equation, y=equation.y - direct * z.astype(np.float64))
        return examined.linear_effect(k_class(moved, liml_kappa(moved) if method is Method.LIML else 1.0), level)

    return effect_at


def _default_grid(effect_at: Callable[[float], Floats], small: float) -> list[float]:
    """Round numbers, out to a little beyond the direct effect that would account for the whole estimate."""
    b, se, *_ = effect_at(0.0)
    slope = abs(effect_at(small)[0] - b) / small
    reach = np.fmin((abs(b) + se) / slope if slope > 0 else np.nan, small / _SMALL)
    decade = 10.0 ** np.floor(np.log10(reach / _SIDE))
    step = next(decade * digit for digit in (1, 2, 2.5, 5, 10) if decade * digit * _SIDE >= reach)
    return [float(f"{step * place:.6g}") for place in range(-_SIDE, _SIDE + 1)]
