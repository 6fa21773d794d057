"""The fit that a check looks at."""

from dataclasses import dataclass
from functools import cached_property

from ermcli.commands.framework.rebuilding import rebuilt_fit, rebuilt_problem
from ermcli.commands.prefixes.survey.settings import SurveySettings
from ermcli.diagnostics.cautions import diagnoses_of, warning_lines
from ermcli.diagnostics.samples import FittedSample
from ermcli.errors import StataError
from ermcli.inference.wald import Wald, chi2_tail
from ermcli.interpreter.session import Session
from ermcli.model.layout import Parameter
from ermcli.optimize.fit import Fit
from ermcli.render.numbers import number_text
from ermcli.specification.estimates import Estimates
from ermcli.specification.problem import EstimationProblem
from ermcli.specification.specification import Specification

_MOVED = 1e-3  # the change in the log likelihood, for each unit of weight, that shows the data to be other data


@dataclass(frozen=True)
class Checked:
    session: Session
    estimates: Estimates
    specification: Specification

    @classmethod
    def of(cls, session: Session, command: str) -> "Checked":
        estimates = session.current_estimates()
        specification = estimates.specification
        if specification is None or not specification.by_likelihood or "converged" not in estimates.stored:
            raise StataError(321, f"{command} not valid after {estimates.command}; it needs a maximum-likelihood fit")
        if not estimates.stored.scalar("converged"):
            raise StataError(430, f"convergence not achieved: {command} needs a fit that converged")
        session.console.note(warning_lines(estimates.stored))
        return cls(session, estimates, specification)

    @cached_property
    def problem(self) -> EstimationProblem:
        return rebuilt_problem(self.session, self.estimates)

    @cached_property
    def fit(self) -> Fit:
        fit, e = rebuilt_fit(self.session, self.estimates, self.problem), self.estimates.stored
        # Panels' nodes are placed afresh, which changes the log likelihood by a part of the rule's error.
        allowed = _MOVED * fit.criterion.mean_weight * (fit.objective.n_rows**0.5 if fit.objective.adaptive else 1)
        is_rough = "coarse_quadrature" in diagnoses_of(e)
        if "ll" in e and not is_rough and not abs(fit.loglik - e.scalar("ll")) < allowed:
            raise StataError(459, "data have changed since estimation; fit the model again")
        return fit

    @cached_property
    def sample(self) -> FittedSample:
        units = (
            SurveySettings.of_fit(self.estimates.stored).primary_units(self.session.data) if self.is_survey else None
        )
        return FittedSample.of(self.problem, self.fit, not self.has_likelihood, units)

    @property
    def has_likelihood(self) -> bool:
        """Whether likelihood ratios are χ². They are not once the variance allows for weights or clusters."""
        variance = self.estimates.variance
        return not (variance.is_robust or variance.cluster or variance.is_survey)

    @property
    def is_survey(self) -> bool:
        return self.estimates.variance.is_survey

    def parameters(self) -> dict[int, Parameter]:
        """By their positions in e(b)."""
        parameters = self.specification.layout.parameters
        return {entry: parameters[p] for entry, p in enumerate(self.specification.metric.positions) if p >= 0}

    def name(self, position: int) -> str:
        stripe = self.estimates.names[position]
        return stripe.name if stripe.equation == "/" else str(stripe)


def chi2_results(test: Wald) -> list[float]:
    """χ², its degrees of freedom and its p-value."""
    return [test.statistic, test.rank, chi2_tail(test.statistic, test.rank)]


def chi2_entries(results: list[float]) -> list[str]:
    return [number_text(value, format) for value, format in zip(results, ("%9.2f", "%9.0f", "%6.4f"), strict=True)]
