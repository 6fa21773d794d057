"""What the authors of add-on commands rely on."""

import pytest


@pytest.fixture
def data(stata):
    stata.load(g=[1, 2, 3, 1, None], x=[1, 4, 2, 8, 5], name=list("abcde"))
    return stata


def test_fvexpand_names_the_levels_of_the_rows_asked_for(data):
    data("fvexpand i.g##c.x name if g < 3")
    assert data.value("r(varlist)") == "1b.g 2.g x 1b.g#co.x 2.g#c.x name"
    assert data.value("r(fvops)") == "true"


def test_fvrevar_makes_variables_that_go_with_the_program(data):
    data("""
        program show
            fvrevar 2.g#c.x x
            global made `r(varlist)'
            generate copy = `: word 1 of $made'
        end
        show
    """)
    assert data.column("copy") == [0, 4, 0, 0, None]
    assert list(data.session.data.variables) == ["g", "x", "name", "copy"]
    data("fvrevar i.g##c.x, list")
    assert data.value("r(varlist)") == "g x"


def test_fvunab_keeps_the_operators(data):
    data("generate long_name = x\nfvunab all : ib2.g##c.lo")
    assert data.session.macros.local("all") == "ib2.g long_name ib2.g#c.long_name"


def test_rmcoll_marks_the_later_of_collinear_columns(data):
    data("generate twice = 2*x + 1\n_rmcoll x twice")
    assert (data.value("r(varlist)"), data.value("r(k_omitted)")) == ("x o.twice", 1)
    data("_rmcoll x twice, noconstant")
    assert data.value("r(varlist)") == "x twice"


def test_held_results_come_back_even_after_an_error(data):
    data("""
        ereturn scalar mine = 7
        program meddle
            _estimates hold outer, restore
            ereturn scalar mine = 8
            error 459
        end
        capture meddle
        summarize x
        _return hold kept
        count
        _return restore kept
    """)
    assert (data.value("e(mine)"), data.value("r(mean)")) == (7, 4)
    assert data.fails("_return restore kept").code == 111


def test_c_local_reaches_the_caller(stata):
    stata("program give\nc_local answer = 6*7\nend\nnobreak give")
    assert stata.session.macros.local("answer") == "42"


def test_a_byable_program_knows_its_rows(data):
    data("program rows, byable(recall, noheader)\ndisplay _byn1() _byn2() _bylastcall()\nend")
    assert data("bysort g: rows").split() == ["120", "330", "440", "551"]


@pytest.mark.parametrize(
    ("item", "shown"),
    [
        ("%tdCCYY-NN-DD 21975", "2020-03-01"),
        ("%tdnn/dd/YY 21975", "3/1/20"),
        ("%tdMonth_dd,_CCYY 21975", "March 1, 2020"),
        ("%tcHH:MM 49500000", "13:45"),
    ],
)
def test_display_takes_punctuation_in_a_dates_format(stata, item, shown):
    assert stata(f"display {item}").strip() == shown


def test_sessions_do_not_share_matches(new_stata):
    first, second = new_stata(), new_stata()
    first.value('regexm("a1", "([0-9])")')
    second.value('regexm("b2", "([0-9])")')
    assert (first.value("regexs(1)"), second.value("regexs(1)")) == ("1", "2")


def test_results_of_a_skipped_report_cannot_be_used(data):
    assert "skipped" in data("summarize x\nsfrancia x")
    for line in ("generate y = r(p)", "local m `r(mean)'"):
        assert "sfrancia is not supported" in data.fails(line).message
    data("summarize x")
    assert data.value("r(mean)") == 4
    assert data.fails("ktau g x, gen(scale)").code == 199


def test_hidden_results_are_stored(stata):
    stata("ereturn hidden scalar k = 2\nereturn historical local old text")
    assert (stata.value("e(k)"), stata.value("e(old)")) == (2, "text")


def test_only_matas_housekeeping_is_skipped(stata):
    assert "skipped" in stata("mata: mata clear")
    assert stata.fails('mata: mata clear; st_dropvar("x")').code == 199


def test_a_skipped_table_leaves_no_earlier_one_to_export(data):
    data("collect: regress x g\ncollect layout (colname) (result)\ntable g, command(regress x)")
    assert "skipped" in data("collect export t.txt")
    assert not (data.session.directory / "t.txt").exists()
