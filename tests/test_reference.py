"""The recorded cases beside the checkout, run in this process under the tolerances of their own runner."""

import runpy
import tomllib
from pathlib import Path

import pytest

REFERENCE = Path(__file__).resolve().parents[2] / "shared" / "reference"
FOLDERS = [
    "classic",
    "erm",
    "language",
    "panel",
    "paper",
    "post",
    "prefix",
]
CASES = [case for folder in FOLDERS for case in sorted((REFERENCE / folder).glob("*.toml"))]


@pytest.mark.parametrize("path", CASES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_case_matches_its_recorded_figures(path, shared, stata):
    tolerance = runpy.run_path(str(REFERENCE / "check"))["tolerance"]
    case = tomllib.loads(path.read_text(encoding="utf-8"))
    stata.session.directory = shared / "data"
    stata(case["script"])
    for expression, recorded in case["expect"].items():
        assert stata.value(expression) == pytest.approx(float(recorded), abs=tolerance(expression, case), rel=0), (
            expression
        )
