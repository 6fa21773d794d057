"""The working directory, and files as a whole."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ermcli.data.files.disk import cause_of, read_bytes, reading, replacing
from ermcli.data.files.text import decode
from ermcli.data.varlists import wildcard
from ermcli.errors import StataError
from ermcli.interpreter.paths import foreign_hint
from ermcli.interpreter.session import Session
from ermcli.syntax import Call, Filename, Flag, Integer, Option, Sequence, Text, Trait, command
from ermcli.syntax.lines import physical_lines


@command(
    "cd",
    "Change the working directory",
    Text(),
    aliases=["chdir"],
    raw=True,
    traits=Trait.CHANGES_SESSION | Trait.TAKES_PATH,
)
def cd(session: Session, call: Call) -> None:
    path = session.resolve_path(call.arguments or "~")
    if not os.path.isdir(path):
        raise StataError(170, f"unable to change to {call.arguments}{foreign_hint(call.arguments + '/.')}")
    session.directory = Path(os.path.normpath(path))
    pwd(session, call)


@command("pwd", "Show the working directory")
def pwd(session: Session, call: Call) -> None:
    session.console.print(str(session.directory))


@command("erase", "Delete a file", Filename(), aliases=["rm"], traits=Trait.WRITES_FILES)
def erase(session: Session, call: Call) -> None:
    with _failing(693, f"file {call.arguments} could not be erased"):
        was_skipped = session.skipped_files.pop(session.resolve_path(call.arguments), None) is not None
        session.resolve_path(call.arguments, must_exist=not was_skipped).unlink(missing_ok=was_skipped)


@command("mkdir", "Make a folder", Filename(), options=[Flag("PUBlic")], traits=Trait.WRITES_FILES)
def mkdir(session: Session, call: Call) -> None:
    with _failing(693, f"could not create directory {call.arguments}"):
        path = session.resolve_path(call.arguments)
        path.mkdir()
        if call["public"]:
            path.chmod(0o755)


@command("rmdir", "Delete an empty folder", Filename(), traits=Trait.WRITES_FILES)
def rmdir(session: Session, call: Call) -> None:
    with _failing(693, f"could not remove directory {call.arguments}"):
        session.resolve_path(call.arguments).rmdir()


@command("copy", "Copy a file", Sequence(Filename(), Filename()), options=[Flag("replace")], traits=Trait.WRITES_FILES)
def copy(session: Session, call: Call) -> None:
    old, new = call.arguments
    if "://" in old:
        raise StataError(198, "copy from a URL is not supported; use reads a dataset from one")
    source, target = session.resolve_path(old, must_exist=True), session.resolve_path(new)
    if os.path.isdir(target):
        target /= source.name
    if os.path.exists(target) and not call["replace"]:
        raise StataError(602, f"file {new} already exists")
    with reading(source) as original, replacing(target) as duplicate:
        shutil.copyfileobj(original, duplicate)


@command("TYpe", "Show a text file", Filename(), options=[Option("lines", Integer(1))], traits=Trait.READS_FILES)
def type_(session: Session, call: Call) -> None:
    text = decode(read_bytes(session.resolve_path(call.arguments, must_exist=True)))
    session.console.print(physical_lines(text)[: call["lines"]])


@command("dir", "List files", Text(), aliases=["ls"], traits=Trait.READS_FILES | Trait.TAKES_PATH)
def dir_(session: Session, call: Call) -> None:
    path = session.resolve_path(call.arguments)
    folder, pattern = (path, "*") if os.path.isdir(path) else (path.parent, path.name)
    with _failing(601, f"directory {folder} could not be read"):
        entries = sorted((entry for entry in folder.iterdir() if wildcard(pattern).fullmatch(entry.name)), key=str)
        sizes = ["<dir>" if entry.is_dir() else f"{entry.lstat().st_size / 1024:,.1f}k" for entry in entries]
    session.console.print(f"{size:>12}  {entry.name}" for size, entry in zip(sizes, entries, strict=True))


@contextmanager
def _failing(code: int, message: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StataError(code, f"{message}: {cause_of(error)}") from None
