"""Starting values that need no likelihood."""

from statistics import NormalDist

import numpy as np

from ermcli.arrays import Floats
from ermcli.model.layout import OutcomeKind, ParameterLayout, Role
from ermcli.model.model import ABSENT, Model

EFFECT_SHARE = 0.35  # of an error's variance, put down to the random effect until the data say otherwise


def neutral_start(model: Model) -> Floats:
    """Standardized parameters with no slopes or correlations, and cutpoints that give each level its share."""
    layout = model.layout
    phi = np.zeros(layout.size)
    for position, parameter in enumerate(layout.parameters):
        shape = layout.shapes[parameter.equation]
        if parameter.role is Role.VARIANCE:
            phi[position] = 1 - EFFECT_SHARE * shape.random_effect
        elif parameter.role is Role.TAIL:
            phi[position] = 1.0
        elif parameter.role is Role.EFFECT_VARIANCE:
            phi[position] = EFFECT_SHARE / (1 if shape.kind is OutcomeKind.CONTINUOUS else 1 - EFFECT_SHARE)
    for j, shape in enumerate(layout.shapes):
        if shape.kind is OutcomeKind.ORDERED:
            phi[layout.cutpoints(j)] = _cutpoints(model, j) / np.sqrt(1 - EFFECT_SHARE * shape.random_effect)
    return phi


def joined(layout: ParameterLayout, own_fits: list[Floats]) -> Floats:
    """The natural parameters of the whole model, from those of each equation alone; the errors are uncorrelated."""
    alone = [ParameterLayout((shape,)).position for shape in layout.shapes]
    theta = np.zeros(layout.size)
    for position, parameter in enumerate(layout.parameters):
        if parameter.role not in (Role.CORRELATION, Role.EFFECT_CORRELATION):
            level = parameter.level if parameter.role is Role.CUTPOINT else 0
            j = parameter.equation
            theta[position] = own_fits[j][alone[j][parameter._replace(equation=0, level=level)]]
    return theta


def _cutpoints(model: Model, j: int) -> Floats:
    """Shape (cut sets, levels − 1). Half a row is added to each level, so that an empty one keeps them apart."""
    shape, equation = model.layout.shapes[j], model.equations[j]
    assert equation.level is not None
    observed = equation.level != ABSENT
    cells = equation.level[observed].astype(np.intp)
    if equation.cut_set is not None:
        cells += equation.cut_set[observed].astype(np.intp) * shape.n_levels
    counts = np.bincount(cells, minlength=shape.n_cut_sets * shape.n_levels).reshape(-1, shape.n_levels) + 0.5
    shares = np.cumsum(counts, axis=1)[:, :-1] / counts.sum(axis=1, keepdims=True)
    return np.vectorize(NormalDist().inv_cdf)(shares)
