import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ermcli.data.expressions import Overrides
from ermcli.missing import MISSING, MISSING_BY_NAME
from ermcli.syntax import parse_expression

A = MISSING_BY_NAME[".a"]


def column(stata, text, by=(), rows=None, **overrides):
    mask = None if rows is None else np.array(rows, dtype=bool)
    values = stata.session.evaluate(parse_expression(text), mask, by, Overrides(**overrides))
    return [None if value == MISSING else value for value in values.tolist()]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-2^2", -4),
        ("2^3^2", 64),
        ("-2^-2", -0.25),
        ("0.1*3/3", 0.1),
        ("1e16 + 1 - 1", 1e16),
        ("3>2>1", 0),
        ("1|0&0", 1),
        ("-!0", -1),
        ("!.", 0),
        ("~0 + (1 ~= 2)", 2),
        (".a > .", 1),
        (".a + 1", MISSING),
        ("(.a)", A),
        ("1/0", MISSING),
        ("(-8)^(1/3)", MISSING),
        ("2^1023", MISSING),
        ("1d3 + 1.0X+3 + 1.e1 + .5", 1018.5),
        ('"a" + "b" * 2', "abb"),
        ('"B" < "a"', 1),
        ("td(2jan1960) + tm(1960m3)", 3),
        ("r(nothing)", MISSING),
        ("c(level)", 95),
        ("_N + _n", 1),
        pytest.param("+".join("1" * 150), 150, id="a long sum"),
    ],
)
def test_scalars(stata, text, expected):
    assert stata.value(text) == expected


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ('1 + "a"', 109),
        ('-"a"', 109),
        ("nada", 111),
        ("nope(1)", 133),
        ("1 +", 198),
        ("1 2", 198),
        ("(1", 132),
        ("_b[x]", 111),
        ("c(nothing)", 133),
        ("(1, 2)", 509),
        ("L.x", 111),
        ("i.x", 198),
        ("x[1, 1]", 109),
        ('"ab" * 1e12', 1000),
    ],
)
def test_errors(stata, text, code):
    stata.load(x=[1])
    assert stata.fails(f"scalar s = {text}").code == code


def test_a_variable_hides_a_scalar_even_when_abbreviated(stata):
    stata.load(price=[5, 6])
    stata("scalar p = 1")
    assert (stata.value("p"), stata.value("scalar(p)")) == (5, 1)
    stata("set varabbrev off")
    assert stata.value("p") == 1
    assert stata.fails("unab v : pr").code == 111


def test_subscripts_and_sums_stay_within_groups(stata):
    stata.load(g=[1, 1, 1, 2, 2], x=[1, None, 3, 4, 5], s=list("abcde"))
    assert column(stata, "x[_n-1]") == [None, 1, None, 3, 4]
    assert column(stata, "x[_n-1]", ["g"]) == [None, 1, None, None, 4]
    assert column(stata, "s[_N] + s[0]", ["g"]) == list("cccee")
    assert column(stata, "10*_N + _n", ["g"]) == [31, 32, 33, 21, 22]
    assert column(stata, "sum(x)", ["g"]) == [1, 1, 4, 4, 9]
    assert column(stata, "sum(x)", rows=[0, 1, 1, 0, 1]) == [None, 0, 3, None, 8]
    assert column(stata, "1.g#c.x") == [1, None, 3, 0, 0]


def test_time_series_operators_go_by_time(stata):
    stata.load(id=[1, 1, 1, 1, 2, 2], t=[1, 2, 3, 5, 6, 7], x=[1, 4, 9, 25, 36, 49])
    stata("xtset id t")
    assert column(stata, "L.x") == [None, 1, 4, None, None, 36]
    assert column(stata, "F2.x") == [9, None, 25, None, None, None]
    assert column(stata, "D2.x") == [None, None, 2, None, None, None]
    assert column(stata, "S2.x") == [None, None, 8, 16, None, None]
    assert column(stata, "4L.x") == [None, 0, 1, None, None, 0]
    assert column(stata, "tin(2, 5) + twithin(, 3)") == [1, 2, 1, 1, 0, 0]
    stata("gsort -x")
    assert stata.fails("generate y = L.x").code == 5


def test_matrices(stata):
    stata("matrix A = (1, 2 \\ 3, 4)\nmatrix rownames A = a b\nmatrix colnames A = x y\nmatrix B = A' * A[1..., 2] / 2")
    assert stata.session.matrices["B"].values.tolist() == [[7], [10]]
    assert [stata.value(text) for text in ('A["b", "x"]', "A[3, 1]", "trace(A # A)")] == [3, MISSING, 25]
    stata.load(i=[2, 1])
    assert column(stata, "A[i, 2]") == [4, 2]
    assert stata.fails("matrix C = A + B").code == 503


def test_overrides(stata):
    stata.load(x=[1, 2])
    found = column(
        stata,
        "_b[y:1.t] * twice(x) + predict(pr outlevel(2))",
        coefficient={"y:1.t": 10.0}.get,
        functions={"twice": lambda x: 2 * x},
        prediction=lambda function, text: np.full(2, float(text == "pr outlevel(2)")),
    )
    assert found == [21, 41]


@pytest.mark.parametrize("text", ["runiform() - rnormal()", "rnormal(runiform(), 1) + rchi2(2)", "rnormal()"])
def test_random_functions_draw_row_by_row_and_only_for_selected_rows(stata, text):
    stata.load(x=[1, 2, 3, 4])
    stata("set seed 5")
    expected = [stata.value(text), None, stata.value(text), stata.value(text)]
    stata("set seed 5")
    assert column(stata, text, rows=[1, 0, 1, 1]) == expected


# A plain reading of the rules, one row at a time.


def plain(tree, row):
    if isinstance(tree, str):
        return row[tree] if tree in row else MISSING_BY_NAME.get(tree) or float(tree)
    symbol, *operands = tree
    values = [plain(operand, row) for operand in operands]
    if symbol == "!":
        return float(values[0] == 0)
    if symbol in "&|":
        return float((all if symbol == "&" else any)(values))
    if symbol in ("<", ">=", "==", "!="):
        return float(eval(f"a {symbol} b", {"a": values[0], "b": values[1]}))
    if max(values) >= MISSING or (symbol == "/" and values[1] == 0):
        return MISSING
    result = -values[0] if symbol == "neg" else eval(f"a {symbol} b", {"a": values[0], "b": values[1]})
    return result if abs(result) < MISSING else MISSING


def typed(tree):
    if isinstance(tree, str):
        return tree
    symbol, *operands = tree
    parts = [typed(operand) for operand in operands]
    return f"({symbol.replace('neg', '-')}{parts[0]})" if len(parts) == 1 else f"({parts[0]} {symbol} {parts[1]})"


def trees(*leaves):
    operators = st.sampled_from(["+", "-", "*", "/", "<", ">=", "==", "!=", "&", "|"])
    return st.recursive(
        st.sampled_from([*leaves, "0", "1", "2.5", "1e300", ".", ".a"]),
        lambda inner: st.tuples(st.sampled_from(["!", "neg"]), inner) | st.tuples(operators, inner, inner),
        max_leaves=8,
    )


NUMBERS = st.sampled_from([0.0, 1.0, -1.0, 0.1, 1e300, -1e300, MISSING, A]) | st.floats(-100, 100)
ROWS = st.lists(st.tuples(NUMBERS, NUMBERS), min_size=1, max_size=6)


@pytest.fixture(scope="module")
def reused(new_stata):
    return new_stata()


@given(tree=trees("x", "y"), rows=ROWS)
def test_columns_and_scalars_follow_the_rules(reused, tree, rows):
    reused.load(x=[x for x, _ in rows], y=[y for _, y in rows])
    expected = [plain(tree, {"x": x, "y": y}) for x, y in rows]
    assert reused.session.evaluate(parse_expression(typed(tree))).tolist() == expected
    assert reused.value(typed(tree)) == expected[0]


@given(tree=trees("x", "y", "x[_n-1]", "x[1]"), test=trees("y", "x[_n-1]"), rows=ROWS)
def test_replace_sees_its_own_changes(reused, tree, test, rows):
    x, y = map(list, zip(*rows, strict=True))
    reused.load(x=x, y=y)
    reused(f"replace x = {typed(tree)} if {typed(test)}")
    for at in range(len(x)):
        row = {"x": x[at], "y": y[at], "x[_n-1]": x[at - 1] if at else MISSING, "x[1]": x[0]}
        if plain(test, row):
            x[at] = plain(tree, row)
    assert reused.session.data["x"].values.tolist() == x


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("by g: replace x = x[_n-1] if missing(x)", [1, 1, 1, None, 5, 5]),
        ("replace x = L.x + 1 if t > 1", [1, 2, 3, None, None, None]),
        ("replace x = cond(mi(x), x[_n-1], x)", [1, 1, 1, 1, 5, 5]),
        ("by g: replace x = max(x[_n-1] * 2, 1)", [1, 2, 4, 1, 2, 4]),
        ("replace x = sum(x[_n-1]) in 2/l", [1, 1, 2, 4, 8, 16]),
        ("replace x = sqrt(x[_n-1] + 3) in 2/3", [1, 2, math.sqrt(5), None, 5, None]),
        ("replace x = t[x[_n-1]] + 1 in 2/3", [1, 2, 3, None, 5, None]),
        ("replace x = cond(t < 3, t * t, L.x + LD.x)", [1, 4, 7, 1, 4, 7]),
    ],
)
def test_replace_runs_down_the_rows(stata, command, expected):
    stata.load(g=[1, 1, 1, 2, 2, 2], t=[1, 2, 3, 1, 2, 3], x=[1, None, None, None, 5, None])
    stata(f"xtset g t\n{command}")
    assert stata.column("x") == expected


def test_replace_rounds_a_float_before_the_next_row_reads_it(stata):
    stata('set obs 3\ngenerate x = 16777216\nreplace x = x[_n-1] + 1 in 2/3\ngenerate s = "a"\nreplace s = s[_n-1] + s')
    assert (stata.column("x"), stata.column("s")) == ([16777216] * 3, ["a", "aa", "aaa"])
