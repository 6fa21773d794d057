"""version."""

from ermcli.interpreter.session import Session
from ermcli.syntax import Call, Flag, Optional, Real, command

_LAST_WITH_OLD_GENERATOR = 13.9


@command(
    "VERSion",
    "Note the release of Stata that a do-file was written for",
    Optional(Real(1)),
    options=[Flag("missing", help="missing values behave as in current Stata, as they always do here")],
    prefix="optional",
    atomic=False,
)
def version(session: Session, call: Call) -> None:
    """Commands behave as in current Stata whatever the version; only c(version) changes."""
    previous = session.settings.version
    if call.arguments is None:
        session.console.print(f"version {previous:.1f}")
        return
    session.settings.version = call.arguments
    if call.inner:
        try:
            session.run(call.inner)
        finally:
            session.settings.version = previous
    elif call.arguments <= _LAST_WITH_OLD_GENERATOR and not session.frame.is_program:
        session.console.note("(random numbers will be those of Stata 14 and later, not of this version)")
