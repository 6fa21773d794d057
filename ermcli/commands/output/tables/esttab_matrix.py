"""esttab matrix(): a matrix as a table."""

from ermcli.commands.output.tables.esttab_options import FIXED_LAYOUT
from ermcli.commands.output.tables.kinds import NumberFormat
from ermcli.commands.post.storing.fits import data_labels
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.render.tables.regression import formatted, title_line
from ermcli.render.tables.table import Table, TableCell, TableLine
from ermcli.results import Matrix
from ermcli.syntax import Call, Exp, Flag, Option, Parenthesized, Repeated, Syntax
from ermcli.syntax.outline import leading_name

_SOURCE = Parenthesized(Syntax(Exp(matrix=True), options=[Option("Fmt", Repeated(NumberFormat())), Flag("Transpose")]))
_USED = """title nomtitles mtitles numbers nonumbers label coeflabels collabels addnotes note nonotes obs replace
    append fragment notes lz delimiter
    page booktabs longtable type plain compress lines gaps varwidth modelwidth substitute style fixed csv scsv tab rtf
    html tex md prehead posthead prefoot postfoot noabbrev"""


def names_matrix(call: Call) -> bool:
    word, rest = leading_name(call.argument_text)
    return word in ("matrix", "mat", "m", "e", "r") and rest.startswith("(")


def matrix_table(session: Session, call: Call) -> Table:
    for name in call.options:
        if name not in (*_USED.split(), *map(str.lower, FIXED_LAYOUT)):
            raise StataError(198, f"option {name} not allowed with a matrix")
    word, rest = leading_name(call.argument_text)
    source = _SOURCE.parse(rest)
    if word in ("e", "r"):
        source.arguments = Exp(matrix=True).parse(f"{word}({source.argument_text})")
    source = _SOURCE.bind(source, session)
    matrix = session.matrix(source.arguments)
    formats = source["fmt"] or ["%9.0g"]
    if source["transpose"]:
        matrix = Matrix(matrix.values.T, matrix.columns, matrix.rows)
    count, labels = len(matrix.columns), data_labels(session, [])
    formats = [*formats, *formats[-1:] * count]
    given = call["coeflabels"].arguments if call["coeflabels"] else {}
    body = [
        TableLine(
            [
                TableCell(given.get(row.name) or (labels.of_variable(str(row)) if call["label"] else str(row))),
                *(TableCell(formatted(x, format), numeric=True) for x, format in zip(values, formats, strict=False)),
            ]
        )
        for row, values in zip(matrix.rows, matrix.values.tolist(), strict=True)
    ]
    titles = call["mtitles"] if isinstance(call["mtitles"], list) else [source.argument_text]
    header = [] if call["nomtitles"] else [title_line(titles[:1], [count])]
    typed = call["collabels"].arguments if call["collabels"] else []
    if typed != ["none"] and not (call["collabels"] and call["collabels"]["none"]):
        header.append(title_line([*typed, *map(str, matrix.columns[len(typed) :])][:count], [1] * count))
    return Table(header, body, notes=[*filter(None, [" ".join(call["note"] or ())]), *call["addnotes"]])
