"""import excel and export excel."""

import os
from dataclasses import replace

from ermcli.commands.data.files.transfer import (
    FILE_OR_VARLIST,
    case_option,
    data_to_export,
    finish_import,
    with_typed_names,
)
from ermcli.commands.framework.files import CLEAR, REPLACE, check_may_clear, source, target
from ermcli.data.dataset import Dataset
from ermcli.data.files.excel.cells import Cell, CellRange, parse_cell, parse_cell_range
from ermcli.data.files.excel.reader import ExcelImport, read_excel, sheet_extents
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.render.grid import Grid, widest
from ermcli.results import Stored
from ermcli.syntax import Call, Choice, Exclusive, Filename, Flag, Format, Kind, Option, Syntax, Text, Trait, command
from ermcli.syntax.parser import branches, parse, tokens


class _Range(Kind):
    usage = "[first][:last]"

    def parse(self, text: str) -> CellRange:
        return parse_cell_range(text)


class _Cell(Kind):
    usage = "cell"

    def parse(self, text: str) -> Cell:
        return parse_cell(text, Cell(1, 1))


@command(
    "import EXCel",
    "Read a sheet of an Excel workbook",
    Text(asis=True),
    using=True,
    options=[
        Option("SHeet", Text(), help="the sheet to read; the first if not given"),
        Option("CELLRAnge", _Range(), help="the cells to read, such as A3:F90"),
        Flag("FIRSTrow", help="the first row holds the names"),
        case_option("preserve"),
        Option("ALLstring", Format(), bare=True, help="read everything as text, numbers in this format"),
        Flag("DESCribe", help="list the sheets instead"),
        CLEAR,
    ],
    traits=Trait.CHANGES_DATA | Trait.READS_FILES | Trait.TAKES_PATH,
)
def import_excel(session: Session, call: Call) -> None:
    name, names = (call.using, call.arguments) if call.using else (Filename().parse(call.arguments), "")
    if call["describe"]:
        return _describe(session, name)
    if names and call["firstrow"]:
        raise StataError(198, "option firstrow may not be combined with a list of names")
    check_may_clear(session, call)
    number_format = call["allstring"] if isinstance(call["allstring"], str) else None
    request = ExcelImport(
        call["sheet"] or None, call["cellrange"], call["firstrow"], call["case"], bool(call["allstring"]), number_format
    )
    with source(session, name, _suffix(session, name)) as path:
        data = read_excel(path, request, session.console.note)
    return finish_import(session, _named(data, names) if names else data)


def _suffix(session: Session, name: str) -> str:
    found = (suffix for suffix in (".xlsx", ".xls") if os.path.exists(session.resolve_path(name, suffix)))
    return next(found, ".xlsx")


def _named(data: Dataset, text: str) -> Dataset:
    """Only the columns named: `id age` takes the first two, and `id=A age=D` those lettered."""
    columns = [tokens(column) for column in branches(parse("data", "sheet_columns", text))]
    if all(len(column) == 1 for column in columns):
        return with_typed_names(Dataset.of(list(data.variables.values())[: len(columns)]), text)
    if any(len(column) == 1 for column in columns):
        raise StataError(198, "invalid syntax: either every name has its column, as in id=A age=D, or none has")
    if absent := [letters for _, letters in columns if letters.upper() not in data]:
        raise StataError(198, f"column {absent[0]} is outside the cells read")
    chosen = (replace(data[letters.upper()], name=str(at)) for at, (_, letters) in enumerate(columns))
    return with_typed_names(Dataset.of(chosen), " ".join(name for name, _ in columns))


def _describe(session: Session, name: str) -> None:
    with source(session, name, _suffix(session, name)) as path:
        extents = sheet_extents(path)
    session.r = Stored.of(N_worksheet=len(extents))
    for number, (sheet, extent) in enumerate(extents.items(), start=1):
        session.r = session.r.updated(**{f"worksheet_{number}": sheet, f"range_{number}": extent})
    grid = Grid(widest(["Sheet", *extents]) + 2, [16], indent=2)
    grid.span("Sheet", " Range")
    grid.rule()
    for sheet, extent in extents.items():
        grid.span(sheet, f" {extent}")
    session.console.print(["", *grid.lines])


@command(
    "export EXCel",
    "Write a sheet of an Excel workbook",
    FILE_OR_VARLIST,
    if_in=True,
    using=True,
    options=[
        Option(
            "SHeet",
            Syntax(Text(), options=[Flag("modify"), Flag("replace"), Exclusive("modify", "replace")]),
            help="the sheet to write",
        ),
        Flag("SHEETMODify", help="write over the sheet's cells, and keep its others"),
        Flag("SHEETREPlace", help="empty the sheet first"),
        Option("cell", _Cell(), default=Cell(1, 1), help="the top left cell"),
        Option("FIRSTrow", Choice("VARiables", "VARLabels"), help="head the columns with names or labels"),
        Flag("NOLabel", help="write the numbers of labelled variables"),
        Flag("KEEPCELLFmt", help="keep the formatting of the cells written over"),
        Option("DATEstring", Format(), help="write dates as text in this format"),
        Option("MISSing", Text(), help="what to write for a missing value"),
        REPLACE,
        Exclusive("sheetmodify", "sheetreplace"),
    ],
    traits=Trait.WRITES_FILES,
)
def export_excel(session: Session, call: Call) -> None:
    from ermcli.data.files.excel.writer import SheetPlacement, SheetStyle, write_excel

    name, data = data_to_export(session, call)
    sheet = call["sheet"]
    mode = (sheet and sheet.which("modify", "replace")) or call.which("sheetmodify", "sheetreplace") or ""
    if mode and call["replace"]:
        raise StataError(184, "option replace, which overwrites the whole file, may not be combined with a sheet's")
    adds = bool(sheet or mode) and not call["replace"]
    title = sheet.arguments if sheet and sheet.arguments else "Sheet1"
    placement = SheetPlacement(title, call["cell"], adds, mode.removeprefix("sheet"), call["keepcellfmt"])
    style = SheetStyle(call["firstrow"], not call["nolabel"], call["datestring"], call["missing"])
    exists = os.path.exists(session.resolve_path(name, ".xlsx"))
    with target(session, name, ".xlsx", exists and (adds or call["replace"])) as path:
        if path.suffix.lower() == ".xls":
            session.console.note("(written in the .xlsx format, so Excel will ask before it opens a file named .xls)")
        write_excel(data, path, placement, style)
