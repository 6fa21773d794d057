"""Margins: predictions averaged over rows, for each combination of what is set, and their covariance."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import product
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from ermcli.arrays import Floats, Ints, Mask
from ermcli.data.dataset import Dataset
from ermcli.errors import StataError
from ermcli.model.columns import ColumnPart
from ermcli.postestimation.averages import Average, combination, delta_variance
from ermcli.postestimation.contrasts import contrasts
from ermcli.postestimation.dual import log
from ermcli.postestimation.estimability import undetermined_directions
from ermcli.postestimation.evaluation import Evaluator, Response, Slope
from ermcli.postestimation.fitted import Covariate, Fitted
from ermcli.postestimation.scenarios import Scenario, Summary
from ermcli.postestimation.view import Settings, Values
from ermcli.results import Stripe

PREDICT, AT = "_predict", "_at"  # the axes that are not variables

Status: TypeAlias = Literal["estimated", "base", "omitted", "not estimable"]


@dataclass(frozen=True)
class Axis:
    """One dimension of a table of margins."""

    source: str
    levels: tuple[int, ...]
    operator: str = ""  # of a contrast among the levels
    base: int | None = None  # for the operator r

    def name(self, level: int | str) -> str:
        part = ColumnPart.of(self.source)
        return f"{level}{part.operator}.{part.variable}"


@dataclass(frozen=True, eq=False)
class MarginsRequest:
    responses: Sequence[Response]
    rows: Mask  # those averaged
    weights: Floats | None = None  # for every row of the data
    terms: Sequence[tuple[Axis, ...]] = ((),)  # the factors set in every row; none for the grand margin
    scenarios: Sequence[Scenario] = ({},)
    over: tuple[Axis, ...] = ()
    effects: Sequence[Covariate] = ()
    form: str = "dydx"  # or eyex, dyex or eydx
    continuous: bool = False  # differentiate in a factor's indicators, instead of taking differences
    operators: dict[str, str] = field(default_factory=dict)  # of contrasts across PREDICT and AT
    variance: Callable[[Sequence[Average], Floats], Floats] | None = (
        None  # from the Jacobian too; else the delta method
    )
    check_estimable: bool = True

    @property
    def has_contrasts(self) -> bool:
        axes = (axis for term in (self.over, *self.terms) for axis in term)
        return any(self.operators.values()) or any(axis.operator for axis in axes)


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
    jacobian: Floats  # in e(b)
    settings: Sequence[Sequence[Settings]]  # for each scenario, then each over() group

    @property
    def names(self) -> list[Stripe]:
        return [margin.name for margin in self.margins]

    @property
    def b(self) -> Floats:
        return np.array([margin.average.value for margin in self.margins])


def compute_margins(fit: Fitted, data: Dataset, request: MarginsRequest) -> Margins:
    tables = _Tables(
        Evaluator(fit, Values(data), request.weights, keep_deviations=request.variance is not None), request
    )
    undetermined = (
        undetermined_directions(fit, data, request.rows)
        if request.check_estimable
        else np.zeros((0, len(fit.parameters)))
    )
    margins = [_judged(margin, undetermined) for margin in tables.margins()]
    jacobian = np.array([margin.average.gradient for margin in margins]) @ fit.to_reported
    if request.variance is not None:
        variance = request.variance([margin.average for margin in margins], jacobian)
    else:
        variance = delta_variance(jacobian, fit.estimates.V)
    return Margins(margins, variance, jacobian, tables.settings)


def _judged(margin: Margin, undetermined: Floats) -> Margin:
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
    def __init__(self, evaluator: Evaluator, request: MarginsRequest) -> None:
        self.evaluator = evaluator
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

    def _axes(self, term: tuple[Axis, ...]) -> list[Axis]:
        counts = {PREDICT: len(self.request.responses), AT: len(self.request.scenarios)}
        numbered = [
            Axis(name, tuple(range(1, n + 1)), self.request.operators.get(name, "")) for name, n in counts.items()
        ]
        return [*(axis for axis in numbered if len(axis.levels) > 1), *self.request.over, *term]

    def _table(self, term: tuple[Axis, ...]) -> list[list[Margin]]:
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
        request, size = self.request, len(self.evaluator.fit.parameters)
        log_response, log_covariate = request.form[0] == "e", request.form[2] == "e"

        def margin(average: Average, effect: str = "", status: Status = "estimated") -> Margin:
            return Margin(Stripe("", ""), average, effect, rows, status)

        @cache
        def at_level(source: str, level: int) -> Average:
            measured = (lambda view: log(response(view))) if log_response else response
            return self.evaluator.averages(measured, rows, {**settings, source: float(level)})[0]

        if not request.effects:
            yield margin(self.evaluator.averages(response, rows, settings)[0])
        parts = [ColumnPart.of(effect.source, level) for effect in request.effects for level in effect.levels or [None]]
        slopes = [
            Slope(part, log_response, log_covariate) for part in parts if part.level is None or request.continuous
        ]
        averages = self.evaluator.averages(response, rows, settings, slopes) if slopes else []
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

    def _named(self, axes: list[Axis], cells: list[Margin]) -> Iterator[Margin]:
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

    def _choices(self, axis: Axis) -> Sequence[tuple[int | str, Floats]]:
        if not axis.operator:
            return list(zip(axis.levels, np.eye(len(axis.levels)), strict=True))
        shares = None
        if axis.operator.endswith("w") and axis.source not in (PREDICT, AT):
            values = self.evaluator.data[axis.source][self.rows]
            weights = np.ones(len(values)) if self.request.weights is None else self.request.weights[self.rows]
            shares = np.array([weights[values == level].sum() for level in axis.levels])
        return list(contrasts(axis.operator, axis.levels, axis.base, shares))

    def _group(self, cell: tuple[int, ...]) -> Ints:
        rows = self.rows
        for axis, level in zip(self.request.over, cell, strict=True):
            rows = rows[self.evaluator.data[axis.source][rows] == level]
        return rows

    def _settings(self, scenario: Scenario, group: Ints) -> Settings:
        covariates, data = self.evaluator.fit.covariates, self.evaluator.data
        return {
            source: value.setting(covariates[source], data[source], self.request.weights, group, self.rows)
            if isinstance(value, Summary)
            else value
            for source, value in scenario.items()
        }
