"""dtable: a paper's first table, of means and shares by group."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.framework.reports import UnsupportedForm, skippable
from ermcli.commands.framework.selection import Selection, title_of
from ermcli.commands.output.describing.group_tests import CONTINUOUS_TESTS, FACTOR_TESTS, GroupComparison
from ermcli.commands.output.describing.shared import (
    LEVEL_COUNTS,
    SAMPLE_COUNTS,
    SUMMARIES,
    TABLE_OPTIONS,
    count_or_share,
    forget_table,
    publish,
    summary,
    typed_styles,
    unweighted,
)
from ermcli.commands.prefixes.survey.settings import SurveySettings
from ermcli.commands.prefixes.survey.subpopulation import SUBPOP, subpopulation
from ermcli.data.groups import Groups
from ermcli.data.terms import terms_of
from ermcli.interpreter.session import Session
from ermcli.render.descriptive.summary_tables import (
    P_VALUE,
    CellFigure,
    Composite,
    DescribedRow,
    SummaryTable,
)
from ermcli.render.tables.table import TableCell, TableLine
from ermcli.syntax import (
    Assignment,
    Call,
    Choice,
    Clause,
    Flag,
    Name,
    Names,
    Option,
    Optional,
    Suboptions,
    Switch,
    Syntax,
    Terms,
    Text,
    Trait,
    Varname,
    command,
)

_STATISTICS = Option("STATistics", Names())
_BY = Syntax(
    Varname(),
    options=[
        Switch("TESTs", default=False),
        Switch("TOTals", default=True),
        Switch("testnotes", default=True),
        Switch("MISSing", default=False),
    ],
)
_COLUMN = Suboptions(
    options=[Option("by", Choice("hide", "label")), *(Option(name, Text()) for name in ("SUMmary", "TOTal", "test"))]
)
_SAMPLE = Syntax(Text(), options=[_STATISTICS, Option("place", Choice("items", "inlabels", "seplabels"))])
_DEFINE = Syntax(Assignment(Name(), Names()), options=[Option("DELIMiter", Text(), default=" ")])
_IN_LEGEND = {"sd": "SD", "semean": "SE", "iqr": "IQR", "cv": "CV", "q1": "Q1", "q2": "median", "q3": "Q3"}


def _variables_option(name: str, tests: Sequence[str]) -> Option:
    kind = Syntax(Optional(Terms(), ()), options=[_STATISTICS, Option("test", Choice(*tests, "none"))])
    return Option(name, kind, repeat=True)


class _Described(NamedTuple):
    """One variable of the table."""

    name: str
    is_factor: bool
    levels: tuple[int, ...] | None  # those typed, as in 1.female
    statistics: Sequence[str]
    test: str


@skippable(forget_table)
@command(
    "dtable",
    "A table of descriptive statistics, by group and with tests",
    Optional(Terms(), ()),
    if_in=True,
    weights="fweight aweight pweight iweight",
    prefixes="by",
    options=[
        Option("by", _BY),
        _variables_option("CONTinuous", list(CONTINUOUS_TESTS)),
        _variables_option("FACTor", list(FACTOR_TESTS)),
        *(Option("sample", _SAMPLE, bare=True), Flag("NOSAMPle")),
        *(Flag("svy"), SUBPOP),
        Option("COLumn", _COLUMN),
        Option("DEFine", _DEFINE, repeat=True),
        *(Switch("listwise", default=False), Switch("VARLABel", default=True), Switch("FVLABel", default=True)),
        TABLE_OPTIONS,
    ],
    traits=Trait.READS_FILES | Trait.WRITES_FILES | Trait.CHANGES_SESSION,
)
def dtable(session: Session, call: Call) -> None:
    selection, design_rows = _surveyed(session, call) if call["svy"] else (Selection.of(session, call), None)
    if call["subpop"] and not call["svy"]:
        raise UnsupportedForm("subpop() without svy")
    by = call["by"]
    if by and not by["missing"]:
        selection = selection.complete([by.arguments])
    comparison = GroupComparison(session, selection, by.arguments if by else "", design_rows)
    variables = _variables(session, call, comparison.usual_factor_test)
    if call["listwise"]:
        selection = selection.complete([one.name for one in variables])
        comparison = replace(comparison, selection=selection)
    columns = _Columns.of(selection.require_rows(), call)

    tested = [one for one in variables if one.test != "none"] if by and by["tests"] else []
    sample = columns.sample_row()
    place = call["sample"]["place"] if isinstance(call["sample"], Clause) else None
    in_header = place in ("inlabels", "seplabels")
    rows = [] if call["nosample"] or in_header else [sample]
    for one in variables:
        own = columns.factor_rows(one) if one.is_factor else [columns.continuous_row(one)]
        if one in tested and own[-1].cells:
            first = next(position for position, row in enumerate(own) if row.cells)
            p = CellFigure(P_VALUE, comparison.p_value(one.test, one.name), "%6.3f")
            own[first] = own[first]._replace(cells=[*own[first].cells, [p]])
        rows += own
    if not rows:
        raise UnsupportedForm("a table with no rows")
    header = _header(call, columns, bool(tested), sample if in_header else None, place == "seplabels")
    if tested and by["testnotes"]:
        for test in dict.fromkeys(one.test for one in tested):
            names = _listed([one.name for one in tested if one.test == test])
            session.console.print(f"note: using test {test} across levels of {by.arguments} for {names}.")
    publish(session, call, SummaryTable(header, rows, False, _legend(call, columns, variables, tested)))


def _surveyed(session: Session, call: Call) -> tuple[Selection, Selection]:
    """The subpopulation with its sampling weights, and all the rows of the design."""
    if call.weight:
        raise UnsupportedForm("a weight together with svy")
    data, settings = session.data, SurveySettings.required(session.data)
    rows, members = subpopulation(session, call["subpop"], session.rows(call) & settings.complete(data))
    whole = Selection(data, rows).require_rows()
    weights = settings.design(data, rows).adjusted(settings.weights(data)[rows])
    return Selection(data, rows, weights, "pweight").where(members[rows] & (weights > 0)), whole


def _variables(session: Session, call: Call, factor_test: str) -> list[_Described]:
    """Those of the varlist, then those that only continuous() and factor() name."""
    usual = {False: (["mean", "sd"], "regress"), True: (["fvfrequency", "fvpercent"], factor_test)}
    clauses = [
        (name == "factor", clause) for name in call.options if name in ("continuous", "factor") for clause in call[name]
    ]
    for is_factor, clause in clauses:
        if not clause.arguments:
            usual[is_factor] = clause["statistics"] or usual[is_factor][0], clause["test"] or usual[is_factor][1]
    found: dict[tuple[str, bool], _Described] = {}
    for kind, clause in [(None, call), *clauses]:
        for atom, *others in terms_of(clause.arguments, session.expand_varlist):
            if others or atom.source not in session.data:
                raise UnsupportedForm("an interaction or a lag")
            is_factor = (atom.is_factor or session.data[atom.source].is_string) if kind is None else kind
            key = atom.source, is_factor
            if kind is not None and key not in found:
                found.pop((atom.source, not is_factor), None)
            one = found.get(key) or _Described(*key, atom.levels, *usual[is_factor])
            if one.levels and atom.levels:
                one = one._replace(levels=(*one.levels, *atom.levels))
            found[key] = one._replace(
                statistics=clause.get("statistics", one.statistics), test=clause.get("test", one.test)
            )
    return list(found.values())


@dataclass(frozen=True)
class _Columns:
    """The table's columns of figures: one for each group, and one for the whole sample."""

    selection: Selection
    call: Call
    titles: list[str]
    partitions: list[Groups]  # their groups, one after another, are the columns
    n_groups: int  # of by()

    @classmethod
    def of(cls, selection: Selection, call: Call) -> "_Columns":
        whole, titles = Groups.whole(selection.n_rows), call["column"] or {}
        if not call["by"]:
            return cls(selection, call, [titles.get("summary", "Summary")], [whole], 0)
        levels = selection.levels(call["by"].arguments)
        texts, count = levels.texts(selection.data, call["fvlabel"]), levels.groups.count
        if call["by"]["totals"]:
            return cls(selection, call, [*texts, titles.get("total", "Total")], [levels.groups, whole], count)
        return cls(selection, call, texts, [levels.groups], count)

    def label(self, name: str) -> str:
        return title_of(self.selection.data[name]) if self.call["varlabel"] else name

    def sample_row(self) -> DescribedRow:
        clause = self.call["sample"] if isinstance(self.call["sample"], Clause) else None
        size = "frequency" if self.selection.weight_type in ("", "fweight") else "sumw"
        statistics = (clause and clause["statistics"]) or ([size, "percent"] if self.n_groups else [size])
        figures = {}
        for name in self._needed(statistics, SAMPLE_COUNTS):
            rows = unweighted(self.selection) if name.startswith(("raw", "frequency")) else self.selection
            sizes = [np.bincount(groups.codes, rows.weights, groups.count) for groups in self.partitions]
            figures[name] = np.concatenate(
                [count_or_share(name, each.astype(np.float64), each.sum()) for each in sizes]
            )
        return DescribedRow((clause and clause.arguments) or "N", self._cells(statistics, figures))

    def continuous_row(self, one: _Described) -> DescribedRow:
        needed = self._needed(one.statistics, SUMMARIES)
        parts = [summary(self.selection, one.name, groups, needed) for groups in self.partitions]
        figures = {name: np.concatenate([part[name] for part in parts]) for name in needed}
        return DescribedRow(self.label(one.name), self._cells(one.statistics, figures))

    def factor_rows(self, one: _Described) -> list[DescribedRow]:
        present = ~self.selection.variable(one.name).missing()
        if not present.any():
            return [DescribedRow(self.label(one.name))]
        selection = self.selection.where(present)
        levels = selection.levels(one.name)
        tables = {}  # each of shape (levels, columns)
        for name in self._needed(one.statistics, LEVEL_COUNTS):
            weights = unweighted(selection).weights if "raw" in name else selection.weights
            blocks = []
            for groups in self.partitions:
                cells = levels.groups.codes * groups.count + groups.codes[present]
                blocks.append(np.bincount(cells, weights, levels.groups.count * groups.count).reshape(-1, groups.count))
            counts = np.hstack(blocks).astype(np.float64)
            tables[name] = count_or_share(name, counts, counts.sum(axis=0))
        rows = [DescribedRow(self.label(one.name))]
        for position, text in enumerate(levels.texts(selection.data, self.call["fvlabel"])):
            if one.levels is None or levels.variable.values[position] in one.levels:
                figures = {name: table[position] for name, table in tables.items()}
                rows.append(DescribedRow(text, self._cells(one.statistics, figures), indent=1))
        return rows

    @property
    def composites(self) -> dict[str, Clause]:
        return {clause.arguments[0]: clause for clause in self.call["define"]}

    def parts(self, statistic: str) -> list[str]:
        return self.composites[statistic].arguments[1] if statistic in self.composites else [statistic]

    def _needed(self, statistics: Sequence[str], known: Mapping[str, object]) -> list[str]:
        needed = [part for name in statistics for part in self.parts(name)]
        for name in needed:
            if name not in known:
                raise UnsupportedForm(f"statistic {name} in this place")
        return needed

    def _cells(self, statistics: Sequence[str], figures: dict[str, Floats]) -> list[list[CellFigure | Composite]]:
        def figure(name: str, column: int) -> CellFigure | Composite:
            parts = [_figure(part, figures[part][column]) for part in self.parts(name)]
            return Composite(name, parts, self.composites[name]["delimiter"]) if name in self.composites else parts[0]

        return [[figure(name, column) for name in statistics] for column in range(len(self.titles))]


def _figure(statistic: str, value: float) -> CellFigure:
    if statistic.endswith("percent"):
        return CellFigure(statistic, value, "%21.1fc", ("(", "%)"))
    if statistic.endswith(("frequency", "sumw", "count")):
        return CellFigure(statistic, value, "%21.0fc")
    return CellFigure(statistic, value, "%21.3fc", ("(", ")") if statistic == "sd" else ("", ""))


def _header(call: Call, columns: _Columns, has_tests: bool, sizes: DescribedRow | None, apart: bool) -> list[TableLine]:
    """`sizes` go into the columns' titles or, if `apart`, on a line under them."""
    titles, typed, lines = columns.titles, call["column"] or {}, []
    below = []
    if sizes:
        styles = typed_styles(call)
        texts = [" ".join(map(styles.text, figures)) for figures in sizes.cells]
        if apart:
            below = [TableLine([TableCell(), *map(TableCell, texts)])]
        else:
            titles = [f"{title} {text}" for title, text in zip(titles, texts, strict=True)]
    test = [TableCell(typed.get("test", "Test"), typeset=typed.get("test", "p-value"))] if has_tests else []
    if call["by"] and typed.get("by") != "hide":
        title = TableCell(columns.label(call["by"].arguments), span=columns.n_groups, underlined=True)
        lines.append(TableLine([TableCell(), title]))
    return [*lines, TableLine([TableCell(), *map(TableCell, titles), *test]), *below]


def _legend(call: Call, columns: _Columns, variables: list[_Described], tested: list[_Described]) -> str:
    """What a reader of the exported table needs to know, as in "Mean (SD) or n (%)."."""
    styles = typed_styles(call)

    def in_words(statistic: str) -> str:
        words = []
        for part in columns.parts(statistic):
            counted = (
                "%" if part.endswith("percent") else "n" if part.endswith("frequency") else part.removeprefix("fv")
            )
            words.append(_IN_LEGEND.get(part, counted))
        before, after = styles.brackets.get(statistic, _figure(statistic, 0).brackets)
        delimiter = columns.composites[statistic]["delimiter"] if statistic in columns.composites else ""
        return before + delimiter.join(words) + after.replace("%", "")

    kinds = dict.fromkeys(" ".join(map(in_words, one.statistics)) for one in variables)
    sentences = [f"Cells show {_listed(list(kinds), 'or')}."] if kinds else []
    if columns.selection.weight_type not in ("", "fweight"):
        sentences.append("Figures are weighted.")
    if tested:
        names = dict.fromkeys({**CONTINUOUS_TESTS, **FACTOR_TESTS}[one.test] for one in tested)
        sentences.append(f"The p-values are from {_listed(list(names))}.")
    return " ".join(sentences)


def _listed(words: list[str], conjunction: str = "and") -> str:
    if len(words) < 3:
        return f" {conjunction} ".join(words)
    return f"{', '.join(words[:-1])}, {conjunction} {words[-1]}"
