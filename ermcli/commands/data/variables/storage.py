"""compress, recast and format: how variables are stored and shown."""

from dataclasses import replace
from typing import Any

import numpy as np

from ermcli.data.conversion import compressed, converted, storage_size
from ermcli.data.dataset import Dataset, Variable
from ermcli.data.formats import parse_format
from ermcli.data.storage import LONGEST_FIXED_STRING, NUMERIC_TYPES
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.render.grid import Grid, widest
from ermcli.syntax import Call, Context, Flag, Format, Kind, ParseTree, Rule, Sequence, Trait, Varlist, command
from ermcli.wording import counted


@command(
    "compress",
    "Store variables in the narrowest types",
    Varlist(default_all=True),
    options=[Flag("NOCOALesce")],
    traits=Trait.CHANGES_DATA | Trait.KEEPS_VALUES,
)
def compress(session: Session, call: Call) -> None:
    saved = 0
    for name in call.arguments:
        old = session.data[name]
        new = compressed(old)
        if storage_size(new.type) < storage_size(old.type):
            session.data = _with_same_values(session.data, new)
            session.console.print(f"  variable {name} was {old.type} now {new.type}")
            saved += (storage_size(old.type) - storage_size(new.type)) * session.data.n_rows
    session.console.print(f"  ({counted(saved, 'byte')} saved)")


class StorageType(Kind):
    usage = "type"

    def parse(self, text: str) -> str:
        is_fixed = text.startswith("str") and text[3:].isdecimal() and 1 <= int(text[3:]) <= LONGEST_FIXED_STRING
        if not (is_fixed or text == "strL" or text in NUMERIC_TYPES):
            raise StataError(198, f"{text} invalid type: the types are {', '.join(NUMERIC_TYPES)}, str# and strL")
        return text


@command(
    "recast",
    "Change the storage type of variables",
    Sequence(StorageType(), Varlist()),
    options=[Flag("force")],
    traits=Trait.CHANGES_DATA,
)
def recast(session: Session, call: Call) -> None:
    storage, names = call.arguments
    for name in names:
        old = session.data[name]
        if old.is_string == (storage in NUMERIC_TYPES):
            raise StataError(109, f"{name}: {storage} invalid; use destring or tostring")
        new = converted(old, storage)
        lost = np.count_nonzero(new.strings_or_doubles() != old.strings_or_doubles())
        if not lost:
            session.data = _with_same_values(session.data, new)
        elif call["force"]:
            session.data = session.data.with_variables(new)
            session.console.print(f"{name}:  {counted(lost, 'value')} changed")
        else:
            session.console.print(f"{name}:  {counted(lost, 'value')} would be changed; not changed")


def _with_same_values(data: Dataset, variable: Variable) -> Dataset:
    return replace(data.with_variables(variable), sorted_by=data.sorted_by)


class FormatAndVariables(Rule):
    """Gives the format, which may stand before or after the variables or be absent, and their names."""

    def __init__(self) -> None:
        super().__init__("data", "format_arguments", self._parts, "[varlist] [%fmt]")

    @staticmethod
    def _parts(tree: ParseTree, text: str) -> tuple[str, Any]:
        before, shown, after = (str(part or "").strip() for part in tree.children)
        if before and after:
            raise StataError(198, f"invalid syntax: '{after}' not allowed after the format")
        return shown and Format().parse(shown), Varlist(default_all=not shown).parse(before or after)

    def bind(self, parsed: tuple[str, Any], context: Context) -> tuple[str, list[str]]:
        return parsed[0], Varlist().bind(parsed[1], context)


@command(
    "FORMat",
    "Set or list the display formats of variables",
    FormatAndVariables(),
    raw=True,
    traits=Trait.CHANGES_DATA | Trait.KEEPS_RESULTS | Trait.KEEPS_VALUES,
)
def format_(session: Session, call: Call) -> None:
    data, (shown, names) = session.data, call.arguments
    if not shown:
        session.console.print(["", *_format_table({name: data[name].format for name in names})])
        return
    for name in names:
        if data[name].is_string != parse_format(shown).is_string:
            kind = "string" if data[name].is_string else "numeric"
            raise StataError(120, f"{kind} %fmt required for {kind} variables such as {name}")
    session.data = data.with_variables(*(replace(data[name], format=shown) for name in names))


def _format_table(formats: dict[str, str]) -> list[str]:
    width = widest(formats, 13)
    grid = Grid(None, [width + 2, widest(formats.values(), 14)], indent=2)
    grid.text(f"{'Variable name':<{width}}  Display format")
    grid.rule()
    for name, format in formats.items():
        grid.text(f"{name:<{width}}  {format}")
    grid.rule()
    return grid.lines
