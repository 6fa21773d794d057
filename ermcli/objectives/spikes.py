"""Where a heteroskedastic or flexible error's density has become a spike, so that the likelihood has no maximum.

That happens when the index can fit many outcomes exactly: a flexible shape then closes in on tied values, and het()
on a group with no variation. Widths are in units of the least-squares residual's deviation, as `phi` is.
"""

from functools import cached_property

import numpy as np

from ermcli.arrays import Floats, Mask
from ermcli.likelihood.scaling import Scaling
from ermcli.model.layout import OutcomeKind
from ermcli.model.model import Model
from ermcli.model.sinh_arcsinh import peak_density

_LEAST_LOG_DEVIATION = -15.0  # of any row's error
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
        if self.shape.n_scale:
            scale = self.layout.scale_coefficients(self.j)
            gamma = self.scaling.to_natural(phi)[scale]
            causes[scale] = self._is_below(gamma, _LEAST_LOG_DEVIATION - log_deviation)
        return causes

    def _is_below(self, gamma: Floats, limit: float) -> bool:
        """Whether zγ is under the limit in some row."""
        if (gamma * self._extremes).min(axis=0).sum() >= limit:
            return False
        rows = self.equation.observed()
        terms = (b * z[rows] for b, z in zip(gamma, self.equation.scale_columns, strict=True) if z is not None)
        return bool(np.min(sum(terms, np.zeros(1))) < limit)

    @cached_property
    def _extremes(self) -> Floats:
        """The least and the greatest value of each column of z, shape (2, columns)."""
        rows = np.flatnonzero(self.equation.observed())
        columns = (np.zeros(1) if z is None else z[rows] for z in self.equation.scale_columns)
        return np.array([(z.min(), z.max()) for z in columns], dtype=np.float64).T

    @cached_property
    def _has_ties(self) -> bool:
        return self.equation.commonest_value()[1] > _SOME_TIES
