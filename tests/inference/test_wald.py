import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from ermcli.inference.summary import summarize
from ermcli.inference.wald import wald

B = np.array([1.0, -2.0, 0.5])
V = np.array([[2.0, 0.5, 0.1], [0.5, 1.0, -0.3], [0.1, -0.3, 0.7]])


@pytest.mark.parametrize("units", [[1, 1, 1], [1e9, 1, 1e-9]])
def test_statistic_is_the_quadratic_form_in_any_units(units):
    result = wald(B * units, V * np.outer(units, units), np.eye(3))
    assert result == (pytest.approx(B @ np.linalg.solve(V, B)), 3, ())


def test_redundant_and_empty_restrictions_are_dropped():
    R = np.array([[1.0, -1, 0], [0, 1, -1], [1, 0, -1], [0, 0, 0]])
    gaps = R[:2] @ B
    assert wald(B, V, R) == (pytest.approx(gaps @ np.linalg.solve(R[:2] @ V @ R[:2].T, gaps)), 2, (2, 3))


@pytest.mark.parametrize(("df", "law"), [(None, stats.norm), (7, stats.t(7))])
def test_summary_matches_scipy(df, law):
    b, se = np.array([-3.0, 2.0, 0.6, 0.0]), np.array([0.3, 0.5, 0.1, 0.0])
    table = summarize(b, se**2, 90, df, ["plain", "variance", "correlation", "plain"])
    c = law.ppf(0.95)
    assert_allclose(table.p, [*(2 * law.sf([10, 4, 6])), np.nan])
    assert_allclose(table.upper, [-3 + 0.3 * c, 2 * np.exp(c / 4), np.tanh(np.arctanh(0.6) + c / 6.4), np.nan])
