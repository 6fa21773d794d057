"""The derivatives of a log likelihood with random effects in the coefficients γ of sparse columns S.

By Louis's identity (see `likelihood.panels.posterior`), they are the posterior means of those in `sparse_rows`, plus
the posterior covariance of the scores. That links only the columns that occur in the same panel. A row's log likelihood
is the sum of ln P and −½ |w|², and the two are taken as if they were separate rows. See docs/methods/indicators.md.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ermcli.arrays import Floats, Ints
from ermcli.likelihood.entry_loops import add_entry_products, add_panel_products
from ermcli.likelihood.indexes import Evaluation, Indexes
from ermcli.likelihood.panels.batches import PanelBatch, PanelChunk
from ermcli.likelihood.panels.engine import BatchSums, PanelLikelihood
from ermcli.likelihood.panels.posterior import EffectPosterior
from ermcli.model.sparse import PanelCells
from ermcli.objectives.narrow import NarrowModel, SparseIndex
from ermcli.objectives.sparse_rows import hessian_times
from ermcli.parallel import in_order

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class _OffsetTerms(NamedTuple):
    """Some rows' unweighted derivatives in one η, as posterior means. Only the first is set for a gradient."""

    offset: SparseIndex
    pattern: int
    span: slice
    slopes: Floats  # (rows,)
    crossed: Floats = np.zeros((0, 0))  # with the narrow parameters: (rows, parameters)
    curvatures: dict[SparseIndex, Floats] | None = None  # with each η: (rows,)
    roots: Floats = np.zeros((0, 0))  # of the slope's posterior variance: (rows, roots)


class _ChunkTerms(NamedTuple):
    """A chunk's derivatives. Its `terms` are stacked as the rows of `matrix`, whose columns are `psi`."""

    terms: list[_OffsetTerms]
    matrix: "csr_array"
    panel: Ints  # of those rows, counted within the chunk
    weights: Floats  # of its panels
    score_roots: Floats | None  # of the narrow parameters: (panels, parameters, roots)


def panel_sums(model: NarrowModel, phi: Floats, order: int) -> Evaluation:
    """In `psi`, at the narrow parameters `phi` and the offsets that were last set. No weight may be negative."""
    engine, narrow = _engine(model), slice(len(phi))
    indexes = engine.prepared(phi, order)
    groups = engine.score_groups(indexes)
    gradient, hessian = np.zeros(model.size), np.zeros((model.size, model.size))

    def terms_of(batch: PanelBatch) -> tuple[BatchSums, list[_ChunkTerms]]:
        parts = []

        def visit(chunk: PanelChunk, posterior: EffectPosterior) -> None:
            if terms := list(_offset_terms(model, indexes, chunk, posterior)):
                panel = np.concatenate([engine.panels[each.pattern][each.span] for each in terms]) - chunk.panels.start
                roots = posterior.score_roots() if order == 2 else None
                parts.append(_ChunkTerms(terms, _stacked(model, terms), panel, engine.weights[chunk.panels], roots))

        return engine.batch_sums(indexes, groups, batch, visit), parts

    def added() -> Iterator[BatchSums]:
        for sums, parts in in_order(terms_of, engine.batches, engine.threads):
            for part in parts:
                slopes = np.concatenate([each.slopes for each in part.terms])
                gradient[:] += (slopes * part.weights[part.panel]) @ part.matrix
                if order == 2:
                    _add_hessian(model, part, hessian)
            yield sums

    loglik, gradient[narrow], hessian[narrow, narrow] = engine.total(indexes, added())
    hessian[narrow, narrow.stop :] = hessian[narrow.stop :, narrow].T
    return Evaluation(loglik, gradient, hessian)


def offset_scores(model: NarrowModel, phi: Floats) -> dict[SparseIndex, Floats]:
    """Each row's unweighted score in each η, of shape (rows,)."""
    engine = _engine(model)
    indexes, scores = engine.prepared(phi, 1), {j: np.zeros(len(engine.panel)) for j in model.columns}
    for chunk, posterior in engine.posteriors(indexes, engine.batches):
        for each in _offset_terms(model, indexes, chunk, posterior):
            scores[each.offset][engine.structures[each.pattern].pattern.rows[each.span]] += each.slopes
    return scores


def _engine(model: NarrowModel) -> PanelLikelihood:
    assert isinstance(model.likelihood._engine, PanelLikelihood)
    return model.likelihood._engine


def _offset_terms(
    model: NarrowModel, indexes: list[Indexes], chunk: PanelChunk, posterior: EffectPosterior
) -> Iterator[_OffsetTerms]:
    yield from _rectangle_terms(model, posterior)
    for p, span in enumerate(chunk.spans[:-1]):  # the last pattern is the prior
        if indexes[p].structure.pattern.exact and span.stop > span.start:
            panel = _engine(model).panels[p][span] - chunk.panels.start
            yield from _residual_terms(model, indexes[p], p, span, panel, posterior)


def _rectangle_terms(model: NarrowModel, posterior: EffectPosterior) -> Iterator[_OffsetTerms]:
    """Those of ln P, with g and h its gradient and Hessian in the rectangle's indexes."""
    for block, rectangles in posterior.rectangles():
        at, p, terms = block.indexes, block.pattern, _engine(model).terms[block.pattern]
        size = at.structure.n_rectangle
        first, second = posterior.averaged(block, rectangles, terms)
        offsets = {j: at.offset_slopes(j.equation) for j in model.entries[p]}
        for j, (loadings, loading_slopes) in offsets.items():
            slopes = loadings[:size] @ first[:size]
            if posterior.order == 1:
                yield _OffsetTerms(j, p, block.span, slopes)
                continue

            # a′hJ + g′∂a, and a′h a for each η. The averages beyond the rectangle's own are those that ψ₁ multiplies.
            turned = hessian_times(second, np.append(loadings[:size], np.zeros(len(first) - size)))
            by_terms = turned[terms.averaged.indexes] * at.structure.pattern.data[terms.averaged.variables, block.span]
            crossed = by_terms.T @ at.jacobian[terms.coefficients] + first[:size].T @ loading_slopes[:size]
            curvatures = {k: other[:size] @ turned[:size] for k, (other, _) in offsets.items()}

            # The slope varies over the nodes, and not with ξ.
            at_nodes = np.tensordot(loadings[:size], rectangles.gradient, 1)[:, None]
            n_closed = len(posterior.gaussian.effect_map) - posterior.dimensions
            roots = np.hstack([posterior.node_roots(at_nodes, block.panel)[:, 0], np.zeros((len(slopes), n_closed))])
            yield _OffsetTerms(j, p, block.span, slopes, crossed, curvatures, roots)


def _residual_terms(
    model: NarrowModel, at: Indexes, p: int, span: slice, panel: Ints, posterior: EffectPosterior
) -> Iterator[_OffsetTerms]:
    """Those of −½ |w|², for which g = −w and h = −I. They are linear in ψ, so their means are their values at E(ψ)."""
    data = np.concatenate([at.structure.pattern.data[:, span], posterior.effect_moments()[0][:, panel]])
    to_whitened = at.coefficients[at.whitened]
    whitened, own = to_whitened @ data, slice(at.structure.n_rectangle, None)
    offsets = {j: at.offset_slopes(j.equation) for j in model.entries[p]}
    for j, (loadings, loading_slopes) in offsets.items():
        if j.equation not in at.structure.pattern.exact:
            continue
        slopes = -loadings[own] @ whitened
        if posterior.order == 1:
            yield _OffsetTerms(j, p, span, slopes)
            continue
        crossed = -data.T @ np.tensordot(loadings[own], at.jacobian[at.whitened], 1) - whitened.T @ loading_slopes[own]
        curvatures = {k: np.full(len(slopes), -loadings[own] @ other[own]) for k, (other, _) in offsets.items()}
        roots = -loadings[own] @ to_whitened[:, at.structure.n_variables :] @ posterior.effect_roots()
        yield _OffsetTerms(j, p, span, slopes, crossed, curvatures, roots[panel])


def _stacked(model: NarrowModel, terms: list[_OffsetTerms]) -> "csr_array":
    """The terms' rows of S, one below another, each with its columns at the place of its γ in `psi`."""
    from scipy.sparse import csr_array

    counts, columns, values = [np.zeros(1, np.intp)], [np.zeros(0, np.intp)], [np.zeros(0)]
    for each in terms:
        bounds, all_columns, all_values = model.entries[each.pattern][each.offset].arrays(each.span)
        counts.append(np.diff(bounds))
        columns.append(all_columns[bounds[0] : bounds[-1]] + model.places[each.offset].start)
        values.append(all_values[bounds[0] : bounds[-1]])
    bounds = np.concatenate(counts).cumsum()
    return csr_array((np.concatenate(values), np.concatenate(columns), bounds), shape=(len(bounds) - 1, model.size))


def _add_hessian(model: NarrowModel, part: _ChunkTerms, hessian: Floats) -> None:
    """Add a chunk's part to the rows of the sparse columns."""
    assert part.score_roots is not None
    weights, row_weights = part.weights, part.weights[part.panel]

    # The posterior mean of the Hessian.
    crossed = np.concatenate([each.crossed for each in part.terms]) * row_weights[:, None]
    hessian[:, : crossed.shape[1]] += part.matrix.T @ crossed
    first = 0
    for each in part.terms:
        entries, own = model.entries[each.pattern], row_weights[first : first + len(each.slopes)]
        first += len(own)
        for k, curvatures in (each.curvatures or {}).items():
            corner = model.places[each.offset].start, model.places[k].start
            left, right = entries[each.offset].arrays(each.span), entries[k].arrays(each.span)
            add_entry_products(left, right, own * curvatures, *corner, hessian)

    # The posterior covariance of the scores.
    bounds, columns, members = PanelCells.of(part.matrix, part.panel, len(weights))
    roots = np.concatenate([each.roots for each in part.terms]) * np.sqrt(row_weights)[:, None]
    add_panel_products(bounds, columns, members @ roots, part.score_roots * np.sqrt(weights)[:, None, None], hessian)
