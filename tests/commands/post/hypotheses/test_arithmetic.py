"""lincom, test, constraint and nlcom read arithmetic as display does."""

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

ATOMS = ["2", "3", ".5", "1.e1", "1d-1", "_pi", "k", "scalar(k)", "[2]", "(k>1)", "!0", "e(N)"]
ATOMS += ["M[1,2]", "M[1,k-1]", "e(b)[1,2]", "trace(S)", "rowsof(M)"]
CONSTANTS = st.recursive(
    st.sampled_from(ATOMS),
    lambda inner: st.one_of(
        st.builds("{}{}{}".format, inner, st.sampled_from(["+", "-", "*", "/", "^", " /", " - ", "^-"]), inner),
        st.builds(str.format, st.sampled_from(["-{}", "({})", "abs({})", "sqrt({})", "max({}, k)"]), inner),
    ),
    max_leaves=5,
)
FORMS = st.sampled_from(["{0}*{x}", "{x}*{0} + {1}", "-{x}/({0}) - ({1})*{z}", "({x} - {z})*{0}", "{1} - {0}*-{x}"])


@pytest.fixture
def fitted(stata):
    stata.use("training")
    stata("quietly regress lwage age school\nscalar k = 3\nmatrix M = (2, 5)\nmatrix S = I(2)")
    return stata


@given(form=FORMS, first=CONSTANTS, second=CONSTANTS)
def _agrees_with_display(stata, form, first, second):
    assume(all(1e-4 < abs(stata.value(constant)) < 1e4 for constant in (first, second)))
    bare = form.format(first, second, x="age", z="school")
    full = form.format(first, second, x="_b[age]", z="_b[school]")
    expected = stata.value(full)
    assume(abs(expected) < 1e8)
    for text in (bare, full):
        stata(f"quietly lincom {text}")
        assert stata.value("r(estimate)") == pytest.approx(expected, rel=1e-9, abs=1e-9), text
    se = stata.value("r(se)")
    assume(se > 1e-8)
    stata(f"quietly test {bare} == 1")
    assert stata.value("r(F)") == pytest.approx(((expected - 1) / se) ** 2, rel=1e-6, abs=1e-9)
    stata(f"quietly nlcom (value: {full})")
    assert stata.value("r(b)[1,1]") == expected


def test_random_expressions_agree_with_display(fitted):
    _agrees_with_display(fitted)


def test_a_constraint_reads_the_same_arithmetic(fitted):
    fitted("constraint 1 2^3^2*age = -k^2 /_pi + M[1,2]\nquietly eregress lwage age school, constraints(1)")
    assert fitted.value("64*_b[age]") == pytest.approx(fitted.value("-k^2/_pi + 5"))


def test_names_with_levels_of_over(fitted):
    fitted("quietly mean age, over(trained)\nlincom c.age@1.trained - c.age@0.trained")
    assert fitted.value("r(estimate)") == pytest.approx(fitted.value("e(b)[1,2] - e(b)[1,1]"))


@pytest.mark.parametrize(
    ("typed", "code"),
    [
        ("age^2", 131),
        ("2^age", 131),
        ("M[1,age]", 131),
        ("(age > 0)", 131),
        ("trained*age", 111),  # a variable outside the model is not read as its first value
        ("ln(trained + 1)*age", 111),
        ("age/0", 198),
        ("ln(0)*age", 198),
    ],
)
def test_what_is_not_a_linear_combination(fitted, typed, code):
    assert fitted.fails(f"lincom {typed}").code == code


def test_a_constant_that_the_model_lacks_is_not_one(fitted):
    assert fitted.fails("regress lwage age, noconstant\nlincom age + _cons").code == 111
