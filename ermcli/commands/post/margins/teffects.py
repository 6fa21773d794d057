"""estat teffects."""

from dataclasses import replace

from ermcli.commands.framework.estimator import declared_predictions
from ermcli.commands.framework.stored import Results
from ermcli.commands.post.margins.report import SHOWING, margin_results, publish, replayed
from ermcli.commands.post.margins.sampling import SUBPOP, check_not_empty, fit_with_sample, population_of, unconditional
from ermcli.commands.post.margins.terms import group_axes
from ermcli.commands.post.margins.wording import subpopulation_notes, what_was_averaged
from ermcli.data.sources import Sources
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.model.layout import OutcomeKind
from ermcli.postestimation.compliers import Compliers
from ermcli.postestimation.evaluation import Predictor
from ermcli.postestimation.fitted import Fitted
from ermcli.postestimation.margins import MarginsRequest
from ermcli.postestimation.prediction import Prediction, Predictions, treatment_of
from ermcli.postestimation.teffects import STATISTICS, TreatmentEffects, quantity_words, treatment_effects
from ermcli.postestimation.unconditional import has_sampling_variance
from ermcli.results import Stored, numbered
from ermcli.syntax import Assignment, Call, Either, Exclusive, Flag, Numlist, Option, Terms, Varname, Words, command
from ermcli.wording import plain_number

_LEVELS = Either(Numlist(), Words())  # values, or positions such as #2
_TITLES = {
    "ate": "Average treatment effects",
    "atet": "Average effects on the treated",
    "ateu": "Average effects on the untreated",
    "late": "Local average treatment effects",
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
        Flag("ateu", help="the average effect on the untreated"),
        Option("late", Assignment(Varname(numeric=True), Numlist()), help="the effect on those whom z = a b moves"),
        Flag("POMean", help="the mean of each potential outcome"),
        Option("TLevel", _LEVELS, help="only these treatment levels"),
        Option("OUTLevel", _LEVELS, help="only these levels of an ordinal outcome"),
        Option("over", Terms(), help="average within each group"),
        SUBPOP,
        Flag("post", help="make the effects the current estimates"),
        SHOWING,
        Exclusive("ate", "atet", "ateu", "late", "pomean"),
    ],
)
def teffects(session: Session, call: Call) -> None:
    if replayed(session, call):
        return
    fit, offered = fit_with_treatment(session, call)
    estimates, treatment = fit.estimates, treatment_of(fit, "estat teffects")
    asked = call.which("ate", "atet", "ateu", "late", "pomean") or "ate"
    heading = next(heading for heading in STATISTICS if heading.lower() == asked)
    treatments, outcomes = ([str(level) for level in call[name] or ()] for name in ("tlevel", "outlevel"))
    effects = TreatmentEffects(
        heading, treatments, outcomes, Compliers.of(fit, *call["late"]) if call["late"] else None
    )
    predictions = effects.predictions(fit, offered)

    population, who = population_of(session, call, fit, predictions[:1]), "the sample"
    those = "those of the subpopulation" if call.given("subpop") else "those"
    if call.given("subpop"):
        who = "the subpopulation"
    if asked == "ateu" or (asked == "atet" and not (call.given("subpop") and len(treatment.levels) > 2)):
        level = treatment.levels[asked == "atet"]
        at_level = Predictor.on(fit, session.data).data[treatment.source] == level
        population = replace(population, averaged=population.averaged & at_level)
        who = f"{those} with {treatment.source} = {level}"
    if effects.compliers:
        values = " and at ".join(map(plain_number, effects.compliers.values))
        who = f"{those} who would choose differently with {effects.compliers.instrument} at {values}"
    check_not_empty(population)
    over = group_axes(session, call["over"] or (), population.averaged)
    if any(axis.operator for axis in over):
        raise StataError(198, "option over() takes no contrast operator here; add post, and then use lincom or test")
    population = population.within(Sources(session.data).complete(axis.source for axis in over))
    who += ", in each group" if over else ""
    variance = unconditional(session, call, fit, population) if has_sampling_variance(estimates) else None
    request = MarginsRequest(predictions, population.averaged, population.weights, over=over, variance=variance)
    result = treatment_effects(fit, session.data, effects, predictions, request)

    notes = [_plain_words(fit, predictions, asked, who), *subpopulation_notes(fit, call.given("subpop"))]
    if not variance:
        notes.append(
            _FIXED_COVARIATES + _REFIT.format("svy linearized" if estimates.variance.is_survey else "vce(robust)")
        )
    quantity = (
        "probability"
        if fit.specification.main.kind is OutcomeKind.ORDERED
        else quantity_words(fit).removeprefix("the ")
    )
    quantity = quantity if asked == "pomean" else f"effect on {quantity}"
    stored = Stored.of(
        **margin_results(estimates, result, population, variance is not None),
        **_outcome_levels(session, fit, effects, predictions),
        **numbered("note", notes),
        cmd="estat teffects",
        cmdline=call.line,
        over=" ".join(axis.source for axis in over),
        # With it, a table sets the effects beside other models' coefficients of the same outcome.
        depvar=None if fit.specification.main.kind is OutcomeKind.ORDERED else fit.specification.main.outcome,
        title="Predictive margins",
        estimate_title="Margin",
        outcome=fit.specification.main.outcome,
        plot_title=_TITLES[asked],
        quantity=quantity[0].upper() + quantity[1:],
    )
    publish(session, call, stored, population)


def fit_with_treatment(session: Session, call: Call) -> tuple[Fitted, Predictions]:
    estimates, name = session.current_estimates(), call.command.name
    if estimates.made_by("estat teffects"):
        raise StataError(321, f"{name} needs the model, which option post replaced; restore it or fit it again")
    offered = declared_predictions(estimates)
    if offered is None or not offered.has("te"):
        raise StataError(321, f"{name} not valid after {estimates.command}; it follows eregress and its kin")
    return fit_with_sample(session, call), offered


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


def _plain_words(fit: Fitted, predictions: list[Prediction], asked: str, who: str) -> str:
    quantity, treatment = quantity_words(fit), treatment_of(fit, "estat teffects")
    what = f"the change in {quantity} if {treatment.source} went from {treatment.levels[0]} to the level shown"
    if asked == "pomean":
        what = f"{quantity} if {treatment.source} were set to the level shown"
    return what_was_averaged(fit, predictions, who, what, "the other covariates")
