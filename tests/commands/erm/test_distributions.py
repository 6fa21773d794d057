"""het() and distribution(flexible) as users type them, against SciPy, differences and simulated potential outcomes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

SKEW, TAIL = 0.7, 0.8
TREATED = "eregress y x, entreat(d = x z, povariance pocorrelation) distribution(flexible) het(x)"


def flexible_error(skew, tail):
    """The map from a standard normal to an error of mean 0 and variance 1."""

    def raw(v):
        return np.sinh((np.arcsinh(v) + skew) / tail)

    mean = stats.norm.expect(raw, lb=-20, ub=20)
    deviation = np.sqrt(stats.norm.expect(lambda v: (raw(v) - mean) ** 2, lb=-20, ub=20))
    return lambda v: (raw(v) - mean) / deviation


def simulate(stata, rows, rho=0.6):
    """Those who gain most take the treatment d. w is an endogenous covariate, and b a binary outcome."""
    rng = np.random.default_rng(5)
    x, z, zw, u, noise, noise_w = rng.standard_normal((6, rows))
    error, scale = flexible_error(SKEW, TAIL), np.exp(0.3 * x)
    v0, v1 = (r * u + np.sqrt(1 - r**2) * noise for r in (-0.2, rho))
    d = 1.0 * (0.5 * x + z + u > 0)
    y0, y1 = x + 0.5 * scale * error(v0), 1 + 0.5 * x + scale * error(v1)
    b0, b1 = (1.0 * (x + effect + scale * v1 > 0) for effect in (0.0, 0.7))
    columns = {"y": np.where(d, y1, y0), "b": np.where(d, b1, b0), "w": zw + 0.5 * v1 + noise_w}
    stata.load(x=x, z=z, zw=zw, d=d, y1=y1, **columns, g=np.arange(rows) % 3)
    return d == 1, y1 - y0, b1 - b0


def margin(stata, line):
    stata(line)
    return stata.session.r.matrix("table").values[:2, 0]


def test_effects_recover_the_potential_outcomes(stata):
    treated, gains, binary_gains = simulate(stata, 20_000)
    for line, truth in ((TREATED, gains), ("eprobit b x, entreat(d = x z, nointeract) het(x)", binary_gains)):
        stata(line)
        for option, rows in (("ate", slice(None)), ("atet", treated)):
            estimate, error = margin(stata, f"estat teffects, {option}")
            assert abs(estimate - truth[rows].mean()) < 3 * error < 0.1


@pytest.mark.parametrize("options", ["distribution(flexible) het(x)", "het(x)"])
@pytest.mark.parametrize("rho", [0.5, 0.97])
def test_predictions_are_those_of_the_fitted_distribution(stata, options, rho):
    simulate(stata, 600, rho)
    stata(f"eregress y1 x, endogenous(d = x z, probit) endogenous(w = zw x) {options}")
    statistics = {
        "mean": "mean",
        "p": "pr(0.5, 2)",
        "inside": "e(0.5, 2)",
        "above": "e(4, .)",
        "ystar": "ystar(0.5, 2)",
    }
    for name, statistic in (statistics | {"sigma": "sigma", "exp": "expmean"}).items():
        stata(f"predict double {name}, {statistic}")

    def b(name):
        return stata.value(f"_b[{name}]")

    error = flexible_error(b("/skew(e.y1)"), b("/tail(e.y1)")) if "flexible" in options else lambda v: v
    yd, yw, dw = b("/corr(e.d,e.y1)"), b("/corr(e.w,e.y1)"), b("/corr(e.w,e.d)")
    slopes = np.linalg.solve([[1, yw], [yw, 1]], [yd, dw])  # of d's error on v and w's
    v = np.linspace(-12, 20, 400_001)
    for row in range(4):
        x, z, zw, d, w = (stata.column(name)[row] for name in ("x", "z", "zw", "d", "w"))
        surprise = (w - b("w:_cons") - b("w:zw") * zw - b("w:x") * x) / np.sqrt(b("/var(e.w)"))
        index = b("d:_cons") + b("d:x") * x + b("d:z") * z + slopes[0] * v + slopes[1] * surprise
        density = stats.norm.pdf(v, yw * surprise, np.sqrt(1 - yw**2))
        density *= stats.norm.cdf((2 * d - 1) * index / np.sqrt(1 - slopes @ [yd, dw]))
        density /= density.sum()
        sigma = np.sqrt(b("/var(e.y1)")) * np.exp(b("lnsigma:x") * x)
        y = b("y1:_cons") + b("y1:x") * x + b("y1:1.d") * d + b("y1:w") * w + sigma * error(v)
        smooth = {
            "mean": density @ y,
            "sigma": sigma,
            "exp": density @ np.exp(y),
            "ystar": density @ np.clip(y, 0.5, 2),
        }
        inside = (y > 0.5) & (y < 2)
        rough = {"p": density @ inside, "inside": np.average(y, weights=density * inside)}
        if density @ (y > 4) > 1e-8:
            rough["above"] = np.average(y, weights=density * (y > 4))
        for expected, tolerance in ((smooth, 1e-6), (rough, 1e-3)):  # the grid's own error at a limit
            predicted = {name: stata.column(name)[row] for name in expected}
            assert predicted == pytest.approx(expected, rel=tolerance, abs=1e-7)


@pytest.mark.parametrize("statistic", ["mean", "ystar(0, 2)", "tet"])
def test_margins_and_their_errors_match_differences(stata, statistic):
    simulate(stata, 300)
    stata(TREATED)
    slope, _ = margin(stata, f"margins, dydx(x) predict({statistic})")
    up, down = (margin(stata, f"margins, at(x = generate(x + {h})) predict({statistic})")[0] for h in (1e-4, -1e-4))
    assert slope == pytest.approx((up - down) / 2e-4, rel=1e-5)

    # The Jacobian in one direction that moves every parameter.
    stata(f"margins, dydx(x) predict({statistic})")
    fit, jacobian = stata.session.estimates, stata.session.r.matrix("Jacobian").values[0]
    direction, moved = 1e-5 * np.cos(np.arange(len(fit.b))), []
    for sign in (1, -1):
        b = fit.stored.matrix("b")
        stata.session.estimates = fit.updated(b=type(b).of(fit.b + sign * direction, b.rows, b.columns))
        moved.append(margin(stata, f"margins, dydx(x) predict({statistic})")[0])
    assert jacobian @ direction == pytest.approx((moved[0] - moved[1]) / 2, rel=1e-4)


def test_translations_are_the_same_models(stata):
    simulate(stata, 500)
    stata("generate o = (y > 0) + (y > 1)\ngenerate lo = floor(y)\ngenerate hi = lo + 1\ngenerate s = z + zw > -1")
    for classic, extended in (
        ("hetregress y x,", "eregress y x,"),
        ("hetprob b x,", "eprobit b x,"),
        ("hetoprobit o x,", "eoprobit o x,"),
        ("intreg lo hi x,", "eintreg lo hi x,"),
        ("heckoprobit o x, select(s = z x)", "eoprobit o x, select(s = z x)"),
    ):
        results = []
        for line in (classic, extended):
            stata(f"{line} het(x i.g)")
            results.append([stata.value(name) for name in ("e(ll)", "_b[lnsigma:2.g]", "_se[lnsigma:x]")])
        assert_allclose(*results, rtol=1e-5)


def test_groups_get_their_own_variances_and_scores(stata):
    simulate(stata, 300)
    stata("hetregress y i.g, het(i.g)\npredict double sigma, sigma\npredict double s*, scores")
    y, g, sigma = (np.array(stata.column(name)) for name in ("y", "g", "sigma"))
    residuals = y - np.array([y[g == k].mean() for k in g])
    assert_allclose(sigma, [y[g == k].std() for k in g], rtol=1e-6)
    assert_allclose(stata.column("s1"), residuals / sigma**2, atol=1e-6)
    assert_allclose(stata.column("s2"), (residuals / sigma) ** 2 - 1, atol=1e-5)
    assert "s3" not in stata.session.data.variables
    assert stata.value("e(chi2_c)") == pytest.approx(2 * np.log(residuals.std() / sigma).sum())


def test_the_origin_and_unit_of_z_change_only_the_variance_at_zero(stata):
    simulate(stata, 500)
    stata("eregress y x, het(x) distribution(flexible)")
    loglik, gamma = stata.value("e(ll)"), stata.value("_b[lnsigma:x]")
    stata("generate double year = 2000 + 10*x\neregress y x, het(year) distribution(flexible)")
    assert (stata.value("e(ll)"), stata.value("10*_b[lnsigma:year]")) == pytest.approx((loglik, gamma))
    assert stata.value("e(n_notes)") == 0


def test_weights_and_saved_estimates(stata):
    simulate(stata, 400)
    stata(TREATED.replace(",", " [fweight = g + 1],", 1))
    weighted = stata.session.estimates
    stata("predict double before, tet\nestimates save fit\nexpand g + 1\n" + TREATED)
    assert_allclose(stata.session.estimates.V, weighted.V, rtol=1e-4, atol=1e-9)
    assert "Wald test of skew = 0, tail = 1" in stata("estimates use fit\neregress\npredict double after, tet")
    assert stata.column("after") == stata.column("before")


def test_a_level_that_lnsigma_never_saw_is_not_estimable(stata):
    simulate(stata, 400)
    stata("drop if g == 2 & d\nhetprobit b x, het(i.g#i.d)")
    assert stata("margins g#d").count("(not estimable)") == 1


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("replace y = max(y, 0.5)\neregress y x, entreat(d = x z) distribution(flexible)", "has a spike"),
        ("replace y = x + runiform()\neregress y x, distribution(flexible)", "ends as sharply"),
        ("replace y = x - ln(runiform())\neregress y x, distribution(flexible)", "ends as sharply"),
        ("replace y = round(y1)\neregress y, distribution(flexible)", "bends to fit such ties"),
        ("replace y = 0 if g == 2\nhetregress y i.g, het(i.g)", "a group in het()"),
        ("replace b = x > 0 if g == 2\nhetprobit b x, het(i.g)", "runs to 0 or to infinity"),
    ],
)
def test_an_edge_ends_promptly_with_a_note(stata, lines, words):
    simulate(stata, 1500)
    assert words in " ".join(stata(f"set seed 1\n{lines}").split())
    assert stata.value("e(ic)") < 60


@pytest.mark.parametrize(
    ("line", "code", "words"),
    [
        ("eprobit b x, distribution(flexible)", 198, "discrete outcome"),
        ("heckoprobit g x, select(d = z) dist(normal)", 198, "discrete outcome"),
        ("xteregress y x, distribution(flexible)", 198, "random effects"),
        ("xteprobit b x, het(x)", 198, "random effects"),
        ("epoisson g x, het(x)", 198, "count"),
        ("eregress y x, distribution(gamma)", 198, "normal, flexible"),
        ("hetprobit b x", 198, "het() required"),
        ("eregress y x, het(y)", 459, "its own equation"),
        ("eregress y x, het(nosuch)", 111, "nosuch"),
    ],
)
def test_bad_input_says_why(stata, line, code, words):
    simulate(stata, 50)
    error = stata.fails(line)
    assert (error.code, words in str(error)) == (code, True)


@pytest.mark.parametrize("model", ["hetprobit b x,", "hetoprobit o x,", "eprobit b x, endogenous(w = zw)"])
def test_the_origin_of_a_variable_in_het_changes_only_the_unit_of_the_coefficients(stata, model):
    simulate(stata, 600)
    stata("generate o = (y1 > 0) + (y1 > 1.5)\n generate double far = x + 200")
    stata(f"{model} het(x)")
    near = [stata.value(each) for each in ("e(ll)", "_b[lnsigma:x]", "_se[lnsigma:x]", "_b[x]")]
    assert "het_far_from_zero" not in stata.session.e.macro("diagnoses")
    assert "values of far" in " ".join(stata(f"{model} het(far)").split())
    far = [stata.value(each) for each in ("e(ll)", "_b[lnsigma:far]", "_se[lnsigma:far]")]
    assert_allclose([*far, stata.value("_b[x] / exp(200 * _b[lnsigma:far])")], near, rtol=1e-4)
