"""histogram, kdensity, lowess, lpoly, qnorm and rvfplot: commands that estimate something and draw it."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.framework.selection import Selection
from ermcli.commands.framework.variables import check_new_names
from ermcli.commands.output.plots import smoothers
from ermcli.commands.output.plots.looks import Look, Looks, with_suboptions
from ermcli.commands.output.plots.memory import NotDrawn, keep_plot, skipped_if_not_drawn
from ermcli.commands.output.plots.plot_types import (
    JITTER,
    POINTS,
    Drawn,
    Layer,
    OnAxis,
    PlotType,
    jittered,
    variables,
)
from ermcli.commands.output.plots.styles import INTERVALS, PEN_OPTIONS, pen_of
from ermcli.commands.output.plots.twoway import ADDPLOT, OF_EVERY_PLOT, TypedPlots, groups_of, overlay, with_added_plots
from ermcli.data.dataset import Variable
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.missing import MISSING, coded
from ermcli.render.numbers import number_text
from ermcli.render.plots.plot import SOLID, Legend, Pen, Series
from ermcli.results import Stored
from ermcli.syntax import Call, Command, Exclusive, Flag, Kind, Names, Option, Options, Trait, Varname, command

_NOGRAPH = Flag("NOGRaph", help="draw nothing")
_AT: Options = [
    Option("at", Varname(numeric=True), help="a variable that holds the points of evaluation"),
    Exclusive("at", "n"),
]
_LINE = with_suboptions(None, PEN_OPTIONS)
_DOTS = Pen(colour="#7f9bb8", size=0.8)  # the data behind a smooth


def _graph_command(
    name: str, summary: str, arguments: Kind | None, *options: Option | Options, weights: str = ""
) -> Callable[[Callable[[Session, Call], None]], Command]:
    generates = any(isinstance(option, Option) and option.name == "generate" for option in options)
    return command(
        name,
        summary,
        arguments,
        options=[options, ADDPLOT, OF_EVERY_PLOT],
        if_in=arguments is not None,
        weights=weights,
        other_options=True,
        prefixes="by",
        traits=Trait.CHANGES_DATA | Trait.KEEPS_VALUES if generates else Trait.NONE,
    )


def _generate(what: str) -> Option:
    return Option("Generate", Names(), help=f"new variables for {what}")


def _show(
    session: Session, call: Call, draw: Callable[[Layer], Drawn], note: str = "", with_legend: bool = False
) -> None:
    """Draw the command as the one plot of a twoway graph. A note() takes the place of its own `note`."""
    if call.get("nograph"):
        return
    with skipped_if_not_drawn(session, call):
        unweighed = replace(call, weight=call.weight and call.weight._replace(assumed=False))  # that was said once
        plot, labels = overlay(session, call, TypedPlots([(PlotType(Names(), draw), unweighed)]))
        if "note" not in Looks(call):
            plot = replace(plot, note="\n".join(filter(None, (plot.note, note))))
        plot, added = with_added_plots(session, call, plot, Looks(call).inner("by"))
        keep_plot(session, replace(plot, legend=Legend(shown=with_legend or bool(added))), call, *added, labels=labels)


def _sample(session: Session, call: Call) -> Selection:
    return Selection.of(session, call).complete(call.arguments).require_rows()


def _new_names(session: Session, call: Call, *counts: int) -> list[str]:
    names = call.get("generate", [])
    if names and len(names) not in counts:
        raise StataError(198, f"option generate() takes {' or '.join(map(str, counts))} new names here")
    if names and call.other_options:  # one of them may have been meant to change the numbers
        raise StataError(198, f"option {call.other_options[0].text} not allowed")
    check_new_names(session, [*names, *call.get("se", [])])
    return names


def _store(session: Session, name: str, values: Floats, label: str, rows: Selection | None = None) -> None:
    """Into these rows, or else into the first ones."""
    if rows is None and len(values) > session.data.n_rows:
        raise StataError(198, f"the data have too few observations to hold {len(values):,} values of {name}")
    column = np.full(session.data.n_rows, MISSING)
    column[slice(len(values)) if rows is None else rows.rows] = coded(values)
    session.data = session.data.with_variables(Variable.of(name, column, "double", label))


def _points_of_evaluation(
    session: Session, call: Call, low: float, high: float, n_rows: int
) -> tuple[Floats, Selection | None]:
    """Those of at(), with the rows that hold them, or else a grid."""
    if not call.given("at"):
        return np.linspace(low, high, min(call.get("n", min(n_rows, 50)), session.data.n_rows)), None
    rows = Selection(session.data, ~session.data[call["at"]].missing()).require_rows()
    return rows.doubles(call["at"]), rows


@_graph_command(
    "HISTogram",
    "A histogram",
    variables(1, 1),
    smoothers.HISTOGRAM,
    _generate("the heights and the bins' centres"),
    _NOGRAPH,
    weights="fweight",
)
def histogram(session: Session, call: Call) -> None:
    names, rows = _new_names(session, call, 2), _sample(session, call)
    bins, heights, title, _ = smoothers.histogram_of(Layer(session, call, rows, rows))
    start = bins.centres[0] if call["discrete"] else bins.start
    facts = f"start={number_text(start, '%10.0g')}, width={number_text(bins.width, '%10.0g')}"
    if not call["by"]:
        session.console.print(f"({facts})" if call["discrete"] else f"(bin={bins.number}, {facts})")
    if names:
        _store(session, names[0], heights[heights > 0], title)
        _store(session, names[1], bins.centres[heights > 0], session.data[call.arguments[0]].label)
    _show(session, call, smoothers.SMOOTHERS["HISTogram"].draw)


@_graph_command(
    "kdensity",
    "A kernel density estimate",
    variables(1, 1),
    smoothers.KERNEL,
    POINTS,
    _AT,
    _generate("the points and the density; with at(), for the density alone"),
    _NOGRAPH,
    smoothers.NORMAL,
    weights="aweight fweight iweight",
)
def kdensity(session: Session, call: Call) -> None:
    (name,) = call.arguments
    names = _new_names(session, call, 2, *([1] if call["at"] else []))
    rows = _sample(session, call)
    density, x = smoothers.density_of(rows, name, call), rows.doubles(name)
    if not density.bandwidth:
        raise StataError(198, f"{name} does not vary, so it needs a bandwidth from bwidth()")
    ends = x.min() - density.bandwidth, x.max() + density.bandwidth
    at, holding = _points_of_evaluation(session, call, *ends, rows.n_rows)
    kernel = smoothers.kernel_name(call)
    session.r = Stored.of(kernel=kernel, bwidth=density.bandwidth, n=len(at))
    title = Layer(session, call, rows, rows).quantity(name, rows).title
    if len(names) == 2:
        _store(session, names[0], at, title, holding)
    if names:
        _store(session, names[-1], density.at(at), f"density: {title}", holding)
    note = "" if call["by"] else f"Kernel: {kernel}; bandwidth: {density.bandwidth:.4g}"
    _show(session, call, _densities, note, with_legend=True)


def _densities(layer: Layer) -> Drawn:
    clause = layer.clause
    (name,) = clause.arguments
    rows = layer.rows.complete([name]).require_rows()
    density, values = smoothers.density_of(rows, name, clause), rows.doubles(name)
    x = np.linspace(values.min() - density.bandwidth, values.max() + density.bandwidth, clause.get("n", 300))
    if clause["at"]:
        x = np.unique(layer.session.data[clause["at"]].floats())
    series = [layer.series(x, density.at(x), "Kernel density estimate", "line")]
    if clause["normal"]:
        pen = pen_of(layer.looks.inner("normopts"), 0, Pen(style=1))
        series.append(Series(x, smoothers.normal_density(rows, name, x), (), "Normal density", "line", pen=pen))
    return Drawn(series, OnAxis(layer.quantity(name, rows).title), (OnAxis("Density"),))


def _over_the_data(layer: Layer, curves: Sequence[Series], with_data: bool) -> Drawn:
    """The command's marker options are the scatter's, and lineopts() the smooth's."""
    rows = layer.rows.complete(layer.clause.arguments)
    y, x = (layer.quantity(name, rows) for name in layer.clause.arguments)
    values, positions = map(rows.doubles, layer.clause.arguments)
    dots = replace(layer.series(*jittered(layer, positions, values), y.title, "points"), pen=layer.pen(0, _DOTS))
    pen = pen_of(layer.looks.inner("lineopts"), 0, Pen(style=1, dashes=SOLID, thickness=1.3))
    curves = [replace(curve, pen=Pen(style=1) if curve.intervals else pen) for curve in curves]
    return Drawn([dots, *curves] if with_data else curves, x, (OnAxis(y.title),))


@_graph_command(
    "lowess",
    "A locally weighted regression of y on x",
    variables(2, 2),
    smoothers.LOWESS,
    _generate("the smooth"),
    _NOGRAPH,
    Look("LINEOPts", _LINE),
    JITTER,
)
def lowess(session: Session, call: Call) -> None:
    names, rows = _new_names(session, call, 1), _sample(session, call)
    if names:
        smooth = np.full(session.data.n_rows, np.nan)
        for _, group in groups_of(session, Looks(call).inner("by"), rows.rows)[::-1]:  # a total comes last, and yields
            smooth[group] = smoothers.lowess_of(Selection(session.data, group), call)[1]
        _store(session, names[0], smooth, f"lowess: {call.arguments[0]}")

    def draw(layer: Layer) -> Drawn:
        x, values = smoothers.lowess_of(layer.rows.complete(call.arguments).require_rows(), call, smoothers.MOST_DRAWN)
        return _over_the_data(layer, [Series(x, values, (), "Lowess smooth", "line")], not call["logit"])

    _show(session, call, draw, f"Bandwidth: {call['bwidth']:g}")


@_graph_command(
    "lpoly",
    "A local polynomial regression of y on x",
    variables(2, 2),
    smoothers.LOCAL_POLYNOMIAL,
    smoothers.LOCAL_ERRORS,
    _AT,
    _generate("the points and the smooth; with at(), for the smooth alone"),
    Option("se", Names(), help="a new variable for the standard errors"),
    Flag("ci", help="draw a confidence band"),
    Flag("NOSCatter", help="leave out the data"),
    _NOGRAPH,
    Look("LINEOPts", _LINE),
    JITTER,
    Look("CIOPts", with_suboptions(None, PEN_OPTIONS, Look("recast", INTERVALS))),
    weights="aweight fweight",
)
def lpoly(session: Session, call: Call) -> None:
    names, rows = _new_names(session, call, 2, *([1] if call["at"] else [])), _sample(session, call)
    if len(call.get("se", [""])) != 1 or (call["se"] and not (names or call["at"])):
        raise StataError(198, "option se() takes one new name, and needs generate() or at()")
    x = rows.doubles(call.arguments[1])
    at, holding = _points_of_evaluation(session, call, x.min(), x.max(), rows.n_rows)
    smooth = smoothers.local_smooth(rows, call, at, bool(call["ci"] or call["se"]))
    kernel = smoothers.kernel_name(call)
    session.r = Stored.of(
        degree=call["degree"],
        bwidth=smooth.bandwidth,
        pwidth=smooth.pilot_bandwidth,
        ngrid=len(at),
        N=rows.n_rows,
        kernel=kernel,
    )
    if len(names) == 2:
        _store(session, names[0], at, "lpoly smoothing grid", holding)
    if names:
        _store(session, names[-1], smooth.values, f"lpoly smooth: {call.arguments[0]}", holding)
    if call["se"] and smooth.errors is not None:
        _store(session, call["se"][0], smooth.errors, "standard error: lpoly smooth", holding)

    def draw(layer: Layer) -> Drawn:
        points = np.sort(at)
        own = smoothers.local_smooth(layer.rows.complete(call.arguments).require_rows(), call, points, call["ci"])
        curves = [Series(points, own.values, (), "Local polynomial", "line")]
        if own.errors is not None:
            half_width = smoothers.band_multiple(layer) * own.errors
            limits = own.values - half_width, own.values + half_width
            typed = layer.looks.inner("ciopts")
            band = Series(points, own.values, [limits], "CI", "none", typed.last("recast", "band"))
            curves.insert(0, replace(band, interval_pen=pen_of(typed)))
        return _over_the_data(layer, curves, not call["noscatter"])

    facts = f"Kernel: {kernel}; degree: {call['degree']}"
    _show(session, call, draw, facts if call["by"] else f"{facts}; bandwidth: {smooth.bandwidth:.4g}")


@_graph_command("qnorm", "Plot a variable's quantiles against the normal's", variables(1, 1), Look("RLOPts", _LINE))
def qnorm(session: Session, call: Call) -> None:
    from scipy.special import ndtri

    def draw(layer: Layer) -> Drawn:
        (name,) = call.arguments
        rows = layer.rows.complete([name]).require_rows()
        values = np.sort(rows.doubles(name))
        deviation = values.std(ddof=1) if len(values) > 1 else 0.0
        normal = values.mean() + deviation * ndtri(np.arange(1, len(values) + 1) / (len(values) + 1))
        title = layer.quantity(name, rows).title
        pen = pen_of(layer.looks.inner("rlopts"), 0, Pen(style=1, dashes=SOLID))
        diagonal = Series(normal[[0, -1]], normal[[0, -1]], (), "Normal", "line", pen=pen)
        return Drawn(
            [layer.series(normal, values, title, "points"), diagonal], OnAxis("Inverse normal"), (OnAxis(title),)
        )

    _show(session, call, draw)


@_graph_command("rvfplot", "Plot the residuals of regress against its fitted values", None)
def rvfplot(session: Session, call: Call) -> None:
    estimates = session.current_estimates()

    def draw(layer: Layer) -> Drawn:
        if not estimates.made_by("regress"):
            raise NotDrawn("it follows regress")
        fitted, residual = session.temporary_name(), session.temporary_name()
        with session.with_data(session.data), session.console.quietly(True):
            session.run(f"predict double {fitted} if e(sample), xb")
            session.run(f"predict double {residual} if e(sample), residuals")
            rows = Selection(session.data, layer.rows.rows).complete([fitted, residual])
        dots = layer.series(rows.doubles(fitted), rows.doubles(residual), "Residuals", "points")
        return Drawn([dots], OnAxis("Fitted values"), (OnAxis("Residuals"),))

    _show(session, call, draw)
