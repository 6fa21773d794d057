import json
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib.cbook import boxplot_stats
from numpy.testing import assert_allclose
from scipy import stats

from ermcli.commands.output.plots.memory import Plots
from ermcli.render.plots import saved
from ermcli.render.plots.draw import draw, figure_of

FIXTURES = Path(__file__).parents[4] / "fixtures"


@pytest.fixture
def stata(stata):
    stata.use("training")
    stata("keep in 1/300")
    return stata


@pytest.fixture
def frame(stata):
    return pd.DataFrame({name: variable.floats() for name, variable in stata.session.data.variables.items()})


def plot(stata, line):
    assert "skipped" not in stata(line)
    return stata.session.state(Plots).current


def series(stata, line):
    return plot(stata, line).panels[0].series


def legend_texts(made):
    (legend,) = [one for part in figure_of(made).findobj() for one in getattr(part, "legends", ())]
    return [text.get_text() for text in legend.get_texts()]


@pytest.mark.parametrize(
    "line",
    [
        "twoway (scatter lwage age) (line school age, sort) if female, title(T)",
        "tw scatter lwage age||li school age,sort || if female, ti(T)",
        "graph twoway (sc lwage age || line school age, sort title(T)) if female",
        'scatter lwage age if female || line school age if female, sort(age) title("T")',
    ],
)
def test_parentheses_and_bars_are_the_same(stata, frame, line):
    made, women = plot(stata, line), frame[frame.female == 1]
    dots, curve = made.panels[0].series
    assert (made.title, dots.marks, curve.marks, made.panels[0].x.title) == ("T", "points", "line", "Age")
    assert_allclose([dots.positions, dots.values], women[["age", "lwage"]].dropna().T)
    assert_allclose([curve.positions, curve.values], women.sort_values("age", kind="stable")[["age", "school"]].T)


@pytest.mark.parametrize(
    "plots",
    [
        "(connected lwage age, c(J)) (area school age, sort) (bar hours age, horizontal) (spike hours age, base(5))",
        "(dropline hours age) (rcap lwage_lo lwage_hi age) (rspike lwage_lo lwage_hi age) (dot hours age, jitter(2))",
        "(rarea lwage_lo lwage_hi age, sort) (rbar lwage_lo lwage_hi age) (rline lwage_lo lwage_hi age, cmissing(n))",
        "(qfitci lwage age, ciplot(rline)) (lpolyci lwage age) (lowess lwage age) (kdensity age, yaxis(2))",
        '(scatteri 1 2 (3) "a" 2 3) (pcarrowi 1 2 3 4) (fun x^2, ra(age) dropl(30)) (pcspike age age hours age)',
        "(scatter lwage age [aw=weight], mlabel(region) mlabvpos(children)) (histogram age, discrete addlabels normal)",
        "(scatter lwage age) (lfitci lwage age) (hist age) (kdensity age) (lowess lwage age) if age > 999",
    ],
)
def test_every_plot_type_is_drawn_and_is_the_same_after_saving(stata, plots):
    made = plot(stata, f"twoway {plots}, saving(g)")
    assert draw(plot(stata, "graph use g"), "svg") == draw(made, "svg")


def test_a_fitted_line_has_the_band_of_regress(stata, frame):
    band, line = series(stata, "twoway lfitci lwage age, level(90) n(5) range(20 60)")
    used = frame.dropna(subset="lwage")
    expected = sm.OLS(used.lwage, sm.add_constant(used.age)).fit().get_prediction(sm.add_constant(line.positions))
    assert_allclose(line.positions, [20, 30, 40, 50, 60])
    assert_allclose([line.values, *band.intervals[0]], [expected.predicted_mean, *expected.conf_int(alpha=0.1).T])
    assert band.label == "90% CI"


def test_a_histogram_says_its_bins_and_has_the_heights_asked_for(stata, frame):
    assert stata("histogram age, width(10) start(10)") == "(bin=5, start=10, width=10)\n"
    counts, edges = np.histogram(frame.distance, 17)
    for option, heights in (("freq", counts), ("percent", counts / 3), ("", counts / 300 / np.diff(edges))):
        (bars,) = series(stata, f"histogram distance, {option}")
        assert_allclose(bars.values, heights[counts > 0])
    stata("histogram distance, frequency generate(h x) nograph")
    assert [h for h in stata.column("h") if h is not None] == counts[counts > 0].tolist()


def test_panels_have_labels_for_titles_and_common_bins(stata):
    made = plot(stata, "histogram age, by(region, total cols(4) title(All))")
    assert [panel.title for panel in made.panels] == ["North", "Centre", "South", "Total"]
    assert len({panel.series[0].pen.bar_width for panel in made.panels}) == 1
    assert (made.title, made.shape, made.note) == ("All", (1, 4), "Graphs by Region")


def test_kdensity_generates_its_estimate_on_its_grid(stata, frame):
    stata("kdensity distance, kernel(gaussian) generate(x d) nograph")
    spread = min(frame.distance.std(), stats.iqr(frame.distance, interpolation="midpoint") / 1.349)
    bandwidth = 0.9 * spread / 300**0.2
    grid = np.linspace(frame.distance.min() - bandwidth, frame.distance.max() + bandwidth, 50)
    assert stata.value("r(bwidth)") == pytest.approx(bandwidth)
    assert_allclose(stata.column("x")[:50], grid)
    assert_allclose(stata.column("d")[:50], stats.gaussian_kde(frame.distance, bandwidth / frame.distance.std())(grid))
    assert stata.column("d")[50] is None and stata.session.state(Plots).current is None


def test_smooths_of_a_straight_line_are_that_line_in_each_row(stata):
    stata("generate double y = 2 * distance + female if _n > 1\nlowess y distance, by(female) generate(low)")
    stata("lpoly y distance if female, degree(1) bwidth(50) at(distance) generate(local) se(se) var(1) nograph")
    assert stata.column("low")[0] is None
    assert_allclose(stata.column("low")[1:], stata.column("y")[1:])
    assert_allclose(stata.column("local"), 2 * np.array(stata.column("distance")) + 1)


@pytest.mark.parametrize(
    ("line", "code"),
    [
        ("kdensity age, generate(x age)", 110),
        ("kdensity age, generate(x)", 198),
        ("lowess lwage age, generate(s) bwdth(.2)", 198),
        ("histogram age, bin(3) width(2)", 184),
        ("histogram age if age > 999", 2000),
        ("scatter lwage absent", 111),
        ("graph combine absent", 111),
        ("graph use absent", 601),
        ("rvfplot", 301),
    ],
)
def test_bad_input_changes_nothing(stata, line, code):
    before, data = plot(stata, "scatter lwage age"), stata.session.data
    assert stata.fails(line).code == code
    assert stata.session.data is data and stata.session.state(Plots).current is before


def test_quantile_and_residual_plots(stata, frame):
    dots, _ = series(stata, "qnorm age")
    assert_allclose(dots.positions, stats.norm.ppf(np.arange(1, 301) / 301, frame.age.mean(), frame.age.std()))
    (dots,) = series(stata, "regress school age\nrvfplot")
    fit = sm.OLS(frame.school, sm.add_constant(frame.age)).fit()
    assert_allclose([dots.positions, dots.values], [fit.fittedvalues, fit.resid], atol=1e-9)


def test_bars_are_the_statistics_of_their_categories(stata, frame):
    (panel,) = plot(stata, "graph bar (median) age (sum) children, over(female) over(region)").panels
    groups = frame.groupby(["region", "female"])
    assert_allclose([one.values for one in panel.series], [groups.age.median(), groups.children.sum()])
    assert [tick.label for tick in panel.x.ticks] == ["No", "Yes"] * 3
    assert [tick.label for tick in panel.x.groups] == ["North", "Centre", "South"]


def test_bars_are_weighted_sorted_and_stacked(stata, frame):
    made = plot(stata, "graph hbar age [aw=weight], over(region, sort(1) descending) ytitle(Years)")
    means = frame.groupby("region").apply(lambda rows: np.average(rows.age, weights=rows.weight))
    assert_allclose(made.panels[0].series[0].values, sorted(means, reverse=True))
    assert made.panels[0].x.title == "Years"
    first, second = series(stata, "graph bar (count), over(female) over(region) asyvars stack percentages")
    assert_allclose([first.values, second.values], [100 * (1 - frame.groupby("region").female.mean()), [100] * 3])
    assert_allclose(series(stata, "graph bar, over(region)")[0].values, frame.groupby("region").size() / 3)


def test_bars_may_leave_out_zero_and_an_unknown_statistic_is_skipped(stata, frame):
    made = plot(stata, "graph bar age, over(region, gap(*2)) exclude0")
    assert 30 < figure_of(made).axes[0].get_ylim()[0] < frame.groupby("region").age.mean().min()
    assert made.panels[0].series[0].pen.bar_width == 0.5
    assert "skipped" in stata("graph bar (mode) age")


def test_a_box_is_matplotlibs(stata, frame):
    whiskers, box, median, outside = series(stata, "graph box distance in 1/201")  # both define these quartiles alike
    (expected,) = boxplot_stats(frame.distance[:201].to_numpy())
    found = [*np.ravel(whiskers.intervals), *np.ravel(box.intervals), median.values[0]]
    assert_allclose(found, [expected[name] for name in ("whislo", "whishi", "q1", "q3", "med")])
    assert sorted(outside.values) == sorted(expected["fliers"])


def test_options_of_the_look_reach_the_picture(stata):
    made = plot(
        stata,
        'twoway (line lwage school age, lcolor(red%50 "0 0 255") lpattern(solid "-#") lwidth(thick ..)) '
        "(scatter hours age, yaxis(2) ytitle(Second) msymbol(Th) msize(*2)), ytitle(First) yscale(reverse) "
        'xlabel(20 "young" 60, angle(45)) xline(40) text(10 30 "here") legend(order(3 "c" - "d" 1) rows(1)) xsize(9)',
    )
    figure = figure_of(made)
    first, second = figure.axes
    assert [line.get_color() for line in first.lines[:2]] == ["#ff00007f", "#0000ff"]
    assert first.lines[1].get_linewidth() == first.lines[0].get_linewidth() > 3 and first.lines[1].is_dashed()
    assert (first.get_ylabel(), second.get_ylabel(), first.yaxis_inverted()) == ("First", "Second", True)
    assert (second.lines[0].get_marker(), second.lines[0].get_markerfacecolor()) == ("^", "none")
    assert [(text.get_text(), text.get_rotation()) for text in first.get_xticklabels()] == [("young", 45), ("60", 45)]
    assert (first.texts[0].get_text(), first.texts[0].xy, figure.get_figwidth()) == ("here", (30, 10), 9)
    assert legend_texts(made) == ["c", "d", "Log hourly wage"]


def test_axes_take_value_labels_and_dates(stata):
    assert [tick.label for tick in plot(stata, "scatter age region").panels[0].x.ticks] == ["North", "Centre", "South"]
    made = plot(stata, "generate t = tq(1950q1) + _n\nformat t %tq\ntsset t\ntsline age, tline(1961q2)")
    assert "2000q1" in [text.get_text() for text in figure_of(made).axes[0].get_xticklabels()]
    assert made.panels[0].x.references[0].position == 5


def test_a_monochrome_scheme_leaves_no_hue(stata):
    for line in ("scatter lwage school age, scheme(s1mono)", "set scheme sj\nscatter lwage school age"):
        colours = [one.get_color() for one in figure_of(plot(stata, line)).axes[0].lines]
        assert all(colour[1:3] == colour[3:5] == colour[5:7] for colour in colours) and len(set(colours)) == 2


def test_an_unknown_look_is_named_and_the_graph_is_drawn(stata):
    output = stata("scatter lwage age, mcolor(plaid) xlabel(, tlength(2)) mlstyle(p1) msize(small) msize(large)")
    assert output.endswith("no effect: mlstyle(p1) mcolor(plaid) tlength(2))\n")
    assert stata.session.state(Plots).current.panels[0].series[0].pen.size > 1


@pytest.mark.parametrize(
    "line",
    [
        "twoway contour lwage age school",
        "graph pie, over(region)",
        "twoway lfit lwage age, estopts(nocons)",
        "avplot age",
    ],
)
def test_nothing_older_takes_the_place_of_a_skipped_graph(stata, line):
    stata("scatter lwage age, name(a) saving(a)\ngraph export a.svg")
    older = (stata.session.directory / "a.svg").read_bytes()
    assert "skipped" in stata(f"{line} {'' if ',' in line else ','} name(a, replace) saving(a, replace)")
    for later in ("graph export a.svg, replace", "graph combine a", "graph combine a.gph", "graph save a b"):
        assert "skipped" in stata(later)
    assert (stata.session.directory / "a.svg").read_bytes() == older
    stata("erase b.gph")
    assert list(stata.session.skipped_files.values()) == ["a.gph", "a.svg"]


def test_a_run_ends_by_naming_the_files_that_it_did_not_write(tmp_path):
    (tmp_path / "old.png").write_text("")
    commands = "sysuse training\navplot age\ngraph export old.png, replace\nhistogram age\ngraph export new.emf"
    done = subprocess.run(
        [sys.executable, "-m", "ermcli", "-c", commands], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout.endswith("2 files not written:\n  old.png (the file of that name is an older one)\n  new.emf\n")
    assert done.returncode == 0


def test_combined_graphs_can_share_a_range_and_a_legend(stata):
    stata("scatter lwage school age, name(a)\nscatter hours children age, saving(b)")
    made = plot(stata, 'grc1leg a "b", ycommon legendfrom(b.gph) holes(2)')
    first, second = figure_of(made).axes
    assert first.get_ylim() == second.get_ylim() and first.get_ylim()[1] > 40
    assert (made.shape, made.parts[1], legend_texts(made)) == ((2, 2), None, ["Weekly hours", "Children at home"])


def test_graphs_in_memory(stata):
    stata("scatter lwage age, name(a) title(A)\nscatter lwage age\ngraph copy a b\ngraph rename a c")
    assert stata.fails("scatter lwage age, name(b)").code == 110
    assert plot(stata, "graph display c, ysize(3)").title == "A"
    stata("graph drop b\ngraph dir")
    assert stata.value("r(list)") == "Graph c"
    assert stata.fails("graph drop _all\ngraph export a.png").code == 693


def test_added_plots_lie_over_the_commands_own(stata, frame):
    bars, curve = series(stata, "histogram age, addplot(function x / 1000, range(20 60))")
    assert (bars.marks, curve.values[-1]) == ("bars", 0.06)
    *_, dots = series(stata, "regress school age\nmargins, at(age=(20 60))\nmarginsplot, addplot(scatter school age)")
    assert_allclose(dots.values, frame.school)


def test_a_saved_graph_of_version_1_opens(stata):
    made = plot(stata, f'graph use "{FIXTURES / "graph-v1.gph"}"')
    assert made.title == "Both" and made.parts[0].panels[0].series[0].values.tolist() == [1, 4, 9]
    assert b"Squares" in draw(made, "svg")


def test_the_saved_format_has_every_field():
    for record, keys in saved.FIELDS.items():
        assert set(keys.values()) == {field.name for field in fields(record)}, record


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda content: content[:300], "is damaged"),
        (lambda content: content.replace(b'"marks": "points"', b'"marks": "__import__"'), "is damaged"),
        (lambda content: json.dumps({**json.loads(content), "version": 9}).encode(), "version 9"),
        (lambda content: b"\x80\x04cos\nsystem\n", "holds no graph"),
    ],
)
def test_a_damaged_graph_file_is_refused(stata, change, words):
    (stata.session.directory / "bad.gph").write_bytes(change((FIXTURES / "graph-v1.gph").read_bytes()))
    error = stata.fails("graph use bad")
    assert error.code == 610 and words in error.message


def test_a_large_scatter_makes_a_small_pdf(stata):
    stata("clear\nset obs 50000\ngenerate x = rnormal()\ngenerate y = rnormal()\nscatter y x\ngraph export large.pdf")
    assert b"/Subtype /Image" in (stata.session.directory / "large.pdf").read_bytes()


def test_sort_orders_the_keys_and_the_groups_too(stata, frame):
    means = frame.groupby("children").lwage.mean().dropna().sort_values()
    stata("keep if lwage < .")
    bars = series(stata, "graph bar lwage, over(children, sort(1) descending) asyvars")
    assert [float(bar.label) for bar in bars] == list(means.index[::-1])
    assert_allclose([bar.values[0] for bar in bars], means[::-1])
    (panel,) = plot(stata, "graph bar lwage, over(female) over(children, sort(1))").panels
    assert [float(group.label) for group in panel.x.groups] == list(means.index)
    assert_allclose(series(stata, "graph bar lwage, over(children, sort(1) reverse)")[0].values, means[::-1])


def test_showyvars_labels_each_bar(stata):
    (panel,) = plot(stata, "graph bar lwage, over(children) asyvars showyvars legend(off)").panels
    assert [(tick.position, tick.label) for tick in panel.x.ticks] == [
        (bar.positions[0], bar.label) for bar in panel.series
    ]


@pytest.mark.parametrize("graph", ["bar lwage school, stack", "dot lwage school,"])
def test_showyvars_says_where_it_has_no_effect(stata, graph):
    assert "have no effect: showyvars" in stata(f"graph {graph} over(children) showyvars")


def test_labels_of_bars_have_no_exponent(stata):
    stata("generate large = 4564.25\ngenerate small = .00012345\ngenerate usual = 12.34")
    labels = series(stata, "graph bar large small usual, blabel(bar)")[3:]
    assert [one.texts for one in labels] == [["4564"], ["0.000123"], ["12.3"]]


@pytest.mark.parametrize("which", "xy")
def test_options_of_an_absent_second_axis_leave_the_first_alone(stata, which):
    output = stata(f"scatter lwage age, {which}title(Other, axis(2)) {which}label(3, axis(2))")
    axis = getattr(stata.session.state(Plots).current.panels[0], which)
    assert f"no effect: {which}title(, axis(2)) {which}label(, axis(2))" in output
    assert (axis.title == "Other", axis.ticks) == (False, None)


def test_a_chart_with_no_category_left_is_skipped(stata):
    assert "nofill leaves no category" in stata("generate empty = .\ngraph bar empty, over(region) nofill")


def test_a_picture_too_small_for_its_texts_is_refused(stata, tmp_path):
    assert "in pixels" in stata.fails("scatter lwage age\ngraph export a.png, width(8)").message
    assert not (tmp_path / "a.png").exists()


def test_copy_keeps_the_graph_that_rename_forgets(stata):
    stata("scatter lwage age, name(a)\ngraph copy b\ngraph rename b c\ngraph rename c c, replace\ngraph dir")
    assert stata.value("r(list)") == "a c"
    assert stata("graph close _all").startswith("(graph close skipped: there is no window")


def test_addplot_follows_the_groups_of_by(stata, frame):
    panels = plot(stata, "histogram age, by(female) addplot(scatter lwage age)").panels
    assert [len(panel.series[-1].values) for panel in panels] == list(frame.groupby("female").lwage.count())


def test_addplot_takes_no_by_of_its_own(stata):
    assert "inside addplot()" in stata.fails("histogram age, addplot(scatter lwage age, by(female))").message
