"""A Metropolis–Hastings sampler whose proposals follow the posterior's curvature.

The proposal is the Crank–Nicolson step that leaves a multivariate t unchanged. With a step size of 1 it is an
independent draw from that t, which suits the nearly normal posteriors of large samples; smaller sizes make it a local
move. The t starts at the mode with the curvature there. Burn-in corrects it by the chain's own moments, and tunes the
step size.
"""

from collections.abc import Callable, Sequence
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
        chain = _Metropolis(self.posterior, self.mode, self.root, np.random.default_rng(seed))
        visited = np.zeros((0, len(self.mode)))
        for number, part in enumerate(np.array_split(np.arange(self.burnin), TUNING_ROUNDS)):
            points, _, acceptance = chain.run(len(part), advance)
            visited = points if number < 2 else np.vstack([visited, points])  # the first round is the way in
            if len(part):
                chain.tune(visited if number else points[:0], acceptance, self.mode, self.root)
        points, logliks, acceptance = chain.run(self.size, advance, self.thinning)
        return Chain(np.array([self.posterior.parameters(point) for point in points]), points, logliks, acceptance)


class _Metropolis:
    def __init__(self, posterior: Posterior, centre: Floats, root: Floats, rng: np.random.Generator) -> None:
        self.posterior, self.centre, self.root, self.rng = posterior, centre, root, rng
        self.step_size = 1.0
        # Chains start apart, so that comparing them says something.
        starts = (centre + reach * root @ rng.standard_normal(len(centre)) for reach in (1.5, 1.0, 0.5, 0.1, 0.0))
        self.x = next(x for x in starts if posterior.log_prior(x) > -np.inf)
        self.loglik = posterior.log_likelihood(self.x)
        self.log_density = self.loglik + posterior.log_prior(self.x)

    def run(self, count: int, advance: Callable[[], None], thinning: int = 1) -> tuple[Floats, Floats, float]:
        k, rng = len(self.x), self.rng
        points, logliks, accepted = np.empty((count, k)), np.empty(count), 0
        z = np.linalg.solve(self.root, self.x - self.centre)
        for step in range(count * thinning):
            # Propose, in the coordinates z in which the t is standard. It is a normal with a random spread.
            spread = np.sqrt((TAIL_DF + z @ z) / rng.chisquare(TAIL_DF + k))
            proposed = np.sqrt(1 - self.step_size**2) * z + self.step_size * spread * rng.standard_normal(k)
            x = self.centre + self.root @ proposed

            # Accept by the ratio of the posterior to the t.
            if (prior := self.posterior.log_prior(x)) > -np.inf:
                loglik = self.posterior.log_likelihood(x)
                reference = (TAIL_DF + k) / 2 * np.log((TAIL_DF + proposed @ proposed) / (TAIL_DF + z @ z))
                if -rng.exponential() < loglik + prior - self.log_density + reference:
                    z, self.x = proposed, x
                    self.loglik, self.log_density = loglik, loglik + prior
                    accepted += 1
            points[step // thinning], logliks[step // thinning] = self.x, self.loglik
            advance()
        return points, logliks, accepted / max(count * thinning, 1)

    def tune(self, visited: Floats, acceptance: float, mode: Floats, root: Floats) -> None:
        """The chain's moments count for as much as its moves outweigh the number of parameters."""
        self.step_size = min(1.0, self.step_size * float(np.exp(3 * (acceptance - LEAST_ACCEPTANCE))))
        moves = np.count_nonzero(np.diff(visited, axis=0).any(axis=1)) * self.step_size**2
        if moves:
            share = moves / (moves + 20 * len(mode))
            whitened = np.linalg.solve(root, (visited - mode).T)
            covariance = share * np.atleast_2d(np.cov(whitened)) + (1 - share) * np.eye(len(mode))
            self.centre = mode + share * (visited.mean(axis=0) - mode)
            self.root = root @ np.linalg.cholesky(covariance)


def deviance_criterion(posterior: Posterior, chains: Sequence[Chain]) -> float:
    """The DIC: twice the mean deviance, less the deviance at the mean of the draws."""
    mean = np.vstack([chain.points for chain in chains]).mean(axis=0)
    return 2 * posterior.log_likelihood(mean) - 4 * float(np.mean([chain.logliks for chain in chains]))


def log_marginal_likelihood(posterior: Posterior, mode: Floats, chains: Sequence[Chain]) -> float:
    """The Laplace–Metropolis estimate: the log density at the mode, plus ½ ln |2π Σ| for the draws' covariance Σ."""
    covariance = np.atleast_2d(np.cov(np.vstack([chain.points for chain in chains]).T))
    volume = np.linalg.slogdet(2 * np.pi * covariance)[1] / 2
    return posterior.log_likelihood(mode) + posterior.log_prior(mode) + float(volume)
