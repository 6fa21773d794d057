"""coefplot: coefficients and their confidence intervals, for one model or several."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import Any

import numpy as np

from ermcli.commands.framework.named_estimates import named_estimates
from ermcli.commands.output.plots.coefplot_options import OPTIONS, Panels
from ermcli.commands.output.plots.finishing import arranged, keep_plot
from ermcli.commands.output.plots.options import without_tags
from ermcli.commands.output.plots.pens import pen_of
from ermcli.commands.post.storing.fits import data_labels, fit_of
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.render.coefficients import Row
from ermcli.render.numbers import number_text
from ermcli.render.plots.plot import Axis, Panel, Plot, Series, Tick
from ermcli.render.tables.comparison import (
    FREE,
    ComparedFit,
    ComparedRow,
    RowChoice,
    chosen,
    compare,
    hidden_statuses,
    main_heading,
    names_equation,
)
from ermcli.render.tables.regression import warning_notes
from ermcli.specification.estimates import Estimates
from ermcli.syntax import Call, Clause, command
from ermcli.syntax.clauses import merged_options


@dataclass(frozen=True)
class Source:
    """One series: its fit at each confidence level, with only the chosen rows."""

    panel: int
    clauses: tuple[Clause, ...]  # the plot's, the panel's and its own
    fits: list[ComparedFit]

    @property
    def options(self) -> dict[str, Any]:
        return merged_options(self.clauses)


@command("coefplot", "Plot coefficients with their confidence intervals", Panels(), options=OPTIONS, raw=True)
def coefplot(session: Session, call: Call) -> None:
    whole = call.arguments[-1]
    parts = [clause for clause in call.arguments if clause.arguments] or [whole]
    sources = [source for place, part in enumerate(parts) for source in _sources(session, place, whole, part)]
    fits = _aligned([source.fits[0] for source in sources])
    rows = _ordered(compare(fits, RowChoice(order=whole["order"])), whole)
    if not rows:
        raise StataError(111, "no coefficients found: all were dropped, or none was kept")
    ticks, positions = _ticks(session, whole, fits, rows)

    names, horizontal = Axis(ticks=ticks, categorical=True), whole.at_most_one("vertical", "horizontal") != "vertical"
    panels = []
    for place, part in enumerate(parts):
        members = [(column, source) for column, source in enumerate(sources) if source.panel == place]
        series = [
            _series(
                source,
                [(positions[at], cell) for at, row in enumerate(rows) if (cell := row.cells[column])],
                rank,
                len(members),
            )
            for rank, (column, source) in enumerate(members)
        ]
        title = (
            _nth(whole["bylabels"], place) or part["bylabel"] or (members[0][1].fits[0].name if len(parts) > 1 else "")
        )
        panels.append(Panel(series, *((Axis(), names) if horizontal else (names, Axis())), title=title))
    note = "\n".join(warning_notes(fits, [fit.name for fit in fits]))
    plot = arranged(Plot(panels, note=note, horizontal=horizontal), whole["byopts"])
    keep_plot(session, plot, whole, *(clause for source in sources for clause in source.clauses))


def _sources(session: Session, place: int, whole: Clause, part: Clause) -> list[Source]:
    sources = []
    for own in part.arguments or [part]:
        options = merged_options((whole, part, own))
        levels = sorted(options.get("levels", [session.settings.level]), reverse=True)
        for name, estimates in named_estimates(session, own.arguments):
            fits = [_series_fit(name, estimates, level, options) for level in levels]
            sources.append(Source(place, (whole, part, own), fits))
    return sources


def _series_fit(name: str, estimates: Estimates, level: float, options: dict[str, Any]) -> ComparedFit:
    """Of the equations that drop() leaves, only the first is shown, unless keep() names others."""
    fit = fit_of(name, estimates, level, options.get("eform", False))
    keep, drop, rename = options.get("keep", ()), options.get("drop", ()), options.get("rename", {})
    if fit.main:
        (left,) = chosen([fit], RowChoice(drop=[one for one in drop if names_equation(one)], strict=False))
        first = next(iter(left.equations), fit.main)
        keep = [one if names_equation(one) else f"{first}:{one}" for one in keep or [""]]
    (fit,) = chosen([fit], RowChoice(keep, drop, rename=rename, strict=False))
    hidden = ["not estimable", *hidden_statuses("baselevels" in options, "omitted" in options)]
    return replace(fit, rows=[row for row in fit.rows if row.status not in hidden])


def _aligned(fits: list[ComparedFit]) -> list[ComparedFit]:
    """Series of one equation each meet by their coefficients' names, whichever equations they come from."""
    if all(fit.main and len(fit.equations) == 1 for fit in fits):
        return [replace(fit, main=fit.equations[0]) for fit in fits]
    return fits


def _ordered(rows: list[ComparedRow], whole: Clause) -> list[ComparedRow]:
    """sort goes by the first series, within each equation."""
    if not whole["sort"]:
        return rows
    sign = -1 if whole["sort"] is not True and whole["sort"]["descending"] else 1
    equations = list(dict.fromkeys(row.equation for row in rows))
    return sorted(rows, key=lambda row: (equations.index(row.equation), sign * row.cells[0].b if row.cells[0] else inf))


def _ticks(
    session: Session, whole: Clause, fits: list[ComparedFit], rows: list[ComparedRow]
) -> tuple[list[Tick], list[int]]:
    """The labels and headings along the axis, and the position of each row."""
    given = whole["coeflabels"].arguments if whole["coeflabels"] else {}
    headings = whole["headings"].arguments if whole["headings"] else {}
    labels = replace(data_labels(session, fits), given=given, used=not whole["nolabels"], joint=" × ")
    equations = list(dict.fromkeys(row.equation for row in rows))
    texts: list[tuple[str, bool]] = []
    positions = []
    for at, row in enumerate(rows):
        if len(equations) > 1 and (at == 0 or row.equation != rows[at - 1].equation):
            own = "" if row.equation == FREE else labels.of_equation(row.equation or main_heading(fits))
            texts.append((_nth(whole["eqlabels"], equations.index(row.equation)) or own, True))
        if (heading := row.entry_in(headings)) is not None:
            texts.append((heading, True))
        texts.append((labels.of_coefficient(row)[1], False))
        positions.append(len(texts))
    return [Tick(at, without_tags(text), heading) for at, (text, heading) in enumerate(texts, start=1)], positions


def _series(source: Source, points: list[tuple[int, Row]], rank: int, count: int) -> Series:
    options, whole = source.options, source.clauses[0]
    spread = 0.0 if whole["nooffsets"] else (rank - (count - 1) / 2) * min(0.7 / count, 0.22)
    # A positive offset is upwards in a horizontal plot, whose positions run downwards.
    offset = options["offset"] * (1 if whole["vertical"] else -1) if "offset" in options else spread
    scale, stripes = options.get("rescale", 1.0), [row.stripe for _, row in points]
    values = scale * np.array([row.b for _, row in points])
    intervals = []
    for fit in [] if "noci" in options else source.fits:
        rows = {row.stripe: row for row in fit.rows}
        intervals.append(([scale * rows[one].lower for one in stripes], [scale * rows[one].upper for one in stripes]))
    look = [clause["ciopts"] for clause in source.clauses if clause["ciopts"]]
    label = _nth(whole["plotlabels"], rank) or options.get("label") or (source.fits[0].name if count > 1 else "")
    return Series(
        [position + offset for position, _ in points],
        values,
        intervals,
        "" if "nokey" in options else label,
        options.get("recast", "points"),
        merged_options(look).get("recast", options.get("cirecast", "spikes")),
        pen_of(*source.clauses),
        pen_of(*look),
        [number_text(value, options.get("format", "%9.3f")) for value in values] if "mlabel" in options else (),
    )


def _nth(texts: Sequence[str], place: int) -> str:
    return texts[place] if place < len(texts) else ""
