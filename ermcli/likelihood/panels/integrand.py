"""The integrand of some panels at one point of the parameters, as a function of the integrated effects ψ₁."""

from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats, Ints, Mask
from ermcli.likelihood.indexes import Indexes
from ermcli.likelihood.panels.node_sums import add_to_panels, normalize, place_nodes, quadratic_logs, shift_limits
from ermcli.likelihood.patterns import ONE
from ermcli.normal.faces import Derivatives
from ermcli.normal.rectangle import Points, rectangle_derivatives

_FIRST, _CONSTANT = np.zeros(1, dtype=np.intp), np.full(1, ONE, dtype=np.intp)


class Rule(NamedTuple):
    """A product Gauss-Hermite rule for ∫ f(a) da / (2π)^(dimensions/2)."""

    abscissas: Floats  # (dimensions, nodes)
    log_weights: Floats

    @classmethod
    def product(cls, points: int, dimensions: int) -> "Rule":
        line, weights = np.polynomial.hermite_e.hermegauss(points)
        log_weights = np.log(weights / weights.sum()) + 0.5 * line * line
        grid = np.indices((points,) * dimensions).reshape(dimensions, points**dimensions)
        return cls(line.take(grid), log_weights[grid].sum(axis=0))


class Nodes(NamedTuple):
    """Where each panel has the rule: ψ₁ = centre + factor @ abscissas."""

    centre: Floats  # (dimensions, panels)
    factor: Floats  # (dimensions, dimensions, panels), lower triangular

    def of(self, panels: slice | Ints | Mask) -> "Nodes":
        return Nodes(self.centre[:, panels], self.factor[:, :, panels])

    def effects(self, rule: Rule) -> Floats:
        """(1, ψ₁), shape (1 + dimensions, panels, nodes)."""
        effects = np.empty((1 + len(self.centre), self.centre.shape[1], len(rule.log_weights)))
        place_nodes(np.ascontiguousarray(self.centre), np.ascontiguousarray(self.factor), rule.abscissas, effects)
        return effects


class Piece(NamedTuple):
    """Rows of one pattern that have rectangles."""

    pattern: int
    span: slice
    indexes: Indexes
    panel: Ints  # counted within the integrand
    lower: Floats  # at ψ = 0
    upper: Floats

    def slopes(self, dimensions: int) -> Floats:
        """Of the limits in ψ₁."""
        frame = self.indexes.frame
        return self.indexes.coefficients[: frame.n_bounded, frame.n_fields : frame.n_fields + dimensions]

    def rectangles(self, effects: Floats, order: int, points: Points) -> Derivatives:
        """At (1, ψ₁); the last axis of each result is split into rows and nodes."""
        dimensions, (n_panels, n_nodes) = len(effects) - 1, effects.shape[1:]
        size, n_rows = self.lower.shape
        shifts = np.dot(self.slopes(dimensions), effects[1:].reshape(dimensions, n_panels * n_nodes))
        limits = np.empty((2, size, n_rows, n_nodes))
        shift_limits(self.lower, self.upper, shifts.reshape(size, n_panels, n_nodes), self.panel, *limits)
        lower, upper = limits.reshape(2, size, -1)
        found = rectangle_derivatives(
            lower, upper, self.indexes.correlation, self.indexes.frame.two_sided, order, points
        )
        return Derivatives(*(part.reshape(*part.shape[:-1], part.shape[-1] // n_nodes, n_nodes) for part in found))

    def add(self, values: Floats, out: Floats) -> None:
        """Add (rows, nodes) to (panels, nodes)."""
        add_to_panels(values[None], self.indexes.frame.pattern.data, 0, _FIRST, _CONSTANT, self.panel, out[None])


class Integrand(NamedTuple):
    form: Floats  # of the Gaussian part; see `gaussian.Marginal`
    pieces: list[Piece]
    points: Points

    def of(self, chosen: Mask) -> "Integrand":
        """For some of the panels. The pieces' spans no longer apply."""
        if chosen.all():
            return self
        renumbered, pieces = np.cumsum(chosen, dtype=np.intp) - 1, []
        for piece in self.pieces:
            if len(rows := np.flatnonzero(chosen[piece.panel])):
                lower, upper = piece.lower.take(rows, axis=1), piece.upper.take(rows, axis=1)
                pieces.append(piece._replace(panel=renumbered[piece.panel[rows]], lower=lower, upper=upper))
        return Integrand(self.form[:, :, chosen], pieces, self.points)

    def gaussian_logs(self, effects: Floats, log_weights: Floats) -> Floats:
        logs = np.empty(effects.shape[1:])
        quadratic_logs(np.ascontiguousarray(self.form), effects, log_weights, logs)
        return logs

    def shares(self, nodes: Nodes, rule: Rule) -> Floats:
        """Each node's part in its panel's integral, (panels, nodes)."""
        effects = nodes.effects(rule)
        logs = self.gaussian_logs(effects, rule.log_weights)
        for piece in self.pieces:
            piece.add(piece.rectangles(effects, 0, self.points).log_p, logs)
        normalize(logs, np.empty(len(logs)))
        return logs
