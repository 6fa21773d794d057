"""Reading the data files of SPSS and SAS."""

from pathlib import Path
from typing import Any

import pyreadstat

from ermcli.data.conversion import compressed
from ermcli.data.dataset import Dataset
from ermcli.data.files.disk import reading
from ermcli.data.files.frames import from_frame
from ermcli.errors import StataError

_READERS = {"SPSS": pyreadstat.read_sav, "SAS": pyreadstat.read_sas7bdat, "SAS transport": pyreadstat.read_xport}


def read_statistical(
    path: Path, kind: str, case: str = "preserve", encoding: str | None = None, catalog: Path | None = None
) -> Dataset:
    """`kind` is "SPSS", "SAS" or "SAS transport"; a SAS `catalog` holds value labels."""
    frame, about = _read(_READERS[kind], path, kind, encoding)
    if about.number_rows not in (None, len(frame)) or (kind == "SAS transport" and path.stat().st_size % 80):
        raise StataError(610, f"file {path} not {kind} format: it ends within its data, so it is truncated")
    value_labels = about.variable_value_labels
    if catalog is not None:
        tables = _read(pyreadstat.read_sas7bcat, catalog, "SAS catalog", encoding)[1].value_labels
        value_labels = {name: tables[table] for name, table in about.variable_to_label.items() if table in tables}
    frame.attrs.update(
        data_label=about.file_label, variable_labels=about.column_names_to_labels, value_labels=value_labels
    )
    data = from_frame(frame, case)
    return data.with_variables(*map(compressed, data.variables.values()))  # both programs store every number as double


def _read(reader: Any, path: Path, kind: str, encoding: str | None) -> Any:
    with reading(path):  # for the usual errors about a file that is absent or locked
        try:
            return reader(str(path), encoding=encoding)
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError, OverflowError) as error:
            cause = f"it is damaged, truncated or of another kind ({str(error).lower()})"
            raise StataError(610, f"file {path} not {kind} format: {cause}") from None
