"""margins against averages of predict, and its derivatives against finite differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2, norm

PROBIT = "eprobit promoted c.age##c.age i.region##c.school i.female"
ENDOGENOUS = "eprobit promoted c.age##c.school i.region, endogenous(school = parent_school age, nomain)"
RICH = (
    "keep in 1/900\neoprobit satisfaction age, entreat(trained = distance, pocorrelation) "
    "endogenous(school = parent_school) select(works = age children)"
)
LINEAR = (
    "keep in 1/900\neregress lwage c.age##c.age i.female, entreat(trained = distance age, povariance pocorrelation)"
)
PANEL = "keep in 1/750\nxtset id year\nxteprobit healthy age, entreat(insured = premium)"
HECKOPROBIT = "keep in 1/900\nheckoprobit satisfaction age i.female, select(works = age children i.female)"
EMPTY_CELL = "drop if region == 3 & female\neprobit promoted age i.region##i.female"


def sample_mean(fit, options="", where="1"):
    return fit.predict(options)[fit[f"e(sample) & ({where})"] == 1].mean()


def test_terms_and_at_set_variables_in_the_index_only(fitted):
    fit = fitted(ENDOGENOUS)
    found, _ = fit.margins("margins region, at(age=(30 50) school=12)")
    expected = [sample_mean(fit, f"target(age={a} school=12 region={r})") for a in (30, 50) for r in (1, 2, 3)]
    assert_allclose(found, expected)
    assert fit.names()[:2] == ["1._at#1.region", "1._at#2.region"]


def test_over_subpop_and_if_choose_rows(fitted):
    fit = fitted(PROBIT)
    expected = [sample_mean(fit, where=f"trained == {t} & age > 40") for t in (0, 1)]
    assert_allclose(fit.margins("margins if age > 40, over(trained)")[0], expected)
    assert_allclose(fit.margins("margins, subpop(trained if age > 40)")[0], expected[1])
    assert fit.value("r(N)") == fit.value("e(N)") > fit.value("r(N_sub)")


def test_atmeans_holds_indicators_at_their_shares_and_squares_the_mean(fitted):
    fit = fitted(PROBIT)
    used = fit["e(sample)"] == 1
    means = {name: fit[name][used].mean() for name in ("age", "school", "2.region", "3.region", "1.female", "_cons")}
    estimates = fit.session.estimates
    columns = [
        np.prod([means.get(part.removeprefix("c."), 0) for part in name.name.split("#")]) for name in estimates.names
    ]
    assert_allclose(fit.margins("margins, atmeans")[0], norm.cdf(estimates.b @ columns))
    assert fit.session.r.macro("title") == "Adjusted predictions"


def test_at_takes_statistics_and_expressions_and_the_last_setting_wins(fitted):
    fit = fitted(PROBIT)
    median = np.median(fit["school"][fit["e(sample)"] == 1])
    found, _ = fit.margins(
        "margins, at((median) _all age=30 (asobserved) age) at(age=generate(age + 5) (base) _factor)"
    )
    targets = [f"target(school={median:.17g})", "target(age=(age + 5) region=1 female=0)"]
    assert_allclose(found, [sample_mean(fit, target) for target in targets])


@pytest.mark.parametrize("model", [PROBIT, ENDOGENOUS])
def test_derivatives_follow_interactions_and_polynomials(fitted, model):
    fit = fitted(model)
    used = fit["e(sample)"] == 1
    for variable in ("age", "school"):
        above, below = (fit.predict(f"target({variable}=({variable} + {step}))") for step in (1e-4, -1e-4))
        slopes, x, y = (above - below)[used] / 2e-4, fit[variable][used], fit.predict()[used]
        for form, scale in {"dydx": 1, "eyex": x / y, "dyex": x, "eydx": 1 / y}.items():
            assert_allclose(fit.margins(f"margins, {form}({variable})")[0], np.mean(slopes * scale), rtol=1e-6)
    levels = [sample_mean(fit, f"target(region={level})") for level in (1, 2, 3)]
    assert_allclose(fit.margins("margins, dydx(region)")[0], np.subtract(levels, levels[0]), atol=1e-14)
    assert fit.names() == ["1b.region", "2.region", "3.region"]


def test_a_linear_effect_is_its_coefficient_even_if_the_variable_is_an_instrument(fitted):
    fit = fitted("eregress lwage age, endogenous(school = parent_school age)")
    table = fit.margins("margins, dydx(*)")
    assert_allclose(table[:, :2], [[fit.value(f"_{s}[{name}]") for name in ("age", "school")] for s in ("b", "se")])
    assert "parent_school |          0  (omitted)" in fit("margins, dydx(*)")


def test_heckoprobit_sets_a_variable_in_both_equations(fitted):
    fit = fitted(HECKOPROBIT)
    found, _ = fit.margins("margins, dydx(age) predict(pcond1 outcome(3))")
    fit("recast double age\nreplace age = age + 1e-4")
    above = sample_mean(fit, "pcond1 outcome(3)")
    fit("replace age = age - 2e-4")
    assert_allclose(found, (above - sample_mean(fit, "pcond1 outcome(3)")) / 2e-4, rtol=1e-6)


@pytest.mark.parametrize(
    ("model", "command"),
    [
        (RICH, "margins, dydx(*)"),
        (RICH, "margins, eyex(age school) atmeans predict(mean)"),
        (RICH, "estat teffects, atet"),
        (LINEAR, "margins, dydx(age female) predict(e(2, 3)) predict(ystar(2.5, .)) predict(expmean) predict(tet)"),
        (LINEAR, "margins r.female, over(trained) predict(pr(2.5, .))"),
        (LINEAR, "margins, dydx(age) expression(exp(predict(te)) * _b[/var(e.lwage)#1.trained] + tanh(xb() / age))"),
        (HECKOPROBIT, "margins, dydx(*) predict(pcond1 outcome(2)) predict(p0)"),
        (PANEL, "margins, eydx(*)"),
    ],
)
def test_jacobians_match_finite_differences(fitted, model, command):
    fit = fitted(model, "patients" if model == PANEL else "training")
    fit(command)
    jacobian, variance, estimates = fit.r("Jacobian"), fit.r("V"), fit.session.estimates
    for direction in np.random.default_rng(5).standard_normal((2, len(estimates.b))):
        move = 1e-4 * np.sqrt(np.diag(estimates.V)) * direction
        above, below = (fit.at_other_coefficients(command, sign * move) for sign in (1, -1))
        assert_allclose(jacobian @ move, (above - below) / 2, rtol=1e-5, atol=1e-13)
    assert_allclose(variance, jacobian @ estimates.V @ jacobian.T, atol=1e-14)


def test_an_expression_equals_the_statistic_that_it_spells_out(fitted):
    fit = fitted(PROBIT)
    expected = fit.margins("margins, dydx(age region)")
    assert_allclose(fit.margins("margins, dydx(age region) expression(normal(xb(promoted)))"), expected)
    assert_allclose(fit.margins("margins, dydx(age region) expression(min(predict(pr), 2))"), expected, rtol=1e-6)
    older = fit.margins("margins, dydx(age) subpop(if age > 40)") * np.mean(fit["age"][fit["e(sample)"] == 1] > 40)
    assert_allclose(fit.margins("margins, dydx(age) expression(predict() * (age > 40))"), older)


def test_a_negative_number_may_be_raised_to_a_variable(fitted):
    fit = fitted(PROBIT)
    spelled = "predict() * (age - 100) * (1 + female * (age - 101))"
    expected = fit.margins(f"margins, dydx(age) expression({spelled})")
    assert_allclose(fit.margins("margins, dydx(age) expression(predict() * (age - 100)^(1 + female))"), expected)


def test_pairwise_comparisons_leave_the_margins_in_place(fitted):
    fit = fitted(PROBIT)
    margins, contrasts = fit.margins("margins region"), fit.margins("margins ar.region")
    assert "South vs Centre" in fit("margins region, pwcompare(effects)")
    assert_allclose(fit.r("table")[:2], margins)
    assert_allclose(fit.r("table_vs")[:2, [0, 2]], contrasts)


def test_contrasts_are_differences_of_the_margins_with_their_tests(fitted):
    fit = fitted(PROBIT)
    margins, variance = fit.margins("margins region")[0], fit.r("V")
    weights = {"r": [[-1, 1, 0], [-1, 0, 1]], "rb3": [[1, 0, -1], [0, 1, -1]], "ar": [[-1, 1, 0], [0, -1, 1]]}
    for operator, matrix in (weights | {"g": np.eye(3) - 1 / 3}).items():
        found, errors = fit.margins(f"margins {operator}.region")
        assert_allclose(found, np.dot(matrix, margins))
        assert_allclose(errors**2, np.diag(np.dot(matrix, variance) @ np.transpose(matrix)))
        gaps = np.dot(weights["r"], margins)
        joint = gaps @ np.linalg.solve(np.dot(weights["r"], variance) @ np.transpose(weights["r"]), gaps)
        assert_allclose([fit.r(name)[0, -1] for name in ("chi2", "df", "p")], [joint, 2, chi2.sf(joint, 2)])


def test_contrasts_within_and_across_other_dimensions(fitted):
    fit = fitted(PROBIT)
    cells = fit.margins("margins region#female")[0].reshape(3, 2)
    assert_allclose(fit.margins("margins r.female@region")[0], cells[:, 1] - cells[:, 0])
    assert fit.names()[0] == "r1vs0.female@1.region"
    assert_allclose(fit.margins("margins r.region#r.female")[0], np.diff(cells[1:] - cells[0]).ravel())
    assert_allclose(
        fit.margins("margins, at(region=(1 2 3) female=1) contrast(atcontrast(ar))")[0], np.diff(cells[:, 1])
    )


def test_frequency_weights_are_repeated_rows(fitted):
    setup = "generate n = 1 + mod(_n, 3)\n"
    weighted = fitted(f"{setup}eprobit promoted age [fw=n], entreat(trained = distance) vce(robust)")
    expanded = fitted(f"{setup}expand n\neprobit promoted age, entreat(trained = distance) vce(robust)")
    for command in ("estat teffects, atet", "margins, dydx(age) vce(unconditional)", "margins, at((p25) age)"):
        assert_allclose(weighted.margins(command), expanded.margins(command), rtol=1e-5)
        assert weighted.value("r(N)") == expanded.value("r(N)")


@pytest.mark.parametrize("design", [", vce(robust)", "[pw=weight], vce(cluster town)"])
def test_the_unconditional_margin_of_a_linear_model_is_the_sample_mean(fitted, design):
    """Its variance is then that of a model with only a constant, whatever the covariates."""
    fit, constant = fitted(f"eregress lwage age school {design}"), fitted(f"eregress lwage {design}")
    expected = [[constant.value("_b[_cons]")], [constant.value("_se[_cons]")]]
    assert_allclose(fit.margins("margins, vce(unconditional)"), expected, rtol=1e-6)
    assert fit.margins("margins")[1, 0] < 0.99 * expected[1][0]


def test_the_unconditional_variance_of_a_panel_fit_clusters_on_the_panel(fitted):
    fit, constant = (fitted(f"xtset id year\nxteregress fitness {x}, vce(robust)", "patients") for x in ("age", ""))
    assert_allclose(fit.margins("margins, vce(unconditional)")[1], constant.value("_se[_cons]"), rtol=1e-5)


def test_rows_without_a_prediction_are_left_out(fitted):
    fit = fitted("replace school = . if !works & age > 40\neregress lwage school, select(works = age children)")
    assert_allclose(fit.margins("margins")[0], np.nanmean(fit.predict()))
    assert fit.value("r(N)") == np.count_nonzero(~np.isnan(fit["school"])) < fit.value("e(N)")


@pytest.mark.parametrize("model", [EMPTY_CELL, EMPTY_CELL.replace("eprobit promoted", "eoprobit satisfaction")])
def test_a_margin_that_needs_an_empty_cell_is_not_estimable(fitted, model):
    fit = fitted(model)
    assert fit("margins region, predict(pr)").count(".  (not estimable)") == 1
    assert np.isnan(fit.r("table")[0]).tolist() == [False, False, True]
    assert not np.isnan(fit.margins("margins, over(region) predict(pr)")).any()
    assert not np.isnan(fit.margins("margins region, at(female=0)")).any()
    assert "(not testable)" in fit("margins r.region")


def test_an_empty_base_cell_is_found_through_the_column_that_it_makes_collinear(fitted):
    fit = fitted("drop if region == 1 & !female\neoprobit satisfaction age i.region##i.female")
    assert np.isnan(fit.margins("margins region#female, predict(pr)")[0]).tolist() == [True] + [False] * 5


def test_a_level_seen_only_in_nonselected_rows_is_not_estimable(fitted):
    fit = fitted(
        "replace region = 4 if !works & age > 58\n"
        "eregress lwage i.region, select(works = children) endogenous(school = parent_school i.region)"
    )
    assert np.isnan(fit.margins("margins region")[0]).tolist() == [False, False, False, True]


def test_post_makes_the_margins_the_estimates(fitted):
    fit = fitted(PROBIT)
    shown = fit("margins, dydx(age female) post")
    assert [fit.value("_b[1.female]"), fit.value("_se[1.female]")] == fit.r("table")[:2, 2].tolist()
    assert fit("margins") == shown
    assert fit.fails("predict p").code == fit.fails("margins, dydx(age)").code == 301


def test_degrees_of_freedom_give_t_and_f(fitted):
    fit = fitted(PROBIT)
    fit.session.estimates = fit.session.estimates.updated(df_r=12)
    assert "P>|t|" in fit("margins region") and "P>F" in fit("margins r.region")
    assert_allclose(fit.r("table")[7], 2.178812830)


def test_the_table_says_what_was_averaged_and_held_fixed(fitted):
    shown = " ".join(fitted(ENDOGENOUS)("margins, at(age=(30 50))").split())
    assert "Expression: Average structural function probability, predict() 1._at: age = 30 2._at: age = 50" in shown
    assert "Averaged over the sample: Pr(promoted=1), with age set as shown. Held fixed: the other covariates" in shown
    assert "the unobservables implied by the actual values of school" in shown
    shown = " ".join(fitted(ENDOGENOUS)("margins, dydx(*) predict(fix(school)) subpop(female)").split())
    assert "over the subpopulation" in shown and "Taken as exogenous: school." in shown and "does not enter" in shown


def test_force_averages_a_statistic_that_has_no_standard_error(fitted):
    fit = fitted("regress lwage age")
    errors = fit.predict("stdp")[fit["e(sample)"] == 1]
    assert_allclose(fit.margins("margins, predict(stdp) force")[:, 0], [errors.mean(), np.nan])
    assert fit.fails("margins, predict(stdp) force dydx(age)").code == 322
    assert_allclose(fit.margins("margins, at((means) age) force"), fit.margins("margins, atmeans"))


@pytest.mark.parametrize(
    "change", ["replace age = age + 5", "replace promoted = 0 in 1/900", "drop if e(sample) & _n < 9"]
)
def test_scores_are_not_recomputed_from_changed_data(fitted, change):
    fit = fitted("eprobit promoted age, entreat(trained = distance) vce(robust)")
    assert fit.fails(f"{change}\nestat teffects").code == 459


def test_a_fit_that_did_not_converge_is_flagged(fitted):
    fit = fitted("eprobit promoted age, entreat(trained = distance) iterate(0)")
    assert "did not converge" in fit("margins") and "did not converge" in fit("estat teffects")
    assert "did not converge" in fit("predict p")
    assert "did not converge" not in fitted(PROBIT)("margins")


def test_saved_estimates_give_the_same_margins(fitted, empty):
    fit = fitted(ENDOGENOUS)
    expected, path = fit.margins("margins region"), fit.session.directory / "fit"
    fit(f'estimates save "{path}"')
    empty.stata.use("training")
    empty(f'estimates use "{path}"')
    assert_allclose(empty.margins("margins region"), expected)
    empty("replace promoted = 0 if !works")
    assert "noesample" in empty.fails("margins region").message
    assert_allclose(empty.margins("margins region if works, noesample"), expected)


@pytest.mark.parametrize(
    ("model", "line", "code", "words"),
    [
        (PROBIT, "margins age", 322, "use at(age=...)"),
        (PROBIT, "margins trained", 322, "factor 'trained' not found in list of covariates"),
        (PROBIT, "margins 4.region", 198, "it has 1, 2, 3"),
        (PROBIT, "margins, at(region=4)", 198, "not present in estimation"),
        (PROBIT, "margins, at(distance=4)", 322, "'distance' not found in list of covariates"),
        (PROBIT, "margins, at((median) region)", 198, "which is a factor"),
        (PROBIT, "margins, at(age=)", 198, "nothing follows"),
        (PROBIT, "margins, dydx(distance)", 111, "not found in list of covariates"),
        (PROBIT, "margins, dydx(c.age#c.age)", 198, "interactions"),
        (PROBIT, "margins, eyex(region)", 198, "factor variables not allowed"),
        (PROBIT, "margins, dydx(age) eyex(age)", 184, "may not be combined"),
        (PROBIT, "margins region, dydx(region)", 198, "both"),
        (PROBIT, "margins, vce(unconditional)", 198, "vce(robust)"),
        (PROBIT, "margins, predict(scores)", 198, "scores"),
        (PROBIT, "margins, expression(ln(xb()))", 322, "missing predicted values"),
        (PROBIT, "margins, contrast", 198, "needs a factor term"),
        (PROBIT, "margins, over(school)", 452, "noninteger"),
        (PROBIT, "margins if age > 99", 2000, "no observations"),
        (PROBIT, "estat teffects", 322, "entreat()"),
        (HECKOPROBIT, "margins, predict(stdp)", 322, "stdp"),
        (HECKOPROBIT, "estat teffects", 321, "not valid after heckoprobit"),
        (LINEAR, "estat teffects, ate atet", 184, "may not be combined"),
        (LINEAR, "estat teffects, outlevel(1)", 198, "outcome level"),
        (LINEAR, "estat teffects, atet subpop(if !trained)", 461, "subpopulation"),
        ("", "margins", 301, "last estimates not found"),
    ],
)
def test_refusals(fitted, model, line, code, words):
    error = fitted(model).fails(line)
    assert error.code == code and words in error.message
