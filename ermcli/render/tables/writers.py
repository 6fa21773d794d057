"""The kinds of file that a table can be written as."""

from importlib import import_module

from ermcli.render.tables.table import Output, Table

# A writer's module loads when it is used: python-docx and openpyxl are slow to import.
_WRITERS = {
    "txt": ("plain", "write_text"),
    "csv": ("plain", "write_csv"),
    "tsv": ("plain", "write_tabbed"),
    "scsv": ("plain", "write_semicolons"),
    "md": ("plain", "write_markdown"),
    "tex": ("latex", "write_latex"),
    "html": ("html", "write_html"),
    "rtf": ("rtf", "write_rtf"),
    "docx": ("word", "write_docx"),
    "xlsx": ("workbook", "write_xlsx"),
}
# Word opens Rich Text that is named .doc, and Excel opens tab-delimited text that is named .xls.
KINDS = {**{kind: kind for kind in _WRITERS}, "htm": "html", "markdown": "md", "doc": "rtf", "tab": "tsv", "xls": "tsv"}
BINARY_KINDS = ("docx", "xlsx")


def table_bytes(table: Table, kind: str, output: Output | None = None) -> bytes:
    """The whole file. `kind` is one of the values of KINDS, whose keys are the files' suffixes."""
    module, function = _WRITERS[kind]
    return getattr(import_module(f"{__package__}.{module}"), function)(table, output or Output())
