"""The texts that were typed in a table's own options, whose mathematics and formatting LaTeX obeys."""

from collections.abc import Iterator, Mapping

from ermcli.interpreter.session import Session
from ermcli.render.tables.markup import unobeyed
from ermcli.render.tables.table import Table
from ermcli.syntax import Clause


def typed_texts(value: object) -> Iterator[str]:
    """Every text in an option's value, or in a mapping of options."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, Clause):
        yield from typed_texts([value.arguments, value.options])
    elif isinstance(value, Mapping | list | tuple):
        for part in value.values() if isinstance(value, Mapping) else value:
            yield from typed_texts(part)


def note_unobeyed(session: Session, table: Table) -> None:
    """Name the LaTeX in the table's typed texts that will be printed, and not obeyed."""
    shown = [table.title, *table.notes, *(cell.text for line in table.lines() for cell in line.cells)]
    if pieces := dict.fromkeys(piece for text in shown if text in table.typed for piece in unobeyed(text)):
        session.console.note(f"(note: this LaTeX is written as text; see help esttab: {' '.join(pieces)})")
