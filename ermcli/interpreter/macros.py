"""The local and global macros of a session."""

from collections.abc import Callable
from functools import lru_cache

from ermcli.data.formats import figure_text
from ermcli.errors import StataError
from ermcli.syntax.macros import LONGEST_MACRO
from ermcli.syntax.numbers import parse_number

LONGEST_LOCAL_NAME = 31
STEPS = {"++": 1, "--": -1}


class Macros:
    def __init__(self, current_locals: Callable[[], dict[str, str]]) -> None:
        self._locals = current_locals
        self.globals: dict[str, str] = {}

    def local(self, name: str) -> str:
        return self._locals().get(name, "")

    def set_local(self, name: str, value: str) -> None:
        if not is_local_name(name):
            limit = f": a local macro's name has at most {LONGEST_LOCAL_NAME} characters"
            raise StataError(198, f"_{name} invalid name{limit if len(name) > LONGEST_LOCAL_NAME else ''}")
        _store(self._locals(), name, value)

    def set_global(self, name: str, value: str) -> None:
        if name.startswith("_"):  # as in Stata, where a local is a global with this mark
            self.set_local(name[1:], value)
        elif name.isidentifier() and len(name) <= LONGEST_LOCAL_NAME + 1:
            _store(self.globals, name, value)
        else:
            raise StataError(198, f"{name} invalid name")

    def numbered(self) -> list[str]:
        """The macros 1, 2, ..., up to the last that is not empty."""
        last = max((int(name) for name in self._locals() if name.isdecimal() and len(name) < 7), default=0)
        return [self.local(str(position + 1)) for position in range(last)]

    def step(self, name: str, operator: str) -> str:
        """Apply ++ or -- to a local, and return its new value."""
        old = self.local(name)
        number = float(old) if old.isascii() and old.isdecimal() else parse_number(old or "0")
        if number is None:
            raise StataError(198, f"{operator} needs a number, but local {name} holds {old}")
        value = macro_text(number + STEPS[operator])
        self.set_local(name, value)
        return value


def macro_text(value: float | str) -> str:
    """A value as a macro holds it: numbers in %18.0g."""
    if isinstance(value, str):
        return value
    return str(int(value)) if abs(value) < 1e15 and value.is_integer() else figure_text(value, "%18.0g")


@lru_cache(maxsize=1024)
def is_local_name(name: str) -> bool:
    return 0 < len(name) <= LONGEST_LOCAL_NAME and f"_{name}".isidentifier()


def check_macro_length(length: int) -> None:
    if length > LONGEST_MACRO:
        raise StataError(920, f"macro length exceeded: the limit is {LONGEST_MACRO:,} characters")


def _store(macros: dict[str, str], name: str, value: str) -> None:
    check_macro_length(len(value))
    if value:
        macros[name] = value
    else:
        macros.pop(name, None)
