"""Commands that are refused by name."""

import re

from ermcli.commands.unsupported.refusals import NEAREST, REFUSED
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.syntax import Call, Command, Kind, Trait, command
from ermcli.syntax.blocks import Body, Contents

_MATA_HOUSEKEEPING = re.compile(r":?\s*mata\s+(clear|mlib index|set\s[\w\s,]+)")
_FOREIGN_CODE = dict.fromkeys(["mata", "python"], Body(Contents.TEXT, opened_by=":?"))


class Refusal(Kind):
    """Fails at parsing, so that --check finds it too."""

    def __init__(self, name: str, reason: str) -> None:
        nearest = f"; the nearest command is {NEAREST[name]}" if name in NEAREST else ""
        self.message = f"command {name} is not supported: {reason}{nearest}"
        self.harmless = _MATA_HOUSEKEEPING if name == "mata" else None

    def parse(self, text: str) -> None:
        if not (self.harmless and self.harmless.fullmatch(text)):
            raise StataError(199, self.message)


def _skip(session: Session, call: Call) -> None:
    session.console.note(f"({call.line} has no effect in ermcli; skipped)")


def _refusing(name: str, reason: str, traits: Trait) -> Command:
    block = _FOREIGN_CODE.get(name, True)
    return command(name, "Not supported", Refusal(name.lower(), reason), raw=True, block=block, traits=traits)(_skip)


REFUSALS = [_refusing(name, reason, traits) for reason, traits, names in REFUSED for name in names.split()]
