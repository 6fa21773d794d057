"""The stacked estimators, against statsmodels' fits and a sandwich made by differencing plain moment conditions."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.optimize import fsolve
from scipy.special import expit, softmax
from scipy.stats import norm

N = 400


@pytest.fixture
def data(stata):
    random = np.random.default_rng(3)
    x, z, u = random.normal(size=(3, N))
    t = (0.4 * x + 0.6 * z + u > 0) * 1.0
    y = 1 + t + x + 0.1 * t * x + 0.4 * u + random.normal(size=N)
    columns = {"x": x, "z": z, "t": t, "y": y, "pass": (y > 1.5) * 1.0, "visits": random.poisson(np.exp(y / 4)) * 1.0}
    columns |= {"dose": t + (random.random(N) < 0.5) * t, "w": random.integers(1, 4, N) * 1.0, "id": np.arange(N) // 5}
    stata.load(**columns)
    return columns | {"X": np.column_stack([x, np.ones(N)]), "Z": np.column_stack([x, z, np.ones(N)])}


def assert_solves(estimates, moments, weights=1.0, clusters=None):
    """e(b) solves the moments, and e(V) is their sandwich."""
    b = estimates.b

    def total(at):
        return (moments(at).T * weights).sum(axis=1)

    assert_allclose(b, fsolve(total, b + 0.01, xtol=1e-10), rtol=1e-5, atol=1e-6)
    jacobian = np.array([(total(b + step) - total(b - step)) / 2e-6 for step in 1e-6 * np.eye(len(b))]).T
    scores = (moments(b).T * weights).T
    if clusters is not None:
        scores = np.array([scores[clusters == cluster].sum(axis=0) for cluster in np.unique(clusters)])
    influences = scores @ np.linalg.inv(jacobian).T
    assert_allclose(estimates.V, influences.T @ influences, rtol=1e-5, atol=1e-8)


def probit_score(y, index):
    return norm.pdf(index) * (y - norm.cdf(index)) / (norm.cdf(index) * norm.cdf(-index))


MODELS = {
    "linear": ("y", lambda index: index),
    "logit": ("pass", expit),
    "probit": ("pass", norm.cdf),
    "poisson": ("visits", np.exp),
}


@pytest.mark.parametrize("statistic", ["ate", "atet"])
@pytest.mark.parametrize(
    ("method", "model"), [("ipwra", "linear"), ("ipwra", "probit"), ("aipw", "logit"), ("aipw", "poisson")]
)
def test_three_levels_with_weights_and_clusters(stata, data, method, model, statistic):
    name, mean = MODELS[model]
    y, X, Z, d = data[name], data["X"], data["Z"], np.eye(3)[data["dose"].astype(int)].T
    options = "atet tlevel(2)" if statistic == "atet" else ""
    stata(f"teffects {method} ({name} x, {model}) (dose x z) [pw=w], {options} vce(cluster id)")

    def moments(b):
        means, outcome = b[2] + np.array([0, b[0], b[1]]), b[3:9].reshape(3, 2) @ X.T
        p = softmax(np.vstack([np.zeros(N), b[9:].reshape(2, 3) @ Z.T]), axis=0)
        among, inverse = (d[2], d * p[2] / p) if statistic == "atet" else (1.0, d / p)
        scores = probit_score(y, outcome) if model == "probit" else y - mean(outcome)
        first = among * (mean(outcome) - means[:, None]) + (method == "aipw") * inverse * (y - mean(outcome))
        scores = scores * (inverse if method == "ipwra" else d)
        return np.vstack([first, *(X.T * score for score in scores), *(Z.T * (d[j] - p[j]) for j in (1, 2))]).T

    assert_solves(stata.session.estimates, moments, data["w"], data["id"])


def test_eteffects_allows_for_its_first_step(stata, data):
    y, t, X, Z = data["visits"], data["t"], data["X"], data["Z"]
    stata("eteffects (visits x, exponential) (t x z), pomeans")

    def moments(b):
        residual = t - norm.cdf(Z @ b[2:5])
        means = np.exp(b[5:9].reshape(2, 2) @ X.T + np.outer(b[9:], residual))
        errors = np.array([1 - t, t]) * (y - means)
        parts = [means - b[:2, None], Z.T * probit_score(t, Z @ b[2:5]), X.T * errors[0], X.T * errors[1]]
        return np.vstack([*parts, errors * residual]).T

    assert_solves(stata.session.estimates, moments)
    stata("predict double effect, te \n summarize effect")
    assert stata.value("r(mean)") == pytest.approx(stata.value("_b[POmeans:1.t] - _b[POmeans:0.t]"))
    stata("test [TEOM0]_cons [TEOM1]_cons \n scalar wald = r(chi2) \n estat endogenous")
    assert stata.value("r(chi2)") == pytest.approx(stata.value("wald"))


@pytest.mark.parametrize("by_level", [False, True])
def test_etregress_by_control_function(stata, data, by_level):
    y, t, Z = data["y"], data["t"], data["Z"]
    X, groups = np.column_stack([data["x"], t, np.ones(N)]), np.array([1 - t, t] if by_level else [np.ones(N)])
    stata(f"etregress y x, treat(t = x z) cfunction {'poutcomes' * by_level}")

    def moments(b):
        index, rho, sigma = Z @ b[3:6], np.tanh(b[6::2]) @ groups, np.exp(b[7::2]) @ groups
        h = probit_score(t, index)
        error = y - X @ b[:3] - rho * sigma * h
        variance = error**2 - sigma**2 * (1 - rho**2 * h * (h + index))
        return np.vstack([X.T * error, Z.T * h, groups * h * error, groups * variance]).T

    assert_solves(stata.session.estimates, moments)


def test_weighting_and_balance_follow_statsmodels_probit(stata, data):
    y, t, x = data["y"], data["t"], data["x"]
    p = sm.Probit(t, data["Z"]).fit(disp=0).predict()
    stata("teffects ipw (y) (t x z, probit), atet \n predict double p, ps tlevel(1)")
    odds = (1 - t) * p / (1 - p)
    assert stata.value("_b[ATET:r1vs0.t]") == pytest.approx(y[t == 1].mean() - np.average(y, weights=odds))
    assert_allclose(stata.column("p"), p, rtol=1e-6)

    stata("tebalance summarize")
    weights = (t + odds) * N / (t + odds).sum()
    means = [np.average(x, weights=weights * group) for group in (1 - t, t)]
    variances = [weights * g @ (x - m) ** 2 / (weights @ g - 1) for g, m in zip((1 - t, t), means, strict=True)]
    assert stata.value("r(table)[1,2]") == pytest.approx((means[1] - means[0]) / np.sqrt(np.mean(variances)), 1e-5)
    assert stata.value("r(table)[1,3]") == pytest.approx(x[t == 1].var(ddof=1) / x[t == 0].var(ddof=1))


def test_frequencies_units_and_the_control_change_nothing_else(stata, data):
    stata("teffects aipw (y x) (t x z) [fw=w], wnls")
    expected = stata.value("_b[ATE:r1vs0.t]"), stata.value("_se[ATE:r1vs0.t]")
    stata('expand w \n replace y = y * 1e9 \n replace x = 2000 + x / 100 \n label define t 0 "no" 1 "on course"')
    stata('label values t t \n teffects aipw (y x) (t x z), wnls control("on course")')
    assert_allclose([-stata.value("_b[ATE:r0vs1.t]") / 1e9, stata.value("_se[ATE:r0vs1.t]") / 1e9], expected, 1e-6)


def test_saved_estimates_predict_and_the_jackknife_agrees(stata, data):
    stata("teffects ra (y x) (t), vce(cluster id) \n estimates save fit \n scalar se = _se[ATE:r1vs0.t]")
    stata("teffects ra (y x) (t), vce(jackknife, cluster(id))")
    assert stata.value("_se[ATE:r1vs0.t]") == pytest.approx(stata.value("se"), rel=0.06)
    assert "OME1" in stata("estimates use fit \n teffects, aequations")
    stata("predict double mean*, cmean")
    assert_allclose(stata.column("mean1"), data["X"] @ sm.WLS(data["y"], data["X"], 1 - data["t"]).fit().params)


def test_osample_survives_the_failure(stata, data):
    p = sm.Logit(data["t"], data["Z"]).fit(disp=0).predict()
    error = stata.fails("quietly teffects ipw (y) (t x z), pstolerance(0.1) osample(out)")
    assert error.code == 459 and "overlap" in error.message and stata.session.estimates is None
    assert stata.column("out") == ((p < 0.1) | (p > 0.9)).tolist()


def test_a_column_lost_within_a_level_is_noted(stata, data):
    assert "own where t = 0" in " ".join(stata("generate own = z * t \n teffects ra (y x own) (t)").split())


@pytest.mark.parametrize(
    ("command", "code", "words"),
    [
        ("teffects ra (y x) (t) if t", 459, "does not vary"),
        ("teffects ra (y x) (z)", 452, "z"),
        ("teffects ra (y x) (t z)", 198, "no treatment model"),
        ("teffects ipw (y x) (t z)", 198, "no outcome model"),
        ("teffects ra (y x)", 198, "expected"),
        ("teffects ra (y t) (t)", 198, "covariate"),
        ("teffects rx (y) (t)", 198, "not supported"),
        ("teffects ipw (y) (t dose)", 459, "overlap"),
        ("generate rare = t & id < 2 \n teffects ipw (y) (t x rare)", 459, "overlap"),
        ("teffects ipw (y) (dose x, probit)", 459, "2 levels"),
        ("teffects ipw (y) (t x, poisson)", 198, "poisson not allowed"),
        ("teffects ra (y x, logit) (t)", 450, "0/1"),
        ("teffects ra (y x, poisson) (t)", 459, "zero"),
        ("teffects ra (pass y, logit) (t)", 322, "perfectly"),
        ("teffects ra (y x) (t), control(7)", 459, "not a level"),
        ("teffects ra (y x) (t), ate atet", 184, "combined"),
        ("teffects ra (y x) (t), tlevel(1)", 198, "atet"),
        ("eteffects (y i.w) (t i.w)", 498, "collinear"),
        ("etregress y x, treat(t = z) cfunction twostep", 184, "combined"),
        ("teffects ra (y x) (t) \n tebalance summarize", 321, "neither"),
        ("teffects ra (y x) (t) \n teoverlap", 321, "no treatment model"),
        ("teffects ra (y x) (t) \n margins", 301, "teffects ra"),
        ("teffects ipw (y) (t x) \n predict e, te", 198, "not allowed"),
        ("teffects ipw (y) (t x) \n drop in 1 \n tebalance summarize", 459, "changed"),
        ("regress y x \n teoverlap", 301, "follows teffects"),
    ],
)
def test_bad_input_names_its_cause(stata, data, command, code, words):
    error = stata.fails(command)
    assert (error.code, words in error.message) == (code, True), error.message
