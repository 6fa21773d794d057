"""Estimates as a column of a table, or a series of a plot."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import count

import numpy as np

from ermcli.commands.framework.coefficients import coefficient_rows, exponentiated, value_labels
from ermcli.commands.framework.named_estimates import are_bayesian, are_margins
from ermcli.commands.framework.stored import coefficient_results
from ermcli.commands.prefixes.bayes.report import posterior_rows
from ermcli.diagnostics.cautions import warnings_of
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.missing import is_missing, with_nan
from ermcli.postestimation.criteria import information_criteria
from ermcli.render.coefficients import Row
from ermcli.render.tables.comparison import ComparedFit
from ermcli.render.tables.labels import Labels
from ermcli.specification.estimates import Estimates

_BAYESIAN = "is Bayesian: these are posterior means, standard deviations and credible limits, with no tests"


def fit_of(name: str, estimates: Estimates, level: float, eform: bool = False) -> ComparedFit:
    stored, published = estimates.stored, estimates.published
    rows = _rows(estimates, level, eform) if stored.matrix("b") or are_bayesian(estimates) else []
    outcome = next(iter(published.macro("depvar").split()), "")
    # The first equation of posted margins is a covariate or a contrast, and has nothing in common with an outcome's.
    first = rows[0].stripe.equation if rows and outcome and not estimates.made_by("margins") else ""
    criteria = information_criteria(stored)
    results = published.updated(
        **{key.lower(): criteria[key] for key in ("AIC", "BIC") if not is_missing(criteria[key])}
    )
    # An edit of e() can add a warning, as when a program sets e(converged), but can remove none.
    warnings = list(dict.fromkeys([*warnings_of(stored), *warnings_of(published)]))
    warnings += [_BAYESIAN] if are_bayesian(estimates) else []
    return ComparedFit(
        name, rows, results.updated(**published.values), "" if first.startswith("/") else first, outcome, warnings
    )


def marginal_effects(estimates: Estimates) -> Estimates:
    """Margins as they are, or a fit with the effects that mfx or dprobit stored in place of its coefficients."""
    if estimates.made_by("margins"):
        return estimates
    e = estimates.stored
    form = e.macro("Xmfx_type")
    values, errors = map(e.matrix, (f"Xmfx_{form}", f"Xmfx_se_{form}") if form else ("dfdx", "se_dfdx"))
    if values is None or errors is None:
        raise StataError(321, "the table needs marginal effects: store them after margins, dydx(*) post or mfx")
    V = np.diag(with_nan(errors.values[0]) ** 2)
    results = coefficient_results(values.columns, with_nan(values.values[0]), V)
    return replace(estimates.updated(**results, Cns=None), specification=None)


def data_labels(session: Session, fits: Sequence[ComparedFit], constant: str = "Constant") -> Labels:
    data = session.data
    variables = {name: variable.label for name, variable in data.variables.items() if variable.label}
    return Labels({**variables, "_cons": constant}, {**value_labels(data), "_predict": _prediction_labels(fits)})


def _prediction_labels(fits: Sequence[ComparedFit]) -> dict[float, str]:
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
        from ermcli.commands.post.margins.report import margin_rows  # loaded only for margins

        rows = margin_rows(estimates.stored, level)
    elif are_bayesian(estimates):
        if eform:
            raise StataError(198, "option eform not allowed after bayes; use bayesstats summary (exp({name}))")
        rows = posterior_rows(estimates.stored, level)
    else:
        rows = coefficient_rows(estimates, level)
    return [exponentiated(row) if eform and not row.stripe.equation.startswith("/") else row for row in rows]
