"""Notes, which are characteristics: note1, note2, ... hold the texts and note0 the highest number used."""

from collections.abc import Mapping


def notes_of(characteristics: Mapping[str, str]) -> dict[int, str]:
    """The notes by number, in order; there may be gaps."""
    numbered = {int(name[4:]): text for name, text in characteristics.items() if _is_note(name)}
    return {number: text for number, text in sorted(numbered.items()) if number}


def with_notes(characteristics: Mapping[str, str], notes: Mapping[int, str]) -> dict[str, str]:
    """The characteristics with these notes in place of their own."""
    others = {name: text for name, text in characteristics.items() if not _is_note(name)}
    highest = {"note0": str(max(notes))} if notes else {}
    return others | highest | {f"note{number}": text for number, text in notes.items()}


def _is_note(name: str) -> bool:
    return name.startswith("note") and name[4:].isdecimal()
