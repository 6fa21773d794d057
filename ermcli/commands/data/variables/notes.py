"""notes: numbered texts attached to the dataset or to a variable."""

from collections.abc import Mapping
from textwrap import wrap
from typing import Any

from ermcli.commands.data.variables.characteristics import (
    characteristics_of,
    owner_named,
    owners_named,
    part_texts,
    with_characteristics,
)
from ermcli.data.files.dta import timestamp_now
from ermcli.data.notes import notes_of, with_notes
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.syntax import Call, Rule, Text, Trait, command
from ermcli.wording import plural

_NOTES = Rule("data", "notes", part_texts, "[owners] [in #[/#]] [: text]")


@command(
    "NOTEs",
    "Add a note, or list notes",
    _NOTES,
    aliases=["NOTEs List"],
    raw=True,
    traits=Trait.CHANGES_DATA | Trait.KEEPS_VALUES,
)
def notes(session: Session, call: Call) -> None:
    owners, first, last, text = call.arguments
    if not text:
        _list_notes(
            session, {owner: _chosen(session, owner, first, last) for owner in owners_named(session.data, owners)}
        )
        return
    if first:
        raise StataError(198, "in not allowed; use notes replace")
    owner = owner_named(session.data, owners)
    found = notes_of(characteristics_of(session.data, owner))
    _store_notes(session, owner, found | {max(found, default=0) + 1: _note_text(text)})


@command("NOTEs replace", "Rewrite a note", _NOTES, raw=True, traits=Trait.CHANGES_DATA | Trait.KEEPS_VALUES)
def notes_replace(session: Session, call: Call) -> None:
    word, first, last, text = call.arguments
    if not (first and text) or last:
        raise StataError(198, "invalid syntax: expected notes replace owner in #: text")
    owner = owner_named(session.data, word)
    chosen = _chosen(session, owner, first)
    if not chosen:
        raise StataError(111, f"note {first} of {owner} not found")
    _store_notes(session, owner, _chosen(session, owner) | dict.fromkeys(chosen, _note_text(text)))
    session.console.print(f"  (note {first} for {owner} replaced)")


@command("NOTEs drop", "Delete notes", _NOTES, raw=True, traits=Trait.CHANGES_DATA | Trait.KEEPS_VALUES)
def notes_drop(session: Session, call: Call) -> None:
    owners, first, last, text = call.arguments
    if text or not owners:
        raise StataError(198, "invalid syntax: expected notes drop owners [in #[/#]]")
    count = 0
    for owner in owners_named(session.data, owners):
        dropped = _chosen(session, owner, first, last)
        _store_notes(session, owner, {n: note for n, note in _chosen(session, owner).items() if n not in dropped})
        count += len(dropped)
    session.console.print(f"  ({count} {plural('note', count)} dropped)")


@command(
    "NOTEs renumber", "Close the gaps in the numbers of notes", Text(), traits=Trait.CHANGES_DATA | Trait.KEEPS_VALUES
)
def notes_renumber(session: Session, call: Call) -> None:
    for owner in owners_named(session.data, call.arguments):
        _store_notes(session, owner, dict(enumerate(_chosen(session, owner).values(), start=1)))


@command("NOTEs search", "List the notes that contain some text", Text(), raw=True)
def notes_search(session: Session, call: Call) -> None:
    every = {owner: _chosen(session, owner).items() for owner in owners_named(session.data, "")}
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
    stamp = timestamp_now().strip()
    return " ".join(stamp if word == "TS" else word for word in Text().parse(typed[1:].strip()).split(" "))


def _list_notes(session: Session, by_owner: Mapping[str, Mapping[int, str]]) -> None:
    for owner, found in by_owner.items():
        if found:
            session.console.print(["", f"{owner}:"])
        for number, text in found.items():
            indents: dict[str, Any] = {"initial_indent": f"{number:3}.  ", "subsequent_indent": " " * 6}
            session.console.print(wrap(text, session.settings.linesize - 1, **indents))
