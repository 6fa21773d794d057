import numpy as np
import pytest
from numpy.testing import assert_allclose

from ermcli.missing import MISSING_BY_NAME


def test_generate_counts_missing_values_and_places_the_variable(stata):
    stata.load(a=[1, 2, None], b=[0, 0, 0])
    assert stata("generate int c = a + .9 in 2/3, after(a)") == "(2 missing values generated)\n"
    assert (list(stata.session.data.variables), stata.column("c")) == (["a", "c", "b"], [None, 2, None])


@pytest.mark.parametrize(
    ("start", "value", "end"),
    [
        ("byte", "100", "byte"),
        ("byte", "101", "int"),
        ("byte", ".z", "byte"),
        ("int", "-32768", "long"),
        ("int", ".5", "float"),
        ("long", ".5", "double"),
        ("long", "2^31", "double"),
        ("float", "2^60", "float"),
    ],
)
def test_replace_promotes_and_keeps_extended_missing_values(stata, start, value, end):
    stata(f"set obs 2\ngenerate {start} x = .b\nreplace x = {value} in 1")
    assert stata.session.data["x"].type == end
    assert (stata.value("x[1]"), stata.value("x[2]")) == (stata.value(value), MISSING_BY_NAME[".b"])


def test_long_columns_are_right_across_blocks(stata):
    n = np.arange(1, 70_001)
    stata("set obs 70000\ngenerate n = _n\ngenerate double x = ln(mod(n, 7)) + _N / _n\ngenerate total = sum(1)")
    stata('generate s = "a" + string(n)\ngenerate one = 1')
    assert_allclose(stata.session.data["x"].floats(), np.log(np.where(n % 7, n % 7, np.nan)) + 70_000 / n)
    assert [stata.column(name)[-1] for name in ("total", "s", "one")] == [70_000, "a70000", 1]


def test_a_name_may_stand_in_parentheses(stata):
    stata("set obs 1\ngen (a) = 1\negen(b)=total(a)\nreplace (b) = b + 1")
    assert stata.column("b") == [2]


def test_replace_reports_real_changes(stata):
    stata("set obs 3\ngenerate byte x = _n")
    assert stata("replace x = cond(_n == 1, ., 500) if _n < 3") == (
        "variable x was byte now int\n(2 real changes made, 1 to missing)\n"
    )
    assert stata("replace x = 3 in 3") == "(0 real changes made)\n"
    stata("replace x = 1e6 in 3, nopromote")
    assert stata.column("x") == [None, 500, None]


def test_replace_sees_its_own_changes_within_groups(stata):
    random = np.random.default_rng(1)
    g, x = sorted(random.integers(0, 9, 60)), [None if u < 0.5 else round(u * 100) for u in random.random(60)]
    stata.load(g=g, x=x)
    stata("bysort g: replace x = x[_n-1] + 1 if missing(x)")
    for row in range(1, 60):
        if x[row] is None and g[row] == g[row - 1] and x[row - 1] is not None:
            x[row] = x[row - 1] + 1
    assert stata.column("x") == x


def test_only_a_real_change_clears_the_sort_mark(stata):
    stata.load(a=[2, 1], b=[1, 1])
    stata("sort a b\nreplace a = a\ncompress\nlabel variable a A\nrename a c")
    assert stata.session.data.sorted_by == ("c", "b")
    stata("replace b = 5")
    assert stata.session.data.sorted_by == ("c",)


def test_gsort_puts_missing_values_last_unless_told(stata):
    stata.load(x=[1, None, 3, 3], s=["a", "b", "c", "d"])
    stata("gsort -x -s, generate(rank)")
    assert (stata.column("s"), stata.column("rank")) == (["d", "c", "a", "b"], [1, 2, 3, 4])
    stata("gsort - x +s, mfirst")
    assert stata.column("s") == ["b", "c", "d", "a"]
    stata("sort s in 2/4")
    assert stata.column("s") == ["b", "a", "c", "d"]


def test_input_reads_missing_values_strings_and_comments(stata):
    stata("""
        input x str3 s byte(b c)
        . "a b" 1, .a  // a comment
        * another

        -1e2 abcdef 200 2
        end
        input
        .5 "" 3 4
        end
    """)
    assert [stata.column(name) for name in "xsb"] == [[None, -100, 0.5], ["a b", "abc", ""], [1, None, 3]]


def test_keep_and_drop(stata):
    stata.load(g=[1, 1, 2, 2, 2], x=[1, 2, 3, 4, 5], y=[0] * 5)
    assert stata("bysort g: drop if _n == _N\nkeep in 2/l") == "(2 observations deleted)\n(1 observation deleted)\n"
    stata("keep x\nset obs 3")
    assert (list(stata.session.data.variables), stata.column("x")) == (["x"], [3, 4, None])


def test_compress_and_recast_lose_nothing(stata):
    stata('set obs 2\ngenerate double a = 200\ngenerate b = 2^31\ngenerate double c = .5\ngenerate str20 s = "é"')
    assert stata("compress").endswith("  (48 bytes saved)\n")
    assert [variable.type for variable in stata.session.data.variables.values()] == ["int", "float", "double", "str2"]
    assert stata("recast int c") == "c:  2 values would be changed; not changed\n"
    stata("recast int c, force")
    assert stata.column("c") == [0, 0]


@pytest.mark.parametrize(
    ("line", "code", "words"),
    [
        ("generate x = 1", 110, "already defined"),
        ("generate byte z = s", 109, "type mismatch"),
        ("replace x = s", 109, "type mismatch"),
        ("drop", 100, "required"),
        ("keep x if x > 1", 198, "not both"),
        ("set obs 1", 198, "out of range"),
        ("input z\nabc\nend", 198, "'abc' cannot be read as a number"),
        ("input z w\n1\nend", 198, "2 values expected"),
        ("recast str3 x", 109, "tostring"),
        ("format s %9.2f", 120, "string %fmt"),
        ("format x %9.2q", 120, "invalid %format"),
        ("order x, after(x)", 198, "after()"),
        ("egen z = meen(x)", 133, "did you mean mean()"),
        ("egen z = mean(s)", 109, "type mismatch"),
        ("egen z = rowmean(x), by(x)", 198, "by() not allowed"),
        ("bysort x: egen z = group(s)", 190, "by"),
        ("recode x (1 = 2) (3)", 198, "invalid syntax"),
        ('recode x (1 = 2 "two")', 198, "generate()"),
        ("recode x s (1 = 2)", 109, "string"),
        ("bysort s: recode x (min = 0)", 190, "min and max"),
        ("mvencode x, mv(2)", 9, "already 2"),
        ("rename x s", 110, "already defined"),
        ("rename (x s) z", 198, "more than once"),
        ("rename x 1x", 198, "invalid name"),
        ("label values s l", 181, "may not label strings"),
        ('label define l 1.5 "a"', 198, "may not label 1.5"),
        ("encode x, generate(z)", 107, "numeric"),
        ("decode x, generate(z)", 182, "not labeled"),
        ("destring s", 198, "generate or replace"),
        ("duplicates drop s", 198, "force"),
        ("isid s", 459, "variable s does not uniquely identify the observations"),
        ("tsset s", 109, "string"),
        ("xtset", 459, "panel variable not set"),
    ],
)
def test_a_refusal_names_its_cause_and_changes_nothing(stata, line, code, words):
    stata.load(x=[1, 2], s=["a", "a"])
    before = stata.session.data
    error = stata.fails(line)
    assert (error.code, words in error.message, stata.session.data is before) == (code, True, True)


def test_conditions_select_the_right_rows_across_blocks(stata):
    stata("set obs 100000 \n generate x = _n \n generate y = 2 * x if x > 70000 | mod(x, 3) == 0")
    stata("replace y = -_n if x < 40000 \n drop if missing(y)")
    assert stata.column("y") == [
        -x if x < 40000 else 2 * x for x in range(1, 100001) if not 40000 <= x <= 70000 or x % 3 == 0
    ]


@pytest.mark.parametrize(
    ("assignment", "expected"),
    [("sum(x[1])", [1, 2, 3, 1, 2, 3]), ("sum(t) if x[_n-1] > 0", [1, 3, 6, 1, 3, 6])],
)
def test_a_running_sum_starts_afresh_in_each_group_while_replace_reads_its_own_rows(stata, assignment, expected):
    stata.load(g=[1, 1, 1, 2, 2, 2], t=[1, 2, 3] * 2, x=[1] * 6)
    stata(f"bysort g (t): replace x = {assignment}")
    assert stata.column("x") == expected
