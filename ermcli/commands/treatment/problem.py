"""What the treatment-effects commands share: their two equations, their sample, and how they store and show a fit.

The Specification of such a fit has the outcome's equations, one for each treatment level if it has a model, and then
the treatment's, one for each level but the control. It describes their columns, and no likelihood.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ermcli.arrays import Floats, Ints, Mask
from ermcli.commands.framework.estimator import EstimationCommand
from ermcli.commands.framework.fitting import outcomes_and_covariates
from ermcli.commands.framework.named_estimates import stored_weight
from ermcli.commands.framework.rebuilding import weights_on
from ermcli.commands.framework.report import Presentation, Showing
from ermcli.commands.framework.stored import coefficient_results
from ermcli.commands.framework.variables import check_new_names
from ermcli.data.dataset import Variable
from ermcli.data.factors import Term, columns_of, sources_of
from ermcli.data.sources import Sources
from ermcli.data.sparse_columns import read_columns
from ermcli.errors import StataError
from ermcli.inference.treatment.responses import TreatmentModel, treatment_probabilities
from ermcli.interpreter.session import Session
from ermcli.missing import MISSING
from ermcli.model.columns import Column
from ermcli.model.large_matrices import Compact
from ermcli.model.layout import OutcomeKind
from ermcli.model.metric import Metric
from ermcli.model.regressors import regressors_of
from ermcli.postestimation.hypotheses import covariance_rank
from ermcli.render.coefficients import Row
from ermcli.render.header import HeaderLine, render_header
from ermcli.render.numbers import count_text
from ermcli.results import Stored, Stripe
from ermcli.specification.design import ranks
from ermcli.specification.estimates import Estimates, Sample
from ermcli.specification.problem import Weights
from ermcli.specification.specification import EquationSpec, Factor, Purpose, Specification
from ermcli.specification.specify import check_magnitudes, without_redundant
from ermcli.syntax import Call, Clause, Flag, Name, Option, Real, Text, Trait
from ermcli.syntax.estimation import TypedEquation
from ermcli.wording import counted

MOST_LEVELS = 20
EFFECTS = [
    Flag("ate", help="the average treatment effect, the default"),
    Flag("atet", help="the average treatment effect on the treated"),
]
TLEVEL = Option("TLEvel", Text(), aliases=["TLevel"], help="the level, or its label, that counts as treated")
LEVELS = [Option("CONtrol", Text(), help="the control's level or label; by default, the lowest"), TLEVEL]
OSAMPLE = Option("OSample", Name(), help="make an indicator of the rows that violate overlap")
PSTOLERANCE = Option("PSTOLerance", Real(0, 0.5), default=1e-5, help="the least propensity score allowed")
_AUXILIARY = ("OME", "TME", "TEOM")


@dataclass(frozen=True)
class TypedModel:
    """`(variable covariates, model noconstant)`."""

    variable: str
    terms: tuple[Term, ...]
    options: Clause

    def kind(self, *allowed: str) -> str:
        """The model that was named, or else the first of those allowed."""
        named = [name for name in self.options.options if name != "noconstant"]
        if refused := [name for name in named if name not in allowed]:
            raise StataError(198, f"option {refused[0]} not allowed in the equation of {self.variable}")
        return self.options.which(*named) or allowed[0]

    def require_bare(self, command: str, what: str) -> None:
        if self.terms or self.options.options:
            raise StataError(198, f"{command} has no {what} model, so ({self.variable}) takes no covariates or options")


def typed_models(session: Session, call: Call) -> tuple[TypedModel, TypedModel]:
    """The outcome's and the treatment's."""
    equations: tuple[TypedEquation, ...] = call.arguments
    if len(equations) != 2 or any(equation.name for equation in equations):
        raise StataError(198, f"invalid syntax: expected {call.command.name} (outcome ...) (treatment ...)")
    models = []
    for equation in equations:
        (variable,), terms = outcomes_and_covariates(session, equation.varlist)
        models.append(TypedModel(variable, terms, equation.options))
    outcome, treatment = models
    if outcome.variable == treatment.variable:
        raise StataError(198, f"{outcome.variable} may not be both the outcome and the treatment")
    for role, model in (("outcome", outcome), ("treatment", treatment)):
        if model.variable in sources_of((*outcome.terms, *treatment.terms)):
            raise StataError(198, f"the {role}, {model.variable}, may not be a covariate")
    return outcome, treatment


@dataclass(frozen=True, eq=False)
class TreatmentSample:
    """The rows of a treatment-effects fit, with their outcomes, treatments and weights."""

    rows: Mask  # of the data
    sources: Sources  # on those rows
    outcome: str
    treatment: Factor
    weighting: Weights | None

    @classmethod
    def of(
        cls, session: Session, call: Call, outcome: TypedModel, treatment: TypedModel, also: Sequence[str] = ()
    ) -> "TreatmentSample":
        """`also` names the numeric variables that options need."""
        used = [outcome.variable, treatment.variable, *sources_of((*outcome.terms, *treatment.terms)), *also]
        weights, rows = weights_on(session, call.weight, session.rows(call) & Sources(session.data).complete(used))
        if not rows.any():
            raise StataError(2000, "no observations")
        sources = Sources(session.data, rows)
        everyone = np.ones(sources.n_rows, dtype=bool)
        check_magnitudes(used, sources, everyone)
        name, levels = treatment.variable, sources.levels(treatment.variable, everyone)[0]
        if len(levels) < 2:
            raise StataError(459, f"treatment variable {name} does not vary: it is {levels[0]} in every observation")
        if len(levels) > MOST_LEVELS:
            raise StataError(459, f"treatment variable {name} has {len(levels):,} levels; the limit is {MOST_LEVELS}")
        sample = cls(rows, sources, outcome.variable, Factor(name, levels), weights)
        if np.ptp(sample.y) == 0:
            raise StataError(2000, f"outcome does not vary: {outcome.variable} is the same in every row")
        if (sample.weights < 0).any():
            raise StataError(402, "negative weights encountered")
        return sample

    @classmethod
    def rebuilt(cls, session: Session, estimates: Estimates) -> "TreatmentSample":
        """e(sample) of a finished fit, as the data now are."""
        specification = estimates.specification
        assert specification is not None and specification.treatment is not None
        outcome, treatment = specification.main.outcome, specification.treatment
        used = [outcome, treatment.source, *(name for each in specification.equations for name in each.sources)]
        rows = estimates.sample_mask(session.data) & Sources(session.data).complete(used)
        weights, rows = weights_on(session, stored_weight(estimates), rows)
        sample = cls(rows, Sources(session.data, rows), outcome, treatment, weights)
        levels = np.unique(sample.sources.floats(treatment.source)).tolist()
        if sample.count() != estimates.stored.scalar("N") or levels != list(treatment.levels):
            raise StataError(459, "the data have changed since the fit; fit the model again on these data")
        return sample

    @cached_property
    def y(self) -> Floats:
        return self.sources.floats(self.outcome)

    @cached_property
    def level(self) -> Ints:
        """Each row's position among the treatment's levels."""
        return ranks(self.sources.variable(self.treatment.source).values, self.treatment.levels)

    @cached_property
    def weights(self) -> Floats:
        return np.ones(self.sources.n_rows) if self.weighting is None else self.weighting.values[self.rows]

    @property
    def counts_rows(self) -> bool:
        return self.weighting is not None and self.weighting.type == "fweight"

    @property
    def bare_outcome(self) -> EquationSpec:
        """The outcome's equation where it has no model."""
        return EquationSpec("", "outcome", OutcomeKind.CONTINUOUS, self.outcome)

    def count(self, rows: Mask | slice = slice(None)) -> float:
        return float(self.weights[rows].sum() if self.counts_rows else len(self.weights[rows]))

    def equation(
        self,
        session: Session,
        name: str,
        purpose: Purpose,
        terms: tuple[Term, ...],
        constant: bool = True,
    ) -> EquationSpec:
        """The columns of these terms, less those that are collinear."""
        everyone = np.ones(self.sources.n_rows, dtype=bool)
        columns = (*columns_of(terms, self.sources, everyone), *([Column()] if constant else []))
        variable = self.treatment.source if purpose == "treatment" else self.outcome
        equation = EquationSpec(name, purpose, OutcomeKind.CONTINUOUS, variable, columns)
        equation = without_redundant(equation, None, self.sources, everyone, session.console.print)
        if not estimated(equation):
            raise StataError(102, f"too few variables specified: the equation of {variable} has no term")
        return equation

    def on_data(self, values: Floats) -> Floats:
        """With NaN in the rows outside the sample."""
        column = np.full(len(self.rows), np.nan)
        column[self.rows] = values
        return column


def estimated(equation: EquationSpec) -> list[int]:
    return [position for position, column in enumerate(equation.columns) if column.status == "estimated"]


def design_of(equation: EquationSpec, sources: Sources) -> Compact:
    """The columns that are neither base nor omitted; shape (rows, k)."""
    columns = read_columns([equation.columns[position] for position in estimated(equation)], sources)
    return regressors_of(columns) if columns else np.empty((sources.n_rows, 0))


def level_named(session: Session, treatment: Factor, typed: str, option: str) -> int:
    """The position among the treatment's levels of the one with this value or label."""
    labels, text = session.data.labels_of(treatment.source), typed.strip().strip('"')
    for position, level in enumerate(treatment.levels):
        if text in (str(level), labels.get(level)):
            return position
    levels = ", ".join(map(str, treatment.levels))
    raise StataError(459, f"{option}({text}) is not a level of {treatment.source}, which has {levels} in the sample")


def control_and_treated(session: Session, call: Call, treatment: Factor) -> tuple[int, int]:
    """By default, the first level and the first of the others."""
    named = {
        option: level_named(session, treatment, call[option], option)
        for option in ("control", "tlevel")
        if call.given(option)
    }
    control = named.get("control", int(named.get("tlevel") == 0))
    treated = named.get("tlevel", int(control == 0))
    if control == treated:
        raise StataError(198, "options control() and tlevel() may not name the same level")
    return control, treated


def fitted_treatment(
    session: Session, call: Call, sample: TreatmentSample, model: TypedModel, link: str, control: int
) -> tuple[list[EquationSpec], TreatmentModel]:
    """The treatment's equations and their fit, provided that every row has a fair chance of every level."""
    levels = sample.treatment.levels
    if link != "logit" and len(levels) > 2:
        raise StataError(459, f"a probit needs a treatment with 2 levels, and {model.variable} has {len(levels)}")
    equation = sample.equation(session, "", "treatment", model.terms, not model.options["noconstant"])
    fit = TreatmentModel.fitted(link, sample.level, control, design_of(equation, sample.sources), sample.weights)
    tolerance = call["pstolerance"]
    too_small = fit.p <= tolerance
    if too_small.any():
        j = int(too_small.sum(axis=1).argmax())
        count = counted(int(too_small[j].sum()), "propensity score")
        cause = f"treatment {levels[j]} has {count} less than {tolerance:.2e}"
        raise overlap_error(
            session, call, sample, too_small.any(axis=0), f"{cause}; the overlap assumption is violated"
        )
    if not fit.is_proper:
        raise StataError(
            459,
            f"the model of {model.variable} has no finite estimate: a covariate predicts some treatments perfectly, "
            "so the overlap assumption is violated",
        )
    return [replace(equation, name=f"TME{levels[j]}") for j in fit.modelled], fit


def stored_propensities(estimates: Estimates, sources: Sources) -> Floats:
    """Each level's probability under a finished fit, shape (levels, rows)."""
    e, specification = estimates.stored, estimates.specification
    assert specification is not None and specification.treatment is not None
    equations = [equation for equation in specification.equations if equation.purpose == "treatment"]
    if not equations:
        raise StataError(321, f"{estimates.command} has no treatment model, and so no propensity scores")
    indexes = np.array([stored_index(estimates, equation, sources) for equation in equations])
    control = specification.treatment.levels.index(int(e.scalar("control")))
    return treatment_probabilities(e.macro("tmodel"), indexes, control)


def stored_index(estimates: Estimates, equation: EquationSpec, sources: Sources) -> Floats:
    """x′β of an equation, summed so that equal rows have exactly equal indexes. psmatch keeps β in e(bps)."""
    matrix = estimates.stored.matrix("bps") or estimates.stored.matrix("b")
    assert matrix is not None
    b = [
        value
        for stripe, value in zip(matrix.columns, matrix.values[0], strict=True)
        if stripe.equation == equation.name
    ]
    index = np.zeros(sources.n_rows)
    for position in estimated(equation):
        index += b[position] * sources.column(equation.columns[position]).astype(np.float64)
    return index


def with_osample(command: EstimationCommand) -> EstimationCommand:
    """The declaration of a command that may add a variable, and keep it though it fails."""
    return replace(command, atomic=False, traits=command.traits | Trait.CHANGES_DATA | Trait.KEEPS_VALUES)


def overlap_error(session: Session, call: Call, sample: TreatmentSample, violators: Mask, cause: str) -> StataError:
    """The variable of osample() is made although the command fails: that is what it is for."""
    if not call["osample"]:
        return StataError(459, f"{cause}; use option osample() to identify these observations")
    mark_overlap(session, call, sample, violators)
    return StataError(459, f"{cause}; these observations are marked in {call['osample']}")


def mark_overlap(session: Session, call: Call, sample: TreatmentSample, violators: Mask | bool = False) -> None:
    if name := call.get("osample"):
        check_new_names(session, [name])
        values = np.full(len(sample.rows), MISSING)
        values[sample.rows] = violators
        session.data = session.data.with_variables(Variable.of(name, values, "byte", "Overlap violation indicator"))


def effect_names(treatment: Factor, statistic: str, control: int) -> list[Stripe]:
    """Such as ATE:r1vs0.t, for each level but the control."""
    base = treatment.levels[control]
    others = [level for level in treatment.levels if level != base]
    return [Stripe(statistic.upper(), f"r{level}vs{base}.{treatment.source}") for level in others]


def treatment_estimates(
    sample: TreatmentSample, equations: Sequence[EquationSpec], names: Sequence[Stripe], b: Floats, V: Floats
) -> Estimates:
    """What all these commands store. e(b) has the coefficients of those equations whose names are among `names`."""
    specification = Specification(tuple(equations), sample.treatment, by_likelihood=False)
    layout, positions = specification.layout, [-1] * len(names)
    for j, equation in enumerate(equations):
        entries = [entry for entry, stripe in enumerate(names) if stripe.equation == equation.name]
        for item, entry in enumerate(entries):
            positions[entry] = layout.coefficients(j).start + item
    unreported = tuple((position, 0.0) for position in range(layout.size) if position not in positions)
    specification = replace(specification, reported=Metric(tuple(positions), ("",) * len(names), unreported))

    levels, weighting = sample.treatment.levels, sample.weighting
    stored = Stored.of(
        **coefficient_results(names, b, V),
        **{f"n{level}": sample.count(sample.level == j) for j, level in enumerate(levels)},
        N=sample.count(),
        k_levels=len(levels),
        k_eq=len({stripe.equation for stripe in names}),
        rank=covariance_rank(V),
        depvar=sample.outcome,
        tvar=sample.treatment.source,
        tlevels=" ".join(map(str, levels)),
        title="Treatment-effects estimation",
        wtype=weighting.type if weighting else None,
        wexp=f"= {weighting.expression}" if weighting else None,
    )
    return Estimates(stored, Sample(sample.sources.data.row_ids, sample.rows), specification)


def _header(estimates: Estimates) -> list[str]:
    e = estimates.shown
    described = {"Estimator": "title2", "Outcome model": "omodel", "Treatment model": "tmodel"}
    texts = [f"{label:<15}: {e.macro(name)}" for label, name in described.items() if name in e]
    if e.macro("tmodel") == "logit" and e.scalar("k_levels") > 2:
        texts[-1] = "Treatment model: (multinomial) logit"
    if "metric" in e:
        texts.append(f"Distance metric: {e.macro('metric').replace('maha', 'Maha').replace('eucl', 'Eucl')}")
    lines = [HeaderLine(e.macro("title"), "Number of obs", count_text(e.scalar("N")))]
    if "k_nneighbor" in e:
        counts = {"Matches: requested": "k_nneighbor", "min": "k_nnmin", "max": "k_nnmax"}
        for text, (label, name) in zip(texts, counts.items(), strict=True):
            lines.append(HeaderLine(text, f"{label:>18}", count_text(e.scalar(name))))
        return render_header(lines, 18, 10)
    if "N_reps" in e:
        lines.append(HeaderLine(texts.pop(0), "Replications", count_text(e.scalar("N_reps"))))
    return render_header([*lines, *map(HeaderLine, texts)], 17, 10)


def _rows(rows: list[Row], showing: Showing) -> list[Row]:
    if showing.options.get("aequations"):
        return rows
    return [row for row in rows if not row.stripe.equation.startswith(_AUXILIARY)]


PRESENTATION = Presentation(_header, _rows, hidden_equations=lambda estimates: ())
