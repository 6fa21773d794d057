"""The graphs in memory: keeping a new one, and finding an earlier one.

A graph that ermcli does not draw is skipped with a note. It is then remembered as absent, so that no later command
exports or combines an older graph, or an older file, in its place.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace

from ermcli.commands.framework.files import target
from ermcli.commands.framework.reports import note_no_effect
from ermcli.commands.output.plots.decoration import AxisLabels, for_absent_axes, with_options
from ermcli.commands.output.plots.looks import Looks
from ermcli.commands.output.plots.options import (
    NAME,
    SAVING,
    is_monochrome,
)
from ermcli.data.files.disk import write_bytes
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.render.plots import saved
from ermcli.render.plots.plot import Plot
from ermcli.syntax import (
    Call,
    Clause,
    Syntax,
    Text,
)

UNNAMED = "Graph"


class NotDrawn(Exception):
    """A graph has a form that ermcli does not draw. The message gives the reason."""


@dataclass
class Plots:
    named: dict[str, Plot | None] = field(default_factory=dict)  # None for a graph that was skipped
    last: str = ""  # the name of the one made or shown last

    @property
    def current(self) -> Plot | None:
        return self.named.get(self.last)


def find_plot(session: Session, name: str) -> Plot:
    """The graph of this name, or with no name the current one."""
    plots = session.state(Plots)
    if session.absences:
        session.absences.check_graph(name)
    if name and name not in plots.named:
        raise StataError(111, f"graph {name} not found")
    if not name and plots.last not in plots.named:
        raise StataError(693, "no graph has been drawn")
    plot = plots.named[name or plots.last]
    if plot is None:
        raise NotDrawn(f"the graph {name} was not drawn" if name else "the last graph was not drawn")
    return plot


def make_current(session: Session, name: str, plot: Plot | None) -> None:
    plots = session.state(Plots)
    plots.named[name] = plot
    plots.last = name
    if session.absences:
        session.absences.forget_graph(name)


def keep_plot(
    session: Session,
    plot: Plot,
    *clauses: Clause | None,
    also: Sequence[Clause] = (),
    labels: AxisLabels | None = None,
    usual_name: str = UNNAMED,
) -> None:
    """Apply the clauses' GRAPH_OPTIONS, and make the plot the current graph. Those in `also` only add to the note."""
    plots, looks = session.state(Plots), Looks(*clauses)
    name, saving = looks.last("name"), looks.last("saving")
    if name and name.arguments != UNNAMED and name.arguments in plots.named and not name["replace"]:
        raise StataError(110, f"graph {name.arguments} already exists; use name({name.arguments}, replace)")
    plot = with_options(plot, Looks(*clauses, *looks.all("by"), *looks.all("byopts")), labels or {})
    has_own_scheme = any("scheme" in clause.options for clause in looks.clauses)  # even one that has no effect
    if not has_own_scheme:
        plot = replace(plot, monochrome=plot.monochrome or is_monochrome(session.settings.scheme))
    if saving:
        save_plot(session, plot, saving.arguments, saving["replace"])
    make_current(session, name.arguments if name else usual_name, plot)
    note_unused(session, Looks(*clauses, *also), for_absent_axes(plot, looks))
    if "nodraw" not in looks and session.console.plot_viewer is not None and session.settings.graphics:
        session.console.plot_viewer(plot)


def skip_graph(session: Session, call: Call, reason: str, usual_name: str = UNNAMED) -> None:
    """The call's name() and saving() say what is now absent."""
    options = Syntax(Text(), options=[NAME, SAVING], other_options=True)
    looks = Looks()
    with suppress(StataError):
        looks = Looks(options.bind(options.parse(call.text), session))
    if "saving" in looks:
        session.skip_file(looks.last("saving").arguments, ".gph")
    make_current(session, looks.last("name").arguments if "name" in looks else usual_name, None)
    session.console.note(f"({call.command.name} skipped: {reason})")


@contextmanager
def skipped_if_not_drawn(session: Session, call: Call) -> Iterator[None]:
    try:
        yield
    except NotDrawn as reason:
        skip_graph(session, call, str(reason))


def note_unused(session: Session, looks: Looks, also_unused: Sequence[str] = ()) -> None:
    note_no_effect(session, [*looks.without_effect(), *also_unused], "the plot keeps its own look")


def save_plot(session: Session, plot: Plot, filename: str, may_replace: bool) -> None:
    with target(session, filename, ".gph", may_replace) as path:
        write_bytes(path, saved.to_json(plot))
