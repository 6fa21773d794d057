"""What use, import and export share: the variables and rows that go in or out."""

from dataclasses import replace

from ermcli.data.dataset import Dataset
from ermcli.data.varlists import check_new_variables, expand_varlist
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.results import Stored
from ermcli.syntax import Call, Choice, Either, Filename, Option, Optional, Terms, parse_varlist
from ermcli.syntax.nodes import VarlistNode
from ermcli.syntax.varlists import parse_new_varlist
from ermcli.wording import counted

# The arguments of `command filename` and of `command [varlist] using filename`; `file_and_terms` tells them apart.
FILE_OR_VARLIST = Optional(Either(Filename(), Terms()))
FILE_OR_VARLIST.usage = "filename | [varlist]"


def case_option(default: str) -> Option:
    return Option("case", Choice("PREserve", "Lower", "Upper"), default=default, help="the letter case of the names")


def file_and_terms(call: Call) -> tuple[str, tuple[VarlistNode, ...]]:
    if call.using is None:
        return Filename().parse(call.argument_text), ()
    return call.using, parse_varlist(call.argument_text)


def selection(session: Session, call: Call, terms: tuple[VarlistNode, ...]) -> Dataset:
    """The data in memory, cut to the command's rows and to these variables (all, if none), in the order typed."""
    data = session.data
    if terms:
        names = expand_varlist(data, terms)
        data = data.without(set(data.variables) - set(names))
        data = replace(data, variables={name: data[name] for name in names})
    return data.take(session.rows(call)) if call.condition or call.range else data


def with_typed_names(data: Dataset, names: str) -> Dataset:
    """The imported data with the names typed before `using`, if any, for its first variables."""
    if not names:
        return data
    typed = parse_new_varlist(names)
    if len(typed) > len(data.variables):
        raise StataError(103, f"too many variables specified: the file has {len(data.variables)}")
    variables = list(data.variables.values())
    check_new_variables(Dataset.of(variables[len(typed) :]), typed)
    if any(new.type for new in typed):
        raise StataError(198, "storage types are not allowed here; use recast afterwards")
    first = [replace(old, name=new.name) for old, new in zip(variables, typed, strict=False)]
    return Dataset.of(first + variables[len(typed) :])


def finish_import(session: Session, data: Dataset) -> None:
    session.data = data
    session.r = Stored.of(N=data.n_rows, k=len(data.variables))
    session.console.print(f"({counted(len(data.variables), 'var')}, {data.n_rows:,} obs)")


def data_to_export(session: Session, call: Call) -> tuple[str, Dataset]:
    """The file's name, and the part of the data that the command selects."""
    name, terms = file_and_terms(call)
    if not session.data.variables:
        raise StataError(102, "too few variables specified: there are no data in memory")
    return name, selection(session, call, terms)
