"""Where a heteroskedastic or flexible error's density has become a spike, so that the likelihood has no maximum.

That happens when the index can fit many outcomes exactly: a flexible shape then closes in on tied values, and het()
on a group with no variation. Widths are in units of the least-squares residual's deviation, as `phi` is.
"""

from functools import cached_property

import numpy as np

from ermcli.arrays import Floats, Ints, Mask
from ermcli.likelihood.scaling import Scaling
from ermcli.model.layout import OutcomeKind
from ermcli.model.model import Model
from ermcli.model.sinh_arcsinh import peak_density
from ermcli.model.sparse import Columns, column_extremes, linear_index, rows_of

_SMALL_LOG_DEVIATION, _LEAST_LOG_DEVIATION = -5.0, -15.0  # of a row's error
_EXACT = 1e-3  # an error under this share of its deviation
_HIGHEST_PEAK = 1e5  # of the density; that of a normal error is 0.4
_HIGHEST_PEAK_WITH_TIES = 25.0
_SOME_TIES = 0.02  # the share of the exact outcomes that have the commonest value


class SpikeCheck:
    """For one equation. It passes over the data only once cheaper tests have raised a doubt."""

    def __init__(self, model: Model, scaling: Scaling, equation: int) -> None:
        self.layout, self.scaling, self.j, self.equation = model.layout, scaling, equation, model.equations[equation]
        self.shape = model.layout.shapes[equation]
        self.variances = [self.layout.error_positions(r)[equation, equation] for r in range(len(self.layout.regimes))]

    def causes(self, phi: Floats) -> Mask:
        """The parameters that have made a spike, if any have."""
        causes = np.zeros(len(phi), dtype=bool)
        if self.shape.kind is not OutcomeKind.CONTINUOUS:
            return causes
        log_deviation = 0.5 * np.log(phi[self.variances].min())  # at z = 0
        if self.shape.flexible:
            shape = list(self.layout.skew_and_tail(self.j))
            peak = peak_density(*phi[shape]) / np.exp(log_deviation + self.scaling.mean_scales[self.j] @ phi)
            is_spike = peak > _HIGHEST_PEAK or (peak > _HIGHEST_PEAK_WITH_TIES and self._has_ties)
            causes[[*shape, *self.variances]] = is_spike
        if self.shape.n_scale and self._has_vanished(self.scaling.to_natural(phi), log_deviation):
            causes[self.layout.scale_coefficients(self.j)] = causes[self.variances] = True
        return causes

    def _has_vanished(self, theta: Floats, log_deviation: float) -> bool:
        """Whether some rows' deviation is tiny, and their errors are tinier still or it is beyond any true one."""
        equation, gamma = self.equation, theta[self.layout.scale_coefficients(self.j)]
        if log_deviation + (gamma * self._extremes).min(axis=0).sum() > _SMALL_LOG_DEVIATION:
            return False
        assert equation.lower is not None
        rows = np.flatnonzero(equation.lower == equation.upper)
        logs = log_deviation + _combination(equation.scale_columns, gamma, rows)
        rows, logs = rows[logs < _SMALL_LOG_DEVIATION], logs[logs < _SMALL_LOG_DEVIATION]
        if not rows.size:
            return False
        errors = equation.lower[rows] - _combination(equation.columns, theta[self.layout.coefficients(self.j)], rows)
        errors -= 0.0 if equation.offset is None else equation.offset[rows]
        unit = np.sqrt(self.scaling.matrix[self.variances[0], self.variances[0]])
        return bool(logs.min() < _LEAST_LOG_DEVIATION or (np.abs(errors) < _EXACT * unit * np.exp(logs)).all())

    @cached_property
    def _extremes(self) -> Floats:
        """The least and the greatest value of each column of z, shape (2, columns)."""
        return np.array(column_extremes(rows_of(self.equation.scale_columns, self.equation.observed())))

    @cached_property
    def _has_ties(self) -> bool:
        return self.equation.commonest_value()[1] > _SOME_TIES


def _combination(columns: Columns, coefficients: Floats, rows: Ints) -> Floats:
    return linear_index(rows_of(columns, rows), coefficients, len(rows))
