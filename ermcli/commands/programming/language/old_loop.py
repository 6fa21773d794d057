"""for, the loop of Stata 7 and before, which published do-files still use."""

import re
from string import ascii_uppercase
from typing import Any, NamedTuple

from ermcli.errors import StataError
from ermcli.interpreter.dispatch import is_break
from ermcli.interpreter.macros import macro_text
from ermcli.interpreter.scripts import report
from ermcli.interpreter.session import Session
from ermcli.syntax import (
    Call,
    Context,
    Flag,
    Keyword,
    Kind,
    NewVariable,
    NewVarlist,
    Numlist,
    Trait,
    Varlist,
    Words,
    command,
)
from ermcli.syntax.outline import split_at_each

_LIST = Keyword({"VARlist": Varlist(), "NEWlist": NewVarlist(), "NUMlist": Numlist(missing=True), "ANYlist": Words()})
_USUAL_SYMBOLS = "XYZ" + ascii_uppercase[:-3]


class LoopList(NamedTuple):
    symbol: str  # what each element replaces in the commands
    elements: Any


class LoopLists(Kind):
    """Lists that are gone through in step."""

    usage = "[symbol in] varlist|newlist|numlist|anylist list [\\ ...]"
    free_text = True

    def parse(self, text: str) -> list[LoopList]:
        lists = []
        for usual, typed in zip(_USUAL_SYMBOLS, split_at_each("\\", text), strict=False):
            first, *others = typed.split(maxsplit=2) or [""]
            is_named = len(others) == 2 and others[0] == "in"
            lists.append(LoopList(first if is_named else usual, _LIST.parse(others[1] if is_named else typed)))
        return lists

    def bind(self, parsed: list[LoopList], context: Context) -> dict[str, list[str]]:
        lists = {symbol: list(map(_text, _LIST.bind(elements, context).value)) for symbol, elements in parsed}
        if len(set(map(len, lists.values()))) > 1:
            raise StataError(198, "the lists of for have unequal numbers of elements")
        return lists


def _text(element: str | float | NewVariable) -> str:
    return element.name if isinstance(element, NewVariable) else macro_text(element)


def substituted(commands: str, elements: dict[str, str]) -> list[str]:
    """The commands of one pass. A symbol is replaced wherever it stands, even inside a word."""
    symbols = re.compile("|".join(map(re.escape, elements)))
    return [symbols.sub(lambda found: elements[found[0]], line) for line in split_at_each("\\", commands) if line]


@command(
    "for",
    "Repeat commands for each element of a list, as before Stata 8",
    LoopLists(),
    options=[
        Flag("Dryrun", help="show the commands, and run none"),
        Flag("NOHeader", help="do not show each command"),
        Flag("NOStop", help="go on after a command that fails"),
    ],
    prefix=True,
    atomic=False,
    traits=Trait.NAMES_AFTER_COLON,
)
def for_(session: Session, call: Call) -> None:
    for elements in zip(*call.arguments.values(), strict=True):
        for line in substituted(call.inner, dict(zip(call.arguments, elements, strict=True))):
            if call["dryrun"] or not call["noheader"]:
                session.console.print(["", f"->  {line}"])
            try:
                if not call["dryrun"]:
                    session.run(line)
            except StataError as error:
                if not call["nostop"] or is_break(error):
                    raise
                report(session, error, with_code=True)
