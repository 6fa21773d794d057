"""Linear constraints on the reported parameters, as independent equations in the standardized ones."""

import numpy as np

from ermcli.arrays import Floats, Mask
from ermcli.errors import StataError
from ermcli.optimize.records import Constraints
from ermcli.optimize.reporting import Reporting

NEGLIGIBLE = 1e-12


class Restrictions:
    def __init__(self, constraints: Constraints, reporting: Reporting, free: Mask) -> None:
        self._reporting = reporting
        estimated = np.append(free, False)[reporting.positions]  # the others are 0, whatever a constraint says
        rows = _independent(np.column_stack([constraints.matrix * estimated, constraints.values]))

        alone = rows[np.count_nonzero(rows[:, :-1], axis=1) == 1]
        self.determined: Mask = alone[:, :-1].any(axis=0)  # the entries of b that the constraints fix
        self._determined_values = alone[:, -1] @ alone[:, :-1]

        # Parameters in very different units would leave the rows nearly parallel in phi: pivot on the largest.
        units = np.append(np.linalg.norm(reporting.scaling.matrix[reporting.positions], axis=1), 1.0)
        rows = _eliminated(rows * units, floor=0.0) / units
        self._matrix, self._values = rows[:, :-1], rows[:, -1]

    def __len__(self) -> int:
        return len(self._values)

    def linearized(self, phi: Floats) -> tuple[Floats, Floats]:
        """How far each equation is from holding, and its gradient in phi, which has length 1."""
        b, matrix, values = self._normalized(phi)
        return matrix @ b - values, matrix @ self._reporting.jacobian(b)

    def curvature(self, phi: Floats, multipliers: Floats) -> Floats:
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
    rows = _eliminated(rows, floor=NEGLIGIBLE)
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
