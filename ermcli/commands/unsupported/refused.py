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
    "ivreg2": "ivregress",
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
