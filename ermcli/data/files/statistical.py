"""Reading the data files of SPSS and SAS.

pyreadstat can crash on a damaged file, which would take the data in memory with it; so it runs in a process of its own.
"""

import pickle
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from ermcli.data.conversion import compressed
from ermcli.data.dataset import Dataset
from ermcli.data.files.disk import reading
from ermcli.data.files.times import with_foreign_format
from ermcli.errors import StataError

_READERS = {"SPSS": "read_sav", "SAS": "read_sas7bdat", "SAS transport": "read_xport"}


class StatisticalImport(NamedTuple):
    kind: str  # "SPSS", "SAS" or "SAS transport"
    case: str = "preserve"
    encoding: str | None = None
    catalog: Path | None = None  # SAS keeps value labels in a second file


def read_statistical(path: Path, request: StatisticalImport) -> Dataset:
    with reading(path):  # for the usual errors about a file that is absent or locked
        program = [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"]
        child = subprocess.run(program, input=pickle.dumps((path, request)), capture_output=True, check=False)
    if child.returncode == 0:
        return pickle.loads(child.stdout)
    *_, complaint = ["the reader crashed", *child.stderr.decode(errors="replace").strip().splitlines()]
    cause = f"it is damaged, truncated or of another kind ({complaint.split(': ', 1)[-1]})"
    raise StataError(610, f"file {path} not {request.kind} format: {cause}")


def serve() -> None:
    """The other process: the request comes on standard input, and the dataset leaves on standard output."""
    pickle.dump(_read(*pickle.load(sys.stdin.buffer)), sys.stdout.buffer)


def _read(path: Path, request: StatisticalImport) -> Dataset:
    import pyreadstat

    from ermcli.data.files.frames import from_frame

    read = getattr(pyreadstat, _READERS[request.kind])
    # Its own conversion wraps durations at 24 hours, and knows only some of the formats of dates.
    frame, about = read(str(path), encoding=request.encoding, disable_datetime_conversion=True)
    if about.number_rows not in (None, len(frame)) or (request.kind == "SAS transport" and path.stat().st_size % 80):
        raise EOFError("it ends within its data")
    value_labels: dict[str, Any] = about.variable_value_labels
    if request.catalog is not None:
        tables = pyreadstat.read_sas7bcat(str(request.catalog), encoding=request.encoding)[1].value_labels
        value_labels = {name: tables[table] for name, table in about.variable_to_label.items() if table in tables}
    frame.attrs.update(
        data_label=about.file_label, variable_labels=about.column_names_to_labels, value_labels=value_labels
    )
    data = from_frame(frame, request.case)
    variables = []
    for heading, variable in zip(frame.columns, data.variables.values(), strict=True):
        display_format = about.original_variable_types.get(heading) or ""
        timed = None if variable.is_string else with_foreign_format(variable, display_format, request.kind == "SPSS")
        if timed is None:
            variables.append(compressed(variable))  # both programs store every number as double
        else:
            variables.append(replace(timed, label=variable.label))
    return data.with_variables(*variables)
