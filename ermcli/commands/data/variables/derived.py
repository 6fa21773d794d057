"""Variables made from the order of another's values: range, cumul, ipolate, separate and winsor2."""

from dataclasses import replace

import numpy as np

from ermcli.commands.framework.selection import Selection
from ermcli.commands.framework.variables import add_generated, check_new_names, new_variable
from ermcli.data.combining import lengthened, missing_values
from ermcli.data.conversion import assigned
from ermcli.data.dataset import Variable
from ermcli.data.groups import Groups
from ermcli.data.splines import linearly_interpolated
from ermcli.data.statistics import Statistics, running_totals
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.missing import MISSING, coded
from ermcli.results import Stored
from ermcli.syntax import (
    Call,
    Exclusive,
    Exp,
    Flag,
    Name,
    NewVarname,
    Numlist,
    Option,
    Sequence,
    Text,
    Trait,
    Varlist,
    Varname,
    Words,
    command,
)
from ermcli.wording import plain_number

_GENERATE = Option("Generate", NewVarname(), required=True)
_BY = Option("by", Varlist(), default=())


@command(
    "range",
    "Make a variable of evenly spaced values: newvar first last [observations]",
    Words(),
    traits=Trait.CHANGES_DATA | Trait.DEFINES_NAME,
)
def range_(session: Session, call: Call) -> None:
    if len(call.arguments) not in (3, 4):
        raise StataError(198, "invalid syntax: expected range newvar first last [observations]")
    new = NewVarname().bind(NewVarname().parse(call.arguments[0]), session)
    first, last, *typed_count = (session.number(Exp().parse(text)) for text in call.arguments[1:])
    count = typed_count[0] if typed_count else session.data.n_rows
    if not 2 <= count < 2**40 or max(first, last) >= MISSING:
        raise StataError(198, "range needs two numbers, and at least two observations")
    session.data = lengthened(session.data, max(int(count) - session.data.n_rows, 0))
    values = np.full(session.data.n_rows, MISSING)
    values[: int(count)] = np.linspace(first, last, int(count))
    add_generated(session, new_variable(new, values, session.settings.type))


@command(
    "cumul",
    "Make a variable's empirical distribution function",
    Varname(numeric=True),
    if_in=True,
    weights="aweight fweight",
    handles_by=True,
    options=[_GENERATE, Flag("Freq"), Flag("EQual"), Option("by", Varlist(), help="the older spelling of the prefix")],
    traits=Trait.CHANGES_DATA | Trait.KEEPS_VALUES,
)
def cumul(session: Session, call: Call) -> None:
    selection = Selection.of(session, call).complete([call.arguments])
    groups = Groups.by(session.data, [*call.by, *call.get("by", ())]).take(selection.rows)
    weights = selection.frequencies(np.arange(selection.n_rows), selection.n_rows)
    running = running_totals(selection.doubles(call.arguments), weights, groups, call["equal"])
    totals = np.bincount(groups.codes, weights, groups.count)
    values = selection.spread(running if call["freq"] else running / totals[groups.codes])
    made = new_variable(call["generate"], values, session.settings.type, f"ECDF of {call.arguments}")
    session.data = session.data.with_variables(made)


@command(
    "ipolate",
    "Fill a variable's missing values by linear interpolation on another",
    Sequence(Varname(numeric=True), Varname(numeric=True)),
    if_in=True,
    handles_by=True,
    options=[_GENERATE, Flag("Epolate"), _BY],
    traits=Trait.CHANGES_DATA | Trait.KEEPS_VALUES,
)
def ipolate(session: Session, call: Call) -> None:
    if call.by and call["by"]:
        raise StataError(190, "option by() may not be combined with by")
    selection = Selection.of(session, call).complete(call.arguments[1:])
    y, x = map(selection.doubles, call.arguments)
    groups = Groups.by(session.data, call.by or call["by"]).take(selection.rows)
    filled = np.empty(selection.n_rows)
    for rows in np.split(groups.order, groups.bounds[1:-1]):
        filled[rows] = linearly_interpolated(x[rows], y[rows], call["epolate"])
    add_generated(session, new_variable(call["generate"], selection.spread(coded(filled)), "double"))


@command(
    "separate",
    "Make a variable for each group, missing in the other groups",
    Varname(),
    if_in=True,
    options=[
        Option("by", Exp(), required=True),
        Option("Generate", Name()),
        *(Flag("SEQuential"), Flag("MISSing"), Flag("SHORTlabel")),
    ],
    traits=Trait.CHANGES_DATA | Trait.KEEPS_VALUES,
)
def separate(session: Session, call: Call) -> None:
    source, by = session.data[call.arguments], call["by"].text.strip()
    key = Variable.of(by, session.evaluate(call["by"]), "double")
    rows = session.rows(call) & (call["missing"] | ~key.missing())
    levels = np.unique(key.values[rows]).tolist()
    numbered = call["sequential"] or key.is_string or any(not 0 <= level < 1e9 or level % 1 for level in levels)
    endings = range(1, len(levels) + 1) if numbered else map(int, levels)
    names = [f"{call['generate'] or source.name}{ending}" for ending in endings]
    check_new_names(session, names)
    labels = session.data.labels_of(by) if by in session.data else {}
    for name, level in zip(names, levels, strict=True):
        values = np.where(rows & (key.values == level), source.values, missing_values(source, len(rows)))
        shown = level if key.is_string else labels.get(level, "." if level >= MISSING else plain_number(level))
        label = f"{by} == {shown}" if call["shortlabel"] else f"{source.name}, {by} == {shown}"
        session.data = session.data.with_variables(replace(source, name=name, values=values, label=label))
    session.console.print(f"(variables created: {' '.join(names)})")
    session.r = Stored.of(varlist=" ".join(names))


@command(
    "winsor2",
    "Pull in, or trim, the values beyond two percentiles",
    Varlist(numeric=True),
    if_in=True,
    options=[
        Option("Cuts", Numlist(0, 100, min=2, max=2), default=(1, 99)),
        Option("Suffix", Text()),
        *(Flag("replace"), Flag("Trim"), Flag("Label"), _BY),
        Exclusive("replace", "suffix"),
    ],
    traits=Trait.CHANGES_DATA,
)
def winsor2(session: Session, call: Call) -> None:
    rows, cuts = session.rows(call), sorted(call["cuts"])
    if call["replace"] and not rows.all():
        raise StataError(198, "winsor2 with if or in makes new variables; it may not be combined with option replace")
    suffix = "" if call["replace"] else call["suffix"] or ("_tr" if call["trim"] else "_w")
    if suffix:
        check_new_names(session, [name + suffix for name in call.arguments])
    groups = Groups.by(session.data, call["by"])
    for name in call.arguments:
        source = session.data[name]
        values = np.where(rows, source.doubles(), MISSING)
        statistics = Statistics(values, groups)
        low, high = (statistics.percentile(cut)[groups.codes] for cut in cuts)
        touched = ~rows | ((values < MISSING) & ((values < low) | (values > high)))
        pulled_in = np.where(rows & (not call["trim"]), np.clip(values, low, high), MISSING)
        changed = assigned(source, touched, pulled_in[touched])
        done = f"{'Trim' if call['trim'] else 'Winsor'}(p{cuts[0]:g},p{cuts[1]:g})"
        label = f"{source.label or name}-{done}" if call["label"] else source.label
        session.data = session.data.with_variables(replace(changed, name=name + suffix, label=label))
