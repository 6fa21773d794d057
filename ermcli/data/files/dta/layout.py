"""What differs from one .dta format to the next."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ermcli.data.storage import LONGEST_FIXED_STRING, NUMERIC_TYPES

RELEASES = (102, 103, 104, 105, 108, 110, 111, 113, 114, 115, 117, 118, 119, 120, 121)
BINARY_STRL, TEXT_STRL = 129, 130


@dataclass(frozen=True)
class Layout:
    """Sizes are in bytes."""

    release: int
    order: Literal["little", "big"] = "little"

    @property
    def tagged(self) -> bool:
        return self.release >= 117

    @property
    def unicode(self) -> bool:
        return self.release >= 118

    @property
    def name_size(self) -> int:
        return self._since({102: 9, 110: 33, 118: 129})

    @property
    def format_size(self) -> int:
        return self._since({102: 7, 105: 12, 114: 49, 118: 57})

    @property
    def label_size(self) -> int:
        return self._since({102: 32, 108: 81, 118: 321})

    @property
    def variable_number_size(self) -> int:
        return 4 if self.release in (119, 121) else 2

    @property
    def row_number_size(self) -> int:
        return self._since({102: 2, 103: 4, 118: 8})

    @property
    def type_size(self) -> int:
        return 2 if self.tagged else 1

    @property
    def longest_string(self) -> int:
        return self._since({102: 128, 111: 244, 117: LONGEST_FIXED_STRING})

    def type_codes(self) -> dict[str, int]:
        """The code of each storage type that the format has."""
        if self.release <= 110:
            numeric = tuple(b"bilfd")
        else:
            numeric = (65530, 65529, 65528, 65527, 65526) if self.tagged else (251, 252, 253, 254, 255)
        codes = dict(zip(NUMERIC_TYPES, numeric, strict=True))
        base = 127 if self.release <= 110 else 0
        codes |= {f"str{width}": base + width for width in range(1, self.longest_string + 1)}
        if self.tagged:
            codes["strL"] = 32768
        if self.release >= 120:
            codes["alias"] = 65525
        return codes

    def strl_key(self, variable: int, row: int) -> int:
        """The cell that points to a strL's record, as one 8-byte integer."""
        bits = 8 * {117: 4, 118: 2, 119: 3, 120: 2, 121: 3}[self.release]
        return variable | row << bits if self.order == "little" else variable << 64 - bits | row

    def dtype(self, kind: Any) -> np.dtype[Any]:
        return np.dtype(kind).newbyteorder("<" if self.order == "little" else ">")

    def record(self, types: Sequence[str]) -> np.dtype[Any]:
        """One row; the fields are f0, f1, ...."""
        return np.dtype([("", self.dtype(_cell(storage))) for storage in types])

    def _since(self, sizes: dict[int, int]) -> int:
        return sizes[max(release for release in sizes if release <= self.release)]


def _cell(storage: str) -> Any:
    if storage in NUMERIC_TYPES:
        return NUMERIC_TYPES[storage].dtype
    return np.uint64 if storage == "strL" else f"S{storage[3:]}"


def block_rows(record: np.dtype[Any]) -> int:
    """Rows to move at a time: few enough to stay in the processor's cache while they are turned into columns."""
    return max(2**19 // max(record.itemsize, 1), min(1024, 2**25 // max(record.itemsize, 1)), 1)
