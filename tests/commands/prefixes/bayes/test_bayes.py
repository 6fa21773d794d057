"""Posteriors against numerical integration, and against maximum likelihood."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter

from ermcli.inference.bayes.chains import effective_sizes, gelman_rubin
from ermcli.inference.bayes.priors import Prior

SHORT = "rseed(1) burnin(500) mcmcsize(1500)"


def stored(stata, name):
    return stata.session.e.matrix(name).values


def assert_matches_grid(stata, grids, log_density):
    """Returns the log of the density's integral."""
    density = np.exp(log_density - log_density.max())
    means = np.array([np.average(grid, weights=density) for grid in grids])
    deviations = [
        np.sqrt(np.average((grid - mean) ** 2, weights=density)) for grid, mean in zip(grids, means, strict=True)
    ]
    assert (np.abs(stored(stata, "mean")[0] - means) < 4 * stored(stata, "mcse")[0]).all()
    assert_allclose(stored(stata, "sd")[0], deviations, rtol=0.08)
    return np.log(density.sum()) + log_density.max()


def test_a_small_probit_with_an_informative_prior(stata):
    x, y = np.linspace(-1, 1, 10), np.array([0, 0, 0, 1, 0, 0, 1, 1, 1, 1.0])
    stata.load(x=x, y=y)
    stata("bayes, rseed(2) burnin(1000) mcmcsize(6000) normalprior(3) prior({y:x}, gamma(2, 1)): probit y x")
    slope, constant = np.meshgrid(np.arange(0.01, 12, 0.02), np.arange(-4, 4, 0.02))
    log_density = stats.norm.logcdf((2 * y - 1) * (slope[..., None] * x + constant[..., None])).sum(axis=-1)
    log_density += stats.gamma(2).logpdf(slope) + stats.norm(0, 3).logpdf(constant)
    log_marginal = assert_matches_grid(stata, [slope, constant], log_density) + 2 * np.log(0.02)
    assert stata.value("e(lml_lm)") == pytest.approx(log_marginal, abs=0.2)


def test_variances_and_a_correlation_under_the_default_priors(stata):
    rng = np.random.default_rng(3)
    y, w = np.array([[30, 0], [0.6, 0.8]]) @ rng.normal(size=(2, 16))
    stata.load(y=y, w=w, zero=np.zeros(16))
    stata(
        "bayes, rseed(3) burnin(1000) mcmcsize(8000): eregress y, noconstant endogenous(w = o.zero, nomain noconstant)"
    )
    first, second, rho = np.meshgrid(
        y.var() * np.linspace(0.2, 9, 120), w.var() * np.linspace(0.2, 9, 120), np.linspace(-0.99, 0.99, 100)
    )
    squares = (y @ y / first - 2 * rho * (y @ w) / np.sqrt(first * second) + w @ w / second) / (1 - rho**2)
    log_density = -8 * np.log(first * second * (1 - rho**2)) - squares / 2
    log_density += sum(stats.invgamma(0.01, scale=0.01).logpdf(variance) for variance in (first, second))
    assert_matches_grid(stata, [first, second, rho], log_density)


@pytest.mark.parametrize(
    ("data", "command"),
    [
        ("training", "heckoprobit satisfaction school, select(works = age children)"),
        ("training", "heckman lwage school, select(works = children)"),
        ("patients", "xtreg fitness age, mle i(id)"),
    ],
)
def test_a_large_sample_agrees_with_maximum_likelihood(stata, data, command):
    stata.use(data)
    stata(command)
    b, errors = stata.session.estimates.b, np.sqrt(np.diag(stata.session.estimates.V))
    assert "Note:" not in stata(f"bayes, {SHORT}: {command}")
    assert (np.abs(stored(stata, "mean")[0] - b) < 0.3 * errors).all()
    assert_allclose(stored(stata, "sd")[0], errors, rtol=0.15)


def test_chains_statistics_plots_and_saving(stata, tmp_path):
    stata.use("training")
    options = "nchains(2) prior({lwage:i.region}, uniform(0, 1)) saving(draws, replace)"
    command = f"bayes, {SHORT} {options}: regress lwage i.region in 1/80"
    stata(command)
    draws = stored(stata, "draws")
    assert draws.shape == (3000, 4)
    assert draws[:, :2].min() > 0
    stata(f"set processors 1 \n {command}")
    assert (stored(stata, "draws") == draws).all()

    stata("bayesstats summary {sigma2}, clevel(90)")
    assert stata.value("r(summary)[1, 6]") == pytest.approx(np.percentile(draws[:, 3], 95))
    stata("bayesstats grubin")
    assert stata.value("r(Rc_max)") < 1.1
    stata("bayesgraph trace _all \n graph export trace.svg \n use draws, clear")
    assert "{sigma2}" in (tmp_path / "trace.svg").read_text()
    assert stata.column("eq0_p1") == draws[:, 3].tolist()


def test_functions_of_parameters_stored_fits_and_bayes_factors(stata):
    stata.use("training")
    shown = stata(f"bayes, {SHORT}: eregress lwage age in 1/80 \n estimates store one")
    draws = stored(stata, "draws")
    stata("bayesstats summary {age} (sd: sqrt({var(e.lwage)})) ({lwage:age} > 0)")
    expected = [draws[:, 0].mean(), np.sqrt(draws[:, 2]).mean(), (draws[:, 0] > 0).mean()]
    assert [stata.value(f"r(summary)[{row}, 1]") for row in (1, 2, 3)] == pytest.approx(expected)
    assert stata.fails("bayesstats summary (ln(-{_cons}))").code == 498

    # Savage and Dickey: the Bayes factor against a coefficient is its posterior density at 0 over its prior density.
    stata(f"bayes, {SHORT}: eregress lwage age children in 1/80 \n estimates store two \n bayesstats ic two one")
    added = stored(stata, "draws")[:, 1]
    expected = stats.norm.logpdf(0, added.mean(), added.std()) - stats.norm.logpdf(0, 0, 100)
    assert stata.value("r(ic)[2, 3]") == pytest.approx(expected, abs=0.25)
    assert shown[shown.index("Model summary") :] in stata("estimates replay one")
    assert "posterior means" in (table := stata("esttab one two, se b(4)")) and f"{added.mean():.4f}" in table


def test_what_the_data_cannot_decide_is_said(stata):
    stata.use("training")
    stata("keep in 1/300 \n generate decides = works & age > 50")
    assert "predicts success perfectly" in stata(f"bayes, {SHORT}: probit works age decides")
    assert "depends on the prior" in " ".join(stata("bayes, rseed(3): eprobit works age decides").split())
    assert stored(stata, "mean")[0, 1] == pytest.approx(100 * np.sqrt(2 / np.pi), rel=0.15)  # a half-normal's


def test_a_correlation_that_reaches_its_bound_is_said_to_be_cut_off(stata):
    stata.use("training")
    command = "heckprobit promoted age in 1/60, select(works = age)"
    assert "cut off" in stata(f"bayes, {SHORT}: {command}")
    assert "cut off" not in stata(f"bayes, {SHORT} prior({{athrho}}, normal(0, 1)): {command}")


def test_a_file_in_the_way_is_found_before_the_simulation(stata):
    stata.use("training")
    stata("save taken")
    assert stata.fails("bayes, saving(taken): probit works age").code == 602
    assert "simulation" not in stata.output.getvalue()


def test_chains_too_short_to_mix_say_so(stata):
    stata.use("training")
    assert "have not mixed" in stata("bayes, rseed(1) burnin(0) mcmcsize(30): probit works age")
    assert "have not mixed" in stata("bayesstats summary")
    assert stata.value("e(converged)") == 0


@pytest.mark.parametrize(
    ("prior", "distribution"),
    [
        (Prior("normal", (1, 4)), stats.norm(1, 2)),
        (Prior("t", (1, 4, 3)), stats.t(3, 1, 2)),
        (Prior("cauchy", (1, 2)), stats.cauchy(1, 2)),
        (Prior("laplace", (1, 2)), stats.laplace(1, 2)),
        (Prior("uniform", (0, 4)), stats.uniform(0, 4)),
        (Prior("lognormal", (1, 4)), stats.lognorm(2, scale=np.e)),
        (Prior("gamma", (3, 2)), stats.gamma(3, scale=2)),
        (Prior("igamma", (3, 2)), stats.invgamma(3, scale=2)),
        (Prior("exponential", (2,)), stats.expon(scale=2)),
        (Prior("chi2", (3,)), stats.chi2(3)),
        (Prior("beta", (2, 3)), stats.beta(2, 3)),
    ],
)
def test_prior_densities(prior, distribution):
    assert [prior.log_density(x) for x in (-0.5, 0.3)] == pytest.approx(distribution.logpdf([-0.5, 0.3]))


def test_diagnostics_of_an_autoregressive_chain():
    draws = lfilter([1], [1, -0.5], np.random.default_rng(4).normal(size=(2, 50_000, 1)), axis=1)
    assert effective_sizes(draws)[0] == pytest.approx(100_000 / 3, rel=0.1)
    assert gelman_rubin(draws)[0] == pytest.approx(1, abs=0.002)
    assert gelman_rubin(draws + np.array([0, 2])[:, None, None])[0] > 1.5


@pytest.mark.parametrize(
    ("command", "code"),
    [
        ("bayes: summarize age", 199),
        ("bayes: probit works age, vce(robust)", 198),
        ("bayes: probit works age [pw=weight]", 101),
        ("bayes: heckman lwage age, select(children) twostep", 198),
        ("bayes, prior({works:nothing}, flat): probit works age", 111),
        ("bayes, prior({works:age}, normal(0, -1)): probit works age", 198),
        ("bayes, prior({sigma2}, uniform(-2, -1)): regress lwage age", 1400),
        ("bayesstats ess", 301),
    ],
)
def test_refusals(stata, command, code):
    stata.use("training")
    assert stata.fails(command).code == code


def test_a_default_prior_that_is_narrow_for_the_units_is_noted(stata):
    y = np.random.default_rng(1).normal(6, 3, 70)
    stata.load(thousands=y, dollars=1000 * y)
    assert "default prior pulls {dollars:_cons}" in stata(f"bayes, {SHORT}: regress dollars")
    assert stored(stata, "mean")[0, 0] < 1000 * y.mean() / 2
    assert "(1) has a default prior that pulls" in stata("esttab")
    assert "default prior pulls" in stata(f"generate x = 20 + mod(_n, 5)\nbayes, {SHORT}: regress dollars x")
    assert "default prior" not in stata(f"bayes, {SHORT}: regress thousands")
