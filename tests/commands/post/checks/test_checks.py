import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

SELECTION = "eregress lwage age, select(works = children age)"
LINEAR_IV = "eregress lwage age, endogenous(school = parent_school children age)"


@pytest.fixture
def training(stata):
    stata.use("training")
    return stata


def test_instruments_match_the_first_stage_and_the_score_test_of_liml(training):
    training("keep if works\nregress school parent_school children age\nscalar full = e(ll)\nregress school age")
    strength = training.value("2 * (full - e(ll))")
    training(LINEAR_IV)
    training("predict double residual, xb\nreplace residual = lwage - residual")
    output = training("estat instruments")
    assert "school: parent_school children" in output
    assert training.session.r.matrix("strength").values[0, :2] == pytest.approx([strength, 2], abs=0.05)

    # N·R² of the structural residual on all the instruments is the same test, but for heteroskedasticity.
    chi2, df = training.value("r(chi2_overid)"), training.value("r(df_overid)")
    training("regress residual parent_school children age")
    assert (chi2, df) == (pytest.approx(training.value("e(N) * e(r2)"), rel=0.1), 1)


def test_over_identification_rejects_an_instrument_that_belongs_in_the_outcome(training):
    training(f"replace lwage = lwage + 0.1 * children\n{LINEAR_IV}\nestat instruments")
    assert training.value("r(p_overid)") < 1e-6


def test_frequency_weights_count_as_rows_in_the_score_test(training):
    training(f"generate copies = 1 + mod(_n, 3)\n{LINEAR_IV.replace(',', ' [fw=copies],')}\nestat instruments")
    weighted = training.value("r(chi2_overid)")
    training(f"expand copies\n{LINEAR_IV}\nestat instruments")
    assert training.value("r(chi2_overid)") == pytest.approx(weighted, rel=1e-5)


def test_a_model_with_just_enough_instruments_has_no_such_test(training):
    assert "No test of over-identification" in training(f"{SELECTION}\nestat instruments")


def test_endogenous_matches_separate_fits(training):
    separate = 0.0
    for line in "eregress lwage age", "eprobit works children age":
        training(line)
        separate += training.value("e(ll)")
    training(f"{SELECTION}\nestat endogenous")
    z = training.value("_b[/corr(e.works,e.lwage)] / _se[/corr(e.works,e.lwage)]")
    assert training.value("r(chi2)") == pytest.approx(z**2)
    assert training.value("r(chi2_lr)") == pytest.approx(2 * (training.value("e(ll)") - separate), abs=1e-5)


def test_no_likelihood_ratio_under_a_robust_variance(training):
    assert "not valid" in training(f"{SELECTION} vce(robust)\nestat endogenous")
    assert training.value("missing(r(chi2_lr)) & !missing(r(chi2))")


def test_profile_matches_constrained_fits(training):
    training(f"{SELECTION}\nestat profile works, at(-0.5) coefficient(age) level(90)")
    top, table = training.value("e(ll)"), training.session.r.matrix("profile").values
    limits = training.value("r(lb)"), training.value("r(ub)")

    def held_at(value):
        training(f"constraint 1 _b[/corr(e.works,e.lwage)] = {value}\n{SELECTION} constraints(1)")
        return training.value("e(ll)"), training.value("_b[age]")

    assert_allclose(table[0], [-0.5, *held_at(-0.5)], rtol=1e-7)
    assert [2 * (top - held_at(limit)[0]) for limit in limits] == pytest.approx([stats.chi2.ppf(0.9, 1)] * 2, abs=1e-3)


def test_profile_is_of_the_correlation_whatever_the_metric(training):
    tables = []
    for line in SELECTION, SELECTION.replace("eregress", "heckman"):
        training(f"{line}\nestat profile, at(0 0.8)")
        tables.append(training.session.r.matrix("profile").values)
    assert_allclose(*tables, rtol=1e-6)


def test_quadcheck_matches_a_fit_with_more_points(stata):
    stata.use("patients")
    stata("xtset id year\nxteprobit healthy age, reintpoints(3)\nestat quadcheck 9")
    refitted = stata.session.r.matrix("estimates").values[:, 1]
    assert stata.value("e(n_requad)") == 3
    stata("xteprobit healthy age, reintpoints(9)")
    assert_allclose(refitted, [stata.value("e(ll)"), *stata.session.estimates.b], rtol=1e-4)


def test_quadcheck_says_when_nothing_is_integrated(training):
    assert "does not depend" in training(f"{SELECTION}\nestat quadcheck")


@pytest.mark.parametrize(
    ("before", "check", "code", "words"),
    [
        ("", "estat profile", 301, "last estimates"),
        ("eprobit works age", "estat endogenous", 321, "needs a model with"),
        ("eprobit works age", "estat instruments", 321, "needs a model with"),
        (f"{SELECTION} iterate(1)", "estat profile", 430, "converged"),
        (SELECTION, "estat profile age", 198, "not a correlation"),
        (SELECTION, "estat quadcheck 12", 198, "random effects"),
        (f"{SELECTION}\nreplace age = 0 in 1/99", "estat endogenous", 459, "data have changed"),
    ],
)
def test_refusals(training, before, check, code, words):
    training(before)
    error = training.fails(check)
    assert (error.code, words in error.message) == (code, True)


def test_checks_leave_the_estimates_alone(training):
    training(SELECTION)
    b = training.session.estimates.b
    training("estat instruments\nestat endogenous\nestat profile, at(0)")
    assert np.array_equal(training.session.estimates.b, b)
