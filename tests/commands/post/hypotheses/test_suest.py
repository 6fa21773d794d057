"""suest, against statsmodels' scores and against each command's own robust variance."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

N = 300


@pytest.fixture
def data(stata):
    random = np.random.default_rng(8)
    x, z, u = random.normal(size=(3, N))
    y = 1 + x + u + np.repeat(random.normal(size=N // 5), 5)
    columns = {"x": x, "z": z, "y": y, "t": (z + u + random.normal(size=N) > 0) * 1.0, "id": np.arange(N) // 5}
    columns |= {"grade": np.digitize(y, [0, 2]), "w": random.integers(1, 4, N), "stratum": np.arange(N) // 100}
    stata.load(**columns)
    return columns


def test_overlapping_samples(stata, data):
    stata("regress y x in 1/200 \n estimates store a \n probit t x in 101/280 \n estimates store b \n suest a b")
    X, influences = np.column_stack([data["x"], np.ones(N)]), np.zeros((280, 5))
    ols, probit = sm.OLS(data["y"][:200], X[:200]).fit(), sm.Probit(data["t"][100:280], X[100:280]).fit(disp=0)
    influences[:200, :2] = X[:200] * ols.resid[:, None] @ ols.normalized_cov_params
    influences[:200, 2] = (ols.resid**2 / ols.scale - 1) / 200
    influences[100:, 3:] = probit.model.score_obs(probit.params) @ probit.cov_params()
    estimates = stata.session.estimates
    assert list(map(str, estimates.names)) == ["a_mean:x", "a_mean:_cons", "a_lnvar:_cons", "b_t:x", "b_t:_cons"]
    assert_allclose(estimates.V, influences.T @ influences * 280 / 279, rtol=1e-4, atol=1e-8)
    stata("lincom [a_mean]x - [b_t]x")
    assert stata.value("r(se)") ** 2 == pytest.approx(
        np.sum((influences[:, 0] - influences[:, 3]) ** 2) * 280 / 279, 1e-4
    )


@pytest.mark.parametrize(
    ("model", "vce"),
    [
        ("oprobit grade x i.stratum [fw=w],", "robust"),
        ("eregress y x, entreat(t = z)", "cluster id"),
        ("tobit y x [iw=w], ll(0)", "cluster id"),
        ("xtprobit t z,", "cluster id"),
    ],
)
def test_one_model_gets_its_own_robust_variance(stata, data, model, vce):
    stata(f"xtset id \n {model} vce({vce})")
    expected = stata.session.estimates.V
    stata(f"{model} \n suest ., vce({vce})")
    assert_allclose(stata.session.estimates.V, expected, rtol=2e-3, atol=1e-6)


def test_survey_fits_keep_their_design(stata, data):
    stata("svyset id [pw=w], strata(stratum) \n svy, subpop(t): regress y x \n estimates store a")
    stata("svy: probit t z \n estimates store b \n suest a b")
    stored, joint = stata.session.stored_estimates, stata.session.estimates
    assert_allclose(joint.V[:2, :2], stored["a"].V, rtol=1e-6)
    assert_allclose(joint.V[2:, 2:], stored["b"].V, rtol=1e-6)
    assert joint.df == 57 and "F(" in stata("test [a]x = [b_t]z")


@pytest.mark.parametrize(
    ("lines", "code", "words"),
    [
        ("regress y z, robust", 322, "nonstandard vce"),
        ("regress y z [fw=w]", 322, "inconsistent weights"),
        ("mean y", 322, "unable to generate scores"),
        ("svyset id \n svy: regress y z", 322, "svy"),
        ("probit t z \n replace y = y + z + 1", 459, "changed since a"),
        ("probit t z \n drop in 1", 459, "changed"),
    ],
)
def test_bad_input_names_its_cause(stata, data, lines, code, words):
    error = stata.fails(f"regress y x \n estimates store a \n {lines} \n suest a .")
    assert (error.code, words in error.message) == (code, True), error.message
