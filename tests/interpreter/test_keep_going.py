"""--keep-going: what a failed command should have made is absent, and nothing older stands in for it."""

import io
import re
from contextlib import redirect_stdout
from textwrap import dedent

import pytest

from ermcli.cli import main

START = "sysuse training, clear\nquietly regress lwage school age\n"  # lines 1 and 2


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(source, *flags):
        (tmp_path / "main.do").write_text(START + dedent(source).strip("\n") + "\n")
        with redirect_stdout(io.StringIO()) as output:
            run.status = main(["-q", *(flags or ["--keep-going"]), "main.do"])
        return output.getvalue()

    return run


def closing(output):
    return output[re.search(r"^\d+ commands? failed", output, re.MULTILINE).start() :].splitlines()


# Lines marked X cannot run, and those marked D depend on them.
PAPER = """
    eststo first: regress lwage school
    generate pay = exp(lwage)
    summarize age
X   generate p = unknown(age)
    display r(mean)
D   regress p school
D   summarize p*
X   eststo second: stcox age school
D   predict hazard
D   local b = _b[age]
D   display "`b'" _N
D   global twice = 2 * `b'
D   display 1 $twice
D   scalar n = e(N)
D   matrix A = J(1, 1, n)
D   matrix list A
D   test age
D   margins, dydx(age)
D   lincom age
D   estimates save cox, replace
D   summarize hazard
D   estimates restore second
X   spearmen age school
D   display r(rho)
    sysuse training, clear
    foreach y in lwage hours {
        regress `y' age
X       qreg `y' school
D       estimates store median_`y'
D       display _b[_cons]
        summarize `y'
    }
D   if e(N) > 0 {
D       display 111
D   }
D   else display 222
D   estimates use cox
    estimates restore first
    test school
    probit works age
"""


def test_every_number_is_that_of_the_file_without_the_failed_lines_and_their_dependants(run):
    lines = PAPER.strip("\n").split("\n")
    output = run("\n".join(line[1:] for line in lines))
    listed = closing(output)
    places = {kind: [at + 3 for at, line in enumerate(lines) if line[0] == kind] for kind in "XD"}
    assert [int(line.split(":")[1]) for line in listed if line.startswith("  main")] == places["X"]
    block = [at + 3 for at, line in enumerate(lines) if line in ("D       display 111", "D   }")]
    assert sorted(int(line.split(":")[1]) for line in listed if "not run" in line) == [
        place for place in places["D"] if place not in block
    ]
    assert run.status == 1 and "Warning" not in output

    def numbers(text):
        messages = re.compile(r"^(not run|\(at |r\(\d+\);|command |unknown function)")
        shown = [line for line in text.split(listed[0])[0].splitlines() if not messages.match(line)]
        return re.findall(r"-?\.?\d[\d.,]*", "\n".join(shown))

    assert numbers(output) == numbers(run("\n".join(line for line in lines if line[0] == " "), "--map-path=a=b"))


def test_the_closing_list_gives_causes_then_consequences_then_files(run, tmp_path):
    (tmp_path / "cox.csv").write_text("older")
    output = run("stcox age\npredict h\nestimates store cox\nesttab cox using cox.csv, replace\ncorrelate h age")
    assert closing(output)[0] == "1 command failed, and 4 more could not be run:"
    assert closing(output)[1].startswith("  main.do:3: r(199); command stcox is not supported")
    assert closing(output)[2:] == [
        "      main.do:4: not run: it needs the estimates from main.do:3",
        "      main.do:5: not run: it needs the estimates from main.do:3",
        "      main.do:6: not run: it needs the estimates cox from main.do:3",
        "      main.do:7: not run: it needs h from main.do:4",
        "",
        "1 file not written:",
        "  cox.csv (the file of that name is an older one)",
    ]
    assert (tmp_path / "cox.csv").read_text() == "older"


@pytest.mark.parametrize(
    "table", ["esttab", "esttab est1 est2 est3", "estimates table est*", "etable, estimates(est*)"]
)
def test_a_table_keeps_the_columns_that_exist_and_marks_the_others(run, table):
    output = run(f"eststo: quietly regress lwage age\neststo: stcox age\neststo: quietly regress lwage school\n{table}")
    shown = " ".join(output.split())
    assert "is absent, because main.do:4 failed" in shown and "(est3 stored)" in shown and "school" in shown.lower()
    assert closing(output)[0] == "1 command failed:"


def test_outreg2_marks_an_absent_column_and_never_appends_to_an_older_table(run, tmp_path):
    run("outreg2 using t, replace\nquietly regress lwage children\noutreg2 using t")
    assert "children" in (older := (tmp_path / "t.txt").read_text())
    assert "  t (the file" in run("stcox age\noutreg2 using t, replace")
    assert (tmp_path / "t.txt").read_text() == older
    output = run("stcox age\noutreg2 using t, replace\nquietly regress lwage age\noutreg2 using t, append")
    table = (tmp_path / "t.txt").read_text()
    assert "children" not in table and "(1) is absent" in table and "age" in table and "not written" not in output


def test_an_older_fit_of_the_same_name_is_not_used(run):
    assert "not run: it needs the estimates m" in run(
        "estimates store m\nstcox age\nestimates store m\nestimates replay m"
    )


def test_an_absent_variable_is_not_taken_for_the_abbreviation_of_another(run):
    output = run("generate lw = unknown(1)\nsummarize lw\ngenerate lw = 7\nsummarize lw")
    assert "not run: it needs lw from main.do:3" in output and "lwage" not in output and " lw |" in output


@pytest.mark.parametrize(
    ("lines", "is_doubtful"),
    [
        ("replace age = unknown(age)", True),
        ("frobnicate age", True),
        ("estat frobnicate", False),
        ("generate p = unknown(1)\ncapture replace age = p", True),
        ("use absent, clear", True),
        ("generate p = unknown(1)\ndrop if p > 1", True),
        ("generate p = unknown(1)\nreplace p = 1\nlabel variable p x\ndrop p", False),
        ("stcox age\ntabulate age, nonsense", False),
        ("replace age = unknown(age)\nsysuse training, clear", False),
        ("preserve\nreplace age = unknown(age)\nrestore", False),
        ("replace age = unknown(age)\npreserve\nsysuse patients, clear\nrestore", True),
        ("replace age = unknown(age)\nsave made\nclear\nuse made", True),
        ("replace age = unknown(age)\nsave made\nsysuse training, clear\nappend using made", True),
        ("replace age = unknown(age)\ncollapse age school, by(town)", True),
        ("stcox age\nforeach v of varlist age {\nif e(N) {\nreplace `v' = 0\n}\n}", True),
        ("program clean\nstcox age\ndrop if age > 30\nend\nclean", True),
    ],
)
def test_estimates_from_data_that_a_failed_command_may_have_changed_carry_a_warning(run, tmp_path, lines, is_doubtful):
    output = run(f"{lines}\neststo: regress school age\nesttab using t.csv")
    assert output.count("Warning: this result may rest on the wrong data, because main.do:") == is_doubtful
    assert ("may rest on the wrong data, because main.do:" in (tmp_path / "t.csv").read_text()) == is_doubtful


def test_a_file_that_was_not_saved_is_not_read(run):
    run("save made")
    output = run("save made, replace nonsense\nuse made, clear\nsave made, replace\nuse made")
    assert closing(output)[2:] == ["      main.do:4: not run: it needs the file made from main.do:3"]


def test_a_loop_that_waits_for_a_failed_line_ends(run, monkeypatch):
    monkeypatch.setattr("ermcli.interpreter.scripts.MOST_FAILURES", 30)
    output = run("while age[1] > 0 {\nreplace age = unknown(1)\n}\ndisplay 40 + 2")
    assert "\n42\n" in output and "(31 times)" not in output and "(30 times)" in output


def test_capture_is_as_in_stata(run):
    output = run("capture stcox age\ndisplay _rc\ncapture {\nerror 7\ndisplay 1\n}\ndisplay _rc, e(cmd)")
    assert (run.status, output.split()[-3:]) == (0, ["199", "7", "regress"])


def test_without_the_flag_a_run_stops_and_mentions_it(run):
    output = run("stcox age\ndisplay 40 + 2", "--map-path=a=b")
    assert "42" not in output and "--check" in output and "--keep-going" in output and output.endswith("r(199);\n")


@pytest.mark.parametrize(
    "failing",
    [
        "scatter lwage hazard",
        "twoway (line hazard age), name(g)",
        "histogram hazard",
        "coefplot",
        "marginsplot",
        "stcurve",
    ],
)
def test_no_older_graph_is_exported_for_one_that_failed(run, tmp_path, failing):
    source = f"""
        scatter lwage age
        stcox age
        predict hazard
        {failing}
        graph export old.svg
        scatter lwage school
        graph export new.svg
    """
    assert "      main.do:7: not run: it needs the graph from main.do:6" in closing(run(source))
    assert [path.name for path in tmp_path.glob("*.svg")] == ["new.svg"]


def test_a_named_graph_is_absent_until_it_is_drawn_again(run):
    output = run("""
        scatter lwage age, name(g)
        scatter lwage nothing, name(g, replace)
        graph combine g
        scatter lwage school, name(g, replace)
        graph combine g
    """)
    assert closing(output)[2:] == ["      main.do:5: not run: it needs the graph g from main.do:4"]


def test_tabulations_and_graphs_of_doubtful_data_carry_the_warning(run, tmp_path):
    output = run("""
        carryforward region, replace
        tabulate region
        graph bar lwage, over(region)
        graph export bars.svg
    """)
    assert "Warning: this result may rest on the wrong data, because main.do:3 failed." in output
    assert "Warning: this graph may rest on the wrong data" in (tmp_path / "bars.svg").read_text()


@pytest.mark.parametrize(
    ("line", "warns"),
    [
        ("list age in 1", True),
        ("codebook age", True),
        ("display age[3]", True),
        ("display _N", True),
        ("local third = age[3]", True),
        ("quietly summarize age\ndisplay r(mean)", True),
        ("quietly regress school age\ndisplay _b[age]", True),
        ("export delimited age using ages.csv", True),
        ("display _b[age], e(N)", False),  # of the fit before the failure
        ("scalar k = 2\ndisplay k * _pi, c(level)", False),
    ],
)
def test_whatever_shows_doubtful_data_warns(run, line, warns):
    assert run(f"replace age = unknown(age)\n{line}").count("may rest on the wrong data") == warns


def test_a_range_needs_the_variables_that_it_would_have_held(run):
    output = run("""
        generate x1 = 1
        generate x2 = unknown(2)
        generate x3 = 3
        generate x4 = 4
        egen total = rowtotal(x1-x3)
        regress lwage x1-x4
        summarize age-x1 x3-x4
        generate x2 = 2
        summarize x1-x3
    """)
    assert closing(output)[2:] == [f"      main.do:{line}: not run: it needs x2 from main.do:4" for line in (7, 8)]


@pytest.mark.parametrize(
    ("lines", "warns"),
    [
        ("generate u = runiform() + nothing", True),
        ("sample 50 if nothing", True),
        ("set seed one", True),
        ("bootstrap: regress lwage nothing", True),
        ("regress lwage nothing, vce(boot, reps(5))", True),
        ("regress lwage nothing, vce(robust)", False),
        ("generate u = runiform() + nothing\nset seed 1", False),
        ("generate u = runiform() + nothing\ndrawnorm z, seed(1)", False),
    ],
)
def test_draws_that_a_failed_command_has_shifted_warn_once(run, lines, warns):
    output = run(f"{lines}\nquietly generate v = rnormal()\ndisplay runiform()")
    assert output.count("the random numbers may not be those of a complete run, because main.do:3 failed") == warns


@pytest.mark.parametrize(
    "lines",
    [
        "local n : list sizeof L",
        "local n : length local L",
        "local n 0\nforeach l of local L {\nlocal ++n\n}",
        "gettoken first n : L",
        "tokenize 1 2\ntokenize `L'\nlocal n `2'",
    ],
)
def test_an_absent_macro_is_not_read_by_its_name(run, lines):
    output = run(f'levelsof nothing, local(L)\n{lines}\ndisplay "n is `n\'."')
    assert "n is" not in output and closing(output)[-1].count("it needs a macro") == 1


@pytest.mark.parametrize(
    "failing", ["mkmat nothing, matrix(A)", "tabulate nothing, matcell(A)", "matrix symeigen X A = nothing"]
)
def test_an_older_matrix_does_not_stand_in(run, failing):
    assert "not run: it needs A from main.do:4" in run(f"matrix A = 7\n{failing}\nmatrix list A")
