"""encode and decode: between strings and labelled numbers."""

from dataclasses import replace

import numpy as np

from ermcli.commands.data.variables.labels import fitted_to_labels
from ermcli.commands.framework.variables import new_variable
from ermcli.data.distinct import mapped
from ermcli.data.groups import Groups
from ermcli.data.labelled import extended_label, label_codes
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
    strings = np.where(session.rows(call), source.values, "")
    groups = Groups.of([strings])
    distinct = strings[groups.firsts].tolist()
    defined = session.data.value_labels.get(label, {})
    table = extended_label(defined, distinct)
    if call["noextend"] and (added := [table[code] for code in table if code not in defined]):
        raise StataError(459, f'{source.name} has values that label {label} lacks, such as "{added[0]}"')
    if len(table) > MOST_LABELS:
        raise StataError(134, f"too many values: a value label holds {MOST_LABELS:,}; use egen's group()")
    codes = label_codes(table)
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
