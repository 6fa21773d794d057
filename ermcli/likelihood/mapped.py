"""The log likelihood of independent rows in which some error is heteroskedastic or flexible.

Such an error is an increasing function of a standard normal v (`error_maps`). So its residual and limits are mapped to
those of v, and the row's likelihood is that of `indexes`, plus the log slope of the map for an exact outcome. The
indexes are then no longer linear in the data, but these *coordinates* of a row are, with slopes that never change:

    the raw quantities R d | zγ of each scaled equation | the variances, shapes and correlations that the row has

The raw quantities are those of `indexes`, without the 1, and with a mapped interval's lower limit in place of its gap.
Each row's derivatives are taken in its coordinates, and then summed against its data as for any other model.
"""

from collections.abc import Iterator
from copy import copy
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats, Ints, Mask
from ermcli.likelihood.cross_section import CrossSectionLikelihood, block_rows
from ermcli.likelihood.error_maps import ErrorMap, MapInputs, add_multiple, add_product, fill, substitute
from ermcli.likelihood.indexes import Evaluation, IndexStructure, IndexTerms, summed
from ermcli.likelihood.patterns import ONE, RowPattern
from ermcli.likelihood.row_loops import add_by_pattern, rectangle_ends, term_sums
from ermcli.likelihood.scaling import OrthonormalBasis
from ermcli.model.layout import FIXED, ParameterLayout
from ermcli.model.model import Model
from ermcli.normal.compiling import kernel
from ermcli.normal.rectangle import IntegrationPoints, rectangle_derivatives
from ermcli.parallel import in_order, spans

_BLOCK_ROWS = 4096  # so few that their Hessians stay in the cache


class RowDerivatives(NamedTuple):
    """Each row's log likelihood, with its derivatives in the coordinates up to the order asked for."""

    logliks: Floats  # (rows,)
    gradient: Floats  # (coordinates, rows)
    hessian: Floats  # (coordinates, coordinates, rows), of which only the upper triangle is set


class MappedLikelihood:
    """The methods of `Likelihood`, which describes them. Rows that observe no mapped error take the usual way."""

    def __init__(self, model: Model, patterns: list[RowPattern], bases: list[OrthonormalBasis], threads: int) -> None:
        self.layout, self.n_rows, self.bases = model.layout, model.n_rows, bases
        points = IntegrationPoints(model.quadrature.trivariate_points, model.quadrature.points)
        mapped = [each for each in patterns if any(self.layout.shapes[j].is_mapped for j in each.variables)]
        self.plain = CrossSectionLikelihood(model, [each for each in patterns if each not in mapped], bases, threads)
        self.structures = [MappedStructure(pattern, self.layout, bases, points) for pattern in mapped]
        self.blocks = [
            (p, span)
            for p, pattern in enumerate(mapped)
            for span in spans(0, len(pattern.rows), min(_BLOCK_ROWS, block_rows(len(pattern.bounded))))
        ]
        self.threads = threads if model.n_rows > _BLOCK_ROWS else 1
        self.unit_weights = model.weights

    def weigh(self, weights: Floats | None) -> None:
        self.unit_weights, self.plain = weights, copy(self.plain)
        self.plain.weigh(weights)

    def adapt(self, phi: Floats) -> None:
        """There are no nodes to move."""

    def evaluate(self, phi: Floats, order: int) -> Evaluation:
        formulas = [RowFormula(structure, phi, order) for structure in self.structures]

        def block_sums(block: tuple[int, slice]) -> tuple[float, dict[int, Floats]]:
            p, span = block
            pattern, terms = self.structures[p].pattern, self.structures[p].coordinate_terms
            logliks, gradient, hessian = formulas[p].rows(span)
            weights = np.ones(len(logliks))
            if self.unit_weights is not None:
                weights[:] = self.unit_weights[pattern.rows[span]]
            sums = {p: term_sums(pattern.data, span, weights, terms, gradient, hessian, order)} if order else {}
            return float(np.dot(weights, logliks)), sums

        loglik, parts = 0.0, [(np.zeros(len(phi)), np.zeros((len(phi), len(phi))))]
        if self.plain.structures:
            loglik, *derivatives = self.plain.evaluate(phi, order)
            parts = [(derivatives[0], derivatives[1])]
        totals: dict[int, Floats] = {}
        for part, sums in in_order(block_sums, self.blocks, self.threads):
            loglik += part
            add_by_pattern(totals, sums)

        # The coordinates are linear in phi, so the Hessian has no second term.
        for p, total in totals.items():
            jacobian = self.structures[p].jacobian
            parts.append((total[:, -1] @ jacobian, jacobian.T @ total[:, :-1] @ jacobian))
        return summed(loglik, parts)

    def unit_logliks(self, phi: Floats) -> Floats:
        logliks = self.plain.unit_logliks(phi)
        for structure, span, derivatives in self._each_block(phi, 0):
            logliks[structure.pattern.rows[span]] = derivatives.logliks
        return logliks

    def scores(self, phi: Floats) -> Iterator[tuple[Ints, Floats]]:
        yield from self.plain.scores(phi)
        for structure, span, derivatives in self._each_block(phi, 1):
            yield structure.pattern.rows[span], structure.scores(span, derivatives.gradient)

    def index_scores(self, phi: Floats, to_natural: Floats, n_coefficients: int) -> Floats:
        n_equations = len(self.bases)
        scaled = [j for j, shape in enumerate(self.layout.shapes) if shape.n_scale]
        scores = np.insert(self.plain.index_scores(phi, to_natural, n_coefficients), [n_equations] * len(scaled), 0, 1)
        for structure, span, (_, gradient, _) in self._each_block(phi, 1):
            rows = structure.pattern.rows[span]
            for j, ends in structure.ends.items():  # raising xβ lowers the residual, or both limits
                scores[rows, j] = -gradient[ends].sum(axis=0) / self.bases[j].unit
            for column, j in enumerate(scaled, start=n_equations):
                if j in structure.maps:
                    scores[rows, column] = gradient[structure.maps[j].scale[0]]
            scores[rows, n_equations + len(scaled) :] = (
                structure.scores(span, gradient) @ to_natural[:, n_coefficients:]
            )
        return scores

    def _each_block(self, phi: Floats, order: int) -> Iterator[tuple["MappedStructure", slice, RowDerivatives]]:
        formulas = [RowFormula(structure, phi, order) for structure in self.structures]
        for p, span in self.blocks:
            yield self.structures[p], span, formulas[p].rows(span)


class MappedStructure(IndexStructure):
    """Adds a pattern's coordinates to its indexes. Here Σ is the covariance of v, for each equation that is mapped."""

    def __init__(
        self, pattern: RowPattern, layout: ParameterLayout, bases: list[OrthonormalBasis], points: IntegrationPoints
    ) -> None:
        super().__init__(pattern, layout, bases)
        self.points = points
        shapes = layout.shapes
        mapped = [j for j in self.present if shapes[j].is_mapped]
        scaled = [j for j in mapped if shapes[j].n_scale]

        # The coordinates of each equation's residual or limits. A mapped interval's gap becomes its lower limit.
        self.ends = {j: [place] for place, j in enumerate(self.present)}
        for place, j in enumerate(pattern.two_sided, start=len(self.present)):
            if j in mapped:
                self.ends[j].append(place)
                for part in (self.fixed, self.slopes):
                    part[1 + place] += part[1 + self.ends[j][0]]

        # The parameters that are coordinates, by their positions in phi.
        skews_and_tails = {j: layout.skew_and_tail(j) if shapes[j].flexible else () for j in mapped}
        varied = {*self.positions.ravel().tolist(), *(p for pair in skews_and_tails.values() for p in pair)} - {FIXED}
        self.varied = np.array(sorted(varied), dtype=np.intp)
        self.n_raw = len(self.fixed) - 1
        self.first_varied = self.n_raw + len(scaled)
        coordinate = {position: place for place, position in enumerate(sorted(varied), start=self.first_varied)}

        # Each map's inputs. It takes over its equation's variance.
        self.maps = {}
        for j in mapped:
            own = self.present.index(j)
            variance, self.positions[own, own] = int(self.positions[own, own]), FIXED
            self.maps[j] = MapInputs(
                scale=(self.n_raw + scaled.index(j),) if j in scaled else (),
                variance=() if variance == FIXED else (coordinate[variance],),
                shape=tuple(coordinate[position] for position in skews_and_tails[j]),
            )

        # The coordinates' slopes, of shape (coordinates, variables, parameters), and those that are not zero.
        slopes = np.zeros((self.first_varied + len(varied), self.n_variables, layout.size))
        slopes[: self.n_raw, :, : self.n_linear] = self.slopes[1:]
        for place, j in enumerate(scaled, start=self.n_raw):
            coefficients = layout.scale_coefficients(j).start + bases[j].scale.coefficients
            slopes[place, pattern.variables[j].scale, coefficients] = 1.0
        slopes[list(coordinate.values()), ONE, self.varied] = 1.0
        self.scale_slopes = slopes[self.n_raw : self.first_varied]
        self.coordinate_terms = IndexTerms(*map(np.ascontiguousarray, np.nonzero(slopes.any(axis=2))))
        self.jacobian = slopes[self.coordinate_terms]  # (terms, parameters)

    def scores(self, span: slice, gradient: Floats) -> Floats:
        """Each row's ∂ℓ/∂phi, of shape (rows, parameters), from its gradient in the coordinates."""
        coordinates, variables = self.coordinate_terms
        return (gradient[coordinates] * self.pattern.data[variables, span]).T @ self.jacobian


class RowFormula:
    """The log likelihood of a pattern's rows, at one value of `phi`."""

    def __init__(self, structure: MappedStructure, phi: Floats, order: int) -> None:
        self.structure, self.order = structure, order
        indexes = structure.at(phi, order)
        self.correlation = indexes.correlation
        self.from_data = np.concatenate([indexes.raw, structure.scale_slopes @ phi])  # d to (1, raw quantities, zγ)
        self.maps = {}
        for j, inputs in structure.maps.items():
            places = np.array([*inputs.variance, *inputs.shape], dtype=np.intp) - structure.first_varied
            self.maps[j] = ErrorMap(inputs, phi[structure.varied[places]])

        # M expects a gap, which for a mapped interval is its lower limit less its upper.
        transform = indexes.transform
        for upper, lower in (ends for ends in structure.ends.values() if len(ends) == 2):
            transform[:, 1 + upper] -= transform[:, 1 + lower]
        self.transform = np.ascontiguousarray(transform[:, :, 0])

        # M's derivatives, in only those parameters that are coordinates.
        if order:
            own, size = structure.varied - structure.n_linear, indexes.n_varied
            self.transform_slopes = np.ascontiguousarray(transform[:, :, 1 + own])
            self.transform_curvatures = np.ascontiguousarray(transform[:, :, 1 + size + size * own[:, None] + own])

    def rows(self, span: slice) -> RowDerivatives:
        structure, pattern, order = self.structure, self.structure.pattern, self.order
        n_rows = span.stop - span.start

        # Map the residuals and limits to those of v.
        values = self.from_data @ pattern.data[:, span]
        steps = [
            (step, j in pattern.exact)
            for j, error_map in self.maps.items()
            for end in structure.ends[j]
            for step in error_map.apply(values[1:], end, order)
        ]
        raw = values[: 1 + structure.n_raw]

        # ℓ = c − ½ |w|² + ln P + the exact outcomes' log slopes.
        lower, upper = rectangle_ends(structure, self.transform[: structure.n_limits] @ raw, span)
        rectangles = rectangle_derivatives(lower, upper, self.correlation, structure.two_sided, order, structure.points)
        whitened = self.transform[structure.n_rectangle : -1] @ raw
        logliks = rectangles.log_p + (self.transform[-1, 0] - 0.5 * np.einsum("ki,ki->i", whitened, whitened))
        for step, exact in steps:
            if exact:
                logliks += step.log_slope

        # The derivatives, with v for each mapped error; and then back through the maps.
        size = structure.first_varied + len(structure.varied)
        gradient, hessian = np.zeros((size, n_rows * (order > 0))), np.empty((size, size, n_rows * (order > 1)))
        if order:
            by_index = np.concatenate([rectangles.gradient, -whitened, np.ones((1, n_rows))])
            transform = (self.transform, self.transform_slopes, self.transform_curvatures)
            used = np.zeros((len(by_index), size), dtype=bool)
            scratch = (np.empty((*used.shape, n_rows)), used, np.empty(n_rows))
            _through_transform(raw, *transform, by_index, rectangles.hessian, order == 2, *scratch, gradient, hessian)
            for step, exact in reversed(steps):
                substitute(step, exact, order, gradient, hessian)
        return RowDerivatives(logliks, gradient, hessian)


@kernel
def _through_transform(
    raw: Floats,
    transform: Floats,
    slopes: Floats,
    curvatures: Floats,
    by_index: Floats,
    rectangle_hessian: Floats,
    second_order: bool,
    jacobian: Floats,
    used: Mask,
    product: Floats,
    gradient: Floats,
    hessian: Floats,
) -> None:
    """The chain rule through indexes = M · raw, from `by_index`, the gradient of ℓ in them, to the coordinates.

    `slopes` and `curvatures` are the derivatives of M in the last coordinates. Most are zero, and are skipped.
    `jacobian` and `product` are scratch space, and `used` marks the entries of the former that are not zero.
    """
    n_indexes, n_raw, n_varied = slopes.shape
    size = len(gradient)
    first, n_rectangle = size - n_varied, len(rectangle_hessian)

    # J = ∂indexes/∂coordinates, and the gradient J′g.
    for k in range(n_indexes):
        for r in range(n_raw):
            if r > 0 and transform[k, r] != 0.0:
                fill(jacobian[k, r - 1], transform[k, r])
                used[k, r - 1] = True
            for s in range(n_varied):
                if slopes[k, r, s] != 0.0:
                    if not used[k, first + s]:
                        fill(jacobian[k, first + s], 0.0)
                        used[k, first + s] = True
                    add_multiple(jacobian[k, first + s], slopes[k, r, s], raw[r])
        for x in range(size):
            if used[k, x]:
                add_product(gradient[x], by_index[k], jacobian[k, x])
    if not second_order:
        return

    # J′HJ, where H is the rectangle's Hessian, −1 for each w, and 0 for c.
    for y in range(size):
        for x in range(y + 1):
            fill(hessian[x, y], 0.0)
        moves_rectangle = False
        for m in range(n_rectangle):
            moves_rectangle |= used[m, y]
        for k in range(n_indexes - 1):
            if not (moves_rectangle if k < n_rectangle else used[k, y]):
                continue
            fill(product, 0.0)
            if k >= n_rectangle:
                add_multiple(product, -1.0, jacobian[k, y])
            for m in range(n_rectangle if k < n_rectangle else 0):
                if used[m, y]:
                    add_product(product, rectangle_hessian[min(k, m), max(k, m)], jacobian[m, y])
            for x in range(y + 1):
                if used[k, x]:
                    add_product(hessian[x, y], jacobian[k, x], product)

    # Σ g ∂²indexes.
    for k in range(n_indexes):
        for r in range(n_raw):
            has_product = False
            for s in range(n_varied):
                if r > 0 and slopes[k, r, s] != 0.0:
                    add_multiple(hessian[r - 1, first + s], slopes[k, r, s], by_index[k])
                for t in range(s, n_varied):
                    if curvatures[k, r, s, t] != 0.0:
                        if not has_product:
                            fill(product, 0.0)
                            has_product = True
                            add_product(product, by_index[k], raw[r])
                        add_multiple(hessian[first + s, first + t], curvatures[k, r, s, t], product)
