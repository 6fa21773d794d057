"""Reading a design's columns so that a factor with many levels costs one pass over the rows, and not one for each."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ermcli.arrays import Array, Floats, Ints
from ermcli.data.sources import Sources
from ermcli.model.columns import Column
from ermcli.model.sparse import LEAST_SPARSE, Columns, SparseColumns

LEAST_ROWS = 2_000  # with fewer, dense products are as fast
LEAST_CELLS = 8  # of a term, or the reciprocal of a variable's share of non-zeros, for it to count as sparse
_LONGEST_TABLE = 1 << 20


def read_columns(columns: Sequence[Column | None], sources: Sources) -> Columns:
    """The values of each column that is not None: as `SparseColumns` if enough are mostly zeros, or else as a tuple."""
    found = list(_sparse_entries(columns, sources)) if is_wide(len(columns), sources.n_rows) else []
    positions = sorted(position for own, *_ in found for position in own)
    if len(positions) < LEAST_SPARSE:
        return tuple(None if column is None else sources.column(column) for column in columns)
    from scipy.sparse import csr_array

    rows = np.concatenate([rows for _, rows, _, _ in found], dtype=np.int32)
    places = np.concatenate([np.searchsorted(positions, own)[cells] for own, _, cells, _ in found], dtype=np.int32)
    values = np.concatenate([values for *_, values in found], dtype=np.float64)
    matrix = csr_array((values, (rows, places)), shape=(sources.n_rows, len(positions)))
    matrix.eliminate_zeros()
    is_sparse = set(positions)
    dense = tuple(None if each is None or p in is_sparse else sources.column(each) for p, each in enumerate(columns))
    return SparseColumns(dense, np.array(positions), matrix)


def is_wide(n_columns: int, n_rows: int) -> bool:
    return n_columns >= LEAST_SPARSE and n_rows >= LEAST_ROWS


def _sparse_entries(
    columns: Sequence[Column | None], sources: Sources
) -> Iterator[tuple[list[int], Ints, Ints, Array]]:
    """For each set of sparse columns: their positions, and each entry's row, place among them, and value."""
    for term in factor_terms(columns):
        cells = term.cell_of_rows(lambda source: sources.variable(source).values)
        rows = np.flatnonzero(cells >= 0)
        yield [*term.columns], rows, cells[rows], sources.column(term.continuous)[rows]

    # Variables that are mostly zeros, such as those that xi and tabulate make. A few rows clear most others.
    for position, column in enumerate(columns):
        if column is not None and len(column.parts) == 1 and column.parts[0].level is None:
            values = sources.column(column)
            if _is_mostly_zero(values[:: len(values) // 500 + 1], 2) and _is_mostly_zero(values, LEAST_CELLS):
                rows = np.flatnonzero(values != 0)
                yield [position], rows, np.zeros(len(rows), dtype=np.intp), values[rows]


def _is_mostly_zero(values: Array, times: int) -> bool:
    return bool(np.count_nonzero(values) * times <= len(values))


class TermCells:
    """The columns of one term that has factors. No row is in two of its cells."""

    def __init__(self, columns: dict[int, Column]) -> None:
        """`columns` are given by their positions."""
        self.columns, self.positions = columns, np.array([*columns])
        parts = next(iter(columns.values())).parts
        self.continuous = Column(tuple(part for part in parts if part.level is None))  # it multiplies every cell

        # Number the combinations of levels, with one more level for each factor that stands for any other value.
        self.levels: dict[str, Ints] = {}
        numbers = np.zeros(len(columns), dtype=np.intp)
        for place, part in enumerate(parts):
            if part.level is not None:
                own = [column.parts[place].level or 0 for column in columns.values()]
                self.levels[part.source], ranks = np.unique(own, return_inverse=True)
                numbers = numbers * (len(self.levels[part.source]) + 1) + ranks
        self._numbers, self._cells = np.sort(numbers), np.append(np.argsort(numbers), -1)

    def cell_of_rows(self, values_of: Callable[[str], Array]) -> Ints:
        """Each row's place among the columns, or −1 if it is in none of their cells."""
        numbers: Ints = np.zeros(1, dtype=np.intp)
        for source, levels in self.levels.items():
            numbers = numbers * (len(levels) + 1) + _ranks(values_of(source), levels)
        return self._cells[numbers if len(self.levels) == 1 else _ranks(numbers, self._numbers)]


def factor_terms(columns: Sequence[Column | None]) -> list[TermCells]:
    """The terms that have many cells, each of them once."""
    terms: dict[tuple[tuple[str, bool], ...], dict[int, Column]] = {}
    for position, column in enumerate(columns):
        if column is not None and any(part.level is not None for part in column.parts):
            terms.setdefault(column.term, {})[position] = column
    large = (term for term in terms.values() if len(term) >= LEAST_CELLS)
    return [TermCells(term) for term in large if len({column.key for column in term.values()}) == len(term)]


def _ranks(values: Array | Floats, levels: Ints) -> Ints:
    """Each value's position among the ascending `levels`, which are not negative; their number if it is not one."""
    if levels[-1] >= _LONGEST_TABLE:
        ranks = np.minimum(np.searchsorted(levels, values), len(levels) - 1)
        return np.where(levels[ranks] == values, ranks, len(levels))
    table = np.full(levels[-1] + 2, len(levels))  # its last entry stands for every value that is out of range
    table[levels] = np.arange(len(levels))
    if values.dtype.kind == "f":
        values = np.where((values >= 0) & (values <= levels[-1]) & (values == np.floor(values)), values, -1)
    return table[np.clip(values.astype(np.intp, copy=False), -1, len(table) - 1)]
