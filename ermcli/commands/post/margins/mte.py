"""estat mte."""

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.framework.display import LEVEL, level_of
from ermcli.commands.output.plots.memory import keep_plot
from ermcli.commands.output.plots.options import GRAPH_OPTIONS
from ermcli.commands.post.margins.sampling import SUBPOP, check_not_empty, population_of, unconditional
from ermcli.commands.post.margins.teffects import fit_with_treatment
from ermcli.diagnostics.cautions import warning_lines
from ermcli.inference.summary import summarize
from ermcli.interpreter.session import Session
from ermcli.model.layout import OutcomeKind
from ermcli.postestimation import statistics
from ermcli.postestimation.compliers import Indifferent, choice_equation, local_effects
from ermcli.postestimation.evaluation import Predictor
from ermcli.postestimation.fitted import Fitted
from ermcli.postestimation.margins import MarginsRequest, compute_margins
from ermcli.postestimation.prediction import Prediction, Statistic, label_of
from ermcli.postestimation.teffects import headline_effect, quantity_words
from ermcli.postestimation.unconditional import has_sampling_variance
from ermcli.render.grid import NamedRow, simple_table
from ermcli.render.numbers import number_text
from ermcli.render.plots.plot import DASHED, Axis, Panel, Pen, Plot, Reference, Series
from ermcli.render.text import note_paragraph, paragraph
from ermcli.results import Matrix, Stored
from ermcli.syntax import Call, Numlist, Option, Text, command

_GRID = tuple(twentieths / 20 for twentieths in range(1, 20))


@command(
    "estat mte",
    "The marginal treatment effect, from the most eager to the most reluctant",
    options=[
        Option("at", Numlist(0.0001, 0.9999, max=200), help="the quantiles of the resistance to treatment"),
        Option("OUTLevel", Text(), default="", help="the level of an ordinal outcome; by default the highest"),
        SUBPOP,
        LEVEL,
        GRAPH_OPTIONS,
    ],
)
def mte(session: Session, call: Call) -> None:
    fit, offered = fit_with_treatment(session, call)
    equation, level = choice_equation(fit, "estat mte"), level_of(session, call)
    prediction = headline_effect(fit, offered, call["outlevel"])
    population = population_of(session, call, fit, [prediction])
    check_not_empty(population)
    variance = unconditional(session, call, fit, population) if has_sampling_variance(fit.estimates) else None
    request = MarginsRequest([prediction], population.averaged, population.weights, variance=variance)

    resistances = np.unique(call.get("at", _GRID))
    groups = [Indifferent(equation, resistance) for resistance in resistances]
    result = local_effects(fit, session.data, groups, [prediction], request)
    summary = summarize(result.b, np.diag(result.V), level, fit.estimates.df)
    table = np.column_stack([resistances, summary.b, summary.se, summary.lower, summary.upper])
    (ate,) = compute_margins(fit, session.data, request).b
    propensity = Prediction(Statistic("pr", "", statistics.success(equation)), equation)
    chances = Predictor.on(fit, session.data).values(propensity, population.averaged)
    support = np.nanmin(chances), np.nanmax(chances)

    quantity = quantity_words(fit, prediction)
    rows: list[NamedRow] = [
        (number_text(row[0], "%6.4g"), [number_text(value, "%9.0g") for value in row[1:]]) for row in table
    ]
    titles = [["MTE", "Std. err.", f"[{level:g}% conf.", "interval]"]]
    console, treatment = session.console, fit.specification.equations[equation].name
    console.print(["", *paragraph(f"Marginal effect of treatment {treatment} on {quantity}"), ""])
    console.print(simple_table("Resistance", titles, [rows, [("ATE", [number_text(ate, "%9.0g"), "", "", ""])]]))
    for note in _notes(fit, resistances, support):
        console.print(note_paragraph(note))
    console.note([line for warning in warning_lines(fit.estimates.stored) for line in paragraph(warning)])
    keep_plot(session, _plot(table, ate, quantity), call)
    session.r = Stored.of(
        ate=ate,
        p_min=support[0],
        p_max=support[1],
        level=level,
        predict_label=label_of(fit, prediction),
        mte=Matrix.of(table, None, ["u", "b", "se", "ll", "ul"]),
    )


def _notes(fit: Fitted, resistances: Floats, support: tuple[float, float]) -> list[str]:
    specification, main = fit.specification, fit.specification.main
    notes = ["People take the treatment if their chance of it exceeds their resistance, so the eager come first."]
    is_additive = main.kind is OutcomeKind.CONTINUOUS and not (main.poisson or main.scale_columns)
    if specification.treatment not in specification.regime_factors:
        shape = "is flat by assumption" if is_additive else "owes its slope to the model's functional form"
        notes.append(f"The curve {shape}. To let people choose by their gains, add pocorrelation to entreat().")
    if resistances[0] < support[0] or resistances[-1] > support[1]:
        least, greatest = (number_text(end, "%5.3f") for end in support)
        notes.append(f"The fitted chances run from {least} to {greatest}; beyond them the curve is extrapolated.")
    return notes


def _plot(table: Floats, ate: float, quantity: str) -> Plot:
    resistances, effects, _, lower, upper = table.T
    curve = Series(resistances, effects, [(lower, upper)], marks="line", interval_marks="band")
    y = Axis(f"Effect on {quantity}", references=[Reference(ate, Pen(dashes=DASHED))])
    panel = Panel([curve], Axis("Resistance to treatment", covers=(0, 1)), y)
    return Plot([panel], title="Marginal treatment effect", note="The dashed line is the ATE.")
