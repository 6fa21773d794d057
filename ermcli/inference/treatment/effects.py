"""Treatment effects as stacked estimating equations: regression adjustment, weighting, both, and control functions.

Every estimator here first fits a treatment model, or outcome models, or both, and then averages. With dⱼ the indicator
of treatment level j, pⱼ its probability and mⱼ the fitted mean of its potential outcome, level j's mean μⱼ solves

    ra, ipwra, cfunction   Σ w·s·(mⱼ − μⱼ) = 0
    ipw                    Σ w·dⱼ·(q/pⱼ)·(y − μⱼ) = 0
    aipw                   Σ w·[s·(mⱼ − μⱼ) + dⱼ·(q/pⱼ)·(y − mⱼ)] = 0

For the whole population s = q = 1; for those treated at level t, s = dₜ and q = pₜ. The outcome models of ipwra are
weighted by q/pⱼ, and those of cfunction have the treatment model's residual as a regressor.
Sources: Wooldridge (2010), chapter 21; Cattaneo (2010) for several levels.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from ermcli.arrays import Floats, Ints
from ermcli.errors import StataError
from ermcli.inference.treatment.responses import Response, TreatmentModel
from ermcli.linear.least_squares import least_squares
from ermcli.linear.stacked import ByBlock, ParameterBlock, StackedFit, stacked_fit
from ermcli.linear.two_step import hazard
from ermcli.model.collinearity import redundant_columns
from ermcli.model.large_matrices import Compact
from ermcli.model.regressors import as_columns, beside

EffectMethod: TypeAlias = Literal["ra", "ipw", "ipwra", "aipw", "cfunction"]


@dataclass(frozen=True, eq=False)
class EffectEquations:
    """The equations for J levels. Their blocks are named "mean j", "outcome j", "residual j" and "treatment j"."""

    method: EffectMethod
    y: Floats  # (n,)
    level: Ints  # (n,): 0, ..., J − 1
    weights: Floats
    response: Response
    designs: Sequence[Compact]  # each level's X, shape (n, kⱼ); none for ipw
    treatment: TreatmentModel | None  # already fitted; None for ra
    among: int | None = None  # the level whose members are averaged over, if not everyone is
    efficient_weights: bool = False  # whether aipw weighs its outcome models by (1/p)·(1/p − 1)

    @property
    def levels(self) -> range:
        return range(int(self.level.max()) + 1)

    def fit(self) -> StackedFit:
        """Solve the equations in turn, and linearize them together."""
        n, spread = len(self.y), float(self.y.std())
        blocks: dict[str, ParameterBlock] = {}
        if self.treatment is not None:
            for j, b in zip(self.treatment.modelled, self.treatment.b, strict=True):
                blocks[f"treatment {j}"] = ParameterBlock(self.treatment.Z, b)
        p = self._probabilities(_indexes(blocks))
        for j in range(len(self.designs)):
            blocks |= self._outcome_blocks(j, p, spread if self.response.is_linear else 1.0)

        indexes = _indexes(blocks)
        for j in self.levels:
            total, share = self._mean_terms(j, indexes, p)
            blocks[f"mean {j}"] = ParameterBlock.scalar(float(self.weights @ total / (self.weights @ share)), n, spread)
        return stacked_fit(blocks, self.residuals, self.weights)

    def residuals(self, indexes: ByBlock) -> ByBlock:
        residuals, p = {}, self._probabilities(indexes)
        if self.treatment is not None:
            scores = self.treatment.scores(self._treatment_indexes(indexes))
            residuals = {f"treatment {j}": score for j, score in zip(self.treatment.modelled, scores, strict=True)}
        for j in range(len(self.designs)):
            score = self._outcome_weights(j, p) * self.response.score(self.y, self._outcome_index(j, indexes, p))
            residuals[f"outcome {j}"] = score
            if self.method == "cfunction":
                residuals[f"residual {j}"] = score * self._control_function(p)
        for j in self.levels:
            total, share = self._mean_terms(j, indexes, p)
            residuals[f"mean {j}"] = total - share * indexes[f"mean {j}"]
        return residuals

    def _outcome_blocks(self, j: int, p: Floats, scale: float) -> dict[str, ParameterBlock]:
        X, rows = self.designs[j], self.level == j
        weights = (self.weights * self._outcome_weights(j, p))[rows]
        if self.method != "cfunction":
            return {f"outcome {j}": ParameterBlock(X, self.response.fit(self.y[rows], X[rows], weights), scale)}
        regressors = beside(self._control_function(p), X)
        _check_identified(regressors[rows])
        b = self.response.fit(self.y[rows], regressors[rows], weights)
        return {
            f"outcome {j}": ParameterBlock(X, b[1:], scale),
            f"residual {j}": ParameterBlock.scalar(b[0], len(self.y), scale),
        }

    def _treatment_indexes(self, indexes: ByBlock) -> Floats:
        assert self.treatment is not None
        return np.array([indexes[f"treatment {j}"] for j in self.treatment.modelled])

    def _probabilities(self, indexes: ByBlock) -> Floats:
        """Shape (J, n); empty with no treatment model."""
        return np.empty(0) if self.treatment is None else self.treatment.probabilities(self._treatment_indexes(indexes))

    def _control_function(self, p: Floats) -> Floats:
        return self.level - p[1]

    def _inverse_weights(self, j: int, p: Floats) -> Floats:
        """dⱼ·q/pⱼ."""
        return (self.level == j) * (1.0 if self.among is None else p[self.among]) / p[j]

    def _outcome_weights(self, j: int, p: Floats) -> Floats:
        if self.method == "ipwra":
            return self._inverse_weights(j, p)
        if self.efficient_weights:
            return (self.level == j) / p[j] * (1 / p[j] - 1)
        return (self.level == j).astype(np.float64)

    def _outcome_index(self, j: int, indexes: ByBlock, p: Floats) -> Floats:
        index = indexes[f"outcome {j}"]
        return index + indexes[f"residual {j}"] * self._control_function(p) if self.method == "cfunction" else index

    def _mean_terms(self, j: int, indexes: ByBlock, p: Floats) -> tuple[Floats, Floats]:
        """a and c in the equation Σ w·(a − c·μⱼ) = 0."""
        if self.method == "ipw":
            share = self._inverse_weights(j, p)
            return share * self.y, share
        share = np.ones(len(self.y)) if self.among is None else (self.level == self.among).astype(np.float64)
        fitted = self.response.mean(self._outcome_index(j, indexes, p))
        correction = self._inverse_weights(j, p) * (self.y - fitted) if self.method == "aipw" else 0.0
        return share * fitted + correction, share


def _indexes(blocks: dict[str, ParameterBlock]) -> ByBlock:
    return {name: block.X @ block.b for name, block in blocks.items()}


def _check_identified(regressors: Compact) -> None:
    if redundant_columns([], as_columns(regressors), np.ones(regressors.shape[0], dtype=bool)):
        raise StataError(
            498,
            "the control function is collinear with the outcome's covariates; "
            "the treatment model needs a variable that the outcome model lacks",
        )


def constrained_normal_effect(y: Floats, X: Compact, treatment: TreatmentModel, by_level: bool) -> StackedFit:
    """The control-function estimator of a linear model whose error is jointly normal with a probit treatment's.

    With h the probit's hazard, E(y | x, z, t) = x′β + λ·h and Var(y | x, z, t) = σ² − λ²·h·(h + z′γ), where λ = ρ·σ.
    The blocks are "outcome", "treatment", "lambda g" and "variance g"; g is 0, or with `by_level` each level.
    """
    n, spread, weights, treated = len(y), float(y.std()), treatment.weights, treatment.level == 1
    groups = np.array([~treated, treated] if by_level else [np.ones(n)], dtype=np.float64)

    def errors(indexes: ByBlock) -> tuple[Floats, Floats, Floats]:
        """h, the outcome's residual, and the row's estimate of σ²."""
        h = hazard(indexes["treatment"], treated)
        slope = sum(group * indexes[f"lambda {g}"] for g, group in enumerate(groups))
        error = y - indexes["outcome"] - slope * h
        return h, error, error**2 + slope**2 * h * (h + indexes["treatment"])

    def residuals(indexes: ByBlock) -> ByBlock:
        h, error, square = errors(indexes)
        lambdas = {f"lambda {g}": group * h * error for g, group in enumerate(groups)}
        variances = {f"variance {g}": group * (square - indexes[f"variance {g}"]) for g, group in enumerate(groups)}
        return {"outcome": error, "treatment": h, **lambdas, **variances}

    regressors = beside(X, *(groups * hazard(treatment.Z @ treatment.b[0], treated)))
    _check_identified(regressors)
    b, lambdas = np.split(least_squares(y, regressors, weights).b, [X.shape[1]])
    blocks = {"outcome": ParameterBlock(X, b, spread), "treatment": ParameterBlock(treatment.Z, treatment.b[0])}
    blocks |= {f"lambda {g}": ParameterBlock.scalar(value, n, spread) for g, value in enumerate(lambdas)}
    square = errors(_indexes(blocks))[2]
    for g, group in enumerate(groups):
        blocks[f"variance {g}"] = ParameterBlock.scalar(np.average(square, weights=weights * group), n, spread**2)
    return stacked_fit(blocks, residuals, weights)


def in_normal_metric(fit: StackedFit, n_groups: int) -> StackedFit:
    """With atanh ρ and ln σ for each group in turn, in place of the last blocks, those of λ and σ²."""
    first = len(fit.b) - 2 * n_groups
    b, jacobian = fit.b.copy(), np.zeros((len(fit.b),) * 2)
    jacobian[:first, :first] = np.eye(first)
    for g in range(n_groups):
        slope, variance, row = first + g, first + n_groups + g, first + 2 * g
        sigma = np.sqrt(fit.b[variance])
        rho = fit.b[slope] / sigma
        if abs(rho) >= 1:
            raise StataError(498, f"the control function implies a correlation of {rho:.3f}, which is beyond ±1")
        b[row : row + 2] = np.arctanh(rho), np.log(sigma)
        jacobian[row, [slope, variance]] = np.array([1 / sigma, -rho / (2 * sigma**2)]) / (1 - rho**2)
        jacobian[row + 1, variance] = 1 / (2 * sigma**2)
    return fit.mapped(jacobian, b)


def contrasts_of(fit: StackedFit, n_levels: int, control: int | None) -> Floats:
    """The matrix that takes b to the effects and then the control's mean or, with no control, to the means."""
    means = np.eye(len(fit.b))[[fit.positions[f"mean {j}"].start for j in range(n_levels)]]
    if control is None:
        return means
    return np.vstack([np.delete(means, control, axis=0) - means[control], means[control]])
