"""The values of macros, and of everything else that may stand between ` and '."""

from typing import NamedTuple

from ermcli.data.varlists import find_variable
from ermcli.interpreter.macros import STEPS, is_local_name, macro_text
from ermcli.interpreter.state import SessionState
from ermcli.results import Matrix
from ermcli.syntax import parse_expression
from ermcli.syntax.macros import expand_macros

_SYSTEM_GLOBALS = {
    "S_DATE": "c(current_date)",
    "S_TIME": "c(current_time)",
    "S_FN": "c(filename)",
    "S_OS": "c(os)",
    "S_level": "c(level)",
}


def expand(session: SessionState, text: str) -> str:
    return expand_macros(text, References(session))


class References(NamedTuple):
    """What each reference stands for when its line is run."""

    session: SessionState

    def local_value(self, reference: str) -> str:
        macros, known = self.session.macros, self.session.frame.locals
        if reference in known:
            return known[reference]
        reference = reference.strip()
        if reference == "*":
            return " ".join(macros.numbered())
        if reference[:2] in STEPS and is_local_name(reference[2:]):
            return macros.step(reference[2:], reference[:2])
        if reference[-2:] in STEPS and is_local_name(reference[:-2]):
            before = macros.local(reference[:-2])
            macros.step(reference[:-2], reference[-2:])
            return before
        return self._computed(reference) or known.get(reference, "")

    def global_value(self, reference: str) -> str:
        macros = self.session.macros
        if reference.startswith("_"):
            return macros.local(reference[1:])
        return macros.globals.get(reference) or self._computed(_SYSTEM_GLOBALS.get(reference, reference.strip()))

    def _computed(self, reference: str) -> str:
        session = self.session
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
        return self._characteristic(owner, name[:-1]) if bracket and owner and name.endswith("]") else ""

    def _characteristic(self, owner: str, name: str) -> str:
        data = self.session.data
        if owner == "_dta":
            return data.characteristics.get(name, "")
        variable = find_variable(data, owner)
        return data[variable].characteristics.get(name, "") if variable else ""


class PlainReferences(NamedTuple):
    """For a look at a line before it is run: nothing is computed, so nothing changes."""

    session: SessionState
    unknown: str = ""  # stands for whatever is not a macro that exists now

    def local_value(self, reference: str) -> str:
        return self.session.macros.local(reference) or self.unknown

    def global_value(self, reference: str) -> str:
        return self.session.macros.globals.get(reference, self.unknown)
