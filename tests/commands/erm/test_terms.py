"""Factor-variable lists, by the names of the columns that they give."""

import numpy as np
import pytest


@pytest.fixture
def data(stata):
    rng = np.random.default_rng(1)
    a, b = rng.choice([1, 2, 3], 200, p=[0.2, 0.6, 0.2]), rng.integers(0, 2, 200)
    stata.load(y=rng.normal(size=200), x=rng.normal(size=200), z=rng.normal(size=200), a=a, b=b, t=np.arange(200))
    stata("tsset t")
    return stata


def columns(stata, varlist):
    stata(f"regress y {varlist}")
    return " ".join(stripe.name for stripe in stata.session.estimates.names[:-1])


@pytest.mark.parametrize(
    ("varlist", "names"),
    [
        ("i.a", "1b.a 2.a 3.a"),
        ("ib3.a", "1.a 2.a 3b.a"),
        ("b2.a", "1.a 2b.a 3.a"),
        ("ib(last).a", "1.a 2.a 3b.a"),
        ("ib(freq).a", "1.a 2b.a 3.a"),
        ("ib(#2).a", "1.a 2b.a 3.a"),
        ("ibn.a", "1.a 2.a 3o.a"),
        ("2.a 1.b", "2.a 1.b"),
        ("i(2 3).a", "2.a 3.a"),
        ("i.(a b)", "1b.a 2.a 3.a 0b.b 1.b"),
        ("o.x z", "o.x z"),
        ("x x", "x o.x"),
        ("c.x##c.x", "x c.x#c.x"),
        ("c.x##c.x x", "x c.x#c.x"),
        ("c.x#b", "0b.b#c.x 1.b#c.x"),
        ("b##c.x", "0b.b 1.b x 0b.b#co.x 1.b#c.x"),
        ("b##c.(x z)", "0b.b 1.b x z 0b.b#co.x 1.b#c.x 0b.b#co.z 1.b#c.z"),
        ("a#b", "1b.a#0b.b 1b.a#1.b 2.a#0b.b 2.a#1.b 3.a#0b.b 3.a#1.b"),
        ("a##b", "1b.a 2.a 3.a 0b.b 1.b 1b.a#0b.b 1b.a#1o.b 2o.a#0b.b 2.a#1.b 3o.a#0b.b 3.a#1.b"),
        ("L(0/2).x", "x L.x L2.x"),
        ("l.i.b d.x", "0bL.b 1L.b D.x"),
        ("L.x F.L.z", "L.x z"),
    ],
)
def test_names_of_columns(data, varlist, names):
    assert columns(data, varlist) == names


def test_a_declared_base_holds(data):
    data("fvset base 3 a")
    assert columns(data, "i.a") == "1.a 2.a 3b.a"


def test_interactions_equal_products_made_by_hand(data):
    data("generate double bx = b*x \n generate double xx = x^2 \n regress y b x bx xx")
    by_hand = [data.value(f"_b[{name}]") for name in ("bx", "xx")]
    data("regress y b##c.x c.x#c.x")
    assert [data.value("_b[c.x#1.b]"), data.value("_b[c.x#c.x]")] == pytest.approx(by_hand)


def test_an_empty_cell_is_told_from_an_omitted_one(data):
    output = data("regress y a#b if !(a == 3 & b == 1)")
    assert "3.a#1.b identifies no observations" in output
    assert "(empty)" in output


def test_a_sum_rounded_to_float_is_collinear_but_a_large_shift_is_not(data):
    data("generate float total = x + z \n generate double far = x + 1e6")
    assert columns(data, "x z total") == "x z o.total"
    assert columns(data, "c.far##c.far") == "far c.far#c.far"


@pytest.mark.parametrize(
    ("varlist", "code"), [("i.x", 452), ("ib1.a ib2.a#b", 198), ("r.a", 198), ("i.d.a", 198), ("i.t#i.L.t", 915)]
)
def test_refusals(data, varlist, code):
    assert data.fails(f"regress y {varlist}").code == code
