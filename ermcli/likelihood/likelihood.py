"""The log likelihood of a Model, prepared once and evaluated many times."""

from collections.abc import Collection, Iterator
from copy import copy
from dataclasses import replace

import numpy as np

from ermcli.arrays import Floats, Ints
from ermcli.likelihood.counts import CountLikelihood
from ermcli.likelihood.cross_section import CrossSectionLikelihood
from ermcli.likelihood.indexes import Evaluation
from ermcli.likelihood.mapped import MappedLikelihood
from ermcli.likelihood.panels.engine import PanelLikelihood
from ermcli.likelihood.patterns import RowPattern, find_patterns
from ermcli.likelihood.scaling import OrthonormalBasis, Scaling, standardize
from ermcli.model.layout import Role
from ermcli.model.model import Model
from ermcli.parallel import serial_blas

__all__ = ["Evaluation", "Likelihood", "Scaling"]


class Likelihood:
    """Works in the standardized parameters `phi`, which have the model's layout; see `scaling`.

    Its units are rows or, with random effects, panels. Results do not depend on the number of threads.
    """

    def __init__(self, model: Model, threads: int = 1) -> None:
        self.threads = threads
        with serial_blas():
            patterns = find_patterns(model, threads)
            self._assemble(model, patterns, standardize(model, patterns, threads))

    def _assemble(self, model: Model, patterns: list[RowPattern], bases: list[OrthonormalBasis]) -> None:
        self.model, self.layout = model, model.layout
        self._patterns, self._bases = patterns, bases
        self.scaling = Scaling.of(model, bases)
        self.free = model.free_parameters()
        engine: type[CrossSectionLikelihood | PanelLikelihood | MappedLikelihood]
        engine = PanelLikelihood if model.layout.with_effects else CrossSectionLikelihood
        if any(shape.poisson for shape in model.layout.shapes):
            engine = CountLikelihood
        if any(shape.is_mapped for shape in model.layout.shapes):
            if engine is not CrossSectionLikelihood:
                raise ValueError("an error cannot be heteroskedastic or flexible beside random effects or a count")
            engine = MappedLikelihood
        self._engine = engine(model, patterns, bases, self.threads)

    @property
    def unit_weights(self) -> Floats | None:
        """Shape (units,), or None if there are no weights."""
        return self._engine.unit_weights

    def evaluate(self, phi: Floats, order: int = 2) -> Evaluation:
        """The weighted log likelihood, in the data's own units, and its derivatives in `phi` up to `order`."""
        with serial_blas():
            return self._engine.evaluate(_vector(phi), order)

    def adapt(self, phi: Floats) -> None:
        """Move each panel's quadrature nodes to its posterior at `phi`. Everything else holds them fixed."""
        with serial_blas():
            self._engine.adapt(_vector(phi))

    def unit_logliks(self, phi: Floats) -> Floats:
        """Each unit's unweighted log likelihood, of shape (units,)."""
        with serial_blas():
            return self._engine.unit_logliks(_vector(phi))

    def scores(self, phi: Floats) -> Iterator[tuple[Ints, Floats]]:
        """Blocks of units with their unweighted scores in `phi`, (units, parameters). Each unit comes once."""
        with serial_blas():
            yield from self._engine.scores(_vector(phi))

    def index_scores(self, phi: Floats) -> Floats:
        """Each row's unweighted derivatives, in the natural metric.

        The columns are each equation's index, each lnsigma, and then each parameter after their coefficients. With
        random effects they are all the parameters, and a panel's rows sum to its score.
        """
        n_coefficients = self.layout.scale_coefficients(len(self.layout.shapes) - 1).stop
        with serial_blas():
            return self._engine.index_scores(_vector(phi), self.scaling.inverse, n_coefficients)

    def effect_posterior(self, phi: Floats) -> Floats:
        """The random effects' posterior means and deviations, in the data's own units: (2, effects, panels)."""
        assert isinstance(self._engine, PanelLikelihood)
        units = np.array([self._bases[j].unit for j in self.layout.with_effects])
        with serial_blas():
            return self._engine.effect_posterior(_vector(phi)) * units[:, None]

    def reweighted(self, weights: Floats | None) -> "Likelihood":
        """With other weights for the rows, which may be zero, and the same `scaling`."""
        other = copy(self)
        other.model, other._engine = replace(self.model, weights=weights), copy(self._engine)
        with serial_blas():
            other._engine.weigh(weights)
        return other

    def rougher(self) -> "Likelihood | None":
        """With a coarser rule for the random effects and the same `scaling`, if that would save much time."""
        quadrature = self.model.quadrature
        if not self.layout.with_effects:
            return None
        assert isinstance(self._engine, PanelLikelihood)
        if not (points := self._engine.rougher_points()):
            return None
        other = copy(self)
        other.model = replace(self.model, quadrature=replace(quadrature, effect_points=points))
        other._engine = self._engine.roughened(points)
        return other

    def quadrature_seconds(self) -> float:
        """About how long the quadrature of the random effects makes a fit take, at the least."""
        if self.layout.with_effects and isinstance(self._engine, PanelLikelihood):
            return self._engine.least_seconds()
        return 0.0

    def take_nodes(self, rougher: "Likelihood") -> None:
        """Let the next `adapt` start from where that likelihood has its nodes."""
        assert isinstance(self._engine, PanelLikelihood) and isinstance(rougher._engine, PanelLikelihood)
        self._engine.nodes, self._engine.node_scale = rougher._engine.nodes, rougher._engine.node_scale

    def alone(self, equation: int) -> "Likelihood":
        """Of `model.alone(equation)`, standardized as here."""
        patterns = [pattern.alone(equation) for pattern in self._patterns if equation in pattern.variables]
        other = copy(self)
        with serial_blas():
            other._assemble(self.model.alone(equation), patterns, [self._bases[equation]])
        return other

    def with_flexible(self, equations: Collection[int], phi: Floats) -> tuple["Likelihood", Floats]:
        """With flexible errors in these equations, discrete ones too; and the same point in that model's `phi`.

        The data are shared, so this costs next to nothing. At a normal fit, the scores at the new layout's
        `skew_and_tail` are those of the score test of normality.
        """
        shapes = [
            replace(shape, flexible=shape.flexible or j in equations) for j, shape in enumerate(self.layout.shapes)
        ]
        layout = replace(self.layout, shapes=tuple(shapes))
        other = copy(self)
        with serial_blas():
            other._assemble(replace(self.model, layout=layout), self._patterns, self._bases)
        extended = np.array([float(parameter.role is Role.TAIL) for parameter in layout.parameters])
        extended[[layout.position[parameter] for parameter in self.layout.parameters]] = phi
        return other, extended


def _vector(phi: Floats) -> Floats:
    """In the one form for which the kernels are compiled."""
    return np.array(phi, dtype=np.float64)
