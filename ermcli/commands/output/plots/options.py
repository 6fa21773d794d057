"""The title, axis and legend options that every plot takes, and what they do to it.

A command declares GRAPH_OPTIONS, builds its Plot, and hands both to `memory.keep_plot`.
"""

import html
import re
from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from typing import Literal, NamedTuple, TypeAlias

from ermcli.commands.output.plots.styles import (
    CLOCK,
    LINE_OPTIONS,
    SMALL_TEXT_SIZE,
    TEXT_SIZE,
    TITLE_SIZE,
    Angle,
    Colour,
    Fixed,
    Look,
    Looks,
    Pattern,
    Size,
    literal,
    pen_of,
    with_suboptions,
)
from ermcli.errors import StataError
from ermcli.render.numbers import number_text
from ermcli.render.plots.plot import Annotation, Axis, Legend, Lettering, Panel, Pen, Plot, Reference, Tick
from ermcli.syntax import (
    Filename,
    Flag,
    Format,
    Integer,
    Kind,
    Name,
    Option,
    Options,
    Real,
    Sequence,
    Switch,
    Syntax,
    Text,
    unquoted,
)
from ermcli.syntax.numbers import parse_numlist
from ermcli.syntax.outline import words
from ermcli.syntax.parser import parse, text_of

ValueLabels: TypeAlias = Mapping[str, Mapping[float, str]]  # of the variables on the axes "x" and "y"

_QUOTES = ('"', '`"')
_TEXT_TAG = re.compile(r"\{(it|bf|sub|sup|subscript|superscript|stSerif|stSans|stMono|fontface [^:{}]*):([^{}]*)\}")
_SYMBOL_TAG = re.compile(r"\{&(\w+)\}")
_RAISED = str.maketrans("0123456789+-=()ni*", "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻⁼⁽⁾ⁿⁱ*")
_LOWERED = str.maketrans("0123456789+-=()aeijkmnopstx", "₀₁₂₃₄₅₆₇₈₉₊₋₌₍₎ₐₑᵢⱼₖₘₙₒₚₛₜₓ")
_MONOCHROME = ("mono", "sj", "lean", "plotplain", "s1manual", "s2manual")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE = re.compile(rf"(?P<day>\d\d?)(?P<month>{'|'.join(_MONTHS)})(?P<year>\d{{4}})|(?P<start>\d{{4}})([mqhw])(\d\d?)")


def without_tags(text: str) -> str:
    """Stata's graph tags as plain text: {it:x} is x, {sup:2} is ², and {&beta} is β."""

    def plain(tag: re.Match[str]) -> str:
        return tag[2].translate(_RAISED if tag[1].startswith("sup") else _LOWERED if tag[1].startswith("sub") else {})

    text = _SYMBOL_TAG.sub(lambda found: html.unescape(f"&{found[1]};"), text).replace("{it}", "").replace("{bf}", "")
    return _TEXT_TAG.sub(plain, _TEXT_TAG.sub(plain, text))  # tags nest, as in {it:R{sup:2}}


class Lines(Text):
    """A text, or a line for each of several quoted texts."""

    def parse(self, text: str) -> str:
        parts = words(text)
        lines = map(unquoted, parts) if all(part.startswith(_QUOTES) for part in parts) else [text]
        return without_tags("\n".join(lines))


def labelled_numbers(text: str) -> list[tuple[str, str | None]]:
    """Each run of unquoted words, with the quoted texts after it as the lines of a label."""
    found: list[tuple[str, str | None]] = []
    for part in parse("graph", "labelled_numbers", text).children:
        typed = text_of(part, text).strip()
        if not typed.startswith(_QUOTES):
            found.append((typed, None))
        elif not found:
            raise StataError(198, f"the label {typed} needs a number before it")
        else:
            numbers, earlier = found.pop()
            label = Lines().parse(unquoted(typed))
            found.append((numbers, label if earlier is None else f"{earlier}\n{label}"))
    return found


class Positions(Kind):
    """A numlist, in which a date such as 15mar2020 or 2020q1 stands for its number."""

    usage = "numlist"
    many_words = True

    def parse(self, text: str) -> tuple[float, ...]:
        return parse_numlist(_DATE.sub(_date_number, text))


def _date_number(typed: re.Match[str]) -> str:
    if typed["start"]:
        per_year = {"m": 12, "q": 4, "h": 2, "w": 52}[typed[5]]
        return str((int(typed["start"]) - 1960) * per_year + int(typed[6]) - 1)
    try:
        day = date(int(typed["year"]), _MONTHS.index(typed["month"]) + 1, int(typed["day"]))
    except ValueError:
        raise StataError(198, f"{typed[0]} is no date") from None
    return str((day - date(1960, 1, 1)).days)


class TickRule(NamedTuple):
    ticks: list[tuple[float, str | None]] | None = None  # None leaves them as they are
    n_ticks: int | None = None  # #5 asks for about five round numbers


class Labelling(Kind):
    """`0(10)30 40 "top"`: numbers, each perhaps with a label; or `#5`, `none`, or nothing."""

    usage = 'numlist ["label"] ...'
    free_text = True

    def parse(self, text: str) -> TickRule:
        if text in ("", "."):
            return TickRule()
        if text.startswith("#"):
            return TickRule(n_ticks=int(literal(Integer(1, 200), text[1:])))
        ticks: list[tuple[float, str | None]] = []
        for numbers, label in [] if text == "none" else labelled_numbers(text):
            *bare, last = Positions().parse(numbers)
            ticks += [*((number, None) for number in bare), (last, label)]
        return TickRule(ticks)


class KeyOrder(Kind):
    """`2 1 "Men" - "Heading"`: the numbers of a legend's keys, 0 for a heading, each perhaps with a label."""

    usage = '# ["label"] ...'
    free_text = True

    def parse(self, text: str) -> list[tuple[int, str | None]]:
        entries: list[tuple[int, str | None]] = []
        for numbers, label in labelled_numbers(text):
            *bare, last = (0 if word == "-" else int(literal(Integer(1), word)) for word in numbers.split())
            entries += [*((number, None) for number in bare), (last, label)]
        return entries


class PlacedTexts(Kind):
    """`y x "text" ...`"""

    usage = '#y #x "text" ...'
    free_text = True

    def parse(self, text: str) -> list[tuple[float, float, str]]:
        placed = [(Positions().parse(numbers), label) for numbers, label in labelled_numbers(text)]
        if not all(len(point) == 2 and label is not None for point, label in placed):
            raise StataError(198, f"invalid syntax: expected {self.usage}")
        return [(point[1], point[0], label or "") for point, label in placed]


class Inches(Kind):
    usage = "#"

    def parse(self, text: str) -> float:
        unit, inches = next(
            pair for pair in (("cm", 1 / 2.54), ("pt", 1 / 72), ("in", 1), ("", 1)) if text.endswith(pair[0])
        )
        return Real(1, 100).checked(inches * literal(Real(0), text.removesuffix(unit)))


def is_monochrome(scheme: str) -> bool:
    return any(part in scheme for part in _MONOCHROME)


class Scheme(Text):
    """Only a monochrome scheme changes the look."""

    def parse(self, text: str) -> str:
        if not is_monochrome(text):
            raise StataError(198, f"scheme {text} not found")
        return text


_AXIS = Look("AXis", Integer(1, 2))


def title_syntax(size: Size = TEXT_SIZE, arguments: Kind | None = None, *more: Option) -> Syntax:
    position = Look("POSition", CLOCK, "PLACEment")
    lettering = Look("SIze", size), Look("Color", Colour()), position, Look("ORIENTation", Angle())
    return with_suboptions(arguments or Lines(), lettering, _AXIS, more)


TICK_LETTERING = [Look("ANGle", Angle()), Look("LABSize", TEXT_SIZE), Look("LABColor", Colour()), Look("NOLABels")]
_LABELS = with_suboptions(
    Labelling(),
    TICK_LETTERING,
    [Look("FORmat", Format()), Look("VALuelabel"), Look("add"), Look("NOTICKs"), _AXIS],
    [Switch("GRID"), Look("GLColor", Colour()), Look("GLPattern", Pattern()), Look("GLWidth", Size("thin=.2", 0.2))],
)
_SCALE = with_suboptions(
    None, Look("Range", Positions()), Switch("log"), Switch("REVerse"), map(Look, ("off", "alt", "NOLine")), _AXIS
)
_REGION = with_suboptions(None, Look("Color", Colour(), "FColor", "IFColor", "IColor"))
_LEGEND = with_suboptions(
    None,
    [Look("off"), Look("on"), Look("POSition", CLOCK), Look("BPLACEment", CLOCK), Look("ring", Real(0))],
    [Look("Cols", Integer(1)), Look("Rows", Integer(1)), Look("TItle", title_syntax(), "SUBtitle")],
    [Look("order", KeyOrder()), Look("LABel", Sequence(Integer(1), Lines())), Look("SIze", TEXT_SIZE)],
    [Look("Color", Colour()), Look("SYMXsize", Size("", 8.0)), Look("Region", with_suboptions(None, LINE_OPTIONS))],
)
NAME = Option("name", Syntax(Name(), options=[Flag("replace")]), help="keeps the graph in memory under this name")
SAVING = Option("SAVing", Syntax(Filename(), options=[Flag("replace"), Flag("asis")]), help="writes a .gph file")
ARRANGEMENT = [Look("Cols", Integer(1)), Look("Rows", Integer(1))]
WHOLE_GRAPH: Options = [
    Look("TItle", title_syntax(TITLE_SIZE)),
    Look("SUBtitle", title_syntax(), "T1title", "T2title"),
    *(Look(name, title_syntax(SMALL_TEXT_SIZE)) for name in ("note", "CAPtion")),
    Look("L1title", title_syntax(), "L2title", help="text along the left edge"),
    Look("B1title", title_syntax(), "B2title", help="text along the bottom edge"),
    *(Look(name, Inches(), help="in inches") for name in ("XSIZe", "YSIZe")),
    Look("SCALe", Size("", 1.0), help="multiplies the size of texts, markers and lines"),
    Look("GRAPHRegion", _REGION, help="its color() is the background"),
    Look("PLOTRegion", _REGION, help="its color() is the background within the axes"),
    Look("BGColor", Colour()),
    Look("SCHeme", Scheme(), help="a monochrome scheme gives a plot in black and grey"),
    Look("NODRAW", help="the graph is not shown"),
    NAME,
    SAVING,
]
GRAPH_OPTIONS: Options = [
    WHOLE_GRAPH,
    # The axis of time is x.
    *(
        option
        for stem, kind in (
            ("TItle", title_syntax()),
            ("LAbel", _LABELS),
            ("SCale", _SCALE),
            ("LIne", with_suboptions(Positions(), LINE_OPTIONS, _AXIS)),
            ("TICk", with_suboptions(Labelling(), _AXIS)),
            ("MTIck", with_suboptions(Labelling(), _AXIS)),
            ("MLAbel", with_suboptions(Labelling(), _AXIS)),
        )
        for option in (Look(f"X{stem}", kind, f"T{stem}"), Look(f"Y{stem}", kind))
    ),
    Look("LEGend", _LEGEND),
    Look("TEXT", title_syntax(TEXT_SIZE, PlacedTexts(), Look("box"))),
    Look("ASPECTratio", with_suboptions(Real(0.05, 20)), help="a panel's height over its width"),
    *map(Fixed, ("grid", "R1title", "R2title", "play", "fxsize", "fysize")),
]
_RESCALING = [Look("Rescale"), Look("XRescale"), Look("YRescale")]
PANEL_OPTIONS: Options = [ARRANGEMENT, _RESCALING, WHOLE_GRAPH, Look("LEGend", _LEGEND)]  # within by() and byopts()


def with_options(plot: Plot, looks: Looks, value_labels: ValueLabels) -> Plot:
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
        columns=looks.last("cols", -(-count // rows) if rows else plot.columns),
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


def _panel(panel: Panel, looks: Looks, value_labels: ValueLabels) -> Panel:
    def for_axis(which: str, number: int) -> dict[str, Looks]:
        """An option goes to the axis that its axis() names, or else to that of the plot that it was typed in."""
        stems = ("title", "label", "scale", "line", "tick", "mtick", "mlabel")
        if which == "x" or panel.second_y is None:
            return {stem: looks.inner(which + stem) for stem in stems}
        owned = {
            stem: [(Looks(own).last("yaxis", 1), Looks(own).all(which + stem)) for own in looks.clauses]
            for stem in stems
        }
        return {
            stem: Looks(*(one for usual, typed in found for one in typed if Looks(one).last("axis", usual) == number))
            for stem, found in owned.items()
        }

    annotations = [
        Annotation(x, y, text, lettering_of(Looks(clause)), "box" in Looks(clause))
        for clause in looks.all("text")
        for x, y, text in clause.arguments
    ]
    return replace(
        panel,
        x=_axis(panel.x, for_axis("x", 1), value_labels.get("x", {})),
        y=_axis(panel.y, for_axis("y", 1), value_labels.get("y", {})),
        second_y=panel.second_y and _axis(panel.second_y, for_axis("y", 2), {}),
        annotations=[*panel.annotations, *annotations],
    )


def _axis(axis: Axis, typed: dict[str, Looks], value_labels: Mapping[float, str]) -> Axis:
    labels, scale = typed["label"], typed["scale"]
    axis = _with_ticks(replace(axis, format=labels.last("format", axis.format)), labels, value_labels)
    marked = [Tick(at, "") for stem in ("tick", "mtick") for at, _ in _typed_ticks(typed[stem])]
    minor = [
        Tick(at, _tick_text(at, axis.format) if text is None else text) for at, text in _typed_ticks(typed["mlabel"])
    ]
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
        ticks = [
            Tick(at, names.get(at, _tick_text(at, axis.format)) if text is None else text) for at, text in rule.ticks
        ]
        places = [tick.position for tick in ticks]
        axis = replace(axis, covers=[*axis.covers, *own, *places])
        if "add" in Looks(clause):
            axis = replace(axis, added_ticks=[*axis.added_ticks, *ticks])
        else:
            axis = replace(axis, ticks=ticks, categorical=axis.categorical and set(own) <= set(places))
    return axis


def _tick_text(value: float, format: str) -> str:
    return number_text(value, format) if format else f"{round(value, 12) + 0.0:.12g}"


def _legend(plot: Plot, typed: Looks) -> Legend:
    """A key that is named but does not exist is left out."""
    legend, count = plot.legend, len(plot.keys)
    labels: dict[int, str] = dict(typed.all("label"))
    entries = typed.last("order") or [(number, None) for number in range(1, count + 1)]
    if any(series.intervals and series.marks != "none" for panel in plot.panels for series in panel.series):
        # Stata numbers the intervals as plots too, so a list that names every series may skip numbers.
        named = sorted({number for number, _ in entries if number} if "order" in typed else labels)
        ranks = {number: rank for rank, number in enumerate(named, start=1)} if len(named) == count else {}
        labels = {ranks.get(number, number): label for number, label in labels.items()}
        entries = [(ranks.get(number, number), text) for number, text in entries] if "order" in typed else entries
    chosen = [(number - 1, labels.get(number, "") if text is None else text or " ") for number, text in entries]
    chosen = [(place, label) for place, label in chosen if place < count]
    is_arranged = any(name in typed for name in ("order", "label", "on"))
    rows, frame = typed.last("rows"), pen_of(typed.inner("region"))
    return replace(
        legend,
        shown=("on" in typed or (legend.shown and "off" not in typed)) and bool(chosen),
        title=_text(typed, "title", legend.title),
        clock=typed.last("bplacement", typed.last("position", legend.clock)),
        inside=typed.last("ring", 0 if legend.inside else 1) == 0,
        columns=typed.last("cols", max(-(-len(chosen) // rows), 1) if rows else legend.columns),
        entries=chosen if is_arranged else legend.entries,
        lettering=Lettering(typed.last("size", legend.lettering.size), typed.last("color", legend.lettering.colour)),
        key_width=typed.last("symxsize", legend.key_width),
        frame=frame if frame != Pen() else legend.frame,
    )
