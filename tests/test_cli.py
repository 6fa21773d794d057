"""The program as a shell or a Makefile sees it; do-files are in commands/language/test_do_files.py."""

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


@pytest.mark.parametrize("arguments", [["-c", "while 1 {\ncapture noisily display 1\n}"], ["--help"]])
def test_a_closed_pipe_is_no_traceback(arguments):
    with subprocess.Popen([*PROGRAM, *arguments], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert process.communicate(timeout=60)[1] == b""


def test_a_plot_with_no_folder_for_its_cache_is_drawn_without_complaint(monkeypatch):
    Path("blocked").touch()
    monkeypatch.setenv("MPLCONFIGDIR", str(Path("blocked/inside").absolute()))
    commands = "sysuse training\nregress lwage age\ncoefplot\ngraph export plot.png"
    done = subprocess.run([*PROGRAM, "-c", commands], capture_output=True, text=True, check=True)
    assert done.stderr == "" and Path("plot.png").exists()
