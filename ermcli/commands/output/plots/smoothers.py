"""The plot types that estimate something first: histograms, densities, smoothers and fitted lines."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.framework.display import level_of
from ermcli.commands.framework.selection import Selection
from ermcli.commands.output.plots.looks import Look, with_suboptions
from ermcli.commands.output.plots.memory import NotDrawn
from ermcli.commands.output.plots.plot_types import BASE, POINTS, RANGE, Drawn, Layer, OnAxis, PlotType, variables
from ermcli.commands.output.plots.styles import INTERVALS, PEN_OPTIONS, height_text, pen_of
from ermcli.errors import StataError
from ermcli.inference import smoothing
from ermcli.inference.smoothing import KERNELS, Bins, LocalPolynomial
from ermcli.inference.summary import critical_value
from ermcli.missing import MISSING
from ermcli.render.plots.plot import SOLID, Pen, Series
from ermcli.syntax import CONFIDENCE, Choice, Clause, Exclusive, Flag, Integer, Option, Options, Real, Text

MOST_DRAWN = 400  # points of a lowess curve; between them it is as good as straight
_POSITIVE = Real(0, exclusive=True)
_KERNEL_NAMES = ("EPanechnikov", "epan2", "BIweight", "COSine", "GAUssian", "PARzen", "RECtangle", "TRIangle")
KERNEL: Options = [
    Option("Kernel", Choice(*_KERNEL_NAMES), help="by default, epanechnikov"),
    *(Flag(name, help=f"the older spelling of kernel({name.lower()})") for name in _KERNEL_NAMES),
    Exclusive(*_KERNEL_NAMES),
    Option("BWidth", _POSITIVE, aliases=["Width"], help="the kernel's half-width"),
]
_CURVE = with_suboptions(None, PEN_OPTIONS)
NORMAL = [Flag("NORMal", help="add the normal density with the same mean and variance"), Look("NORMOPts", _CURVE)]
_HEIGHTS = ("DENsity", "FRACtion", "FREQuency", "percent")
HISTOGRAM: Options = [
    Option("bin", Integer(1), aliases=["bins"], help="the number of bins"),
    Option("Width", _POSITIVE, help="of each bin"),
    Option("start", Real(), help="the lower end of the first bin"),
    Flag("Discrete", help="a bar for each value"),
    *map(Flag, _HEIGHTS),
    Flag("BINRESCALE", help="each panel chooses its own bins"),
    Look("gap", Real(0, 100), help="between bars, in percent"),
    Look("ADDLabels", help="show each bar's height"),
    NORMAL,
    Flag("KDENsity", help="add a kernel density"),
    Option("KDENOPts", with_suboptions(None, KERNEL, PEN_OPTIONS)),
    Exclusive("bin", "width"),
    Exclusive("bin", "discrete"),
    Exclusive(*(name.lower() for name in _HEIGHTS)),
]
LOWESS: Options = [
    Option("BWidth", _POSITIVE, default=0.8, help="the share of the rows in each local fit"),
    Flag("Mean", help="running means in place of running lines"),
    Flag("NOWeight", help="no tricube weights"),
    Flag("LOgit", help="turn the smooth into logits"),
    Flag("Adjust", help="give the smooth the mean of y"),
]
LOCAL_POLYNOMIAL: Options = [KERNEL, POINTS, Option("DEGree", Integer(0, 10), default=0)]
_LEVEL = Option("Level", CONFIDENCE)
LOCAL_ERRORS = [
    _LEVEL,
    Option("PWidth", _POSITIVE, help="the bandwidth of the pilot fit behind the standard errors"),
    Option("Var", _POSITIVE, help="the variance of the residuals"),
]
_BAND = [Flag("NOFIT"), Look("CIPlot", INTERVALS)]
_FIT: Options = [RANGE, POINTS, Flag("atobs"), Option("ESTOPts", Text()), Option("PREDOPts", Text())]


def _weights(rows: Selection) -> Floats:
    return np.ones(rows.n_rows) if rows.weights is None else rows.weights


def _count(rows: Selection) -> float:
    return float(_weights(rows).sum()) if rows.weight_type == "fweight" else rows.n_rows


def kernel_name(clause: Clause | None) -> str:
    return (clause and (clause["kernel"] or clause.which(*KERNELS))) or "epanechnikov"


# Histograms and densities


class Histogram(NamedTuple):
    bins: Bins
    heights: Floats
    title: str
    area: float  # under the bars


def histogram_of(layer: Layer) -> Histogram:
    clause = layer.clause
    (name,) = clause.arguments
    rows = layer.rows.complete([name])
    binned = (rows if clause["binrescale"] else layer.all_rows.complete([name])).require_rows()
    if clause["discrete"]:
        bins = smoothing.discrete_bins(binned.doubles(name), clause["width"], clause["start"])
    else:
        options = clause["bin"], clause["width"], clause["start"]
        bins = smoothing.continuous_bins(binned.doubles(name), _count(binned), *options)
    totals = bins.totals(rows.doubles(name), rows.weights)
    kind = clause.which(*(name.lower() for name in _HEIGHTS)) or "density"
    height_sum = {"density": 1 / bins.width, "fraction": 1.0, "percent": 100.0, "frequency": _count(rows)}[kind]
    return Histogram(bins, height_sum * totals / (totals.sum() or 1.0), kind.capitalize(), height_sum * bins.width)


def _histogram(layer: Layer) -> Drawn:
    clause, looks = layer.clause, layer.looks
    (name,) = clause.arguments
    rows = layer.rows.complete([name])
    if not rows.n_rows:
        return Drawn([layer.series(np.empty(0), np.empty(0), "Density", "bars")])
    bins, heights, title, area = histogram_of(layer)
    filled = (heights > 0) | (looks.last("recast", "bars") != "bars")
    bars = layer.series(bins.centres[filled], heights[filled], title, "bars")
    width = bins.width * (1 - looks.last("gap", 0.0) / 100)
    bars = replace(bars, pen=replace(bars.pen, bar_width=bars.pen.bar_width or width))
    if "addlabels" in looks:
        texts = [height_text(height) for height in heights[filled]]
        bars = replace(bars, texts=texts, lettering=replace(bars.lettering, clock=3 if bars.horizontal else 12))

    x = np.linspace(bins.start, bins.start + bins.number * bins.width, 200)
    curves = [(normal_density(rows, name, x), looks.inner("normopts"))] if clause["normal"] else []
    if clause["kdensity"]:
        curves.append((density_of(rows, name, clause["kdenopts"]).at(x), looks.inner("kdenopts")))
    lines = []
    for place, (density, own) in enumerate(curves, start=1):
        pen = pen_of(own, 0, Pen(style=layer.first_style + place, dashes=SOLID))
        lines.append(Series(x, area * density, marks="line", pen=pen, horizontal=bars.horizontal))
    along = layer.quantity(name, rows)
    return Drawn([bars, *lines], along if clause["discrete"] else replace(along, value_labels={}), (OnAxis(title),))


def normal_density(rows: Selection, name: str, x: Floats) -> Floats:
    statistics = rows.statistics(rows.doubles(name))
    mean, deviation = statistics.scalar("mean"), statistics.scalar("sd")
    if not 0 < deviation < MISSING:
        return np.full(len(x), np.nan)
    return KERNELS["gaussian"]((x - mean) / deviation) / deviation


class Density(NamedTuple):
    at: Callable[[Floats], Floats]
    bandwidth: float


def density_of(rows: Selection, name: str, options: Clause | None) -> Density:
    x, weights = rows.doubles(name), _weights(rows)
    bandwidth = options and options["bwidth"]
    if not bandwidth:
        if np.ptp(x) == 0:
            return Density(lambda at: np.full(len(at), np.nan), 0.0)
        statistics = replace(rows, weight_type=rows.weight_type.replace("pweight", "aweight")).statistics(x)
        bandwidth = smoothing.silverman_bandwidth(statistics.scalar("sd"), statistics.scalar("iqr"), _count(rows))
    shares = weights if rows.weight_type == "iweight" else weights / weights.sum()
    kernel = KERNELS[kernel_name(options)]
    return Density(lambda at: smoothing.kernel_density(x, shares, at, kernel, bandwidth), bandwidth)


def _kdensity(layer: Layer) -> Drawn:
    (name,) = layer.clause.arguments
    rows = layer.rows.complete([name])
    along = replace(layer.quantity(name, rows), value_labels={})
    x = density = np.empty(0)
    if rows.n_rows:
        estimate = density_of(rows, name, layer.clause)
        margin = estimate.bandwidth if layer.clause["boundary"] else 0.0
        values = rows.doubles(name)
        x = layer.spanning(np.array([values.min() - margin, values.max() + margin]), 300)
        density = layer.clause["area"] * estimate.at(x)
    return Drawn([layer.series(x, density, _keyed(layer, along.title), "line")], along, (OnAxis("Density"),))


def _keyed(layer: Layer, label: str) -> str:
    """Curves of one variable differ by their rows, so the key names those."""
    condition = layer.clause.condition
    return f"{label} if {condition.text.strip()}" if condition else label


# Smoothers and fitted lines


def lowess_of(rows: Selection, clause: Clause, most: int | None = None) -> tuple[Floats, Floats]:
    """x and the smooth at every row, in the rows' order; or with `most`, at that many, in the order of x."""
    y, x = map(rows.doubles, clause.arguments)
    order = np.argsort(x, kind="stable")
    ranks = np.argsort(order)
    if most is not None:
        spread = np.searchsorted(x[order], np.linspace(x.min(), x.max(), most // 2))
        even = np.linspace(0, len(x) - 1, most // 2).round().astype(np.intp)
        ranks = np.arange(len(x)) if len(x) <= most else np.unique(np.concatenate([spread, even]))
    smooth = smoothing.lowess(x[order], y[order], ranks, clause["bwidth"], not clause["mean"], not clause["noweight"])
    if clause["adjust"]:
        at_every_row = smooth if most is None else np.interp(np.arange(len(x)), ranks, smooth)
        smooth *= y.mean() / at_every_row.mean()
    if clause["logit"]:
        bounded = np.select([smooth < 1e-4, smooth > 1 - 1e-4], [1 / len(x), 1 - 1 / len(x)], smooth)
        smooth = np.log(bounded / (1 - bounded))
    return x[order][ranks], smooth


def _curve(layer: Layer, rows: Selection, x: Floats, values: Floats, label: str, half_width: Floats | None) -> Drawn:
    """A fitted curve, with its band beneath it. The two have a key each, as in Stata."""
    y_name, x_name = layer.clause.arguments
    line = layer.series(x, values, _keyed(layer, label), "line")
    if line.pen.dashes is None:
        line = replace(line, pen=replace(line.pen, dashes=SOLID))
    series = [] if layer.clause.get("nofit") else [line]
    if half_width is not None:
        pen = replace(line.pen, line_colour="", dashes=None, thickness=1.0)  # those are the line's
        if pen.colour and not (line.pen.line_colour or pen.fill_colour):  # the line must show against its band
            pen = replace(pen, intensity=pen.intensity or 0.4)
        level = level_of(layer.session, layer.clause)
        band = Series(
            x,
            values,
            intervals=[(values - half_width, values + half_width)],
            label=f"{level:g}% CI",
            marks="none",
            interval_marks=layer.looks.last("ciplot", "band"),
            pen=Pen(line.pen.line_colour, style=line.pen.style),
            interval_pen=pen,
        )
        series.insert(0, band)
    measured = layer.quantity(y_name, rows)
    return Drawn(series, layer.quantity(x_name, rows), (OnAxis(measured.title),))


def _lowess(layer: Layer) -> Drawn:
    rows = layer.rows.complete(layer.clause.arguments)
    x, smooth = lowess_of(rows, layer.clause, MOST_DRAWN) if rows.n_rows else (np.empty(0), np.empty(0))
    return _curve(layer, rows, x, smooth, "Lowess smooth", None)


class LocalSmooth(NamedTuple):
    values: Floats
    errors: Floats | None
    bandwidth: float
    pilot_bandwidth: float


def local_smooth(rows: Selection, clause: Clause, at: Floats, with_errors: bool) -> LocalSmooth:
    y, x = map(rows.doubles, clause.arguments)
    kernel = KERNELS[kernel_name(clause)]
    local = LocalPolynomial(x, y, _weights(rows), rows.weight_type == "fweight", clause["degree"], kernel)
    bandwidth = clause["bwidth"] or local.rule_of_thumb()
    if not with_errors:
        return LocalSmooth(local.smooth(at, bandwidth), None, bandwidth, np.nan)
    pilot = np.nan if clause["var"] else clause["pwidth"] or 1.5 * local.rule_of_thumb()
    errors = local.standard_errors(at, bandwidth, pilot, clause["var"])
    return LocalSmooth(local.smooth(at, bandwidth), errors, bandwidth, pilot)


def band_multiple(layer: Layer, df: float | None = None) -> float:
    """The half-width of a confidence band, in standard errors."""
    return critical_value(level_of(layer.session, layer.clause), df)


def _lpoly(with_band: bool, layer: Layer) -> Drawn:
    rows = layer.rows.complete(layer.clause.arguments)
    if not rows.n_rows:
        return _curve(layer, rows, np.empty(0), np.empty(0), "Local polynomial", np.empty(0) if with_band else None)
    x = layer.spanning(rows.doubles(layer.clause.arguments[1]), min(rows.n_rows, 50))
    try:
        smooth = local_smooth(rows, layer.clause, x, with_band)
    except StataError as error:
        raise NotDrawn(error.message) from None
    half_width = None if smooth.errors is None else band_multiple(layer) * smooth.errors
    return _curve(layer, rows, x, smooth.values, "Local polynomial", half_width)


def _fitted(degree: int, with_band: bool, layer: Layer) -> Drawn:
    clause = layer.clause
    if clause["estopts"] or clause["predopts"]:
        raise NotDrawn("ermcli's fitted lines take neither estopts() nor predopts()")
    rows = layer.rows.complete(clause.arguments)
    y, x = map(rows.doubles, clause.arguments)
    if not rows.n_rows:
        return _curve(layer, rows, x, y, "Fitted values", x if with_band else None)
    at = np.unique(x) if clause["atobs"] else layer.spanning(x, 100)
    fit = smoothing.polynomial_fit(x, y, _weights(rows), rows.weight_type, degree, at)
    if not with_band:
        return _curve(layer, rows, at, fit.values, "Fitted values", None)
    kind = clause.which("stdp", "stdf", "stdr") or "stdp"
    of_line, of_rows = fit.errors**2, fit.root_mse**2
    variance = {"stdp": of_line, "stdf": of_rows + of_line, "stdr": of_rows - of_line}[kind]
    errors = np.sqrt(np.where(variance >= 0, variance, np.nan))
    return _curve(layer, rows, at, fit.values, "Fitted values", band_multiple(layer, fit.df) * errors)


_OF_BANDS: Options = [_FIT, _LEVEL, _BAND, *map(Flag, ("stdp", "stdf", "stdr")), Exclusive("stdp", "stdf", "stdr")]
_OF_DENSITIES: Options = [KERNEL, RANGE, POINTS, BASE, Flag("BOUNDary"), Option("area", Real(), default=1.0)]
SMOOTHERS: dict[str, PlotType] = {
    "HISTogram": PlotType(variables(1, 1), _histogram, HISTOGRAM),
    "KDENsity": PlotType(variables(1, 1), _kdensity, _OF_DENSITIES),
    "lowess": PlotType(variables(2, 2), _lowess, LOWESS),
    "lpoly": PlotType(variables(2, 2), partial(_lpoly, False), LOCAL_POLYNOMIAL),
    "lpolyci": PlotType(variables(2, 2), partial(_lpoly, True), [LOCAL_POLYNOMIAL, LOCAL_ERRORS, _BAND]),
    "lfit": PlotType(variables(2, 2), partial(_fitted, 1, False), _FIT),
    "qfit": PlotType(variables(2, 2), partial(_fitted, 2, False), _FIT),
    "lfitci": PlotType(variables(2, 2), partial(_fitted, 1, True), _OF_BANDS),
    "qfitci": PlotType(variables(2, 2), partial(_fitted, 2, True), _OF_BANDS),
}
