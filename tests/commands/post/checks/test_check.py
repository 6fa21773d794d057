"""estat check."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

TREATMENT = "eregress y x, entreat(d = x z, nointeract)"


def load(stata, strength=1.0, skewed=False, n=1500):
    x, z, u, e = np.random.default_rng(4).normal(size=(4, n))
    d, error = 0.4 * x + strength * z + u > 0, 0.5 * u + 0.85 * e
    y = x + d + (np.exp(error) if skewed else error)
    stata.load(x=x, z=z, d=d, y=y, w=strength * z + u, b=y > 0.5)


def effects(stata):
    matrix = stata.session.r.matrix("effects")
    return {row.name: values for row, values in zip(matrix.rows, matrix.values, strict=True)}


def test_each_estimator_is_the_one_that_its_own_command_gives(stata):
    load(stata)
    stata(f"{TREATMENT} vce(robust)\nestat check")
    found = effects(stata)
    for name, line in {
        "flexible_error": f"{TREATMENT} distribution(flexible) vce(robust)",
        "no_correlation": "eregress y x i.d, vce(robust)",
        "2sls": "ivregress 2sls y x (i.d = z), vce(robust)",
    }.items():
        stata(line)
        assert_allclose(found[name][:2], [stata.value("_b[1.d]"), stata.value("_se[1.d]")], rtol=1e-4)


def test_selection_is_set_beside_heckmans_two_steps(stata):
    load(stata)
    stata("eregress y x, select(d = x z)\nestat check")
    found = effects(stata)["heckman_two_step"]
    stata("heckman y x, select(d = x z) twostep")
    assert_allclose(found[:2], [stata.value("_b[x]"), stata.value("_se[x]")], rtol=1e-4)


def test_the_control_function_is_rivers_and_vuongs_rescaled(stata):
    load(stata)
    stata("generate q = z^2\neprobit b x, endogenous(w = x z q)\nestat check")
    found = effects(stata)["control_function"][0]
    stata("regress w x z q\nscalar s2 = e(rss) / e(N)\npredict double v, residuals\nprobit b x w v")
    assert found == pytest.approx(stata.value("_b[w] / sqrt(1 + _b[v]^2 * s2)"), rel=1e-5)


@pytest.mark.parametrize(
    ("design", "fit", "basis", "words"),
    [
        ({}, TREATMENT, "instrument", "agrees with"),
        ({"skewed": True, "n": 4000}, TREATMENT, "form", "Normality is rejected for y"),
        ({"strength": 0.03}, TREATMENT, "form", "only weak instruments"),
        ({}, "eregress y x, entreat(d = x, nointeract)", "form", "no excluded instrument"),
        ({"strength": 0.03}, "eregress y x, endogenous(w = x z)", "neither", "not well identified"),
    ],
)
def test_verdict(stata, design, fit, basis, words):
    load(stata, **design)
    stata(f"{fit}\nestat check")
    assert stata.value("r(basis)") == basis and words in stata.value("r(verdict)")


def test_the_exported_page_has_the_verdict_and_why_a_check_does_not_apply(stata, tmp_path):
    load(stata)
    stata("generate n = floor(exp(y / 2))\nepoisson n x, entreat(d = x z, nointeract)\nestat check, export(page.md)")
    page = (tmp_path / "page.md").read_text()
    assert stata.value("r(verdict)") in page and "Normality is not tested: a count" in page


def test_a_binary_covariate_is_pointed_to_the_form_that_2sls_can_check(stata):
    load(stata)
    assert "entreat(" in stata("quietly eprobit b x, endogenous(d = x z, probit)\nestat check")
    stata("eprobit b x, entreat(d = x z, nointeract)\nestat check")
    assert "2sls" in effects(stata)
