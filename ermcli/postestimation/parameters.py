"""The parameters as inputs of a formula, and the way from a formula's partial derivatives back to them."""

from dataclasses import dataclass

import numpy as np

from ermcli.arrays import Floats, Ints
from ermcli.model.layout import FIXED, ParameterLayout
from ermcli.postestimation.dual import IN_PARAMETERS, Dual, Number, partials_of, plain, sqrt

_ONE = np.ones((1, 1))


@dataclass(frozen=True, eq=False)
class Linear:
    """An input that is linear in some parameters, as an index is in its coefficients.

    Formulas are differentiated in a handful of these, and the many coefficients are reached by one matrix product.
    """

    positions: Ints
    columns: Floats  # (positions, rows), or (positions, 1) if all rows are alike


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
            gradient[linear.positions] += linear.columns[:, 0] * (
                weights @ slope if slope.ndim else weights.sum() * slope
            )
        else:
            gradient[linear.positions] += linear.columns @ (weights * slope)
    return gradient


def row_gradients(number: Number, n_rows: int, size: int) -> Floats:
    """Each row's derivative in each of `size` parameters; shape (rows, size)."""
    gradients = np.zeros((size, n_rows))
    for linear, partial in partials_of(number, IN_PARAMETERS).items():
        gradients[linear.positions] += linear.columns * plain(partial)
    return gradients.T
