"""The notes under a coefficient table: what is wrong, with names, and what to try next. A sound fit has none."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Array, Floats, Ints
from ermcli.diagnostics.advice import Note, advice, listed
from ermcli.diagnostics.certainty import certain_rows
from ermcli.diagnostics.instruments import exclusions
from ermcli.diagnostics.maxima import HIGHER
from ermcli.diagnostics.probes import Probes, enough_points
from ermcli.diagnostics.strength import is_decided_everywhere
from ermcli.model.columns import Column, ColumnPart
from ermcli.model.layout import OutcomeKind, Parameter, Role
from ermcli.model.model import Equation
from ermcli.objectives.base import CORRELATION_ROLES
from ermcli.optimize.diagnosis import Defect, Finding
from ermcli.optimize.fit import Fit
from ermcli.optimize.multistart import DistinctMaximum
from ermcli.render.grid import NamedRow, simple_table
from ermcli.results import Matrix
from ermcli.specification.problem import EstimationProblem
from ermcli.specification.specification import MAIN, EquationSpec
from ermcli.wording import counted

LISTED_CORRELATIONS = 2  # those that differ most among the maxima
MANY_CERTAIN = 0.1  # a share of the rows
FAR_DEVIATIONS = 3.0  # from a variable's mean to 0
FAR_LOG_UNIT = 5.0  # the log of the error's scale at the mean of z, plus its standard error


class Diagnoses(NamedTuple):
    notes: list[Note]
    maxima: Matrix | None  # e(maxima): a row for each distinct maximum, highest first, if several are known


def diagnoses(problem: EstimationProblem, fit: Fit, robust: bool, checks: bool, units: Ints | None) -> Diagnoses:
    """Without `checks`, only what the search itself met is told. For the rest, see `FittedSample.of`."""
    probes, maxima = Probes(problem, fit, robust, units), fit.maxima
    is_probed = checks and fit.converged
    if is_probed and len(maxima) < 2 and not fit.options.multistart:
        maxima = probes.maxima() or maxima
    notes = [
        *_MaximumNotes(problem, fit, checks).notes(),
        *_OtherMaxima(problem, fit, maxima, probes, is_probed and probes.rejects_normality).notes(),
        *(probes.notes() if is_probed else ()),
        *advice(problem.specification, problem.model),
    ]
    rows = [[maximum.loglik, maximum.interior, maximum.starts, *maximum.b] for maximum in maxima]
    return Diagnoses(notes, Matrix.of(rows, None, ["ll", "interior", "starts", *problem.names]) if rows else None)


class _FitNotes:
    """What the notes on a fit share: the meaning and the name of each entry of e(b)."""

    def __init__(self, problem: EstimationProblem, fit: Fit) -> None:
        self._specification, self._names, self._fit = problem.specification, problem.names, fit
        self._positions = problem.specification.metric.positions

    def _parameter(self, position: int) -> Parameter:
        return self._specification.layout.parameters[self._positions[position]]

    def _name(self, position: int) -> str:
        stripe = self._names[position]
        return stripe.name if stripe.equation == "/" else str(stripe)


class _MaximumNotes(_FitNotes):
    """The optimizer's findings, in words."""

    def __init__(self, problem: EstimationProblem, fit: Fit, checks: bool) -> None:
        super().__init__(problem, fit)
        self._problem, self._checks = problem, checks

    def notes(self) -> Iterator[Note]:
        one_sided = set()
        for finding in self._fit.findings:
            if note := self._one_sided(finding):
                one_sided.add(self._parameter(finding.parameters[0]).equation)
            yield note or Note(finding.defect.value.replace(" ", "_"), self._text(finding))
        if self._fit.converged:
            yield from self._certainty(one_sided)
        yield from self._far_origin()

    def _one_sided(self, finding: Finding) -> Note | None:
        """An instrument that decides its equation's outcome in some rows, but not all, harms no other estimate."""
        if finding.defect is not Defect.PERFECT_PREDICTION:
            return None
        parameters = [self._parameter(position) for position in finding.parameters]
        j = parameters[0].equation
        equation = self._specification.equations[j]
        running = {each.item for each in parameters if each.role is Role.COEFFICIENT}
        running = {item for item in running if equation.columns[item].parts}
        exclusion = next((each for each in exclusions(self._specification) if each.equation == j), None)
        if exclusion is None or not running or not running <= set(exclusion.items):
            return None
        if is_decided_everywhere(self._fit, j):
            return None
        names = exclusion._replace(items=tuple(sorted(running))).variables(self._specification)
        return Note(
            "one_sided",
            f"{listed(names)} {'decides' if len(names) == 1 else 'decide'} {equation.name} in some rows, as when only "
            f"those offered a treatment can take it. The design is sound: some coefficients of {equation.name} are "
            "infinite and cannot be tested, but the other estimates hold.",
        )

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
                return self._coarse_quadrature()
            case Defect.NEAR_SINGULAR:
                return (
                    f"The Hessian is nearly singular: the data say very little about {names}, and the standard "
                    "errors are unreliable. Look for a stronger instrument, or simplify the model."
                )

    def _coarse_quadrature(self) -> str:
        points = self._specification.quadrature.effect_points
        option = "reintpoints" if self._specification.is_extended else "intpoints"
        enough, is_confirmed = enough_points(self._fit) if self._checks else (3 * points, False)
        remedy = f"Use {option}({enough}), which is enough: a still finer rule agrees with it."
        if not is_confirmed:
            remedy = f"Try {option}({enough}), and then estat quadcheck."
        trouble = f"The random effects are too large for {points} integration points: the estimates are inaccurate."
        return f"{trouble} {remedy}"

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

    def _far_origin(self) -> Iterator[Note]:
        """Under het(), the error's scale is that at z = 0, which the data may put nowhere near their own."""
        fit, main, metric = self._fit, self._specification.main, self._specification.metric
        means = np.array(
            [0.0 if z is None else _far_mean(z, self._problem.main) for z in self._problem.main.scale_columns]
        )
        if not means.any():
            return
        own = self._specification.layout.scale_coefficients(MAIN)
        log_unit = abs(means @ metric.to_natural(fit.b)[own])
        error = np.linalg.norm(means @ metric.jacobian(fit.b)[own] @ fit.root) * np.sqrt(fit.criterion.mean_weight)
        if log_unit + error < FAR_LOG_UNIT or (fit.converged and main.kind is OutcomeKind.CONTINUOUS):
            return
        names = listed([column.name for column, mean in zip(main.scale_columns, means, strict=True) if mean])
        harm = (
            "the coefficients and their tests say little"
            if fit.converged
            else "the estimates may be too extreme to compute"
        )
        yield Note(
            "het_far_from_zero",
            f"The error's scale is measured where the variables in het() are 0. That is so far from the values of "
            f"{names} that {harm}. Subtract a typical value first; lnsigma's slopes stay the same.",
        )

    def _certainty(self, one_sided: set[int]) -> Iterator[Note]:
        """A correct model leaves a few extreme rows in no doubt. Only many are a sign of near separation."""
        outcomes = [j for j, equation in enumerate(self._specification.equations) if equation.purpose == "outcome"]
        count = max((certain_rows(self._fit, j) for j in {MAIN, *outcomes} - one_sided), default=0)
        if count > MANY_CERTAIN * self._problem.model.n_rows:
            yield Note(
                "completely_determined",
                f"{counted(count, 'observation')} completely determined. Standard errors questionable.",
            )


class _OtherMaxima(_FitNotes):
    """The maxima that were met besides the reported one, in words."""

    def __init__(
        self,
        problem: EstimationProblem,
        fit: Fit,
        maxima: tuple[DistinctMaximum, ...],
        probes: Probes,
        is_nonnormal: bool,
    ) -> None:
        super().__init__(problem, fit)
        self._maxima, self._probes, self._is_nonnormal = maxima, probes, is_nonnormal

    def notes(self) -> Iterator[Note]:
        maxima = self._maxima
        if maxima and self._fit.options.multistart:
            yield Note("multistart", self._listing(maxima))
        if not self._fit.converged or not any(maximum.reported and maximum.interior for maximum in maxima):
            return
        margin = self._fit.loglik + HIGHER * self._fit.criterion.mean_weight
        if higher := [maximum for maximum in maxima if not maximum.interior and maximum.loglik > margin]:
            yield Note(
                "higher_at_boundary",
                f"The log likelihood is higher, {higher[0].loglik:.8g}, with a correlation on its boundary, where no "
                "standard errors exist. An interior maximum is reported. Try estat profile.",
            )
        if others := [maximum for maximum in maxima if maximum.interior and not maximum.reported]:
            yield Note("several_maxima", self._comparison(others))

    def _comparison(self, others: list[DistinctMaximum]) -> str:
        """`others` are the interior maxima that are not reported, highest first."""
        other, metric = others[0], self._specification.metric
        here, there = metric.to_natural(self._fit.b), metric.to_natural(other.b)
        main = self._specification.layout.coefficients(MAIN)
        root = metric.jacobian(self._fit.b)[main] @ self._fit.root
        effect, _ = self._probes.most_moved((there - here)[main], root, range(main.stop))
        changes = [f"{effect.name} is {effect.at(there):.4g}, not {effect.at(here):.4g}"] if effect else []
        for position in self._differing([other.b, self._fit.b])[:1]:
            changes.append(f"{self._name(position)} is {other.b[position]:.3f}, not {self._fit.b[position]:.3f}")
        change = f"There {', and '.join(changes)}." if changes else ""
        if other.loglik <= self._fit.loglik:
            return (
                f"The likelihood has {len(others) + 1} interior maxima, and the highest is reported. The next is "
                f"lower by {self._fit.loglik - other.loglik:.3g}, at {other.loglik:.8g}. {change} Try estat profile."
            )
        skewness = " As the errors are not normal, the higher one may only be fitting their skewness."
        return (
            f"This is not the highest maximum: another has a log likelihood of {other.loglik:.8g}. {change}"
            f"{skewness * self._is_nonnormal} Add multistart(10) to report it, or try estat profile."
        )

    def _differing(self, points: list[Floats]) -> list[int]:
        """The correlations among the entries of e(b), from the one that differs most between these points."""
        correlations = [
            p
            for p, position in enumerate(self._positions)
            if position >= 0 and self._parameter(p).role in CORRELATION_ROLES
        ]
        return sorted(correlations, key=lambda p: -np.ptp([b[p] for b in points]))

    def _listing(self, maxima: tuple[DistinctMaximum, ...]) -> str:
        shown = sorted(self._differing([maximum.b for maximum in maxima])[:LISTED_CORRELATIONS])
        starts = sum(maximum.starts for maximum in maxima)
        found = f"{len(maxima)} distinct maxima" if len(maxima) > 1 else "the same maximum"
        rows: list[NamedRow] = []
        for maximum in maxima:
            label = "reported" if maximum.reported else "interior"
            entries = [f"{maximum.loglik:.8g}", str(maximum.starts), *(f"{maximum.b[p]:.4f}" for p in shown)]
            rows.append((label if maximum.interior else "boundary", entries))
        table = simple_table("Maximum", [["Log likelihood", "Starts", *map(self._name, shown)]], [rows])
        return "\n".join([f"multistart() reached {found} from {starts} starts.", *table])


def _far_mean(column: Array, equation: Equation) -> float:
    """The column's mean if 0 lies far outside its values, and otherwise 0."""
    values = column[equation.observed()].astype(np.float64)
    return float(values.mean()) if abs(values.mean()) > FAR_DEVIATIONS * values.std() else 0.0


def _predictors(equation: EquationSpec, running: list[Column], moves_intercept: bool) -> list[str]:
    """When the intercept runs off against all of a factor's other levels, it is the base level that predicts."""
    staying = {column.term for column in set(equation.columns) - set(running) if column.status == "estimated"}
    bases = {
        column.term: ColumnPart.of(column.parts[0].source, column.parts[0].level).text()
        for column in equation.columns
        if moves_intercept and column.status == "base" and len(column.parts) == 1 and column.term not in staying
    }
    return list(dict.fromkeys(bases.get(column.term) or column.name for column in running if column.parts))
