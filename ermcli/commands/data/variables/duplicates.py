"""duplicates and isid: rows that agree on some variables."""

from collections.abc import Callable

import numpy as np

from ermcli.arrays import Ints
from ermcli.commands.data.variables.listing import LAYOUT_OPTIONS, data_columns, show_rows
from ermcli.commands.data.variables.rows import keep_rows
from ermcli.commands.framework.files import read_dataset
from ermcli.commands.framework.variables import new_variable
from ermcli.data.conversion import smallest_type
from ermcli.data.groups import Groups, sorted_data
from ermcli.data.varlists import expand_varlist
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.missing import MISSING
from ermcli.render.grid import Grid
from ermcli.render.listing.rows import ListedColumn
from ermcli.results import Stored
from ermcli.syntax import Call, Command, Flag, NewVarname, Option, Options, Terms, Trait, Varlist, command
from ermcli.syntax.commands import Handler


def _subcommand(
    name: str, summary: str, options: Options = (), traits: Trait = Trait.NONE
) -> Callable[[Handler], Command]:
    return command(f"duplicates {name}", summary, Varlist(default_all=True), if_in=True, options=options, traits=traits)


def _copies(session: Session, call: Call) -> tuple[Ints, Groups]:
    """The selected rows and their groups of copies, after the heading that every subcommand prints."""
    rows = np.flatnonzero(session.rows(call))
    if not len(rows) or not call.arguments:
        raise StataError(2000, "no observations")
    terms = " ".join(call.arguments) if call.argument_text else "all variables"
    session.console.print(["", f"Duplicates in terms of {terms}"])
    return rows, Groups.of([session.data[name].values[rows] for name in call.arguments])


@_subcommand("Report", "Count the observations that have copies")
def report(session: Session, call: Call) -> None:
    rows, groups = _copies(session, call)
    copies, n_groups = np.unique(groups.sizes, return_counts=True)
    grid = Grid(9, [13, 14])
    grid.border()
    grid.row("Copies", ["Observations", "Surplus"])
    grid.rule()
    for size, n in zip(copies, n_groups, strict=True):
        grid.row(str(size), [str(size * n), str((size - 1) * n)])
    grid.border()
    session.console.print(["", *grid.lines])
    session.r = Stored.of(unique_value=groups.count, N=len(rows))


@_subcommand("List", "List the observations that have copies", LAYOUT_OPTIONS)
def list_copies(session: Session, call: Call) -> None:
    rows, groups = _copies(session, call)
    repeated = groups.sizes > 1
    shown = groups.order[repeated[groups.codes[groups.order]]]
    leading: dict[str, Ints] = {
        "Group": np.cumsum(repeated, dtype=np.intp)[groups.codes[shown]],
        "Obs": rows[shown] + 1,
    }
    _show(session, call, rows[shown], leading)


@_subcommand("Examples", "List one observation of each group of copies", LAYOUT_OPTIONS)
def examples(session: Session, call: Call) -> None:
    rows, groups = _copies(session, call)
    repeated = groups.sizes > 1
    shown = rows[groups.firsts[repeated]]
    _show(
        session, call, shown, {"Group": np.arange(len(shown)) + 1, "#": groups.sizes[repeated], "e.g. Obs": shown + 1}
    )


def _show(session: Session, call: Call, rows: Ints, leading: dict[str, Ints]) -> None:
    if not len(rows):
        session.console.print(["", "(0 observations are duplicates)"])
        return
    if leading["Group"][-1] == 1:
        del leading["Group"]
    columns = [ListedColumn(title, [str(number) for number in numbers]) for title, numbers in leading.items()]
    variables = [session.data[name] for name in call.arguments]
    show_rows(session, call, rows, columns + data_columns(session, call, rows, variables), numbered=False)


@_subcommand(
    "Tag",
    "Count each observation's other copies",
    [Option("Generate", NewVarname(), required=True)],
    Trait.CHANGES_DATA,
)
def tag(session: Session, call: Call) -> None:
    rows, groups = _copies(session, call)
    others = np.full(session.data.n_rows, MISSING)
    others[rows] = groups.sizes[groups.codes] - 1
    session.data = session.data.with_variables(new_variable(call["generate"], others, smallest_type(others)))


@_subcommand("drop", "Keep only the first of each group of copies", [Flag("force")], traits=Trait.CHANGES_DATA)
def drop(session: Session, call: Call) -> None:
    if call.argument_text and not call["force"]:
        raise StataError(198, "force option required with duplicates drop varlist")
    rows, groups = _copies(session, call)
    kept = np.ones(session.data.n_rows, dtype=bool)
    kept[rows[groups.places > 0]] = False
    session.console.print()
    if kept.all():
        session.console.print("(0 observations are duplicates)")
    else:
        keep_rows(session, kept)
    session.r = Stored.of(N_drop=len(rows) - groups.count)


@command(
    "isid",
    "Check that variables identify the observations",
    Terms(),
    using=True,
    options=[Flag("Sort"), Flag("Missok")],
    traits=Trait.CHANGES_DATA | Trait.READS_FILES | Trait.KEEPS_VALUES,
)
def isid(session: Session, call: Call) -> None:
    if call.using and call["sort"]:
        raise StataError(198, "option sort may not be combined with using")
    data = read_dataset(session, call.using) if call.using else session.data
    names = list(dict.fromkeys(expand_varlist(data, call.arguments)))
    subject = f"variable {names[0]}" if len(names) == 1 else f"variables {' '.join(names)}"
    if not call["missok"] and any(data[name].missing().any() for name in names):
        raise StataError(459, f"{subject} should never be missing")
    if Groups.by(data, names).count < data.n_rows:
        raise StataError(459, f"{subject} {'does' if len(names) == 1 else 'do'} not uniquely identify the observations")
    if call["sort"] and data.sorted_by[: len(names)] != tuple(names):
        session.data = sorted_data(data, names)
        session.console.print(f"(data now sorted by {' '.join(names)})")
