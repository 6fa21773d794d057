"""The map between the standardized parameters `phi` and the reported ones, `b`, with its derivatives."""

import numpy as np

from ermcli.arrays import Floats
from ermcli.likelihood.scaling import Scaling
from ermcli.model.metric import TRANSFORMS, Metric


class Reporting:
    def __init__(self, scaling: Scaling, metric: Metric) -> None:
        self.scaling, self.metric = scaling, metric
        self.positions = np.array(metric.positions, dtype=np.intp)  # -1 for an entry that the model lacks
        self._transformed = [(entry, TRANSFORMS[name]) for entry, name in enumerate(metric.transforms) if name]

    def to_reported(self, phi: Floats) -> Floats:
        return self.metric.to_reported(self.scaling.to_natural(phi))

    def to_standard(self, b: Floats) -> Floats:
        return self.scaling.to_standard(self.metric.to_natural(b))

    def jacobian(self, b: Floats) -> Floats:
        """∂b/∂phi."""
        return self.scaling.matrix[self.positions] * ((self.positions >= 0) / self._derivatives(b)[0])[:, None]

    def curvature(self, b: Floats, gradient: Floats) -> Floats:
        """Σ gradient·∂²b/∂phi², for a gradient in b."""
        slopes, curvatures = self._derivatives(b)
        jacobian = self.jacobian(b)
        return (jacobian.T * (-gradient * curvatures / slopes)) @ jacobian

    def gradient(self, b: Floats, gradient: Floats) -> Floats:
        """A gradient in phi, as one in b."""
        return gradient @ self.scaling.inverse @ self.metric.jacobian(b)

    def hessian(self, b: Floats, gradient: Floats, hessian: Floats) -> Floats:
        """A Hessian in phi, as one in b."""
        slopes, curvatures = self._derivatives(b)
        inverse = self.scaling.inverse @ self.metric.jacobian(b)
        return inverse.T @ hessian @ inverse + np.diag(gradient @ inverse * curvatures / slopes)

    def _derivatives(self, b: Floats) -> tuple[Floats, Floats]:
        """The first and second derivative of each natural parameter in its reported one."""
        slopes, curvatures = np.ones(len(b)), np.zeros(len(b))
        for entry, transform in self._transformed:
            slopes[entry], curvatures[entry] = transform.slope(b[entry]), transform.curvature(b[entry])
        return slopes, curvatures
