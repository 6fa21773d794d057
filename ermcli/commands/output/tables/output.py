"""Writing a table to the file that a command names."""

from dataclasses import replace
from pathlib import Path

from ermcli.commands.framework.display import NOWARNINGS, kept_notes
from ermcli.commands.output.tables.typed import note_unobeyed
from ermcli.data.files.disk import read_bytes, write_bytes
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.render.tables.table import KINDS, Output, Table, table_bytes
from ermcli.syntax import Choice, Clause, Exclusive, Flag, Option, Options, Text

EXPORT_OPTIONS: Options = [
    *map(Flag, ("replace", "append", "modify", "tableonly")),
    NOWARNINGS,
    Option("as", Choice(*KINDS)),
    Option("sheet", Text(), default=""),
    Exclusive("replace", "append", "modify"),
]


def as_asked(table: Table, clause: Clause) -> Table:
    """Without the fits' warnings, if the clause has NOWARNINGS."""
    return replace(table, notes=kept_notes(table.notes, clause))


def kind_of(path: Path) -> str | None:
    return KINDS.get(path.suffix[1:].lower())


def existing_content(path: Path, mode: str | None) -> bytes:
    """What a table is added to. `mode` is replace, append or None, and with None the file must be new."""
    if path.exists() and mode is None:
        raise StataError(602, f"file {path.name} already exists; add the option replace or append")
    return read_bytes(path) if path.exists() and mode != "replace" else b""


def export(session: Session, table: Table, filename: str, clause: Clause) -> None:
    """As `collect export` and etable's export() do, under EXPORT_OPTIONS."""
    path = session.resolve_path(filename, f".{clause['as']}" if clause["as"] else "")
    kind = KINDS.get(clause["as"]) or kind_of(path)
    if kind is None:
        raise StataError(198, f"cannot write a table as {path.name}: the suffix may be {', '.join(KINDS)}")
    if clause["sheet"] and kind != "xlsx":
        raise StataError(198, "option sheet() is allowed only with an Excel workbook")
    if kind == "tex":
        note_unobeyed(session, table)
    table = as_asked(table, clause)
    output = Output(part="table" if clause["tableonly"] else "document", sheet=clause["sheet"])
    existing = existing_content(path, clause.which("replace", "append", "modify"))
    write_bytes(path, table_bytes(table, kind, replace(output, existing=existing)))
    session.console.print(f"(collection exported to file {path.name})")
