"""The options of esttab and outreg2 that published do-files use."""

from math import exp

import docx
import pytest

from ermcli.render.tables.markup import pieces_of


@pytest.fixture
def fitted(stata):
    stata.use("training")
    stata("eststo b: regress lwage c.age#c.school\neststo a: regress lwage school c.school#c.age")
    return stata


def row(shown, label):
    return next(line for line in shown.splitlines() if line.startswith(label)).removeprefix(label).split()


def test_an_interaction_has_one_row_in_either_order(fitted):
    assert fitted("esttab a b").count("#") == 1


def test_transform_uses_the_delta_method(fitted):
    b, se = fitted.value("_b[school]"), fitted.value("_se[school]")
    shown = fitted("esttab a, transform(school exp(-@) -exp(-@)) b(5) se(5) wide nostar")
    assert row(shown, "school") == [f"{exp(-b):.5f}", f"({exp(-b) * se:.5f})"]


def test_onecell_layout_and_leading_zeros(fitted):
    shown = fitted('esttab a, one nolz b(3) se(3) nostar stats(r2 N, fmt(2 0) layout("@ (@)") labels(Fit))')
    b, se, r2 = (f"{fitted.value(name):.{n}f}"[1:] for name, n in (("_b[school]", 3), ("_se[school]", 3), ("e(r2)", 2)))
    assert row(shown, "school") == [b, f"({se})"]
    assert row(shown, "Fit") == [r2, f"({fitted.value('e(N)'):.0f})"]


def test_a_variance_is_named_and_has_no_stars(fitted):
    shown = fitted("quietly eregress lwage age, endogenous(school = parent_school)\nesttab ., label")
    assert "*" not in row(shown, "Error variance (Log hourly wage)")[0]
    assert "Error correlation (Years of schooling, Log hourly wage)" in shown


def test_panels_share_one_word_table(fitted, tmp_path):
    fitted(r'esttab a using t.docx, posthead("\midrule \multicolumn{2}{l}{\textbf{Panel A}} \\") nonotes')
    fitted(r'esttab b using t.docx, append fragment nonumbers nomtitles posthead("\hline" "Panel B")')
    (table,) = docx.Document(tmp_path / "t.docx").tables
    assert [line.cells[0].text for line in table.rows if "Panel" in line.cells[0].text] == ["Panel A", "Panel B"]


@pytest.mark.parametrize(
    ("text", "obeyed"),
    [
        (r"\(R^2\) and $\rho$", r"\(R^2\)$\rho$"),
        (r"\shortstack{a\\b}", r"\shortstack{\\}"),
        (r"a\\b \input{x}", ""),
        (r"$\input{x}$", ""),
        ("$5 to $10", ""),
        (r"\textbf{a", ""),
    ],
)
def test_which_latex_is_obeyed(text, obeyed):
    assert "".join(piece for piece, is_obeyed in pieces_of(text) if is_obeyed) == obeyed


def test_latex_from_the_data_stays_text(fitted):
    shown = fitted('label variable school "\\(x\\)"\nesttab a, tex label mtitles("\\(y\\) \\foo")')
    assert r"\(y\)" in shown and r"\(x\)" not in shown and r"written as text; see help esttab: \foo" in shown


def test_a_notebook_gets_the_table_itself(fitted):
    seen = []
    fitted.session.console.table_viewer = seen.append
    assert fitted("esttab a\netable\nquietly esttab a") == "" and len(seen) == 2


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("esttab a, se se(3) nocon notes star star(* .1)", "p<0.10"),
        ("esttab a, extracols(1) msign(--) noisily stardetach", "no effect: extracols(1) msign(--) noisily"),
        ("estout a, notype style(tab) delimiter(;)", "school;"),
        ("esttab a, drop(*) stats(F, star(F)) nonotes", "***"),
        ("matrix q = e(b)*0\nestadd matrix q\nesttab ., keep(_cons) cells(b(star pvalue(q)))", "***"),
        ("esttab a, stats(N, labels(Rows, prefix(x)))", "no effect: prefix(x)"),
        ("estimates table a, style(oneline)", "no effect: style"),
        ("etable, center", "no effect: center"),
        ("summarize age\nestadd r(mean)", "e(mean)"),
        ("estadd summ, mean\nestadd ysumm, sd", "e(ysd)"),
        ("outreg2 using t, see 2aster nolabel coefastr slow(1)", "\n** p<0.01, * p<0.05\n"),
        ("outreg2 using t, see 10pct", "+ p<0.1"),
        ("outreg2 using t, see aster(se) cttop(OLS) label(insert)", ")***"),
    ],
)
def test_published_options(fitted, line, expected):
    assert expected in fitted(line)


def test_cells_take_a_bare_format_a_format_for_each_row_and_a_blank(fitted):
    school, constant, se = (fitted.value(name) for name in ("_b[school]", "_b[_cons]", "_se[school]"))
    assert fitted("esttab a, cells(b(2 star))") == fitted("esttab a, cells(b(fmt(2) star))")
    shown = fitted("esttab a, cells(b(fmt(4 1)))")
    assert row(shown, "school") + row(shown, "_cons") == [f"{school:.4f}", f"{constant:.1f}"]
    *_, first, second, _, _, _ = fitted('esttab a, keep(school) cells("b(3) p" ". se(3)")').splitlines()
    assert second.split() == [f"{se:.3f}"] and len(second) == len(first)


@pytest.mark.parametrize(
    ("marks", "form"),
    [("[ ]", "[{}, {}]"), ('"(" " to " ")"', "({} to {})"), ("[ ; ]", "[{};{}]"), ("""`"="("' `")""'""", "({}, {})")],
)
def test_par_sets_its_marks_around_and_between_the_limits(fitted, marks, form):
    limits = (f"{fitted.value(f'_b[school] {sign} invttail(e(df_r), .025) * _se[school]'):.3f}" for sign in "-+")
    assert " " + form.format(*limits) + "\n" in fitted(f"esttab a, cells(ci(fmt(3) par({marks})))")


def test_estadd_beta_follows_regress(fitted):
    own = fitted.value("e(beta)[1, 1]")
    fitted("estadd beta")
    assert fitted.value("e(beta)[1, 1]") == pytest.approx(own)


def test_eform_takes_a_pattern_of_models(fitted):
    b = fitted.value("_b[school]")
    shown = fitted("eststo c\nesttab a c, eform(0 1) b(4) nostar")
    assert row(shown, "school") == [f"{b:.4f}", f"{exp(b):.4f}"]
    assert "Exponentiated coefficients in (2);" in shown


def test_options_that_cells_and_stats_override_are_named(fitted):
    assert "no effect: se r2)" in fitted("esttab a, cells(b) se stats(N) r2")


def test_addstat_is_evaluated_for_each_model(fitted):
    shown = fitted("outreg2 [b a] using t, addstat(Slopes, e(df_m)) see")
    assert row(shown, "Slopes") == ["1", "2"]
