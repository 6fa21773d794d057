"""Spellings from published do-files. Each must give what its current spelling, or a plain formula, gives."""

import numpy as np
import pytest

DATA = """
    set seed 3
    set obs 120
    generate id = ceil(_n / 4)
    generate t = mod(_n - 1, 4) + 1
    generate g = mod(id, 3) + 1
    generate x = rnormal()
    generate z = rnormal()
    generate y = x + z + rnormal() * (1 + abs(x))
    xtset id t
"""


@pytest.fixture
def panel(stata):
    stata(DATA)
    return stata


@pytest.mark.parametrize(
    ("typed", "expected"),
    [
        ("1 ! = 2", 1),
        ("1 ~ = 1", 0),
        ("2 > = 2 & 2 < = 1", 0),
        ("2 = = 2", 1),
        ("2 * 3**2", 18),
        ("[1 + 2] * 3", 9),
        ("d(2jan1960)", 1),
        ("w(1961w2)", 53),
        ("m(1985m1)", 300),
        ("q( 1961q2 )", 5),
        ("h(1961h2)", 3),
        ("y(1990) + 1", 1991),
        ("tm (1960m3)", 2),
        ("normd(0)", 0.3989423),
        ("invchi(1, .05)", 3.841459),
        ("invfprob(1, 10, .05)", 4.964603),
    ],
)
def test_expressions(stata, typed, expected):
    stata(f"scalar result = {typed}")
    assert stata.value("result") == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("older", "current"),
    [
        ("regress y x, noc", "regress y x, noconstant"),
        ("regress y x, a(g)", "regress y x, absorb(g)"),
        ("regress y x, hc3", "regress y x, vce(hc3)"),
        ("regress y x, robust hc2", "regress y x, vce(hc2)"),
        ("regress y x, first", "regress y x"),
        ("regress y x, vce(robust) robust", "regress y x, vce(robust)"),
        ("regress y x, vce(cluster id) robust", "regress y x, vce(cluster id)"),
        ("regress y x, vce(robust) cluster(id)", "regress y x, vce(cluster id)"),
        ("margin, dydx(x)", "margins, dydx(x)"),
        ("bysort g: xi: summarize i.t", "xi: bysort g: summarize i.t"),
        ("margins, by(g)", "margins, over(g)"),
        ("margins, at(x==1 z == (0 1))", "margins, at(x=1 z=(0 1))"),
        ("vce, corr", "estat vce, correlation"),
        ("count if x > = 0 & g ! = 1", "count if x >= 0 & g != 1"),
        ("count if L. x > 0", "count if L.x > 0"),
        ("levels g", "levelsof g"),
        ("tab g, s(x)", "tabulate g, summarize(x)"),
        ("matrix A = get(VCE)\nmatrix list A", "matrix A = e(V)\nmatrix list A"),
        ("matrix A = get(_b)\nmatrix list A", "matrix A = e(b)\nmatrix list A"),
        ("matrix A = [1,2\\3,4]\nmatrix list A", "matrix A = (1,2\\3,4)\nmatrix list A"),
        ("matrix accum A = x, noc\nmatrix list A", "matrix accum A = x, noconstant\nmatrix list A"),
        ('macro define root = "a" + "b"\ndisplay "$root"', 'display "ab"'),
        ('macro def root "ab"\ndisplay "$root"', 'display "ab"'),
        ("estimates hold a\nquietly regress x\nestimates unhold a\nregress", "regress"),
        ("version 18, missing\ncount", "count"),
        ("set output error\ndisplay 1\nset output proc\ndisplay 2", "display 2"),
        ("for var x z, noheader: summarize X", "summarize x\nsummarize z"),
        ('for num 1/2 \\ any a b, noh: display X \\ display "Y"', 'di 1\ndi "a"\ndi 2\ndi "b"'),
        ("for K in num 3 5, noheader: display K * 2", "display 6\ndisplay 10"),
        ("xtsum x, i(g)", "quietly xtset g\nxtsum x"),
        ("xttab t, i(g)", "quietly xtset g\nxttab t"),
    ],
)
def test_the_older_spelling_prints_the_same(panel, older, current):
    panel("quietly regress y x z")
    printed = panel(older)
    panel("quietly regress y x z")
    assert printed.strip() and printed.split("Note:")[0] == panel(current).split("Note:")[0]


@pytest.mark.parametrize(
    ("older", "current"),
    [
        ("cumul x, generate(a) by(g)", "bysort g: cumul x, generate(b)"),
        ("egen a = var(x), by(g)", "egen s = sd(x), by(g)\ngenerate b = s^2"),
        ("egen a = gmean(x), by(g)", "egen s = mean(ln(x)), by(g)\ngenerate b = exp(s)"),
        ("tab1 g, g(is)\ngenerate a = is2", "generate b = [g == 2]"),
        ("regress y x\npredict a, index", "predict b, xb"),
        ("for new a: generate X = x", "generate b = x"),
    ],
)
def test_the_older_spelling_makes_the_same_variable(panel, older, current):
    panel(f"{older}\n{current}")
    assert panel.column("a") == pytest.approx(panel.column("b"), rel=1e-6)


def test_for_shows_its_commands_and_may_go_on_after_a_failure(panel):
    assert panel("for var x z, dryrun: drop X").split() == ["->", "drop", "x", "->", "drop", "z"]
    assert panel.fails("for any none x: drop X").code == 111
    assert panel.fails("for any a b \\ num 1: display Y").code == 198
    panel("for any none x, nostop: drop X")
    assert "x" not in panel.session.data


def test_clusters_that_cut_across_panels(panel):
    assert panel.fails("xtreg y x, fe cluster(t)").code == 498
    panel("regress y x i.id, cluster(t)")
    with_indicators = panel.value("_se[x]")
    panel("xtreg y x, fe cluster(t) nonest dfadj")
    assert panel.value("_se[x]") == pytest.approx(with_indicators)
    panel("xtreg y x, fe cluster(t) nonest")
    assert panel.value("_se[x]") == pytest.approx(with_indicators * np.sqrt((120 - 31) / (120 - 2)))


def test_empty_cells_can_be_left_out_of_tables(panel):
    fit = "regress y i.g#i.t if g > 1 | t < 4"
    assert "(empty)" in panel(fit)
    assert "e(b) keeps" in panel("set emptycells drop")
    assert "(empty)" not in panel(fit)


def test_quad_is_the_older_name_of_intpoints(panel):
    panel("generate d = y > 0\nxtprobit d x, quad(7)")
    assert panel.value("e(n_quad)") == 7


def test_exit_takes_stata_in_capitals(stata):
    assert stata.session.parse("exit, clear STATA")["stata"] and stata.session.parse("exit, stata")["stata"]


def test_ivreg2_stores_its_first_stages(panel):
    panel("regress x z t, cluster(id)")
    expected = panel.value("_b[z]"), panel.value("_se[z]")
    panel("ivreg2 y t (x = z), cluster(id) savefirst\nivreg2 y t (x = z), cluster(id) savefprefix(s_)")
    for name in ("_ivreg2_x", "s_x"):
        panel(f"estimates restore {name}")
        assert (panel.value("_b[z]"), panel.value("_se[z]")) == pytest.approx(expected)
    assert "z" in panel("esttab s_x, se\nestimates replay s_x\ntest z").split()


def test_files(panel, tmp_path):
    panel("outsheet id t using out.csv, names comma\nsave older, old\nuse older, replace")
    assert (tmp_path / "out.csv").read_text().startswith("id,t\n1,1\n")
    assert b"<release>117</release>" in (tmp_path / "older.dta").read_bytes()


def test_margins_can_draw_its_plot(panel, tmp_path):
    panel("regress y i.g\nmargins g, plot(title(Groups))\ngraph export m.svg")
    assert "Groups" in (tmp_path / "m.svg").read_text()
