"""What stands around a table of margins: the title, the legend, the labels of its plot, and the notes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from ermcli.commands.framework.stored import Results
from ermcli.data.dataset import Dataset
from ermcli.diagnostics.advice import listed
from ermcli.model.columns import ColumnPart
from ermcli.postestimation.evaluation import Setting, Settings, Shares
from ermcli.postestimation.fitted import Fitted
from ermcli.postestimation.margins import AT, PREDICT, HeldAt, Margins, MarginsRequest, Scenario
from ermcli.postestimation.prediction import Each, Prediction
from ermcli.render.numbers import whole_text
from ermcli.render.text import paragraph
from ermcli.results import Matrix
from ermcli.specification.specification import MAIN
from ermcli.wording import plain_number


@dataclass(frozen=True)
class Described:
    """A response, as the legend and the plain words name it."""

    label: str
    typed: str  # predict(...), or an expression
    words: str
    predictions: Sequence[Prediction]

    @property
    def is_averageable(self) -> bool:
        return all(prediction.statistic.averageable for prediction in self.predictions)


def title_of(fit: Fitted, request: MarginsRequest) -> str:
    everywhere = [
        {*scenario, *(axis.source for axis in term)} for scenario in request.scenarios for term in request.terms
    ]
    discrete = {effect.source for effect in request.effects if effect.levels and not request.continuous}
    alone = discrete if len(request.effects) == 1 else set()
    adjusted = all(held | alone >= {*fit.covariates} for held in everywhere)
    if request.effects:
        title = "Conditional marginal effects" if adjusted else "Average marginal effects"
    else:
        title = "Adjusted predictions" if adjusted else "Predictive margins"
    return f"Contrasts of {title.lower()}" if request.has_contrasts else title


def estimate_title(request: MarginsRequest) -> str:
    return "Contrast" if request.has_contrasts else form_of(request) if request.effects else "Margin"


def legend_of(request: MarginsRequest, result: Margins, responses: Sequence[Described], at_legend: bool) -> list[str]:
    effects = dict.fromkeys(margin.effect for margin in result.margins if margin.status != "base")
    entries = {
        "Expression:": ", ".join(filter(None, (responses[0].label, responses[0].typed))) if len(responses) == 1 else "",
        f"{form_of(request)} wrt:": " ".join(effects),
        "Over:": " ".join(axis.source for axis in request.over),
    }
    lines = [line for name, text in entries.items() for line in paragraph(text, name.ljust(12))]
    if len(responses) > 1:
        if lines:
            lines.append(" ")
        lines += [f"{n}.{PREDICT}: {each.label}, {each.typed}" for n, each in enumerate(responses, start=1)]
    if at_legend and any(request.scenarios):
        if len(responses) > 1:
            lines.append(" ")
        lines += _at_legend(request, result)
    return lines


def at_matrix(fit: Fitted, request: MarginsRequest, result: Margins) -> Matrix | None:
    """r(at): a row for each scenario and group, and a column for each covariate or level; missing where not set."""
    if not any(request.scenarios):
        return None
    parts = [ColumnPart.of(c.source, level) for c in fit.covariates.values() for level in c.levels or [None]]
    values = [[_value(settings.get(part.source), part) for part in parts] for by in result.settings for settings in by]
    names = [
        "#".join(filter(None, (f"{number + 1}.{AT}", group)))
        for number, group in product(range(len(request.scenarios)), request.group_names)
    ]
    return Matrix.of(values, names, [part.text() for part in parts])


def plot_labels(data: Dataset, fit: Fitted, request: MarginsRequest, responses: Sequence[Described]) -> Results:
    """What marginsplot calls the quantity and, if the predictions are an outcome's levels, each of those."""
    predictions = [each.predictions[0] for each in responses if each.label]
    statistics = {(prediction.statistic, prediction.equation) for prediction in predictions}
    results: Results = {}
    quantity = responses[0].words.removeprefix("the ") if len(responses) == 1 else "prediction"
    if len(responses) > 1 and len(statistics) == 1 and predictions[0].statistic.each is Each.OUTCOME:
        spec, quantity = fit.specification.equations[predictions[0].equation], "probability"
        labels = data.labels_of(spec.outcome) if spec.outcome in data else {}
        levels = [spec.levels[prediction.outcome] for prediction in predictions]
        if len({*levels}) == len(levels):
            results = {
                f"predict{n}_level": labels.get(level, plain_number(level)) for n, level in enumerate(levels, start=1)
            }
            results["outcome"] = spec.outcome
    if request.effects:
        quantity = f"effect on {quantity}" + ("" if request.form == "dydx" else f" ({form_of(request)})")
    quantity = f"contrast of {quantity}" if request.has_contrasts else quantity
    return {**results, "quantity": quantity[0].upper() + quantity[1:]}


def form_of(request: MarginsRequest) -> str:
    return f"{request.form[:2]}/{request.form[2:]}"


def _at_legend(request: MarginsRequest, result: Margins) -> list[str]:
    several = len(request.scenarios) > 1
    heads = [f"{number + 1}.{AT}:" if several else "At:" for number in range(len(request.scenarios))]
    blocks = [
        (
            head,
            [(group, _at_entries(scenario, settings)) for group, settings in zip(request.group_names, by, strict=True)],
        )
        for head, scenario, by in zip(heads, request.scenarios, result.settings, strict=True)
    ]
    entries = [entry for _, groups in blocks for _, own in groups for entry in own]
    name_width, value_width = (max(len(entry[place]) for entry in entries) for place in (0, 1))
    lines = []
    for head, groups in blocks:
        if all(own == groups[0][1] for _, own in groups):
            groups = [("", groups[0][1])]
        body = []
        for group, own in groups:
            texts = [f"{name:<{name_width}} = {value:>{value_width}} {how}".rstrip() for name, value, how in own]
            body += [group, *("    " + text for text in texts)] if group else texts or ["(asobserved)"]
        lines += [f"{head if not rank else '':<{len(heads[-1])}} {text}" for rank, text in enumerate(body)]
    return lines


def _at_entries(scenario: Scenario, settings: Settings) -> list[tuple[str, str, str]]:
    """The name, the value and the statistic that gave it."""
    entries = []
    for source, setting in settings.items():
        asked = scenario[source]
        how = f"({asked.name})" if isinstance(asked, HeldAt) else ""
        if isinstance(setting, np.ndarray):
            entries.append((source, "", "(generated)"))
        else:
            shares = [*setting.of_level.items()] if isinstance(setting, Shares) else [(None, setting)]
            entries += [
                (ColumnPart.of(source, level).text(), whole_text(value, "%9.0g"), how) for level, value in shares
            ]
    return entries


def _value(setting: Setting | None, part: ColumnPart) -> float:
    if isinstance(setting, Shares):
        return setting.of_level.get(part.level or 0, 0.0)
    if not isinstance(setting, float):
        return np.nan
    return setting if part.level is None else float(setting == part.level)


# The notes say in plain words what was averaged and what was held fixed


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
