"""What stands in for −H under each of Stata's techniques."""

from collections.abc import Iterator
from itertools import chain, cycle, repeat

import numpy as np

from ermcli.arrays import Floats
from ermcli.optimize.surface import Point, Surface

NEWTON = "nr"


def schedule(techniques: tuple[tuple[str, int], ...]) -> Iterator[str]:
    """The technique of each iteration, without end."""
    return cycle(chain.from_iterable(repeat(name, max(turn, 1)) for name, turn in techniques))


def information(technique: str, surface: Surface, point: Point, before: tuple[Point, Floats] | None) -> Floats:
    """`before` is the previous point and the matrix used there, which dfp and bfgs update."""
    if technique == NEWTON:
        assert point.hessian is not None
        return -point.hessian
    if technique == "bhhh" or before is None:
        return surface.outer_product(point.u)
    previous, matrix = before
    return _updated(technique, _positive(matrix), point.u - previous.u, previous.gradient - point.gradient)


def _updated(technique: str, matrix: Floats, step: Floats, fall: Floats) -> Floats:
    """The secant update: the new matrix takes the step to the fall in the gradient."""
    image = matrix @ step
    expected, seen = step @ image, step @ fall
    if not seen > 1e-8 * expected > 0:
        return matrix  # the step met no concavity to learn from
    if technique == "bfgs":
        return matrix - np.outer(image, image) / expected + np.outer(fall, fall) / seen
    projection = np.eye(len(step)) - np.outer(fall, step) / seen
    return projection @ matrix @ projection.T + np.outer(fall, fall) / seen


def _positive(matrix: Floats) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.abs(values)) @ vectors.T
