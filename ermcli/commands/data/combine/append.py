"""append: adding the rows of other datasets."""

from dataclasses import replace

import numpy as np

from ermcli.commands.data.combine import using as using_data
from ermcli.data.combining import stacked
from ermcli.data.conversion import smallest_type
from ermcli.data.dataset import Dataset, Variable
from ermcli.data.varlists import check_new_name
from ermcli.interpreter.session import Session
from ermcli.syntax import Call, Filename, Name, Option, Repeated, Terms, Trait, command


@command(
    "APpend",
    "Add the rows of other datasets",
    using=Repeated(Filename()),
    options=[
        Option("GENerate", Name(), help="a variable that says which dataset each row came from"),
        Option("keep", Terms(), help="the variables to take from the using data"),
        *(using_data.NO_LABEL, using_data.NO_NOTES, using_data.FORCE),
    ],
    traits=Trait.CHANGES_DATA | Trait.READS_FILES,
)
def append(session: Session, call: Call) -> None:
    data = session.data
    sizes = [data.n_rows]
    for name in call.using:
        using = using_data.read_using(session, name, keep=call["keep"])
        if call["generate"]:
            check_new_name(call["generate"], data, using)
        using = using_data.reconciled(session, data, using, (), call["force"])
        data = using_data.with_descriptions(session, call, _appended(data, using), data, using)
        sizes.append(using.n_rows)
    if call["generate"]:
        origins = np.repeat(np.arange(len(sizes), dtype=np.float64), sizes)
        marker = Variable.of(call["generate"], origins, smallest_type(origins), "Dataset source")
        texts = {0: "Master"} | {number: f"Appended dataset {number}" for number in range(1, len(sizes))}
        data = using_data.with_marker(data, marker, "_append", texts)
    session.data = data


def _appended(master: Dataset, using: Dataset) -> Dataset:
    variables = {
        name: stacked([data.variables.get(name, data.n_rows) for data in (master, using)])
        for name in {**master.variables, **using.variables}
    }
    row_ids = np.concatenate([master.row_ids, using.row_ids])
    return replace(master, variables=variables, row_ids=row_ids, sorted_by=(), changed=True)
