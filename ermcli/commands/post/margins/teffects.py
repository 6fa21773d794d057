"""estat teffects."""

from dataclasses import replace

from ermcli.commands.framework.display import DISPLAY, LEVEL
from ermcli.commands.framework.estimator import declared_predictions
from ermcli.commands.framework.stored import Results
from ermcli.commands.post.margins.report import margin_results, show_margins
from ermcli.commands.post.margins.sampling import SUBPOP, check_not_empty, fit_with_sample, population_of, unconditional
from ermcli.commands.post.margins.wording import subpopulation_notes, what_was_averaged
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.model.layout import OutcomeKind
from ermcli.postestimation.evaluation import Predictor
from ermcli.postestimation.fitted import Fitted
from ermcli.postestimation.margins import MarginsRequest
from ermcli.postestimation.prediction import Prediction, treatment_of
from ermcli.postestimation.teffects import STATISTICS, TreatmentEffects, treatment_effects
from ermcli.postestimation.unconditional import has_sampling_variance
from ermcli.results import Stored, numbered
from ermcli.syntax import Call, Either, Exclusive, Flag, Numlist, Option, Words, command
from ermcli.wording import plain_number

_LEVELS = Either(Numlist(), Words())  # values, or positions such as #2
_TITLES = {
    "ate": "Average treatment effects",
    "atet": "Average effects on the treated",
    "pomean": "Potential-outcome means",
}
_FIXED_COVARIATES = "The standard errors take the sample's covariates as fixed, not as drawn from a population."
_REFIT = " For population inference, refit with {}."


@command(
    "estat TEffects",
    "Average treatment effects and potential-outcome means",
    options=[
        Flag("ate", help="the average treatment effect (the default)"),
        Flag("atet", help="the average effect on the treated"),
        Flag("POMean", help="the mean of each potential outcome"),
        Option("TLevel", _LEVELS, help="only these treatment levels"),
        Option("OUTLevel", _LEVELS, help="only these levels of an ordinal outcome"),
        SUBPOP,
        LEVEL,
        DISPLAY,
        Exclusive("ate", "atet", "pomean"),
    ],
)
def teffects(session: Session, call: Call) -> None:
    estimates = session.current_estimates()
    offered = declared_predictions(estimates)
    if offered is None or not offered.has("te"):
        raise StataError(321, f"estat teffects not valid after {estimates.command}; it follows eregress and its kin")
    fit = fit_with_sample(session, call)
    treatment = treatment_of(fit, "estat teffects")
    asked = call.which("ate", "atet", "pomean") or "ate"
    heading = next(heading for heading in STATISTICS if heading.lower() == asked)
    effects = TreatmentEffects(
        heading, *([str(level) for level in call[name] or ()] for name in ("tlevel", "outlevel"))
    )
    predictions = effects.predictions(fit, offered)

    population, who = population_of(session, call, fit, predictions[:1]), "the sample"
    if call.given("subpop"):
        who = "the subpopulation"
    if asked == "atet" and not (call.given("subpop") and len(treatment.levels) > 2):
        treated = Predictor.on(fit, session.data).data[treatment.source] == treatment.levels[1]
        population = replace(population, averaged=population.averaged & treated)
        those = "those of the subpopulation" if call.given("subpop") else "those"
        who = f"{those} with {treatment.source} = {treatment.levels[1]}"
    check_not_empty(population)
    variance = unconditional(session, call, fit, population) if has_sampling_variance(estimates) else None
    request = MarginsRequest(predictions, population.averaged, population.weights, variance=variance)
    result = treatment_effects(fit, session.data, effects, predictions, request)

    notes = [_plain_words(fit, predictions, asked, who), *subpopulation_notes(fit, call.given("subpop"))]
    if not variance:
        notes.append(
            _FIXED_COVARIATES + _REFIT.format("svy linearized" if estimates.variance.is_survey else "vce(robust)")
        )
    quantity = (
        "probability" if fit.specification.main.kind is OutcomeKind.ORDERED else _quantity(fit).removeprefix("the ")
    )
    quantity = quantity if asked == "pomean" else f"effect on {quantity}"
    stored = Stored.of(
        **margin_results(estimates, result, population, variance is not None),
        **_outcome_levels(session, fit, effects, predictions),
        **numbered("note", notes),
        cmd="estat teffects",
        title="Predictive margins",
        estimate_title="Margin",
        outcome=fit.specification.main.outcome,
        plot_title=_TITLES[asked],
        quantity=quantity[0].upper() + quantity[1:],
    )
    session.r = show_margins(session, stored, call)


def _outcome_levels(session: Session, fit: Fitted, effects: TreatmentEffects, predictions: list[Prediction]) -> Results:
    """The legend of an ordinal outcome's blocks, and their labels for marginsplot."""
    main = fit.specification.main
    if main.kind is not OutcomeKind.ORDERED:
        return {}
    labels = session.data.labels_of(main.outcome) if main.outcome in session.data else {}
    levels = {effects.name(fit, prediction).equation: main.levels[prediction.outcome] for prediction in predictions}
    results: Results = {}
    for number, (block, level) in enumerate(levels.items(), start=1):
        text = f"{plain_number(level)}={labels[level]}" if level in labels else plain_number(level)
        results |= {f"legend{number}": f"{block}: Pr({main.outcome}={text})", f"block{number}_level": labels.get(level)}
    return results


def _quantity(fit: Fitted) -> str:
    main = fit.specification.main
    return {
        OutcomeKind.CONTINUOUS: f"the mean of {main.outcome}",
        OutcomeKind.PROBIT: f"Pr({main.outcome}=1)",
        OutcomeKind.ORDERED: f"the probability of each level of {main.outcome}",
    }[main.kind]


def _plain_words(fit: Fitted, predictions: list[Prediction], asked: str, who: str) -> str:
    quantity, treatment = _quantity(fit), treatment_of(fit, "estat teffects")
    what = f"the change in {quantity} if {treatment.source} went from {treatment.levels[0]} to the level shown"
    if asked == "pomean":
        what = f"{quantity} if {treatment.source} were set to the level shown"
    return what_was_averaged(fit, predictions, who, what, "the other covariates")
