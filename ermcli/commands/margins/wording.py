"""What stands around a table of margins: the title, the legend, and what the figures mean in plain words."""

import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from ermcli.data.dataset import Dataset
from ermcli.estimation.advice import listed
from ermcli.estimation.predictions.fitted import Fitted
from ermcli.estimation.predictions.margins import AT, PREDICT, Margins, MarginsRequest
from ermcli.estimation.predictions.prediction import Each, Prediction
from ermcli.estimation.predictions.scenarios import Scenario, Summary
from ermcli.estimation.predictions.view import Setting, Settings, Shares
from ermcli.estimation.stored import Results
from ermcli.model.columns import Part
from ermcli.model.layout import MAIN
from ermcli.render.coefficients import number_text
from ermcli.render.header import PAGE_WIDTH
from ermcli.results import Matrix

_CHANGES = {
    "dydx": "the change in {} per unit of each variable",
    "eydx": "the proportional change in {} per unit of each variable",
    "dyex": "the change in {} per proportional change in each variable",
    "eyex": "the elasticity of {} in each variable",
}


@dataclass(frozen=True)
class Described:
    """A response, as the legend and the plain words name it."""

    label: str
    typed: str  # predict(...), or an expression
    words: str
    predictions: Sequence[Prediction]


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
        "Expression:": ", ".join(filter(None, (responses[0].label, responses[0].typed))) * (len(responses) == 1),
        f"{form_of(request)} wrt:": " ".join(effects),
        "Over:": " ".join(axis.source for axis in request.over),
    }
    lines = [
        line
        for name, text in entries.items()
        for line in textwrap.wrap(text, PAGE_WIDTH, initial_indent=name.ljust(12), subsequent_indent=" " * 12)
    ]
    if len(responses) > 1:
        lines += [" "] * bool(lines)
        lines += [f"{n}.{PREDICT}: {each.label}, {each.typed}" for n, each in enumerate(responses, start=1)]
    if at_legend and any(request.scenarios):
        lines += [" "] * (len(responses) > 1) + _at_legend(request, result)
    return lines


def at_matrix(fit: Fitted, request: MarginsRequest, result: Margins) -> Matrix | None:
    """r(at): a row for each scenario and group, and a column for each covariate or level; missing where not set."""
    if not any(request.scenarios):
        return None
    parts = [Part.of(c.source, level) for c in fit.covariates.values() for level in c.levels or [None]]
    values = [[_value(settings.get(part.source), part) for part in parts] for by in result.settings for settings in by]
    names = [
        "#".join(filter(None, (f"{number + 1}.{AT}", group)))
        for number, group in product(range(len(request.scenarios)), _group_names(request))
    ]
    return Matrix.of(values, names, [part.text() for part in parts])


def plain_words(fit: Fitted, request: MarginsRequest, responses: Sequence[Described]) -> str:
    """What was averaged, and what was held fixed."""
    quantity = responses[0].words if len(responses) == 1 else "each prediction"
    if request.effects:
        is_discrete = all(effect.levels for effect in request.effects) and not request.continuous
        quantity = (_CHANGES[request.form].partition(" per ")[0] if is_discrete else _CHANGES[request.form]).format(
            quantity
        )
    terms = (axis.source for term in request.terms for axis in term)
    held = [*dict.fromkeys([*terms, *(source for scenario in request.scenarios for source in scenario)])]
    if not held:
        setting = "every covariate as observed"
    elif {*held} >= {*fit.covariates}:
        setting = "every covariate set as shown"
    else:
        setting = f"{listed(held)} set as shown and the other covariates as observed"
    rows = "each group's observations" if request.over else "the observations"
    opening = "Differences between averages" if request.has_contrasts else "Averages"
    predictions = [prediction for response in responses for prediction in response.predictions]
    return " ".join([f"{opening} over {rows} of {quantity}, with {setting}.", *conditions_of(fit, predictions)])


def conditions_of(fit: Fitted, predictions: Sequence[Prediction]) -> Iterable[str]:
    """Sentences on what the predictions take as known of the unobserved, and whom they are about."""
    equations, treatment = fit.specification.equations, fit.specification.treatment
    own = fit.equation_for(treatment.source) if treatment else None
    known: set[int] = set()
    structural = [p for p in predictions if p.statistic.conditions or p.statistic.each in (Each.TREATMENT, Each.EFFECT)]
    for prediction in structural:
        found = {*fit.endogenous_in(prediction.equation)}
        if not prediction.statistic.conditions and own is not None:
            found = found | {own} if prediction.statistic.name == "tet" else found - {own}
        known |= found - prediction.fixed
    if known:
        names = listed([equations[j].outcome for j in sorted(known)])
        yield f"Held fixed: the unobserved factors revealed by each one's actual {names}."
    elif any(prediction.fixed & {*fit.endogenous_in(prediction.equation)} for prediction in structural):
        yield "The endogenous variables are taken as assigned from outside."
    if fit.specification.with_purpose("selection") and any(prediction.equation == MAIN for prediction in structural):
        yield "The figures are for everyone, selected or not."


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
            results = {f"predict{n}_level": labels.get(level, f"{level:g}") for n, level in enumerate(levels, start=1)}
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
            [
                (group, _at_entries(scenario, settings))
                for group, settings in zip(_group_names(request), by, strict=True)
            ],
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
        how = f"({asked.name})" if isinstance(asked, Summary) else ""
        if isinstance(setting, np.ndarray):
            entries.append((source, "", "(generated)"))
        else:
            shares = [*setting.of_level.items()] if isinstance(setting, Shares) else [(None, setting)]
            entries += [(Part.of(source, level).text(), number_text(value, "%9.0g"), how) for level, value in shares]
    return entries


def _group_names(request: MarginsRequest) -> list[str]:
    return [
        "#".join(names) for names in product(*([axis.name(level) for level in axis.levels] for axis in request.over))
    ]


def _value(setting: Setting | None, part: Part) -> float:
    if isinstance(setting, Shares):
        return setting.of_level.get(part.level or 0, 0.0)
    if not isinstance(setting, float):
        return np.nan
    return setting if part.level is None else float(setting == part.level)
