"""putdocx. What cannot be put into the document is skipped with a note, and its place there is marked."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

from ermcli.commands.framework.files import target
from ermcli.commands.framework.reports import note_inert, note_no_effect
from ermcli.commands.output.documents.looks import ALIGNMENT, FONT, TEXT_OPTIONS, Length, look_of, text_of
from ermcli.commands.output.documents.tables import EditedTable, edit_table, new_table
from ermcli.commands.output.tables.collection import current, table_of
from ermcli.data.files.disk import read_bytes, write_bytes
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.render.document import (
    HEADINGS,
    DocumentParagraph,
    PageBreak,
    PageSetup,
    Picture,
    TextRun,
    joined_documents,
    write_document,
)
from ermcli.render.tables.table import TextLook
from ermcli.results import Stored
from ermcli.syntax import (
    Call,
    Choice,
    Clause,
    Exclusive,
    Exp,
    Filename,
    Flag,
    Integer,
    Name,
    Option,
    Repeated,
    Syntax,
    Text,
    Trait,
    command,
)
from ermcli.syntax.blocks import Body, Contents
from ermcli.syntax.outline import leading_name

_PAPERS = {"letter": (612, 792), "legal": (612, 1008), "a3": (842, 1191), "a4": (595, 842), "b4jis": (729, 1032)}
_STYLES = {name.replace(" ", "").lower(): name for name in HEADINGS}
_TAG = re.compile(r"<<(/?dd_\w+)([^:>]*)(?::(.*?))?>>(?!>)")
_PARAGRAPH_OPTIONS = [Option("style", Text()), FONT, ALIGNMENT]
_LINE_BREAK = Option("linebreak", Integer(0, 100), bare=True)
_SYNTAX = {
    "begin": Syntax(options=[Option("PAGEsize", Text()), Flag("LANDscape"), FONT], other_options=True),
    "paragraph": Syntax(options=_PARAGRAPH_OPTIONS, other_options=True),
    "text": Syntax(Exp(), options=TEXT_OPTIONS, other_options=True),
    "textblock": Syntax(Choice("begin", "append"), options=[_PARAGRAPH_OPTIONS, Flag("paramode")], other_options=True),
    "tag": Syntax(options=TEXT_OPTIONS, other_options=True),
    "image": Syntax(
        Filename(), options=[Option("Width", Length()), Option("Height", Length()), _LINE_BREAK], other_options=True
    ),
    "collect": Syntax(options=[Option("TABLEName", Name())], other_options=True),
    "break": Syntax(other_options=True),
    "save": Syntax(
        Filename(),
        options=[Flag("replace"), Option("append", Text(), bare=True), Flag("nomsg"), Exclusive("replace", "append")],
        other_options=True,
    ),
    "append": Syntax(
        Repeated(Filename()),
        options=[Option("SAVing", Syntax(Filename(), options=[Flag("replace")])), Flag("pagebreak")],
        other_options=True,
    ),
}


@dataclass
class OpenDocument:
    setup: PageSetup | None = None  # None before putdocx begin
    parts: list[DocumentParagraph | EditedTable | PageBreak] = field(default_factory=list)
    tables: dict[str, EditedTable] = field(default_factory=dict)

    def start(self, setup: PageSetup | None) -> None:
        self.setup, self.parts, self.tables = setup, [], {}

    def paragraph(self) -> DocumentParagraph:
        """The one that text is added to."""
        last = self.parts[-1] if self.parts else None
        if not isinstance(last, DocumentParagraph):
            last = DocumentParagraph()
            self.parts.append(last)
        return last


@command(
    "putdocx",
    "Write a Word document with text, tables and images",
    Text(asis=True),
    raw=True,
    block=Body(Contents.TEXT, "putdocx textblock end", r"textblock\s+(begin|append)\b.*"),
    traits=Trait.READS_FILES | Trait.WRITES_FILES | Trait.CHANGES_SESSION,
)
def putdocx(session: Session, call: Call) -> None:
    task, text = leading_name(call.arguments)
    document = session.state(OpenDocument)
    try:
        if task not in ("begin", "clear", "append") and document.setup is None:
            raise StataError(198, "no document is open; start one with putdocx begin")
        if task == "textblock":
            _textblock(session, document, text, [line.text for line in call.body or ()])
        elif task in _TASKS:
            _TASKS[task](session, document, text)
        else:
            raise StataError(198, "ermcli does not have it")
    except StataError as error:
        if error.code in (1, 602):  # a break, or a file that may not be overwritten
            raise
        session.console.note(f"(putdocx {task} skipped: {error.message})")
        _leave_out(session, document, task, text)


def _leave_out(session: Session, document: OpenDocument, task: str, text: str) -> None:
    if task in ("save", "append"):
        with suppress(StataError):
            clause = _SYNTAX[task].bind(_SYNTAX[task].parse(text), session)
            session.skip_file(clause.arguments if task == "save" else _joined_name(clause), ".docx")
    elif task in ("text", "textfile", "image", "collect") or (task == "table" and "=" in text):
        document.paragraph().runs.append(_gap(f"{task} {text}"))


def _gap(what: str) -> TextRun:
    return TextRun(f"[left out: {what.strip()}]", TextLook(colour="C00000"))


def _read(session: Session, task: str, text: str) -> Clause:
    clause = _SYNTAX[task].bind(_SYNTAX[task].parse(text), session)
    note_inert(session, clause)
    return clause


def _begin(session: Session, document: OpenDocument, text: str) -> None:
    usual = PageSetup()
    document.start(usual)  # which stands if the options cannot be read
    clause = _read(session, "begin", text)
    look, paper = look_of(clause), clause.get("pagesize", "letter").lower()
    if paper not in _PAPERS:
        note_no_effect(session, [f"pagesize({paper})"])
    size = _PAPERS.get(paper, usual.paper)
    document.setup = PageSetup(size, clause["landscape"], look.font or usual.font, look.size or usual.size)


def _clear(session: Session, document: OpenDocument, text: str) -> None:
    document.start(None)


def _paragraph(session: Session, document: OpenDocument, text: str) -> None:
    document.parts.append(_new_paragraph(session, _read(session, "paragraph", text)))


def _new_paragraph(session: Session, clause: Clause) -> DocumentParagraph:
    style = clause.get("style", "normal").replace(" ", "").lower()
    if style not in (*_STYLES, "normal"):
        note_no_effect(session, [f"style({clause['style']})"])
    return DocumentParagraph([], _STYLES.get(style), look_of(clause))


def _text(session: Session, document: OpenDocument, text: str) -> None:
    clause = _read(session, "text", text)
    document.paragraph().runs.append(_text_run(session.scalar(clause.arguments), clause))


def _text_run(value: float | str, clause: Clause) -> TextRun:
    return TextRun(text_of(value, clause) + "\n" * int(clause["linebreak"] or 0), look_of(clause))


def _textblock(session: Session, document: OpenDocument, text: str, lines: list[str]) -> None:
    """Lines run on; with paramode, an empty one starts a paragraph."""
    clause = _read(session, "textblock", text)
    prose = "\n".join(line.strip() for line in lines).strip()
    for number, block in enumerate(re.split(r"\n{2,}", prose) if clause["paramode"] else [prose]):
        if number or clause.arguments == "begin":
            document.parts.append(_new_paragraph(session, clause))
        block, start = re.sub(r"\n+", " ", block), 0
        for tag in _TAG.finditer(block):
            document.paragraph().runs += [TextRun(block[start : tag.start()]), _tag_run(session, tag)]
            start = tag.end()
        document.paragraph().runs.append(TextRun(block[start:]))


def _tag_run(session: Session, tag: re.Match[str]) -> TextRun:
    """`<<dd_docx_display bold: %4.2f _b[x]>>` is what display would print."""
    try:
        if tag[1] not in ("dd_display", "dd_docx_display"):
            raise StataError(198, "ermcli does not have this tag")
        clause = _read(session, "tag", f", {tag[2]}")
        with session.console.recording() as printed:
            session.run(session.expand(f"display {tag[3] or ''}"))
        shown = printed.getvalue().rstrip("\n")
        return _text_run(shown if (tag[3] or "").strip().startswith('"') else shown.strip(), clause)
    except StataError as error:
        session.console.note(f"({tag[0]} skipped: {error.message})")
        return _gap(tag[0])


def _image(session: Session, document: OpenDocument, text: str) -> None:
    clause = _read(session, "image", text)
    if session.resolve_path(clause.arguments) in session.skipped_files:
        raise StataError(601, f"the command that should have written {clause.arguments} was skipped")
    content = read_bytes(session.resolve_path(clause.arguments, must_exist=True))
    picture = Picture(content, clause["width"], clause["height"])
    picture.natural_width()  # refuses what is no image
    document.paragraph().runs += [picture, TextRun("\n" * int(clause["linebreak"] or 0))]


def _pagebreak(session: Session, document: OpenDocument, text: str) -> None:
    _read(session, "break", text)
    document.parts.append(PageBreak())


def _table(session: Session, document: OpenDocument, text: str) -> None:
    name, rest = leading_name(text)
    if not rest.startswith("="):
        edit_table(session, _named_table(document, name), rest)
        return
    document.tables.pop(name, None)  # if this one is skipped, its edits must not reach an earlier namesake
    document.tables[name], is_shown = new_table(session, rest[1:].strip())
    if is_shown:
        document.parts.append(document.tables[name])


def _named_table(document: OpenDocument, name: str) -> EditedTable:
    if name not in document.tables:
        raise StataError(111, f"table {name} not found")
    return document.tables[name]


def _describe(session: Session, document: OpenDocument, text: str) -> None:
    if not text:
        session.console.print(f"The document has {len(document.parts)} paragraphs, tables and page breaks.")
        return
    table = _named_table(document, text)
    rows, columns = len(table.rows) + table.counts_title, table.finished().columns
    session.console.print(f"Table {text} has {rows} rows and {columns} columns.")
    session.r = Stored.of(nrows=rows, ncols=columns)


def _collect(session: Session, document: OpenDocument, text: str) -> None:
    clause = _read(session, "collect", text)
    if skipped := current(session).skipped:
        raise StataError(198, f"{skipped} made no table")
    table = EditedTable.of(table_of(session, current(session)))
    document.parts.append(table)
    document.tables[clause["tablename"] or ""] = table


def _save(session: Session, document: OpenDocument, text: str) -> None:
    clause = _read(session, "save", text)
    mode = clause.which("replace", "append")
    parts = [part.finished() if isinstance(part, EditedTable) else part for part in document.parts]
    if clause["append"] == "pagebreak":
        parts.insert(0, PageBreak())
    path = session.resolve_path(clause.arguments, ".docx")
    is_added = mode == "append" and path.exists()
    content = write_document(parts, document.setup or PageSetup(), read_bytes(path) if is_added else b"")
    volume = session.console.quietly(clause["nomsg"] or session.console.quiet)
    with volume, target(session, clause.arguments, ".docx", may_replace=mode is not None):
        write_bytes(path, content)
    document.start(None)


def _append(session: Session, document: OpenDocument, text: str) -> None:
    clause = _read(session, "append", text)
    paths = [session.resolve_path(name, ".docx", must_exist=True) for name in clause.arguments]
    if stale := [path.name for path in paths if path in session.skipped_files]:
        raise StataError(601, f"the command that should have written {stale[0]} was skipped")
    content = joined_documents(list(map(read_bytes, paths)), clause["pagebreak"])
    may_replace = not clause["saving"] or clause["saving"]["replace"]
    with target(session, _joined_name(clause), ".docx", may_replace) as path:
        write_bytes(path, content)


def _joined_name(clause: Clause) -> str:
    return str(clause["saving"].arguments if clause["saving"] else clause.arguments[0])


_TASKS: dict[str, Callable[[Session, OpenDocument, str], None]] = {
    "begin": _begin,
    "clear": _clear,
    "paragraph": _paragraph,
    "text": _text,
    "image": _image,
    "pagebreak": _pagebreak,
    "sectionbreak": _pagebreak,
    "table": _table,
    "describe": _describe,
    "collect": _collect,
    "save": _save,
    "append": _append,
}
