"""Commands that are skipped with a note."""

from contextlib import suppress

from ermcli.commands.unsupported import GRAPHS, INTERFACE
from ermcli.errors import StataError
from ermcli.session import Session
from ermcli.syntax import Call, Kind, Spelling, command
from ermcli.syntax.outline import leading_name, outline

_DRAW_NOTHING = ("set", "drop", "close", "query", "dir", "describe", "display", "rename", "copy", "save")
_GENERATE = Spelling("Generate")


class Skipped(Kind):
    def parse(self, text: str) -> str:
        return text


class Drawing(Skipped):
    def parse(self, text: str) -> str:
        options = []
        with suppress(StataError):
            options = outline(text).options
        if any(_GENERATE.matches(option.word) for option in options):
            raise StataError(199, "graph commands are not supported, and one with generate() cannot be skipped")
        return text


def _skip_graph(session: Session, call: Call) -> None:
    if call.command.name != "graph" or leading_name(call.arguments)[0] not in _DRAW_NOTHING:
        session.graph_skipped = True
    session.console.note(f"({call.command.name} skipped: ermcli does not have Stata's graph language)")


def _skip(session: Session, call: Call) -> None:
    session.console.note(f"({call.command.name} has no effect in ermcli; skipped)")


_SUMMARY = "Skipped with a note"
SKIPPED = [
    *(command(name, _SUMMARY, Drawing(), raw=True, handles_by=True)(_skip_graph) for name in GRAPHS.split()),
    *(command(name, _SUMMARY, Skipped(), raw=True)(_skip) for name in INTERFACE.split()),
]
