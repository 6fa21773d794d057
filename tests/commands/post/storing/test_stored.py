from math import log

import pytest


@pytest.fixture
def stata(stata):
    stata.use("training")
    stata("""
        quietly eregress lwage school i.region if female
        estimates store small
        quietly eregress lwage school age, entreat(trained = distance, nointeract)
        est sto large, title(With training)
    """)
    return stata


def test_restore_brings_back_results_and_sample(stata):
    assert stata("estimates restore small") == "(results small are active now)\n"
    stata("quietly count if e(sample) & female")
    assert stata.value("r(N)") == stata.value("e(N)") < 1500


def test_names_are_listed_matched_and_dropped(stata):
    assert "With training" in stata("estimates dir")
    stata("estimates drop sm*\nestimates dir")
    assert stata.value("r(names)") == "large"
    error = stata.fails("estimates restore larg")
    assert error.code == 111 and "did you mean large" in error.message
    stata("estimates drop _all\nestimates drop _all\nestimates dir")
    assert not stata.session.stored_estimates and stata.value("e(cmd)") == "eregress"


def test_replay_leaves_the_active_estimates(stata):
    output = stata("estimates replay small, level(90)")
    assert "Model small" in output and "[90% conf. interval]" in output and "Centre" in output
    assert stata.session.estimates is stata.session.stored_estimates["large"]


def test_information_criteria_follow_their_formulas(stata):
    ll, k, n = (stata.value(f"e({name})") for name in ("ll", "rank", "N"))
    stata("estimates stats small large")
    assert stata.session.r.matrix("S").values[1, 4:] == pytest.approx([2 * k - 2 * ll, k * log(n) - 2 * ll])


def test_table_puts_each_coefficient_under_its_model(stata):
    b, se = stata.value("_b[age]"), stata.value("_se[age]")
    lines = stata("estimates table small large, b(%7.4f) se keep(age) stats(N)").splitlines()
    assert lines[4:6] == [f"         age |{b:24.4f}", f"             |{se:24.4f}"]
    assert stata.session.r.matrix("coef").values[0, 2:] == pytest.approx([b, se**2])
    assert stata.fails("estimates table, star se").code == 184


def test_table_has_statas_layout(stata, shared):
    stata(f'use "{shared / "data" / "linear40.dta"}", clear')
    printed = (shared / "spec" / "layouts" / "estimates_table.txt").read_text().splitlines()[2:]
    stata("""
        matrix b = (.94367959, -2.2198461, 0, .13525301, 1.7321421, 5.0974226)
        matrix colnames b = x1 x2 1b.g 2.g 3.g _cons
        ereturn post b
        estimates store completo
        matrix b = (.8263083, 1.2162182)
        matrix colnames b = x1 _cons
        ereturn post b
        estimates store simples
    """)
    estimates_only = [line.rstrip() for line in printed[:-1] if line[:13].strip() or not line[14:].strip()]
    assert stata("estimates table completo simples").splitlines()[1:] == estimates_only


def test_sample_can_be_declared_after_use(stata):
    count = stata.value("e(N)")
    assert stata.fails("estimates esample: age").code == 322
    stata("estimates save fit\nestimates use fit")
    assert "not set" in stata("estimates esample")
    stata("estimates esample: lwage if age < .\nquietly count if e(sample)")
    assert stata.value("r(N)") == count


@pytest.fixture
def stored_first(stata):
    stata.use("training")
    stata("quietly regress lwage age if female\nestimates store first")
    return stata


def test_storing_marks_the_sample_without_changing_the_data(stored_first):
    stored_first("assert _est_first == (female & !missing(lwage))")
    assert stored_first.session.data["_est_first"].type == "byte"
    assert stored_first.value("c(changed)") == 0
    stored_first("quietly regress lwage age\nestimates store first\nassert _est_first == !missing(lwage)")


@pytest.mark.parametrize("line", ["estimates drop first", "estimates drop _all", "estimates clear", "clear results"])
def test_the_marker_goes_with_its_estimates(stored_first, line):
    stored_first(line)
    assert "_est_first" not in stored_first.session.data


def test_eststo_and_temporary_names_take_their_markers_away(stored_first):
    stored_first("eststo\nconfirm variable _est_est1\neststo clear")
    stored_first("program keep_briefly\ntempname fit\nestimates store `fit'\nend\nkeep_briefly")
    assert [name for name in stored_first.session.data.variables if name.startswith("_est_")] == ["_est_first"]


def test_dropping_the_marker_keeps_the_sample(stored_first):
    stored_first("drop _est_*\nestimates restore first\nassert e(sample) == (female & !missing(lwage))")


def test_a_users_variable_of_that_name_is_left_alone(stored_first):
    stored_first("generate _est_own = 7\nestimates store own\nestimates drop own\nassert _est_own == 7")


def test_the_marker_does_not_stop_reshape(stata):
    stata.use("patients")
    stata("keep id year fitness\nquietly regress fitness if mod(year, 2)\nestimates store odd")
    stata("reshape wide fitness, i(id) j(year)")
    assert "_est_odd" not in stata.session.data
