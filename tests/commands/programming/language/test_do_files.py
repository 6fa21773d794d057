import io
import subprocess
import sys

import pytest

from ermcli.cli import main


@pytest.fixture
def ermcli(tmp_path, monkeypatch, capsys):
    """Write main.do, run the program with these arguments, and return its status and output."""
    monkeypatch.chdir(tmp_path)

    def run(source, *arguments):
        (tmp_path / "main.do").write_bytes(source if isinstance(source, bytes) else source.encode())
        return main(list(arguments or ["main.do"])), capsys.readouterr().out

    return run


SCRIPT = """\
* a comment
display 1 + ///
  2
forvalues i = 1/2 {
    // why
    display `i'
}
program p
    display "p"
end
if 0 {
    display "no"
}
quietly {
    display 3
}
display nada
"""
ECHO = """\
. * a comment
. display 1 + ///
>   2
3

. forvalues i = 1/2 {
  2.     // why
.     display `i'
  3. }
1
2

. program p
  1.     display "p"
  2. end

. if 0 {
.     display "no"
. }

. quietly {

. display nada
nada not found
(at main.do:17)
r(111);

end of do-file
r(111);
"""


def test_the_echo(ermcli):
    assert ermcli(SCRIPT) == (1, ECHO)


def test_arguments_commands_and_standard_input(ermcli, monkeypatch):
    assert ermcli('display "`2\'"', "main", "a", "b c") == (0, '. display "`2\'"\nb c\n\n. \nend of do-file\n')
    assert ermcli("", "-c", "local a 2", "-c", "display `a'") == (0, "2\n")
    assert ermcli("", "-c", "error 9") == (1, "assertion is false\nr(9);\n")
    assert ermcli("", "none.do") == (1, "file none.do not found\nr(601);\n")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"display 1\nexit\ndisplay 2")))
    assert ermcli("", "--keep-going") == (0, ". display 1\n1\n\n. exit\n")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(ermcli, encoding, ending):
    status, output = ermcli(ending.join(["* año", 'display "señal " ///', '"€"']).encode(encoding))
    assert (status, "\nseñal €\n" in output) == (0, True)


def test_a_dataset_is_not_run_as_a_do_file(ermcli):
    status, output = ermcli("", "-c", "set obs 1", "-c", "generate x = 0", "-c", "save d", "-c", "do d.dta")
    assert (status, "is not a do-file" in output) == (1, True)


def test_paths_from_another_machine(ermcli, tmp_path):
    (tmp_path / "Code").mkdir()
    (tmp_path / "Code" / "Part.do").write_text("local mine 1\nglobal seen $seen `0'")
    source = r"""
        global root "C:\Users\Ana\Project"
        run "$root\code\PART" a
        include .\Code\part.do
        capture cd "D:\elsewhere"
        cd "$root/code"
        display "[$seen `mine' " _rc "]"
    """
    assert "--map-path" in ermcli(source)[1]
    status, output = ermcli(source, "--map-path", f"c:/users/ana/project={tmp_path}", "main.do")
    assert (status, "[a 1 170]" in output) == (0, True)


def test_a_do_file_that_runs_itself_is_stopped(ermcli):
    assert "nest at most 64 deep" in ermcli("include main.do")[1]
    assert ermcli("run main")[1].count("nest at most 64 deep") == 1


def test_keep_going(ermcli):
    status, output = ermcli("frobnicate\ncapture error 7\ndisplay 40 + 2\ndisplay nada", "--keep-going", "main.do")
    assert (status, "\n42\n" in output) == (1, True)
    assert output.splitlines()[-3:] == [
        "2 commands failed:",
        "  main.do:1: r(199); command frobnicate is unrecognized",
        "  main.do:4: r(111); nada not found",
    ]


def test_check_lists_what_is_unsupported_and_runs_nothing(ermcli, tmp_path):
    (tmp_path / "part.do").write_text("mine 1\nshell ls")
    source = """\
set more off
global part part
mkdir made
program mine
    quietly by g: stcox y x
end
foreach y in a b {
    eregress `y' x, endogenus(w = z)
    `y' x
}
mata
    frobnicate
end
if 1 avplot x
do $part
"""
    status, output = ermcli(source, "--check", "main.do")
    assert [" ".join(line.split()[:4]) for line in output.splitlines()[:-2]] == [
        "main.do:1: set more will",
        "main.do:5: command stcox is",
        "main.do:8: option endogenus() not",
        "main.do:11: command mata is",
        "main.do:14: avplot will be",
        "part.do:2: command shell is",
    ]
    assert output.splitlines()[-2].startswith("4 unsupported or invalid commands; 2 to be skipped; 1 not checked")
    assert (status, (tmp_path / "made").exists()) == (1, False)
    assert ermcli("summarize x", "--check", "main.do") == (
        0,
        "no unsupported or invalid commands\n1 of 1 command (100%) would run\n",
    )


def test_skipped_and_refused_commands(stata):
    assert stata("set matsize 800, permanently\nssc install estout").count("skipped") == 2
    assert "skipped" in stata("twoway (contour y x z) || line z x, title(Effect in men)")
    for line in ("ac x, gen(a)", "!ls", "mata: x = 1", "mata\nx = 1\nend", "stcox x"):
        error = stata.fails(line)
        assert (error.code, "not supported" in error.message) == (199, True)


def test_logs_and_files(stata, tmp_path):
    stata("log using out, text\ndisplay 1\nlog off\ndisplay 2\nlog on\nquietly display 3\nclear all\nlog close")
    assert [line for line in (tmp_path / "out.log").read_text().splitlines() if len(line) == 1] == ["1"]
    assert [stata.fails(line).code for line in ("log close", "log using out.log", "erase none")] == [606, 602, 601]
    stata("mkdir sub\ncopy out.log sub\nerase out.log")
    assert stata("type sub/out.log, lines(1)") == "-" * 79 + "\n"
    assert stata.session.expand('`: dir sub files "*.LOG"\'') == '"out.log"'
    assert [stata.fails(line).code for line in ("mkdir sub", "rmdir sub")] == [693, 693]


def test_an_unwritable_cache_is_no_obstacle(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file"))
    done = subprocess.run([sys.executable, "-m", "ermcli", "-c", "display 6*7"], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "42\n", "")


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_the_prompt_survives_errors_and_colours_them(monkeypatch):
    import pexpect

    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.delenv("NO_COLOR", raising=False)
    child = pexpect.spawn(sys.executable, ["-m", "ermcli"], encoding="utf-8", timeout=60)
    for typed, shown in [("display nada", "\x1b[31mr(111);"), ("forvalues i = 6/6 {\ndisplay 7 * `i'\n}", "42")]:
        child.sendline(typed)
        child.expect_exact(shown)
    child.sendline("exit")
    child.expect(pexpect.EOF)
    assert child.wait() == 0


def test_text_files_are_written_and_read_by_line(stata, tmp_path):
    stata(r"""
        file open out using table.tex, write
        file write out "\hline{c}" _tab %4.1f (1/3) _n "a"
        file write out _col(4) (2) _n
        file close out
        file open source using table.tex, read
        file read source line
        file read source line
    """)
    assert (tmp_path / "table.tex").read_text() == "\\hline{c}\t 0.3\na  2\n"
    assert (stata.value('"`line\'"'), stata.value("r(eof)")) == ("a  2", 0)
    stata("file read source line")
    assert stata.value("r(eof)") == 1
    assert stata.fails("file open out using table.tex, write").code == 602


def test_postfile(stata):
    stata("""
        tempname results
        postfile `results' int n str5 name using results
        forvalues i = 1/2 {
            post `results' (`i' * 2) ("r`i'")
        }
    """)
    assert stata.fails("post `results' (1) (2)").code == 109
    stata("postclose `results'\nuse results")
    assert (stata.column("n"), stata.column("name"), stata.session.data["name"].type) == ([2, 4], ["r1", "r2"], "str5")
