"""What the user said about a delimited file."""

from collections.abc import Container
from dataclasses import dataclass, field

from ermcli.data.files.delimited.numbers import Marks
from ermcli.data.files.delimited.records import Dialect

EVERY = range(1, 2**62)


@dataclass(frozen=True)
class Request:
    """Rows and columns count from 1, as they are in the file."""

    dialect: Dialect = field(default_factory=Dialect)
    encoding: str | None = None
    names_row: int | None = None  # 0 if there is none; None to find out
    case: str = "lower"
    rows: range | None = None
    columns: range = EVERY
    keep_empty_lines: bool = False
    strip_all_quotes: bool = False
    marks: Marks | None = None  # None to find out
    fractions: str = "float"  # the type of a column that is not whole numbers
    string_columns: Container[int] = ()
    numeric_columns: Container[int] = ()

    @property
    def is_literal(self) -> bool:
        """Whoever says where the rows are gets exactly those, as in Stata: later commands may count on them."""
        return self.names_row is not None or self.rows is not None or self.keep_empty_lines
