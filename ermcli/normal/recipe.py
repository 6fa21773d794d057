"""How the derivatives of a rectangle are combined from its faces, as a list of steps for one kernel to follow.

The steps depend only on which variables are two-sided, so they are worked out once. They act on numbered registers,
each with a value for every row. Here an array of registers has an axis for each variable's ends, the lower first.
"""

import math
from functools import cache
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats, Ints
from ermcli.normal.compiling import kernel

Variables = tuple[int, ...]
LOWER_END, UPPER_END, FINITE_END = 0, 1, 2
_ONES = 0  # the register before the inputs
_PLUS, _MINUS = 0, 1  # the constants before the faces'
_CHUNK = 256  # rows whose registers stay in the second-level cache

_Term = tuple[int, Ints | int, Ints | int]  # a constant and two registers, to be multiplied


class Face(NamedTuple):
    """Its inputs are its mass and then each variable's pull (the slope of its log density), at each set of ends.

    Its constants are the precision of its variables and then the others' slopes on them, (size, variables).
    """

    variables: Ints
    ends: Ints  # (sets of ends, variables)
    inputs: slice
    first_constant: int


class Recipe:
    def __init__(self, size: int, two_sided: Variables, order: int) -> None:
        self._size, self._two_sided = size, two_sided
        self.faces: dict[Variables, Face] = {}
        self.n_inputs, n_constants = 0, 2
        for face in (face for length in range(1, 2 * order + 1) for face in combinations(range(size), length)):
            ends = np.array(list(product(*((LOWER_END, UPPER_END) if j in two_sided else (FINITE_END,) for j in face))))
            inputs = slice(self.n_inputs, self.n_inputs + (1 + len(face)) * len(ends))
            self.faces[face] = Face(np.array(face), ends, inputs, n_constants)
            self.n_inputs, n_constants = inputs.stop, n_constants + size * len(face)
        self._n_registers = 1 + self.n_inputs
        self._written: list[tuple[int, ...]] = []
        self._known: dict[tuple[Variables, Variables], Ints] = {}
        # Each derivative as the face that it is, and the variable whose lower end alone it moves.
        self._moves: list[tuple[Variables, int | None]] = [((j,), None) for j in range(size)]
        self._moves += [((j,), j) for j in two_sided]
        self._moves += [(pair, None) for pair in combinations(range(size), 2)]
        self._order, self._outputs = order, self._derivatives(order)
        self._steps = np.array(self._written)

    def derivatives(self, inputs: Floats, constants: list[Floats]) -> tuple[Floats, Floats]:
        """The gradient and the Hessian's upper triangle, from the inputs (inputs, rows) and each face's constants."""
        m, out = len(self._moves), np.empty((len(self._outputs), inputs.shape[1]))
        factors = -np.concatenate([(-1.0, 1.0), *constants], axis=None)
        follow_steps(self._steps, factors, inputs, self._outputs, np.ones((self._n_registers, _CHUNK + 8)), out)
        return out[:m], out[m:].reshape(m, m, -1) if self._order == 2 else np.empty((m, m, 0))

    def _derivatives(self, order: int) -> Ints:
        """The register of each, or −1 below the Hessian's diagonal."""
        gradient = [self._sum((), [_at_ends(self._shifted(face, ()), alone)]).item() for face, alone in self._moves]
        if order < 2:
            return np.array(gradient)
        hessian = np.full((len(gradient),) * 2, -1)
        for k, (first, first_alone) in enumerate(self._moves):
            for m, (second, alone) in enumerate(self._moves[k:], k):
                if first_alone is None or first_alone in second:
                    both = self._shifted(second, first)
                else:
                    both = self._shifted(tuple(sorted(first + second)), ())
                terms = [_at_ends(both, first_alone, alone), (_MINUS, gradient[k], gradient[m])]
                hessian[k, m] = self._sum((), terms).item()
        return np.append(gradient, hessian)

    def _shifted(self, face: Variables, by: Variables) -> Ints:
        """The derivative of a face as each variable of `by` has its limits moved."""
        if (face, by) not in self._known:
            self._known[face, by] = self._sum(face, self._shift(face, by)) if by else self._input(face, 0)
        return self._known[face, by]

    def _shift(self, face: Variables, by: Variables) -> list[_Term]:
        def across(j: int, by: Variables) -> Ints:
            return self._shifted(tuple(sorted((*face, j))), by)

        if outside := [j for j in by if j not in face]:
            return [(_PLUS, across(outside[0], tuple(j for j in by if j != outside[0])), _ONES)]
        place, others = face.index(by[0]), by[1:]
        rest = [j for j in range(self._size) if j not in face]
        constant = {
            j: self.faces[face].first_constant + row * len(face) + place for row, j in enumerate((*face, *rest))
        }
        terms: list[_Term] = [(_PLUS, self._input(face, 1 + place), self._shifted(face, others))]
        terms += [(constant[j], self._shifted(face, ()), _ONES) for j in others]
        return terms + [(constant[j], across(j, others), _ONES) for j in rest]

    def _shape(self, face: Variables) -> list[int]:
        return [1 + (j in face and j in self._two_sided) for j in range(self._size)]

    def _input(self, face: Variables, place: int) -> Ints:
        inputs = self.faces[face].inputs
        registers: Ints = (1 + np.arange(inputs.start, inputs.stop)).reshape(-1, *self._shape(face))[place]
        return registers

    def _sum(self, face: Variables, terms: list[_Term]) -> Ints:
        """New registers for the ends of a face, with the terms summed over the ends of any other variable."""
        shape = self._shape(face)
        targets = self._n_registers + np.arange(math.prod(shape)).reshape(shape)
        self._n_registers += targets.size
        for term in terms:
            self._written += np.broadcast(targets, *term)
        return targets


recipe_for = cache(Recipe)


def _at_ends(registers: Ints, *alone: int | None) -> _Term:
    """Taking only the lower end of the variables named."""
    return _PLUS, registers[tuple(slice(1) if j in alone else slice(None) for j in range(registers.ndim))], _ONES


@kernel
def follow_steps(steps: Ints, factors: Floats, inputs: Floats, outputs: Ints, registers: Floats, out: Floats) -> None:
    """A step (t, c, a, b) adds factors[c] × registers[a] × registers[b] to registers[t]."""
    for start in range(0, inputs.shape[1], _CHUNK):
        count = min(_CHUNK, inputs.shape[1] - start)
        for r in range(len(inputs)):
            source = inputs[r, start:]
            for i in range(count):
                registers[1 + r, i] = source[i]
        for r in range(1 + len(inputs), len(registers)):
            for i in range(count):
                registers[r, i] = 0.0
        for s in range(len(steps)):
            target, factor = registers[steps[s, 0]], factors[steps[s, 1]]
            left, right = registers[steps[s, 2]], registers[steps[s, 3]]
            for i in range(count):
                target[i] += factor * left[i] * right[i]
        for k in range(len(outputs)):
            target, source = out[k, start:], registers[outputs[k]]
            for i in range(count if outputs[k] >= 0 else 0):
                target[i] = source[i]
