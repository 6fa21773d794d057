"""graph export."""

from typing import Any, get_args

from ermcli.commands.framework.files import target
from ermcli.commands.output.plots.finishing import Plots
from ermcli.data.files.disk import write_bytes
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.render.plots.plot import Format
from ermcli.syntax import Call, Filename, Flag, Integer, Option, Text, Trait, command

_SPELLINGS = {"jpeg": "jpg", "tiff": "tif"}


@command(
    "GRaph export",
    "Write the last plot to a file",
    Filename(),
    options=[
        Flag("replace"),
        Option("as", Text()),
        Option("name", Text()),
        *(Option(name, Integer(8, 16000), help="in pixels") for name in ("WIDth", "HEIght")),
    ],
    other_options=True,
    traits=Trait.WRITES_FILES,  # so that any export of a skipped graph is skipped too
)
def graph_export(session: Session, call: Call) -> None:
    plots, name = session.state(Plots), call.get("name", "Graph")
    plot = plots.named.get(name) or (None if session.graph_skipped or name != "Graph" else plots.current)
    if plot is None and session.graph_skipped:
        session.console.note(f"(note: graph export skipped: the graph for {call.arguments} was not drawn)")
        return
    if plot is None:
        raise StataError(
            693 if name == "Graph" else 111, f"could not find graph {name}; draw it with coefplot or marginsplot"
        )
    if call.other_options:
        raise StataError(198, f"option {call.other_options[0].text} not allowed")
    kind: Any = (call["as"] or session.resolve_path(call.arguments).suffix[1:]).lower()
    kind = _SPELLINGS.get(kind, kind)
    if kind not in get_args(Format):
        raise StataError(198, f"cannot write {call.arguments}: the suffix or as() may be {', '.join(get_args(Format))}")

    from ermcli.render.plots.draw import draw

    with target(session, call.arguments, f".{kind}", call["replace"]) as path:
        write_bytes(path, draw(plot, kind, call["width"], call["height"]))
