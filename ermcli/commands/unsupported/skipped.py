"""Commands that are skipped with a note."""

from collections.abc import Callable
from contextlib import suppress

from ermcli.commands.unsupported import DOCUMENTS, GRAPHS, INTERFACE, REPORT_SUBCOMMANDS, REPORTS
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.results import Stored
from ermcli.syntax import Call, Command, Kind, Spelling, Trait, command
from ermcli.syntax.blocks import Body, Contents
from ermcli.syntax.outline import leading_name, outline

# The subcommands of graph that make no graph, each with why it is skipped.
_DRAW_NOTHING = {
    "set": "ermcli's graphs keep their own fonts and settings",
    "close": "there is no window to close; graph drop forgets a graph",
    "query": "ermcli has no schemes or styles to list",
    "describe": "ermcli does not have it, and it only reports",
    "play": "ermcli cannot replay the Graph Editor's recordings",
    "print": "ermcli does not print; graph export writes a file",
}


class Skipped(Kind):
    def parse(self, text: str) -> str:
        return text


class SkippedUnless(Skipped):
    """Refuses the options with which the command would do more than show something."""

    def __init__(self, name: str, *options: str) -> None:
        self.name, self.options = name.lower(), list(map(Spelling, options))

    def parse(self, text: str) -> str:
        typed = []
        with suppress(StataError):
            typed = outline(text).options
        for option in self.options:
            if any(option.matches(one.word) for one in typed):
                raise StataError(199, f"{self.name} is not supported, and with {option.full}() it cannot be skipped")
        return text


def _skip_graph(session: Session, call: Call) -> None:
    from ermcli.commands.output.plots.memory import skip_graph

    task = leading_name(call.arguments)[0]
    if call.command.name == "graph" and task in _DRAW_NOTHING:
        session.console.note(f"(graph {task} skipped: {_DRAW_NOTHING[task]})")
    else:
        skip_graph(session, call, "ermcli does not draw this kind of graph")


def _skip(session: Session, call: Call) -> None:
    session.console.note(f"({call.command.name} has no effect in ermcli; skipped)")


def _skip_report(session: Session, call: Call) -> None:
    session.r = Stored(skipped=call.command.name)
    session.console.note(f"({call.command.name} skipped: ermcli does not have it, and it only reports)")


def _showing(name: str, handler: Callable[[Session, Call], None], *refused: str) -> Command:
    return command(
        name, _SUMMARY, SkippedUnless(name, "Generate", *refused), raw=True, handles_by=True, traits=Trait.SKIPPED
    )(handler)


def _skipping(name: str, block: bool | Body = False) -> Command:
    return command(name, _SUMMARY, Skipped(), raw=True, block=block, traits=Trait.SKIPPED)(_skip)


_OPENS_TEXT = r"textblock\s+(begin|append)\b.*"
_SUMMARY = "Skipped with a note"
SKIPPED = [
    *(_showing(name, _skip_graph) for name in GRAPHS.split()),
    *(_showing(name, _skip_report, "replace") for name in (*REPORTS.split(), *REPORT_SUBCOMMANDS)),
    *(_skipping(name) for name in INTERFACE.split()),
    *(_skipping(name, Body(Contents.TEXT, f"{name} textblock end", _OPENS_TEXT)) for name in DOCUMENTS.split()),
]
