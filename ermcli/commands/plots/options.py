"""The title, axis and legend options that every plot takes.

A command declares GRAPH_OPTIONS, builds its Plot, and hands both to `keep_plot`. Options that only adjust a look
which is fixed here are named in a note, since a plot's trimmings should not stop the estimates that follow it.
"""

import html
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from ermcli.commands.plots.pens import LINE_OPTIONS, TRIMMINGS, Named, pen_of
from ermcli.commands.tables.kinds import Suboptions
from ermcli.errors import StataError
from ermcli.render.coefficients import number_text
from ermcli.render.plots.plot import Axis, Legend, Plot, Reference, Tick
from ermcli.session import Session
from ermcli.syntax import (
    Clause,
    Either,
    Flag,
    Format,
    Integer,
    Kind,
    Name,
    Numlist,
    Option,
    Options,
    Real,
    Sequence,
    Switch,
    Syntax,
    Text,
    Words,
    unquoted,
)
from ermcli.syntax.clauses import merged_options
from ermcli.syntax.numbers import parse_numlist
from ermcli.syntax.outline import words

_QUOTES = ('"', '`"')
_MONOCHROME = ("mono", "sj", "lean", "plotplain")
_TEXT_TAG = re.compile(r"\{(?:it|bf|sub|sup|subscript|superscript):([^{}]*)\}")
_SYMBOL_TAG = re.compile(r"\{&(\w+)\}")
_FIXED_LOOK = (
    *("GRAPHRegion", "PLOTRegion", "BGColor", "ASPECTratio", "SCALe", "XTICk", "YTICk", "XMTIck", "YMTIck"),
    *("XMLABel", "YMLABel", "TEXT", "saving", "addplot", "grid"),
)


class Lines(Text):
    """A text, or a line for each of several quoted texts."""

    def parse(self, text: str) -> str:
        parts = words(text)
        lines = map(unquoted, parts) if all(part.startswith(_QUOTES) for part in parts) else [text]
        return without_tags("\n".join(lines))


def without_tags(text: str) -> str:
    """Stata's graph tags as plain text: {it:x} is x, and {&beta} is β."""
    return _TEXT_TAG.sub(r"\1", _SYMBOL_TAG.sub(lambda found: html.unescape(f"&{found[1]};"), text))


class Labelling(Kind):
    """`0(10)30 40 "top"`: numbers, each perhaps with a label. Nothing, or `#5`, leaves the ticks as they are."""

    usage = 'numlist ["label"] ...'
    free_text = True

    def parse(self, text: str) -> list[tuple[float, str | None]] | None:
        if not text or text.startswith("#") or text == "none":
            return [] if text == "none" else None
        ticks: list[tuple[float, str | None]] = []
        numbers: list[str] = []
        for word in words(text):
            if not word.startswith(_QUOTES):
                numbers.append(word)
            elif not numbers:
                raise StataError(198, f"the label {word} needs a number before it")
            else:
                *bare, last = parse_numlist(" ".join(numbers))
                ticks += [*((number, None) for number in bare), (last, Lines().parse(unquoted(word)))]
                numbers = []
        return ticks + [(number, None) for number in (parse_numlist(" ".join(numbers)) if numbers else ())]


def _loose(arguments: Kind, *options: Any) -> Syntax:
    return Syntax(arguments, options=options, other_options=True)


TITLE = _loose(Lines())
_ANGLE = Either(Named({"horizontal": 0, "h": 0, "vertical": 90, "v": 90, "forty_five": 45}), Real(-360, 360))
_LABELS = _loose(Labelling(), Option("ANGle", _ANGLE), Option("FORmat", Format()), Switch("grid"), Flag("VALuelabel"))
_SCALE = Suboptions(options=[Option("Range", Numlist()), Switch("log"), Switch("REVerse")], other_options=True)
_LEGEND = Suboptions(
    options=[
        *map(Flag, ("off", "on")),
        Option("POSition", Integer(0, 12)),
        Option("ring", Real(0)),
        Option("Cols", Integer(1)),
        Option("Rows", Integer(1)),
        Option("TItle", TITLE, aliases=["SUBtitle"]),
        Option("order", Words(asis=True)),
        Option("LABel", Sequence(Integer(1), Lines()), repeat=True),
    ],
    other_options=True,
)
GRAPH_OPTIONS: Options = [
    *(Option(name, TITLE, repeat=True) for name in ("TItle", "SUBtitle", "note", "CAPtion", "XTItle", "YTItle")),
    *(Option(name, _LABELS, repeat=True) for name in ("XLAbel", "YLAbel")),
    *(Option(name, _SCALE, repeat=True) for name in ("XSCale", "YSCale")),
    *(Option(name, _loose(Numlist(), LINE_OPTIONS), repeat=True) for name in ("XLIne", "YLIne")),
    *(Option(name, Real(1, 100), help="in inches") for name in ("XSIZe", "YSIZe")),
    Option("LEGend", _LEGEND, repeat=True),
    Option("name", Syntax(Name(), options=[Flag("replace")]), help="for graph export, name()"),
    Option("SCHeme", Text(), help="a monochrome scheme gives a plot in black and grey"),
    Flag("NODRAW", help="a plot is drawn only when it is exported"),
    *(Option(name, Text(), repeat=True, help="has no effect, and says so") for name in _FIXED_LOOK),
]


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
    fixed = {name.lower() for name in (*_FIXED_LOOK, *TRIMMINGS)}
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
        ticks = [Tick(at, own.get(at, _number(at, format)) if text is None else text) for at, text in typed]
        axis = replace(axis, ticks=ticks, covers=[*axis.covers, *own, *(tick.position for tick in ticks)])
        axis = replace(axis, categorical=axis.categorical and set(own) <= {tick.position for tick in ticks})
    elif "format" in look and axis.ticks and not axis.categorical:
        axis = replace(axis, ticks=[Tick(at, _number(at, format)) for at in own])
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


def _number(value: float, format: str) -> str:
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
