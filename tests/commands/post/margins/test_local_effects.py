"""Effects on the untreated, on compliers and at the margin, against simulated potential outcomes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

TREAT = "entreat(d = x z, povariance pocorrelation)"


def potential_outcomes(n, seed):
    """People choose by their gains. w is a second endogenous variable, whose error is related to all the others."""
    rng = np.random.default_rng(seed)
    covariance = [[1, 0.3, -0.3, 0.2], [0.3, 1, 0.5, -0.2], [-0.3, 0.5, 1, 0.3], [0.2, -0.2, 0.3, 1]]
    e0, e1, u, v = rng.multivariate_normal(np.zeros(4), covariance, n).T
    x, q, z = rng.normal(size=n), rng.normal(size=n), rng.integers(0, 3, n)
    w, index = q + v, -0.6 + 0.5 * x
    y0, y1 = 0.3 * x + 0.3 * w + e0, 0.4 + 0.7 * x + 0.3 * w + e1
    d = index + 0.7 * z + u > 0
    columns = {"x": x, "q": q, "z": z, "w": w, "d": d, "y": np.where(d, y1, y0)}
    return columns, y0, y1, (index + u <= 0) & (index + 0.7 + u > 0), norm.cdf(-u)


@pytest.mark.parametrize("is_binary", [False, True])
def test_effects_recover_those_of_the_potential_outcomes(stata, is_binary):
    population, y0, y1, complies, resistance = potential_outcomes(600_000, 1)
    gains = 1.0 * (y1 > 0) - (y0 > 0) if is_binary else y1 - y0
    stata.load(**potential_outcomes(12_000, 2)[0])
    fit = "eprobit positive" if is_binary else "eregress y"
    treat = TREAT.replace("povariance", "") if is_binary else TREAT
    stata(f"generate positive = y > 0\n{fit} x, {treat} endogenous(w = q x) vce(robust)")
    for option, people in {"ateu": ~population["d"], "late(z = 0 1)": complies, "late(z = 1 0)": complies}.items():
        stata(f"estat teffects, {option}")
        b, se = stata.session.r.matrix("table").values[:2, 0]
        assert abs(b - gains[people].mean()) < 3 * se < 0.3
    stata("estat mte, at(.1 .5 .9)")
    for u, b, se, *_ in stata.session.r.matrix("mte").values:
        assert abs(b - gains[abs(resistance - u) < 0.02].mean()) < 3 * se < 0.4


@pytest.fixture
def switching(stata):
    stata.load(**potential_outcomes(1500, 3)[0])
    stata(f"eregress y x, {TREAT}")
    return stata


def test_linear_effects_and_their_errors_equal_the_textbook_formulas(switching):
    x = np.array(switching.column("x"))
    estimates = switching.session.estimates
    names = [str(name) for name in estimates.names]

    def formulas(b):
        def of(end):
            (found,) = [value for name, value in zip(names, b, strict=True) if name.replace("b.", ".").endswith(end)]
            return found

        gain = of("y:1.d") - of("y:0.d") + x * (of("1.d#c.x") - of("0.d#c.x"))
        s0, s1 = (of(f"corr(e.d,e.y)#{level}.d") * of(f"var(e.y)#{level}.d") ** 0.5 for level in (0, 1))
        low, high = (of("d:_cons") + of("d:x") * x + of("d:z") * z for z in (0, 2))
        shares = norm.cdf(high) - norm.cdf(low)
        late = (shares @ gain + (s1 - s0) * (norm.pdf(high) - norm.pdf(low)).sum()) / shares.sum()
        return np.array([late, gain.mean() - (s1 - s0) * norm.ppf(0.2)])

    steps = 1e-6 * np.eye(len(names))
    jacobian = np.array([formulas(estimates.b + h) - formulas(estimates.b - h) for h in steps]).T / 2e-6
    expected = np.column_stack([formulas(estimates.b), np.sqrt(np.diag(jacobian @ estimates.V @ jacobian.T))])
    switching("estat teffects, late(z = 0 2)")
    assert_allclose(switching.session.r.matrix("table").values[:2, 0], expected[0], rtol=1e-6)
    switching("estat mte, at(.2)")
    assert_allclose(switching.session.r.matrix("mte").values[0, 1:3], expected[1], rtol=1e-6)


@pytest.mark.parametrize("asked", ["ate", "atet", "ateu", "late(z = 0 1)"])
def test_a_group_of_over_is_a_subpopulation(switching, asked):
    switching(f"generate g = x > 0\nestat teffects, {asked} subpop(g)")
    alone = switching.session.r.matrix("table").values[:2, 0]
    switching(f"estat teffects, {asked} over(g) post\nmarginsplot\nestat teffects")
    assert_allclose(switching.session.r.matrix("table").values[:2, 1], alone)
    assert switching.value("_b[r1vs0.d@1.g]") == pytest.approx(alone[0])
    assert "restore it" in switching.fails("estat teffects, pomean").message


def test_eststo_keeps_the_effects_and_leaves_the_model_active(switching):
    switching("eststo ate: quietly estat teffects\nscalar ate = r(b)[1,1]\neststo atet: estat teffects, atet")
    assert switching.value("e(cmd)") == "eregress"
    switching("eststo ols: regress y d x")
    table = switching("esttab ols ate atet, rename(r1vs0.d d) keep(d) not")
    (row,) = [line for line in table.splitlines() if line.startswith("d ")]
    assert len(row.split()) == 4 and f"{switching.value('ate'):.3f}" in row


@pytest.mark.parametrize(
    ("before", "line", "words"),
    [
        ("", "estat teffects, late(x = 0 1)", "not in the outcome's"),
        ("", "estat teffects, late(z = 1)", "two different values"),
        ("", "estat teffects, late(z = 50 51)", "nobody"),
        ("eregress y x, entreat(d = x i.z)", "estat teffects, late(z = 0 5)", "not a level"),
        ("eregress y x, extreat(d)", "estat mte", "needs entreat()"),
        ("eregress y x, entreat(z = x q)", "estat mte", "two levels"),
    ],
)
def test_refusals(switching, before, line, words):
    switching(before)
    assert words in switching.fails(line).message
