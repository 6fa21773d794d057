"""encode and decode: between strings and labelled numbers."""

from dataclasses import replace

import numpy as np

from ermcli.commands.data.variables.labels import fitted_to_labels
from ermcli.commands.framework.variables import new_variable
from ermcli.data.distinct import mapped
from ermcli.data.groups import Groups
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.missing import MISSING
from ermcli.syntax import Call, Flag, Integer, Name, NewVarname, Option, Trait, Varname, command

MOST_LABELS = 65_536
_GENERATE = Option("Generate", NewVarname(), required=True)


@command(
    "ENcode",
    "Number the values of a string variable, and label the numbers",
    Varname(),
    if_in=True,
    options=[_GENERATE, Option("Label", Name()), Flag("NOExtend")],
    traits=Trait.CHANGES_DATA | Trait.KEEPS_VALUES,
)
def encode(session: Session, call: Call) -> None:
    source, new = session.data[call.arguments], call["generate"]
    if not source.is_string:
        raise StataError(107, f"not possible with numeric variable {source.name}")
    label = call["label"] or new.name
    table = dict(session.data.value_labels.get(label, {}))
    strings = np.where(session.rows(call), source.values, "")
    groups, known = Groups.of([strings]), {"", *table.values()}
    distinct = strings[groups.firsts].tolist()
    added = [text for text in distinct if text not in known]
    if added and call["noextend"]:
        raise StataError(459, f'{source.name} has values that label {label} lacks, such as "{added[0]}"')
    if len(table) + len(added) > MOST_LABELS:
        raise StataError(134, f"too many values: a value label holds {MOST_LABELS:,}; use egen's group()")
    highest = max((code for code in table if code < MISSING), default=0.0)
    table |= {highest + place: text for place, text in enumerate(added, start=1)}
    codes = {text: code for code, text in sorted(table.items(), reverse=True)} | {"": MISSING}
    values = np.array([codes[text] for text in distinct])[groups.codes]
    variable = replace(new_variable(new, values, "long", source.label), value_label=label, format="%8.0g")
    session.data = session.data.with_value_label(label, table).with_variables(fitted_to_labels(variable, table))


@command(
    "DECode",
    "Make a string variable of a variable's value labels",
    Varname(),
    if_in=True,
    options=[_GENERATE, Option("MAXLength", Integer(1, 32_000))],
    traits=Trait.CHANGES_DATA | Trait.KEEPS_VALUES,
)
def decode(session: Session, call: Call) -> None:
    source, table = session.data[call.arguments], session.data.labels_of(call.arguments)
    if source.is_string:
        raise StataError(108, f"not possible with string variable {source.name}")
    if not source.value_label:
        raise StataError(182, f"{source.name} not labeled")
    codes = np.where(session.rows(call), source.doubles(), MISSING)
    strings = mapped(lambda code: table.get(code, "")[: call["maxlength"]], codes)
    session.data = session.data.with_variables(new_variable(call["generate"], strings, "", source.label))
