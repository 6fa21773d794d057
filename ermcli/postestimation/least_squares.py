"""Residuals and influence after regress, and the panel effects after xtreg."""

from dataclasses import replace

import numpy as np

from ermcli.arrays import Floats, Mask
from ermcli.data.groups import Groups
from ermcli.errors import StataError
from ermcli.postestimation.dual import plain
from ermcli.postestimation.formulas import residual
from ermcli.postestimation.prediction import Case
from ermcli.specification.specification import MAIN


def leverage(case: Case) -> Floats:
    if case.observed.fit.estimates.stored.macro("vcetype"):
        raise StataError(198, f"option {case.prediction.statistic.name} needs a fit with the default, vce(ols)")
    return case.index_variance(MAIN) / _stored(case, "rmse") ** 2


def residual_error(case: Case) -> Floats:
    return _stored(case, "rmse") * np.sqrt(1 - leverage(case))


def standardized(case: Case) -> Floats:
    return plain(residual(case)) / residual_error(case)


def studentized(case: Case) -> Floats:
    """Standardized by the error variance of the fit that leaves the row out."""
    df, r = _stored(case, "df_r"), standardized(case)
    return r * np.sqrt((df - 1) / (df - r**2))


def cooks_distance(case: Case) -> Floats:
    h = leverage(case)
    distance = standardized(case) ** 2 * h / (1 - h) / (_stored(case, "N") - _stored(case, "df_r"))
    return np.where(_sample(case)[case.observed.rows], distance, np.nan)


def panel_effect(case: Case) -> Floats:
    """The panel's mean residual, shrunk toward 0 if the effects are random. Only for the estimation sample."""
    return case.observed.data.derived("panel effect", lambda: _panel_effects(case))[case.observed.rows]


def with_effect(case: Case) -> Floats:
    return plain(case.index(MAIN)) + panel_effect(case)


def row_error(case: Case) -> Floats:
    return plain(residual(case)) - panel_effect(case)


def _panel_effects(case: Case) -> Floats:
    stored, data = case.observed.fit.estimates.stored, case.observed.data.sources.data
    view = replace(case.observed, rows=np.flatnonzero(_sample(case)))
    panel = Groups.of([data[stored.macro("ivar")].values[view.rows]]).codes
    residuals = plain(residual(replace(case, supposed=view, observed=view)))
    shrinkage = (
        0.0 if stored.macro("model") == "fe" else np.divide(_stored(case, "sigma_e"), _stored(case, "sigma_u")) ** 2
    )
    effects = np.full(data.n_rows, np.nan)
    effects[view.rows] = (np.bincount(panel, residuals) / (np.bincount(panel) + shrinkage))[panel]
    return effects


def _sample(case: Case) -> Mask:
    view = case.observed
    return view.data.derived("e(sample)", lambda: view.fit.estimates.sample_mask(view.data.sources.data))


def _stored(case: Case, name: str) -> float:
    return case.observed.fit.estimates.stored.scalar(name)
