"""The rows and columns of a fit's table that are not plain coefficients."""

import re

import numpy as np
import pytest

from ermcli.render.numbers import whole_text
from ermcli.wording import plain_number


@pytest.fixture
def stata(stata):
    stata.use("training")
    stata("quietly keep in 1/600\ngenerate o = age/100\ngenerate p = school/50")
    return stata


def body(output):
    """The table's lines, with their blanks squeezed."""
    return [" ".join(line.split()) for line in output.splitlines() if "|" in line]


@pytest.mark.parametrize(
    "lines",
    [
        "eregress lwage school, select(works = children age) eform",
        "eregress lwage school, select(works = children age)\neregress, eform",
        "eregress lwage school, select(works = children age)\nestimates replay, eform",
        "svyset town\nsvy: eregress lwage school, select(works = children age) eform",
        "svyset town\nsvy, eform: eregress lwage school, select(works = children age)",
        "bootstrap, reps(3) seed(1) eform: eregress lwage school, select(works = children age)",
        "eregress lwage school, select(works = children age) eform vce(bootstrap, reps(3) seed(1))",
    ],
)
def test_eform_exponentiates_the_first_equation_only(stata, lines):
    output = stata(lines)
    assert "exp(b)" in output
    assert "Note: Estimates are transformed only in the first equation." in output
    ratio = np.exp(stata.value("_b[school]"))
    assert stata.value("r(table)[1,1]") == pytest.approx(ratio)
    assert stata.value("r(table)[2,1]") == pytest.approx(ratio * stata.value("_se[school]"))
    assert stata.value("r(table)[1,3]") == stata.value("_b[works:children]")
    assert [stata.value(f"r(table)[9,{column}]") for column in (1, 3)] == [1, 0]


def test_eform_takes_a_title(stata):
    assert "| Ratio Std. err." in body(stata("xtset town\nxteregress lwage school, eform(Ratio)"))[0]


@pytest.mark.parametrize(
    ("command", "before"),
    [
        ("probit works age, offset(o)", {"o": "_cons"}),
        ("oprobit satisfaction school, offset(o)", {"o": "school"}),
        ("intreg lwage lwage school, offset(o)", {"o": "_cons"}),
        ("heckman lwage school, offset(o) select(works = children, offset(p))", {"o": "_cons", "p": "_cons"}),
        ("eregress lwage school, select(works = children, noconstant offset(p)) eform", {"p": "children"}),
    ],
)
def test_an_offset_ends_its_equation(stata, command, before):
    lines = body(stata(command))
    found = {
        line.split()[0]: lines[at - 1].split()[0] for at, line in enumerate(lines) if line.endswith("| 1 (offset)")
    }
    assert found == before
    assert stata.value("colsof(r(table))") == stata.value("colsof(e(b))")


def test_an_offset_alone_stands_above_the_cutpoints(stata):
    lines = body(stata("oprobit satisfaction, offset(o)"))
    assert lines[1] == "o | 1 (offset)"
    assert lines[2].startswith("/cut1 |")


def test_what_follows_from_a_fixed_parameter_is_constrained(stata):
    stata("constraint 1 [/]athrho = 0.5\nconstraint 2 [/]lnsigma = 0")
    model = "heckman lwage school, select(works = children age)"
    lines = body(stata(f"{model} constraints(1)"))
    assert [line for line in lines if "(constrained)" in line] == [
        "/athrho | .5 (constrained)",
        "rho | .4621172 (constrained)",
    ]
    assert body(stata(f"{model} constraints(1 2)"))[-2:] == [
        "sigma | 1 (constrained)",
        "lambda | .4621172 (constrained)",
    ]


@pytest.mark.parametrize(("a", "b", "name"), [(1, 3, "1b.a#3.b"), (1, 1, "1b.a#1b.b"), (2, 3, "2.a#3.b")])
def test_an_empty_cell_has_a_note_and_a_row(stata, a, b, name):
    stata("generate a = 1 + mod(_n, 3)\ngenerate b = ceil(_n/200)")
    output = stata(f"regress age a##b if a != {a} | b != {b}")
    assert f"note: {name} identifies no observations in the sample." in output
    assert f"{a} {b} | 0 (empty)" in body(output)
    assert stata.value("e(df_m)") == 7
    assert [line for line in body(stata("margins a#b")) if "not estimable" in line] == [f"{a} {b} | . (not estimable)"]
    assert "(empty)" not in stata("regress, noemptycells")


def test_estimates_with_no_variance_have_one_column(stata):
    output = stata("matrix m = (1.5, 2.5)\nmatrix colnames m = first second\nereturn post m\nereturn display")
    assert body(output) == ["| Coefficient", "first | 1.5", "second | 2.5"]


@pytest.mark.parametrize(
    ("value", "text"),
    [(1000001, "1000001"), (-1e15, "-1000000000000000"), (1234567.5, "1234567.5"), (1 / 3, "0.333333")],
)
def test_plain_numbers(value, text):
    assert plain_number(value) == text


def test_a_format_applies_only_to_what_is_not_whole():
    assert [whole_text(value, "%8.0g") for value in (12345678.0, 2 / 3, np.nan)] == ["12345678", ".666667", "."]


def test_large_levels_and_degrees_of_freedom_are_shown_in_full(stata):
    stata("generate long level = 10000000 + satisfaction\ngenerate long count = 50000")
    shown = [
        stata("regress age school [fweight = count]\ntest school"),
        stata("oprobit level school\nmargins\npredict p*\ndescribe p1"),
        stata("eoprobit level school, extreat(trained)\nestat teffects"),
        stata("regress age i.level\nmargins, at(level = 10000002)\ntabstat age [fweight = count], statistics(n)"),
    ]
    assert "F(1, 29999998)" in shown[0]
    assert "F(  1,29999998)" in shown[0]
    assert "level==10000002" in shown[1]
    assert "Pr10000002" in shown[2]
    assert "level = 10000002" in shown[3] and "30000000" in shown[3]
    assert not re.search(r"\de\+07", "".join(shown[1:]))
