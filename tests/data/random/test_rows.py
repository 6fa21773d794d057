"""The recorded rows are Stata's, from public logs."""

import numpy as np
import pytest

from ermcli.data.random import Generator
from ermcli.data.random.rows import bsample, sample
from ermcli.errors import StataError


def test_sample_keeps_statas_rows():
    generator = Generator(310)
    assert (sample(generator, np.ones(40, bool), 25, False) + 1).tolist() == [16, 40, 7, 30, 22, 6, 17, 34, 36, 12]
    assert generator.uniforms(1)[0] == pytest.approx(0.33797164, abs=1e-8)


@pytest.mark.parametrize(
    ("seed", "options", "checksum", "next_uniform"),
    [
        (1601, {}, 46368, 0.60497135459933615),
        (77, {"size": 25}, 11594, 0.63814803721387714),
        (4242, {"selected": np.arange(60) % 2 == 0}, 15817, 0.62469581341586788),
    ],
)
def test_bsample_draws_statas_rows(seed, options, checksum, next_uniform):
    generator = Generator(seed)
    rows = bsample(generator, 60, **options).rows + 1
    assert rows @ np.arange(1, len(rows) + 1) == checksum
    assert generator.uniforms(1)[0] == next_uniform


def test_bsample_within_strata():
    rows = bsample(Generator(2), 12, 2, strata=np.repeat([1, 2, 3], [5, 4, 3])).rows
    assert (rows + 1).tolist() == [3, 1, 6, 6, 12, 11]


def test_clusters_come_whole_and_equally_often():
    clusters, strata = np.array([5, 1, 5, 2, 2, 2, 7, 9, 9]), np.array([0, 0, 0, 0, 0, 0, 1, 1, 1])
    generator, times = Generator(1), np.zeros(9)
    for _ in range(1500):
        rows, units = bsample(generator, 9, strata=strata, clusters=clusters)
        assert units.max() == 4
        for unit in range(5):
            own = rows[units == unit]
            assert own.tolist() == np.flatnonzero(clusters == clusters[own[0]]).tolist()
        times += np.bincount(rows, minlength=9)
    assert np.abs(times / 1500 - 1).max() < 0.08


def test_bsample_refuses_more_than_there_are():
    with pytest.raises(StataError, match="resample size"):
        bsample(Generator(), 5, size=6)
