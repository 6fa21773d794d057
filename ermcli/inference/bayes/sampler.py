"""A Metropolis–Hastings sampler whose proposals follow the posterior's curvature.

The proposal is the Crank–Nicolson step that leaves a multivariate t unchanged. With a stride of 1 it is an independent
draw from that t, which suits the nearly normal posteriors of large samples; shorter strides make it a local move. The
t starts at the mode with the curvature there. Burn-in corrects it by the chain's own moments, and tunes the stride.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats
from ermcli.inference.bayes.posterior import Posterior

TAIL_DF = 8
LEAST_ACCEPTANCE = 0.25
TUNING_ROUNDS = 10


class Chain(NamedTuple):
    draws: Floats  # (draws, parameters), in the reported metric
    points: Floats  # the same, in the posterior's coordinates
    logliks: Floats
    acceptance: float


@dataclass(frozen=True, eq=False)
class Sampler:
    """Called with a seed, it runs one chain."""

    posterior: Posterior
    mode: Floats
    root: Floats
    burnin: int
    size: int
    thinning: int

    def __call__(self, seed: int, advance: Callable[[], None] = lambda: None) -> Chain:
        walk = _Walk(self.posterior, self.mode, self.root, np.random.default_rng(seed))
        visited = np.zeros((0, len(self.mode)))
        for number, part in enumerate(np.array_split(np.arange(self.burnin), TUNING_ROUNDS)):
            points, _, acceptance = walk.run(len(part), advance)
            visited = points if number < 2 else np.vstack([visited, points])  # the first round is the way in
            if len(part):
                walk.tune(visited if number else points[:0], acceptance, self.mode, self.root)
        points, logliks, acceptance = walk.run(self.size, advance, self.thinning)
        return Chain(np.array([self.posterior.parameters(point) for point in points]), points, logliks, acceptance)


class _Walk:
    def __init__(self, posterior: Posterior, centre: Floats, root: Floats, rng: np.random.Generator) -> None:
        self.posterior, self.centre, self.root, self.rng = posterior, centre, root, rng
        self.stride = 1.0
        # Chains start apart, so that comparing them says something.
        starts = (centre + reach * root @ rng.standard_normal(len(centre)) for reach in (1.5, 1.0, 0.5, 0.1, 0.0))
        self.x = next(x for x in starts if posterior.log_prior(x) > -np.inf)
        self.loglik = posterior.log_likelihood(self.x)
        self.height = self.loglik + posterior.log_prior(self.x)

    def run(self, count: int, advance: Callable[[], None], thinning: int = 1) -> tuple[Floats, Floats, float]:
        k, rng = len(self.x), self.rng
        points, logliks, accepted = np.empty((count, k)), np.empty(count), 0
        z = np.linalg.solve(self.root, self.x - self.centre)
        for step in range(count * thinning):
            spread = np.sqrt((TAIL_DF + z @ z) / rng.chisquare(TAIL_DF + k))
            proposed = np.sqrt(1 - self.stride**2) * z + self.stride * spread * rng.standard_normal(k)
            x = self.centre + self.root @ proposed
            if (prior := self.posterior.log_prior(x)) > -np.inf:
                loglik = self.posterior.log_likelihood(x)
                reference = (TAIL_DF + k) / 2 * np.log((TAIL_DF + proposed @ proposed) / (TAIL_DF + z @ z))
                if -rng.exponential() < loglik + prior - self.height + reference:
                    z, self.x, self.loglik, self.height, accepted = proposed, x, loglik, loglik + prior, accepted + 1
            points[step // thinning], logliks[step // thinning] = self.x, self.loglik
            advance()
        return points, logliks, accepted / max(count * thinning, 1)

    def tune(self, visited: Floats, acceptance: float, mode: Floats, root: Floats) -> None:
        """The chain's moments count for as much as its moves outweigh the number of parameters."""
        self.stride = min(1.0, self.stride * float(np.exp(3 * (acceptance - LEAST_ACCEPTANCE))))
        moves = np.count_nonzero(np.diff(visited, axis=0).any(axis=1)) * self.stride**2
        if moves:
            share = moves / (moves + 20 * len(mode))
            whitened = np.linalg.solve(root, (visited - mode).T)
            covariance = share * np.atleast_2d(np.cov(whitened)) + (1 - share) * np.eye(len(mode))
            self.centre = mode + share * (visited.mean(axis=0) - mode)
            self.root = root @ np.linalg.cholesky(covariance)
