"""tabulate, tab1, tab2 and tabi: one-way tables, two-way tables with their tests, and tables of means."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from ermcli.arrays import Floats, Ints
from ermcli.commands.data.statistics.mean_tables import CELL_STATISTICS, mean_table_lines
from ermcli.commands.framework.matrices import NUMBER_ROWS, store_matrix
from ermcli.commands.framework.selection import Levels, Selection, title_of
from ermcli.commands.framework.variables import check_new_names
from ermcli.data.dataset import LONGEST_LABEL, Variable
from ermcli.data.formats import figure_text
from ermcli.errors import StataError
from ermcli.inference import association
from ermcli.interpreter.session import Session
from ermcli.render.descriptive.frequencies import (
    TabulatedVariable,
    association_lines,
    key_lines,
    one_way_lines,
    two_way_lines,
)
from ermcli.render.numbers import frequency_text
from ermcli.results import Matrix, Stored
from ermcli.syntax import Call, Flag, Integer, Name, Option, Switch, Trait, Varlist, Varname, command
from ermcli.syntax.options import CapitalOption

_TESTS = ("chi2", "lrchi2", "v", "gamma", "taub")

_TWO_WAY_OPTIONS = [
    *(Flag("CHi2"), Flag("LRchi2"), CapitalOption("V"), Flag("Gamma"), Flag("Taub"), Flag("All")),
    *(Option("Exact", Integer(1), bare=True), Flag("NOLOg")),
    *(Flag("Row"), Flag("COlumn"), Flag("CEll"), Flag("EXPected"), Flag("CCHi2"), Flag("CLRchi2")),
    *(Flag("rowsort"), Flag("colsort"), Switch("Key"), Flag("Wrap")),
]
_MEANS_OPTIONS = [
    Option("SUmmarize", Varname(numeric=True), aliases=["s"]),
    Switch("MEans"),
    Switch("STandard"),
    Flag("Freq"),
    Switch("Obs"),
]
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
        *(_ONE_WAY_OPTIONS, _GENERATE, _TWO_WAY_OPTIONS, _MEANS_OPTIONS),
    ],
    traits=Trait.CHANGES_DATA | Trait.KEEPS_VALUES,
)
def tabulate(session: Session, call: Call) -> None:
    one_way = [*_ONE_WAY_OPTIONS, _GENERATE]
    two_way = [*_TWO_WAY_OPTIONS, _MATCOL]
    if call.given("summarize"):
        _refuse(call, [*one_way, *two_way, *_MATRIX_OPTIONS], "with summarize()")
    else:
        _refuse(call, _MEANS_OPTIONS, "without summarize()")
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
    options=[_LEVEL_OPTIONS, _NO_FREQUENCIES, _ONE_WAY_OPTIONS, _GENERATE],
    traits=Trait.CHANGES_DATA | Trait.KEEPS_VALUES,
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
    options=[_LEVEL_OPTIONS, _NO_FREQUENCIES, _TWO_WAY_OPTIONS, Flag("FIRSTonly")],
    traits=Trait.CHANGES_DATA | Trait.KEEPS_VALUES,
)
def tab2(session: Session, call: Call) -> None:
    pairs = list(combinations(call.arguments, 2))
    _tables(session, call, pairs[: len(call.arguments) - 1] if call["firstonly"] else pairs)


@command("tabi", "A two-way table of the counts typed", NUMBER_ROWS, options=[_NO_FREQUENCIES, _TWO_WAY_OPTIONS])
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
    _crosstab(session, call, counts[np.ix_(*used)], *margins)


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
        sides, shown = [own.groups for own in levels], _shown_statistics(call)
        session.console.print(
            mean_table_lines(selection, call["summarize"], shown, sides, margins, session.settings.linesize)
        )
        session.r = Stored()
    elif len(names) == 1:
        _one_way(session, call, selection, levels[0], margins[0])
    else:
        _two_way(session, call, selection, levels, margins)


def _shown_statistics(call: Call) -> list[str]:
    """Those named, if any are; otherwise the usual ones less those turned off."""
    named = [option for option in CELL_STATISTICS if call.get(option)]
    off = {"freq"} if call["nofreq"] else set()
    off |= {option for option in CELL_STATISTICS if call.get(option) is False}
    usual = [option for option in CELL_STATISTICS if option != "obs" or call.weight or named == ["obs"]]
    return named if named and named != ["obs"] else [option for option in usual if option not in off]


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
    _crosstab(session, call, counts, *margins)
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


# The cells and tests of a two-way table


def _with_totals(table: Floats) -> Floats:
    table = np.column_stack([table, table.sum(axis=1)])
    return np.vstack([table, table.sum(axis=0)])


def _percent_of(total: Callable[[Floats], Floats]) -> Callable[[Floats], Floats]:
    return lambda counts: 100 * _with_totals(counts) / total(_with_totals(counts))


# By option: the name in the key, the entries with their totals, and their format.
_LAYERS: dict[str, tuple[str, Callable[[Floats], Floats], str]] = {
    "expected": ("expected frequency", lambda counts: _with_totals(association.expected_counts(counts)), "%10.1fc"),
    "cchi2": ("chi2 contribution", lambda counts: _with_totals(association.pearson_terms(counts)), "%10.1f"),
    "clrchi2": (
        "LR chi2 contribution",
        lambda counts: _with_totals(association.likelihood_ratio_terms(counts)),
        "%10.1f",
    ),
    "row": ("row percentage", _percent_of(lambda table: table[:, -1:]), "%10.2f"),
    "column": ("column percentage", _percent_of(lambda table: table[-1:]), "%10.2f"),
    "cell": ("cell percentage", _percent_of(lambda table: table[-1:, -1:]), "%10.2f"),
}


def _crosstab(
    session: Session, call: Call, counts: Floats, rows: TabulatedVariable, columns: TabulatedVariable
) -> None:
    with np.errstate(all="ignore"):
        results = Stored.of(N=counts.sum(), r=counts.shape[0], c=counts.shape[1], **_tests(call, counts))
        layers = {}
        if not call["nofreq"]:
            layers["frequency"] = [list(map(frequency_text, row)) for row in _with_totals(counts)]
        for option, (name, entries, fmt) in _LAYERS.items():
            if call[option]:
                layers[name] = [[figure_text(entry, fmt) for entry in row] for row in entries(counts)]
    if layers and call.get("key", len(layers) > 1):
        session.console.print(key_lines(list(layers)))
    if layers:
        width = 10**6 if call["wrap"] else session.settings.linesize
        session.console.print(two_way_lines(rows, columns, list(layers.values()), width))
    session.console.print(association_lines(results))
    session.r = results


def _tests(call: Call, counts: Floats) -> dict[str, float]:
    asked = {test for test in _TESTS if call[test] or call["all"]} | ({"exact"} if call.given("exact") else set())
    if asked and call.weight and call.weight.type != "fweight":
        raise StataError(101, f"tests of association are not allowed with {call.weight.type}s")
    if not asked or min(counts.shape) < 2:
        return {}
    results: dict[str, float] = {}
    if "chi2" in asked:
        results["chi2"], results["p"] = association.independence_test(association.pearson_terms(counts))
    if "lrchi2" in asked:
        results["chi2_lr"], results["p_lr"] = association.independence_test(association.likelihood_ratio_terms(counts))
    if "v" in asked:
        results["CramersV"] = association.cramers_v(counts)
    if "gamma" in asked:
        results["gamma"], results["ase_gam"] = association.gamma(counts)
    if "taub" in asked:
        results["taub"], results["ase_taub"] = association.tau_b(counts)
    if "exact" in asked:
        results["p_exact"] = association.fisher(counts, effort=int(call["exact"]))
        if counts.shape == (2, 2):
            results["p1_exact"] = association.fisher_one_sided(counts)
    return results
