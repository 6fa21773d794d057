import pytest

from ermcli.commands.output.plots.memory import Plots


@pytest.fixture
def stata(stata):
    stata.use("training")
    stata("""
        eststo plain: quietly eregress lwage school i.region
        eststo erm: quietly eregress lwage school age, entreat(trained = distance, nointeract)
    """)
    return stata


def plot(stata, line):
    stata(line)
    return stata.session.state(Plots).current


def ticks(axis):
    return [tick.label for tick in axis.ticks]


def test_default_is_the_first_equation_with_the_tables_limits(stata):
    table = stata.session.r.matrix("table").values
    (panel,) = plot(stata, "coefplot").panels
    assert ticks(panel.y) == ["Years of schooling", "Age", "Took the training course: Yes", "Constant"]
    ((lower, upper),) = panel.series[0].intervals
    assert [panel.series[0].values[0], lower[0], upper[0]] == pytest.approx(table[[0, 4, 5], 0])


def test_models_share_rows_and_stand_apart(stata):
    line = 'coefplot (plain, label("A")) (erm, keep(school trained:) mcolor(red%50)), drop(_cons) xline(0) nolabels'
    (panel,) = plot(stata, line).panels
    assert ticks(panel.y) == ["lwage", "school", "2.region", "3.region", "trained", "distance"]
    first, second = panel.series
    assert (first.label, second.label, second.pen.marker_colour) == ("A", "erm", "#ff00007f")
    assert first.positions[0] < 2 < second.positions[0] and round(second.positions[1]) == 6
    assert [line.position for line in panel.x.references] == [0]


def test_panels_and_common_options(stata):
    made = plot(
        stata,
        'coefplot plain, bylabel(One) || erm ||, vertical keep(school) title("a" "{&beta}") ytitle(Effect) '
        'ylabel(0(.1).2 .3 "top", angle(45)) legend(off) levels(90 99)',
    )
    assert [panel.title for panel in made.panels] == ["One", "erm"] and made.title == "a\nβ" and not made.horizontal
    assert ticks(made.panels[1].y) == ["0", "0.1", "0.2", "top"] and made.panels[1].y.title == "Effect"
    wide, narrow = made.panels[0].series[0].intervals
    assert wide[0][0] < narrow[0][0]


def test_options_without_effect_are_named_and_unknown_ones_refused(stata):
    assert "no effect: margin(zero) size(enormous)" in stata(
        "coefplot, graphregion(color(white) margin(zero)) title(x, size(enormous))"
    )
    assert stata.fails("coefplot, titel(x)").code == 198
    assert stata.fails("coefplot, keep(absent)").code == 111


def test_a_warning_stays_under_the_users_note(stata):
    stata("quietly eprobit promoted school, iterate(0)")
    assert plot(stata, "coefplot, note(Mine)").note.startswith("Mine\nWarning: ")


def test_export_writes_the_last_or_the_named_plot(stata):
    assert stata.fails("graph export none.png").code == 693
    stata(
        "coefplot, title(First) name(one)\ncoefplot, title(Second)\ngraph export a.svg\ngraph export b.svg, name(one)"
    )
    folder = stata.session.directory
    assert "Second" in (folder / "a.svg").read_text() and "First" in (folder / "b.svg").read_text()
    assert stata.fails("graph export a.svg").code == 602
    assert stata.fails("graph export a.xyz").code == 198


def test_export_after_a_skipped_graph_never_writes_the_plot_before(stata):
    assert "export skipped" in stata("coefplot\ngraph pie age\ngraph export h.png")
    assert not (stata.session.directory / "h.png").exists()


def test_matrices_with_standard_errors_or_limits(stata):
    stata("matrix A = (1, .5, 0, 3 \\ 2, .1, 1, 4)\nmatrix rownames A = one two\nmatrix B = A'")
    for line in ("coefplot matrix(A[,1]), se(2)", "coefplot m(B), se(A[., 2])"):
        (panel,) = plot(stata, line).panels
        assert (ticks(panel.y), list(panel.series[0].values)) == (["one", "two"], [1, 2])
        assert panel.series[0].intervals[0][1] == pytest.approx([1 + 0.5 * 1.959964, 2 + 0.1 * 1.959964])
    ((lower, upper),) = plot(stata, "coefplot (matrix(B[1]), ci((3 4)))").panels[0].series[0].intervals
    assert (list(lower), list(upper)) == ([0, 1], [3, 4])
    assert [stata.fails(f"coefplot matrix({typed})").code for typed in ("C", "A[3]")] == [111, 503]


def test_one_coefficient_of_several_models(stata):
    expected = [stata.session.stored_estimates[name].coefficient("school") for name in ("plain", "erm")]
    for line in ("(plain erm), aseq swapnames", "(plain, aseq(plain) \\ erm, aseq(erm)), swap"):
        (panel,) = plot(stata, f"coefplot {line} keep(school)").panels
        assert (ticks(panel.y), list(panel.series[0].values)) == (["plain", "erm"], expected)
    (panel,) = plot(stata, "coefplot plain || erm, keep(school) bycoefs").panels
    assert (panel.title, ticks(panel.y)) == ("Years of schooling", ["plain", "erm"])
    assert [one.values[0] for one in panel.series] == expected


def test_margins_stand_at_their_values(stata):
    made = plot(stata, "margins, at(age=(20 25 60)) post\ncoefplot, at")
    assert made.panels[0].series[0].positions == [20, 25, 60] and not made.horizontal


def test_bars_and_backslashes_need_no_blanks(stata):
    assert [panel.title for panel in plot(stata, "coefplot plain||erm").panels] == ["plain", "erm"]
    (series,) = plot(stata, r"coefplot (plain, keep(school)\erm, keep(age))").panels[0].series
    assert len(series.values) == 2
