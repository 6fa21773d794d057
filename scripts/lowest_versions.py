"""Install the lowest versions that pyproject.toml declares, and run the tests on them.

    python scripts/lowest_versions.py FOLDER [pytest's arguments ...]

Run it with the oldest Python that is supported. FOLDER receives a copy of the last commit and an environment of its
own, so that the checkout and its compiled kernels are left alone. The environment is reused by later runs.
"""

import io
import re
import shutil
import subprocess
import sys
import tomllib
import venv
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def main(folder: Path, pytest_arguments: list[str]) -> int:
    source, environment = folder / "source", folder / "environment"
    python = environment / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python")
    copy_last_commit(source)
    if not python.exists():
        venv.create(environment, with_pip=True)
    pins = lowest_versions(source / "pyproject.toml")
    # Wheels only: a version that has to be compiled is not one that users can install.
    install = ["pip", "install", "--quiet", "--no-compile", "--only-binary=:all:", "--editable", ".[dev]", *pins]
    for step in (install, ["pytest", *pytest_arguments]):
        if status := subprocess.run([python, "-m", *step], cwd=source, check=False).returncode:
            return status
    return 0


def copy_last_commit(destination: Path) -> None:
    archive = subprocess.run(["git", "archive", "--format=zip", "HEAD"], cwd=ROOT, capture_output=True, check=True)
    if destination.exists():
        shutil.rmtree(destination)
    zipfile.ZipFile(io.BytesIO(archive.stdout)).extractall(destination)


def lowest_versions(pyproject: Path) -> list[str]:
    """What users install, with each `>=` made `==`. The tools of the dev extra stay free."""
    project = tomllib.loads(pyproject.read_text(encoding="utf-8"))["project"]
    requirements = project["dependencies"] + project["optional-dependencies"]["cluster"]
    return [re.sub(">=", "==", requirement, count=1) for requirement in requirements if ">=" in requirement]


if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1].startswith("-"):
        sys.exit(__doc__)
    sys.exit(main(Path(sys.argv[1]).resolve(), sys.argv[2:]))
