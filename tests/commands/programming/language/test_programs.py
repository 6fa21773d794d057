import pytest

from ermcli.missing import MISSING


@pytest.fixture
def stata(stata):
    stata.load(price=[1, 2, 3, None], mpg=[4, 3, 2, 1], make=["a", "", "c", "d"], w=[1, 0, 1, 1])
    return stata


def test_arguments_and_locals_belong_to_the_program(stata):
    source = """
        local mine outer
        program define greet
            args first second
            display `"`0'|`first'|`second'|`mine'"'
            exit
            display "not reached"
        end
        greet "a b" c, d
    """
    assert stata(source) == '"a b" c, d|a b|c,|\n'
    assert stata.fails("program greet\nend").code == 110
    assert stata.fails("program drop greet\ngreet").code == 199


def test_return_replaces_r_only_at_the_end(stata):
    stata("""
        program p, rclass
            summarize mpg
            return scalar N = 10 * r(N)
            return add
            return local note "two words"
            matrix M = (r(N), 2)
            return matrix M = M
        end
        p
    """)
    assert [stata.value(text) for text in ("r(N)", "r(max)", "r(note)", "r(M)[1, 1]")] == [40, 4, "two words", 4]
    assert "M" not in stata.session.matrices
    listing = stata("return list").splitlines()
    assert {"                  r(N) =  40", '               r(note) : "two words"'} <= set(listing)
    assert stata.fails("return scalar a = 1").code == 151


def test_whatever_ends_a_program_its_temporaries_go_and_its_preserve_is_restored(stata):
    stata("""
        program p
            tempvar v
            tempname s
            tempfile f
            generate `v' = 1
            scalar `s' = 1
            save `f'
            global file `f'
            preserve
            drop in 1
            error 459
        end
        capture p
    """)
    assert (stata.value("_rc"), stata.value("_N"), stata.value("c(k)"), stata.session.scalars) == (459, 4, 4, {})
    assert stata.fails("confirm file $file").code == 601


def test_preserve_and_restore(stata):
    stata("preserve\nkeep in 1\nrestore, preserve\nkeep in 1/2")
    assert stata.fails("preserve").code == 621
    stata("restore, not")
    assert (stata.value("_N"), stata.fails("restore").code) == (2, 622)


def test_endless_recursion_is_stopped(stata):
    assert stata.fails("program p\np\nend\np").code == 1000
    assert len(stata.session.frames) == 1


def parsed(stata, description, typed):
    stata.session.macros.set_local("0", typed)
    stata(f"syntax {description}")
    return {name: value for name, value in stata.session.frame.locals.items() if name != "0"}


@pytest.mark.parametrize(
    ("description", "typed", "expected"),
    [
        ("[varlist]", "", {"varlist": "price mpg make w"}),
        ("[varlist(default=none)] [if] [in]", "", {}),
        (
            "varlist(numeric min=2) [if] [in/]",
            "pr mp if w>0 in 1/2",
            {"varlist": "price mpg", "if": "if w>0", "in": "1/2"},
        ),
        ("varlist(fv ts)", "mp* i.w#c.price", {"varlist": "mpg i.w#c.price"}),
        ("varname [fw pweight]", "mpg [pw=w]", {"varlist": "mpg", "weight": "pweight", "exp": "= w"}),
        ("newvarname =/exp", "int v = mpg + 1", {"varlist": "v", "typlist": "int", "exp": "mpg + 1"}),
        ("anything(name=what) using/", 'a (b c) using "x y"', {"what": "a (b c)", "using": "x y"}),
        ("anything(everything)", "a = b if c", {"anything": "a = b if c"}),
        ("namelist(max=2)", "a b", {"namelist": "a b"}),
        (
            "[, Detail noCONStant noLOG NOHead]",
            ", d nocons noh",
            {"detail": "detail", "constant": "noconstant", "nohead": "nohead"},
        ),
        ("[, N(integer 1) x(real -.5) Level(cilevel)]", ", n(3)", {"n": "3", "x": "-.5", "level": "95"}),
        (
            ", by(varlist) [Title(string) Raw(str asis)]",
            ', by(mp) t("a, b") r("c")',
            {"by": "mpg", "title": "a, b", "raw": '"c"'},
        ),
        (
            "[, at(numlist >0 sort) vce(passthru) *]",
            ", at(3/1) vce(cl w) a b(c)",
            {"at": "1 2 3", "vce": "vce(cl w)", "options": "a b(c)"},
        ),
    ],
)
def test_syntax(stata, description, typed, expected):
    assert parsed(stata, description, typed) == expected


@pytest.mark.parametrize(
    ("description", "typed", "code"),
    [
        ("varlist", "", 100),
        ("varlist", "mpg if w", 101),
        ("varlist [fw]", "mpg [aw=w]", 101),
        ("varlist(min=2)", "mpg", 102),
        ("varname", "mpg w", 103),
        ("varlist(numeric)", "make", 109),
        ("varlist(fv)", "i.none", 111),
        ("[if]", "if none", 111),
        ("[, n(integer 1)]", ", n(1.5)", 198),
        (", by(varlist)", "", 198),
        ("[, a]", ", b", 198),
        ("[, at(numlist >0)]", ", at(0)", 125),
        ("", "mpg", 101),
    ],
)
def test_syntax_refuses(stata, description, typed, code):
    stata.session.macros.set_local("0", typed)
    assert stata.fails(f"syntax {description}").code == code


def test_marksample_markout_and_byable_programs(stata):
    stata("""
        program p, byable(recall) sortpreserve
            syntax varlist(fv) [if] [in] [fweight]
            marksample touse
            markout `touse' make, strok
            quietly count if `touse'
            global counts $counts `r(N)'
            sort mpg
        end
        p i.price mpg
        p mpg if mpg > 1 [fw=w]
        p make
        bysort w: p mpg
    """)
    assert (stata.value('"$counts"'), stata.column("mpg")) == ("2 2 0 0 3", [3, 4, 2, 1])


def test_ereturn_post(stata):
    stata("""
        program fit, eclass
            matrix b = (1, 2)
            matrix colnames b = mpg _cons
            matrix V = b' * b
            tempvar used
            generate `used' = mpg > 2
            ereturn post b V, esample(`used') obs(2)
            ereturn local cmd fit
            ereturn scalar r2 = .5
        end
        fit
        sort mpg
        generate used = e(sample)
    """)
    assert [stata.value(text) for text in ("_b[mpg]", "_se[_cons]", "e(N)", "e(cmd)")] == [1, 2, 2, "fit"]
    assert stata.column("used") == [0, 0, 1, 1]
    stata("matrix b = (5, 6)\nereturn repost b = b")
    assert (stata.value("_b[mpg]"), stata.value("e(r2)")) == (5, 0.5)
    assert stata.fails("matrix b = (1, 2)\nmatrix V = I(2)\nereturn post b V").code == 507
    assert "             e(sample)   " in stata("ereturn list")
    stata("ereturn clear")
    assert stata.value("e(N)") == MISSING


def test_a_program_knows_how_it_was_called(stata):
    stata("""
        program p, rclass byable(onecall)
            return scalar a = 2
            display _by() replay() return(a) "`return(a)' `_byvars'"
        end
    """)
    assert stata("p, level(90)\nbysort w: p mpg") == "0122 \n1022 w\n"


def test_a_factor_varlist_is_read_by_the_grammar_and_may_be_numeric(stata):
    stata('program show\nsyntax varlist(fv numeric)\ndisplay "`varlist\'"\nend')
    assert stata("show price - mpg i.(w mpg) c.price#i.w") == "price mpg i.(w mpg) c.price#i.w\n"
    assert stata.fails("show i.w make").code == 109


@pytest.mark.parametrize(("change", "keys"), [("replace w = 0", "mpg"), ("replace mpg = -mpg", ""), ("drop mpg", "")])
def test_sortpreserve_marks_the_data_as_sorted_only_if_they_are(stata, change, keys):
    stata(f"program change, sortpreserve\n{change}\nsort price\nend\nsort mpg\nchange")
    assert (stata.column("price"), stata.value('"`: sortedby\'"')) == ([None, 3, 2, 1], keys)


def test_sortpreserve_restores_unsorted_data(stata):
    stata("program shuffle, sortpreserve\nsort mpg\nend\nshuffle")
    assert stata.column("mpg") == [4, 3, 2, 1]


def test_ctrl_c_stops_by_even_under_rc0(stata, monkeypatch):
    def interrupt(seconds):
        raise KeyboardInterrupt

    monkeypatch.setattr("time.sleep", interrupt)
    assert stata.fails("program wait, byable(recall)\nsleep 1\nend\nbysort w, rc0: wait").code == 1


def test_a_bound_may_be_any_number(stata):
    assert stata.fails('numlist "0/3", range(>=1d0)').code == 125


@pytest.mark.parametrize("claim", ["new number 3", "string file x", "integer variable price", "new scalar a"])
def test_confirm_refuses_an_adjective_that_it_would_ignore(stata, claim):
    assert stata.fails(f"confirm {claim}").code == 198


def test_scalars_outlast_clear_matrix_but_not_a_matrix_of_their_name(stata):
    stata("scalar a = 1\nscalar b = 2\nmatrix C = 3\nclear matrix\nlevelsof w, matrow(b)")
    assert (list(stata.session.scalars), list(stata.session.matrices)) == (["a"], ["b"])
