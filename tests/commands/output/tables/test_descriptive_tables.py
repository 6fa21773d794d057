"""Tables of what is not a fit's coefficients, and the ways of add-on commands to ask for them."""

import numpy as np
import openpyxl
import pytest
from scipy import stats

RANDOM = np.random.default_rng(7)
G, X = np.arange(40) % 2, RANDOM.normal(size=40)
Y = 1 + X + G + RANDOM.normal(size=40)


@pytest.fixture
def data(stata):
    stata.load(g=G, x=X, y=Y)
    return stata


def row(output, label):
    return next(line.split()[1:] for line in output.splitlines() if line.split()[:1] == [label])


def test_a_balance_table_has_only_the_columns_of_each_pattern(data):
    shown = data("""
        eststo a: quietly estpost summarize y if g == 0
        eststo b: quietly estpost summarize y if g == 1
        eststo d: quietly estpost ttest y, by(g)
        esttab a b d, cells("mean(pattern(1 1 0) fmt(4)) p(pattern(0 0 1) fmt(4))")
    """)
    first, second = Y[G == 0], Y[G == 1]
    assert row(shown, "y") == [f"{x:.4f}" for x in (first.mean(), second.mean(), stats.ttest_ind(first, second).pvalue)]
    assert row(shown, "N") == ["20", "20", "40"]


def test_estpost_tabstat_unstacks_its_groups(data):
    data("estpost tabstat x y, by(g) statistics(mean sd) columns(statistics)")
    shown = data("esttab, main(mean 3) aux(sd 3) unstack nostar")
    assert row(shown, "x") == [f"{values.mean():.3f}" for values in (X[G == 0], X[G == 1], X)]
    assert f"({Y.std(ddof=1):.3f})" in shown


def test_estpost_correlate_has_stars(data):
    data("estpost correlate x y, matrix")
    assert stats.pearsonr(X, Y).pvalue < 0.001
    assert row(data("esttab, unstack not b(3)"), "y") == [f"{np.corrcoef(X, Y)[0, 1]:.3f}***", "1.000"]


def test_a_vector_that_no_model_has_is_an_error(data):
    data("estpost summarize x")
    assert data.fails("esttab, cells(maen)").code == 111


def test_beta_of_one_covariate_is_the_correlation(data):
    data("quietly regress y x\nestadd ysumm")
    shown = data("esttab, beta(5) not nostar scalars(ymean) sfmt(5)")
    assert row(shown, "x") == [f"{np.corrcoef(X, Y)[0, 1]:.5f}"]
    assert row(shown, "ymean") == [f"{Y.mean():.5f}"]
    assert "_cons" not in shown


def test_the_users_latex_frames_the_rows_but_keeps_a_warning(data):
    data("quietly regress y x\nereturn scalar converged = 0")
    lines = data('esttab, tex prehead("A@M" "B") posthead("C") prefoot("D") postfoot("E@span")').split("\n")[1:-1]
    assert [line for line in lines if len(line) < 3] == ["A1", "B", "C", "D", "E2"]
    assert lines[lines.index("D") + 1].startswith("N &")
    assert any("did not converge" in line for line in lines)
    assert data('esttab, prehead("A")').startswith("\nA\n")


def test_a_matrix_as_a_table(stata):
    shown = stata("matrix R = 1, 2 \\ 3, 4.5\nesttab matrix(R, fmt(0 2))")
    assert row(shown, "r2") == ["3", "4.50"]
    assert stata.fails("esttab matrix(R), se").code == 198


def test_estout_shows_only_what_is_asked_for(data):
    shown = data("eststo m: quietly regress y x\nestout m, cells(b(fmt(3)))")
    assert row(shown, "x") == [f"{np.polyfit(X, Y, 1)[0]:.3f}"]
    assert "*" not in shown and "N " not in shown


def test_outreg2_summary(data):
    shown = data("outreg2 using s, replace sum(detail) keep(x) eqkeep(N p50) dec(4) see")
    assert row(shown, "x") == ["40", f"{np.median(X):.4f}"]


def test_asdoc_runs_its_command_with_that_commands_options(data):
    assert "output written to t.doc" in data("asdoc regress y x, nest robust save(t.doc) dec(3)")
    assert data.value("e(vce)") == "robust"
    assert data.fails("asdoc regress y x, nonsense").code == 198


def test_estimates_for_and_notes(data):
    data("eststo a: quietly regress y x\neststo b: quietly regress y x g\nestimates notes: the long one")
    assert data("estimates for a b, noheader: display e(df_m)").split() == ["1", "2"]
    assert data("estimates save m\nestimates restore a\nestimates use m\nestimates notes").endswith("the long one\n")


def test_putexcel(stata, tmp_path):
    stata("""
        matrix R = 1, . \\ 3, 4.5
        putexcel set book, sheet(One)
        putexcel A1 = "=B1 = 2" B1 = 1 == 1, bold
        putexcel A2 = matrix(R), names nformat(number_d2)
        putexcel set book, modify sheet(Two)
        putexcel C1 = 7
    """)
    book = openpyxl.load_workbook(tmp_path / "book.xlsx")
    assert list(book["One"].values) == [("=B1 = 2", 1, None), (None, "c1", "c2"), ("r1", 1, None), ("r2", 3, 4.5)]
    assert (book["One"]["A1"].data_type, book["One"]["A1"].font.b, book["One"]["C4"].number_format) == (
        "s",
        True,
        "0.00",
    )
    assert book["Two"]["C1"].value == 7
    assert stata.fails("putexcel set book").code == 602
