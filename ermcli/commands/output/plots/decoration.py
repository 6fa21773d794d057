"""What the title, axis and legend options of `options.py` do to a plot."""

import re
from collections.abc import Mapping
from dataclasses import replace
from math import ceil
from typing import Literal, TypeAlias

from ermcli.commands.output.plots.looks import Looks
from ermcli.commands.output.plots.options import AXIS_STEMS, TickRule
from ermcli.commands.output.plots.styles import pen_of
from ermcli.render.numbers import number_text
from ermcli.render.plots.plot import Annotation, Axis, Legend, Lettering, Panel, Pen, Plot, Reference, Tick
from ermcli.syntax import (
    unquoted,
)

AxisLabels: TypeAlias = Mapping[str, Mapping[float, str]]  # of the variables on the axes "x" and "y"


def with_options(plot: Plot, looks: Looks, value_labels: AxisLabels) -> Plot:
    """The plot as GRAPH_OPTIONS and PANEL_OPTIONS ask."""
    count = len(plot.parts or plot.panels)
    rows = looks.last("rows")
    note = "\n".join(filter(None, (_text(looks, "note", ""), _text(looks, "caption", ""), plot.note)))
    return replace(
        plot,
        panels=[_panel(panel, looks, value_labels) for panel in plot.panels],
        title=_text(looks, "title", plot.title),
        subtitle=_text(looks, "subtitle", plot.subtitle),
        note=note,  # the plot's own note is a warning, and stays
        left_title=_text(looks, "l1title", plot.left_title),
        bottom_title=_text(looks, "b1title", plot.bottom_title),
        title_lettering=lettering_of(looks.inner("title"), plot.title_lettering),
        subtitle_lettering=lettering_of(looks.inner("subtitle"), plot.subtitle_lettering),
        note_lettering=lettering_of(looks.inner("note", "caption"), plot.note_lettering),
        legend=_legend(plot, looks.inner("legend")) if plot.panels else plot.legend,
        columns=looks.last("cols", ceil(count / rows) if rows else plot.columns),
        shared_x=plot.shared_x and not ("rescale" in looks or "xrescale" in looks),
        shared_y=plot.shared_y and not ("rescale" in looks or "yrescale" in looks),
        monochrome=plot.monochrome or "scheme" in looks,
        width=looks.last("xsize", plot.width),
        height=looks.last("ysize", plot.height),
        scale=looks.last("scale") or plot.scale,
        aspect=looks.last("aspectratio").arguments if "aspectratio" in looks else plot.aspect,
        background=looks.inner("graphregion").last("color", looks.last("bgcolor", plot.background)),
        panel_background=looks.inner("plotregion").last("color", plot.panel_background),
    )


def _text(looks: Looks, name: str, usual: str) -> str:
    return _last_text(looks.inner(name), usual)


def _last_text(titles: Looks, usual: str) -> str:
    """With only suboptions, as in `title(, size(small))`, the usual text stays."""
    return next((one.arguments for one in reversed(titles.clauses) if one.argument_text), usual)


def lettering_of(titles: Looks, usual: Lettering = Lettering()) -> Lettering:  # noqa: B008
    typed = next((unquoted(one.argument_text) for one in reversed(titles.clauses) if one.argument_text), "")
    whole_tag = re.fullmatch(r"\{(it|bf)(?::[^{}]*\}|\}[^{}]*)", typed)
    return replace(
        usual,
        size=titles.last("size", usual.size),
        colour=titles.last("color", usual.colour),
        clock=titles.last("position", usual.clock),
        angle=titles.last("orientation", usual.angle),
        bold=whole_tag[1] == "bf" if whole_tag else usual.bold,
        italic=whole_tag[1] == "it" if whole_tag else usual.italic,
    )


def for_absent_axes(plot: Plot, looks: Looks) -> list[str]:
    """The options that have no effect because they name a second axis, and the plot has none."""
    has_second_y = any(panel.second_y for panel in plot.panels)
    names = [which + stem for which in ("x" if has_second_y else "xy") for stem in AXIS_STEMS]
    return [f"{name}(, axis(2))" for name in names if 2 in looks.inner(name).all("axis")]


def _axis_options(panel: Panel, looks: Looks, which: str, number: int) -> dict[str, Looks]:
    """By stem. An option goes to the axis that its axis() names, or else to that of the plot that it was typed in."""
    has_two = which == "y" and panel.second_y is not None
    found = {}
    for stem in AXIS_STEMS:
        options = []
        for clause in looks.clauses:
            usual = Looks(clause).last("yaxis", 1) if has_two else 1
            options += [one for one in Looks(clause).all(which + stem) if Looks(one).last("axis", usual) == number]
        found[stem] = Looks(*options)
    return found


def _panel(panel: Panel, looks: Looks, value_labels: AxisLabels) -> Panel:
    annotations = [
        Annotation(x, y, text, lettering_of(Looks(clause)), "box" in Looks(clause))
        for clause in looks.all("text")
        for x, y, text in clause.arguments
    ]
    return replace(
        panel,
        x=_axis(panel.x, _axis_options(panel, looks, "x", 1), value_labels.get("x", {})),
        y=_axis(panel.y, _axis_options(panel, looks, "y", 1), value_labels.get("y", {})),
        second_y=panel.second_y and _axis(panel.second_y, _axis_options(panel, looks, "y", 2), {}),
        annotations=[*panel.annotations, *annotations],
    )


def _axis(axis: Axis, typed: dict[str, Looks], value_labels: Mapping[float, str]) -> Axis:
    labels, scale = typed["label"], typed["scale"]
    axis = _with_ticks(replace(axis, format=labels.last("format", axis.format)), labels, value_labels)
    marked = [Tick(at, "") for stem in ("tick", "mtick") for at, _ in _typed_ticks(typed[stem])]
    minor = _labelled(_typed_ticks(typed["mlabel"]), axis, {})
    lines = [Reference(at, pen_of(Looks(line))) for line in typed["line"].clauses for at in line.arguments]
    hidden: dict[Literal["line", "marks", "labels", "title"], bool] = {
        "line": "noline" in scale,
        "marks": "noticks" in labels,
        "labels": "nolabels" in labels,
        "title": False,
    }
    grid_pen = Pen(labels.last("glcolor", ""), labels.last("glpattern"), thickness=labels.last("glwidth", 1.0))
    return replace(
        axis,
        title=_last_text(typed["title"], axis.title),
        title_lettering=lettering_of(typed["title"], axis.title_lettering),
        tick_lettering=tick_lettering(labels, axis.tick_lettering),
        minor_ticks=[*marked, *minor],
        references=[*axis.references, *lines],
        covers=[*axis.covers, *scale.last("range", ()), *(tick.position for tick in minor)],
        grid=labels.last("grid", axis.grid),
        grid_pen=grid_pen,
        log=scale.last("log", axis.log),
        reverse=scale.last("reverse", axis.reverse),
        hidden=[part for part, is_hidden in hidden.items() if is_hidden or "off" in scale or part in axis.hidden],
        far_side=axis.far_side != ("alt" in scale),
    )


def tick_lettering(labels: Looks, usual: Lettering = Lettering()) -> Lettering:  # noqa: B008
    size, colour = labels.last("labsize", usual.size), labels.last("labcolor", usual.colour)
    return replace(usual, size=size, colour=colour, angle=labels.last("angle", usual.angle))


def _typed_ticks(labels: Looks) -> list[tuple[float, str | None]]:
    return [tick for clause in labels.clauses for tick in clause.arguments.ticks or ()]


def _with_ticks(axis: Axis, labels: Looks, value_labels: Mapping[float, str]) -> Axis:
    own = {tick.position: tick.label for tick in axis.ticks or ()}
    if "format" in labels and axis.ticks and not axis.categorical:
        own = {at: _tick_text(at, axis.format) for at in own}
        axis = replace(axis, ticks=[Tick(*tick) for tick in own.items()])
    names = {**value_labels, **own}
    for clause in labels.clauses:
        rule: TickRule = clause.arguments
        if rule.n_ticks and not axis.categorical:
            axis = replace(axis, ticks=None, n_ticks=rule.n_ticks)
        if rule.ticks is None:
            continue
        ticks = _labelled(rule.ticks, axis, names)
        places = [tick.position for tick in ticks]
        axis = replace(axis, covers=[*axis.covers, *own, *places])
        if "add" in Looks(clause):
            axis = replace(axis, added_ticks=[*axis.added_ticks, *ticks])
        else:
            axis = replace(axis, ticks=ticks, categorical=axis.categorical and set(own) <= set(places))
    return axis


def _labelled(typed: list[tuple[float, str | None]], axis: Axis, names: Mapping[float, str]) -> list[Tick]:
    """A tick that was typed with no label takes the name of its value, or else shows the number."""
    return [Tick(at, names.get(at, _tick_text(at, axis.format)) if text is None else text) for at, text in typed]


def _tick_text(value: float, format: str) -> str:
    return number_text(value, format) if format else f"{round(value, 12) + 0.0:.12g}"


def _legend_entries(plot: Plot, typed: Looks) -> list[tuple[int, str]]:
    """As order() and label() ask, in the form of `Legend.entries`. A key that does not exist is left out."""
    count = len(plot.keys)
    labels: dict[int, str] = dict(typed.all("label"))
    order: list[tuple[int, str | None]] = typed.last("order") or []
    if any(series.intervals and series.marks != "none" for panel in plot.panels for series in panel.series):
        # Stata numbers the intervals as plots too, so a list that names every series may skip numbers.
        named = sorted({number for number, _ in order if number} if order else labels)
        if len(named) == count:
            ranks = {number: rank for rank, number in enumerate(named, start=1)}
            labels = {ranks.get(number, number): label for number, label in labels.items()}
            order = [(ranks.get(number, number), text) for number, text in order]
    entries = []
    for number, text in order or [(number, None) for number in range(1, count + 1)]:
        label = labels.get(number, "") if text is None else text or " "  # an empty label would keep the key's own
        if number <= count:
            entries.append((number - 1, label))
    return entries


def _legend(plot: Plot, typed: Looks) -> Legend:
    legend, chosen = plot.legend, _legend_entries(plot, typed)
    is_arranged = any(name in typed for name in ("order", "label", "on"))
    rows, frame = typed.last("rows"), pen_of(typed.inner("region"))
    return replace(
        legend,
        shown=("on" in typed or (legend.shown and "off" not in typed)) and bool(chosen),
        title=_text(typed, "title", legend.title),
        clock=typed.last("bplacement", typed.last("position", legend.clock)),
        inside=typed.last("ring", 0 if legend.inside else 1) == 0,
        columns=typed.last("cols", max(ceil(len(chosen) / rows), 1) if rows else legend.columns),
        entries=chosen if is_arranged else legend.entries,
        lettering=Lettering(typed.last("size", legend.lettering.size), typed.last("color", legend.lettering.colour)),
        key_width=typed.last("symxsize", legend.key_width),
        frame=frame if frame != Pen() else legend.frame,
    )
