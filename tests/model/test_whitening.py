"""The factorizations for large matrices, against NumPy's plain ones."""

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from ermcli.inference import wald
from ermcli.model.whitening import Triangles, submatrix, whitening_of
from ermcli.optimize.steps import FactoredModel, _large_model

SIZE = 300


def positive_definite(seed):
    root = np.random.default_rng(seed).standard_normal((SIZE, 2 * SIZE))
    return root @ root.T


def test_whitening_inverts_the_cholesky_factor():
    gram = positive_definite(0)
    assert_allclose(whitening_of(gram), np.linalg.inv(np.linalg.cholesky(gram)), atol=1e-13)
    gram[-1], gram[:, -1], gram[-1, -1] = gram[0], gram[:, 0], gram[0, 0] * (1 + 1e-9)
    assert whitening_of(gram) is None


def test_triangles_multiply_and_invert_like_the_whole_matrix():
    rng = np.random.default_rng(1)
    groups = [np.roll(np.arange(160), 1), np.roll(np.arange(160, SIZE), 3)]
    matrix = np.zeros((SIZE, SIZE))
    for own in groups:
        matrix[np.ix_(own, own)] = np.eye(len(own)) + np.triu(rng.standard_normal((len(own),) * 2)) / 20
    triangles = Triangles(matrix, groups)
    assert_allclose(triangles.inverse(), np.linalg.inv(matrix), atol=1e-12)
    for symmetric in (positive_definite(2), np.diag(rng.random(SIZE))):
        assert_allclose(triangles.around(symmetric, 1), matrix.T @ symmetric @ matrix, atol=1e-10)
        assert_array_equal(triangles.around(symmetric, 1), triangles.around(symmetric, 2))


def test_submatrix_with_long_runs_and_short():
    matrix = positive_definite(3)
    for chosen in (np.r_[200:290, 5:100], np.arange(0, SIZE, 2)):
        assert_array_equal(submatrix(matrix, chosen), matrix[np.ix_(chosen, chosen)])


def test_a_factored_model_steps_like_a_spectral_one():
    information, gradient = positive_definite(4), np.random.default_rng(5).standard_normal(SIZE)
    model = _large_model(information, gradient, np.arange(SIZE) != 7, 1e-9)
    assert isinstance(model, FactoredModel)
    assert_allclose(model.newton_step, model.spectral.newton_step, atol=1e-13)
    assert_allclose(model.own_curvatures, model.spectral.own_curvatures)
    limits = np.full(SIZE, np.abs(model.newton_step).max() / 4)
    assert_allclose(model.damped_step(limits), model.spectral.damped_step(limits), atol=limits[0] / 20)


def test_a_flat_direction_is_left_to_the_eigenvectors():
    information = np.diag(np.append(np.ones(SIZE - 1), 1e-12))
    model = _large_model(information, np.ones(SIZE), np.ones(SIZE, dtype=bool), 1e-9)
    assert np.count_nonzero(model.informative) == SIZE - 1


def test_many_restrictions_are_tested_as_few_are(monkeypatch):
    V, b = positive_definite(6), np.random.default_rng(7).standard_normal(SIZE)
    V[3], V[:, 3] = 0.0, 0.0
    quick = wald.wald(b, V, np.eye(SIZE))
    monkeypatch.setattr(wald, "MANY_COLUMNS", 10**6)
    slow = wald.wald(b, V, np.eye(SIZE))
    assert quick[1:] == slow[1:] == (SIZE - 1, (3,))
    assert_allclose(quick.statistic, slow.statistic)
