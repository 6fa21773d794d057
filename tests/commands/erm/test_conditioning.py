"""Fits whose numbers are at risk: awkward units, systems that only look triangular, and results built on trouble."""

import pytest


@pytest.fixture
def training(stata):
    stata.use("training")
    stata("generate year = 2016 + mod(_n, 5)\ngenerate since = year - 2018\ngenerate double far = age + 1e6")
    return stata


@pytest.mark.parametrize("vce", ["oim", "opg", "robust", "cluster town"])
@pytest.mark.parametrize(("shifted", "centred"), [("year", "since"), ("far", "age")])
def test_the_model_test_ignores_a_covariates_origin(training, vce, shifted, centred):
    found = []
    for x in (shifted, centred):
        training(f"quietly eregress lwage c.{x}##c.{x}, entreat(trained = distance) vce({vce})")
        found.append([training.value(f"e({name})") for name in ("df_m", "rank", "chi2", "ll")])
    assert found[0][0] == 6
    assert found[0] == pytest.approx(found[1], rel=1e-4)


def test_the_rank_after_least_squares_ignores_it_too(training):
    training("quietly regress lwage c.year##c.year")
    assert training.value("e(rank)") == 3


@pytest.mark.parametrize(
    ("command", "code", "words"),
    [
        ("eregress age school, select(works = age children)", 459, "only in the selected rows"),
        ("eregress age, endogenous(distance = age, nomain) select(works = children)", 459, "selected rows"),
        ("eregress lwage age, offset(lwage)", 459, "its own equation"),
        ("eregress lwage age, entreat(trained = lwage, nomain nointeract povariance)", 459, "cycle"),
        ("eintreg lwage_lo lwage_hi, endogenous(lwage_hi = age, nomain)", 198, "only one equation"),
        ("eregress lwage age, entreat(trained, noconstant)", 102, "trained has no term"),
        ("replace far = 1e200 in 2999\neregress age far", 1400, "far has values beyond"),
    ],
)
def test_models_with_no_likelihood_are_refused(training, command, code, words):
    error = training.fails(command)
    assert error.code == code
    assert words in error.message


@pytest.mark.parametrize(
    "command",
    [
        "lincom x",
        "test x",
        "nlcom _b[x]^2",
        "testnl _b[x] = 1",
        "predictnl p = predict(), se(e)",
        "lrtest small .",
        "estat endogenous",
    ],
)
def test_what_follows_a_fit_on_a_boundary_warns(stata, command):
    stata("""
        set seed 3
        set obs 300
        drawnorm x z v
        generate s = z + v > 0
        generate y = x + v
        eregress y, select(s = z)
        estimates store small
        eregress y x z, select(s = z)
    """)
    assert "boundary" in stata.value("e(diagnoses)")
    assert "has a parameter on its boundary" in stata(command)


@pytest.mark.parametrize("command", ["lincom age", "test age", "predictnl p = predict(), se(e)"])
def test_an_unidentified_coefficient_is_not_taken_as_known(training, command):
    training("generate copy = age\neregress lwage age copy, collinear")
    assert training.fails(command).code == 498


def test_a_panel_fit_that_the_rule_cannot_follow_ends_soon_and_says_so(stata):
    stata("""
        set seed 4
        set obs 10
        generate id = _n
        drawnorm u1 u2 u3
        expand 4
        drawnorm x z1 z2 c
        generate s = z1 + 3*u1 + .5*c + rnormal() > 0
        generate t = z2 + 3*u2 + .5*c + rnormal() > 0
        generate y = x + t + 3*u3 + .5*c + rnormal() > 0
        xtset id
    """)
    assert stata.fails("xteprobit y x, select(s = z1) entreat(t = z2, nointeract)").code == 430
    assert "coarse_quadrature" in stata.value("e(diagnoses)")
    assert stata.value("e(ic)") < 30


@pytest.mark.parametrize("rows", [3_000, 50_000])
def test_a_covariate_that_does_not_vary_is_omitted_however_many_the_rows(stata, rows):
    stata(f"set obs {rows}\ndrawnorm y x\ngenerate t = x > .3\ngenerate one = 1\ngenerate double c = 37.1")
    assert stata("regress y x one c").count("omitted because") == 2
    assert stata.value("e(rank)") == 2
    stata("eregress y x t c, extreat(t)")
    assert (stata.value("e(rank)"), stata.value("e(n_notes)")) == (5, 0)


def test_a_constraint_costs_the_model_test_one_degree_of_freedom(training):
    training("constraint 1 year + school = .1\neregress lwage c.year##c.year school age, constraints(1)")
    assert training.value("e(df_m)") == 3
