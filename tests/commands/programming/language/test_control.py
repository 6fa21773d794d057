import pytest

from ermcli.errors import StataError
from ermcli.results import Stored
from ermcli.syntax import command


@pytest.mark.parametrize(
    ("head", "expected"),
    [
        ("forvalues x = 1/3", "1|2|3|"),
        ("forv x=10(-5)0", "10|5|0|"),
        ("forvalues x = 1 3 to 7", "1|3|5|7|"),
        ("forvalues x = 0(.1).3", "0|.1|.2|.3|"),
        ("forvalues x = 3/1", ""),
        ('foreach x in a "b c" (d', "a|b c|(d|"),
        ("foreach x in", ""),
        ("foreach x of loc list", "p|q|"),
        ("foreach x of varlist v*", "v1|v2|"),
        ("foreach x of newlist w1-w2", "w1|w2|"),
        ("foreach x of numlist 3/1", "3|2|1|"),
    ],
)
def test_loops(stata, head, expected):
    stata.load(v1=[1], v2=[1])
    assert stata(f'local list p q\n{head}{{\ndisplay "`x\'|" _continue\n}}') == expected


def test_while_expands_its_condition_afresh_and_loops_can_be_left(stata):
    source = """
        local i 0
        quietly while `i' < 9 {
            local ++i
            if `i' == 2 continue
            else if `i' == 4 {
                capture continue, break
            }
            else noisily display `i'
        }
    """
    assert stata(source) == "1\n3\n"


def test_else_belongs_to_its_own_if(stata):
    source = """
        if 1 {
            if 0 display "a"
        }
        else if 1 {
            display "b"
        }
        else {
            display "c"
        }
        if (0) display "d"
        else display "e"
    """
    assert stata(source) == "e\n"


@pytest.mark.parametrize(
    ("source", "code"),
    [
        ("else display 1", 198),
        ("continue", 198),
        ("}", 199),
        ("forvalues i = 1/2 {\ndisplay 1", 612),
        ("foreach i in a b", 198),
        ("display 1 {\n}", 198),
        ('if "a" display 1', 109),
        ("exit 459", 459),
        ("error 2000", 2000),
        ("if 1 {\n" * 70, 1000),
        ("summarise x", 199),
        ("set nonsense 1", 199),
        ("set level 5", 198),
        ("set cformat %12.2f", 198),
        ("set dp comma", 198),
    ],
)
def test_errors(stata, source, code):
    assert stata.fails(source).code == code


def test_capture_quietly_and_noisily(stata):
    assert stata("capture display nada\ndisplay _rc\ncapture display 1\ndisplay _rc") == "111\n0\n"
    assert stata("capture noisily {\ndisplay 1\ndisplay nada\ndisplay 2\n}") == "1\nnada not found\n"
    assert stata('qui {\ndisplay 1\nn: display 2\ndisplay as error "3"\n}') == "2\n3\n"


@pytest.mark.parametrize(
    ("items", "expected"),
    [
        ("2 3, 5 -3,, 4", "23 24"),
        ('"a" -1 ("b" + "c")', "a-1bc"),
        ('%6.2f 1/3 1/3 %-4s "a" "|"', "  0.33.33333333a   |"),
        ('"a" _col(5) "b" _skip(2) _dup(3) "-" _n(2) _N', "a   b  ---\n\n0"),
        ('as result "a" in green "b" _char(65)', "abA"),
        ('"{txt}{hline 3}{c +}{col 7}{bf:x}{ralign 3:y}{c -(}{nonsense}"', "---+  x  y{{nonsense}"),
        ("%td 0", "01jan1960"),
        ('"open', "open"),
        ("", ""),
    ],
)
def test_display(stata, items, expected):
    assert stata(f"display {items}") == expected + "\n"


def test_by_repeats_a_command_or_hands_it_the_groups(stata):
    stata.load(g=[2, 1, 2], x=[3, 5, 1])
    assert stata.fails("by g: count").code == 5
    assert stata.fails("bysort g: display 1").code == 190
    assert stata.column("g") == [2, 1, 2]
    stata("bys g (x): quietly generate first = x[1]")
    assert stata.column("first") == [5, 1, 1]
    rule = "-" * 79
    assert stata("by g: count if _n == _N") == f"\n{rule}\n-> g = 1\n  1\n\n{rule}\n-> g = 2\n  1\n\n"


def test_assert_and_confirm(stata):
    stata.load(x=[1, 2, None], s=list("abc"))
    assert stata.fails("assert x < 2").message == "2 contradictions in 3 observations\nassertion is false"
    assert stata.fails("assert 1 == 2").message == "assertion is false"
    claims = {
        "assert x < 3 if x < .": 0,
        "assert x if 0, null": 8,
        "confirm numeric variable x": 0,
        "confirm double v x": 0,
        "confirm str1 variable s": 0,
        "confirm string variable x": 7,
        "confirm variable y": 111,
        "confirm new variable x": 110,
        "confirm number -1.5": 0,
        "confirm integer number 1.5": 7,
        "confirm names a 1b": 7,
        "confirm existence": 6,
        "confirm file none.txt": 601,
        "confirm new file none.txt": 0,
        "confirm date format %td": 0,
        "confirm matrix M": 111,
        "confirm scalar c(pi)": 0,
        "which summarize": 0,
        "which stcox": 111,
    }
    assert {claim: int(stata(f"capture {claim}\ndisplay _rc")) for claim in claims} == claims


def test_xi(stata):
    stata.load(y=[1, 2, 3, 4], g=[2, 5, 5, None], s=["b", "a", "b", "a"], x=[1, 2, 3, 4])
    lines = stata("xi: unab made : i.g*x i.s").splitlines()
    assert lines[0] == "i.g               _Ig_2-5             (naturally coded; _Ig_2 omitted)"
    assert lines[2] == "i.s               _Is_1-2             (_Is_1 for s==a omitted)"
    assert stata.session.macros.local("made") == "_Ig_5 x _IgXx_5 _Is_2"
    assert (stata.column("_IgXx_5"), stata.column("_Is_2")) == ([0, 2, 3, None], [1, 0, 1, 0])
    stata("char g[omit] 5\nxi i.g*i.s")
    assert list(stata.session.data.variables)[4:] == ["_Ig_2", "_Is_2", "_IgXs_2_2"]


def test_clear_all_keeps_macros_and_forgets_the_rest(stata):
    stata.load(x=[1])
    stata("global g 1\nscalar s = 1\nprogram p\nend\ntimer on 1\ncount\nclear")
    assert (stata.value("c(k)"), stata.value("s + r(N)")) == (0, 2)
    stata("clear all")
    assert [stata.fails(line).code for line in ("display s", "p", "timer off 1")] == [111, 199, 198]
    assert stata.value("$g") == 1


def test_timers(stata):
    stata("timer on 2\nsleep 20\ntimer off 2\ntimer list")
    assert (stata.value("r(t2)") >= 0.02, stata.value("r(nt2)")) == (True, 1)


@pytest.mark.parametrize(
    ("fault", "code"),
    [(StataError(459, "no"), 459), (KeyboardInterrupt(), 1), (MemoryError(), 909), (KeyError(), 9000)],
)
def test_a_failed_command_changes_nothing(stata, monkeypatch, fault, code):
    @command("broken", "Fails halfway")
    def broken(session, call):
        session.data, session.r = session.data.without(["x"]), Stored.of(half=1)
        raise fault

    monkeypatch.delenv("ERMCLI_DEBUG")
    stata.load(x=[1])
    with pytest.raises(StataError) as caught:
        stata.session.run_call(broken.bind(broken.parse("")[0], stata.session, "broken"))
    assert (caught.value.code, stata.column("x"), stata.session.r.values) == (code, [1], {})


def test_sessions_share_nothing(new_stata):
    first, second = new_stata(), new_stata()
    first("global g 1\nset level 90\nmkdir sub\ncd sub")
    assert first.value("runiform()") == second.value("runiform()")
    assert (second.value('"$g"'), second.value("c(level)")) == ("", 95)
    assert second.session.directory.name != "sub"
