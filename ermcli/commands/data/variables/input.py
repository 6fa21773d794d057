"""input: data typed in the do-file."""

from collections.abc import Sequence

import numpy as np

from ermcli.commands.framework.variables import new_variable
from ermcli.data.combining import lengthened
from ermcli.data.conversion import assigned, converted
from ermcli.data.dataset import Variable
from ermcli.data.labelled import extended_label, label_codes
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.missing import MISSING
from ermcli.syntax import Call, Flag, NewVarlist, Optional, Trait, command, unquoted
from ermcli.syntax.blocks import Body, Contents, Statement
from ermcli.syntax.numbers import parse_number
from ermcli.syntax.parser import parse


@command(
    "INPut",
    "Enter data, a line for each observation, up to end",
    Optional(NewVarlist(), ()),
    options=[Flag("Automatic"), Flag("Label")],
    block=Body(Contents.ROWS),
    traits=Trait.CHANGES_DATA,
)
def input_(session: Session, call: Call) -> None:
    """New variables are filled from the first row; with none named, rows are added to all the variables."""
    data, statements = session.data, [statement for statement in call.body or () if statement.text]
    if not call.arguments and not data.variables:
        raise StataError(100, "varlist required")
    first, fixed_length = (0, bool(data.variables and data.n_rows)) if call.arguments else (data.n_rows, False)
    if fixed_length and len(statements) > data.n_rows:
        raise StataError(198, f"{len(statements):,} lines typed for the {data.n_rows:,} observations in memory")
    data = lengthened(data, max(first + len(statements) - data.n_rows, 0))
    for new in call.arguments:
        blank = np.full(data.n_rows, "", dtype=object) if "str" in (new.type or "") else np.full(data.n_rows, MISSING)
        data = data.with_variables(new_variable(new, blank, session.settings.type))
    names = [new.name for new in call.arguments] or list(data.variables)
    growing = {new.name for new in call.arguments if new.type == "str"}
    if session.echoed is call.body:
        session.console.print(_echo([data[name] for name in names], statements), "input")
    table = [_row(session, statement, len(names)) for statement in statements]
    for position, name in enumerate(names):
        texts = [row[position] for row in table]
        label = data[name].value_label
        if label and call["automatic"]:
            words = (text for text in texts if parse_number(text) is None)
            data = data.with_value_label(label, extended_label(data.labels_of(name), words))
        codes = label_codes(data.labels_of(name)) if call["label"] or call["automatic"] else {}
        if data[name].is_string:
            values = np.array(texts, dtype=object)
        else:
            values = np.array([codes[text] if text in codes else _number(text) for text in texts])
        filled = assigned(data[name], slice(first, first + len(table)), values)
        data = data.with_variables(filled if name in growing else converted(filled, data[name].type))
    session.data = data


def _row(session: Session, statement: Statement, n_values: int) -> list[str]:
    text = session.expand(statement.text)
    fields = [unquoted(str(field)) for field in parse("data", "input_row", text).children]
    if len(fields) != n_values:
        error = StataError(198, f"{n_values} values expected, but {len(fields)} found: {text}")
        error.location = statement.location or None
        raise error
    return fields


def _number(text: str) -> float:
    number = parse_number(text or ".")
    if number is None:
        raise StataError(198, f"'{text}' cannot be read as a number")
    return number


def _echo(variables: Sequence[Variable], statements: Sequence[Statement]) -> list[str]:
    widths = [max(int(v.type[3:]), 9) if v.type[3:].isdecimal() else 9 for v in variables]
    heading = "   " + "".join(f"  {variable.name:>{width}}" for variable, width in zip(variables, widths, strict=True))
    typed = [*(" ".join(statement.line.source) for statement in statements), "end"]
    return ["", heading, *(f"{number:3}. {text}" for number, text in enumerate(typed, start=1))]
