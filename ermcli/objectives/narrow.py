"""A model without its sparse columns, in which they act as offsets.

An equation's sparse columns S enter a row only through η = Sγ. So the engine is given the *narrow* model, which lacks
those columns, with η taken from what is known of each outcome. The sparse columns of het() become one column, which
holds −η and whose coefficient is held at −1.

The parameters `psi` are the narrow model's `phi`, and then each γ in the unit of its standardized outcome.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ermcli.arrays import Floats, Ints
from ermcli.likelihood.entry_loops import subtract_index
from ermcli.likelihood.likelihood import Likelihood
from ermcli.likelihood.patterns import RowPattern
from ermcli.likelihood.scaling import OrthonormalBasis, ScaleBasis
from ermcli.model.large_matrices import submatrix
from ermcli.model.layout import OutcomeKind
from ermcli.model.model import Model
from ermcli.model.sparse import Columns, SparseColumns, SplitMatrix, orthonormalizing, present
from ermcli.model.whitening import TRUSTED_SHARE
from ermcli.parallel import each, spans

if TYPE_CHECKING:
    from scipy.sparse import csr_array

HELD_SCALE = -1.0  # the coefficient of the column that stands for the sparse ones of het()
_BLOCK_ROWS = 65536


class SparseIndex(NamedTuple):
    """Names an η: the sparse part of an equation's index, or of the log of its error's scale."""

    equation: int
    of_scale: bool = False


class PatternEntries(NamedTuple):
    """The S of one η, in the rows of one pattern."""

    matrix: "csr_array"
    variable: int  # the row of the pattern's data from which η is taken
    base: Floats  # what that row holds where η is 0

    def arrays(self, span: slice) -> tuple[Ints, Ints, Floats]:
        """Of these rows, as `entry_loops` takes them."""
        return self.matrix.indptr[span.start : span.stop + 1], self.matrix.indices, self.matrix.data


@dataclass(frozen=True, eq=False)
class NarrowModel:
    """Its variants share the patterns' data, so each must `set_offsets` before it uses them."""

    likelihood: Likelihood
    columns: dict[SparseIndex, SparseColumns]  # the whole model's
    entries: list[dict[SparseIndex, PatternEntries]]  # for each of the likelihood's patterns

    @classmethod
    def of(cls, model: Model, threads: int) -> "NarrowModel":
        columns = {
            SparseIndex(j, of_scale): own
            for j, equation in enumerate(model.equations)
            for of_scale, own in ((False, equation.columns), (True, equation.scale_columns))
            if isinstance(own, SparseColumns)
        }
        likelihood = Likelihood(_without(model, columns), threads)
        return cls(likelihood, columns, [_entries(columns, pattern) for pattern in likelihood._patterns])

    @cached_property
    def places(self) -> dict[SparseIndex, slice]:
        """Of each γ in `psi`."""
        sizes = [len(own.positions) for own in self.columns.values()]
        starts = accumulate(sizes, initial=self.likelihood.layout.size)
        return {j: slice(start, start + size) for j, start, size in zip(self.columns, starts, sizes, strict=False)}

    @property
    def size(self) -> int:
        """That of `psi`."""
        return max(own.stop for own in self.places.values())

    def unit(self, j: SparseIndex) -> float:
        """One unit of an η in `psi`, in the data's own units."""
        return 1.0 if j.of_scale else self.likelihood._bases[j.equation].unit

    def set_offsets(self, psi: Floats) -> Floats:
        """Write each η into the data, and return the narrow parameters."""

        def fill(task: tuple[Floats, SparseIndex, PatternEntries, slice]) -> None:
            data, j, own, span = task
            subtract_index(*own.arrays(span), psi[self.places[j]], own.base[span], data[own.variable, span])

        tasks = [
            (pattern.data, j, own, span)
            for pattern, entries in zip(self.likelihood._patterns, self.entries, strict=True)
            for j, own in entries.items()
            for span in spans(0, len(pattern.rows), _BLOCK_ROWS)
        ]
        each(fill, tasks, self.likelihood.threads)
        self.likelihood._engine.weigh(self.likelihood.model.weights)
        return psi[: self.likelihood.layout.size]

    def alone(self, equation: int) -> "NarrowModel":
        renamed = {j: j._replace(equation=0) for j in self.columns if j.equation == equation}
        pairs = zip(self.likelihood._patterns, self.entries, strict=True)
        entries = [{new: own[j] for j, new in renamed.items()} for each, own in pairs if equation in each.variables]
        columns = {new: self.columns[j] for j, new in renamed.items()}
        return NarrowModel(self.likelihood.alone(equation), columns, entries)

    def basis(self, model: Model, j: int) -> OrthonormalBasis | None:
        """From an equation's narrow variables and S to orthonormal ones; None if they are all but collinear.

        It must be found before any offsets are set.
        """
        basis = self._index_basis(model, j)
        scale = self._scale_basis(model, j)
        return None if basis is None or scale is None else basis._replace(scale=scale)

    def _index_basis(self, model: Model, j: int) -> OrthonormalBasis | None:
        inner, columns = self.likelihood._bases[j], self.columns.get(SparseIndex(j))
        if columns is None:
            return inner._replace(matrix=np.eye(len(inner.matrix)))

        # The mean products of the cut sets' indicators, the narrow columns, the outcome and S.
        weights = model.weights if model.weights is not None and model.weights.min() > 0 else None
        grams, total = [], 0.0
        for pattern, matrix in self._matrices(SparseIndex(j)):
            variables = pattern.variables[j]
            dense = pattern.data[variables.columns.start : variables.known.stop]
            if inner.n_sets:
                cells = pattern.data[variables.cells.start : variables.cells.stop]
                dense = np.vstack([(variables.cut_sets == np.arange(inner.n_sets)[:, None]) @ cells, dense])
            own_weights = None if weights is None else weights[pattern.rows]
            grams.append(SplitMatrix(dense, matrix).products(own_weights))
            total += len(pattern.rows) if own_weights is None else own_weights.sum()
        if not grams:
            return None
        gram = sum(grams[1:], grams[0])
        grams.clear()
        gram /= total

        # Orthonormalize all but the outcome.
        n_sets, outcome = inner.n_sets, len(inner.matrix) - 1
        order = np.append(np.arange(n_sets), _places(columns, n_sets, outcome + 1))
        products, gram = gram[outcome].copy(), submatrix(gram, order)
        whitening = orthonormalizing(gram, has_cuts=n_sets > 0)
        if whitening is None:
            return None

        # The outcome becomes its residual, over that residual's deviation if it has a scale.
        projections = whitening @ products[order]
        matrix = np.zeros((len(products),) * 2)
        matrix[:-1, :-1], matrix[-1] = whitening, np.append(-projections @ whitening, 1.0)
        matrix[:n_sets] = np.eye(n_sets, len(matrix))
        if model.layout.shapes[j].kind is OutcomeKind.CONTINUOUS:
            left = products[outcome] - projections @ projections
            if not left > TRUSTED_SHARE * products[outcome]:
                return None
            matrix[-1] /= np.sqrt(left)
        return OrthonormalBasis(matrix, n_sets, np.flatnonzero(present(columns)))

    def _scale_basis(self, model: Model, j: int) -> ScaleBasis | None:
        inner, columns = self.likelihood._bases[j].scale, self.columns.get(SparseIndex(j, True))
        if columns is None:
            return inner._replace(matrix=np.eye(len(inner.matrix)))
        parts = [
            SplitMatrix(pattern.data[pattern.variables[j].scale[:-1]], matrix)
            for pattern, matrix in self._matrices(SparseIndex(j, True))
        ]
        if not parts:
            return None
        n_rows, order = sum(map(len, parts)), _places(columns, 0, len(parts[0].dense))
        means = np.sum([part.totals(np.ones(len(part))) for part in parts], axis=0)[order] / n_rows
        squares = submatrix(np.sum([part.products() for part in parts], axis=0), order) / n_rows
        whitening = orthonormalizing(squares - np.outer(means, means))
        if whitening is None:
            return None
        return ScaleBasis(whitening, np.flatnonzero(present(columns)), whitening @ means)

    def _matrices(self, j: SparseIndex) -> list[tuple[RowPattern, "csr_array"]]:
        pairs = zip(self.likelihood._patterns, self.entries, strict=True)
        return [(pattern, own[j].matrix) for pattern, own in pairs if j in own]


def _places(columns: SparseColumns, first_dense: int, first_sparse: int) -> Ints:
    """For each column that is not None, its place in a matrix that has the dense ones and the sparse ones apart."""
    places, dense = np.empty(len(columns), dtype=np.intp), np.flatnonzero(present(columns.dense))
    places[dense] = first_dense + np.arange(len(dense))
    places[columns.positions] = first_sparse + np.arange(len(columns.positions))
    return places[present(columns)]


def _without(model: Model, sparse: dict[SparseIndex, SparseColumns]) -> Model:
    """Whatever loses columns gains a variable of zeros, from which its η can be taken."""
    shapes, equations, zeros = list(model.layout.shapes), list(model.equations), np.broadcast_to(0.0, model.n_rows)
    for (j, of_scale), columns in sparse.items():
        kept: Columns = [columns.dense[c] for c in np.delete(np.arange(len(columns)), columns.positions)]
        if of_scale:
            shapes[j] = replace(shapes[j], n_scale=len(kept) + 1)
            equations[j] = replace(equations[j], scale_columns=(*kept, zeros))
        else:
            offset = equations[j].offset
            shapes[j] = replace(shapes[j], n_coefficients=len(kept))
            equations[j] = replace(equations[j], columns=tuple(kept), offset=zeros if offset is None else offset)
    return replace(model, layout=replace(model.layout, shapes=tuple(shapes)), equations=tuple(equations))


def _entries(sparse: dict[SparseIndex, SparseColumns], pattern: RowPattern) -> dict[SparseIndex, PatternEntries]:
    entries, rows = {}, pattern.rows
    for j, columns in sparse.items():
        if (variables := pattern.variables.get(j.equation)) is not None:
            is_whole = len(rows) == columns.matrix.shape[0] and (rows[1:] > rows[:-1]).all()
            variable = variables.scale[-1] if j.of_scale else variables.known.start
            matrix = columns.matrix if is_whole else columns.matrix[rows]
            entries[j] = PatternEntries(matrix, variable, pattern.data[variable].copy())
    return entries
