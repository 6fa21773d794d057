"""The log likelihood with random effects: Σ weight · ln ∫ Π exp ℓ(ψ) · φ(ψ) dψ, with a product over each panel's rows.

Here ℓ is a row's log likelihood given the effects (see `indexes`). The prior φ(ψ) is treated as one more pattern, the
last. Panels are taken in `batches`, whose sums are added in a fixed order. This is equation (7) of
docs/methods/likelihood.md.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from copy import copy
from functools import partial
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats, Ints
from ermcli.errors import StataError
from ermcli.likelihood.cross_section import block_rows
from ermcli.likelihood.indexes import Evaluation, Indexes, IndexStructure, summed
from ermcli.likelihood.panels import stacks
from ermcli.likelihood.panels.batches import PanelBatch, PanelChunk, cut_batches
from ermcli.likelihood.panels.effects import EffectBasis, NodeScale, prior_pattern, prior_transform
from ermcli.likelihood.panels.gaussian import ExactSums, GaussianPart, effect_moments, gaussian_part
from ermcli.likelihood.panels.posterior import EffectPosterior, PanelTerms, ScoreGroups
from ermcli.likelihood.panels.quadrature import FEWEST_POINTS, Integrand, PanelNodes, RowBlock, adapted
from ermcli.likelihood.panels.rules import HermiteRule, hermite_rule
from ermcli.likelihood.patterns import BLOCK, ONE, RowPattern
from ermcli.likelihood.products import ProductSums
from ermcli.likelihood.row_loops import add_by_pattern, limits, term_sums
from ermcli.likelihood.scaling import OrthonormalBasis
from ermcli.model.model import Model
from ermcli.normal.rectangle import IntegrationPoints
from ermcli.parallel import block_length, in_order, spans

MOST_NODES = 200_000  # for each panel
MANY_DIMENSIONS = 3  # from here on, light nodes are dropped, and coarser rules give the starting values
_MANY_ROW_NODES = 200_000  # rows × nodes, from which coarser rules pay in two dimensions too
_LEAST_SHARED = 1_000_000  # rows × nodes
LARGE_EFFECT = 1.5  # its variance over the row error's; beyond this, posteriors can be far from normal

_SETTLED_IF_FINE, _SETTLED, _SETTLED_IF_LARGE = 0.2, 0.03, 1e-3  # see `_settled_move`
_FINE_POINTS, _MODERATE_EFFECT = 7, 0.75  # with so many points and no larger effect, posteriors are measured closely
# The weight that may be dropped, times the root of the number of panels: standard errors shrink, and the bias does not.
_NEGLIGIBLE, _NEGLIGIBLE_IF_LARGE = 4e-3, 1e-5
_FEW_PANELS = 400  # with fewer, no more is dropped
_NEGLIGIBLE_IF_ROUGH = 3e-3  # whatever the number of panels
# Shares of the rectangles' digits. They move the estimates by about 1e-7 and 1e-4 standard errors.
_PRUNED_SHARE, _ROUGH_POINTS = 0.4, IntegrationPoints(share=0.25)
_ROW_SECONDS, _DIMENSION_COST = 2.5e-8, 5.0  # a pass over one row at one node; its growth with each bounded equation


class BatchSums(NamedTuple):
    """What a batch adds to the weighted log likelihood and its derivatives."""

    loglik: float
    variance: Floats | float  # of the score, over the posterior
    sums: dict[int, Floats]  # by pattern: the posterior mean of `term_sums`
    grams: dict[int, Floats]  # by pattern: the posterior mean of Σ weight · ψ (d, ψ)′


class PanelLikelihood:
    """The methods of `Likelihood`, which describes them, for a model with random effects."""

    def __init__(self, model: Model, patterns: list[RowPattern], bases: list[OrthonormalBasis], threads: int) -> None:
        assert model.panel is not None
        quadrature = model.quadrature
        self.panel = model.panel
        self.n_panels = int(model.panel.max()) + 1
        self.points = IntegrationPoints(quadrature.trivariate_points, quadrature.points)

        # The variables of integration, and the rule for those that need one.
        self.effect_basis = EffectBasis.of(model.layout, patterns)
        self.n_effects = len(model.layout.with_effects)
        self.dimensions = len(self.effect_basis.integrated)
        _check_nodes(quadrature.effect_points, self.dimensions)
        self.is_rough = False  # whether it serves only to find starting values
        self.adaptive = quadrature.adaptive and self.dimensions > 0
        self.nodes: PanelNodes | None = None  # until they are first placed
        self.node_scale: NodeScale | None = None
        if not self.adaptive:
            self.nodes = PanelNodes(
                np.zeros((self.dimensions, self.n_panels)), stacks.identity(self.dimensions, self.n_panels)
            )

        # For each pattern: its rows' panels, and its indexes.
        prior = prior_pattern(self.n_panels)
        self.panels = [model.panel.take(pattern.rows).astype(np.intp, copy=False) for pattern in patterns]
        self.panels.append(prior.rows.astype(np.intp, copy=False))
        self.bounds = [np.append(0, np.bincount(panel, minlength=self.n_panels).cumsum()) for panel in self.panels]
        patterns = [*patterns, prior]
        self.structures = [IndexStructure(pattern, model.layout, bases, self.n_effects) for pattern in patterns]
        self.terms = [PanelTerms.of(structure, self.dimensions) for structure in self.structures]

        self.n_parameters = model.layout.size
        rule = hermite_rule(quadrature.effect_points, self.dimensions)
        has_only_intervals = all(structure.n_bounded < 2 for structure in self.structures)
        # With kernels that short, threads would lose their gain in waiting for each other.
        self.is_shared = not has_only_intervals or len(self.panel) * rule.n_nodes >= _LEAST_SHARED
        self.threads = threads if self.is_shared else 1
        self._use(rule)
        self.weigh(model.weights)

    def _use(self, rule: HermiteRule) -> None:
        """Take this rule, and cut the panels into batches to suit it."""
        self.rule = rule
        n_bounded = max(structure.n_bounded for structure in self.structures)
        least = block_rows(n_bounded) * (3 if n_bounded < 3 else 5)  # as timed; more dimensions take more Python
        self.capacity = block_length(least, len(self.panel) * rule.n_nodes)  # rows × nodes
        self.batches = cut_batches(self._costs(), self.bounds, self.capacity, self.is_shared)

    def _panel_sums(self, p: int) -> Floats:
        """Each panel's sums of pattern p's data, of shape (variables, panels)."""
        data, bounds = self.structures[p].pattern.data, self.bounds[p]
        has_rows = bounds[1:] > bounds[:-1]
        if has_rows.all():
            return np.add.reduceat(data, bounds[:-1], axis=1)
        sums = np.zeros((len(data), self.n_panels))
        sums[:, has_rows] = np.add.reduceat(data, bounds[:-1][has_rows], axis=1)
        return sums

    def _costs(self) -> Floats:
        """The cumulative work before each panel and after the last, in rows × nodes."""
        rows = np.zeros(self.n_panels, dtype=np.intp)
        for structure, bounds in zip(self.structures, self.bounds, strict=True):
            if structure.n_bounded:
                rows += np.diff(bounds)
        algebra = (self.rule.n_nodes + (1 + self.n_effects) ** 2) * self.n_parameters / 8
        return np.append(0, np.cumsum(rows * self.rule.n_nodes + algebra))

    def weigh(self, weights: Floats | None) -> None:
        self.weights = np.ones(self.n_panels)
        if weights is not None:
            self.weights[self.panel] = weights
        self.unit_weights = None if weights is None else self.weights

        # The sums of the data, for the patterns that have a Gaussian part.
        exact, prior = [p for p, each in enumerate(self.structures) if each.pattern.exact], len(self.structures) - 1
        self.panel_sums = {p: self._panel_sums(p) for p in (*exact, prior)}
        self.grams = {p: self.structures[p].pattern.gram(weights, self.threads) for p in exact}
        self.grams[prior] = self.weights.sum().reshape(1, 1)

    def adapt(self, phi: Floats) -> None:
        if not self.adaptive:
            return
        node_scale = self.effect_basis.node_scale(phi)
        is_large, settled = node_scale.largest > LARGE_EFFECT, self._settled_move(node_scale.largest)
        if self.dimensions >= MANY_DIMENSIONS:
            self._use(self._pruned_rule(is_large))
            if not self.is_rough:
                self.points = self.points._replace(share=1.0 if is_large else _PRUNED_SHARE)
        rule, points = self.rule, self.points
        if self.dimensions >= MANY_DIMENSIONS and not is_large:  # a mean and a variance need less precision
            rule, points = hermite_rule(rule.points, self.dimensions, _NEGLIGIBLE_IF_ROUGH), _ROUGH_POINTS

        # Start from the present nodes, expressed in ψ at the new parameters.
        previous = self.nodes
        if previous is not None:
            to_new = self.effect_basis.loadings(phi, 0, self.node_scale).standardizing[
                : self.dimensions, : self.dimensions
            ]
            previous = PanelNodes(to_new[:, :, 0] @ previous.centre, stacks.times(to_new, previous.factor))
        indexes = self._indexes(phi, 0, None)

        def adapt_batch(batch: PanelBatch) -> PanelNodes:
            form, panels = self._gaussian_part(indexes, batch).form, batch.whole.panels
            integrand = self._integrand(indexes, form, batch.whole)._replace(points=points)
            return adapted(integrand, rule, None if previous is None else previous.of(panels), settled)

        centres, factors = zip(*in_order(adapt_batch, self.batches, self.threads), strict=True)
        self.nodes = PanelNodes(np.concatenate(centres, axis=-1), np.concatenate(factors, axis=-1))
        self.node_scale = node_scale

    def _settled_move(self, largest_effect: float) -> float:
        """A move of the nodes, in posterior deviations, after which they stay: the next would be many times smaller."""
        if largest_effect > LARGE_EFFECT:
            return _SETTLED if self.is_rough else _SETTLED_IF_LARGE
        is_fine = self.rule.points >= _FINE_POINTS and largest_effect <= _MODERATE_EFFECT
        return _SETTLED_IF_FINE if is_fine or self.is_rough else _SETTLED

    def _pruned_rule(self, is_large: bool) -> HermiteRule:
        """The product rule without the nodes that would not show in the estimates."""
        n_panels = max(self.n_panels, float(self.weights.sum()), _FEW_PANELS)
        negligible = (_NEGLIGIBLE_IF_LARGE if is_large else _NEGLIGIBLE) / math.sqrt(n_panels)
        return hermite_rule(self.rule.points, self.dimensions, _NEGLIGIBLE_IF_ROUGH if self.is_rough else negligible)

    def least_seconds(self) -> float:
        """About how long a fit takes if all goes well. It is counted and not timed, so that every run says the same."""
        is_pruned = self.adaptive and self.dimensions >= MANY_DIMENSIONS
        rule, passes = (self._pruned_rule(False), 3) if is_pruned else (self.rule, 6)
        node_seconds = sum(
            len(panel) * _ROW_SECONDS * _DIMENSION_COST ** (structure.n_bounded - 1)
            for structure, panel in zip(self.structures, self.panels, strict=True)
            if structure.n_bounded
        )
        return passes * rule.n_nodes * node_seconds / self.threads if self.dimensions else 0.0

    def rougher_points(self) -> int:
        """The points in each dimension of a coarser rule that is worth maximizing first; 0 if there is none."""
        is_many = self.dimensions >= MANY_DIMENSIONS
        is_slow = is_many or (self.dimensions > 1 and len(self.panel) * self.rule.n_nodes > _MANY_ROW_NODES)
        if not (self.adaptive and is_slow and self.rule.points > FEWEST_POINTS):
            return 0
        return 5 if self.rule.points > (5 if is_many else 7) else FEWEST_POINTS

    def roughened(self, points: int) -> "PanelLikelihood":
        """With fewer points in each dimension and fewer digits in the rectangles, on the same data."""
        other = copy(self)
        other.is_rough, other.points = True, _ROUGH_POINTS
        other._use(hermite_rule(points, self.dimensions))
        return other

    def evaluate(self, phi: Floats, order: int) -> Evaluation:
        indexes = self.prepared(phi, order)
        sums_of = partial(self.batch_sums, indexes, self.score_groups(indexes))
        return self.total(indexes, in_order(sums_of, self.batches, self.threads))

    def score_groups(self, indexes: list[Indexes]) -> dict[int, ScoreGroups]:
        """For each pattern with rectangles. Only a Hessian needs them, and only if there are nodes."""
        if indexes[0].order < 2 or not self.dimensions:
            return {}
        return {p: ScoreGroups.of(at, self.dimensions) for p, at in enumerate(indexes) if at.structure.n_bounded}

    def total(self, indexes: list[Indexes], batches: Iterable[BatchSums]) -> Evaluation:
        # Add up the batches' integrals and posterior moments.
        loglik = 0.0
        variance = np.zeros((self.n_parameters, self.n_parameters))
        sums: dict[int, Floats] = {}
        grams = {p: np.zeros((len(gram) + self.n_effects,) * 2) for p, gram in self.grams.items()}
        for totals in batches:
            loglik += totals.loglik
            variance += totals.variance
            add_by_pattern(sums, totals.sums)
            for p, gram in totals.grams.items():
                grams[p][-self.n_effects :] += gram

        # Complete the mean products of (d, ψ), and add the log density at ψ = 0, which the integrals left out.
        for p, gram in grams.items():
            own = indexes[p].structure.n_variables
            gram[:own, :own] = self.grams[p]
            gram[:own, own:] = gram[own:, :own].T
            loglik += indexes[p].log_density(self.grams[p])

        # Louis's identity. The chain rule is linear in the sums, so their means give the mean gradient and Hessian.
        parts = [at.derivatives(grams.get(p), self.terms[p].coefficients, sums.get(p)) for p, at in enumerate(indexes)]
        return summed(loglik, [*parts, (np.zeros(self.n_parameters), variance)])

    def batch_sums(
        self,
        indexes: list[Indexes],
        groups: dict[int, ScoreGroups],
        batch: PanelBatch,
        visit: Callable[[PanelChunk, EffectPosterior], None] | None = None,
    ) -> BatchSums:
        """`visit` is shown each chunk once its scores have been added."""
        order, gaussian = indexes[0].order, self._gaussian_part(indexes, batch)
        products = ProductSums(self.n_parameters) if order == 2 and self.dimensions else None
        loglik, moments = 0.0, []
        sums: dict[int, Floats] = {}

        # The rectangles' mean derivatives and, for the Hessian, their scores at each node.
        for chunk in batch.chunks:
            posterior, weights = self._posterior(indexes, gaussian, batch, chunk), self.weights[chunk.panels]
            loglik += float(weights @ posterior.logliks)
            moments.append(posterior.moments)
            for block, rectangles in posterior.rectangles() if order else ():
                terms, data = self.terms[block.pattern], block.indexes.structure.pattern.data
                averaged = posterior.averaged(block, rectangles, terms)
                own = term_sums(data, block.span, weights.take(block.panel), terms.averaged, *averaged, order)
                add_by_pattern(sums, {block.pattern: own})
                if products:
                    posterior.add_scores(block, rectangles, groups[block.pattern])
            if products:
                posterior.add_score_variance(weights, products)
            if visit:
                visit(chunk, posterior)
        if order == 0:
            return BatchSums(loglik, 0.0, {}, {})

        # The Gaussian part needs only the first two moments of ψ.
        weights, all_moments = self.weights[batch.whole.panels], np.concatenate(moments, axis=2)
        means, squares = effect_moments(gaussian.effect_map, all_moments)
        grams = {
            p: np.hstack([np.dot(means * weights, own.T), np.dot(squares, own[ONE] * weights)])
            for p, (_, own) in zip(self.panel_sums, gaussian.exact_sums, strict=True)
        }
        variance = gaussian.score.variance(all_moments, weights) if gaussian.score else 0.0
        return BatchSums(loglik, variance + products.total() if products else variance, sums, grams)

    def unit_logliks(self, phi: Floats) -> Floats:
        indexes = self.prepared(phi, 0)
        logliks = np.concatenate([posterior.logliks for _, posterior in self.posteriors(indexes, self.batches)])
        for p in self.panel_sums:
            logliks += np.bincount(
                self.panels[p], indexes[p].log_densities(self.structures[p].pattern.data), self.n_panels
            )
        return logliks

    def scores(self, phi: Floats) -> Iterator[tuple[Ints, Floats]]:
        indexes = self.prepared(phi, 1)

        def batch_scores(batch: PanelBatch) -> tuple[Ints, Floats]:
            panels = batch.whole.panels
            scores = np.zeros((panels.stop - panels.start, len(phi)))
            for chunk, posterior in self.posteriors(indexes, [batch]):
                for p, span, by_row in self._row_scores(indexes, chunk, posterior):
                    panel = self.panels[p][span] - panels.start
                    starts = np.flatnonzero(np.diff(panel, prepend=-1))
                    scores[panel[starts]] += np.add.reduceat(by_row, starts, axis=1).T
            return np.arange(panels.start, panels.stop), scores

        return in_order(batch_scores, self.batches, self.threads)

    def index_scores(self, phi: Floats, to_natural: Floats, n_coefficients: int) -> Floats:
        indexes, scores = self.prepared(phi, 1), np.zeros((len(self.panel), len(phi)))
        prior = np.zeros((self.n_panels, len(phi)))
        for chunk, posterior in self.posteriors(indexes, self.batches):
            for p, span, by_row in self._row_scores(indexes, chunk, posterior):
                if p == len(self.structures) - 1:
                    prior[span] = by_row.T @ to_natural
                else:
                    scores[self.structures[p].pattern.rows[span]] += by_row.T @ to_natural
        scores += (prior / np.bincount(self.panel)[:, None])[self.panel]  # a panel's rows share the prior's score
        return scores

    def effect_posterior(self, phi: Floats) -> Floats:
        """The effects are α = Λψ, so their moments follow from those of ψ."""
        indexes = self.prepared(phi, 1)
        effects = self.effect_basis.loadings(phi, 0, self.node_scale).effects
        loadings = effects[list(self.effect_basis.layout.with_effects), :, 0]
        moments = [posterior.effect_moments() for _, posterior in self.posteriors(indexes, self.batches)]
        means, squares = (np.concatenate(parts, axis=-1) for parts in zip(*moments, strict=True))
        variances = np.einsum("ja,abp,jb->jp", loadings, squares - means[:, None] * means, loadings)
        return np.array([loadings @ means, np.sqrt(np.maximum(variances, 0.0))])

    def _row_scores(
        self, indexes: list[Indexes], chunk: PanelChunk, posterior: EffectPosterior
    ) -> Iterator[tuple[int, slice, Floats]]:
        """The posterior means of rows' scores, (parameters, rows): first the rectangles', then the residuals'."""
        for block, rectangles in posterior.rectangles():
            terms, data = self.terms[block.pattern], block.indexes.structure.pattern.data
            slopes = posterior.averaged(block, rectangles, terms)[0][terms.averaged.indexes]
            slopes *= data[terms.averaged.variables, block.span]
            yield block.pattern, block.span, block.indexes.jacobian[terms.coefficients].T @ slopes

        # The residuals' score is quadratic in ψ: its mean is its value at E(ψ), less tr(C_ψ′ ∂C_ψ Var ψ).
        means, squares = posterior.effect_moments()
        variances = (squares - means[:, None] * means).reshape(self.n_effects**2, -1)
        for p in self.panel_sums:
            at, effects = indexes[p], slice(-self.n_effects, None)
            by_variance = np.einsum(
                "ca,cbk->kab", at.coefficients[at.whitened, effects], at.jacobian[at.whitened, effects]
            )
            for span in spans(chunk.spans[p].start, chunk.spans[p].stop, BLOCK):
                panel = self.panels[p][span] - chunk.panels.start
                scores = at.density_scores(np.concatenate([at.structure.pattern.data[:, span], means[:, panel]]))
                yield p, span, scores - by_variance.reshape(at.size, -1) @ variances[:, panel]

    def _indexes(self, phi: Floats, order: int, node_scale: NodeScale | None) -> list[Indexes]:
        """Every pattern's indexes, with the prior's last."""
        effects, standardizing = self.effect_basis.loadings(phi, order, node_scale)
        *structures, prior = self.structures
        return [
            *(structure.at(phi, order, effects) for structure in structures),
            Indexes(prior, phi, order, prior_transform(standardizing)),
        ]

    def prepared(self, phi: Floats, order: int) -> list[Indexes]:
        """Every pattern's indexes at the present nodes, which are placed first if there are none."""
        if self.nodes is None:
            self.adapt(phi)
        return self._indexes(phi, order, self.node_scale)

    def posteriors(
        self, indexes: list[Indexes], batches: list[PanelBatch]
    ) -> Iterator[tuple[PanelChunk, EffectPosterior]]:
        for batch in batches:
            gaussian = self._gaussian_part(indexes, batch)
            for chunk in batch.chunks:
                yield chunk, self._posterior(indexes, gaussian, batch, chunk)

    def _gaussian_part(self, indexes: list[Indexes], batch: PanelBatch) -> GaussianPart:
        exact_sums = [ExactSums(indexes[p], sums[:, batch.whole.panels]) for p, sums in self.panel_sums.items()]
        return gaussian_part(exact_sums, self.n_effects, self.dimensions)

    def _posterior(
        self, indexes: list[Indexes], gaussian: GaussianPart, batch: PanelBatch, chunk: PanelChunk
    ) -> EffectPosterior:
        assert self.nodes is not None
        first = batch.whole.panels.start
        places = slice(chunk.panels.start - first, chunk.panels.stop - first)
        integrand = self._integrand(indexes, gaussian.form[:, :, places], chunk)
        return EffectPosterior(integrand, gaussian, places, self.nodes.of(chunk.panels), self.rule, keep=chunk.small)

    def _integrand(self, indexes: list[Indexes], form: Floats, chunk: PanelChunk) -> Integrand:
        """In ψ₁, from the `form` of these panels' Gaussian part."""
        longest = max(1, 2 * self.capacity // self.rule.n_nodes)
        blocks = [
            self._block(indexes[p], p, span, chunk.panels)
            for p, rows in enumerate(chunk.spans)
            if self.structures[p].n_bounded
            for span in spans(rows.start, rows.stop, longest)
        ]
        return Integrand(form, blocks, self.points)

    def _block(self, indexes: Indexes, p: int, span: slice, panels: slice) -> RowBlock:
        """Some rows of pattern p, with their panels and rows counted from the first of `panels` and of `span`."""
        bounds = self.bounds[p][panels.start : panels.stop + 1].clip(span.start, span.stop) - span.start
        return RowBlock(p, span, indexes, self.panels[p][span] - panels.start, bounds, *limits(indexes, span))


def _check_nodes(points: int, dimensions: int) -> None:
    if points**dimensions > MOST_NODES:
        raise StataError(
            198,
            f"{points} integration points in each of {dimensions} dimensions make more than {MOST_NODES:,} nodes; "
            "lower reintpoints(), or give some equations the suboption nore",
        )
