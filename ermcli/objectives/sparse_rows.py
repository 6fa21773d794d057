"""The derivatives of a cross-section's log likelihood in the coefficients γ of sparse columns S.

A pattern's rows are functions of a few indexes that are linear in the data and in each η = Sγ. The engine gives the
rows' derivatives in those indexes, and what remains are sums over the entries of S. See docs/methods/indicators.md.
"""

from collections.abc import Callable
from functools import partial
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats
from ermcli.likelihood.cross_section import CrossSectionLikelihood, block_rows
from ermcli.likelihood.entry_loops import add_entry_products, add_entry_sums
from ermcli.likelihood.indexes import Evaluation, Indexes, IndexTerms
from ermcli.likelihood.likelihood import Likelihood
from ermcli.likelihood.mapped import MappedLikelihood, MappedStructure, RowFormula
from ermcli.likelihood.patterns import ONE, RowPattern
from ermcli.likelihood.row_loops import term_sums
from ermcli.objectives.narrow import NarrowModel, SparseIndex
from ermcli.parallel import in_order, spans

_BLOCK_ROWS = 25_000
_COUNT_ROWS = 2048  # each has 32 nodes or more


def cross_section_sums(model: NarrowModel, phi: Floats, order: int) -> Evaluation:
    """In `psi`, at the narrow parameters `phi` and the offsets that were last set."""
    formulas, narrow = _formulas(model.likelihood, phi, order), slice(len(phi))
    is_count = any(shape.poisson for shape in model.likelihood.layout.shapes)
    loglik, gradient, hessian = 0.0, np.zeros(model.size), np.zeros((model.size, model.size))
    for p, formula in enumerate(formulas):
        n_bounded = len(formula.pattern.bounded)
        longest = _COUNT_ROWS if is_count else _BLOCK_ROWS if n_bounded < 2 else block_rows(n_bounded)
        blocks = spans(0, len(formula.pattern.rows), longest)

        # Add up the blocks in order. The products of S go straight into the Hessian, where each has its own place.
        totals: list[Floats] = []
        parts = in_order(partial(_block_sums, model, p, formula, order), blocks, model.likelihood.threads)
        for span, part in zip(blocks, parts, strict=True):
            loglik += part.loglik
            totals = [total + own for total, own in zip(totals, part.sums, strict=True)] if totals else part.sums
            for (j, k), weights in part.curvatures.items():
                for left, right in {(j, k), (k, j)}:
                    entries = model.entries[p][left].arrays(span), model.entries[p][right].arrays(span)
                    add_entry_products(*entries, weights, model.places[left].start, model.places[right].start, hessian)

        # The chain rule from the indexes to the parameters.
        first, second = formula.derivatives(totals[0])
        gradient[narrow] += first
        hessian[narrow, narrow] += second
        for j, total in zip(model.entries[p], totals[1:], strict=True):
            by_index, by_term = np.split(total, [len(formula.loadings[j])], axis=1)
            gradient[model.places[j]] += by_index @ formula.loadings[j]
            if order == 2:
                hessian[model.places[j], narrow] += by_term @ formula.jacobian + by_index @ formula.loading_slopes[j]
    hessian[narrow, narrow.stop :] = hessian[narrow.stop :, narrow].T
    return Evaluation(loglik, gradient, hessian)


class _Rows(NamedTuple):
    """A block's log likelihoods, with their derivatives in the m indexes."""

    logliks: Floats  # (rows,)
    gradient: Floats  # (m, rows)
    hessian: Floats  # (r, r, rows), upper triangle; each of the other m − r indexes, x, enters as −x²/2


class _Formula(NamedTuple):
    """What `_block_sums` needs of one pattern at one point, whichever engine it belongs to."""

    pattern: RowPattern
    rows: Callable[[slice], _Rows]
    terms: IndexTerms  # of the first r indexes, for `term_sums`
    derivatives: Callable[[Floats], tuple[Floats, Floats]]  # from those sums to the narrow gradient and Hessian
    all_terms: IndexTerms  # of all m indexes
    jacobian: Floats  # of their coefficients in the narrow parameters; (all terms, parameters)
    loadings: dict[SparseIndex, Floats]  # a = ∂indexes/∂η for each η; (m,)
    loading_slopes: dict[SparseIndex, Floats]  # ∂a/∂parameters; (m, parameters)


def _formulas(narrow: Likelihood, phi: Floats, order: int) -> list[_Formula]:
    """One for each of the likelihood's patterns, in their order."""
    engine, formulas = narrow._engine, []
    if isinstance(engine, MappedLikelihood):
        formulas = [_mapped_formula(structure, phi, order) for structure in engine.structures]
        engine = engine.plain
    assert isinstance(engine, CrossSectionLikelihood)
    formulas += [_plain_formula(engine, p, each.at(phi, order)) for p, each in enumerate(engine.structures)]
    by_rows = {id(formula.pattern.rows): formula for formula in formulas}
    return [by_rows[id(pattern.rows)] for pattern in narrow._patterns]


def _plain_formula(engine: CrossSectionLikelihood, p: int, at: Indexes) -> _Formula:
    """The indexes are the rectangle's and then w."""
    structure = at.structure
    pattern = structure.pattern

    def rows(span: slice) -> _Rows:
        whitened = np.dot(at.coefficients[at.whitened], pattern.data[:, span])
        logliks = at.coefficients[-1, ONE] - 0.5 * np.einsum("ki,ki->i", whitened, whitened)
        if not structure.n_rectangle:
            return _Rows(logliks, -whitened, np.zeros((0, 0, len(logliks))))
        log_p, gradient, hessian = engine._rectangles(at, span, at.order)
        return _Rows(logliks + log_p, np.concatenate([gradient, -whitened]), hessian)

    def derivatives(sums: Floats) -> tuple[Floats, Floats]:
        return at.derivatives(engine.grams.get(p), structure.terms, sums if structure.n_rectangle else None)

    loadings, slopes = {}, {}
    for j in structure.present:
        loadings[SparseIndex(j)], slopes[SparseIndex(j)] = at.offset_slopes(j)
    terms = IndexTerms(*np.nonzero(at.jacobian[:-1].any(axis=2)))
    return _Formula(pattern, rows, structure.terms, derivatives, terms, at.jacobian[terms], loadings, slopes)


def _mapped_formula(structure: MappedStructure, phi: Floats, order: int) -> _Formula:
    """The indexes are the coordinates of `likelihood.mapped`, whose slopes never change."""
    formula, terms, jacobian = RowFormula(structure, phi, order), structure.coordinate_terms, structure.jacobian
    coordinates = np.arange(structure.first_varied + len(structure.varied))
    loadings = {SparseIndex(j): -np.isin(coordinates, ends).astype(np.float64) for j, ends in structure.ends.items()}
    loadings |= {
        SparseIndex(j, True): np.isin(coordinates, own.scale).astype(np.float64) for j, own in structure.maps.items()
    }
    slopes = dict.fromkeys(loadings, np.zeros((len(coordinates), len(phi))))
    derivatives = partial(_linear_derivatives, jacobian)
    return _Formula(
        structure.pattern,
        lambda span: _Rows(*formula.rows(span)),
        terms,
        derivatives,
        terms,
        jacobian,
        loadings,
        slopes,
    )


def _linear_derivatives(jacobian: Floats, sums: Floats) -> tuple[Floats, Floats]:
    return sums[:, -1] @ jacobian, jacobian.T @ sums[:, :-1] @ jacobian


class _BlockSums(NamedTuple):
    """Weighted sums over a block, with g and h a row's gradient and Hessian in its indexes, and d its narrow data."""

    loglik: float
    sums: list[Floats]  # those of `term_sums`; then for each S, S′g beside S′((h·a)ₖ·d_f) for each term (k, f)
    curvatures: dict[tuple[SparseIndex, SparseIndex], Floats]  # each row's aⱼ′·h·aₖ, not yet summed


def _block_sums(model: NarrowModel, p: int, formula: _Formula, order: int, span: slice) -> _BlockSums:
    logliks, gradient, hessian = formula.rows(span)
    data, all_weights = formula.pattern.data, model.likelihood.model.weights
    weights = np.ones(len(logliks))
    if all_weights is not None:
        weights[:] = all_weights[formula.pattern.rows[span]]
    sums = [np.zeros((0, 1))]
    if len(formula.terms.indexes):
        sums = [term_sums(data, span, weights, formula.terms, gradient, hessian, order)]

    m, turned = len(gradient), {}
    factor, variable = np.arange(m), np.full(m, ONE)
    if order == 2:
        factor, variable = np.append(factor, m + formula.all_terms[0]), np.append(variable, formula.all_terms[1])
    for j, entries in model.entries[p].items():
        factors = np.concatenate([gradient, hessian_times(hessian, formula.loadings[j])] if order == 2 else [gradient])
        factors *= weights
        sums.append(np.zeros((entries.matrix.shape[1], len(factor))))
        add_entry_sums(*entries.arrays(span), factors, factor, data, variable, span.start, sums[-1])
        if order == 2:
            turned[j] = factors[m:]
    curvatures = {(j, k): np.dot(formula.loadings[k], turned[j]) for j, k in combinations_with_replacement(turned, 2)}
    return _BlockSums(float(np.dot(weights, logliks)), sums, curvatures)


def hessian_times(hessian: Floats, loadings: Floats) -> Floats:
    """h·a for each row, of shape (m, rows), with `hessian` as in `_Rows`."""
    product = np.zeros((len(loadings), hessian.shape[2]))
    product[len(hessian) :] = -loadings[len(hessian) :, None]
    for k in np.flatnonzero(loadings[: len(hessian)]).tolist():
        for m in range(len(hessian)):
            product[m] += loadings[k] * hessian[min(k, m), max(k, m)]
    return product
