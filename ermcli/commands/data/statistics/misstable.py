"""misstable: the missing values of each variable, and their patterns."""

import numpy as np

from ermcli.commands.framework.reports import skippable
from ermcli.commands.framework.selection import Selection
from ermcli.commands.framework.variables import check_new_names
from ermcli.data.dataset import Variable
from ermcli.data.groups import Groups
from ermcli.interpreter.session import Session
from ermcli.missing import MISSING
from ermcli.render.descriptive.summary import misstable_lines
from ermcli.render.grid import Grid
from ermcli.render.numbers import frequency_text
from ermcli.render.text import paragraph
from ermcli.results import Stored
from ermcli.syntax import Call, Flag, Name, Option, Syntax, Trait, Varlist, command


@command(
    "misstable SUMmarize",
    "Count each variable's missing values",
    Varlist(default_all=True),
    if_in=True,
    options=[Flag("all"), Flag("SHOWzeros"), Option("GENerate", Syntax(Name(), options=[Flag("exok")]))],
    traits=Trait.CHANGES_DATA | Trait.KEEPS_VALUES,
)
def misstable_summarize(session: Session, call: Call) -> None:
    selection = Selection.of(session, call)
    variables = [(name, _results(selection.variable(name))) for name in call.arguments]
    incomplete = [(name, own) for name, own in variables if own.scalar("N_lt_dot") < selection.n_rows]
    shown = variables if call["all"] else incomplete
    session.console.print(misstable_lines(shown, call["showzeros"]) if shown else "(variables nonmissing or string)")
    if call.given("generate"):
        for name, _ in incomplete:
            _generate_indicator(session, selection, name, call["generate"].arguments, call["generate"]["exok"])
    session.r = variables[-1][1] if variables else Stored()


def _results(variable: Variable) -> Stored:
    if variable.is_string:
        return Stored.of(vartype="string")
    values = variable.doubles()
    distinct = np.unique(values[values < MISSING])
    return Stored.of(
        N_eq_dot=int(np.sum(values == MISSING)),
        N_gt_dot=int(np.sum(values > MISSING)),
        N_lt_dot=int(np.sum(values < MISSING)),
        K_uniq=len(distinct) if len(distinct) <= 500 else MISSING,
        min=distinct[0] if len(distinct) else MISSING,
        max=distinct[-1] if len(distinct) else MISSING,
        vartype="numeric",
    )


def _generate_indicator(session: Session, selection: Selection, name: str, stub: str, only_dot: bool) -> None:
    values = selection.doubles(name)
    absent = values == MISSING if only_dot else values >= MISSING
    if absent.any():
        check_new_names(session, [stub + name])
        label = f"({name}{'==' if only_dot else '>='}.)"
        session.data = session.data.with_variables(Variable.of(stub + name, selection.spread(absent), "byte", label))


@skippable()
@command(
    "misstable PATterns",
    "Count the combinations in which variables are missing",
    Varlist(default_all=True),
    if_in=True,
    prefixes="by",
    options=[Flag("asis"), Flag("FREQuency"), Flag("exok"), Flag("BYPATterns")],
)
def misstable_patterns(session: Session, call: Call) -> None:
    selection = Selection.of(session, call)
    absent = {
        name: selection.doubles(name) == MISSING if call["exok"] else selection.variable(name).missing()
        for name in call.arguments
        if not session.data[name].is_string
    }
    names = [name for name in absent if absent[name].any()]
    if not names:
        session.console.print("(no missing values)")
        session.r = Stored.of(N_complete=selection.n_rows, N_incomplete=0, K=min(selection.n_rows, 1))
        return
    names = names if call["asis"] else sorted(names, key=lambda name: absent[name].sum())
    groups = Groups.of([absent[name].astype(np.int8) for name in names])
    patterns = np.array([absent[name][groups.firsts] for name in names]).T
    lacking = patterns.sum(axis=1)

    def amount(count: int) -> str:
        percent = 100 * count / selection.n_rows
        return frequency_text(count) if call["frequency"] else "<1%" if percent < 1 else f"{percent:.0f}%"

    grid = Grid(11, [4] + [3] * (len(names) - 1), indent=2)
    grid.span("", "   Pattern")
    grid.row("Frequency" if call["frequency"] else "Percent", [str(number + 1) for number in range(len(names))])
    grid.rule()
    for at in np.lexsort([-groups.sizes, lacking if call["bypatterns"] else lacking > 0]):
        grid.row(amount(groups.sizes[at]), ["0" if is_absent else "1" for is_absent in patterns[at]])
        if not lacking[at]:
            grid.row()
    grid.rule()
    grid.row(amount(selection.n_rows))
    key = paragraph("  ".join(f"({number})\xa0{name}" for number, name in enumerate(names, 1)), "  Variables are  ")
    title = ["", "   Missing-value patterns", "     (1 means complete)", ""]
    session.console.print([*title, *grid.lines, "", *(line.replace("\xa0", " ") for line in key)])
    complete = groups.sizes[lacking == 0].sum()
    session.r = Stored.of(
        N_complete=complete, N_incomplete=selection.n_rows - complete, K=groups.count, vars=" ".join(names)
    )
