"""The xte commands, from the command line."""

import pytest
from numpy.testing import assert_allclose

TREATED = "exercise age, entreat(insured = premium, nointeract)"


@pytest.fixture
def patients(stata):
    stata.use("patients")
    stata("xtset id year")
    return stata


def test_treatment_and_correlated_effects_are_recovered(patients):
    patients(f"xteregress fitness {TREATED}")
    truth = {
        "1.insured": 5,
        "/var(fitness[id])": 49,
        "/corr(insured[id],fitness[id])": 0.4,
        "/corr(e.insured,e.fitness)": 0.3,
    }
    for name, value in truth.items():
        assert abs(patients.value(f"(_b[{name}] - {value}) / _se[{name}]")) < 3, name
    assert [patients.value(f"e({name})") for name in ("N_g", "g_min", "g_avg", "n_requad", "ivar")] == [
        500,
        5,
        5,
        7,
        "id",
    ]


@pytest.mark.parametrize(
    "outcome", ["xteregress fitness", "xteintreg low high", "xteprobit healthy", "xteoprobit health"]
)
def test_shuffling_the_rows_changes_nothing(patients, outcome):
    patients("""
        set seed 3
        keep if id <= 120 & runiform() < .9
        generate low = fitness if fitness > 35
        generate high = max(fitness, 35)
        generate z = rnormal()
        generate w = z + rnormal() + mod(id, 3)
        generate children = rnormal()
        generate seen = children + rnormal() > -1
    """)
    extensions = "entreat(insured = premium, nointeract) select(seen = children, nore) endog(w = age z)"
    command = f"{outcome} age, {extensions} reintpoints(4)"
    patients(command)
    ordered = patients.session.estimates
    patients(f"generate u = runiform() \n sort u \n {command}")
    assert_allclose(patients.session.estimates.b, ordered.b, rtol=1e-5, atol=1e-6)


def test_nore_leaves_out_an_effect(patients):
    patients("xteprobit healthy exercise, entreat(insured = premium, nore)")
    assert [stripe.name for stripe in patients.session.estimates.names if "[" in stripe.name] == ["var(healthy[id])"]


def test_plain_quadrature_with_many_points_agrees_with_adaptive(patients):
    patients("xteprobit healthy exercise, reintpoints(15)")
    adaptive = patients.value("e(ll)")
    patients("xteprobit healthy exercise, reintmethod(ghermite) reintpoints(3)")
    assert abs(patients.value("e(ll)") - adaptive) > 0.01
    patients("xteprobit healthy exercise, reintmethod(ghermite) reintpoints(40)")
    assert patients.value("e(ll)") == pytest.approx(adaptive, abs=1e-4)


def test_robust_clusters_on_the_panel_and_panels_must_nest(patients):
    patients("xteprobit healthy exercise, vce(robust)")
    robust = patients.session.estimates
    patients("xteprobit healthy exercise, vce(cluster id)")
    assert_allclose(patients.session.estimates.V, robust.V)
    assert robust.stored.scalar("N_clust") == 500
    assert patients.fails("xteprobit healthy exercise, vce(cluster year)").code == 498


def test_a_lag_stays_within_its_panel(patients):
    patients("xteregress fitness L.i.exercise")
    assert patients.value("e(N)") == 2000


def test_an_effect_that_is_absent_ends_with_a_note(patients):
    patients("generate flat = mod(year, 2) + premium / 100")
    assert "boundary" in patients("xteregress flat age")
    assert patients.value("e(converged)") == 1
