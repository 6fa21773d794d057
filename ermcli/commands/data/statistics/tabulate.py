"""tabulate, tab1, tab2 and tabi: which table is asked for, and the one-way table."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from ermcli.arrays import Floats, Ints
from ermcli.commands.data.statistics.crosstab import TWO_WAY_OPTIONS, crosstab
from ermcli.commands.data.statistics.tabulate_means import MEANS_OPTIONS, tabulate_means
from ermcli.commands.framework.matrices import NUMBER_ROWS, store_matrix
from ermcli.commands.framework.selection import Levels, Selection, title_of
from ermcli.commands.framework.variables import check_new_names
from ermcli.data.dataset import LONGEST_LABEL, Variable
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.render.descriptive.frequencies import TabulatedVariable, one_way_lines
from ermcli.render.numbers import frequency_text
from ermcli.results import Matrix, Stored
from ermcli.syntax import Call, Flag, Name, Option, Trait, Varlist, Varname, command

_MOST_LEVELS = {1: (12_000,), 2: (1_200, 80)}
_LONGEST_BAR = 53
_WEIGHTS = "fweight aweight iweight"
_NO_FREQUENCIES = Flag("NOFreq")
_LEVEL_OPTIONS = [Flag("Missing"), Flag("NOLabel")]
_MATRIX_OPTIONS = [Option("matcell", Name()), Option("matrow", Name())]
_ONE_WAY_OPTIONS = [Flag("sort"), Flag("Plot"), Option("subpop", Varname(numeric=True))]
_GENERATE = Option("Generate", Name())
_MATCOL = Option("matcol", Name())


@command(
    "TAbulate",
    "One-way and two-way tables of frequencies or of means",
    Varlist(max=2),
    if_in=True,
    weights=_WEIGHTS,
    prefixes="by",
    options=[
        *(_LEVEL_OPTIONS, _NO_FREQUENCIES, _MATRIX_OPTIONS, _MATCOL),
        *(_ONE_WAY_OPTIONS, _GENERATE, TWO_WAY_OPTIONS, MEANS_OPTIONS),
    ],
    traits=Trait.CHANGES_DATA,
)
def tabulate(session: Session, call: Call) -> None:
    one_way, two_way = [*_ONE_WAY_OPTIONS, _GENERATE], [*TWO_WAY_OPTIONS, _MATCOL]
    if call.given("summarize"):
        _refuse(call, [*one_way, *two_way, *_MATRIX_OPTIONS], "with summarize()")
    else:
        _refuse(call, MEANS_OPTIONS, "without summarize()")
        is_two_way = len(call.arguments) == 2
        _refuse(call, one_way if is_two_way else two_way, "with two variables" if is_two_way else "with one variable")
    if call.by:
        _refuse(call, [_GENERATE], "with by")
    _table(session, call, call.arguments)


@command(
    "tab1",
    "A one-way table of each variable",
    Varlist(),
    if_in=True,
    weights=_WEIGHTS,
    prefixes="by",
    options=[_LEVEL_OPTIONS, _NO_FREQUENCIES, _ONE_WAY_OPTIONS],
    traits=Trait.CHANGES_DATA,
)
def tab1(session: Session, call: Call) -> None:
    _tables(session, call, [[name] for name in call.arguments])


@command(
    "tab2",
    "A two-way table of each pair of variables",
    Varlist(min=2),
    if_in=True,
    weights=_WEIGHTS,
    prefixes="by",
    options=[_LEVEL_OPTIONS, _NO_FREQUENCIES, TWO_WAY_OPTIONS, Flag("FIRSTonly")],
    traits=Trait.CHANGES_DATA,
)
def tab2(session: Session, call: Call) -> None:
    pairs = list(combinations(call.arguments, 2))
    _tables(session, call, pairs[: len(call.arguments) - 1] if call["firstonly"] else pairs)


@command("tabi", "A two-way table of the counts typed", NUMBER_ROWS, options=[_NO_FREQUENCIES, TWO_WAY_OPTIONS])
def tabi(session: Session, call: Call) -> None:
    counts = np.array(call.arguments)
    if min(counts.shape) < 2:
        raise StataError(198, "invalid syntax: tabi takes two or more rows of equal length, separated by \\")
    if np.any((counts < 0) | (counts > 1e15) | (counts != np.floor(counts))) or not counts.any():
        raise StataError(411, "the counts must be whole, not negative, and not all zero")
    used = [np.flatnonzero(counts.any(axis=axis)) for axis in (1, 0)]
    margins = [
        TabulatedVariable(title, [str(at + 1) for at in kept]) for title, kept in zip(("row", "col"), used, strict=True)
    ]
    if not call.options:
        call = replace(call, options={"exact" if counts.shape == (2, 2) else "chi2": True})
    crosstab(session, call, counts[np.ix_(*used)], *margins)


def _refuse(call: Call, options: Sequence[Option], reason: str) -> None:
    for option in options:
        if call.given(option.name):
            raise StataError(198, f"option {option.label()} not allowed {reason}")


def _tables(session: Session, call: Call, tables: Sequence[Sequence[str]]) -> None:
    condition = f" if {call.condition.text}" if call.condition else ""
    for names in tables:
        session.console.print(["", f"-> tabulation of {' by '.join(names)}{condition}"])
        _table(session, call, names)


def _table(session: Session, call: Call, names: Sequence[str]) -> None:
    needed = [*([] if call["missing"] else names), *filter(None, [call.get("summarize")])]
    selection = Selection.of(session, call).complete(needed)
    if not selection.n_rows:
        session.r = Stored.of(N=0, r=0, c=0 if len(names) == 2 else None)
        session.console.print("no observations")
        return
    levels = [selection.levels(name) for name in names]
    for name, own, most in zip(names, levels, _MOST_LEVELS[len(names)], strict=True):
        if own.groups.count > most:
            raise StataError(134, f"too many values: {name} has {own.groups.count:,}, and the limit is {most:,}")
    margins = [
        TabulatedVariable(title_of(own.variable), own.texts(session.data, not call["nolabel"])) for own in levels
    ]
    if call.given("summarize"):
        tabulate_means(session, call, selection, [own.groups for own in levels], margins)
    elif len(names) == 1:
        _one_way(session, call, selection, levels[0], margins[0])
    else:
        _two_way(session, call, selection, levels, margins)


def _one_way(session: Session, call: Call, selection: Selection, levels: Levels, margin: TabulatedVariable) -> None:
    codes, n_levels = levels.groups.codes, levels.groups.count
    if call.given("subpop"):
        codes = np.where(selection.doubles(call["subpop"]) != 0, codes, n_levels)
    counts = selection.frequencies(codes, n_levels + 1)[:n_levels]
    order = np.argsort(-counts, kind="stable") if call["sort"] else np.arange(n_levels)
    if call.given("generate"):
        _generate_indicators(session, call["generate"], selection, levels, margin)
    _store_matrices(session, call, counts[order, None], [(levels, order)])
    session.r = Stored.of(N=counts.sum(), r=n_levels)
    if not call["nofreq"]:
        session.console.print(
            _one_way_table(TabulatedVariable(margin.title, [margin.levels[i] for i in order]), counts[order], call)
        )


def _one_way_table(margin: TabulatedVariable, counts: Floats, call: Call) -> list[str]:
    columns = {"Freq.": [*map(frequency_text, counts), frequency_text(counts.sum())]}
    if call["plot"]:
        stars = np.round(np.maximum(counts, 0) * _LONGEST_BAR / max(counts.max(), _LONGEST_BAR))
        return one_way_lines(margin, columns, [11], bars=["*" * int(length) for length in stars])
    percents = 100 * counts / (counts.sum() or 1)
    columns["Percent"] = [f"{percent:.2f}" for percent in (*percents, 100)]
    columns["Cum."] = [*(f"{percent:.2f}" for percent in np.cumsum(percents)), ""]
    return one_way_lines(margin, columns, [11, 12, 12])


def _generate_indicators(
    session: Session, stub: str, selection: Selection, levels: Levels, margin: TabulatedVariable
) -> None:
    names = [f"{stub}{level + 1}" for level in range(levels.groups.count)]
    check_new_names(session, names)
    indicators = (
        Variable.of(
            name,
            selection.spread(levels.groups.codes == level),
            "byte",
            f"{levels.variable.name}=={text}"[:LONGEST_LABEL],
        )
        for level, (name, text) in enumerate(zip(names, margin.levels, strict=True))
    )
    session.data = session.data.with_variables(*indicators)


def _two_way(
    session: Session, call: Call, selection: Selection, levels: list[Levels], margins: list[TabulatedVariable]
) -> None:
    rows, columns = (own.groups for own in levels)
    counts = selection.frequencies(rows.codes * columns.count + columns.codes, rows.count * columns.count)
    counts = counts.reshape(rows.count, columns.count)
    orders = [
        np.argsort(-totals, kind="stable") if call[option] else np.arange(len(totals))
        for option, totals in (("rowsort", counts.sum(axis=1)), ("colsort", counts.sum(axis=0)))
    ]
    counts = counts[np.ix_(*orders)]
    margins = [
        TabulatedVariable(title, [texts[i] for i in order])
        for (title, texts), order in zip(margins, orders, strict=True)
    ]
    crosstab(session, call, counts, *margins)
    _store_matrices(session, call, counts, list(zip(levels, orders, strict=True)))


def _store_matrices(session: Session, call: Call, counts: Floats, sides: Sequence[tuple[Levels, Ints]]) -> None:
    matrices = {"matcell": counts}
    for option, shape, (levels, order) in zip(("matrow", "matcol"), ((-1, 1), (1, -1)), sides, strict=False):
        if call.given(option):
            if levels.variable.is_string:
                raise StataError(198, f"option {option}() not allowed with a string variable")
            matrices[option] = levels.variable.doubles()[order].reshape(shape)
    for option, values in matrices.items():
        if call.given(option):
            store_matrix(session, call[option], Matrix.of(values))
