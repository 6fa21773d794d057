"""The covariance of margins when the covariates, too, are a sample."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.post.margins.sampling import Population
from ermcli.commands.prefixes.survey.settings import Settings
from ermcli.data.groups import Groups
from ermcli.diagnostics.cautions import warnings_of
from ermcli.errors import StataError
from ermcli.inference.covariance import Scores, influence_functions, robust_covariance, survey_covariance
from ermcli.interpreter.session import Session
from ermcli.postestimation.averages import Average, delta_variance
from ermcli.postestimation.fitted import Fitted
from ermcli.specification.estimates import Estimates
from ermcli.specification.problem import Problem
from ermcli.syntax import Call

_AGREEMENT = 0.01  # of the variance that recomputed scores imply with e(V); quadrature alone moves it far less
_ROUNDING = 1e-10
_CHANGED = "the data have changed since the fit, so its scores cannot be recomputed"


def has_sampling_variance(estimates: Estimates) -> bool:
    return estimates.stored.macro("vce") in ("robust", "cluster", "linearized")


def unconditional(session: Session, call: Call, fit: Fitted, population: Population) -> "Unconditional":
    estimates = fit.estimates
    if not has_sampling_variance(estimates):
        raise StataError(
            198, "vce(unconditional) needs a fit with vce(robust), vce(cluster), pweights or linearized svy"
        )
    if not fit.specification.by_likelihood:
        raise StataError(198, f"vce(unconditional) not allowed: this fit of {estimates.command} has no scores")
    if call.get("noesample"):
        raise StataError(198, "vce(unconditional) may not be combined with noesample")
    return Unconditional(session, estimates, population.weights)


@dataclass(frozen=True, eq=False)
class Unconditional:
    """Each row has a share in a margin's error: as one of those averaged, and through the estimates."""

    session: Session
    estimates: Estimates
    weights: Floats | None  # of the averages

    def __call__(self, averages: Sequence[Average], jacobian: Floats) -> Floats:
        from ermcli.commands.framework.rebuilding import rebuilt_problem  # it loads the likelihood

        problem = rebuilt_problem(self.session, self.estimates)
        values = self._influences(problem, jacobian)
        self._check(np.diag(self._variance(problem, values)), np.diag(delta_variance(jacobian, self.estimates.V)))
        weights = 1.0 if self.weights is None else np.nan_to_num(self.weights)
        for column, average in zip(values.T, averages, strict=True):
            column += weights * average.deviations
        return self._variance(problem, values)

    def _influences(self, problem: Problem, jacobian: Floats) -> Floats:
        """Weighted, for every row of the data. A panel's is counted in one of its rows."""
        from ermcli.commands.framework.rebuilding import rebuilt_fit

        fit, panel = rebuilt_fit(self.session, self.estimates, problem), problem.model.panel
        carriers = np.flatnonzero(problem.sample.used)
        carriers = carriers if panel is None else carriers[Groups.of([panel]).firsts]
        values = np.zeros((self.session.data.n_rows, len(jacobian)))
        values[carriers] = influence_functions(fit).times(jacobian.T).totals()
        return values

    def _variance(self, problem: Problem, values: Floats) -> Floats:
        """Of the columns' totals, under the fit's own design."""
        data, stored = self.session.data, self.estimates.stored
        is_survey = stored.macro("vce") == "linearized"
        rows = self.estimates.sample_mask(data) if is_survey else problem.sample.used
        n = np.count_nonzero(rows) if is_survey else problem.count()
        if n != stored.scalar("N"):
            raise StataError(459, _CHANGED)
        if is_survey:
            return survey_covariance(values[rows], Settings.of_fit(stored).design(data, rows))
        clusters = Groups.of([data[problem.cluster].values[rows]]).codes if problem.cluster else None
        counts = problem.model.weights if problem.counts_rows else None
        unweighted = values[rows] if counts is None else values[rows] / counts[:, None]
        lost_df = stored.scalar("rank") if self.estimates.command == "regress" else 1
        return robust_covariance(Scores.of(unweighted, counts, frequency=True), clusters, lost_df)

    def _check(self, recomputed: Floats, stored: Floats) -> None:
        """The estimates' share alone must give the delta method's variance. A fit with a warning need not."""
        if (
            not warnings_of(self.estimates.stored)
            and (np.abs(recomputed - stored) > _AGREEMENT * stored + _ROUNDING * stored.max()).any()
        ):
            raise StataError(459, _CHANGED)
