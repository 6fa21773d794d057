"""The values of macros, and of everything else that may stand between ` and '."""

from __future__ import annotations

from functools import lru_cache
from typing import TYPE_CHECKING

from ermcli.data.formats import figure_text
from ermcli.data.varlists import find_variable
from ermcli.errors import StataError
from ermcli.results import Matrix
from ermcli.syntax import parse_expression
from ermcli.syntax.macros import LONGEST_MACRO
from ermcli.syntax.numbers import parse_number

if TYPE_CHECKING:
    from ermcli.interpreter.session import Session

LONGEST_LOCAL_NAME = 31
_SYSTEM_GLOBALS = {
    "S_DATE": "c(current_date)",
    "S_TIME": "c(current_time)",
    "S_FN": "c(filename)",
    "S_OS": "c(os)",
    "S_level": "c(level)",
}
_STEPS = {"++": 1, "--": -1}


class Macros:
    def __init__(self, session: Session) -> None:
        self._session = session
        self.globals: dict[str, str] = {}

    def local(self, name: str) -> str:
        return self._session.frame.locals.get(name, "")

    def set_local(self, name: str, value: str) -> None:
        if not _is_local_name(name):
            raise StataError(198, f"_{name} invalid name")
        _store(self._session.frame.locals, name, value)

    def set_global(self, name: str, value: str) -> None:
        if name.startswith("_"):  # as in Stata, where a local is a global with this mark
            self.set_local(name[1:], value)
        elif name.isidentifier() and len(name) <= LONGEST_LOCAL_NAME + 1:
            _store(self.globals, name, value)
        else:
            raise StataError(198, f"{name} invalid name")

    def numbered(self) -> list[str]:
        """The macros 1, 2, ..., up to the last that is not empty."""
        last = max((int(name) for name in self._session.frame.locals if name.isdecimal() and len(name) < 7), default=0)
        return [self.local(str(position + 1)) for position in range(last)]

    def step(self, name: str, operator: str) -> str:
        """Apply ++ or -- to a local, and return its new value."""
        old = self.local(name)
        number = float(old) if old.isascii() and old.isdecimal() else parse_number(old or "0")
        if number is None:
            raise StataError(198, f"{operator} needs a number, but local {name} holds {old}")
        value = macro_text(number + _STEPS[operator])
        self.set_local(name, value)
        return value

    def local_value(self, reference: str) -> str:
        known = self._session.frame.locals
        if reference in known:
            return known[reference]
        reference = reference.strip()
        if reference == "*":
            return " ".join(self.numbered())
        if reference[:2] in _STEPS and _is_local_name(reference[2:]):
            return self.step(reference[2:], reference[:2])
        if reference[-2:] in _STEPS and _is_local_name(reference[:-2]):
            before = self.local(reference[:-2])
            self.step(reference[:-2], reference[-2:])
            return before
        return self._computed(reference) or known.get(reference, "")

    def global_value(self, reference: str) -> str:
        if reference.startswith("_"):
            return self.local(reference[1:])
        return self.globals.get(reference) or self._computed(_SYSTEM_GLOBALS.get(reference, reference.strip()))

    def characteristic(self, owner: str, name: str) -> str:
        data = self._session.data
        if owner == "_dta":
            return data.characteristics.get(name, "")
        variable = find_variable(data, owner)
        return data[variable].characteristics.get(name, "") if variable else ""

    def _computed(self, reference: str) -> str:
        session = self._session
        if reference.startswith("="):
            return macro_text(session.scalar(parse_expression(reference[1:])))
        if reference.startswith(":"):
            from ermcli.interpreter.macro_functions import macro_function

            return macro_function(session, reference[1:].strip())
        source, _, inside = reference.partition("(")
        if source in ("r", "e", "s", "c", "return") and inside.endswith(")"):
            found = session.find_result(source, inside[:-1].strip())
            if found is None:
                return ""
            return "matrix" if isinstance(found, Matrix) else macro_text(found)
        owner, bracket, name = reference.partition("[")
        return self.characteristic(owner, name[:-1]) if bracket and owner and name.endswith("]") else ""


def macro_text(value: float | str) -> str:
    """A value as a macro holds it: numbers in %18.0g."""
    if isinstance(value, str):
        return value
    return str(int(value)) if abs(value) < 1e15 and value.is_integer() else figure_text(value, "%18.0g")


@lru_cache(maxsize=1024)
def _is_local_name(name: str) -> bool:
    return 0 < len(name) <= LONGEST_LOCAL_NAME and f"_{name}".isidentifier()


def _store(macros: dict[str, str], name: str, value: str) -> None:
    if len(value) > LONGEST_MACRO:
        raise StataError(920, f"macro length exceeded: the limit is {LONGEST_MACRO:,} characters")
    if value:
        macros[name] = value
    else:
        macros.pop(name, None)
