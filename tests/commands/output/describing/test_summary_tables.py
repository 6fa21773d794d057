"""dtable, table and estpost's tabulations, against pandas and SciPy."""

import re

import docx
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

from ermcli.commands.output.tables.collection import current


@pytest.fixture
def frame(stata):
    rng = np.random.default_rng(3)
    frame = pd.DataFrame({"g": rng.integers(0, 3, 150), "f": rng.integers(1, 4, 150), "w": rng.integers(1, 6, 150)})
    frame["x"] = rng.exponential(size=150) + 0.2 * frame.g
    frame.loc[:9, "x"] = np.nan
    stata.load(**frame)
    return frame


def figures(stata):
    """The unrounded numbers of each row that has any."""
    rows = current(stata.session).described.rows
    return [[figure.value for cell in row.cells for figure in cell] for row in rows if row.cells]


def test_dtable_has_each_groups_figures_and_the_tests(stata, frame):
    stata("dtable x i.f, by(g, tests)")
    sizes, x, first_level, *_ = figures(stata)
    parts = [part for _, part in frame.groupby("g")]
    assert sizes[::2] == [*map(len, parts), 150]
    assert x[:-1] == pytest.approx([value for part in (*parts, frame) for value in (part.x.mean(), part.x.std())])
    assert x[-1] == pytest.approx(stats.f_oneway(*(part.x.dropna() for part in parts)).pvalue)
    assert first_level[1:-1:2] == pytest.approx([100 * (part.f == 1).mean() for part in (*parts, frame)])
    assert first_level[-1] == pytest.approx(stats.chi2_contingency(pd.crosstab(frame.f, frame.g)).pvalue)
    assert stata.session.estimates is None


def test_sampling_weights_give_the_tests_of_a_design_with_only_weights(stata, frame):
    stata("dtable x i.f [pw=w], by(g, tests)")
    weighted = figures(stata)
    rows = frame.dropna()
    assert weighted[1][-3] == pytest.approx(np.average(rows.x, weights=rows.w))
    assert weighted[1][-1] == pytest.approx(smf.wls("x ~ C(g)", rows, weights=rows.w).fit(cov_type="HC1").f_pvalue)
    stata("svyset [pw=w]\ndtable x i.f, by(g, tests) svy")
    assert figures(stata)[2] == pytest.approx(weighted[2])


@pytest.mark.parametrize(
    "line", ["dtable x i.f {}, by(g, tests)", "table f g {}, stat(sd x) stat(percent) stat(p25 x)"]
)
def test_a_frequency_weight_is_a_repeated_row(stata, frame, line):
    weighted = stata(line.format("[fw=w]"))
    assert stata("quietly expand w\n" + line.format("")) == weighted


def test_table_has_cells_totals_and_shares(stata, frame):
    stata("table f g, statistic(mean x)")
    means = frame.pivot_table("x", "f", "g", margins=True)
    np.testing.assert_allclose(figures(stata), means)
    stata("table f g, statistic(percent, across(f)) totals(f)")
    np.testing.assert_allclose(figures(stata), 100 * pd.crosstab(frame.f, frame.g, normalize="columns", margins=True))
    assert "mean(x)" in stata("table f, c(n x mean x)")
    np.testing.assert_allclose(figures(stata), frame.groupby("f").x.agg(["count", "mean"]))


def test_export_explains_the_cells_and_takes_later_styles(stata, frame, tmp_path):
    stata("dtable x i.f, by(g, tests) export(one.docx)")
    document = docx.Document(tmp_path / "one.docx")
    assert "mean (SD) or n (%)" in " ".join(paragraph.text for paragraph in document.paragraphs)
    assert document.tables[0].rows[1].cells[-1].text == "p-value"
    stata("collect style cell result[mean sd], nformat(%5.1f)\ncollect export one.md")
    assert f"{frame.x.mean():.1f} ({frame.x.std():.1f})" in (tmp_path / "one.md").read_text()


@pytest.mark.parametrize(
    "line",
    [
        "table g, command(regress x f) export(t.docx, replace)",
        "table g, command(regress x f) name(mine) replace export(t.docx)",
        "dtable i.f#i.g, export(t.docx)",
        "dtable, continuous(x, statistics(geomean)) export(t.docx)",
    ],
)
def test_an_unbuilt_form_is_skipped_and_its_files_are_named(stata, frame, tmp_path, line):
    assert "skipped" in stata(f"table f\n{line}\ncollect export later.docx")
    assert list(stata.session.skipped_files.values()) == ["t.docx", "later.docx"]
    assert not list(tmp_path.glob("*.docx"))
    assert stata.fails("display r(N)").code == 199


def test_bad_input_and_replacing_the_data_are_errors(stata, frame):
    assert stata.fails("table f, c(mean x) replace").code == 199
    assert stata.fails("dtable nothing").code == 111
    assert stata.fails("table f if g > 5").code == 2000


def test_estpost_tabulate_feeds_esttab(stata, frame):
    stata("estpost tabulate f g, chi2")
    counts = pd.crosstab(frame.f, frame.g, margins=True).to_numpy()
    np.testing.assert_allclose(stata.session.e.matrix("b").values[0], counts.T.ravel())
    np.testing.assert_allclose(stata.session.e.matrix("colpct").values[0], (100 * counts / counts[-1]).T.ravel())
    assert re.search(r"Total +" + " +".join(map(str, counts[-1])), stata("esttab, cells(b) unstack"))
    stata("svyset _n\nestpost svy: tabulate f g, row nototal")
    shares = pd.crosstab(frame.f, frame.g, normalize="index").to_numpy()
    np.testing.assert_allclose(stata.session.e.matrix("b").values[0], shares.T.ravel())
    stata("regress x i.g\nestpost margins g")
    assert stata.value("_b[1.g]") == pytest.approx(frame.x[frame.g == 1].mean())


def test_options_that_would_mislead_are_refused(stata, frame):
    assert stata.fails("estpost tabulate f g [aweight = w], chi2").code == 101
    assert "g is not among" in stata.fails("table f, statistic(percent, across(g))").message


def test_estpost_svy_takes_its_own_options_abbreviated(stata, frame):
    stata("svyset [pweight = w]")
    assert not stata("estpost svy: tabulate f, not q")
    assert stata.session.e.matrix("b").values[0] == pytest.approx(frame.groupby("f").w.sum() / frame.w.sum())


@pytest.mark.parametrize(("line", "cell"), [("tabulate g", "b"), ("tabstat w, by(g) statistics(count)", "count")])
def test_groups_that_share_a_label_keep_their_own_rows(stata, frame, line, cell):
    stata('label define g 0 "Same" 1 "Same" 2 "Total"\nlabel values g g')
    shown = stata(f"quietly estpost {line}\nesttab, cells({cell}) noobs nonumbers")
    assert re.findall(r" (\d+)\n", shown) == [*map(str, frame.groupby("g").size()), "150"]


def test_the_group_of_an_empty_string_is_posted(stata, frame):
    stata('generate s = cond(g, "some", "")\nestpost tabstat w, by(s) missing statistics(count)')
    assert list(stata.session.e.matrix("count").values[0]) == [(frame.g == 0).sum(), (frame.g > 0).sum(), 150]
