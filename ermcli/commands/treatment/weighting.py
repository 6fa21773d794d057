"""teffects ra, ipw, ipwra and aipw, and eteffects: the estimators that solve stacked equations."""

from dataclasses import replace

import numpy as np

from ermcli.commands.estimators.stacked import stacked_covariance, stacked_influences
from ermcli.commands.framework.display import REPORTING
from ermcli.commands.framework.estimator import EstimationCommand, estimator, replay_subcommand
from ermcli.commands.framework.options import NOCONSTANT, variance_of, variance_options
from ermcli.commands.framework.stored import with_note
from ermcli.commands.treatment.predict import modelled_predictions
from ermcli.commands.treatment.problem import (
    EFFECTS,
    LEVELS,
    OSAMPLE,
    PRESENTATION,
    PSTOLERANCE,
    TreatmentSample,
    TypedModel,
    control_and_treated,
    design_of,
    effect_names,
    estimated,
    fitted_treatment,
    mark_overlap,
    treatment_estimates,
    typed_models,
    with_osample,
)
from ermcli.errors import StataError
from ermcli.inference.treatment.effects import EffectEquations, EffectMethod, contrasts_of
from ermcli.inference.treatment.responses import RESPONSES, TreatmentModel
from ermcli.interpreter.session import Session
from ermcli.results import Stripe
from ermcli.specification.estimates import Estimates
from ermcli.specification.problem import cluster_codes, has_clusters
from ermcli.specification.specification import EquationSpec
from ermcli.specification.specify import without_redundant
from ermcli.syntax import Call, Exclusive, Flag, Needs, Optional, Options, RulesOut, Switch, Text, command
from ermcli.syntax.estimation import Equations

_TITLES = {
    "ra": "regression adjustment",
    "ipw": "inverse-probability weights",
    "ipwra": "IPW regression adjustment",
    "aipw": "augmented IPW",
}
_OUTCOME_MODELS = ("linear", "logit", "probit", "poisson", "flogit", "fprobit")
_ENDOGENOUS_OUTCOME_MODELS = ("linear", "probit", "exponential", "fractional")
_MODEL_FLAGS = [Flag(name) for name in (*_OUTCOME_MODELS, "EXPonential", "FRACtional")]
_AEQUATIONS = Flag("AEQuations", help="also show the outcome and treatment models")
_OVERLAP = [PSTOLERANCE, OSAMPLE]
_AIPW_FITS: Options = [
    Flag("ml", help="fit the outcome model by maximum likelihood, the default"),
    Flag("nls", help="fit a linear outcome model by least squares, which is the same"),
    Flag("wnls", help="fit a linear outcome model by weighted least squares"),
    Exclusive("ml", "nls", "wnls"),
    Exclusive("wnls", "atet"),
]


def _declared(name: str, summary: str, method: EffectMethod, options: Options) -> EstimationCommand:
    declare = estimator(
        name,
        summary,
        Equations([NOCONSTANT, _MODEL_FLAGS]),
        options=[
            EFFECTS,
            Flag("POMeans", help="the potential-outcome means"),
            Exclusive("ate", "atet", "pomeans"),
            Needs("tlevel", "atet"),
            RulesOut("pomeans", "control"),
            options,
            variance_options(),
            Switch("LOg", help="has no effect: these equations are solved without a log"),
        ],
        reporting=[_AEQUATIONS],
        presentation=PRESENTATION,
        predictor=modelled_predictions,
        prefixes="by bootstrap jackknife bayesboot statsby collect",
    )
    declared = declare(lambda session, call: _fit(session, call, method))
    return declared if method == "ra" else with_osample(declared)


ESTIMATORS = [
    _declared("teffects ra", "Treatment effects by regression adjustment", "ra", LEVELS),
    _declared("teffects ipw", "Treatment effects by inverse-probability weighting", "ipw", [LEVELS, _OVERLAP]),
    _declared("teffects ipwra", "Treatment effects by weighted regression adjustment", "ipwra", [LEVELS, _OVERLAP]),
    _declared("teffects aipw", "Treatment effects by augmented weighting", "aipw", [LEVELS, _OVERLAP, _AIPW_FITS]),
    _declared("eteffects", "Effects of an endogenous treatment by a control function", "cfunction", _OVERLAP),
]


@command("teffects", "Show the last treatment effects again", Optional(Text()), options=[_AEQUATIONS, REPORTING])
def teffects(session: Session, call: Call) -> None:
    replay_subcommand(session, call)


def _fit(session: Session, call: Call, method: EffectMethod) -> Estimates:
    outcome, treatment = typed_models(session, call)
    response, link = _models(call, method, outcome, treatment)
    statistic = call.which("ate", "atet", "pomeans") or "ate"
    cluster = variance_of(call, "robust").cluster
    with_cluster = replace(call, within=session.rows(call) & has_clusters(session.data, cluster))
    sample = TreatmentSample.of(session, with_cluster, outcome, treatment)
    levels = sample.treatment.levels
    if method == "cfunction" and len(levels) > 2:
        raise StataError(459, f"eteffects needs a treatment with 2 levels, and {treatment.variable} has {len(levels)}")
    control, treated = control_and_treated(session, call, sample.treatment)

    outcome_equations, lost = ([], []) if method == "ipw" else _outcome_equations(session, sample, outcome, response)
    treatment_equations: list[EquationSpec] = []
    model: TreatmentModel | None = None
    if method != "ra":
        treatment_equations, model = fitted_treatment(session, call, sample, treatment, link, control)
    fit = EffectEquations(
        method,
        sample.y,
        sample.level,
        sample.weights,
        RESPONSES[response],
        [design_of(equation, sample.sources) for equation in outcome_equations],
        model,
        among=treated if statistic == "atet" else None,
        efficient_weights=call.given("wnls"),
    ).fit()

    # e(b) is a linear map of the solution: the effects, then each equation's coefficients.
    names = _statistic_names(sample, statistic, control)
    maps = [contrasts_of(fit, len(levels), None if statistic == "pomeans" else control)]
    blocks = [(f"outcome {j}", equation) for j, equation in enumerate(outcome_equations)]
    if model is not None:
        modelled = [(f"treatment {j}", each) for j, each in zip(model.modelled, treatment_equations, strict=True)]
        blocks = [*modelled, *blocks] if method == "cfunction" else [*blocks, *modelled]
    for block, equation in blocks:
        names += [Stripe(equation.name, column.name) for column in equation.columns]
        maps.append(fit.selector(block, estimated(equation), len(equation.columns)))
    if method == "cfunction":
        names += [Stripe(f"TEOM{level}", "_cons") for level in levels]
        maps += [fit.selector(f"residual {j}", [0], 1) for j in range(len(levels))]
    reported = fit.mapped(np.vstack(maps))

    clusters = cluster_codes(session.data, cluster, sample.rows) if cluster else None
    V, variance_results = stacked_covariance(reported, sample.weights, sample.counts_rows, cluster, clusters)
    equations = [*(outcome_equations or [sample.bare_outcome]), *treatment_equations]
    estimates = treatment_estimates(sample, equations, names, reported.b, V).updated(
        **variance_results,
        stat=statistic,
        control=levels[control],
        treated=levels[treated],
        omodel="weighted mean" if method == "ipw" else response,
        tmodel=link,
        title2=_TITLES.get(method),
        subcmd=None if method == "cfunction" else method,
        converged=1,
    )
    if method == "cfunction":
        estimates = estimates.updated(title="Endogenous treatment-effects estimation")
    # Only a level's own members are averaged with its own model under atet, so what it cannot estimate is not missed.
    if unidentified := [text for j, text in lost if statistic != "atet" or j != treated]:
        text = (
            f"Within a treatment level some covariates are collinear and were omitted: {'; '.join(unidentified)}. "
            "That level's outcomes are predicted for the others as if those covariates had no effect."
        )
        estimates = with_note(estimates, "collinear_within_level", text)
    mark_overlap(session, call, sample)
    return replace(estimates, influences=stacked_influences(reported, sample.weights).weighted)


def _models(call: Call, method: EffectMethod, outcome: TypedModel, treatment: TypedModel) -> tuple[str, str]:
    """The names of the outcome model and of the treatment model."""
    if method == "cfunction":
        return outcome.kind(*_ENDOGENOUS_OUTCOME_MODELS), treatment.kind("probit")
    if method == "ipw":
        outcome.require_bare(call.command.name, "outcome")
    if method == "ra":
        treatment.require_bare(call.command.name, "treatment")
    response = outcome.kind(*_OUTCOME_MODELS)
    if call.which("nls", "wnls") and response != "linear":
        raise StataError(198, "options nls and wnls are supported only with a linear outcome model")
    return response, "none" if method == "ra" else treatment.kind("logit", "probit")


def _outcome_equations(
    session: Session, sample: TreatmentSample, model: TypedModel, response: str
) -> tuple[list[EquationSpec], list[tuple[int, str]]]:
    """An equation for each level; and the levels within which further columns are collinear, with their names."""
    RESPONSES[response].check(sample.y, model.variable)
    pooled = sample.equation(session, "", "outcome", model.terms, not model.options["noconstant"])
    equations, lost = [], []
    for j, level in enumerate(sample.treatment.levels):
        rows, where = sample.level == j, f"{sample.treatment.source} = {level}"
        if (count := sample.count(rows)) <= len(estimated(pooled)):
            raise StataError(
                2001, f"insufficient observations: {count:.0f} with {where} for {len(estimated(pooled))} coefficients"
            )
        equation = without_redundant(pooled, None, sample.sources, rows, lambda note: None)
        if omitted := [pooled.columns[item].name for item in estimated(pooled) if item not in estimated(equation)]:
            lost.append((j, f"{', '.join(omitted)} where {where}"))
        equations.append(replace(equation, name=f"OME{level}"))
    return equations, lost


def _statistic_names(sample: TreatmentSample, statistic: str, control: int) -> list[Stripe]:
    source, levels = sample.treatment.source, sample.treatment.levels
    if statistic == "pomeans":
        return [Stripe("POmeans", f"{level}{'' if j else 'bn'}.{source}") for j, level in enumerate(levels)]
    return [*effect_names(sample.treatment, statistic, control), Stripe("POmean", f"{levels[control]}.{source}")]
