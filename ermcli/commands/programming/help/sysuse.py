"""The example datasets that come with ermcli."""

import os
from dataclasses import replace

from ermcli.commands.framework.files import CLEAR_OR_REPLACE, check_may_clear, read_dataset
from ermcli.data.dataset import Dataset
from ermcli.data.files.dta import read_dta
from ermcli.errors import StataError, suggestion
from ermcli.interpreter.session import Session
from ermcli.locations import shipped_folder
from ermcli.results import Stored
from ermcli.syntax import Call, Filename, Trait, command

EXAMPLES = ("patients", "training")
_FOLDER = shipped_folder("fixtures")


@command(
    "sysuse",
    "Load an example dataset",
    Filename(),
    options=[CLEAR_OR_REPLACE],
    traits=Trait.CHANGES_DATA | Trait.READS_FILES,
)
def sysuse(session: Session, call: Call) -> None:
    name = call.arguments.removesuffix(".dta")
    if name in EXAMPLES:
        data = replace(_example(name), filename="")  # nameless, so that `save, replace` overwrites nothing
    elif os.path.isfile(session.resolve_path(name, ".dta")):  # Stata's sysuse looks in the working folder too
        data = read_dataset(session, name)
    else:
        raise _not_shipped(name)
    check_may_clear(session, call)
    session.data = replace(data, changed=False)
    if data.label:
        session.console.print(f"({data.label})")


@command("sysuse dir", "List the example datasets")
def sysuse_dir(session: Session, call: Call) -> None:
    for name in EXAMPLES:
        data = _example(name)
        session.console.print(f"  {name + '.dta':<15}{data.n_rows:>6,} obs   {data.label}")
    session.r = Stored.of(files=" ".join(f"{name}.dta" for name in EXAMPLES))


def _example(name: str) -> Dataset:
    return read_dta(_FOLDER / f"{name}.dta")


def _not_shipped(name: str) -> StataError:
    explanation = (
        f"\nermcli's examples are {' and '.join(EXAMPLES)}; those that come with Stata, such as auto, are not included."
        f"\nPut a copy of {name}.dta in the working folder, where sysuse finds it, or try: webuse {name}"
    )
    return StataError(601, f"file {name}.dta not found{suggestion(name, EXAMPLES) or explanation}")
