"""Commands that are refused by name."""

import re

from ermcli.commands.unsupported import REFUSED
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.syntax import Call, Kind, command
from ermcli.syntax.blocks import Body, Contents

_MATA_HOUSEKEEPING = re.compile(r":?\s*mata\s+(clear|mlib index|set\s[\w\s,]+)")
_FOREIGN_CODE = dict.fromkeys(["mata", "python"], Body(Contents.TEXT, opened_by=":?"))
_INSTEAD = {
    "logit": "probit",
    "logistic": "probit",
    "ologit": "oprobit",
    "xtlogit": "xtprobit",
    "xtologit": "xtoprobit",
    "ivreg": "ivregress",
    "ivreg2": "ivregress",
    "treatreg": "etregress",
    "dprobit": "probit, then margins, dydx(*)",
    "mfx": "margins, dydx(*) atmeans",
    "for": "foreach",
    "areg": "xtreg, fe",
    "reghdfe": "xtreg, fe",
    "xtheckman": "xteregress with select()",
    "teffects": "eregress with extreat(), then estat teffects",
    "eteffects": "eregress with entreat(), then estat teffects",
    "winsor": "winsor2",
    "proportion": "mean",
    "outreg": "outreg2",
    "renvars": "rename",
    "cmp": "eregress, eprobit, eoprobit or eintreg",
    "movestay": "eregress with entreat(, povariance pocorrelation)",
}


class Refusal(Kind):
    """Fails at parsing, so that --check finds it too."""

    def __init__(self, name: str, reason: str) -> None:
        nearest = f"; the nearest command is {_INSTEAD[name]}" if name in _INSTEAD else ""
        self.message = f"command {name} is not supported: {reason}{nearest}"
        self.harmless = _MATA_HOUSEKEEPING if name == "mata" else None

    def parse(self, text: str) -> None:
        if not (self.harmless and self.harmless.fullmatch(text)):
            raise StataError(199, self.message)


def _skip(session: Session, call: Call) -> None:
    session.console.note(f"({call.line} has no effect in ermcli; skipped)")


REFUSALS = [
    command(name, "Not supported", Refusal(name.lower(), reason), raw=True, block=_FOREIGN_CODE.get(name, True))(_skip)
    for reason, names in REFUSED.items()
    for name in names.split()
]
