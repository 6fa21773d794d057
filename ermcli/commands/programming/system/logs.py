"""Logs: copies of the output in plain text."""

import os
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

from ermcli.data.files.disk import cause_of
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.render.grid import ruler
from ermcli.results import Stored
from ermcli.syntax import Call, Exclusive, Flag, Name, Option, Optional, Trait, command, unquoted

_UNNAMED = "<unnamed>"


class LogName(Name):
    """A name, or any text in quotes."""

    def parse(self, text: str) -> str:
        return unquoted(text) if unquoted(text) not in (text, "") else super().parse(text)


_NAME = Optional(LogName(), _UNNAMED)


@dataclass
class Log:
    path: Path
    file: TextIO

    def write(self, text: str) -> None:
        try:
            self.file.write(text)
            self.file.flush()
        except OSError as error:
            raise StataError(603, f"{self.failure(error)}; it is incomplete, and has been turned off") from None

    def failure(self, error: OSError) -> str:
        return f"log {self.path} could not be written: {cause_of(error)}"

    def abandon(self) -> None:
        with suppress(OSError):
            self.file.close()


class Logs(dict[str, Log]):
    outlasts_clear_all = True


@command(
    "log",
    "Copy the output to a file",
    using=True,
    options=[
        *(Flag(name) for name in ("APPend", "REPLACE", "Text", "Smcl", "NOMsg")),
        Option("name", LogName(), default=_UNNAMED),
        Exclusive("append", "replace"),
        Exclusive("text", "smcl"),
    ],
    traits=Trait.WRITES_FILES | Trait.CHANGES_SESSION,
)
def log(session: Session, call: Call) -> None:
    logs, name = session.state(Logs), call["name"]
    if call.using is None:
        _query(session, name)
        return
    if name in logs:
        raise StataError(604, "log file already open; type log close first")
    mode = call.which("append", "replace")
    path = session.resolve_path(call.using, ".log" if call.which("text", "smcl") == "text" else ".smcl")
    written = Path(os.devnull) if session.console.writes_to(path) else path  # two writers would garble the file
    if mode is None and written == path and os.path.exists(path):
        raise StataError(602, f"file {path} already exists")
    try:
        file = written.open("a" if mode == "append" else "w", encoding="utf-8", errors="replace")
    except OSError as error:
        raise StataError(603, f"file {path} could not be opened: {cause_of(error)}") from None
    logs[name] = Log(path, file)
    session.resources.callback(logs[name].abandon)
    session.console.copies[name] = logs[name].write
    if not call["nomsg"]:
        session.console.print([_rule(session), *_heading(name, path, "opened on")])


@command("log Close", "Close a log", _NAME, traits=Trait.CHANGES_SESSION)
def log_close(session: Session, call: Call) -> None:
    logs = session.state(Logs)
    for name in list(logs) if call.arguments == "_all" else [call.arguments]:
        session.console.print([*_heading(name, _open_log(session, name).path, "closed on"), _rule(session)])
        was_on, closed = session.console.copies.pop(name, None), logs.pop(name)
        try:
            closed.file.close()
        except OSError as error:
            if was_on:  # or else it has failed before, and said so
                raise StataError(603, closed.failure(error)) from None


@command("log OFf", "Pause a log", _NAME, traits=Trait.CHANGES_SESSION)
def log_off(session: Session, call: Call) -> None:
    session.console.print(_heading(call.arguments, _open_log(session, call.arguments).path, "paused on"))
    session.console.copies.pop(call.arguments, None)


@command("log on", "Resume a log", _NAME, traits=Trait.CHANGES_SESSION)
def log_on(session: Session, call: Call) -> None:
    resumed = _open_log(session, call.arguments)
    session.console.copies[call.arguments] = resumed.write
    session.console.print(_heading(call.arguments, resumed.path, "resumed on"))


@command("log Query", "Say which log is open", _NAME, traits=Trait.CHANGES_SESSION)
def log_query(session: Session, call: Call) -> None:
    for name in list(session.state(Logs)) if call.arguments == "_all" else [call.arguments]:
        _query(session, name)


def _query(session: Session, name: str) -> None:
    found = session.state(Logs).get(name)
    if found is None:
        session.r = Stored()
        session.console.print("(closed)")
        return
    status = "on" if name in session.console.copies else "off"
    session.r = Stored.of(name=name, filename=str(found.path), status=status, type="text")
    session.console.print(f"{'log':>10}:  {found.path}, {status}")


def _open_log(session: Session, name: str) -> Log:
    if name not in session.state(Logs):
        raise StataError(606, "no log file open" if name == _UNNAMED else f"log {name} is not open")
    return session.state(Logs)[name]


def _heading(name: str, path: Path, event: str) -> list[str]:
    fields = {"name": name, "log": path, "log type": "text", event: time.strftime("%d %b %Y, %H:%M:%S")}
    return [f"{label:>10}:  {value}" for label, value in fields.items()]


def _rule(session: Session) -> str:
    return ruler(session.settings.linesize - 1)
