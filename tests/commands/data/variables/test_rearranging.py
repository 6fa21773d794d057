"""stack, xpose, mkspline, vl, move, renpfix, and egen's nvals() and wtmean()."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline


@pytest.fixture
def stata(stata):
    stata.load(a=[1, 2], b=[3, 4], c=[5, None], d=[7, 8.5])
    return stata


def table(stata):
    return {name: stata.column(name) for name in stata.session.data.variables}


def test_stack(stata):
    assert stata.fails("stack a b c d, into(x y)").code == 4
    assert stata.fails("stack a b c, group(2) clear").code == 198
    stata("preserve\nstack a b c d, into(x y) clear")
    assert table(stata) == {"_stack": [1, 1, 2, 2], "x": [1, 2, 5, None], "y": [3, 4, 7, 8.5]}
    stata("restore\nstack a b a d if a == 2, group(2) wide clear")
    assert table(stata) == {"_stack": [1, 2], "a": [2, 2], "b": [4, 8.5], "d": [None, 8.5]}


def test_xpose_twice_gives_the_data_back(stata):
    before = table(stata)
    stata("xpose, clear varname promote format(%6.2f)")
    assert table(stata) == {"v1": [1, 3, 5, 7], "v2": [2, 4, None, 8.5], "_varname": list("abcd")}
    assert (stata.session.data["v1"].type, stata.session.data["v1"].format) == ("double", "%6.2f")
    stata("xpose, clear")
    assert table(stata) == before


def test_move_and_renpfix(stata):
    stata("move d b")
    assert list(table(stata)) == list("adbc")
    stata("move a b")
    assert list(table(stata)) == list("dbac")
    stata("rename (a b) (inc80 inc81)\nrenpfix inc y")
    assert list(table(stata)) == ["d", "y81", "y80", "c"]
    assert [stata.fails(line).code for line in ("renpfix none x", "renpfix y")] == [111, 198]


def test_linear_splines(stata):
    stata.load(x=[0, 3, 7, 12, None])
    stata("mkspline a 2 b 10 c = x\nmkspline m 3 = x, marginal\nmkspline p 2 = x, pctile")
    assert [stata.column(name)[:4] for name in "abc"] == [[0, 2, 2, 2], [0, 1, 5, 8], [0, 0, 0, 2]]
    assert (stata.column("m2"), stata.column("m3")[3]) == ([0, 0, 3, 8, None], 4)
    assert stata.column("p2")[:4] == [0, 0, 2, 7]
    assert [stata.fails(f"mkspline {typed} = x").code for typed in ("e 5 f 1 g", "a 1 h", "e f")] == [498, 110, 198]


def test_a_cubic_spline_spans_the_natural_splines_on_its_knots(stata):
    x = np.linspace(0, 10, 99)
    stata.load(x=x)
    assert "knot4" in stata("set type double\nmkspline s = x, cubic nknots(4) displayknots")
    knots = stata.session.r.matrix("knots").values[0]
    assert_allclose(knots, np.percentile(x, [5, 35, 65, 95], method="weibull"))
    inside = (x >= knots[0]) & (x <= knots[-1])
    basis = np.column_stack([np.ones(99), *(stata.column(f"s{place}") for place in (1, 2, 3))])
    natural = CubicSpline(knots, [1, -2, 4, 0], bc_type="natural")(x[inside])
    assert_allclose(basis[inside] @ np.linalg.lstsq(basis[inside], natural)[0], natural, atol=1e-9)
    assert_allclose(np.diff(basis[-4:], 2, axis=0), 0, atol=1e-9)


def test_variable_lists_are_macros_that_the_dataset_can_rebuild(stata):
    stata.use("training")
    stata("vl set female region age distance, dummy")
    kinds = "$vldummy, $vlcategorical, $vluncertain, $vlcontinuous"
    assert stata.session.expand(kinds) == "female, region, age, distance"
    stata("vl move (age) vlcontinuous\nvl create x = vlcontinuous + (school)\nvl modify x = x - (distance)")
    stata("vl substitute terms = i.vlcategorical##c.x\nsave lists\nmacro drop _all\nuse lists\nvl rebuild")
    assert stata.session.expand("$x; $terms") == "age school; i.(region)##c.(age school)"
    assert "$vlcontinuous" in stata("vl list (age)") and stata.fails("vl create x = (age)").code == 110
    stata("vl drop (age), user\nvl dir")
    assert (stata.value("r(k_x)"), stata.value("r(k_vlcontinuous)")) == (1, 2)
    assert stata("vl drop x\nvl clear, system") == "" and stata.session.expand("$x$vldummy") == ""


def test_distinct_values_and_weighted_means_within_groups(stata):
    stata.load(g=[1, 1, 1, 2, 2], x=[4, 4, 10, None, 3], w=[1, 2, 3, 1, None])
    stata("egen n = nvals(x), by(g)\negen all = nvals(x), missing\nbysort g: egen m = wtmean(x), weight(w)")
    assert (stata.column("n"), stata.column("all"), stata.column("m")) == (
        [2, 2, 2, 1, 1],
        [4] * 5,
        [7, 7, 7, None, None],
    )


def test_a_variable_list_leaves_a_characteristic_of_its_name(stata):
    stata.load(x=[1])
    stata("char _dta[source] census\nvl create source = (x)")
    assert stata.session.data.characteristics["source"] == "census"
    assert stata.fails("vl modify other = (x)").code == 111
