"""The standardized parameters `phi`, in which each equation's columns are orthonormal and units do not matter.

Each equation's variables are orthonormalized in turn: the indicators of its sets of cutpoints, its constant, its other
columns, and last its outcome. So a continuous outcome becomes its least-squares residual, over that residual's
deviation. The model keeps its form in the new variables, and `phi` is its parameters there.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats, Ints, Mask
from ermcli.likelihood.patterns import NARROW, RowPattern
from ermcli.likelihood.products import SparseMap
from ermcli.model.large_matrices import inverted, set_submatrix
from ermcli.model.layout import OutcomeKind, Role
from ermcli.model.model import Model
from ermcli.parallel import each

_TRUSTED = 1e-7  # a column that keeps less of its sum of squares is orthogonalized again
_ROUNDING = 1e-13  # one that keeps less of the size of its terms is collinear
_MOST_ROUNDS = 4


class ScaleBasis(NamedTuple):
    """New columns of z = matrix @ z, with unit covariance. They keep their means, since lnsigma has no constant."""

    matrix: Floats = np.zeros((0, 0))
    coefficients: Ints = np.zeros(0, dtype=np.intp)  # of each column, among the equation's γ
    means: Floats = np.zeros(0)  # of the new columns


class OrthonormalBasis(NamedTuple):
    """New variables = matrix @ (cut-set indicators, columns, what is known of the outcome)."""

    matrix: Floats
    n_sets: int  # of cutpoints; 0 unless the outcome is ordered
    coefficients: Ints  # of each column, among the equation's
    scale: ScaleBasis = ScaleBasis()

    @property
    def unit(self) -> float:
        """One unit of the standardized outcome, in the data's own units; 1 for a discrete outcome."""
        return 1 / float(self.matrix[-1, -1])


@dataclass(frozen=True, eq=False)
class Scaling:
    """theta = matrix @ phi + shift. Coefficients of 0 and a variance of 1 are a linear equation's least squares."""

    matrix: Floats
    shift: Floats
    mean_scales: tuple[Floats, ...] = ()  # for each equation, the mean of its zγ is this vector times phi

    @classmethod
    def of(cls, model: Model, bases: list[OrthonormalBasis]) -> "Scaling":
        layout = model.layout
        matrix, shift = np.eye(layout.size), np.zeros(layout.size)
        mean_scales = np.zeros((len(bases), layout.size))
        for j, basis in enumerate(bases):
            # Coefficients: undo the change of columns, and add back what was regressed out of the outcome.
            own = layout.coefficients(j).start + basis.coefficients
            columns = slice(basis.n_sets, -1)
            set_submatrix(matrix, own, basis.unit * basis.matrix[columns, columns].T)
            shift[own] = -basis.unit * basis.matrix[-1, columns]

            # Cutpoints absorb the means that were taken from the columns and the offset.
            for cut_set, cuts in enumerate(layout.cutpoints(j) if basis.n_sets else ()):
                matrix[cuts[:, None], own] = -basis.matrix[columns, cut_set]
                shift[cuts] = basis.matrix[-1, cut_set]

            gamma = layout.scale_coefficients(j).start + basis.scale.coefficients
            matrix[gamma[:, None], gamma] = basis.scale.matrix.T
            mean_scales[j, gamma] = basis.scale.means

        # Variances are in squared units of the outcome. Shapes and correlations do not change.
        for position, parameter in enumerate(layout.parameters):
            if parameter.role in (Role.VARIANCE, Role.EFFECT_VARIANCE):
                matrix[position, position] = bases[parameter.equation].unit ** 2
        return cls(matrix, shift, tuple(mean_scales))

    @cached_property
    def inverse(self) -> Floats:
        return inverted(self.matrix)

    def natural_gradient(self, gradient: Floats) -> Floats:
        """From phi to theta. This is all that most fits want of the inverse, which is large, and so is not kept."""
        return gradient @ (self.inverse if "inverse" in vars(self) else inverted(self.matrix))

    def to_natural(self, phi: Floats) -> Floats:
        return self.matrix @ phi + self.shift

    def to_standard(self, theta: Floats) -> Floats:
        return self.inverse @ (theta - self.shift)


def standardize(model: Model, patterns: list[RowPattern], threads: int) -> list[OrthonormalBasis]:
    """Orthonormalize the patterns' data in place, and return each equation's change of variables.

    This is Gram-Schmidt on sums of products. Those square the rounding, so nearly collinear columns get further rounds.
    """
    weights = model.weights if model.weights is not None and model.weights.min() > 0 else None
    equations = [_Orthonormalizer(model, j, patterns) for j in range(len(model.equations))]
    for _ in range(_MOST_ROUNDS):
        grams = [pattern.gram(weights, threads) for pattern in patterns]
        changes = [np.eye(len(pattern.data)) for pattern in patterns]
        settled = [equation.advance(grams, changes) for equation in equations]
        for pattern, change in zip(patterns, changes, strict=True):
            each(partial(_transform, pattern.data, change), pattern.blocks(), threads)
        if all(settled):
            break
    return [
        equation.basis._replace(scale=_standardize_scale(model, j, patterns)) for j, equation in enumerate(equations)
    ]


def _standardize_scale(model: Model, equation: int, patterns: list[RowPattern]) -> ScaleBasis:
    """Decorrelate one equation's z in place."""
    live = np.flatnonzero([column is not None for column in model.equations[equation].scale_columns])
    places = [(each.data, each.variables[equation].scale) for each in patterns if equation in each.variables]
    if not live.size or not places:
        return ScaleBasis()
    blocks = [data[scale.start : scale.stop] for data, scale in places]
    n_rows = sum(block.shape[1] for block in blocks)
    means = np.sum([block.sum(axis=1) for block in blocks], axis=0) / n_rows
    deviations = (block - means[:, None] for block in blocks)
    covariance = np.sum([np.dot(block, block.T) for block in deviations], axis=0) / n_rows

    # A column that does not vary, or that others span, as on a part of the sample, must still leave a regular matrix.
    sizes = np.sqrt(covariance.diagonal())
    sizes = np.where(sizes > _ROUNDING * np.abs(means), sizes, np.maximum(np.abs(means), 1.0))
    variances, directions = np.linalg.eigh(covariance / np.outer(sizes, sizes))
    matrix = (directions / np.sqrt(np.where(variances > _ROUNDING, variances, 1.0))) @ directions.T / sizes
    for block in blocks:
        block[:] = matrix @ block
    return ScaleBasis(matrix, live, matrix @ means)


def _transform(data: Floats, change: Floats, span: slice) -> None:
    if len(data) > NARROW:
        data[:, span] = change @ data[:, span]
        return
    changed = np.flatnonzero((change != np.eye(len(data))).any(axis=1))
    data[changed, span] = SparseMap.of(change[changed]).times(data, span)


class _Orthonormalizer:
    """One equation's Gram-Schmidt process, over all the patterns in which it is observed."""

    def __init__(self, model: Model, equation: int, patterns: list[RowPattern]) -> None:
        shape = model.layout.shapes[equation]
        live = np.array([c for c, column in enumerate(model.equations[equation].columns) if column is not None], int)
        constant_first = np.argsort(live != shape.n_coefficients - 1 if shape.constant else live, kind="stable")
        n_sets = shape.n_cut_sets if shape.kind is OutcomeKind.ORDERED else 0
        size = n_sets + len(live) + 1
        self.basis = OrthonormalBasis(np.eye(size), n_sets, live[constant_first])
        self.continuous = shape.kind is OutcomeKind.CONTINUOUS
        self.sizes: Floats | None = None  # root mean squares of the original variables
        self.places = []  # in each pattern: how the variables are read, and where new ones and the gap are written
        for p, pattern in enumerate(patterns):
            if (variables := pattern.variables.get(equation)) is not None:
                written = np.concatenate([variables.columns.start + constant_first, np.array(variables.known, int)])
                reader = np.zeros((size, len(pattern.data)))
                reader[variables.cut_sets, variables.cells] = reader[n_sets + np.arange(len(written)), written] = 1.0
                self.places.append((p, reader, written, variables.gap))

    def advance(self, grams: list[Floats], changes: list[Floats]) -> bool:
        """Enter one round's transformation in the patterns' `changes`, and say whether it can be the last."""
        if not self.places:
            return True
        total = sum(grams[p][0, 0] for p, *_ in self.places)
        gram = np.sum([reader @ grams[p] @ reader.T for p, reader, *_ in self.places], axis=0)
        step, collinear, settled = self._step(gram / total)
        n_sets = self.basis.n_sets
        step[:n_sets] = np.eye(n_sets, len(step))  # the indicators stay as they are
        if not self.continuous:  # a latent outcome has no scale to change
            step[-1] /= step[-1, -1]
        self.basis.matrix[:] = step @ self.basis.matrix
        for p, reader, written, gap in self.places:
            changes[p][written] = ((step * ~collinear[:, None]) @ reader)[n_sets : n_sets + len(written)]
            changes[p][gap, gap] = step[-1, -1]
        return settled

    def _step(self, gram: Floats) -> tuple[Floats, Mask, bool]:
        """One round, from the variables' mean products.

        Returns the triangular matrix that orthonormalizes them, which are collinear, and whether it is accurate.
        """
        if self.sizes is None:
            self.sizes = np.sqrt(gram.diagonal())
        step = np.eye(len(gram))
        pivots = np.zeros(gram.shape)  # the rows of `step` that are accurate enough to regress on
        collinear = np.zeros(len(gram), dtype=bool)
        terms = np.abs(self.basis.matrix) @ self.sizes  # the size of what was summed to make each variable
        settled = True
        for i, square in enumerate(gram.diagonal()):
            if square <= (_ROUNDING * terms[i]) ** 2:
                step[i, i], collinear[i] = 1 / (terms[i] or 1.0), True
                continue
            projections = pivots[:i] @ gram[i]
            step[i] -= projections @ pivots[:i]
            kept = square - projections @ projections
            step[i] /= np.sqrt(max(kept, _ROUNDING * square))
            if kept > 1e-11 * square:
                pivots[i] = step[i]
            settled &= bool(kept > _TRUSTED * square)
        return step, collinear, settled
