"""What stands around a table of margins: the title, the legend, and the labels of its plot."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from ermcli.commands.framework.stored import Results
from ermcli.data.dataset import Dataset
from ermcli.model.columns import ColumnPart
from ermcli.postestimation.fitted import Fitted
from ermcli.postestimation.margins import AT, PREDICT, Margins, MarginsRequest
from ermcli.postestimation.prediction import Each, Prediction
from ermcli.postestimation.scenarios import Scenario, Summary
from ermcli.postestimation.view import Setting, Settings, Shares
from ermcli.render.numbers import number_text
from ermcli.render.text import paragraph
from ermcli.results import Matrix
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
        for number, group in product(range(len(request.scenarios)), _group_names(request))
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
            entries += [
                (ColumnPart.of(source, level).text(), number_text(value, "%9.0g"), how) for level, value in shares
            ]
    return entries


def _group_names(request: MarginsRequest) -> list[str]:
    return [
        "#".join(names) for names in product(*([axis.name(level) for level in axis.levels] for axis in request.over))
    ]


def _value(setting: Setting | None, part: ColumnPart) -> float:
    if isinstance(setting, Shares):
        return setting.of_level.get(part.level or 0, 0.0)
    if not isinstance(setting, float):
        return np.nan
    return setting if part.level is None else float(setting == part.level)
