"""Names and files that last as long as the do-file or program that asked for them, and preserve."""

from contextlib import suppress
from dataclasses import replace

from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.syntax import Call, Exclusive, Flag, Trait, Words, command

_TRAITS = Trait.DEFINES_LOCAL | Trait.DEFINES_SEVERAL


@command("tempvar", "Make names for temporary variables", Words(), traits=_TRAITS)
def tempvar(session: Session, call: Call) -> None:
    for macro in call.arguments:
        new_temporary(session, macro)


@command("tempname", "Make names for temporary scalars and matrices", Words(), traits=_TRAITS)
def tempname(session: Session, call: Call) -> None:
    tempvar(session, call)


def new_temporary(session: Session, macro: str) -> str:
    name = temporary_name(session)
    session.macros.set_local(macro, name)
    return name


def temporary_name(session: Session) -> str:
    """Whatever bears it goes when the frame ends."""
    name = session.temporary_name()

    def drop() -> None:
        if name in session.data:
            session.data = replace(session.data.without([name]), changed=session.data.changed)
        for store in (session.scalars, session.matrices):
            store.pop(name, None)
        if name in session.stored_estimates:
            from ermcli.commands.framework.named_estimates import forget_estimates

            forget_estimates(session, [name])

    session.frame.cleanups.append(drop)
    return name


@command("tempfile", "Make names for temporary files", Words(), traits=_TRAITS)
def tempfile(session: Session, call: Call) -> None:
    for macro in call.arguments:
        _new_file(session, macro)


def _new_file(session: Session, macro: str) -> None:
    # With a suffix of its own, the name is not given .dta by one command and .csv by another.
    path = session.temporary_folder() / f"{session.temporary_name().lstrip('_')}.tmp"
    session.macros.set_local(macro, path.as_posix())

    def erase() -> None:
        with suppress(OSError):
            path.unlink()

    session.frame.cleanups.append(erase)


@command("preserve", "Keep the data, to be restored later", options=[Flag("CHanged")])
def preserve(session: Session, call: Call) -> None:
    if call["changed"]:
        was_changed = session.data.changed
        session.frame.cleanups.append(lambda: setattr(session, "data", replace(session.data, changed=was_changed)))
    elif session.frame.preserved is not None:
        raise StataError(621, "already preserved")
    else:
        session.frame.preserved = session.data


@command(
    "restore",
    "Bring back the preserved data",
    options=[Flag("not"), Flag("PREServe"), Exclusive("not", "preserve")],
    traits=Trait.CHANGES_DATA,
)
def restore(session: Session, call: Call) -> None:
    frame = session.frame
    if frame.preserved is None:
        raise StataError(622, "nothing to restore")
    if call.which("not", "preserve") != "not":
        session.data = frame.preserved
    if not call["preserve"]:
        frame.preserved = None
