"""Mean-variance adaptation: each panel's nodes move until they have the moments that they themselves compute."""

import numpy as np

from ermcli.arrays import Floats, Mask
from ermcli.likelihood.panels import stacks
from ermcli.likelihood.panels.integrand import Integrand, Nodes, Rule

_SETTLED = 1e-3  # a move in posterior deviations; the next would be many times smaller
_LOST = 1.0  # after a larger one, the rule saw too little of the posterior for its moments to be trusted
_MOST_ROUNDS = 40
_PATIENCE = 4  # rounds; a node that hops across a cliff keeps the rule from settling, so moves are then damped
FEWEST_POINTS = 3  # fewer cannot measure a variance, and stay at the mode


def adapted(integrand: Integrand, rule: Rule, previous: Nodes | None) -> Nodes:
    dimensions, n_panels = len(rule.abscissas), integrand.form.shape[2]
    if len(rule.log_weights) < FEWEST_POINTS**dimensions:
        return _at_modes(integrand, dimensions)
    if previous is None:
        nodes, moves = _at_modes(integrand, dimensions), np.full(n_panels, np.inf)
    else:
        nodes, moves = _moved(integrand, rule, previous)
        if (lost := moves > _LOST).any():
            _place(nodes, lost, _at_modes(integrand.of(lost), dimensions))
    for turn in range(_MOST_ROUNDS):
        if not (moving := moves > _SETTLED).any():
            break
        better, moves[moving] = _moved(integrand.of(moving), rule, nodes.of(moving), 1 / (1 + turn // _PATIENCE))
        _place(nodes, moving, better)
    return nodes


def _place(nodes: Nodes, chosen: Mask, new: Nodes) -> None:
    nodes.centre[:, chosen], nodes.factor[:, :, chosen] = new


def _moved(integrand: Integrand, rule: Rule, nodes: Nodes, share: float = 1.0) -> tuple[Nodes, Floats]:
    """A share of one round's move, and the size of each panel's whole move."""
    dimensions, abscissas = len(rule.abscissas), rule.abscissas
    posterior = integrand.shares(nodes, rule).T
    mean = abscissas @ posterior
    variance = (abscissas[:, None] * abscissas) @ posterior - mean[:, None] * mean
    identity = np.eye(dimensions)[:, :, None]
    stretch = stacks.cholesky(variance + 1e-9 * identity)
    moves = np.maximum(np.abs(mean).max(axis=0), 2 * np.abs(stretch - identity).max(axis=(0, 1)))
    mean, stretch = share * mean, share * stretch + (1 - share) * identity
    return Nodes(nodes.centre + (nodes.factor * mean).sum(axis=1), stacks.times(nodes.factor, stretch)), moves


def _at_modes(integrand: Integrand, dimensions: int) -> Nodes:
    """Laplace's approximation. The posterior is log-concave, so Newton's method with halving finds its mode."""
    centre = np.zeros((dimensions, integrand.form.shape[2]))
    logs, gradient, information = _derivatives(integrand, centre)
    shares = np.ones(len(logs))
    for _ in range(_MOST_ROUNDS):
        whitening = stacks.whitening(information)
        white = (whitening * gradient).sum(axis=1)
        step = shares * (whitening * white[:, None]).sum(axis=0)
        far = (white * white).sum(axis=0) * shares > 0.1
        centre += step * ~far
        gradient *= far  # they have taken their last step
        if not far.any():
            break
        trial = centre[:, far] + step[:, far]
        new_logs, new_gradient, new_information = _derivatives(integrand.of(far), trial)
        rose = new_logs >= logs[far]
        shares[far] = np.where(rose, 1.0, shares[far] / 2)
        moved = np.flatnonzero(far)[rose]
        centre[:, moved], logs[moved] = trial[:, rose], new_logs[rose]
        gradient[:, moved], information[:, :, moved] = new_gradient[:, rose], new_information[:, :, rose]
    return Nodes(centre, stacks.cholesky(stacks.times(stacks.transposed(whitening), whitening)))


def _derivatives(integrand: Integrand, centre: Floats) -> tuple[Floats, Floats, Floats]:
    """The log integrand at one point in each panel, its gradient, and its negated Hessian."""
    dimensions, n_panels = centre.shape
    effects = np.ones((1 + dimensions, n_panels, 1))
    effects[1:, :, 0] = centre
    logs = integrand.gaussian_logs(effects, np.zeros(1))
    gradient, information = -(integrand.form[1:] * effects[:, :, 0]).sum(axis=1), integrand.form[1:, 1:].copy()
    for piece in integrand.pieces:
        log_p, first, second = piece.rectangles(effects, 2, integrand.points)
        piece.add(log_p, logs)
        slopes = piece.slopes(dimensions)
        for j, row in enumerate(slopes):
            gradient += row[:, None] * np.bincount(piece.panel, first[j, :, 0], n_panels)
            for k, other in enumerate(slopes):
                bends = np.bincount(piece.panel, second[min(j, k), max(j, k), :, 0], n_panels)
                information -= np.outer(row, other)[:, :, None] * bends
    return logs[:, 0], gradient, information
