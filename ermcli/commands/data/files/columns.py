"""infix and infile: reading text files with fixed columns or free format. grammar/columns.lark has their layouts."""

import re
from dataclasses import replace

from ermcli.commands.data.files.transfer import selection
from ermcli.commands.framework.files import CLEAR, source
from ermcli.data.dataset import Dataset
from ermcli.data.files.columns import TextField, TextLayout, read_columns, read_values
from ermcli.data.files.disk import read_bytes
from ermcli.data.files.text import decode_data
from ermcli.data.varlists import check_new_variables
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.syntax import (
    Call,
    Filename,
    Flag,
    Integer,
    NewVariable,
    Option,
    Optional,
    ParseTree,
    Rule,
    Trait,
    command,
    unquoted,
)
from ermcli.syntax.parser import branches, parse, rule_of, tokens
from ermcli.syntax.varlists import parse_new_varlist
from ermcli.wording import counted

_DICTIONARY = re.compile(
    r"""(?:\s|\*[^\n]*\n|/\*.*?\*/)*(?:infi(?:x|le)\s+)?dictionary(?:\s+using\s+(?P<file>"[^"]*"|[^\s{]+))?\s*
    \{(?P<layout>(?:"[^"\n]*"|\*[^\n]*|[^}])*+)\}[^\n]*\n?(?P<data>.*)""",
    re.DOTALL | re.VERBOSE,
)
_DATA_FILE = Option("using", Filename(), help="the data, in place of the file that the dictionary names")
_LOADS = Trait.READS_FILES | Trait.CHANGES_DATA


def _new_variables(tree: ParseTree) -> tuple[NewVariable, ...]:
    names, storage = " ".join(tokens(tree, "VARIABLES")), "".join(tokens(tree, "TYPE"))
    return parse_new_varlist(f"{storage}({names})" if storage else names)


def _position(tree: ParseTree) -> int:
    """The line, column or count that was typed, or else 1."""
    number = int("".join(tokens(tree, "INTEGER")) or 1)
    if not 1 <= number <= 1_000_000:
        raise StataError(198, f"invalid line or column {number}: they count from 1")
    return number


def _with_lines(layout: TextLayout) -> TextLayout:
    """An observation has at least the lines that its fields stand in."""
    if not any(field.variable for field in layout.fields):
        raise StataError(102, "too few variables specified: the layout names none")
    check_new_variables(Dataset(), tuple(field.variable for field in layout.fields if field.variable))
    return replace(layout, lines=max(layout.lines, *(field.line + 1 for field in layout.fields)))


def _infix_layout(tree: ParseTree, text: str = "") -> TextLayout:
    fields: list[TextField] = []
    layout, line = TextLayout(fields), 0
    for part in branches(tree):
        match rule_of(part):
            case "first_line":
                layout = replace(layout, first_line=_position(part) - 1)
            case "lines":
                layout = replace(layout, lines=_position(part))
            case "go_to_line":
                line = _position(part) - 1
            case "next_line":
                line += 1
            case _:
                for own_line in branches(part):
                    line = _position(own_line) - 1
                fields += _infix_fields(part, line)
    return _with_lines(layout)


def _infix_fields(part: ParseTree, line: int) -> list[TextField]:
    """The first variable stands in the columns typed, and any others follow it at the same width."""
    (typed,) = tokens(part, "COLUMNS")
    first, _, last = typed.partition("-")
    start, end = int(first) - 1, int(last or first)
    if not 0 <= start < end:
        raise StataError(198, f"invalid columns {typed}")
    width = end - start
    return [TextField(new, line, start + place * width, width=width) for place, new in enumerate(_new_variables(part))]


def _dictionary_layout(tree: ParseTree) -> TextLayout:
    fields: list[TextField] = []
    layout, coming = TextLayout(fields), TextField(None)  # the place of the next field, as the directives move it
    for part in branches(tree):
        directive = "".join(tokens(part, "DIRECTIVE"))
        if directive.startswith("_first"):
            layout = replace(layout, first_line=_position(part) - 1)
        elif directive == "_lines":
            layout = replace(layout, lines=_position(part))
        elif directive == "_lrecl":
            layout = replace(layout, record_length=_position(part))
        elif directive == "_line":
            coming = TextField(None, _position(part) - 1)
        elif directive == "_newline":
            coming = TextField(None, coming.line + _position(part))
        elif directive == "_skip":
            coming = replace(coming, skip=coming.skip + _position(part))
        elif directive:
            coming = replace(coming, column=_position(part) - 1, skip=0)
        else:
            for new in _new_variables(part):
                fields.append(_described(replace(coming, variable=new), part))
                coming = TextField(None, coming.line)
    return _with_lines(replace(layout, lines=max(layout.lines, coming.line + 1)))


def _described(field: TextField, part: ParseTree) -> TextField:
    """The field with the input format, such as %5.2f, and the label that the dictionary gives it."""
    width, _, decimals = "".join(tokens(part, "INPUT_FORMAT"))[1:-1].partition(".")
    label = unquoted("".join(tokens(part, "STRING")))
    return replace(field, width=int(width or 0) or None, decimals=int(decimals or 0), label=label)


def _free_fields(tree: ParseTree, text: str) -> list[TextField]:
    fields: list[TextField] = []
    for part in branches(tree):
        directive = "".join(tokens(part, "DIRECTIVE"))
        if directive not in ("", "_skip") or tokens(part, "INPUT_FORMAT") or tokens(part, "STRING"):
            raise StataError(198, "columns, formats and labels go in a dictionary: infile using dictionary")
        if directive:
            fields += [TextField(None)] * _position(part)
        else:
            fields += map(TextField, _new_variables(part))
    return list(_with_lines(TextLayout(fields)).fields)


def _text(session: Session, name: str, suffix: str) -> str:
    with source(session, name, suffix) as path:
        return decode_data(read_bytes(path), None, session.console.note)


def _dictionary(session: Session, call: Call, rule: str) -> tuple[ParseTree, str]:
    """The dictionary's layout, and the data: from the file that it or the option names, or else from after it."""
    found = _DICTIONARY.fullmatch(re.sub(r"\r\n?", "\n", _text(session, call.using, ".dct")))
    if found is None:
        raise StataError(613, f"file {call.using} does not contain a dictionary")
    try:
        tree = parse("columns", rule, found["layout"])
    except StataError as error:
        raise StataError(613, f"the dictionary in {call.using} cannot be read: {error.message}") from None
    name = call["using"] or unquoted(found["file"] or "")
    return tree, _text(session, name, ".raw") if name else found["data"]


def _load(session: Session, call: Call, data: Dataset) -> None:
    """`if` and `in` refer to the variables and rows of the file."""
    with session.with_data(data):
        data = selection(session, call, ())
    session.data = data
    session.console.print(f"({counted(data.n_rows, 'observation')} read)")


def _check_empty(session: Session, call: Call) -> None:
    if session.data.variables and not call["clear"]:
        raise StataError(
            18, "you must start with an empty dataset; to discard the data in memory, add the option clear"
        )
    if call.arguments and call["using"]:
        raise StataError(198, "option using() is allowed only with a dictionary")


@command(
    "infix",
    "Read a text file whose values stand in fixed columns",
    Optional(Rule("columns", "infix", _infix_layout, usage="[type] newvar [line:] first-last ...")),
    if_in=True,
    using=Filename(),
    options=[CLEAR, _DATA_FILE],
    traits=_LOADS,
)
def infix(session: Session, call: Call) -> None:
    _check_empty(session, call)
    if call.arguments:
        layout, text = call.arguments, _text(session, call.using, ".raw")
    else:
        tree, text = _dictionary(session, call, "infix")
        layout = _infix_layout(tree)
    _load(session, call, read_columns(text, layout, session.settings.type, session.console.note))


@command(
    "INFile",
    "Read a text file of values in turn, or one that a dictionary describes",
    Optional(Rule("columns", "infile", _free_fields, usage="newvarlist")),
    if_in=True,
    using=Filename(),
    options=[
        CLEAR,
        _DATA_FILE,
        Flag("Automatic", help="turn texts into labelled numbers, for variables typed as name:label"),
        Option("BYVariable", Integer(1, 2**31), help="the file holds this many values of each variable in turn"),
    ],
    traits=_LOADS,
)
def infile(session: Session, call: Call) -> None:
    _check_empty(session, call)
    storage, note = session.settings.type, session.console.note
    if call.arguments:
        text = _text(session, call.using, ".raw")
        _load(session, call, read_values(text, call.arguments, storage, note, call["byvariable"], call["automatic"]))
        return
    if call["byvariable"]:
        raise StataError(198, "option byvariable() is not allowed with a dictionary")
    tree, text = _dictionary(session, call, "infile")
    _load(session, call, read_columns(text, _dictionary_layout(tree), storage, note, call["automatic"]))
