"""A fit as predictions see it: its covariates, its parameters, and the derivatives of a formula in them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ermcli.arrays import Floats, Ints
from ermcli.errors import StataError
from ermcli.model.columns import ColumnPart
from ermcli.model.layout import FIXED, OutcomeKind, ParameterLayout
from ermcli.model.names import find
from ermcli.postestimation.dual import IN_PARAMETERS, Dual, Number, partials_of, plain, sqrt
from ermcli.specification.estimates import Estimates
from ermcli.specification.specification import MAIN, Specification


@dataclass(frozen=True)
class Covariate:
    source: str
    levels: tuple[int, ...] = ()  # none for a continuous one
    base: int | None = None  # as marked in e(b)

    @property
    def reference(self) -> int:
        """The level from which a factor's effects are measured."""
        return self.levels[0] if self.base is None else self.base


@dataclass(frozen=True, eq=False)
class Fitted:
    """Estimates that hold a model, and so can predict."""

    estimates: Estimates
    specification: Specification

    @classmethod
    def of(cls, estimates: Estimates) -> "Fitted":
        if estimates.specification is None:
            raise StataError(
                301,
                f"last estimates not found: the results of {estimates.command or 'ereturn post'} "
                "hold no model to predict from; fit or restore one",
            )
        return cls(estimates, estimates.specification)

    @cached_property
    def parameters(self) -> Floats:
        """What formulas are differentiated in: theta (variances and correlations as they are), then e(b) itself."""
        b = self.estimates.b
        return np.concatenate([self.specification.metric.to_natural(b), b])

    @cached_property
    def to_reported(self) -> Floats:
        """∂parameters/∂e(b), shape (parameters, entries of e(b))."""
        b = self.estimates.b
        return np.vstack([self.specification.metric.jacobian(b), np.eye(len(b))])

    @cached_property
    def covariates(self) -> dict[str, Covariate]:
        """The variables that margins may set, in the order of e(b). One that is a factor anywhere is a factor."""
        specification = self.specification
        parts = [
            part for equation in specification.equations for column in equation.all_columns for part in column.parts
        ]
        for factor in filter(None, (specification.treatment, *specification.regime_factors)):
            parts += [ColumnPart.of(factor.source, level) for level in factor.levels]
        return {source: _covariate(source, parts) for source in dict.fromkeys(part.source for part in parts)}

    def position_of(self, name: str) -> int:
        """Where `parameters` has the entry of e(b) with this name."""
        return self.specification.layout.size + find(self.estimates.names, name)

    def endogenous_in(self, equation: int) -> list[int]:
        """The equations of the endogenous variables on which this one depends, directly or through others."""
        equations = self.specification.equations
        reached = [equation]
        for current in reached:  # the list grows as it is read
            sources = self.sources_of(current)
            reached += [
                j
                for j, other in enumerate(equations)
                if j not in reached
                and other.outcome in sources
                and not (other.purpose == "selection" and other.kind is OutcomeKind.PROBIT)
            ]
        return sorted(reached[1:])

    def sources_of(self, equation: int) -> set[str]:
        """The variables that move an equation's index, cutpoints or variance."""
        spec = self.specification.equations[equation]
        factors = (spec.cuts_by, *(self.specification.regime_factors if equation == MAIN else ()))
        return {*spec.sources, *(factor.source for factor in factors if factor)}

    def equation_for(self, outcome: str) -> int | None:
        return next((j for j, spec in enumerate(self.specification.equations) if spec.outcome == outcome), None)


def _covariate(source: str, parts: list[ColumnPart]) -> Covariate:
    own = [part for part in parts if part.source == source]
    levels = tuple(sorted({part.level for part in own if part.level is not None}))
    return Covariate(source, levels, next((part.level for part in own if part.base == "b"), None))


# The parameters as inputs of a formula


_ONE = np.ones((1, 1))


@dataclass(frozen=True, eq=False)
class Linear:
    """An input that is linear in some parameters, as an index is in its coefficients.

    Formulas are differentiated in a handful of these, and the many coefficients are reached by one matrix product.
    """

    positions: Ints
    columns: Floats  # (positions, rows), or (positions, 1) if all rows are alike; the first may be sparse


class Parameters:
    """Hands out the entries of `theta`, with derivatives if they are wanted."""

    def __init__(self, layout: ParameterLayout, theta: Floats, differentiated: bool) -> None:
        self.layout = layout
        self.theta = theta
        self._differentiated = differentiated
        self._entries: dict[int, Number] = {}

    def combination(self, positions: Ints, columns: Floats) -> Number:
        value = self.theta[positions] @ columns
        value = value if columns.shape[1] != 1 else value[0]
        return Dual.input(IN_PARAMETERS, value, Linear(positions, columns)) if self._differentiated else value

    def entry(self, position: int) -> Number:
        if position not in self._entries:
            self._entries[position] = self.combination(np.array([position]), _ONE)
        return self._entries[position]

    def covariance(self, first: int, second: int, regime: int = 0, with_effects: bool = True) -> Number:
        """Of two equations' errors, to which their random effects are added."""
        covariance = self._covariance(self.layout.error_positions(regime), first, second)
        if with_effects and {first, second} <= {*self.layout.with_effects}:
            return covariance + self._covariance(self.layout.effect_positions(), first, second)
        return covariance

    def _covariance(self, positions: Ints, first: int, second: int) -> Number:
        def entry(row: int, column: int) -> Number:
            return 1.0 if positions[row, column] == FIXED else self.entry(int(positions[row, column]))

        if first == second:
            return entry(first, first)
        return entry(first, second) * sqrt(entry(first, first) * entry(second, second))


def total_gradient(number: Number, weights: Floats, size: int) -> Floats:
    """The derivative of Σ weights · number in each of `size` parameters."""
    gradient = np.zeros(size)
    for linear, partial in partials_of(number, IN_PARAMETERS).items():
        slope = plain(partial)
        if linear.columns.shape[1] == 1:
            total = weights @ slope if slope.ndim else weights.sum() * slope
            gradient[linear.positions] += linear.columns[:, 0] * total
        else:
            gradient[linear.positions] += linear.columns @ (weights * slope)
    return gradient


def row_gradients(number: Number, n_rows: int, size: int) -> Floats:
    """Each row's derivative in each of `size` parameters; shape (rows, size)."""
    gradients = np.zeros((size, n_rows))
    for linear, partial in partials_of(number, IN_PARAMETERS).items():
        columns = linear.columns if isinstance(linear.columns, np.ndarray) else linear.columns.toarray()
        gradients[linear.positions] += columns * plain(partial)
    return gradients.T
