"""The increasing map from an equation's error e to the standard normal v behind it, and the chain rule through it.

    S = E S + e · exp(−zγ) · sd(S) / σ,        v = sinh(tail · asinh S − skew).

The first step alone is het(), for which S is v; the second makes the error flexible. Each step replaces one of a row's
*coordinates* (see `mapped`) by a function of itself and a few others, and gives the log of its slope in the first,
which an exact outcome adds to the log likelihood. Equation (12) of docs/methods/likelihood.md is here.
"""

import math
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats, Ints
from ermcli.model.sinh_arcsinh import mean_and_log_deviation
from ermcli.normal.compiling import allocating, inlined
from ermcli.normal.elementary import exp, log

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
        n_rows = coordinates.shape[1]
        scale = coordinates[self.inputs.scale[0]] if self.inputs.scale else np.zeros(n_rows)
        steps = [MapStep.empty(np.array([target, *self.others]), n_rows, order)]
        _rescale(coordinates[target], scale, self.shift, self.log_factor, order, *steps[0][1:])
        if self.inputs.shape:
            steps.append(MapStep.empty(np.array([target, *self.inputs.shape]), n_rows, order))
            _reshape(steps[0].values[_VALUE], self.shape[0], self.shape[1], order, *steps[1][1:])
        coordinates[target] = steps[-1].values[_VALUE]
        return steps


def substitute(step: MapStep, exact: bool, order: int, gradient: Floats, hessian: Floats) -> None:
    """Turn derivatives in a step's value into derivatives in its inputs, in place; if `exact`, add its log slope's.

    `gradient` has shape (coordinates, rows), and `hessian` (coordinates, coordinates, rows) is an upper triangle.
    """
    _substitute(step.inputs, step.slopes, step.curvatures, exact, order == 2, gradient, hessian)


# The loops over rows are short, with one result each, so that the compiler vectorizes them.


@inlined
def add_product(out: Floats, a: Floats, b: Floats) -> None:
    for i in range(len(out)):
        out[i] += a[i] * b[i]


@inlined
def add_multiple(out: Floats, factor: float, a: Floats) -> None:
    for i in range(len(out)):
        out[i] += factor * a[i]


@inlined
def _set_product(out: Floats, a: Floats, b: Floats) -> None:
    for i in range(len(out)):
        out[i] = a[i] * b[i]


@inlined
def _multiply(out: Floats, a: Floats) -> None:
    for i in range(len(out)):
        out[i] *= a[i]


@inlined
def _set_linear(out: Floats, constant: float, factor: float, a: Floats) -> None:
    for i in range(len(out)):
        out[i] = constant + factor * a[i]


@inlined
def _bounded(x: float) -> float:
    return _LARGEST_LOG if x > _LARGEST_LOG else -_LARGEST_LOG if x < -_LARGEST_LOG else x


@allocating
def _rescale(
    errors: Floats,
    scale: Floats,
    shift: Floats,
    log_factor: Floats,
    order: int,
    values: Floats,
    slopes: Floats,
    curvatures: Floats,
) -> None:
    """S = shift + e · factor, where factor = exp(log factor − zγ)."""
    factor, scaled, log_slope = np.empty(len(errors)), np.empty(len(errors)), values[_LOG_SLOPE]
    _set_linear(log_slope, log_factor[0, 0], -1.0, scale)
    for i in range(len(errors)):
        factor[i] = exp(_bounded(log_slope[i]))
    _set_product(scaled, errors, factor)
    _set_linear(values[_VALUE], shift[0, 0], 1.0, scaled)
    if order == 0:
        return
    _set_linear(slopes[_VALUE, 0], 0.0, 1.0, factor)
    slopes[_LOG_SLOPE, 0] = 0.0
    for p in range(1, len(shift)):
        _set_linear(slopes[_VALUE, p], shift[0, p], log_factor[0, p], scaled)
        slopes[_LOG_SLOPE, p] = log_factor[0, p]
    if order == 1:
        return
    curvatures[_VALUE, 0, 0] = 0.0
    curvatures[_LOG_SLOPE, 0] = 0.0
    for p in range(1, len(shift)):
        _set_linear(curvatures[_VALUE, 0, p], 0.0, log_factor[0, p], factor)
        for q in range(p, len(shift)):
            of_factor = log_factor[p, q] + log_factor[0, p] * log_factor[0, q]
            _set_linear(curvatures[_VALUE, p, q], shift[p, q], of_factor, scaled)
            curvatures[_LOG_SLOPE, p, q] = log_factor[p, q]


@allocating
def _reshape(
    s: Floats, skew: float, tail: float, order: int, values: Floats, slopes: Floats, curvatures: Floats
) -> None:
    """v = sinh w, where w = tail · asinh S − skew. The log slope is ln tail + ln cosh w − ln √(1 + S²)."""
    n = len(s)
    v, log_slope = values[_VALUE], values[_LOG_SLOPE]
    by_w = np.empty((3, n))  # ∂w in (S, skew, tail)
    asinh, inverse_root, cosh, tanh = by_w[2], np.empty(n), np.empty(n), np.empty(n)
    for i in range(n):
        root = math.sqrt(1.0 + s[i] * s[i])
        inverse_root[i] = 1.0 / root
        asinh[i] = math.copysign(log(abs(s[i]) + root), s[i])
    for i in range(n):
        half = 0.5 * exp(_bounded(tail * asinh[i] - skew))
        v[i], cosh[i] = half - 0.25 / half, half + 0.25 / half
    for i in range(n):
        log_slope[i] = log(tail * cosh[i] * inverse_root[i])
    if order == 0:
        return

    # First derivatives: through w, and then those of the log slope's other two terms.
    _set_linear(by_w[0], 0.0, tail, inverse_root)
    by_w[1] = -1.0
    by_root = np.empty(n)  # ∂(−ln √(1 + S²)) / ∂S
    for i in range(n):
        tanh[i], by_root[i] = v[i] / cosh[i], -s[i] * inverse_root[i] * inverse_root[i]
    for p in range(3):
        _set_product(slopes[_VALUE, p], cosh, by_w[p])
        _set_product(slopes[_LOG_SLOPE, p], tanh, by_w[p])
    add_multiple(slopes[_LOG_SLOPE, 0], 1.0, by_root)
    in_tail = slopes[_LOG_SLOPE, 2]
    for i in range(n):
        in_tail[i] += 1.0 / tail
    if order == 1:
        return

    # Second derivatives, likewise. Those of w are ∂²w/∂S² = ∂w/∂S · by_root and ∂²w/∂S∂tail = inverse_root.
    for p in range(3):
        for q in range(p, 3):
            first, second = by_w[p], by_w[q]
            of_value, of_log = curvatures[_VALUE, p, q], curvatures[_LOG_SLOPE, p, q]
            for i in range(n):
                of_value[i] = v[i] * first[i] * second[i]
            for i in range(n):
                of_log[i] = (1.0 - tanh[i] * tanh[i]) * first[i] * second[i]
    add_product(curvatures[_VALUE, 0, 0], slopes[_VALUE, 0], by_root)
    add_product(curvatures[_VALUE, 0, 2], cosh, inverse_root)
    add_product(curvatures[_LOG_SLOPE, 0, 2], tanh, inverse_root)
    in_s, in_tail = curvatures[_LOG_SLOPE, 0, 0], curvatures[_LOG_SLOPE, 2, 2]
    for i in range(n):
        in_s[i] += (tanh[i] * tail * inverse_root[i] + 2.0 * by_root[i]) * by_root[i] - inverse_root[i] ** 2
    for i in range(n):
        in_tail[i] -= 1.0 / (tail * tail)


@allocating
def _substitute(
    inputs: Ints, slopes: Floats, curvatures: Floats, exact: bool, second_order: bool, gradient: Floats, hessian: Floats
) -> None:
    """With k the replaced coordinate and s its slopes: H ← J′HJ + g_k ∂²k and g ← J′g, for J = I with s as row k."""
    k, n, slope = inputs[0], len(inputs), slopes[_VALUE]
    if second_order:
        is_input = np.zeros(len(gradient), dtype=np.bool_)
        for p in range(n):
            is_input[inputs[p]] = True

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
