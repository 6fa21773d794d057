"""The extended regression commands, on the simulated data whose true values are in fixtures/make_fixtures.py."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

FULL = (
    "eregress lwage age female, endogenous(school = age female parent_school) "
    "entreat(trained = age distance, nointeract) select(works = age children female)"
)
SELECTED = "eregress lwage age school, select(works = age children)"


@pytest.fixture
def training(stata):
    stata.use("training")
    return stata


def fitted(stata, command):
    stata(command)
    return stata.session.estimates


def names(stata, command, equation=None):
    return [
        str(s) if equation is None else s.name for s in fitted(stata, command).names if equation in (None, s.equation)
    ]


def test_every_kind_of_equation_together_recovers_the_truth(training):
    assert "Note:" not in training(FULL)
    truth = {
        "school": 0.07,
        "1.trained": 0.25,
        "works:children": -0.45,
        "trained:distance": -0.09,
        "school:parent_school": 0.4,
        "/var(e.lwage)": 0.16,
        "/corr(e.works,e.lwage)": 0.4,
        "/corr(e.lwage,e.trained)": -0.45,
        "/corr(e.school,e.lwage)": 0.3,
    }
    for name, value in truth.items():
        assert abs(training.value(f"(_b[{name}] - {value}) / _se[{name}]")) < 3, name


def test_order_of_parameters_ignores_the_order_of_options(training):
    found = names(training, FULL)
    assert list(dict.fromkeys(name.split(":")[0] for name in found if ":" in name)) == [
        "lwage",
        "works",
        "trained",
        "school",
    ]
    pairs = [
        "works,e.lwage",
        "trained,e.lwage",
        "school,e.lwage",
        "trained,e.works",
        "school,e.works",
        "school,e.trained",
    ]
    assert found[-8:] == ["/var(e.lwage)", "/var(e.school)", *(f"/corr(e.{pair})" for pair in pairs)]


@pytest.mark.parametrize(
    ("command", "suboptions", "terms", "cutpoints"),
    [
        ("eregress lwage", "", "0.trained#c.age 1.trained#c.age 0.trained 1.trained", 0),
        ("eregress lwage", "nointeract", "age 0b.trained 1.trained _cons", 0),
        ("eprobit promoted", "nomain", "0.trained#c.age 1.trained#c.age _cons", 0),
        ("eprobit promoted", "nomain nointeract", "age _cons", 0),
        ("eoprobit satisfaction", "", "0.trained#c.age 1.trained#c.age", 4),
        ("eoprobit satisfaction", "nointeract", "age", 4),
        ("eoprobit satisfaction", "nomain", "0.trained#c.age 1.trained#c.age", 2),
        ("eoprobit satisfaction", "nocutsinteract", "0.trained#c.age 1.trained#c.age 0b.trained 1.trained", 2),
        ("eoprobit satisfaction", "nocutsinteract nointeract", "age 0b.trained 1.trained", 2),
    ],
)
@pytest.mark.parametrize("treatment", ["extreat(trained", "entreat(trained = distance"])
def test_how_a_treatment_enters(training, command, suboptions, terms, cutpoints, treatment):
    outcome = command.split()[1]
    found = fitted(training, f"{command} age, {treatment}, {suboptions})").names
    assert " ".join(stripe.name for stripe in found if stripe.equation == outcome) == terms
    assert sum(stripe.equation == f"/{outcome}" for stripe in found) == cutpoints


def test_potential_outcome_variances_equal_separate_regressions(training):
    training("eregress lwage age i.female, extreat(trained, povariance)")
    together = [training.value(f"_b[{name}]") for name in ("1.female#1.trained", "/var(e.lwage)#1.trained")]
    training("regress lwage age i.female if trained")
    assert together == pytest.approx([training.value("_b[1.female]"), training.value("e(rss) / e(N)")], rel=1e-5)


def test_an_offset_is_a_coefficient_of_one(training):
    training("generate shift = age / 50 \n constraint 1 [works]shift = 1")
    constrained = fitted(training, "eregress lwage school, select(works = children shift) constraints(1)")
    offset = fitted(training, "eregress lwage school, select(works = children, offset(shift))")
    assert offset.stored.scalar("ll") == pytest.approx(constrained.stored.scalar("ll"), abs=1e-6)
    assert offset.stored.macro("offset2") == "shift"


def test_a_correlation_constrained_to_zero_gives_the_separate_fits(training):
    output = training(f"constraint 1 /corr(e.works,e.lwage) = 0 \n {SELECTED} constraints(1 7)")
    assert "(constrained)" in output
    assert "constraint number 7 caused error r(111)" in output
    joint, rank = training.value("e(ll)"), training.value("e(rank)")
    apart = [fitted(training, each).stored for each in ("eregress lwage age school", "eprobit works age children")]
    assert joint == pytest.approx(sum(e.scalar("ll") for e in apart), abs=1e-6)
    assert rank == sum(e.scalar("rank") for e in apart)


@pytest.mark.parametrize("vce", ["oim", "opg", "robust", "cluster town"])
def test_frequency_weights_equal_repeated_rows(training, vce):
    training("generate copies = 1 + mod(_n, 3)")
    weighted = fitted(training, f"eoprobit satisfaction age [fw=copies], select(works = children) vce({vce})")
    repeated = fitted(training, f"expand copies \n eoprobit satisfaction age, select(works = children) vce({vce})")
    assert_allclose(weighted.b, repeated.b, rtol=1e-5)
    assert_allclose(weighted.V, repeated.V, rtol=1e-4, atol=1e-9)
    assert weighted.stored.scalar("N_selected") == repeated.stored.scalar("N_selected")


def test_a_row_not_selected_needs_nothing_of_the_main_equation(training):
    clean = fitted(training, SELECTED)
    training("replace school = . if !works \n replace lwage = 99 if !works")
    assert_allclose(fitted(training, SELECTED).b, clean.b)
    training("gsort -works \n replace lwage = . in 1/5 \n replace works = . in 6/7 \n replace children = . in -1")
    assert fitted(training, SELECTED).stored.scalar("N") == 2992


def test_the_sample_follows_its_rows(training):
    training("eregress lwage age if region == 2 \n gsort -distance \n count if e(sample) != (region == 2 & works)")
    assert training.value("r(N)") == 0


def test_tobit_selection_with_a_variable_limit_and_its_main_effect(training):
    by_number = fitted(training, "eregress lwage school, tobitselect(hours = age children, ll(0) main)")
    by_variable = fitted(
        training, "generate zero = 0 \n eregress lwage school, tobitsel(hours = age children, ll(zero) main)"
    )
    assert_allclose(by_variable.b, by_number.b)
    assert [stripe.name for stripe in by_number.names[:3]] == ["school", "hours", "_cons"]
    assert (by_number.stored.macro("tsel_ll"), by_variable.stored.macro("tsel_ll")) == ("0", "zero")


def test_five_discrete_equations(stata):
    rng = np.random.default_rng(5)
    z, errors = rng.normal(size=(5, 400)), 0.55 * rng.normal(size=400) + 0.835 * rng.normal(size=(5, 400))
    stata.load(**{f"z{j}": z[j] for j in range(5)}, **{f"d{j}": (z[j] + errors[j] > 0) * 1.0 for j in range(5)})
    stata("eprobit d0 z0, " + " ".join(f"endogenous(d{j} = z{j}, probit nomain)" for j in range(1, 5)))
    assert stata.value("e(converged)") == 1
    assert stata.session.estimates.b[-10:].mean() == pytest.approx(0.3, abs=0.08)


@pytest.mark.parametrize("technique", ["bhhh", "dfp", "bfgs", "bhhh 2 nr 3"])
def test_every_technique_reaches_the_maximum(training, technique):
    newton = fitted(training, SELECTED).stored.scalar("ll")
    e = fitted(training, f"{SELECTED} technique({technique})").stored
    assert e.scalar("ll") == pytest.approx(newton, abs=1e-4)
    assert e.macro("vce") == ("opg" if technique == "bhhh" else "oim")


def test_starting_values_by_matrix_by_name_and_by_position(training):
    best = fitted(training, f"{SELECTED} \n matrix b = e(b)")
    listed = " ".join(map(str, best.b))
    for start in ("b", "b, copy", f"{listed}, copy"):
        assert_allclose(fitted(training, f"{SELECTED} from({start}) iterate(0)").b, best.b, rtol=1e-8)
    training(f"{SELECTED} from(lwage:age=.5 /var(e.lwage)=2 nothing=1, skip) iterate(0)")
    assert [training.value("_b[age]"), training.value("_b[/var(e.lwage)]")] == pytest.approx([0.5, 2])
    assert training.fails(f"{SELECTED} from(nothing=1)").code == 111
    assert training.fails(f"{SELECTED} from(/var(e.lwage)=-1)").code == 1400


def test_the_log_shows_what_is_asked(training):
    assert "Iteration" not in training(f"{SELECTED} nolog")
    output = training(f"{SELECTED} trace gradient hessian showstep showtolerance")
    for title in ("Coefficient vector", "Gradient vector", "Negative Hessian", "Step length", "g inv(H) g'"):
        assert title in output


def test_a_fit_that_does_not_converge_is_stored_and_then_fails(training):
    training("set maxiter 1")
    assert training.fails(FULL).code == 430
    assert (training.value("e(converged)"), training.value("e(cmd)")) == (0, "eregress")
    assert "Convergence was not achieved" in training(f"{FULL} iterate(1)")


def test_replay_shows_the_same_table_and_refreshes_r(training):
    first = training(f"{SELECTED} nolog")
    assert training("eregress") == first
    training("eregress, level(90)")
    b, se = training.value("_b[/var(e.lwage)]"), training.value("_se[/var(e.lwage)]")
    assert training.value("r(table)[5, 7]") == pytest.approx(b * np.exp(-1.6448536 * se / b))
    assert training.value("missing(r(table)[3, 7])") == 1
    assert "_b[/corr(e.works,e.lwage)]" in training("eregress, coeflegend")
    assert training.fails("eprobit").code == 301


def test_too_few_clusters_give_no_model_test(training):
    training("eregress lwage age school female distance, vce(cluster region)")
    assert (training.value("missing(e(chi2))"), training.value("e(df_m)")) == (1, 2)  # three clusters, less one


def test_output_matches_statas_layout(stata, shared):
    stata(f'use "{shared / "data" / "resource_time"}" \n set cformat %9.2f \n set pformat %5.2f')
    output = stata(
        "eintreg log_resource1 log_resource2 i.meta_analysis_planned, entreat(any_vs_none = i.field, nointeract)"
    )
    layout = (shared / "spec" / "layouts" / "erm_eintreg_entreat.txt").read_text()
    start = "\nExtended interval"
    assert output[output.index(start) :].partition("Note:")[0].rstrip() == layout[layout.index(start) :].rstrip()


@pytest.mark.parametrize(
    ("command", "code", "words"),
    [
        ("eregress lwage age, endogenous(school = age", 132, "^"),
        ("eregress lwage aeg", 111, "aeg not found"),
        ("eregress lwage scohol", 111, "did you mean school"),
        ("eregress lwage age, endogenus(school = age)", 198, "did you mean endogenous()"),
        ("eregress lwage age if age > 100", 2000, "no observations"),
        ("eregress lwage age school distance if _n < 4", 2001, "insufficient"),
        ("eprobit promoted age if promoted", 2000, "does not vary"),
        ("eregress age school if age == 30", 2000, "does not vary"),
        ("eoprobit satisfaction age if satisfaction == 2", 148, "too few categories"),
        ("eregress lwage age, select(region = age)", 450, "region is not a 0/1"),
        ("eregress lwage age if works, select(works = age)", 498, "every observation"),
        ("eregress lwage age if !works, select(works = age)", 498, "no observation is selected"),
        ("eregress lwage, endog(school = distance) endog(distance = school)", 459, "school -> distance"),
        ("eregress lwage, endog(school = lwage)", 459, "triangular"),
        ("eregress lwage, endog(school = age) endog(school = distance)", 198, "only one equation"),
        ("eregress lwage, entreat(trained = age) extreat(female)", 184, "may not be combined"),
        ("eregress lwage, select(works = age) tobitselect(hours = age, ll(0))", 184, "may not be combined"),
        ("eregress lwage, endog(region = age, probit oprobit)", 184, "may not be combined"),
        ("eregress lwage, select(age children)", 198, "="),
        ("eregress lwage, tobitselect(hours = age)", 198, "requires a limit"),
        ("eregress lwage, tobitselect(hours = age, ll(5) ul(2))", 198, "must be below"),
        ("eregress lwage, endog(school = age, povariance)", 198, "binary or ordinal"),
        ("eregress lwage, extreat(trained, pocorrelation)", 198, "no correlation"),
        ("eregress lwage, entreat(distance = age)", 452, "noninteger"),
        ("eprobit promoted, extreat(trained, povariance)", 198, "povariance not allowed"),
        ("eoprobit satisfaction age, noconstant", 198, "not allowed"),
        ("eregress lwage, select(works = age, nore)", 198, "nore not allowed"),
        ("eregress lwage, intpoints(2)", 198, "out of range"),
        ("eregress lwage [aw=weight]", 101, "aweights"),
        ("eregress lwage [fw=distance]", 401, "noninteger"),
        ("eregress lwage [pw=weight], vce(oim)", 198, "pweights"),
        ("eregress lwage [iw=-weight]", 402, "negative"),
        ("eregress lwage name", 109, "string"),
        ("eregress i.region age", 198, "factor"),
        ("eintreg lwage_hi lwage_lo age", 498, "lwage_hi > lwage_lo"),
        ("eregress lwage age, cformat(%12.0g)", 198, "at most 9"),
        ("xteregress lwage age", 459, "xtset"),
        ("xteregress lwage age [pw=weight]", 101, "weights not allowed"),
        ("heckoprobit satisfaction age", 198, "select() required"),
    ],
)
def test_bad_input_names_its_cause_and_changes_nothing(training, command, code, words):
    before = fitted(training, 'generate name = "a" \n eregress lwage age'), training.session.data
    error = training.fails(command)
    assert (error.code, words in error.message) == (code, True), error.message
    assert (training.session.estimates, training.session.data) == before


def test_heckoprobit_is_eoprobit_in_another_metric(training):
    extended = fitted(training, "eoprobit satisfaction age school, select(works = age children)")
    output = training("heckoprobit satisfaction age school, select(age children) first")
    classic = training.session.estimates
    assert_allclose([*classic.b[:-1], np.tanh(classic.b[-1])], extended.b, rtol=1e-5)
    assert "Probit regression" in output
    apart = sum(
        fitted(training, c).stored.scalar("ll")
        for c in ("oprobit satisfaction age school", "probit works age children")
    )
    assert classic.stored.scalar("chi2_c") == pytest.approx(2 * (classic.stored.scalar("ll") - apart))
