"""putdocx, asdoc, putexcel's tables, margins' dataset, and the shipped report."""

from pathlib import Path

import docx
import openpyxl
import pytest

REPORT = Path(__file__).parents[4] / "fixtures" / "report.do"


@pytest.fixture
def fitted(stata):
    stata.use("training")
    stata("regress lwage school age i.trained")
    return stata


def cells(table):
    return [[cell.text for cell in row.cells] for row in table.rows]


def test_the_shipped_report_goes_from_data_to_word_and_latex(stata, tmp_path):
    shown = stata(f'do "{REPORT}"')
    assert "skipped" not in shown and "no effect" not in shown
    report = docx.Document(tmp_path / "report.docx")
    assert (len(report.tables), len(report.inline_shapes)) == (3, 2)
    effect = stata.value("_b[1.trained]")
    assert effect == pytest.approx(0.25, abs=0.1)
    assert f"raises the log wage by {effect:.2f}," in " ".join(one.text for one in report.paragraphs)
    assert f"{effect:.3f}" in [row[1] for row in cells(report.tables[2])]
    assert r"\(R^2\)" in (tmp_path / "models.tex").read_text()
    assert all((tmp_path / name).exists() for name in ("report.tex", "sample.tex", "effects.tex", "margins.pdf"))


def test_text_and_edited_tables(fitted, tmp_path):
    fitted("""
        putdocx begin, pagesize(A4) font(Arial, 10)
        putdocx paragraph, style(Heading1)
        putdocx text ("A, b"), bold font(, 14, red)
        putdocx table t = etable
        putdocx table t(., 4/7), drop
        putdocx table t(2/3, 2), nformat(%9.5f) halign(right)
        putdocx table t(1, 1) = ("Term"), italic shading(lightgray)
        matrix m = (1, 2 \\ 3, 4)
        putdocx table m = matrix(m), rownames colnames nformat(%3.1f)
        putdocx table d = data(age female) in 1/2, varnames
        putdocx table own = (1, 2), border(all, nil)
        putdocx table own(1, .), addrows(1)
        putdocx table own(2, 1) = (1 + 1), colspan(2)
        putdocx save out
    """)
    document = docx.Document(tmp_path / "out.docx")
    run = document.paragraphs[0].runs[0]
    assert (run.text, run.bold, str(run.font.color.rgb)) == ("A, b", True, "FF0000")
    fit, matrix, data, own = map(cells, document.tables)
    assert fit[0] == ["Term", "Coefficient", "Std. err."]
    assert fit[1][1] == f"{fitted.value('_b[school]'):.5f}"
    assert matrix == [["", "c1", "c2"], ["r1", "1.0", "2.0"], ["r2", "3.0", "4.0"]]
    assert data[1] == [f"{fitted.value('age[1]'):.0f}", "Yes" if fitted.value("female[1]") else "No"]
    assert own == [["", ""], ["2", "2"]]


def test_documents_are_appended_and_never_overwritten_unasked(stata, tmp_path):
    for word, file in (("one", "a"), ("two", "a, append"), ("three", "b")):
        stata(f'putdocx begin\nputdocx text ("{word}")\nputdocx save {file}')
    stata("putdocx append a b, saving(c)")
    assert [one.text for one in docx.Document(tmp_path / "c.docx").paragraphs] == ["one", "two", "three"]
    assert stata.fails("putdocx begin\nputdocx save a").code == 602


def test_what_cannot_be_put_in_is_skipped_and_marked(fitted, tmp_path):
    fitted("histogram age\ngraph export old.png")
    fitted.session.skip_file("old.png")
    shown = fitted("putdocx begin\nputdocx image old.png\nputdocx table t = mata(X)\nputdocx save out")
    document = docx.Document(tmp_path / "out.docx")
    assert shown.count("skipped:") == 2 and not len(document.inline_shapes)
    assert "[left out: image old.png]" in document.paragraphs[0].text


def test_asdoc_nests_models_and_writes_printed_tables(fitted, tmp_path):
    fitted("asdoc regress lwage school, nest replace save(t.docx)\nasdoc regress lwage school age, nest dec(4)")
    slope = fitted.value("_b[age]")
    fitted("asdoc summarize age school")
    models, summary = map(cells, docx.Document(tmp_path / "t.docx").tables)
    assert ["Age", "", f"{slope:.4f}***"] in models
    assert summary[0] == ["Variable", "Obs", "Mean", "Std. dev.", "Min", "Max"]
    assert float(summary[2][2]) == pytest.approx(fitted.value("r(mean)"), rel=1e-6)


def test_putexcel_writes_the_last_table_and_formats(fitted, tmp_path):
    fitted('putexcel set t\nputexcel A1 = etable\nputexcel A1:G1, font(Arial, 9, blue) fpattern(solid, "255 255 0")')
    sheet = openpyxl.load_workbook(tmp_path / "t.xlsx").active
    assert sheet["B2"].value == pytest.approx(fitted.value("_b[school]"), rel=1e-12)
    assert (sheet["B1"].font.color.rgb, sheet["B1"].fill.fgColor.rgb) == ("FF0000FF", "FFFFFF00")


def test_margins_saves_a_row_for_each_margin(fitted):
    fitted("margins trained, at(age = (30 50) school = 12) saving(m)\nuse m, clear")
    assert fitted.column("_m1") == [0, 1, 0, 1] and fitted.column("_at2") == [30, 30, 50, 50]
    expected = fitted.value("_b[_cons] + 12*_b[school] + 50*_b[age] + _b[1.trained]")
    assert fitted.column("_margin")[3] == pytest.approx(expected)


def test_asdoc_writes_a_table_for_each_group(fitted, tmp_path):
    fitted("bysort female: asdoc summarize age, replace save(t.txt)")
    text = (tmp_path / "t.txt").read_text()
    assert "female = No" in text and "female = Yes" in text


def test_a_table_shown_exponentiated_is_written_so(fitted, tmp_path):
    fitted("regress lwage school, eform(Ratio)\nputexcel set t\nputexcel A1 = etable")
    sheet = openpyxl.load_workbook(tmp_path / "t.xlsx").active
    assert (sheet["B1"].value, sheet["B2"].value) == ("exp(b)", pytest.approx(fitted.value("exp(_b[school])")))


def test_asdoc_takes_its_options_out_whole(fitted):
    fitted("asdoc regress lwage school, t robust label replace")
    assert fitted.value("e(vce)") == "robust"


def test_a_title_is_the_first_row_until_it_is_dropped(fitted, tmp_path):
    fitted("""
        putdocx begin
        putdocx table a = (1, 1), title(Old)
        putdocx table a(1, 1) = ("New")
        putdocx table b = (2, 1), title(Gone)
        putdocx table b(1, .), drop
        putdocx table b(1, 1) = ("top")
        putdocx save out
    """)
    document = docx.Document(tmp_path / "out.docx")
    assert [one.text for one in document.paragraphs if one.text] == ["New"]
    assert cells(document.tables[1]) == [["top"], [""]]


def test_nformat_serves_every_source_of_a_table(fitted, tmp_path):
    fitted("putdocx begin\nputdocx table a = etable, nformat(%9.5f)")
    fitted("putdocx table b = data(age) in 1, nformat(%9.2f)\nputdocx save out")
    estimates, data = map(cells, docx.Document(tmp_path / "out.docx").tables)
    assert (estimates[1][1], data[0][0]) == (f"{fitted.value('_b[school]'):.5f}", f"{fitted.value('age[1]'):.2f}")


@pytest.mark.parametrize("edit", ["(1, 1), drop", "(., 1), addcols(70)", "(1, 1), border(side)"])
def test_an_impossible_edit_leaves_the_table_as_it_was(stata, edit):
    assert "skipped" in stata(f"putdocx begin\nputdocx table t = (2, 2)\nputdocx table t{edit}")
    assert "2 rows and 2 columns" in stata("putdocx describe t")
    assert "no rows left" in stata("putdocx table t(., .), drop\nputdocx table t(., .), addcols(1)")


def test_putexcel_tells_cells_from_names_in_expressions(stata, tmp_path):
    stata('scalar x1 = 4\nputexcel set t\nputexcel A1=2 * x1 B1 = x1 == 4 (C1)=("D1=")')
    assert "no effect: border(, , red)" in stata("putexcel A1 C1:D1, bold border(top, thin, red)")
    written = openpyxl.load_workbook(tmp_path / "t.xlsx").active[1]
    assert [(cell.value, cell.font.bold) for cell in written] == [(8, True), (1, False), ("D1=", True), (None, True)]


def test_asdoc_nests_odds_ratios_as_they_were_shown(fitted, tmp_path):
    fitted("asdoc logit trained age, or nest save(t.txt)")
    text = (tmp_path / "t.txt").read_text()
    assert ", exp(b)" in text and f"{fitted.value('exp(_b[age])'):.3f}" in text


def test_a_comparison_shown_exponentiated_is_written_so(fitted, tmp_path):
    fitted("regress lwage school\nestimates table, eform\nputdocx begin\nputdocx table t = etable\nputdocx save out")
    (table,) = map(cells, docx.Document(tmp_path / "out.docx").tables)
    assert table[2][1].startswith(f"{fitted.value('exp(_b[school])'):.3f}")


def test_a_cell_is_not_addressed_by_a_sum(fitted):
    fitted("putdocx begin\nputdocx table t = (3, 1)")
    assert "invalid numlist: 2+1" in fitted('putdocx table t(2+1, 1) = ("x")')
