"""The normal likelihood of a model in which some equations have many indicators.

The sums over the rows are taken in the parameters `psi` of `narrow`. Those are an affine function of the whole model's
`phi`, in which each equation's columns are orthonormal just as if they were dense. So the optimizer judges its steps
by the same rules. docs/methods/indicators.md has the formulas.
"""

from collections.abc import Collection, Iterator
from copy import copy
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ermcli.arrays import Floats, Ints
from ermcli.likelihood.indexes import Evaluation
from ermcli.likelihood.likelihood import Likelihood
from ermcli.likelihood.scaling import OrthonormalBasis, Scaling
from ermcli.model.large_matrices import around, compact, expanded
from ermcli.model.layout import Role
from ermcli.model.model import Model
from ermcli.model.sparse import FactoredScores, SplitMatrix, scaled_rows
from ermcli.objectives.narrow import HELD_SCALE, NarrowModel, SparseIndex
from ermcli.objectives.sparse_panels import offset_scores, panel_sums
from ermcli.objectives.sparse_rows import cross_section_sums
from ermcli.parallel import serial_blas

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def plain_likelihood(model: Model, threads: int = 1) -> Likelihood:
    """Sparse where the model's columns are, unless they are all but collinear or a panel's weight is negative."""
    has_negative_panels = model.layout.with_effects and model.weights is not None and model.weights.min() < 0
    if model.is_sparse and not has_negative_panels:
        with serial_blas():
            narrow, bases = NarrowModel.of(model, threads), []
            for j in range(len(model.equations)):
                if (basis := narrow.basis(model, j)) is None:
                    break
                bases.append(basis._replace(matrix=compact(basis.matrix)))
            else:
                return _sparse_likelihood(model, narrow, bases)
    return Likelihood(model, threads)


def _sparse_likelihood(model: Model, narrow: NarrowModel, bases: list[OrthonormalBasis]) -> "SparseLikelihood":
    kind = SparsePanelLikelihood if model.layout.with_effects else SparseLikelihood
    return kind(model, narrow, bases)


class SparseLikelihood(Likelihood):
    """The `bases` lead from the narrow model's variables and the sparse columns to orthonormal ones."""

    def __init__(self, model: Model, narrow: NarrowModel, bases: list[OrthonormalBasis]) -> None:
        from scipy.sparse import csr_array

        self.model, self.layout, self.threads = model, model.layout, narrow.likelihood.threads
        self.free = model.free_parameters()
        self._narrow, self._bases = narrow, bases

        # The positions in the model's layout of each γ and of the others, and the places of all these in psi.
        layout, inner = self.layout, narrow.likelihood
        gammas = {
            j: (layout.scale_coefficients if j.of_scale else layout.coefficients)(j.equation).start + own.positions
            for j, own in narrow.columns.items()
        }
        self._gammas = gammas
        self._others = others = np.delete(np.arange(layout.size), np.concatenate(list(gammas.values())))
        held = [inner.layout.scale_coefficients(j.equation).stop - 1 for j in gammas if j.of_scale]
        places = np.delete(np.arange(narrow.size), held), np.concatenate([others, *gammas.values()])
        to_places = csr_array((np.ones(layout.size), places), shape=(narrow.size, layout.size))

        # psi = to_psi @ phi + shift.
        scaling = Scaling.of(model, [basis._replace(matrix=expanded(basis.matrix)) for basis in bases])
        self._to_psi, self._shift = to_places @ compact(scaling.matrix), to_places @ scaling.shift
        self._shift[held] = HELD_SCALE

        # Carry that scaling on from psi to theta.
        for j, own in gammas.items():
            scaling.matrix[own] *= narrow.unit(j)
            scaling.shift[own] *= narrow.unit(j)
        kept = places[0][: len(others)]
        step = inner.scaling.matrix[np.ix_(kept, kept)]
        scaling.matrix[others] = step @ scaling.matrix[others]
        scaling.shift[others] = step @ scaling.shift[others] + inner.scaling.shift[kept]
        self.scaling = scaling

    def _at(self, phi: Floats) -> Floats:
        """Set the offsets that `phi` implies, and return the narrow model's own parameters there."""
        with serial_blas():
            return self._narrow.set_offsets(self._to_psi @ phi + self._shift)

    def _with(self, inner: Likelihood, model: Model) -> "SparseLikelihood":
        other = copy(self)
        other.model, other._narrow = model, replace(self._narrow, likelihood=inner)
        return other

    @property
    def unit_weights(self) -> Floats | None:
        return self._narrow.likelihood.unit_weights

    def evaluate(self, phi: Floats, order: int = 2) -> Evaluation:
        own = self._at(phi)
        if order == 0:
            loglik = self._narrow.likelihood.evaluate(own, 0).loglik
            return Evaluation(loglik, np.zeros(len(phi)), np.zeros((len(phi),) * 2))
        with serial_blas():
            loglik, gradient, hessian = self._sums(own, order)
            hessian = around(self._to_psi, hessian) if order == 2 else np.zeros((len(phi),) * 2)
            return Evaluation(loglik, gradient @ self._to_psi, hessian)

    def _sums(self, own: Floats, order: int) -> Evaluation:
        return cross_section_sums(self._narrow, own, order)

    def adapt(self, phi: Floats) -> None:
        self._narrow.likelihood.adapt(self._at(phi))

    def unit_logliks(self, phi: Floats) -> Floats:
        return self._narrow.likelihood.unit_logliks(self._at(phi))

    def sparse_scores(self, phi: Floats) -> FactoredScores:
        from scipy.sparse import hstack

        narrow, own = self._narrow, self._at(phi)
        dense = np.empty((len(own), self.model.n_rows))
        for rows, block in narrow.likelihood.scores(own):
            dense[:, rows] = block.T
        by_index, parts = narrow.likelihood.index_scores(own), []
        scaled = [j for j, shape in enumerate(self.layout.shapes) if shape.n_scale]
        for j, columns in narrow.columns.items():
            slopes = by_index[:, len(self.layout.shapes) + scaled.index(j.equation) if j.of_scale else j.equation]
            parts.append(_column_scores(columns.matrix, slopes * narrow.unit(j)))
        return FactoredScores(SplitMatrix(dense, hstack(parts, format="csr")), self._to_psi)

    def scores(self, phi: Floats) -> Iterator[tuple[Ints, Floats]]:
        return self.sparse_scores(phi).blocks()

    def index_scores(self, phi: Floats) -> Floats:
        return self._narrow.likelihood.index_scores(self._at(phi))

    def reweighted(self, weights: Floats | None) -> Likelihood:
        return self._with(self._narrow.likelihood.reweighted(weights), replace(self.model, weights=weights))

    def alone(self, equation: int) -> Likelihood:
        narrow = self._narrow.alone(equation)
        if not narrow.columns:
            return narrow.likelihood
        return _sparse_likelihood(self.model.alone(equation), narrow, [self._bases[equation]])

    def with_flexible(self, equations: Collection[int], phi: Floats) -> tuple[Likelihood, Floats]:
        inner = self._narrow.likelihood.with_flexible(equations, self._at(phi))[0]
        pairs = zip(self.layout.shapes, inner.layout.shapes, strict=True)
        layout = replace(self.layout, shapes=tuple(replace(shape, flexible=new.flexible) for shape, new in pairs))
        extended = np.array([float(parameter.role is Role.TAIL) for parameter in layout.parameters])
        extended[[layout.position[parameter] for parameter in self.layout.parameters]] = phi
        narrow = replace(self._narrow, likelihood=inner)
        return SparseLikelihood(replace(self.model, layout=layout), narrow, self._bases), extended


class SparsePanelLikelihood(SparseLikelihood):
    """With random effects. The narrow model holds the nodes."""

    def _sums(self, own: Floats, order: int) -> Evaluation:
        return panel_sums(self._narrow, own, order)

    def sparse_scores(self, phi: Floats) -> FactoredScores:
        from scipy.sparse import hstack

        own = self._at(phi)
        dense = np.vstack([block for _, block in self._narrow.likelihood.scores(own)]).T
        by_row = hstack(list(self._row_scores(own).values()), format="csr")
        assert self.model.panel is not None
        by_panel = SplitMatrix(np.empty((0, self.model.n_rows)), by_row).summed(self.model.panel).sparse
        return FactoredScores(SplitMatrix(np.ascontiguousarray(dense), by_panel), self._to_psi)

    def index_scores(self, phi: Floats) -> Floats:
        own, scores = self._at(phi), np.empty((self.model.n_rows, len(phi)))
        scores[:, self._others] = self._narrow.likelihood.index_scores(own)
        for j, matrix in self._row_scores(own).items():
            scores[:, self._gammas[j]] = matrix.toarray() / self._narrow.unit(j)
        return scores

    def _row_scores(self, own: Floats) -> dict[SparseIndex, "csr_array"]:
        """In each γ of `psi`."""
        with serial_blas():
            slopes = offset_scores(self._narrow, own)
        return {j: _column_scores(self._narrow.columns[j].matrix, each) for j, each in slopes.items()}

    def effect_posterior(self, phi: Floats) -> Floats:
        return self._narrow.likelihood.effect_posterior(self._at(phi))

    def rougher(self) -> Likelihood | None:
        inner = self._narrow.likelihood.rougher()
        return inner and self._with(inner, replace(self.model, quadrature=inner.model.quadrature))

    def take_nodes(self, rougher: Likelihood) -> None:
        assert isinstance(rougher, SparseLikelihood)
        self._narrow.likelihood.take_nodes(rougher._narrow.likelihood)

    def quadrature_seconds(self) -> float:
        return self._narrow.likelihood.quadrature_seconds()


def _column_scores(matrix: "csr_array", slopes: Floats) -> "csr_array":
    """The rows' scores in the coefficients of S, from their `slopes` in its η."""
    with np.errstate(invalid="ignore"):
        scores = scaled_rows(matrix, slopes)
    scores.data[np.repeat(slopes == 0, np.diff(scores.indptr))] = 0.0  # an unobserved row may hold anything
    return scores
