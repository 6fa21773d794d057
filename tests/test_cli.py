"""The program as a shell or a Makefile sees it; do-files are in commands/language/test_do_files.py."""

import os
import signal
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pytest

from ermcli.cli import main

PROGRAM = [sys.executable, "-m", "ermcli"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("code").mkdir()
    Path("code/job.do").write_text('display "got `1\'"\n')


@pytest.mark.parametrize("start", ["-b do code/job.do", "-b code/job", "-q -b do code\\job"])
def test_batch_mode_writes_a_log_in_the_working_folder(start, capsys):
    Path("job.log").write_text("stale")
    assert main([*start.split(), "-5"]) == 0
    log = Path("job.log").read_text()
    assert log.endswith(' -5\n\n. display "got `1\'"\ngot -5\n\n. \nend of do-file\n')
    assert log.startswith(". do" if "-q" in start else "ermcli")
    assert capsys.readouterr() == ("", "")


def test_a_failed_batch_job_says_so(capsys):
    Path("bad.do").write_text("error 9\n")
    assert main(["-b", "do", "bad"]) == 1
    assert Path("bad.log").read_text().endswith("end of do-file\nr(9);\n")
    assert "see bad.log" in capsys.readouterr().err
    Path("job.log").mkdir()
    assert main(["-b", "code/job"]) == 1
    assert "cannot write job.log" in capsys.readouterr().err


def test_a_do_file_may_log_to_its_own_batch_log():
    Path("own.do").write_text("display 11 * 3\nlog using own.log, replace\ndisplay 11 * 4\nlog close\ndisplay 11 * 5\n")
    assert main(["-b", "own"]) == 0
    assert [line for line in Path("own.log").read_text().split("\n") if line.isdigit()] == ["33", "44", "55"]


def test_quiet_leaves_only_results(capsys):
    assert main(["--quiet", "do", "code/job", "a"]) == 0
    assert capsys.readouterr().out == "got a\n"


@pytest.mark.parametrize(
    ("argument", "status", "shown"),
    [("--version", 0, f"ermcli {version('ermcli')}"), ("--help", 0, "--batch"), ("-b", 2, "needs a do-file")],
)
def test_arguments_that_run_nothing(argument, status, shown, capsys):
    with pytest.raises(SystemExit) as leaving:
        main([argument])
    assert leaving.value.code == status
    assert shown in "".join(capsys.readouterr())


@pytest.mark.parametrize("arguments", [["-c", "while 1 {\ncapture noisily display 1\n}"], ["--version"]])
def test_a_closed_pipe_is_no_traceback(arguments):
    with subprocess.Popen([*PROGRAM, *arguments], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert process.communicate(timeout=60)[1] == b"ermcli: cannot write to standard output: broken pipe\n"


def test_a_plot_with_no_folder_for_its_cache_is_drawn_without_complaint(monkeypatch):
    Path("blocked").touch()
    monkeypatch.setenv("MPLCONFIGDIR", str(Path("blocked/inside").absolute()))
    commands = "sysuse training\nregress lwage age\ncoefplot\ngraph export plot.png"
    done = subprocess.run([*PROGRAM, "-c", commands], capture_output=True, text=True, check=True)
    assert done.stderr == "" and Path("plot.png").exists()


needs_full_device = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="no device that is always full")


@needs_full_device
@pytest.mark.parametrize(("redirection", "cause"), [(">/dev/full", "no space left on device"), (">&-", "it is closed")])
def test_output_that_cannot_be_written_is_a_plain_error(redirection, cause):
    shell = ["sh", "-c", f'"$@" {redirection}', "sh", *PROGRAM, "-c", "capture noisily display 1"]
    done = subprocess.run(shell, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (1, f"ermcli: cannot write to standard output: {cause}\n")


@needs_full_device
def test_a_full_batch_log_is_a_plain_error(capsys):
    Path("job.log").symlink_to("/dev/full")
    assert main(["-b", "code/job"]) == 1
    assert capsys.readouterr().err == "ermcli: cannot write job.log: no space left on device\n"


@needs_full_device
def test_a_log_that_fills_up_fails_once_and_the_session_goes_on(stata):
    (stata.session.directory / "full.log").symlink_to("/dev/full")
    stata("log using full.log, append nomsg \n log using good.log, name(good) nomsg")
    error = stata.fails('display "first"')
    assert error.code == 603 and "full.log could not be written: no space left" in error.message
    assert stata('display _newline "second"') == "\nsecond\n"
    stata("log close _all")
    assert (stata.session.directory / "good.log").read_text().startswith("first\nsecond\n")


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no signal that asks")
def test_sigterm_cleans_up_and_passes_through_capture(tmp_path):
    (tmp_path / "temporary").mkdir()
    Path("loop.do").write_text(
        "log using run.log \n set obs 9 \n generate x = 1 \n tempfile t \n save `t' \n"
        'display "ready" \n while 1 { \n capture save out, replace \n }\n'
    )
    environment = os.environ | {"TMPDIR": str(tmp_path / "temporary")}
    with subprocess.Popen([*PROGRAM, "-q", "loop"], stdout=subprocess.PIPE, text=True, env=environment) as process:
        assert "ready\n" in process.stdout
        assert os.listdir("temporary")
        process.send_signal(signal.SIGTERM)
        process.communicate(timeout=60)
    assert process.returncode == 143
    assert Path("run.log").read_text().endswith("(stopped by SIGTERM)\n")
    assert not os.listdir("temporary") and not list(tmp_path.glob(".*.tmp"))


def test_the_program_holds_accelerate_to_one_thread_before_numpy_loads():
    script = "import os, sys, ermcli.cli; assert 'numpy' not in sys.modules; ermcli.cli.main(['-c', '']); "
    script += "assert os.environ['VECLIB_MAXIMUM_THREADS'] == '1'"
    assert (
        subprocess.run([sys.executable, "-c", script], env=os.environ | {"VECLIB_MAXIMUM_THREADS": "8"}).returncode == 0
    )
