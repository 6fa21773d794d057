"""contrast and pwcompare against test and lincom, and the adjustments against SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

MODEL = "eprobit promoted i.region##i.female i.region#c.age, select(works = children i.region)"
LINEAR = "regress lwage i.region age"


def combination(fit, expression):
    fit(f"lincom {expression}")
    return [fit.value("r(estimate)"), fit.value("r(se)")]


def test_a_main_effect_averages_over_the_other_factors_levels(fitted):
    fit = fitted(MODEL)
    expected = [combination(fit, f"{level}.region + {level}.region#1.female / 2") for level in (2, 3)]
    assert_allclose(fit.margins("contrast r.region").T, expected)
    share = fit["female"].mean()
    expected = combination(fit, f"2.region + {share:.17g} * 2.region#1.female")
    assert_allclose(fit.margins("contrast r.region, asobserved")[:, 0], expected)
    assert_allclose(fit.margins("contrast r.region, equation(works)")[:, 0], combination(fit, "[works]2.region"))


def test_custom_contrasts_take_their_weights_and_are_tested_together(fitted):
    fit = fitted(LINEAR)
    expected = [combination(fit, each) for each in ("2.region", "3.region - 2.region / 2")]
    for command in ("contrast", "margins"):
        assert_allclose(fit.margins(command + " {region -1 1} {region -.5 -.5 1}").T, expected)
    joint = fit.value("r(F)[1,3]")
    fit("testparm i.region")
    assert_allclose(joint, fit.value("r(F)"))
    fit = fitted(MODEL)
    expected = [combination(fit, each) for each in ("3.region", "3.region + 3.region#1.female")]
    assert_allclose(fit.margins("contrast {region -1 0 1}@female").T, expected)


@pytest.mark.parametrize(
    ("term", "restrictions", "tests"),
    [
        ("region#female", "2.region#1.female 3.region#1.female", 1),
        ("region#c.age", "1.region#c.age = 2.region#c.age = 3.region#c.age", 1),
        ("region@female", "[promoted]: 2.region 3.region", 3),
    ],
)
def test_a_term_without_an_operator_gets_joint_tests_only(fitted, term, restrictions, tests):
    fit = fitted(MODEL)
    fit(f"test {restrictions}")
    expected = [fit.value(f"r({name})") for name in ("chi2", "df", "p")]
    assert "conf. interval" not in fit(f"contrast {term}")
    assert_allclose([fit.r(name)[0, 0] for name in ("chi2", "df", "p")], expected)
    assert fit.r("p").size == tests


def test_pwcompare_lists_every_pair(fitted):
    fit = fitted(LINEAR)
    expected = [combination(fit, pair) for pair in ("2.region", "3.region", "3.region - 2.region")]
    assert "South vs Centre" in fit("pwcompare region, post")
    assert_allclose(fit.r("table_vs")[:2].T, expected)
    assert "South vs Centre" in fit("pwcompare")


@pytest.mark.parametrize("method", ["bonferroni", "sidak", "scheffe"])
def test_adjustments_for_many_comparisons(fitted, method):
    fit = fitted(LINEAR)
    df = fit.value("e(df_r)")
    fit(f"pwcompare region, effects mcompare({method})")
    b, se, t, p, _, upper = fit.r("table_vs")[:6]
    plain = 2 * stats.t.sf(np.abs(t), df)
    expected, critical = {
        "bonferroni": (np.minimum(3 * plain, 1), stats.t.isf(0.025 / 3, df)),
        "sidak": (1 - (1 - plain) ** 3, stats.t.isf((1 - 0.95 ** (1 / 3)) / 2, df)),
        "scheffe": (stats.f.sf(t**2 / 2, 2, df), np.sqrt(2 * stats.f.isf(0.05, 2, df))),
    }[method]
    assert_allclose([p, upper], [expected, b + critical * se])


@pytest.mark.parametrize(
    ("model", "line", "code", "words"),
    [
        (MODEL, "contrast", 100, "needs a factor term"),
        (MODEL, "contrast female, equation(works)", 111, "female not found in equation works"),
        (MODEL, "contrast p.region", 198, "polynomial"),
        (MODEL, "contrast {region 1 1}", 198, "sum to 0"),
        (MODEL, "contrast {region 1 -1 0 0}", 198, "only 3 levels"),
        (MODEL, "contrast {region 1 -1}#{female 1 -1}", 198, "custom contrast"),
        (MODEL, "contrast {_all 1 -1}", 198, "one factor"),
        (MODEL, "contrast region@region", 198, "both sides"),
        (MODEL, "contrast region, wald nowald", 184, "nowald"),
        (MODEL, "pwcompare r.region", 198, "no contrast operators"),
        (MODEL, "margins region#c.age", 198, "dydx(age)"),
        ("eoprobit satisfaction age, extreat(trained)", "contrast trained", 322, "estat teffects"),
    ],
)
def test_refusals(fitted, model, line, code, words):
    error = fitted(model).fails(line)
    assert error.code == code and words in error.message
