"""char, notes and fvset: texts attached to the dataset or to a variable."""

import time
from collections.abc import Mapping
from dataclasses import replace
from textwrap import wrap
from typing import Any

from ermcli.data.dataset import Dataset
from ermcli.data.formats.dates import MONTHS
from ermcli.data.notes import notes_of, with_notes
from ermcli.data.varlists import expand_varlist, variable_name
from ermcli.errors import StataError
from ermcli.results import Stored
from ermcli.session import Session
from ermcli.syntax import (
    Call,
    Choice,
    Either,
    Integer,
    ParseTree,
    Rule,
    Sequence,
    Text,
    Varlist,
    Varname,
    command,
    parse_varlist,
)
from ermcli.syntax.varlists import check_name

DATASET = "_dta"


def characteristics_of(data: Dataset, owner: str) -> Mapping[str, str]:
    return data.characteristics if owner == DATASET else data[owner].characteristics


def with_characteristics(data: Dataset, owner: str, characteristics: Mapping[str, str]) -> Dataset:
    """The data with these as all of the owner's characteristics. An empty one is no characteristic."""
    kept = {name: text for name, text in characteristics.items() if text}
    if owner == DATASET:
        return replace(data, characteristics=kept, changed=True)
    return data.with_variables(replace(data[owner], characteristics=kept))


def _with_one(data: Dataset, owner: str, name: str, text: str) -> Dataset:
    return with_characteristics(data, owner, {**characteristics_of(data, owner), name: text})


def _owner(data: Dataset, word: str) -> str:
    return DATASET if word in ("", DATASET) else variable_name(data, word)


def _owners(data: Dataset, text: str) -> list[str]:
    """The dataset and variables that a list names; an empty list names them all."""
    words = text.split() or ["_all"]
    varlist = parse_varlist(" ".join(word for word in words if word != DATASET))
    return [DATASET] * (DATASET in words or "_all" in words) + expand_varlist(data, varlist)


def _texts(tree: ParseTree, text: str) -> list[str]:
    return [str(part or "").strip() for part in tree.children]


@command(
    "char",
    "Set a characteristic",
    Rule("data", "characteristic", _texts, "owner[name] [text]"),
    aliases=["char DEfine"],
    raw=True,
)
def char(session: Session, call: Call) -> None:
    owner, name, text = call.arguments
    session.data = _with_one(session.data, _owner(session.data, owner), check_name(name), Text().parse(text))


@command("char List", "List characteristics", Rule("data", "characteristics", _texts, "[owner[[name]]]"))
def char_list(session: Session, call: Call) -> None:
    owners, wanted = call.arguments
    for owner in _owners(session.data, owners):
        found = characteristics_of(session.data, owner).items()
        session.console.print(f"  {f'{owner}[{name}]:':<30}{text}" for name, text in found if wanted in ("", name))


@command("char REName", "Move one variable's characteristics to another", Sequence(Varname(), Varname()))
def char_rename(session: Session, call: Call) -> None:
    data, (old, new) = session.data, call.arguments
    moved = {**data[new].characteristics, **data[old].characteristics}
    session.data = with_characteristics(with_characteristics(data, old, {}), new, moved)


_NOTES = Rule("data", "notes", _texts, "[owners] [in #[/#]] [: text]")


@command("NOTEs", "Add a note, or list notes", _NOTES, aliases=["NOTEs List"], raw=True)
def notes(session: Session, call: Call) -> None:
    owners, first, last, text = call.arguments
    if not text:
        _list_notes(session, {owner: _chosen(session, owner, first, last) for owner in _owners(session.data, owners)})
        return
    if first:
        raise StataError(198, "in not allowed; use notes replace")
    owner = _owner(session.data, owners)
    found = notes_of(characteristics_of(session.data, owner))
    _store_notes(session, owner, found | {max(found, default=0) + 1: _note_text(text)})


@command("NOTEs replace", "Rewrite a note", _NOTES, raw=True)
def notes_replace(session: Session, call: Call) -> None:
    word, first, last, text = call.arguments
    if not (first and text) or last:
        raise StataError(198, "invalid syntax: expected notes replace owner in #: text")
    owner = _owner(session.data, word)
    chosen = _chosen(session, owner, first)
    if not chosen:
        raise StataError(111, f"note {first} of {owner} not found")
    _store_notes(session, owner, _chosen(session, owner) | dict.fromkeys(chosen, _note_text(text)))
    session.console.print(f"  (note {first} for {owner} replaced)")


@command("NOTEs drop", "Delete notes", _NOTES, raw=True)
def notes_drop(session: Session, call: Call) -> None:
    owners, first, last, text = call.arguments
    if text or not owners:
        raise StataError(198, "invalid syntax: expected notes drop owners [in #[/#]]")
    count = 0
    for owner in _owners(session.data, owners):
        dropped = _chosen(session, owner, first, last)
        _store_notes(session, owner, {n: note for n, note in _chosen(session, owner).items() if n not in dropped})
        count += len(dropped)
    session.console.print(f"  ({count} note{'' if count == 1 else 's'} dropped)")


@command("NOTEs renumber", "Close the gaps in the numbers of notes", Text())
def notes_renumber(session: Session, call: Call) -> None:
    for owner in _owners(session.data, call.arguments):
        _store_notes(session, owner, dict(enumerate(_chosen(session, owner).values(), start=1)))


@command("NOTEs search", "List the notes that contain some text", Text(), raw=True)
def notes_search(session: Session, call: Call) -> None:
    every = {owner: _chosen(session, owner).items() for owner in _owners(session.data, "")}
    _list_notes(session, {owner: {n: t for n, t in found if call.arguments in t} for owner, found in every.items()})


def _chosen(session: Session, owner: str, first: str = "", last: str = "") -> dict[int, str]:
    found = notes_of(characteristics_of(session.data, owner))
    ends = {"f": 1, "l": max(found, default=0)}
    low, high = (int(ends.get(end.lower(), end)) for end in (first or "f", last or first or "l"))
    return {number: text for number, text in found.items() if low <= number <= high}


def _store_notes(session: Session, owner: str, found: Mapping[int, str]) -> None:
    session.data = with_characteristics(session.data, owner, with_notes(characteristics_of(session.data, owner), found))


def _note_text(typed: str) -> str:
    """The text after the colon, in which the word TS stands for the time."""
    now = time.localtime()
    stamp = f"{now.tm_mday} {MONTHS[now.tm_mon - 1][:3].title()} {now.tm_year} {now.tm_hour:02}:{now.tm_min:02}"
    return " ".join(stamp if word == "TS" else word for word in Text().parse(typed[1:].strip()).split(" "))


def _list_notes(session: Session, by_owner: Mapping[str, Mapping[int, str]]) -> None:
    for owner, found in by_owner.items():
        if found:
            session.console.print(["", f"{owner}:"])
        for number, text in found.items():
            indents: dict[str, Any] = {"initial_indent": f"{number:3}.  ", "subsequent_indent": " " * 6}
            session.console.print(wrap(text, session.settings.linesize - 1, **indents))


_BASE = "_fv_base"


@command(
    "fvset Base",
    "Set the base level of factor variables",
    Sequence(Either(Choice("default", "First", "Last", "FREQuent", "None"), Integer(0)), Varlist(numeric=True)),
)
def fvset_base(session: Session, call: Call) -> None:
    base, names = call.arguments
    for name in names:
        session.data = _with_one(session.data, name, _BASE, "" if base == "default" else str(base))


@command("fvset clear", "Forget the base levels of factor variables", Varlist())
def fvset_clear(session: Session, call: Call) -> None:
    for name in call.arguments:
        session.data = _with_one(session.data, name, _BASE, "")


@command("fvset report", "List the base levels that were set", Varlist(default_all=True))
def fvset_report(session: Session, call: Call) -> None:
    bases = {name: base for name in call.arguments if (base := session.data[name].characteristics.get(_BASE))}
    if bases:
        session.console.print(["Variable        Base", *(f"{name:<15} {base}" for name, base in bases.items())])
    session.r = Stored.of(varlist=" ".join(bases), baselist=" ".join(bases.values()))
