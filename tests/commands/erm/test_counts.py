"""epoisson, etpoisson and heckpoisson, and what follows them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

TREATED = "epoisson y x, entreat(t = x z, nointeract)"


def simulated(stata, rows, sigma=0.6):
    """Load data with a treatment and a selection that are correlated with the count; return its potential outcomes."""
    rng = np.random.default_rng(3)
    x, z, zs = rng.standard_normal((3, rows))
    e, u, v = np.linalg.cholesky([[1, 0.5, 0.4], [0.5, 1, 0.2], [0.4, 0.2, 1]]) @ rng.standard_normal((3, rows))
    t, s, time = 0.3 * x + z + u > 0, 0.5 + zs + v > 0, rng.uniform(0.5, 2, rows)
    y0, y1 = (rng.poisson(np.exp(0.5 + 0.3 * x + 0.5 * level + sigma * e)) for level in (0, 1))
    y = np.where(t, y1, y0)
    groups, weights = np.arange(rows) // 10, rng.integers(1, 4, rows)
    stata.load(y=y, ys=np.where(s, y, np.nan), x=x, z=z, zs=zs, t=t, s=s, time=time, g=groups, w=weights)
    return y0, y1, t


def fit(stata, command):
    stata(command)
    estimates = stata.session.estimates
    return estimates.b, np.sqrt(np.diag(estimates.V))


@pytest.fixture
def counts(stata):
    simulated(stata, 600)
    return stata


def test_treatment_effects_recover_the_potential_outcomes(stata):
    y0, y1, t = simulated(stata, 12000)
    stata("epoisson ys x, entreat(t = x z) select(s = zs) vce(robust)")
    truths = {"": [(y1 - y0).mean()], "atet": [(y1 - y0)[t].mean()], "pomean": [y0.mean(), y1.mean()]}
    for option, truth in truths.items():
        stata(f"estat teffects, {option}")
        b, se = stata.session.r.matrix("table").values[:2]
        assert (np.abs(b - truth) < 3 * se).all() and (se < 0.15).all()
    assert y1[t].mean() - y0[~t].mean() > truths[""][0] + 1  # the comparison that ignores the choice is far off


@pytest.mark.parametrize(
    ("classic", "extended"),
    [("etpoisson y x, treat(t = x z)", TREATED), ("heckpoisson ys x, select(zs)", "epoisson ys x, select(s = zs)")],
)
def test_translations_are_the_extended_model(counts, classic, extended):
    counts(extended)
    loglik, slope, (variance, rho) = counts.value("e(ll)"), counts.value("_se[x]"), counts.session.estimates.b[-2:]
    counts(classic)
    found = [counts.value(name) for name in ("e(ll)", "_se[x]", "exp(2*_b[/lnsigma])", "tanh(_b[/athrho])")]
    assert found == pytest.approx([loglik, slope, variance, rho], rel=1e-5)


def test_exposure_is_an_offset_in_logs(counts):
    counts("generate double lt = ln(time)")
    expected = fit(counts, f"{TREATED} offset(lt)")
    counts("predict double by_offset")
    assert_allclose(fit(counts, f"{TREATED} exposure(time)"), expected, rtol=1e-7)
    counts("estimates save fit\nereturn clear\nestimates use fit\npredict double by_exposure")
    assert_allclose(counts.column("by_exposure"), counts.column("by_offset"), rtol=1e-7)
    table = counts("epoisson, irr")
    assert "IRR" in table and "ln(time) |          1  (exposure)" in table
    assert counts.value("r(table)[1,1]") == pytest.approx(np.exp(expected[0][0]))


@pytest.mark.parametrize("sigma", [0.25, 0.8])
def test_predictions_match_integration(stata, sigma):
    simulated(stata, 1500, sigma)
    stata("etpoisson y x, treat(t = x z)")
    options = {"xb": "xb", "zg": "xbtreat", "own": "pr(y)", "band": "pr(1,30)", "mean": "omean", "po": "pomean"}
    for name, option in options.items():
        stata(f"predict double {name} in 1/4, {option}")
    rho, sigma = stata.value("e(rho)"), stata.value("e(sigma)")

    def expectations(xb, zg, t, y):
        def integrand(v):
            mean, sign = np.exp(xb + sigma * v), 2 * t - 1
            given = stats.norm.cdf(sign * (zg + rho * v) / np.sqrt(1 - rho**2)) / stats.norm.cdf(sign * zg)
            band = stats.poisson.cdf(30, mean) - np.exp(-mean)
            return stats.norm.pdf(v) * np.array([given * stats.poisson.pmf(y, mean), given * band, given * mean, mean])

        grid = np.linspace(-9, 9, 2001)
        return integrate.trapezoid(integrand(grid), grid)

    expected = list(map(expectations, *(stata.column(name)[:4] for name in ("xb", "zg", "t", "y"))))
    assert_allclose(np.transpose([stata.column(name)[:4] for name in list(options)[2:]]), expected, atol=1e-7)


def test_margins_of_a_probability_match_differences(counts):
    counts("heckpoisson ys x, select(s = zs) exposure(time)")
    for option in ("pr(0)", "pr(2,.)", "ncond", "ir"):
        counts(f"margins, predict({option}) at(x = (0.999 1.001))")
        difference = counts.value("(r(b)[1,2] - r(b)[1,1]) / 0.002")
        counts(f"margins, predict({option}) dydx(x) at(x = 1)")
        assert counts.value("r(b)[1,1]") == pytest.approx(difference, rel=1e-5)


def test_weights_and_survey_designs(counts):
    clustered = fit(counts, "epoisson y x [pw = w], entreat(t = x z, nointeract) vce(cluster g)")
    assert_allclose(fit(counts, f"svyset g [pw = w]\nsvy: {TREATED}"), clustered, rtol=1e-5)
    weighted = fit(counts, "epoisson y x [fw = w], entreat(t = x z, nointeract)")
    assert_allclose(fit(counts, f"expand w\n{TREATED}"), weighted, rtol=1e-5)


def test_constraints_resampling_and_bayes(counts):
    b, se = fit(counts, "epoisson y x")
    for command in ("epoisson y x, vce(opg)", "epoisson y x, vce(bootstrap, reps(40) seed(1))"):
        assert_allclose(fit(counts, command)[1], se, rtol=0.35)
    counts("bayes, rseed(1) mcmcsize(400) burnin(200): epoisson y x")
    assert abs(counts.value("e(mean)[1,1]") - b[0]) < se[0]
    counts("generate double half = x/2\nconstraint 1 [y]x = 0.5")
    assert_allclose(
        fit(counts, "epoisson y x, constraints(1)")[0][1:], fit(counts, "epoisson y, offset(half)")[0], 1e-5
    )


@pytest.mark.parametrize("command", ["epoisson y x", TREATED, "heckpoisson y x, select(s = zs)"])
def test_no_overdispersion_ends_promptly_with_a_note(counts, command):
    counts("set seed 2\nreplace y = rbinomial(4, 0.5)")
    assert "shows no overdispersion" in " ".join(counts(command).split())
    assert counts.value("e(converged)") == 1 and counts.value("e(ic)") < 30


def test_a_group_of_zeros_is_named(counts):
    assert "never predicts y perfectly" in counts("generate never = y == 0 & g < 20\nepoisson y x never")


@pytest.mark.parametrize(
    ("lines", "code", "words"),
    [
        ("replace y = -1 in 3\nepoisson y x", 459, "cannot be negative"),
        ("replace y = 1.5 in 3\netpoisson y x, treat(t = z)", 459, "has the value 1.5"),
        ("replace time = 0 in 3\nepoisson y x, exposure(time)", 459, "greater than zero"),
        ("epoisson y x, exposure(time) offset(time)", 184, "may not be combined"),
        ("epoisson y x\npredict p, ystar(0,1)", 198, "is a count"),
        ("epoisson y x\npredict p, pr(1.5)", 198, "whole number"),
    ],
)
def test_bad_input(counts, lines, code, words):
    error = counts.fails(lines)
    assert error.code == code and words in str(error)
