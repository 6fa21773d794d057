import numpy as np
import pytest
from numpy.testing import assert_allclose

from ermcli.results import Matrix, Stripe


def values(stata, name):
    return stata.session.matrices[name].values


def test_replacing_a_block_leaves_copies_alone(stata):
    stata("""
        matrix A = J(2, 3, 0)
        matrix B = A
        matrix A[2, 2] = (7, 8)
        matrix colnames A = x y z
        matrix A[1, "z"] = 1 + 2
    """)
    assert values(stata, "A").tolist() == [[0, 0, 3], [0, 7, 8]]
    assert not values(stata, "B").any()


def test_names_keep_what_is_not_typed(stata):
    stata('matrix A = J(1, 3, 0)\nmatrix coleq A = y w\nmatrix colnames A = a "b c" _:d')
    assert stata.session.matrices["A"].columns == (("y", "a"), ("w", "b c"), ("", "d"))


def test_symmetric_listing(stata):
    assert stata("matrix input S = (4 -2 \\ -2, 3)\nmatrix list S").splitlines() == [
        "",
        "symmetric S[2,2]",
        "    c1  c2",
        "r1   4",
        "r2  -2   3",
    ]


def test_listing_of_coefficient_names(stata):
    names = [Stripe("hours", "0b.union"), Stripe("hours", "_cons"), Stripe("/", "corr(e.membership,e.hours)")]
    stata.session.matrices["b"] = Matrix.of([0, -1.4962105, 0.17132674], ["y1"], names)
    assert stata("matrix list b").splitlines()[2:] == [
        "            hours:         hours:             /:",
        "               0b.                corr(e.mem~p,",
        "            union          _cons       e.hours)",
        "y1              0     -1.4962105      .17132674",
    ]


def test_wide_listings_wrap_and_lose_nothing(stata):
    stata("matrix A = J(2, 20, 1/3)")
    for line in ("matrix list A", "matlist A"):
        output = stata(line)
        assert output.count(".333333") == 40
        assert max(map(len, output.splitlines())) <= 80


def test_least_squares_from_cross_products(stata):
    x, z, y = np.random.default_rng(1).normal(size=(3, 30))
    stata.load(x=x, z=z, y=y)
    stata("""
        matrix accum XX = x z
        matrix vecaccum yX = y x z
        matrix b = yX * invsym(XX)
        matrix score double fitted = b
    """)
    design = np.c_[x, z, np.ones(30)]
    assert_allclose(stata.column("fitted"), design @ np.linalg.lstsq(design, y)[0])


def test_decompositions_multiply_back(stata):
    stata("""
        matrix A = (4, 2, 0 \\ 2, 3, 1 \\ 0, 1, 5)
        matrix symeigen X v = A
        matrix svd U w V = A
        matrix L = cholesky(A)
    """)
    for product in ("X * diag(v) * X'", "U * diag(w) * V'", "L * L'", "inv(sweep(sweep(sweep(A, 1), 2), 3))"):
        stata(f"matrix B = {product}")
        assert_allclose(values(stata, "B"), values(stata, "A"), atol=1e-13)
    assert stata.value("v[1,1] > v[1,2] & det(A) == 36")


def test_variables_to_a_matrix_and_back(stata):
    stata.load(x=[1, None, 3], y=[4, 5, 6], s=["a b", "c", "d"])
    stata("mkmat x y, matrix(M) nomissing rownames(s)\nmatrix M = M \\ M\nsvmat double M, names(matcol)")
    assert stata.session.matrices["M"].rows[0].name == "a_b"
    assert (stata.column("My"), stata.column("y")) == ([4, 6, 4, 6], [4, 5, 6, None])


@pytest.mark.parametrize(
    ("line", "code"),
    [
        ("matrix A[3, 1] = 1", 503),
        ("matrix A[2, 2] = A", 503),
        ("matrix A[., 1] = 1", 503),
        ("matrix B[1, 1] = 1", 111),
        ("matrix rownames A = a b c", 503),
        ("matrix drop A B", 111),
        ("matrix list e(b)", 301),
        ("matrix list r(C)", 111),
        ("matrix A = J(0, 1, 1)", 198),
        ('matrix A = "text"', 109),
    ],
)
def test_refusals_leave_the_matrix(stata, line, code):
    stata("matrix A = I(2)")
    before = stata.session.matrices["A"]
    assert stata.fails(line).code == code
    assert stata.session.matrices == {"A": before}
