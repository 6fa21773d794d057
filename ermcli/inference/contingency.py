"""A two-way table whose cells were estimated from a survey: its margins, its shares, and tests of independence."""

from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats, Ints


class EstimatedTable(NamedTuple):
    cells: Floats  # (rows, columns)
    V: Floats  # of the cells, row after row

    @classmethod
    def of(cls, rows: Ints, columns: Ints, b: Floats, V: Floats) -> "EstimatedTable":
        """From the estimates of the cells that occur, with each one's row and column. The others are 0."""
        shape = rows.max() + 1, columns.max() + 1
        placing = np.eye(shape[0] * shape[1])[:, rows * shape[1] + columns]
        return cls((placing @ b).reshape(shape), placing @ V @ placing.T)

    def with_totals(self) -> tuple[Floats, Floats]:
        """The cells with a last row and column of totals, and their standard errors."""
        return self._with_errors(self._summing() @ self.cells.ravel(), self._summing())

    def shares_of(self, whole: str) -> tuple[Floats, Floats]:
        """As `with_totals`, for shares of the "row", of the "column", or otherwise of all cells."""
        return self._with_errors(*self._shares(whole))

    def within(self, whole: str) -> "EstimatedTable":
        """Those shares without the totals."""
        shares, jacobian = self._shares(whole)
        inner = np.pad(np.ones(self.cells.shape, dtype=bool), (0, 1)).ravel()
        return EstimatedTable(shares[inner].reshape(self.cells.shape), jacobian[inner] @ self.V @ jacobian[inner].T)

    def _summing(self, over_rows: bool = False, over_columns: bool = False) -> Floats:
        """The matrix that takes the cells to the table with totals, or to each entry's total over a side."""
        sides = [
            np.ones((size + 1, size)) if summed else np.vstack([np.eye(size), np.ones(size)])
            for size, summed in zip(self.cells.shape, (over_rows, over_columns), strict=True)
        ]
        return np.kron(sides[0], sides[1]).astype(np.float64)

    def _shares(self, whole: str) -> tuple[Floats, Floats]:
        """s = Ap / Bp for the cells p, and its Jacobian (A − sB) / Bp."""
        parts, wholes = self._summing(), self._summing(whole != "row", whole != "column")
        totals = wholes @ self.cells.ravel()
        shares = parts @ self.cells.ravel() / totals
        return shares, (parts - shares[:, None] * wholes) / totals[:, None]

    def _with_errors(self, values: Floats, jacobian: Floats) -> tuple[Floats, Floats]:
        variances = np.sum(jacobian @ self.V * jacobian, axis=1)
        errors = np.sqrt(np.where(variances > (1e-12 * values) ** 2, variances, np.nan))
        return values.reshape(-1, self.cells.shape[1] + 1), errors.reshape(-1, self.cells.shape[1] + 1)


class CorrectedTest(NamedTuple):
    uncorrected: float  # χ² on (rows − 1)(columns − 1) degrees of freedom, were the sample a simple random one
    F: float
    df1: float
    df2: float
    p: float


def rao_scott(chi2: float, shares: Floats, V: Floats, n: float, design_df: float) -> CorrectedTest:
    """The second-order correction of Rao and Scott (1984) to Pearson's or the likelihood ratio's χ².

    `shares` (rows, columns) sum to 1, and V is their covariance, row after row. With C the contrasts of the
    interaction and D = diag(shares), the design effects are Δ = (C′D⁻¹C/n)⁻¹ C′D⁻¹VD⁻¹C. Then F = χ²/tr Δ on
    d = (tr Δ)²/tr Δ² and d·`design_df` degrees of freedom. An empty cell has 0 in D⁻¹.
    """
    from scipy.special import fdtrc

    contrasts = np.kron(*(np.diff(np.eye(size), axis=0) for size in shares.shape)).T
    cells = shares.ravel()
    scaled = contrasts * np.divide(1, cells, out=np.zeros_like(cells), where=cells > 0)[:, None]
    effects = np.linalg.pinv(contrasts.T @ scaled / n) @ (scaled.T @ V @ scaled)
    trace = np.trace(effects)
    if not trace > 0:
        return CorrectedTest(chi2, np.nan, np.nan, np.nan, np.nan)
    df = trace**2 / np.trace(effects @ effects)
    return CorrectedTest(chi2, chi2 / trace, df, df * design_df, fdtrc(df, df * design_df, chi2 / trace))


def sampled_shares(cells: Ints, weights: Floats, n_cells: int) -> tuple[Floats, Floats]:
    """The weighted share of each cell, and their covariance when rows are drawn independently.

    `cells` holds each row's cell. Row i's influence is wᵢ(eᵢ − p)/Σw, where eᵢ indicates its cell.
    """
    n, scaled = len(cells), weights / weights.sum()
    shares = np.bincount(cells, scaled, n_cells).astype(np.float64)
    squares = np.bincount(cells, scaled**2, n_cells)
    cross = np.outer(squares, shares)
    return shares, (np.diag(squares) - cross - cross.T + squares.sum() * np.outer(shares, shares)) * n / max(n - 1, 1)
