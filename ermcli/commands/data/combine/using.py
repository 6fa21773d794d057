"""What merge, append and joinby all do with the using dataset: reconcile its types, and adopt its labels and notes."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from ermcli.commands.framework.files import read_dataset
from ermcli.data.combining import common_type, missing_values
from ermcli.data.dataset import Dataset, Variable
from ermcli.data.notes import notes_of, with_notes
from ermcli.data.varlists import expand_varlist
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.syntax import Call, Flag, Needs, Options
from ermcli.syntax.nodes import VarlistNode

NO_LABEL = Flag("NOLabel", help="do not copy the value labels of the using data")
NO_NOTES = Flag("NONOTEs", help="do not copy the notes of the using data")
FORCE = Flag("force", help="where a variable is a string in one dataset only, take the using values as missing")
UPDATE_OPTIONS: Options = [
    Flag("update", help="fill the master's missing values from the using data"),
    Flag("replace", help="with update, also replace values that differ"),
    Needs("replace", "update"),
]


def read_using(
    session: Session, name: str, keys: Sequence[str] = (), keep: tuple[VarlistNode, ...] | None = None
) -> Dataset:
    def choose(data: Dataset) -> Collection[str]:
        try:
            return [data[key].name for key in keys] + list(expand_varlist(data, keep) if keep else data.variables)
        except StataError as error:
            raise StataError(error.code, str(error).replace(" not found", " not found in the using data")) from None

    return read_dataset(session, name, choose)


def reconciled(session: Session, master: Dataset, using: Dataset, keys: Sequence[str], force: bool | None) -> Dataset:
    """The using data, with no string where the master has a number nor the reverse. `force` is None if not offered."""
    for name in (name for name in master.variables if name in using):
        old, new = master[name], using[name]
        if old.is_string == new.is_string:
            if (storage := common_type([old, new])) != old.type:
                session.console.print(
                    f"(variable {name} was {old.type}, now {storage} to accommodate using data's values)"
                )
            continue
        clash = f"variable {name} is {old.type} in master but {new.type} in using data"
        if name in keys:
            raise StataError(106, f"key {clash}; convert one with destring or tostring")
        if not force:
            hint = "" if force is None else ", or add the option force to take the using values as missing"
            raise StataError(106, f"{clash}; convert one with destring or tostring{hint}")
        session.console.note(f"({clash}; the using values are taken as missing)")
        using = using.with_variables(replace(old, values=missing_values(old, using.n_rows)))
    return using


def with_descriptions(session: Session, call: Call, data: Dataset, master: Dataset, using: Dataset) -> Dataset:
    """The combined data with the using data's value labels and notes; where both have a label, the master's wins."""
    tables = dict(data.value_labels)
    for name, table in {} if call["nolabel"] else using.value_labels.items():
        if name in tables:
            session.console.print(f"(label {name} already defined)")
        tables.setdefault(name, table)
    copies_notes, variables = not call.get("nonotes"), dict(data.variables)
    for name, new in using.variables.items():
        own = variables[name].characteristics
        if name in master and copies_notes:
            own = _with_notes_of(own, new.characteristics)
        elif name not in master and not copies_notes:
            own = with_notes(own, {})
        variables[name] = replace(variables[name], characteristics=own)
    own = _with_notes_of(data.characteristics, using.characteristics) if copies_notes else data.characteristics
    return replace(data, variables=variables, value_labels=tables, characteristics=own)


def _with_notes_of(own: Mapping[str, str], other: Mapping[str, str]) -> Mapping[str, str]:
    notes = notes_of(own)
    added = [text for text in notes_of(other).values() if text not in notes.values()]
    return with_notes(own, notes | dict(enumerate(added, start=max(notes, default=0) + 1))) if added else own


def with_marker(data: Dataset, marker: Variable, table: str, texts: Mapping[int, str]) -> Dataset:
    """Add a variable that says where each row came from, with its value label."""
    labels = {float(value): text for value, text in texts.items()}
    marker = replace(marker, value_label=table, format=f"%{max(map(len, texts.values()))}.0g")
    return replace(data.with_variables(marker), value_labels={**data.value_labels, table: labels})
