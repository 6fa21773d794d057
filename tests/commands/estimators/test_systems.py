"""cmp and its special cases, against their twins and against plain SciPy likelihoods."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal, norm

N = 600


def simulated():
    """Errors e1 and e0 each have a correlation of 0.8 with u, which ρ10 = 0 would forbid."""
    rng = np.random.default_rng(17)
    x, z, w, u, *own = rng.standard_normal((7, N))
    e1, e0, e2 = (rho * u + np.sqrt(1 - rho**2) * each for rho, each in zip((0.8, 0.8, 0.3), own, strict=True))
    t = 1.0 * (0.2 + 0.5 * x + z + u > 0)
    y1, y0, latent = 1 + x + 2 * e1, -x + e0, 0.6 + w + 0.3 * x + e2
    panel = np.arange(N) // 4
    effects = rng.multivariate_normal([0, 0], [[1, 0.4], [0.4, 0.8]], N // 4)[panel]
    tp = 1.0 * (0.3 + z + effects[:, 1] + u > 0)
    return {
        "x": x,
        "z": z,
        "w": w,
        "t": t,
        "y1": y1,
        "y0": y0,
        "y": np.where(t, y1, y0),
        "ys": np.where(t, y1, np.nan),
        "d": 1.0 * (latent > 0),
        "both": t * (latent > 0),
        "b": 1.0 * (y1 > 1),
        "o1": np.digitize(y1, [0, 2]),
        "o2": np.digitize(latent, [0, 1, 2]),
        "lo": np.floor(y1),
        "hi": np.ceil(y1),
        "id": panel,
        "tp": tp,
        "yp": np.where(tp, x + effects[:, 0] + e2, np.nan),
        "f": 1 + np.arange(N) % 3,
    }


DATA = simulated()
X, Z, W, Y1, Y0 = (DATA[name] for name in ("x", "z", "w", "y1", "y0"))
HECKMAN = "cmp (ys = x) (t = x z), ind(t 4) nolr"
TRUNCATED = "cmp (y1 = x, trunc(-1 4)) (t = x z), ind(1 4) nolr"
PARTIAL = "biprobit (both = x z) (both = x w), partial"
MOVESTAY = "movestay y x, select(t = z)"


@pytest.fixture
def data(stata):
    stata.load(**DATA)
    stata("xtset id")
    return stata


def fitted(stata, command):
    stata(command)
    return stata.session.estimates


@pytest.mark.parametrize(
    ("command", "twin", "name", "twin_name"),
    [
        (HECKMAN, "eregress ys x, select(t = x z)", "ys:x", "ys:x"),
        ("cmp (ys = x) (t = x z), ind(1 4) nolr", "heckman ys x, select(t = x z)", "/atanhrho_12", "/athrho"),
        ('cmp (ys = x) (t = x z), ind("cond(t, 1, .)" 4) nolr', HECKMAN, "ys:x", "ys:x"),
        ("cmp (t = x z) (b = x i.t), ind(4 4)", "eprobit b x, endogenous(t = x z, probit)", "b:1.t", "b:1.t"),
        ("cmp (lo hi = x), ind(7)", "intreg lo hi x", "/lnsig_1", "/lnsigma"),
        (
            'gen c = clip(y1, 0, 3)\nscalar k = 3\ncmp (c = x), ind("1+(c==0)+2*(c==k)")',
            "tobit c x, ll(0) ul(3)",
            "x",
            "x",
        ),
        ("cmp (b = x, nocons offset(w)), ind(4)", "probit b x, nocons offset(w)", "x", "x"),
        (
            "cmp (yp = x || id:) (tp = z || id:), ind(tp 4) intp(7) nolr",
            "xteregress yp x, select(tp = z)",
            "yp:x",
            "yp:x",
        ),
        ("xtheckman yp x, select(tp = z)", "xteregress yp x, select(tp = z)", "/var(yp[id])", "/var(yp[id])"),
        (
            "xtheckman yp x, select(tp = z) norecorr",
            "cmp (yp = x || id:) (tp = z || id:), ind(tp 4) intp(7) cov(ind un) nolr",
            "yp:x",
            "yp:x",
        ),
        (MOVESTAY, "eregress y x, entreat(t = x z, povariance pocorrelation)", "y_1:x", "y:1.t#c.x"),
        (
            "movestay (y1 = x) (y0 = x), select(t = z)",
            "cmp (y = x) (y = x) (t = x z), ind(t !t 4)",
            "/r2",
            "/atanhrho_23",
        ),
        ("mvprobit (b = x) (t = z) (d = w)", "cmp (b = x) (t = z) (d = w), ind(4 4 4)", "/atrho32", "/atanhrho_23"),
        ("bioprobit o1 o2 x w", "eoprobit o1 x w, endogenous(o2 = x w, oprobit nomain)", "/cut22", "/o2:cut2"),
        ("truncreg y1 x, ll(0)", "cmp (y1 = x, truncpoints(0 .)), ind(1)", "x", "x"),
        ("treatreg y x, treat(t = x z)", "eregress y x, entreat(t = x z, nointeract)", "t", "1.t"),
        ("heckprob b x, select(t = x z)", "cmp (b = x) (t = x z), ind(4*t 4)", "/athrho", "/atanhrho_12"),
    ],
)
def test_a_system_agrees_with_its_twin(data, command, twin, name, twin_name):
    first, second = fitted(data, command), fitted(data, twin)
    assert first.stored.scalar("N") == second.stored.scalar("N")
    assert first.stored.scalar("ll") == pytest.approx(second.stored.scalar("ll"), abs=1e-3)
    assert first.coefficient(name) == pytest.approx(second.coefficient(twin_name), abs=1e-3)
    assert first.standard_error(name) == pytest.approx(second.standard_error(twin_name), rel=2e-3)


def bivariate(first, second, rho):
    return multivariate_normal([0, 0], [[1, rho], [rho, 1]]).cdf(np.column_stack([first, second]))


def truncreg_logliks(b):
    mean = b[0] * X + b[1]
    return (norm.logpdf(Y1, mean, b[2]) - norm.logsf(W, mean, b[2]))[Y1 > W]


def truncated_logliks(b):
    mean, index, sigma, rho = b[0] * X + b[1], b[2] * X + b[3] * Z + b[4], np.exp(b[5]), np.tanh(b[6])
    given = (2 * DATA["t"] - 1) * (index + rho * (Y1 - mean) / sigma) / np.sqrt(1 - rho**2)
    between = norm.cdf(4, mean, sigma) - norm.cdf(-1, mean, sigma)
    return (norm.logpdf(Y1, mean, sigma) + norm.logcdf(given) - np.log(between))[(Y1 > -1) & (Y1 < 4)]


def censored_logliks(b):
    """Truncated at -1, and known below 1 only to be so."""
    y = norm(b[0] * X + b[1], np.exp(b[2]))
    return (np.where(Y1 < 1, np.log(y.cdf(1) - y.cdf(-1)), y.logpdf(Y1)) - y.logsf(-1))[Y1 > -1]


def partial_logliks(b):
    success = bivariate(b[0] * X + b[1] * Z + b[2], b[3] * X + b[4] * W + b[5], np.tanh(b[6]))
    return np.log(np.where(DATA["both"], success, 1 - success))


def differences(function, b, step=1e-4):
    return np.array([(function(b + move) - function(b - move)) / (2 * step) for move in step * np.eye(len(b))])


@pytest.mark.parametrize(
    ("command", "logliks"),
    [
        ("truncreg y1 x, ll(w)", truncreg_logliks),
        (TRUNCATED, truncated_logliks),
        ('gen c = max(y1, 1)\ncmp (c = x, trunc(-1 .)) if y1 > -1, ind("1 + (y1 < 1)") nolr', censored_logliks),
        (PARTIAL, partial_logliks),
    ],
)
def test_the_likelihood_and_its_derivatives_match_scipy(data, command, logliks):
    fit = fitted(data, command)
    rows, scores = logliks(fit.b), differences(logliks, fit.b)
    assert fit.stored.scalar("N") == len(rows)
    assert fit.stored.scalar("ll") == pytest.approx(rows.sum(), abs=1e-6)
    assert_allclose(fit.V @ scores.sum(axis=1), 0, atol=1e-4)
    hessian = differences(lambda b: differences(logliks, b).sum(axis=1), fit.b)
    assert_allclose(np.linalg.inv(fit.V), -hessian, rtol=1e-3, atol=1e-2)
    robust = fitted(data, f"{command.splitlines()[-1]} vce(robust)")
    assert_allclose(robust.V, fit.V @ scores @ scores.T @ fit.V * len(rows) / (len(rows) - 1), rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize("command", [TRUNCATED, PARTIAL, MOVESTAY])
def test_a_frequency_weight_is_a_repeated_row(data, command):
    arguments, _, options = command.rpartition(", ")
    weighted = fitted(data, f"{arguments} [fw = f], {options}")
    repeated = fitted(data, f"expand f\n{command}")
    assert_allclose(weighted.b, repeated.b, atol=1e-4)
    assert_allclose(weighted.V, repeated.V, rtol=1e-3, atol=1e-7)


@pytest.mark.parametrize("command", [TRUNCATED, PARTIAL, MOVESTAY])
def test_prefixes_and_saved_estimates_rebuild_the_model(data, command):
    clustered = fitted(data, f"{command} vce(cluster id)")
    data("predict before\nestimates save fit\nregress y x\nestimates use fit\npredict after")
    assert data.column("before") == data.column("after")
    assert data.session.estimates.specification == clustered.specification
    assert_allclose(fitted(data, f"svyset id\nsvy: {command}").V, clustered.V, rtol=1e-3, atol=1e-7)
    resampled = fitted(data, f"bootstrap, reps(30) seed(1): {command}")
    assert resampled.standard_error("x") == pytest.approx(clustered.standard_error("x"), rel=0.45)


def test_option_svy_is_the_prefix(data):
    prefixed = fitted(data, f"svyset id [pw = f]\nsvy, subpop(d): {HECKMAN}")
    assert_allclose(fitted(data, f"{HECKMAN} svy subpop(d)").V, prefixed.V)


def test_equations_that_share_no_row_leave_the_other_correlations_free(data):
    assert "y and y2 share no observation" in data("cmp (y = x) (y = x) (t = x z), ind(t !t 4) nolr")
    assert data.value("_b[/atanhrho_12]") == 0
    assert data.value("tanh(_b[/atanhrho_13])^2 + tanh(_b[/atanhrho_23])^2") > 1
    assert data.fails("predict p, e eq(y) condition(0 ., eq(y2))").code == 322


def test_the_posterior_of_a_switching_regression_is_as_free(data):
    data(f"bayes, rseed(1) mcmcsize(300) burnin(100): {MOVESTAY}")
    assert (np.tanh(data.session.e.matrix("mean").values[0, -2:]) ** 2).sum() > 1
    assert [name.name for name in data.session.e.matrix("mean").columns[-2:]] == ["r1", "r2"]
    assert "allows no constraints" in str(data.fails(f"bayes: {HECKMAN} covariance(independent)"))


def test_overidentification_is_tested_only_for_a_first_equation(data):
    first = "cmp (y1 = x t) (t = x z w), ind(1 4) nolr\nestat instruments"
    assert "Score test of over-identification" in data(first)
    assert "not available unless" in data("cmp (t = x z w) (y1 = x t), ind(4 1) nolr\nestat instruments")


def test_partial_observability_needs_a_success(data):
    assert "in no row are both" in str(data.fails("gen other = !t\nbiprobit (t = x) (other = z), partial"))


def test_a_missing_covariate_takes_a_row_from_its_own_equation_only(data):
    data("replace w = . in 1/100\nreplace z = . in 91/120\ncmp (y1 = w) (t = z), ind(1 4) cov(independent)")
    assert [data.value(f"e({name})") for name in ("N", "N1", "N2")] == [N - 10, N - 100, N - 30]
    system = data.session.estimates.stored
    apart = [fitted(data, command).stored for command in ("regress y1 w", "probit t z")]
    for name in ("ll", "ll_0"):
        assert system.scalar(name) == pytest.approx(sum(each.scalar(name) for each in apart), abs=1e-4)


def test_rows_with_no_observed_outcome_count_but_change_nothing(data):
    alone = fitted(data, "cmp (y1 = x) if t, ind(1)")
    counted = fitted(data, 'cmp (y1 = x), ind("cond(t, 1, .)")')
    assert counted.stored.scalar("N") == N
    assert_allclose(counted.b, alone.b, atol=1e-6)
    assert fitted(data, 'cmp (y1 = x), ind("cond(t, 1, .)") robust').standard_error("x") > 0


def test_exchangeable_errors_share_a_variance_and_a_correlation(data):
    b = fitted(data, "cmp (y1 = x) (y0 = x) (t = z), ind(1 1 4) covariance(exchangeable)").b
    assert_allclose([b[-5], b[-3], b[-2]], [b[-4], b[-1], b[-1]], atol=1e-7)


def test_conditional_predictions_and_their_errors_are_heckmans(data):
    data("heckman ys x, select(t = x z)\npredict double a, ycond\nmargins, dydx(*) predict(ycond)")
    expected = data.session.r.matrix("table").values[:2]
    data(f"{HECKMAN}\npredict double c, e cond(0 ., eq(t))\nmargins, dydx(*) predict(e cond(0 ., eq(#2)))")
    assert_allclose(data.session.r.matrix("table").values[:2], expected, rtol=1e-4)
    assert_allclose(data.column("c"), data.column("a"), atol=1e-4)
    data("predict double l, lnl")
    assert sum(data.column("l")) == pytest.approx(data.value("e(ll)"))


def test_a_conditional_probability_is_a_ratio_of_rectangles(data):
    b = fitted(data, "cmp (b = x) (t = z), ind(4 4) nolr\npredict double p, pr condition(0 ., eq(t))").b
    first, second = b[0] * X + b[1], b[2] * Z + b[3]
    assert_allclose(data.column("p"), bivariate(first, second, np.tanh(b[4])) / norm.cdf(second), atol=1e-6)


def test_mspredict_gives_the_counterfactual_of_those_in_a_regime(data):
    b = fitted(data, f"{MOVESTAY}\nmspredict double other, yc2_1\nmspredict double m, mills2").b
    index = b[4] * X + b[5] * Z + b[6]
    expected = b[2] * X + b[3] + np.exp(b[8]) * np.tanh(b[10]) * norm.pdf(index) / norm.cdf(index)
    assert_allclose(np.array(data.column("other"), dtype=float), np.where(DATA["t"], expected, np.nan))
    assert_allclose(data.column("m"), norm.pdf(index) / norm.sf(index))


def test_notes_answer_simulation_options_and_a_missing_instrument(data):
    output = " ".join(data("cmp (t = x) (ys = x), ind(4 t) nolr ghkdraws(50, anti)").split())
    assert "option ghkdraws() is not needed" in output
    assert "The equation for t has no excluded instrument" in output


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        ("(y = x) (t = z), ind(1)", 198, "no indicator for equation t"),
        ("(y = x) (t = z), ind(1 4 4)", 198, "the last equation, t, is number 2"),
        ("(y = x) (pick: t = z), ind(1 4+7*d)", 198, "equation pick takes the value 11"),
        ("(y = t) (pick: t = y), ind(1 4)", 459, "t (equation pick)"),
        ("(y = x) (t = z), ind(1 0)", 2000, "no observations in equation t"),
        ("(y = x, trunc(5 1)), ind(1)", 2000, "no observations of y between its truncation points"),
        ("(o1 = x), ind(6)", 198, "equation o1: multinomial"),
        ("(b = x) (t = x), ind((6 6))", 198, "multinomial"),
        ("(o1 = x), ind(9)", 198, "rank-ordered"),
        ("(b = x), ind(10)", 198, "fractional"),
        ("(y = t# x) (t = z), ind(1 4)", 198, "latent variable as a covariate (t#)"),
        ("(y = x || id: x), ind(1)", 198, "random slopes"),
        ("(y = x || f: || id:), ind(1)", 198, "nested levels"),
        ("(y = x || f:) (t = z || id:), ind(1 4)", 198, "several levels"),
        ("(lo = x), ind(7)", 198, "equation lo is an interval regression"),
        ("(o1 = x), ind(1+4*t)", 198, "equation o1 is an ordered probit in some rows"),
        ("(b = x, trunc(0 1)), ind(4)", 198, "equation b: truncpoints()"),
        ("(y = x), ind(runiform()<x)", 198, "depends on more than the data"),
    ],
)
def test_what_cannot_be_fitted_is_refused_by_name(data, arguments, code, words):
    error = data.fails(f"cmp {arguments}")
    assert error.code == code
    assert words in str(error)
