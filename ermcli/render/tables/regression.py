"""The parts of a table of several fits, from which each table command assembles its own."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from math import floor, isnan, log10, nan
from typing import Literal, TypeAlias

from ermcli.missing import is_missing
from ermcli.render.coefficients import Row
from ermcli.render.numbers import number_text
from ermcli.render.tables.comparison import FREE, MAIN, ComparedFit, ComparedRow, FiguredRow, main_heading
from ermcli.render.tables.labels import Labels
from ermcli.render.tables.table import WARNING, TableCell, TableLine

Quantity: TypeAlias = Literal["b", "se", "statistic", "absolute", "p", "ci", "lower", "upper", "figure"]
Stars: TypeAlias = Sequence[tuple[str, float]]  # each mark, with the p-value below which it is given


@dataclass(frozen=True)
class ShownQuantity:
    """One of the numbers shown for every coefficient."""

    quantity: Quantity
    format: str
    brackets: tuple[str, str] = ("", "")
    starred: bool = False
    name: str = ""  # as typed; for a "figure", that of its vector
    label: str = ""  # over its column
    skipped: Collection[int] = ()  # the fits, by position, that do not show it
    p_vector: str = ""  # the vector whose p-values give its stars, if not the fit's own
    later_formats: Sequence[str] = ()  # of an equation's second, third, ... rows; the last serves the rest
    between: str = ", "  # the two limits of an interval

    def in_row(self, place: int) -> "ShownQuantity":
        formats = self.later_formats[:place]
        return replace(self, format=formats[-1]) if formats else self


@dataclass(frozen=True)
class ModelStatistic:
    """A row under the coefficients, from the fits' results."""

    name: str
    label: str
    format: str = "a3"
    typeset: str = ""


@dataclass(frozen=True)
class TableStyle:
    elements: Sequence[Sequence[ShownQuantity]]  # lines, each of elements side by side
    stars: Stars = ()
    labels: Labels = field(default_factory=Labels)
    gaps: bool = False  # between coefficients
    equation_labels: Sequence[str] | None = ()  # in place of the first equations' names; None shows no headings
    equation_rules: bool = True
    references: Mapping[str, tuple[str, str]] = field(default_factory=dict)  # a label and text to put before a row
    one_cell: bool = False  # all of a coefficient's numbers stand in one cell

    @property
    def span(self) -> int:
        """The most columns that a fit takes."""
        return max(map(len, self.elements), default=1)

    def of_fit(self, place: int) -> "TableStyle":
        return replace(self, elements=[[one for one in line if place not in one.skipped] for line in self.elements])

    def spans(self, count: int) -> list[int]:
        return [max(self.of_fit(place).span, 1) for place in range(count)]


def coefficient_lines(fits: Sequence[ComparedFit], rows: Sequence[ComparedRow], design: TableStyle) -> list[TableLine]:
    equations = [(name, list(members)) for name, members in groupby(rows, key=lambda row: row.equation)]
    headed = design.equation_labels is not None and any(name not in (MAIN, FREE) for name, _ in equations)
    lines: list[TableLine] = []
    for place, (equation, members) in enumerate(equations):
        given = (design.equation_labels or ())[place : place + 1]
        own = "" if equation == FREE or not headed else design.labels.of_equation(equation or main_heading(fits))
        heading = given[0] if given else own
        block = [TableLine([TableCell(heading, heading=True)])] if heading else []
        block += _equation_lines(members, design)
        lines += [TableLine(block[0].cells, design.equation_rules), *block[1:]] if lines else block
    return lines


def statistic_lines(
    fits: Sequence[ComparedFit], statistics: Sequence[ModelStatistic], spans: Sequence[int] = ()
) -> list[TableLine]:
    columns = list(zip(fits, spans or [1] * len(fits), strict=True))
    return [
        TableLine(
            [
                TableCell(one.label, typeset=one.typeset),
                *(cell for fit, span in columns for cell in _result(fit, one, span)),
            ]
        )
        for one in statistics
    ]


def title_line(titles: Sequence[str], spans: Sequence[int], corner: str = "", numeric: bool = False) -> TableLine:
    cells = (TableCell(title, span=span, numeric=numeric) for title, span in zip(titles, spans, strict=True))
    return TableLine([TableCell(corner), *cells])


def set_apart(lines: Sequence[TableLine], ruled: bool = True) -> list[TableLine]:
    """The lines, with a rule or a gap above the first."""
    return [TableLine(line.cells, ruled, not ruled) for line in lines[:1]] + list(lines[1:])


def stars_legend(stars: Stars, decimals: int = 2) -> str:
    """Levels have so many decimals, or as many more as they need."""
    return ", ".join(f"{mark} p<{max(f'{level:.{decimals}f}', f'{level:g}', key=len)}" for mark, level in stars)


def stars_of(p: float, stars: Stars) -> str:
    return min(((level, mark) for mark, level in stars if p < level), default=(0, ""))[1]


def warning_notes(fits: Sequence[ComparedFit], names: Sequence[str]) -> list[str]:
    return [f"{WARNING} {name} {text}." for fit, name in zip(fits, names, strict=True) for text in fit.warnings]


def formatted(value: float, format: str) -> str:
    """`format` is Stata's, or `a3` for at least three significant digits (`a3c` with commas)."""
    if not format.startswith("a") or is_missing(value):
        return number_text(value, format if format.startswith("%") else "%9.0g")
    digits = int(format[1:].rstrip("c"))
    commas = "," if format.endswith("c") else ""
    if value % 1 == 0 and abs(value) < 1e12:
        return f"{value:{commas}.0f}"
    magnitude = floor(log10(abs(value)))
    if not -6 <= magnitude < 12:
        return f"{value:.{max(digits - 1, 0)}e}"
    decimals = max(digits - magnitude, 0 if commas else 1) if magnitude >= 0 else digits - magnitude - 1
    return f"{value:{commas}.{decimals}f}"


def _equation_lines(rows: Sequence[ComparedRow], design: TableStyle) -> list[TableLine]:
    lines: list[TableLine] = []
    above = ""
    own_designs = [design.of_fit(place) for place in range(len(rows[0].cells))]
    spans = design.spans(len(own_designs))
    for number, row in enumerate(rows):
        heading, label = design.labels.of_coefficient(row)
        own = [TableLine([TableCell(heading)])] if heading and heading != above else []
        above = heading
        if found := row.entry_in(design.references):
            reference, text = found
            marks = [TableCell(text if cell else "", span=span) for cell, span in zip(row.cells, spans, strict=True)]
            own.append(TableLine([TableCell(reference, heading=not text), *marks]))
        for place in range(len(design.elements)):
            fitted = zip(row.cells, own_designs, strict=True)
            cells = [cell for one, shown in fitted for cell in _cells(one, number, shown.elements[place], shown)]
            own.append(TableLine([TableCell("" if place else label, indent=bool(heading)), *cells]))
        if design.one_cell:
            own[-len(design.elements) :] = [_in_one_line(own[-len(design.elements) :])]
        lines += set_apart(own, ruled=False) if lines and design.gaps else own
    return lines


def _in_one_line(lines: Sequence[TableLine]) -> TableLine:
    _, *columns = zip(*(line.cells for line in lines), strict=True)
    texts = (" ".join(cell.text + cell.stars for cell in column).strip() for column in columns)
    return TableLine([lines[0].cells[0], *(TableCell(text, numeric=True) for text in texts)])


def _cells(row: Row | None, number: int, elements: Sequence[ShownQuantity], design: TableStyle) -> list[TableCell]:
    cells = [_cell(row, element.in_row(number), design.stars) for element in elements] if row else []
    return cells + [TableCell()] * (max(design.span, 1) - len(cells))


def _cell(row: Row, element: ShownQuantity, stars: Stars) -> TableCell:
    value = None
    if row.status == "not estimable":
        return TableCell("(not estimable)" if element.quantity == "b" else "")
    if element.quantity == "figure":
        if not isinstance(row, FiguredRow) or element.name not in row.figures:
            return TableCell()
        text = formatted(row.figures[element.name], element.format)
    elif row.estimate_only and isnan(row.b):  # a row that only some other vector has
        return TableCell()
    elif element.quantity == "ci":
        text = element.between.join(formatted(limit, element.format) for limit in (row.lower, row.upper))
    else:
        value = abs(row.statistic) if element.quantity == "absolute" else getattr(row, element.quantity)
        text = formatted(value, element.format)
    # Zero is on the boundary of a variance's range, so its Wald test means nothing.
    is_variance = row.stripe.name.startswith(("var(", "sd(", "tail("))
    p = row.figures.get(element.p_vector, nan) if element.p_vector and isinstance(row, FiguredRow) else row.p
    marks = stars_of(p, stars) if element.starred and not is_variance else ""
    return TableCell(text.join(element.brackets), marks, numeric=True, value=value)


def _result(fit: ComparedFit, statistic: ModelStatistic, span: int) -> list[TableCell]:
    value = fit.results.values.get(statistic.name)
    if isinstance(value, float):
        cell = TableCell(formatted(value, statistic.format), numeric=True)
    else:
        cell = TableCell(value if isinstance(value, str) else "")
    return [cell, *[TableCell()] * (span - 1)]
