"""putdocx table: a table that later commands edit, cell by cell."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ermcli.commands.framework.display import NOWARNINGS
from ermcli.commands.framework.reports import note_inert
from ermcli.commands.output.documents.looks import ALIGNMENT, FIELDS, TEXT_OPTIONS, colour_code, look_of, text_of
from ermcli.commands.output.tables.last_fit import USUAL_FORMAT, last_table
from ermcli.commands.output.tables.output import as_asked
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.missing import MISSING
from ermcli.render.numbers import number_text
from ermcli.render.tables.table import Table, TableCell, TableLine
from ermcli.syntax import (
    Assignment,
    Choice,
    Clause,
    Exp,
    Flag,
    Format,
    Integer,
    Numlist,
    Option,
    Optional,
    Parenthesized,
    Syntax,
    Text,
    Varlist,
)
from ermcli.syntax.outline import leading_name

_BORDER = Option("border", FIELDS, repeat=True)
_WHOLE = [
    *(Option(name, Syntax(Text(), other_options=True), repeat=True) for name in ("title", "note")),
    *map(Flag, ("varnames", "obsno", "ROWNames", "COLNames", "memtable")),
    Option("NFORmat", Format()),
    _BORDER,
    NOWARNINGS,
]
_NEW = Syntax(Text(asis=True), options=_WHOLE, if_in=True, other_options=True)
_ADDED = Syntax(Integer(1, 1000), options=[Flag("before"), Flag("after")])
_PAIR = Parenthesized(FIELDS)
_EDIT = Syntax(
    Assignment(_PAIR, Optional(Exp())),
    options=[
        *(TEXT_OPTIONS, ALIGNMENT, _BORDER, Flag("append"), Flag("drop")),
        *(Option("colspan", Integer(1, 63)), Option("shading", FIELDS)),
        *(Option("addrows", _ADDED), Option("addcols", _ADDED)),
    ],
    other_options=True,
)
_MOST_COLUMNS = 63  # Word's limit


@dataclass
class EditedTable:
    """`rows` has a cell for every column, also for those that a spanning cell covers."""

    source: Table  # for its title, notes and rules
    rows: list[TableLine] = field(default_factory=list)
    counts_title: bool = False  # in Stata, title() is the first row

    @classmethod
    def of(cls, table: Table) -> "EditedTable":
        _check_width(table.columns)
        rows = [replace(line, cells=line.unspanned()) for line in table.lines()]
        return cls(table, rows)

    def finished(self) -> Table:
        lines = []
        for row in self.rows:
            cells, column = [], 0
            while column < len(row.cells):
                cell = row.cells[column]
                cells.append(replace(cell, span=min(cell.span, len(row.cells) - column)))
                column += cell.span
            lines.append(replace(row, cells=cells))
        above = len(self.source.header)
        return replace(self.source, header=lines[:above], body=lines[above:])


def new_table(session: Session, text: str) -> tuple[EditedTable, bool]:
    """The table that follows `name =`, and whether it goes into the document."""
    clause = _NEW.bind(_NEW.parse(text), session)
    table = as_asked(_source(session, clause), clause)
    titles, notes = ([one.arguments for one in clause[name]] for name in ("title", "note"))
    edited = EditedTable.of(replace(table, title=" ".join(titles) or table.title, notes=[*table.notes, *notes]))
    edited.counts_title = bool(titles)
    borders = list(map(_border, clause["border"]))
    if ("all", False) in borders:
        edited.source = replace(edited.source, ruled=False)
        edited.rows = [replace(row, rule_above=False) for row in edited.rows]
    # The rules are horizontal, and at the top, under the header and at the bottom.
    unused = [f"border({side})" for side, is_drawn in borders if is_drawn and side not in ("top", "bottom")]
    note_inert(session, clause, *unused)
    return edited, not clause["memtable"]


def _source(session: Session, clause: Clause) -> Table:
    word, rest = leading_name(clause.arguments)
    if word == "etable" and not rest:
        return last_table(session, clause.get("nformat", USUAL_FORMAT))
    if word in ("matrix", "mat"):
        matrix = session.matrix(Exp(matrix=True).parse(rest))
        rows = [[_cell(value, clause) for value in row] for row in matrix.values.tolist()]
        names = list(map(str, matrix.rows)) if clause["rownames"] else None
        return _with_names(rows, names, list(map(str, matrix.columns)) if clause["colnames"] else None)
    if word == "data":
        kind = Parenthesized(Varlist())
        variables = kind.bind(kind.parse(rest), session)
        chosen = np.flatnonzero(session.rows(clause)).tolist()
        rows = [[_data_cell(session, name, row, clause) for name in variables] for row in chosen]
        numbers = [str(row + 1) for row in chosen] if clause["obsno"] else None
        return _with_names(rows, numbers, list(variables) if clause["varnames"] else None)
    sizes = _PAIR.parse(rest) if not word and rest.startswith("(") else ()
    if len(sizes) != 2:
        raise StataError(198, "ermcli makes a table from (rows, columns), etable, matrix() or data()")
    height, width = (session.number(Exp().parse(size)) for size in sizes)
    if not (1 <= height <= 65535 and 1 <= width <= _MOST_COLUMNS):
        raise StataError(198, f"a table has 1 to 65,535 rows and 1 to {_MOST_COLUMNS} columns")
    return Table([], [TableLine([TableCell()] * int(width))] * int(height))


def _with_names(rows: list[list[TableCell]], left: list[str] | None, above: list[str] | None) -> Table:
    if left is not None:
        rows = [[TableCell(name), *row] for name, row in zip(left, rows, strict=True)]
        above = above and ["", *above]
    return Table([TableLine(list(map(TableCell, above)))] if above else [], list(map(TableLine, rows)))


def _cell(value: float | str, clause: Clause) -> TableCell:
    if isinstance(value, str):
        return TableCell(text_of(value, clause))
    return TableCell(text_of(value, clause), numeric=True, value=value)


def _data_cell(session: Session, name: str, row: int, clause: Clause) -> TableCell:
    variable = session.data[name]
    if variable.is_string:
        return TableCell(str(variable.values[row]))
    value = float(variable.doubles()[row])
    if label := session.data.labels_of(name).get(value):
        return TableCell(label)
    return TableCell(number_text(value, clause.get("nformat", variable.format)).strip(), numeric=True, value=value)


def edit_table(session: Session, table: EditedTable, text: str) -> None:
    """`(rows, columns) [= exp] [, options]`, where a dot stands for all."""
    clause = _EDIT.bind(_EDIT.parse(text), session)
    sides, expression = clause.arguments
    if len(sides) != 2:
        raise StataError(198, "a cell is named as (row, column)")
    if clause["drop"] and "." not in sides:
        raise StataError(198, "drop takes whole rows or columns, as in (2, .) or (., 3)")
    if not table.rows:
        raise StataError(198, "the table has no rows left")
    width = len(table.rows[0].cells)
    # A title counts as the first row, and so has the position -1.
    rows = [row - table.counts_title for row in _positions(session, sides[0], len(table.rows) + table.counts_title)]
    columns = _positions(session, sides[1], width)
    value = session.scalar(expression) if expression else None
    _check_width(width + (clause["addcols"].arguments if clause["addcols"] else 0))
    if rows[0] < 0 and sides[0] != ".":
        _edit_title(table, value, clause)
    first_row, rows = rows[0], [row for row in rows if row >= 0]
    changed = {row: [*table.rows[row].cells] for row in rows}
    for cells in changed.values():
        for column in columns:
            cells[column] = _edited(cells[column], value, clause)
    for row, cells in changed.items():
        table.rows[row] = replace(table.rows[row], cells=cells)
    if clause["drop"] and sides[1] == ".":
        table.rows = [line for row, line in enumerate(table.rows) if row not in rows]
    elif clause["drop"]:
        _change_columns(table, lambda cells: [cell for column, cell in enumerate(cells) if column not in columns])
    if added := clause["addrows"]:
        at = max(first_row + (not added["before"]), 0)
        table.rows[at:at] = [TableLine([TableCell()] * width)] * added.arguments
    if added := clause["addcols"]:
        at = columns[0] + (not added["before"])
        _change_columns(table, lambda cells: [*cells[:at], *[TableCell()] * added.arguments, *cells[at:]])
    note_inert(session, clause, *filter(clause.given, ["linebreak"]))


def _edit_title(table: EditedTable, value: float | str | None, clause: Clause) -> None:
    title = table.source.title
    if clause["drop"]:
        title, table.counts_title = "", False
    elif value is not None:
        title = (title if clause["append"] else "") + text_of(value, clause)
    table.source = replace(table.source, title=title)


def _check_width(columns: int) -> None:
    if columns > _MOST_COLUMNS:
        raise StataError(198, f"a table in Word has at most {_MOST_COLUMNS} columns")


def _change_columns(table: EditedTable, change: Callable[[list[TableCell]], list[TableCell]]) -> None:
    rows = [replace(row, cells=change([*row.cells])) for row in table.rows]
    table.rows = [row for row in rows if row.cells]


def _positions(session: Session, text: str, count: int) -> list[int]:
    """In ascending order, from 0."""
    if text == ".":
        return list(range(count))
    kind = Numlist(1, integer=True)
    positions = sorted(int(number) - 1 for number in kind.bind(kind.parse(text), session))
    if positions[-1] >= count:
        raise StataError(198, f"{text} is outside the table")
    return positions


def _edited(cell: TableCell, value: float | str | None, clause: Clause) -> TableCell:
    if value is not None and clause["append"]:
        cell = replace(cell, text=cell.text + text_of(value, clause), numeric=False, value=None)
    elif value is not None:
        cell = replace(_cell(value, clause), span=cell.span, look=cell.look)
    elif clause["nformat"] and cell.value is not None and cell.value < MISSING:
        cell = replace(cell, text=text_of(cell.value, clause))
    look = look_of(clause, cell.look)
    if clause["shading"]:
        look = replace(look, shading=colour_code(clause["shading"][0]))
    for side, is_drawn in map(_border, clause["border"]):
        sides = ("top", "left", "bottom", "right") if side == "all" else (side,)
        look = replace(look, borders=(*look.borders, *((one, is_drawn) for one in sides)))
    return replace(cell, look=look, span=clause["colspan"] or cell.span)


def _border(fields: list[str]) -> tuple[str, bool]:
    """The side, and whether it is drawn."""
    side, pattern, *_ = *fields, ""
    Choice("all", "top", "bottom", "left", "right", "start", "end", "insideh", "insidev").parse(side.lower())
    return {"start": "left", "end": "right"}.get(side, side), pattern not in ("nil", "none")
