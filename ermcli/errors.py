"""The one exception that users see."""

from collections.abc import Iterable
from typing import NamedTuple, TypeVar

T = TypeVar("T")

# The return codes that the interpreter itself acts on.
BREAK = 1
UNSUPPORTED = 199
NOT_CONVERGED = 430
INTERNAL_ERROR = 9000


class StataError(Exception):
    """A failure with Stata's return code and a message that names the cause."""

    def __init__(self, code: int, message: str) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message
        self.location: str | None = None  # "file.do:12", set by whatever runs the line

    def __str__(self) -> str:
        return self.message


class FailedLine(NamedTuple):
    """Under --keep-going, why something is absent."""

    place: str  # of the line that should have made it
    cause: str  # the place of the first failure in the chain, which may be that line


class NotRun(StataError):
    """A command needs what a failed one should have made."""

    def __init__(self, code: int, needed: str, failure: FailedLine) -> None:
        super().__init__(code, f"not run: it needs {needed} from {failure.place}")
        self.args = code, needed, failure  # by which it is pickled
        self.cause = failure.cause


def suggestion(word: str, candidates: Iterable[str]) -> str:
    """Return "; did you mean x?" for the candidate nearest to a mistyped word, or nothing if none is near."""
    from difflib import get_close_matches

    nearest = get_close_matches(word, list(candidates), n=1, cutoff=0.7)
    return f"; did you mean {nearest[0]}?" if nearest else ""


def respelling(word: str, candidates: Iterable[str]) -> str:
    """The same for a command, option or keyword, where a near name often means another estimand.

    ate and late, ologit and mlogit, ttest and boottest are no slips of the keyboard. So a short word gets no
    suggestion, and a candidate must start with the same letter, be very near, and not be merely a part of the word.
    """
    from difflib import get_close_matches

    stem = word.removesuffix("()")
    is_stutter = len(stem) > 1 and stem[-1] == stem[-2]
    slips = [one for one in candidates if one[:1] == word[:1] and (is_stutter or one.removesuffix("()") not in stem)]
    nearest = get_close_matches(word, slips, n=1, cutoff=0.8) if len(stem) > 4 else []
    return f"; did you mean {nearest[0]}?" if nearest else ""


def of_type(value: object, kind: type[T]) -> T:
    """A value read from JSON, which must be of just this type. The reader turns the ValueError into "damaged"."""
    if type(value) is not kind:
        raise ValueError(f"found {type(value).__name__} where {kind.__name__} belongs")
    return value
