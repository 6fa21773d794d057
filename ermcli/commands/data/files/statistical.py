"""Importing the data files of SPSS and SAS."""

from ermcli.commands.data.files.transfer import FILE_OR_VARLIST, case_option, file_and_terms, finish_import, selection
from ermcli.commands.framework.files import CLEAR, check_may_clear, source
from ermcli.data.files.remarks import durations_note
from ermcli.data.files.statistical import StatisticalImport, read_statistical
from ermcli.interpreter.session import Session
from ermcli.syntax import Call, Command, Filename, Flag, Option, Options, Text, Trait, command


def _importer(name: str, kind: str, suffix: str, options: Options) -> Command:
    shared = [case_option("preserve"), Option("ENCoding", Text(), help="the file's encoding"), CLEAR]

    @command(
        name,
        f"Read a data file in {kind} format",
        FILE_OR_VARLIST,
        if_in=True,
        using=True,
        options=[options, shared],
        traits=Trait.CHANGES_DATA | Trait.READS_FILES,
    )
    def run(session: Session, call: Call) -> None:
        check_may_clear(session, call)
        file, terms = file_and_terms(call)
        catalog = session.resolve_path(call["bcat"], ".sas7bcat", must_exist=True) if call.given("bcat") else None
        with source(session, file, ".zsav" if call.given("zsav") else suffix) as path:
            session.data = read_statistical(
                path, StatisticalImport(kind, call["case"], call["encoding"] or None, catalog)
            )
        data = selection(session, call, terms)
        if remark := durations_note(data.variables.values()):
            session.console.note(remark)
        finish_import(session, data)

    return run


IMPORTERS = [
    _importer("import spss", "SPSS", ".sav", [Flag("zsav", help="the file is a compressed .zsav")]),
    _importer("import sas", "SAS", ".sas7bdat", [Option("bcat", Filename(), help="the catalog of value labels")]),
    _importer("import sasxport5", "SAS transport", ".xpt", []),
    _importer("import sasxport8", "SAS transport", ".v8xpt", []),
]
