"""The posterior density in the optimizer's unconstrained coordinates, and its normal approximation."""

from collections.abc import Mapping

import numpy as np

from ermcli.arrays import Floats
from ermcli.errors import StataError
from ermcli.inference.bayes.priors import Prior
from ermcli.optimize.criterion import Criterion

MANY_PANELS = 200  # with more, the posterior is so narrow that the quadrature nodes of its mode serve throughout
STEP = 1e-4
STEEP_FALL = 2.0  # of the log density over one standard deviation; a normal one falls by 0.5


class Posterior:
    """A point `x` holds the coordinates that are not fixed. `priors` has one for each of them, by position in b."""

    def __init__(self, criterion: Criterion, priors: Mapping[int, Prior], start: Floats) -> None:
        self.criterion, self.priors = criterion, priors
        self._reported = list(priors)
        self._natural = [criterion.metric.positions[entry] for entry in priors]
        self._template = start
        self._transformed = np.ix_(criterion.space.curved, criterion.space.curved)
        self._moves_nodes = criterion.objective.adaptive and criterion.objective.n_units <= MANY_PANELS
        free = np.ix_(criterion.movable, criterion.movable)
        self._log_scaling = float(np.linalg.slogdet(criterion.objective.scaling.matrix[free])[1])

    def full(self, x: Floats) -> Floats:
        u = self._template.copy()
        u[self.criterion.movable] = x
        return u

    def parameters(self, x: Floats) -> Floats:
        """In the reported metric, those that have a prior."""
        return self.criterion.reported(self.full(x))[self._reported]

    def log_likelihood(self, x: Floats) -> float:
        if self._moves_nodes:
            self.criterion.adapt(self.full(x))
        return self.criterion.loglik(self.full(x))

    def log_prior(self, x: Floats) -> float:
        """The prior density of x: the parameters' own, times the Jacobian of the way from x to them."""
        u, metric = self.full(x), self.criterion.metric
        if (self.criterion.space.clipped(u) != u).any():
            return -np.inf
        theta = self.criterion.natural(u)
        b = metric.to_reported(theta)
        slopes = metric.jacobian(b)[self._natural, self._reported]
        total = self._log_scaling
        for (entry, prior), position, slope in zip(self.priors.items(), self._natural, slopes, strict=True):
            if prior.on_variance:
                total += prior.log_density(theta[position])
            else:
                total += prior.log_density(b[entry]) - np.log(slope)
        return float(total + np.linalg.slogdet(self.criterion.space.jacobian(u)[self._transformed])[1])

    def mode(self) -> tuple[Floats, Floats]:
        """A point near the mode, and a square root of the covariance that the curvature there implies."""
        x = self._start()
        for _ in range(50):
            density, gradient, root = self._quadratic(x)
            step = root @ (root.T @ gradient)
            shares = (0.5**halvings for halvings in range(20) if gradient @ step > 1e-4)
            share = next((share for share in shares if self._log_density(x + share * step) > density), None)
            if share is None:
                break
            x = x + share * step
        return x, np.column_stack([self._shortened(x, axis) for axis in root.T])

    def _shortened(self, mode: Floats, axis: Floats) -> Floats:
        """On a ridge the curvature is nearly 0, and promises a far wider posterior than there is."""
        floor = self._log_density(mode) - STEEP_FALL
        shares = (0.5**halvings for halvings in range(20))
        fitting = (
            s for s in shares if max(self._log_density(mode + s * axis), self._log_density(mode - s * axis)) > floor
        )
        return axis * next(fitting, 1.0)

    def _log_density(self, x: Floats) -> float:
        prior = self.log_prior(x)
        return prior + self.log_likelihood(x) if prior > -np.inf else prior

    def _start(self) -> Floats:
        """The maximum-likelihood estimate, moved into the priors' support."""
        b = self.criterion.reported(self.criterion.space.inward(self._template))
        for entry, prior in self.priors.items():
            low, high = prior.support
            if not prior.on_variance and not low < b[entry] < high:
                b[entry] = (low + high) / 2 if high < np.inf else low + abs(b[entry] - low) + STEP
        with np.errstate(all="ignore"):
            try:
                x = self.criterion.from_natural(self.criterion.metric.to_natural(b))[self.criterion.movable]
            except np.linalg.LinAlgError:
                x = np.array([np.nan])
        if not (np.isfinite(x).all() and np.isfinite(self._log_density(x))):
            raise StataError(1400, "no starting values were found that the priors and the model both allow")
        return x

    def _quadratic(self, x: Floats) -> tuple[float, Floats, Floats]:
        """The priors' share is rough, by differences. It only shapes the sampler's proposals."""
        u, movable = self.full(x), self.criterion.movable
        self.criterion.adapt(u)
        point, prior = self.criterion.at(u), self.log_prior(x)
        assert point.hessian is not None
        hessian = point.hessian[np.ix_(movable, movable)]

        # Along directions that each move one parameter, independent priors have no cross derivatives.
        reporting = self.criterion.reporting.jacobian(self.criterion.reported(u)) @ self.criterion.space.jacobian(u)
        directions = np.linalg.inv(reporting[self._reported][:, movable])
        directions /= np.linalg.norm(directions, axis=0)
        up, down = np.array([[self.log_prior(x + sign * STEP * each) for each in directions.T] for sign in (1, -1)])
        up, down = (np.where(np.isfinite(up + down), side, prior) for side in (up, down))
        coordinates = np.linalg.inv(directions)
        gradient = point.gradient[movable] + (up - down) / (2 * STEP) @ coordinates
        hessian = hessian + coordinates.T * np.minimum((up + down - 2 * prior) / STEP**2, 0.0) @ coordinates

        curvatures, axes = np.linalg.eigh(-hessian)
        return point.loglik + prior, gradient, axes / np.sqrt(np.maximum(np.abs(curvatures), 1e-4))
