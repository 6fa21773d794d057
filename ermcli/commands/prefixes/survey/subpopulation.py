"""The option subpop(): estimates for part of a survey's population, with the whole design behind their variance."""

from ermcli.arrays import Mask
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.syntax import Clause, Option, Optional, Syntax, Varname, parse_expression

SUBPOP = Option("SUBpop", Syntax(Optional(Varname(numeric=True)), if_in=True), help="estimate for a subpopulation")


def subpopulation(session: Session, subpop: Clause | None, rows: Mask) -> tuple[Mask, Mask]:
    """Of `rows`, those whose membership is known, and the members."""
    if subpop is None:
        return rows, rows
    rows = rows & ~session.data[subpop.arguments].missing() if subpop.arguments else rows
    members = rows & (session.evaluate(parse_expression(membership(subpop)), rows) != 0)
    if not members.any():
        raise StataError(461, "no observations in subpopulation")
    return rows, members


def membership(subpop: Clause) -> str:
    """The subpopulation as one condition."""
    if subpop.range or not (subpop.arguments or subpop.condition):
        raise StataError(198, "option subpop() takes a variable, an if condition, or both")
    parts = [subpop.arguments and f"{subpop.arguments} != 0", subpop.condition and subpop.condition.text.strip()]
    return " & ".join(f"({part})" for part in parts if part)
