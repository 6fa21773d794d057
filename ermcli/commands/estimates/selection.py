"""Finding stored estimates by name, and preparing them for a table or a plot."""

from collections.abc import Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from itertools import count
from math import log, nan

import numpy as np

from ermcli.commands.bayes.report import posterior_rows
from ermcli.commands.estimation.table import coefficient_rows, value_labels
from ermcli.errors import StataError, suggestion
from ermcli.estimation.estimates import Estimates
from ermcli.missing import is_missing
from ermcli.render.coefficients import Row
from ermcli.render.tables.comparison import Fit
from ermcli.render.tables.labels import Labels
from ermcli.results import Matrix, Stored
from ermcli.session import Session

ACTIVE = "."
TITLE = "estimates_title"
_WARNINGS = {
    "boundary": "has a parameter on its boundary; its standard errors may not be valid",
    "singular_correlations": "has a parameter on its boundary; its standard errors may not be valid",
    "unidentified": "has parameters that are not identified",
    "perfect_prediction": "has a covariate that predicts an outcome perfectly",
    "single_unit": "has a stratum with a single sampling unit, and so no standard errors",
}
_BAYESIAN = "is Bayesian: these are posterior means, standard deviations and credible limits, with no tests"


def named_estimates(session: Session, patterns: Sequence[str]) -> list[tuple[str, Estimates]]:
    """Names may hold `*` and `?`; `_all` is all that are stored, and `.` or no name the active ones."""
    stored, found = session.stored_estimates, []
    for pattern in patterns or [ACTIVE]:
        if pattern == ACTIVE:
            found.append((stored_name(session) or ACTIVE, session.current_estimates()))
            continue
        names = [name for name in stored if pattern == "_all" or fnmatchcase(name, pattern)]
        if not names:
            raise StataError(111, f"estimation result {pattern} not found{suggestion(pattern, stored)}")
        found += [(name, stored[name]) for name in names]
    return found


def returned_estimates(session: Session) -> Estimates:
    """What margins and its like leave in r(), as if they had posted it."""
    if session.r.matrix("b") is None:
        raise StataError(301, "there are no estimates in r(); run margins first")
    inherited = {name: session.e.values.get(name) for name in ("converged", "diagnoses")}
    return Estimates(session.r.updated(cmd="margins", **inherited))


def are_margins(estimates: Estimates) -> bool:
    """Margins say in e(error) which of them are estimable."""
    return estimates.stored.matrix("error") is not None


def are_bayesian(estimates: Estimates) -> bool:
    return estimates.stored.macro("prefix") == "bayes"


def stored_name(session: Session) -> str | None:
    """The name under which the active estimates were last stored."""
    return next((name for name, one in reversed(session.stored_estimates.items()) if one is session.estimates), None)


def update_estimates(session: Session, name: str | None, changed: Estimates) -> None:
    """Change the estimates stored as `name`, and the active ones if they are the same or there is no name."""
    if name not in session.stored_estimates or session.stored_estimates[name] is session.estimates:
        session.estimates = changed
    if name in session.stored_estimates:
        session.stored_estimates[name] = changed


def fit_of(name: str, estimates: Estimates, level: float, eform: bool = False) -> Fit:
    stored = estimates.stored
    rows = _rows(estimates, level, eform) if stored.matrix("b") or are_bayesian(estimates) else []
    outcome = next(iter(stored.macro("depvar").split()), "")
    # The first equation of posted margins is a covariate or a contrast, and has nothing in common with an outcome's.
    first = rows[0].stripe.equation if rows and outcome and estimates.command != "margins" else ""
    criteria = information_criteria(stored)
    results = stored.updated(**{key.lower(): criteria[key] for key in ("AIC", "BIC") if not is_missing(criteria[key])})
    warnings = warnings_of(stored) + [_BAYESIAN] * are_bayesian(estimates)
    return Fit(name, rows, results.updated(**stored.values), first * (first[:1] != "/"), outcome, warnings)


def warnings_of(stored: Stored) -> list[str]:
    """What makes a fit's numbers untrustworthy goes with them into every table and plot."""
    if stored.scalar("converged") == 0:
        return ["did not converge; its estimates are not reliable"]
    found = stored.macro("diagnoses").split()
    return list(dict.fromkeys(text for diagnosis, text in _WARNINGS.items() if diagnosis in found))


def information_criteria(stored: Stored, n: float | None = None) -> dict[str, float]:
    """By the names of the columns of r(S); NaN for what the fit does not give."""
    size, null, full, k = (
        nan if is_missing(value := stored.scalar(name)) else value for name in ("N", "ll_0", "ll", "rank")
    )
    size = n or size
    aic, bic = -2 * full + 2 * k, -2 * full + k * (log(size) if size > 0 else nan)
    corrected = aic + 2 * k * (k + 1) / (size - k - 1) if size > k + 1 else nan
    return {"N": size, "ll0": null, "ll": full, "df": k, "AIC": aic, "CAIC": bic + k, "AICc": corrected, "BIC": bic}


def data_labels(session: Session, fits: Sequence[Fit], constant: str = "Constant") -> Labels:
    data = session.data
    variables = {name: variable.label for name, variable in data.variables.items() if variable.label}
    return Labels({**variables, "_cons": constant}, {**value_labels(data), "_predict": _prediction_labels(fits)})


def _prediction_labels(fits: Sequence[Fit]) -> dict[float, str]:
    """What each numbered prediction of some margins is, if the fits agree and no two predictions read alike."""
    labels: dict[float, str] = {}
    fits = [fit for fit in fits if any("._predict" in row.stripe.name for row in fit.rows)]
    for number in count(1):
        texts = {fit.results.macro(f"predict{number}_label") for fit in fits} - {""}
        if not texts:
            break
        if len(texts) > 1 or texts <= set(labels.values()):
            return {}
        labels[number] = texts.pop()
    return labels


def _rows(estimates: Estimates, level: float, eform: bool) -> list[Row]:
    if are_margins(estimates):
        from ermcli.commands.margins.report import margin_rows  # which itself imports this module

        rows = margin_rows(estimates.stored, level)
    elif are_bayesian(estimates):
        if eform:
            raise StataError(198, "option eform not allowed after bayes; use bayesstats summary (exp({name}))")
        rows = posterior_rows(estimates.stored, level)
    else:
        no_variance = Matrix.of(np.zeros((len(estimates.b),) * 2))
        rows = coefficient_rows(estimates.updated(V=estimates.stored.matrix("V") or no_variance), level)
    return [_exponentiated(row) if eform and not row.stripe.equation.startswith("/") else row for row in rows]


def _exponentiated(row: Row) -> Row:
    with np.errstate(over="ignore"):
        b, lower, upper = np.exp([row.b, row.lower, row.upper])
    return replace(row, b=b, se=row.se * b, lower=lower, upper=upper)
