import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ermcli.data.dataset import Dataset, Variable
from ermcli.missing import MISSING_BY_NAME


def save(stata, name="other", **columns):
    stata.load(**columns)
    stata(f"save {name}, replace")


def rows(stata, *names):
    return list(zip(*map(stata.column, names or stata.session.data.variables), strict=True))


def test_merge_orders_rows_and_reports_as_stata_does(stata):
    save(stata, id=[4, 1, 1, None], b=[40, 10, 11, 0])
    stata.load(id=[3, None, 1], a=["c", "m", "a"])
    assert stata("merge 1:m id using other").splitlines() == [
        "",
        "    Result                      Number of obs",
        "    -----------------------------------------",
        "    Not matched                             2",
        "        from master                         1  (_merge==1)",
        "        from using                          1  (_merge==2)",
        "",
        "    Matched                                 3  (_merge==3)",
        "    -----------------------------------------",
    ]
    assert rows(stata) == [(1, "a", 10, 3), (3, "c", None, 1), (None, "m", 0, 3), (1, "a", 11, 3), (4, "", 40, 2)]
    assert stata.session.data.labels_of("_merge")[3] == "Matched (3)"
    assert len(set(stata.session.data.row_ids)) == 5


def test_many_to_many_repeats_the_last_row_of_the_shorter_side(stata):
    save(stata, id=[1, 1, 2, 2, 2], b=[1, 2, 3, 4, 5])
    stata.load(id=[1, 1, 1, 2, 2], a=[1, 2, 3, 4, 5])
    stata("merge m:m id using other")
    assert rows(stata, "a", "b") == [(1, 1), (2, 2), (3, 2), (4, 3), (5, 4), (5, 5)]


@pytest.mark.parametrize(
    ("options", "values", "results"),
    [
        ("", [1, None, 3, 4], [3, 3, 3, 3]),
        ("update", [1, 20, 3, 4], [3, 4, 5, 3]),
        ("update replace", [1, 20, 30, 4], [3, 4, 5, 3]),
        ("update keep(match_up 5)", [20, 3], [4, 5]),
    ],
)
def test_update_fills_and_flags(stata, options, values, results):
    save(stata, x=[1, 20, 30, None])
    stata.load(x=[1, None, 3, 4])
    stata(f"merge 1:1 _n using other, {options}")
    assert (stata.column("x"), stata.column("_merge")) == (values, results)


KEYS = st.lists(st.tuples(st.integers(0, 3), st.sampled_from(["", "a", "é"])), min_size=1, max_size=8)


@settings(max_examples=25)
@given(KEYS, KEYS, st.booleans())
def test_merge_and_joinby_agree_with_pandas(new_stata, left, right, unique):
    stata = new_stata()
    master = pd.DataFrame(left, columns=["k", "s"]).assign(a=range(len(left)))
    using = pd.DataFrame(sorted(set(right)) if unique else right, columns=["k", "s"]).reset_index(names="b")
    save(stata, **using.to_dict("list"))
    stata.load(**master.to_dict("list"))
    stata("merge m:1 k s using other" if unique else "joinby k s using other, unmatched(both)")
    expected = master.merge(using, how="outer")[["k", "s", "a", "b"]].fillna(-1)
    found = [tuple(-1 if cell is None else cell for cell in row) for row in rows(stata, "k", "s", "a", "b")]
    assert sorted(found) == sorted(expected.itertuples(index=False, name=None))


@pytest.mark.parametrize(
    ("line", "code", "words"),
    [
        ("merge 1:1 id using other", 459, "does not uniquely identify observations in the master data\n(id == 1 in 2"),
        ("merge m:1 id using other, assert(match) keepusing(b)", 9, "not all observations matched"),
        ("merge m:1 id using other, generate(b)", 110, "b already defined in the using data"),
        ("merge m:1 a using other", 111, "a not found in the using data"),
        ("merge m:1 s using other", 106, "key variable s is str1 in master but double in using data"),
        ("merge m:1 id using other, replace", 198, "requires option update"),
        ("merge m:1 id using nowhere", 601, "nowhere.dta not found"),
        ("merge 2:1 id using other", 198, "1:1, m:1"),
        ("append using other", 106, "add the option force"),
    ],
)
def test_a_refused_join_changes_nothing(stata, line, code, words):
    save(stata, id=[1, 2], b=[5, 6], **({"s": [1, 2]} if code == 106 else {}))
    stata.load(id=[1, 1], a=[1, 2], s=["x", "y"])
    before = stata.session.data
    error = stata.fails(line)
    assert (error.code, words in error.message) == (code, True), error.message
    assert stata.session.data is before


def test_append_widens_types_without_losing_a_value(stata):
    refused = MISSING_BY_NAME[".r"]
    stata.session.data = Dataset.of([Variable.of("x", np.array([0.5, refused]), "float")])
    stata("save other")
    stata.session.data = Dataset.of([Variable.of("x", np.array([16_777_217.0]), "long")])
    assert "x was long, now double" in stata("append using other other.dta, generate(from)")
    assert stata.session.data["x"].doubles().tolist() == [16_777_217, 0.5, refused, 0.5, refused]
    assert stata.column("from") == [0, 1, 1, 2, 2]


def test_append_fills_absent_variables_and_forces_clashing_ones(stata):
    save(stata, x=["a"], t=["new"], unwanted=[1])
    stata.load(x=[1], y=[2])
    stata("append using other, force keep(x t)")
    assert rows(stata) == [(1, 2, ""), (None, None, "new")]


def test_the_masters_value_labels_win_and_notes_add_up(stata):
    stata("""
        set obs 1
        generate x = 1
        label define yes 1 "oui"
        label define only 1 "seul"
        char _dta[note0] 1
        char _dta[note1] theirs
        save other
        label drop _all
        label define yes 1 "yes"
        char _dta[note1] ours
    """)
    assert "(label yes already defined)" in stata("append using other")
    data = stata.session.data
    assert data.value_labels == {"yes": {1: "yes"}, "only": {1: "seul"}}
    assert data.characteristics == {"note0": "2", "note1": "ours", "note2": "theirs"}


def test_joinby_drops_unmatched_rows_and_cross_pairs_all(stata):
    save(stata, id=[1, 1, 3], b=[1, 2, 3])
    stata.load(id=[2, 1, 1], a=[1, 2, 3])
    stata("joinby using other")
    assert rows(stata) == [(1, 2, 1), (1, 2, 2), (1, 3, 1), (1, 3, 2)]
    stata.load(a=[7, 8])
    stata("cross using other")
    assert rows(stata, "a", "b") == [(7, 1), (8, 1), (7, 2), (8, 2), (7, 3), (8, 3)]


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("id using other", {"id": [1, 1, 2, 3], "y": [10, 10, None, 30], "z": [5, 5, None, 6], "_merge": [3, 3, 1, 2]}),
        (
            "id using other, nokeep keep(y) _merge(m) sort uniqusing",
            {"id": [1, 1, 2], "y": [10, 10, None], "m": [3, 3, 1]},
        ),
        ("using other, keep(z)", {"id": [1, 1, 2], "z": [5, 6, None], "_merge": [3, 3, 1]}),
    ],
)
def test_the_old_syntax_of_merge(stata, line, expected):
    stata.load(id=[1, 3], y=[10, 30], z=[5, 6])
    stata("save other")
    stata.load(id=[1, 1, 2])
    assert stata.fails("merge id using other, sort").code == 459
    assert (
        stata.fails("merge id using other, nogenerate").code
        == stata.fails("merge m:1 id using other, nokeep").code
        == 198
    )
    assert "old merge syntax" in stata(f"merge {line}")
    assert {name: stata.column(name) for name in stata.session.data.variables} == expected
