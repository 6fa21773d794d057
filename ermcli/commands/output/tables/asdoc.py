"""asdoc: run a command, and add its table to a Word file."""

import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ermcli.commands.framework.display import NOWARNINGS, kept_notes
from ermcli.commands.framework.reports import note_inert
from ermcli.commands.output.tables.last_fit import last_table, models_table, was_exponentiated
from ermcli.commands.output.tables.output import existing_content, kind_of
from ermcli.commands.post.storing.fits import data_labels, fit_of
from ermcli.data.files.disk import write_bytes
from ermcli.data.labelled import labelled_texts
from ermcli.errors import StataError
from ermcli.interpreter.prefixes import run_inner
from ermcli.interpreter.registry import find_command
from ermcli.interpreter.session import Session
from ermcli.render.tables.comparison import ComparedFit, RowChoice
from ermcli.render.tables.table import Output, Table, TableCell, TableLine, table_bytes
from ermcli.syntax import Call, Clause, Flag, Integer, Option, Suboptions, Text, Trait, Words, Wrapping, command
from ermcli.syntax.options import find_option
from ermcli.syntax.outline import TypedOption, leading_name, take_options

_OWN = """replace append save title dec label nest reset cnames add stat stats fs font fhc fhr abb tzok wide rep keep
    drop setstars nostars btp notse bracket nor2 nocons t se hide text row nowarnings"""
_DOCUMENT_ONLY = ("", "wmat", "des", "aslist")
_OPTIONS = Suboptions(
    options=[
        *map(Flag, ("replace", "append", "label", "nest", "reset")),
        *(Option(name, Text()) for name in ("save", "title", "text")),
        *(Option(name, Words(), default=()) for name in ("keep", "drop")),
        NOWARNINGS,
        Option("dec", Integer(0, 15), default=3),
    ],
    other_options=True,
)


class DocumentedCommand(NamedTuple):
    line: str  # without the options that are asdoc's own
    options: str


class Documented(Wrapping):
    usage = "command"

    def parse(self, text: str) -> DocumentedCommand:
        word, rest = leading_name(text)
        found = None if word in _DOCUMENT_ONLY else find_command(word, rest)

        def is_own(typed: TypedOption) -> bool:
            is_shared = typed.word != "replace" and found and find_option(found[0].syntax.options, typed)
            return typed.word in _OWN.split() and not is_shared

        own: list[TypedOption] = []
        with suppress(StataError):
            rest, own = take_options(rest, is_own)
        line = "" if word in _DOCUMENT_ONLY else f"{word} {rest}".strip()
        return DocumentedCommand(line, " ".join(typed.text for typed in own))

    def wrapped(self, parsed: DocumentedCommand) -> str:
        return parsed.line


@dataclass
class AsdocFile:
    name: str = "Myfile.doc"  # the last one named
    nested: list[ComparedFit] = field(default_factory=list)  # the columns of the table that nest adds to
    before_nested: bytes = b""  # the file without that table
    nested_path: Path | None = None


@command(
    "asdoc",
    "Run a command, and write its table to a Word file",
    Documented(),
    raw=True,
    prefixes="by",
    atomic=False,
    traits=Trait.READS_FILES | Trait.WRITES_FILES | Trait.CHANGES_SESSION,
)
def asdoc(session: Session, call: Call) -> None:
    before, printed = session.estimates, list[str]()
    if call.arguments.line:
        session.console.copies["asdoc"] = printed.append
        try:
            run_inner(session, call)
        finally:
            session.console.copies.pop("asdoc", None)
    file = session.state(AsdocFile)
    try:
        options = _OPTIONS.bind(_OPTIONS.parse(call.arguments.options), session)
        if call.group is not None and call.group.start:  # a later group adds to what the first wrote
            options.options = {**options.options, "replace": False, "reset": False}
        file.name = options["save"] or file.name
        is_margins = leading_name(call.arguments.line)[0] == "margins"
        _write(
            session,
            file,
            options,
            is_margins or session.estimates is not before,
            "".join(printed),
            _group_title(session, call),
        )
    except StataError as error:
        session.console.note(f"(asdoc wrote no table: {error.message})")
        session.skip_file(file.name, ".doc")


def _group_title(session: Session, call: Call) -> str:
    """Under by, which group this is."""
    if call.group is None:
        return ""
    first = session.data.take(np.array([call.group.start]))
    return ", ".join(f"{name} = {labelled_texts(first[name], first.labels_of(name))[0]}" for name in call.by)


def _write(session: Session, file: AsdocFile, options: Clause, has_estimates: bool, printed: str, group: str) -> None:
    path = session.resolve_path(file.name, ".doc")
    existing = existing_content(path, "replace" if options["replace"] else "append")
    format, nested = f"%20.{options['dec']}f", []
    unused: list[str] = []
    if has_estimates and options["nest"]:
        if file.nested and path == file.nested_path and not (options["replace"] or options["reset"]):
            existing, nested = file.before_nested, file.nested
        nested = [*nested, _column(session)]
        table = models_table(session, nested, format, RowChoice(options["keep"], options["drop"], hidden=("base",)))
    elif has_estimates:
        table = last_table(session, format)
        unused += filter(options.given, ("keep", "drop"))
    else:
        table = _printed_table(printed)
        unused += filter(options.given, ("keep", "drop", "dec", "label"))
    notes = [*kept_notes(table.notes, options), *filter(None, [options["text"]])]
    if not table.body and not notes:
        raise StataError(198, "the command printed none")
    table = replace(table, title=": ".join(filter(None, [options["title"], group])), notes=notes)
    write_bytes(path, table_bytes(table, kind_of(path) or "rtf", Output(existing, part="document")))
    file.nested, file.before_nested, file.nested_path = nested, existing, path
    note_inert(session, options, *unused)
    session.console.print(f"(output written to {path.name})")


def _column(session: Session) -> ComparedFit:
    """The active estimates, as they were shown."""
    eform = was_exponentiated(session)
    fit = fit_of("", session.current_estimates(), session.settings.level, eform)
    return replace(fit, outcome=f"{data_labels(session, [fit]).of_variable(fit.outcome)}, exp(b)") if eform else fit


def _printed_table(printed: str) -> Table:
    """The table that a command printed: lines with a bar are its rows, and blanks in all of them part its columns."""
    lines = [line for line in printed.splitlines() if line.strip()]
    is_rule = [not line.strip(" -+|") and "-" in line for line in lines]
    is_row = [bool(re.search(r"(^| )\|( |$)", line)) and not rule for line, rule in zip(lines, is_rule, strict=True)]
    if not any(is_row):
        return Table([], [], notes=[line for line, rule in zip(lines, is_rule, strict=True) if not rule])
    texts = {place: line.replace("|", " ") for place, line in enumerate(lines) if is_row[place]}
    first_rule = next((place for place in range(min(texts), max(texts)) if is_rule[place]), 0)
    below = [text for place, text in texts.items() if place > first_rule]
    stub = lines[max(texts)].index("|")
    width = max(map(len, texts.values()))
    filled = "".join("x" if any(text[at : at + 1].strip() for text in below) else " " for at in range(stub, width))
    ends = [stub, *(stub + word.end() for word in re.finditer("x+", filled))]
    rows = {}
    for place, text in texts.items():
        words: list[list[str]] = [[] for _ in ends]
        for word in re.finditer(r"\S+", text):
            words[next((column for column, end in enumerate(ends) if word.end() <= end + 1), -1)].append(word[0])
        cells = [TableCell(" ".join(cell)) for cell in words]
        rows[place] = TableLine(cells, rule_above=is_rule[place - 1] and place > 0)
    header = [row for place, row in rows.items() if place < first_rule]
    notes = [line.strip() for place, line in enumerate(lines) if not (is_row[place] or is_rule[place])]
    return Table(header, list(rows.values())[len(header) :], notes=notes)
