"""clear."""

from ermcli.data.dataset import Dataset
from ermcli.interpreter.session import Session
from ermcli.results import Stored
from ermcli.syntax import Call, Choice, Optional, Trait, command

_TARGETS = Choice("all", "*", "results", "matrix", "programs", "frames", "mata", "ado")


@command(
    "clear",
    "Forget the data, or results, matrices, programs or all",
    Optional(_TARGETS, "data"),
    traits=Trait.CHANGES_DATA,
)
def clear(session: Session, call: Call) -> None:
    target = call.arguments
    everything = target in ("all", "*")
    if everything or target in ("data", "frames"):
        session.data = Dataset()
    if everything or target == "results":
        session.r, session.s, session.estimates = Stored(), Stored(), None
    if (everything or target == "results") and session.stored_estimates:
        from ermcli.commands.framework.named_estimates import forget_estimates

        forget_estimates(session, session.stored_estimates)
    if everything or target == "matrix":
        session.matrices.clear()
    if everything or target == "programs":
        session.programs.clear()
    if everything:
        session.scalars.clear()
        session.constraints.clear()
        session.clear_states()
