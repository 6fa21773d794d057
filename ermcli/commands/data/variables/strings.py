"""destring, tostring and split: between text and the numbers that it spells."""

from dataclasses import replace

import numpy as np

from ermcli.arrays import Array
from ermcli.commands.framework.variables import add_generated, check_new_names
from ermcli.data.conversion import smallest_type
from ermcli.data.dataset import Variable
from ermcli.data.distinct import mapped
from ermcli.data.files.remarks import merged_by_float_note, merged_codes_note
from ermcli.data.formats import format_column, parse_format
from ermcli.data.functions.strings import real
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.missing import MISSING, MISSING_BY_NAME
from ermcli.render.listing.contents import render_names
from ermcli.results import Stored
from ermcli.syntax import (
    Call,
    Exclusive,
    Flag,
    Format,
    Integer,
    Name,
    Names,
    Option,
    Options,
    Syntax,
    Text,
    Trait,
    Varlist,
    Varname,
    Words,
    command,
)
from ermcli.wording import plural

_DESTINATION: Options = [Option("Generate", Names()), Flag("replace"), Exclusive("generate", "replace")]


class Characters(Text):
    """What ignore() holds: characters, in quotes or not."""

    usage = '"chars"'
    _quoted = Syntax(Words(), options=[Flag("aschars")])

    def parse(self, text: str) -> str:
        return "".join(self._quoted.parse(text).arguments) if text.startswith(('"', '`"')) else text


_READING = [Option("Ignore", Characters(), default=""), Flag("force"), Flag("float"), Flag("percent"), Flag("dpcomma")]


def _destinations(session: Session, call: Call) -> list[tuple[Variable, str]]:
    """Each variable, with the name that its converted values get."""
    if call.which("generate", "replace") is None:
        raise StataError(198, "must specify either generate or replace option")
    names = call["generate"] or call.arguments
    if len(names) != len(call.arguments):
        raise StataError(198, "number of variables in varlist must equal number of variables in generate(newvarlist)")
    check_new_names(session, call["generate"] or ())
    return [(session.data[old], new) for old, new in zip(call.arguments, names, strict=True)]


def _refusal(call: Call) -> str:
    return "no generate" if call.command.name != "split" and call["generate"] else "no replace"


@command(
    "destring",
    "Convert strings to numbers",
    Varlist(default_all=True),
    options=[_DESTINATION, _READING],
    traits=Trait.CHANGES_DATA,
)
def destring(session: Session, call: Call) -> None:
    for source, name in _destinations(session, call):
        if source.is_string:
            _destring(session, call, source, name)
        else:
            session.console.print(f"{source.name} already numeric; {_refusal(call)}")


def _destring(session: Session, call: Call, source: Variable, name: str) -> None:
    distinct = set(source.values.tolist())
    present = set("".join(distinct))
    removed = [
        character
        for character in dict.fromkeys(call["ignore"] + ("%" if call["percent"] else ""))
        if character in present
    ]
    # With a decimal comma, a point that is not ignored must not be read as one.
    table = str.maketrans(({",": ".", ".": ","} if call["dpcomma"] else {}) | dict.fromkeys(removed, ""))
    cleaned = {text: text.strip() if text.strip() in MISSING_BY_NAME else text.translate(table) for text in distinct}
    numbers = {text: real(clean) for text, clean in cleaned.items()}
    if any(
        numbers[text] >= MISSING and (clean.strip() or ".") not in MISSING_BY_NAME for text, clean in cleaned.items()
    ):
        finding = (
            "contains characters not specified in ignore()" if call["ignore"] else "contains nonnumeric characters"
        )
        if not call["force"]:
            session.console.print(f"{source.name}: {finding}; {_refusal(call)}")
            return
    elif removed:
        shown = " ".join("space" if character == " " else character for character in removed)
        finding = f"{plural('character', len(removed))} {shown} removed"
    else:
        finding = "all characters numeric"
    values = mapped(numbers.__getitem__, source.values, float)
    if call["percent"] and "%" in removed:
        values = np.where(values < MISSING, values / 100, values)
    widest = "float" if call["float"] else "double"
    number = Variable.of(name, values, smallest_type(values, widest), source.label)
    outcome = "replaced" if name == source.name else f"{name} generated"
    session.console.print(f"{source.name}: {finding}; {outcome} as {number.type}")
    digits = mapped(cleaned.__getitem__, source.values)
    remark = merged_by_float_note(number, values, "if they are identifiers, leave out option float")
    if remark := remark or merged_codes_note(number, digits, "identifiers are safer as text, or numbered by encode"):
        session.console.note(remark)
    add_generated(session, replace(number, format="%10.0g", characteristics=source.characteristics))


@command(
    "tostring",
    "Convert numbers to strings",
    Varlist(),
    options=[
        _DESTINATION,
        Flag("force"),
        Option("Format", Format(), default="%12.0g"),
        Flag("Usedisplayformat"),
        Exclusive("format", "usedisplayformat"),
    ],
    traits=Trait.CHANGES_DATA,
)
def tostring(session: Session, call: Call) -> None:
    if parse_format(call["format"]).is_string:
        raise StataError(120, "option format() needs a numeric %fmt")
    for source, name in _destinations(session, call):
        session.console.print(_tostring(session, call, source, name))


def _tostring(session: Session, call: Call, source: Variable, name: str) -> list[str]:
    if source.is_string:
        return [f"{source.name} already string; {_refusal(call)}"]
    if source.value_label and call["replace"] and not call["force"]:
        return [f"{source.name} has value label; no replace"]
    shown = source.format if call["usedisplayformat"] else call["format"]
    strings = format_column(source.doubles(), shown)
    reversible = np.array_equal(mapped(real, strings, float), source.doubles())
    if not (reversible or call["force"]):
        return [f"{source.name} cannot be converted reversibly; {_refusal(call)}"]
    text = replace(Variable.of(name, strings, label=source.label), characteristics=source.characteristics)
    session.data = session.data.with_variables(text)
    outcome = f"{name} was {source.type} now {text.type}" if call["replace"] else f"{name} generated as {text.type}"
    return [outcome] if reversible else [outcome, f"{name} was forced to string; some loss of information"]


@command(
    "split",
    "Split a string variable into parts",
    Varname(string=True),
    if_in=True,
    options=[
        [Option("Generate", Name()), Option("Parse", Words(), default=()), Option("Limit", Integer(1))],
        [Flag("NOTrim"), Flag("destring"), _READING],
    ],
    traits=Trait.CHANGES_DATA | Trait.KEEPS_VALUES,
)
def split(session: Session, call: Call) -> None:
    marks = [mark for mark in call["parse"] if mark] or [" "]
    if call["notrim"] and marks == [" "]:
        raise StataError(198, "option notrim may not be used when parsing on blanks")
    if not call["destring"] and (stray := [option.name for option in _READING if call.given(option.name)]):
        raise StataError(198, f"option {stray[0]} requires option destring")
    strings = np.where(session.rows(call), session.data[call.arguments].values, "")
    parts = mapped(lambda text: _parts(text, marks, not call["notrim"])[: call["limit"]], strings)
    stem = call["generate"] or call.arguments
    names = [f"{stem}{place + 1}" for place in range(max(map(len, parts), default=0))]
    if not names:
        raise StataError(2000, "no observations")
    check_new_names(session, names)
    variables = [Variable.of(name, _nth(parts, place)) for place, name in enumerate(names)]
    session.data = session.data.with_variables(*variables)
    heading = f"{plural('variable', len(names))} {'born' if call['destring'] else 'created'} as string: "
    session.console.print([heading, *render_names(names, session.settings.linesize - 1)])
    for variable in variables if call["destring"] else ():
        _destring(session, call, variable, variable.name)
    session.r = Stored.of(k_new=len(names), nvars=str(len(names)), varlist=" ".join(names))


def _parts(text: str, marks: list[str], trim: bool) -> list[str]:
    """Cut at the earliest mark, and at the longest of those that start there."""
    parts, rest = [], text.strip(" ") if trim else text
    while rest:
        at, _, mark = min(((rest.find(m), -len(m), m) for m in marks if m in rest), default=(len(rest), 0, ""))
        parts.append(rest[:at])
        rest = rest[at + len(mark) :].lstrip(" " if mark == " " else "")
    return parts


def _nth(parts: Array, place: int) -> Array:
    return np.array([found[place] if place < len(found) else "" for found in parts], dtype=object)
