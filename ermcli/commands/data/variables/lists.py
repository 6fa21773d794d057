"""vl: named lists of variables, kept with the dataset and offered as global macros."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ermcli.data.dataset import Variable
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.render.grid import simple_table
from ermcli.results import Stored
from ermcli.syntax import (
    Assignment,
    Call,
    Exclusive,
    Flag,
    Integer,
    Name,
    Option,
    Optional,
    Options,
    ParseTree,
    Rule,
    Text,
    Trait,
    Varlist,
    command,
    parse_varlist,
)
from ermcli.syntax import Sequence as InTurn
from ermcli.syntax.parser import branches, tokens
from ermcli.wording import counted

_STEM = "_vl_"  # of the characteristics that hold the lists
_FACTORS = "_vlfv_"  # of those that hold the terms of vl substitute
_SYSTEM = ("vldummy", "vlcategorical", "vlcontinuous", "vluncertain", "vlother")
_TRAITS = Trait.CHANGES_DATA | Trait.KEEPS_VALUES
_SCOPE: Options = [
    Flag("SYStem", help="only the lists of vl set"),
    Flag("user", help="only your own lists"),
    Exclusive("system", "user"),
]
_LISTS = Rule("data", "variable_lists", usage="(varlist) | vlname [+|- ...]")


def _stored(session: Session, stem: str = _STEM) -> dict[str, str]:
    named = session.data.characteristics.items()
    return {key.removeprefix(stem): text.strip() for key, text in named if key.startswith(stem)}


def _store(session: Session, lists: Mapping[str, str | None], stem: str = _STEM) -> None:
    """None drops a list. An empty one is kept as a blank, since an empty characteristic is none."""
    keys = {stem + name for name in lists}
    kept = {key: text for key, text in session.data.characteristics.items() if key not in keys}
    kept |= {stem + name: text or " " for name, text in lists.items() if text is not None}
    session.data = replace(session.data, characteristics=kept, changed=True)
    for name, text in lists.items():
        session.macros.set_global(name, text or "")


def _members(session: Session, tree: ParseTree) -> list[str]:
    """Sums and differences of varlists in parentheses and of lists by name."""
    members: list[str] = []
    for term in branches(tree):
        names = _named(session, term)
        is_removed = tokens(term, "SIGN") == ["-"]
        members = [name for name in members if name not in names] if is_removed else [*members, *names]
    return list(dict.fromkeys(members))


def _named(session: Session, term: ParseTree) -> list[str]:
    if typed := tokens(term, "IN_PARENTHESES"):
        return session.expand_varlist(parse_varlist(typed[0][1:-1].strip()))
    return _list(session, tokens(term, "NAME")[0])


def _list(session: Session, name: str) -> list[str]:
    if name not in _stored(session):
        raise StataError(111, f"variable list {name} not found")
    return [member for member in _stored(session)[name].split() if member in session.data]


def _without(session: Session, name: str, variables: Sequence[str]) -> list[str]:
    return [member for member in _list(session, name) if member not in variables]


def _chosen(session: Session, call: Call, stem: str = _STEM) -> list[str]:
    """The names of the lists that the options system and user leave."""
    names = list(_stored(session, stem))
    if call.which("system", "user") is None:
        return names
    return [name for name in names if (name in _SYSTEM) == call["system"]]


def _check_own(session: Session, name: str, must_exist: bool) -> None:
    if name in _SYSTEM:
        raise StataError(198, f"{name} is a list of vl set; change it with vl move")
    if must_exist:
        _list(session, name)
    elif name in _stored(session):
        raise StataError(110, f"variable list {name} already exists; change it with vl modify")


def _kind_of(variable: Variable, call: Call) -> str:
    levels = np.unique(variable.doubles()[~variable.missing()])
    if len(levels) < 2:
        return "vlother"
    could_be_factor = (levels % 1 == 0).all() and levels[0] >= 0 and levels[-1] < 2**31
    if not could_be_factor or len(levels) > call["uncertain"]:
        return "vlcontinuous"
    if call["dummy"] and levels.tolist() == [0, 1]:
        return "vldummy"
    return "vlcategorical" if len(levels) <= call["categorical"] else "vluncertain"


@command(
    "vl set",
    "Class the numeric variables as categorical, continuous, uncertain or constant",
    Varlist(default_all=True),
    options=[
        Option("CATegorical", Integer(2), default=10, help="the most levels of a categorical variable"),
        Option("UNCERtain", Integer(0), default=100, help="with more levels, a variable is continuous"),
        Flag("DUMmy", help="0/1 variables get the list vldummy"),
        Flag("clear", help="first forget every list"),
        Flag("redo", help="class again the variables that were classed before"),
    ],
    traits=_TRAITS,
)
def set_(session: Session, call: Call) -> None:
    if call["clear"]:
        _forget(session, [*_stored(session), *_stored(session, _FACTORS)])
    lists = {name: _stored(session).get(name, "").split() for name in _SYSTEM}
    classed = {name for members in lists.values() for name in members}
    for name in call.arguments:
        if not session.data[name].is_string and (call["redo"] or name not in classed):
            lists = {kind: [one for one in members if one != name] for kind, members in lists.items()}
            lists[_kind_of(session.data[name], call)].append(name)
    shown = {kind: members for kind, members in lists.items() if kind != "vldummy" or members or call["dummy"]}
    _store(session, {kind: " ".join(members) for kind, members in shown.items()})
    _show_counts(session, list(shown))


@command("vl move", "Move variables to another list of vl set", InTurn(_LISTS, Name()), traits=_TRAITS)
def move(session: Session, call: Call) -> None:
    tree, destination = call.arguments
    moved = _members(session, tree)
    if destination not in _SYSTEM:
        raise StataError(198, f"{destination} is not one of {', '.join(_SYSTEM)}")
    lists = {kind: _without(session, kind, moved) for kind in _stored(session) if kind in _SYSTEM}
    lists[destination] = [*lists.get(destination, ()), *moved]
    _store(session, {kind: " ".join(members) for kind, members in lists.items()})


@command("vl CREate", "Define a list of variables", Assignment(Name(), _LISTS), traits=_TRAITS)
def create(session: Session, call: Call) -> None:
    _define(session, call, must_exist=False)


@command("vl MODify", "Change a list of variables", Assignment(Name(), _LISTS), traits=_TRAITS)
def modify(session: Session, call: Call) -> None:
    _define(session, call, must_exist=True)


def _define(session: Session, call: Call, must_exist: bool) -> None:
    name, tree = call.arguments
    _check_own(session, name, must_exist)
    members = _members(session, tree)
    _store(session, {name: " ".join(members)})
    session.console.print(f"note: ${name} holds {counted(len(members), 'variable')}.")


@command(
    "vl SUBstitute", "Define a macro of factor-variable terms on lists", Assignment(Name(), Text()), traits=_TRAITS
)
def substitute(session: Session, call: Call) -> None:
    name, terms = call.arguments
    _check_own(session, name, must_exist=False)
    _store(session, {name: terms}, _FACTORS)
    session.macros.set_global(name, _substituted(session, terms))


def _substituted(session: Session, terms: str) -> str:
    def members(word: re.Match[str]) -> str:
        return f"({' '.join(_list(session, word[0]))})" if word[0] in _stored(session) else word[0]

    return re.sub(r"\w+(?![\w.])", members, terms)


@command("vl rebuild", "Define the macros again from the lists that the dataset holds")
def rebuild(session: Session, call: Call) -> None:
    for name in _stored(session):
        session.macros.set_global(name, " ".join(_list(session, name)))
    for name, terms in _stored(session, _FACTORS).items():
        session.macros.set_global(name, _substituted(session, terms))


@command("vl drop", "Forget lists, or take variables out of them", _LISTS, options=_SCOPE, traits=_TRAITS)
def drop(session: Session, call: Call) -> None:
    for term in branches(call.arguments):
        if tokens(term, "NAME"):
            _forget(session, tokens(term, "NAME"))
            continue
        gone = _named(session, term)
        _store(session, {name: " ".join(_without(session, name, gone)) for name in _chosen(session, call)})


@command("vl clear", "Forget the lists", options=_SCOPE, traits=_TRAITS)
def clear(session: Session, call: Call) -> None:
    _forget(session, [*_chosen(session, call), *_chosen(session, call, _FACTORS)])


def _forget(session: Session, names: Sequence[str]) -> None:
    for name in names:
        stem = _FACTORS if name in _stored(session, _FACTORS) else _STEM
        if name not in _stored(session, stem):
            raise StataError(111, f"variable list {name} not found")
        _store(session, {name: None}, stem)


@command("vl dir", "Show how many variables each list holds", options=_SCOPE)
def directory(session: Session, call: Call) -> None:
    _show_counts(session, _chosen(session, call))


def _show_counts(session: Session, names: Sequence[str]) -> None:
    counts = {name: len(_list(session, name)) for name in names}
    rows = [(f"${name}", [str(count)]) for name, count in counts.items()]
    session.console.print(["", *simple_table("Macro", [["# Vars"]], [rows])])
    session.r = Stored.of(**{f"k_{name}": count for name, count in counts.items()})


@command("vl List", "Show the variables of the lists", Optional(_LISTS), options=_SCOPE)
def listing(session: Session, call: Call) -> None:
    terms = branches(call.arguments) if call.arguments else []
    names = [name for term in terms for name in tokens(term, "NAME")] or _chosen(session, call)
    wanted = [name for term in terms if not tokens(term, "NAME") for name in _named(session, term)]
    rows = []
    for name in names:
        for member in (one for one in _list(session, name) if not wanted or one in wanted):
            variable = session.data[member]
            n_levels = len(np.unique(variable.values[~variable.missing()]))
            rows.append((member, [f"${name}", f"{n_levels:,}"]))
    session.console.print(["", *simple_table("Variable", [["Macro", "Levels"]], [rows])])
