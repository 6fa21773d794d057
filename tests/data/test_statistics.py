import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from ermcli.data.groups import Groups
from ermcli.data.statistics import FORMULAS, Statistics
from ermcli.missing import MISSING, coded, with_nan

RANDOM = np.random.default_rng(4)
KEY = RANDOM.integers(0, 12, 300)
X = np.where((RANDOM.random(300) < 0.2) | (KEY == 5), np.nan, RANDOM.normal(size=300).round(1))
WEIGHTS = RANDOM.integers(0, 4, 300)


def quantile(percent):
    return lambda x: np.percentile(x, percent, method="averaged_inverted_cdf")


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("mean", np.mean),
        ("sd", lambda x: np.std(x, ddof=1)),
        ("semean", stats.sem),
        ("min", np.min),
        ("range", np.ptp),
        ("skewness", stats.skew),
        ("kurtosis", lambda x: stats.kurtosis(x, fisher=False)),
        ("median", np.median),
        ("p10", quantile(10)),
        ("iqr", lambda x: quantile(75)(x) - quantile(25)(x)),
        ("mad", stats.median_abs_deviation),
        ("mdev", lambda x: np.abs(x - x.mean()).mean()),
        ("lastnm", lambda x: x.iloc[-1]),
    ],
)
def test_statistics_match_pandas(name, formula):
    expected = pd.Series(X, index=KEY).dropna().groupby(level=0).apply(formula).reindex(range(12))
    assert_allclose(with_nan(Statistics(coded(X), Groups.of([KEY]))[name]), expected, atol=1e-12)


@pytest.mark.parametrize("name", [*sorted(set(FORMULAS) - {"rows", "rawsum"}), "p1", "p25", "p90"])
def test_a_frequency_weight_repeats_the_row(name):
    weighted = Statistics(X, Groups.of([KEY]), WEIGHTS.astype(float), "fweight")
    repeated = Statistics(np.repeat(X, WEIGHTS), Groups.of([np.repeat(KEY, WEIGHTS)]))
    assert_allclose(weighted[name], repeated[name], rtol=1e-9, atol=1e-12)


def test_analytic_weights_are_scaled_to_the_rows():
    found = Statistics(np.array([1.0, 2, 4]), weights=np.array([0.1, 0.1, 0.2]), weight_kind="aweight")
    figures = [found.scalar(name) for name in ("count", "mean", "variance", "sum", "scaledsum", "median")]
    assert_allclose(figures, [3, 2.75, 1.6875 * 3 / 2, 1.1, 8.25, 3])


def test_of_nothing_counts_and_sums_are_zero_and_the_rest_missing():
    found = Statistics(np.array([]))
    zero = {"rows", "count", "sum_w", "sum", "scaledsum", "rawsum"}
    assert {name: found.scalar(name) for name in FORMULAS} == {
        name: 0 if name in zero else MISSING for name in FORMULAS
    }


def test_a_constant_has_no_variance():
    assert Statistics(np.full(1000, 0.1), Groups.of([np.arange(1000) % 2]))["variance"].tolist() == [0, 0]


@pytest.mark.parametrize("rows", [30, 300, 3000, 3001])
def test_medians_agree_whatever_the_size_of_the_groups(rows):
    key, x = np.append(np.arange(rows - 1) % 3, 9), np.random.default_rng(rows).normal(size=rows)
    assert_allclose(Statistics(x, Groups.of([key]))["median"], pd.Series(x).groupby(key).median())


def test_equal_weights_keep_the_tie_at_the_median_of_many_rows():
    values = np.arange(600_000.0)
    assert Statistics(values, weights=np.full(len(values), 0.1)).scalar("p50") == 299_999.5
