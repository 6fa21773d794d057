"""sort and gsort. Ties always keep their order."""

from dataclasses import replace
from itertools import takewhile
from typing import Any

import numpy as np

from ermcli.arrays import Array
from ermcli.commands.framework.variables import new_variable
from ermcli.data.conversion import smallest_type
from ermcli.data.dataset import Variable
from ermcli.data.groups import run_starts, sort_order, sorted_data
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.missing import MISSING
from ermcli.syntax import Call, Context, Flag, NewVarname, Option, Rule, Trait, Varlist, Varname, command, parse_varlist


@command(
    "SOrt",
    "Sort the observations in ascending order",
    Varlist(),
    if_in=True,
    options=[Flag("stable")],
    traits=Trait.CHANGES_DATA | Trait.KEEPS_RESULTS,
)
def sort(session: Session, call: Call) -> None:
    data, names = session.data, list(dict.fromkeys(call.arguments))
    if call.condition is not None:
        raise StataError(101, "if not allowed")
    if call.range is None:
        session.data = sorted_data(data, names)
        return
    order, rows = np.arange(data.n_rows), session.rows(call)
    order[rows] = order[rows][sort_order([data[name].values[rows] for name in names])]
    session.data = data.take(order)


class SignedKeys(Rule):
    """Gives each variable's name, and whether it descends."""

    def __init__(self) -> None:
        super().__init__("data", "sort_keys", usage="[+|-]varname ...")

    def bind(self, parsed: Any, context: Context) -> list[tuple[str, bool]]:
        keys = (key.children for key in parsed.children)
        return [(Varname().bind(parse_varlist(str(name)), context), sign == "-") for sign, name in keys]


@command(
    "gsort",
    "Sort the observations in ascending or descending order",
    SignedKeys(),
    options=[Option("Generate", NewVarname()), Flag("Mfirst")],
    traits=Trait.CHANGES_DATA,
)
def gsort(session: Session, call: Call) -> None:
    data, keys = session.data, call.arguments
    columns = [_missing_last(data[name]) if down and not call["mfirst"] else data[name].values for name, down in keys]
    ascending = tuple(name for name, _ in takewhile(lambda key: not key[1], keys))
    data = replace(data.take(sort_order(columns, [down for _, down in keys])), sorted_by=ascending)
    if new := call["generate"]:
        begins = np.zeros(data.n_rows)
        begins[run_starts([data[name].values for name, _ in keys])] = 1
        numbers = np.cumsum(begins)
        data = replace(data.with_variables(new_variable(new, numbers, smallest_type(numbers))), sorted_by=(new.name,))
    session.data = data


def _missing_last(variable: Variable) -> Array:
    """A key that, descending, has the numbers and then the missing values from `.` to `.z`."""
    if variable.is_string or not variable.missing().any():
        return variable.values
    values = variable.doubles()
    return np.where(values < MISSING, values, -values)
