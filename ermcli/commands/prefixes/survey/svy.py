"""svy: before an estimator. The estimates are those of the weighted fit; the design gives their variance."""

from dataclasses import replace

from ermcli.arrays import Mask
from ermcli.commands.framework.display import EFORM, REPORTING
from ermcli.commands.framework.estimator import finish, replay
from ermcli.commands.framework.prefixed import Prefixed
from ermcli.commands.framework.stored import SAMPLING_UNITS, coefficient_results, with_note
from ermcli.commands.prefixes.resampling.replication import DOTS
from ermcli.commands.prefixes.survey.settings import TITLES, SurveySettings
from ermcli.commands.prefixes.survey.subpopulation import SUBPOP, membership, subpopulation
from ermcli.commands.prefixes.survey.svyset import METHODS
from ermcli.commands.prefixes.survey.tabulate import survey_tabulate, tabulation_in
from ermcli.commands.prefixes.survey.variance import SurveyFit, design_rows, replicated_variance
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.postestimation.hypotheses import covariance_rank, with_model_test
from ermcli.specification.estimates import Estimates, Sample
from ermcli.syntax import (
    Call,
    Flag,
    Option,
    Optional,
    Real,
    Trait,
    Weight,
    command,
    parse_expression,
)

_OF_THE_FIT = ("subpop", "vce", "dof", "noadjust", "mse", "nodots", "dots")  # options that a replay cannot obey
# These rest on a likelihood or on independent rows, and a survey sample has neither.
_INVALID = (
    *("ll", "ll_0", "ll_c", "r2_p", "r2_a", "rmse", "mss", "rss", "chi2_c", "p_c", "chi2_ct", "chi2_exog", "p_exog"),
    *("selambda", "se_sigma", "N_selected", "N_nonselected", "N_unc", "N_lc", "N_rc", "N_int"),
)


@command(
    "svy",
    "Fit a model to survey data",
    Optional(METHODS),
    options=[
        SUBPOP,
        Option("vce", METHODS, help="the variance estimator, in place of svyset's"),
        Option("dof", Real(0, exclusive=True), help="the design's degrees of freedom"),
        Flag("NOADJust", help="do not adjust Wald tests for those degrees of freedom"),
        Flag("mse", help="centre replicates on the full sample's estimate"),
        Flag("NOHEADer", help="hide the header"),
        DOTS,
        REPORTING,
        EFORM,
    ],
    prefix="optional",
    traits=Trait.OWN_INFERENCE | Trait.POSTS_ESTIMATES,
)
def svy(session: Session, call: Call) -> None:
    if call.arguments and call["vce"] not in (None, call.arguments):
        raise StataError(198, f"svy {call.arguments} may not be combined with vce({call['vce']})")
    if not call.inner:
        if typed := [*filter(None, [call.arguments]), *filter(call.given, _OF_THE_FIT)]:
            raise StataError(198, f"{typed[0]} not allowed: svy alone only shows the last fit again")
        if session.estimates is None or not session.estimates.variance.is_survey:
            raise StataError(301, "last estimates not found: the last fit was not made by svy")
        if session.estimates.made_by("tabulate"):
            raise StataError(301, "the table of svy: tabulate is not shown again; repeat the command")
        replay(session, session.current_estimates(), call)
        return
    if tabulation := tabulation_in(session, call):
        survey_tabulate(session, call, tabulation)
        return
    settings, prefixed = SurveySettings.required(session.data), Prefixed.of(session, call, 322)
    _check(inner := prefixed.call)
    method = call.arguments or call["vce"] or settings["vce"] or "linearized"
    if method == "linearized" and (typed := [name for name in ("mse", "nodots", "dots") if call.given(name)]):
        raise StataError(198, f"option {typed[0]} is allowed only with a replication method")
    session.console.print(f"(running {inner.command.name} on estimation sample)")
    estimates, rows, members = _weighted_fit(session, call, settings, prefixed)
    survey = SurveyFit.of(session, settings, estimates, inner, rows, members)
    V, results = survey.linearized() if method == "linearized" else replicated_variance(session, call, survey, method)

    given_df = call["dof"] or float(settings["dof"] or 0)
    estimates = replace(estimates, sample=Sample(session.data.row_ids, survey.rows)).updated(
        **dict.fromkeys(_INVALID)
        | survey.results(call.given("subpop"))
        | coefficient_results(estimates.names, estimates.b, V)
        | results
        | ({"df_r": given_df} if given_df else {}),
        prefix="svy",
        cmdname=inner.command.name,
        command=inner.line,
        cmdline=call.line,
        vce=method,
        vcetype=TITLES[method],
        adjust="noadjust" if call["noadjust"] else None,
        subpop=membership(call["subpop"]) if call.given("subpop") else None,
    )
    if survey.design.has_singleton and survey.design.single_unit == "missing" and not estimates.V.any():
        text = "A stratum has a single sampling unit, so there are no standard errors. See svydescribe."
        estimates = with_note(estimates, "single_unit", text)
    estimates = estimates.updated(rank=covariance_rank(estimates.V)).with_stored_variance()
    shown = replace(inner, options={**inner.options, **call.options})
    finish(session, shown, estimates if estimates.specification is None else with_model_test(estimates))


def _check(inner: Call) -> None:
    if inner.weight:
        raise StataError(101, "weights not allowed with the svy prefix; declare them with svyset")
    for option in ("vce", "robust", "cluster", "first", "twostep"):
        if inner.given(option):
            raise StataError(198, f"option {option} not allowed with the svy prefix")


def _weighted_fit(
    session: Session, call: Call, settings: SurveySettings, prefixed: Prefixed
) -> tuple[Estimates, Mask, Mask]:
    """The fit, the rows that have a place in the design, and the subpopulation's."""
    inner = prefixed.call
    rows, members = subpopulation(session, call["subpop"], session.rows(inner) & settings.complete(session.data))
    inner.weight = Weight("pweight", parse_expression(settings["wvar"] or "1"))
    inner.within = members
    inner.options = {**inner.options, SAMPLING_UNITS: settings.primary_units(session.data)}
    if settings["poststrata"]:  # the weights depend on which rows the model can use, and a first fit tells
        with session.console.quietly():
            rows = design_rows(session.data, settings, prefixed.estimate(session), rows, members)
        inner.weight = Weight("pweight", parse_expression(settings.weight_expression(session.data, rows)))
    return prefixed.estimate(session), rows, members
