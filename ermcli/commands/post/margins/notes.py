"""The notes under a table of margins, which say in plain words what was averaged and what was held fixed."""

from collections.abc import Iterator, Sequence

from ermcli.commands.post.margins.wording import Described, form_of
from ermcli.diagnostics.advice import listed
from ermcli.postestimation.fitted import Fitted
from ermcli.postestimation.margins import Margins, MarginsRequest
from ermcli.postestimation.prediction import Each, Prediction
from ermcli.specification.specification import MAIN

_CHANGES = {
    "dydx": "the change in {} per unit of each variable",
    "eydx": "the proportional change in {} per unit of each variable",
    "dyex": "the change in {} per proportional change in each variable",
    "eyex": "the elasticity of {} in each variable",
}


def margins_notes(
    fit: Fitted, request: MarginsRequest, result: Margins, responses: Sequence[Described], has_subpop: bool
) -> Iterator[str]:
    discrete = [effect for effect in request.effects if effect.levels and not request.continuous]
    if discrete:
        yield f"{form_of(request)} for factor levels is the discrete change from the base level."
    quantity = responses[0].words if len(responses) == 1 else "each prediction"
    if request.effects:
        change = _CHANGES[request.form]
        quantity = (change.partition(" per ")[0] if len(discrete) == len(request.effects) else change).format(quantity)
    terms = (axis.source for term in request.terms for axis in term)
    held = [*dict.fromkeys([*terms, *(source for scenario in request.scenarios for source in scenario)])]
    all_set = {*held} >= {*fit.covariates}
    if held:
        quantity += f", with {'every covariate' if all_set else listed(held)} set as shown"
    rows = "each group" if request.over else "the subpopulation" if has_subpop else "the sample"
    others = "" if all_set else "the other covariates" if held or request.effects else "the covariates"
    predictions = [prediction for response in responses for prediction in response.predictions]
    compared = " The table compares these averages." if request.has_contrasts else ""
    yield what_was_averaged(fit, predictions, rows, quantity, others) + compared

    if request.effects and not request.has_contrasts and any(margin.status == "omitted" for margin in result.margins):
        yield "An effect marked (omitted) is 0 because the variable does not enter this prediction."
    if any(margin.status == "not estimable" for margin in result.margins):
        yield "A margin is not estimable if it needs a combination of levels of which the data say nothing."
    yield from subpopulation_notes(fit, has_subpop)


def what_was_averaged(fit: Fitted, predictions: Sequence[Prediction], rows: str, quantity: str, others: str) -> str:
    """`others` names the covariates that stay as observed, if any do."""
    equations = fit.specification.equations
    structural = [p for p in predictions if p.statistic.conditions or p.statistic.each in (Each.TREATMENT, Each.EFFECT)]
    known = sorted({j for p in structural for j in _conditioned_on(fit, p) - p.fixed})
    assigned = sorted({j for p in structural for j in _conditioned_on(fit, p) & p.fixed} - {*known})
    if fit.specification.with_purpose("selection") and any(prediction.equation == MAIN for prediction in structural):
        rows += ", selected or not"
    fixed = [f"{others} as observed"] if others else []
    if known:
        fixed.append(
            f"the unobservables implied by the actual values of {listed([equations[j].outcome for j in known])}"
        )
    sentences = [f"Averaged over {rows}: {quantity}."]
    if fixed:
        sentences.append(f"Held fixed: {', and '.join(fixed)}.")
    if assigned:
        sentences.append(f"Taken as exogenous: {listed([equations[j].outcome for j in assigned])}.")
    return " ".join(sentences)


def subpopulation_notes(fit: Fitted, has_subpop: bool) -> Iterator[str]:
    if "subpop" in fit.estimates.stored and not has_subpop:
        yield "The model was fitted to a subpopulation, but others are averaged too. To avoid that, repeat subpop()."


def _conditioned_on(fit: Fitted, prediction: Prediction) -> set[int]:
    """Of the treatment statistics, only tet conditions on the treatment received."""
    found, treatment = {*fit.endogenous_in(prediction.equation)}, fit.specification.treatment
    own = fit.equation_for(treatment.source) if treatment else None
    if prediction.statistic.conditions or own is None:
        return found
    return found | {own} if prediction.statistic.name == "tet" else found - {own}
