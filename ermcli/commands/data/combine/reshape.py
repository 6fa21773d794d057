"""reshape: between one row for each unit (wide) and one for each unit and occasion (long)."""

from dataclasses import replace

from ermcli.data.dataset import Dataset
from ermcli.data.reshaping import (
    Shape,
    levels_in_names,
    levels_in_rows,
    to_long,
    to_wide,
    with_place,
    without_shape,
)
from ermcli.data.varlists import expand_varlist, variable_name
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.render.listing.restructuring import reshape_lines
from ermcli.syntax import (
    Call,
    Choice,
    Flag,
    Name,
    Numlist,
    Option,
    Sequence,
    Syntax,
    Text,
    Trait,
    Varlist,
    Words,
    command,
)
from ermcli.syntax.varlists import parse_varlist

_OPTIONS = [
    Option("i", Varlist(), help="the variables that identify a row of the wide form"),
    Option(
        "j",
        Syntax(Sequence(Name(), Words()), options=[Flag("String")]),
        help="the variable of occasions, and their values",
    ),
    Flag("String", help="j is a string variable"),
    Option("ATwl", Text(), default="", help="what stands for @ in the long names"),
    Option("favor", Choice("speed", "memory"), help="Stata's choice of method; there is one here"),
]


@command("reshape long", "Turn sets of variables into rows", Words(), options=_OPTIONS, traits=Trait.CHANGES_DATA)
def reshape_long(session: Session, call: Call) -> None:
    wide = session.data
    shape = _shape(wide, call, call.arguments)
    if shape.j in wide:
        if not call.arguments:
            return session.console.print("(already long)")
        raise StataError(110, f"variable {shape.j} already defined; are the data already long?")
    shape = replace(shape, levels=shape.levels or levels_in_names(wide, shape))
    session.console.print(f"(j = {' '.join(shape.levels)})")
    session.data = to_long(wide, shape, session.console.print)
    return session.console.print(reshape_lines(shape, wide, session.data, to_long=True))


@command("reshape wide", "Turn rows into sets of variables", Words(), options=_OPTIONS, traits=Trait.CHANGES_DATA)
def reshape_wide(session: Session, call: Call) -> None:
    long = session.data
    shape = _shape(long, call, _existing_stubs(long, call.arguments))
    if shape.j not in long and not call.arguments:
        return session.console.print("(already wide)")
    if not long.n_rows:
        raise StataError(2000, "no observations")
    shape = replace(shape, j=variable_name(long, shape.j))
    names = [*shape.i, shape.j, *map(shape.long_name, shape.stubs)]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise StataError(198, f"variable {repeated[0]} may be only one of a stub, i() and j()")
    shape = replace(shape, levels=shape.levels or levels_in_rows(long, shape))
    session.console.print(f"(j = {' '.join(shape.levels)})")
    session.data = to_wide(long, shape)
    return session.console.print(reshape_lines(shape, long, session.data, to_long=False))


@command("reshape clear", "Forget the last reshape", traits=Trait.CHANGES_DATA)
def reshape_clear(session: Session, call: Call) -> None:
    session.data = replace(session.data, characteristics=without_shape(session.data.characteristics))


def _existing_stubs(data: Dataset, words: list[str]) -> list[str]:
    """In the long form the stubs are variables, so those without @ make a varlist."""
    if not any("@" in word for word in words):
        return expand_varlist(data, parse_varlist(" ".join(words)))
    return [name for word in words for name in ([word] if "@" in word else expand_varlist(data, parse_varlist(word)))]


def _shape(data: Dataset, call: Call, stubs: list[str]) -> Shape:
    if not stubs:
        if call.options:
            raise StataError(100, "varlist required: name the stubs of the variables to reshape")
        if (shape := Shape.remembered(data)) is None:
            raise StataError(111, "data have not been reshaped yet; name the stubs, i() and j()")
        return shape
    if not call["i"]:
        raise StataError(198, "option i() required")
    for stub in stubs:
        if stub.count("@") > 1 or not stub.replace("@", "_").isidentifier():
            raise StataError(198, f"{stub} invalid name: a stub is the part of the names that stays, with @ for j")
    j, values = call["j"].arguments if call["j"] else ("_j", [])
    is_string = call["string"] or bool(call["j"] and call["j"]["string"])
    levels = values if is_string else [str(number) for word in values for number in _numbers(word)]
    return Shape(
        tuple(dict.fromkeys(map(with_place, stubs))),
        tuple(dict.fromkeys(call["i"])),
        j,
        is_string,
        tuple(sorted(set(levels), key=str if is_string else int)),
        call["atwl"],
    )


def _numbers(word: str) -> tuple[float, ...]:
    """In j(), a range is written 80-85."""
    return Numlist(0, integer=True).parse(word.replace("-", "/"))
