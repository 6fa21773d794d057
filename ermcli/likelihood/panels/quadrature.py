"""Adaptive Gauss-Hermite quadrature over ψ₁, the effects that the rectangles involve.

A panel's integrand is f(ψ₁) = exp(−½ (1, ψ₁)′ form (1, ψ₁)) · Π P(ψ₁), with the product over its rows. With abscissas
a_q and weights ω_q for a standard normal, and the panel's own centre m and factor F,

    ∫ f(ψ₁) dψ₁ / (2π)^(dimensions/2) ≈ det F · Σ_q ω_q exp(½ |a_q|²) f(m + F a_q).

`adapted` moves m and F until they equal the posterior mean and Cholesky factor that the rule itself computes (Naylor
and Smith, 1982; Rabe-Hesketh, Skrondal and Pickles, 2005). This is equation (10) of docs/methods/likelihood.md.
"""

from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats, Ints, Mask
from ermcli.likelihood.indexes import Indexes
from ermcli.likelihood.panels import stacks
from ermcli.likelihood.panels.node_loops import add_intervals, add_to_panels, normalize, place_nodes, shift_limits
from ermcli.likelihood.panels.rules import HermiteRule, hermite_rule
from ermcli.normal.lanes import scratch_lanes
from ermcli.normal.rectangle import IntegrationPoints, rectangle_derivatives

_SHORT_STEP = 0.1  # the squared length, in posterior deviations, of a Newton step that surely ends near the mode
_LOST = 1.0  # posterior deviations; after a larger move, the rule saw too little to be trusted
_MOST_ROUNDS = 40
_PATIENCE = 4  # rounds; a node that hops across a steep edge keeps the rule from settling, so moves are then damped
FEWEST_POINTS = 3  # fewer cannot measure a variance, and stay at the mode


class PanelNodes(NamedTuple):
    """Where each panel has the rule: ψ₁ = centre + factor @ abscissas."""

    centre: Floats  # (dimensions, panels)
    factor: Floats  # (dimensions, dimensions, panels), lower triangular

    def of(self, panels: slice | Ints | Mask) -> "PanelNodes":
        return PanelNodes(self.centre[:, panels], self.factor[:, :, panels])


class NodeDerivatives(NamedTuple):
    """Those of `RectangleDerivatives`, with (rows, nodes) as their last axes. Spare lanes may follow the nodes."""

    gradient: Floats
    hessian: Floats


class RuleTerms(NamedTuple):
    """The terms of some panels' rules."""

    effects: Floats  # (panels, 1 + dimensions, sets, lanes): (1, ψ₁) at each node
    logs: Floats  # (panels, sets, lanes): of the node's weight times the factors of f that have been added so far
    n_nodes: int


class RowBlock(NamedTuple):
    """Rows of one pattern that have rectangles, with their limits."""

    pattern: int
    span: slice
    indexes: Indexes
    panel: Ints  # counted within the integrand
    bounds: Ints  # (panels + 1,): where each panel's rows begin, and where the last one's end
    lower: Floats  # (bounded, rows), at ψ = 0
    upper: Floats

    def slopes(self, dimensions: int) -> Floats:
        """∂limits/∂ψ₁, of shape (bounded, dimensions). It is the same in every row."""
        structure = self.indexes.structure
        return self.indexes.coefficients[
            : structure.n_bounded, structure.n_variables : structure.n_variables + dimensions
        ]

    def add_logs(self, terms: RuleTerms, order: int, points: IntegrationPoints) -> NodeDerivatives:
        """Add the rows' ln P to the logs of their panels' terms, and return its derivatives up to `order`."""
        structure, (size, n_rows), (effects, logs, n_nodes) = self.indexes.structure, self.lower.shape, terms
        rows = (self.lower, self.upper, self.slopes(effects.shape[1] - 1).copy(), effects, self.bounds)
        if size == 1 and n_nodes >= FEWEST_POINTS:  # fewer would leave most of the lanes idle
            m = structure.n_rectangle
            both = scratch_lanes(1 + m, m, n_rows if order else 0, logs.shape[1], zeros=False)
            add_intervals(*rows, logs, both[0], both[1:])
            both = both.reshape(*both.shape[:3], logs[0].size)
            return NodeDerivatives(both[0], both[1:])
        limits = np.empty((2, size, n_rows, n_nodes))
        shift_limits(*rows, limits[0], limits[1])
        lower, upper = limits.reshape(2, size, -1)
        found = rectangle_derivatives(lower, upper, self.indexes.correlation, structure.two_sided, order, points)
        log_p, *rest = (part.reshape(*part.shape[:-1], part.shape[-1] // n_nodes, n_nodes) for part in found)
        add_to_panels(log_p, self.bounds, logs)
        return NodeDerivatives(*rest)


class Integrand(NamedTuple):
    """The function f of some panels, at one value of the parameters."""

    form: Floats  # of the Gaussian part; see `gaussian.GaussianPart`
    blocks: list[RowBlock]
    points: IntegrationPoints

    def of(self, chosen: Mask) -> "Integrand":
        """For some of the panels. The blocks' spans no longer apply."""
        if chosen.all():
            return self
        panels, blocks = np.flatnonzero(chosen), []
        for block in self.blocks:
            if len(rows := np.flatnonzero(chosen.take(block.panel))):
                lower, upper = block.lower.take(rows, axis=1), block.upper.take(rows, axis=1)
                counts = np.diff(block.bounds).take(panels)
                panel, bounds = np.arange(len(panels)).repeat(counts), np.append(0, counts.cumsum())
                blocks.append(block._replace(panel=panel, bounds=bounds, lower=lower, upper=upper))
        return Integrand(self.form.take(panels, axis=2), blocks, self.points)

    def gaussian_terms(self, nodes: PanelNodes, rule: HermiteRule) -> RuleTerms:
        """With only the Gaussian part of f."""
        (size, _, n_panels), n_sets = self.form.shape, rule.in_lanes.shape[1]
        effects, logs = scratch_lanes(n_panels, size, n_sets, zeros=False), scratch_lanes(n_panels, n_sets, zeros=False)
        centre, factor, form = map(np.ascontiguousarray, (*nodes, self.form))
        place_nodes(centre, factor, rule.in_lanes, form, effects, logs)
        return RuleTerms(effects, logs, rule.n_nodes)


class NodePosterior(NamedTuple):
    """What a rule makes of the integrand."""

    log_sums: Floats  # (panels,): of the rule's terms
    shares: Floats  # (panels, sets, lanes): each term's share of the sum, which is its node's posterior probability
    moments: Floats  # (1 + dimensions, 1 + dimensions, panels): the posterior's second moments of (1, ψ₁)


def node_posterior(terms: RuleTerms, with_moments: bool) -> NodePosterior:
    """The terms' logs are overwritten."""
    effects, logs, _ = terms
    n_panels, size = len(logs), effects.shape[1] if with_moments else 1
    if effects.shape[1] == 1:  # there is no ψ₁, and so one node, which has all the weight
        log_sums = logs[:, 0, 0].copy()
        logs[:] = np.arange(logs.shape[2]) == 0
        return NodePosterior(log_sums, logs, np.ones((1, 1, n_panels)))
    log_sums, moments = np.empty(n_panels), np.empty((size, size, n_panels))
    normalize(logs, effects, log_sums, moments)
    return NodePosterior(log_sums, logs, moments)


def adapted(integrand: Integrand, rule: HermiteRule, previous: PanelNodes | None, settled: float) -> PanelNodes:
    """Each panel's nodes at its posterior mean and variance, starting from `previous` or else from the mode.

    They stop after a move of less than `settled` posterior deviations, since the next would be many times smaller.
    """
    dimensions, n_panels = len(rule.abscissas), integrand.form.shape[2]
    if rule.points < FEWEST_POINTS:
        return _at_modes(integrand, dimensions)
    if previous is None:
        nodes, moves = _at_modes(integrand, dimensions, settled), np.full(n_panels, np.inf)
    else:
        nodes, moves = _moved(integrand, rule, previous)
        if (lost := moves > _LOST).any():
            _place(nodes, lost, _at_modes(integrand.of(lost), dimensions, settled))
    for turn in range(_MOST_ROUNDS):
        if not (moving := moves > settled).any():
            break
        better, moves[moving] = _moved(integrand.of(moving), rule, nodes.of(moving), 1 / (1 + turn // _PATIENCE))
        _place(nodes, moving, better)
    return nodes


def _place(nodes: PanelNodes, chosen: Mask, new: PanelNodes) -> None:
    nodes.centre[:, chosen], nodes.factor[:, :, chosen] = new


def _moved(integrand: Integrand, rule: HermiteRule, nodes: PanelNodes, share: float = 1.0) -> tuple[PanelNodes, Floats]:
    """A share of one round's move, and the size of each panel's whole move."""
    dimensions = len(rule.abscissas)
    abscissas = rule.in_lanes[1:].reshape(dimensions, -1)

    # The posterior's moments on the scale of the abscissas, where they should be 0 and the identity.
    terms = integrand.gaussian_terms(nodes, rule)
    for block in integrand.blocks:
        block.add_logs(terms, 0, integrand.points)
    posterior = node_posterior(terms, with_moments=False).shares.reshape(len(terms.logs), -1).T
    mean = abscissas @ posterior
    variance = (abscissas[:, None] * abscissas) @ posterior - mean[:, None] * mean
    identity = np.eye(dimensions)[:, :, None]
    stretch = stacks.cholesky(variance + 1e-9 * identity)
    moves = np.maximum(np.abs(mean).max(axis=0), 2 * np.abs(stretch - identity).max(axis=(0, 1)))
    mean, stretch = share * mean, share * stretch + (1 - share) * identity
    centre = nodes.centre + (nodes.factor * mean).sum(axis=1)
    return PanelNodes(centre, stacks.times(nodes.factor, stretch)), moves


def _at_modes(integrand: Integrand, dimensions: int, settled: float = 0.0) -> PanelNodes:
    """Laplace's approximation. The posterior is log-concave, so Newton's method with halving finds its mode.

    A step misses the mode by a small part of its squared length. That need not be less than `settled`.
    """
    centre = np.zeros((dimensions, integrand.form.shape[2]))
    logs, gradient, information = _derivatives(integrand, centre)
    shares = np.ones(len(logs))
    for _ in range(_MOST_ROUNDS):
        # Newton's step, of which each panel takes its share. A short one is taken on trust.
        whitening = stacks.whitening(information)
        white = (whitening * gradient).sum(axis=1)
        step = shares * (whitening * white[:, None]).sum(axis=0)
        far = (white * white).sum(axis=0) * shares > max(_SHORT_STEP, 3 * settled)
        centre += step * ~far
        gradient *= far  # they have taken their last step
        if not far.any():
            break

        # A long one is taken if the integrand rises, and otherwise halved.
        trial = centre[:, far] + step[:, far]
        new_logs, new_gradient, new_information = _derivatives(integrand.of(far), trial)
        rose = new_logs >= logs[far]
        shares[far] = np.where(rose, 1.0, shares[far] / 2)
        moved = np.flatnonzero(far)[rose]
        centre[:, moved], logs[moved] = trial[:, rose], new_logs[rose]
        gradient[:, moved], information[:, :, moved] = new_gradient[:, rose], new_information[:, :, rose]
    return PanelNodes(centre, stacks.cholesky(stacks.times(stacks.transposed(whitening), whitening)))


def _derivatives(integrand: Integrand, centre: Floats) -> tuple[Floats, Floats, Floats]:
    """The log integrand at one point in each panel, its gradient, and its negated Hessian."""
    dimensions, n_panels = centre.shape
    nodes = PanelNodes(centre, np.zeros((dimensions, dimensions, n_panels)))
    terms = integrand.gaussian_terms(nodes, hermite_rule(1, dimensions))
    gradient = -integrand.form[1:, 0] - (integrand.form[1:, 1:] * centre).sum(axis=1)
    information = integrand.form[1:, 1:].copy()
    for block in integrand.blocks:
        first, second = block.add_logs(terms, 2, integrand.points)
        slopes = block.slopes(dimensions)
        for j, row in enumerate(slopes):
            gradient += row[:, None] * np.bincount(block.panel, first[j, :, 0], n_panels)
            for k, other in enumerate(slopes):
                curvatures = np.bincount(block.panel, second[min(j, k), max(j, k), :, 0], n_panels)
                information -= np.outer(row, other)[:, :, None] * curvatures
    return terms.logs[:, 0, 0].copy(), gradient, information
