"""The estimator after a prefix that fits it once and then takes over, as svy: and bayes: do."""

from dataclasses import replace
from typing import NamedTuple

from ermcli.commands.framework.estimator import EstimationCommand
from ermcli.errors import StataError
from ermcli.interpreter.prefixes import unwrap
from ermcli.interpreter.session import Session
from ermcli.specification.estimates import Estimates
from ermcli.syntax import Call


class Prefixed(NamedTuple):
    command: EstimationCommand
    call: Call
    is_quiet: bool  # `quietly` stood before it

    @classmethod
    def of(cls, session: Session, outer: Call, code: int) -> "Prefixed":
        """`code` is that of the error if the prefix does not support the command."""
        command, line, is_quiet = unwrap(session, outer.inner)
        prefix = outer.command.name
        if not isinstance(command, EstimationCommand) or prefix not in command.prefixes:
            raise StataError(code, f"{command.name} is not supported by {prefix}")
        call = session.parse(line)
        if call.arguments is None:
            raise StataError(100, f"varlist required; {prefix} alone shows the last fit again")
        return cls(command, call, bool(is_quiet))

    def estimate(self, session: Session) -> Estimates:
        """Its notes are shown, such as that of an omitted covariate, but its log only if that was asked for."""
        with session.console.quietly(self.is_quiet or not session.console.shows()):
            return self.command.estimate(session, replace(self.call, options={"log": False, **self.call.options}))
