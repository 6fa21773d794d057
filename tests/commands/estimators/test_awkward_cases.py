"""Options in unusual company, and data that leave an estimator nothing to work with."""

import numpy as np
import pytest


@pytest.fixture
def panel(stata):
    rng = np.random.default_rng(3)
    codes = np.sort(rng.integers(0, 60, 400))
    x, z, e, noise, chance = rng.standard_normal((5, 400))
    u = rng.standard_normal(60)[codes]
    x, w = x + u / 2, z + e + noise
    stata.load(id=codes, x=x, z=z, w=w, u=u, y=x + w + u + e, d=x + u + noise > 0, s=z + e / 2 + chance > 0)
    stata("generate weight = 100 * (1 + mod(id, 3))\n xtset id")
    return stata


def results(stata, command, *expressions):
    stata(f"quietly {command}")
    return [stata.value(expression) for expression in expressions]


@pytest.mark.parametrize("weight", ["", "[aweight = weight]"])
def test_a_panel_regression_is_described_by_correlations(panel, weight):
    found = results(panel, f"xtreg y x w {weight}, fe", "e(r2_w)", "e(r2_b)", "e(r2_o)", "e(corr)")
    panel("""
        predict double xb
        predict double effect, u
        egen first = tag(id)
        foreach v in y xb {
            egen double mean_`v' = mean(`v'), by(id)
            generate double within_`v' = `v' - mean_`v'
        }
    """)
    pairs = ["within_y within_xb", "mean_y mean_xb if first", "y xb", "effect xb"]
    within, between, overall, overlap = (results(panel, f"correlate {pair} {weight}", "r(rho)")[0] for pair in pairs)
    assert found == pytest.approx([within**2, between**2, overall**2, overlap])


def test_fixed_effects_store_the_fit_of_the_within_regression(panel):
    expected = results(panel, "reghdfe y x w, absorb(id) keepsingletons", "e(tss_within) - e(rss)", "e(ll_0)")
    expected.append(panel.value("1 - e(rss) / e(df_r) / (e(tss_within) / (e(N) - 1))"))
    assert results(panel, "xtreg y x w, fe", "e(mss)", "e(ll_0)", "e(r2_a)") == pytest.approx(expected)


@pytest.mark.parametrize(
    "command",
    [
        "xtreg u x, re",
        "xtivreg u x (w = z), re",
        "xtivreg u x (w = z), fe",
        "xtivreg2 u x (w = z), fe",
        "ivreghdfe u x (w = z), absorb(id)",
    ],
)
def test_an_outcome_that_is_constant_within_panels_is_refused(panel, command):
    error = panel.fails(command)
    assert (error.code, error.message[:21]) == (2000, "outcome does not vary")
