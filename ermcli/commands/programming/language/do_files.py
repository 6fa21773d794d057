"""Running do-files."""

from pathlib import Path

from ermcli.data.files.disk import read_bytes
from ermcli.data.files.text import decode
from ermcli.errors import StataError
from ermcli.interpreter.flow import Exit
from ermcli.interpreter.frames import check_depth
from ermcli.interpreter.scripts import report
from ermcli.interpreter.session import Session
from ermcli.render.console import Style
from ermcli.syntax import Call, Filename, Flag, Sequence, Text, Trait, command
from ermcli.syntax.macro_words import list_words

_TRAITS = Trait.RUNS_DO_FILE | Trait.READS_FILES
_FILE_AND_ARGUMENTS = Sequence(Filename(), Text(asis=True))


@command("do", "Run a do-file", _FILE_AND_ARGUMENTS, options=[Flag("nostop")], atomic=False, traits=_TRAITS)
def do(session: Session, call: Call) -> None:
    name, arguments = call.arguments
    run_do_file(session, name, arguments, nostop=call["nostop"])


@command("run", "Run a do-file quietly", _FILE_AND_ARGUMENTS, options=[Flag("nostop")], atomic=False, traits=_TRAITS)
def run(session: Session, call: Call) -> None:
    with session.console.quietly():
        do(session, call)


@command("include", "Run a do-file that shares the caller's local macros", Filename(), atomic=False, traits=_TRAITS)
def include(session: Session, call: Call) -> None:
    path = session.resolve_path(call.arguments, ".do", must_exist=True)
    check_depth(session.frames)
    session.frames.append(session.frame)  # it counts towards the limit
    try:
        session.execute(read_do_file(path), shown_name(session, path), echo=True)
    finally:
        session.frames.pop()


def run_do_file(session: Session, name: str, arguments: str, nostop: bool = False) -> None:
    path = session.resolve_path(name, ".do", must_exist=True)
    source, was_nostop = read_do_file(path), session.nostop
    session.nostop |= nostop
    try:
        with session.new_frame():
            set_arguments(session, arguments)
            session.execute(source, shown_name(session, path), echo=True)
        _echo(session, ". ", "input")
    except Exit as leaving:
        if leaving.everything:
            raise
        _echo(session, "")
    except StataError as error:
        report(session, error, with_code=not session.capturing)
        _echo(session, ["", "end of do-file"])
        raise
    finally:
        session.nostop = was_nostop
    _echo(session, "end of do-file")


def _echo(session: Session, lines: str | list[str], style: Style = "text") -> None:
    if session.echoes_commands:
        session.console.print(lines, style)


def set_arguments(session: Session, text: str) -> None:
    """Fill `0' with the text, and `1', `2', ... with its words."""
    for position, word in enumerate([text, *list_words(text)]):
        session.macros.set_local(str(position), word)


def read_do_file(path: Path) -> str:
    text = decode(read_bytes(path))
    if "\0" in text:
        hint = f"; to load a dataset, type: use {path.name}" if path.suffix.lower() == ".dta" else ""
        raise StataError(610, f"file {path.name} is not a do-file: it does not hold text{hint}")
    return text.removesuffix("\x1a")  # old editors end a file with Ctrl-Z


def shown_name(session: Session, path: Path) -> str:
    return str(path.relative_to(session.directory) if path.is_relative_to(session.directory) else path)
