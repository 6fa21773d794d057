"""Other ways to write the same command give the same result."""

import numpy as np
import pytest
from numpy.testing import assert_allclose


@pytest.fixture
def training(stata):
    stata.use("training")
    stata("scalar low = 2\nscalar ninety = 90\nmatrix M = (1, 2)\ngenerate old = age > 40")
    return stata


@pytest.mark.parametrize(
    ("typed", "plain"),
    [
        ("regress lwage age, nocon", "regress lwage age, noconstant"),
        ("probit trained age, noc", "probit trained age, noconstant"),
        ("regress lwage age, level(ninety) robust robust", "regress lwage age, level(90) robust"),
        ("tobit lwage age, ll(low) ul(low + M[1,1])", "tobit lwage age, ll(2) ul(3)"),
        ("probit trained age, iterate(low - 1)", "probit trained age, iterate(1)"),
        ("probit trained age, tech( bhhh  2 nr)", "probit trained age, technique(bhhh 2 nr 5)"),
        ("biprobit (a:trained=age,noc)(b : old school)", "biprobit (trained = age, noconstant) (old = school)"),
        ("ivregress 2sls lwage(trained=i.(old))school", "ivregress 2sls lwage school (trained = i.old)"),
    ],
)
def test_estimators(training, typed, plain):
    tables = []
    for line in (typed, plain):
        training(f"quietly {line}")
        tables.append(training.session.r.matrix("table").values)
    assert_allclose(*tables)


def test_biprobit_names_its_equations(training):
    training("biprobit (work: trained = age) (town: old = school)\npredict double p, xb2")
    assert training.value("e(depvar)") == "trained old"
    assert training.column("p")[0] == pytest.approx(training.value("[town]school * school[1] + _b[town:_cons]"))
    assert training.fails("biprobit (a: trained = age) (a: old = school)").code == 110


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("regress lwage age, level(school)", "option level(): 'school' found where a number expected"),
        ("regress lwage age, level(2*ninety)", "option level(): 180 is out of range"),
        ("probit trained age, iterate(low/4)", "'0.5' found where an integer expected"),
        ("regress lwage age, level(90) level(80)", "option level() may be specified only once"),
        ("probit trained age, log nolog", "may be specified only once"),
    ],
)
def test_options_that_remain_wrong(training, line, words):
    assert words in str(training.fails(line))


def test_at_takes_one_or_two_equals_signs(training):
    training("regress lwage age school\nmargins, at(age==30 school == (10(2)12))")
    expected = [training.value(f"_b[_cons] + 30*_b[age] + {school}*_b[school]") for school in (10, 12)]
    assert_allclose(training.session.r.matrix("b").values[0], expected)
    assert "nothing follows age=" in str(training.fails("margins, at(age==)"))


def test_brackets_serve_as_parentheses(training):
    training("generate young = [age < 35 | old]\nmatrix z = [0, 2 \\ 3, 4]")
    training("assert young == (age < 35 | old)")
    assert training.value("2*[1 + z[2,1]] - [-1]") == 9


def test_a_name_in_an_option_may_be_quoted(training):
    training('svmat M, names("m")\nxi i.old, prefix("k_")')
    assert {"m1", "m2", "k_old_1"} <= set(training.session.data.variables)


def test_list_shows_indicators(stata):
    stata.load(g=[1, 2, None], s=["a", "b", "c"])
    lines = stata("list s i.g, clean noobs").strip().splitlines()
    assert [line.split() for line in lines[1:]] == [["a", "1", "0"], ["b", "0", "1"], ["c", ".", "."]]
    assert lines[0].split() == ["s", "1b.g", "2.g"]


def test_string_inside_j(stata):
    stata.load(id=[1, 2], inc_a=[1, 3], inc_b=[2, 4])
    stata("reshape long inc_, i(id) j(part, string)")
    assert (stata.column("part"), stata.column("inc_")) == (["a", "b", "a", "b"], [1, 2, 3, 4])
    stata("reshape wide inc_, i(id) j(part,s)")
    assert stata.column("inc_b") == [2, 4]


@pytest.mark.parametrize("line", ["use kept, replace", "sysuse training, replace"])
def test_replace_means_clear(training, line):
    training("drop old\nsave kept\ngenerate changed = 1")
    training(line)
    assert "changed" not in training.session.data


def test_collapse_with_blanks_anywhere(stata):
    stata.load(a=[1, 3], b=[2, 6], c=[5, 9])
    stata("collapse a - b( max )top = c(p50)c")
    assert [stata.column(name) for name in ("a", "b", "top", "c")] == [[2], [4], [9], [7]]


def test_a_list_of_statistics(training):
    training("jackknife r(mean) v = r(Var) (gap = r(max) - r(mean)) (r(sum))/(r(N)) (eq: r(sd)): sum age in 1/9")
    age = np.array(training.column("age")[:9])
    expected = [age.mean(), age.var(ddof=1), age.max() - age.mean(), age.mean(), age.std(ddof=1)]
    assert_allclose(training.session.estimates.b, expected)


def test_a_log_with_a_blank_in_its_name(stata):
    assert "first run" in stata('log using out, name("first run") text')
    stata('log query "first run"')
    assert stata.value("r(status)") == "on"
    stata('log close "first run"')
    assert stata.fails('log close "first run"').code == 606


def test_esttab_takes_nocon_and_a_repeated_option(training):
    training("quietly regress lwage age")
    assert training("esttab, nocon se se(2)") == training("esttab, noconstant se(2)")
    assert "_cons" not in training("esttab, nocon")
