"""esttab's options that compute: transform(), and the layout and stars of stats()."""

from collections.abc import Sequence
from dataclasses import replace
from math import isnan, nan
from typing import NamedTuple

from ermcli.errors import StataError
from ermcli.inference.wald import chi2_tail, f_tail
from ermcli.interpreter.session import Session
from ermcli.missing import is_missing
from ermcli.render.coefficients import Row
from ermcli.render.tables.comparison import ComparedFit
from ermcli.render.tables.regression import ModelStatistic, Stars, stars_of, statistic_lines
from ermcli.render.tables.table import TableCell, TableLine
from ermcli.syntax import Clause, parse_expression


class Transformation(NamedTuple):
    patterns: list[str]  # none stands for every other coefficient
    function: str  # of @
    derivative: str


def transformed(session: Session, models: list[ComparedFit], option: Clause | None) -> list[ComparedFit]:
    """Estimates and limits become f(b), and standard errors |f'(b)| se. Tests stay those of b = 0."""
    if option is None:
        return models
    transformations = _transformations(option.arguments)

    def changed(model: ComparedFit, row: Row) -> Row:
        for patterns, function, derivative in transformations:
            if not patterns or any(model.matches(row.stripe, pattern) for pattern in patterns):
                b, lower, upper = (_at(session, function, x) for x in (row.b, row.lower, row.upper))
                slope = _at(session, derivative, row.b)
                lower, upper = (upper, lower) if slope < 0 else (lower, upper)
                return replace(row, b=b, se=abs(slope) * row.se, lower=lower, upper=upper)
        return row

    return [
        model
        if 0 in option["pattern"][place : place + 1]
        else replace(model, rows=[changed(model, row) for row in model.rows])
        for place, model in enumerate(models)
    ]


def _transformations(words: Sequence[str]) -> list[Transformation]:
    found, rest = [], list(words)
    while rest:
        at = next((place for place, word in enumerate(rest[:-1]) if "@" in word), None)
        if at is None:
            raise StataError(198, "option transform() takes a function of @ and its derivative, as in exp(@) exp(@)")
        found.append(Transformation(rest[:at], rest[at], rest[at + 1]))
        rest = rest[at + 2 :]
    return found


def _at(session: Session, function: str, x: float) -> float:
    if isnan(x):
        return nan
    value = session.number(parse_expression(function.replace("@", f"({float(x)!r})")))
    return nan if is_missing(value) else value


def foot_lines(
    fits: Sequence[ComparedFit], statistics: list[ModelStatistic], spans: list[int], option: Clause | None, stars: Stars
) -> list[TableLine]:
    """A line for each statistic, or for each word of layout(), whose @ stand for the statistics in turn."""
    if option is None or not (option["layout"] or option["star"]):
        return statistic_lines(fits, statistics, spans)
    starred = [statistics[0].name] if option["star"] is True else option["star"] or ()
    layout = list(option["layout"])
    layout += ["@"] * (len(statistics) - "".join(layout).count("@"))
    labels = option["labels"].arguments if option["labels"] else ()
    lines, remaining = [], statistics
    for number, row in enumerate(layout):
        own, remaining = remaining[: row.count("@")], remaining[row.count("@") :]
        label = [*labels[number:], "/".join(one.name for one in own)][0]
        cells = [TableCell(label)]
        for fit, span in zip(fits, spans, strict=True):
            texts = [line.cells[1].text for line in statistic_lines([fit], own)]
            marks = stars_of(_model_p(fit), stars) if any(one.name in starred for one in own) and any(texts) else ""
            filled = [_filled(template, texts) for template in row.split()]
            filled = [*filled[: span - 1], " ".join(filled[span - 1 :]), *[""] * span][:span]
            is_number = all(isinstance(fit.results.values.get(one.name), float) for one in own) and "=" not in row
            cells += [TableCell(text, "" if place else marks, numeric=is_number) for place, text in enumerate(filled)]
        lines.append(TableLine(cells))
    return lines


def _filled(template: str, texts: list[str]) -> str:
    """Takes from `texts` as many as the template needs. With none to show, its brackets go too."""
    first, *parts = template.split("@")
    taken = [texts.pop(0) if texts else "" for _ in parts]
    return first + "".join(map(str.__add__, taken, parts)) if any(taken) or not parts else ""


def _model_p(fit: ComparedFit) -> float:
    e = fit.results
    if "p" in e:
        return e.scalar("p")
    if all(name in e for name in ("F", "df_m", "df_r")) and not is_missing(e.scalar("F")):
        return f_tail(e.scalar("F"), e.scalar("df_m"), e.scalar("df_r"))
    if "chi2" in e and "df_m" in e and not is_missing(e.scalar("chi2")):
        return chi2_tail(e.scalar("chi2"), e.scalar("df_m"))
    return nan
