"""egen: each function has a syntax of its own."""

from dataclasses import replace
from typing import Any

import numpy as np

from ermcli.arrays import Array, Mask
from ermcli.commands.data.variables.egen import across, classes, within
from ermcli.commands.data.variables.egen.declaration import EgenCall, EgenFunction, EgenResult
from ermcli.commands.data.variables.labels import fitted_to_labels
from ermcli.commands.framework.variables import add_generated, new_variable
from ermcli.data.dataset import LONGEST_LABEL
from ermcli.errors import StataError, suggestion
from ermcli.interpreter.session import Session
from ermcli.missing import MISSING
from ermcli.syntax import Assignment, Call, Clause, Context, Kind, NewVarname, Trait, command
from ermcli.syntax.outline import leading_name

FUNCTIONS = within.FUNCTIONS | across.FUNCTIONS | classes.FUNCTIONS
_OLD_NAMES = {
    **{f"r{name}": f"row{name}" for name in ("first", "last", "max", "mean", "min", "miss", "sd")},
    "sum": "total",
    "rsum": "rowtotal",
    "robs": "rownonmiss",
    "any": "anyvalue",
    "eqany": "anymatch",
    "neqany": "anycount",
}


class FunctionCall(Kind):
    """Gives the function's name, the function and its clause."""

    usage = "function(arguments) [if] [in] [, options]"

    def parse(self, text: str) -> tuple[str, EgenFunction, Clause]:
        name, rest = leading_name(text)
        if not name or not rest.startswith("("):
            raise StataError(198, "invalid syntax: egen takes a function, as in egen m = mean(x)")
        function = FUNCTIONS.get(_OLD_NAMES.get(name, name))
        if function is None:
            raise StataError(133, f"unknown egen function {name}(){suggestion(name, FUNCTIONS).replace('?', '()?')}")
        return name, function, function.syntax.parse(rest)

    def bind(self, parsed: Any, context: Context) -> tuple[str, EgenFunction, Clause]:
        name, function, clause = parsed
        return name, function, function.syntax.bind(clause, context)


@command(
    "egen",
    "Make a variable from groups of rows or from several variables",
    Assignment(NewVarname(), FunctionCall()),
    raw=True,
    handles_by=True,
    traits=Trait.CHANGES_DATA | Trait.DEFINES_NAME,
)
def egen(session: Session, call: Call) -> None:
    new, (name, function, clause) = call.arguments
    if call.by and "by" not in function.syntax.option_by_name:
        raise StataError(190, f"egen ... {name}() may not be combined with by")
    if call.by and (clause.range or clause.given("by")):
        raise StataError(190, f"{'in' if clause.range else 'option by()'} may not be combined with by")
    rows = session.rows(replace(call, condition=clause.condition, range=clause.range))
    result = function.compute(EgenCall(session, new.name, clause, rows, call.by))
    variable = new_variable(
        new, _spread(result, rows), result.type or session.settings.type, result.label[:LONGEST_LABEL]
    )
    if result.value_label:
        label, table = result.value_label
        session.data = session.data.with_value_label(label, table)
        variable = fitted_to_labels(replace(variable, value_label=label), table)
    add_generated(session, variable)


def _spread(result: EgenResult, rows: Mask) -> Array:
    if rows.all():
        return result.values
    if result.values.dtype == object:
        column = np.full(len(rows), "", dtype=object)
    else:
        column = np.full(len(rows), MISSING if result.elsewhere is None else result.elsewhere, dtype=np.float64)
    column[rows] = result.values
    return column
