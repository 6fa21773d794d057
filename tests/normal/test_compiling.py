import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import ermcli
from ermcli.likelihood.precompiling import precompiler
from ermcli.normal import compiling, notice
from ermcli.normal.compiling import COMPILED_FOLDERS, kernel

SCRIPT = """
import numpy as np
from ermcli.normal import notice, univariate
notice.listeners.append(lambda: print("compiling" if "happens once" in notice.message() else "recompiling"))
print(univariate.interval(np.array([-np.inf]), np.zeros(1)).round(12)[0], univariate.__file__)
"""


def run(folder, **environment):
    inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    arguments = [sys.executable, "-c", SCRIPT]
    done = subprocess.run(
        arguments, cwd=folder, env=inherited | environment, capture_output=True, text=True, check=True
    )
    return done.stdout.split(maxsplit=2)


def test_kernels_are_announced_once_and_then_come_from_the_cache(tmp_path):
    assert run(tmp_path, NUMBA_CACHE_DIR=str(tmp_path))[:2] == ["compiling", "0.5"]
    assert run(tmp_path, NUMBA_CACHE_DIR=str(tmp_path))[0] == "0.5"


def copy_package(folder):
    shutil.copytree(Path(ermcli.__file__).parent, folder / "ermcli", ignore=shutil.ignore_patterns("__pycache__"))


def test_a_kernel_is_renewed_when_a_file_that_it_inlines_changes(tmp_path):
    copy_package(tmp_path)
    run(tmp_path)
    with (tmp_path / "ermcli" / "normal" / "elementary.py").open("a") as file:
        file.write("# a later release\n")
    assert run(tmp_path)[:2] == ["compiling", "0.5"]


def test_a_kernel_outlasts_changes_in_files_that_it_does_not_import(tmp_path, monkeypatch):
    copy_package(tmp_path)
    monkeypatch.setattr(compiling, "__file__", str(tmp_path / "ermcli" / "normal" / "compiling.py"))
    digest, modules = compiling._sources_digest.__wrapped__, ("ermcli.normal.univariate", "ermcli.normal.faces")
    before = [digest(module) for module in modules]
    with (tmp_path / "ermcli" / "normal" / "plackett.py").open("a") as file:
        file.write("# a later release\n")
    assert [digest(module) == old for module, old in zip(modules, before, strict=True)] == [True, False]


def test_the_precompiler_runs_to_its_end():
    with precompiler() as process:
        assert process.wait() == 0


def test_the_precompiler_ends_with_the_session_however_that_ends(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    with precompiler() as closed:
        pass
    with precompiler() as orphaned:
        orphaned.stdin.close()  # as the system does when a session is killed
        orphaned.wait()
    assert closed.returncode is not None
    assert not list(tmp_path.rglob("node_loops*.nbc"))


def test_every_kernel_lies_in_a_folder_that_is_watched():
    package = Path(ermcli.__file__).parent
    compiled = [file for file in package.rglob("*.py") if b"ermcli.normal.compiling" in file.read_bytes()]
    assert compiled
    assert all(any(file.is_relative_to(package / folder) for folder in COMPILED_FOLDERS) for file in compiled)


def test_kernels_run_on_a_plain_processor_with_nowhere_to_keep_them(tmp_path):
    copy_package(tmp_path)
    blocked = tmp_path / "ermcli" / "normal" / "__pycache__"
    blocked.touch()  # a file in a folder's place stops even an administrator
    *printed, source = run(tmp_path, XDG_CACHE_HOME=str(blocked), NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="")
    assert printed == ["recompiling", "0.5"]
    assert Path(source.strip()).parent.samefile(blocked.parent)


def doubled(x):
    return 2 * x


def comes_from_the_cache():
    """Run a kernel as a new process would."""
    compiled = kernel(doubled)
    assert compiled(1.5) == 3.0
    return bool(compiled.stats.cache_hits)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A cache that holds one kernel."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(notice, "is_cached", True)
    assert not comes_from_the_cache()
    return tmp_path


def one_bit_changed(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


DAMAGE = {
    "empty": lambda content: b"",
    "truncated": lambda content: content[: len(content) // 2],
    "zeros": lambda content: bytes(len(content)),
    "garbage": lambda content: b"not a kernel" * 50,
    "one bit": one_bit_changed,
}


@pytest.mark.parametrize(
    ("suffix", "damage"), [*(("nbc", name) for name in DAMAGE), *(("nbi", name) for name in list(DAMAGE)[:-1])]
)
def test_a_damaged_cache_is_compiled_again_and_mended(folder, suffix, damage):
    (file,) = folder.rglob(f"*.{suffix}")
    file.write_bytes(DAMAGE[damage](file.read_bytes()))
    assert not comes_from_the_cache()
    assert comes_from_the_cache()


def failing(code):
    def write(*arguments):
        raise OSError(code, os.strerror(code))

    return write


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EACCES, errno.EROFS])
def test_a_cache_that_cannot_be_written_is_done_without(folder, monkeypatch, code):
    for file in list(folder.rglob("*.nb?")):
        file.unlink()
    monkeypatch.setattr(compiling._CheckedFiles, "_open_for_write", failing(code))
    assert not comes_from_the_cache()
    assert "NUMBA_CACHE_DIR" in notice.message()


def test_old_code_is_not_loaded_when_the_disk_filled_after_the_index_was_renewed(folder, monkeypatch):
    monkeypatch.setattr(compiling, "_sources_digest", lambda module: "a later release")
    monkeypatch.setattr(compiling._CheckedFiles, "_save_data", failing(errno.ENOSPC))
    assert not comes_from_the_cache()
    assert not comes_from_the_cache()


def test_an_empty_cache_is_seen_without_loading_numba(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    assert notice.is_cache_empty()
    run(tmp_path, NUMBA_CACHE_DIR=str(tmp_path))
    assert not notice.is_cache_empty()
