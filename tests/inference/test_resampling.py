import numpy as np
from numpy.testing import assert_allclose
from scipy import stats

from ermcli.inference.resampling import (
    BootstrapDistribution,
    JackknifeDistribution,
    ReplicateDesign,
    interval_probabilities,
)

SAMPLE = np.random.default_rng(3).exponential(size=40)


def leave_one_out(statistic):
    values = [[statistic(np.delete(SAMPLE, row))] for row in range(len(SAMPLE))]
    return JackknifeDistribution(np.array(values), np.ones(len(SAMPLE)), np.zeros(len(SAMPLE), dtype=bool))


def test_the_jackknife_of_a_mean_gives_its_usual_variance_and_the_data_as_pseudovalues():
    jackknife = leave_one_out(np.mean)
    assert_allclose(jackknife.covariance(jackknife.mean), [[stats.sem(SAMPLE) ** 2]])
    assert_allclose(jackknife.pseudovalues(np.array([SAMPLE.mean()]))[:, 0], SAMPLE)


def test_the_jackknife_removes_the_bias_of_a_variance():
    assert_allclose(leave_one_out(np.var).bias_corrected(np.array([SAMPLE.var()])), [SAMPLE.var(ddof=1)])


def test_the_bca_interval_is_that_of_scipy():
    expected = stats.bootstrap([SAMPLE], np.std, n_resamples=500, confidence_level=0.9, random_state=1)
    draws = BootstrapDistribution(np.array([SAMPLE.std()]), expected.bootstrap_distribution[:, None], True)
    ends = interval_probabilities(90, draws.median_bias(True), leave_one_out(np.std).acceleration())
    assert_allclose(np.quantile(draws.values, ends[:, 0]), expected.confidence_interval)
    assert_allclose(draws.covariance(False), [[expected.standard_error**2]])


def test_replicates_that_succeed_stand_in_for_one_that_fails():
    table, succeeded = np.array([[1.0], [np.nan], [3.0], [4.0]]), np.array([True, False, True, True])
    V = ReplicateDesign.balanced(4, fay=0.5).covariance(table, succeeded, np.array([2.0]), about_observed=True)
    assert_allclose(V, [[(1 + 1 + 4) / (3 * 0.5**2)]])
