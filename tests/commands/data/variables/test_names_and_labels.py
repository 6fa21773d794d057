import pytest

from ermcli.data.notes import notes_of

NAMES = ["Age", "v1", "v10", "v02", "x_old"]


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("rename A years", "years v1 v10 v02 x_old"),
        ("rename (v1 v10) (v10 v1)", "Age v10 v1 v02 x_old"),
        ("rename (v1-v02) (a b c)", "Age a b c x_old"),
        ("rename v* q*", "Age q1 q10 q02 x_old"),
        ("rename *_old *", "Age v1 v10 v02 x"),
        ("rename *_* *[2]_*[1]", "Age v1 v10 v02 old_x"),
        ("rename *_* .*", "Age v1 v10 v02 old"),
        ("rename (Age v1) =_0", "Age_0 v1_0 v10 v02 x_old"),
        ("rename v# v(###)", "Age v001 v010 v002 x_old"),
        ("rename v(##) w(#)", "Age v1 w10 w2 x_old"),
        ("rename v? w?", "Age w1 v10 v02 x_old"),
        ("rename v# v#, renumber(5) sort", "Age v5 v7 v6 x_old"),
        ("rename (Age x_old) n#, addnumber", "n1 v1 v10 v02 n2"),
        ("rename *, upper", "AGE V1 V10 V02 X_OLD"),
        ("rename _all, lower", "age v1 v10 v02 x_old"),
        ("rename x_old v1, proper", "Age V1 v10 v02 X_Old"),
        ("rename v* q*, dryrun", "Age v1 v10 v02 x_old"),
        ("order v*, last sequential", "Age x_old v1 v02 v10"),
        ("aorder", "Age v1 v02 v10 x_old"),
        ("order x_old v10, before(v1)", "Age x_old v10 v1 v02"),
    ],
)
def test_rename_and_order(stata, line, expected):
    stata.load(**{name: [1] for name in NAMES})
    stata(line)
    assert list(stata.session.data.variables) == expected.split()


def test_value_labels_are_defined_changed_and_saved(stata):
    stata.load(x=[1], y=[2])
    stata("""
        label define l 1"one" 2 two -3 `"say "$""' .a "in, if"
        la val x y l
        label define l 2 "" 4 "a rather long one", modify
        label values y .
        label save l using saved
    """)
    table = stata.session.data.labels_of("x")
    assert list(table.values()) == ['say "$"', "one", "a rather long one", "in, if"]
    assert (stata.session.data["x"].format, stata.session.data["y"].value_label) == ("%17.0g", "")
    assert [stata.fails(f"label define l 1 other{option}").code for option in ("", ", add")] == [110, 180]
    stata("label drop _all\nrun saved")
    assert stata.session.data.value_labels == {"l": table}
    assert stata("numlabel, add\nlabel list l").splitlines()[2] == "           1 1. one"


@pytest.mark.parametrize("typed", ['x "Pay, in $ (net"', 'x"Pay, in $ (net"', 'x `"Pay, in $ (net"\''])
def test_variable_label(stata, typed):
    stata.load(x=[1])
    stata(f"label var {typed}")
    assert stata.session.data["x"].label == "Pay, in $ (net"


def test_each_language_keeps_its_labels(stata):
    stata.load(x=[1])
    stata("label variable x Wage\nlabel language de, new\nlabel variable x Lohn\nlabel language default")
    assert (stata.session.data["x"].label, stata.session.data["x"].characteristics) == ("Wage", {"_lang_v_de": "Lohn"})
    stata("label language default, delete")
    assert (stata.session.data["x"].label, stata.session.data["x"].characteristics) == ("Lohn", {})


def test_notes_and_characteristics(stata):
    stata.load(income=[1])
    stata("""
        note: about the data (see p. 3, if in doubt
        notes inc: first
        notes income : "second"
        notes income: third
        notes drop income in 1
        notes replace income in 3: last
        char income[unit] "euro"
        fvset base 3 income
    """)
    stored = stata.session.data["income"].characteristics
    assert (notes_of(stored), stored["note0"], stored["unit"]) == ({2: "second", 3: "last"}, "3", "euro")
    assert stored["_fv_base"] == "3"
    assert stata("notes _dta") == "\n_dta:\n  1.  about the data (see p. 3, if in doubt\n"
    assert stata("char list income[unit]").split() == ["income[unit]:", "euro"]


@pytest.mark.parametrize("line", ["format x y %9,2f", "format %9,2f x y", "format x y%9,2f"])
def test_format_stands_on_either_side(stata, line):
    stata.load(x=[1], y=[1])
    stata(line)
    assert {variable.format for variable in stata.session.data.variables.values()} == {"%9,2f"}


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("ds, has(type string)", "s"),
        ("ds, not(type str#)", "x y"),
        ("ds x, not", "y s"),
        ("ds, has(varlabel *WAGE*) insensitive", "y"),
        ("ds, has(varl)", "y"),
        ("lookfor hourly x", "x y"),
    ],
)
def test_variables_are_found_by_property(stata, line, expected):
    stata.load(x=[1], y=[1], s=["a"])
    stata(f'label variable y "Hourly wage"\n{line}')
    assert stata.session.r.macro("varlist") == expected
