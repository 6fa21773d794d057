"""The statistics of the classic estimators, against their textbook formulas and their extended twins."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

PANEL = "xtset id year\n"
SELECT = "select(works = age children)"


@pytest.mark.parametrize(
    ("classic", "options", "extended", "twin_options"),
    [
        ("probit promoted age i.region", "pr", "eprobit promoted age i.region", "pr"),
        ("oprobit satisfaction age", "outcome(2)", "eoprobit satisfaction age", "outlevel(2)"),
        ("intreg lwage_lo lwage_hi age", "e(2, 3)", "eintreg lwage_lo lwage_hi age", "e(2, 3)"),
        (f"heckprobit promoted age, {SELECT}", "pmargin", f"eprobit promoted age, {SELECT}", "pr"),
        (f"heckman lwage age, {SELECT}", "psel", f"eregress lwage age, {SELECT}", "equation(works)"),
        (
            "ivprobit promoted age (school = parent_school)",
            "pr",
            "eprobit promoted age, endog(school = age parent_school)",
            "pr",
        ),
    ],
)
def test_marginal_effects_do_not_depend_on_the_metric(fitted, classic, options, extended, twin_options):
    expected = fitted(extended).margins(f"margins, dydx(age) predict({twin_options})")
    assert_allclose(fitted(classic).margins(f"margins, dydx(age) predict({options})"), expected, rtol=1e-4)


def test_regress_has_the_leave_one_out_statistics(fitted):
    fit, without = fitted("regress age distance i.region"), fitted("regress age distance i.region if _n > 1")
    residual, left_out = fit.predict("residuals")[0], without.predict("resid")[0]
    assert_allclose(residual / (1 - fit.predict("hat")[0]), left_out)
    assert_allclose(fit.predict("rstudent")[0], left_out / without.predict("stdf")[0])
    assert_allclose(fit.predict("rstandard"), fit.predict("residuals") / fit.predict("stdr"))
    shift = ((fit.predict() - without.predict()) ** 2).sum()
    assert_allclose(fit.predict("cooksd")[0], shift / 4 / fit.value("e(rmse)") ** 2)
    assert fitted("regress age distance, robust").fails("predict h, hat").code == 198


@pytest.mark.parametrize("design", [", vce(robust)", "[aw=weight], vce(cluster town)"])
def test_an_unconditional_slope_after_regress_is_the_coefficient(fitted, design):
    fit = fitted(f"regress lwage age school {design}")
    expected = [[fit.value("_b[age]")], [fit.value("_se[age]")]]
    assert_allclose(fit.margins("margins, dydx(age) vce(unconditional)"), expected, rtol=1e-6)


@pytest.mark.parametrize("method", ["", "twostep"])
def test_heckman_and_etregress_add_the_hazard(fitted, method):
    fit = fitted(f"heckman lwage school, {SELECT} {method}")
    index, loading = fit.predict("xbsel"), fit.value("e(rho) * e(sigma)")
    assert_allclose(fit.predict("mills"), norm.pdf(index) / norm.cdf(index))
    assert_allclose(fit.predict("ycond"), fit.predict() + loading * fit.predict("mills"))

    fit = fitted(f"etregress lwage school, treat(trained = distance age) {method}")
    index, loading, effect = fit.predict("xbtrt"), fit.value("e(rho) * e(sigma)"), fit.value("_b[1.trained]")
    untreated = fit.predict() - effect * fit["trained"]
    assert_allclose(fit.predict("yctrt"), untreated + effect + loading * norm.pdf(index) / norm.cdf(index))
    assert_allclose(fit.predict("ycntrt"), untreated - loading * norm.pdf(index) / norm.cdf(-index))
    assert_allclose(fit.predict("cte"), effect)


def test_the_cells_of_biprobit_add_up(fitted):
    fit = fitted("biprobit (works = age children trained) (trained = distance)")
    cell = {name: fit.predict(name) for name in ("p11", "p10", "p01", "p00")}
    first, second = norm.cdf(fit.predict("xb1")), norm.cdf(fit.predict("xb2"))
    assert_allclose(
        [cell["p11"] + cell["p10"], cell["p11"] + cell["p01"], sum(cell.values())], [first, second, first**0]
    )
    assert_allclose([fit.predict("pmarg1"), fit.predict("pmarg2")], [first, second])
    assert_allclose([fit.predict("pcond1"), fit.predict("pcond2")], [cell["p11"] / second, cell["p11"] / first])


def test_probit_predicts_nothing_where_a_covariate_decided_the_outcome(fitted):
    fit = fitted("generate sure = works & age > 58\nprobit works age sure")
    assert (np.isnan(fit.predict()) == (fit["sure"] == 1)).all()
    assert not np.isnan(fit.predict("asif")).any()


def test_panel_probabilities_are_marginal_or_at_a_zero_effect(fitted):
    fit = fitted(f"{PANEL}xtprobit healthy age", "patients")
    index = fit.predict()
    assert_allclose(fit.predict("pu0"), norm.cdf(index))
    assert_allclose(fit.margins("margins")[0], norm.cdf(index / np.hypot(1, fit.value("e(sigma_u)"))).mean())


@pytest.mark.parametrize("model", ["fe", "re", "mle"])
def test_xtreg_splits_the_residual(fitted, model):
    fit = fitted(f"{PANEL}xtreg fitness age i.exercise, {model}", "patients")
    shrinkage = 1 if model == "fe" else fit.value("5 / (5 + (e(sigma_e) / e(sigma_u))^2)")
    assert_allclose(fit.predict("u"), shrinkage * np.repeat(fit.predict("ue").reshape(-1, 5).mean(axis=1), 5))
    assert_allclose(fit.predict("xbu") + fit.predict("e"), fit["fitness"])
