"""Tables of numbers typed on one line."""

from ermcli.errors import StataError
from ermcli.syntax.kinds import Rule
from ermcli.syntax.numbers import parse_number
from ermcli.syntax.parser import ParseTree, text_of


def _rows(tree: ParseTree, text: str) -> list[list[float | None]]:
    rows = [[parse_number(text_of(token, text)) for token in row.children] for row in tree.find_data("row")]
    if any(len(row) != len(rows[0]) for row in rows):
        raise StataError(503, "conformability error: the rows differ in length")
    return rows


NUMBER_ROWS = Rule("matrices", "rows", _rows, usage=r"# # ... \ # # ...")
