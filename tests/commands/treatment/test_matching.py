"""Matching, against a table of all pairs."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from ermcli.commands.output.plots.memory import Plots

N = 240


@pytest.fixture
def data(stata):
    random = np.random.default_rng(5)
    a, b, g = random.integers(0, 6, N) * 1.0, random.integers(0, 9, N) / 10, random.integers(0, 2, N) * 1.0
    t = (0.2 * a + random.normal(size=N) > 0.7) * 1.0
    columns = {"a": a, "b": b, "g": g, "t": t, "y": t + a + b + random.normal(size=N), "x": random.normal(size=N)}
    columns["w"] = random.integers(1, 4, N) * 1.0
    stata.load(**columns)
    return columns


def nearest(distances, allowed, count):
    """1 where the column is among the row's nearest, ties included."""
    distances = np.where(allowed, distances, np.inf)
    return (distances <= np.sort(distances, axis=1)[:, [count - 1]] + 1e-9) * 1.0


def by_all_pairs(y, t, distances, count, own_count, atet):
    links, alike = nearest(distances, t[:, None] != t, count), nearest(distances, t[:, None] == t, own_count)
    matched, shares = t if atet else np.ones(N), links / links.sum(axis=1, keepdims=True)
    effects = (2 * t - 1) * (y - shares @ y)
    effect, K = np.average(effects, weights=matched), matched @ shares
    noise = np.array([y[row > 0].var(ddof=1) for row in alike])
    terms = matched * (effects - effect) ** 2 + noise * (K**2 + 2 * matched * K - matched @ shares**2)
    return effect, terms.sum() / matched.sum() ** 2, links


@pytest.mark.parametrize("atet", [False, True])
@pytest.mark.parametrize(("metric", "count"), [("mahalanobis", 1), ("ivariance", 4), ("euclidean", 2), ("matrix S", 3)])
def test_nnmatch_keeps_every_tie(stata, data, metric, count, atet):
    X = np.column_stack([data["a"], data["b"]])
    scales = {"mahalanobis": np.cov(X.T), "ivariance": np.diag(X.var(axis=0, ddof=1)), "euclidean": np.eye(2)}
    gaps, S = X[:, None] - X, scales.get(metric, [[4, 1], [1, 1]])
    distances = np.sqrt((gaps @ np.linalg.inv(S) * gaps).sum(axis=2)) + 1e3 * (data["g"][:, None] != data["g"])
    effect, variance, links = by_all_pairs(data["y"], data["t"], distances, count, 3, atet)

    stata(r"matrix S = (4, 1 \ 1, 1)")
    stata(f"teffects nnmatch (y a b) (t), ematch(g) metric({metric}) nneighbor({count}) {'atet' * atet} generate(m)")
    assert_allclose([stata.session.estimates.b[0], stata.session.estimates.V[0, 0]], [effect, variance])
    listed = np.array([stata.column(name) for name in stata.value("e(indexvar)").split()], dtype=float).T
    for row in np.flatnonzero(data["t"]):
        assert sorted(listed[row][listed[row] > 0] - 1) == np.flatnonzero(links[row]).tolist()
    stata("predict double effect \n predict double gap, distance \n summarize effect")
    assert stata.value("r(mean)") == pytest.approx(effect)
    row = int(data["t"].argmax())
    assert stata.column("gap")[row] == pytest.approx(distances[row][links[row] > 0].min())


def test_psmatch_allows_for_the_estimated_score(stata, data):
    y, t, Z = data["y"], data["t"], np.column_stack([data["a"], data["x"], np.ones(N)])
    logit = sm.Logit(t, Z).fit(disp=0)
    p = logit.predict()
    distances = np.abs(p[:, None] - p)
    effect, variance, _ = by_all_pairs(y, t, distances, 2, 4, False)
    c = np.zeros(3)
    for level, divisors in ((1, p), (0, 1 - p)):
        for i, row in enumerate(nearest(distances, t == level, 4) > 0):
            c += p[i] * (1 - p[i]) * np.cov(Z[row].T, y[row])[-1, :-1] / divisors[i] / N
    stata("teffects psmatch (y) (t a x), nneighbor(2) vce(robust, nn(4))")
    expected = [effect, variance - c @ logit.cov_params() @ c]
    assert_allclose([stata.session.estimates.b[0], stata.session.estimates.V[0, 0]], expected, rtol=1e-6)

    stata("teffects overlap, ptlevel(1)")
    control, treated = stata.session.state(Plots).current.panels[0].series
    assert_allclose([control.positions[0], treated.positions[-1]], [p[t == 0].min(), p[t == 1].max()], rtol=1e-6)
    assert np.trapezoid(treated.values, treated.positions) == pytest.approx(1, abs=0.05)


def test_bias_adjustment_removes_a_linear_outcome(stata, data):
    stata("generate double exact = 2 * t + 3 * a - x \n teffects nnmatch (exact a x) (t), biasadj(a x)")
    assert stata.value("_b[r1vs0.t]") == pytest.approx(2)


@pytest.mark.parametrize(
    "command",
    ["nnmatch (y a x) (t) {}, biasadj(x) nn(3)", "nnmatch (y a) (t) {}, vce(iid)", "psmatch (y) (t a b) {}, atet"],
)
def test_a_frequency_is_a_repeated_row(stata, data, command):
    stata("teffects " + command.format("[fw=w]"))
    weighted = stata.session.estimates
    stata("expand w \n teffects " + command.format(""))
    assert_allclose([weighted.b, weighted.V[0]], [stata.session.estimates.b, stata.session.estimates.V[0]], rtol=1e-7)


def test_rows_beyond_the_caliper_are_marked(stata, data):
    x, t = data["x"], data["t"]
    error = stata.fails("teffects nnmatch (y x) (t), metric(euclidean) caliper(0.05) vce(iid) osample(far)")
    assert error.code == 459 and "no matches within caliper" in error.message
    assert stata.column("far") == (np.where(t[:, None] != t, np.abs(x[:, None] - x), 9).min(axis=1) > 0.05).tolist()


@pytest.mark.parametrize(
    ("command", "code", "words"),
    [
        ("teffects nnmatch (y a) (w)", 459, "2 levels"),
        ("teffects nnmatch (y) (t)", 102, "covariates"),
        ("teffects nnmatch (y a) (t), ematch(x)", 459, "no exact matches"),
        ("teffects nnmatch (y a) (t), nneighbor(200)", 459, "fewer than 200"),
        ("teffects nnmatch (y a) (t), vce(robust, nn(200))", 459, "own group"),
        ("matrix S = I(3) \n teffects nnmatch (y a) (t), metric(matrix S)", 506, "1 x 1"),
        ("teffects psmatch (y a) (t a)", 198, "no outcome model"),
        ("generate m1 = 0 \n teffects psmatch (y) (t a), generate(m) osample(o)", 110, "m1"),
        ("bootstrap: teffects psmatch (y) (t a)", 199, "bootstrap"),
    ],
)
def test_bad_input_names_its_cause(stata, data, command, code, words):
    error = stata.fails(command)
    assert (error.code, words in error.message) == (code, True), error.message
    assert "o" not in stata.session.data
