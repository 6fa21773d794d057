"""Linear constraints on the reported parameters, as independent equations in the standardized ones."""

from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats, Mask
from ermcli.errors import StataError
from ermcli.optimize.parameters import ReportingMap

_NEGLIGIBLE = 1e-12


class Constraints(NamedTuple):
    """matrix @ b == values"""

    matrix: Floats  # (constraints, len(b))
    values: Floats


class ReducedConstraints:
    """The constraints that do not follow from others, as c(phi) = 0. They are curved in phi where b is transformed."""

    def __init__(self, constraints: Constraints, reporting: ReportingMap, free: Mask) -> None:
        self._reporting = reporting

        # Drop the redundant rows. A parameter that is not free is 0, whatever a constraint says.
        estimated = np.append(free, False)[reporting.positions]
        rows = _independent(np.column_stack([constraints.matrix * estimated, constraints.values]))

        # A row with one term fixes that entry of b.
        alone = rows[np.count_nonzero(rows[:, :-1], axis=1) == 1]
        self.determined: Mask = alone[:, :-1].any(axis=0)
        self._determined_values = alone[:, -1] @ alone[:, :-1]

        # Parameters in very different units would leave the rows nearly parallel in phi: pivot on the largest.
        units = np.append(np.linalg.norm(reporting.scaling.matrix[reporting.positions], axis=1), 1.0)
        rows = _eliminated(rows * units, floor=0.0) / units
        self._matrix, self._values = rows[:, :-1], rows[:, -1]

    def __len__(self) -> int:
        return len(self._values)

    def linearized(self, phi: Floats) -> tuple[Floats, Floats]:
        """c(phi) and ∂c/∂phi′, shape (constraints, k), with each equation scaled so that its gradient has length 1."""
        b, matrix, values = self._normalized(phi)
        return matrix @ b - values, matrix @ self._reporting.jacobian(b)

    def curvature(self, phi: Floats, multipliers: Floats) -> Floats:
        """Σ λ·∂²c/∂phi∂phi′ for Lagrange multipliers λ, shape (k, k)."""
        b, matrix, _ = self._normalized(phi)
        return self._reporting.curvature(b, multipliers @ matrix)

    def exact(self, b: Floats) -> Floats:
        """`b` with the rounding error taken out of the entries that the constraints fix."""
        return np.where(self.determined, self._determined_values, b)

    def _normalized(self, phi: Floats) -> tuple[Floats, Floats, Floats]:
        b = self._reporting.to_reported(phi)
        lengths = np.linalg.norm(self._matrix @ self._reporting.jacobian(b), axis=1)
        return b, self._matrix / lengths[:, None], self._values / lengths


def _independent(rows: Floats) -> Floats:
    """The reduced form of [matrix values], without the rows that follow from others."""
    rows = _eliminated(rows, floor=_NEGLIGIBLE)
    is_empty = ~rows[:, :-1].any(axis=1)
    if rows[is_empty, -1].any():
        raise StataError(412, "redundant or inconsistent constraints: they cannot all hold at once")
    return rows[~is_empty]


def _eliminated(rows: Floats, floor: float) -> Floats:
    """Gauss–Jordan elimination. An entry that cancels to this share of its terms becomes exactly 0."""
    rows = rows.astype(np.float64)
    for index, row in enumerate(rows):
        pivot = np.argmax(np.abs(row[:-1]))
        if row[pivot] == 0:
            continue
        row /= row[pivot]
        removed = np.outer(rows[:, pivot], row)
        removed[index] = 0.0
        rows -= removed
        rows[np.abs(rows) <= floor * np.abs(removed)] = 0.0
    return rows
