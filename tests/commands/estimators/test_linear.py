"""The least-squares commands against linearmodels and statsmodels."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from linearmodels import IV2SLS, IVLIML, PanelOLS, RandomEffects
from numpy.testing import assert_allclose

FIXTURES = Path(__file__).resolve().parents[3] / "fixtures"
FORMULA = "lwage ~ 1 + age + [school ~ parent_school + distance]"
COMMAND = "lwage age (school = parent_school distance)"


def frame(name):
    data = pd.read_stata(FIXTURES / f"{name}.dta", convert_categoricals=False).astype(float)
    return data[data.works == 1].copy() if name == "training" else data


def assert_same(stata, b, errors):
    names = [name.replace("Intercept", "_cons") for name in b.index]
    assert_allclose([stata.value(f"_b[{name}]") for name in names], b, rtol=1e-8)
    assert_allclose([stata.value(f"_se[{name}]") for name in names], errors, rtol=1e-7)


@pytest.mark.parametrize(("vce", "kind"), [("ols", "nonrobust"), ("robust", "HC1"), ("hc2", "HC2"), ("hc3", "HC3")])
def test_regress(stata, vce, kind):
    stata.use("training")
    stata(f"regress lwage age school, vce({vce})")
    expected = smf.ols("lwage ~ age + school", frame("training")).fit(cov_type=kind)
    assert_same(stata, expected.params, expected.bse)
    assert (stata.value("e(r2_a)"), stata.value("e(ll)")) == pytest.approx((expected.rsquared_adj, expected.llf))


@pytest.mark.parametrize(("method", "model"), [("2sls", IV2SLS), ("liml", IVLIML)])
@pytest.mark.parametrize("small", [False, True])
@pytest.mark.parametrize("vce", ["unadjusted", "robust", "cluster town"])
def test_ivregress(stata, method, model, small, vce):
    stata.use("training")
    stata(f"ivregress {method} {COMMAND}, vce({vce}) {'small' * small}")
    data = frame("training")
    settings = {"cov_type": "clustered", "clusters": data.town} if " " in vce else {"cov_type": vce}
    expected = model.from_formula(FORMULA, data).fit(debiased=small, **settings)
    assert_same(stata, expected.params, expected.std_errors)


def test_estat_after_ivregress(stata):
    stata.use("training")
    data = frame("training")
    expected = IV2SLS.from_formula(FORMULA, data).fit(cov_type="unadjusted", debiased=True)
    stata(f"ivregress 2sls {COMMAND} \n estat overid")
    assert (stata.value("r(sargan)"), stata.value("r(basmann)")) == pytest.approx(
        (expected.sargan.stat, expected.basmann.stat)
    )

    stata("estat firststage")
    first = expected.first_stage.diagnostics.loc["school"]
    found = [stata.value(f"r(singleresults)[1, {column}]") for column in (1, 3, 4)]
    assert found == pytest.approx([first["rsquared"], first["partial.rsquared"], first["f.stat"]])
    assert stata.value("r(mineig)") == pytest.approx(found[2])

    stata("estat endogenous")
    data["control"] = smf.ols("school ~ age + parent_school + distance", data).fit().resid
    augmented = smf.ols("lwage ~ age + school + control", data).fit()
    assert stata.value("r(wu)") == pytest.approx(augmented.tvalues["control"] ** 2)
    # linearmodels projects on the excluded instruments alone in these two, so it agrees only roughly.
    assert stata.value("r(durbin)") == pytest.approx(expected.durbin().stat, rel=0.05)


def test_robust_estat_after_ivregress(stata):
    stata.use("training")
    expected = IV2SLS.from_formula(FORMULA, frame("training")).fit(cov_type="robust")
    stata(f"ivregress 2sls {COMMAND}, robust \n estat overid")
    assert stata.value("r(score)") == pytest.approx(expected.wooldridge_overid.stat)
    stata("estat endogenous")
    assert stata.value("r(r_score)") == pytest.approx(expected.wooldridge_score.stat)


def test_estat_overid_after_liml(stata):
    stata.use("training")
    stata(f"ivregress liml {COMMAND} \n estat overid")
    assert stata.value("r(basmann)") == pytest.approx(
        IVLIML.from_formula(FORMULA, frame("training")).fit().basmann_f.stat
    )


def test_too_few_instruments(stata):
    stata.use("training")
    assert stata.fails("ivregress 2sls lwage age (school distance = parent_school)").code == 481
    assert stata.fails("ivprobit promoted age (school = age)").code == 481


@pytest.fixture
def unbalanced(stata):
    stata.use("patients")
    stata("drop if premium > 4.2 \n xtset id year")
    data = frame("patients")
    return data[data.premium <= 4.2].astype({"year": int}).set_index(["id", "year"])


def test_xtreg_fixed_effects(stata, unbalanced):
    stata("xtreg fitness age insured exercise, fe")
    model = PanelOLS.from_formula("fitness ~ 1 + age + insured + exercise + EntityEffects", unbalanced)
    expected = model.fit()
    assert_same(stata, expected.params, expected.std_errors)
    assert stata.value("e(r2_w)") == pytest.approx(expected.rsquared_within)
    assert stata.value("e(F_f)") == pytest.approx(expected.f_pooled.stat)
    stata("xtreg fitness age insured exercise, fe vce(robust)")
    expected = model.fit(cov_type="clustered", cluster_entity=True, group_debias=True)
    assert_same(stata, expected.params, expected.std_errors)


def test_xtreg_random_effects(stata, unbalanced):
    stata("xtreg fitness age insured exercise")
    expected = RandomEffects.from_formula("fitness ~ 1 + age + insured + exercise", unbalanced).fit()
    assert_same(stata, expected.params, expected.std_errors)
    assert stata.value("e(sigma_u)") == pytest.approx(np.sqrt(expected.variance_decomposition["Effects"]))


def test_xtreg_omits_what_does_not_vary_within_panels(stata, unbalanced):
    stata("generate double lasting = sqrt(id)")
    output = stata("xtreg fitness age lasting year, fe")
    assert "lasting omitted" in output
    assert "year omitted" in output
