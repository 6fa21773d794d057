"""The figures of a table that are not a fit's coefficients: row vectors of e(), and what estadd adds."""

from collections.abc import Sequence
from dataclasses import replace
from math import nan

import numpy as np

from ermcli.commands.framework.selection import Selection
from ermcli.data.sources import Sources
from ermcli.data.statistics import Statistics
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.missing import MISSING, with_nan
from ermcli.model.columns import Column
from ermcli.render.coefficients import Row
from ermcli.render.tables.comparison import ComparedFit, FiguredRow
from ermcli.results import Matrix, Stored, Stripe
from ermcli.specification.estimates import Estimates
from ermcli.syntax import parse_expression

_IN_PLACE_OF_V = {"se": "se", "t": "statistic", "p": "p"}  # the vector, and the field of a Row


def with_vectors(fit: ComparedFit, names: Sequence[str]) -> ComparedFit:
    """The fit, with its rows also holding these vectors' figures. A vector may bring rows of its own."""
    tests = {} if "V" in fit.results else _IN_PLACE_OF_V
    vectors = {name: _by_stripe(fit.results, name) for name in (*names, *tests)}
    rows = {row.stripe: row for row in fit.rows}
    for name in names:
        rows |= {stripe: Row(stripe, nan, estimate_only=True) for stripe in vectors[name] if stripe not in rows}
    figured = []
    for stripe, row in rows.items():
        figures = {name: vector[stripe] for name, vector in vectors.items() if stripe in vector}
        posted = {field: figures[name] for name, field in tests.items() if name in figures}
        figured.append(FiguredRow(**{**vars(row), **posted}, figures=figures))
    return replace(fit, rows=figured)


def standardized(session: Session, estimates: Estimates) -> Matrix:
    """The first equation's slopes, with the outcome and each covariate in standard deviations."""
    sample, outcome = _sample(session, estimates)
    b = dict(zip(estimates.names, estimates.b, strict=True))
    regressors = _regressors(session, estimates, sample)
    slopes = [b[stripe] * with_nan(figures["sd"] / outcome["sd"])[0] for stripe, figures in regressors.items()]
    return Matrix.of(slopes, ["y1"], list(regressors))


def outcome_summary(session: Session, estimates: Estimates, names: Sequence[str]) -> dict[str, float]:
    _, outcome = _sample(session, estimates)
    return {f"y{name}": outcome.scalar(name) for name in names}


def regressor_summary(session: Session, estimates: Estimates, names: Sequence[str]) -> dict[str, Matrix]:
    regressors = _regressors(session, estimates, _sample(session, estimates)[0])
    return {
        name: Matrix.of([one.scalar(name) for one in regressors.values()], ["y1"], list(regressors)) for name in names
    }


def _regressors(session: Session, estimates: Estimates, sample: Selection) -> dict[Stripe, Statistics]:
    """The statistics of each of the first equation's columns."""
    found = {}
    for stripe in estimates.names:
        column = Column.parse(stripe.name)
        if stripe.equation == estimates.names[0].equation and column and column.parts:
            present = sample.complete([part.source for part in column.parts])
            found[stripe] = present.statistics(Sources(session.data, present.rows).column(column).astype(np.float64))
    return found


def _sample(session: Session, estimates: Estimates) -> tuple[Selection, Statistics]:
    """e(sample) with its weights, and the outcome's statistics there."""
    stored, rows = estimates.stored, estimates.sample_mask(session.data)
    if not rows.any() or not stored.macro("depvar") or estimates.made_by("margins"):
        raise StataError(498, "a fitted model's outcome and its estimation sample must be in memory for this")
    sample = Selection(session.data, rows)
    if weight := stored.macro("wexp").lstrip("= "):
        kind = "fweight" if stored.macro("wtype") == "fweight" else "aweight"
        sample = Selection(session.data, rows, session.evaluate(parse_expression(weight), rows)[rows], kind)
    return sample, sample.statistics(sample.doubles(stored.macro("depvar").split()[0]))


def _by_stripe(results: Stored, name: str) -> dict[Stripe, float]:
    vector = results.matrix(name)
    values = () if vector is None else zip(vector.columns, vector.values[0].tolist(), strict=True)
    return {stripe: value if value < MISSING else nan for stripe, value in values}
