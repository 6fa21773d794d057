"""The directions in which the data leave the parameters free. A margin that moves along one is not estimable."""

import numpy as np

from ermcli.arrays import Floats, Mask
from ermcli.data.dataset import Dataset
from ermcli.data.sources import Sources
from ermcli.model.layout import OutcomeKind
from ermcli.postestimation.fitted import Fitted
from ermcli.postestimation.view import is_carried
from ermcli.specification.design import ranks
from ermcli.specification.sample import selected_rows
from ermcli.specification.specification import MAIN


def undetermined_directions(fit: Fitted, data: Dataset, rows: Mask) -> Floats:
    """One for each empty or omitted cell; shape (directions, parameters). `rows` stand in for a lost e(sample)."""
    sample = fit.estimates.sample_mask(data)
    directions = [np.zeros((0, len(fit.parameters)))]
    for j, equation in enumerate(fit.specification.equations):
        if any(is_carried(column) and column.status != "estimated" for column in equation.columns):
            everywhere = Sources(data)
            used = (sample if sample.any() else rows) & everywhere.complete(equation.sources)
            if j == MAIN and sample.any():
                used &= selected_rows(fit.specification.equations, everywhere)
            directions.append(_directions(fit, j, Sources(data, used)))
    return np.vstack(directions)


def _directions(fit: Fitted, equation: int, sources: Sources) -> Floats:
    """Raising an omitted coefficient changes no row's fit if the columns that span its own give way."""
    spec, layout = fit.specification.equations[equation], fit.specification.layout
    unit = np.eye(len(fit.parameters))
    pairs = list(zip(spec.columns, unit[layout.coefficients(equation)], strict=True))
    spanning = [(sources.column(column), move) for column, move in pairs if column.status == "estimated"]
    if spec.kind is OutcomeKind.ORDERED:  # lowering a set of cutpoints does what raising a constant would
        by = spec.cuts_by
        cut_set = ranks(sources.variable(by.source).values, by.levels) if by else np.zeros(sources.n_rows)
        spanning += [(cut_set == rank, -unit[cuts].sum(axis=0)) for rank, cuts in enumerate(layout.cutpoints(equation))]
    free = [
        (sources.column(column), move) for column, move in pairs if is_carried(column) and column.status != "estimated"
    ]
    targets, directions = (np.array(part, dtype=np.float64) for part in zip(*free, strict=True))
    if not spanning or not targets.any():
        return directions
    design, moves = (np.array(part, dtype=np.float64) for part in zip(*spanning, strict=True))
    scales = np.maximum(np.abs(design).max(axis=1, keepdims=True), np.finfo(float).tiny)
    weights = np.linalg.lstsq((design / scales).T, targets.T)[0]
    weights[np.abs(weights) < 1e-7 * np.abs(weights).max(axis=0)] = 0.0  # rounding, not dependence
    return directions - (weights / scales).T @ moves
