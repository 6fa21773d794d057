"""Small things that do-files and readers of Stata's logs rely on."""

import re

import numpy as np
import pytest


@pytest.fixture
def training(stata):
    stata.use("training")
    stata("keep in 1/500")
    return stata


@pytest.mark.parametrize(
    ("command", "is_shown"),
    [
        ("regress school age [aweight = w]", True),
        ("regress school age [pweight = w]", True),
        ("regress school age [fweight = w]", False),
        ("ivregress 2sls school (age = distance) [aweight = w]", True),
        ("intreg school school age [aweight = w]", True),
        ("correlate school age [aweight = w]", True),
    ],
)
def test_the_sum_of_weights_is_that_of_the_sample(training, command, is_shown):
    training("generate w = _n\nreplace age = . in 1/10")
    assert ("(sum of wgt is 125,195)" in training(command)) == is_shown


@pytest.mark.parametrize(
    ("command", "df"),
    [
        ("regress school age distance, vce(cluster three)", 1),
        ("probit works age distance, vce(cluster three)", 1),
        ("regress school age distance i.ten, vce(cluster ten)", 1),
        ("ivregress 2sls school age female children (distance = parent_school), vce(cluster three)", 2),
        ("eregress lwage age female school, select(works = children) vce(cluster three)", 2),
    ],
)
def test_with_too_few_clusters_the_model_has_the_degrees_of_freedom_of_its_variance(training, command, df):
    output = training(f"generate three = mod(_n, 3)\ngenerate ten = mod(_n, 10)\n{command}")
    assert training.value("e(df_m)") == df
    assert training.value("missing(e(F)) & missing(e(chi2)) & missing(e(p))")
    assert re.search(rf"(F|chi2)\({df}[,)].*= +\.\n", output)


def test_with_just_enough_clusters_the_model_is_tested(training):
    training("generate four = mod(_n, 4)\nregress school age distance, vce(cluster four)\ntest age distance")
    assert (training.value("e(df_m)"), training.value("e(F)")) == pytest.approx((2, training.value("r(F)")))


@pytest.mark.parametrize("command", ["heckman lwage", "heckprobit promoted", "heckoprobit promoted"])
def test_the_old_name_of_the_unselected(training, command):
    training(f"{command} age, select(works = children age)")
    assert training.value("e(N_cens)") == training.column("works").count(0)


@pytest.mark.parametrize("command", ["ivregress 2sls works", "ivprobit works"])
def test_the_old_names_of_the_instruments(training, command):
    training(f"{command} age (school = distance)")
    assert (training.value("e(instd)"), training.value("e(insts)")) == ("school", "age distance")


@pytest.mark.parametrize("weights", ["", "[aweight = weight]"])
def test_mean_stores_each_groups_size_and_deviation(training, weights):
    training(f"mean school age {weights}, over(female)\nsummarize age if female {weights}")
    found = [training.value(name) for name in ("e(N_over)", "e(rank)", "e(_N)[1, 4]", "e(sd)[1, 4]")]
    assert found == pytest.approx([2, 4, training.value("r(N)"), training.value("r(sd)")])


def test_xtreg_shows_eight_digits(stata):
    x, e = np.random.default_rng(1).normal(size=(2, 100))
    stata.load(x=x, y=x + e / 2, id=np.arange(100) // 5)
    shown = re.search(r"sigma_e \|  (\.\d{8})\n", stata("xtreg y x, fe i(id)"))
    assert float(shown[1]) == round(stata.value("e(sigma_e)"), 8)


def test_firststage_gives_critical_values_unless_the_variance_is_robust(training):
    output = training("ivregress 2sls lwage age (school = parent_school distance)\nestat firststage")
    assert "  2SLS size of nominal 5% Wald test  |  19.93   11.59    8.75    7.25\n" in output
    assert training.value("r(mineigcv)[3, 1]") == 8.68
    training("ivregress 2sls lwage age (school = parent_school distance), vce(robust)")
    assert "Critical Values" not in training("estat firststage")
    assert "Critical Values" in training("estat firststage, forcenonrobust")


def test_fvset_design_is_stored_with_the_fit_and_obeyed_by_margins_and_contrast(training):
    def estimates(command):
        training(command)
        return training.session.r.matrix("b").values

    model = "regress school i.region##i.female"
    training(model)
    balanced, observed = estimates("margins female, at((asbalanced) region)"), estimates("margins female")
    contrasts = estimates("contrast r.female"), estimates("contrast r.female, asobserved")
    assert not np.allclose(balanced, observed) and not np.allclose(*contrasts)

    training(f"fvset design asbalanced region works\n{model}\nfvset clear _all")
    assert training.value("e(asbalanced)") == "region"
    assert estimates("margins female") == pytest.approx(balanced)
    assert estimates("margins female, asobserved") == pytest.approx(observed)

    training(f"fvset design asobserved region\n{model}")
    assert training.value("e(asobserved)") == "region"
    assert estimates("contrast r.female") == pytest.approx(contrasts[1])
    assert estimates("contrast r.female, asbalanced") == pytest.approx(contrasts[0])
    assert estimates("margins female") == pytest.approx(observed)


def test_predict_keeps_the_rows_that_a_perfect_predictor_with_a_fraction_left_in(training):
    training("generate dose = cond(works & _n < 30, 0.7, 0.1)\nprobit works age dose\npredict p")
    training("count if !missing(p)")
    assert 0 < training.value("r(N)") == training.value("e(N)") < 500
