"""The one exception that users see."""

from collections.abc import Iterable

# The return codes that the interpreter itself acts on.
BREAK = 1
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


def suggestion(word: str, candidates: Iterable[str]) -> str:
    """Return "; did you mean x?" for the candidate nearest to a mistyped word, or nothing if none is near."""
    from difflib import get_close_matches

    nearest = get_close_matches(word, list(candidates), n=1, cutoff=0.7)
    return f"; did you mean {nearest[0]}?" if nearest else ""
