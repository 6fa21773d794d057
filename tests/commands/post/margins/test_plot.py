"""What marginsplot puts on the axis, among the lines and among the panels."""

import pytest
from numpy.testing import assert_allclose

from ermcli.commands.output.plots.memory import Plots

MODEL = "eoprobit satisfaction age i.region, entreat(trained = distance)"
HIGH = "predict(outlevel(3))"


def plotted(fit, lines):
    fit(lines)
    return fit.session.state(Plots).current


def test_at_values_run_along_the_axis_with_a_line_for_each_level(fitted):
    fit = fitted(MODEL)
    (panel,) = plotted(fit, f"margins trained, at(age=(50 20 30)) {HIGH} level(90)\nmarginsplot").panels
    table = fit.r("table")[:, [3, 5, 1]]
    assert ([series.label for series in panel.series], panel.x.title) == (["No", "Yes"], "Age")
    assert panel.series[1].positions == [20, 30, 50]
    assert_allclose([panel.series[1].values, *panel.series[1].intervals[0]], table[[0, 4, 5]])


@pytest.mark.parametrize(
    ("command", "options", "ticks", "lines", "panels"),
    [
        ("estat teffects", "", ["Low", "Middling", "High"], [""], [""]),
        (f"margins, at(region=(1 3)) {HIGH}", "", ["North", "South"], [""], [""]),
        (f"margins, at(region=(1 3)) {HIGH}", "nolabels", ["1", "3"], [""], [""]),
        (f"margins r.region, {HIGH}", "", ["Centre vs North", "South vs North"], [""], [""]),
        (f"margins, dydx(age region) {HIGH} post", "", ["Age", "Region: Centre", "Region: South"], [""], [""]),
        (f"margins, at(age=30) at(age=generate(age + 1)) {HIGH}", "", ["1", "2"], [""], [""]),
        ("margins region", "x(_outcome)", ["Low", "Middling", "High"], ["North", "Centre", "South"], [""]),
        (f"margins trained, over(female) {HIGH}", "by(female)", ["No", "Yes"], [""], ["Female: No", "Female: Yes"]),
    ],
)
def test_dimensions(fitted, command, options, ticks, lines, panels):
    plot = plotted(fitted(MODEL), f"{command}\nmarginsplot, {options}")
    assert [tick.label for tick in plot.panels[0].x.ticks] == ticks
    assert [series.label for series in plot.panels[0].series] == lines
    assert [panel.title for panel in plot.panels] == panels


def test_options_restyle_the_plot_and_it_can_be_exported(fitted):
    fit = fitted(MODEL)
    options = 'recast(line) recastci(rarea) horizontal title("Ours") plot2opts(lcolor(red))'
    plot = plotted(fit, f"margins trained, at(age=(20 40)) {HIGH}\nmarginsplot, {options}\ngraph export plot.svg")
    series = plot.panels[0].series[1]
    assert (series.marks, series.interval_marks, series.pen.line_colour) == ("line", "band", "#ff0000")
    assert (plot.title, plot.panels[0].y.title) == ("Ours", "Age")
    assert "Took the training course" in (fit.session.directory / "plot.svg").read_text()


def test_refusals(fitted):
    fit = fitted(MODEL)
    assert fit.fails("marginsplot").code == 301
    assert "these margins have region _predict" in fit.fails("margins region\nmarginsplot, x(age)").message
