"""The two-step estimators where a group is predicted perfectly, and where rho is estimated beyond 1."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.stats import norm


def by_hand(y, X, Z, success, observed, certain):
    """The probit without the `certain` rows, and the second step's regressors, coefficients, δ and σ."""
    probit = sm.Probit(success[~certain], Z[~certain]).fit(disp=0, tol=1e-12)
    index, sign = Z @ probit.params, np.where(success, 1, -1)
    h = np.where(certain, 0, sign * norm.pdf(index) / norm.cdf(sign * index))
    A, delta = np.column_stack([X, h])[observed], (h * (h + index))[observed]
    second = sm.OLS(y[observed], A).fit()
    return probit, A, second.params, delta, np.sqrt((second.ssr + second.params[-1] ** 2 * delta.sum()) / len(A))


def covariance(probit, A, Z, delta, sigma, rho, rho_of_rows):
    inverse, F = np.linalg.inv(A.T @ A), A.T * delta @ Z
    middle = A.T * (1 - rho_of_rows**2 * delta) @ A + rho**2 * F @ probit.cov_params() @ F.T
    return sigma**2 * inverse @ middle @ inverse


@pytest.mark.parametrize("command", ["heckman", "etregress"])
@pytest.mark.parametrize("small", [0, 2], ids=["base level", "other level"])
def test_a_group_with_one_outcome_stays_with_a_hazard_of_zero(stata, command, small):
    rng = np.random.default_rng(3)
    x, z, u, e = rng.normal(size=(4, 400))
    g = np.where(np.arange(400) < 6, small, np.where(np.arange(400) % 2, 1, 2 - small))
    s = (0.3 + 0.5 * x + z + u > 0) | (g == small)
    y = 2 + x + 0.6 * u + e
    stata.load(y=y, x=x, z=z, g=g, s=s)
    is_selection = command == "heckman"
    output = stata(f"{command} y x i.g, {'select' if is_selection else 'treat'}(s = z x i.g) twostep")

    observed = s if is_selection else np.ones(400, dtype=bool)
    X = np.column_stack([x, np.eye(3)[g], *([] if is_selection else [s])])
    Z = np.column_stack([z, x, g == 1, np.ones(400)])
    probit, A, b, delta, sigma = by_hand(y, X, Z, s, observed, g == small)
    errors = np.sqrt(np.diag(covariance(probit, A, Z[observed], delta, sigma, b[-1] / sigma, b[-1] / sigma)))
    found = [stata.value(name) for name in ("_b[y:x]", "e(lambda)", "_se[y:x]", "e(selambda)", "_b[s:z]", "_se[s:z]")]
    assert_allclose(found, [b[0], b[-1], errors[0], errors[-1], probit.params[0], probit.bse[0]], rtol=1e-4)
    assert (stata.value("e(N)"), stata.value("_se[s:2.g]")) == (400, 0)
    assert "hazard of 0" in " ".join(output.split())


def test_a_probit_that_predicts_every_row_is_refused(stata):
    x, z, y = np.random.default_rng(4).normal(size=(3, 100))
    stata.load(y=y, x=x, z=z, s=z > 0)
    assert "perfectly" in str(stata.fails("heckman y x, select(s = z x) twostep"))


@pytest.mark.parametrize(
    ("command", "options"),
    [("ivprobit d", "twostep"), ("ivprobit d", "mle"), ("ivtobit y", "twostep ll(0)")],
)
def test_instrumented_models_leave_out_a_group_with_one_outcome(stata, command, options):
    x, z, u, e = np.random.default_rng(5).normal(size=(4, 300))
    g = np.where(np.arange(300) < 6, 2, np.arange(300) % 2)
    y = np.where(g == 2, 0, np.maximum(x + z + 1.5 * u + e, 0))
    stata.load(y=y, d=y > 0, x=x, z=z, w=z + u, g=g)
    names = ("e(N)", "_b[w]", "_se[w]", "_b[1.g]")
    stata(f"{command} x i.g (w = z) if g < 2, {options}")
    expected = [stata.value(name) for name in names]
    assert "2.g omitted and 6 obs not used" in stata(f"{command} x i.g (w = z), {options}")
    assert [stata.value(name) for name in names] == pytest.approx(expected)


@pytest.mark.parametrize("rule", ["", "rhosigma", "rhotrunc", "rholimited", "rhoforce"])
def test_the_rules_for_a_rho_beyond_one(stata, rule):
    x, z, u = np.random.default_rng(6).normal(size=(3, 200))
    s = z + u > 0
    y = x + u + 0.3 * norm.pdf(z) / norm.cdf(z)
    stata.load(y=y, x=x, z=z, s=s)
    output = stata(f"heckman y x, select(s = z) twostep {rule}")

    Z = sm.add_constant(z)
    probit, A, b, delta, sigma = by_hand(y, np.column_stack([x, np.ones(200)]), Z, s, s, np.zeros(200, dtype=bool))
    rho = b[-1] / sigma
    assert rho > 1
    sigma, rho, rho_of_rows = {
        "rhosigma": (b[-1], 1, 1),
        "rhotrunc": (sigma, 1, 1),
        "rholimited": (sigma, rho, 1),
        "rhoforce": (sigma, rho, rho),
    }[rule or "rhosigma"]
    errors = np.sqrt(np.diag(covariance(probit, A, Z[s], delta, sigma, rho, rho_of_rows)))
    found = [stata.value(name) for name in ("e(sigma)", "e(rho)", "_se[y:x]", "e(selambda)")]
    assert_allclose(found, [sigma, rho, errors[0], errors[-1]], rtol=1e-6)
    assert ("being truncated" in output) == (rho == 1)


def test_rhoforce_gives_no_standard_errors_from_an_invalid_covariance(stata):
    x, z, u = np.random.default_rng(7).normal(size=(3, 200))
    stata.load(y=x + 5 * norm.pdf(z - 1) / norm.cdf(z - 1), x=x, z=z, s=z - 1 + u > 0)
    stata("generate far = z < -0.5\nreplace x = x + 30 * far")
    output = stata("heckman y x, select(s = z) twostep rhoforce")
    assert stata.value("e(rho)") > 1
    assert not stata.session.estimates.V.any()
    assert "not positive definite" in " ".join(output.split())


@pytest.mark.parametrize(("options", "code"), [("rhotrunc", 198), ("twostep rhotrunc rhoforce", 184)])
def test_a_rule_for_rho_needs_two_steps_and_stands_alone(stata, options, code):
    stata.use("training")
    assert stata.fails(f"heckman lwage age, select(works = children age) {options}").code == code


@pytest.mark.parametrize(
    ("command", "alone", "labels"),
    [
        ("heckman lwage age, select(works = children) twostep", "probit works children", ["LR chi2(1)", "Pseudo R2"]),
        ("etregress school age, treat(trained = distance) twostep", "probit trained distance", ["Pseudo R2"]),
        ("ivprobit works age (school = distance), twostep", "regress school age distance", ["Adj R-squared"]),
        ("ivtobit children age (school = distance), twostep ll(0)", "regress school age distance", ["F(2, "]),
        ("ivregress 2sls children age (school = distance),", "regress school age distance", ["Adj R-squared"]),
    ],
)
def test_first_shows_the_header_of_the_first_step_fitted_alone(stata, command, alone, labels):
    stata.use("training")
    expected, found = stata(alone).splitlines(), stata(f"{command} first").splitlines()
    for label in labels:
        figures = [next(line for line in lines if label in line).split()[-1] for lines in (expected, found)]
        assert figures[0] == figures[1]


def test_two_step_estimates_cannot_replay_their_first_stage(stata):
    stata.use("training")
    stata("ivprobit works age (school = distance), twostep")
    assert stata.fails("ivprobit, first").code == 198
