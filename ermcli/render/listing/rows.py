"""The layouts of `list`: one table, or a box for each row when the table would be too wide."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from ermcli.arrays import Ints
from ermcli.data.dataset import Variable
from ermcli.data.formats import display_width, figure_text
from ermcli.render.text import abbreviated, centred, clipped, flush_left, flush_right


@dataclass(frozen=True)
class ListedColumn:
    name: str
    cells: Sequence[str]
    left: bool = False
    totals: Sequence[str] = ()  # one for each of the listing's total_titles


@dataclass(frozen=True)
class Listing:
    columns: Sequence[ListedColumn]
    numbers: Sequence[int] | None  # of the rows; None leaves them out
    rules: frozenset[int] = field(default_factory=frozenset)  # a rule goes above the rows at these positions
    total_titles: Sequence[str] = ()
    name_width: int = 8
    header: bool = True
    divider: bool = False
    clean: bool = False


def column_of(variable: Variable, rows: Ints, labels: Mapping[float, str], longest: int | None = None) -> ListedColumn:
    """The rows as their value labels and the variable's format show them, with strings cut to `longest`."""
    if variable.is_string:
        cells = variable.values[rows].tolist()
        if longest is not None:
            cells = [text if display_width(text) <= longest else clipped(text, longest) + ".." for text in cells]
    else:
        values = variable.doubles()[rows].tolist()
        shown = {value: labels.get(value) or figure_text(value, variable.format) for value in set(values)}
        cells = [shown[value] for value in values]
    return ListedColumn(variable.name, cells, left=variable.format.startswith("%-"))


def table_width(listing: Listing) -> int:
    return _margin_width(listing) + sum(_widths(listing)) + 3 * len(listing.columns) + 1


def render_table(listing: Listing) -> Iterator[str]:
    widths, margin = _widths(listing), _margin_width(listing)
    gap = " | " if listing.divider and not listing.clean else "   "
    inner = sum(widths) + 3 * len(widths) - 1
    edge = [] if listing.clean else [" " * margin + f"+{'-' * inner}+"]
    crossed = ("+" if listing.divider else "-").join("-" * (width + 2) for width in widths)
    rule = [] if listing.clean else [" " * margin + f"|{crossed}|"]

    def line(stub: str, cells: Sequence[str]) -> str:
        body = gap.join(map(_aligned, listing.columns, cells, widths))
        return f"{stub} ".rjust(margin) + (f"  {body}  " if listing.clean else f"| {body} |")

    yield from ["", *edge]
    if listing.header:
        yield line("", [abbreviated(column.name, width) for column, width in zip(listing.columns, widths, strict=True)])
        yield from rule
    for position, cells in enumerate(zip(*(column.cells for column in listing.columns), strict=True)):
        if position in listing.rules:
            yield from rule
        yield line(_stub(listing, position), cells)
    if listing.total_titles:
        yield from rule
    for position, title in enumerate(listing.total_titles):
        yield line(title, [column.totals[position] for column in listing.columns])
    yield from edge


def render_boxes(listing: Listing, line_size: int) -> Iterator[str]:
    """Each row in a box of its own, the variables wrapped into tiers with their names above their values."""
    margin = _margin_width(listing)
    tiers = _tiers(list(zip(listing.columns, _widths(listing), strict=True)), line_size - margin - 1)
    inner = max(sum(width + 3 for _, width in tier) for tier in tiers) - 1
    for position in range(len(listing.columns[0].cells)):
        lines = []
        for tier in tiers:
            lines.append(f"|{'-' * inner}|")
            lines.append(_spread([_aligned(c, abbreviated(c.name, width), width) for c, width in tier], inner))
            lines.append(_spread([_aligned(c, c.cells[position], width) for c, width in tier], inner))
        edge = " " * margin + f"+{'-' * inner}+"
        yield from ["", edge, f"{_stub(listing, position)} ".rjust(margin) + lines[1]]
        yield from [*(" " * margin + line for line in lines[2:]), edge]


def _tiers(columns: Sequence[tuple[ListedColumn, int]], room: int) -> list[list[tuple[ListedColumn, int]]]:
    tiers: list[list[tuple[ListedColumn, int]]] = [[]]
    for column, width in columns:
        if tiers[-1] and sum(taken + 3 for _, taken in tiers[-1]) + width + 3 > room:
            tiers.append([])
        tiers[-1].append((column, width))
    return tiers


def _spread(cells: Sequence[str], inner: int) -> str:
    spare, odd = divmod(inner + 1 - sum(display_width(cell) + 1 for cell in cells), len(cells))
    return "|" + "".join(centred(cell, display_width(cell) + spare + (i < odd)) + "|" for i, cell in enumerate(cells))


def _widths(listing: Listing) -> list[int]:
    longest_name = listing.name_width if listing.header else 0
    return [
        max([min(display_width(column.name), longest_name), *map(display_width, {*column.cells, *column.totals})])
        for column in listing.columns
    ]


def _margin_width(listing: Listing) -> int:
    if listing.numbers is None:
        return 5 if listing.total_titles else 2
    return max(len(str(max(listing.numbers, default=0))), 3) + 2


def _stub(listing: Listing, position: int) -> str:
    return "" if listing.numbers is None else f"{listing.numbers[position]}."


def _aligned(column: ListedColumn, text: str, width: int) -> str:
    return flush_left(text, width) if column.left else flush_right(text, width)
