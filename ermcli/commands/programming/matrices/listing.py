"""matrix list, matrix dir and matlist."""

from ermcli.commands.framework.matrices import existing_matrix
from ermcli.data.functions.matrices import is_symmetric
from ermcli.interpreter.session import Session
from ermcli.render.descriptive.matrices import MatlistRules, MatrixStyle, matlist_lines, matrix_lines
from ermcli.results import Matrix
from ermcli.syntax import Call, Choice, Exp, Flag, Format, Integer, Option, Repeated, Text, Trait, command

_SHARED_OPTIONS = [Flag("NOBlank"), Flag("NOHAlf"), Flag("NONames"), Flag("NODOTZ"), Option("TItle", Text())]
_SIDES = {
    "all": ("top", "bottom", "left", "right"),
    "rows": ("top", "bottom"),
    "columns": ("left", "right"),
    "none": (),
}
_LINES = ("Oneline", "eq", "ROWTotal", "COLTotal", "RCTotal", "Rows", "COlumns", "CElls", "None")


@command(
    "MATrix List",
    "List a matrix",
    Exp(matrix=True),
    options=[_SHARED_OPTIONS, Flag("NOHeader"), Option("Format", Format(), default="%10.0g")],
    traits=Trait.KEEPS_RESULTS,
)
def matrix_list(session: Session, call: Call) -> None:
    matrix = existing_matrix(session, call.arguments)
    header = ("symmetric " if is_symmetric(matrix) else "") + _sized(call.arguments.text, matrix)
    header += f":  {call['title']}" if call["title"] else ""
    listing = _listing(session, call, matrix, "none" if call["nonames"] else "all")
    lines = matrix_lines(matrix, listing)
    _print(session, call, lines if call["noheader"] else [header, *lines])


@command("MATrix Dir", "List the names and sizes of all matrices")
def matrix_dir(session: Session, call: Call) -> None:
    session.console.print([_sized(f"{name:>13}", matrix) for name, matrix in reversed(session.matrices.items())])


@command(
    "matlist",
    "Show a matrix as a table",
    Exp(matrix=True),
    options=[
        _SHARED_OPTIONS,
        Option("FORmat", Format(), default="%9.0g"),
        Option("NAMes", Choice("Rows", "Columns", "All", "None"), default="all"),
        Option("LINes", Choice(*_LINES), default="eq"),
        Option(
            "BORder", Repeated(Choice("All", "ROws", "Columns", "None", "Top", "Bottom", "Left", "RIght")), bare=True
        ),
        Option("ROWtitle", Text(), default=""),
        Option("TWidth", Integer(1, 244), default=12),
        Option("TINDent", Integer(0, 244), default=0),
        Option("left", Integer(0, 244), default=0),
        Flag("UNDerscore"),
    ],
)
def matlist(session: Session, call: Call) -> None:
    matrix = existing_matrix(session, call.arguments)
    typed = ["all"] if call["border"] is True else call["border"] or []
    borders = frozenset(side for word in typed for side in _SIDES.get(word, (word,)))
    frame = MatlistRules(call["twidth"], call["rowtitle"], call["lines"], borders, call["underscore"])
    table = matlist_lines(matrix, _listing(session, call, matrix, "none" if call["nonames"] else call["names"]), frame)
    title = [" " * call["tindent"] + call["title"], ""] if call["title"] else []
    _print(session, call, title + [" " * call["left"] + line for line in table])


def _print(session: Session, call: Call, lines: list[str]) -> None:
    session.console.print(lines if call["noblank"] else ["", *lines])


def _sized(name: str, matrix: Matrix) -> str:
    return f"{name}[{len(matrix.rows)},{len(matrix.columns)}]"


def _listing(session: Session, call: Call, matrix: Matrix, names: str) -> MatrixStyle:
    return MatrixStyle(
        format=call["format"],
        half=is_symmetric(matrix) and not call["nohalf"],
        row_names=names in ("all", "rows"),
        column_names=names in ("all", "columns"),
        blank_z=call["nodotz"],
        line_width=session.settings.linesize,
    )
