"""stack and xpose: turning variables into rows."""

from dataclasses import replace

import numpy as np

from ermcli.commands.data.files.transfer import selection
from ermcli.commands.framework.files import CLEAR, check_may_clear
from ermcli.data.combining import check_room, common_type, stacked
from ermcli.data.conversion import smallest_type
from ermcli.data.dataset import Dataset, Variable
from ermcli.data.formats import format_value
from ermcli.data.storage import MOST_VARIABLES
from ermcli.data.varlists import check_new_variables
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.missing import MISSING
from ermcli.syntax import (
    Call,
    Exclusive,
    Flag,
    Format,
    Integer,
    NewVariable,
    NewVarlist,
    Option,
    Trait,
    Varlist,
    command,
)


@command(
    "stack",
    "Set groups of variables beneath one another",
    Varlist(),
    if_in=True,
    options=[
        Option("Into", NewVarlist(may_exist=True), help="the names of the stacked variables"),
        Option("Group", Integer(1), help="the number of groups; the first gives the names"),
        Flag("WIde", help="also keep each other variable, in its own group's rows"),
        CLEAR,
        Exclusive("into", "group"),
    ],
    traits=Trait.CHANGES_DATA,
)
def stack(session: Session, call: Call) -> None:
    typed: list[str] = call.arguments
    if call.which("into", "group") is None:
        raise StataError(198, "option into() or group() required")
    n_groups = call["group"] or len(typed) // len(call["into"])
    names = [new.name for new in call["into"]] if call["into"] else typed[: len(typed) // n_groups]
    if n_groups * len(names) != len(typed):
        raise StataError(198, f"incorrect number of variables: {len(typed)} do not make equal groups")
    check_new_variables(Dataset(), tuple(map(NewVariable, ["_stack", *names])))
    check_may_clear(session, call)
    data = selection(session, call, ())
    check_room(data.n_rows * n_groups, Dataset.of(data[name] for name in typed[: len(names)]))

    groups = [typed[group * len(names) : (group + 1) * len(names)] for group in range(n_groups)]
    numbers = np.repeat(np.arange(1.0, n_groups + 1), data.n_rows)
    variables = [Variable.of("_stack", numbers, smallest_type(numbers))]
    for place, name in enumerate(names):
        parts = [data[group[place]] for group in groups]
        if len({part.is_string for part in parts}) > 1:
            raise StataError(109, f"type mismatch: {name} would hold both strings and numbers")
        variables.append(replace(stacked(parts), name=name, label="", value_label="", characteristics={}))
    if call["wide"]:
        for name in dict.fromkeys(name for name in typed if name not in names):
            # A number among the parts stands for that many missing values.
            variables.append(stacked([data[name] if name in group else data.n_rows for group in groups]))
    session.data = replace(Dataset.of(variables), value_labels=data.value_labels, sorted_by=("_stack",))


@command(
    "xpose",
    "Exchange the observations and the variables",
    options=[
        Flag("clear", help="required, since the data in memory are replaced"),
        Flag("Varname", help="keep the old names in _varname"),
        Flag("promote", help="a type that loses no digit"),
        Option("Format", Format(), bare=True, help="of every variable; alone, the widest of the old ones"),
    ],
    traits=Trait.CHANGES_DATA,
)
def xpose(session: Session, call: Call) -> None:
    """Strings become missing values. A variable _varname, as an earlier xpose leaves it, gives the new names."""
    data = session.data
    if not call["clear"]:
        raise StataError(198, "option clear required")
    if data.n_rows > MOST_VARIABLES:
        raise StataError(900, f"no room to add more variables: {data.n_rows:,} observations are too many to transpose")
    has_names = "_varname" in data and data["_varname"].is_string
    old = [variable for name, variable in data.variables.items() if not (has_names and name == "_varname")]
    if not (old and data.n_rows):
        raise StataError(2000, "no observations")
    names = data["_varname"].values.tolist() if has_names else [f"v{row}" for row in range(1, data.n_rows + 1)]
    check_new_variables(Dataset(), tuple(map(NewVariable, [*names, "_varname"])))

    table = np.array([np.full(data.n_rows, MISSING) if one.is_string else one.doubles() for one in old])
    numeric = [one for one in old if not one.is_string]
    storage = common_type(numeric) if call["promote"] and numeric else session.settings.type
    variables = [Variable.of(name, column, storage) for name, column in zip(names, table.T, strict=True)]
    if call["format"] and numeric:
        widest = max((one.format for one in numeric), key=lambda format: len(format_value(0.0, format)))
        chosen = widest if call["format"] is True else call["format"]
        variables = [replace(one, format=chosen) for one in variables]
    if call["varname"]:
        variables.append(Variable.of("_varname", np.array([one.name for one in old], dtype=object)))
    session.data = Dataset.of(variables)
