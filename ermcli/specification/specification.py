"""A model described by the names of its variables: enough to build its arrays on any data, and to save it."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Literal

from ermcli.model.columns import Column, ColumnPart
from ermcli.model.layout import EquationShape, OutcomeKind, Parameter, ParameterLayout, Regime, ResponseFamily, Role
from ermcli.model.metric import Metric
from ermcli.model.model import Quadrature
from ermcli.results import Stripe

MAIN = 0  # the position of the outcome's equation, which comes first
SCALE_EQUATION = "lnsigma"  # the name in e(b) of the equation for the log of an error's scale

Purpose = Literal["outcome", "selection", "treatment", "covariate"]
Limit = float | str | None  # a number, a variable, or no limit


@dataclass(frozen=True)
class Factor:
    """A variable, with its time-series operator if it has one, and the levels it took in the estimation sample."""

    source: str
    levels: tuple[int, ...]


@dataclass(frozen=True)
class EquationSpec:
    """One equation: its dependent variable, how that is observed, and the columns of its index."""

    name: str  # in e(b)
    purpose: Purpose
    kind: OutcomeKind
    outcome: str  # a ColumnPart.source; an interval's lower end; empty for a selection that the outcome reveals
    columns: tuple[Column, ...] = ()  # _cons last
    upper_outcome: str | None = None  # an interval's upper end
    lower_limit: Limit = None  # values at or beyond a limit are censored
    upper_limit: Limit = None
    offset: str | None = None
    levels: tuple[float, ...] = ()  # of a discrete outcome; a probit's are 0 and 1
    cuts_by: Factor | None = None  # the treatment, when each of its levels has its own cutpoints
    random_effect: bool = False
    poisson: bool = False  # the variable is a count, and the continuous latent outcome is the log of its mean
    exposure: bool = False  # the offset is the log of its variable
    indicator: str | None = None  # an expression that gives the equation a sample of its own; see indicators.py
    truncation: tuple[str, str] | None = None  # expressions for its truncation points; it needs an indicator
    scale_columns: tuple[Column, ...] = ()  # het(): the error is multiplied by exp(zγ)
    flexible: bool = False  # distribution(flexible)
    family: ResponseFamily | None = None  # None for a normal error

    @property
    def shape(self) -> EquationShape:
        return EquationShape(
            self.kind,
            n_coefficients=len(self.columns),
            constant=bool(self.columns) and not self.columns[-1].parts,
            n_levels=len(self.levels),
            n_cut_sets=len(self.cuts_by.levels) if self.cuts_by else 1,
            random_effect=self.random_effect,
            poisson=self.poisson,
            n_scale=len(self.scale_columns),
            flexible=self.flexible,
            family=self.family,
        )

    @property
    def is_count(self) -> bool:
        return self.poisson or self.kind is OutcomeKind.COUNT

    @property
    def offset_name(self) -> str | None:
        return f"ln({self.offset})" if self.exposure else self.offset

    @property
    def is_censored(self) -> bool:
        return (self.upper_outcome, self.lower_limit, self.upper_limit) != (None, None, None)

    @property
    def all_columns(self) -> tuple[Column, ...]:
        return (*self.columns, *self.scale_columns)

    @property
    def needed(self) -> tuple[str, ...]:
        """What a row needs before the equation's index can be computed."""
        return (*self.sources, *filter(None, [self.offset]))

    @property
    def sources(self) -> tuple[str, ...]:
        """The covariates of its index and of its error's scale, each once, in order."""
        return tuple(dict.fromkeys(part.source for column in self.all_columns for part in column.parts))


@dataclass(frozen=True)
class PanelMean:
    """A covariate that is not in the data: a column's mean over each panel's rows of the estimation sample."""

    name: str
    column: Column
    panel: str


@dataclass(frozen=True)
class Specification:
    """A whole model. The first equation is the outcome's, which Stata calls the main equation."""

    equations: tuple[EquationSpec, ...]  # outcome, selection, treatment, covariates
    treatment: Factor | None = None  # endogenous or not
    variance_by: tuple[Factor, ...] = ()  # povariance
    correlation_by: tuple[Factor, ...] = ()  # pocorrelation
    panel: str | None = None
    quadrature: Quadrature = field(default_factory=Quadrature)
    reported: Metric | None = None  # None: e(b) is the layout's own vector
    by_likelihood: bool = True  # False if e(b) is not this model's maximum, as after two-step and IV estimators
    disjoint: tuple[tuple[int, int], ...] = ()  # pairs of equations that share no row
    partial: bool = False  # two probits, of whose outcomes only the product is used
    panel_means: tuple[PanelMean, ...] = ()  # option cre; see panel_means.py

    @property
    def main(self) -> EquationSpec:
        return self.equations[MAIN]

    @property
    def is_extended(self) -> bool:
        """Whether advice may name the extended commands' options. A classic system reports in its own metric."""
        return self.reported is None and self.main.family is None

    def with_purpose(self, purpose: Purpose) -> EquationSpec | None:
        return next((equation for equation in self.equations if equation.purpose == purpose), None)

    @property
    def regime_factors(self) -> tuple[Factor, ...]:
        """Regimes are the combinations of these factors' levels, the first factor changing slowest."""
        return tuple(dict.fromkeys((*self.variance_by, *self.correlation_by)))

    @cached_property
    def layout(self) -> ParameterLayout:
        factors = self.regime_factors
        cells = [dict(zip(factors, levels, strict=True)) for levels in combinations_of(factors)]
        regimes = tuple(Regime(_rank(self.variance_by, cell), _rank(self.correlation_by, cell)) for cell in cells)
        shapes = [equation.shape for equation in self.equations]
        shapes[MAIN] = replace(
            shapes[MAIN], variance_by_regime=bool(self.variance_by), correlations_by_regime=bool(self.correlation_by)
        )
        return ParameterLayout(tuple(shapes), regimes, disjoint=self.disjoint)

    @property
    def metric(self) -> Metric:
        return self.reported or Metric.natural(self.layout.size)

    def with_indexes_only(self, n_parameters: int) -> "Specification":
        """For a fit with no likelihood of ours, such as one by estimating equations: only its indexes are described.

        e(b) has `n_parameters` entries, the equations' coefficients first. A prediction's formula reads any others
        by name. The normal model's variances, correlations and cutpoints are held at 0, and no formula may use them.
        """
        n_coefficients = sum(len(equation.columns) for equation in self.equations)
        positions = (*range(n_coefficients), *[-1] * (n_parameters - n_coefficients))
        unused = tuple((position, 0.0) for position in range(n_coefficients, self.layout.size))
        return replace(self, reported=Metric(positions, ("",) * n_parameters, unused), by_likelihood=False)


def combinations_of(factors: tuple[Factor, ...]) -> list[tuple[int, ...]]:
    return list(product(*(factor.levels for factor in factors)))


def _rank(factors: tuple[Factor, ...], cell: dict[Factor, int]) -> int:
    return combinations_of(factors).index(tuple(cell[factor] for factor in factors))


def parameter_names(specification: Specification) -> tuple[Stripe, ...]:
    """As the extended commands name them, in the layout's order."""
    return tuple(_parameter_name(specification, parameter) for parameter in specification.layout.parameters)


def _parameter_name(specification: Specification, parameter: Parameter) -> Stripe:
    equation = specification.equations[parameter.equation]
    name = equation.name
    if parameter.role is Role.COEFFICIENT:
        return Stripe(name, equation.columns[parameter.item].name)
    if parameter.role is Role.SCALE:
        return Stripe(SCALE_EQUATION, equation.scale_columns[parameter.item].name)
    if parameter.role in (Role.SKEW, Role.TAIL):
        return Stripe("/", f"{parameter.role}(e.{name})")
    if parameter.role is Role.CUTPOINT:
        cut = f"cut{parameter.item + 1}"
        by = _level_names((equation.cuts_by,), parameter.level) if equation.cuts_by else []
        return Stripe(f"/{name}", f"{by[0]}#c.{cut}" if by else cut)

    later, panel = specification.equations[parameter.item].name, specification.panel
    text, factors = {
        Role.VARIANCE: (f"var(e.{name})", specification.variance_by),
        Role.CORRELATION: (f"corr(e.{later},e.{name})", specification.correlation_by),
        Role.EFFECT_VARIANCE: (f"var({name}[{panel}])", ()),
        Role.EFFECT_CORRELATION: (f"corr({later}[{panel}],{name}[{panel}])", ()),
    }[parameter.role]
    levels = _level_names(factors, parameter.level) if equation is specification.main else []
    return Stripe("/", "#".join([text, *levels]))


def _level_names(factors: tuple[Factor, ...], combination: int) -> list[str]:
    levels = combinations_of(factors)[combination]
    return [ColumnPart.of(factor.source, level).text() for factor, level in zip(factors, levels, strict=True)]
