"""estat weakrobust, estat sensitivity, and the effect that estat profile follows."""

import numpy as np
import pytest
from ivmodels.tests import anderson_rubin_test, inverse_anderson_rubin_test
from numpy.testing import assert_allclose
from scipy import stats

from ermcli.missing import with_nan

TREATMENT = "eregress lwage school age, entreat(trained = distance age)"


@pytest.fixture
def training(stata):
    stata.use("training")
    stata("keep in 1/800")
    return stata


def load(stata, strength, seed=1, n=300):
    x, z1, z2, z3, v, v2, e = np.random.default_rng(seed).normal(size=(7, n))
    w, w2 = strength * (z1 + z2) + 0.3 * x + v, z3 + v2
    y = 0.5 * w + x + 0.8 * v + 0.6 * e
    stata.load(x=x, z1=z1, z2=z2, z3=z3, w=w, w2=w2, y=y, b=y > 0, g=np.arange(n) // 6, f=1 + np.arange(n) % 3)
    return {"Z": np.column_stack([z1, z2]), "X": w[:, None], "y": y, "C": x[:, None]}, w2, z3


def matrix(stata, name):
    return with_nan(stata.session.r.matrix(name).values)


@pytest.mark.parametrize("fit", ["ivregress 2sls y x (w = z1 z2)", "eregress y x, endogenous(w = z1 z2 x)"])
@pytest.mark.parametrize(("strength", "seed", "pieces"), [(1, 1, 1), (0.1, 2, 1), (0.08, 1, 2), (0, 3, 1)])
def test_anderson_rubin_agrees_with_ivmodels(stata, fit, strength, seed, pieces):
    arrays, *_ = load(stata, strength, seed)
    stata(f"{fit}\nestat weakrobust, null(.3)")
    expected = anderson_rubin_test(**arrays, beta=np.array([0.3]), critical_values="f")
    assert_allclose([stata.value("r(F)"), stata.value("r(p)")], expected, rtol=1e-7)
    ends = np.array(inverse_anderson_rubin_test(**arrays, critical_values="f")._boundary()).ravel()
    found = matrix(stata, "ci").ravel()
    assert_allclose(found[np.isfinite(found)], np.sort(ends[np.isfinite(ends)]), rtol=1e-5)
    assert stata.value("r(k_intervals)") == pieces


def test_another_endogenous_regressor_is_minimized_out(stata):
    arrays, w2, z3 = load(stata, 0.2)
    stata("ivregress liml y x (w2 w = z1 z2 z3)\nestat weakrobust w, null(.3)")
    arrays["Z"] = np.column_stack([arrays["Z"], z3])
    expected, _ = anderson_rubin_test(**arrays, W=w2[:, None], beta=np.array([0.3]))
    assert (stata.value("r(F)"), stata.value("r(df)")) == (pytest.approx(expected), 2)


@pytest.mark.parametrize("variance", ["[fw=f],", "[pw=f],", "[fw=f], vce(robust)", ", vce(cluster g)"])
def test_anderson_rubin_is_the_test_of_the_reduced_form_under_the_same_variance(stata, variance):
    load(stata, 0.2)
    stata(f"generate double e = y - .3*w\nregress e x z1 z2 {variance}\ntest z1 z2\nscalar p = r(p)")
    stata(f"ivregress 2sls y x (w = z1 z2) {variance}\nestat weakrobust, null(.3)")
    assert stata.value("r(p)") == pytest.approx(stata.value("p"))


def test_likelihood_ratio_set_ends_where_constrained_fits_are_rejected(stata):
    load(stata, 0.25)
    stata("ivprobit b x (w = z1)\nscalar top = e(ll)\nestat weakrobust, level(90)")
    for end in matrix(stata, "ci")[0]:
        stata(f"constraint 1 [b]w = {end}\nivprobit b x (w = z1), constraints(1)")
        assert stata.value("2 * (top - e(ll))") == pytest.approx(stats.chi2.ppf(0.9, 1), abs=1e-3)


def test_score_test_is_near_the_likelihood_ratio_and_follows_the_survey_design(stata):
    load(stata, 0.5, n=2000)
    results = []
    for fit in ("{}", "{} vce(robust)", "{} vce(cluster g)", "svy: {}"):
        stata(f"svyset g\n{fit.format('eprobit b x, endogenous(w = z1 z2 x)')}\nestat weakrobust, null(.3) noci")
        results.append(stata.value("r(F)" if "svy" in fit else "r(chi2)"))
    assert results[0] > 1 and results[1] == pytest.approx(results[0], rel=0.2)
    # The survey variance is taken about the mean of the 334 clusters' scores.
    assert results[3] == pytest.approx(results[2] / (1 - results[2] / 333), rel=1e-4)


def test_with_slopes_by_treatment_the_ate_is_tested(training):
    training(f"{TREATMENT}\nestat teffects\nscalar ate = r(b)[1,1]\nestat weakrobust, null(.1)")
    assert training.value("r(b)") == pytest.approx(training.value("ate"))
    training(TREATMENT.replace("age)", "age, pocorrelation)"))
    assert "Likelihood-ratio" in training("estat weakrobust, noci")


def test_sensitivity_after_2sls_is_2sls_of_the_outcome_less_the_direct_effect(stata):
    load(stata, 1)
    stata("ivregress 2sls y x (w = z1 z2), vce(cluster g)\nestat sensitivity z2, at(.2 2)")
    found, zero = matrix(stata, "effect")[0], stata.value("r(gamma_sign)")
    stata("generate double e = y - .2*z2\nivregress 2sls e x (w = z1 z2), vce(cluster g)")
    assert_allclose(found, matrix(stata, "table")[[0, 1, 4, 5], 0])
    stata(f"replace e = y - {zero}*z2\nivregress 2sls e x (w = z1 z2)")
    assert abs(stata.value("_b[w]")) < 1e-7


@pytest.mark.parametrize("variance", ["", "vce(robust)"])
def test_sensitivity_of_an_ate_is_that_of_a_fit_with_an_offset(training, variance):
    fit = f"eprobit works age, entreat(trained = distance age) {variance}"
    training(f"{fit}\nestat sensitivity, at(.01)")
    found = matrix(training, "effect")[0]
    training(f"generate double direct = .01 * distance\n{fit} offset(direct)\nestat teffects")
    assert_allclose(found, matrix(training, "table")[[0, 1, 4, 5], 0], rtol=1e-4)


def test_profile_follows_the_ate_to_where_it_loses_its_sign_and_significance(training):
    fit = f"{TREATMENT} vce(robust)"
    assert "chi2(1)" not in training(f"{fit}\nestat profile, at(-.6 .5)")
    found, points = matrix(training, "effect")[1], [training.value(f"r(corr_{name})") for name in ("sign", "sig")]

    def held_at(value):
        training(f"constraint 1 _b[/corr(e.trained,e.lwage)] = {value}\n{fit} constraints(1)\nestat teffects")
        return matrix(training, "table")[[0, 1, 4, 5], 0]

    assert_allclose(found, held_at(0.5), rtol=1e-5)
    assert_allclose([held_at(points[0])[0], held_at(points[1])[2]], 0, atol=1e-5)


@pytest.mark.parametrize(
    ("before", "line", "words"),
    [
        ("regress lwage age", "estat weakrobust", "not valid after regress"),
        ("eprobit works age", "estat weakrobust", "needs a model with"),
        (TREATMENT, "estat weakrobust distance", "not a variable of the equation"),
        (TREATMENT, "estat sensitivity age", "not an excluded instrument"),
        ("eregress lwage age, entreat(trained = age)", "estat sensitivity", "needs an instrument"),
    ],
)
def test_refusals(training, before, line, words):
    training(before)
    assert words in training.fails(line).message


def test_profile_after_replicate_weights_has_effects_but_no_errors_and_no_chi2(training):
    training("generate g = mod(_n, 5)\nsvyset g\nsvy jackknife: " + TREATMENT)
    assert "chi2(1)" not in training("estat profile, at(0)")
    b, se, *_ = matrix(training, "effect")[0]
    training("eregress lwage school age, extreat(trained)\nestat teffects")
    assert b == pytest.approx(training.value("r(b)[1,1]"), rel=1e-5) and np.isnan(se)


def test_a_refit_at_a_correlation_of_one_gives_no_effect(stata):
    stata.use("training")
    stata("generate high = lwage > 2.6 if lwage < .\neregress lwage age, entreat(high = age distance, nointeract)")
    assert "A dot marks" in stata("estat sensitivity, at(-.02 0 .02)")
    assert np.isnan(matrix(stata, "effect")[:, 0]).tolist() == [True, False, False]


def test_the_levels_of_a_nominal_outcome_are_no_system(training):
    training("mlogit region age")
    assert training.fails("estat weakrobust").code == 321
    assert "does not depend on a number" in training("estat quadcheck")
