"""set seed and set rngstate."""

from ermcli.commands.framework.seed import SEED, RandomState, set_seed
from ermcli.interpreter.session import Session
from ermcli.syntax import Call, command


@command("set SEed", "Start the random numbers from a seed", SEED)
def seed(session: Session, call: Call) -> None:
    set_seed(session, call.arguments)


@command("set rngstate", "Return the random numbers to a state saved from c(rngstate)", RandomState())
def rngstate(session: Session, call: Call) -> None:
    set_seed(session, call.arguments)
