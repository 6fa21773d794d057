import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from ermcli.data.files.dta import read_dta

CROSS_SECTION = [
    "regress lwage age i.region,",
    "probit works age children,",
    "oprobit satisfaction age school,",
    "tobit hours age children, ll(0)",
    "intreg lwage_lo lwage_hi age,",
    "heckman lwage age, select(works = age children)",
    "ivprobit promoted age (school = parent_school),",
    "heckoprobit satisfaction school, select(works = age children)",
    "eregress lwage age school, entreat(trained = distance age)",
    "eprobit promoted age, endogenous(school = parent_school) constraints(1)",
]


@pytest.fixture
def small(stata):
    stata.use("training")
    stata("set processors 1\nkeep in 1/600\nconstraint 1 [promoted]age = .01")
    return stata


@pytest.fixture
def panels(stata):
    stata.use("patients")
    stata("set processors 1\nkeep if id <= 60\nxtset id year")
    return stata


def saved(stata, name="draws"):
    data = read_dta(stata.session.directory / f"{name}.dta")
    return np.column_stack([variable.floats() for variable in data.variables.values()])


def matrix(stata, name):
    return stata.session.e.matrix(name).values


def by_hand(stata, command, count, seed, draw="bsample"):
    """e(b) on each of the samples that bsample draws."""
    stata(f"set seed {seed}")
    rows = []
    for _ in range(count):
        stata(f"preserve\n{draw}\nquietly {command}\nrestore")
        rows.append(stata.session.estimates.b)
    return np.array(rows)


@pytest.mark.parametrize("command", CROSS_SECTION)
def test_refits_equal_fits_on_the_samples_of_bsample(small, command):
    small(f"{command} vce(bootstrap, reps(3) seed(5) saving(draws, double))")
    V = small.session.estimates.V
    small("keep if e(sample)")
    expected = by_hand(small, command, 3, 5)
    assert_allclose(saved(small), expected, rtol=1e-5, atol=1e-6)
    assert_allclose(V, np.cov(expected.T), rtol=1e-3, atol=1e-8)


@pytest.mark.parametrize(
    "command",
    [
        "xteprobit healthy insured age,",
        "xteregress fitness L.exercise age,",
        "xtreg fitness L.exercise insured, fe",
        "xtreg fitness age insured if year > 2016, re",
    ],
)
def test_a_panel_drawn_twice_counts_as_two(panels, command):
    output = panels(f"{command} vce(bootstrap, reps(3) seed(2) saving(draws, double))")
    assert "(Replications based on 60 clusters in id)" in output
    expected = by_hand(panels, command, 3, 2, "bsample, cluster(id) idcluster(copy)\nxtset copy year")
    assert_allclose(saved(panels), expected, rtol=2e-4, atol=1e-5)


def test_strata_clusters_and_size_draw_as_bsample_does(small):
    small("bootstrap, reps(3) seed(8) strata(region) cluster(town) size(9) saving(draws, double): regress age school")
    expected = by_hand(small, "regress age school", 3, 8, "bsample 9, strata(region) cluster(town)")
    assert_allclose(saved(small), expected, rtol=1e-8)
    assert small.fails("bootstrap, strata(region) cluster(town) size(21): regress age school").code == 498


def test_a_program_sees_the_copies_of_a_cluster_under_idcluster(small):
    small("""
        program clusters, rclass
            tabulate town
            return scalar towns = r(r)
            tabulate copy
            return scalar copies = r(r)
        end
        bootstrap, reps(5) seed(1) cluster(town) idcluster(copy) saving(draws): clusters
    """)
    towns, copies = saved(small).T
    assert (towns < 50).all() and (copies == 60).all()


@pytest.mark.parametrize("options", ["", "reject(0)"], ids=["refitted", "rerun"])
@pytest.mark.parametrize("command", ["regress y x i.rare", "eregress y x i.rare", "oprobit level x"])
def test_a_sample_without_some_level_fails_and_is_counted(stata, command, options):
    rng = np.random.default_rng(1)
    stata.load(y=rng.normal(size=40), x=rng.normal(size=40), rare=np.arange(40) == 7, row=np.arange(40))
    stata("set processors 1\ngenerate level = cond(rare, 2, cond(y > 0, 3, 1))")
    stata("bootstrap r(max), reps(20) seed(3) saving(present): summarize rare")
    absent = saved(stata, "present")[:, 0] == 0
    output = stata(f"bootstrap, reps(20) seed(3) saving(draws) {options}: {command}")
    assert 0 < absent.sum() == stata.value("e(N_misreps)") == 20 - stata.value("e(N_reps)")
    assert (np.isnan(saved(stata)).all(axis=1) == absent).all()
    assert f"x: {absent.sum()} of 20 failed" in output
    assert f"could not be estimated in {absent.sum()} bootstrap" in " ".join(stata(command.split()[0]).split())


def test_perfect_prediction_in_a_sample_fails(stata):
    stata.load(y=[1, 1, 1, 1, 1, 0] + [0, 1] * 17, d=[1] * 6 + [0] * 34)
    stata("bootstrap, reps(30) seed(1) saving(draws): eprobit y d")
    assert stata.value("e(N_misreps)") > 3
    assert np.nanmax(np.abs(saved(stata))) < 3


def test_a_refit_that_reaches_a_bound_tries_the_usual_start(small):
    line = "bootstrap, reps(25) seed(1) saving({}) {}: heckman lwage age, select(works = age children)"
    small(f"keep in 101/130\n{line.format('refitted', '')}\n{line.format('rerun', 'reject(0)')}")
    failed, failed_afresh = (np.isnan(saved(small, name)[:, 0]) for name in ("refitted", "rerun"))
    assert 0 < failed.sum() <= failed_afresh.sum()


def test_refits_obey_the_limit_on_iterations(small):
    small("probit works age children\nmatrix start = e(b)")
    error = small.fails("bootstrap, reps(5) seed(1): probit works age children, from(start) iterate(1)")
    assert error.code == 2000 and "convergence not achieved" in error.message


def test_intervals_follow_their_formulas(small):
    small("keep in 1/60\nbootstrap v=r(Var), reps(199) seed(4) bca level(90) saving(draws, double): summarize distance")
    x, draws = np.array(small.column("distance")), np.sort(saved(small)[:, 0])
    left_out = np.array([np.delete(x, row).var(ddof=1) for row in range(60)])
    d = left_out.mean() - left_out
    a, z0, z = (d**3).sum() / (6 * (d**2).sum() ** 1.5), stats.norm.ppf(np.mean(draws <= x.var(ddof=1))), 1.6448536
    ends = z0 + np.array([-z, z])
    shares = {"percentile": [0.05, 0.95], "bc": stats.norm.cdf(z0 + ends)}
    shares["bca"] = stats.norm.cdf(z0 + ends / (1 - a * ends))
    assert_allclose(matrix(small, "accel"), a)
    for kind, share in shares.items():
        assert_allclose(matrix(small, f"ci_{kind}")[:, 0], np.quantile(draws, share, method="averaged_inverted_cdf"))
    output = small("estat bootstrap, all")
    assert "[90% conf. interval]" in output and all(mark in output for mark in ("(N)", "(P)", "(BC)", "(BCa)"))


def test_mse_and_ties(small):
    small("bootstrap m=r(p50), reps(30) seed(4) mse ties saving(draws): summarize age, detail")
    draws, observed = saved(small)[:, 0], small.value("_b[m]")
    assert small.value("_se[m]") == pytest.approx(np.sqrt(np.mean((draws - observed) ** 2)))
    share = np.mean(draws < observed) + np.mean(draws == observed) / 2
    assert_allclose(matrix(small, "z0"), stats.norm.ppf(share))


def test_functions_of_coefficients_need_no_rerun_and_agree_with_one(small):
    line = "bootstrap ratio = (_b[age]/_b[children]) (exp(_b[_cons])), reps(5) seed(1) {}: probit works age children"
    output = small(line.format(""))
    refitted = small.session.estimates.V
    small(line.format("reject(e(N) != 600)"))
    assert_allclose(refitted, small.session.estimates.V, rtol=1e-4)
    assert "ratio: (_b[age]/_b[children])" in output and "_bs_2: exp(_b[_cons])" in output
    assert small("bootstrap") == output[output.index("\nBootstrap results") :]


def test_postestimation_uses_the_bootstrap_variance(small):
    small("bootstrap, reps(20) seed(1): eregress lwage age, endogenous(school = parent_school)")
    se, z2 = small.value("_se[lwage:age]"), small.value("(_b[lwage:age]/_se[lwage:age])^2")
    small("test [lwage]age")
    assert small.value("r(chi2)") == pytest.approx(z2)
    small("predict fitted\nesttab\nmargins, dydx(age)")
    assert small.value("el(r(table), 2, 1)") == pytest.approx(se)
    assert (small.value("e(cmd)"), small.value("e(prefix)")) == ("eregress", "bootstrap")


def test_a_program_that_draws_numbers_shares_the_one_stream(small):
    small("""
        program noisy, rclass
            summarize age
            return scalar m = r(mean) + rnormal()
        end
        set processors 2
        bootstrap r(m), reps(4) seed(6) saving(draws, double): noisy
        set seed 6
        noisy
    """)
    for drawn in saved(small)[:, 0]:
        small("preserve\nbsample\nquietly noisy\nrestore")
        assert small.value("r(m)") == drawn


def test_a_program_may_count_and_post(small):
    small("""
        program counting, rclass
            global calls = $calls + 1
            summarize age
            return scalar m = r(mean)
        end
        program posting, rclass
            summarize age
            if r(N) > 0 post log (r(mean))
            return scalar m = r(mean)
        end
        global calls 0
        bootstrap r(m), reps(5): counting
        postfile log m using posted
        bootstrap r(m), reps(5) saving(draws): posting
        postclose log
    """)
    assert small.value("$calls") == 6
    assert_allclose(saved(small, "posted")[1:], saved(small))


def test_the_bayesian_bootstrap_refits_under_the_weights_it_keeps(small):
    for command in ("probit works age", "ivregress 2sls lwage (school = parent_school)"):
        small(f"capture drop w?\nbayesboot, reps(3) rseed(1) generate(w) saving(draws, double replace): {command}")
        for number, row in enumerate(saved(small), start=1):
            small(f"{command} [pweight = w{number}]")
            assert_allclose(row, small.session.estimates.b, rtol=1e-6)


@pytest.mark.parametrize("power", [-1, 2])
def test_the_bayesian_bootstrap_of_a_mean_has_the_dirichlet_variance(small, power):
    small(f"keep in 1/50\ngenerate power = {power}")
    small("bayesboot m=r(mean), reps(600) rseed(2) priorpowers(power): summarize age")
    expected = np.sqrt(np.var(small.column("age")) / (50 * (power + 2) + 1))
    assert small.value("_se[m]") == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize(
    ("line", "code", "words"),
    [
        ("bootstrap: regress age school [fweight = weight]", 101, "weights not allowed"),
        ("bootstrap r(nothing): summarize age", 322, "missing in full sample"),
        ("bootstrap: regress age nothing", 111, "an error occurred when bootstrap executed regress"),
        ("bootstrap, idcluster(new): regress age school", 198, "requires option cluster()"),
        ("bootstrap, cluster(lwage): regress age school", 416, "missing values"),
        ("bootstrap, reps(4) reject(_b[school] != b): regress age school", 2000, "rejected by reject"),
        ("bootstrap, saving(there): regress age school", 602, "already exists"),
        ("bootstrap, saving(no/where): regress age school", 603, "could not be opened"),
        ("bootstrap: regress age school, vce(jackknife)", 198, "may not be combined"),
        ("bootstrap a=r(N) a=r(sd): summarize age", 110, "a already defined"),
        ("bootstrap _b: summarize age", 301, "stores e(b)"),
        ("probit works age, iterate(1) vce(bootstrap)", 430, "convergence not achieved"),
        ("regress age school, vce(bootstrap, rep(1))", 198, "reps"),
        ("estat bootstrap", 321, "only after bootstrap"),
    ],
)
def test_bad_requests_change_nothing(small, line, code, words):
    small("save there\nregress age school\nscalar b = _b[school]")
    before = small.session.data, small.session.estimates
    error = small.fails(line)
    assert (error.code, words in error.message) == (code, True), error.message
    assert (small.session.data, small.session.estimates) == before


def test_a_variance_at_zero_is_an_estimate_and_not_a_failure(stata):
    rng = np.random.default_rng(8)
    stata.load(id=np.repeat(np.arange(30), 4), y=rng.normal(size=120) + np.repeat(rng.normal(0, 0.25, 30), 4))
    stata("xtset id \n xteregress y, vce(bootstrap, reps(40) seed(1) saving(draws))")
    assert stata.value("e(N_misreps)") == 0
    stata("use draws, clear")
    assert min(stata.column(list(stata.session.data.variables)[-1])) < 1e-6
