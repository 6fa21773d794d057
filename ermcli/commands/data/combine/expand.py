"""expand and fillin: adding rows."""

import numpy as np

from ermcli.data.combining import check_room, filled_in, with_rows
from ermcli.data.dataset import Variable
from ermcli.data.varlists import check_new_name
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.missing import MISSING
from ermcli.syntax import Call, Exp, Expression, Name, Option, Trait, Varlist, command
from ermcli.wording import counted


class _Count(Exp):
    usage = "[=]exp"

    def parse(self, text: str) -> Expression:
        return super().parse(text.removeprefix("="))


@command(
    "expand",
    "Repeat rows",
    _Count(),
    if_in=True,
    options=[Option("Generate", Name(), help="a variable that is 1 in the copies")],
    traits=Trait.CHANGES_DATA,
)
def expand(session: Session, call: Call) -> None:
    data = session.data
    counts = session.evaluate(call.arguments, session.rows(call))
    if counts.dtype == object:
        raise StataError(109, f"type mismatch: {call.arguments.text.strip()} is a string, not a number of rows")
    copies = np.where(counts < MISSING, np.clip(np.floor(counts + 0.5), 1, 1e18), 1) - 1
    check_room(data.n_rows + copies.sum(), data)
    originals = np.arange(data.n_rows)
    added = np.repeat(originals, copies.astype(np.intp))
    expanded = with_rows(data, np.concatenate([originals, added])) if len(added) else data
    if call["generate"]:
        check_new_name(call["generate"], data)
        is_copy = np.arange(expanded.n_rows) >= data.n_rows
        expanded = expanded.with_variables(Variable.of(call["generate"], is_copy, "byte"))
    session.data = expanded
    session.console.print(f"({counted(len(added), 'observation')} created)")


@command("fillin", "Add a row for each combination of values that is absent", Varlist(min=2), traits=Trait.CHANGES_DATA)
def fillin(session: Session, call: Call) -> None:
    if not session.data.n_rows:
        raise StataError(2000, "no observations")
    data, added = filled_in(session.data, list(dict.fromkeys(call.arguments)))
    session.data = data.with_variables(Variable.of("_fillin", added, "byte", "Filled-in observation"))
