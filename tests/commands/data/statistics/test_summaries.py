import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from ermcli.missing import MISSING

RNG = np.random.default_rng(11)
X, Y = RNG.gamma(2, size=41), RNG.normal(size=41)
G, W = np.arange(41) % 2, RNG.integers(1, 5, 41)


@pytest.fixture
def data(stata):
    stata.load(x=X, y=Y, g=G, w=W)
    return stata


def results(stata, names):
    return [stata.value(f"r({name})") for name in names.split()]


def test_summarize_layout(stata):
    stata.load(x=[-2, 0.5, 1, 100, None], s=list("abcde"))
    assert stata("summarize").splitlines() == [
        "",
        "    Variable |        Obs        Mean    Std. dev.       Min        Max",
        "-------------+---------------------------------------------------------",
        "           x |          4      24.875    50.10052         -2        100",
        "           s |          0",
    ]
    assert results(stata, "N sum mean") == [0, 0, MISSING]


def test_frequency_weights_repeat_rows(data):
    data("summarize x [fw=w], detail")
    x = np.repeat(X, W)
    percentiles = np.percentile(x, [5, 50, 75], method="averaged_inverted_cdf")
    expected = [len(x), x.mean(), x.var(ddof=1), stats.skew(x), stats.kurtosis(x) + 3, *percentiles]
    assert_allclose(results(data, "N mean Var skewness kurtosis p5 p50 p75"), expected)


def test_analytic_weights_are_scaled_to_the_rows(data):
    assert "Weight" in data("summarize x [aw=w]")
    assert_allclose(results(data, "N sum_w Var"), [41, W.sum(), np.cov(X, aweights=W, ddof=0) * 41 / 40])


def test_factors_show_every_level_and_meanonly_nothing(data):
    assert [line.split("|")[0].strip() for line in data("summarize i.g").splitlines()[3:]] == ["g", "0", "1"]
    assert data("summarize 1.g#c.x if y > 0, meanonly") == ""
    assert_allclose(results(data, "mean sd"), [(G * X)[Y > 0].mean(), MISSING])


def test_by_repeats_for_each_group(data):
    data("bysort g: summarize x")
    assert data.value("r(mean)") == pytest.approx(X[G == 1].mean())
    assert data("count if g") == "  20\n"


def test_tabstat_saves_each_group(data):
    data("tabstat x y, by(g) stats(N mean sd median) save")
    y = Y[G == 1]
    assert_allclose(data.session.r.matrix("Stat2").values[:, 1], [20, y.mean(), y.std(ddof=1), np.median(y)])
    assert data.value('r(StatTotal)["N", "x"]') == 41


def test_correlate_is_listwise_and_pwcorr_pairwise(stata):
    stata.load(x=X, y=Y, z=[None, *W[1:]], w=W)
    stata("correlate x y z")
    assert_allclose(results(stata, "N rho"), [40, np.corrcoef(X[1:], Y[1:])[0, 1]])
    stata("correlate x y [fw=w], covariance")
    assert_allclose(stata.session.r.matrix("C").values, np.cov(X, Y, fweights=W))
    stata("pwcorr x y z, sig")
    assert_allclose([stata.value("r(rho)"), stata.value("r(sig)[2,1]")], stats.pearsonr(X, Y))


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("ttest x == 2", stats.ttest_1samp(X, 2)),
        ("ttest x = y", stats.ttest_rel(X, Y)),
        ("ttest x == y, unpaired", stats.ttest_ind(X, Y)),
        ("ttest x, by(g) reverse", stats.ttest_ind(X[G == 1], X[G == 0])),
        ("ttest x, by(g) unequal", stats.ttest_ind(X[G == 0], X[G == 1], equal_var=False)),
        (f"ttesti 41 {X.mean()} {X.std(ddof=1)} 2", stats.ttest_1samp(X, 2)),
    ],
)
def test_ttest_matches_scipy(data, line, expected):
    data(line)
    assert_allclose(results(data, "t p df_t"), [expected.statistic, expected.pvalue, expected.df])


def test_quantile_bins_are_closed_on_the_right(stata):
    stata.load(x=[1, 2, 3, 4, 5, 6, 7, None], cut=[5, 2, *[None] * 6])
    stata("xtile half = x\nxtile own = x, cutpoints(cut)\npctile q = x, nq(4) genp(p)")
    assert stata.column("half") == [1, 1, 1, 1, 2, 2, 2, None]
    assert stata.column("own") == [1, 1, 2, 2, 2, 3, 3, None]
    assert (stata.column("q")[:4], stata.column("p")[:4]) == ([2, 4, 6, None], [25, 50, 75, None])


def test_centiles_match_numpy_and_scipy(data):
    data("_pctile x, p(10 33) altdef")
    assert_allclose(results(data, "r1 r2"), np.percentile(X, [10, 33], method="weibull"))
    data("centile x, centile(40) cci")
    assert_allclose(results(data, "lb_1 ub_1"), stats.quantile_test(X, p=0.4).confidence_interval())


def test_misstable_and_codebook_count_each_kind_of_missing(stata):
    stata.load(x=[1, 1, 2.5, None, MISSING * (1 + 2.0**-12)], full=[1] * 5)
    assert "full" not in stata("misstable summarize full x, generate(m_)")
    assert results(stata, "N_eq_dot N_gt_dot N_lt_dot K_uniq") == [1, 1, 3, 2]
    assert stata.column("m_x") == [0, 0, 0, 1, 1]
    page = stata("codebook x")
    assert all(text in page for text in ("Range: [1,2.5]", "Units: .1", "Missing .: 1/5", "Missing .*: 1/5"))


def test_panel_summaries(stata):
    stata.load(id=[1, 1, 1, 2, 2, 3, 3], t=[1, 2, 3, 1, 3, 1, 3], x=[1, 2, 3, 5, 7, 0, 2])
    assert stata.fails("xtsum x").code == 459
    stata("xtset id t\nxtsum x")
    assert_allclose(results(stata, "n Tbar sd_b sd_w"), [3, 7 / 3, np.std([2, 6, 1], ddof=1), 1])
    assert "        2     66.67   66.67 |  1.1" in stata("xtdescribe")
    stata("summarize D.x")
    assert results(stata, "N mean") == [2, 1]


@pytest.mark.parametrize(
    ("line", "code"),
    [
        ("summarize x [fw=y]", 402),
        ("summarize x [iw=w], detail", 101),
        ("ttest x, by(w)", 420),
        ("ttest x", 100),
        ("correlate x y if x < 0", 2000),
        ("tabstat x, stats(mode)", 198),
        ("xtile x = y", 110),
        ("pctile p = x, genp(p)", 110),
    ],
)
def test_refusals_change_nothing(data, line, code):
    before = data.session.data
    assert data.fails(line).code == code
    assert data.session.data is before
