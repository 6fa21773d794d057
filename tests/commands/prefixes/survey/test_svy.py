"""Survey variances against their formulas, written out with loops."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.linalg import hadamard

MODEL = "eprobit promoted age, entreat(trained = distance, nointeract)"


@pytest.fixture
def survey(stata):
    stata.use("training")
    stata("svyset town [pweight = weight], strata(region)")
    return stata


def frame(stata, *names):
    return pd.DataFrame({name: stata.column(name) for name in ("region", "town", "weight", *names)}, dtype=float)


def spread(totals):
    return len(totals) / (len(totals) - 1) * ((totals - totals.mean()) ** 2).sum()


def with_scores(data, members=1):
    weights = data.weight * members
    return data.assign(score=weights * (data.age - np.average(data.age, weights=weights)) / weights.sum())


def test_two_stages_with_finite_populations(survey):
    survey("""
        generate towns = 50
        generate household = mod(_n, 4)
        generate rate = .25
        svyset town [pw = weight], strata(region) fpc(towns) || household, fpc(rate)
        svy: mean age
    """)
    variance = 0.0
    for _, stratum in with_scores(frame(survey, "age", "household")).groupby("region"):
        variance += (1 - 20 / 50) * spread(stratum.groupby("town").score.sum())
        for _, town in stratum.groupby("town"):
            variance += 20 / 50 * (1 - 0.25) * spread(town.groupby("household").score.sum())
    assert survey.value("_se[age]") == pytest.approx(np.sqrt(variance))


def test_a_subpopulation_keeps_the_whole_design(survey):
    survey("svy, subpop(female if town != 3 & region < 3): regress age")
    data = frame(survey, "age", "female")
    data = with_scores(data, (data.female == 1) & (data.town != 3) & (data.region < 3))
    variance = sum(spread(stratum.groupby("town").score.sum()) for _, stratum in data.groupby("region"))
    assert survey.value("_se[_cons]") == pytest.approx(np.sqrt(variance))
    assert [survey.value(f"e({name})") for name in ("N_psu", "N_strata_omit", "df_r")] == [40, 1, 38]


def test_without_strata_it_is_the_cluster_variance_with_t_and_f(survey):
    survey(f"{MODEL.replace(',', ' [pw=weight],', 1)} vce(cluster town) \n test age 1.trained")
    clustered, chi2 = survey.session.estimates, survey.value("r(chi2)")
    survey(f"svyset town [pw = weight] \n svy: {MODEL} \n test age 1.trained")
    assert_allclose(survey.session.estimates.V, clustered.V, rtol=1e-6, atol=1e-12)
    assert (survey.value("r(F)"), survey.value("r(df_r)")) == pytest.approx((chi2 * 58 / (2 * 59), 58))
    assert survey.value("e(F)") == pytest.approx(survey.value("r(F)"))
    assert survey.value("missing(e(ll))") == 1


@pytest.mark.parametrize("subpop", ["", ", subpop(female)"])
def test_treatment_effect_has_the_designs_variance_and_degrees_of_freedom(survey, subpop):
    survey(f"svy{subpop}: {MODEL} \n estat teffects{subpop}")
    effect, error, lower = (survey.value(f"r(table)[{row}, 1]") for row in (1, 2, 5))
    assert lower == pytest.approx(effect - stats.t.ppf(0.975, 57) * error)

    rows, variance = "if female" if subpop else "", 0.0
    survey("generate double replicate = .")
    for region in (1, 2, 3):
        effects = []
        for town in range(20 * region - 19, 20 * region + 1):
            survey(f"replace replicate = weight * cond(region == {region}, (town != {town}) * 20 / 19, 1)")
            survey(f"quietly {MODEL.replace(',', f' {rows} [iw=replicate],', 1)} \n quietly estat teffects")
            effects.append(survey.value("r(table)[1, 1]"))
        variance += 19 * np.var(effects)
    assert error == pytest.approx(np.sqrt(variance), rel=0.05)  # the jackknife agrees to first order


@pytest.mark.parametrize("subpop", ["", ", subpop(female)"])
def test_an_unconditional_margin_of_a_linear_model_is_the_survey_mean(survey, subpop):
    survey("tostring region, replace \n replace weight = 0 if town == 5 \n replace female = 0 if town == 7")
    survey(f"generate towns = 50 \n svyset, fpc(towns) noclear \n svy{subpop}: mean age")
    expected = survey.value("_b[age]"), survey.value("_se[age]")
    survey(f"svy{subpop}: quietly regress age school children \n svyset _n")  # the fit keeps its own design
    shown = survey(f"margins {subpop or ','} vce(unconditional)")
    assert (survey.value("r(table)[1, 1]"), survey.value("r(table)[2, 1]")) == pytest.approx(expected)
    assert "Number of PSUs   = 60" in shown and "repeat subpop()" not in shown
    assert ("repeat subpop()" in survey("margins")) == bool(subpop)


def test_poststrata_fix_the_groups_shares(survey):
    survey("""
        generate sex = cond(female, "woman", "man")
        generate size = cond(female, 90000, 30000)
        svyset town [pw = weight], strata(region) poststrata(sex) postweight(size)
        replace age = . in 1/100
        svy: mean age female
    """)
    data = frame(survey, "age", "female", "size").dropna()
    data["weight"] *= data["size"] / data.groupby("female").weight.transform("sum")
    means = (data.weight * data.age).groupby(data.female).transform("sum") / data["size"]
    data["score"] = data.weight * (data.age - means) / 120_000
    error = np.sqrt(sum(spread(stratum.groupby("town").score.sum()) for _, stratum in data.groupby("region")))
    expected = np.average(data.age, weights=data.weight), error, 120_000
    assert (survey.value("_b[age]"), survey.value("_se[age]"), survey.value("e(N_pop)")) == pytest.approx(expected)
    assert (survey.value("_b[female]"), survey.value("_se[female]")) == pytest.approx((0.75, 0), abs=1e-12)
    survey("svy: regress age school \n margins, vce(unconditional)")
    assert (survey.value("r(table)[1, 1]"), survey.value("r(table)[2, 1]")) == pytest.approx(expected[:2])
    survey("svy jackknife: mean age female")
    assert (survey.value("_se[age]"), survey.value("_se[female]")) == pytest.approx((error, 0), rel=0.01, abs=1e-12)


def test_design_effects(survey):
    survey("svy: mean age \n estat effects")
    data = frame(survey, "age")
    simple = np.cov(data.age, aweights=data.weight, ddof=0) / (len(data) - 1)
    assert survey.value("r(deff)[1, 1]") == pytest.approx(survey.value("_se[age]") ** 2 / simple)
    survey("generate rate = .2 \n generate five = 5 \n svyset [pw = five], fpc(rate) \n svy: probit works age")
    survey("estat effects")
    assert (survey.value("r(deff)[1, 1]"), survey.value("r(deft)[1, 1]")) == pytest.approx((1, np.sqrt(0.8)))


def test_jackknife_weights_carry_their_multipliers_and_strata_as_characteristics(survey):
    survey("generate stratum = mod(town, 3) \n generate half = mod(_n, 2)")
    survey("svyset [pw=weight], psu(half) strata(stratum) \n svy jackknife: mean age")
    expected = survey.value("_se[age]"), survey.value("e(df_r)")
    for number in range(6):
        survey(f"generate double j{number} = weight * cond(stratum == {number // 2}, 2 * (half == {number % 2}), 1)")
        survey(f"char j{number}[jk_multiplier] .5 \n char j{number}[jk_stratum] {number // 2}")
    survey("svyset [pw=weight], vce(jackknife) \n char _dta[_svy_jkrw] j0 j1 j2 j3 j4 j5 \n char _dta[_svy_mse] off")
    survey("svy: mean age")
    assert (survey.value("_se[age]"), survey.value("e(df_r)")) == pytest.approx(expected)


def test_a_failed_replicate_does_not_erase_its_stratum(survey):
    survey("generate half = mod(_n, 2) \n svyset half [pw=weight], strata(region)")
    survey("generate other = cond(region == 1 & half, 2 + _n / 1000, 0) \n svy jackknife: regress age other")
    assert survey.value("e(N_misreps)") == 1  # without that unit, `other` is always 0
    data = frame(survey, "age", "half", "other")
    full, variance = survey.value("_b[_cons]"), 0.0
    for region in (1, 2, 3):
        kept = [data.weight * np.where(data.region == region, 2 * (data.half == half), 1) for half in (1, 0)]
        constants = [np.polyfit(data.other, data.age, 1, w=np.sqrt(each))[1] for each in kept[: 2 - (region == 1)]]
        variance += (constants[0] - full) ** 2 if region == 1 else np.var(constants)
    assert survey.value("_se[_cons]") == pytest.approx(np.sqrt(variance))


def test_replicate_weights(survey):
    survey("generate stratum = mod(town, 7) \n generate half = mod(_n, 2)")
    survey("svyset half [pw=weight], strata(stratum) \n svy: mean age")
    linearized = survey.value("_se[age]")
    for number, signs in enumerate(hadamard(8)[:, 1:], start=1):
        plus = ", ".join(["-1", *map(str, np.flatnonzero(signs > 0))])
        survey(f"generate double r{number} = weight * cond(inlist(stratum, {plus}, -2) == half, 1.5, .5)")
    means = [np.average(survey.column("age"), weights=survey.column(f"r{number}")) for number in range(1, 9)]
    for settings, factor, df in (
        ("brrweight(r1-r8) fay(.5) vce(brr)", 4, 7),
        ("bsrweight(r1-r8) bsn(3) vce(bootstrap)", 3, None),
        ("jkrweight(r1-r8) vce(jackknife)", 7, 7),
        ("jkrweight(r1-r8, multiplier(.25)) vce(jackknife) dof(30)", 2, 30),
    ):
        survey(f"svyset [pw=weight], {settings} \n svy: regress age")
        assert survey.value("_se[_cons]") == pytest.approx(np.sqrt(factor * np.var(means)), rel=1e-6)
        assert survey.session.estimates.df == df
    survey("svyset [pw=weight], brrweight(r1-r8) fay(.5) \n svy brr, mse: mean age")
    assert survey.value("_se[age]") == pytest.approx(linearized, rel=0.02)


def test_a_stratum_with_one_unit(survey):
    survey("replace region = 4 if town == 1")
    assert "single sampling unit" in survey("svy: mean age")
    assert survey.value("_se[age]") == 0
    assert "single sampling unit" in survey("quietly svy: probit works age \n margins, vce(unconditional)")
    data = with_scores(frame(survey, "age"))
    towns = data.groupby("town").score.sum()
    others = sum(
        spread(stratum.groupby("town").score.sum()) for region, stratum in data.groupby("region") if region < 4
    )
    for rule, variance in (
        ("certainty", others),
        ("scaled", others * 4 / 3),
        ("centered", others + (towns[1] - towns.mean()) ** 2),
    ):
        survey(f"svyset, singleunit({rule}) noclear \n svy: mean age")
        assert survey.value("_se[age]") == pytest.approx(np.sqrt(variance)), rule
    survey("svydescribe, generate(alone) \n assert alone == (town == 1)")
    assert survey.value("r(N_single)") == 1


def test_settings_are_saved_with_the_data_and_replay_works(survey):
    first = survey("svy: heckoprobit satisfaction age, select(works = children)")
    assert survey("svy") in first
    survey("save design \n clear all \n use design \n svyset")
    assert (survey.value("r(su1)"), survey.value("r(wvar)")) == ("town", "weight")


def test_mean_agrees_with_summarize_and_with_regress(survey):
    survey("summarize age [aw=weight] if region == 2 \n scalar error = r(sd) / sqrt(r(N))")
    survey("mean age [aw=weight], over(region)")
    assert survey.value("_se[c.age@2.region]") == pytest.approx(survey.value("error"))
    for options in ("[fw=children]", "[pw=weight]", ", vce(cluster town)"):
        survey(f"regress age {options}")
        expected = survey.value("_b[_cons]"), survey.value("_se[_cons]"), survey.value("e(df_r)")
        survey(f"mean age {options}")
        assert (survey.value("_b[age]"), survey.value("_se[age]"), survey.value("e(df_r)")) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("command", "code"),
    [
        ("svyset, clear \n svy: mean age", 119),
        ("svy: summarize age", 322),
        ("svy: regress lwage age [pw=weight]", 101),
        ("svy: regress lwage age, vce(robust)", 198),
        ("svy brr: mean age", 198),
        ("svyset town, poststrata(female)", 198),
        ("svyset town, poststrata(female) postweight(age) \n svy: mean age", 461),
        ("char _dta[_svy_calmethod] rake \n svy: mean age", 198),
        ("regress age \n estat effects", 321),
        ("svy, subpop(if age > 99): mean age", 461),
        ("svyset town, fpc(age) \n svy: mean age", 461),
        ("generate few = 5 \n svyset town, fpc(few) \n svy: mean age", 462),
    ],
)
def test_refusals(survey, command, code):
    assert survey.fails(command).code == code


@pytest.mark.parametrize("line", ["mean age", "mean age, over(region)", "svy: mean age"])
def test_the_header_of_mean_ends_where_its_table_does(stata, line):
    stata.use("training")
    stata("svyset _n")
    lines = stata(line).splitlines()
    (header,) = (text for text in lines if "Number of obs" in text)
    assert len(header) == len(lines[-1]) == max(map(len, lines))


def test_noclear_keeps_the_later_stages(survey):
    survey("generate rate = .25\nsvyset town [pw = weight]||_n, fpc(rate)\nsvyset, noclear strata(region)")
    assert [survey.value(f"r({name})") for name in ("stages", "strata1", "fpc2")] == [2, "region", "rate"]


def test_options_of_the_prefix_are_obeyed_or_refused(survey):
    assert "Number of obs" not in survey("svy, noheader: tabulate female")
    survey("svy: mean age")
    for line in ("svy, subpop(female)", "svy jackknife", "svy jackknife, vce(linearized): mean age"):
        assert survey.fails(line).code == 198


def test_each_cell_of_a_large_table_has_its_own_name(survey):
    survey("generate a = mod(_n, 11)\ngenerate b = mod(_n, 12)\nsvy: tabulate a b")
    names = [stripe.name for stripe in survey.session.estimates.names]
    assert (names[0], len(set(names))) == ("p0101", 11 * 12)
