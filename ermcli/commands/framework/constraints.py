"""The option constraints() of the estimators."""

from collections.abc import Sequence

import numpy as np

from ermcli.commands.framework.matrices import named_matrix
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.missing import with_nan
from ermcli.optimize.constraints import Constraints
from ermcli.postestimation.linear_expressions import LinearReader
from ermcli.results import Stripe
from ermcli.syntax import Call, Either, Name, Numlist, Option

HIGHEST = 1999
NUMBERS = Numlist(1, HIGHEST, integer=True)

CONSTRAINTS = Option("CONSTraints", Either(Name(), NUMBERS), help="linear constraints, by number or as a matrix")


def constraints_of(session: Session, call: Call, names: Sequence[Stripe]) -> Constraints | None:
    """As in Stata, a constraint that cannot be read is skipped with a note."""
    typed = call.get("constraints")
    if isinstance(typed, str):
        return _from_matrix(session, typed, len(names))
    reader, rows = LinearReader(names, session.number), []
    for number in typed or ():
        try:
            if number not in session.constraints:
                raise StataError(111, "it is not defined")
            rows += reader.restrictions(session.constraints[number])
        except StataError as error:
            session.console.note(f"(note: constraint number {number} caused error r({error.code}))\n    {error}")
    return Constraints(np.array(rows)[:, :-1], -np.array(rows)[:, -1] + 0.0) if rows else None


def _from_matrix(session: Session, name: str, n_parameters: int) -> Constraints:
    values = with_nan(named_matrix(session, name).values)
    if values.shape[1] != n_parameters + 1:
        raise StataError(503, f"conformability error: the constraint matrix needs {n_parameters + 1} columns")
    if np.isnan(values).any():
        raise StataError(504, f"matrix {name} has missing values")
    return Constraints(values[:, :-1], values[:, -1])
