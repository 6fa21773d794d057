from math import nan

import pytest

from ermcli.render.coefficients import CoefficientTable, Row, render_coefficients
from ermcli.render.header import (
    HeaderLine,
    SumOfSquares,
    iteration_line,
    likelihood_text,
    render_anova,
    render_header,
    spread,
)
from ermcli.render.numbers import count_text, fixed_text
from ermcli.render.options import DisplayOptions
from ermcli.results import Stripe


@pytest.fixture
def layout(shared):
    def read(name):
        lines = (shared / "spec" / "layouts" / f"{name}.txt").read_text().splitlines()
        return [line.rstrip() for line in lines if not line.startswith("*")]

    return read


def last_table(lines):
    borders = [position for position, line in enumerate(lines) if line and set(line) == {"-"}]
    return lines[borders[-2] : borders[-1] + 1]


def rows_from(table, names, blocks=None):
    """Give our names the numbers that Stata printed, so that only the layout is under test."""
    cells = [line.partition("|")[2].split() for line in table]
    numbers = [list(map(float, cell)) for cell in cells if cell and cell[0][-1].isdigit()]
    rows = []
    for name, values in zip(names.split(), numbers, strict=True):
        equation, _, name = name.rpartition(":")
        tested = len(values) == 6
        values = values if tested else [*values[:2], nan, nan, *values[2:]]
        rows.append(Row(Stripe(equation, name), *values, tested=tested, block=(blocks or {}).get(name)))
    return rows


def holds(lines, part):
    return "\n".join(part) in "\n".join(lines)


def test_extended_interval_regression_is_reproduced(layout):
    lines = layout("erm_eintreg_entreat")
    header = [
        HeaderLine("Extended interval regression", "Number of obs", count_text(38)),
        HeaderLine("", "Uncensored", "35", subcount=True),
        HeaderLine("", "Left-censored", "0", subcount=True),
        HeaderLine("", "Right-censored", "3", subcount=True),
        HeaderLine("", "Interval-cens.", "0", subcount=True),
        HeaderLine(),
        HeaderLine("", "Wald chi2(2)", fixed_text(10.37, 2)),
        HeaderLine(likelihood_text(-64.982942), "Prob > chi2", fixed_text(0.0056, 4)),
    ]
    names = """y:1.meta_analysis_planned y:1.any_vs_none y:_cons any_vs_none:2.field any_vs_none:_cons
        /:var(e.log_resource1) /:corr(e.any_vs_none,e.log_resource1)"""
    rows = rows_from(last_table(lines), names, {"var(e.log_resource1)": "variances"})
    rows.insert(0, Row(Stripe("y", "0b.meta_analysis_planned"), 0, status="base"))
    labels = {"meta_analysis_planned": {1: "Yes"}, "any_vs_none": {1: "Any"}, "field": {2: "Welfare"}}
    table = CoefficientTable(rows, value_labels=labels, hidden_equations={"y"})
    options = DisplayOptions(cformat="%9.2f", pformat="%5.2f", linesize=255)
    assert lines[10:] == [*render_header(header), "", *render_coefficients(table, options)]
    assert lines[1] == iteration_line(0, -66.568371, remark="not concave")
    assert lines[6] == iteration_line(5, -64.98295)


@pytest.mark.parametrize(
    ("name", "names", "settings"),
    [
        ("probit", "kidcount sexk agem blackm hispm othracem _cons", {"corner": "workedm", "vcetype": "Robust"}),
        ("tobit", "kids male_educ _cons /:sigma", {"corner": "fem_inc", "statistic": "t"}),
        (
            "etregress",
            """y:age y:1.female y:1.poverty y:edu y:1.D y:_cons D:treat D:age D:1.female D:1.poverty D:edu D:_cons
            /:athrho /:lnsigma rho sigma lambda""",
            {"vcetype": "Robust"},
        ),
        (
            "ivprobit",
            "kidcount sexk agem blackm hispm othracem _cons /:corr(e.kidcount,e.workedm) /:sd(e.kidcount)",
            {"vcetype": "Robust"},
        ),
        ("margins", "fem_inc male_educ", {"estimate_title": "dy/dx", "vcetype": "Delta-method"}),
        (
            "margins_at",
            "1bn._at 2._at 3._at 4._at 5._at 6._at",
            {"estimate_title": "Margin", "vcetype": "Delta-method"},
        ),
        ("margins_contrast", "r1vs0.D", {"estimate_title": "Contrast", "vcetype": "Delta-method"}),
    ],
)
def test_current_tables_are_reproduced(layout, name, names, settings):
    printed = last_table(layout(name))
    options = DisplayOptions(linesize=120, nopvalues=name == "margins_contrast")
    assert render_coefficients(CoefficientTable(rows_from(printed, names), **settings), options) == printed


def test_interactions_and_broken_correlations_have_statas_stub(layout):
    lines = layout("erm_xteprobit")
    printed = last_table(lines)
    names = """goodhlth:1.exercise#0.insured goodhlth:1.exercise#1.insured goodhlth:0.insured#c.grade
        goodhlth:1.insured#c.grade goodhlth:0.insured goodhlth:1.insured insured:1.workschool insured:_cons
        /:corr(e.insured,e.goodhlth) /:var(goodhlth[personid])"""
    rows = rows_from(printed, names, {"var(goodhlth[personid])": "effects"})
    labels = {name: {0: "no", 1: "yes"} for name in ("exercise", "insured", "workschool")}
    options = DisplayOptions(linesize=91)
    assert render_coefficients(CoefficientTable(rows, value_labels=labels), options)[2:] == printed[2:]
    broken = Row(Stripe("/", "corr(select[personid],goodhlth[personid])"), 0.6224091, 0.0808206)
    assert holds(lines, [line[:49] for line in render_coefficients(CoefficientTable([broken]), options)[3:5]])


def test_current_headers_are_reproduced(layout):
    probit = [
        HeaderLine("Probit regression", "Number of obs", count_text(400169)),
        HeaderLine("", "Wald chi2(6)", fixed_text(13492.36, 2)),
        HeaderLine("", "Prob > chi2", fixed_text(0, 4)),
        HeaderLine(likelihood_text(-266932.27, pseudo=True), "Pseudo R2", fixed_text(0.0256, 4)),
    ]
    assert holds(layout("probit"), render_header(probit))
    panel = [
        HeaderLine("Random-effects ML regression", "Number of obs", "28,091"),
        HeaderLine("Group variable: idcode", "Number of groups", "4,697"),
        HeaderLine(),
        HeaderLine("Random effects u_i ~ Gaussian", "Obs per group:"),
        *(HeaderLine("", label, value, True) for label, value in [("min", "1"), ("avg", "6.0"), ("max", "15")]),
        HeaderLine(),
        HeaderLine("", "LR chi2(6)", "6861.27"),
    ]
    assert holds(layout("xtreg_mle"), render_header(panel))
    assert holds(layout("margins"), render_header([HeaderLine("Average marginal effects", "Number of obs", "500")]))
    assert spread("LR test of sigma_u=0: chibar2(01) = 7277.75", "Prob >= chibar2 = 0.000") in layout("xtreg_mle")


def test_analysis_of_variance_is_reproduced(layout):
    labels = ["Number of obs", "F(4, 34)", "Prob > F", "R-squared", "Adj R-squared", "Root MSE"]
    values = ["39", "114.06", "0.0000", "0.9306", "0.9225", "1.0823"]
    squares = [(534.42465, 4, 133.606163), (39.8267136, 34, 1.17137393), (574.251364, 38, 15.111878)]
    statistics = [HeaderLine("", label, value) for label, value in zip(labels, values, strict=True)]
    assert render_anova(*(SumOfSquares(*row) for row in squares), statistics) == layout("regress")[:6]


def body(names, labels=None, **options):
    """The lines between the titles and the last border, with `name=status` rows."""
    rows = []
    for text in names.split():
        name, _, status = text.partition("=")
        equation, _, name = name.rpartition(":")
        rows.append(Row(Stripe(equation, name), 1.5, 0.5, 3, 0.003, 0.5, 2.5, status or "estimated"))
    return render_coefficients(CoefficientTable(rows, value_labels=labels or {}), DisplayOptions(**options))[3:-1]


def stub(names, labels=None, **options):
    return [line.partition("|")[0] for line in body(names, labels, **options)]


def words(names, labels=None, **options):
    return [text.strip() for text in stub(names, labels, **options)]


@pytest.mark.parametrize(
    ("names", "options", "expected"),
    [
        ("x 1b.g=base 2.g 3.g _cons", {}, ["x", "", "g", "2", "3", "", "_cons"]),
        ("x 1b.g=base 2.g 3.g _cons", {"vsquish": True}, ["x", "g", "2", "3", "_cons"]),
        ("0b.d=base 1.d", {}, ["1.d"]),
        ("0b.d=base 1.d", {"one_line_indicators": False}, ["d", "1"]),
        ("0b.d=base 1.d 0b.d#co.x=base 1.d#c.x", {"baselevels": True}, ["d", "0", "1", "", "d#c.x", "1"]),
        ("0b.d=base 1.d 0b.d#co.x=base 1.d#c.x", {"allbaselevels": True}, ["d", "0", "1", "", "d#c.x", "0", "1"]),
        ("x o.z=omitted", {"noomitted": True}, ["x"]),
        ("1.a#1.b 2o.a#1o.b=empty", {"noemptycells": True}, ["a#b", "1 1"]),
        ("x c.x#c.x _cons", {}, ["x", "", "c.x#c.x", "", "_cons"]),
        ("L.y x L2.x LD.x 1L.d", {}, ["y", "L1.", "", "x", "--.", "L2.", "LD.", "", "1L.d"]),
        ("/y:0.t#c.cut1 /y:1.t#c.cut1", {}, ["/y", "t#c.cut1", "0", "1"]),
        ("/:var(e.y)#0.t /:var(e.y)#1.t", {}, ["var(e.y)", "t", "0", "1"]),
        ("ATE:r1vs0.t ATE:g2.t", {}, ["ATE", "t", "(1 vs 0)", "(2 vs mean)"]),
        ("r1vs0.t@1bn.g 2vs1bn.h", {}, ["t@g", "(1 vs 0) 1", "", "h", "2 vs 1"]),
        ("1._predict#1._at 1._predict#2._at", {}, ["_predict#_at", "1 1", "1 2"]),
        ("(1) _nl_1 displacement_cc", {"nolstretch": True}, ["(1)", "_nl_1", "displaceme~c"]),
    ],
)
def test_names_are_laid_out_by_term(names, options, expected):
    assert words(names, **options) == expected


def test_long_names_break_where_stata_breaks_them():
    assert stub("1.married#c.children", nolstretch=True) == ["     married#", "  c.children ", "          1  "]
    assert stub("/:corr(e.treatment,e.y)", nolstretch=True) == ["corr(e.tre~t,", "         e.y)"]


def test_long_labels_are_cut_or_wrapped():
    labels = {"g": {2: "Some college or more"}}
    assert words("2.g", labels, nolstretch=True)[1:] == ["Some coll.."]
    assert words("2.g", labels, nolstretch=True, fvwrap=3)[1:] == ["Some", "college or", "more"]
    assert words("2.g", labels, nolstretch=True, fvwrap=2, fvwrapon="width")[1:] == ["Some colleg", "e or more"]
    assert words("2.g", labels, nolstretch=True, fvwrap=0)[1:] == ["2"]
    assert words("2.g", labels, nofvlabel=True) == ["2.g"]


def test_wide_characters_keep_the_bar_in_line():
    assert stub("2.g", {"g": {2: "城市"}})[1] == "       城市  "


def test_rows_without_an_estimate_say_why():
    assert [line.partition("|")[2] for line in body("o.x=omitted z=constrained")] == [
        "          0  (omitted)",
        "        1.5  (constrained)",
    ]
    row = Row(Stripe("", "x"), 0, status="not estimable")
    assert render_coefficients(CoefficientTable([row]))[3].endswith("|          .  (not estimable)")


def test_legend_names_the_equation_only_where_there_are_several():
    assert [line.split()[-1] for line in body("y:x /:cut1", coeflegend=True) if "_b" in line] == ["_b[x]", "_b[/cut1]"]
    assert body("y:x s:1.z", coeflegend=True)[-1].endswith("1.5  _b[s:1.z]")


def test_bootstrap_titles_and_cluster_note():
    table = CoefficientTable(
        [],
        "y",
        estimate_above="Observed",
        vcetype="Bootstrap",
        interval_above="Normal-based",
        level=90,
        note_above="(a)",
    )
    assert render_coefficients(table)[:4] == [
        "(a)".rjust(78),
        "-" * 78,
        "             |   Observed   Bootstrap                         Normal-based",
        "           y | coefficient  std. err.      z    P>|z|     [90% conf. interval]",
    ]
    assert render_coefficients(table, DisplayOptions(noci=True))[3].endswith("z    P>|z|")
