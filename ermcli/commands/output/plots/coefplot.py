"""coefplot: coefficients and their confidence intervals, for one model or several."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import Any, NamedTuple

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.framework.coefficients import exponentiated, rows_of
from ermcli.commands.framework.display import kept_notes
from ermcli.commands.framework.named_estimates import named_estimates
from ermcli.commands.output.plots.coefplot_options import MATRIX_LINE, OPTIONS, MatrixLine, Panels
from ermcli.commands.output.plots.looks import Looks
from ermcli.commands.output.plots.memory import keep_plot
from ermcli.commands.output.plots.options import without_tags
from ermcli.commands.output.plots.styles import connected_marks, marker_lettering, pen_of
from ermcli.commands.output.plots.twoway import with_added_plots
from ermcli.commands.post.storing.fits import data_labels, fit_of
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.missing import with_nan
from ermcli.render.numbers import number_text
from ermcli.render.plots.plot import Axis, Panel, Pen, Plot, Series, Tick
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
from ermcli.results import Matrix, Stored, Stripe
from ermcli.syntax import Call, Clause, command
from ermcli.syntax.clauses import merged_options


@dataclass(frozen=True)
class Source:
    """One series: its fit at each confidence level, the widest first, with only the chosen rows."""

    panel: int
    clauses: tuple[Clause, ...]  # the plot's, the panel's and its own
    fits: list[ComparedFit]
    places: dict[Stripe, float]  # of its rows, under the option at

    @property
    def options(self) -> dict[str, Any]:
        return merged_options(self.clauses)


class TitledPart(NamedTuple):
    """What was typed between two pairs of bars, which is a panel unless bycoefs is given."""

    title: str
    sources: dict[int, Source]  # by their column in the compared rows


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
    titled = [_titled_part(whole, parts, place, sources) for place in range(len(parts))]

    is_numeric = any(source.places for source in sources)
    horizontal = bool(whole["horizontal"]) or not (whole["vertical"] or is_numeric)
    if whole["bycoefs"]:
        names = Axis(ticks=[Tick(place, part.title) for place, part in enumerate(titled, start=1)], categorical=True)
        panels = [
            (ticks[position - 1].label, _series_of_coefficient(row, titled))
            for row, position in zip(rows, positions, strict=True)
        ]
    else:
        names = Axis() if is_numeric else Axis(ticks=ticks, categorical=True)
        panels = [(part.title, _series_of_part(part, rows, positions)) for part in titled]

    axes = (Axis(), names) if horizontal else (names, Axis())
    note = "\n".join(kept_notes(warning_notes(fits, [fit.name for fit in fits]), whole))
    plot = Plot([Panel(series, *axes, title) for title, series in panels], note=note, horizontal=horizontal)
    plot, added = with_added_plots(session, replace(call, options=whole.options), plot)
    keep_plot(session, plot, *added, whole, also=[clause for source in sources for clause in source.clauses])


def _titled_part(whole: Clause, parts: list[Clause], place: int, sources: list[Source]) -> TitledPart:
    own = {column: source for column, source in enumerate(sources) if source.panel == place}
    usual = next(iter(own.values())).fits[0].name if len(parts) > 1 else ""
    return TitledPart(_nth(whole["bylabels"], place) or parts[place]["bylabel"] or usual, own)


def _series_of_part(part: TitledPart, rows: list[ComparedRow], positions: list[int]) -> list[Series]:
    series = []
    for rank, (column, source) in enumerate(part.sources.items()):
        points = [
            (source.places.get(cell.stripe, position), cell.stripe)
            for position, row in zip(positions, rows, strict=True)
            if (cell := row.cells[column])
        ]
        series.append(_series(source, points, rank, len(part.sources)))
    return series


def _series_of_coefficient(row: ComparedRow, parts: list[TitledPart]) -> list[Series]:
    """Under bycoefs, the parts take the coefficients' place along the axis."""
    series = []
    for place, part in enumerate(parts, start=1):
        for rank, (column, source) in enumerate(part.sources.items()):
            if cell := row.cells[column]:
                series.append(_series(source, [(place, cell.stripe)], rank, len(part.sources)))
    return _keyed_once(series)


def _keyed_once(series: list[Series]) -> list[Series]:
    labels = [one.label for one in series]
    return [replace(one, label="") if one.label in labels[:place] else one for place, one in enumerate(series)]


def _sources(session: Session, place: int, whole: Clause, part: Clause) -> Iterator[Source]:
    """Models in one pair of parentheses make one series, unless two of them have a coefficient in common."""
    for models in part.arguments or [[part]]:
        found = [source for own in models for source in _models(session, place, (whole, part, own))]
        stripes = [
            str(row.stripe) if "asequation" in one.options else row.stripe.name
            for one in found
            for row in one.fits[0].rows
        ]
        if len(found) == 1 or len(set(stripes)) < len(stripes) or len({len(one.fits) for one in found}) > 1:
            yield from found
            continue
        fits = [_joined(at_level) for at_level in zip(*(one.fits for one in found), strict=True)]
        places = {stripe: at for one in found for stripe, at in one.places.items()}
        yield Source(place, (whole, part, *models), fits, places)


def _joined(fits: Sequence[ComparedFit]) -> ComparedFit:
    first = fits[0]
    rows = [
        replace(row, stripe=Stripe(first.main, row.stripe.name)) if row.stripe.equation == fit.main else row
        for fit in fits
        for row in fit.rows
    ]
    return replace(first, rows=rows, warnings=[warning for fit in fits for warning in fit.warnings])


def _models(session: Session, panel: int, clauses: tuple[Clause, Clause, Clause]) -> Iterator[Source]:
    options, words = merged_options(clauses), clauses[-1].arguments
    typed_levels = [level for level in options.get("ci", ()) if isinstance(level, float)]
    levels = sorted(typed_levels or options.get("levels", [session.settings.level]), reverse=True)
    for word in words or [""]:
        if word.endswith(")") and "matrix".startswith(word.partition("(")[0]):
            line = MATRIX_LINE.parse(word.partition("(")[2][:-1].strip())
            matrices = Stored(session.matrices)
            whole_fits = [_from_matrices(ComparedFit(line.name, (), matrices), line, levels, options)]
        else:
            line = options.get("b", MatrixLine("b"))
            named = named_estimates(session, [word] if word else [])
            whole_fits = [[fit_of(name, one, level, "eform" in options) for level in levels] for name, one in named]
            if options.keys() & {"b", "se", "df"} or ("ci" in options and not typed_levels):
                whole_fits = [_from_matrices(fits[0], line, levels, options) for fits in whole_fits]
        for fits in whole_fits:
            places = _places(fits[0], line, options["at"]) if "at" in options else {}
            yield Source(panel, clauses, [_with_chosen_rows(fit, options) for fit in fits], places)


def _line(results: Stored, line: MatrixLine, usual: MatrixLine) -> tuple[Floats, Sequence[Stripe]]:
    """The values and their names. A number alone counts rows, or columns, as the estimates' own line does."""
    line = line if line.name else usual._replace(number=line.number)
    matrix = results.matrix(line.name)
    if matrix is None:
        raise StataError(111, f"matrix {line.name} not found")
    if line.is_column:
        matrix = Matrix(matrix.values.T, matrix.columns, matrix.rows)
    if not 1 <= line.number <= len(matrix.rows):
        raise StataError(503, f"matrix {line.name} has no {'column' if line.is_column else 'row'} {line.number}")
    return with_nan(matrix.values[line.number - 1]), matrix.columns


def _from_matrices(
    fit: ComparedFit, line: MatrixLine, levels: list[float], options: dict[str, Any]
) -> list[ComparedFit]:
    """The fit with estimates, and standard errors or limits, from its matrices."""
    b, names = _line(fit.results, line, line)

    def beside(other: MatrixLine) -> Floats:
        values = _line(fit.results, other, line)[0]
        if len(values) != len(b):
            raise StataError(503, f"conformability error: {len(values)} values for {len(b)} estimates")
        return values

    variances = beside(options["se"]) ** 2 if "se" in options else np.full(len(b), np.nan)
    if "df" in options and "se" not in options:
        V = fit.results.matrix("V")
        if V is None or line != MatrixLine("b"):
            raise StataError(198, "option df() needs se(), unless the estimates are those of e(b)")
        variances = np.diag(V.values)
    tables = [rows_of(names, b, variances, level, options.get("df")) for level in levels]
    if pairs := [pair for pair in options.get("ci", ()) if not isinstance(pair, float)]:
        limits = [zip(tables[0], beside(lower), beside(upper), strict=True) for lower, upper in pairs]
        tables = [[replace(row, lower=lower, upper=upper) for row, lower, upper in table] for table in limits]
    main = fit.main if fit.main in {name.equation for name in names} else ""
    return [
        replace(fit, rows=list(map(exponentiated, rows)) if "eform" in options else rows, main=main) for rows in tables
    ]


def _places(fit: ComparedFit, line: MatrixLine, typed: MatrixLine | bool) -> dict[Stripe, float]:
    """From the matrix typed, or from the one column of e(at) that varies; else 1, 2, ...."""
    at, places = fit.results.matrix("at"), np.arange(1.0, len(fit.rows) + 1)
    if isinstance(typed, MatrixLine):
        places = _line(fit.results, typed, line)[0]
    elif at is not None:
        varying = [column for column in with_nan(at.values).T if len(np.unique(column)) > 1]
        places = varying[0] if len(varying) == 1 else places[:0]
    if len(places) != len(fit.rows):
        raise StataError(503, f"option at needs one position for each of the {len(fit.rows)} estimates of {fit.name}")
    return {row.stripe: float(place) for row, place in zip(fit.rows, places, strict=True)}


def _with_chosen_rows(fit: ComparedFit, options: dict[str, Any]) -> ComparedFit:
    """Of the equations that drop() leaves, only the first is shown, unless keep() names others."""
    keep, drop, rename = options.get("keep", ()), options.get("drop", ()), options.get("rename", {})
    if fit.main:
        (left,) = chosen([fit], RowChoice(drop=[one for one in drop if names_equation(one)], strict=False))
        nonzero = {row.stripe.equation for row in left.rows if row.b != 0}  # unlike the base outcome of mlogit
        first = next((name for name in left.equations if name in nonzero), next(iter(left.equations), fit.main))
        keep = [one if names_equation(one) else f"{first}:{one}" for one in keep or [""]]
    (fit,) = chosen([fit], RowChoice(keep, drop, rename=rename, strict=False))
    hidden = ["not estimable", *hidden_statuses("baselevels" in options, "omitted" in options)]
    fit = replace(fit, rows=[row for row in fit.rows if row.status not in hidden])
    if "asequation" not in options and "swapnames" not in options:
        return fit
    typed = options.get("asequation")
    stripes = [Stripe(fit.name if typed is True else typed or row.stripe.equation, row.stripe.name) for row in fit.rows]
    stripes = [Stripe(*reversed(stripe)) if "swapnames" in options else stripe for stripe in stripes]
    return replace(fit, rows=[replace(row, stripe=one) for row, one in zip(fit.rows, stripes, strict=True)], main="")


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


def _series(source: Source, points: list[tuple[float, Stripe]], rank: int, count: int) -> Series:
    options, whole, looks = source.options, source.clauses[0], Looks(*source.clauses)
    spread = 0.0 if whole["nooffsets"] or source.places else (rank - (count - 1) / 2) * min(0.7 / count, 0.22)
    # A positive offset is upwards in a horizontal plot, whose positions run downwards.
    offset = options["offset"] * (1 if whole["vertical"] or source.places else -1) if "offset" in options else spread
    by_stripe = [{row.stripe: row for row in fit.rows} for fit in source.fits]
    tables = [np.array([(rows[one].b, rows[one].lower, rows[one].upper) for _, one in points]) for rows in by_stripe]
    tables = [options.get("rescale", 1.0) * table.reshape(-1, 3).T for table in tables]
    values = tables[0][0]
    label = source.fits[0].name if count > 1 else ""
    if isinstance(options.get("label"), str):
        label = options["label"]
    return Series(
        [position + offset for position, _ in points],
        values,
        [] if "noci" in options else [(lower, upper) for _, lower, upper in tables],
        "" if "nokey" in options else _nth(whole["plotlabels"], rank) or label,
        connected_marks(looks.last("recast", "points"), looks),
        looks.inner("ciopts").last("recast", looks.last("cirecast", "spikes")),
        pen_of(looks, usual=Pen(style=rank)),
        pen_of(looks.inner("ciopts")),
        [number_text(value, options.get("format", "%9.3f")) for value in values] if "mlabel" in options else (),
        marker_lettering(looks),
    )


def _nth(texts: Sequence[str], place: int) -> str:
    return texts[place] if place < len(texts) else ""
