"""Simulated Models with their true parameters, and a plain, slow statement of their likelihood."""

from dataclasses import replace

import numpy as np
from scipy import special, stats

from ermcli.model.layout import EquationShape, OutcomeKind, ParameterLayout, Regime, Role
from ermcli.model.model import ABSENT, Equation, Model, Quadrature

KINDS = {
    "linear": OutcomeKind.CONTINUOUS,
    "censored": OutcomeKind.CONTINUOUS,  # exact between two limits
    "interval": OutcomeKind.CONTINUOUS,  # exact, in a band, or open on either side
    "probit": OutcomeKind.PROBIT,
    "select": OutcomeKind.PROBIT,  # the main outcome is seen only where this is 1
    "ordered": OutcomeKind.ORDERED,
}
CUTPOINTS = np.array([-0.8, 0.1, 0.9])


def simulate(
    kinds,
    rows=300,
    seed=0,
    *,
    rho=0.4,
    periods=None,
    nore=(),
    regimes=False,
    cut_sets=False,
    offset=False,
    weights=False,
    quadrature=None,
):
    """Return (model, theta). `kinds` names the equations, the main one first: "ordered select linear".

    Each equation has a shared covariate, an instrument of its own and, unless ordered, a constant; the main one has
    the other outcomes too, except "select". Errors correlate at about `rho`. `periods` (a number, or the size of each
    panel) gives random effects to the equations not in `nore`. `regimes` and `cut_sets` make the main equation's
    covariances and cutpoints depend on an exogenous group.
    """
    kinds, rng = kinds.split(), np.random.default_rng(seed)
    panel = None
    if periods is not None:
        sizes = np.full(rows // periods, periods) if np.isscalar(periods) else periods
        panel = np.repeat(np.arange(len(sizes)), sizes)
        rows = len(panel)
    layout = _layout(kinds, [panel is not None and j not in nore for j in range(len(kinds))], regimes, cut_sets)
    theta = np.array([_true_value(parameter, rho) for parameter in layout.parameters])
    group, shared = rng.integers(2, size=rows), rng.standard_normal(rows)
    errors = _errors(layout, theta, group * regimes, panel, rng)

    equations, covariates, seen = [], [], np.ones(rows, dtype=bool)
    for j in reversed(range(len(kinds))):
        columns = [shared, rng.standard_normal(rows), *(covariates if j == 0 else [])]
        columns += [np.ones(rows)] * layout.shapes[j].constant
        shift = 0.3 * rng.standard_normal(rows) + 0.2 if offset else None
        latent = theta[layout.coefficients(j)] @ columns + errors[:, j] + (shift if offset else 0)
        cut_set = group if layout.shapes[j].n_cut_sets > 1 else None
        cuts = theta[layout.cutpoints(j)][0 if cut_set is None else cut_set] if kinds[j] == "ordered" else np.zeros(1)
        equation = _observed(kinds[j], latent, cuts, seen | (j > 0), rng)
        equations.insert(0, replace(equation, columns=tuple(columns), offset=shift, cut_set=cut_set))
        if kinds[j] == "select":
            seen &= equation.level == 1
        else:
            covariates.insert(0, np.clip(latent, -0.5, 1.5) if equation.level is None else equation.level)
    unit_weights = rng.uniform(0.5, 3, rows)[slice(None) if panel is None else panel] if weights else None
    regime = group if regimes else None
    return Model(layout, tuple(equations), rows, unit_weights, regime, panel, quadrature or Quadrature()), theta


def _layout(kinds, effects, regimes, cut_sets):
    shapes = []
    for j, kind in enumerate(kinds):
        ordered = kind == "ordered"
        size = 2 + (not ordered) + (sum(other != "select" for other in kinds[1:]) if j == 0 else 0)
        levels = len(CUTPOINTS) + 1 if ordered else 2 * (KINDS[kind] is OutcomeKind.PROBIT)
        shapes.append(
            EquationShape(KINDS[kind], size, not ordered, levels, 1 + (ordered and cut_sets and j == 0), effects[j])
        )
    shapes[0] = replace(shapes[0], variance_by_regime=regimes, correlations_by_regime=regimes)
    second = Regime(int(shapes[0].kind is OutcomeKind.CONTINUOUS), int(len(kinds) > 1))
    return ParameterLayout(tuple(shapes), (Regime(), second) if regimes else (Regime(),))


def _true_value(parameter, rho):
    role, equation, item, level = parameter
    return {
        Role.COEFFICIENT: (0.4 * (-1) ** equation, 0.8, 0.3, -0.3)[item % 4],
        Role.CUTPOINT: CUTPOINTS[item % 3] + 0.3 * level,
        Role.VARIANCE: 1.4 + 0.2 * equation - 0.6 * level,
        Role.CORRELATION: rho * (1 - 0.4 * level) * (1 if equation == 0 else abs(rho) ** 0.5 * np.sign(rho)),
        Role.EFFECT_VARIANCE: 0.6 - 0.08 * equation,
        Role.EFFECT_CORRELATION: 0.3,
    }[role]


def _errors(layout, theta, regime, panel, rng):
    size = len(layout.shapes)
    factors = np.array([np.linalg.cholesky(layout.error_covariance(theta, r)) for r in range(len(layout.regimes))])
    errors = np.einsum("rij,rj->ri", factors[regime], rng.standard_normal((len(regime), size)))
    if panel is None:
        return errors
    return errors + rng.multivariate_normal(np.zeros(size), layout.effect_covariance(theta), panel.max() + 1)[panel]


def _observed(kind, latent, cuts, seen, rng):
    if KINDS[kind] is not OutcomeKind.CONTINUOUS:
        return Equation((), level=np.where(seen, (latent[:, None] > cuts).sum(axis=1), ABSENT))
    lower, upper = latent, latent
    if kind == "interval":
        banded = rng.random(len(latent)) < 0.7
        lower, upper = np.where(banded, [np.floor(2 * latent) / 2, np.floor(2 * latent + 1) / 2], latent)
    if kind != "linear":
        lower, upper = np.where(latent < -0.5, [[-np.inf], [-0.5]], [lower, upper])
        lower, upper = np.where(latent > 1.5, [[1.5], [np.inf]], [lower, upper])
    return Equation((), lower=np.where(seen, lower, -np.inf), upper=np.where(seen, upper, np.inf))


def error_ranges(model, theta):
    """The lower and upper ends of each error's range, (rows, equations)."""
    ends = []
    for j, (shape, equation) in enumerate(zip(model.layout.shapes, model.equations, strict=True)):
        pairs = zip(theta[model.layout.coefficients(j)], equation.columns, strict=True)
        index = sum(b * column for b, column in pairs if column is not None)
        index = index + (0 if equation.offset is None else equation.offset)
        limits = [equation.lower, equation.upper]
        if equation.level is not None:
            cuts = theta[model.layout.cutpoints(j)] if shape.kind is OutcomeKind.ORDERED else np.zeros((1, 1))
            cuts = np.pad(cuts, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
            limits = [cuts[0 if equation.cut_set is None else equation.cut_set, equation.level + k] for k in (0, 1)]
        ends.append(np.where(equation.observed(), np.array(limits) - index, [[-np.inf], [np.inf]]))
    return np.transpose(ends, (1, 2, 0))


def plain_logliks(model, theta, effects=None):
    """Each row's log likelihood, straight from its definition; (rows, points) given `effects` (points, equations)."""
    shifts = np.zeros((1, len(model.equations))) if effects is None else effects
    logliks = np.zeros((model.n_rows, len(shifts)))
    for row, (lower, upper) in enumerate(zip(*error_ranges(model, theta), strict=True)):
        covariance = model.layout.error_covariance(theta, 0 if model.regime is None else model.regime[row])
        exact = lower == upper
        bounded = ~exact & (np.isfinite(lower) | np.isfinite(upper))
        residuals, given = (lower - shifts)[:, exact], covariance[np.ix_(exact, exact)]
        slopes = np.linalg.solve(given, covariance[np.ix_(exact, bounded)])
        means = shifts[:, bounded] + residuals @ slopes
        rest = covariance[np.ix_(bounded, bounded)] - covariance[np.ix_(bounded, exact)] @ slopes
        logliks[row] = np.log(np.maximum(_rectangle(lower[bounded] - means, upper[bounded] - means, rest), 1e-300))
        if exact.any():
            logliks[row] += stats.multivariate_normal(cov=given).logpdf(residuals)
    return logliks[:, 0] if effects is None else logliks


def _rectangle(lower, upper, covariance, rule=special.roots_legendre(36)):  # noqa: B008
    """By integrating over one variable after another. Limits are (..., variables)."""
    if not len(covariance):
        return np.ones(lower.shape[:-1])
    deviation = np.sqrt(covariance[0, 0])
    low, high = lower[..., 0] / deviation, upper[..., 0] / deviation
    if len(covariance) == 1:
        return np.where(low > 0, special.ndtr(-low) - special.ndtr(-high), special.ndtr(high) - special.ndtr(low))
    low, high = np.clip(low, -7.5, 7.5)[..., None], np.clip(high, -7.5, 7.5)[..., None]
    x, slopes = low + (high - low) * (rule[0] + 1) / 2, covariance[0, 1:] / deviation
    means, rest = x[..., None] * slopes, covariance[1:, 1:] - np.outer(slopes, slopes)
    inner = _rectangle(lower[..., None, 1:] - means, upper[..., None, 1:] - means, rest)
    return ((high - low) / 2 * np.exp(-x * x / 2) * inner) @ rule[1] / np.sqrt(2 * np.pi)


def differences(function, point, step=1e-5):
    """Central differences, one row for each entry of `point`."""
    return np.array(
        [(function(point + move) - function(point - move)) / (2 * step) for move in step * np.eye(len(point))]
    )
