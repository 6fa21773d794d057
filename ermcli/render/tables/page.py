"""The measures of a table on a word processor's page, in points, which RTF and .docx share."""

from dataclasses import dataclass

from ermcli.render.tables.table import Table, TableCell

FONT = "Times New Roman"
MARGIN = 72
PAGE = (612, 792)
CELL_PADDING = 4
_LONGEST_LABEL = 40  # letters, after which a label wraps
_LONGEST_TITLE = 14


@dataclass(frozen=True)
class PageLayout:
    size: float  # of the type
    widths: list[float]
    landscape: bool

    @classmethod
    def of(cls, table: Table) -> "PageLayout":
        """The largest type in which the table fits; a wide one turns the page."""
        first, *rest = table.widths((12, 7), gap=3)
        longest = max((len(cell.text) for line in table.body for cell in line.cells if cell.numeric), default=0)
        letters = [min(first, _LONGEST_LABEL), *(min(width, max(longest, _LONGEST_TITLE)) + 2 for width in rest)]
        for landscape, size in ((False, 11), (False, 10), (False, 9), (True, 10), (True, 9), (True, 8)):
            widths = [0.5 * size * count + 2 * CELL_PADDING for count in letters]
            room = PAGE[landscape] - 2 * MARGIN
            if sum(widths) <= room:
                break
        scale = min(room / sum(widths), 1.15)
        return cls(size, [width * scale for width in widths], landscape)

    @property
    def paper(self) -> tuple[int, int]:
        return PAGE[self.landscape], PAGE[not self.landscape]

    @property
    def side(self) -> float:
        """The space on each side of the centred table, within the margins."""
        return max(0.0, (self.paper[0] - 2 * MARGIN - sum(self.widths)) / 2)

    def indents(self, cell: TableCell) -> tuple[float, float]:
        """Left and right. They offset the stars and the minus sign of a centred number, so that digits line up."""
        minus = cell.numeric and cell.text.lstrip("([").startswith("-") and "," not in cell.text
        excess = 0.32 * self.size * (len(cell.stars) - minus)
        return self.size * cell.indent + max(excess, 0), max(-excess, 0)
