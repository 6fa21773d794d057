"""The rows whose discrete outcome a fit leaves in no doubt."""

import numpy as np

from ermcli.arrays import Floats
from ermcli.diagnostics.samples import level_limits
from ermcli.model.model import Equation
from ermcli.model.sparse import linear_index
from ermcli.objectives.base import ModelObjective
from ermcli.optimize.fit import Fit
from ermcli.parallel import in_order, spans

BLOCK_ROWS = 65536


def certain_rows(fit: Fit, j: int) -> int:
    """How many rows have a probability of all but 1 for their level of equation j, given its covariates alone."""
    objective = ModelObjective.of(fit)
    model = objective.model
    layout, equation = model.layout, model.equations[j]
    if equation.level is None or np.isinf(objective.certain_margin):
        return 0

    theta = fit.criterion.metric.to_natural(fit.b)
    limits = level_limits(layout, theta, j)
    margin = objective.certain_margin * np.sqrt(1 + layout.effect_covariance(theta)[j, j])

    def count(span: slice) -> int:
        part, n_rows = equation.take(span), span.stop - span.start
        with np.errstate(all="ignore"):  # rows that are not observed hold arbitrary values
            index = linear_index(part.columns, theta[layout.coefficients(j)], n_rows)
            index += 0 if part.offset is None else part.offset
            margins = (
                margin * np.exp(linear_index(part.scale_columns, theta[layout.scale_coefficients(j)], n_rows))
                if part.scale_columns
                else margin
            )
        return _rows_inside(part, index, limits, margins)

    return sum(in_order(count, spans(0, model.n_rows, BLOCK_ROWS), objective.threads))


def _rows_inside(equation: Equation, index: Floats, limits: Floats, margin: Floats | float) -> int:
    assert equation.level is not None

    # Only a row far below the last cutpoint, or far above the first, can be certain.
    far = (index < limits[:, -2].max() - margin) | (index > limits[:, 1].min() + margin)
    rows = np.flatnonzero(far & equation.observed())
    cut_set = 0 if equation.cut_set is None else equation.cut_set[rows]
    level = equation.level[rows]
    inside = np.minimum(index[rows] - limits[cut_set, level], limits[cut_set, level + 1] - index[rows])
    return int(np.count_nonzero(inside > np.broadcast_to(margin, index.shape)[rows]))
