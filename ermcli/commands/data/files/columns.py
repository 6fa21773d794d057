"""infix and infile: reading text files with fixed columns or free format."""

from ermcli.commands.data.files.transfer import selection
from ermcli.commands.framework.files import CLEAR, source
from ermcli.data.dataset import Dataset
from ermcli.data.files.columns import TextReading, read_by_layout, read_values
from ermcli.data.files.layouts import TextLayout, free_fields, infix_layout, parse_dictionary
from ermcli.data.files.text import read_data_text
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.syntax import (
    Call,
    Filename,
    Flag,
    Integer,
    Option,
    Optional,
    Rule,
    Trait,
    command,
)
from ermcli.wording import counted

_DATA_FILE = Option("using", Filename(), help="the data, in place of the file that the dictionary names")
_LOADS = Trait.READS_FILES | Trait.CHANGES_DATA


def _text(session: Session, name: str, suffix: str) -> str:
    with source(session, name, suffix) as path:
        return read_data_text(path, None, session.console.note)


def _described_file(session: Session, call: Call, rule: str) -> tuple[TextLayout, str]:
    """A dictionary's layout, and the data: from the file that it or the option names, or else from after it."""
    dictionary = parse_dictionary(_text(session, call.using, ".dct"), rule, call.using)
    if name := call["using"] or dictionary.data_file:
        return dictionary.layout, _text(session, name, ".raw")
    if not dictionary.data.strip():
        raise StataError(610, f"no data follow the dictionary in {call.using}; name their file with option using()")
    return dictionary.layout, dictionary.data


def _reading(session: Session, call: Call) -> TextReading:
    """Value labels that were defined for the file stay, and those of discarded data go with them."""
    labels = {} if session.data.variables else session.data.value_labels
    return TextReading(session.settings.type, labels, call.given("automatic"), session.console.note)


def _load(session: Session, call: Call, data: Dataset) -> None:
    """`if` and `in` refer to the variables and rows of the file."""
    if not data.n_rows:
        raise StataError(610, "the file holds no data")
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
    Optional(
        Rule("columns", "infix", lambda tree, _: infix_layout(tree), usage="[type] newvar [line:] first-last ...")
    ),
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
        layout, text = _described_file(session, call, "infix")
    _load(session, call, read_by_layout(text, layout, _reading(session, call)))


@command(
    "INFile",
    "Read a text file of values in turn, or one that a dictionary describes",
    Optional(Rule("columns", "infile", lambda tree, _: free_fields(tree), usage="newvarlist")),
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
    if call.arguments:
        text = _text(session, call.using, ".raw")
        data = read_values(text, call.arguments, _reading(session, call), call["byvariable"])
    elif call["byvariable"]:
        raise StataError(198, "option byvariable() is not allowed with a dictionary")
    else:
        layout, text = _described_file(session, call, "infile")
        data = read_by_layout(text, layout, _reading(session, call))
    _load(session, call, data)
