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


@pytest.mark.parametrize("rest", ["[pweight = weight],", ", vce(cluster id)", ", vce(opg)"])
def test_the_first_probit_has_the_variance_of_the_whole_model(panel, rest):
    def row_of_z(output):
        return next(line for line in output.splitlines() if line.split()[:1] == ["z"]).split()[2:]

    shown = row_of_z(panel(f"heckman y x {rest} select(s = x z) first"))
    expected = row_of_z(panel(f"probit s x z {rest}"))
    assert list(map(float, shown)) == pytest.approx(list(map(float, expected)), rel=1e-4)


def test_a_constrained_gaussian_glm_has_the_likelihood_of_its_own_variance(panel):
    panel("constraint 1 x = 0")
    expected = results(panel, "regress y w", "e(ll)", "_se[w]")
    assert results(panel, "glm y x w, constraints(1)", "e(ll)", "_se[w]") == pytest.approx(expected)


def test_xtprobit_leaves_out_what_a_covariate_predicts_perfectly(panel):
    panel("generate sure = d & _n <= 30")
    expected = results(panel, "xtprobit d x if !sure", "e(N)", "e(ll)", "_b[x]")
    assert results(panel, "xtprobit d x sure", "e(N)", "e(ll)", "_b[x]") == pytest.approx(expected)
    assert results(panel, "xtprobit d x sure, asis", "e(N)") == [400]


@pytest.mark.parametrize("command", ["xtprobit", "xtlogit"])
def test_panel_means_are_those_of_the_rows_that_perfect_prediction_leaves(panel, command):
    panel("generate sure = d & _n <= 60")
    expected = results(panel, f"{command} d x if !sure, cre", "e(N)", "e(ll)", "_b[x_mean]")
    assert results(panel, f"{command} d x sure, cre", "e(N)", "e(ll)", "_b[x_mean]") == pytest.approx(expected)
    panel("predict p, pr\n quadchk")


def test_absorbed_effects_are_predicted_under_a_weight_that_is_an_expression(panel):
    panel("generate double root = sqrt(weight + abs(z))")
    panel("areg y x [aweight = root], absorb(id)\n predict double expected, d")
    panel("areg y x [aweight = sqrt(weight + abs(z))], absorb(id)\n predict double found, d")
    assert panel.column("found") == pytest.approx(panel.column("expected"))


def test_a_failed_ivreg2_stores_no_first_stage(panel):
    assert panel.fails("ivreg2 y x (w = z), savefirst orthog(z)").code == 481
    assert not panel.session.stored_estimates


@pytest.mark.parametrize("at", ["median x = 1", "median, x=1", "x=1 z=`=r(p50)'"])
def test_mfx_holds_covariates_where_at_says(panel, at):
    panel("probit d x z\n summarize z, detail")
    expected = [1, panel.value("r(p50)")]
    panel(f"mfx, at({at})")
    assert panel.session.e.matrix("Xmfx_X").values[0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("command", "code"),
    [
        ("mean y [iweight = x]", 402),
        ("ratio (a: y/x) (a: w/z)", 110),
        ("reghdfe y x, absorb(a=id b=id)", 198),
        ("xtlogit d x, fe cre", 198),
        ("fracreg logit d x, vce(oim)", 198),
        ("glm y x, scale(2) vce(robust)", 198),
    ],
)
def test_what_has_no_meaning_is_refused(panel, command, code):
    assert panel.fails(command).code == code


def test_fracreg_alone_takes_the_options_of_its_last_fit(panel):
    panel("fracreg logit d x")
    assert "Odds ratio" in panel("fracreg, or")
    panel("fracreg probit d x")
    assert panel.fails("fracreg, or").code == 198
