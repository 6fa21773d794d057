"""predict against the closed forms of special cases, written with SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal, norm, truncnorm

LINEAR = "eregress lwage age i.female, entreat(trained = distance age, povariance pocorrelation)"
CONTINUOUS = "eprobit promoted age, endogenous(school = parent_school)"
TREATED = "eprobit promoted age, entreat(trained = distance age, pocorrelation)"
ORDERED = "eoprobit satisfaction age i.female, select(works = age children)"
HECKOPROBIT = "heckoprobit satisfaction age i.female, select(works = age children)"


def binormal(first, second, rho):
    points = np.column_stack([np.clip(first, -9, 9), np.clip(second, -9, 9)])[:40]
    return multivariate_normal(cov=[[1, rho], [rho, 1]]).cdf(points)


def test_a_continuous_covariate_shifts_and_narrows_the_error(fitted):
    fit = fitted(CONTINUOUS)
    index, rho = fit.predict("xb"), fit.value("_b[/corr(e.school,e.promoted)]")
    residual = (fit["school"] - fit.predict("equation(school)")) / np.sqrt(fit.value("_b[/var(e.school)]"))
    assert_allclose(index, fit["_b[age]*age + _b[school]*school + _b[_cons]"])
    assert_allclose(fit.predict(), norm.cdf((index + rho * residual) / np.sqrt(1 - rho**2)))
    for options in ("fix(school)", "fixedasf", "noasf mean"):
        assert_allclose(fit.predict(options), norm.cdf(index))


def test_target_moves_the_index_alone_and_base_the_error_alone(fitted):
    fit = fitted(CONTINUOUS)
    targeted, own = fit.predict("target(school = 16 age = (age + 1))"), fit.predict()
    fit("generate school0 = school\nreplace school = 16\nreplace age = age + 1")
    assert_allclose(fit.predict("base(school = school0)"), targeted)
    assert np.abs(fit.predict() - targeted).max() > 0.05 and np.abs(own - targeted).max() > 0.05


def test_a_linear_outcome_with_a_binary_treatment(fitted):
    fit = fitted(LINEAR)
    choice, treated = fit.predict("xb equation(trained)"), fit["trained"] == 1
    hazard = np.where(treated, norm.pdf(choice) / norm.cdf(choice), -norm.pdf(choice) / norm.cdf(-choice))
    loading = [
        fit.value(f"_b[/corr(e.trained,e.lwage)#{t}.trained]*sqrt(_b[/var(e.lwage)#{t}.trained])") for t in (0, 1)
    ]
    untreated_index, treated_index = (fit.predict(f"xb target(trained = {t})") for t in (0, 1))
    assert_allclose(fit.predict(), fit.predict("xb") + np.where(treated, loading[1], loading[0]) * hazard)
    assert_allclose(fit.predict("pomean tlevel(1)"), treated_index)
    assert_allclose(fit.predict("te"), treated_index - untreated_index)
    assert_allclose(fit.predict("tet"), treated_index - untreated_index + (loading[1] - loading[0]) * hazard)
    assert_allclose(fit.predict("equation(trained)"), norm.cdf(choice))


def test_a_binary_outcome_with_a_binary_treatment(fitted):
    fit = fitted(TREATED)
    sign = 2 * fit["trained"] - 1
    choice = sign * fit.predict("xb equation(trained)")
    indexes = [fit.predict(f"xb target(trained = {t})") for t in (0, 1)]
    given = []
    for t in (0, 1):
        rho = fit.value(f"_b[/corr(e.trained,e.promoted)#{t}.trained]")
        joint = np.where(sign[:40] > 0, binormal(indexes[t], choice, rho), binormal(indexes[t], choice, -rho))
        given.append(joint / norm.cdf(choice[:40]))
    assert_allclose(fit.predict("te"), norm.cdf(indexes[1]) - norm.cdf(indexes[0]))
    assert_allclose(fit.predict("tet")[:40], given[1] - given[0], atol=1e-9)
    assert_allclose(fit.predict("pr")[:40], np.where(sign[:40] > 0, given[1], given[0]), atol=1e-9)


def test_an_ordinal_covariate_confines_its_error_to_a_range(fitted):
    fit = fitted("eregress lwage age, endogenous(satisfaction = distance school, oprobit)")
    cuts = np.array([-np.inf, fit.value("_b[/satisfaction:cut1]"), fit.value("_b[/satisfaction:cut2]"), np.inf])
    known = ~np.isnan(fit["satisfaction"])
    level, index = fit["satisfaction"][known].astype(int), fit.predict("xb equation(satisfaction)")[known]
    loading = fit.value("_b[/corr(e.satisfaction,e.lwage)]*sqrt(_b[/var(e.lwage)])")
    lower, upper = cuts[level - 1] - index, cuts[level] - index
    error = (norm.pdf(lower) - norm.pdf(upper)) / (norm.cdf(upper) - norm.cdf(lower))
    assert_allclose((fit.predict() - fit.predict("xb"))[known], loading * error, atol=1e-10)
    assert np.isnan(fit.predict()[~known]).all()


def test_bounds_may_be_numbers_variables_or_missing(fitted):
    fit = fitted("eintreg lwage_lo lwage_hi age school")
    mean, deviation = fit.predict()[:50], np.sqrt(fit.value("_b[/var(e.lwage_lo)]"))
    lower, upper = np.nan_to_num(fit["lwage_lo"], nan=-np.inf)[:50], np.nan_to_num(fit["lwage_hi"], nan=np.inf)[:50]
    ends = (lower - mean) / deviation, (upper - mean) / deviation
    assert_allclose(fit.predict("pr(lwage_lo, lwage_hi)")[:50], norm.cdf(ends[1]) - norm.cdf(ends[0]))
    assert_allclose(fit.predict("e(lwage_lo, lwage_hi)")[:50], truncnorm.mean(*ends, mean, deviation))
    z = (mean - 2.5) / deviation
    assert_allclose(fit.predict("ystar(2.5, .)")[:50], 2.5 + deviation * (z * norm.cdf(z) + norm.pdf(z)))
    assert_allclose(fit.predict("expmean")[:50], np.exp(mean + deviation**2 / 2))


def test_an_ordered_outcome_has_a_probability_for_each_level_in_every_row(fitted):
    fit = fitted(ORDERED)
    assert "(option pr assumed; average structural function probability)" in fit("predict double p*")
    index = fit.predict("xb")
    assert_allclose(fit["p1"], norm.cdf(fit.value("_b[/satisfaction:cut1]") - index))
    assert_allclose(fit["p1 + p2 + p3"], 1)
    assert_allclose(fit.predict("mean"), fit["p1 + 2*p2 + 3*p3"])
    for options, name in (("", "p1"), ("outlevel(3)", "p3"), ("pr outlevel(#2)", "p2")):
        assert_allclose(fit.predict(options), fit[name])


def test_random_effects_are_added_to_the_errors(fitted):
    fit = fitted("xtset id year\nxteprobit healthy age i.exercise", "patients")
    assert_allclose(fit.predict(), norm.cdf(fit.predict("xb") / np.sqrt(1 + fit.value("_b[/var(healthy[id])]"))))


def test_heckoprobit_has_its_own_statistics(fitted):
    fit = fitted(HECKOPROBIT)
    index, choice, rho = fit.predict("xb"), fit.predict("xbsel"), np.tanh(fit.value("_b[/athrho]"))
    upper, lower = (binormal(choice, fit.value(f"_b[/cut{h}]") - index, -rho) for h in (2, 1))
    selected, other, chance = (fit.predict(options) for options in ("p1 outcome(2)", "p0 outcome(#2)", "psel"))
    assert_allclose(selected[:40], upper - lower, atol=1e-9)
    assert_allclose(selected + other, fit.predict("outcome(2)"))
    assert_allclose(chance, norm.cdf(choice))
    assert_allclose(fit.predict("pcond1 outcome(2)"), selected / chance)
    assert_allclose(fit.predict("pcond0 outcome(2)"), other / (1 - chance))
    design = np.column_stack([fit["age"], fit["children"], np.ones(3000)])
    variance = fit.session.estimates.V[3:6, 3:6]
    assert_allclose(fit.predict("stdpsel") ** 2, np.einsum("ij,jk,ik->i", design, variance, design))


def test_offsets_enter_unless_left_out(fitted):
    fit = fitted("generate push = distance / 20\neprobit promoted age, offset(push)")
    assert_allclose(fit.predict("xb") - fit.predict("xb nooffset"), fit["push"])


def test_a_row_needs_what_is_conditioned_on_but_not_the_outcome(fitted):
    fit = fitted(CONTINUOUS)
    fit("replace parent_school = . in 1/2\nreplace age = . in 3")
    assert "(3 missing values generated)" in fit("predict p")
    assert "(1 missing value generated)" in fit("predict index, xb")
    assert "(2,993 missing values generated)" in fit("predict few in 1/10")
    assert fit.session.data["p"].type == "float"


@pytest.mark.parametrize(("model", "count"), [(LINEAR, 6), (HECKOPROBIT, 5)])
def test_scores_rebuild_the_outer_product_variance(fitted, model, count):
    fit = fitted(f"{model} vce(opg)")
    fit("predict double s*, scores")
    estimates = fit.session.estimates
    equations = [equation.name for equation in estimates.specification.equations]
    ancillary = iter(range(3, count + 1))
    columns = [
        fit[
            f"s{equations.index(name.equation) + 1} * {name.name}"
            if name.equation in equations
            else f"s{next(ancillary)}"
        ]
        for name in estimates.names
    ]
    free = np.diag(estimates.V) > 0
    scores = np.nan_to_num(np.column_stack(columns))[fit["e(sample)"] == 1][:, free]
    assert f"s{count + 1}" not in fit.session.data
    assert_allclose(np.linalg.inv(scores.T @ scores), estimates.V[np.ix_(free, free)], rtol=1e-5, atol=1e-9)


def test_panel_scores_sum_to_each_panels_own(fitted):
    fit = fitted("xtset id year\nxteregress fitness age, vce(opg)", "patients")
    fit("predict double s*, scores")
    totals = np.column_stack([fit[f"s{k}"].reshape(500, 5).sum(axis=1) for k in range(1, 5)])
    assert_allclose(np.linalg.inv(totals.T @ totals), fit.session.estimates.V, rtol=1e-5)


@pytest.mark.parametrize(
    ("model", "line", "code", "words"),
    [
        (LINEAR, "predict p, xb mean", 198, "only one statistic"),
        (LINEAR, "predict p, pr", 198, "lwage, which is continuous"),
        (LINEAR, "predict p, te tlevel(0)", 198, "control level"),
        (LINEAR, "predict p, te tlevel(2)", 198, "2 is not a level of trained"),
        (LINEAR, "predict p, xb tlevel(1)", 198, "tlevel()"),
        (LINEAR, "predict p, te equation(trained)", 198, "main equation"),
        (LINEAR, "predict p, outlevel(1)", 198, "outcome level"),
        (LINEAR, "predict p, equation(wages)", 303, "lwage, trained"),
        (LINEAR, "predict p, pomean", 102, "too few"),
        (LINEAR, "predict p q", 103, "too many"),
        (LINEAR, "predict age", 110, "already defined"),
        (LINEAR, "predict p, pr(3, 1)", 198, "lower bound"),
        (LINEAR, "predict p, target(distance = 1)", 198, "distance is not a variable of the predicted equation"),
        (LINEAR, "predict p, target(trained = 3)", 198, "3 is not a level"),
        (LINEAR, "predict p, fix(age)", 198, "endogenous"),
        (CONTINUOUS, "predict p, te", 322, "entreat()"),
        (CONTINUOUS, "predict p, e(0, 1)", 198, "binary"),
        (ORDERED, "predict p, outlevel(7)", 198, "its levels are 1, 2, 3"),
        (ORDERED, "predict p q, pr", 102, "3 (or a stub*)"),
        (HECKOPROBIT, "predict p, te", 198, "option te not allowed"),
        ("", "predict p", 301, "last estimates not found"),
    ],
)
def test_refusals_leave_the_data_alone(fitted, model, line, code, words):
    fit = fitted(model)
    data, error = fit.session.data, fit.fails(line)
    assert (error.code, fit.session.data) == (code, data)
    assert words in error.message


def test_a_treatment_level_that_the_fit_never_saw_has_no_prediction(fitted):
    fit = fitted("eregress lwage age if region < 3, extreat(region)")
    assert (np.isnan(fit.predict()) == (fit["region"] == 3)).all()
