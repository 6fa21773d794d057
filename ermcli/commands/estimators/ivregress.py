"""ivregress by 2SLS, LIML or GMM, and its forerunner ivreg."""

from dataclasses import replace

import numpy as np

from ermcli.commands.estimators.instrumented import InstrumentedProblem
from ermcli.commands.estimators.iv_syntax import instrument_lines, roles_of
from ermcli.commands.estimators.least_squares import (
    LINEAR_WEIGHTS,
    error_structure,
    fit_lines,
    note_sum_of_weights,
    show_first_stages,
)
from ermcli.commands.framework.display import EFORM, PARTS
from ermcli.commands.framework.estimator import PREFIXES, estimator
from ermcli.commands.framework.headers import count_lines, test_lines
from ermcli.commands.framework.options import NOCONSTANT, variance_of, variance_options
from ermcli.commands.framework.report import Presentation
from ermcli.commands.framework.stored import Results
from ermcli.errors import StataError
from ermcli.inference.gmm import efficient_gmm
from ermcli.inference.regression import ErrorStructure, linear_covariance
from ermcli.interpreter.session import Session
from ermcli.linear.instruments import k_class, liml_kappa
from ermcli.linear.least_squares import adjusted_r2, total_squares
from ermcli.postestimation.prediction import Predictions
from ermcli.postestimation.statistics import FOR_CONTINUOUS, RESIDUALS
from ermcli.render.header import render_header
from ermcli.specification.estimates import Estimates, Method, Variance
from ermcli.specification.problem import EstimationProblem, has_clusters
from ermcli.syntax import Call, Choice, Flag, Keyword, Option, Sequence, Varlist
from ermcli.syntax.estimation import Instrumented, InstrumentedVarlists

_PREDICTIONS = Predictions((*FOR_CONTINUOUS, RESIDUALS), scores=False)
_FIRST = Flag("FIRST", help="also show the first-stage regressions")
_ONLY_GMM = [
    Option(
        "WMATrix",
        Keyword({"Robust": None, "CLuster": Varlist(), "UNadjusted": None}),
        help="with gmm, the errors for which the moments are weighted",
    ),
    Flag("Igmm", help="with gmm, iterate the weight matrix"),
    Flag("Center", help="with gmm, centre the moments in the weight matrix"),
]


def _header(estimates: Estimates) -> list[str]:
    e = estimates.shown
    *lines, last = [*count_lines(e), *test_lines(e, fit_lines(e, "small" in e))]
    if estimates.method is Method.GMM:
        kind, _, clusters = e.macro("wmatrix").partition(" ")
        last = replace(last, left=f"GMM weight matrix: {kind.capitalize()}" + (f" ({clusters})" if clusters else ""))
    return render_header([*lines, last], 15, 10)


@estimator(
    "ivregress",
    "Instrumental-variables regression",
    Sequence(Choice("2sls", "liml", "gmm"), Instrumented()),
    options=[
        NOCONSTANT,
        variance_options("UNadjusted"),
        Flag("small", help="small-sample corrections, with t and F"),
        _FIRST,
        _ONLY_GMM,
    ],
    reporting=[PARTS, EFORM],
    presentation=Presentation(_header, footer=instrument_lines),
    weights=LINEAR_WEIGHTS,
    prefixes=PREFIXES,
    predictions=_PREDICTIONS,
)
def ivregress(session: Session, call: Call) -> Estimates:
    method, varlists = call.arguments
    for option in _ONLY_GMM:
        if call.given(option.name) and method != "gmm":
            raise StataError(198, f"option {option.label()} is allowed only with ivregress gmm")
    return _fit(session, call, method, varlists, call["small"])


@estimator(
    "ivreg",
    "The old name of ivregress 2sls with option small",
    Instrumented(),
    options=[NOCONSTANT, variance_options("UNadjusted"), _FIRST],
    reporting=[PARTS, EFORM],
    presentation=Presentation(_header, footer=instrument_lines),
    weights=LINEAR_WEIGHTS,
    predictions=_PREDICTIONS,
)
def ivreg(session: Session, call: Call) -> Estimates:
    return _fit(session, call, "2sls", call.arguments, small=True)


def weighting_errors(problem: EstimationProblem, wmatrix: str) -> ErrorStructure:
    """The errors that e(wmatrix) names."""
    kind, _, clusters = wmatrix.partition(" ")
    return error_structure(replace(problem, cluster=clusters or None), Variance(kind))


def _fit(session: Session, call: Call, method: str, varlists: InstrumentedVarlists, small: bool) -> Estimates:
    variance, weighting = _variances(call, method)
    rows = has_clusters(session.data, weighting.cluster)
    asked = InstrumentedProblem.asked(session, call, roles_of(session, varlists), rows)
    asked = replace(asked, problem=replace(asked.problem, cluster=variance.cluster))
    note_sum_of_weights(session, asked.problem)
    equation, errors = asked.equation, error_structure(asked.problem, variance)
    if call["first"]:
        show_first_stages(session, call, asked.first_stages(errors))

    results: Results
    if method == "gmm":
        wmatrix = f"{weighting.kind} {weighting.cluster or ''}".strip()
        fit, J = efficient_gmm(equation, weighting_errors(asked.problem, wmatrix), call["igmm"], call["center"])
        results = {"J": J, "wmatrix": wmatrix}
    else:
        kappa = liml_kappa(equation) if method == "liml" else None
        fit, results = k_class(equation, kappa or 1.0), {"kappa": kappa}
    covariance = linear_covariance(fit, errors, small)
    total = total_squares(equation.y, equation.weights, asked.has_constant)
    explains = total >= fit.rss  # instruments can leave more than the mean does
    results |= {
        "title": f"Instrumental-variables {method.upper()} regression",
        "estimator": method,
        "df_r": covariance.df if small else None,
        "small": "small" if small else None,
        "mss": total - fit.rss,
        "rss": fit.rss,
        "r2": 1 - fit.rss / total if explains else np.nan,
        "r2_a": adjusted_r2(fit.rss, total, errors.n, len(fit.b), asked.has_constant) if explains else np.nan,
    }
    return asked.estimates(fit, covariance, variance, results)


def _variances(call: Call, method: str) -> tuple[Variance, Variance]:
    """Those of e(V) and of the weight matrix. With gmm, either follows the other unless it is given."""
    variance = variance_of(call, "robust" if method == "gmm" else "unadjusted")
    if not call.given("wmatrix"):
        return variance, variance if variance.cluster else Variance("robust")
    kind, clusters = call["wmatrix"]
    weighting = Variance(kind, " ".join(clusters) if clusters else None)
    is_chosen = any(map(call.given, ("vce", "robust", "cluster"))) or (variance_of(call).is_robust and not clusters)
    return variance if is_chosen else weighting, weighting
