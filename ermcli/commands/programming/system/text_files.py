"""file: reading and writing text a line at a time."""

import os
from collections.abc import Iterator
from typing import TextIO

from ermcli.data.files.disk import cause_of, read_bytes
from ermcli.data.files.text import decode
from ermcli.errors import StataError
from ermcli.interpreter.display import DISPLAY_ITEMS, Item, lay_out
from ermcli.interpreter.session import Session
from ermcli.interpreter.smcl import SmclPage
from ermcli.results import Stored
from ermcli.syntax import Call, Exclusive, Filename, Flag, Kind, Name, Sequence, Text, Trait, command
from ermcli.syntax.lines import physical_lines
from ermcli.syntax.outline import leading_name


class Writer:
    def __init__(self, file: TextIO) -> None:
        self.file, self.column = file, 0


class Handles(dict[str, Writer | Iterator[str]]):
    """Open files; one being read is the iterator of its lines."""


class HandleAndItems(Kind):
    usage = f"handle {DISPLAY_ITEMS.usage}"

    def parse(self, text: str) -> tuple[str, tuple[Item, ...]]:
        handle, rest = leading_name(text)
        return Name().parse(handle), DISPLAY_ITEMS.parse(rest)


@command(
    "file Open",
    "Open a text file to read or write",
    Name(),
    using=Filename(),
    options=[
        *map(Flag, ("Read", "Write", "Text", "replace", "APPend")),
        Exclusive("read", "write"),
        Exclusive("replace", "append"),
    ],
    traits=Trait.READS_FILES | Trait.WRITES_FILES | Trait.CHANGES_SESSION,
)
def file_open(session: Session, call: Call) -> None:
    handles, mode = session.state(Handles), call.which("replace", "append")
    if call.arguments in handles:
        raise StataError(110, f"file handle {call.arguments} already exists")
    if call.which("read", "write") is None:
        raise StataError(198, "option read or write required")
    path = session.resolve_path(call.using, must_exist=call["read"])
    if call["read"]:
        handles[call.arguments] = iter(physical_lines(decode(read_bytes(path))))
        return
    if mode is None and os.path.exists(path):
        raise StataError(602, f"file {call.using} already exists")
    try:
        file = path.open("a" if mode == "append" else "w", encoding="utf-8", errors="surrogateescape")
    except OSError as error:
        raise StataError(603, f"file {call.using} could not be opened: {cause_of(error)}") from None
    handles[call.arguments] = Writer(session.resources.enter_context(file))


@command(
    "file Write",
    "Write text and values to an open file",
    HandleAndItems(),
    raw=True,
    traits=Trait.WRITES_FILES | Trait.CHANGES_SESSION | Trait.KEEPS_RESULTS,
)
def file_write(session: Session, call: Call) -> None:
    handle, items = call.arguments
    writer = _opened(session, handle)
    if not isinstance(writer, Writer):
        raise StataError(608, f"file {handle} is not open for writing")
    page = SmclPage(session.settings.linesize, writer.column, reads_markup=False)
    lay_out(session, items, page)
    try:
        writer.file.write(page.text)
        writer.file.flush()
    except OSError as error:
        raise StataError(693, f"file {handle} could not be written: {cause_of(error)}") from None
    writer.column = page.column


@command(
    "file Read",
    "Read the next line of an open file into a local macro",
    Sequence(Name(), Text()),
    traits=Trait.CHANGES_SESSION,
)
def file_read(session: Session, call: Call) -> None:
    handle, macro = call.arguments
    lines = _opened(session, handle)
    if isinstance(lines, Writer):
        raise StataError(608, f"file {handle} is not open for reading")
    line = next(lines, None)
    session.macros.set_local(macro, line or "")
    session.r = Stored.of(eof=int(line is None))


@command("file Close", "Close a file, or _all", Name(), traits=Trait.CHANGES_SESSION)
def file_close(session: Session, call: Call) -> None:
    handles = session.state(Handles)
    for handle in list(handles) if call.arguments == "_all" else [call.arguments]:
        opened = _opened(session, handle)
        del handles[handle]
        if isinstance(opened, Writer):
            opened.file.close()


def _opened(session: Session, handle: str) -> Writer | Iterator[str]:
    if handle not in session.state(Handles):
        raise StataError(111, f"file handle {handle} not found")
    return session.state(Handles)[handle]
