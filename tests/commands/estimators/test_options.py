"""The classic commands' further methods and options, each against another way to the same numbers."""

import numpy as np
import pytest
from scipy import stats


@pytest.fixture
def training(stata):
    stata.use("training")
    return stata


def results(stata, command, *expressions):
    stata(f"quietly {command}")
    return [stata.value(expression) for expression in expressions]


def test_beta_is_the_regression_of_standardized_variables(training):
    training("keep if works\negen double y = std(lwage)\negen double x = std(age)")
    (expected,) = results(training, "regress y x school", "_b[x]")
    assert f"{expected:.6f}"[1:6] in training("regress lwage age school, beta").splitlines()[-4][-12:]
    assert training.value("el(e(beta), 1, 1)") == pytest.approx(expected)


@pytest.mark.parametrize("vce", ["ols", "robust"])
def test_hascons_is_the_same_model_with_a_constant(training, vce):
    wanted = ("e(F)", "e(df_m)", "e(r2)", "e(r2_a)", "_se[age]")
    expected = results(training, f"regress lwage i.region age, vce({vce})", *wanted)
    assert results(training, f"regress lwage ibn.region age, hascons vce({vce})", *wanted) == pytest.approx(expected)
    assert "hascons false" in training("regress lwage age, hascons")


def test_exponentiated_coefficients(training):
    b, se = results(training, "regress lwage age, eform(Ratio)", "_b[age]", "_se[age]")
    table = training.session.r.matrix("table").values
    assert table[[0, 1, 2, 8], 0] == pytest.approx([np.exp(b), np.exp(b) * se, b / se, 1])
    assert "Odds ratio" in training("lincom age, or")
    assert training.value("r(estimate)") == pytest.approx(np.exp(b))


def test_vif_comes_from_each_covariates_own_regression(training):
    (r2,) = results(training, "regress school parent_school age if works", "e(r2)")
    training("regress lwage age school parent_school\nestat vif")
    factors = {training.value(f"r(name_{k})"): training.value(f"r(vif_{k})") for k in (1, 2, 3)}
    assert factors["school"] == pytest.approx(1 / (1 - r2))


def test_hettest_comes_from_a_regression_of_squared_residuals(training):
    training("regress hours age children\npredict double e, residuals\npredict double fit")
    training("generate double g = e^2 / (e(rss) / e(N))\nestimates store main")
    (mss,) = results(training, "regress g fit", "e(mss)")
    n, r2, F = results(training, "regress g age children", "e(N)", "e(r2)", "e(F)")
    training("estimates restore main")
    assert results(training, "estat hettest", "r(chi2)") == pytest.approx([mss / 2])
    assert results(training, "estat hettest, rhs iid", "r(chi2)") == pytest.approx([n * r2])
    assert results(training, "hettest age children, fstat", "r(F)") == pytest.approx([F])


def test_each_hypothesis_alone_and_the_estimates_under_all(training):
    (restricted,) = results(training, "regress lwage school", "_b[school]")
    training("regress lwage school female children")
    p = np.array([results(training, f"test {name}", "r(p)")[0] for name in ("female", "children")])
    for method, expected in {
        "bonferroni": 2 * p,
        "sidak": 1 - (1 - p) ** 2,
        "holm": p * np.where(p < p.max(), 2, 1),
    }.items():
        training(f"test female children, mtest({method})")
        assert training.session.r.matrix("mtest").values[:, 3] == pytest.approx(np.minimum(expected, 1), abs=1e-12)
    assert f"{restricted:.7f}"[1:7] in training("test female children, coef")


def test_nolrmodel_gives_walds_test(training):
    chi2, b, se = results(training, "probit works age, nolrmodel", "e(chi2)", "_b[age]", "_se[age]")
    assert chi2 == pytest.approx((b / se) ** 2)
    assert training.fails("probit works age, lrmodel vce(robust)").code == 198


@pytest.mark.parametrize(
    ("command", "plain", "options"),
    [("ivprobit promoted", "probit promoted", ""), ("ivtobit lwage", "tobit lwage", "ll(2.4)")],
)
def test_two_steps_with_one_instrument_are_the_control_function(training, command, plain, options):
    training("keep if works\nregress school age parent_school\npredict double v, residuals")
    *b, v, se = results(training, f"{plain} school age v, {options}", "_b[school]", "_b[_cons]", "_b[v]", "_se[v]")
    line = f"{command} age (school = parent_school), {options}"
    found = results(training, f"{line} twostep", "_b[school]", "_b[_cons]", "e(chi2_exog)")
    assert found == pytest.approx([*b, (v / se) ** 2], rel=1e-5)
    assert training.fails("predict p, pr").code == 198


def test_two_steps_have_the_standard_errors_of_maximum_likelihood(training):
    line, wanted = "ivtobit lwage age (school = parent_school), ll(2.4)", ("_se[school]", "_se[age]", "_se[_cons]")
    assert results(training, f"{line} twostep", *wanted) == pytest.approx(results(training, line, *wanted), rel=2e-3)


def test_potential_outcomes_of_etregress(training):
    expected = results(
        training,
        "eregress lwage age, entreat(trained = distance, nointeract povariance pocorrelation)",
        *("e(ll)", "_b[/corr(e.trained,e.lwage)#0.trained]", "sqrt(_b[/var(e.lwage)#1.trained])"),
    )
    line = "etregress lwage age, treat(trained = distance) poutcomes"
    assert results(training, line, "e(ll)", "tanh(_b[/athrho0])", "e(sigma1)") == pytest.approx(expected, rel=1e-5)
    assert training.value("e(p_c)") == pytest.approx(stats.chi2.sf(training.value("e(chi2_c)"), 2))


def test_advice_names_no_option_that_the_command_lacks(training):
    assert "endogenous(" not in training("biprobit (promoted = trained age) (trained = distance)")
    training("ivprobit promoted age (trained = distance)")
    assert "use eprobit" in training.value("e(note1)")


def test_between_is_the_regression_of_means_and_theta_the_gls_share(stata):
    stata.use("patients")
    stata("xtset id year")
    theta, u, e = results(stata, "xtreg fitness age premium, theta", "e(theta)", "e(sigma_u)", "e(sigma_e)")
    assert theta == pytest.approx(1 - e / np.sqrt(e**2 + 5 * u**2))
    assert "(fraction of variance due to u_i)" in stata("xtreg")
    stata("keep if age < 60")
    wanted = ("_b[premium]", "_se[premium]", "e(F)", "e(r2)", "e(rmse)")
    found = results(stata, "xtreg fitness age premium, be", *wanted)
    stata("collapse fitness age premium, by(id)")
    assert found == pytest.approx(results(stata, "regress fitness age premium", *wanted), rel=1e-4)


def test_the_tests_under_a_table_follow_a_resampled_variance(training):
    training("set seed 1\nkeep in 1/600")
    assert "exogeneity" not in training("ivprobit promoted age (school = parent_school), twostep vce(boot, reps(5))")
    training("etregress lwage age, treat(trained = distance) poutcomes vce(bootstrap, reps(8))")
    training("test [/]athrho0 [/]athrho1")
    assert training.value("e(chi2_c)") == pytest.approx(training.value("r(chi2)"))
