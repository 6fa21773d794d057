"""Where each variable stands in a text file, as a command or a dictionary says in the rules of grammar/columns.lark."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from ermcli.data.dataset import Dataset
from ermcli.data.varlists import check_new_variables
from ermcli.errors import StataError
from ermcli.syntax import NewVariable, ParseTree, unquoted
from ermcli.syntax.parser import branches, parse, rule_of, tokens
from ermcli.syntax.varlists import parse_new_varlist

# The grammar sees only what the braces hold, since any amount of data may follow them.
_COMMENT = r"/\*.*?\*/|(?:\*|//)[^\n]*"
_DICTIONARY = re.compile(
    rf"""(?:\s|{_COMMENT})*+(?:infi(?:x|le)\s+)?dictionary(?:\s+using\s+(?P<file>"[^"]*"|[^\s{{]+))?\s*
    \{{(?P<layout>(?:"[^"\n]*"|{_COMMENT}|[^}}])*+)\}}[^\n]*\n?(?P<data>.*)""",
    re.DOTALL | re.VERBOSE,
)


@dataclass(frozen=True)
class TextField:
    """Where a variable stands within the lines of one observation. Lines and columns count from 0."""

    variable: NewVariable | None  # None for a value that is skipped
    line: int = 0
    column: int | None = None  # None: where the field before it ended
    skip: int = 0  # further columns
    width: int | None = None  # None: up to the next blank or comma
    decimals: int = 0  # implied, in a number that is written with no point
    keeps_blanks: bool = False  # at the ends of a text
    label: str = ""


@dataclass(frozen=True)
class TextLayout:
    fields: Sequence[TextField]
    lines: int = 1  # of one observation
    first_line: int = 0
    record_length: int | None = None  # of a file with no line ends


class Dictionary(NamedTuple):
    layout: TextLayout
    data_file: str  # "" if it names none
    data: str  # the text after it


def parse_dictionary(text: str, rule: str, name: str) -> Dictionary:
    """`rule` is "infix" or "infile", and `name` is the file's, for messages."""
    found = _DICTIONARY.fullmatch(re.sub(r"\r\n?", "\n", text))
    if found is None:
        raise StataError(613, f"file {name} does not contain a dictionary")
    try:
        tree = parse("columns", rule, found["layout"])
    except StataError as error:
        raise StataError(613, f"the dictionary in {name} cannot be read: {error.message}") from None
    layout = infix_layout(tree) if rule == "infix" else _infile_layout(tree)
    return Dictionary(layout, unquoted(found["file"] or ""), found["data"])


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


def infix_layout(tree: ParseTree) -> TextLayout:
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


def _infile_layout(tree: ParseTree) -> TextLayout:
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
    input_format = "".join(tokens(part, "INPUT_FORMAT"))
    width, _, decimals = input_format[1:-1].partition(".")
    return replace(
        field,
        width=int(width or 0) or None,
        decimals=int(decimals or 0),
        keeps_blanks=input_format.endswith("S"),
        label=unquoted("".join(tokens(part, "STRING"))),
    )


def free_fields(tree: ParseTree) -> list[TextField]:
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
