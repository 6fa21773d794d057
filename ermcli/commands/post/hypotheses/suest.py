"""suest: one covariance for the estimates of several fits, from their influence functions side by side."""

from dataclasses import dataclass, replace

import numpy as np

from ermcli.arrays import Floats, Ints, Mask
from ermcli.commands.estimators.least_squares import design_matrix, outcome_of, scaled_weights
from ermcli.commands.framework.display import EFORM, ODDS_RATIOS
from ermcli.commands.framework.estimator import declaration_of, estimator
from ermcli.commands.framework.fitting import cluster_results
from ermcli.commands.framework.headers import count_lines
from ermcli.commands.framework.named_estimates import ACTIVE, named_estimates, stored_weight
from ermcli.commands.framework.options import variance_of
from ermcli.commands.framework.rebuilding import rebuilt_fit, rebuilt_problem, weights_on
from ermcli.commands.framework.report import Presentation
from ermcli.commands.framework.stored import Results, coefficient_results, with_note
from ermcli.commands.prefixes.survey.settings import SurveySettings
from ermcli.data.groups import Groups
from ermcli.diagnostics.cautions import infinite_coefficients, warnings_of
from ermcli.errors import StataError
from ermcli.inference.covariance import (
    Scores,
    influence_functions,
    robust_covariance,
    survey_covariance,
)
from ermcli.interpreter.session import Session
from ermcli.linear.stacked import regression_influences
from ermcli.model.influences import Influences, joined, mapped, placed, scaled, taken, total
from ermcli.postestimation.hypotheses import covariance_rank
from ermcli.render.header import render_header
from ermcli.results import Matrix, Stored, Stripe
from ermcli.specification.estimates import Estimates, Sample
from ermcli.specification.problem import cluster_codes, has_clusters, per_panel
from ermcli.syntax import Call, Flag, Keyword, Option, Varlist, Words

_UNSTORED = "_LAST"  # the name of the active estimates, if they have none
_DRIFT = 0.05  # of a standard error: how far the data in memory may move an estimate, as quadrature can


@dataclass(frozen=True, eq=False)
class Member:
    """One of the fits."""

    names: list[Stripe]  # as suest calls its parameters
    b: Floats
    rows: Mask  # of the data: e(sample)
    influences: Influences  # weighted, (rows of the data, parameters); a panel's are in its first row
    weights: Floats | float  # of the fitted rows
    panel: str | None  # the variable within whose groups only the influences' total has a meaning
    fitted: Mask  # of the data: e(sample), less the rows outside a subpopulation


def _header(estimates: Estimates) -> list[str]:
    e = estimates.shown
    return render_header(count_lines(e), 13, 6)


@estimator(
    "suest",
    "Combine stored fits under one robust covariance",
    Words(),
    options=[
        Option("vce", Keyword({"Robust": None, "CLuster": Varlist()}), help="how standard errors are estimated"),
        Flag("Robust", help="the default"),
        Option("CLuster", Varlist(), help="the older spelling of vce(cluster)"),
        Flag("svy", help="use the design of svyset; implied by fits made with svy:"),
    ],
    reporting=[EFORM, ODDS_RATIOS],
    presentation=Presentation(_header, hidden_equations=lambda estimates: ()),
    weights="",
    prefixes="collect",
)
def suest(session: Session, call: Call) -> Estimates:
    if call.condition or call.range:
        raise StataError(101, "if and in not allowed: each fit keeps its own sample")
    fits = {_UNSTORED if name == ACTIVE else name: fit for name, fit in named_estimates(session, call.arguments)}
    for name, fit in fits.items():
        _check(name, fit)
    is_survey = _check_alike(fits) or call["svy"]
    cluster = variance_of(call).cluster
    if is_survey and (cluster or call.given("vce")):
        raise StataError(198, "options vce() and cluster() not allowed with survey estimates; the design decides")

    members = [_member(session, name, fit) for name, fit in fits.items()]
    for (name, fit), member in zip(fits.items(), members, strict=True):
        if "absvars" in fit.stored and not (cluster or member.panel):
            raise StataError(
                322, f"absorbing effects shrinks the residuals of {name}, so suest needs vce(cluster) on their groups"
            )
    rows = np.any([member.rows for member in members], axis=0)
    influences = taken(joined([member.influences for member in members]), np.flatnonzero(rows))
    first = next(iter(fits.values()))
    if is_survey:
        V, results = _survey_variance(session, first, members, rows, influences)
    else:
        V, results = _robust_variance(session, first, members, rows, influences, cluster)

    names = [stripe for member in members for stripe in member.names]
    b = np.concatenate([member.b for member in members])
    infinite = [_renamed(name, stripe) for name, fit in fits.items() for stripe in infinite_coefficients(fit.stored)]
    stored = Stored.of(
        **coefficient_results(names, b, V),
        infinite=Matrix.of([b[names.index(stripe)] for stripe in infinite], None, infinite) if infinite else None,
        **results,
        rank=covariance_rank(V),
        names=" ".join(fits),
        title=f"Simultaneous results for {', '.join(fits)}",
        k_eform=len({stripe.equation for stripe in names}),
    )
    estimates = Estimates(stored, Sample(session.data.row_ids, rows))
    if doubted := [name for name, fit in fits.items() if warnings_of(fit.stored)]:
        text = f"The warnings under the table of {', '.join(doubted)} apply here too; see estimates replay."
        estimates = with_note(estimates, "doubted_member", text)
    return estimates


def _check(name: str, fit: Estimates) -> None:
    if fit.specification is None or (not fit.specification.by_likelihood and fit.variance.prefix):
        raise _without_scores(name, fit)
    if fit.stored.scalar("converged") == 0:
        raise StataError(430, f"model {name} did not converge, so its scores give no variance")
    variance = fit.variance
    is_quasi = not fit.specification.by_likelihood or fit.made_by("fracreg logit", "fracreg probit")
    is_allowed = variance.kind == "linearized" or (variance.kind == "robust" and is_quasi)
    if not is_allowed and (variance.is_robust or variance.prefix):
        remedy = "iweights" if fit.stored.macro("wtype") == "pweight" else "the default, and give vce() to suest"
        raise StataError(
            322,
            f"{name} was estimated with a nonstandard vce ({variance.kind or variance.prefix}); fit it with {remedy}",
        )


def _without_scores(name: str, fit: Estimates) -> StataError:
    return StataError(322, f"unable to generate scores for model {name}: this fit by {fit.command} has none")


def _data_changed(name: str) -> StataError:
    return StataError(459, f"the data have changed since {name} was fitted, so its scores cannot be recomputed")


def _check_alike(fits: dict[str, Estimates]) -> bool:
    """Whether they are survey estimates."""
    (first, model), *others = fits.items()
    for name, fit in others:
        if fit.variance.is_survey != model.variance.is_survey:
            raise StataError(322, f"only one of {first} and {name} was estimated with svy; all or none must be")
        if any(fit.stored.macro(key) != model.stored.macro(key) for key in ("wtype", "wexp")):
            raise StataError(322, f"inconsistent weights: {first} and {name} must be weighted alike")
    return model.variance.is_survey


def _member(session: Session, name: str, fit: Estimates) -> Member:
    if fit.specification and not fit.specification.by_likelihood:
        return _refitted_member(session, name, fit)
    problem = rebuilt_problem(session, fit)
    names, b = [_renamed(name, stripe) for stripe in fit.names], fit.b
    if fit.made_by("regress"):
        y, (X, positions) = outcome_of(problem), design_matrix(problem.main)
        log_variance = 2 * np.log(fit.stored.scalar("rmse")) if "rmse" in fit.stored else None  # svy has none
        if log_variance is not None:
            names = [*(Stripe(f"{name}_mean", stripe.name) for stripe in names), Stripe(f"{name}_lnvar", "_cons")]
            b = np.append(b, log_variance)
        own = regression_influences(y, X, scaled_weights(problem), fit.b[positions], log_variance)
        own = mapped(own, np.eye(len(b))[[*positions, *range(len(fit.b), len(b))]])
    else:
        own = influence_functions(rebuilt_fit(session, fit, problem)).weighted()

    # At the estimates, the influences on the coefficients sum to 0.
    drift = total(own)
    has_moved = (np.abs(drift[: len(fit.b)]) > _DRIFT * np.sqrt(np.diag(fit.V)) + 1e-9 * np.abs(fit.b)).any()
    has_lost_rows = not fit.variance.is_survey and not problem.weights and problem.count() != fit.stored.scalar("N")
    if has_lost_rows or not np.isfinite(drift).all() or (has_moved and not warnings_of(fit.stored)):
        raise _data_changed(name)

    carriers = np.flatnonzero(problem.sample.used)
    if problem.model.panel is not None:
        carriers = carriers[Groups.of([problem.model.panel]).firsts]
    influences = placed(own, carriers, session.data.n_rows)
    weights = 1.0 if problem.weights is None else problem.weights.values[problem.sample.used]
    panel = None if problem.model.panel is None else problem.specification.panel
    return Member(names, b, fit.sample_mask(session.data), influences, weights, panel, problem.sample.used)


def _refitted_member(session: Session, name: str, fit: Estimates) -> Member:
    """An estimator with no likelihood gives its influence functions only as it runs, so it is run again."""
    rows, declared = fit.sample_mask(session.data), declaration_of(fit)
    if declared is None:
        raise _without_scores(name, fit)
    if not rows.any():
        raise _data_changed(name)
    with session.console.quietly(), session.with_data(session.data):
        call = session.parse(fit.stored.macro("cmdline"))
        again = declared.fitter(session, replace(call, condition=None, range=None, within=rows))
    if again.influences is None:
        raise _without_scores(name, fit)
    is_same = again.names == fit.names and np.array_equal(again.sample_mask(session.data), rows)
    if not is_same or (np.abs(again.b - fit.b) > _DRIFT * np.sqrt(np.diag(fit.V)) + 1e-9 * np.abs(fit.b)).any():
        raise _data_changed(name)
    influences = placed(again.influences(), np.flatnonzero(rows), session.data.n_rows)
    weights = weights_on(session, stored_weight(fit), rows)[0]
    names, panel = [_renamed(name, stripe) for stripe in fit.names], fit.stored.macro("ivar") or None
    return Member(names, fit.b, rows, influences, weights.values[rows] if weights else 1.0, panel, rows)


def _renamed(model: str, stripe: Stripe) -> Stripe:
    """y:x becomes model_y:x, /:cut1 becomes /model:cut1, and /y:cut1 becomes /model_y:cut1."""
    slash, equation = "/" * stripe.equation.startswith("/"), stripe.equation.removeprefix("/")
    return Stripe(slash + "_".join(filter(None, [model, equation.strip("_")])), stripe.name)


def _robust_variance(
    session: Session, first: Estimates, members: list[Member], rows: Mask, influences: Influences, cluster: str | None
) -> tuple[Floats, Results]:
    """A model of panels or groups has no score for a single row, so its groups are the default clusters."""
    grouped = [(member.panel, member.fitted) for member in members if member.panel]
    cluster = cluster or next((panel for panel, _ in grouped), None)
    clusters: Ints | None = None
    if cluster:
        if not has_clusters(session.data, cluster)[rows].all():
            raise StataError(322, f"cluster variable {cluster} is missing in some rows of the fits")
        clusters = cluster_codes(session.data, cluster, rows)
        for panel, fitted in grouped:
            panels = cluster_codes(session.data, panel, fitted)
            per_panel(clusters[fitted[rows]], panels, f"panels are not nested within {cluster}")

    weights = weights_on(session, stored_weight(first), rows)[0]
    counts = weights.values[rows] if weights and weights.type == "fweight" else np.ones(np.count_nonzero(rows))
    V = robust_covariance(Scores.of(scaled(influences, 1 / counts), counts, frequency=True), clusters)
    return V, {
        "N": counts.sum(),
        "vce": "cluster" if cluster else "robust",
        "vcetype": "Robust",
        **({} if clusters is None else cluster_results(cluster, clusters)),
        "wtype": first.stored.macro("wtype"),
        "wexp": first.stored.macro("wexp"),
    }


def _survey_variance(
    session: Session, first: Estimates, members: list[Member], rows: Mask, influences: Influences
) -> tuple[Floats, Results]:
    settings = SurveySettings.required(session.data)
    if not settings.complete(session.data)[rows].all():
        raise StataError(459, "the design of svyset is missing in some rows of the fits")
    weights = settings.weights(session.data)
    for member in [] if settings["poststrata"] and first.variance.is_survey else members:
        if member.panel or not np.allclose(member.weights, weights[member.fitted]):
            raise StataError(322, "the fits were not weighted as svyset says; fit them with the svy prefix")
    design = settings.design(session.data, rows)
    if design.has_singleton and design.single_unit == "missing":
        raise StataError(460, "a stratum has a single sampling unit, so there are no standard errors; see svydescribe")
    n_strata, n_units = len(design.first.sizes), len(design.first.stratum)
    return survey_covariance(influences, design), {
        **settings.results(),
        "N": np.count_nonzero(rows),
        "N_pop": design.adjusted(weights[rows]).sum(),
        "N_strata": n_strata,
        "N_strata_omit": 0,
        "N_psu": n_units,
        "df_r": float(settings["dof"] or n_units - n_strata),
        "prefix": "svy",
        "vce": "linearized",
        "vcetype": "Linearized",
    }
