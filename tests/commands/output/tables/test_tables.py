import re

import docx
import openpyxl
import pytest

from ermcli.render.tables.regression import formatted


@pytest.fixture(scope="module")
def fitted(new_stata):
    stata = new_stata()
    stata.use("training")
    stata("""
        eststo plain: quietly eregress lwage school i.region i.trained
        eststo erm: quietly eregress lwage school age i.region, entreat(trained = distance age, nointeract)
        quietly margins, dydx(school) post
        eststo effects
        eststo stalled: quietly eoprobit satisfaction age, endogenous(school = parent_school) iterate(0)
    """)
    return stata.session


@pytest.fixture
def stata(stata, fitted):
    stata.session.data, stata.session.stored_estimates = fitted.data, dict(fitted.stored_estimates)
    stata("estimates restore erm")
    return stata


def cells(output):
    return [re.split(r" {2,}", line) for line in output.splitlines() if line.strip("-")]


def row(output, label, offset=0):
    rows = cells(output)
    return rows[[one[0] for one in rows].index(label) + offset][1:]


def labels(output):
    return [one[0] for one in cells(output) if one[0]]


def read(stata, name):
    return (stata.session.directory / name).read_text(encoding="utf-8-sig")


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (1946.07, "1946.1"),
        (-49.5122, "-49.51"),
        (1.74656, "1.747"),
        (0.05423, "0.0542"),
        (74, "74"),
        (2e-9, "2.00e-09"),
    ],
)
def test_adaptive_format_keeps_three_digits(value, text):
    assert formatted(value, "a3") == text


def test_esttab_shows_each_coefficient_with_its_statistic_and_stars(stata):
    b, se = stata.value("_b[1.trained]"), stata.value("_se[1.trained]")
    output = stata("esttab plain erm")
    assert row(output, "1.trained")[1] == f"{b:.3f}***" and row(output, "1.trained", 1)[1] == f"({b / se:.2f})"
    assert row(output, "N") == ["2246", "2246"]
    assert output.endswith("t statistics in parentheses\n* p<0.05, ** p<0.01, *** p<0.001\n")
    output = stata("esttab erm, b(4) se(2) brackets star(+ 1e-300 # 0.5)")
    assert row(output, "1.trained") + row(output, "1.trained", 1) == [f"{b:.4f}#", f"[{se:.2f}]"]


def test_limits_are_those_of_the_fits_own_table(stata):
    stata("quietly eregress, level(90)")
    lower, upper = stata.session.r.matrix("table").values[4:6, -1]
    assert f"[{lower:.5f}, {upper:.5f}]" in stata("esttab erm, ci(5) level(90) keep(corr*)")


def test_outcome_equations_meet_and_the_others_follow(stata):
    output = stata("esttab erm stalled effects, nobaselevels nonotes")
    assert labels(output)[:-1] == [
        *("main", "school", "age", "2.region", "3.region", "1.trained", "_cons"),
        *("trained", "distance", "age", "_cons", "school", "parent_school", "_cons"),
        *(
            "var(e.lwage)",
            "corr(e.trained,e.lwage)",
            "cut1",
            "cut2",
            "var(e.school)",
            "corr(e.school,e.satisfaction)",
            "N",
        ),
    ]
    assert len(row(output, "school")) == 3


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("keep(lwage:age *.region) order(age) nobase", ["age", "2.region", "3.region"]),
        ("keep(i.region) nobase label", ["Centre", "South"]),
        ("keep(1.trained) label", ["Took the training course: Yes"]),
        ('drop(trained: /: *.*) noconstant coeflabels(age "Age in years")', ["school", "Age in years"]),
        ("keep(/var(e.lwage))", ["var(e.lwage)"]),
        ("keep(years) rename(school years)", ["years"]),
        ("keep(school absent, relax)", ["school"]),
        ('keep(school) indicate("Region effects = *.region")', ["school", "Region effects"]),
        ('keep(2.region) refcat(2.region "North")', ["North", "2.region"]),
        ("keep(distance) eqlabels(none)", ["distance"]),
    ],
)
def test_rows_are_chosen_and_labelled(stata, options, expected):
    assert labels(stata(f"esttab erm, noobs nonotes {options}")) == expected


def test_unstack_gives_each_equation_a_column(stata):
    output = stata("esttab erm, unstack b(5) nostar")
    assert row(output, "age") == [f"{stata.value(f'_b[{name}:age]'):.5f}" for name in ("lwage", "trained")]


def test_added_results_reach_the_stored_model(stata):
    stata(
        'estadd local fe "Yes"\nestadd scalar twice = 2 * e(ll) : plain erm'
        "\nquietly summarize age\nestadd scalar r(N), replace"
    )
    output = stata('esttab plain erm, stats(fe twice N, fmt(%9s 1 0) labels("Fixed effects"))')
    assert row(output, "Fixed effects") == ["Yes"] and row(output, "N") == ["2246", "3000"]
    assert row(output, "twice")[1] == f"{2 * stata.value('e(ll)'):.1f}" != row(output, "twice")[0]
    assert stata.fails("estadd scalar twice = 1").code == 110


def test_eststo_numbers_its_models_and_honours_by(stata):
    output = stata("bysort female: eststo: quietly eregress lwage school\nesttab")
    assert "(est2 stored)" in output and sum(map(int, row(output, "N"))) == 2246
    stata("eststo drop 1\neststo clear")
    assert list(stata.session.stored_estimates) == ["plain", "erm", "effects", "stalled"]


@pytest.mark.parametrize(
    "source",
    [
        "esttab plain stalled using t.txt, plain nonotes",
        "esttab stalled using t.txt, tex fragment",
        "outreg2 [stalled] using t, nonotes\noutreg2 using t",
        "etable, estimates(stalled) export(t.txt)",
        "estimates restore stalled\ncollect get\ncollect layout (colname) (cmdset)\ncollect export t.txt",
    ],
)
def test_a_fit_that_did_not_converge_says_so_in_the_file(stata, source):
    stata(source)
    assert "did not converge" in read(stata, "t.txt")


def test_files_are_replaced_or_added_to_only_when_asked(stata):
    stata("esttab erm using t.csv, plain")
    first = read(stata, "t.csv")
    assert stata.fails("esttab plain using t.csv").code == 602
    error = stata.fails("esttab plain using t.csv, replace keep(shool)")
    assert error.code == 111 and "did you mean school" in error.message and read(stata, "t.csv") == first
    stata("esttab erm using t.csv, plain append")
    assert read(stata, "t.csv") == first + "\n" + first


def test_latex_title_takes_a_label_and_groups_span(stata):
    idiom = r"pattern(1 0 1) prefix(\multicolumn{@span}{c}{) suffix(}) span erepeat(\cmidrule(lr){@span})"
    stata(rf'esttab plain erm effects using t, booktabs title(A & B\label{{tab:a}}) mgroups("W" "M", {idiom})')
    content = read(stata, "t.tex")
    assert r"\caption{A \& B}\label{tab:a}" in content and r" & \multicolumn{2}{c}{W} & M \\" in content


def test_outreg2_appends_columns_in_another_session(stata, new_stata):
    stata('outreg2 [plain] using t.docx, replace ctitle(Plain) dec(3) addtext("=FE", Yes) title(Wages)')
    other = new_stata()
    other.session.directory, other.session.estimates = stata.session.directory, stata.session.estimates
    other('outreg2 using t.docx, append dec(3) addstat("Log lik.", e(ll)) adec(1) excel')
    (table,) = docx.Document(stata.session.directory / "t.docx").tables
    rows = {one.cells[0].text: [cell.text for cell in one.cells[1:]] for one in table.rows}
    assert rows["VARIABLES"] == ["Plain", "lwage", "trained"] and rows["=FE"] == ["Yes", "", ""]
    assert rows["age"] == ["", *(f"{stata.value(f'_b[{name}:age]'):.3f}***" for name in ("lwage", "trained"))]
    assert rows["Log lik."] == ["", f"{stata.value('e(ll)'):,.1f}", ""]
    assert list(rows).index("distance") < list(rows).index("Constant") < list(rows).index("var(e.lwage)")
    assert openpyxl.load_workbook(stata.session.directory / "t.xlsx").active["A1"].value == "Wages"


def test_outreg2_keeps_the_same_name_apart_in_different_equations(stata):
    output = stata("outreg2 [plain] using t, long\noutreg2 using t, long see noaster")
    assert [len(one) for one in cells(output) if one[0] == "Constant"] == [3, 2]


def test_outreg2_leaves_other_files_alone(stata):
    (stata.session.directory / "mine.txt").write_text("my notes")
    (stata.session.directory / "paper.doc").write_text("my paper")
    assert (stata.fails("outreg2 using mine.doc").code, stata.fails("outreg2 using paper.doc").code) == (610, 602)
    assert (read(stata, "mine.txt"), read(stata, "paper.doc")) == ("my notes", "my paper")


def test_etable_appends_and_hands_its_table_to_collect(stata):
    stata("etable, estimates(plain) cstat(_r_b, nformat(%6.4f)) mstat(N, label(Rows)) showstars")
    output = stata("etable, append\ncollect export t.md")
    assert row(output, "Years of schooling")[1] == f"{stata.value('_b[school]'):.4f}**"
    assert row(output, "Rows") == ["2246", "2246"] and "| Intercept" in read(stata, "t.md")


def test_collect_lays_out_models_and_margins(stata):
    stata("""
        collect _r_b _r_se, tags(model[Fit]): quietly eprobit promoted school
        collect, tags(model[Effect]): quietly margins, dydx(school)
        collect style cell, nformat(%6.4f)
        collect style cell result[_r_se], sformat("(%s)")
    """)
    effect = stata.session.r.matrix("b").values[0, 0]
    output = stata("collect layout (colname[school]#result) (model)")
    assert cells(output)[0] == ["", "Fit", "Effect"]
    assert row(output, "Years of schooling") == [f"{stata.value('_b[school]'):.4f}", f"{effect:.4f}"]
    assert row(output, "Years of schooling", 1)[0] == f"({stata.value('_se[school]'):.4f})"
    assert "tell the models apart" in stata.fails("collect layout (colname) (result)").message
    assert stata("collect preview") == output
    assert stata.fails("collect clear\ncollect preview").code == 198


def test_effects_on_several_outcomes_are_chosen_and_headed_by_covariate(stata):
    stata("quietly eoprobit satisfaction age i.region\nquietly margins, dydx(*) post")
    output = stata("esttab ., keep(2.region) label not noobs nonotes")
    assert labels(output) == ["Centre", *(stata.value(f"e(predict{number}_label)") for number in (1, 2, 3))]
    assert "dy/dx" in stata("estimates replay")


def test_cells_take_their_own_formats_and_brackets(stata):
    b, se = stata.value("_b[school]"), stata.value("_se[school]")
    output = stata('esttab erm, keep(school) cells("b(fmt(2) star) se(par(( )) fmt(4))" se(par(< >) fmt(3)))')
    assert row(output, "school") + row(output, "school", 1) == [f"{b:.2f}***", f"({se:.4f})", f"<{se:.3f}>"]


def test_a_margin_that_is_not_estimable_shows_no_number(stata):
    stata("quietly eregress lwage i.region##i.female if !(region == 3 & female)\nquietly margins region#female, post")
    assert row(stata("esttab ., modelwidth(18)"), "3.region#1.female") == ["(not estimable)"]
