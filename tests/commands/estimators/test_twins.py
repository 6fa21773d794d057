"""Each classic likelihood command against its extended twin."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

CENSORED = "generate double low = hours if hours > 0"
PANEL = "xtset id year \n generate double low = fitness if fitness > 40 \n generate double high = max(fitness, 40)"


@pytest.mark.parametrize(
    ("classic", "extended"),
    [
        ("probit promoted age i.region", "eprobit promoted age i.region"),
        ("oprobit satisfaction age [pw=weight]", "eoprobit satisfaction age [pw=weight]"),
        ("tobit hours age children, ll", "eintreg low hours age children"),
        ("intreg lwage_lo lwage_hi school, vce(cluster town)", "eintreg lwage_lo lwage_hi school, vce(cluster town)"),
        ("heckman lwage school, select(age children)", "eregress lwage school, select(works = age children)"),
        ("heckprob promoted school, sel(works = children)", "eprobit promoted school, sel(works = children)"),
        (
            "etregress lwage school, treat(trained = distance)",
            "eregress lwage school, entreat(trained = distance, noint)",
        ),
        ("biprobit promoted trained distance", "eprobit promoted distance, endog(trained = distance, probit nomain)"),
        ("biprobit (promoted = trained) (trained distance)", "eprobit promoted, endog(trained = distance, probit)"),
        ("ivprobit promoted (school = parent_school)", "eprobit promoted, endog(school = parent_school)"),
        ("ivtobit hours (school = parent_school), ll(0)", "eintreg low hours, endog(school = parent_school)"),
        ("xtreg fitness age, mle", "xteregress fitness age"),
        ("xtprobit healthy age", "xteprobit healthy age, reintpoints(12)"),
        ("xtoprobit health age, vce(robust) intpoints(7)", "xteoprobit health age, vce(robust)"),
        ("xttobit fitness age, ll(40)", "xteintreg low high age, reintpoints(12)"),
        ("xtintreg low high age", "xteintreg low high age, reintpoints(12)"),
    ],
)
def test_twins_agree_in_the_natural_metric(stata, classic, extended):
    stata.use("patients" if classic.startswith("xt") else "training")
    stata(PANEL if classic.startswith("xt") else CENSORED)
    found = []
    for command in (classic, extended):
        assert "Log " in stata(command)
        estimates = stata.session.estimates
        metric = estimates.specification.metric
        jacobian = metric.jacobian(estimates.b)
        errors = np.sqrt(np.diag(jacobian @ estimates.V @ jacobian.T))
        found.append([stata.value("e(ll)"), *metric.to_natural(estimates.b)[errors > 0], *errors[errors > 0]])
    assert_allclose(*found, rtol=2e-5)


def test_regress_and_liml_are_maximum_likelihood(stata):
    stata.use("training")
    for classic, extended in (
        ("regress lwage age school", "eregress lwage age school"),
        (
            "ivregress liml lwage age (school = parent_school distance)",
            "eregress lwage age, endog(school = age parent_school distance)",
        ),
    ):
        stata(classic)
        slope = stata.value("_b[school]")
        stata(extended)
        assert stata.value("_b[school]") == pytest.approx(slope, rel=1e-6)


def test_a_constraint_is_in_the_commands_own_metric(stata):
    stata.use("training")
    stata("constraint 1 /athrho = .5 \n heckman lwage school, select(age children) constraints(1)")
    assert stata.value("e(rho)") == pytest.approx(np.tanh(0.5))


def test_probit_drops_a_perfect_predictor_with_its_rows(stata):
    stata.use("training")
    stata("generate sure = promoted == 1 & age > 55 \n probit promoted school if !sure")
    without = stata.value("e(ll)"), stata.value("e(N)")
    assert "sure != 0 predicts success perfectly" in stata("probit promoted school sure")
    assert (stata.value("e(ll)"), stata.value("e(N)")) == pytest.approx(without)
    stata("probit promoted school sure, asis")
    assert stata.value("e(N)") == 2246
    assert stata.fails("generate old = age > 40 \n probit old age").code == 2000


def test_two_step_is_a_regression_on_the_mills_ratio(stata):
    stata.use("training")
    stata("heckman lwage school, select(works = age children) twostep mills(ratio)")
    two_step = stata.value("_b[school]"), stata.value("e(lambda)")
    stata("""
        probit works age children
        predict double index, xb
        assert reldif(ratio, normalden(index) / normal(index)) < 1e-6
        regress lwage school ratio
    """)
    assert (stata.value("_b[school]"), stata.value("_b[ratio]")) == pytest.approx(two_step)
    assert stata.fails("heckman lwage school, select(age) twostep vce(robust)").code == 198
