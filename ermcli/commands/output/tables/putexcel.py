"""putexcel: numbers, text and matrices into the cells of a workbook."""

from dataclasses import dataclass, replace
from math import isfinite
from pathlib import Path
from typing import Any

from ermcli.commands.framework.display import NOWARNINGS
from ermcli.commands.framework.reports import note_inert
from ermcli.commands.output.documents.looks import FIELDS, FontChoice, colour_code
from ermcli.commands.output.plots.looks import Look, Looks
from ermcli.commands.output.tables.collection import current, table_of
from ermcli.commands.output.tables.last_fit import last_table
from ermcli.commands.output.tables.output import as_asked
from ermcli.data.files.disk import write_bytes
from ermcli.data.files.excel.cells import MOST_COLUMNS, MOST_ROWS, Cell, CellRange, parse_cell_range
from ermcli.data.files.excel.styles import LINE_STYLES, CellFormat
from ermcli.data.files.excel.worksheet import Worksheet
from ermcli.data.files.excel.writer import SheetPlacement, opened_sheet
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.missing import MISSING
from ermcli.render.tables.table import Table, TableCell
from ermcli.render.text import printable
from ermcli.results import Matrix
from ermcli.syntax import (
    Call,
    Choice,
    Exclusive,
    Exp,
    Expression,
    Filename,
    Flag,
    Inert,
    Integer,
    Kind,
    Option,
    ParseTree,
    Rule,
    Syntax,
    Text,
    Trait,
    command,
    text_of,
)
from ermcli.syntax.outline import leading_name
from ermcli.syntax.parser import branches, tokens

_ACROSS = {"left": "left", "hcenter": "center", "right": "right"}
_DOWN = {"top": "top", "vcenter": "center", "bottom": "bottom"}
_SIDES = ("top", "bottom", "left", "right")
_NUMBER_FORMATS = {
    "number": "0",
    "number_d2": "0.00",
    "number_sep": "#,##0",
    "number_sep_d2": "#,##0.00",
    "percent": "0%",
    "percent_d2": "0.00%",
    "scientific_d2": "0.00E+00",
}


@dataclass
class PutexcelTarget:
    path: Path | None = None
    placement: SheetPlacement = SheetPlacement()  # noqa: RUF009


def _entries(tree: ParseTree, text: str) -> list[tuple[CellRange, Expression | str | None]]:
    """Cells with no value are only formatted."""
    return [
        (_cells(tokens(entry)[0].strip("()= \t")), next((_value(text_of(one, text)) for one in branches(entry)), None))
        for entry in branches(tree)
    ]


def _cells(text: str) -> CellRange:
    cells = parse_cell_range(text if ":" in text else f"{text}:{text}")
    if (cells.last.row - cells.first.row + 1) * (cells.last.column - cells.first.column + 1) > MOST_ROWS:
        raise StataError(198, f"{text} has too many cells")
    return cells


def _value(text: str) -> Expression | str:
    word, rest = leading_name(text)
    if text in ("etable", "collect"):
        return text
    if word in ("etable", "collect", "image", "picture", "formula", "hyperlink"):
        raise StataError(198, f"putexcel cannot write {text}")
    return Exp(matrix=True).parse(rest) if word in ("matrix", "mat") and rest.startswith("(") else Exp().parse(text)


class _Fill(Kind):
    """Only the solid pattern is known, and its value is the colour."""

    usage = "solid [, color]"

    def parse(self, text: str) -> str:
        pattern, colour, *_ = *FIELDS.parse(text), ""
        Choice("solid").parse(pattern)
        return colour_code(colour or "black")


class _Border(Kind):
    """Each of its sides with the style of its line, and the colour that was asked for."""

    usage = "side [, style [, color]]"

    def parse(self, text: str) -> tuple[list[tuple[str, str]], str]:
        side, style, colour, *_ = *FIELDS.parse(text), "", ""
        sides = _SIDES if Choice(*_SIDES, "all").parse(side) == "all" else [side]
        return [(one, Choice(*LINE_STYLES).parse(style or "thin")) for one in sides], colour or "black"


@command(
    "putexcel set",
    "Name the workbook that putexcel writes to",
    Filename(),
    options=[
        *(Flag("replace"), Flag("modify"), Flag("open", help="accepted; each putexcel writes the file anyway")),
        Option("SHeet", Syntax(Text(), options=[Flag("replace")])),
        Exclusive("replace", "modify"),
    ],
    traits=Trait.CHANGES_SESSION,
)
def putexcel_set(session: Session, call: Call) -> None:
    path = session.resolve_path(call.arguments, ".xlsx")
    mode = call.which("replace", "modify")
    if path.exists() and not mode:
        raise StataError(602, f"file {path.name} already exists; add the option modify or replace")
    sheet = call["sheet"]
    target = session.state(PutexcelTarget)
    target.path = path
    target.placement = SheetPlacement(
        sheet.arguments if sheet else "Sheet1",
        keep_workbook=mode == "modify",
        if_sheet_exists="replace" if sheet and sheet["replace"] else "modify",
    )


@command(
    "putexcel clear",
    "Finish with putexcel's workbook",
    aliases=["putexcel save", "putexcel close"],
    traits=Trait.CHANGES_SESSION,
)
def putexcel_clear(session: Session, call: Call) -> None:
    session.state(PutexcelTarget).path = None


@command(
    "putexcel",
    "Write values and matrices into cells of a workbook",
    Rule("tables", "entries", _entries, usage="cell = exp | cell = matrix(name) ..."),
    options=[
        *map(Flag, ("names", "ROWNames", "COLNames", "bold", "ITalic", "UNDERline", "txtwrap", "merge")),
        *map(Flag, (*_ACROSS, *_DOWN)),
        *(Look("font", FontChoice()), Look("fpattern", _Fill())),
        *(Look("txtindent", Integer(0, 15)), Look("txtrotate", Integer(0, 180))),
        Option("NFORmat", Text()),
        NOWARNINGS,
        Option("BORder", _Border(), repeat=True),
        *map(Inert, ("overwritefmt", "shrinkfit", "script", "strikeout")),
        Exclusive(*_ACROSS),
        Exclusive(*_DOWN),
    ],
    traits=Trait.WRITES_FILES | Trait.CHANGES_SESSION | Trait.KEEPS_RESULTS,
)
def putexcel(session: Session, call: Call) -> None:
    target = session.state(PutexcelTarget)
    if target.path is None:
        raise StataError(198, "name the workbook first, with putexcel set")
    book, sheet = opened_sheet(target.path, target.placement)
    for cells, expression in call.arguments:
        if isinstance(expression, str):
            table = last_table(session) if expression == "etable" else table_of(session, current(session))
            cells = _fill(sheet, cells, _table_grid(as_asked(table, call)))
        elif expression is not None:
            cells = _fill(sheet, cells, _grid(session.value(expression), call))
        _format(sheet, cells, call)
    write_bytes(target.path, book.to_bytes())
    target.placement = replace(target.placement, keep_workbook=True, if_sheet_exists="modify")
    colours = [f"border(, , {colour})" for _, colour in call["border"] if colour != "black"]
    note_inert(session, call, *Looks(call).without_effect(), *colours)
    session.console.print(f"file {target.path.name} saved")


def _grid(value: float | str | Matrix, call: Call) -> list[list[Any]]:
    if not isinstance(value, Matrix):
        return [[value]]
    heading, rows = list(map(str, value.columns)), value.values.tolist()
    if call["names"] or call["rownames"]:
        heading, rows = ["", *heading], [[str(name), *row] for name, row in zip(value.rows, rows, strict=True)]
    return [heading, *rows] if call["names"] or call["colnames"] else rows


def _table_grid(table: Table) -> list[list[Any]]:
    """Estimates keep all their digits."""

    def content(cell: TableCell) -> float | str:
        is_bare = cell.value is not None and not cell.stars and not cell.text.startswith(("(", "["))
        return cell.value if is_bare and cell.value is not None and isfinite(cell.value) else cell.text + cell.stars

    rows = [list(map(content, line.unspanned())) for line in table.lines()]
    above, below = (
        [[text, *[""] * (table.columns - 1)] for text in texts if text] for texts in ([table.title], table.notes)
    )
    return [*above, *rows, *below]


def _fill(sheet: Worksheet, cells: CellRange, grid: list[list[Any]]) -> CellRange:
    """Write from the first of the cells on, and return those that the formats then apply to."""
    top, left = cells.first
    last = Cell(max(cells.last.row, top + len(grid) - 1), max(cells.last.column, left + len(grid[0]) - 1))
    if last.row > MOST_ROWS or last.column > MOST_COLUMNS:
        raise StataError(198, "the matrix would run off the sheet")
    for row, values in enumerate(grid, start=top):
        for column, value in enumerate(values, start=left):
            if isinstance(value, str):
                value = printable(value, keep="\t\n")
            is_empty = value == "" if isinstance(value, str) else value >= MISSING
            sheet.put(Cell(row, column), None if is_empty else value)
    return CellRange(cells.first, last)


def _format(sheet: Worksheet, cells: CellRange, call: Call) -> None:
    (top, left), (bottom, right) = cells
    across, down = call.which(*_ACROSS), call.which(*_DOWN)
    looks = Looks(call)
    font, size, colour = looks.last("font", ("", 0, ""))
    changes = CellFormat(
        font=printable(font),
        size=size,
        colour=colour,
        fill=looks.last("fpattern", ""),
        indent=looks.last("txtindent", 0),
        rotation=looks.last("txtrotate", 0),
        bold=call["bold"],
        italic=call["italic"],
        underline=call["underline"],
        horizontal=_ACROSS[across] if across else "",
        vertical=_DOWN[down] if down else "",
        wrap=call["txtwrap"],
        borders=tuple(border for sides, _ in call["border"] for border in sides),
        number_format=_NUMBER_FORMATS.get(call["nformat"], call["nformat"] or ""),
    )
    for row in range(top, bottom + 1):
        for column in range(left, right + 1):
            sheet.format(Cell(row, column), changes)
    if call["merge"]:
        sheet.merge(cells)
