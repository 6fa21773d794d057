"""Average treatment effects and potential-outcome means, which are margins of `te`, `tet` and `pomean`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ermcli.data.dataset import Dataset
from ermcli.model.layout import OutcomeKind
from ermcli.postestimation.fitted import Fitted
from ermcli.postestimation.margins import MarginAxis, Margins, MarginsRequest, compute_margins
from ermcli.postestimation.prediction import Prediction, Predictions, PredictOptions, predictions_of, treatment_of
from ermcli.results import Stripe
from ermcli.wording import plain_number

STATISTICS = {"ATE": "te", "ATET": "tet", "POmean": "pomean"}


@dataclass(frozen=True)
class TreatmentEffects:
    heading: str  # a key of STATISTICS
    treatments: Sequence[str] = ()  # the levels asked for; none for all
    outcomes: Sequence[str] = ()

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
    result = compute_margins(fit, data, request)
    names = [effects.name(fit, prediction) for prediction in predictions]
    return replace(result, margins=[m._replace(name=name) for m, name in zip(result.margins, names, strict=True)])
