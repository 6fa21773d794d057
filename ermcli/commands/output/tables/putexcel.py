"""putexcel: numbers, text and matrices into the cells of a workbook."""

import re
from dataclasses import dataclass, replace
from math import isfinite
from pathlib import Path
from typing import Any

from ermcli.commands.framework.display import NOWARNINGS
from ermcli.commands.output.documents.looks import FontChoice, colour_code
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
from ermcli.syntax import Call, Exclusive, Exp, Expression, Filename, Flag, Kind, Option, Syntax, Text, Trait, command
from ermcli.syntax.outline import leading_name, pieces

_CELLS = re.compile(r"\(?([A-Za-z]{1,3}\d+(?::[A-Za-z]{1,3}\d+)?)\)?\s*(=(?!=)|$)")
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
_WITHOUT_EFFECT = ("overwritefmt", "shrinkfit", "script", "strikeout")


@dataclass
class PutexcelTarget:
    path: Path | None = None
    placement: SheetPlacement = SheetPlacement()  # noqa: RUF009


class Entries(Kind):
    """`A1 = exp B1 = matrix(name) ...`, or cells alone, to be formatted."""

    usage = "cell = exp | cell = matrix(name) ..."
    many_words = free_text = True

    def parse(self, text: str) -> list[tuple[CellRange, Expression | str | None]]:
        starts: list[re.Match[str]] = []
        position = 0
        for piece in pieces(text):
            position = text.index(piece, position)
            found = _CELLS.match(text, position)
            if found and (not starts or (found[2] and position > starts[-1].end())):
                starts.append(found)
            position += len(piece)
        if not starts or starts[0].start():
            raise StataError(198, f"invalid syntax: expected {self.usage}")
        ends = [found.start() for found in starts[1:]] + [len(text)]
        return [
            (_cells(found[1]), _value(text[found.end() : end].strip()) if found[2] else None)
            for found, end in zip(starts, ends, strict=True)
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
    Entries(),
    options=[
        *map(Flag, ("names", "ROWNames", "COLNames", "bold", "ITalic", "UNDERline", "txtwrap", "merge")),
        *map(Flag, (*_ACROSS, *_DOWN)),
        *(Option(name, Text(), bare=True) for name in ("font", "fpattern", "txtindent", "txtrotate")),
        Option("NFORmat", Text()),
        NOWARNINGS,
        Option("BORder", Text(), repeat=True),
        *(Option(name, Text(), bare=True, help="has no effect, and says so") for name in _WITHOUT_EFFECT),
        Exclusive(*_ACROSS),
        Exclusive(*_DOWN),
    ],
    traits=Trait.WRITES_FILES | Trait.CHANGES_SESSION | Trait.KEEPS_RESULTS,
)
def putexcel(session: Session, call: Call) -> None:
    target = session.state(PutexcelTarget)
    if target.path is None:
        raise StataError(198, "name the workbook first, with putexcel set")
    styling, unread = _styling(call)
    book, sheet = opened_sheet(target.path, target.placement)
    for cells, expression in call.arguments:
        if isinstance(expression, str):
            table = last_table(session) if expression == "etable" else table_of(session, current(session))
            cells = _fill(sheet, cells, _table_grid(as_asked(table, call)))
        elif expression is not None:
            cells = _fill(sheet, cells, _grid(session.value(expression), call))
        _format(sheet, cells, call, styling)
    write_bytes(target.path, book.to_bytes())
    target.placement = replace(target.placement, keep_workbook=True, if_sheet_exists="modify")
    if unused := [*unread, *filter(call.given, _WITHOUT_EFFECT)]:
        session.console.note(f"(note: these options have no effect: {' '.join(unused)})")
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

    rows = [[one for cell in line.cells for one in (content(cell), *[""] * (cell.span - 1))] for line in table.lines()]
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


def _styling(call: Call) -> tuple[CellFormat, list[str]]:
    """The font, fill, indent and rotation, and those of their options that could not be read."""
    look, unread = CellFormat(), []
    for name in filter(call.given, ("font", "fpattern", "txtindent", "txtrotate")):
        text = str(call[name])
        try:
            if name == "font":
                font, size, colour = FontChoice().parse(text)
                look = replace(look, font=printable(font), size=size, colour=colour)
            elif name == "fpattern" and text.partition(",")[0].strip(' "') == "solid":
                look = replace(look, fill=colour_code([*text.split(","), "black"][1]))
            elif name == "txtindent" and text.isdecimal() and int(text) <= 15:
                look = replace(look, indent=int(text))
            elif name == "txtrotate" and text.isdecimal() and int(text) <= 180:
                look = replace(look, rotation=int(text))
            else:
                unread.append(name)
        except StataError:
            unread.append(name)
    return look, unread


def _format(sheet: Worksheet, cells: CellRange, call: Call, styling: CellFormat) -> None:
    (top, left), (bottom, right) = cells
    across, down = call.which(*_ACROSS), call.which(*_DOWN)
    changes = replace(
        styling,
        bold=call["bold"],
        italic=call["italic"],
        underline=call["underline"],
        horizontal=_ACROSS[across] if across else "",
        vertical=_DOWN[down] if down else "",
        wrap=call["txtwrap"],
        borders=tuple(border for text in call["border"] for border in _borders(text).items()),
        number_format=_NUMBER_FORMATS.get(call["nformat"], call["nformat"] or ""),
    )
    for row in range(top, bottom + 1):
        for column in range(left, right + 1):
            sheet.format(Cell(row, column), changes)
    if call["merge"]:
        sheet.merge(cells)


def _borders(text: str) -> dict[str, str]:
    side, style, colour, *_ = *(part.strip(' "') for part in text.split(",")), "", ""
    if side not in (*_SIDES, "all") or (style or "thin") not in LINE_STYLES or colour not in ("", "black"):
        raise StataError(198, f"border({text}) not allowed; it takes a side or all, then a style such as double")
    return dict.fromkeys(_SIDES if side == "all" else [side], style or "thin")
