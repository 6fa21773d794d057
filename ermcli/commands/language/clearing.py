"""clear and version: the commands that a do-file starts with."""

from ermcli.data.dataset import Dataset
from ermcli.results import Stored
from ermcli.session import Session
from ermcli.syntax import Call, Choice, Optional, Real, command

_LAST_WITH_OLD_GENERATOR = 13.9
_TARGETS = Choice("all", "*", "results", "matrix", "programs", "frames", "mata", "ado")


@command("clear", "Forget the data, or results, matrices, programs or all", Optional(_TARGETS, "data"))
def clear(session: Session, call: Call) -> None:
    target = call.arguments
    everything = target in ("all", "*")
    if everything or target in ("data", "frames"):
        session.data = Dataset()
    if everything or target == "results":
        session.r, session.s, session.estimates = Stored(), Stored(), None
        session.stored_estimates.clear()
    if everything or target == "matrix":
        session.matrices.clear()
        session.scalars.clear()
    if everything or target == "programs":
        session.programs.clear()
    if everything:
        session.constraints.clear()
        session.clear_states()


@command(
    "VERSion",
    "Note the release of Stata that a do-file was written for",
    Optional(Real(1)),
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
