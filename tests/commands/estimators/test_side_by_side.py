"""What the estimators without a likelihood share with the others: suest, margins, svy and clusters."""

import numpy as np
import pytest

from ermcli.errors import StataError


@pytest.fixture
def firms(stata):
    stata("""
        set seed 5
        set obs 600
        generate firm = ceil(_n / 6)
        bysort firm: generate year = _n
        generate region = mod(firm, 3)
        generate age = mod(firm, 11) + year
        generate z = rnormal()
        generate z2 = rnormal()
        generate x = z + z2 + rnormal()
        generate t = z + x / 2 + rnormal() > 0
        generate y = x + t + sin(firm) + rnormal()
        generate share = invlogit(y)
        generate level = (y > 0) + (y > 2)
        generate w = 1 + mod(firm, 4)
        xtset firm year
    """)
    return stata


@pytest.mark.parametrize(
    "command",
    [
        "areg y x [aw=w], absorb(firm)",
        "reghdfe y x t, absorb(firm year)",
        "xtreg y x, fe",
        "xtreg y x, re",
        "ivregress 2sls y (x = z z2) if year > 1,",
        "ivreg2 y (x = z z2) [fw=w],",
        "xtivreg y (x = z z2), fe",
        "sureg (y x) (share z),",
        "teffects aipw (y x) (t z),",
        "eteffects (y x) (t z2) [fw=w],",
        "etregress y x, treat(t = z x) cfunction",
        "fracreg logit share x,",
        "logit t x,",
        "mlogit level x,",
        "ologit level x,",
        "poisson level x,",
        "clogit t x, group(firm)",
    ],
)
def test_suest_gives_each_fit_its_own_clustered_variance(firms, command):
    firms(f"{command} vce(cluster firm)")
    own = firms.session.estimates.V
    firms(f"{command}\nestimates store one\nsuest one, vce(cluster firm)")
    joint = firms.session.estimates.V
    factor = np.trace(own) / np.trace(joint)  # the commands' small-sample factors differ
    assert 0.98 < factor < (1.21 if command.startswith("areg") else 1.02)
    assert own == pytest.approx(factor * joint, rel=1e-4, abs=1e-9)


def test_suest_across_absorbed_fits_is_that_across_their_indicators(firms):
    statistics = []
    for fit, suffix in (("areg {}, absorb(firm)", ""), ("regress {} i.firm", "_mean")):
        firms(f"{fit.format('y x')}\nestimates store a\n{fit.format('share x')}")
        firms(f"estimates store b\nsuest a b, cluster(firm)\ntest [a{suffix}]x = [b{suffix}]x")
        statistics.append(firms.value("r(chi2)"))
    assert statistics[0] == pytest.approx(statistics[1])


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("areg y x, absorb(firm)\nsuest .", "needs vce"),
        ("xtreg y x, be\nsuest .", "has none"),
        ("teffects nnmatch (y x) (t)\nsuest .", "has none"),
        ("ivregress 2sls y (x = z)\nreplace y = y + x\nsuest .", "data have changed"),
        ("svyset firm\nsvy: etregress y x, treat(t = z) cfunction", "maximum likelihood"),
        ("mvprobit (t level = x) (t z)", "one dependent variable"),
    ],
)
def test_what_would_be_wrong_is_refused(firms, lines, words):
    with pytest.raises(StataError, match=words):
        firms(lines)


@pytest.mark.parametrize("fit", ["reghdfe y x i.region [aw=w], absorb(firm year)", "xtreg y x i.region, fe"])
def test_an_absorbed_factor_leaves_the_other_margins_estimable(firms, fit):
    firms(f"{fit}\nmargins, dydx(x region)")
    assert firms.value("r(b)[1,1]") == pytest.approx(firms.value("_b[x]"))
    assert [firms.value(f"r(error)[1,{k}]") for k in (1, 3, 4)] == [0, 8, 8]
    firms("margins, at(x = 0)")
    assert firms.value("r(b)[1,1]") == pytest.approx(firms.value("_b[_cons]"))


def test_age_is_not_estimable_beside_firms_and_years(firms):
    firms("areg y x age i.year, absorb(firm)\nmargins, dydx(x age)")
    assert [firms.value(f"r(error)[1,{k}]") for k in (1, 2)] == [0, 8]


def test_outcomes_before_one_equals_sign_get_an_equation_each(firms):
    firms("sureg (y share = x z)")
    together = firms.value("[share]_b[z]")
    firms("regress share x z")
    assert together == pytest.approx(firms.value("_b[z]"))


def test_sureg_tests_no_equation_that_its_clusters_cannot(firms):
    firms("sureg (y x z z2) (share x), vce(cluster region)")
    assert firms.value("e(df_m1)") == 3
    assert [firms.value(f"missing(e(chi2_{j}))") for j in (1, 2)] == [1, 0]


def test_coefplot_passes_over_the_base_outcome(firms):
    assert "no coefficients" not in firms("mlogit level x, base(0)\ncoefplot")


def test_fracreg_alone_replays(firms):
    assert firms("fracreg probit share x, nolog") == firms("fracreg")


@pytest.mark.parametrize("fit", ["reghdfe y x, absorb(firm)", "logit t x,", "teffects ra (y x) (t),"])
def test_a_combination_of_variables_is_one_way_of_clustering(firms, fit):
    firms(f"egen cell = group(region year)\n{fit} vce(cluster cell)")
    expected = firms.session.estimates.V
    firms(f"{fit} vce(cluster region#year)")
    assert firms.value("e(N_clust)") == 18
    assert pytest.approx(expected) == firms.session.estimates.V


@pytest.mark.parametrize("fit", ["regress y x z z2 i.year", "logit t x z z2 i.year"])
def test_clustering_in_two_ways_says_when_it_is_doubtful(firms, fit):
    shown = " ".join(firms(f"{fit}, vce(cluster firm year)").split())
    assert "not positive definite" in shown and "only 6 clusters in year" in shown
    firms(f"generate many = mod(_n, 97)\n{fit}, vce(cluster firm many)")
    assert "multiway" not in firms.session.e.macro("diagnoses")


def test_svy_takes_a_conditional_logit_whose_groups_lie_within_units(firms):
    firms("generate unit = ceil(firm / 2)\nclogit t x [pw=w], group(firm) vce(cluster unit)")
    clustered = firms.value("_se[x]")
    firms("svyset unit [pw=w]\nsvy: clogit t x, group(firm)")
    assert firms.value("_se[x]") == pytest.approx(clustered, rel=1e-5)
    firms("svy jackknife: clogit t x, group(firm)")
    assert firms.value("_se[x]") == pytest.approx(clustered, rel=0.1)
    assert "not nested" in str(firms.fails("svyset year\nsvy: clogit t x, group(firm)"))


def test_noomitted_hides_the_base_outcome(firms):
    assert "(.)" not in firms("mlogit level x\nesttab, unstack noomitted")


def test_the_constant_of_nested_effects_leaves_the_two_way_variance_alone(firms):
    firms("generate many = mod(_n, 47)")
    for name in ("y", "x"):
        firms(f"reghdfe {name} [aw=w], absorb(firm many) residuals(swept_{name})")
    firms("regress swept_y swept_x [aw=w], noconstant vce(cluster firm many)")
    expected = firms.value("_se[swept_x]") * np.sqrt(599 / 598)
    firms("reghdfe y x [aw=w], absorb(firm many) vce(cluster firm many)")
    assert firms.value("_se[x]") == pytest.approx(expected, rel=1e-6)
    assert "multiway" not in firms.session.e.macro("diagnoses")
