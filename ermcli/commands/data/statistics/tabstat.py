"""tabstat: chosen statistics of several variables, by group."""

from collections.abc import Sequence

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.data.statistics.summarize import PERCENTILES
from ermcli.commands.framework.selection import Selection
from ermcli.data.formats import figure_text
from ermcli.data.groups import Groups
from ermcli.interpreter.session import Session
from ermcli.render.descriptive.summary import TabstatGroup, TabstatStub, tabstat_lines
from ermcli.render.grid import widest
from ermcli.render.numbers import whole_text
from ermcli.results import Matrix, Result, Stored
from ermcli.syntax import Call, Choice, Flag, Format, Integer, Option, Repeated, Varlist, Varname, command

_SPELLINGS = (
    *("MEan", "COunt", "n", "SUm", "MAx", "MIn", "Range", "sd", "Variance", "cv", "SEMean"),
    *("SKewness", "Kurtosis", "MEDian", "iqr", "q", *PERCENTILES),
)
_SYNONYMS = {"n": ("count",), "median": ("p50",), "q": ("p25", "p50", "p75")}
_HEADINGS = {"count": "N", "sd": "SD", "cv": "CV", "semean": "se(mean)", "iqr": "IQR"} | {p: p for p in PERCENTILES}


class _StatisticName(Choice):
    """In any case, since the tables write N and SD."""

    def parse(self, text: str) -> str:
        return super().parse(text.lower())


STATISTICS = Option("Statistics", Repeated(_StatisticName(*_SPELLINGS)), default=["mean"], aliases=["stats"])


def statistic_names(call: Call) -> list[str]:
    return [name for typed in call["statistics"] for name in _SYNONYMS.get(typed, (typed,))]


@command(
    "tabstat",
    "A table of chosen statistics, by group",
    Varlist(numeric=True),
    if_in=True,
    weights="aweight fweight",
    prefixes="by",
    options=[
        Option("by", Varname()),
        STATISTICS,
        Option("Columns", Choice("Variables", "Statistics", "vars", "stats")),
        Option("Format", Format(), bare=True),
        Option("LAbelwidth", Integer(8, 32), default=16),
        Option("VArwidth", Integer(8, 32), default=12),
        *(Flag("CASEwise"), Flag("NOTotal"), Flag("Missing"), Flag("NOSEParator"), Flag("LOngstub"), Flag("save")),
    ],
)
def tabstat(session: Session, call: Call) -> None:
    names = call.arguments
    by = call["by"]
    statistics = statistic_names(call)
    needed = [*(names if call["casewise"] else []), *([by] if by and not call["missing"] else [])]
    selection = Selection.of(session, call).complete(needed).require_rows()
    groups: list[tuple[str, Floats]] = []
    if by:
        levels = selection.levels(by)
        groups = list(
            zip(levels.texts(session.data), _figures(selection, names, statistics, levels.groups), strict=True)
        )
    total = [("Total", _figures(selection, names, statistics, None)[0])] if not (by and call["nototal"]) else []

    headings = [_HEADINGS.get(name, name.capitalize()) for name in statistics]
    session.console.print(_lines(session, call, headings, groups + total, has_total=bool(by and total)))
    results: dict[str, Result] = {}
    if call["save"]:
        for position, (label, figures) in enumerate(groups, start=1):
            results |= {f"name{position}": label, f"Stat{position}": Matrix.of(figures, headings, names)}
        if total:
            results["StatTotal"] = Matrix.of(total[0][1], headings, names)
    session.r = Stored.of(**results)


def _figures(selection: Selection, names: Sequence[str], statistics: Sequence[str], groups: Groups | None) -> Floats:
    """Shape (groups, statistics, variables)."""
    columns = (selection.statistics(selection.doubles(name), groups) for name in names)
    return np.array([[column[statistic] for statistic in statistics] for column in columns]).T


def _lines(
    session: Session, call: Call, headings: list[str], groups: Sequence[tuple[str, Floats]], has_total: bool
) -> list[str]:
    names, by = call.arguments, call["by"]
    statistics_across = call.get("columns", "s" if len(names) == 1 else "v").startswith("s")
    formats = [session.data[name].format if call["format"] is True else call["format"] or "%9.0g" for name in names]
    blocks = []
    for label, figures in groups:
        entries = []
        for heading, row in zip(headings, figures, strict=True):
            text = whole_text if heading == "N" and not call["format"] else figure_text
            entries.append([text(figure, fmt) for figure, fmt in zip(row, formats, strict=True)])
        blocks.append(TabstatGroup(label, list(zip(*entries, strict=True)) if statistics_across else entries))
    rows, columns = (names, headings) if statistics_across else (headings, names)
    row_title, row_width = ("Variable", call["varwidth"]) if statistics_across else ("Stats", 8)
    names_rows = not by or call["longstub"]
    label_width = widest((block.label for block in blocks), 8, call["labelwidth"])
    stubs = TabstatStub(by or "", label_width, row_title if names_rows else "", rows, row_width)
    separated = len(rows) > 1 and not call["noseparator"]
    table = tabstat_lines(stubs, columns, blocks, has_total, separated, session.settings.linesize)
    if names_rows:
        return table
    subject = f"for variables: {' '.join(names)}" if statistics_across else f"statistics: {', '.join(headings)}"
    label = session.data[by].label
    return ["", f"Summary {subject}", f"Group variable: {by}" + (f" ({label})" if label else ""), *table]
