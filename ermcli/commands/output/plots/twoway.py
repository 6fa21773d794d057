"""twoway: plots laid over one another, in a panel for each group of by(). grammar/graph.lark has the syntax."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Mask
from ermcli.commands.framework.selection import Selection
from ermcli.commands.output.plots.decoration import AxisLabels
from ermcli.commands.output.plots.looks import Look, Looks
from ermcli.commands.output.plots.memory import NotDrawn, keep_plot, skipped_if_not_drawn
from ermcli.commands.output.plots.options import GRAPH_OPTIONS, PANEL_OPTIONS
from ermcli.commands.output.plots.plot_types import ORIENTATION, PLOT_TYPES, RECAST, Drawn, Layer, OnAxis, PlotType
from ermcli.commands.output.plots.smoothers import SMOOTHERS
from ermcli.commands.output.plots.styles import PEN_OPTIONS
from ermcli.data.groups import Groups
from ermcli.data.labelled import labelled_texts
from ermcli.errors import StataError
from ermcli.interpreter.doubts import doubt_warning
from ermcli.interpreter.session import Session
from ermcli.render.plots.plot import Axis, Panel, Plot, Tick
from ermcli.syntax import (
    Call,
    Clause,
    Command,
    Context,
    Flag,
    Integer,
    Kind,
    Option,
    Options,
    ParseTree,
    Spelling,
    Syntax,
    Trait,
    Varlist,
    command,
    text_of,
)
from ermcli.syntax.outline import leading_name
from ermcli.syntax.parser import branches, parse, rule_of

MOST_PANELS = 100
_MOST_LABELLED_TICKS = 15
WEIGHTS = "aweight fweight pweight iweight"
BY = Option(
    "by",
    Syntax(Varlist(min=0), options=[Flag("Total"), Flag("MISSing"), PANEL_OPTIONS], other_options=True),
    repeat=True,
    help="a panel for each group",
)
OF_EVERY_PLOT: Options = [PEN_OPTIONS, ORIENTATION, RECAST, Look("YAXis", Integer(1, 2)), BY, GRAPH_OPTIONS]
_SHARED = Syntax(options=[BY, GRAPH_OPTIONS], if_in=True, weights=WEIGHTS, other_options=True)
_TYPES = [
    (
        Spelling(name),
        kind,
        Syntax(kind.arguments, options=[kind.options, OF_EVERY_PLOT], if_in=True, weights=WEIGHTS, other_options=True),
    )
    for name, kind in {**PLOT_TYPES, **SMOOTHERS}.items()
]


class TypedPlots(NamedTuple):
    plots: Sequence[tuple[PlotType, Clause]] = ()
    shared: Sequence[Clause] = ()  # qualifiers and options for them all
    not_drawn: str = ""  # why, if ermcli does not have this form

    @property
    def clauses(self) -> list[Clause]:
        return [*(clause for _, clause in self.plots), *self.shared]


class Twoway(Kind):
    """Plots in parentheses or between `||`. A command such as `scatter` supplies the type of the first."""

    many_words = free_text = True

    def __init__(self, first_type: str = "") -> None:
        self.first_type = first_type
        self.usage = (
            "varlist [if] [in] [weight] [, options] [|| ...]" if first_type else "(plottype ...) ... [, options]"
        )

    def parse(self, text: str) -> TypedPlots:
        """ermcli cannot tell a mistake from a form that only Stata has, so it stops for neither."""
        text = f"{self.first_type} {text}".strip()
        try:
            parts = [(rule_of(part), text_of(part, text)) for part in _parts(parse("graph", "plots", text))]
            plots = [_plot(typed) for rule, typed in parts if rule == "plot"]
            return TypedPlots(plots, [_SHARED.parse(typed) for rule, typed in parts if rule == "shared"])
        except StataError as error:
            return TypedPlots(not_drawn=error.message.split("\n")[0])

    def bind(self, parsed: TypedPlots, context: Context) -> TypedPlots:
        plots = [(kind, clause.syntax.bind(clause, context)) for kind, clause in parsed.plots]
        return TypedPlots(plots, [_SHARED.bind(clause, context) for clause in parsed.shared], parsed.not_drawn)


def _parts(plots: ParseTree) -> Iterator[ParseTree]:
    for part in branches(plots):
        yield from _parts(part) if rule_of(part) == "plots" else [part]


def _plot(text: str) -> tuple[PlotType, Clause]:
    word, rest = leading_name(text)
    for spelling, kind, syntax in _TYPES:
        if spelling.matches(word):
            return kind, syntax.parse(rest)
    raise StataError(198, f"ermcli does not draw the plot type {word}")


ADDPLOT = Option("addplot", Twoway(), help="more plots, as twoway takes them")


def groups_of(session: Session, by: Looks, rows: Mask) -> list[tuple[str, Mask]]:
    """The title and rows of each panel."""
    names = [name for clause in by.clauses for name in clause.arguments]
    if not names:
        return [("", rows)]
    chosen = Selection(session.data, rows)
    chosen = (chosen if "missing" in by else chosen.complete(names)).require_rows()
    variables = [chosen.variable(name) for name in names]
    groups = Groups.of([variable.values for variable in variables])
    if groups.count > MOST_PANELS:
        raise NotDrawn(f"by() would make {groups.count:,} panels, and the most is {MOST_PANELS}")
    texts = [
        labelled_texts(replace(one, values=one.values[groups.firsts]), session.data.labels_of(one.name))
        for one in variables
    ]
    panels = [
        (", ".join(parts), chosen.where(groups.codes == group).rows)
        for group, parts in enumerate(zip(*texts, strict=True))
    ]
    return [*panels, ("Total", chosen.rows)] if "total" in by else panels


def note_of(session: Session, by: Looks) -> str:
    """What the panels' titles are values of, unless by() has a note of its own; and any doubt about the data."""
    titles = [session.data[name].label or name for clause in by.clauses for name in clause.arguments]
    panels = f"Graphs by {' and '.join(titles)}" if titles and "note" not in by else ""
    return "\n".join(filter(None, (panels, doubt_warning(session, "graph"))))


def _rows_of(session: Session, rows: Mask, *clauses: Clause) -> Selection:
    """These rows, as the clauses' qualifiers narrow and weigh them."""
    for clause in clauses:
        rows = rows & session.rows(clause)
    weight = next((clause.weight for clause in clauses if clause.weight), None)
    if weight is None:
        return Selection(session.data, rows)
    weights, rows = session.weights(weight, rows)
    return Selection(session.data, rows, weights[rows], weight.type)


class Overlay(NamedTuple):
    plot: Plot
    value_labels: AxisLabels


def overlay(session: Session, call: Call, typed: TypedPlots, first_style: int = 0, by: Looks | None = None) -> Overlay:
    """`by` holds the by() of a command that these plots are added to."""
    if typed.not_drawn or not typed.plots:
        raise NotDrawn(typed.not_drawn or "there is no plot")
    within = session.rows(replace(call, condition=None, range=None))  # the current group, under the prefix by
    selections = [_rows_of(session, within, clause, *typed.shared) for _, clause in typed.plots]
    by = Looks(*typed.clauses).inner("by") if by is None else by

    groups = groups_of(session, by, np.any([selection.rows for selection in selections], axis=0))
    drawn_by_panel = [_drawn_in_panel(session, typed, selections, rows, first_style) for _, rows in groups]

    everything = [drawn for panel in drawn_by_panel for drawn in panel]
    x = [quantity for drawn in everything for quantity in drawn.on_x]
    y = [quantity for drawn in everything if not drawn.on_second_axis for quantity in drawn.on_y]
    second_y = [quantity for drawn in everything if drawn.on_second_axis for quantity in drawn.on_y]
    x_axis, y_axis = _axis(x, titled_by_first=True), _axis(y)
    has_second = any(drawn.on_second_axis for drawn in everything)
    second_axis = replace(_axis(second_y), far_side=True) if has_second else None
    panels = [
        Panel([series for drawn in own for series in drawn.series], x_axis, y_axis, title, second_axis)
        for (title, _), own in zip(groups, drawn_by_panel, strict=True)
    ]
    labels = {which: found[0].value_labels for which, found in (("x", x), ("y", y)) if found}
    return Overlay(Plot(panels, note=note_of(session, by)), labels)


def _drawn_in_panel(
    session: Session, typed: TypedPlots, selections: list[Selection], in_panel: Mask, style: int
) -> list[Drawn]:
    """Each plot on those of its rows that are in the panel. The plots take the scheme's styles in turn."""
    found = []
    for (kind, clause), selection in zip(typed.plots, selections, strict=True):
        rows = selection.where(in_panel[selection.rows])
        drawn = kind.draw(Layer(session, clause, rows, selection, style))
        style += len({series.pen.style for series in drawn.series})
        is_second = Looks(clause).last("yaxis") == 2
        found.append(drawn._replace(series=[replace(one, on_second_axis=is_second) for one in drawn.series]))
    return found


def _axis(quantities: list[OnAxis], titled_by_first: bool = False) -> Axis:
    """An axis takes the label, date format and value labels of its variable. Of several, the legend tells."""
    titles = list(dict.fromkeys(quantity.title for quantity in quantities))
    if titled_by_first and len(titles) > 1:
        titles = [title for title in titles if title != "x"][:1]  # a function's own name for it says least
    axis = Axis(titles[0] if len(titles) == 1 else "")
    variables = [quantity.variable for quantity in quantities if quantity.variable is not None]
    if not variables:
        return axis
    values = np.concatenate([variable.doubles()[~variable.missing()] for variable in variables])
    is_date = variables[0].format.lstrip("%-").startswith(("t", "d"))
    axis = replace(axis, format=variables[0].format if is_date else "", whole_numbers=bool((values % 1 == 0).all()))
    labels = next(quantity.value_labels for quantity in quantities if quantity.variable is not None)
    levels = np.unique(values).tolist() if labels and len(titles) == 1 else []
    if 0 < len(levels) <= _MOST_LABELLED_TICKS and all(level in labels for level in levels):
        return replace(axis, ticks=[Tick(level, labels[level]) for level in levels])
    return axis


def with_added_plots(session: Session, call: Call, plot: Plot, by: Looks | None = None) -> tuple[Plot, list[Clause]]:
    """The plot with those of addplot() over each of its panels, and the clauses in which they were typed.

    If the panels are the groups of `by`, each gets the added plots of its own rows.
    """
    typed: TypedPlots | None = call.get("addplot")
    if typed is None:
        return plot, []
    if Looks(*typed.clauses).inner("by").clauses:
        raise StataError(198, "option by() not allowed inside addplot(); give it to the command itself")
    try:
        added = overlay(session, call, typed, max(len(plot.keys), 1), by or Looks()).plot.panels
    except NotDrawn as reason:
        session.console.note(f"(addplot() skipped: {reason})")
        return plot, []
    by_title = {panel.title: panel for panel in added}
    panels = []
    for panel in plot.panels:
        own = by_title.get(panel.title if by and by.clauses else "", Panel([]))
        series = [replace(one, horizontal=one.horizontal != plot.horizontal) for one in own.series]
        panels.append(replace(panel, series=[*panel.series, *series], second_y=added[0].second_y))
    return replace(plot, panels=panels), typed.clauses


def _twoway(session: Session, call: Call) -> None:
    with skipped_if_not_drawn(session, call):
        plot, labels = overlay(session, call, call.arguments)
        keep_plot(session, plot, *call.arguments.clauses, labels=labels)


def _declare(name: str, summary: str, first_type: str = "", *aliases: str) -> Command:
    traits = Trait.WRITES_FILES | Trait.DRAWS_GRAPH
    return command(name, summary, Twoway(first_type), raw=True, prefixes="by", aliases=aliases, traits=traits)(_twoway)


GRAPH_COMMANDS = [
    _declare("TWoway", "Plots of y against x, laid over one another", "", "GRaph TWoway"),
    _declare("SCATter", "A scatterplot", "scatter", "sc"),
    _declare("line", "A line plot", "line"),
    _declare("tsline", "A line plot over time", "tsline"),
]
