"""What users write into e() labels their tables, and changes no computation."""

import json
from pathlib import Path

import pytest

FAMILIES = Path(__file__).parents[4] / "fixtures" / "estimates-v1-families.ster"
TEXTS = (
    "cmd",
    "model",
    "method",
    "estimator",
    "vce",
    "prefix",
    "clustvar",
    "ivar",
    "wtype",
    "wexp",
    "adjust",
    "subpop",
)
FIGURES = ("sigma_u", "sigma_e", "rmse", "kappa", "converged")
LABELS = "\n".join(f'quietly estadd local {name} "Yes", replace' for name in (*TEXTS, *FIGURES))
FITS = {
    "xtreg fitness age, fe": ["predict double p, u"],
    "xtreg fitness age, re": ["predict double p, u"],
    "regress fitness age": ["predict double p, rstudent", "estat hettest"],
    "ivregress liml fitness age (insured = premium id)": ["predict double p", "estat overid", "estat firststage"],
    "eregress fitness age [pw=age], entreat(insured = premium) vce(cluster id)": [
        "predict double p, te",
        "estat teffects",
        "estat endogenous",
    ],
    "svy: probit healthy age insured": ["predict double p", "test age insured", "svy"],
    "bootstrap, reps(5) seed(1): regress fitness age": ["predict double p", "estat bootstrap", "bootstrap"],
}
JOURNEYS = {
    "active": "",
    "stored": "estimates store kept\nquietly mean age\nestimates restore kept",
    "saved": "estimates save kept, replace\nestimates use kept\nestimates esample:",
}


@pytest.fixture
def patients(stata):
    stata.use("patients")
    stata("keep if id <= 150 & !missing(fitness, age, insured, premium, healthy)\nxtset id year\nsvyset id")
    return stata


@pytest.mark.parametrize("journey", JOURNEYS)
@pytest.mark.parametrize("fit", FITS)
def test_labels_change_nothing_that_follows_a_fit(patients, fit, journey):
    def outputs():
        patients(JOURNEYS[journey])
        lines = [*FITS[fit], "summarize p", "margins, dydx(age)", "estimates replay", "drop p"]
        return [patients(line) for line in lines]

    patients(f"quietly {fit}")
    patients("margins, dydx(age)")  # only the first has its note in full
    before = outputs()
    patients(LABELS)
    assert outputs() == before
    assert patients.value('e(model) == "Yes" & e(cmd) == "Yes"') == 1


def test_a_program_that_names_itself_keeps_its_estimators_predictions(patients):
    patients('program mine, eclass\nprobit healthy age\nereturn local cmd "mine"\nereturn local vce ""\nend')
    patients("quietly mine\npredict double p")
    patients("assert reldif(p, normal(_b[_cons] + _b[age] * age)) < 1e-12")
    assert patients.value('e(cmd) == "mine" ') == 1
    assert "e(vce)" not in patients("ereturn list")
    assert "Probit regression" in patients("probit")


def test_tables_show_the_labels(patients):
    patients('quietly xtreg fitness age, fe\nestadd local model "Within", replace\nestadd scalar sigma_u = 77, replace')
    table = patients("esttab, stats(model sigma_u)")
    assert "Within" in table and "77" in table


def test_a_program_may_still_correct_the_degrees_of_freedom(patients):
    patients("program few, eclass\nregress fitness age\nereturn scalar df_r = 9\nend\nquietly few\ntest age")
    assert patients.value("r(df_r)") == 9


def _rewritten(number, change, version):
    fit = json.loads(FAMILIES.read_bytes())["estimates"][number - 1]
    change(fit)
    return json.dumps({"format": "ermcli estimates", "version": version, "estimates": [fit]})


@pytest.mark.parametrize(
    ("number", "name", "statistic"),
    [(28, "model", "u"), (30, "model", "u"), (31, "model", "u"), (28, "cmd", "u"), (32, "cmd", "pr")],
)
def test_version_1_recovers_the_estimator_from_under_a_label(stata, tmp_path, number, name, statistic):
    path = tmp_path / "labelled.ster"
    path.write_text(_rewritten(number, lambda fit: fit["stored"].update({name: "Mine"}), version=1))
    stata.use("patients")
    stata(f'estimates use "{FAMILIES}", number({number})\nestimates esample:\npredict double plain, {statistic}')
    estimator = stata.session.estimates.estimator
    stata(f'estimates use "{path}"\nestimates esample:\npredict double labelled, {statistic}')
    stata(f'assert labelled == plain & e({name}) == "Mine"')
    assert stata.session.estimates.estimator == estimator


def test_a_model_with_an_unknown_part_is_refused(stata, tmp_path):
    path = tmp_path / "later.ster"
    path.write_text(_rewritten(7, lambda fit: fit["specification"].update(unheard_of=1), version=2))
    error = stata.fails(f'estimates use "{path}"')
    assert error.code == 610 and "needs a later ermcli" in str(error)
