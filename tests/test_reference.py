"""The recorded cases beside the checkout, run in this process under the tolerances of their own runner."""

import runpy
import tomllib
from pathlib import Path

import pytest

REFERENCE = Path(__file__).resolve().parents[2] / "shared" / "reference"
FOLDERS = [
    "classic",
    "comparison",
    "distributions",
    "erm",
    "language",
    "panel",
    "paper",
    "post",
    "prefix",
]
CASES = [case for folder in FOLDERS for case in sorted((REFERENCE / folder).glob("*.toml"))]
CASES += sorted((REFERENCE / "systems").glob("cmp_*.toml"))

# Recorded figures that are wrong, by case and the start of their expressions.
WRONG = {
    "eteffects_linear": "r(table)[2,",  # these errors take the fitted probit as known; the bootstrap agrees with ours
    "cmp_conditional_mean": "r(table)[2,",  # these errors take σ and ρ as known; test_systems.py checks ours
    "cmp_random_effect": "_b[/lnsig_1_1]",  # .30587, where 12 points give .30518 and 24 or more give .30500
}


@pytest.mark.parametrize("path", CASES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_case_matches_its_recorded_figures(path, shared, stata):
    tolerance = runpy.run_path(str(REFERENCE / "check"))["tolerance"]
    case = tomllib.loads(path.read_text(encoding="utf-8"))
    stata.session.directory = shared / "data"
    stata(case["script"])
    for expression, recorded in case["expect"].items():
        if path.stem in WRONG and expression.startswith(WRONG[path.stem]):
            continue
        assert stata.value(expression) == pytest.approx(float(recorded), abs=tolerance(expression, case), rel=0), (
            expression
        )
