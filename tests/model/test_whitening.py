"""The factorizations for large matrices, against NumPy's plain ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ermcli.inference import wald
from ermcli.model.large_matrices import around, compact, diagonal_block, inverted, squared, submatrix
from ermcli.model.whitening import whitening_of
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


def design(seed, *levels):
    """Three covariates, then the indicators of some factors, each without its base, and a constant."""
    rng = np.random.default_rng(seed)
    factors = [np.eye(count)[rng.permutation(6000) % count, 1:] for count in levels]
    return np.hstack([rng.standard_normal((6000, 3)), *factors, np.ones((6000, 1))])


@pytest.mark.parametrize("levels", [(400,), (30, 400), (300, 400), (400, 8, 150)])
def test_a_factor_is_eliminated_first(levels):
    X = design(1, *levels)
    gram = X.T @ X
    run, rest = diagonal_block(gram)
    assert len(gram) - len(rest) == run.stop - run.start >= 398
    whitening = whitening_of(gram)
    assert_allclose(whitening @ gram @ whitening.T, np.eye(len(gram)), atol=1e-10)
    assert_allclose(squared(whitening.T), np.linalg.inv(gram), atol=1e-10)
    assert_allclose(around(compact(whitening.T), gram), np.eye(len(gram)), atol=1e-10)
    for matrix in (gram, whitening, whitening.T):
        assert_allclose(inverted(matrix), np.linalg.inv(matrix), atol=1e-9)


def test_a_factor_with_all_its_levels_beside_a_constant_is_singular():
    X = design(2, 400)
    X = np.column_stack([X, 1 - X[:, 3:-1].sum(axis=1)])
    assert whitening_of(X.T @ X) is None
    turned = X @ whitening_of(X.T @ X, allows_spanned=True).T
    assert_allclose(turned.T @ turned, np.diag([1] * (X.shape[1] - 1) + [0]), atol=1e-10)


def test_a_triangle_multiplies_like_any_matrix():
    triangle, symmetric = np.triu(np.random.default_rng(1).standard_normal((SIZE, SIZE))), positive_definite(2)
    assert_allclose(around(triangle, symmetric), triangle.T @ symmetric @ triangle, atol=1e-8)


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
