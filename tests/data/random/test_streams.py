"""The recorded figures are Stata's own draws, from public logs."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from ermcli.data.functions import Draw, lookup
from ermcli.data.functions.variates import draw_together
from ermcli.data.random import Generator, variates
from ermcli.errors import StataError
from ermcli.missing import MISSING


def draw(generator, name, *args, rows=None):
    return lookup(name).call([x if isinstance(x, np.ndarray) else float(x) for x in args], Draw(generator, rows))


@pytest.mark.parametrize(
    ("seed", "call", "recorded"),
    [
        (123456789, ["runiform"], [0.348871704556195, 0.266885709753138]),
        (0, ["runiform"], [0.15979336337046079]),
        (2147483647, ["runiform"], [0.16803268731662413]),
        (123, ["rnormal"], [0.49076766015195739, -1.4050819978320972, -0.20405061420033568, 2.109726449907233]),
        (123, ["runiformint", 1, 6], [3, 5, 6, 2, 2, 3, 4, 3]),
        (123, ["rbinomial", 10, 0.5], [4, 5, 7, 6, 4, 4, 8, 4]),
        (123, ["rpoisson", 3], [4, 2, 0, 1, 3, 3, 0, 4]),
        (123, ["rt", 5], [0.30765726332517784, 0.43354346951638562, -2.7273529780669144]),
        (123, ["rchi2", 2], [2.32182548874490058]),
    ],
)
def test_first_draws_are_statas(seed, call, recorded):
    assert_allclose(draw(Generator(seed), *call, rows=len(recorded)), recorded, rtol=1e-12)


@pytest.mark.parametrize("interpreted", [10**9, 0], ids=["interpreted", "compiled"])
def test_long_mixed_run_ends_where_statas_does(interpreted, monkeypatch):
    monkeypatch.setattr(variates, "_interpreted_left", interpreted)
    generator = Generator(20261101)
    for call in (["runiform"], ["rnormal"], ["rgamma", 0.5, 1], ["rgamma", 1, 2], ["rgamma", 2.5, 1]):
        last = draw(generator, *call, rows=20_000)[-1]
    assert last == pytest.approx(3.1655844209662116, rel=1e-12)
    assert draw(generator, "runiform") == 0.30077846073464853


@pytest.mark.parametrize(
    ("call", "distribution"),
    [
        (["rbeta", 0.4, 2.5], stats.beta(0.4, 2.5)),
        (["rgamma", 1.5, 2], stats.gamma(1.5, scale=2)),
        (["rgamma", 40, 1], stats.gamma(40)),
        (["rt", 1], stats.t(1)),
        (["rigaussian", 2, 3], stats.invgauss(2 / 3, scale=3)),
        (["rlogistic", 2], stats.logistic(0, 2)),
        (["rlaplace", 1, 2], stats.laplace(1, 2)),
        (["rcauchy", 1, 2], stats.cauchy(1, 2)),
        (["rweibull", 2, 3, 1], stats.weibull_min(2, 1, 3)),
        (["rweibullph", 2, 4], stats.weibull_min(2, 0, 0.5)),
        (["runiformint", -3, 9], stats.randint(-3, 10)),
        (["rpoisson", 0.3], stats.poisson(0.3)),
        (["rpoisson", 47.5], stats.poisson(47.5)),
        (["rpoisson", 1e7], stats.poisson(1e7)),
        (["rbinomial", 200, 0.7], stats.binom(200, 0.7)),
        (["rbinomial", 1e9, 0.2], stats.binom(10**9, 0.2)),
        (["rnbinomial", 3, 0.4], stats.nbinom(3, 0.4)),
        (["rnbinomial", 30, 0.2], stats.nbinom(30, 0.2)),
        (["rhypergeometric", 20, 15, 9], stats.hypergeom(20, 15, 9)),
        (["rhypergeometric", 500, 200, 90], stats.hypergeom(500, 200, 90)),
    ],
    ids=lambda value: "-".join(map(str, value)) if isinstance(value, list) else "",
)
def test_draws_follow_their_distribution(call, distribution):
    values = draw(Generator(7), *call, rows=4000)
    points = distribution.ppf(np.linspace(0.02, 0.98, 25))
    # The 0.1% point of Kolmogorov's statistic.
    assert_allclose((values[:, None] <= points).mean(axis=0), distribution.cdf(points), atol=1.95 / np.sqrt(4000))


def test_invalid_and_constant_rows_draw_nothing():
    first, second = draw(Generator(5), "rnormal", rows=2)
    values = draw(Generator(5), "rnormal", 1, np.array([2, -1, 0, MISSING, 3]), rows=5)
    assert_array_equal(values, [1 + 2 * first, MISSING, 1, MISSING, 1 + 3 * second])


def test_calls_in_one_expression_take_turns_row_by_row():
    generator = Generator(9)
    one_by_one = [[draw(generator, "rnormal"), draw(generator, "runiform")] for _ in range(50)]
    together = draw_together([(lookup("rnormal"), []), (lookup("runiform"), [])], Draw(Generator(9), 50))
    assert_array_equal(np.transpose(together), one_by_one)


@pytest.mark.parametrize("used", [0, 1, 311, 312, 313, 1000])
def test_state_and_pickle_resume_the_stream(used):
    generator, restored = Generator(3), Generator(4)
    draw(generator, "runiform", rows=used)
    generator.peek(700)
    restored.state = generator.state
    expected = Generator(3).uniforms(used + 400)[used:]
    assert_array_equal(restored.uniforms(400), expected)
    assert_array_equal(pickle.loads(pickle.dumps(generator)).uniforms(400), expected)


@pytest.mark.parametrize("text", ["", "Xabc", "XAA" + "00" * 2498])
def test_bad_state_is_refused_and_changes_nothing(text):
    generator = Generator(123)
    with pytest.raises(StataError, match="invalid random-number state"):
        generator.state = text
    assert generator.uniforms(1)[0] == 0.31320017867847072
