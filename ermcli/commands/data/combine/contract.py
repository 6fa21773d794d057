"""contract: a dataset of frequencies."""

from dataclasses import replace

import numpy as np

from ermcli.data.collapsing import group_rows
from ermcli.data.combining import filled_in
from ermcli.data.conversion import smallest_type
from ermcli.data.dataset import Variable
from ermcli.data.varlists import check_new_name
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.syntax import Call, Flag, Format, Name, Option, Trait, Varlist, command


@command(
    "contract",
    "Replace the data by the frequency of each combination of values",
    Varlist(),
    if_in=True,
    weights="fweight",
    options=[
        Option("Freq", Name(), default="_freq", help="the variable of frequencies"),
        Option("CFreq", Name(), help="a variable of cumulative frequencies"),
        Option("Percent", Name(), help="a variable of percentages"),
        Option("CPercent", Name(), help="a variable of cumulative percentages"),
        Flag("float", help="store the percentages as float"),
        Option("FORMat", Format(), default="%8.2f", help="the format of the percentages"),
        Flag("Zero", help="include the combinations that do not occur"),
        Flag("nomiss", help="leave out rows with a missing value"),
    ],
    traits=Trait.CHANGES_DATA,
)
def contract(session: Session, call: Call) -> None:
    names, rows, weights = list(dict.fromkeys(call.arguments)), session.rows(call), None
    if call.weight:
        weights, rows = session.weights(call.weight, rows)
    for name in names if call["nomiss"] else ():
        rows &= ~session.data[name].missing()
    if not rows.any():
        raise StataError(2000, "no observations")
    data, groups = group_rows(session.data, names, rows)
    counts = np.bincount(groups.codes, None if weights is None else weights[rows]).astype(np.float64)
    if call["zero"]:
        data, added = filled_in(data, names)
        counts = np.where(added, 0, counts[np.cumsum(~added) - 1])
    columns = {
        "freq": ("Frequency", counts),
        "cfreq": ("Cumulative frequency", np.cumsum(counts)),
        "percent": ("Percent", 100 * counts / counts.sum()),
        "cpercent": ("Cumulative percent", 100 * np.cumsum(counts) / counts.sum()),
    }
    for option, (label, values) in columns.items():
        if call[option]:
            check_new_name(call[option], data)
            is_count = option.endswith("freq")
            storage = smallest_type(values) if is_count else "float" if call["float"] else "double"
            variable = Variable.of(call[option], values, storage, label)
            data = data.with_variables(replace(variable, format="%12.0g" if is_count else call["format"]))
    session.data = data
