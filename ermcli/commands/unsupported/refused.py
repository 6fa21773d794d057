"""Commands that are refused by name."""

from typing import NoReturn

from ermcli.commands.unsupported import REFUSED
from ermcli.errors import StataError
from ermcli.syntax import Kind, command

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
    "table": "tabulate or tabstat",
    "dtable": "tabstat, or estpost with esttab",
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

    def parse(self, text: str) -> NoReturn:
        raise StataError(199, self.message)


REFUSALS = [
    command(name, "Not supported", Refusal(name.lower(), reason), raw=True, block=True)(lambda session, call: None)
    for reason, names in REFUSED.items()
    for name in names.split()
]
