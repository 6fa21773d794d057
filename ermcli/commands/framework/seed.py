"""Starting the random numbers, for `set seed` and for any option seed()."""

from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.syntax import Either, Integer, Kind, Text

_FIRST_VERSION_WITH_MT64 = 14


class RandomState(Kind):
    usage = "state"

    def parse(self, text: str) -> str:
        state = Text().parse(text)
        if not state.startswith("X"):
            raise StataError(198, "invalid random-number state: it must be a value of c(rngstate)")
        return state


SEED = Either(RandomState(), Integer(-(2**31) + 1, 2**31 - 1))


def set_seed(session: Session, seed: int | str) -> None:
    """Start the stream from a seed, or return it to a state."""
    if isinstance(seed, str):
        session.rng.state = seed
    else:
        session.rng.seed(seed)
    if session.absences:
        session.absences.draws = None
    if session.settings.version < _FIRST_VERSION_WITH_MT64:
        session.console.note("note: the draws are those of Stata 14 and later, not those of the version declared.")
