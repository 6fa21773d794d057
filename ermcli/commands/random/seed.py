"""set seed and set rngstate."""

from ermcli.errors import StataError
from ermcli.session import Session
from ermcli.syntax import Call, Either, Integer, Kind, Text, command

_FIRST_VERSION_WITH_MT64 = 14


class _State(Kind):
    usage = "state"

    def parse(self, text: str) -> str:
        state = Text().parse(text)
        if not state.startswith("X"):
            raise StataError(198, "invalid random-number state: it must be a value of c(rngstate)")
        return state


SEED = Either(_State(), Integer(-(2**31) + 1, 2**31 - 1))  # also the kind of any option seed()


def set_seed(session: Session, seed: int | str) -> None:
    """Start the stream from a seed, or return it to a state."""
    if isinstance(seed, str):
        session.rng.state = seed
    else:
        session.rng.seed(seed)
    if session.settings.version < _FIRST_VERSION_WITH_MT64:
        session.console.note("note: the draws are those of Stata 14 and later, not those of the version declared.")


@command("set SEed", "Start the random numbers from a seed", SEED)
def seed(session: Session, call: Call) -> None:
    set_seed(session, call.arguments)


@command("set rngstate", "Return the random numbers to a state saved from c(rngstate)", _State())
def rngstate(session: Session, call: Call) -> None:
    set_seed(session, call.arguments)
