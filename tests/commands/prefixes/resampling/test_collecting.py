"""by, statsby, rolling and simulate."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ermcli.commands.framework.estimator import EstimationCommand
from ermcli.interpreter.registry import all_commands

SELECTION = "select(works = age children)"
CROSS_SECTION = [
    "regress lwage age {}",
    "mean lwage {}",
    "probit works age {}",
    "oprobit satisfaction age {}",
    "tobit hours age {}, ll(0)",
    "intreg lwage_lo lwage_hi age {}",
    "biprobit works trained age {}",
    "ivregress 2sls lwage (school = parent_school) {}",
    "ivprobit promoted (school = parent_school) {}",
    "ivtobit hours (school = parent_school) {}, ll(0)",
    "etregress lwage age {}, treat(trained = distance)",
    f"heckman lwage age {{}}, {SELECTION}",
    f"heckprobit promoted age {{}}, {SELECTION}",
    f"heckoprobit satisfaction age {{}}, {SELECTION}",
    f"eregress lwage age {{}}, {SELECTION}",
    "eintreg lwage_lo lwage_hi age {}",
    "eprobit promoted age {}",
    "eoprobit satisfaction age {}",
    *(f"{name} works age {{}}" for name in ("logit", "logistic", "dprobit", "fracreg logit", "fracreg probit")),
    *(f"{name} satisfaction age {{}}" for name in ("ologit", "mlogit")),
    *(f"{name} town age {{}}" for name in ("poisson", "nbreg", "epoisson", "glm")),
    *(f"{name} lwage age {{}}, absorb(region)" for name in ("areg", "reghdfe")),
    *(f"{name} lwage (school = parent_school) {{}}" for name in ("ivreg", "ivreg2")),
    "ivreghdfe lwage (school = parent_school) {}, absorb(region)",
    "clogit works age {}, group(town)",
    "hetprobit works age {}, het(children)",
    "hetoprobit satisfaction school {}, het(age)",
    "hetregress lwage age {}, het(school)",
    "truncreg lwage age {}, ll(2)",
    "treatreg lwage age {}, treat(trained = distance)",
    "etpoisson town age {}, treat(trained = distance)",
    f"heckpoisson town age {{}}, {SELECTION}",
    "movestay lwage age {}, select(trained = distance)",
    "cmp (lwage = age) (works = children) {}, indicators(1 4) nolr",
    *(f"{name} (works = age) (trained = distance) {{}}" for name in ("mvprobit", "sureg", "reg3")),
    "bioprobit satisfaction region age {}",
    *(f"teffects {name} (school age) (trained distance) {{}}" for name in ("aipw", "ipwra")),
    *(f"teffects {name} (school age) (trained) {{}}" for name in ("ra", "nnmatch")),
    *(f"teffects {name} (school) (trained distance) {{}}" for name in ("ipw", "psmatch")),
    "eteffects (school age) (trained distance age) {}",
    *("proportion region {}", "total age {}", "ratio age/school {}"),
]
PANEL = [
    *(f"{name} fitness age {{}}" for name in ("xtreg", "xteregress")),
    *(f"{name} healthy age {{}}" for name in ("xtprobit", "xteprobit")),
    *(f"{name} health age {{}}" for name in ("xtoprobit", "xteoprobit")),
    *(f"{name} fitness upper age {{}}" for name in ("xtintreg", "xteintreg")),
    "xttobit fitness age {}, ll(30)",
    "xtlogit healthy age {}",
    "xtologit health age {}",
    *(f"{name} fitness (insured = premium) {{}}, fe" for name in ("xtivreg", "xtivreg2")),
    "xtheckman fitness age {}, select(insured = premium)",
]


def test_every_estimator_is_tried_under_by():
    names = {command.name for command in all_commands() if isinstance(command, EstimationCommand)}
    untried = {name for name in names if not any(line.startswith(f"{name} ") for line in CROSS_SECTION + PANEL)}
    assert untried == {"suest"}  # which combines fits, and has no rows of its own


@pytest.mark.parametrize("line", CROSS_SECTION + PANEL)
def test_by_and_statsby_fit_each_group(stata, line):
    stata.use("patients" if line in PANEL else "training")
    stata("keep in 1/1000\nset processors 1")
    stata("generate female = id > 100\ngenerate upper = fitness + 5\nxtset id year" if line in PANEL else "")
    stata(f"{line.format('if female')}")
    expected = stata.session.estimates.b
    stata(f"bysort female: {line.format('')}")
    assert_allclose(stata.session.estimates.b, expected, rtol=1e-6)
    stata(f"statsby, by(female) double clear: {line.format('')}")
    assert_allclose([stata.column(name)[1] for name in list(stata.session.data.variables)[1:]], expected, rtol=1e-6)


def test_a_resampled_variance_under_by_stays_in_the_group(stata):
    stata.use("training")
    for command in ("regress lwage age {},", "ivregress 2sls lwage (school = parent_school) {},"):
        stata(f"bysort female: {command.format('')} vce(bootstrap, reps(5) seed(1))")
        grouped = stata.session.estimates.V
        stata(f"{command.format('if female')} vce(bootstrap, reps(5) seed(1))")
        assert_allclose(grouped, stata.session.estimates.V)


def test_statsby_names_totals_and_failures(stata):
    stata.load(g=["b", "b", "b", "a", "a", "a", "c", ""], x=[1, 2, 4, 1, 2, 3, 1, 9], y=[1, 3, 7, 5, 4, 3, 2, 0])
    assert stata.fails("statsby, by(g): regress y x").code == 4
    output = stata("statsby _b n=e(N) (e(r2)), by(g) total clear: regress y x")
    assert list(stata.session.data.variables) == ["g", "_b_x", "_b_cons", "n", "_stat_4"]
    assert stata.column("g") == ["", "a", "b", "c"]
    assert stata.column("n") == [7, 3, 3, None]
    assert stata.column("_b_x")[1:3] == pytest.approx([-1, 2])
    assert "x: 1 of 4 failed: outcome does not vary" in output


def test_statsby_subsets_and_missing_groups_into_a_file(stata):
    stata.load(a=[1, 1, 2, 2, None], b=[1, 2, 1, 1, 1], x=[1, 2, 4, 8, 16])
    stata("statsby s=r(sum), by(a b) subsets saving(all): summarize x")
    stata("statsby s=r(sum), by(a, missing) saving(some): summarize x in 2/5")
    assert stata.session.data.n_rows == 5
    stata("use all, clear")
    rows = list(zip(*map(stata.column, "abs"), strict=True))
    assert rows[:3] == [(1, 1, 1), (1, 2, 2), (1, None, 3)] and rows[-1] == (None, None, 15) and len(rows) == 8
    stata("use some")
    assert stata.column("s") == [2, 12, 16]


@pytest.mark.parametrize(
    ("options", "windows"),
    [
        ("", [(1, 3), (2, 4), (3, 5), (4, 6), (5, 7)]),
        ("recursive stepsize(2)", [(1, 3), (1, 5), (1, 7)]),
        ("rrecursive start(3) end(6)", [(3, 6), (4, 6)]),
    ],
)
def test_rolling_windows_count_periods(stata, options, windows):
    times = [1, 2, 3, 5, 6, 7]
    stata.load(t=times, x=[2.0**t for t in times])
    stata(f"tsset t\nrolling s=r(sum), window(3) clear {options}: summarize x")
    assert list(zip(stata.column("start"), stata.column("end"), strict=True)) == windows
    assert stata.column("s") == [sum(2**t for t in times if first <= t <= last) for first, last in windows]


def test_rolling_within_panels_reads_lags_from_before_the_window(stata):
    stata.use("patients")
    stata("keep if id <= 2\nxtset id year\nregress fitness L.premium if id == 2 & year >= 2017")
    expected, age = stata.value("_b[L.premium]"), stata.column("age")[6]
    stata("ereturn clear\nrolling b=_b[L.premium] n=e(N), window(4) keep(age, start) clear: regress fitness L.premium")
    assert (stata.column("id"), stata.column("n")) == ([1, 1, 2, 2], [3, 4, 3, 4])
    assert stata.column("b")[-1] == pytest.approx(expected) == stata.value("_b[L.premium]")
    assert stata.column("age")[-1] == age


def test_rolling_reads_dates(stata):
    stata.load(q=range(120, 130), x=range(10))
    stata("tsset q, quarterly\nrolling r(mean), window(2) start(1990q3) end(tq(1991q1)) clear: summarize x")
    assert (stata.column("start"), stata.column("_stat_1")) == ([122, 123], [2.5, 3.5])
    assert stata.session.data["end"].format == "%tq"


def test_simulate_draws_from_the_one_stream_and_counts_failures(stata):
    stata("""
        program draw, rclass
            return scalar u = runiform()
            if return(u) > .9 error 459
        end
        set seed 123
    """)
    expected = stata.session.rng.peek(21)
    output = stata("simulate, reps(20) seed(123) saving(results, double every(7)): draw")
    assert stata.column("u") == [u if u <= 0.9 else None for u in expected[:20]]
    assert stata.value("runiform()") == expected[20]
    assert f"x: {np.count_nonzero(expected[:20] > 0.9)} of 20 failed" in output
    assert "Simulations (20): ..x" in output


def test_parallel_streams_are_distinct_and_move_on(stata):
    stata("program draw, rclass\nreturn scalar z = rnormal()\nend\nset processors 1")
    stata("simulate, reps(400) seed(1) parallel: draw")
    first = stata.column("z")
    stata("simulate, reps(400) parallel: draw")
    both = np.array([first, stata.column("z")])
    assert len(np.unique(both)) == 800
    assert abs(both.mean()) < 0.12 and abs(both.std() - 1) < 0.1
    stata("program keeping\npost results (1)\nend")
    assert "runs post" in stata.fails("simulate, reps(2) parallel: keeping").message
