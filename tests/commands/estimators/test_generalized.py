"""The models whose errors are not normal, against statsmodels and against likelihoods written out plainly."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, logsumexp
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.tools.numdiff import approx_fprime, approx_hess

N = 300
RNG = np.random.RandomState(4)
x, d, group = RNG.randn(N), 1.0 * (RNG.rand(N) < 0.4), np.arange(N) // 5
X = np.column_stack([x, d, np.ones(N)])
latent = x - d + 1.5 * RNG.randn(N // 5)[group] + RNG.logistic(size=N)
trials = RNG.randint(1, 9, N)
DATA = pd.DataFrame(
    {
        "x": x, "d": d, "g": group, "t": trials, "y": 1.0 * (latent > 0), "o": np.digitize(latent, [-1, 1]),
        "c": RNG.poisson(np.exp(1 + 0.3 * x) * RNG.gamma(2, 0.5, N)), "k": RNG.binomial(trials, expit(x / 2)),
        "z": RNG.gamma(9, np.exp(0.1 * x) / 9), "f": expit(latent),
    },
    dtype=float,
)  # fmt: skip
families, links = sm.families, sm.families.links


@pytest.fixture
def data(stata):
    DATA.to_stata(stata.session.directory / "generalized.dta", write_index=False)
    stata("use generalized")
    return stata


def assert_fit(stata, b, V, rtol=1e-3):
    estimates = stata.session.estimates
    kept = np.diag(estimates.V) > 0
    assert_allclose(estimates.b[kept], b, rtol=1e-5, atol=2e-5)
    assert_allclose(np.diag(estimates.V)[kept], np.diag(V), rtol=rtol)


def assert_maximum(stata, loglik, rtol=1e-3):
    b = stata.session.estimates.b
    V = np.linalg.inv(-approx_hess(b, loglik))
    assert stata.value("e(ll)") == pytest.approx(loglik(b), abs=1e-5)
    assert_fit(stata, b + V @ approx_fprime(b, loglik, centered=True), V, rtol)


@pytest.mark.parametrize(
    ("line", "peer"),
    [
        ("logit y", sm.Logit(DATA.y, X)),
        ("mlogit o", sm.MNLogit(DATA.o, X)),
        ("poisson c", sm.Poisson(DATA.c, X, exposure=trials)),
    ],
)
def test_the_fit_and_its_test_are_those_of_statsmodels(data, line, peer):
    data(f"{line} x i.d, " + {"m": "base(0)", "p": "exposure(t)"}.get(line[0], ""))
    expected = peer.fit(disp=0)
    assert_fit(data, np.ravel(expected.params, order="F"), np.asarray(expected.cov_params()))
    assert data.value("e(chi2)") == pytest.approx(expected.llr, rel=1e-4)


def test_ologit_is_that_of_statsmodels(data):
    data("ologit o x d")
    peer = OrderedModel(DATA.o.to_numpy(), X[:, :2], distr="logit")
    assert_maximum(data, lambda b: peer.loglike(np.array([*b[:3], np.log(b[3] - b[2])])))


@pytest.mark.parametrize(("dispersion", "method"), [("mean", "nb2"), ("constant", "nb1")])
def test_nbreg_is_that_of_statsmodels(data, dispersion, method):
    data(f"nbreg c x d, dispersion({dispersion})")
    peer = sm.NegativeBinomial(DATA.c.to_numpy(), X, loglike_method=method)
    assert_maximum(data, lambda b: peer._ll_nbin(b[:3], np.exp(b[3]), Q=int(method == "nb1")).sum())
    data("predict double p, pr(1,2)")
    b = data.session.estimates.b
    mean = np.exp(X @ b[:3])
    m = (mean if method == "nb1" else 1) / np.exp(b[3])
    assert_allclose(data.column("p"), sum(stats.nbinom.pmf(y, m, m / (m + mean)) for y in (1, 2)))


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.DomainWarning")
@pytest.mark.parametrize(
    ("outcome", "options", "family"),
    [
        ("z", "", families.Gaussian()),
        ("z", "link(log)", families.Gaussian(links.Log())),
        ("z", "f(gamma)", families.Gamma()),
        ("z", "f(gamma) l(log)", families.Gamma(links.Log())),
        ("z", "f(ig)", families.InverseGaussian()),
        ("c", "f(poisson) l(power .5)", families.Poisson(links.Sqrt())),
        ("c", "f(nb .5)", families.NegativeBinomial(alpha=0.5)),
        ("y", "f(bin) l(cloglog)", families.Binomial(links.CLogLog())),
        ("y", "f(bin) l(loglog)", families.Binomial(links.LogLog())),
        ("k", "f(bin t) l(probit)", families.Binomial(links.Probit())),
    ],
)
def test_glm_is_that_of_statsmodels_and_predicts_after_saving(data, outcome, options, family):
    data(f"glm {outcome} x d, {options}\nestimates save fit\nestimates use fit\npredict double mu")
    y = np.column_stack([DATA.k, trials - DATA.k]) if outcome == "k" else DATA[outcome].to_numpy()
    peer = sm.GLM(y, X, family)
    expected = peer.fit(tol=1e-12)
    assert_fit(data, expected.params, np.linalg.inv(-peer.hessian(expected.params, scale=expected.scale)))
    assert data.value("e(deviance)") == pytest.approx(expected.deviance)
    assert_allclose(data.column("mu"), expected.mu * (trials if outcome == "k" else 1), rtol=1e-5)


def test_fracreg_probit_has_a_robust_variance(data):
    data("fracreg probit f x d")
    expected = sm.GLM(DATA.f, X, families.Binomial(links.Probit())).fit(method="newton", cov_type="HC0")
    assert_fit(data, expected.params, np.asarray(expected.cov_params()) * N / (N - 1))


def test_clogit_sums_over_every_way_to_choose(data):
    output = data("clogit y x d g, group(g)")
    assert "g omitted because of no within-group variance" in output
    data("clogit y x d, group(g)")

    def loglik(b):
        groups = zip((X[:, :2] @ b).reshape(-1, 5), DATA.y.to_numpy().reshape(-1, 5), strict=True)
        return sum(xb @ y - logsumexp([sum(way) for way in combinations(xb, int(y.sum()))]) for xb, y in groups)

    assert_maximum(data, loglik)


@pytest.mark.parametrize("line", ["xtologit o x d, intpoints(40)", "xtologit o x d, intm(gh) intpoints(90)"])
def test_xtologit_integrates_the_effect_out(data, line):
    data(f"xtset g\n{line}\npredict double p, pr outcome(1)")
    nodes = np.linspace(-8, 8, 161)
    masses = stats.norm.pdf(nodes) / 10

    def probabilities(b, level):
        cuts, index = np.array([-np.inf, *b[2:4], np.inf]), (X[:, :2] @ b[:2])[:, None] + np.sqrt(b[4]) * nodes
        return expit(cuts[level + 1, None] - index) - expit(cuts[level, None] - index)

    level = DATA.o.to_numpy().astype(int)
    assert_maximum(data, lambda b: np.log(probabilities(b, level).reshape(-1, 5, 161).prod(axis=1) @ masses).sum())
    assert_allclose(data.column("p"), probabilities(data.session.estimates.b, np.ones(N, int)) @ masses, rtol=1e-6)


@pytest.mark.parametrize("line", ["logit y x", "ologit o x", "mlogit o x", "nbreg c x", "glm z x"])
def test_a_frequency_weight_is_a_repeated_row(data, line):
    data(f"{line} [fw=t], vce(robust)")
    weighted = data.session.estimates
    data(f"expand t\n{line}, vce(robust)")
    assert_allclose(weighted.b, data.session.estimates.b, atol=1e-5)
    assert_allclose(weighted.V, data.session.estimates.V, rtol=1e-3, atol=1e-7)


def test_scores_are_those_of_the_fit_s_own_likelihood(data):
    data("logit y x d\npredict double p\npredict double s, score")
    assert_allclose(data.column("s"), DATA.y - data.column("p"), atol=1e-12)
    data("mlogit o x\npredict double q*\npredict double u*, scores")
    assert_allclose(data.column("u2"), (DATA.o == 1) - data.column("q2"), atol=1e-12)


def test_the_area_under_the_roc_curve_is_the_mann_whitney_share(data):
    data("probit y t d\npredict double p\nlroc")
    p = np.asarray(data.column("p"))
    ones, zeros = p[DATA.y == 1], p[DATA.y == 0]
    assert data.value("r(area)") == pytest.approx(stats.mannwhitneyu(ones, zeros).statistic / len(ones) / len(zeros))


@pytest.mark.parametrize(
    ("lines", "peer", "names"),
    [("logit y x d\nmfx", sm.Logit, "Xmfx_dydx Xmfx_se_dydx"), ("dprobit y x d", sm.Probit, "dfdx se_dfdx")],
)
def test_the_older_marginal_effects_are_those_of_statsmodels(data, lines, peer, names):
    data(lines)
    expected = peer(DATA.y, X).fit(disp=0).get_margeff("mean", dummy=True)
    for name, values in zip(names.split(), (expected.margeff, expected.margeff_se), strict=True):
        assert_allclose(data.session.e.matrix(name).values[0], values, rtol=1e-3)
    assert f"{expected.margeff[0]:.5f}" in data("esttab, margin b(5)")


@pytest.mark.parametrize(
    ("line", "code", "words"),
    [
        ("poisson x d", 459, "cannot be negative"),
        ("nbreg c x, exposure(d)", 459, "greater than zero"),
        ("logit t x", 2000, "outcome does not vary"),
        ("fracreg logit z x", 459, "outside [0, 1]"),
        ("glm k x, family(binomial)", 499, "k > 1"),
        ("clogit y x, group(x)", 2000, "does not vary in any group"),
        ("mlogit o x, base(7)", 198, "7 is not a level"),
    ],
)
def test_bad_input_is_refused_with_its_cause(data, line, code, words):
    error = data.fails(line)
    assert (error.code, words in error.message) == (code, True)


def test_collinear_columns_that_are_kept_are_not_identified(data):
    assert "not identified" in data("generate double twice = 2 * x\nlogit y x twice d, collinear")
    assert data.value("_b[x] + 2 * _b[twice]") == pytest.approx(sm.Logit(DATA.y, X).fit(disp=0).params.iloc[0])


def test_the_bootstrap_draws_whole_groups_of_a_conditional_logit(data):
    data("clogit y x, group(g) vce(bootstrap, reps(5) seed(1))")
    assert data.value("e(N_clust)") == data.value("e(N_g)")


def test_the_likelihood_ratio_counts_the_levels_whose_base_predicts_perfectly(data):
    output = data("expand 20\ngenerate level = mod(g, 5)\nreplace o = 2 if level == 0\nologit o x i.level")
    assert data.value("_se[1.level]") == 0 and "LR chi2(5)" in output


def test_scores_survive_an_outcome_that_no_longer_holds_the_highest_levels(data):
    data("generate int wide = 200 * o\nologit wide x\npredict double before*, scores")
    data("keep if o == 0\ncompress\npredict double after*, scores")
    assert_allclose(data.session.data["after1"].floats(), data.session.data["before1"].floats())


@pytest.mark.parametrize("command", ["ologit", "oprobit"])
def test_columns_that_span_the_cutpoints_are_not_taken_for_perfect_predictors(data, command):
    output = data(f"generate double shifted = x + 1\n{command} o x shifted, collinear")
    assert "not identified" in " ".join(output.split()) and "perfectly" not in output
