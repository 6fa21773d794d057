"""The increasing map from an equation's error e to the standard normal v behind it, and the chain rule through it.

    S = E S + e · exp(−zγ) · sd(S) / σ,        v = sinh(tail · asinh S − skew).

The first step alone is het(), for which S is v; the second makes the error flexible. Each step replaces one of a row's
*coordinates* (see `mapped`) by a function of itself and a few others, and gives the log of its slope in the first,
which an exact outcome adds to the log likelihood. Equation (12) of docs/methods/likelihood.md is here.
"""

from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats, Ints, Mask
from ermcli.model.sinh_arcsinh import mean_and_log_deviation
from ermcli.normal.compiling import called, kernel
from ermcli.normal.lanes import WIDTH, filled, load, store

_VALUE, _LOG_SLOPE = 0, 1
_LARGEST_LOG = 200.0  # only a wild trial step goes beyond it; squares must stay finite


class MapStep(NamedTuple):
    """One step of a map, for a block of rows. The first axis of each array is its value and then its log slope."""

    inputs: Ints  # (n,): increasing coordinates, of which the first is the one that it replaces
    values: Floats  # (2, rows)
    slopes: Floats  # (2, n, rows)
    curvatures: Floats  # (2, n, n, rows), of which only the upper triangle is set

    @classmethod
    def empty(cls, inputs: Ints, n_rows: int, order: int) -> "MapStep":
        n = len(inputs)
        slopes, curvatures = np.empty((2, n, n_rows * (order > 0))), np.empty((2, n, n, n_rows * (order > 1)))
        return cls(inputs, np.empty((2, n_rows)), slopes, curvatures)

    @property
    def log_slope(self) -> Floats:
        return self.values[_LOG_SLOPE]


class MapInputs(NamedTuple):
    """Which coordinates hold what one equation's map depends on. Each tuple is empty if it has no such input."""

    scale: tuple[int, ...]  # zγ
    variance: tuple[int, ...]
    shape: tuple[int, ...]  # skew and tail


class ErrorMap:
    """One equation's map at one value of the parameters. `parameters` holds its variance, skew and tail, if any."""

    def __init__(self, inputs: MapInputs, parameters: Floats) -> None:
        self.inputs = inputs
        self.shape = parameters[len(inputs.variance) :]
        self.others = (*inputs.scale, *inputs.variance, *inputs.shape)

        # The first step is S = shift + e · exp(log factor − zγ). Each of the two is held as a matrix: its value at
        # [0, 0], its gradient in the other inputs along the rest of row 0, and their Hessian below that.
        self.shift, self.log_factor = np.zeros((2, 1 + len(self.others), 1 + len(self.others)))
        if inputs.scale:
            self.log_factor[0, 1] = -1.0
        if inputs.variance:
            variance, place = parameters[0], 1 + len(inputs.scale)
            self.log_factor[0, 0] = -0.5 * np.log(variance)
            self.log_factor[0, place] = -0.5 / variance
            self.log_factor[place, place] = 0.5 / variance**2
        if inputs.shape:
            for matrix, moment in zip((self.shift, self.log_factor), mean_and_log_deviation(*self.shape), strict=True):
                matrix[0, 0] += moment.value
                matrix[0, -2:] = moment.gradient
                matrix[-2:, -2:] = moment.hessian

    def apply(self, coordinates: Floats, target: int, order: int) -> list[MapStep]:
        """Replace the errors in `coordinates[target]` by their v, and return the steps that were taken."""
        steps = [self._rescaled(coordinates, target, order)]
        if self.inputs.shape:
            steps.append(self._reshaped(steps[0].values[_VALUE], target, order))
        coordinates[target] = steps[-1].values[_VALUE]
        return steps

    def _rescaled(self, coordinates: Floats, target: int, order: int) -> MapStep:
        """S = shift + e · factor, where factor = exp(log factor − zγ)."""
        step = MapStep.empty(np.array([target, *self.others]), coordinates.shape[1], order)
        shift, log_factor = self.shift[:, :, None], self.log_factor[:, :, None]
        log_slope = log_factor[0, 0] - (coordinates[self.inputs.scale[0]] if self.inputs.scale else 0.0)
        factor = np.exp(_bounded(log_slope))
        scaled = coordinates[target] * factor
        step.values[_VALUE], step.values[_LOG_SLOPE] = shift[0, 0] + scaled, log_slope
        if order == 0:
            return step

        by_others, (of_value, of_log) = log_factor[0, 1:], step.slopes
        of_value[0], of_value[1:] = factor, shift[0, 1:] + by_others * scaled
        of_log[0], of_log[1:] = 0.0, by_others
        if order == 1:
            return step

        of_value, of_log = step.curvatures
        of_value[0, 0], of_value[0, 1:] = 0.0, by_others * factor
        of_value[1:, 1:] = shift[1:, 1:] + (log_factor[1:, 1:] + by_others[:, None] * by_others) * scaled
        of_log[0], of_log[1:, 1:] = 0.0, log_factor[1:, 1:]
        return step

    def _reshaped(self, s: Floats, target: int, order: int) -> MapStep:
        """v = sinh w, where w = tail · asinh S − skew. The log slope is ln tail + ln cosh w − ln √(1 + S²)."""
        step = MapStep.empty(np.array([target, *self.inputs.shape]), len(s), order)
        skew, tail = self.shape
        inverse_root, asinh = 1 / np.sqrt(1 + s * s), np.arcsinh(s)
        half = 0.5 * np.exp(_bounded(tail * asinh - skew))
        v, cosh = half - 0.25 / half, half + 0.25 / half
        step.values[_VALUE], step.values[_LOG_SLOPE] = v, np.log(tail * cosh * inverse_root)
        if order == 0:
            return step

        # First derivatives: through w, and then those of the log slope's other two terms.
        by_w = np.array([tail * inverse_root, np.full(len(s), -1.0), asinh])  # ∂w in (S, skew, tail)
        tanh, by_root = v / cosh, -s * inverse_root**2  # the latter is ∂(−ln √(1 + S²)) / ∂S
        of_value, of_log = np.multiply(np.array([cosh, tanh])[:, None], by_w, out=step.slopes)
        of_log[0] += by_root
        of_log[2] += 1 / tail
        if order == 1:
            return step

        # Second derivatives, likewise. Those of w are ∂²w/∂S² = ∂w/∂S · by_root and ∂²w/∂S∂tail = inverse_root.
        in_w = np.array([v, 1 - tanh * tanh])[:, None, None]
        of_value, of_log = np.multiply(in_w, by_w[:, None] * by_w, out=step.curvatures)
        of_value[0, 0] += cosh * by_w[0] * by_root
        of_value[0, 2] += cosh * inverse_root
        of_log[0, 0] += (tanh * by_w[0] + 2 * by_root) * by_root - inverse_root**2
        of_log[0, 2] += tanh * inverse_root
        of_log[2, 2] -= 1 / tail**2
        return step


def _bounded(logs: Floats) -> Floats:
    return np.minimum(np.maximum(logs, -_LARGEST_LOG), _LARGEST_LOG)


def substitute(step: MapStep, exact: bool, order: int, gradient: Floats, hessian: Floats) -> None:
    """Turn derivatives in a step's value into derivatives in its inputs, in place; if `exact`, add its log slope's.

    `gradient` has shape (coordinates, rows), and `hessian` (coordinates, coordinates, rows) is an upper triangle.
    """
    is_input = np.zeros(len(gradient), dtype=bool)
    is_input[step.inputs] = True
    _substitute(step.inputs, is_input, step.slopes, step.curvatures, exact, order == 2, gradient, hessian)


@called
def add_product(out: Floats, a: Floats, b: Floats) -> None:
    for i in range(0, len(out), WIDTH):
        store(load(out, i) + load(a, i) * load(b, i), out, i)


@called
def add_multiple(out: Floats, factor: float, a: Floats) -> None:
    for i in range(0, len(out), WIDTH):
        store(load(out, i) + factor * load(a, i), out, i)


@called
def fill(out: Floats, value: float) -> None:
    for i in range(0, len(out), WIDTH):
        store(filled(value), out, i)


@called
def _multiply(out: Floats, a: Floats) -> None:
    for i in range(0, len(out), WIDTH):
        store(load(out, i) * load(a, i), out, i)


@kernel
def _substitute(
    inputs: Ints,
    is_input: Mask,
    slopes: Floats,
    curvatures: Floats,
    exact: bool,
    second_order: bool,
    gradient: Floats,
    hessian: Floats,
) -> None:
    """With k the replaced coordinate and s its slopes: H ← J′HJ + g_k ∂²k and g ← J′g, for J = I with s as row k."""
    k, n, slope = inputs[0], len(inputs), slopes[_VALUE]
    if second_order:
        # An input with a coordinate that is not one.
        for x in range(len(gradient)):
            if not is_input[x]:
                with_k = hessian[min(k, x), max(k, x)]
                for p in range(1, n):
                    add_product(hessian[min(inputs[p], x), max(inputs[p], x)], slope[p], with_k)
                _multiply(with_k, slope[0])

        # Two inputs. Entry (p, q) gains s_q H_kp + s_p (H_kq + s_q H_kk), and row k holds that bracket in between.
        for q in range(1, n):
            for p in range(1, q + 1):
                add_product(hessian[inputs[p], inputs[q]], slope[q], hessian[k, inputs[p]])
        for q in range(1, n):
            with_k = hessian[k, inputs[q]]
            add_product(with_k, slope[q], hessian[k, k])
            for p in range(1, q + 1):
                add_product(hessian[inputs[p], inputs[q]], slope[p], with_k)
            _multiply(with_k, slope[0])
        _multiply(hessian[k, k], slope[0])
        _multiply(hessian[k, k], slope[0])

        for p in range(n):
            for q in range(p, n):
                add_product(hessian[inputs[p], inputs[q]], gradient[k], curvatures[_VALUE, p, q])
                if exact:
                    add_multiple(hessian[inputs[p], inputs[q]], 1.0, curvatures[_LOG_SLOPE, p, q])

    for p in range(1, n):
        add_product(gradient[inputs[p]], slope[p], gradient[k])
    _multiply(gradient[k], slope[0])
    if exact:
        for p in range(n):
            add_multiple(gradient[inputs[p]], 1.0, slopes[_LOG_SLOPE, p])
