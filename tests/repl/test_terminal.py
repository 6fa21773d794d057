"""The prompt, in a real pseudo-terminal."""

import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="pexpect needs a POSIX terminal")
pexpect = pytest.importorskip("pexpect")

READY = "\x1b[?2004h"  # the editor turns bracketed paste on whenever it starts to read
UP, CTRL_C, CTRL_D, CTRL_R = "\x1b[A", "\x03", "\x04", "\x12"
COLOUR = re.compile(r"\x1b\[(?:\d+;)*(?:3[0-8]|9[0-7])(?:;\d+)*m")


class Terminal:
    def __init__(self, folder, home, columns, variables):
        overriding = ("NO_COLOR", "COLUMNS", "LINES")
        environment = {name: value for name, value in os.environ.items() if name not in overriding}
        environment |= {"TERM": "xterm", "PROMPT_TOOLKIT_NO_CPR": "1", "HOME": str(home), "XDG_DATA_HOME": str(home)}
        environment.setdefault("XDG_CACHE_HOME", os.path.expanduser("~/.cache"))
        self.child = pexpect.spawn(
            sys.executable,
            ["-m", "ermcli"],
            cwd=folder,
            env=environment | variables,
            dimensions=(40, columns),
            encoding="utf-8",
            timeout=120,
        )
        self.greeting = self.until(READY)

    def until(self, text):
        self.child.expect_exact(text)
        self.raw = self.child.before
        return re.sub(r"\x1b\[[?\d;]*[a-zA-Z]|\r", "", self.raw)

    def press(self, keys, until=READY):
        self.child.send(keys)
        return self.until(until)

    def enter(self, text):
        return self.press(text + "\r")

    def paste(self, text):
        return self.enter(f"\x1b[200~{text}\x1b[201~")

    def leave(self, keys):
        self.press(keys, until=pexpect.EOF)
        return self.child.wait()


@pytest.fixture
def start(tmp_path):
    started = []

    def new_terminal(home=tmp_path / "home", columns=100, **variables):
        started.append(Terminal(tmp_path, home, columns, variables))
        return started[-1]

    yield new_terminal
    for terminal in started:
        terminal.child.close(force=True)


def test_blocks_continuations_and_errors(start, tmp_path):
    terminal = start()
    assert "Type help" in terminal.greeting
    terminal.enter("log using typed.log")
    assert "\n101\n102\n" in terminal.enter("forvalues i = 1/2 {\r\tdisplay 100 + `i'\r}")
    assert COLOUR.search(terminal.raw)
    assert "\n42\n" in terminal.enter("display 6 ///\r * 7")
    assert "r(199);" in terminal.enter("nonsense")
    terminal.enter("input x\r3\r.\rend")
    terminal.enter("#delimit ;")
    assert "\n23\n" in terminal.enter("display 10 * _N\r+ x[1];")
    terminal.enter("#delimit cr")
    assert terminal.leave("exit, clear\r") == 0
    assert ". display 6 ///\n>  * 7\n42\n" in (tmp_path / "typed.log").read_text()


def test_pasted_text_runs_like_a_do_file(start):
    terminal = start()
    shown = terminal.paste("* a comment\r\nlocal a 20\r\nif 1 {\r\n\tdisplay `a' + 1\r\n}\r\nerror 9\r\nlocal a 0\r\n")
    assert "\n21\n" in shown and "r(9);" in shown
    assert "\n40\n" in terminal.enter("display 2 * `a'")


def test_tab_completes(start):
    terminal = start()
    terminal.enter("sysuse training")
    terminal.press("summarize parent_\t", until="school")
    terminal.press(", meano\t", until="nly")
    terminal.enter("")
    assert "\n18\n" in terminal.enter("display r(max)")


def test_history_is_kept_and_searched(start):
    first = start()
    first.enter("display 111 * 3")
    first.enter("display 222 * 3")
    assert first.leave(CTRL_D) == 0
    second = start()
    second.press("d", until="222")  # the suggestion shows that the history has been read
    assert "\n666\n" in second.enter(UP)
    second.press("d", until="222")
    second.press(CTRL_R + "111", until="* ")
    assert "\n333\n" in second.enter("\r")


def test_it_works_where_the_history_cannot_be_written_and_without_colour(start, tmp_path):
    (tmp_path / "a file").touch()
    terminal = start(home=tmp_path / "a file", NO_COLOR="1")
    assert "r(9);" in terminal.enter("error 9")
    assert not COLOUR.search(terminal.raw)
    assert terminal.leave(CTRL_D) == 0


def test_ctrl_c_cancels_a_line_or_a_fit_and_loses_nothing(start):
    terminal = start()
    terminal.paste("sysuse patients\nxtset id year\ngenerate s = rnormal() < 1\nquietly regress fitness age")
    terminal.press("clear", until="clear")
    terminal.press(CTRL_C)
    slow = "xteoprobit health age, entreat(insured = premium) select(s = premium) reintpoints(40)"
    terminal.press(slow + "\r", until="Fitting xteoprobit")
    assert "--Break--" in terminal.press(CTRL_C)
    assert "\nregress 2500\n" in terminal.enter('display e(cmd) " " _N')


def test_leaving_asks_about_unsaved_data(start):
    terminal = start()
    terminal.paste("set obs 1\ngenerate x = 5")
    terminal.press(CTRL_D, until="Leave anyway?")
    terminal.enter("n")
    assert "\n25\n" in terminal.enter("display x^2")
    terminal.press("exit\r", until="Leave anyway?")
    assert terminal.leave("y\r") == 0


def test_output_follows_the_width_of_the_terminal(start):
    terminal = start(columns=130)
    terminal.enter("sysuse training")
    table = "correlate lwage-distance"
    assert 100 < max(map(len, terminal.enter(table).splitlines()[1:])) <= 130
    terminal.child.setwinsize(40, 60)
    shown = terminal.press(f"{table}\reregress lwage age\rdisplay 111 * 7\r", until="777")
    assert max(len(line) for line in shown.splitlines() if "|" in line or " = " in line) <= 60
    assert "[95% conf. interval]" in shown
    terminal.until(READY)
    terminal.enter("set linesize 90")
    assert "\n90\n" in terminal.enter("display c(linesize)")


def test_with_no_display_a_graph_is_a_file_whose_path_is_printed(start):
    terminal = start(columns=250, DISPLAY="")
    terminal.enter("sysuse training")
    path = re.search(r"the graph is in (\S+\.png)", terminal.enter("histogram age"))[1]
    assert Path(path).read_bytes().startswith(b"\x89PNG")
    assert "graph is in" not in terminal.enter("histogram age, nodraw")


@pytest.fixture
def display():
    pytest.importorskip("tkinter")
    if not (shutil.which("Xvfb") and shutil.which("xwininfo")):
        pytest.skip("Xvfb and xwininfo are not installed")
    with subprocess.Popen(["Xvfb", "-displayfd", "1", "-nolisten", "tcp"], stdout=subprocess.PIPE, text=True) as server:
        yield f":{server.stdout.readline().strip()}"
        server.terminate()


def test_a_graph_opens_in_a_window_that_closes_with_the_prompt(start, display):
    def window_becomes(words):
        for _ in range(300):
            asked = ["xwininfo", "-display", display, "-name", "ermcli graph"]
            found = subprocess.run(asked, capture_output=True, text=True, check=False)
            if words in found.stdout + found.stderr:
                return True
            time.sleep(0.1)
        return False

    terminal = start(DISPLAY=display)
    terminal.enter("sysuse training")
    assert "no window" not in terminal.enter("histogram age")
    assert window_becomes("Height: 600")
    terminal.enter("scatter lwage age, xsize(6) ysize(3)")
    assert window_becomes("Height: 450")
    assert terminal.leave("exit\r") == 0 and window_becomes("No window with name")


def test_a_long_page_of_help_waits_after_each_screenful(start):
    terminal = start()
    first = terminal.press("help commands\r", until="--more--")
    assert 30 < first.count("\n") <= 42 and "xteoprobit" in first
    assert terminal.press(" ", until="--more--").count("\n") >= 38
    terminal.press("q")
    assert terminal.leave("exit\r") == 0
