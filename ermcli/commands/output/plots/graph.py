"""The subcommands of graph that act on graphs already made: export, save, use, display, combine, drop and rename."""

from contextlib import suppress
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import get_args

from ermcli.commands.framework.files import REPLACE, source, target, with_suffix
from ermcli.commands.output.plots.decoration import with_options
from ermcli.commands.output.plots.looks import Look, Looks
from ermcli.commands.output.plots.memory import (
    UNNAMED,
    NotDrawn,
    Plots,
    find_plot,
    keep_plot,
    make_current,
    note_unused,
    save_plot,
    skip_graph,
    skipped_if_not_drawn,
)
from ermcli.commands.output.plots.options import (
    ARRANGEMENT,
    WHOLE_GRAPH,
)
from ermcli.commands.output.plots.styles import CLOCK, Size
from ermcli.data.files.disk import read_bytes, write_bytes
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.render.plots import saved
from ermcli.render.plots.plot import ImageFormat, Plot
from ermcli.results import Stored
from ermcli.syntax import (
    Call,
    Filename,
    Name,
    Numlist,
    Option,
    Optional,
    Options,
    Real,
    Text,
    Trait,
    Words,
    command,
    unquoted,
)

_SPELLINGS = {"jpeg": "jpg", "tiff": "tif"}
_OTHER_FORMATS = ("emf", "wmf", "gif", "pict")  # Stata writes these on some systems
_IMAGE_FORMATS: dict[str, ImageFormat] = {name: name for name in get_args(ImageFormat)}
_MOST_INCHES = 100  # of a PDF; a larger width() or height() is in pixels


def _opened(session: Session, filename: str) -> Plot:
    shown = with_suffix(filename, ".gph")
    if session.resolve_path(filename, ".gph") in session.skipped_files:
        raise NotDrawn(f"the graph for {shown} was not drawn")
    with source(session, filename, ".gph") as path:
        content = read_bytes(path)
    if content.startswith(b"StataFileTM"):
        raise NotDrawn(f"{shown} is in Stata's own format, which ermcli does not read")
    return saved.from_json(content, shown)


def _skip_writing(session: Session, call: Call, filename: str, suffix: str, reason: object) -> None:
    session.skip_file(filename, suffix)
    session.console.note(f"({call.command.name} skipped: {reason}, so {with_suffix(filename, suffix)} is not written)")


@command(
    "GRaph export",
    "Write a graph as a picture",
    Filename(),
    options=[
        REPLACE,
        Option("as", Text()),
        Option("name", Text()),
        *(Look(name, Real(1, 16000), help="in pixels; for a PDF, in inches") for name in ("WIDth", "HEIght")),
    ],
    other_options=True,
    traits=Trait.WRITES_FILES,
)
def graph_export(session: Session, call: Call) -> None:
    typed = (call["as"] or session.resolve_path(call.arguments).suffix[1:]).lower()
    suffix, looks = f".{typed}", Looks(call)
    try:
        plot = find_plot(session, call["name"] or "")
        if typed in _OTHER_FORMATS:
            raise NotDrawn(f"ermcli writes no {typed.upper()} (Word takes SVG and PNG)")
    except NotDrawn as reason:
        _skip_writing(session, call, call.arguments, suffix, reason)
        return
    image_format = _IMAGE_FORMATS.get(_SPELLINGS.get(typed, typed))
    if image_format is None:
        raise StataError(198, f"cannot write {call.arguments}: the suffix or as() may be {', '.join(_IMAGE_FORMATS)}")

    from ermcli.render.plots.draw import draw

    width, height = looks.last("width"), looks.last("height")
    if image_format == "pdf" and max(width or 0, height or 0) <= _MOST_INCHES:
        plot = replace(plot, width=width or plot.width, height=height or plot.height)
        width = height = None
    if any(pixels is not None and pixels < 8 for pixels in (width, height)):
        raise StataError(198, "width() and height() are in pixels, and must be at least 8")
    with target(session, call.arguments, suffix, call["replace"]) as path:
        write_bytes(path, draw(plot, image_format, width and round(width), height and round(height)))
    note_unused(session, looks)


@command(
    "GRaph save", "Write a graph as a .gph file", Words(), options=[REPLACE, Look("asis")], traits=Trait.WRITES_FILES
)
def graph_save(session: Session, call: Call) -> None:
    if len(call.arguments) not in (1, 2):
        raise StataError(198, "invalid syntax: expected graph save [graphname] filename")
    *name, filename = call.arguments
    try:
        save_plot(session, find_plot(session, "".join(name)), filename, call["replace"])
    except NotDrawn as reason:
        _skip_writing(session, call, filename, ".gph", reason)


@command(
    "GRaph use",
    "Read a graph from a .gph file",
    Filename(),
    options=WHOLE_GRAPH,
    other_options=True,
    traits=Trait.READS_FILES,
)
def graph_use(session: Session, call: Call) -> None:
    stem = session.resolve_path(call.arguments, ".gph").stem
    name = stem if stem.isidentifier() else UNNAMED
    try:
        keep_plot(session, _opened(session, call.arguments), call, usual_name=name)
    except NotDrawn as reason:
        skip_graph(session, call, str(reason), name)


@command("GRaph DIsplay", "Show a graph again", Optional(Name(), ""), options=WHOLE_GRAPH, other_options=True)
def graph_display(session: Session, call: Call) -> None:
    plots = session.state(Plots)
    try:
        keep_plot(session, find_plot(session, call.arguments), call, usual_name=call.arguments or plots.last)
    except NotDrawn as reason:
        make_current(session, call.arguments or plots.last, None)
        session.console.note(f"(graph display skipped: {reason})")


_COMBINING: Options = [
    ARRANGEMENT,
    Look("XCOMmon", help="the same range on every x axis"),
    Look("YCOMmon", help="the same range on every y axis"),
    Look("HOLes", Numlist(1, 400, integer=True), help="cells to leave empty"),
    Look("COLFirst", help="fill columns before rows"),
    Look("ISCale", Size("", 1.0), help="the size of texts and markers within the graphs"),
    Look("LEGendfrom", Text(), help="the graph whose legend serves all; grc1leg takes the first"),
    Look("POSition", CLOCK, help="of that legend"),
    WHOLE_GRAPH,
]


@command(
    "GRaph combine",
    "Set graphs side by side",
    Words(),
    options=_COMBINING,
    other_options=True,
    traits=Trait.READS_FILES,
)
def graph_combine(session: Session, call: Call) -> None:
    with skipped_if_not_drawn(session, call):
        keep_plot(session, _combined(session, call, one_legend="legendfrom" in Looks(call)), call)


@command(
    "grc1leg",
    "Set graphs side by side, with one legend",
    Words(),
    options=_COMBINING,
    other_options=True,
    aliases=["grc1leg2"],
    traits=Trait.READS_FILES,
)
def grc1leg(session: Session, call: Call) -> None:
    with skipped_if_not_drawn(session, call):
        keep_plot(session, _combined(session, call, one_legend=True), call)


def _graph_or_file(session: Session, typed: str) -> Plot:
    """A bare name is a graph in memory. One in quotes, or with a suffix, is a file."""
    return find_plot(session, typed) if typed.isidentifier() else _opened(session, unquoted(typed))


def _combined(session: Session, call: Call, one_legend: bool) -> Plot:
    if not call.arguments:
        raise StataError(198, "invalid syntax: name the graphs to combine")
    looks = Looks(call)
    graphs = [_graph_or_file(session, word) for word in Words(asis=True).parse(call.argument_text)]
    parts: list[Plot | None] = list(graphs)
    for hole in sorted(looks.last("holes", ())):
        parts.insert(int(hole) - 1, None)
    plot = Plot(
        (), parts=parts, shared_x="xcommon" in looks, shared_y="ycommon" in looks, part_scale=looks.last("iscale")
    )
    if "colfirst" in looks:
        rows, columns = with_options(plot, looks, {}).shape
        cells = [column * rows + row for row in range(rows) for column in range(columns)]
        plot = replace(plot, parts=[parts[cell] if cell < len(parts) else None for cell in cells], columns=columns)
    return _with_common_legend(plot, graphs, call) if one_legend else plot


def _with_common_legend(plot: Plot, graphs: list[Plot], call: Call) -> Plot:
    looks = Looks(call)
    names = [with_suffix(name, ".gph") for name in call.arguments]
    chosen = with_suffix(looks.last("legendfrom", call.arguments[0]), ".gph")
    if chosen not in names:
        raise StataError(198, f"legendfrom({looks.last('legendfrom')}) is not among the graphs")
    owner = graphs[names.index(chosen)]
    legend = replace(owner.legend, shown=True, inside=False, clock=looks.last("position", 6))
    place = next(place for place, part in enumerate(plot.parts) if part is owner)
    return replace(plot, legend=legend, legend_from=place)


@command("GRaph drop", "Forget graphs", Words())
def graph_drop(session: Session, call: Call) -> None:
    plots = session.state(Plots)
    patterns = ["*" if word == "_all" else word for word in call.arguments]
    for pattern in patterns:
        if pattern.isidentifier() and pattern not in plots.named:
            raise StataError(111, f"graph {pattern} not found")
    plots.named = {
        name: plot for name, plot in plots.named.items() if not any(fnmatchcase(name, one) for one in patterns)
    }


@command("GRaph dir", "List the graphs in memory", options=[Look("Memory")])
def graph_dir(session: Session, call: Call) -> None:
    names = sorted(session.state(Plots).named)
    session.r = Stored.of(list=" ".join(names))
    session.console.print([f"    {name}" for name in names])


@command("GRaph rename", "Give a graph another name", Words(), options=[REPLACE])
def graph_rename(session: Session, call: Call) -> None:
    plots = session.state(Plots)
    old, new = _copy(session, call)
    if old != new:
        del plots.named[old]
    if plots.last == old:
        plots.last = new


@command("GRaph copy", "Copy a graph under another name", Words(), options=[REPLACE])
def graph_copy(session: Session, call: Call) -> None:
    _copy(session, call)


def _copy(session: Session, call: Call) -> tuple[str, str]:
    """Return the old name and the new."""
    plots = session.state(Plots)
    if len(call.arguments) not in (1, 2):
        raise StataError(198, "invalid syntax: expected [oldname] newname")
    old, new = [plots.last, *call.arguments][-2:]
    with suppress(NotDrawn):
        find_plot(session, old if len(call.arguments) == 2 else "")
    if new in plots.named and not call["replace"]:
        raise StataError(110, f"graph {new} already exists; to overwrite it, add the option replace")
    plots.named[Name().parse(new)] = plots.named[old]
    if session.absences:
        session.absences.graphs.pop(new, None)
    return old, new
