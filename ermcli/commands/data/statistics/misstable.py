"""misstable summarize."""

import numpy as np

from ermcli.commands.framework.selection import Selection
from ermcli.commands.framework.variables import check_new_names
from ermcli.data.dataset import Variable
from ermcli.interpreter.session import Session
from ermcli.missing import MISSING
from ermcli.render.descriptive.summary import misstable_lines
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
