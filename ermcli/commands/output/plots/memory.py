"""Graphs in memory and in files: keeping a new one, and graph export, save, use, display, combine and drop.

A graph that ermcli does not draw is skipped with a note. It is then remembered as absent, so that no later command
exports or combines an older graph, or an older file, in its place.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from typing import Any, get_args

from ermcli.commands.framework.files import REPLACE, source, target, with_suffix
from ermcli.commands.output.plots.options import (
    ARRANGEMENT,
    NAME,
    SAVING,
    WHOLE_GRAPH,
    ValueLabels,
    is_monochrome,
    with_options,
)
from ermcli.commands.output.plots.styles import CLOCK, Look, Looks, Size
from ermcli.data.files.disk import read_bytes, write_bytes
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.render.plots import saved
from ermcli.render.plots.plot import ImageFormat, Plot
from ermcli.results import Stored
from ermcli.syntax import (
    Call,
    Clause,
    Filename,
    Name,
    Numlist,
    Option,
    Optional,
    Real,
    Syntax,
    Text,
    Trait,
    Words,
    command,
    unquoted,
)

UNNAMED = "Graph"
_SPELLINGS = {"jpeg": "jpg", "tiff": "tif"}
_OTHER_FORMATS = ("emf", "wmf", "gif", "pict")  # Stata writes these on some systems


class NotDrawn(Exception):
    """A graph has a form that ermcli does not draw. The message gives the reason."""


@dataclass
class Plots:
    named: dict[str, Plot | None] = field(default_factory=dict)  # None for a graph that was skipped
    last: str = ""  # the name of the one made or shown last

    @property
    def current(self) -> Plot | None:
        return self.named.get(self.last)

    def find(self, name: str) -> Plot:
        """The graph of this name, or with no name the current one."""
        if (name or self.last) not in self.named:
            raise StataError(111 if name else 693, f"graph {name} not found" if name else "no graph has been drawn")
        plot = self.named[name or self.last]
        if plot is None:
            raise NotDrawn(f"the graph {name} was not drawn" if name else "the last graph was not drawn")
        return plot


def keep_plot(
    session: Session,
    plot: Plot,
    *clauses: Clause | None,
    also: Sequence[Clause] = (),
    labels: ValueLabels | None = None,
    usual_name: str = UNNAMED,
) -> None:
    """Apply the clauses' GRAPH_OPTIONS, and make the plot the current graph. Those in `also` only add to the note."""
    plots, looks = session.state(Plots), Looks(*clauses)
    name, saving = looks.last("name"), looks.last("saving")
    if name and name.arguments != UNNAMED and name.arguments in plots.named and not name["replace"]:
        raise StataError(110, f"graph {name.arguments} already exists; use name({name.arguments}, replace)")
    plot = with_options(plot, Looks(*clauses, *looks.all("by"), *looks.all("byopts")), labels or {})
    if "scheme" not in {key for clause in looks.clauses for key in clause.options}:
        plot = replace(plot, monochrome=plot.monochrome or is_monochrome(session.settings.scheme))
    if saving:
        _save(session, plot, saving.arguments, saving["replace"])
    plots.last = name.arguments if name else usual_name
    plots.named[plots.last] = plot
    _note_unused(session, Looks(*clauses, *also))
    if "nodraw" not in looks and session.console.plot_viewer is not None and session.settings.graphics:
        session.console.plot_viewer(plot)


def skip_graph(session: Session, call: Call, reason: str, usual_name: str = UNNAMED) -> None:
    """The call's name() and saving() say what is now absent."""
    plots, options = session.state(Plots), Syntax(Text(), options=[NAME, SAVING], other_options=True)
    plots.last = usual_name
    with suppress(StataError):
        looks = Looks(options.bind(options.parse(call.text), session))
        plots.last = looks.last("name").arguments if "name" in looks else usual_name
        if "saving" in looks:
            session.skip_file(looks.last("saving").arguments, ".gph")
    plots.named[plots.last] = None
    session.console.note(f"({call.command.name} skipped: {reason})")


@contextmanager
def skipped_if_not_drawn(session: Session, call: Call) -> Iterator[None]:
    try:
        yield
    except NotDrawn as reason:
        skip_graph(session, call, str(reason))


def _note_unused(session: Session, looks: Looks) -> None:
    if unused := list(dict.fromkeys(looks.without_effect())):
        session.console.note(f"(note: the plot keeps its own look, so these have no effect: {' '.join(unused)})")


def _save(session: Session, plot: Plot, filename: str, may_replace: bool) -> None:
    with target(session, filename, ".gph", may_replace) as path:
        write_bytes(path, saved.to_json(plot))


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
    kind: Any = (call["as"] or session.resolve_path(call.arguments).suffix[1:]).lower()
    kind, suffix, looks = _SPELLINGS.get(kind, kind), f".{kind}", Looks(call)
    try:
        plot = session.state(Plots).find(call["name"] or "")
        if kind in _OTHER_FORMATS:
            raise NotDrawn(f"ermcli writes no {kind.upper()} (Word takes SVG and PNG)")
    except NotDrawn as reason:
        return _skip_writing(session, call, call.arguments, suffix, reason)
    if kind not in get_args(ImageFormat):
        known = ", ".join(get_args(ImageFormat))
        raise StataError(198, f"cannot write {call.arguments}: the suffix or as() may be {known}")

    from ermcli.render.plots.draw import draw

    width, height = looks.last("width"), looks.last("height")
    if max(width or 0, height or 0) <= (100 if kind == "pdf" else 0):
        plot, width, height = replace(plot, width=width or plot.width, height=height or plot.height), None, None
    if min(width or 8, height or 8) < 8:
        raise StataError(198, "width() and height() are in pixels, and must be at least 8")
    with target(session, call.arguments, suffix, call["replace"]) as path:
        write_bytes(path, draw(plot, kind, width and round(width), height and round(height)))
    _note_unused(session, looks)
    return None


@command(
    "GRaph save", "Write a graph as a .gph file", Words(), options=[REPLACE, Look("asis")], traits=Trait.WRITES_FILES
)
def graph_save(session: Session, call: Call) -> None:
    if len(call.arguments) not in (1, 2):
        raise StataError(198, "invalid syntax: expected graph save [graphname] filename")
    *name, filename = call.arguments
    try:
        _save(session, session.state(Plots).find("".join(name)), filename, call["replace"])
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
        keep_plot(session, plots.find(call.arguments), call, usual_name=call.arguments or plots.last)
    except NotDrawn as reason:
        plots.last = call.arguments or plots.last
        session.console.note(f"(graph display skipped: {reason})")


@command(
    "GRaph combine",
    "Set graphs side by side",
    Words(),
    options=[
        ARRANGEMENT,
        Look("XCOMmon", help="the same range on every x axis"),
        Look("YCOMmon", help="the same range on every y axis"),
        Look("HOLes", Numlist(1, 400, integer=True), help="cells to leave empty"),
        Look("COLFirst", help="fill columns before rows"),
        Look("ISCale", Size("", 1.0), help="the size of texts and markers within the graphs"),
        Look("LEGendfrom", Text(), help="the graph whose legend serves all; grc1leg takes the first"),
        Look("POSition", CLOCK, help="of that legend"),
        WHOLE_GRAPH,
    ],
    other_options=True,
    aliases=["grc1leg", "grc1leg2"],
    traits=Trait.READS_FILES,
)
def graph_combine(session: Session, call: Call) -> None:
    if not call.arguments:
        raise StataError(198, "invalid syntax: name the graphs to combine")
    with skipped_if_not_drawn(session, call):
        keep_plot(session, _combined(session, call), call)


def _combined(session: Session, call: Call) -> Plot:
    looks, plots = Looks(call), session.state(Plots)
    typed = Words(asis=True).parse(call.argument_text)
    is_file = [word != unquoted(word) or not word.isidentifier() for word in typed]
    graphs = [
        _opened(session, name) if file else plots.find(name) for name, file in zip(call.arguments, is_file, strict=True)
    ]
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
    if "legendfrom" not in looks and not call.line.startswith("grc1leg"):
        return plot
    names = [with_suffix(name, ".gph") for name in call.arguments]
    chosen = with_suffix(looks.last("legendfrom", call.arguments[0]), ".gph")
    if chosen not in names:
        raise StataError(198, f"legendfrom({looks.last('legendfrom')}) is not among the graphs")
    owner = graphs[names.index(chosen)]
    legend = replace(owner.legend, shown=True, inside=False, clock=looks.last("position", 6))
    return replace(plot, legend=legend, legend_from=[part is owner for part in plot.parts].index(True))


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


@command("GRaph rename", "Give a graph another name", Words(), options=[REPLACE], aliases=["GRaph copy"])
def graph_rename(session: Session, call: Call) -> None:
    plots = session.state(Plots)
    if len(call.arguments) not in (1, 2):
        raise StataError(198, "invalid syntax: expected [oldname] newname")
    old, new = [plots.last, *call.arguments][-2:]
    with suppress(NotDrawn):
        plots.find(old)
    if new in plots.named and not call["replace"]:
        raise StataError(110, f"graph {new} already exists; to overwrite it, add the option replace")
    is_copy = call.line.split()[1] == "copy"
    plots.named[Name().parse(new)] = plots.named[old] if is_copy else plots.named.pop(old)
    plots.last = new if plots.last == old and not is_copy else plots.last
