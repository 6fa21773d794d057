"""Passes over the panels, in batches small enough to hold their rows at every node."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats, Ints
from ermcli.errors import StataError
from ermcli.likelihood.cross_section import block_rows
from ermcli.likelihood.indexes import Evaluation, Frame, Indexes, summed
from ermcli.likelihood.moments import add_by_pattern, limits, term_sums
from ermcli.likelihood.panels import stacks
from ermcli.likelihood.panels.adaptation import adapted
from ermcli.likelihood.panels.directions import Anchor, Directions, prior_mixing, prior_pattern
from ermcli.likelihood.panels.gaussian import Cells, marginalize
from ermcli.likelihood.panels.integrand import Integrand, Nodes, Piece, Rule
from ermcli.likelihood.panels.node_sums import add_to_panels
from ermcli.likelihood.panels.posterior import PanelTerms, Posterior
from ermcli.likelihood.patterns import BLOCK, ONE, Pattern
from ermcli.likelihood.scaling import Basis
from ermcli.model.model import Model
from ermcli.normal.rectangle import Points
from ermcli.parallel import block_length, each, in_order, spans

MOST_NODES = 200_000  # for each panel


class Batch(NamedTuple):
    panels: slice
    spans: list[slice]  # of each pattern's rows
    small: bool  # whether all its rectangles can be held at once


class _Totals(NamedTuple):
    loglik: float
    variance: Floats | float
    sums: dict[int, Floats]  # by pattern, of the rectangles' terms
    grams: dict[int, Floats]  # by pattern, of ψ with the fields and with ψ


class Panels:
    def __init__(self, model: Model, patterns: list[Pattern], bases: list[Basis], threads: int) -> None:
        assert model.panel is not None
        quadrature = model.quadrature
        self.threads, self.panel, self.n_panels = threads, model.panel, int(model.panel.max()) + 1
        self.points = Points(quadrature.trivariate_points, quadrature.points)
        self.directions = Directions.of(model.layout, patterns)
        self.n_effects, self.dimensions = len(model.layout.with_effects), len(self.directions.integrated)
        self.rule = _rule(quadrature.effect_points, self.dimensions)
        self.adaptive = quadrature.adaptive and self.dimensions > 0
        self.nodes: Nodes | None = None  # until they are first placed
        self.anchor: Anchor | None = None
        if not self.adaptive:
            self.nodes = Nodes(
                np.zeros((self.dimensions, self.n_panels)), stacks.identity(self.dimensions, self.n_panels)
            )
        prior = prior_pattern(self.n_panels)
        self.panels = [model.panel.take(pattern.rows).astype(np.intp, copy=False) for pattern in patterns] + [
            prior.rows
        ]
        patterns = [*patterns, prior]
        self.frames = [Frame(pattern, model.layout, bases, self.n_effects) for pattern in patterns]
        self.terms = [PanelTerms.of(frame, self.dimensions) for frame in self.frames]
        self.cell_sums = {
            p: self._cell_sums(p) for p, pattern in enumerate(patterns) if pattern.exact or not pattern.fields
        }
        least = 3 * block_rows(max(frame.n_bounded for frame in self.frames))
        self.capacity = block_length(least, model.n_rows * len(self.rule.log_weights))  # rows × nodes
        costs = self._costs(model.layout.size)
        self.batches = self._batches(costs, self.capacity)
        # Adapting holds less for each row, and makes many more small steps for each batch.
        self.wide_batches = self._batches(costs, block_length(self.capacity, costs[-1]))
        self.weigh(model.weights)

    def _cell_sums(self, p: int) -> Floats:
        panel, data = self.panels[p], self.frames[p].pattern.data
        sums, ones = np.zeros((len(data), self.n_panels, 1)), data[ONE].reshape(1, -1, 1)
        first, fields = np.zeros(1, dtype=np.intp), np.arange(len(data))

        def add_field(f: int) -> None:
            add_to_panels(ones, data, 0, first, fields[f : f + 1], panel, sums[f : f + 1])

        each(add_field, range(len(data)), self.threads if len(panel) > BLOCK else 1)
        return sums[:, :, 0]

    def _costs(self, n_parameters: int) -> Floats:
        """Of all the panels before each, in rows × nodes."""
        rows = np.zeros(self.n_panels, dtype=np.intp)
        for frame, panel in zip(self.frames, self.panels, strict=True):
            if frame.n_bounded:
                rows += np.bincount(panel, minlength=self.n_panels)
        algebra = (len(self.rule.log_weights) + (1 + self.n_effects) ** 2) * n_parameters / 8
        return np.append(0, np.cumsum(rows * len(self.rule.log_weights) + algebra))

    def _batches(self, costs: Floats, capacity: int) -> list[Batch]:
        count = 1 if costs[-1] <= capacity else 2 * np.ceil(costs[-1] / capacity / 2)  # even, to share out
        edges = np.unique(np.searchsorted(costs, np.linspace(0, costs[-1], int(min(count, self.n_panels)) + 1)))
        row_edges = np.array([np.searchsorted(panel, edges) for panel in self.panels]).T.tolist()
        return [
            Batch(slice(first, last), list(map(slice, starts, stops)), costs[last] - costs[first] <= 2 * capacity)
            for (first, last), (starts, stops) in zip(pairwise(edges.tolist()), pairwise(row_edges), strict=True)
        ]

    def weigh(self, weights: Floats | None) -> None:
        self.weights = np.ones(self.n_panels)
        if weights is not None:
            self.weights[self.panel] = weights
        self.unit_weights = None if weights is None else self.weights
        *exact, prior = self.cell_sums
        self.grams = {p: self.frames[p].pattern.gram(weights, self.threads) for p in exact}
        self.grams[prior] = self.weights.sum().reshape(1, 1)

    def adapt(self, phi: Floats) -> None:
        if not self.adaptive:
            return
        previous, anchor = self.nodes, self.directions.anchor(phi)
        if previous is not None:
            to_new = self.directions.loadings(phi, 0, self.anchor).standardizing[: self.dimensions, : self.dimensions]
            previous = Nodes(to_new[:, :, 0] @ previous.centre, stacks.times(to_new, previous.factor))
        indexes = self._indexes(phi, 0, None)

        def adapt_batch(batch: Batch) -> Nodes:
            integrand = self._integrand(indexes, batch)[0]
            return adapted(integrand, self.rule, None if previous is None else previous.of(batch.panels))

        parts = zip(*in_order(adapt_batch, self.wide_batches, self.threads), strict=True)
        self.nodes, self.anchor = Nodes(*(np.concatenate(part, axis=-1) for part in parts)), anchor

    def evaluate(self, phi: Floats, order: int) -> Evaluation:
        indexes = self._prepared(phi, order)
        loglik, variance = 0.0, np.zeros((len(phi), len(phi)))
        sums: dict[int, Floats] = {}
        grams = {p: np.zeros((len(gram) + self.n_effects,) * 2) for p, gram in self.grams.items()}
        for totals in in_order(lambda batch: self._totals(indexes, batch), self.batches, self.threads):
            loglik += totals.loglik
            variance += totals.variance
            add_by_pattern(sums, totals.sums)
            for p, gram in totals.grams.items():
                grams[p][-self.n_effects :] += gram
        for p, gram in grams.items():
            own = indexes[p].frame.n_fields
            gram[:own, :own], gram[:own, own:] = self.grams[p], gram[own:, :own].T
            loglik += indexes[p].log_density(self.grams[p])
        parts = [at.derivatives(grams.get(p), self.terms[p].coefficients, sums.get(p)) for p, at in enumerate(indexes)]
        return summed(loglik, [*parts, (np.zeros(len(phi)), variance)])

    def _totals(self, indexes: list[Indexes], batch: Batch) -> _Totals:
        posterior, weights = self._posterior(indexes, batch), self.weights[batch.panels]
        totals = _Totals(float(weights @ posterior.logliks), 0.0, {}, {})
        if posterior.order == 0:
            return totals
        node_scores = None
        for piece, rectangles in posterior.rectangles():
            terms, data = self.terms[piece.pattern], piece.indexes.frame.pattern.data
            averaged = posterior.averaged(piece, rectangles, terms)
            sums = term_sums(data, piece.span, weights[piece.panel], terms.averaged, *averaged, posterior.order)
            add_by_pattern(totals.sums, {piece.pattern: sums})
            if posterior.order == 2 and self.dimensions:
                scores = posterior.node_scores(piece, rectangles, terms)
                node_scores = scores if node_scores is None else np.add(node_scores, scores, out=scores)
        cells = self._cells(indexes, batch)
        means, squares = posterior.effect_moments()
        for p, (_, sums) in zip(self.cell_sums, cells, strict=True):
            totals.grams[p] = np.hstack([np.dot(means * weights, sums.T), squares @ (sums[ONE] * weights)])
        if posterior.order == 1:
            return totals
        return totals._replace(variance=posterior.score_variance(node_scores, cells, weights))

    def unit_logliks(self, phi: Floats) -> Floats:
        indexes = self._prepared(phi, 0)
        logliks = np.concatenate([self._posterior(indexes, batch).logliks for batch in self.batches])
        for p in self.cell_sums:
            logliks += np.bincount(self.panels[p], indexes[p].log_densities(self.frames[p].pattern.data), self.n_panels)
        return logliks

    def scores(self, phi: Floats) -> Iterator[tuple[Ints, Floats]]:
        indexes = self._prepared(phi, 1)

        def batch_scores(batch: Batch) -> tuple[Ints, Floats]:
            scores = np.zeros((batch.panels.stop - batch.panels.start, len(phi)))
            for p, span, by_row in self._row_scores(indexes, batch):
                panel = self.panels[p][span] - batch.panels.start
                starts = np.flatnonzero(np.diff(panel, prepend=-1))
                scores[panel[starts]] += np.add.reduceat(by_row, starts, axis=1).T
            return np.arange(batch.panels.start, batch.panels.stop), scores

        return in_order(batch_scores, self.batches, self.threads)

    def index_scores(self, phi: Floats, to_natural: Floats, n_coefficients: int) -> Floats:
        indexes, scores = self._prepared(phi, 1), np.zeros((len(self.panel), len(phi)))
        prior = np.zeros((self.n_panels, len(phi)))
        for batch in self.batches:
            for p, span, by_row in self._row_scores(indexes, batch):
                if p == len(self.frames) - 1:
                    prior[span] = by_row.T @ to_natural
                else:
                    scores[self.frames[p].pattern.rows[span]] += by_row.T @ to_natural
        scores += (prior / np.bincount(self.panel)[:, None])[self.panel]
        return scores

    def _row_scores(self, indexes: list[Indexes], batch: Batch) -> Iterator[tuple[int, slice, Floats]]:
        """The posterior means of rows' scores, (parameters, rows): first the rectangles', then the residuals'."""
        posterior = self._posterior(indexes, batch)
        for piece, rectangles in posterior.rectangles():
            terms, data = self.terms[piece.pattern], piece.indexes.frame.pattern.data
            slopes = posterior.averaged(piece, rectangles, terms)[0][terms.averaged.indexes]
            slopes *= data[terms.averaged.fields, piece.span]
            yield piece.pattern, piece.span, piece.indexes.jacobian[terms.coefficients].T @ slopes
        means, squares = posterior.effect_moments()
        variances = (squares - means[:, None] * means).reshape(self.n_effects**2, -1)
        for p in self.cell_sums:
            at, effects = indexes[p], slice(-self.n_effects, None)
            spreading = np.einsum(
                "ca,cbk->kab", at.coefficients[at.whitened, effects], at.jacobian[at.whitened, effects]
            )
            for span in spans(batch.spans[p].start, batch.spans[p].stop, BLOCK):
                panel = self.panels[p][span] - batch.panels.start
                scores = at.density_scores(np.concatenate([at.frame.pattern.data[:, span], means[:, panel]]))
                yield p, span, scores - spreading.reshape(at.size, -1) @ variances[:, panel]

    def _indexes(self, phi: Floats, order: int, anchor: Anchor | None) -> list[Indexes]:
        effects, standardizing = self.directions.loadings(phi, order, anchor)
        *frames, prior = self.frames
        return [
            *(frame.at(phi, order, effects) for frame in frames),
            Indexes(prior, phi, order, prior_mixing(standardizing)),
        ]

    def _prepared(self, phi: Floats, order: int) -> list[Indexes]:
        if self.nodes is None:
            self.adapt(phi)
        return self._indexes(phi, order, self.anchor)

    def _cells(self, indexes: list[Indexes], batch: Batch) -> list[Cells]:
        return [Cells(indexes[p], sums[:, batch.panels]) for p, sums in self.cell_sums.items()]

    def _integrand(self, indexes: list[Indexes], batch: Batch) -> tuple[Integrand, Floats]:
        n_panels = batch.panels.stop - batch.panels.start
        form, spread = marginalize(self._cells(indexes, batch), self.n_effects, self.dimensions, n_panels)
        longest = max(1, 2 * self.capacity // len(self.rule.log_weights))
        pieces = [
            Piece(p, span, indexes[p], self.panels[p][span] - batch.panels.start, *limits(indexes[p], span))
            for p, rows in enumerate(batch.spans)
            if self.frames[p].n_bounded
            for span in spans(rows.start, rows.stop, longest)
        ]
        return Integrand(form, pieces, self.points), spread

    def _posterior(self, indexes: list[Indexes], batch: Batch) -> Posterior:
        assert self.nodes is not None
        nodes = self.nodes.of(batch.panels)
        return Posterior(*self._integrand(indexes, batch), nodes, self.rule, indexes[0].order, keep=batch.small)


def _rule(points: int, dimensions: int) -> Rule:
    if points**dimensions > MOST_NODES:
        raise StataError(
            198,
            f"{points} integration points in each of {dimensions} dimensions make more than {MOST_NODES:,} nodes; "
            "lower reintpoints(), or give some equations the suboption nore",
        )
    return Rule.product(points, dimensions)
