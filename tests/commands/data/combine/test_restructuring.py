import numpy as np
import pandas as pd
import pytest


def rows(stata):
    return list(zip(*map(stata.column, stata.session.data.variables), strict=True))


def test_collapse_agrees_with_pandas(stata):
    random = np.random.default_rng(1)
    frame = pd.DataFrame({"g": random.integers(0, 6, 200).astype(float), "x": random.normal(size=200)})
    frame.loc[::7, "x"] = frame.loc[::31, "g"] = np.nan
    stata.load(**frame.to_dict("list"))
    names = {"mean": "mean", "median": "median", "sd": "std", "semean": "sem", "sum": "sum", "count": "count"}
    names |= {"min": "min", "max": "max", "firstnm": "first", "lastnm": "last"}
    stata("collapse " + " ".join(f"({name}) {name}_=x" for name in names) + ", by(g)")
    assert stata.column("g") == [0, 1, 2, 3, 4, 5, None]
    for name, method in names.items():
        np.testing.assert_allclose(stata.column(f"{name}_"), frame.groupby("g", dropna=False).x.agg(method))
    data = stata.session.data
    assert (data["median_"].label, data["count_"].type, data.sorted_by) == ("(p 50) x", "long", ("g",))


@pytest.mark.parametrize(
    ("weight", "expected"), [("fw", (2.5, 10, 4, 4)), ("aw", (2.5, 5, 4, 2)), ("pw", (2.5, 10, 4, 4))]
)
def test_collapse_weights(stata, weight, expected):
    stata.load(x=[1, 3, 9], w=[1, 3, 0])
    stata(f"collapse x (sum) s=x (rawsum) r=x (count) n=x [{weight}=w]")
    assert rows(stata) == [expected]


def test_collapse_takes_strings_conditions_and_casewise_rows(stata):
    stata.load(g=[1, 1, 2, 2], s=["", "b", "", ""], x=[1, 2, 3, 4], y=[None, 1, 1, 1])
    stata("collapse (first) a = s (firstnm) b=s (percent) x - y if x < 4, by(g)")
    assert rows(stata) == [(1, "", "b", pytest.approx(200 / 3), 50), (2, "", "", pytest.approx(100 / 3), 50)]
    stata.load(x=[1, 2, 4], y=[None, 1, 1])
    stata("collapse x y, cw")
    assert rows(stata) == [(3, 1)]


def test_contract_counts_combinations(stata):
    stata.load(a=[2, 1, 1, None], b=["y", "x", "x", "x"], w=[1, 1, 2, 9])
    stata("contract a b [fw=w], zero nomiss cpercent(c)")
    assert rows(stata) == [(1, "x", 3, 75), (1, "y", 0, 75), (2, "x", 0, 75), (2, "y", 1, 100)]


def test_expand_puts_copies_last(stata):
    stata.load(n=[2.6, 0, None, 2, 5])
    assert stata("expand = n in 1/4, generate(copy)") == "(3 observations created)\n"
    assert rows(stata)[4:] == [(5, 0), (2.6, 1), (2.6, 1), (2, 1)]


def test_fillin_adds_absent_combinations(stata):
    stata.load(a=[2, 1, 1], b=["y", "x", "x"], v=[1, 2, 3])
    stata("fillin a b")
    assert rows(stata) == [(1, "x", 2, 0), (1, "x", 3, 0), (1, "y", None, 1), (2, "x", None, 1), (2, "y", 1, 0)]


def test_reshape_goes_long_and_back(stata):
    stata.load(id=[2, 1], x9r=[1, 2], x10r=[3, 4], s9=["a", "b"], z=[7, 8])
    assert stata("reshape long x@r s, i(id) j(t)").splitlines() == [
        "(j = 9 10)",
        "(variable s10 not found)",
        "",
        "Data                               Wide   ->   Long",
        "-" * 77,
        "Number of observations                2   ->   4",
        "Number of variables                   5   ->   5",
        "j variable (2 values)                     ->   t",
        "xij variables:",
        "                               x9r x10r   ->   xr",
        "                                 s9 s10   ->   s",
        "-" * 77,
    ]
    long = [(1, 9, 2, "b", 8), (1, 10, 4, "", 8), (2, 9, 1, "a", 7), (2, 10, 3, "", 7)]
    assert rows(stata) == long
    stata('label variable xr "Rate" \n reshape wide \n save wide \n use wide')
    assert list(stata.session.data.variables) == ["id", "x9r", "s9", "x10r", "s10", "z"]
    assert stata("reshape wide") == "(already wide)\n"
    stata("reshape long")
    assert (rows(stata), stata.session.data["xr"].label) == (long, "Rate")


def test_reshape_takes_string_and_chosen_values_of_j(stata):
    stata.load(id=[1, 1, 2], k=["b", "a", "b"], v=[1, 2, 3])
    stata("reshape wide v, i(id) j(k) string")
    assert rows(stata) == [(1, 2, 1), (2, None, 3)]
    stata.load(id=[1], v1=[1], v2=[2], v3=[3])
    stata("reshape long v, i(id) j(t 1-2)")
    assert rows(stata) == [(1, 1, 1, 3), (1, 2, 2, 3)]


@pytest.mark.parametrize(
    ("line", "code", "words"),
    [
        ("reshape long x, i(id) j(k)", 9, "id does not uniquely identify the observations"),
        ("reshape long q, i(id t) j(k)", 111, "no xij variables found"),
        ("reshape wide x1 s, i(id) j(same)", 9, "values of variable same not unique within id"),
        ("reshape wide s, i(id) j(t)", 9, "variable x1 not constant within id"),
        ("reshape wide t x1, i(id) j(s)", 109, "add the option string"),
        ("reshape wide t s, i(id) j(x1)", 198, "t.5 invalid name"),
        ("reshape wide", 111, "not been reshaped"),
        ("collapse x1 (sum) x1", 198, "name conflict"),
        ("collapse id, by(id)", 198, "both target and by()"),
        ("collapse s", 109, "s is a string"),
        ("collapse (sd) x1 [pw=t]", 135, "sd not allowed with pweights"),
        ("collapse (meen) x1", 198, "the choices are mean"),
        ("collapse x1 if 0", 2000, "no observations"),
        ("expand 1e12", 901, "no room"),
    ],
)
def test_a_refusal_names_its_cause(stata, line, code, words):
    stata.load(id=[1, 1], t=[1, 2], same=[1, 1], x1=[0.5, 2], s=["a", "b"])
    error = stata.fails(line)
    assert (error.code, words in error.message) == (code, True), error.message


def test_reshape_says_why_names_with_leading_zeros_stay(stata):
    stata.load(id=[1], x09=[5], x10=[6])
    assert "x09 is not reshaped" in stata("preserve\nreshape long x, i(id) j(t)\nrestore")
    assert "note" not in stata("reshape long x, i(id) j(t) string") and stata.column("x") == [5, 6]
