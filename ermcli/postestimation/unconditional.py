"""The covariance of margins when the covariates, too, are a sample: vce(unconditional).

A margin m = Σ w_i h_i / W errs through the rows that were drawn and through the estimates, so row i's influence is

    ψ_i = w_i (h_i − m) / W  +  J (−H)⁻¹ w_i s_i

with J = ∂m/∂b, H the Hessian and s_i the row's score. V is the variance of Σ ψ_i under the fit's own sampling design.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ermcli.arrays import Floats, Mask
from ermcli.data.groups import Groups
from ermcli.diagnostics.cautions import warnings_of
from ermcli.errors import StataError
from ermcli.inference.covariance import Scores, robust_covariance, survey_covariance
from ermcli.inference.survey import Design
from ermcli.postestimation.evaluation import Average, delta_variance
from ermcli.specification.estimates import Estimates, Method
from ermcli.specification.problem import EstimationProblem, cluster_codes

DATA_CHANGED = "the data have changed since the fit, so its scores cannot be recomputed"
_AGREEMENT = 0.01  # of the variance that recomputed scores imply with e(V); quadrature alone moves it far less
_ROUNDING = 1e-10


def has_sampling_variance(estimates: Estimates) -> bool:
    return estimates.variance.kind in ("robust", "cluster", "linearized")


@dataclass(frozen=True, eq=False)
class UnconditionalVariance:
    estimates: Estimates
    problem: EstimationProblem  # rebuilt from the data in memory
    influence: Scores  # on e(b), of each row of the problem or, with random effects, of each panel
    rows: Mask  # those sampled; after svy they include the rows outside the subpopulation
    design: Design | None  # of those rows, after svy
    weights: Floats | None  # of the averages, for every row of the data

    def __call__(self, averages: Sequence[Average], jacobian: Floats) -> Floats:
        """V, for a Jacobian of shape (margins, entries of e(b))."""
        psi = self._through_estimates(jacobian)
        self._check(self._variance_of_totals(psi), delta_variance(jacobian, self.estimates.V))
        weights = 1.0 if self.weights is None else np.nan_to_num(self.weights)
        for column, average in zip(psi.T, averages, strict=True):
            column += weights * average.deviations
        return self._variance_of_totals(psi)

    def _through_estimates(self, jacobian: Floats) -> Floats:
        """The second term of ψ; shape (rows of the data, margins). A panel's is counted in its first row."""
        carriers = np.flatnonzero(self.problem.sample.used)
        panel = self.problem.model.panel
        if panel is not None:
            carriers = carriers[Groups.of([panel]).firsts]
        psi = np.zeros((len(self.rows), len(jacobian)))
        psi[carriers] = self.influence.times(jacobian.T).totals()
        return psi

    def _variance_of_totals(self, psi: Floats) -> Floats:
        problem, sampled = self.problem, psi[self.rows]
        if self.design is not None:
            return survey_covariance(sampled, self.design)
        clusters = None
        if problem.cluster:
            clusters = cluster_codes(problem.sources.data, problem.cluster, self.rows)
        counts = problem.model.weights if problem.counts_rows else None
        unweighted = sampled if counts is None else sampled / counts[:, None]
        lost_df = self.estimates.stored.scalar("rank") if self.estimates.method is Method.OLS else 1
        return robust_covariance(Scores.of(unweighted, counts, frequency=True), clusters, lost_df)

    def _check(self, recomputed: Floats, by_delta_method: Floats) -> None:
        """The estimates' share alone must give the delta method's variance. A fit with a warning need not."""
        if "N_clust2" in self.estimates.stored:
            return  # a multiway covariance that had to be made positive semidefinite need not either
        expected = np.diag(by_delta_method)
        allowed = _AGREEMENT * expected + _ROUNDING * expected.max()
        if (np.abs(np.diag(recomputed) - expected) > allowed).any() and not warnings_of(self.estimates.stored):
            raise StataError(459, DATA_CHANGED)
