from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from ermcli.errors import StataError
from ermcli.inference import association

COUNTS = np.array([[4, 1, 2], [2, 3, 1], [0, 2, 5]])


@pytest.fixture
def data(stata):
    rows, columns = np.indices(COUNTS.shape).reshape(2, -1)
    stata.load(a=rows, b=columns, n=COUNTS.ravel())
    return stata


def test_one_way_layout_and_indicators(stata):
    stata.load(g=[2, 1, 2, 2, 1, 2, None])
    assert stata("tabulate g, generate(d)").splitlines()[1:] == [
        "          g |      Freq.     Percent        Cum.",
        "------------+-----------------------------------",
        "          1 |          2       33.33       33.33",
        "          2 |          4       66.67      100.00",
        "------------+-----------------------------------",
        "      Total |          6      100.00",
    ]
    assert stata.column("d1") == [0, 1, 0, 0, 1, 0, None]
    stata("tabulate g, missing sort matcell(n) matrow(v)")
    assert [stata.value(element) for element in ("r(r)", "n[1,1]", "v[1,1]", "v[3,1] == .")] == [3, 4, 2, 1]


def test_two_way_layout(stata):
    stata.load(sex=["male"] * 3, resp=[1, 1, 2])
    assert stata("tabulate sex resp").splitlines()[1:] == [
        "           |         resp",
        "       sex |         1          2 |     Total",
        "-----------+----------------------+----------",
        "      male |         2          1 |         3",
        "-----------+----------------------+----------",
        "     Total |         2          1 |         3",
    ]


def test_measures_match_scipy(data):
    data("tabulate a b [fw=n], chi2 lrchi2 V taub")
    pearson, ratio = (stats.chi2_contingency(COUNTS, lambda_=power) for power in (1, 0))
    a, b = (np.repeat(index.ravel(), COUNTS.ravel()) for index in np.indices(COUNTS.shape))
    expected = [*pearson[:2], *ratio[:2], stats.contingency.association(COUNTS), stats.kendalltau(a, b).statistic]
    assert_allclose(
        [data.value(f"r({name})") for name in ("chi2", "p", "chi2_lr", "p_lr", "CramersV", "taub")], expected
    )


@pytest.mark.parametrize("measure", [association.gamma, association.tau_b])
def test_standard_errors_are_the_delta_methods(measure):
    counts, steps = COUNTS.astype(float), 1e-6 * np.eye(9).reshape(9, 3, 3)
    slopes = np.array([(measure(counts + step)[0] - measure(counts - step)[0]) / 2e-6 for step in steps])
    assert measure(counts)[1] == pytest.approx(np.sqrt(slopes**2 @ counts.ravel()), rel=1e-6)


def test_exact_two_by_two(stata):
    stata(r"tabi 30 18 \ 38 14")
    table = [[30, 18], [38, 14]]
    assert stata.value("r(p_exact)") == pytest.approx(stats.fisher_exact(table).pvalue)
    assert stata.value("r(p1_exact)") == pytest.approx(stats.fisher_exact(table, "less").pvalue)


def test_exact_matches_enumeration(data):
    rows, columns = COUNTS.sum(axis=1), COUNTS.sum(axis=0)
    tables = np.zeros((8**4, 3, 3), dtype=int)
    tables[:, :2, :2] = np.reshape(list(product(range(8), repeat=4)), (-1, 2, 2))
    tables[:, :2, 2] = rows[:2] - tables[:, :2].sum(axis=2)
    tables[:, 2] = columns - tables.sum(axis=1)
    chance = stats.random_table(rows, columns).pmf
    chances = chance(tables[(tables >= 0).all(axis=(1, 2))])
    data("tabulate a b [fw=n], exact")
    assert data.value("r(p_exact)") == pytest.approx(chances[chances <= chance(COUNTS) * (1 + 1e-9)].sum())


def test_exact_gives_up_on_a_huge_table(monkeypatch):
    monkeypatch.setattr(association, "_EXACT_STEPS", 1000)
    with pytest.raises(StataError, match="too many tables"):
        association.fisher(100.0 * COUNTS)


def test_percentages_and_means(data):
    assert "         0 |     57.14      14.29      28.57 |    100.00" in data("tabulate a b [fw=n], row nofreq")
    assert "          0 |   2.3333333   1.5275252           3" in data("tabulate a, summarize(n)")


@pytest.mark.parametrize(
    ("line", "code"),
    [
        ("tabulate a, chi2", 198),
        ("tabulate a b, generate(d)", 198),
        ("tabulate a b n", 103),
        ("tabulate a b [aw=n], chi2 matcell(m)", 101),
        (r"tabi 1 2 \ 3", 503),
    ],
)
def test_refusals(data, line, code):
    assert data.fails(line).code == code
    assert not data.session.matrices
