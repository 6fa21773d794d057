"""Derivatives of a rectangle's log probability, in any dimension.

Let P = Pr(lower < Z <= upper), for standard normal Z with correlation matrix R. A *face* S of the rectangle fixes the
variables in S at one of their ends each, x_S. Its *mass* is

    F_S = (−1)^(number of lower ends) · density(x_S) · Pr(the others lie within their limits | Z_S = x_S).

Write ∂_j for moving the limits of variable j together, and sum F_S over the choices of ends. Three rules then give
every derivative of P from the masses of faces of at most four variables:

    (1) ∂_j F_S = F_(S+j), for j outside S. In particular ∂_j P = F_j.
    (2) ∂_j F_S = g_j F_S − Σ_k β_kj F_(S+k), for j in S and k outside it. Here g = −R_SS⁻¹ x_S is the gradient of the
        log density, and β holds the slopes of the regression of the other variables on Z_S.
    (3) ∂/∂ρ_jk = ∂_j ∂_k (Plackett, 1954, Biometrika 41, 351-360).

Masses are divided by P as they are computed, so nothing underflows, and ∂² ln P = ∂²P/P − (∂P/P)(∂P/P)′.
"""

import math
from functools import cache
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats, Ints
from ermcli.normal.compiling import kernel
from ermcli.normal.conditioning import condition
from ermcli.normal.elementary import LOG_ROOT_2PI, ratio
from ermcli.normal.lanes import WIDTH, filled, load, repeated, scratch_lanes, store, store_four, stream, where
from ermcli.normal.plackett import IntegrationPoints
from ermcli.normal.probability import log_probability
from ermcli.normal.univariate import FAR

Variables = tuple[int, ...]
LOWER_END, UPPER_END, FINITE_END = 0, 1, 2
_ONES = 0  # the register before the inputs
_PLUS, _MINUS = 0, 1  # the positions of the factors 1 and −1, before the faces' constants

_Product = tuple[int, Ints | int, Ints | int]  # the position of a factor, and two registers


class RectangleDerivatives(NamedTuple):
    """ln P with its gradient and Hessian, for each row.

    The m coordinates are, in this order: each variable's limits, moved together; the lower limit alone of each
    two-sided variable; and each correlation, in the order of `itertools.combinations`.
    """

    log_p: Floats  # (rows,)
    gradient: Floats  # (m, rows)
    hessian: Floats  # (m, m, rows), of which only the upper triangle is set


def face_derivatives(
    lower: Floats, upper: Floats, correlation: Floats, two_sided: Variables, order: int, points: IntegrationPoints
) -> RectangleDerivatives:
    """Return ln P and its derivatives of order 1 or 2. The limits have shape (dimensions, rows)."""
    recursion = _recursion_for(len(lower), two_sided, order)
    log_p = log_probability(lower, upper, correlation, points)
    inputs = np.empty((recursion.n_inputs, len(log_p)))
    constants, white = [], scratch_lanes(len(lower))
    for variables, face in recursion.faces.items():
        # Fix the face's variables at their ends.
        own = inputs[face.inputs].reshape(1 + len(variables), len(face.ends), -1)
        _place_ends(lower, upper, face.variables, face.ends, own)

        # The probability of the others' rectangle, given those values.
        given = condition(correlation, variables)
        rest_lower, rest_upper = given.limits(lower, upper, own[1:])
        log_rest = log_probability(rest_lower, rest_upper, given.correlation, points).reshape(own[0].shape)

        # Multiply it by the density, and divide by P.
        log_constant = math.log(math.prod(given.whitening.diagonal())) - len(variables) * LOG_ROOT_2PI
        _masses(log_rest, given.whitening.copy(), log_constant, log_p, white, own)
        constants += [given.whitening.T @ given.whitening, given.slopes]
    return RectangleDerivatives(log_p, *recursion.derivatives(inputs, constants))


@kernel
def _place_ends(lower: Floats, upper: Floats, variables: Ints, ends: Ints, out: Floats) -> None:
    """Write a face's sign in out[0], or 0 at an infinite end, and x_S in out[1:]. Each is (sets of ends, rows)."""
    for e in range(len(ends)):
        for i in range(0, lower.shape[1], WIDTH):
            sign = filled(1.0)
            for place in range(len(variables)):
                low, high, end = load(lower, variables[place], i), load(upper, variables[place], i), ends[e, place]
                side = where(end == FINITE_END, where(high < FAR, 1.0, -1.0), 1.0 if end == UPPER_END else -1.0)
                value = where(side > 0.0, high, low)
                sign = where(abs(value) < FAR, sign * side, 0.0)
                store(where(abs(value) < FAR, value, 0.0), out, 1 + place, e, i)
            store(sign, out, 0, e, i)


@kernel
def _masses(logs: Floats, whitening: Floats, constant: float, log_p: Floats, white: Floats, own: Floats) -> None:
    """In `own`, replace a face's signs by F_S / P, and its values x_S by g = −R_SS⁻¹ x_S.

    `logs` are the log conditional probabilities of the other variables, (sets of ends, rows). `whitening` is W, with
    W′W = R_SS⁻¹, and the log density is `constant` − ½ |W x_S|². `white` is scratch space for W x_S.
    """
    size = len(whitening)
    for e in range(len(logs)):
        for i in range(0, len(log_p), WIDTH):
            exponent = load(logs, e, i)
            for j in range(size):
                whitened = filled(0.0)
                for k in range(j + 1):
                    whitened += whitening[j, k] * load(own, 1 + k, e, i)
                exponent -= 0.5 * whitened * whitened
                store(whitened, white, j)
            store(load(own, 0, e, i) * ratio(exponent + constant - load(log_p, i)), own, 0, e, i)
            for k in range(size):
                slope = filled(0.0)
                for j in range(k, size):
                    slope -= whitening[j, k] * load(white, j)
                store(slope, own, 1 + k, e, i)


class Face(NamedTuple):
    """A set S of variables, and where its numbers lie among those that `FaceRecursion.derivatives` is given."""

    variables: Ints
    ends: Ints  # (sets of ends, variables): LOWER_END, UPPER_END, or FINITE_END for a one-sided variable
    inputs: slice  # F_S / P and then each entry of g, at each set of ends
    first_constant: int  # of its constants, the rows of R_SS⁻¹ and then those of β: (dimensions, variables)


class FaceRecursion:
    """The rules of this module, applied once to symbols, and kept as a list of multiplications for a kernel to do.

    The list depends only on the dimension, the order, and which variables are two-sided. It acts on numbered
    *registers*, each of which holds one quantity for every row: first the constant 1, then the inputs, then the sums.
    The methods below pass arrays of registers' numbers. Such an array has an axis for each variable, of length 2
    (lower end, upper end) if the variable is two-sided and in the face, and otherwise of length 1.
    """

    def __init__(self, size: int, two_sided: Variables, order: int) -> None:
        self._size, self._two_sided, self._order = size, two_sided, order

        # List the faces. By rule (3), a derivative can add two variables to a face.
        self.faces: dict[Variables, Face] = {}
        self.n_inputs = 0
        n_constants = 2  # _PLUS and _MINUS
        for length in range(1, 2 * order + 1):
            for face in combinations(range(size), length):
                choices = [(LOWER_END, UPPER_END) if j in two_sided else (FINITE_END,) for j in face]
                ends = np.array(list(product(*choices)))
                inputs = slice(self.n_inputs, self.n_inputs + (1 + length) * len(ends))
                self.faces[face] = Face(np.array(face), ends, inputs, n_constants)
                self.n_inputs = inputs.stop
                n_constants += size * length

        # List the coordinates, each as the variables whose limits it moves, and the one (if any) whose lower end alone.
        self._coordinates: list[tuple[Variables, int | None]] = [((j,), None) for j in range(size)]
        self._coordinates += [((j,), j) for j in two_sided]
        self._coordinates += [(pair, None) for pair in combinations(range(size), 2)]

        # Differentiate, which writes the steps.
        self._n_registers = 1 + self.n_inputs
        self._written: list[tuple[int, ...]] = []
        self._known: dict[tuple[Variables, Variables], Ints] = {}
        self._outputs = self._differentiate_log()

        # Put each sum's steps together. A sum needs only registers with lower numbers.
        steps = np.array(sorted(self._written, key=lambda step: step[0]), dtype=np.intp)
        self._steps = np.ascontiguousarray(steps[:, 1:])
        self._ends = steps[:, 0].searchsorted(np.arange(1 + self.n_inputs, self._n_registers + 1))

    def derivatives(self, inputs: Floats, constants: list[Floats]) -> tuple[Floats, Floats]:
        """The gradient (m, rows) and the Hessian (m, m, rows), from the faces' inputs (inputs, rows) and constants."""
        factors = np.concatenate([(1.0, -1.0), *constants], axis=None)
        factors[2:] *= -1  # R_SS⁻¹ and β are always subtracted
        registers = scratch_lanes(self._n_registers, 4, zeros=False)
        registers[_ONES] = 1.0
        out = np.empty((len(self._outputs), inputs.shape[1]))
        add_products(self._steps, self._ends, factors, inputs, self._outputs, registers, out)
        m = len(self._coordinates)
        hessian = out[m:].reshape(m, m, -1) if self._order == 2 else np.empty((m, m, 0))
        return out[:m], hessian

    def _differentiate_log(self) -> Ints:
        """The registers of the gradient of ln P and then of its Hessian, with −1 below the Hessian's diagonal."""
        gradient = []
        for face, alone in self._coordinates:
            masses = self._derivative(face, ())
            gradient.append(self._sum((), [_at_lower_ends(masses, alone)]).item())
        if self._order < 2:
            return np.array(gradient)

        hessian = np.full((len(gradient),) * 2, -1)
        for k, (first, first_alone) in enumerate(self._coordinates):
            for m, (second, second_alone) in enumerate(self._coordinates[k:], k):
                if first_alone is None or first_alone in second:
                    both = self._derivative(second, first)
                else:  # rule (1), with the ends kept apart so that the lower one can be picked
                    both = self._derivative(tuple(sorted(first + second)), ())
                terms = [_at_lower_ends(both, first_alone, second_alone), (_MINUS, gradient[k], gradient[m])]
                hessian[k, m] = self._sum((), terms).item()
        return np.append(gradient, hessian)

    def _derivative(self, face: Variables, by: Variables) -> Ints:
        """The registers of F_face, differentiated once in each variable of `by`. Each is computed only once."""
        if (face, by) not in self._known:
            self._known[face, by] = self._sum(face, self._expand(face, by)) if by else self._input(face, 0)
        return self._known[face, by]

    def _expand(self, face: Variables, by: Variables) -> list[_Product]:
        """That derivative as a sum of products of lower derivatives."""

        def widened(k: int, by: Variables) -> Ints:
            return self._derivative(tuple(sorted((*face, k))), by)

        # Rule (1).
        if outside := [j for j in by if j not in face]:
            remaining = tuple(j for j in by if j != outside[0])
            return [(_PLUS, widened(outside[0], remaining), _ONES)]

        # Rule (2) for j = by[0], differentiated in the remaining variable i, if there is one: ∂_i g_j = −R_SS⁻¹[i, j].
        place, remaining = face.index(by[0]), by[1:]
        rest = [k for k in range(self._size) if k not in face]
        first = self.faces[face].first_constant + place
        factor = {k: first + row * len(face) for row, k in enumerate((*face, *rest))}
        terms: list[_Product] = [(_PLUS, self._input(face, 1 + place), self._derivative(face, remaining))]
        terms += [(factor[i], self._derivative(face, ()), _ONES) for i in remaining]
        terms += [(factor[k], widened(k, remaining), _ONES) for k in rest]
        return terms

    def _shape(self, face: Variables) -> list[int]:
        """The number of ends of each variable on this face."""
        return [1 + (j in face and j in self._two_sided) for j in range(self._size)]

    def _input(self, face: Variables, place: int) -> Ints:
        """The registers of the face's masses (place 0), or of g for its variable number `place` − 1."""
        inputs = self.faces[face].inputs
        registers: Ints = (1 + np.arange(inputs.start, inputs.stop)).reshape(-1, *self._shape(face))[place]
        return registers

    def _sum(self, face: Variables, terms: list[_Product]) -> Ints:
        """New registers for the ends of a face, with the terms summed over the ends of any other variable."""
        shape = self._shape(face)
        targets = self._n_registers + np.arange(math.prod(shape)).reshape(shape)
        self._n_registers += targets.size
        for term in terms:
            self._written += np.broadcast(targets, *term)
        return targets


_recursion_for = cache(FaceRecursion)


def _at_lower_ends(registers: Ints, *alone: int | None) -> _Product:
    """The registers as a term of a sum, with only the lower end of each variable in `alone`."""
    ends = tuple(slice(1) if j in alone else slice(None) for j in range(registers.ndim))
    return _PLUS, registers[ends], _ONES


@kernel
def add_products(
    steps: Ints, ends: Ints, factors: Floats, inputs: Floats, outputs: Ints, registers: Floats, out: Floats
) -> None:
    """Sum number t is Σ factors[c] × registers[a] × registers[b], over the steps (c, a, b) from ends[t] to ends[t + 1].

    The registers hold four sets of lanes at a time, so that they stay in the first-level cache.
    """
    for start in range(0, inputs.shape[1], 4 * WIDTH):
        for r in range(len(inputs)):
            for i in range(4):
                store(stream(inputs, r, start + WIDTH * i), registers, 1 + r, i)
        for t in range(len(ends) - 1):
            s0 = s1 = s2 = s3 = filled(0.0)
            for s in range(ends[t], ends[t + 1]):
                factor, a, b = repeated(factors, steps[s, 0]), steps[s, 1], steps[s, 2]
                s0 += factor * load(registers, a, 0) * load(registers, b, 0)
                s1 += factor * load(registers, a, 1) * load(registers, b, 1)
                s2 += factor * load(registers, a, 2) * load(registers, b, 2)
                s3 += factor * load(registers, a, 3) * load(registers, b, 3)
            store_four(s0, s1, s2, s3, registers, 1 + len(inputs) + t, 0)
        for k in range(len(outputs)):
            for i in range(4 if outputs[k] >= 0 else 0):
                store(load(registers, outputs[k], i), out, k, start + WIDTH * i)
