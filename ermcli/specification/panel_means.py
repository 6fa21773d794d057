"""Correlated random effects (Mundlak 1978): the panels' means of the covariates, as further covariates.

The means are variables that only the fit sees. They are made again from the estimation sample whenever it is used.
"""

from dataclasses import replace

import numpy as np

from ermcli.arrays import Floats, Ints, Mask
from ermcli.data.dataset import Dataset, Variable
from ermcli.data.factors import Atom, columns_of
from ermcli.data.groups import Groups
from ermcli.data.sources import Sources
from ermcli.errors import StataError
from ermcli.missing import coded
from ermcli.model.columns import Column, ColumnPart
from ermcli.specification.estimates import Estimates
from ermcli.specification.problem import EstimationProblem, problem_of
from ermcli.specification.request import ModelRequest
from ermcli.specification.sample import outcome_known, selected_rows
from ermcli.specification.specification import MAIN, PanelMean
from ermcli.specification.specify import Note, without_redundant

_ROUNDING = 1e-12  # of a mean, relative to the size of the values


def with_correlated_effects(
    problem: EstimationProblem, request: ModelRequest, panel: str, note: Note
) -> EstimationProblem:
    """Add the means of all the exogenous covariates and instruments to each equation that has a random effect."""
    sources, specification, used = problem.sources, problem.specification, problem.sample.used
    codes = Groups.of([sources.variable(panel).values]).codes
    means: list[PanelMean] = []
    for column in _exogenous_columns(problem, request):
        if _has_informative_mean(_values(column, sources), codes):
            means.append(PanelMean(_name(column, {*sources.data.variables, *(m.name for m in means)}), column, panel))
    if not means:
        raise StataError(459, "option cre needs a covariate that varies within panels, and whose mean differs by panel")

    sources = Sources(with_means(sources.data, tuple(means), used), used)
    equations = list(specification.equations)
    for j in specification.layout.with_effects or (MAIN,):
        rows, spec = problem.model.equations[j].observed(), equations[j]
        added = [Column((ColumnPart(mean.name),)) for mean in means if sources.complete([mean.name])[rows].all()]
        place = len(spec.columns) - spec.shape.constant
        equations[j] = replace(spec, columns=(*spec.columns[:place], *added, *spec.columns[place:]))
        if not request.keep_collinear:
            equations[j] = without_redundant(equations[j], specification.treatment, sources, rows, note)
    specification = replace(specification, equations=tuple(equations), panel_means=tuple(means))
    return problem_of(specification, sources, used, problem.weights, problem.cluster)


def with_panel_means(estimates: Estimates, data: Dataset) -> Dataset:
    """The data as a fit sees them: with its panel means, if it has any."""
    specification = estimates.specification
    if specification is None or not specification.panel_means:
        return data
    rows = estimates.sample_mask(data)
    if not rows.any():  # estimates from a file; without `if`, the sample was the complete rows
        rows = _complete_rows(estimates, Sources(data))
        if np.count_nonzero(rows) != estimates.stored.scalar("N"):
            raise StataError(459, "the panel means of option cre need e(sample); declare it with estimates esample:")
    return with_means(data, specification.panel_means, rows)


def _complete_rows(estimates: Estimates, sources: Sources) -> Mask:
    assert estimates.specification is not None
    equations, means = estimates.specification.equations, estimates.specification.panel_means
    names = {mean.name for mean in means}
    main, *auxiliaries = (
        sources.complete(source for source in spec.needed if source not in names) & outcome_known(spec, sources)
        for spec in equations
    )
    return np.all([main | ~selected_rows(equations, sources), *auxiliaries, sources.complete([means[0].panel])], axis=0)


def _exogenous_columns(problem: EstimationProblem, request: ModelRequest) -> list[Column]:
    """As typed, before any interaction with the treatment; each once."""
    specification, sources = problem.specification, problem.sources
    outcomes = {equation.outcome for equation in specification.equations}
    columns: dict[object, Column] = {}
    for j, equation in enumerate(request.equations):
        terms = list(equation.terms)
        if j == MAIN and request.treatment:
            terms.append((Atom(request.treatment.source, is_factor=True),))
        for column in columns_of(terms, sources, problem.model.equations[j].observed()):
            if column.status == "estimated" and not any(part.source in outcomes for part in column.parts):
                columns.setdefault(column.key, column)
    return list(columns.values())


def _has_informative_mean(values: Floats, codes: Ints) -> bool:
    """Not so for a covariate that is constant in each panel, or for a year's indicator in a balanced panel."""
    means, known = _panel_means(values, codes, np.ones(len(codes), dtype=bool)), ~np.isnan(values)
    tolerance = _ROUNDING * np.abs(values[known]).max()
    return bool(np.abs(values - means)[known].max() > tolerance and np.ptp(means[known]) > tolerance)


def _name(column: Column, taken: set[str]) -> str:
    """x_mean; for 2.a#cL.x it is a_2_L_x_mean."""
    words = [
        word for part in column.parts for word in (part.operator, part.variable, part.level) if word not in ("", None)
    ]
    name = "_".join([*map(str, words), "mean"])
    while name in taken:
        name += "_"
    return name


def with_means(data: Dataset, means: tuple[PanelMean, ...], rows: Mask) -> Dataset:
    """Every row of a panel gets the means of those of its rows that are among `rows`."""
    sources = Sources(data)
    codes = Groups.of([sources.variable(means[0].panel).values]).codes
    columns = [coded(_panel_means(_values(mean.column, sources), codes, rows)) for mean in means]
    return data.with_variables(
        *(Variable.of(mean.name, values, "double") for mean, values in zip(means, columns, strict=True))
    )


def _values(column: Column, sources: Sources) -> Floats:
    known = sources.complete(part.source for part in column.parts)
    return np.where(known, sources.column(column).astype(np.float64), np.nan)


def _panel_means(values: Floats, codes: Ints, rows: Mask) -> Floats:
    """For each row; NaN in a panel with no value. A covariate may be missing where the outcome is not selected."""
    counted = rows & ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        return (np.bincount(codes, np.where(counted, values, 0.0)) / np.bincount(codes, counted))[codes]
