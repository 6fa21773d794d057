"""The normal likelihood of a cross-section in which some equations have many indicators.

An equation's sparse columns S enter a row only through η = Sγ, which acts as an offset. So the engine is given the
*narrow* model, which lacks those columns, with η taken from what is known of each outcome. Its rows' derivatives then
give those in γ, by sums over the entries of S alone.

That is done in the parameters `psi`: the narrow model's `phi`, and γ in the unit of its standardized outcome. They are
an affine function of the whole model's `phi`, which is the same as if every column were dense. So the optimizer takes
the same steps, and judges them by the same rules. docs/methods/indicators.md has the formulas.
"""

from collections.abc import Callable, Collection, Iterator
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ermcli.arrays import Floats, Ints
from ermcli.likelihood.cross_section import CrossSectionLikelihood, block_rows
from ermcli.likelihood.indexes import Evaluation, Indexes, IndexTerms
from ermcli.likelihood.likelihood import Likelihood
from ermcli.likelihood.mapped import MappedLikelihood, MappedStructure, RowFormula
from ermcli.likelihood.patterns import ONE, RowPattern
from ermcli.likelihood.row_loops import term_sums
from ermcli.likelihood.scaling import OrthonormalBasis, Scaling
from ermcli.model.layout import OutcomeKind, Role
from ermcli.model.model import Model
from ermcli.model.sparse import (
    SparseColumns,
    SplitMatrix,
    column_totals,
    orthonormalizing,
    present,
    scaled_rows,
    sparse_products,
)
from ermcli.model.whitening import TRUSTED_SHARE, Triangles, submatrix
from ermcli.parallel import each, serial_blas, spans

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_BLOCK_ROWS = 25_000
_COUNT_ROWS = 2048  # each has 32 nodes or more
_SCORE_ENTRIES = 1 << 21  # in a block of expanded scores


def plain_likelihood(model: Model, threads: int = 1) -> Likelihood:
    """Sparse where the model's columns are, unless it has random effects or they are all but collinear."""
    if model.is_sparse and not model.layout.with_effects:
        with serial_blas():
            narrow = Likelihood(_narrow_model(model), threads)
            matrices = [_matrices(model, pattern) for pattern in narrow._patterns]
            bases = [_basis(model, j, narrow, matrices) for j in range(len(model.equations))]
            if None not in bases:
                return SparseLikelihood(model, narrow, matrices, [basis for basis in bases if basis])
    return Likelihood(model, threads)


class SparseLikelihood(Likelihood):
    """`matrices` has, for each of the narrow model's patterns, the S of its rows by equation."""

    def __init__(
        self, model: Model, narrow: Likelihood, matrices: list[dict[int, "csr_array"]], bases: list[OrthonormalBasis]
    ) -> None:
        self.model, self.layout, self.threads = model, model.layout, narrow.threads
        self.free = model.free_parameters()
        self._narrow, self._matrices, self._bases = narrow, matrices, bases

        # The positions in psi, which has the model's layout, of each equation's γ and of the narrow parameters.
        self._gammas = {j: self.layout.coefficients(j).start + own.positions for j, own in _sparse(model).items()}
        self._others = np.delete(np.arange(self.layout.size), np.concatenate(list(self._gammas.values())))

        # psi from phi, and then theta from psi.
        self._to_psi = Scaling.of(model, bases)
        self._triangles = Triangles(self._to_psi.matrix, [self._in_order(j) for j in range(len(bases))])
        self.scaling = self._composed(self._to_psi)

        is_count = any(shape.poisson for shape in self.layout.shapes)
        self._blocks = [
            (p, span, {j: matrix[span] for j, matrix in matrices[p].items()})
            for p, pattern in enumerate(narrow._patterns)
            for span in spans(0, len(pattern.rows), _COUNT_ROWS if is_count else _longest_block(pattern))
        ]

    def _in_order(self, j: int) -> Ints:
        """One equation's parameters, with the coefficients last and in the order of their orthonormalization."""
        coefficients = np.arange(self.layout.size)[self.layout.coefficients(j)]
        coefficients = np.roll(coefficients, self.layout.shapes[j].constant)
        own = np.flatnonzero([parameter.equation == j for parameter in self.layout.parameters])
        return np.append(np.setdiff1d(own, coefficients), coefficients)

    def _composed(self, to_psi: Scaling) -> Scaling:
        narrow, others = self._narrow.scaling, self._others
        units = np.ones(self.layout.size)
        for j, own in self._gammas.items():
            units[own] = self._narrow._bases[j].unit
        matrix, shift = to_psi.matrix * units[:, None], to_psi.shift * units
        matrix[others], shift[others] = narrow.matrix @ matrix[others], narrow.to_natural(shift[others])
        mean_scales = tuple(np.array(narrow.mean_scales) @ to_psi.matrix[others])
        return _TwoStepScaling(
            matrix, shift, mean_scales, first=self._triangles, units=units, second=narrow, others=others
        )

    @property
    def unit_weights(self) -> Floats | None:
        return self.model.weights

    def adapt(self, phi: Floats) -> None:
        """There are no nodes to move."""

    def _shifted(self, phi: Floats) -> tuple[Likelihood, Floats]:
        """The narrow likelihood with the offsets η that `phi` implies, and its own parameters there."""
        psi, narrow = self._to_psi.to_natural(phi), copy(self._narrow)
        patterns = [replace(pattern, data=np.empty(pattern.data.shape)) for pattern in narrow._patterns]

        def fill(block: tuple[int, slice, dict[int, "csr_array"]]) -> None:
            p, span, matrices = block
            patterns[p].data[:, span] = self._narrow._patterns[p].data[:, span]
            for j, matrix in matrices.items():
                patterns[p].data[patterns[p].variables[j].known.start, span] -= matrix @ psi[self._gammas[j]]

        each(fill, self._blocks, self.threads)
        narrow._assemble(narrow.model, patterns, narrow._bases)
        return narrow, psi[self._others]

    def evaluate(self, phi: Floats, order: int = 2) -> Evaluation:
        with serial_blas():
            narrow, own = self._shifted(phi)
            if order == 0:
                return Evaluation(narrow.evaluate(own, 0).loglik, np.zeros(len(phi)), np.zeros((len(phi),) * 2))
            loglik, gradient, hessian = self._in_psi(_formulas(narrow, own, order), order)
            if order == 2:
                hessian = self._triangles.around(hessian, self.threads)
            return Evaluation(loglik, gradient @ self._to_psi.matrix, hessian)

    def _in_psi(self, formulas: list["_Formula"], order: int) -> Evaluation:
        def sums_of(block: tuple[int, slice, dict[int, "csr_array"]]) -> _BlockSums:
            p, span, matrices = block
            rows = formulas[p].pattern.rows[span]
            weights = np.ones(len(rows)) if self.model.weights is None else self.model.weights[rows].astype(np.float64)
            return _block_sums(formulas[p], span, matrices, weights, order)

        parts = each(sums_of, self._blocks, self.threads)
        size, others = self.layout.size, self._others
        loglik, gradient, hessian = sum(part.loglik for part in parts), np.zeros(size), np.zeros((size, size))
        for p, formula in enumerate(formulas):
            own = [part for part, block in zip(parts, self._blocks, strict=True) if block[0] == p]
            first, second = formula.derivatives(np.sum([part.terms for part in own], axis=0))
            gradient[others] += first
            hessian[others[:, None], others] += second
            for j in self._matrices[p]:
                by_index = np.sum([part.by_index[j] for part in own], axis=0)
                gradient[self._gammas[j]] += by_index @ formula.loadings[j]
                if order == 2:
                    crossed = np.sum([part.crossed[j] for part in own], axis=0) @ formula.jacobian
                    crossed += by_index @ formula.loading_slopes[j]
                    hessian[self._gammas[j][:, None], others] += crossed
                    hessian[others[:, None], self._gammas[j]] += crossed.T
            for j, k in own[0].curvatures:
                products = sum((part.curvatures[j, k] for part in own[1:]), own[0].curvatures[j, k]).tocoo()
                rows, columns = self._gammas[j][products.row], self._gammas[k][products.col]
                hessian[rows, columns] += products.data
                if j != k:
                    hessian[columns, rows] += products.data
        return Evaluation(loglik, gradient, hessian)

    def unit_logliks(self, phi: Floats) -> Floats:
        with serial_blas():
            narrow, own = self._shifted(phi)
        return narrow.unit_logliks(own)

    def sparse_scores(self, phi: Floats) -> tuple[SplitMatrix, Floats]:
        """A matrix (rows, k) and another (k, k), whose product is the rows' unweighted scores in `phi`."""
        from scipy.sparse import hstack

        with serial_blas():
            narrow, own = self._shifted(phi)
        dense = np.empty((len(own), self.model.n_rows))
        for rows, block in narrow.scores(own):
            dense[:, rows] = block.T
        by_index, parts = narrow.index_scores(own), []
        for j, columns in _sparse(self.model).items():
            with np.errstate(invalid="ignore"):
                part = scaled_rows(columns.matrix, by_index[:, j] * narrow._bases[j].unit)
            part.data[np.repeat(by_index[:, j] == 0, np.diff(part.indptr))] = 0.0  # an unobserved row may hold anything
            parts.append(part)
        order = np.concatenate([self._others, *self._gammas.values()])
        return SplitMatrix(dense, hstack(parts, format="csr")), self._to_psi.matrix[order]

    def scores(self, phi: Floats) -> Iterator[tuple[Ints, Floats]]:
        matrix, to_phi = self.sparse_scores(phi)
        for span in spans(0, len(matrix), _SCORE_ENTRIES // len(phi)):
            with serial_blas():
                yield np.arange(span.start, span.stop), matrix[span] @ to_phi

    def index_scores(self, phi: Floats) -> Floats:
        with serial_blas():
            narrow, own = self._shifted(phi)
        return narrow.index_scores(own)

    def reweighted(self, weights: Floats | None) -> Likelihood:
        other = copy(self)
        other.model, other._narrow = replace(self.model, weights=weights), self._narrow.reweighted(weights)
        return other

    def alone(self, equation: int) -> Likelihood:
        model, narrow = self.model.alone(equation), self._narrow.alone(equation)
        if equation not in self._gammas or model.layout.with_effects:
            return narrow
        pairs = zip(self._narrow._patterns, self._matrices, strict=True)
        matrices = [{0: own[equation]} for pattern, own in pairs if equation in pattern.variables]
        return SparseLikelihood(model, narrow, matrices, [self._bases[equation]])

    def with_flexible(self, equations: Collection[int], phi: Floats) -> tuple[Likelihood, Floats]:
        narrow = self._narrow.with_flexible(equations, phi[self._others])[0]
        pairs = zip(self.layout.shapes, narrow.layout.shapes, strict=True)
        layout = replace(self.layout, shapes=tuple(replace(shape, flexible=new.flexible) for shape, new in pairs))
        extended = np.array([float(parameter.role is Role.TAIL) for parameter in layout.parameters])
        extended[[layout.position[parameter] for parameter in self.layout.parameters]] = phi
        return SparseLikelihood(replace(self.model, layout=layout), narrow, self._matrices, self._bases), extended


@dataclass(frozen=True, eq=False, kw_only=True)
class _TwoStepScaling(Scaling):
    """From phi to psi by `first`; and on to theta by `second` for the `others`, and by `units` for the rest."""

    first: Triangles
    units: Floats
    second: Scaling
    others: Ints

    @cached_property
    def inverse(self) -> Floats:
        inverse = self.first.inverse() / self.units
        inverse[:, self.others] = inverse[:, self.others] @ self.second.inverse
        return inverse


def _longest_block(pattern: RowPattern) -> int:
    return _BLOCK_ROWS if len(pattern.bounded) < 2 else block_rows(len(pattern.bounded))


# The narrow model, and the change of variables from it to the whole one


def _sparse(model: Model) -> dict[int, SparseColumns]:
    return {j: own.columns for j, own in enumerate(model.equations) if isinstance(own.columns, SparseColumns)}


def _narrow_model(model: Model) -> Model:
    """Each equation that loses columns has an offset, so that its patterns have a variable to take η from."""
    shapes, equations = list(model.layout.shapes), list(model.equations)
    for j, columns in _sparse(model).items():
        kept = tuple(columns.dense[c] for c in np.delete(np.arange(len(columns)), columns.positions))
        offset = np.broadcast_to(0.0, model.n_rows) if equations[j].offset is None else equations[j].offset
        shapes[j] = replace(shapes[j], n_coefficients=len(kept))
        equations[j] = replace(equations[j], columns=kept, offset=offset)
    return replace(model, layout=replace(model.layout, shapes=tuple(shapes)), equations=tuple(equations))


def _matrices(model: Model, pattern: RowPattern) -> dict[int, "csr_array"]:
    is_whole = len(pattern.rows) == model.n_rows and model.panel is None
    own = {j: columns.matrix for j, columns in _sparse(model).items() if j in pattern.variables}
    return {j: matrix if is_whole else matrix[pattern.rows] for j, matrix in own.items()}


def _basis(model: Model, j: int, narrow: Likelihood, matrices: list[dict[int, "csr_array"]]) -> OrthonormalBasis | None:
    """From an equation's narrow variables and S to orthonormal ones, taken in the order that `scaling` takes them."""
    shape, columns, inner = model.layout.shapes[j], model.equations[j].columns, narrow._bases[j]
    if not isinstance(columns, SparseColumns):
        return OrthonormalBasis(np.eye(len(inner.matrix)), inner.n_sets, inner.coefficients)
    gram = _mean_products(model, j, narrow, matrices)
    if gram is None:
        return None

    # `gram` has the cut sets, the narrow columns, the outcome and S. Put the columns in order, and the outcome last.
    n_sets, outcome = inner.n_sets, len(inner.matrix) - 1
    live = np.flatnonzero(present(columns))
    coefficients = np.roll(live, 1) if shape.constant and live[-1] == len(columns) - 1 else live
    places = np.empty(len(columns), dtype=np.intp)
    places[np.flatnonzero(present(columns.dense))] = np.arange(n_sets, outcome)
    places[columns.positions] = np.arange(outcome + 1, len(gram))
    order = np.append(np.arange(n_sets), places[coefficients])
    whitening = orthonormalizing(submatrix(gram, order))
    if whitening is None:
        return None

    # The outcome becomes its residual, over that residual's deviation if it has a scale.
    projections = whitening @ gram[outcome, order]
    matrix = np.zeros(gram.shape)
    matrix[:-1, :-1], matrix[-1] = whitening, np.append(-projections @ whitening, 1.0)
    matrix[:n_sets] = np.eye(n_sets, len(matrix))
    if shape.kind is OutcomeKind.CONTINUOUS:
        left = gram[outcome, outcome] - projections @ projections
        if not left > TRUSTED_SHARE * gram[outcome, outcome]:
            return None
        matrix[-1] /= np.sqrt(left)
    return OrthonormalBasis(matrix, n_sets, coefficients)


def _mean_products(model: Model, j: int, narrow: Likelihood, matrices: list[dict[int, "csr_array"]]) -> Floats | None:
    """Of an equation's cut-set indicators, narrow columns, outcome and S; None if no row observes it."""
    weights = model.weights if model.weights is not None and model.weights.min() > 0 else None
    gram, total = None, 0.0
    for pattern, own in zip(narrow._patterns, matrices, strict=True):
        if (variables := pattern.variables.get(j)) is not None:
            cells = pattern.data[variables.cells.start : variables.cells.stop]
            sets = (variables.cut_sets == np.arange(narrow._bases[j].n_sets)[:, None]) @ cells
            dense = pattern.data[variables.columns.start : variables.known.stop]
            own_weights = None if weights is None else weights[pattern.rows]
            products = SplitMatrix(np.vstack([sets, dense]) if len(sets) else dense, own[j]).products(own_weights)
            gram = products if gram is None else gram + products
            total += len(pattern.rows) if own_weights is None else own_weights.sum()
    return None if gram is None else gram / total


# A pattern's rows, as functions of a few indexes that are linear in the data and in each η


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
    loadings: dict[int, Floats]  # a = ∂indexes/∂η of each equation; (m,)
    loading_slopes: dict[int, Floats]  # ∂a/∂parameters; (m, parameters)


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
    """The indexes are the rectangle's and then w. Raising η lowers an equation's raw residual or limit."""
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
    for error, j in enumerate(structure.present, start=1):
        loadings[j], slopes[j] = -at.transform[:-1, error, 0], np.zeros((len(at.transform) - 1, at.size))
        slopes[j][:, structure.n_linear :] = -at.transform[:-1, error, 1 : 1 + at.n_varied]
    terms = IndexTerms(*np.nonzero(at.jacobian[:-1].any(axis=2)))
    return _Formula(pattern, rows, structure.terms, derivatives, terms, at.jacobian[terms], loadings, slopes)


def _mapped_formula(structure: MappedStructure, phi: Floats, order: int) -> _Formula:
    """The indexes are the coordinates of `likelihood.mapped`, whose slopes never change."""
    formula, terms, jacobian = RowFormula(structure, phi, order), structure.coordinate_terms, structure.jacobian
    coordinates = np.arange(structure.first_varied + len(structure.varied))
    loadings = {j: -np.isin(coordinates, ends).astype(np.float64) for j, ends in structure.ends.items()}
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
    terms: Floats  # as `term_sums` gives them
    by_index: dict[int, Floats]  # for each equation, S′g; (columns, m)
    crossed: dict[int, Floats]  # S′((h·a)ₖ·d_f) for each term (k, f); (columns, all terms)
    curvatures: dict[tuple[int, int], "csr_array"]  # for each pair of equations, Sⱼ′·diag(aⱼ′·h·aₖ)·Sₖ


def _block_sums(
    formula: _Formula, span: slice, matrices: dict[int, "csr_array"], weights: Floats, order: int
) -> _BlockSums:
    logliks, gradient, hessian = formula.rows(span)
    data, terms = formula.pattern.data, np.zeros((0, 1))
    if len(formula.terms.indexes):
        terms = term_sums(data, span, weights, formula.terms, gradient, hessian, order)
    by_index = {j: column_totals(matrix, gradient * weights) for j, matrix in matrices.items()}
    sums = _BlockSums(float(np.dot(weights, logliks)), terms, by_index, {}, {})
    for j, matrix in matrices.items() if order == 2 else ():
        turned = _hessian_times(hessian, formula.loadings[j]) * weights
        transposed, crossed = matrix.T, np.empty((matrix.shape[1], len(formula.jacobian)))
        for total, index, variable in zip(crossed.T, *formula.all_terms, strict=True):
            total[:] = transposed @ (turned[index] * data[variable, span])
        sums.crossed[j] = crossed
        for k in (k for k in matrices if k >= j):
            sums.curvatures[j, k] = sparse_products(matrix, matrices[k], np.dot(formula.loadings[k], turned))
    return sums


def _hessian_times(hessian: Floats, loadings: Floats) -> Floats:
    """h·a for each row, of shape (m, rows), with `hessian` as in `_Rows`."""
    product = np.zeros((len(loadings), hessian.shape[2]))
    product[len(hessian) :] = -loadings[len(hessian) :, None]
    for k in np.flatnonzero(loadings[: len(hessian)]).tolist():
        for m in range(len(hessian)):
            product[m] += loadings[k] * hessian[min(k, m), max(k, m)]
    return product
