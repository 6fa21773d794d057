"""The rows whose discrete outcome a fit leaves in no doubt."""

import numpy as np

from ermcli.arrays import Floats
from ermcli.model.layout import OutcomeKind
from ermcli.model.model import Equation, Model
from ermcli.parallel import in_order, spans

BLOCK_ROWS = 65536
CERTAIN = 5.54  # an index this far inside its range leaves a chance of 1.5e-8, the square root of a double's precision


def certain_rows(model: Model, theta: Floats, j: int, threads: int = 1) -> int:
    """How many rows have a probability of all but 1 for their level of equation j, given its covariates alone."""
    layout, equation = model.layout, model.equations[j]
    if equation.level is None:
        return 0
    cuts = layout.cutpoints(j) if layout.shapes[j].kind is OutcomeKind.ORDERED else None
    limits = np.pad(np.zeros((1, 1)) if cuts is None else theta[cuts], ((0, 0), (1, 1)), constant_values=np.inf)
    limits[:, 0] = -np.inf
    margin = CERTAIN * np.sqrt(1 + layout.effect_covariance(theta)[j, j])

    def count(span: slice) -> int:
        return _rows_inside(equation.take(span), theta[layout.coefficients(j)], limits, margin)

    return sum(in_order(count, spans(0, model.n_rows, BLOCK_ROWS), threads))


def _rows_inside(equation: Equation, coefficients: Floats, limits: Floats, margin: float) -> int:
    assert equation.level is not None
    index = np.zeros(len(equation.level)) if equation.offset is None else equation.offset.copy()
    with np.errstate(all="ignore"):  # rows that are not observed hold arbitrary values
        for column, coefficient in zip(equation.columns, coefficients, strict=True):
            if column is not None:
                index += coefficient * column
    far = (index < limits[:, -2].max() - margin) | (index > limits[:, 1].min() + margin)
    rows = np.flatnonzero(far & equation.observed())
    cut_set, level = 0 if equation.cut_set is None else equation.cut_set[rows], equation.level[rows]
    inside = np.minimum(index[rows] - limits[cut_set, level], limits[cut_set, level + 1] - index[rows])
    return int(np.count_nonzero(inside > margin))
