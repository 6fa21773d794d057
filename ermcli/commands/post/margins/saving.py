"""margins, saving(): the margins as a dataset, a row for each."""

from dataclasses import replace
from math import nan

import numpy as np

from ermcli.commands.framework.files import target
from ermcli.commands.post.margins.report import margin_rows
from ermcli.data.dataset import Dataset, Variable
from ermcli.data.files.dta.writer import write_dta
from ermcli.interpreter.session import Session
from ermcli.missing import coded, with_nan
from ermcli.render.terms import CoefficientName
from ermcli.results import Stored
from ermcli.syntax import Clause

_FIGURES = {
    "_margin": ("b", "Margin"),
    "_se_margin": ("se", "Standard error"),
    "_statistic": ("statistic", "Test statistic"),
    "_pvalue": ("p", "p-value"),
    "_ci_lb": ("lower", "Lower confidence limit"),
    "_ci_ub": ("upper", "Upper confidence limit"),
}


def save_margins(session: Session, stored: Stored, option: Clause) -> None:
    """_m1, _m2, ... hold the levels of the terms' factors, _by1, ... those of over(), and _at1, ... the covariates."""
    rows, data = margin_rows(stored, stored.scalar("level")), session.data
    pieces = [CoefficientName.read(row.stripe.name).pieces for row in rows]
    levels = [{piece.variable: piece.level for piece in row if piece.level is not None} for row in pieces]
    variables, value_labels = [], {}

    def add(name: str, values: list[float], label: str, source: str = "") -> None:
        variable = Variable.of(name, coded(np.array(values, dtype=float)), "double", label)
        if source in data:
            variable = replace(variable, label=data[source].label or source)
            if labels := data.labels_of(source):
                value_labels[name] = labels
        variables.append(replace(variable, value_label=name if name in value_labels else ""))

    def add_coded(name: str, texts: list[str], label: str) -> None:
        codes = {text: float(number) for number, text in enumerate(dict.fromkeys(texts), start=1)}
        value_labels[name] = {code: text for text, code in codes.items()}
        add(name, [codes[text] for text in texts], label)

    def levels_of(source: str) -> list[float]:
        return [row.get(source, nan) for row in levels]

    terms, over = stored.macro("margins").split(), stored.macro("over").split()
    factors = list(dict.fromkeys(name for term in terms for name in term.split("#")))
    if "derivatives" in stored:
        add_coded("_deriv", [row.stripe.equation or row.stripe.name for row in rows], "Effect of")
    add_coded("_term", ["#".join(name for name in row if name in factors) or "_cons" for row in levels], "Term")
    add("_predict", [row.get("_predict", 1) for row in levels], "Prediction")
    scenarios: list[float] = [row.get("_at", 1) for row in levels]
    add("_at", scenarios if "at" in stored else [nan] * len(rows), "Scenario of at()")
    for name, (figure, label) in _FIGURES.items():
        add(name, [getattr(row, figure) for row in rows], label)
    for prefix, sources in (("_m", factors), ("_by", over)):
        for number, source in enumerate(sources, start=1):
            add(f"{prefix}{number}", levels_of(source), source, source)
    for number, (source, values) in enumerate(_held(stored, levels, over).items(), start=1):
        add(f"_at{number}", values, source, source)
    with target(session, option.arguments, ".dta", option["replace"]) as path:
        write_dta(replace(Dataset.of(variables), value_labels=value_labels), path)


def _held(stored: Stored, levels: list[dict[str, int]], over: list[str]) -> dict[str, list[float]]:
    """For each covariate, the value at which each margin holds it; NaN where it is not held at one."""
    at = stored.matrix("at")
    if at is None:
        return {}

    def key(found: dict[str, int]) -> tuple[int | None, ...]:
        return found.get("_at", 1), *map(found.get, over)

    keys = [key({one.variable: one.level or 0 for one in CoefficientName.read(row.name).pieces}) for row in at.rows]
    settings = dict(zip(keys, with_nan(at.values).tolist(), strict=True))
    held: dict[str, list[float]] = {}
    for column, stripe in enumerate(at.columns):
        piece = CoefficientName.read(stripe.name).pieces[0]
        values = held.setdefault(piece.source, [nan] * len(levels))
        for place, found in enumerate(levels):
            value = settings[key(found)][column] if key(found) in settings else nan
            if piece.level is None or value == 1:
                values[place] = value if piece.level is None else piece.level
    return held
