"""Derivatives of a rectangle's log probability, in any dimension.

A face fixes some variables at an end each. Its mass is their density times the conditional probability of the
others' rectangle, with a minus sign for each lower end. A derivative in a limit is a face, one in a correlation is a
second derivative in the two variables' limits, and the derivative of a face is a combination of faces.
"""

import math
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats, Ints
from ermcli.normal.compiling import kernel
from ermcli.normal.conditioning import condition
from ermcli.normal.elementary import LOG_ROOT_2PI, ratio
from ermcli.normal.plackett import Points
from ermcli.normal.recipe import FINITE_END, UPPER_END, Variables, recipe_for
from ermcli.normal.univariate import FAR
from ermcli.normal.values import log_probability

_CHUNK = 512  # rows that stay in the first-level cache


class Derivatives(NamedTuple):
    """Of ln P in: each variable's limits moved together; each two-sided variable's lower limit; each correlation."""

    log_p: Floats  # (rows,)
    gradient: Floats  # (m, rows)
    hessian: Floats  # (m, m, rows), of which only the upper triangle is set


def face_derivatives(
    lower: Floats, upper: Floats, correlation: Floats, two_sided: Variables, order: int, points: Points
) -> Derivatives:
    recipe, log_p = recipe_for(len(lower), two_sided, order), log_probability(lower, upper, correlation, points)
    inputs, constants = np.empty((recipe.n_inputs, len(log_p))), []
    for variables, face in recipe.faces.items():
        given = condition(correlation, variables)
        own = inputs[face.inputs].reshape(1 + len(variables), -1)
        _place_ends(lower, upper, face.variables, face.ends, own)
        logs = log_probability(*given.limits(lower, upper, own[1:]), given.correlation, points)
        constant = math.log(math.prod(given.whitening.diagonal())) - len(variables) * LOG_ROOT_2PI
        _masses(logs, given.whitening.copy(), constant, log_p, own)
        constants += [given.whitening.T @ given.whitening, given.slopes]
    return Derivatives(log_p, *recipe.derivatives(inputs, constants))


@kernel
def _place_ends(lower: Floats, upper: Floats, variables: Ints, ends: Ints, out: Floats) -> None:
    """The face's sign, 0 at an infinite end, and then its variables' values, along (sets of ends × rows)."""
    n_rows = lower.shape[1]
    for e in range(len(ends)):
        signs = out[0, e * n_rows :]
        for i in range(n_rows):
            signs[i] = 1.0
        for place in range(len(variables)):
            low, high, end = lower[variables[place]], upper[variables[place]], ends[e, place]
            values = out[1 + place, e * n_rows :]
            for i in range(n_rows):
                below, above = low[i], high[i]
                is_upper = (end == UPPER_END) | ((end == FINITE_END) & (above < FAR))
                value, sign = (above, signs[i]) if is_upper else (below, -signs[i])
                values[i], signs[i] = (value, sign) if abs(value) < FAR else (0.0, 0.0)


@kernel
def _masses(logs: Floats, whitening: Floats, constant: float, log_p: Floats, own: Floats) -> None:
    """Turn a face's signs into its masses over P, and its values into pulls. `logs` are of the rest's rectangles."""
    size, n_rows = len(whitening), len(log_p)
    white = np.empty((size, _CHUNK))
    for first in range(0, len(logs), n_rows):
        for start in range(0, n_rows, _CHUNK):
            count, at = min(_CHUNK, n_rows - start), first + start
            exponents, masses, totals = logs[at:], own[0, at:], log_p[start:]
            for j in range(size):
                for i in range(count):
                    white[j, i] = 0.0
                for k in range(j + 1):
                    weight, values = whitening[j, k], own[1 + k, at:]
                    for i in range(count):
                        white[j, i] += weight * values[i]
                for i in range(count):
                    exponents[i] -= 0.5 * white[j, i] * white[j, i]
            for i in range(count):
                masses[i] *= ratio(exponents[i] + constant - totals[i])
            for k in range(size):
                pulls = own[1 + k, at:]
                for i in range(count):
                    pulls[i] = 0.0
                for j in range(k, size):
                    weight = whitening[j, k]
                    for i in range(count):
                        pulls[i] -= weight * white[j, i]
