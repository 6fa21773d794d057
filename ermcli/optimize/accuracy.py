"""Whether the rule that integrates the random effects is fine enough for the estimates."""

from dataclasses import replace

import numpy as np

from ermcli.arrays import Floats, Mask
from ermcli.errors import StataError
from ermcli.likelihood.likelihood import Likelihood
from ermcli.model.model import Equation
from ermcli.optimize.surface import Surface

LARGE_EFFECT = 1.5  # its variance over the row error's; smaller effects are not worth the pass that checks them
NOTABLE_SHIFT = 0.4  # standard errors


def inexact_rows(equation: Equation) -> Mask:
    """The rows that give a range for the equation's error, and not its value."""
    return equation.observed() & (equation.level is not None or equation.lower != equation.upper)


def is_too_coarse(surface: Surface, phi: Floats, root: Floats) -> bool:
    """Whether a Newton step under a finer rule would move the estimate notably. `root` is a square root of D in phi."""
    model = surface.model
    ratios = np.diag(model.layout.effect_covariance(phi)) / np.diag(model.layout.error_covariance(phi))
    if not any(inexact_rows(model.equations[j]).any() for j in np.flatnonzero(ratios > LARGE_EFFECT)):
        return False
    rule = replace(model.quadrature, effect_points=model.quadrature.effect_points * 7 // 4 + 1, adaptive=True)
    try:
        finer = Likelihood(replace(model, quadrature=rule), surface.likelihood.threads)
    except StataError:  # past the limit on nodes, so the rule is about as fine as it can be
        return False
    with np.errstate(all="ignore"):  # the outermost nodes may have no probability at all
        finer.adapt(phi)
        gradient = finer.evaluate(phi, 1).gradient
    assert gradient is not None
    return not np.linalg.norm(gradient @ root) <= NOTABLE_SHIFT * np.sqrt(surface.mean_weight)
