import datetime
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from ermcli.data.functions import Draw, lookup, names
from ermcli.data.random import Generator
from ermcli.errors import StataError
from ermcli.missing import MISSING, MISSING_BY_NAME
from ermcli.results import Matrix, Stripe

DOT, A = MISSING, MISSING_BY_NAME[".a"]


def call(name, *args, draw=None):
    return lookup(name).call([float(x) if isinstance(x, int) else x for x in args], draw or Draw(Generator()))


def column(*values):
    return np.array(values, dtype=object if isinstance(values[0], str) else float)


CASES = [
    ("round", -2.5, -2), ("round", 7, 5, 5), ("round", A, A), ("round", 5, 0, 5), ("round", 5, DOT, DOT),
    ("floor", A, A), ("int", -2.7, -2), ("abs", A, DOT), ("exp", 709.5, DOT), ("ln", 0, DOT), ("sign", -3, -1),
    ("mod", -7, 3, 2), ("mod", 7, -3, DOT), ("min", DOT, 2, 2), ("max", 1, A, 3, 3), ("max", A, A, DOT),
    ("float", 16777217, 16777216), ("float", 1e39, DOT), ("float", A, A), ("comb", 50, 25, 126410606437752),
    ("cond", DOT, 2, 3, 2), ("cond", DOT, 2, 3, 4, 4), ("cond", 0, "a", "b", "b"), ("cond", 1, A, 0, A),
    ("inrange", DOT, 1, DOT, 0), ("inrange", 5, DOT, 10, 1), ("inrange", "b", "a", "c", 1), ("clip", 2, DOT, 1, 1),
    ("inlist", "a", "b", "a", 1), ("missing", 1, "", 1), ("mi", 1, 0), ("irecode", 3, -10, -5, -3, -3, 0, 15, DOT, 5),
    ("recode", 25, 21, 38, 64, 38), ("recode", 99, 21, 38, 38), ("recode", A, 1, 2, A), ("irecode", 1, 3, 2, DOT),
    ("autocode", 3, 4, 0, 10, 5), ("autocode", 2.5, 4, 0, 10, 2.5), ("autocode", 11, 4, 0, 10, 10),
    ("strlen", "naïve", 6), ("ustrlen", "naïve", 5), ("udstrlen", "中a", 3), ("upper", "naïve", "NAïVE"),
    ("substr", "abcdef", -2, 2, "ef"), ("substr", "abcdef", 0, 2, ""), ("substr", "abcdef", 2, DOT, "bcdef"),
    ("substr", "abc", DOT, 1, ""), ("usubstr", "naïve", 3, 2, "ïv"), ("ustrright", "naïve", 3, "ïve"),
    ("subinstr", "aaa", "a", "aa", DOT, "aaaaaa"), ("subinword", "a ab a", "a", "X", 1, "X ab a"),
    ("word", "a b c", -1, "c"), ("word", "a b c", DOT, ""), ("wordcount", " a  b ", 2), ("strrpos", "abab", "b", 4),
    ("proper", "o'neil bar2baz", "O'Neil Bar2Baz"), ("itrim", " a   b ", " a b "), ("indexnot", "12a", "0123", 3),
    ("abbrev", "displacement", 8, "displa~t"), ("plural", 2, "glass", "+es", "glasses"), ("soundex", "Robert", "R163"),
    ("strtoname", "5 a-b", "_5_a_b"), ("real", " 1d2 ", 100), ("real", "1_0", DOT), ("real", "nan", DOT),
    ("real", ".a", A), ("string", 1 / 3, ".3333333"), ("string", 5, "%03.0f", "005"), ("string", 5, "bad", ""),
    ("strmatch", "a[1]", "a[?]", 1), ("strmatch", "abc", "a.c", 0), ("regexr", "a12", "[0-9]+", r"\1", r"a\1"),
    ("ustrregexra", "ab cd", r"(\w)(\w)", "$2$1", "ba dc"), ("ustrregexm", "É", "é", 1, 1),
    ("regexm", "a1", "^[[:alpha:]][[:digit:]]$", 1), ("ustrregexra", "é1-", r"[^\p{L}]", "", "é"),
    ("ustrto", "e\u0301", "ascii", 2, "e"), ("ustrunescape", r"\u00e9", "é"), ("ustrtitle", "élan vital", "Élan Vital"),
    ("mdy", 2, 29, 2021, DOT), ("mdy", 1, 1, 1800, -58438), ("mdy", 1, 1, 99, DOT), ("year", DOT, DOT),
    ("week", 365, 52), ("dofw", 52, 366), ("dofq", 267, 24380), ("hofd", 182, 1), ("td", "10nov2026", 24420),
    ("tm", "2026m11", 802), ("tq", "1960q2", 1), ("tc", "2jan1960 13:42", 135720000), ("tc", "11:02", 39720000),
    ("date", "November 10, 2026", "MDY", 24420), ("date", "20261110", "YMD", 24420), ("date", "", "DMY", DOT),
    ("date", "11/10/26", "MD20Y", 24420), ("date", "11/10/26", "MDY", DOT), ("date", "261110", "20YMD", 24420),
    ("date", "01dec98", "DMY", 2020, 14214), ("date", "2026-11-10 08:00", "YMD##", 24420), ("date", "1960", "Y", 0),
    ("date", "2026-11-10 08:00", "YMD", DOT), ("date", "2026-11-10 08:00:01", "YMD#", 24420),
    ("date", "10.11.2026", "DMY", 24420), ("date", "2026-11-10 08:00", "YMDhm", 24420),
    ("monthly", "Nov 2026", "MY", 802), ("monthly", "202611", "YM", 802), ("quarterly", "2006-Q3", "YQ", 186),
    ("clock", "01dec2006 14:22:43.213", "DMYhms", 1480602163213), ("clock", "12:30am", "hm", 1800000),
    ("clock", "01dec2006 2:22 p.m.", "DMYhm", 1480602120000),
    ("clock", "2006-12-01T14:22:43", "YMD#hms", 1480602163000),
    ("Clock", "30jun1972 23:59:60", "DMYhms", 394416000000), ("cofC", 394416001000, 394416000000),
    ("hh", 135720000, 13), ("mm", 135720000, 42), ("age", 59, 424, 0), ("age", 59, 425, 1), ("isleapyear", 1900, 0),
    ("datediff", 0, 400, "month", 13), ("datediff", 400, 0, "d", -400), ("daysinmonth", 40, 29),
    ("invnormal", 0, DOT), ("normalden", 1, 0, DOT), ("chi2tail", 0, 1, DOT), ("chi2tail", 2, -1, 1),
    ("invttail", 5, 0, DOT), ("binomialtail", 10, 0, 0.3, 1), ("binomial", 10, 3, 2, DOT), ("binormal", 0, 0, 2, DOT),
]  # fmt: skip


@pytest.mark.parametrize("case", CASES, ids=lambda case: ascii(case[:-1]))
def test_value_as_scalar_and_as_column(case):
    name, *args, expected = case
    assert call(name, *args) == expected
    for position, argument in enumerate(args):
        mixed = [*args[:position], column(argument, argument), *args[position + 1 :]]
        assert call(name, *mixed).tolist() == [expected, expected]


X, P, K = np.array([0.05, 0.4, 0.9, 2.5, 9.0]), np.array([1e-9, 0.03, 0.5, 0.8]), np.array([0.0, 1, 4, 7])


@pytest.mark.parametrize(
    ("functions", "parameters", "distribution"),
    [
        ("tden t ttail invt invttail", [4.5], stats.t(4.5)),
        ("chi2den chi2 chi2tail invchi2 invchi2tail", [3], stats.chi2(3)),
        ("Fden F Ftail invF invFtail", [3, 20], stats.f(3, 20)),
        ("betaden ibeta ibetatail invibeta invibetatail", [2.5, 3], stats.beta(2.5, 3)),
        ("- gammap gammaptail invgammap invgammaptail", [2.5], stats.gamma(2.5)),
        ("gammaden - - - -", [2.5, 2, 0.3], stats.gamma(2.5, 0.3, 2)),
        ("- nchi2 nchi2tail invnchi2 invnchi2tail", [3, 2], stats.ncx2(3, 2)),
        ("- nt nttail invnt invnttail", [8, 1], stats.nct(8, 1)),
        ("- nF nFtail invnF invnFtail", [3, 20, 2], stats.ncf(3, 20, 2)),
        *[
            (f"{name}den {name} {name}tail inv{name} inv{name}tail", parameters, distribution)
            for name, parameters, distribution in [
                ("exponential", [2], stats.expon(0, 2)),
                ("logistic", [1, 2], stats.logistic(1, 2)),
                ("logistic", [2], stats.logistic(0, 2)),
                ("cauchy", [1, 2], stats.cauchy(1, 2)),
                ("laplace", [1, 2], stats.laplace(1, 2)),
                ("weibull", [2, 3, 0.3], stats.weibull_min(2, 0.3, 3)),
                ("weibullph", [2, 4], stats.weibull_min(2, 0, 0.5)),
            ]
        ],
    ],
)
def test_continuous_families_match_scipy(functions, parameters, distribution):
    methods = [distribution.pdf, distribution.cdf, distribution.sf, distribution.ppf, distribution.isf]
    for name, method, points in zip(functions.split(), methods, [X, X, X, P, P], strict=True):
        if name != "-":
            atol = 1e-15 if name in ("invt", "invttail") else 0  # older SciPy puts the median of t at 7e-17
            assert_allclose(call(name, *parameters, points), method(points), rtol=1e-6, atol=atol, err_msg=name)


@pytest.mark.parametrize(
    ("name", "args", "distribution"),
    [
        ("binomial", [7, K, 0.3], stats.binom(7, 0.3)),
        ("poisson", [2.5, K], stats.poisson(2.5)),
        ("nbinomial", [3, K, 0.4], stats.nbinom(3, 0.4)),
        ("hypergeometric", [20, 6, 9, K], stats.hypergeom(20, 6, 9)),
    ],
)
def test_counts_match_scipy(name, args, distribution):
    assert_allclose(call(f"{name}p", *args), distribution.pmf(K), rtol=1e-12)
    assert_allclose(call(name, *args), distribution.cdf(K), rtol=1e-12)
    if name != "hypergeometric":
        assert_allclose(call(f"{name}tail", *args), distribution.sf(K - 1), rtol=1e-12)


@pytest.mark.parametrize("rho", [-1, -0.95, 0, 0.4, 0.999, 1])
def test_binormal_matches_scipy(rho):
    points = np.array([[0, 0], [0, 1], [-1, 0], [-1.2, 0.7], [2, 3], [-3, -2.5], [0.5, 0.5]])
    expected = stats.multivariate_normal([0, 0], [[1, rho], [rho, 1]], allow_singular=True).cdf(points)
    assert_allclose(call("binormal", *points.T, rho), expected, atol=1e-9)


def test_calendar_matches_pythons():
    days = np.random.default_rng(1).integers(-679_350, 2_936_549, 300).astype(float)
    dates = [datetime.date(1960, 1, 1) + datetime.timedelta(day) for day in days]
    parts = {"year": "%Y", "month": "%m", "day": "%d", "dow": "%w", "doy": "%j"}
    for name, code in parts.items():
        assert call(name, days).tolist() == [int(date.strftime(code)) for date in dates]
    assert call("mdy", *(call(name, days) for name in ("month", "day", "year"))).tolist() == days.tolist()


def test_groups_are_read_from_each_rows_own_match():
    memory = {}
    call("regexm", column("a1", "b", "c3", "d4"), "([0-9])", draw=Draw(Generator(), 4, None, memory))
    assert call("regexs", 1, draw=Draw(Generator(), 2, np.array([0, 3]), memory)).tolist() == ["1", "4"]


def test_generalized_inverse_zeroes_a_dependent_column():
    x = np.random.default_rng(2).normal(size=(20, 3)) * [1, 1e4, 1e-4]
    cross = np.c_[x, 0.5 * x[:, 0]].T @ np.c_[x, 0.5 * x[:, 0]]
    inverse = call("invsym", Matrix.of(cross)).values
    assert_allclose(inverse[:3, :3], np.linalg.inv(x.T @ x), rtol=1e-9)
    assert not inverse[3].any()


def test_names_are_found_with_or_without_equation_and_base_mark():
    b = Matrix.of([1, 2, 3, 4], None, [Stripe("y", "1b.g"), Stripe("y", "x"), Stripe("w", "x"), Stripe("/", "cut1")])
    assert [call("colnumb", b, name) for name in ("x", "w:x", "y:1.g", "/cut1", "z")] == [2, 3, 1, 4, DOT]


@pytest.mark.parametrize(
    ("case", "code"),
    [
        (("sqrt", 1, 2), 198),
        (("sqrt", "a"), 109),
        (("cond", 1, "a", 2), 109),
        (("inlist", 1, "a"), 109),
        (("rowsof", 1), 109),
        (("td", "31feb2000"), 198),
        (("regexm", "a", "("), 198),
        (("inv", Matrix.of([[1, 2], [2, 4]])), 504),
        (("cholesky", Matrix.of([[1, 2], [2, 1]])), 506),
        (("det", Matrix.of([1, 2])), 503),
    ],
)
def test_refusals(case, code):
    with pytest.raises(StataError) as refusal:
        call(*case)
    assert refusal.value.code == code


def test_no_function_crashes_on_odd_arguments():
    rng = np.random.default_rng(3)
    odd = {
        "n": [0.0, 1.0, -1.0, 0.5, 3.0, 1e300, -1e300, DOT, A],
        "s": ["", "a", "é²\udc80", "12 3", "DMY", "٣", "%9.2f"],
        "m": [Matrix.of([[0.0]]), Matrix.of([1, DOT]), Matrix.of([[2, 1], [1, 2]])],
    }
    odd["a"] = odd["k"] = odd["n"]
    for name in names():
        kinds = lookup(name).signature.replace("|", "").rstrip("*")
        for rows in [None, 2, 0] * 8:
            args = [odd[kind][rng.integers(len(odd[kind]))] for kind in kinds]
            if rows is not None:
                args = [x if isinstance(x, Matrix) or rng.random() < 0.4 else column(x, x)[:rows] for x in args]
            try:
                result = call(name, *args, draw=Draw(Generator(), rows))
            except StataError:
                continue
            values = np.asarray(result.values if isinstance(result, Matrix) else result)
            assert values.dtype != float or np.isfinite(values).all(), (name, args)


def test_common_functions_load_neither_scipy_nor_numba():
    code = (
        "import sys; from ermcli.data.functions import *; from ermcli.data.random import Generator;"
        "lookup('date'); lookup('rnormal').call([], Draw(Generator(), 1000));"
        "sys.exit('scipy' in sys.modules or 'numba' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
