"""Intervals, classic tests, scales and the kin of mean, against SciPy, statsmodels and plain formulas."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.proportion import proportion_confint, proportions_ztest


@pytest.fixture
def frame(stata):
    rng = np.random.default_rng(5)
    common = rng.normal(size=60)
    frame = pd.DataFrame(
        {name: sign * common + rng.normal(size=60) for name, sign in zip("abc", (1, 2, -1), strict=True)}
    )
    frame = frame.assign(y=rng.exponential(size=60), k=rng.integers(0, 3, 60), w=rng.integers(1, 5, 60))
    frame = frame.assign(d=(common > 0.3) * 1, g=np.arange(60) % 2, unit=np.arange(60) // 5)
    stata.load(**frame)
    return frame


def returned(stata, line, names):
    stata(line)
    return [stata.value(f"r({name})") for name in names.split()]


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("exact", "beta"),
        ("wald", "normal"),
        ("wilson", "wilson"),
        ("agresti", "agresti_coull"),
        ("jeffreys", "jeffreys"),
    ],
)
def test_binomial_intervals(stata, frame, ours, theirs):
    expected = proportion_confint(frame.d.sum(), 60, 0.1, theirs)
    for line in ("ci proportions d,", "ci d, binomial", f"cii 60 {frame.d.sum()},"):
        assert_allclose(returned(stata, f"{line} {ours} level(90)", "lb ub"), expected)


def test_intervals_of_means_rates_and_variances(stata, frame):
    assert_allclose(returned(stata, "ci means y", "lb ub"), stats.ttest_1samp(frame.y, 0).confidence_interval())
    assert_allclose(returned(stata, "ci var y", "ub lb"), 59 * frame.y.var() / stats.chi2.ppf([0.025, 0.975], 59))
    assert_allclose(returned(stata, "cii means 4 27, poisson", "lb ub"), stats.chi2.ppf([0.025, 0.975], [54, 56]) / 8)


def test_prtest(stata, frame):
    assert_allclose(returned(stata, "prtest d, by(g)", "z p"), proportions_ztest(frame.groupby("g").d.sum(), [30, 30]))
    assert_allclose(returned(stata, "prtesti 50 26 .7, count", "z p"), proportions_ztest(26, 50, 0.7, prop_var=0.7))
    assert stata.fails("prtest k == .5").code == 450


def test_ranksum(stata, frame):
    tied = stats.mannwhitneyu(*(part for _, part in frame.k.groupby(frame.d)), use_continuity=False)
    assert returned(stata, "ranksum k, by(d)", "p") == pytest.approx([tied.pvalue])
    exact = stats.mannwhitneyu(*(part for _, part in frame.y.groupby(frame.d)), method="exact")
    assert returned(stata, "ranksum y, by(d)", "p_exact") == pytest.approx([exact.pvalue])


def test_spearman_and_oneway(stata, frame):
    assert_allclose(returned(stata, "spearman a k", "rho p"), stats.spearmanr(frame.a, frame.k))
    groups = [part for _, part in frame.y.groupby(frame.k)]
    expected = [stats.f_oneway(*groups).statistic, stats.bartlett(*groups).statistic]
    assert_allclose(returned(stata, "oneway y k, scheffe", "F chi2bart"), expected)
    weighted = returned(stata, "oneway y k [aw=w]", "F")
    stata("regress y i.k [aw=w]")
    assert weighted == pytest.approx([stata.value("e(F)")])


@pytest.mark.parametrize("n", [5, 9, 60])
def test_shapiro_wilk(stata, frame, n):
    assert_allclose(returned(stata, f"swilk y in 1/{n}", "W p"), stats.shapiro(frame.y[:n]), rtol=1e-4)


def test_sktest(stata, frame):
    expected = [stats.skewtest(frame.a).pvalue, stats.kurtosistest(frame.a).pvalue, *stats.normaltest(frame.a)]
    assert_allclose(returned(stata, "sktest a, noadjust", "p_skew p_kurt chi2 p_chi2"), expected)


def test_missing_patterns(stata):
    stata.load(a=[1, None, None, 1, 1], b=[1, 1, None, 1, 1], c=[1] * 5)
    assert returned(stata, "misstable patterns", "N_complete K vars") == [3, 3, "b a"]


def test_alpha_reverses_an_item_and_makes_the_scale(stata, frame):
    items = frame[["a", "b", "c"]] * [1, 1, -1]
    expected = 1.5 * (1 - items.var().sum() / items.sum(axis=1).var())
    assert returned(stata, "alpha a b c, item generate(scale)", "alpha") == pytest.approx([expected])
    assert_allclose(stata.column("scale"), items.mean(axis=1), rtol=1e-6)
    assert stata.value("r(ItemRestCorr)[1,1]") == pytest.approx(items.a.corr(items.b + items.c))
    assert stata.fails("alpha a b c, generate(scale)").code == 110
    assert stata.fails("alpha a b c, generate(other) unknown").code == 198


def test_principal_components_and_their_scores(stata, frame):
    items = frame[["a", "b", "c"]]
    left, singular, _ = np.linalg.svd((items - items.mean()) / items.std(), full_matrices=False)
    stata("pca a b c\npredict double first second")
    assert_allclose(stata.session.e.matrix("Ev").values[0], singular**2 / 59)
    assert_allclose(np.abs(stata.column("first")), np.abs(left[:, 0] * singular[0]))
    assert stata.fails("predict p q r s").code == 103


@pytest.mark.parametrize(
    "line", ["ci variances y, bonett", "prtest d, by(g) cluster(unit) rho(.1)", "swilk y, lnnormal"]
)
def test_an_unbuilt_option_is_skipped(stata, frame, line):
    assert "skipped" in stata(f"summarize y\n{line}")
    assert stata.fails("display r(mean)").code == 199


def test_proportion_total_and_ratio(stata, frame):
    stata("proportion d")
    assert stata.value("_se[1.d]") == pytest.approx(frame.d.std(ddof=0) / np.sqrt(60))
    stata("total y, vce(cluster unit)")
    assert stata.value("_se[y]") == pytest.approx(frame.groupby("unit").y.sum().std() * np.sqrt(12))
    stata("ratio (r: y/w)")
    ratio = frame.y.sum() / frame.w.sum()
    assert stata.value("_b[r]") == pytest.approx(ratio)
    assert stata.value("_se[r]") == pytest.approx((frame.y - ratio * frame.w).std() * np.sqrt(60) / frame.w.sum())


@pytest.mark.parametrize("line", ["proportion k {}, over(g)", "total y {}, over(g)", "ratio y/w {}, over(g)"])
def test_weights_agree_with_a_design_and_with_repeated_rows(stata, frame, line):
    def variance(command):
        stata(command)
        return stata.session.estimates.V

    assert_allclose(variance(line.format("[pw=w]")), variance("svyset [pw=w]\nsvy: " + line.format("")), atol=1e-12)
    assert_allclose(variance(line.format("[fw=w]")), variance("expand w\n" + line.format("")), atol=1e-12)


def test_survey_table_of_a_simple_sample_and_its_row_shares(stata, frame):
    stata("svyset unit [pw=w]\nsvy: proportion d, over(k)")
    expected = stata.value("_se[1.d@2.k]")
    stata("svy: tabulate k d, row se")
    assert stata.value("_se[p32]") == pytest.approx(expected)
    stata("svyset, clear\nsvyset _n\nsvy: tabulate k w")
    pearson = stats.chi2_contingency(pd.crosstab(frame.k, frame.w))
    assert stata.value("e(F_Pear)") == pytest.approx(pearson.statistic / pearson.dof * 59 / 60)
    assert stata.value("e(df1_Pear)") == pytest.approx(pearson.dof)


@pytest.mark.parametrize(
    "line", ["ci x, binomial poisson", "ci x, wald exposure(x)", "cii 9 3, wilson poisson", "cii 9 3 2, wald"]
)
def test_an_interval_is_of_one_distribution(stata, line):
    stata.load(x=[0, 1, 1])
    output = stata(f"capture noisily {line}")
    assert "conf. interval" not in output and ("not allowed with" in output or "takes 2 numbers" in output)


def test_alpha_reverses_only_its_items(stata):
    stata.load(x=[0, 1, 2], y=[1, 3, 2], z=[1, 1, 2])
    assert "z is in reverse(), but is not one of the items" in stata("capture noisily alpha x y, reverse(z)")
