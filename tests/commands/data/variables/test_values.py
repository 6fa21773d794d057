import pytest


@pytest.mark.parametrize(
    ("rules", "expected"),
    [
        ("(1 2 = 0) (2/5 = 1)", [-9, 0, 0, 1, None]),
        ("(1,2=0)(else=7)", [7, 0, 0, 7, 7]),
        ("(min/1 = 0) (2/max = 1)", [0, 0, 1, 1, None]),
        ("(min = max) (mis = -1)", [5, 1, 2, 5, -1]),
        ("(-9/-1 = .) (nonmissing = 1.5)", [None, 1.5, 1.5, 1.5, None]),
        ("1=2 2=1 .=0", [-9, 2, 1, 5, 0]),
        ("min/1=0 *=3", [0, 0, 3, 3, 3]),
        ("-9 = 0", [0, 1, 2, 5, None]),
        ("(1 thru 5 = 0) if x > 1", [-9, 1, 0, 0, None]),
    ],
)
def test_recode(stata, rules, expected):
    stata.load(x=[-9, 1, 2, 5, None])
    stata(f"recode x {rules}")
    assert stata.column("x") == expected


def test_recode_into_new_labelled_variables(stata):
    stata.load(x=[1, 2, 3], y=[3, 3, 1])
    printed = stata('recode x y (1 = 0 no) (2/3 = 1 "Yes, often") in 1/2, prefix(r) label(yn)')
    assert printed == "(2 differences between x and rx)\n(2 differences between y and ry)\n"
    assert (stata.column("rx"), stata.column("ry")) == ([0, 1, None], [1, 1, None])
    assert stata.session.data.labels_of("ry") == {0: "no", 1: "Yes, often"}
    stata("recode x (1 = 0) in 1, generate(z) copyrest")
    assert (stata.column("z"), stata.session.data["z"].label) == ([0, 2, 3], "RECODE of x")


def test_recode_under_by_counts_rows_within_groups(stata):
    stata.load(g=[1, 1, 2], x=[1, 1, 1])
    stata("bysort g: recode x (min/1 = 0) if _n == 1")
    assert stata.column("x") == [0, 1, 0]


def test_missing_value_codes_go_both_ways(stata):
    stata.load(x=[-9, -8, -7, 1], s=["a"] * 4)
    assert stata("mvdecode _all, mv(-9 = .a \\ -8/-7)").split("\n")[:2] == [
        "           s: string variable ignored",
        "           x: 3 missing values generated",
    ]
    stata("mvencode x, mv(.a = 98 \\ else = 99)")
    assert stata.column("x") == [98, 99, 99, 1]


@pytest.mark.parametrize(
    ("texts", "options", "expected", "message"),
    [
        ([" 1", "", ".", "1e3"], "", [1, None, None, 1000], "all characters numeric; replaced as int"),
        (["1", "x"], "", ["1", "x"], "contains nonnumeric characters; no replace"),
        (["1", "nan", "1_0"], "force", [1, None, None], "contains nonnumeric characters; replaced as byte"),
        (["$1,000.5"], 'ignore("$,")', [1000.5], "characters $ , removed; replaced as double"),
        (["1,000"], "ignore(,)", [1000], "character , removed; replaced as int"),
        (["50%", "25"], "percent", [0.5, 0.25], "character % removed; replaced as double"),
        (["1.000,5"], 'dpcomma ignore(".")', [1000.5], "character . removed; replaced as double"),
        (["1.000"], "dpcomma", ["1.000"], "contains nonnumeric characters; no replace"),
    ],
)
def test_destring(stata, texts, options, expected, message):
    stata.load(v=texts)
    assert stata(f"destring v, replace {options}").splitlines()[0] == f"v: {message}"
    assert stata.column("v") == expected


def test_tostring_refuses_to_lose_digits(stata):
    stata.load(x=[1 / 3, None], id=[7, 12])
    assert stata("tostring x, replace") == "x cannot be converted reversibly; no replace\n"
    stata("tostring x, generate(s) force format(%4.2f)\ntostring id, replace format(%03.0f)")
    assert (stata.column("s"), stata.column("id")) == (["0.33", "."], ["007", "012"])


def test_encode_extends_a_label_and_decode_undoes_it(stata):
    stata.load(s=["b", "", "Z", "a"])
    stata("label define known 5 b\nencode s, generate(n) label(known)\ndecode n, generate(again)")
    assert (stata.column("n"), stata.column("again")) == ([5, None, 6, 7], stata.column("s"))


def test_split(stata):
    stata.load(s=[" a  b c", "d"], t=["1,,3", "4;5"])
    stata('split s, limit(2)\nsplit t, parse("," ;) generate(n) destring')
    assert (stata.column("s1"), stata.column("s2")) == (["a", "d"], ["b", ""])
    assert [stata.column(name) for name in stata.value('"`r(varlist)\'"').split()] == [[1, 4], [None, 5], [3, None]]


def test_duplicates(stata):
    stata.load(a=[1, None, 1, None, 1, 2], b=[1, 2, 3, 4, 5, 6])
    assert "        3 |            3             2" in stata("duplicates report a")
    assert (stata.value("r(N)"), stata.value("r(unique_value)")) == (6, 3)
    assert "  |     2     4   . |" in stata("duplicates list a")
    stata("duplicates tag a, generate(others)\nduplicates drop a if b > 1, force\nisid b")
    assert (stata.column("b"), stata.column("others")) == ([1, 2, 3, 6], [2, 1, 2, 0])


def test_input_reads_the_label_of_a_missing_code(stata):
    stata("label define answers .a refused 1 yes\ninput x:answers, label\nrefused\nyes\nend")
    assert stata("count if x == .a").strip() == "1"
