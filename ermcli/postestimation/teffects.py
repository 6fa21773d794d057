"""Average treatment effects and potential-outcome means, which are margins of `te`, `tet` and `pomean`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ermcli.data.dataset import Dataset
from ermcli.model.layout import OutcomeKind
from ermcli.postestimation.compliers import Compliers, local_effects
from ermcli.postestimation.fitted import Fitted
from ermcli.postestimation.margins import MarginAxis, Margins, MarginsRequest, compute_margins
from ermcli.postestimation.prediction import Prediction, Predictions, PredictOptions, predictions_of, treatment_of
from ermcli.results import Stripe
from ermcli.wording import plain_number

STATISTICS = {"ATE": "te", "ATET": "tet", "ATEU": "tet", "LATE": "te", "POmean": "pomean"}


@dataclass(frozen=True)
class TreatmentEffects:
    heading: str  # a key of STATISTICS
    treatments: Sequence[str] = ()  # the levels asked for; none for all
    outcomes: Sequence[str] = ()
    compliers: Compliers | None = None  # of a LATE

    def predictions(self, fit: Fitted, offered: Predictions) -> list[Prediction]:
        """By outcome level, then by treatment level."""
        main = fit.specification.main
        every = [f"#{rank + 1}" for rank in range(len(main.levels))] if main.kind is OutcomeKind.ORDERED else [""]
        found = {
            (prediction.outcome, prediction.treatment): prediction
            for outcome in self.outcomes or every
            for treatment in self.treatments or [""]
            for prediction in predictions_of(
                fit, offered, PredictOptions(STATISTICS[self.heading], outcome=outcome, treatment=treatment)
            )
        }
        return [found[key] for key in sorted(found)]

    def name(self, fit: Fitted, prediction: Prediction) -> Stripe:
        main, treatment = fit.specification.main, treatment_of(fit, "estat teffects")
        block = f"_Pr{plain_number(main.levels[prediction.outcome])}" if main.kind is OutcomeKind.ORDERED else ""
        level = treatment.levels[prediction.treatment]
        label = level if self.heading == "POmean" else f"r{level}vs{treatment.levels[0]}"
        return Stripe(self.heading + block, MarginAxis(treatment.source, treatment.levels).name(label))


def treatment_effects(
    fit: Fitted, data: Dataset, effects: TreatmentEffects, predictions: list[Prediction], request: MarginsRequest
) -> Margins:
    """The margins under the names of effects. `predictions` are the request's responses."""
    if effects.compliers:
        result = local_effects(fit, data, [effects.compliers], predictions, request)
    else:
        result = compute_margins(fit, data, request)
    joint = "#" if effects.heading == "POmean" else "@"
    names = [
        Stripe(block, joint.join(filter(None, (name, group))))
        for block, name in (effects.name(fit, prediction) for prediction in predictions)
        for group in request.group_names
    ]
    return replace(result, margins=[m._replace(name=name) for m, name in zip(result.margins, names, strict=True)])


def headline_effect(fit: Fitted, offered: Predictions, outcome: str = "") -> Prediction:
    """The one effect that stands for a fit: of the first treatment level and, by default, on the highest outcome."""
    main = fit.specification.main
    highest = f"#{len(main.levels)}" if main.kind is OutcomeKind.ORDERED else ""
    return TreatmentEffects("ATE", ["#2"], [outcome or highest]).predictions(fit, offered)[0]


def quantity_words(fit: Fitted, prediction: Prediction | None = None) -> str:
    """What a treatment changes. With no prediction to name an ordinal outcome's level, all are meant."""
    main = fit.specification.main
    if main.kind is not OutcomeKind.ORDERED:
        return f"Pr({main.outcome}=1)" if main.kind is OutcomeKind.PROBIT else f"the mean of {main.outcome}"
    if prediction is None:
        return f"the probability of each level of {main.outcome}"
    return f"Pr({main.outcome}={plain_number(main.levels[prediction.outcome])})"
