"""Commands that write out a list: levelsof, unab and numlist."""

from typing import Any

import numpy as np

from ermcli.commands.framework.matrices import store_matrix
from ermcli.commands.programming.language.syntax_elements import numlist_text
from ermcli.data.formats import figure_text
from ermcli.data.groups import Groups
from ermcli.errors import StataError
from ermcli.interpreter.macros import macro_text
from ermcli.interpreter.session import Session
from ermcli.results import Matrix, Stored
from ermcli.syntax import (
    Call,
    Flag,
    Integer,
    Kind,
    Name,
    Numlist,
    Option,
    ParseTree,
    Rule,
    Text,
    Trait,
    Varlist,
    Varname,
    command,
)
from ermcli.syntax.numbers import number_of
from ermcli.syntax.outline import split_at_colon


@command(
    "levelsof",
    "List a variable's distinct values",
    Varname(),
    if_in=True,
    aliases=["levels"],
    options=[
        Flag("Clean"),
        Option("Local", Text()),
        Flag("MISSing"),
        Option("Separate", Text(), default=" "),
        Option("matcell", Name()),
        Option("matrow", Name()),
        Flag("HEXadecimal"),
    ],
)
def levelsof(session: Session, call: Call) -> None:
    variable = session.data[call.arguments]
    if variable.is_string and call["matrow"]:
        raise StataError(198, "option matrow() not allowed with a string variable")
    rows = session.rows(call) & (call["missing"] | ~variable.missing())
    values = variable.strings_or_doubles()[rows]
    groups = Groups.of([values])
    levels = values[groups.firsts]
    text = (call["separate"] or " ").join(_level_text(level, call) for level in levels.tolist())
    if call["local"]:
        session.macros.set_local(call["local"], text)
    for option, column in (("matcell", groups.sizes), ("matrow", levels)):
        if call[option] and len(levels):
            store_matrix(session, call[option], Matrix.of(column[:, np.newaxis]))
    session.r = Stored.of(N=len(values), r=len(levels), levels=text)
    session.console.print([text] if text else [])


def _level_text(level: float | str, call: Call) -> str:
    if isinstance(level, str):
        return level if call["clean"] else f'`"{level}"\''
    if call["hexadecimal"] and not level.is_integer():
        return figure_text(level, "%21x")
    return macro_text(level)


class MacroAndVarlist(Kind):
    usage = "macro : varlist"

    def parse(self, text: str) -> tuple[str, str]:
        macro, varlist = split_at_colon(text)
        if varlist is None:
            raise StataError(198, f"invalid syntax: expected {self.usage}")
        return macro, varlist


_COUNTS = [Option("min", Integer(0), default=1), Option("max", Integer(0))]


@command(
    "unab",
    "Expand a varlist into a local macro",
    MacroAndVarlist(),
    options=_COUNTS,
    aliases=["tsunab"],
    traits=Trait.DEFINES_LOCAL,
)
def unab(session: Session, call: Call) -> None:
    macro, text = call.arguments
    kind = Varlist(min=call["min"], max=call["max"], time_series=call.line.startswith("ts"))
    session.macros.set_local(macro, " ".join(kind.bind(kind.parse(text), session)))


def _bounds(tree: ParseTree, text: str) -> list[tuple[str, float]]:
    bounds: list[Any] = tree.children
    return [(str(relation), number_of(bound)) for relation, bound in zip(bounds[::2], bounds[1::2], strict=True)]


@command(
    "numlist",
    "Expand a numlist into r(numlist)",
    Text(),
    options=[
        *(Flag(name) for name in ("ASCending", "DESCending", "INTeger", "MISSingokay", "sort")),
        _COUNTS,
        Option("Range", Rule("syntax", "bounds", _bounds, ">=# <#"), default=[]),
    ],
)
def numlist(session: Session, call: Call) -> None:
    kind = Numlist(
        integer=call["integer"],
        missing=call["missingokay"],
        ascending=call["ascending"],
        min=call["min"],
        max=call["max"],
    )
    numbers = list(kind.parse(call.arguments))
    session.r = Stored.of(numlist=numlist_text(numbers, call["range"], call["sort"], call["descending"]))
