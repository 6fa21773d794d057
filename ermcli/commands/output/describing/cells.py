"""The cells of `table`: each figure has a level of every dimension, and the dimensions nest in rows and columns."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.framework.selection import Levels, Selection, title_of
from ermcli.commands.output.describing.shared import LEVEL_COUNTS, SUMMARIES, count_or_share, summary, unweighted
from ermcli.data.groups import Groups
from ermcli.missing import is_missing
from ermcli.render.descriptive.summary_tables import CellFigure, DescribedRow, SummaryTable
from ermcli.render.tables.table import TableCell, TableLine

RESULT, VAR = "result", "var"  # the dimensions that are not variables: which statistic, and of what
_Place: TypeAlias = tuple[int, ...]  # a level of each of some dimensions; a variable's total follows its last level


class CellStatistic(NamedTuple):
    statistic: str
    variable: str  # or "", for a count of the sample
    format: str
    title: str
    across: Sequence[str] | None = None  # the variables over which a percentage adds up to 100; None for all
    names_variable: bool = False  # its title does, as mean(mpg)


@dataclass
class TableCells:
    selection: Selection
    levels: dict[str, Levels]  # of each variable of the rows and columns
    shows_zeros: bool
    figures: dict[_Place, CellFigure] = field(default_factory=dict)  # by those variables, the result and the var
    results: list[str] = field(default_factory=list)  # the titles of the levels of these two dimensions
    subjects: list[tuple[str, str]] = field(default_factory=list)  # each a variable, and its title

    def add(self, asked: CellStatistic, margin: set[str]) -> None:
        """The figures in the cells that the variables of `margin` form, totalled over the others."""
        groups = self._groups(margin)
        places = [
            levels.groups.codes[groups.firsts] if name in margin else np.full(groups.count, levels.groups.count)
            for name, levels in self.levels.items()
        ]
        result = _position(self.results, asked.title)
        for title, values in self._values(asked, groups, margin):
            subject = _position(self.subjects, ("", "") if asked.names_variable else (asked.variable, title))
            for group, value in enumerate(values.tolist()):
                if not (asked.names_variable and is_missing(value)):
                    place = (*(int(codes[group]) for codes in places), result, subject)
                    self.figures[place] = CellFigure(asked.statistic, value, asked.format)

    def laid_out(self, rows: list[str], columns: list[str]) -> SummaryTable:
        """Results and their variables, if several and not placed, go in the columns unless those are taken."""
        sizes = {RESULT: len(self.results), VAR: len(self.subjects)}
        unplaced = [name for name, size in sizes.items() if size > 1 and name not in (*rows, *columns)]
        if columns or not rows:
            rows = [*rows, *unplaced] or ([] if RESULT in columns else [RESULT])
        else:
            columns = unplaced or ([] if RESULT in rows else [RESULT])
        dimensions = [*self.levels, RESULT, VAR]
        down, across = ([dimensions.index(name) for name in side] for side in (rows, columns))
        cells = {
            (tuple(place[at] for at in down), tuple(place[at] for at in across)): figure
            for place, figure in self.figures.items()
        }
        row_places, column_places = (sorted(set(side)) for side in zip(*cells, strict=True))
        texts = {name: [*levels.texts(self.selection.data), "Total"] for name, levels in self.levels.items()}
        texts |= {RESULT: self.results, VAR: [title for _, title in self.subjects]}

        def figures_in(row: _Place) -> list[list[CellFigure]]:
            found = [cells.get((row, column)) for column in column_places]
            counts = [one for one in found if one and one.result in ("frequency", "sumw", "percent", "proportion")]
            empty = [counts[0]._replace(value=0.0)] if self.shows_zeros and counts and RESULT not in columns else []
            return [[one] if one else empty for one in found]

        body = [
            DescribedRow(label, [] if place is None else figures_in(place), indent)
            for label, indent, place in self._stubs(rows, row_places, texts)
        ]
        header = list(self._header(columns, column_places, texts))
        return SummaryTable(header, body, has_bar=True, legend=self._legend([*rows, *columns]))

    def _groups(self, names: set[str]) -> Groups:
        keys = [levels.groups.codes for name, levels in self.levels.items() if name in names]
        return Groups.of(keys) if keys else Groups.whole(self.selection.n_rows)

    def _values(self, asked: CellStatistic, groups: Groups, margin: set[str]) -> Iterator[tuple[str, Floats]]:
        """A figure for each group, under the title of what it describes. A factor has such a set for each level."""
        statistic, name = asked.statistic, asked.variable
        title = title_of(self.selection.variable(name)) if name else ""
        if statistic in SUMMARIES:
            yield title, summary(self.selection, name, groups, [statistic])[statistic]
            return
        weighted = unweighted(self.selection) if "raw" in statistic or statistic == "frequency" else self.selection
        weights = np.ones(weighted.n_rows) if weighted.weights is None else weighted.weights
        present = ~weighted.variable(name).missing() if name else np.ones(weighted.n_rows, dtype=bool)
        if statistic in LEVEL_COUNTS:
            levels = weighted.where(present).levels(name)
            cells = levels.groups.codes * groups.count + groups.codes[present]
            counts = np.bincount(cells, weights[present], levels.groups.count * groups.count).reshape(-1, groups.count)
            shares = count_or_share(statistic, counts.astype(np.float64), counts.sum(axis=0))
            yield from zip((f"{title}={text}" for text in levels.texts(weighted.data)), shares, strict=True)
            return
        is_share = statistic.endswith(("percent", "proportion"))
        amounts = weights * np.where(present, weighted.doubles(name) if name and is_share else 1.0, 0.0)
        wider = self._groups(set() if asked.across is None else margin - set(asked.across))
        totals = np.bincount(wider.codes, amounts).astype(np.float64)[wider.codes[groups.firsts]]
        yield title, count_or_share(statistic, np.bincount(groups.codes, amounts).astype(np.float64), totals)

    def _stubs(
        self, names: list[str], places: list[_Place], texts: dict[str, list[str]], depth: int = 0, indent: int = 0
    ) -> Iterator[tuple[str, int, _Place | None]]:
        """Each row's label and indent, and its place if it has figures."""
        if not names:
            yield "", 0, ()
            return
        name = names[depth]
        if name in self.levels:
            yield title_of(self.selection.variable(name)), indent, None
            indent += 1
        for level, group in groupby(places, key=lambda place: place[depth]):
            own, text = list(group), texts[name][level]
            further = names[depth + 1 :]
            if not further or (further == [VAR] and len(own) == 1 and not texts[VAR][own[0][-1]]):
                yield text, indent, own[0]
                continue
            if text:
                yield text, indent, None
            yield from self._stubs(names, own, texts, depth + 1, indent + bool(text))

    def _header(self, names: list[str], places: list[_Place], texts: dict[str, list[str]]) -> Iterator[TableLine]:
        for depth, name in enumerate(names):
            if name in self.levels:
                title = title_of(self.selection.variable(name))
                spans = [len(list(group)) for _, group in groupby(place[:depth] for place in places)]
                yield TableLine([TableCell(), *(TableCell(title, span=span, underlined=True) for span in spans)])
            runs = [(start[-1], len(list(run))) for start, run in groupby(place[: depth + 1] for place in places)]
            cells = [TableCell(texts[name][level], span=span, underlined=span > 1) for level, span in runs]
            yield TableLine([TableCell(), *cells])

    def _legend(self, shown: list[str]) -> str:
        """Names the statistic and the variable where no heading does."""
        subject = "" if VAR in shown else self.subjects[0][1]
        if RESULT in shown:
            return f"Statistics are of {subject}." if subject else ""
        return f"Cells show: {self.results[0]}{f' of {subject}' if subject else ''}."


_Level = TypeVar("_Level")


def _position(levels: list[_Level], level: _Level) -> int:
    """A new level joins the list."""
    if level not in levels:
        levels.append(level)
    return levels.index(level)
