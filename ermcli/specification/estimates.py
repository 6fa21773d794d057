"""A finished fit, as a frozen value."""

from dataclasses import dataclass, replace

import numpy as np

from ermcli.arrays import Floats, Ints, Mask
from ermcli.data.dataset import Dataset
from ermcli.errors import StataError
from ermcli.missing import with_nan
from ermcli.model.names import find
from ermcli.results import Matrix, Result, Stored, Stripe
from ermcli.specification.specification import Specification


@dataclass(frozen=True, eq=False)
class Sample:
    """e(sample). It names rows by their identity, so it follows them through sorts and drops."""

    row_ids: Ints  # of the data at the time of the fit
    used: Mask

    def mask(self, data: Dataset) -> Mask:
        if data.row_ids is self.row_ids:
            return self.used
        return np.isin(data.row_ids, self.row_ids[self.used])


@dataclass(frozen=True, eq=False)
class Estimates:
    stored: Stored  # e(), with b and V among the matrices
    sample: Sample | None = None
    specification: Specification | None = None  # None for posted results, which predict nothing

    @property
    def command(self) -> str:
        return self.stored.macro("cmd")

    @property
    def names(self) -> tuple[Stripe, ...]:
        return self._matrix("b").columns

    @property
    def b(self) -> Floats:
        return with_nan(self._matrix("b").values[0])

    @property
    def V(self) -> Floats:
        return with_nan(self._matrix("V").values)

    @property
    def df(self) -> float | None:
        """The degrees of freedom of t and F, or None where the statistics are z and χ²."""
        return self.stored.scalar("df_r") if "df_r" in self.stored else None

    def coefficient(self, name: str) -> float:
        """_b[name], in Stata's missing coding."""
        return float(self._matrix("b").values[0, find(self.names, name)])

    def standard_error(self, name: str) -> float:
        """_se[name], in Stata's missing coding."""
        position = find(self.names, name)
        variance = self._matrix("V").values[position, position]
        return float(Matrix.of(np.sqrt(with_nan(variance))).values[0, 0])

    def sample_mask(self, data: Dataset) -> Mask:
        return np.zeros(data.n_rows, dtype=bool) if self.sample is None else self.sample.mask(data)

    def updated(self, /, **results: Result | None) -> "Estimates":
        return replace(self, stored=self.stored.updated(**results))

    def _matrix(self, name: str) -> Matrix:
        matrix = self.stored.matrix(name)
        if matrix is None:
            raise StataError(301, f"last estimates not found: there is no e({name})")
        return matrix
