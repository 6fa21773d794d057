"""marginsplot."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ermcli.commands.framework.display import LEVEL, NOWARNINGS, kept_notes
from ermcli.commands.output.plots.looks import Look, Looks, with_suboptions
from ermcli.commands.output.plots.memory import keep_plot
from ermcli.commands.output.plots.options import GRAPH_OPTIONS, PANEL_OPTIONS
from ermcli.commands.output.plots.styles import INTERVALS, MARKS, PEN_OPTIONS, connected_marks, pen_of
from ermcli.commands.output.plots.twoway import ADDPLOT, with_added_plots
from ermcli.commands.post.margins.dimensions import OUTCOME, Dimension, Dimensions
from ermcli.commands.post.margins.report import margin_rows
from ermcli.diagnostics.cautions import warning_lines
from ermcli.errors import NotRun, StataError
from ermcli.interpreter.session import Session
from ermcli.postestimation.margins import PREDICT
from ermcli.render.coefficients import Row
from ermcli.render.plots.plot import Axis, Legend, Panel, Plot, Reference, Series, Tick
from ermcli.results import Stored
from ermcli.syntax import Call, Flag, Option, Options, Syntax, Words, command

MOST_MARKED = 15  # points on a line; more are drawn as a curve with a band
SPREAD = 0.12  # between the series at one category
_PLOTTED = ("margins", "estat teffects", "contrast", "pwcompare")
_NUMBERED = range(1, 10)
_PLOT = with_suboptions(None, Look("recast", MARKS), PEN_OPTIONS)
_INTERVAL = with_suboptions(None, Look("recast", INTERVALS), PEN_OPTIONS)
_DIMENSIONS = Syntax(Words(), other_options=True)
OPTIONS: Options = [
    Option("Xdimension", _DIMENSIONS, help="what varies along the horizontal axis"),
    Option("PLOTdimension", _DIMENSIONS, help="what varies among the lines"),
    Option("BYdimension", _DIMENSIONS, help="what varies among the panels"),
    Flag("HORIZontal", help="swap the axes"),
    Flag("noci", help="no confidence intervals"),
    Flag("NOLABels", help="numbers and names in place of labels"),
    Flag("allxlabels", help="a tick at every value"),
    LEVEL,
    NOWARNINGS,
    Option("recast", MARKS, help="how the margins are drawn"),
    Option("recastci", INTERVALS, help="how the intervals are drawn"),
    Look("PLOTOPts", _PLOT),
    Look("CIOPts", _INTERVAL),
    *(Look(f"PLOT{number}OPts", _PLOT, f"plot{number}") for number in _NUMBERED),
    *(Look(f"CI{number}OPts", _INTERVAL, f"ci{number}") for number in _NUMBERED),
    Look("BYOPts", with_suboptions(None, PANEL_OPTIONS)),
    ADDPLOT,
    GRAPH_OPTIONS,
]


@command("marginsplot", "Plot the last margins or treatment effects", options=OPTIONS)
def marginsplot(session: Session, call: Call) -> None:
    stored = _last_margins(session)
    level = call.get("level", stored.scalar("level"))
    rows = [row for row in margin_rows(stored, level) if row.status != "base"]
    dimensions = Dimensions(stored, rows, session.data, labelled=not call["nolabels"]).all()
    across, lines, panels = _roles(call, dimensions)
    positions, ticks = _positions(across, len(rows), call["allxlabels"])
    is_continuous = len(across) == 1 and across[0].values is not None
    with_intervals = "V" in stored and not call["noci"]

    along = Axis(", ".join(filter(None, (each.title for each in across))), ticks, categorical=not is_continuous)
    is_difference = stored.macro("estimate_title") != "Margin" or rows[0].stripe.equation.startswith("ATE")
    measured = Axis(stored.macro("quantity"), references=[Reference(0.0)] if is_difference else [])
    x, y = (measured, along) if call["horizontal"] else (along, measured)
    keys = [*_groups(lines, range(len(rows)))]
    widest = 1.0 if call["recast"] == "bars" else SPREAD
    drawn = []
    for title, members in _groups(panels, range(len(rows)), titled=True).items():
        series = []
        for key, own in _groups(lines, members).items():
            own = sorted(own, key=positions.__getitem__)
            shift = 0.0 if is_continuous else (keys.index(key) - (len(keys) - 1) / 2) * min(widest, 0.7 / len(keys))
            one = _series([rows[k] for k in own], [positions[k] + shift for k in own], is_continuous, with_intervals)
            series.append(_styled(replace(one, label=key), call, keys.index(key) + 1))
        drawn.append(Panel(series, x, y, title))

    plot = Plot(
        drawn,
        title=(stored.macro("plot_title") or stored.macro("title"))
        + (f" with {level:g}% CIs" if with_intervals else ""),
        subtitle=", ".join(each.described(0) for each in dimensions if _is_unsaid(each, across)),
        note="\n".join(kept_notes(warning_lines(stored), call)),
        horizontal=call["horizontal"],
        legend=Legend(title=", ".join(each.title for each in lines if each.title and each.keys == each.labels)),
    )
    if varying := [each.name for each in dimensions if each.varies]:
        session.console.print(["", f"Variables that uniquely identify margins: {' '.join(varying)}"])
    plot, added = with_added_plots(session, call, plot)
    keep_plot(session, plot, *added, call)


def _is_unsaid(dimension: Dimension, across: list[Dimension]) -> bool:
    """A lone contrast or effect has no place on the axis or in the legend, yet it is what the plot is about."""
    return not dimension.varies and dimension not in across


def _last_margins(session: Session) -> Stored:
    if session.r.macro("cmd") in _PLOTTED:
        return session.r
    if session.r.failure:
        raise NotRun(301, "the margins", session.r.failure)
    if session.estimates is not None and session.estimates.made_by(*_PLOTTED):
        return session.estimates.stored
    raise StataError(301, "previous command was not margins or estat teffects")


def _roles(call: Call, dimensions: list[Dimension]) -> tuple[list[Dimension], list[Dimension], list[Dimension]]:
    """Those along the axis, among the lines and among the panels. What the options leave goes to the first two."""
    across, lines, panels = (
        [_named(word, dimensions) for word in call[option].arguments] if call[option] else []
        for option in ("xdimension", "plotdimension", "bydimension")
    )
    chosen = [dimension.name for dimension in (*across, *lines, *panels)]
    if len({*chosen}) < len(chosen):
        raise StataError(198, "a dimension may have only one of xdimension(), plotdimension() and bydimension()")
    left = [dimension for dimension in dimensions if dimension.name not in chosen]
    if not across:
        across, left = left[:1], left[1:]
    return across, [*lines, *(dimension for dimension in left if dimension.varies)], panels


def _named(word: str, dimensions: list[Dimension]) -> Dimension:
    name = word[3:-1].strip() if word.startswith("at(") else word
    by_name = {dimension.name: dimension for dimension in dimensions}
    name = {OUTCOME: PREDICT}.get(name, name) if name not in by_name else name
    found = [name] if name in by_name else [known for known in by_name if known.startswith(name)]
    if len(found) != 1:
        raise StataError(322, f"invalid dimension {word}; these margins have {' '.join(by_name) or 'none'}")
    return by_name[found[0]]


def _positions(across: list[Dimension], count: int, every_tick: bool) -> tuple[Sequence[float], list[Tick] | None]:
    if len(across) == 1 and (values := across[0].values) is not None:
        ticks = sorted({*zip(values, across[0].labels, strict=True)})
        gaps = np.diff([value for value, _ in ticks])
        has_room = len(ticks) <= 11 and (not len(gaps) or gaps.min() > gaps.sum() / 15)
        return values, [Tick(*tick) for tick in ticks] if every_tick or has_room else None
    labels = [", ".join((each.labels if len(across) == 1 else each.keys)[k] for each in across) for k in range(count)]
    places = {label: float(place) for place, label in enumerate(dict.fromkeys(labels), start=1)}
    return [places[label] for label in labels], [Tick(place, label) for label, place in places.items()]


def _groups(dimensions: list[Dimension], members: Sequence[int], titled: bool = False) -> dict[str, list[int]]:
    """The margins that agree on these dimensions, by what they agree on."""
    groups: dict[str, list[int]] = {}
    for k in members:
        parts = (each.described(k) if titled else each.keys[k] for each in dimensions)
        groups.setdefault(", ".join(parts), []).append(k)
    return groups


def _series(rows: list[Row], positions: list[float], is_continuous: bool, with_intervals: bool) -> Series:
    intervals = [([row.lower for row in rows], [row.upper for row in rows])] if with_intervals else []
    series = Series(positions, [row.b for row in rows], intervals, marks="connected" if is_continuous else "points")
    return replace(series, marks="line", interval_marks="band") if is_continuous and len(rows) > MOST_MARKED else series


def _styled(series: Series, call: Call, number: int) -> Series:
    own, intervals = (Looks(call).inner(f"{stem}opts", f"{stem}{number}opts") for stem in ("plot", "ci"))
    return replace(
        series,
        marks=connected_marks(own.last("recast", call["recast"] or series.marks), own),
        interval_marks=intervals.last("recast", call["recastci"] or series.interval_marks),
        pen=pen_of(own),
        interval_pen=pen_of(intervals),
    )
