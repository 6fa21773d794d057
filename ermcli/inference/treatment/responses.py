"""The outcome and treatment models that are steps of a treatment-effects estimator, fitted on plain arrays."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from scipy.special import expit, ndtr, softmax

from ermcli.arrays import Floats, Ints
from ermcli.errors import StataError
from ermcli.linear.least_squares import least_squares
from ermcli.model.large_matrices import Compact
from ermcli.model.layout import EquationShape, OutcomeKind, ParameterLayout, ResponseFamily
from ermcli.model.model import Equation, Model
from ermcli.model.regressors import as_columns
from ermcli.objectives.generalized import binomial_curve, multinomial_derivatives, poisson_curve
from ermcli.objectives.indexed import IndexDerivatives, IndexObjective
from ermcli.optimize.diagnosis import Defect
from ermcli.optimize.fit import Fit, maximize
from ermcli.optimize.newton import MaximizeOptions

RowLikelihood: TypeAlias = Callable[[Floats, Floats], IndexDerivatives]  # of outcomes and indexes, both (rows, m)

_TIGHT = MaximizeOptions(nrtolerance=1e-12)  # the equations of later steps are solved at these estimates


def _logit(y: Floats, indexes: Floats) -> IndexDerivatives:
    """Multinomial, with a column for each level but the base; y may hold shares."""
    with_base = multinomial_derivatives(np.insert(y, 0, 1 - y.sum(axis=1), axis=1), np.insert(indexes, 0, 0.0, axis=1))
    return IndexDerivatives(with_base.loglik, with_base.gradient[:, 1:], with_base.hessian[:, 1:, 1:])


def _probit(y: Floats, index: Floats) -> IndexDerivatives:
    return binomial_curve("probit", y[:, 0], 1 - y[:, 0], index[:, 0]).as_row_derivatives()


def _poisson(y: Floats, index: Floats) -> IndexDerivatives:
    return poisson_curve(y[:, 0], index[:, 0]).as_row_derivatives()


class _StepObjective(IndexObjective):
    """A likelihood in m indexes that share their covariates."""

    def __init__(self, likelihood: RowLikelihood, y: Floats, X: Compact, weights: Floats) -> None:
        shape = EquationShape(OutcomeKind.PROBIT, X.shape[1], n_levels=2, family=ResponseFamily("binomial"))
        layout, columns = ParameterLayout((shape,) * y.shape[1]), as_columns(X)  # with a family, it has no correlations
        equations = tuple(Equation(columns, level=(outcome > 0).astype(np.int16)) for outcome in y.T)
        # An exponential mean has the outcome's units, which neither the start nor the tolerance may depend on.
        self._unit = (float(y.mean()) or 1.0) if likelihood is _poisson else 1.0
        super().__init__(Model(layout, equations, len(y), weights / weights.mean() / self._unit))
        self._likelihood, self._y = likelihood, y

    def row_derivatives(self, rows: slice, indexes: Floats, ancillary: Floats) -> IndexDerivatives:
        return self._likelihood(self._y[rows], indexes)

    def null_start(self) -> Floats:
        return self.constant_start(np.log(self._unit))

    def _pilot_estimate(self, metric: object, constraints: object) -> None:
        """None: the outcomes are not in the model, so it cannot be fitted on a part of the rows."""
        return


def _maximized(likelihood: RowLikelihood, y: Floats, X: Compact, weights: Floats) -> Fit:
    return maximize(_StepObjective(likelihood, y, X, weights), options=_TIGHT)


def _is_proper(fit: Fit) -> bool:
    return fit.converged and all(finding.defect is Defect.NEAR_SINGULAR for finding in fit.findings)


@dataclass(frozen=True)
class Response:
    """A model of an outcome's mean, E(y | x) = mean(x′β)."""

    mean: Callable[[Floats], Floats]
    likelihood: RowLikelihood | None = None  # None for least squares
    support: Literal["real", "binary", "fraction", "nonnegative"] = "real"

    @property
    def is_linear(self) -> bool:
        return self.likelihood is None

    def check(self, y: Floats, name: str) -> None:
        if self.support == "binary" and not np.isin(y, (0, 1)).all():
            raise StataError(450, f"{name} is not a 0/1 variable, as a logit or probit outcome must be")
        if self.support == "fraction" and (y.min() < 0 or y.max() > 1):
            raise StataError(459, f"{name} has values outside [0, 1], so it is not a fractional outcome")
        if self.support == "nonnegative" and y.min() < 0:
            raise StataError(459, f"{name} must be greater than or equal to zero for an exponential mean")

    def score(self, y: Floats, index: Floats) -> Floats:
        """Each row's derivative of its criterion in the index."""
        return y - index if self.likelihood is None else self.likelihood(y[:, None], index[:, None]).gradient[:, 0]

    def fit(self, y: Floats, X: Compact, weights: Floats) -> Floats:
        if self.likelihood is None:
            return least_squares(y, X, weights).b
        fit = _maximized(self.likelihood, y[:, None], X, weights)
        if not _is_proper(fit):
            raise StataError(
                322,
                "the outcome model has no finite estimate: within a treatment level, "
                "the outcome does not vary or a covariate predicts it perfectly",
            )
        return fit.b


RESPONSES = {
    "linear": Response(np.positive),
    "logit": Response(expit, _logit, "binary"),
    "probit": Response(ndtr, _probit, "binary"),
    "poisson": Response(np.exp, _poisson, "nonnegative"),
    "flogit": Response(expit, _logit, "fraction"),
    "fprobit": Response(ndtr, _probit, "fraction"),
}
RESPONSES |= {"exponential": RESPONSES["poisson"], "fractional": RESPONSES["fprobit"]}  # as eteffects names them

_TREATMENT_LIKELIHOODS = {"logit": _logit, "probit": _probit}


def treatment_probabilities(link: str, indexes: Floats, control: int) -> Floats:
    """Each level's probability, shape (J, n), from the indexes of all levels but the control, shape (J − 1, n)."""
    if link == "probit":
        return ndtr(np.insert(indexes, control, -indexes[0], axis=0))
    return softmax(np.insert(indexes, control, 0.0, axis=0), axis=0)


@dataclass(frozen=True, eq=False)
class TreatmentModel:
    """A fitted probit, logit or multinomial logit of the treatment."""

    link: str
    level: Ints  # (n,): 0, ..., J − 1
    control: int  # the base level
    Z: Compact  # (n, k)
    weights: Floats
    b: Floats  # (J − 1, k)
    V: Floats  # the inverse information, with the weights taken as frequencies
    is_proper: bool  # whether the maximum is finite and was reached

    @classmethod
    def fitted(cls, link: str, level: Ints, control: int, Z: Compact, weights: Floats) -> "TreatmentModel":
        chosen = _indicators(level, control)
        fit = _maximized(_TREATMENT_LIKELIHOODS[link], chosen, Z, weights)
        b, V = fit.b.reshape(-1, Z.shape[1]), fit.covariance / weights.mean()
        return cls(link, level, control, Z, weights, b, V, _is_proper(fit))

    @property
    def modelled(self) -> list[int]:
        """The levels that have an index."""
        return [j for j in range(len(self.b) + 1) if j != self.control]

    @property
    def p(self) -> Floats:
        return self.probabilities(self.b @ self.Z.T)

    @property
    def density(self) -> Floats:
        """With two levels, the derivative of the probability in the index."""
        if self.link == "logit":
            return self.p.prod(axis=0)
        return np.exp(-((self.Z @ self.b[0]) ** 2) / 2) / np.sqrt(2 * np.pi)

    def probabilities(self, indexes: Floats) -> Floats:
        return treatment_probabilities(self.link, indexes, self.control)

    def scores(self, indexes: Floats) -> Floats:
        """The log likelihood's derivatives in the indexes, shape (J − 1, n)."""
        return _TREATMENT_LIKELIHOODS[self.link](_indicators(self.level, self.control), indexes.T).gradient.T


def _indicators(level: Ints, control: int) -> Floats:
    return np.delete(np.eye(int(level.max()) + 1), control, axis=1)[level]
