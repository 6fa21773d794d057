"""Users' programs."""

from dataclasses import replace

import numpy as np

from ermcli.commands.programming.language.do_files import set_arguments
from ermcli.data.dataset import Dataset
from ermcli.data.groups import is_sorted_by
from ermcli.errors import StataError
from ermcli.interpreter.flow import Exit, LeaveLoop, NextPass
from ermcli.interpreter.frames import Program
from ermcli.interpreter.registry import heads, is_refused
from ermcli.interpreter.scripts import run_block
from ermcli.interpreter.session import Session
from ermcli.results import Stored
from ermcli.syntax import (
    Call,
    Choice,
    Exclusive,
    Flag,
    Name,
    Names,
    Option,
    Optional,
    Options,
    Syntax,
    Text,
    Words,
    command,
)
from ermcli.syntax.blocks import Block, Body, Contents

_PREFIXES = "bootstrap jackknife bayesboot permute simulate statsby rolling eststo"
_OPTIONS: Options = [
    *(Flag(name) for name in ("Nclass", "Rclass", "Eclass", "Sclass", "SORTpreserve")),
    Option("BYable", Syntax(Choice("Recall", "Onecall"), options=[Flag("NOHEADer")])),
    Option("PROPerties", Words()),
    Exclusive("nclass", "rclass", "eclass", "sclass"),
]


@command(
    "PRogram",
    "Define a program",
    Name(),
    options=_OPTIONS,
    aliases=["PRogram DEfine"],
    block=Body(Contents.COMMANDS, opened_by=".+"),
)
def program(session: Session, call: Call) -> None:
    name, body = call.arguments, call.body
    if body is None:
        raise StataError(198, "invalid syntax: a program's lines follow this one, up to end")
    if name in session.programs:
        raise StataError(110, f"program {name} already defined")
    by = call["byable"].arguments if call["byable"] else ""
    declare = command(
        name,
        "A program defined in this session",
        Text(asis=True),
        prefixes=f"{_PREFIXES} by" if by else _PREFIXES,
        handles_by=by == "onecall",
        raw=True,
        atomic=False,
    )
    runner = declare(lambda caller, use: _run(caller, use, call, body))
    hides_groups = bool(by and call["byable"]["noheader"])
    session.programs[name] = Program(runner, body, call.line, hides_groups, " ".join(call["properties"] or ()))


def _run(session: Session, call: Call, definition: Call, body: Block) -> None:
    before = session.data
    try:
        with session.new_frame() as frame:
            frame.returned = Stored() if definition["rclass"] else None
            frame.is_program, frame.by, frame.group = True, call.by, call.group
            set_arguments(session, call.arguments)
            session.macros.set_local("_byvars", " ".join(call.by))
            _run_body(session, body)
        if frame.returned is not None:
            session.r = frame.returned
    finally:
        if definition["sortpreserve"]:
            session.data = _in_order_of(before, session.data)


def _run_body(session: Session, body: Block) -> None:
    try:
        run_block(session, body)
    except Exit as leaving:
        if leaving.everything:
            raise
    except (LeaveLoop, NextPass):
        raise StataError(198, "continue is not inside a loop") from None


def _in_order_of(before: Dataset, after: Dataset) -> Dataset:
    if after.row_ids is before.row_ids or not np.isin(after.row_ids, before.row_ids).all():
        return after
    by_identity = np.argsort(before.row_ids)
    places = by_identity[np.searchsorted(before.row_ids, after.row_ids, sorter=by_identity)]
    restored = replace(after.take(np.argsort(places, kind="stable")), sorted_by=before.sorted_by, changed=after.changed)
    has_keys = all(name in after for name in before.sorted_by)
    return restored if has_keys and is_sorted_by(restored, before.sorted_by) else replace(restored, sorted_by=())


@command("PRogram drop", "Drop programs", Names())
def program_drop(session: Session, call: Call) -> None:
    for name in _named(session, call.arguments):
        session.programs.pop(name, None)


@command("PRogram DIr", "List the names of programs")
def program_dir(session: Session, call: Call) -> None:
    session.console.print(f"  {name}" for name in reversed(session.programs))


@command("PRogram List", "Show programs", Optional(Names(), ["_all"]))
def program_list(session: Session, call: Call) -> None:
    for name in _named(session, call.arguments):
        lines = [line.text for statement in session.programs[name].body for line in statement.lines() if line.text]
        session.console.print(["", f"{name}:", *(f"{number:3}. {text}" for number, text in enumerate(lines, start=1))])


def _named(session: Session, names: list[str]) -> list[str]:
    if names in (["_all"], ["_allado"]):
        return list(session.programs) if names == ["_all"] else []
    for name in names:
        if name not in session.programs:
            raise StataError(111, f"program {name} not found")
    return names


@command("which", "Say whether a command exists", Text())
def which(session: Session, call: Call) -> None:
    name = call.arguments.removesuffix(".ado")
    if name not in session.programs and (name not in heads() or is_refused(name)):
        raise StataError(111, f"command {name} not found")
    session.console.print(f"{'program' if name in session.programs else 'built-in command'}:  {name}")
