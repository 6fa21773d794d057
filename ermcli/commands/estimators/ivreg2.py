"""ivreg2, xtivreg2 and ivreghdfe: one estimator, on variables that are left as they are or swept of effects.

The conventions are those of Baum, Schaffer and Stillman (2007), Stata Journal 7, 465-506.
"""

from dataclasses import replace

import numpy as np

from ermcli.arrays import Floats, Mask
from ermcli.commands.estimators import random_effects
from ermcli.commands.estimators.absorbing import (
    ABSORB,
    SWEEPING,
    AbsorbedDegrees,
    absorbed_terms,
    absorber_for,
    absorbing_sample,
)
from ermcli.commands.estimators.instrumented import InstrumentedProblem, names_of
from ermcli.commands.estimators.iv_syntax import Roles, differenced, roles_of
from ermcli.commands.estimators.ivreg2_report import PRESENTATION, first_stage_lines, identification_results
from ermcli.commands.estimators.least_squares import (
    LINEAR_WEIGHTS,
    error_structure,
    note_sum_of_weights,
    show_first_stages,
)
from ermcli.commands.framework.display import EFORM, PARTS
from ermcli.commands.framework.estimator import PANEL_PREFIXES, estimator
from ermcli.commands.framework.fitting import covariates, outcomes_and_covariates
from ermcli.commands.framework.options import NOCONSTANT, variance_of, variance_options
from ermcli.commands.framework.stored import Results, panel_results
from ermcli.data.factors import Term, columns_of, sources_of
from ermcli.data.groups import Groups
from ermcli.data.sources import Sources
from ermcli.data.timeseries import panel_variable
from ermcli.errors import StataError
from ermcli.inference.covariance import is_nested
from ermcli.inference.gmm import gmm_step
from ermcli.inference.regression import linear_covariance
from ermcli.interpreter.session import Session
from ermcli.linear.absorption import Absorber, absorbed_columns
from ermcli.linear.instruments import k_class, liml_kappa
from ermcli.linear.least_squares import adjusted_r2, column_matrix, normal_loglik, partial_out, total_squares
from ermcli.linear.panels import checked_df
from ermcli.postestimation.prediction import Predictions
from ermcli.postestimation.statistics import INDEX_ONLY, RESIDUALS, STDP, XB
from ermcli.specification.absorbed import AbsorbedTerm
from ermcli.specification.estimates import Estimates
from ermcli.syntax import Call, Either, Exclusive, Flag, Name, Option, Options, Real, Terms
from ermcli.syntax.estimation import Instrumented, InstrumentedVarlists

_ARGUMENTS = Either(Terms(), Instrumented())
_OPTIONS: Options = [
    NOCONSTANT,
    *variance_options("UNadjusted"),
    Flag("gmm2s", aliases=["gmm"], help="efficient GMM in two steps"),
    Flag("liml", help="limited-information maximum likelihood"),
    Option("FULLer", Real(0), help="Fuller's modification of LIML, with this constant"),
    Flag("SMall", help="small-sample corrections, with t and F"),
    Flag("FIRST", help="also show the first-stage regressions and their tests"),
    Flag("FFIRST", help="also show the first stages' tests"),
    Flag("SAVEFIRST", help="store each first stage, as _ivreg2_ and the regressor's name"),
    Option("SAVEFPrefix", Name(), help="store them with this prefix"),
    Option("PARTIAL", Terms(), aliases=["fwl"], help="exogenous covariates to sweep out, with the constant"),
    Option("ENDOGtest", Terms(), help="test that these endogenous regressors are exogenous"),
    Option("ORTHOG", Terms(), help="test that these instruments are valid, given the others"),
    Flag("NOID", help="leave out the tests of under- and weak identification"),
    Exclusive("gmm2s", "liml"),
    Exclusive("gmm2s", "fuller"),
]
_PREFIXES = f"{PANEL_PREFIXES} rolling"


@estimator(
    "ivreg2",
    "Instrumental-variables regression with tests of its instruments",
    _ARGUMENTS,
    options=_OPTIONS,
    reporting=[PARTS, EFORM],
    presentation=PRESENTATION,
    weights=LINEAR_WEIGHTS,
    prefixes=_PREFIXES,
    predictions=Predictions((XB, STDP, RESIDUALS), scores=False),
)
def ivreg2(session: Session, call: Call) -> Estimates:
    return _fit(session, call, _asked(session, call, _roles(session, call)))


@estimator(
    "xtivreg2",
    "ivreg2 with fixed effects or first differences",
    _ARGUMENTS,
    options=[
        Flag("fe", help="fixed effects"),
        Flag("fd", help="first differences"),
        random_effects.PANEL,
        _OPTIONS,
        Exclusive("fe", "fd"),
    ],
    reporting=[PARTS, EFORM],
    presentation=PRESENTATION,
    weights=LINEAR_WEIGHTS,
    prefixes=PANEL_PREFIXES,
    predictions=INDEX_ONLY,
)
def xtivreg2(session: Session, call: Call) -> Estimates:
    model, roles = call.which("fe", "fd"), _roles(session, call)
    if not model:
        raise StataError(198, "must specify either the fe or the fd option")
    panel = call["i"] or panel_variable(session.data)
    if model == "fd":
        if any(map(call.given, ("partial", "endogtest", "orthog"))):
            raise StataError(198, "partial(), endog() and orthog() not allowed with fd; use ivreg2 on D. variables")
        asked = _asked(session, call, differenced(roles), Sources(session.data).complete([panel]))
        codes = Groups.of([asked.problem.sources.variable(panel).values]).codes
        return _fit(session, call, asked).updated(**panel_results(codes, panel), xtmodel=model)
    rows, sets, n_singletons = absorbing_sample(session, call, [AbsorbedTerm((panel,))], roles.sources, True)
    asked = _asked(session, call, roles, rows, constant=False)
    codes, clusters = sets[0].codes, asked.problem.clusters()
    n_free = 0 if clusters is not None and is_nested(codes, clusters) else sets[0].count
    absorber = absorber_for(session, call, asked.problem, sets)
    estimates = _fit(session, call, asked, absorber, absorbed=n_free, n_panels=sets[0].count)
    return estimates.updated(**panel_results(codes, panel), xtmodel=model, singleton=n_singletons, df_a=sets[0].count)


@estimator(
    "ivreghdfe",
    "ivreg2 with several sets of fixed effects",
    _ARGUMENTS,
    options=[ABSORB, SWEEPING, _OPTIONS],
    reporting=[PARTS, EFORM],
    presentation=PRESENTATION,
    weights=LINEAR_WEIGHTS,
    prefixes=_PREFIXES,
    predictions=INDEX_ONLY,
)
def ivreghdfe(session: Session, call: Call) -> Estimates:
    roles, terms = _roles(session, call), absorbed_terms(session, call)
    if not call.given("absorb"):
        return _fit(session, call, _asked(session, call, roles))
    if any(term.saved_as for term in terms):
        raise StataError(198, "only reghdfe saves effects through absorb()")
    rows, sets, n_singletons = absorbing_sample(session, call, terms, roles.sources, not call["keepsingletons"])
    asked = _asked(session, call, roles, rows, constant=False)
    degrees = AbsorbedDegrees(terms, sets, asked.problem.clusters())
    estimates = _fit(session, call, asked, absorber_for(session, call, asked.problem, sets), absorbed=degrees.lost)
    return estimates.updated(**degrees.results(), num_singletons=n_singletons)


def _roles(session: Session, call: Call) -> Roles:
    if isinstance(call.arguments, InstrumentedVarlists):
        return roles_of(session, call.arguments)
    (outcome,), exogenous = outcomes_and_covariates(session, call.arguments)
    return Roles(outcome, exogenous, (), ())


def _partialled(session: Session, call: Call) -> tuple[Term, ...]:
    return covariates(session, call["partial"])


def _asked(
    session: Session, call: Call, roles: Roles, within: Mask | None = None, constant: bool = True
) -> InstrumentedProblem:
    """The problem without the covariates of partial(), on rows that have them."""
    partialled = _partialled(session, call)
    if strangers := [term for term in partialled if term not in roles.exogenous]:
        raise StataError(198, f"{' '.join(sources_of(strangers))} in partial() but not among the exogenous regressors")
    rows = Sources(session.data).complete(sources_of(partialled))
    roles = roles._replace(exogenous=tuple(term for term in roles.exogenous if term not in partialled))
    rows = rows if within is None else rows & within
    return InstrumentedProblem.asked(session, call, roles, rows, constant and not partialled)


def _swept(
    session: Session, call: Call, asked: InstrumentedProblem, absorber: Absorber | None
) -> tuple[InstrumentedProblem, int]:
    """The problem net of the effects and of partial(), and the rank of the latter."""
    sources, weights = asked.problem.sources, asked.equation.weights

    def without_effects(values: Floats) -> Floats:
        return values if absorber is None else absorber.swept(list(values.T)).columns

    if not call.given("partial"):
        return (asked.transformed(session, without_effects) if absorber else asked), 0
    columns = columns_of(_partialled(session, call), sources, np.ones(sources.n_rows, dtype=bool))
    stored = [sources.column(column) for column in columns if column.status == "estimated"]
    stored += [] if absorber or call["noconstant"] else [np.ones(sources.n_rows)]
    controls = without_effects(column_matrix(stored, sources.n_rows))
    controls = np.delete(controls, absorbed_columns(list(controls.T), stored, keeps_means=False), axis=1)

    def without_both(values: Floats) -> Floats:
        values = without_effects(values)
        left = partial_out(values, controls, weights)
        return left * (np.linalg.norm(left, axis=0) > 1e-10 * np.linalg.norm(values, axis=0))  # or it is rounding

    return asked.transformed(session, without_both), controls.shape[1]


def _fit(
    session: Session,
    call: Call,
    asked: InstrumentedProblem,
    absorber: Absorber | None = None,
    absorbed: int = 0,
    n_panels: int = 0,
) -> Estimates:
    """The effects cost `absorbed` degrees of freedom. A panel's effect costs one even in large-sample statistics."""
    note_sum_of_weights(session, asked.problem)
    asked, n_partialled = _swept(session, call, asked, absorber)
    if not asked.positions:
        raise StataError(102, "too few variables specified: no regressor is left to estimate")
    equation, variance = asked.equation, variance_of(call, "unadjusted")
    errors = replace(error_structure(asked.problem, variance), absorbed=absorbed + n_partialled)
    n, small = errors.n, call["small"] or call.given("absorb")
    share = 1 - n_panels / n if errors.clusters is None else 1.0  # of the observations that the panels' effects leave
    spare = checked_df(n - max(absorbed, n_panels) - n_partialled - equation.Z.shape[1])
    if call["first"] and asked.endogenous:
        show_first_stages(session, call, asked.first_stages(errors))
    if (call["first"] or call["ffirst"]) and asked.endogenous:
        session.console.print(first_stage_lines(names_of(asked.endogenous), equation, errors, share))

    is_liml = call["liml"] or call.given("fuller")
    kappa = liml_kappa(equation) - (call["fuller"] or 0) / spare if is_liml else 1.0
    fit = scored = first_step = k_class(equation, kappa)
    if call["gmm2s"] and errors.robust:
        fit = gmm_step(equation, errors, first_step.residuals).fit
        scored = replace(fit, residuals=first_step.residuals)  # the covariance keeps the weight matrix's residuals
    corrected = linear_covariance(scored, errors)
    covariance = corrected if small else linear_covariance(scored, errors, small=False)
    df = spare + equation.n_overidentifying
    V = covariance.V if small else covariance.V / share
    covariance = covariance._replace(V=V, error_variance=fit.rss / (df if small else n - n_panels))

    centred, uncentred = (total_squares(equation.y, equation.weights, about_mean) for about_mean in (True, False))
    total = centred if asked.has_constant else uncentred
    method = "liml" if is_liml else "gmm2s" if call["gmm2s"] else "iv" if asked.excluded else "ols"
    results: Results = {
        **identification_results(session, call, asked, errors, first_step.residuals, spare, share),
        "title": _TITLES[method],
        "ivmethod": method,
        "df_r": covariance.df if small else None,
        "small": "small" if small else None,
        "rss": fit.rss,
        "mss": total - fit.rss,
        "yy": uncentred,
        "yyc": centred,
        "r2": 1 - fit.rss / total,
        "r2c": 1 - fit.rss / centred,
        "r2u": 1 - fit.rss / uncentred,
        "r2_a": adjusted_r2(fit.rss, total, n, int(n - df), asked.has_constant),
        "ll": normal_loglik(fit.rss, n),
        "kclass": kappa if is_liml else None,
        "exexog": " ".join(names_of(asked.excluded)),
        "inexog": " ".join(names_of([column for column in asked.included if column.parts])),
        "partial": " ".join(sources_of(_partialled(session, call))),
    }
    # The model's test is an F with the small-sample corrections, whatever the table shows.
    test = asked.estimates(fit, corrected, variance, {"df_r": corrected.df}).stored
    estimates = asked.estimates(fit, covariance, variance, results).updated(
        F=test.scalar("F"), Fp=test.scalar("p"), Fdf1=test.scalar("df_m"), Fdf2=corrected.df, chi2=None, chi2type=None
    )
    if call["savefirst"] or call.given("savefprefix"):  # last, so that a failure stores none
        for stage in asked.first_stages(errors):
            name = call.get("savefprefix", f"_{call.command.name}_") + stage.stored.macro("depvar").replace(".", "_")
            session.stored_estimates[name] = replace(stage, sample=asked.problem.sample).updated(cmd=call.command.name)
    return replace(estimates, specification=None) if n_partialled else estimates  # its index lacks those covariates


_TITLES = {
    "ols": "OLS estimation",
    "iv": "IV (2SLS) estimation",
    "liml": "LIML estimation",
    "gmm2s": "2-Step GMM estimation",
}
