"""Margins: predictions averaged over rows, for each combination of what is set, and their covariance."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import product
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from ermcli.arrays import Array, Floats, Ints, Mask
from ermcli.data.dataset import Dataset
from ermcli.data.sources import Sources
from ermcli.data.sparse_columns import read_columns
from ermcli.data.statistics import Statistics
from ermcli.errors import StataError
from ermcli.linear.absorption import Absorber
from ermcli.model.columns import Column, ColumnPart
from ermcli.model.layout import OutcomeKind, Role
from ermcli.model.sparse import Columns, SparseColumns, column_ranges, nonzero_counts, sparse_basis
from ermcli.postestimation.contrasts import CUSTOM, contrasts
from ermcli.postestimation.dual import log
from ermcli.postestimation.evaluation import (
    Average,
    Predictor,
    Response,
    Setting,
    Settings,
    Shares,
    Slope,
    Values,
    combination,
    delta_variance,
    is_carried,
)
from ermcli.postestimation.fitted import Covariate, Fitted
from ermcli.results import Stripe
from ermcli.specification.absorbed import effect_sets, terms_absorbed_by
from ermcli.specification.design import ranks
from ermcli.specification.panel_means import with_panel_means
from ermcli.specification.sample import observed_rows, selected_rows

# The values at which covariates are held: those typed, and those that summarize the rows averaged

_FOR_CONTINUOUS = re.compile(r"o?(mean|median|p[1-9]\d?|min|max)|zero|asobserved")
_FOR_FACTORS = re.compile(r"o?mean|base|asbalanced|asobserved")


@dataclass(frozen=True)
class HeldAt:
    """mean, median, p25, ... within an over() group; with an `o` before them, over all groups."""

    name: str

    def suits(self, covariate: Covariate) -> bool:
        return bool((_FOR_FACTORS if covariate.levels else _FOR_CONTINUOUS).fullmatch(self.name))

    @property
    def exists(self) -> bool:
        return bool(_FOR_FACTORS.fullmatch(self.name) or _FOR_CONTINUOUS.fullmatch(self.name))

    def setting(self, covariate: Covariate, values: Floats, weights: Floats | None, group: Ints, rows: Ints) -> Setting:
        if self.name in ("zero", "base"):
            return float(covariate.reference if covariate.levels else 0)
        if self.name == "asbalanced":
            return Shares(dict.fromkeys(covariate.levels, 1 / len(covariate.levels)))
        chosen = rows if self.name.startswith("o") else group
        chosen = chosen[~np.isnan(values[chosen])]
        if not len(chosen):
            return np.nan
        values, weights = values[chosen], np.ones(len(chosen)) if weights is None else weights[chosen]
        if covariate.levels:
            return Shares({level: float(weights @ (values == level) / weights.sum()) for level in covariate.levels})
        return Statistics(values, weights=weights).scalar(self.name.removeprefix("o"))


Scenario: TypeAlias = Mapping[str, Setting | HeldAt]


# The margins


PREDICT, AT = "_predict", "_at"  # the axes that are not variables

Status: TypeAlias = Literal["estimated", "base", "omitted", "not estimable"]
MarginVariance: TypeAlias = Callable[[Sequence[Average], Floats], Floats]  # V, from the averages and their Jacobian


@dataclass(frozen=True)
class MarginAxis:
    """One dimension of a table of margins."""

    source: str
    levels: tuple[int, ...]
    operator: str = ""  # of a contrast among the levels
    base: int | None = None  # for the operator r
    custom: tuple[tuple[float, ...], ...] = ()  # in place of an operator's contrasts, each one's weights

    def name(self, level: int | str) -> str:
        part = ColumnPart.of(self.source)
        return f"{level}{part.operator}.{part.variable}"


@dataclass(frozen=True, eq=False)
class MarginsRequest:
    """Which margins are wanted: of what, over which rows, and with what set or varied."""

    responses: Sequence[Response]
    rows: Mask  # those averaged
    weights: Floats | None = None  # for every row of the data
    terms: Sequence[tuple[MarginAxis, ...]] = ((),)  # the factors set in every row; none for the grand margin
    scenarios: Sequence[Scenario] = ({},)
    over: tuple[MarginAxis, ...] = ()
    effects: Sequence[Covariate] = ()
    form: str = "dydx"  # or eyex, dyex or eydx
    continuous: bool = False  # differentiate in a factor's indicators, instead of taking differences
    operators: dict[str, str] = field(default_factory=dict)  # of contrasts across PREDICT and AT
    variance: MarginVariance | None = None  # None for the delta method
    check_estimable: bool = True

    @property
    def group_names(self) -> list[str]:
        """Of the cells of over(), such as 1.a#2.b; with no over(), one that is empty."""
        return ["#".join(cell) for cell in product(*(map(axis.name, axis.levels) for axis in self.over))]

    @property
    def has_contrasts(self) -> bool:
        axes = (axis for term in (self.over, *self.terms) for axis in term)
        return any(self.operators.values()) or any(axis.operator for axis in axes)


@dataclass(frozen=True, eq=False)
class Population:
    """The rows that margins speak of. Masks and weights have an entry for every row of the data."""

    rows: Mask
    averaged: Mask  # the subpopulation
    weights: Floats | None = None
    counts_rows: bool = False  # whether a row stands for as many observations as its weight

    def count(self, rows: Mask) -> float:
        return float(self.weights[rows].sum() if self.counts_rows and self.weights is not None else rows.sum())

    def within(self, rows: Mask) -> "Population":
        return replace(self, rows=self.rows & rows, averaged=self.averaged & rows)


class Margin(NamedTuple):
    name: Stripe
    average: Average
    effect: str  # the covariate whose effect this is, as named in e(b)
    rows: Ints
    status: Status = "estimated"


@dataclass(frozen=True, eq=False)
class Margins:
    margins: Sequence[Margin]
    V: Floats  # 0 for a margin that is not estimable
    jacobian: Floats  # ∂margins/∂e(b), shape (margins, entries of e(b))
    settings: Sequence[Sequence[Settings]]  # for each scenario, then each over() group

    @property
    def names(self) -> list[Stripe]:
        return [margin.name for margin in self.margins]

    @property
    def b(self) -> Floats:
        return np.array([margin.average.value for margin in self.margins])


def compute_margins(fit: Fitted, data: Dataset, request: MarginsRequest) -> Margins:
    """Each margin m = Σ w h(x, b) / Σ w, and by default V = J e(V) J′ with J = ∂m/∂b."""
    data = with_panel_means(fit.estimates, data)
    predictor = Predictor(fit, Values(data), request.weights, keep_deviations=request.variance is not None)
    tables = _Tables(predictor, request)
    undetermined = np.zeros((0, len(fit.parameters)))
    if request.check_estimable:
        undetermined = undetermined_directions(fit, data, request.rows, request.weights)
    margins = [_judged(margin, undetermined) for margin in tables.margins()]
    jacobian = np.array([margin.average.gradient for margin in margins]) @ fit.to_reported
    if request.variance is not None:
        variance = request.variance([margin.average for margin in margins], jacobian)
    else:
        variance = delta_variance(jacobian, fit.estimates.V)
    return Margins(margins, variance, jacobian, tables.settings)


def joined(fit: Fitted, parts: list[Margins]) -> Margins:
    """Several sets of margins as one, with the covariances between them."""
    jacobian = np.vstack([part.jacobian for part in parts])
    margins = [margin for part in parts for margin in part.margins]
    return Margins(margins, delta_variance(jacobian, fit.estimates.V), jacobian, parts[0].settings)


def predictable_rows(fit: Fitted, data: Dataset, responses: Sequence[Response], rows: Mask) -> Mask:
    """A nonselected row may lack the main equation's variables, and a row outside the sample may lack any."""
    equations = fit.specification.equations
    others = [*(equation.offset for equation in equations), *(equation.outcome for equation in equations[1:])]
    data = with_panel_means(fit.estimates, data)
    doubtful = rows & ~Sources(data).complete([*fit.covariates, *filter(None, others)])
    predictor = Predictor.on(fit, data)
    for response in responses if doubtful.any() else ():
        rows = rows & ~(doubtful & np.isnan(predictor.values(response, doubtful)))
    return rows


def _judged(margin: Margin, undetermined: Floats) -> Margin:
    """The margin with its status: not estimable, or omitted if it is 0 whatever the parameters."""
    average = margin.average
    if not np.isfinite([average.value, *average.gradient]).all():
        raise StataError(
            322, "missing predicted values encountered within the estimation sample, so there is no average to report"
        )
    if not average.is_estimable(undetermined):
        return margin._replace(average=Average.zero(len(average.gradient)), status="not estimable")
    if margin.status == "estimated" and not average.value and not average.gradient.any():
        return margin._replace(status="omitted")
    return margin


class _Tables:
    """The averages in every cell of every term, and their contrasts."""

    def __init__(self, predictor: Predictor, request: MarginsRequest) -> None:
        self.predictor = predictor
        self.request = request
        self.rows = np.flatnonzero(request.rows)
        self.groups = {cell: self._group(cell) for cell in product(*(axis.levels for axis in request.over))}
        self.settings = [[self._settings(s, rows) for rows in self.groups.values()] for s in request.scenarios]

    def margins(self) -> Iterator[Margin]:
        """From the outside in: effect, term, prediction, scenario, group, level."""
        tables = [self._table(term) for term in self.request.terms]
        for rank in range(len(tables[0][0])):
            for term, table in zip(self.request.terms, tables, strict=True):
                yield from self._named(self._axes(term), [cell[rank] for cell in table])

    def _axes(self, term: tuple[MarginAxis, ...]) -> list[MarginAxis]:
        counts = {PREDICT: len(self.request.responses), AT: len(self.request.scenarios)}
        numbered = [
            MarginAxis(name, tuple(range(1, n + 1)), self.request.operators.get(name, "")) for name, n in counts.items()
        ]
        return [*(axis for axis in numbered if len(axis.levels) > 1), *self.request.over, *term]

    def _table(self, term: tuple[MarginAxis, ...]) -> list[list[Margin]]:
        """For each cell, the margin or else each of the effects."""
        cells = [
            {axis.source: float(level) for axis, level in zip(term, levels, strict=True)}
            for levels in product(*(axis.levels for axis in term))
        ]
        return [
            list(self._cell(response, rows, {**settings, **cell}))
            for response in self.request.responses
            for scenario in self.settings
            for rows, settings in zip(self.groups.values(), scenario, strict=True)
            for cell in cells
        ]

    def _cell(self, response: Response, rows: Ints, settings: Settings) -> Iterator[Margin]:
        request, size = self.request, len(self.predictor.fit.parameters)
        log_response, log_covariate = request.form[0] == "e", request.form[2] == "e"

        def margin(average: Average, effect: str = "", status: Status = "estimated") -> Margin:
            return Margin(Stripe("", ""), average, effect, rows, status)

        @cache
        def at_level(source: str, level: int) -> Average:
            measured = (lambda view: log(response(view))) if log_response else response
            return self.predictor.averages(measured, rows, {**settings, source: float(level)})[0]

        if not request.effects:
            yield margin(self.predictor.averages(response, rows, settings)[0])
        parts = [ColumnPart.of(effect.source, level) for effect in request.effects for level in effect.levels or [None]]
        slopes = [
            Slope(part, log_response, log_covariate) for part in parts if part.level is None or request.continuous
        ]
        averages = self.predictor.averages(response, rows, settings, slopes) if slopes else []
        derivatives = {slope.moved: average for slope, average in zip(slopes, averages, strict=True)}
        references = {effect.source: effect.reference for effect in request.effects if effect.levels}
        for part in parts:
            if part.level is not None and part.level == references[part.source]:
                yield margin(Average.zero(size), replace(part, base="b").text(), "base")
            elif part in derivatives:
                yield margin(derivatives[part], part.text())
            else:
                ends = [at_level(part.source, level) for level in (part.level, references[part.source])]
                yield margin(combination((1, -1), ends), part.text())

    def _named(self, axes: list[MarginAxis], cells: list[Margin]) -> Iterator[Margin]:
        """Contrasted axes come first in a name and change slowest; the others follow an @."""
        order = sorted(axes, key=lambda axis: not axis.operator)
        n_contrasted = sum(bool(axis.operator) for axis in axes)
        for choices in product(*map(self._choices, order)):
            names = [axis.name(level) for axis, (level, _) in zip(order, choices, strict=True)]
            name = "@".join(filter(None, ["#".join(names[:n_contrasted]), "#".join(names[n_contrasted:])]))
            weights: Floats = np.ones(1)
            for axis in axes:
                weights = np.outer(weights, choices[order.index(axis)][1]).ravel()
            used = [cells[position] for position in np.flatnonzero(weights)]
            first = used[0]
            yield first._replace(
                name=Stripe(first.effect, name) if name else Stripe("", first.effect or "_cons"),
                average=combination(weights[weights != 0], [cell.average for cell in used]),
            )

    def _choices(self, axis: MarginAxis) -> Sequence[tuple[int | str, Floats]]:
        if not axis.operator:
            return list(zip(axis.levels, np.eye(len(axis.levels)), strict=True))
        if axis.custom:
            return [(f"{CUSTOM}{number}", np.array(weights)) for number, weights in enumerate(axis.custom, start=1)]
        shares = None
        if axis.operator.endswith("w") and axis.source not in (PREDICT, AT):
            values = self.predictor.data[axis.source][self.rows]
            weights = np.ones(len(values)) if self.request.weights is None else self.request.weights[self.rows]
            shares = np.array([weights[values == level].sum() for level in axis.levels])
        return list(contrasts(axis.operator, axis.levels, axis.base, shares))

    def _group(self, cell: tuple[int, ...]) -> Ints:
        rows = self.rows
        for axis, level in zip(self.request.over, cell, strict=True):
            rows = rows[self.predictor.data[axis.source][rows] == level]
        return rows

    def _settings(self, scenario: Scenario, group: Ints) -> Settings:
        covariates, data = self.predictor.fit.covariates, self.predictor.data
        return {
            source: value.setting(covariates[source], data[source], self.request.weights, group, self.rows)
            if isinstance(value, HeldAt)
            else value
            for source, value in scenario.items()
        }


# Estimability: a margin must not move along a direction in which the data leave the parameters free


def undetermined_directions(fit: Fitted, data: Dataset, rows: Mask, weights: Floats | None = None) -> Floats:
    """One for each empty or omitted cell; shape (directions, parameters). `rows` stand in for a lost e(sample)."""
    sample = fit.estimates.sample_mask(data)
    directions = [np.zeros((0, len(fit.parameters)))]
    for j, equation in enumerate(fit.specification.equations):
        if any(is_carried(column) and column.status != "estimated" for column in equation.all_columns):
            everywhere = Sources(data)
            used = (sample if sample.any() else rows) & everywhere.complete(equation.sources)
            if sample.any():
                selected = selected_rows(fit.specification.equations, everywhere)
                used &= observed_rows(equation, equation.needed, everywhere, selected)
            sources = Sources(data, used)
            absorber = _absorber(fit, data, used, weights)
            directions += [_index_directions(fit, j, sources, absorber), _scale_directions(fit, j, sources)]
    return np.vstack(directions)


def _absorber(fit: Fitted, data: Dataset, rows: Mask, weights: Floats | None) -> Absorber | None:
    """Of the fit's fixed effects, if it has any and their variables are still there."""
    terms = terms_absorbed_by(fit.estimates)
    if not terms or not rows.any() or not all(factor in data for term in terms for factor in term.factors):
        return None
    return Absorber(effect_sets(data, terms, rows), None if weights is None else weights[rows])


def _index_directions(fit: Fitted, equation: int, sources: Sources, absorber: Absorber | None) -> Floats:
    spec, layout = fit.specification.equations[equation], fit.specification.layout
    unit = np.eye(len(fit.parameters))
    constants: list[tuple[Array, Floats]] = []
    if spec.kind is OutcomeKind.ORDERED:  # lowering a set of cutpoints does what raising a constant would
        by = spec.cuts_by
        cut_set = ranks(sources.variable(by.source).values, by.levels) if by else np.zeros(sources.n_rows)
        constants = [(cut_set == rank, -unit[cuts].sum(axis=0)) for rank, cuts in enumerate(layout.cutpoints(equation))]
    return _directions(spec.columns, unit[layout.coefficients(equation)], constants, sources, absorber)


def _scale_directions(fit: Fitted, equation: int, sources: Sources) -> Floats:
    """A constant in lnsigma would do what raising the variance does or, with none, what shrinking the index does."""
    spec, layout = fit.specification.equations[equation], fit.specification.layout
    powers = {Role.VARIANCE: 2} if spec.kind is OutcomeKind.CONTINUOUS else {Role.COEFFICIENT: -1, Role.CUTPOINT: -1}
    constant = np.zeros(len(fit.parameters))
    for position, parameter in enumerate(layout.parameters):
        if parameter.equation == equation:
            constant[position] = powers.get(parameter.role, 0) * fit.parameters[position]
    moves = np.eye(len(fit.parameters))[layout.scale_coefficients(equation)]
    return _directions(spec.scale_columns, moves, [(np.ones(sources.n_rows), constant)], sources)


def _directions(
    columns: tuple[Column, ...],
    own_moves: Floats,
    constants: list[tuple[Array, Floats]],
    sources: Sources,
    absorber: Absorber | None = None,
) -> Floats:
    """Raising an omitted coefficient changes no row's fit if the columns that span its own give way.

    Each column, and each of the `constants` that other parameters stand for, has the move that raises its coefficient.
    Fixed effects give way too, so what they explain of the columns is swept out first.
    """
    estimated = [p for p, column in enumerate(columns) if column.status == "estimated"]
    free = [p for p, column in enumerate(columns) if is_carried(column) and column.status != "estimated"]
    directions = own_moves[free]
    targets = read_columns([columns[p] for p in free], sources)
    occupied = np.flatnonzero(nonzero_counts(targets, np.ones(sources.n_rows, dtype=bool)))
    if len(occupied) and (estimated or constants):
        design = read_columns([columns[p] for p in estimated], sources)
        regressed: Iterator[Array | None] = map(targets.__getitem__, occupied.tolist())
        if absorber is not None:
            design, regressed = _swept(absorber, design), iter(_swept(absorber, regressed))
        weights = _regressions([values for values, _ in constants], design, regressed)
        directions[occupied] -= weights @ np.vstack([*(move for _, move in constants), own_moves[estimated]])
    return directions


def _swept(absorber: Absorber, columns: Iterable[Array | None]) -> Columns:
    return tuple(absorber.swept([column for column in columns if column is not None], keep_means=True).columns.T)


def _regressions(constants: list[Array], columns: Columns, targets: Iterator[Array | None]) -> Floats:
    """The coefficients of each target on the constants and the columns; shape (targets, regressors)."""
    if isinstance(columns, SparseColumns) and (basis := sparse_basis(columns.after(constants))):
        scales = column_ranges(columns.after(constants))
        projections = np.array([basis.projections(np.asarray(target, dtype=np.float64)) for target in targets])
        weights = projections @ basis.coefficients.T * scales
    else:
        design = np.array([*constants, *columns], dtype=np.float64)
        scales = np.abs(design).max(axis=1)
        scaled = design.T / np.maximum(scales, np.finfo(float).tiny)
        weights = np.linalg.lstsq(scaled, np.array([*targets], dtype=np.float64).T)[0].T
    weights[np.abs(weights) < 1e-7 * np.abs(weights).max(axis=1, keepdims=True)] = 0.0  # rounding, not dependence
    return weights / np.maximum(scales, np.finfo(float).tiny)
