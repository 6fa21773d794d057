"""Applying GRAPH_OPTIONS to a plot, and keeping it for `graph export`.

Options that only adjust a look which is fixed here are named in a note, since a plot's trimmings should not stop the
estimates that follow it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from ermcli.commands.output.plots.options import FIXED_LOOK, Labelling
from ermcli.commands.output.plots.pens import TRIMMINGS, pen_of
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.render.numbers import number_text
from ermcli.render.plots.plot import Axis, Legend, Plot, Reference, Tick
from ermcli.syntax import Clause
from ermcli.syntax.clauses import merged_options

_MONOCHROME = ("mono", "sj", "lean", "plotplain")


@dataclass
class Plots:
    current: Plot | None = None
    named: dict[str, Plot] = field(default_factory=dict)


def keep_plot(session: Session, plot: Plot, clause: Clause, *others: Clause) -> None:
    """Apply GRAPH_OPTIONS, and make the plot the one that `graph export` writes. `others` may add to the note."""
    plots, name = session.state(Plots), clause["name"]
    if name and name.arguments in plots.named and not name["replace"]:
        raise StataError(110, f"graph {name.arguments} already exists; use name({name.arguments}, replace)")
    plots.current = _with_options(plot, clause)
    if name:
        plots.named[name.arguments] = plots.current
    session.graph_skipped = False
    if unused := list(dict.fromkeys(text for one in (clause, *others) for text in _without_effect(one))):
        session.console.note(f"(note: the plot keeps its own look, so these have no effect: {' '.join(unused)})")
    if clause["nodraw"]:
        return
    if session.console.plot_viewer is None:
        session.console.print("(the plot is ready for graph export)")
    else:
        session.console.plot_viewer(plots.current)


def _without_effect(clause: Clause) -> Iterator[str]:
    fixed = {name.lower() for name in (*FIXED_LOOK, *TRIMMINGS)}
    yield from (typed.text for name, typed in clause.typed_options if not name or name in fixed)
    if "scheme" in clause.options and not _is_monochrome(clause):
        yield f"scheme({clause['scheme']})"
    for value in clause.options.values():
        for inner in value if isinstance(value, list) else [value]:
            yield from _without_effect(inner) if isinstance(inner, Clause) else ()


def _is_monochrome(clause: Clause) -> bool:
    return any(part in clause.get("scheme", "") for part in _MONOCHROME)


def _with_options(plot: Plot, clause: Clause) -> Plot:
    panels = [replace(one, x=_axis(one.x, "x", clause), y=_axis(one.y, "y", clause)) for one in plot.panels]
    notes = _last(clause, "note", ""), _last(clause, "caption", ""), plot.note  # the plot's own is a warning, and stays
    return replace(
        plot,
        panels=panels,
        title=_last(clause, "title", plot.title),
        subtitle=_last(clause, "subtitle", plot.subtitle),
        note="\n".join(filter(None, notes)),
        legend=_legend(plot, merged_options(clause["legend"])),
        monochrome=_is_monochrome(clause),
        width=clause["xsize"] or plot.width,
        height=clause["ysize"] or plot.height,
    )


def _last(clause: Clause, name: str, default: str) -> str:
    """The last text typed. With only suboptions, as in `title(, size(small))`, the default stays."""
    return next((one.arguments for one in reversed(clause[name]) if one.argument_text), default)


def _axis(axis: Axis, which: str, clause: Clause) -> Axis:
    look, scale = merged_options(clause[f"{which}label"]), merged_options(clause[f"{which}scale"])
    format = look.get("format", axis.format)
    typed = next((one.arguments for one in reversed(clause[f"{which}label"]) if one.arguments is not None), None)
    own = {tick.position: tick.label for tick in axis.ticks or ()}
    if typed is not None:
        ticks = [Tick(at, own.get(at, _tick_text(at, format)) if text is None else text) for at, text in typed]
        axis = replace(axis, ticks=ticks, covers=[*axis.covers, *own, *(tick.position for tick in ticks)])
        axis = replace(axis, categorical=axis.categorical and set(own) <= {tick.position for tick in ticks})
    elif "format" in look and axis.ticks and not axis.categorical:
        axis = replace(axis, ticks=[Tick(at, _tick_text(at, format)) for at in own])
    lines = [Reference(at, pen_of(line)) for line in clause[f"{which}line"] for at in line.arguments]
    return replace(
        axis,
        title=_last(clause, f"{which}title", axis.title),
        references=[*axis.references, *lines],
        covers=[*axis.covers, *scale.get("range", ())],
        format=format,
        angle=look.get("angle", axis.angle),
        grid=look.get("grid", axis.grid),
        log=scale.get("log", axis.log),
        reverse=scale.get("reverse", axis.reverse),
    )


def _tick_text(value: float, format: str) -> str:
    return number_text(value, format) if format else f"{round(value, 12) + 0.0:.10g}"


def _legend(plot: Plot, typed: dict[str, Any]) -> Legend:
    legend, count = plot.legend, len({one.label for panel in plot.panels for one in panel.series if one.label})
    labels = dict(typed.get("label", ()))
    entries = Labelling().parse(" ".join(typed.get("order", ())))
    if not entries:
        numbers = range(1, count + 1) if max(labels, default=0) <= count else sorted(labels)
        entries = [(number, None) for number in numbers]
    # Stata numbers the intervals as plots too, so a list that names every series may skip numbers.
    numbered: list[float] = sorted(number for number, _ in entries) if len(entries) == count else [*range(1, count + 1)]
    if any(number not in numbered for number, _ in entries):
        raise StataError(198, f"legend() names a plot that does not exist: there are {count} series")
    chosen = [(numbered.index(number), text or labels.get(number, "")) for number, text in entries]
    return Legend(
        shown="on" in typed or (legend.shown and "off" not in typed),
        title=typed["title"].arguments if "title" in typed else legend.title,
        clock=typed.get("position", legend.clock),
        inside=typed.get("ring") == 0,
        columns=typed.get("cols", -(-len(chosen) // typed["rows"]) if "rows" in typed else legend.columns),
        entries=chosen if typed.keys() & {"order", "label", "on"} else legend.entries,
    )


def arranged(plot: Plot, byopts: Clause | None) -> Plot:
    """The plot with its panels as byopts() asks."""
    if byopts is None:
        return plot
    columns = byopts["cols"] or (byopts["rows"] and -(-len(plot.panels) // byopts["rows"]))
    title = byopts["title"].arguments if byopts["title"] else plot.title
    return replace(
        plot, title=title, columns=columns, shared_axes=not (byopts.get("xrescale") or byopts.get("yrescale"))
    )
