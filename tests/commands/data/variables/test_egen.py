import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ermcli.commands.data.variables.egen.command import FUNCTIONS

RANDOM = np.random.default_rng(2)
FRAME = pd.DataFrame(RANDOM.integers(0, 5, (80, 4)), columns=list("gxyz")).mask(RANDOM.random((80, 4)) < 0.3)


@pytest.fixture
def loaded(stata):
    stata.load(**FRAME.to_dict("list"))
    return stata


def only_mode(x):
    modes = x.mode()
    return modes.iloc[0] if len(modes) == 1 else np.nan


@pytest.mark.parametrize(
    ("function", "options", "formula"),
    [
        ("mean(x)", "", "mean"),
        ("sd(x)", "", "std"),
        ("sum(x)", "", "sum"),
        ("count(x)", "", "count"),
        ("max(x)", "", "max"),
        ("max(x)", "missing", lambda x: x.max(skipna=False)),
        ("pctile(x)", "p(30)", lambda x: np.percentile(x.dropna(), 30, method="averaged_inverted_cdf")),
        ("std(x)", "mean(10) sd(2)", lambda x: 10 + 2 * (x - x.mean()) / x.std()),
        ("pc(x)", "prop", lambda x: x / x.sum()),
        ("rank(x)", "", lambda x: x.rank()),
        ("rank(-x)", "unique", lambda x: (-x).rank(method="first")),
        ("rank(x)", "track", lambda x: x.rank(method="min")),
        ("rank(x)", "field", lambda x: x.rank(method="min", ascending=False)),
        ("mode(x)", "", only_mode),
        ("mode(x)", "maxmode", lambda x: x.mode().max()),
        ("mode(x)", "minmode", lambda x: x.mode().min()),
        ("seq()", "from(3) to(1) block(2)", lambda x: 3 - np.arange(len(x)) // 2 % 3),
    ],
)
def test_functions_within_groups_match_pandas(loaded, function, options, formula):
    expected = FRAME[FRAME.y != 2].groupby("g", dropna=False).x.transform(formula).reindex(FRAME.index)
    loaded(f"generate row = _n\negen double a = {function} if y != 2, by(g) {options}")
    loaded(f"bysort g: egen double b = {function} if y != 2, {options}\nsort row")
    for name in "ab":
        assert_allclose(loaded.session.data[name].floats(), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("function", "formula"),
    [
        ("rowmean(x-z)", lambda f: f.mean(axis=1)),
        ("rowmedian(x y z)", lambda f: f.median(axis=1)),
        ("rowsd(x y z)", lambda f: f.std(axis=1)),
        ("rowmin(x y z)", lambda f: f.min(axis=1)),
        ("rsum(x y z)", lambda f: f.sum(axis=1)),
        ("rowtotal(x y z), missing", lambda f: f.sum(axis=1, min_count=1)),
        ("rowmiss(x y z)", lambda f: f.isna().sum(axis=1)),
        ("rownonmiss(x y z)", lambda f: f.count(axis=1)),
        ("rowfirst(x y z)", lambda f: f.bfill(axis=1).x),
        ("rowlast(x y z)", lambda f: f.ffill(axis=1).z),
        ("anycount(x y z), values(1/2)", lambda f: f.isin([1, 2]).sum(axis=1)),
        ("anymatch(x y z) if x == 1, v(4)", lambda f: f.isin([4]).any(axis=1) & (f.x == 1)),
        ("anyvalue(x), v(0 3)", lambda f: f.x.where(f.x.isin([0, 3]))),
        ("group(x y)", lambda f: f.groupby(["x", "y"]).ngroup() + 1),
        ("group(x y), missing", lambda f: f.groupby(["x", "y"], dropna=False).ngroup() + 1),
        ("tag(x y)", lambda f: ~f.duplicated(["x", "y"]) & f.x.notna() & f.y.notna()),
        ("cut(x), at(1,3,4)", lambda f: pd.cut(f.x, [1, 3, 4], right=False, labels=[1, 3]).astype(float)),
        ("cut(x), at(1 3 .) icodes", lambda f: pd.cut(f.x, [1, 3, np.inf], right=False, labels=False)),
        ("cut(x), group(2)", lambda f: (f.x >= f.x.median()).astype(float).where(f.x.notna())),
        ("fill(1 1 3 3)", lambda f: 1 + f.index // 2 * 2),
    ],
)
def test_other_functions_match_pandas(loaded, function, formula):
    loaded(f"egen double a = {function}")
    assert_allclose(loaded.session.data["a"].floats(), np.array(formula(FRAME[["x", "y", "z"]]), dtype=float))


def test_subscripts_stay_within_the_groups_of_by(stata):
    stata.load(g=[2, 1, 2, 1, 2], x=[5, 6, 7, 6, 7])
    stata("egen changes = total(x != x[_n-1]), by(g)")
    assert (stata.column("g"), stata.column("changes")) == ([2, 1, 2, 1, 2], [2, 1, 2, 1, 2])


def test_strings_and_labels(stata):
    stata.load(s=["b c d", "a", "b c d"], x=[1, 2.5, 1])
    stata("""
        label define x 1 one
        label values x x
        egen joined = concat(s x), punct(", ") decode
        egen head = ends(s)
        egen tail = ends(s), tail
        egen last = ends(s), last
        egen usual = mode(s)
        egen both = group(s x), label
    """)
    assert stata.column("joined")[:2] == ["b c d, one", "a, 2.5"]
    assert [stata.column(name)[:2] for name in ("head", "tail", "last")] == [["b", "a"], ["c d", ""], ["d", "a"]]
    assert stata.column("usual") == ["b c d"] * 3
    assert stata.session.data.labels_of("both") == {1: "a 2.5", 2: "b c d one"}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_function_copes_with_no_rows_selected(stata, name):
    stata.load(x=[1, 2], s=["a", "b"])
    argument = {"seq": "", "fill": "1 2", "ends": "s", "diff": "x x"}.get(name, "x")
    option = "values(1)" if name.startswith("any") else "group(2)" if name == "cut" else ""
    stata(f"egen a = {name}({argument}) if 0, {option}")
    zero = name in ("tag", "anycount", "anymatch")
    assert stata.column("a") == [0 if zero else "" if name in ("ends", "concat") else None] * 2


def test_concat_cuts_only_labels(stata):
    stata.load(x=[123])
    assert "requires option decode" in stata.fails("egen c = concat(x x), maxlength(2)").message
