"""Equations of a system: each has its own sample, and an *indicator* says in every row how its outcome is observed.

Indicators and truncation points are expressions in the data alone, so a fit can be rebuilt from its specification.
"""

from collections.abc import Iterable
from dataclasses import replace
from enum import IntEnum

import numpy as np

from ermcli.arrays import Floats, Mask
from ermcli.data.sources import Sources
from ermcli.errors import StataError
from ermcli.model.layout import OutcomeKind
from ermcli.specification.specification import EquationSpec
from ermcli.wording import plain_number


class Indicator(IntEnum):
    """cmp's codes. A missing one keeps the row in the sample, with this outcome unobserved."""

    OUT = 0
    CONT = 1
    LEFT = 2
    RIGHT = 3
    PROBIT = 4
    OPROBIT = 5
    MPROBIT = 6
    INT = 7
    ROPROBIT = 9
    FRAC = 10


_REFUSED = {Indicator.MPROBIT: "multinomial", Indicator.ROPROBIT: "rank-ordered", Indicator.FRAC: "fractional"}


def indicator_codes(spec: EquationSpec, sources: Sources) -> Floats:
    """Shape (rows,), with NaN for missing."""
    assert spec.indicator is not None
    return sources.evaluated(spec.indicator)


def own_sample(spec: EquationSpec, needed: Iterable[str], sources: Sources) -> Mask:
    """The rows that the indicator admits, and that have the covariates `needed` and whatever outcome it calls for."""
    codes = indicator_codes(spec, sources)
    known = sources.complete([spec.outcome]) | np.isnan(codes)
    if spec.upper_outcome:
        known |= (codes == Indicator.INT) & sources.complete([spec.upper_outcome])
    return (codes != Indicator.OUT) & known & sources.complete(needed)


def informative_rows(spec: EquationSpec, needed: Iterable[str], sources: Sources) -> Mask:
    """Those of the equation's sample that say something of its outcome, if only that it escaped truncation."""
    informative = ~np.isnan(indicator_codes(spec, sources))
    if spec.truncation:
        informative |= np.isfinite(truncation_points(spec, sources)).any(axis=1)
    return informative & own_sample(spec, needed, sources)


def truncation_points(spec: EquationSpec, sources: Sources) -> Floats:
    """Shape (rows, 2): the lower and the upper, infinite where there is none."""
    assert spec.truncation is not None
    points = np.column_stack([sources.evaluated(text) for text in spec.truncation])
    if sources.variable(spec.outcome).type == "float":  # so that a value stored at a point counts as outside
        with np.errstate(over="ignore"):
            points = points.astype(np.float32).astype(np.float64)
    return np.where(np.isnan(points), (-np.inf, np.inf), points)


def truncated_rows(spec: EquationSpec, sources: Sources) -> Mask:
    """Where the outcome lies at or beyond a truncation point."""
    lower, upper = _recorded_range(spec, sources)
    floor, ceiling = truncation_points(spec, sources).T
    return (upper <= floor) | (lower >= ceiling)


def indicated_range(spec: EquationSpec, sources: Sources) -> tuple[Floats, Floats]:
    """What each row says of a continuous outcome: equal ends are an exact value, and an infinite end no bound."""
    lower, upper = _recorded_range(spec, sources)
    if not spec.truncation:
        return lower, upper
    floor, ceiling = truncation_points(spec, sources).T
    return np.maximum(lower, floor), np.minimum(upper, ceiling)


def _recorded_range(spec: EquationSpec, sources: Sources) -> tuple[Floats, Floats]:
    codes, y = indicator_codes(spec, sources), sources.floats(spec.outcome)
    if (codes == Indicator.CONT).all():
        return y, y
    exact, interval, probit = codes == Indicator.CONT, codes == Indicator.INT, codes == Indicator.PROBIT
    end = sources.floats(spec.upper_outcome or spec.outcome)
    lower = np.select([exact | interval | (codes == Indicator.RIGHT), probit & (y != 0)], [y, 0.0], np.nan)
    upper = np.select([exact | (codes == Indicator.LEFT), interval, probit & (y == 0)], [y, end, 0.0], np.nan)
    return np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)


def with_indicated_kind(spec: EquationSpec, sources: Sources, rows: Mask) -> EquationSpec:
    """The equation, of the kind that its indicator implies in these rows. One row with a scale makes it continuous."""
    codes = indicator_codes(spec, sources)[rows]
    found = set(np.unique(codes[~np.isnan(codes)]).tolist())
    where = f"equation {spec.name}"
    if not found:
        raise StataError(2000, f"no observations in {where}")
    if unknown := sorted(found - set(Indicator)):
        raise StataError(
            198,
            f"the indicator of {where} takes the value {plain_number(unknown[0])}; "
            "the known values are 0, 1, 2, 3, 4, 5, 7 and missing",
        )
    for code, adjective in _REFUSED.items():
        if code in found:
            raise StataError(198, f"{where}: {adjective} equations ($cmp_{code.name.lower()}) are not supported")
    if Indicator.INT in found and not spec.upper_outcome:
        raise StataError(198, f"{where} is an interval regression, and needs two dependent variables")
    if spec.upper_outcome and Indicator.INT not in found:
        raise StataError(198, f"{where} has two dependent variables, but is not an interval regression ($cmp_int)")
    if Indicator.OPROBIT in found and len(found) > 1:
        raise StataError(198, f"{where} is an ordered probit in some rows, so it cannot be of another type in others")

    kind = OutcomeKind.CONTINUOUS
    if found in ({Indicator.PROBIT}, {Indicator.OPROBIT}):
        kind = OutcomeKind.PROBIT if Indicator.PROBIT in found else OutcomeKind.ORDERED
        if spec.truncation:
            raise StataError(198, f"{where}: truncpoints() needs a linear, censored or interval equation")
    return replace(spec, kind=kind)
