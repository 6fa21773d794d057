"""Derivatives of a rectangle's log probability, in any dimension.

A face fixes some variables at an end each. Its mass is their density times the conditional probability of the
others' rectangle, with a minus sign for each lower end. A derivative in a limit is a face, one in a correlation is a
second derivative in the two variables' limits, and the derivative of a face is a combination of faces.
"""

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats
from ermcli.normal.compiling import kernel
from ermcli.normal.conditioning import condition
from ermcli.normal.elementary import LOG_ROOT_2PI, ratio
from ermcli.normal.plackett import Points
from ermcli.normal.univariate import FAR
from ermcli.normal.values import log_probability

Variables = tuple[int, ...]


class Derivatives(NamedTuple):
    """Of ln P in: each variable's limits moved together; each two-sided variable's lower limit; each correlation."""

    log_p: Floats  # (rows,)
    gradient: Floats  # (m, rows)
    hessian: Floats  # (m, m, rows), of which only the upper triangle is set


def face_derivatives(
    lower: Floats, upper: Floats, correlation: Floats, two_sided: Variables, order: int, points: Points
) -> Derivatives:
    size, n_rows = lower.shape
    faces = _Faces(lower, upper, correlation, two_sided, points)
    # Each derivative as the face that it is, and the variable whose lower end alone it moves.
    moves: list[tuple[Variables, int | None]] = [((j,), None) for j in range(size)]
    moves += [((j,), j) for j in two_sided]
    moves += [(pair, None) for pair in combinations(range(size), 2)]
    gradient = np.empty((len(moves), n_rows))
    hessian = np.empty((len(moves), len(moves), n_rows if order == 2 else 0))
    for k, (face, alone) in enumerate(moves):
        gradient[k] = _summed(faces.shifted(face, ()), alone)
    if order == 2:
        for k, (first, first_alone) in enumerate(moves):
            for m, (second, alone) in enumerate(moves[k:], k):
                if first_alone is None or first_alone in second:
                    both = faces.shifted(second, first)
                else:
                    both = faces.shifted(tuple(sorted(first + second)), ())
                hessian[k, m] = _summed(both, first_alone, alone)
            hessian[k, k:] -= gradient[k] * gradient[k:]
    return Derivatives(faces.log_p, gradient, hessian)


def _summed(values: Floats, *alone: int | None) -> Floats:
    """Sum over the ends, taking only the lower end of the variables named."""
    values = values[tuple(slice(1) if j in alone else slice(None) for j in range(values.ndim - 1))]
    flat = values.reshape(-1, values.shape[-1])
    return flat[0] if len(flat) == 1 else flat.sum(axis=0)


class _Faces:
    """Masses of faces over P. Arrays have an axis for each variable's ends (lower first), and then the rows."""

    def __init__(self, lower: Floats, upper: Floats, correlation: Floats, two_sided: Variables, points: Points) -> None:
        self.lower, self.upper, self.correlation, self.points = lower, upper, correlation, points
        self.size, self.n_rows = lower.shape
        self.log_p = log_probability(lower, upper, correlation, points)
        self.ends: list[Floats] = []
        self.signs: list[Floats] = []
        for j in range(self.size):
            has_lower, has_upper = lower[j] > -FAR, upper[j] < FAR
            if j in two_sided:
                ends = np.stack([np.where(has_lower, lower[j], 0.0), np.where(has_upper, upper[j], 0.0)])
                signs = np.stack([-1.0 * has_lower, 1.0 * has_upper])
            else:
                ends, signs = np.where(has_upper, upper[j], lower[j]), 2.0 * has_upper - 1.0
            shape = [-1 if k == j else 1 for k in range(self.size)] + [self.n_rows]
            self.ends.append(ends.reshape(shape))
            self.signs.append(signs.reshape(shape))
        self._known: dict[tuple[Variables, Variables], Floats] = {}
        self._algebra: dict[Variables, tuple[Floats, Floats, list[int], Floats]] = {}

    def shifted(self, face: Variables, by: Variables) -> Floats:
        """The derivative of a face as each variable of `by` has its limits moved."""
        if (face, by) not in self._known:
            self._known[face, by] = self._shift(face, by) if by else self._mass(face)
        return self._known[face, by]

    def _shift(self, face: Variables, by: Variables) -> Floats:
        outside = [j for j in by if j not in face]
        if outside:
            return self._across(face, outside[0], tuple(j for j in by if j != outside[0]))
        self.shifted(face, ())
        precision, pulls, rest, slopes = self._algebra[face]
        place, others = face.index(by[0]), by[1:]
        result = pulls[place] * self.shifted(face, others)
        if others:
            result -= precision[place, face.index(others[0])] * self.shifted(face, ())
        for j, slope in zip(rest, slopes[:, place], strict=True):
            result -= slope * self._across(face, j, others)
        return result

    def _across(self, face: Variables, j: int, by: Variables) -> Floats:
        larger = self.shifted(tuple(sorted((*face, j))), by)
        return larger if larger.shape[j] == 1 else larger.sum(axis=j, keepdims=True)

    def _mass(self, face: Variables) -> Floats:
        signs = math.prod((self.signs[j] for j in face[1:]), start=self.signs[face[0]])
        values = np.empty((len(face), *signs.shape))
        for place, j in enumerate(face):
            values[place] = self.ends[j]
        given, values = condition(self.correlation, face), values.reshape(len(face), -1)
        logs = np.zeros(values.shape[1])
        if given.rest:
            limits = given.limits(self.lower[given.rest], self.upper[given.rest], values)
            logs = log_probability(*limits, given.correlation, self.points)
        white = given.whitening @ values
        constant = math.log(math.prod(given.whitening.diagonal())) - len(face) * LOG_ROOT_2PI
        _masses(logs, white, constant, self.log_p, signs.reshape(-1))
        pulls = (-given.whitening.T @ white).reshape(len(face), *signs.shape)
        self._algebra[face] = (given.whitening.T @ given.whitening, pulls, given.rest, given.slopes)
        return logs.reshape(signs.shape)


@kernel
def _masses(logs: Floats, white: Floats, constant: float, log_p: Floats, signs: Floats) -> None:
    """Turn the logs of the rest's rectangles into the faces' masses over P."""
    for j in range(len(white)):
        for i in range(len(logs)):
            logs[i] -= 0.5 * white[j, i] * white[j, i]
    for start in range(0, len(logs), len(log_p)):
        out, sign = logs[start:], signs[start:]
        for i in range(len(log_p)):
            out[i] = sign[i] * ratio(out[i] + constant - log_p[i])
