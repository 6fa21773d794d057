"""Finding the file that a command reads or writes, and guarding what would be lost."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path, PurePosixPath

from ermcli.data.dataset import Dataset
from ermcli.data.files.dta import read_dta
from ermcli.data.files.dta.reader import Chooser
from ermcli.data.files.web import downloaded, is_url
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.syntax import Call, Flag

CLEAR = Flag("clear", help="discard the data in memory")
CLEAR_OR_REPLACE = Flag("clear", aliases=["replace"], help=CLEAR.help)  # use and its kin take either word
REPLACE = Flag("replace", help="overwrite the file")


def with_suffix(name: str, suffix: str) -> str:
    """The file's name as messages show it."""
    return name if PurePosixPath(name.replace("\\", "/")).suffix else name + suffix


@contextmanager
def source(session: Session, name: str, suffix: str) -> Iterator[Path]:
    """The path of a file to read, which may have been named by its web address."""
    if is_url(name):
        with downloaded(name if "?" in name else with_suffix(name, suffix)) as path:
            yield path
        return
    path = session.resolve_path(name, suffix, must_exist=True)
    try:
        yield path
    except StataError as error:
        raise StataError(error.code, error.message.replace(str(path), with_suffix(name, suffix))) from None


def read_dataset(session: Session, name: str, choose: Chooser | None = None) -> Dataset:
    with source(session, name, ".dta") as path:
        return replace(read_dta(path, choose, session.console.note), filename=with_suffix(name, ".dta"))


@contextmanager
def target(session: Session, name: str, suffix: str, may_replace: bool) -> Iterator[Path]:
    """The path of a file to write, with Stata's messages before and after."""
    if is_url(name):
        raise StataError(633, f"may not write files over the Internet: {name}")
    path, shown = session.resolve_path(name, suffix), with_suffix(name, suffix)
    if os.path.exists(path) and not may_replace:
        raise StataError(602, f"file {shown} already exists; to overwrite it, add the option replace")
    if may_replace and not os.path.exists(path):
        session.console.print(f"(file {shown} not found)")
    yield path
    session.skipped_files.pop(path, None)
    session.console.print(f"file {shown} saved")


def check_may_clear(session: Session, call: Call) -> None:
    if session.data.changed and session.data.variables and not call["clear"]:
        raise StataError(4, "no; dataset in memory has changed since last saved; to discard it, add the option clear")
