"""generate, replace and clonevar."""

import dataclasses

import numpy as np

from ermcli.commands.data.variables.order import PLACE_OPTIONS, placed
from ermcli.commands.framework.variables import add_generated, new_variable
from ermcli.data.combining import missing_values
from ermcli.data.conversion import assigned, converted
from ermcli.data.dataset import Variable
from ermcli.data.expressions.sequential import replacement
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.syntax import Assignment, Call, Exp, Flag, NewVarname, Trait, Varname, command
from ermcli.wording import counted


@command(
    "Generate",
    "Make a variable",
    Assignment(NewVarname(), Exp()),
    if_in=True,
    options=PLACE_OPTIONS,
    handles_by=True,
    traits=Trait.CHANGES_DATA | Trait.DEFINES_NAME,
)
def generate(session: Session, call: Call) -> None:
    new, expression = call.arguments
    values = session.evaluate(expression, session.rows(call), call.by)
    add_generated(session, new_variable(new, values, session.settings.type))
    if call.options:
        session.data = placed(session.data, [new.name], call)


@command(
    "replace",
    "Change the values of a variable",
    Assignment(Varname(), Exp()),
    if_in=True,
    options=[Flag("NOPromote")],
    handles_by=True,
    traits=Trait.CHANGES_DATA | Trait.DEFINES_NAME,
)
def replace(session: Session, call: Call) -> None:
    name, expression = call.arguments
    old = session.data[name]
    rows, values = replacement(session, old, expression, call.condition, call.range, call.by)
    if (values.dtype == object) != old.is_string:
        raise StataError(109, f"type mismatch: {name} is a {'string' if old.is_string else 'numeric'} variable")
    positions = slice(None) if rows.all() else np.flatnonzero(rows)
    new = assigned(old, positions, values[positions])
    _store_changes(session, old, converted(new, old.type) if call["nopromote"] else new)


def _store_changes(session: Session, old: Variable, new: Variable) -> None:
    changed = new.values != converted(old, new.type).values
    if new.type != old.type:
        session.console.print(f"variable {old.name} was {old.type} now {new.type}")
    to_missing = 0 if new.is_string else np.count_nonzero(changed & new.missing())
    remark = f", {to_missing:,} to missing" if to_missing else ""
    session.console.print(f"({counted(np.count_nonzero(changed), 'real change')} made{remark})")
    if changed.any():
        session.data = session.data.with_variables(new)


@command(
    "clonevar",
    "Copy a variable with its labels and notes",
    Assignment(NewVarname(), Varname()),
    if_in=True,
    traits=Trait.CHANGES_DATA | Trait.DEFINES_NAME,
)
def clonevar(session: Session, call: Call) -> None:
    new, name = call.arguments
    if new.type or new.value_label:
        raise StataError(198, "invalid syntax: a clone takes its type and value label from the original")
    original = session.data[name]
    values = np.where(session.rows(call), original.values, missing_values(original, 1))
    add_generated(session, dataclasses.replace(original, name=new.name, values=values))
