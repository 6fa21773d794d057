"""Making new variables."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ermcli.arrays import Array
from ermcli.data.conversion import truncated
from ermcli.data.dataset import Variable
from ermcli.data.storage import NUMERIC_TYPES, default_format
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.syntax import NewVariable
from ermcli.wording import counted


def new_variable(new: NewVariable, values: Array, default_type: str, label: str = "") -> Variable:
    """The values in the type that was typed, or else numbers in `default_type` and strings as narrowly as they fit."""
    is_string = values.dtype == object
    if new.type is not None and is_string == (new.type in NUMERIC_TYPES):
        raise StataError(
            109, f"type mismatch: a {new.type} variable cannot hold {'strings' if is_string else 'numbers'}"
        )
    if is_string and new.value_label:
        raise StataError(181, "may not label strings")
    if is_string and new.type not in (None, "str"):
        return Variable(new.name, new.type, truncated(values, new.type), default_format(new.type), label)
    return replace(Variable.of(new.name, values, new.type or default_type, label), value_label=new.value_label)


def add_generated(session: Session, variable: Variable) -> None:
    session.data = session.data.with_variables(variable)
    if missing := np.count_nonzero(variable.missing()):
        session.console.print(f"({counted(missing, 'missing value')} generated)")


def check_new_names(session: Session, names: Iterable[str]) -> None:
    session.check_new_variables(tuple(map(NewVariable, names)))
