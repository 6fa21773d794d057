"""Small simulated models, built from arrays."""

import numpy as np

from ermcli.model.layout import EquationShape, OutcomeKind, ParameterLayout
from ermcli.model.model import Equation, Model
from ermcli.objectives.normal import NormalObjective
from ermcli.optimize.fit import maximize
from ermcli.optimize.newton import MaximizeOptions


def continuous(y, *columns, seen=True):
    columns = (*columns, np.ones(len(y)))
    equation = Equation(columns, lower=np.where(seen, y, -np.inf), upper=np.where(seen, y, np.inf))
    return EquationShape(OutcomeKind.CONTINUOUS, len(columns), constant=True), equation


def probit(y, *columns):
    columns = (*columns, np.ones(len(y)))
    return EquationShape(OutcomeKind.PROBIT, len(columns), constant=True, n_levels=2), Equation(
        columns, level=y.astype(int)
    )


def ordered(y, *columns):
    return EquationShape(OutcomeKind.ORDERED, len(columns), n_levels=int(y.max()) + 1), Equation(columns, level=y)


def model_of(*parts, **fields):
    shapes, equations = zip(*parts, strict=True)
    return Model(ParameterLayout(shapes), equations, len(equations[0].columns[0]), **fields)


def fitted(model, constraints=None, metric=None, observe=None, **options):
    return maximize(NormalObjective(model), metric, MaximizeOptions(**options), constraints, observe)


def draws(rows, rho, seed):
    """A covariate, an instrument, and two errors with this correlation."""
    x, z, first, second = np.random.RandomState(seed).randn(4, rows)
    return x, z, rho * second + np.sqrt(1 - rho**2) * first, second


def heckman(rows=600, rho=0.5, seed=1, **fields):
    """Parameters: x, _cons; x, z, _cons; the variance; the correlation."""
    x, z, error, selection_error = draws(rows, rho, seed)
    selected = 0.3 + 0.4 * x + z + selection_error > 0
    return model_of(continuous(1 + x + 2 * error, x, seen=selected), probit(selected, x, z), **fields)


def treated_ordinal(rows=600, rho=0.5, seed=1):
    """Parameters: x, treatment; x, z, _cons; three cutpoints; the correlation."""
    x, z, error, treatment_error = draws(rows, rho, seed)
    treated = 0.4 * x + z + treatment_error > 0
    y = np.searchsorted([-0.7, 0.2, 1.1], 0.5 * x + 0.6 * treated + error)
    return model_of(ordered(y, x, treated), probit(treated, x, z))


def standard_errors(covariance):
    return np.sqrt(np.diag(covariance))


def loglik_at(fit, b):
    likelihood = fit.objective.likelihood
    return likelihood.evaluate(likelihood.scaling.to_standard(fit.criterion.metric.to_natural(b)), 0).loglik


def differences(function, point, step=1e-5):
    """Central differences; the last axis is the argument's."""
    moves = np.eye(len(point)) * step
    return np.stack([(function(point + move) - function(point - move)) / (2 * step) for move in moves], axis=-1)
