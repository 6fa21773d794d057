"""Short do-files, held to figures that something other than ermcli computed.

The cases in reference/ use our own simulated data: `sim_*` have figures from an independent implementation of the
likelihood, and `scipy_*` from the script beside them. Those with Stata's figures are not ours to distribute, and run
only where their folder lies beside the checkout.
"""

import re
import tomllib
from decimal import Decimal
from pathlib import Path

import pytest

from ermcli.interpreter.registry import all_commands

OURS = Path(__file__).resolve().parent / "reference"
OUR_CASES = sorted(OURS.glob("*.toml"))
SHARED = OURS.parents[2] / "shared" / "reference"
SHARED_CASES = [path for path in sorted(SHARED.glob("*/*.toml")) if not (OURS / path.name).exists()]

# Recorded figures that are wrong, by case and the start of their expressions.
WRONG = {
    "eteffects_linear": "r(table)[2,",  # these errors take the fitted probit as known; the bootstrap agrees with ours
    "cmp_conditional_mean": "r(table)[2,",  # these errors take σ and ρ as known; test_systems.py checks ours
    "cmp_random_effect": "_b[/lnsig_1_1]",  # .30587, where 12 points give .30518 and 24 or more give .30500
}


STANDARD_ERRORS = {"_b[": "_se[", "r(table)[1,": "r(table)[2,", "r(estimate)": "r(se)"}


def read(path):
    return tomllib.loads(path.read_text(encoding="utf-8"))


def tolerance(expression, case):
    """Nothing on a count. Otherwise the rounding of the figure, plus an allowance that the case's `slack` scales.

    That is 0.001 on a log likelihood, 0.005 standard errors on an estimate, and 0.2% on anything else.
    """
    figures = case["expect"]
    figure = Decimal(figures[expression])
    if re.match(r"[er]\((N|k|df|rank)\w*\)$", expression) and figure % 1 == 0:
        return 0.0
    allowance = 0.001 if expression.startswith("e(ll") else 0.002 * abs(float(figure))
    for estimate, error in STANDARD_ERRORS.items():
        its_error = error + expression.removeprefix(estimate)
        if expression.startswith(estimate) and its_error in figures:
            allowance = 0.005 * float(figures[its_error])
    return 10.0 ** figure.as_tuple().exponent / 2 + case.get("slack", 1) * allowance


def check(path, data_folder, stata):
    case = read(path)
    stata.session.directory = data_folder
    stata(case["script"])
    for expression, figure in case["expect"].items():
        if not expression.startswith(WRONG.get(path.stem, ())):
            expected = pytest.approx(float(figure), abs=tolerance(expression, case), rel=0)
            assert stata.value(expression) == expected, expression


@pytest.mark.parametrize("path", OUR_CASES, ids=lambda path: path.stem)
def test_simulated_case_matches_its_independent_figures(path, stata):
    check(path, OURS / "data", stata)


@pytest.mark.parametrize("path", SHARED_CASES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_case_matches_its_recorded_figures(path, shared, stata):
    check(path, shared / "data", stata)


def test_every_extended_command_has_a_case_in_the_repository():
    extended = {
        command.name
        for command in all_commands()
        if re.fullmatch("(xt)?e(regress|intreg|o?probit|poisson)|heckoprobit", command.name)
    }
    fitted = {line.split()[0] for path in OUR_CASES for line in read(path)["script"].splitlines()}
    assert len(extended) >= 9
    assert extended <= fitted


@pytest.mark.parametrize(
    ("expression", "allowed"),
    [("e(N)", 0), ("e(ll)", 0.005 + 0.002), ("_b[x]", 0.0005 + 0.002), ("_se[x]", 0.00005 + 0.0008)],
)
def test_tolerances(expression, allowed):
    case = {"slack": 2, "expect": {"e(N)": "74", "e(ll)": "-10.25", "_b[x]": "3.125", "_se[x]": ".2000"}}
    assert tolerance(expression, case) == pytest.approx(allowed)
