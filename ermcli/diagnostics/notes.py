"""The notes under a coefficient table: what is wrong, with names, and what to try next. A sound fit has none."""

from collections.abc import Iterator, Sequence

import numpy as np

from ermcli.arrays import Floats
from ermcli.diagnostics.advice import Note, advice, listed
from ermcli.diagnostics.certainty import certain_rows
from ermcli.model.columns import Column, ColumnPart
from ermcli.model.layout import Parameter, Role
from ermcli.objectives.base import CORRELATION_ROLES
from ermcli.optimize.diagnosis import Defect, Finding
from ermcli.optimize.fit import Fit
from ermcli.optimize.multistart import DistinctMaximum
from ermcli.render.grid import NamedRow, simple_table
from ermcli.results import Matrix, Stripe
from ermcli.specification.problem import EstimationProblem
from ermcli.specification.specification import MAIN, EquationSpec, Specification
from ermcli.wording import counted

LISTED_CORRELATIONS = 2  # those that differ most among the maxima
HIGHER = 1e-3  # a gap in the log likelihood that is worth a word


def diagnoses(problem: EstimationProblem, fit: Fit, V: Floats | None = None) -> list[Note]:
    """`V` is the reported covariance, by which a first stage's strength is judged; by default the model's own."""
    if V is None:
        V = fit.covariance * (1.0 if problem.counts_rows else fit.criterion.mean_weight)
    is_trusted = not any(finding.defect is Defect.NOT_CONVERGED for finding in fit.findings)
    return [
        *_MaximumNotes(problem.specification, problem.names, fit).notes(),
        *advice(problem.specification, problem.model, fit.b, V if is_trusted else None),
    ]


def maxima_matrix(problem: EstimationProblem, fit: Fit) -> Matrix | None:
    """e(maxima): a row for each distinct maximum, highest first, if several starts were tried."""
    rows = [[maximum.loglik, maximum.interior, maximum.starts, *maximum.b] for maximum in fit.maxima]
    return Matrix.of(rows, None, ["ll", "interior", "starts", *problem.names]) if rows else None


class _MaximumNotes:
    """The optimizer's findings, and the other maxima that it met, in words."""

    def __init__(self, specification: Specification, names: Sequence[Stripe], fit: Fit) -> None:
        self._specification, self._names, self._fit = specification, names, fit
        self._positions = specification.metric.positions

    def notes(self) -> Iterator[Note]:
        found = (Note(finding.defect.value.replace(" ", "_"), self._text(finding)) for finding in self._fit.findings)
        yield from dict.fromkeys(found)  # several parameters may share one
        if self._fit.converged:
            yield from self._certainty()
        yield from self._other_maxima()

    def _text(self, finding: Finding) -> str:
        names = listed([self._name(position) for position in finding.parameters])
        several = len(finding.parameters) > 1
        match finding.defect:
            case Defect.NOT_CONVERGED:
                moving = f" {names} {'were' if several else 'was'} still moving most." if names else ""
                return (
                    f"Convergence was not achieved: these estimates are not a maximum of the likelihood.{moving} "
                    "Try more iterations, difficult or multistart(10), or fit a simpler model and pass it to from()."
                )
            case Defect.BOUNDARY:
                return self._boundary(finding.parameters[0])
            case Defect.SINGULAR_CORRELATIONS:
                return (
                    f"The correlation matrix is singular, so {names} is on its boundary and has no standard error: "
                    f"one error is a combination of the others. {self._remedy(finding.parameters[0])}"
                )
            case Defect.UNIDENTIFIED:
                return (
                    f"{names} {'are' if several else 'is'} not identified: other values fit the data equally well, "
                    "so no standard error is shown. Add an instrument, remove a term, or impose a constraint."
                )
            case Defect.PERFECT_PREDICTION:
                return self._perfect_prediction(finding.parameters)
            case Defect.COARSE_QUADRATURE:
                points = self._specification.quadrature.effect_points
                option = "reintpoints" if self._specification.is_extended else "intpoints"
                return (
                    f"The random effects are too large for {points} integration points: the estimates are inaccurate. "
                    f"Try {option}({3 * points}), and then estat quadcheck."
                )
            case Defect.NEAR_SINGULAR:
                return (
                    f"The Hessian is nearly singular: the data say very little about {names}, and the standard "
                    "errors are unreliable. Look for a stronger instrument, or simplify the model."
                )

    def _boundary(self, position: int) -> str:
        parameter, name = self._parameter(position), self._name(position)
        equation = self._specification.equations[parameter.equation].name
        if parameter.role in CORRELATION_ROLES:
            return (
                f"The correlation {name} is on its boundary, {np.sign(self._fit.b[position]):+.0f}, and has no "
                f"standard error. {self._remedy(position)}"
            )
        if parameter.role is Role.EFFECT_VARIANCE:
            void = ", so its correlations mean nothing" if len(self._specification.layout.with_effects) > 1 else ""
            return (
                f"The variance {name} is on its boundary, 0, and has no standard error: {equation} shows no random "
                f"effect{void}. The other estimates are those of the model without it, which you can fit instead."
            )
        if parameter.role is Role.VARIANCE and self._specification.equations[parameter.equation].poisson:
            void = ", so its correlations mean nothing" if len(self._specification.equations) > 1 else ""
            return (
                f"The variance {name} is on its boundary and has no standard error: {equation} shows no "
                f"overdispersion, which leaves it no error to model{void}. The other estimates are those of a Poisson "
                "regression, which you can fit instead with poisson."
            )
        if parameter.role is Role.SCALE or self._fit.objective.degenerate(self._fit.phi)[self._positions[position]]:
            spec = self._specification.equations[parameter.equation]
            causes = ["many tied values"] * spec.flexible
            causes += ["a group in het() that is tiny or has one outcome"] * bool(spec.scale_columns)
            return (
                f"The error of {equation} has gone to its boundary: its density has a spike, at rows that the "
                "covariates fit exactly. The likelihood has no maximum, and the estimates are not to be trusted. "
                f"Look for {' or '.join(causes)}."
            )
        if parameter.role is Role.TAIL and self._fit.b[position] < 1:
            return (
                f"The shape parameter {name} is on its boundary and has no standard error: the tails of {equation} are "
                "so heavy that its mean says little. Look for outliers, or take logs."
            )
        if parameter.role in (Role.SKEW, Role.TAIL):
            return (
                f"The shape of the error of {equation} is on its boundary: a tail ends as sharply as the flexible "
                "distribution allows. A shape parameter has no standard error, and the others take it as known. Use "
                "vce(robust), and look for a floor or a ceiling in the outcome."
            )
        if parameter.role is Role.VARIANCE:
            return (
                f"The variance {name} is on its boundary, 0: the covariates fit {equation} exactly, and the standard "
                "errors mean nothing. Look for a covariate that was computed from the outcome."
            )
        return (
            f"The cutpoint {name} is on its boundary: it meets the one before, because no row has the level between "
            "them. Merge that level with a neighbour, or use nocutsinteract."
        )

    def _remedy(self, position: int) -> str:
        if self._parameter(position).role is Role.EFFECT_CORRELATION:
            remedy = "nore in one of the equations" if self._specification.is_extended else "one random effect fewer"
            return f"The other standard errors take it as known. Try {remedy}."
        if self._lacks_overdispersion():
            return (
                f"{self._specification.main.name} shows no overdispersion beyond chance, so it has next to no error "
                "for the other equations to correlate with, and the standard errors are not valid. Try poisson."
            )
        return (
            "The other standard errors and tests are not valid, and no other start found an interior maximum. "
            "Try estat profile, a stronger instrument or a simpler model."
        )

    def _lacks_overdispersion(self) -> bool:
        """Whether the outcome is a count, and a variance of its error is within two standard errors of 0."""
        if not self._specification.main.poisson:
            return False
        fit, layout, metric = self._fit, self._specification.layout, self._specification.metric
        own = [layout.error_positions(regime)[MAIN, MAIN] for regime in range(len(layout.regimes))]
        errors = np.linalg.norm(metric.jacobian(fit.b)[own] @ fit.root, axis=1) * np.sqrt(fit.criterion.mean_weight)
        return bool((metric.to_natural(fit.b)[own] < 2 * errors).any())

    def _perfect_prediction(self, positions: tuple[int, ...]) -> str:
        parameters = [self._parameter(position) for position in positions]
        equation = self._specification.equations[parameters[0].equation]
        if parameters[0].role is Role.SCALE:
            return (
                f"{listed([self._name(position) for position in positions])} cannot be estimated: in some rows the "
                f"error's scale runs to 0 or to infinity, because the covariates predict {equation.name} there "
                "perfectly or not at all. Simplify het(), or add its variables to the main equation."
            )
        columns = [equation.columns[each.item] for each in parameters if each.role is Role.COEFFICIENT]
        predictors = _predictors(
            equation, columns, moves_intercept=sum(bool(c.parts) for c in columns) < len(positions)
        )
        if not predictors:
            return (
                f"{listed([self._name(position) for position in positions])} cannot be estimated: {equation.name} is "
                "predicted perfectly in some rows, as when a group lacks one of its levels. Merge levels or groups."
            )
        predicts, it = ("predicts", "it") if len(predictors) == 1 else ("predict", "them")
        return (
            f"{listed(predictors)} {predicts} {equation.name} perfectly in some rows. The coefficients concerned have "
            f"no finite estimate, and their standard errors mean nothing. Leave {it} out, merge sparse levels, or drop "
            "those rows."
        )

    def _certainty(self) -> Iterator[Note]:
        outcomes = [j for j, equation in enumerate(self._specification.equations) if equation.purpose == "outcome"]
        count = max(certain_rows(self._fit, j) for j in {MAIN, *outcomes})
        if count:
            yield Note(
                "completely_determined",
                f"{counted(count, 'observation')} completely determined. Standard errors questionable.",
            )

    def _other_maxima(self) -> Iterator[Note]:
        maxima = self._fit.maxima
        if maxima and self._fit.options.multistart:
            yield Note("multistart", self._listing(maxima))
        if not self._fit.converged or not any(maximum.reported and maximum.interior for maximum in maxima):
            return
        margin = self._fit.loglik + HIGHER * self._fit.criterion.mean_weight
        if higher := [maximum for maximum in maxima if not maximum.interior and maximum.loglik > margin]:
            yield Note(
                "higher_at_boundary",
                f"The log likelihood is higher, {higher[0].loglik:.8g}, with a correlation on its boundary, where no "
                "standard errors exist. The best interior maximum is reported. Try estat profile.",
            )
        if others := [maximum for maximum in maxima if maximum.interior and not maximum.reported]:
            yield Note(
                "several_maxima",
                f"The likelihood has {len(others) + 1} interior maxima, and the highest is reported. The next is "
                f"lower by {self._gap(others[0]):.3g}. Try estat profile.",
            )

    def _listing(self, maxima: tuple[DistinctMaximum, ...]) -> str:
        shown = [
            p
            for p, position in enumerate(self._positions)
            if position >= 0 and self._parameter(p).role in CORRELATION_ROLES
        ]
        shown.sort(key=lambda p: -np.ptp([maximum.b[p] for maximum in maxima]))
        shown = sorted(shown[:LISTED_CORRELATIONS])
        starts = sum(maximum.starts for maximum in maxima)
        found = f"{len(maxima)} distinct maxima" if len(maxima) > 1 else "the same maximum"
        rows: list[NamedRow] = []
        for maximum in maxima:
            label = "reported" if maximum.reported else "interior"
            entries = [f"{maximum.loglik:.8g}", str(maximum.starts), *(f"{maximum.b[p]:.4f}" for p in shown)]
            rows.append((label if maximum.interior else "boundary", entries))
        table = simple_table("Maximum", [["Log likelihood", "Starts", *map(self._name, shown)]], [rows])
        return "\n".join([f"multistart() reached {found} from {starts} starts.", *table])

    def _gap(self, maximum: DistinctMaximum) -> float:
        return abs(self._fit.loglik - maximum.loglik)

    def _parameter(self, position: int) -> Parameter:
        return self._specification.layout.parameters[self._positions[position]]

    def _name(self, position: int) -> str:
        stripe = self._names[position]
        return stripe.name if stripe.equation == "/" else str(stripe)


def _predictors(equation: EquationSpec, running: list[Column], moves_intercept: bool) -> list[str]:
    """When the intercept runs off against all of a factor's other levels, it is the base level that predicts."""
    names = []
    for column in filter(lambda column: column.parts, running):
        levels = [other for other in equation.columns if other.term == column.term]
        bases = [other.parts[0] for other in levels if other.status == "base" and len(other.parts) == 1]
        if moves_intercept and bases and all(other in running for other in levels if other.status == "estimated"):
            names.append(ColumnPart.of(bases[0].source, bases[0].level).text())
        else:
            names.append(column.name)
    return list(dict.fromkeys(names))
