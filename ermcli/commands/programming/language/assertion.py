"""assert."""

import numpy as np

from ermcli.data.expressions import Evaluator
from ermcli.data.expressions.frame import RowFrame
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.syntax import Call, Exp, Flag, Trait, command
from ermcli.wording import counted


@command(
    "ASsert",
    "Fail unless an expression is true in every row",
    Exp(),
    if_in=True,
    handles_by=True,
    options=[Flag("Rc0"), Flag("Null"), Flag("Fast")],
    traits=Trait.KEEPS_RESULTS,
)
def assert_(session: Session, call: Call) -> None:
    rows = session.rows(call)
    values = session.evaluate(call.arguments, rows, call.by)
    if values.dtype == object:
        raise StataError(109, f"type mismatch: {call.arguments.text} is a string")
    checked, false = int(rows.sum()), int((values == 0).sum())
    if not session.data.n_rows and not session.data.variables and call.condition is None:
        checked, false = 1, int(session.number(call.arguments) == 0)  # with no data, it is about scalars
    if false:
        message = "assertion is false"
        if (false < checked or _reads_rows(session, call)) and not call["fast"]:
            message = f"{counted(false, 'contradiction')} in {counted(checked, 'observation')}\n{message}"
        _fail(session, call, 9, message)
    elif not checked and call["null"]:
        _fail(session, call, 8, "null assertion")


def _reads_rows(session: Session, call: Call) -> bool:
    nothing = RowFrame(session.data, np.zeros(0, dtype=np.intp), call.by)
    return isinstance(Evaluator(session, nothing).element(call.arguments.root), np.ndarray)


def _fail(session: Session, call: Call, code: int, message: str) -> None:
    if not call["rc0"]:
        raise StataError(code, message)
    session.console.print(message)
