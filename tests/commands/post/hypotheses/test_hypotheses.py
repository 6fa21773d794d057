"""Tests and functions of the coefficients, against their formulas written out."""

import numpy as np
import pytest
from scipy import stats

MODEL = "eregress lwage age school, entreat(trained = distance age, nointeract)"


@pytest.fixture
def fit(stata):
    stata.use("training")
    stata(MODEL)
    return stata


def parts(stata, *names):
    estimates = stata.session.estimates
    positions = [list(map(str, estimates.names)).index(name) for name in names]
    return estimates.b[positions], estimates.V[np.ix_(positions, positions)]


@pytest.mark.parametrize(
    ("command", "names"),
    [
        ("test age", ["lwage:age", "trained:age"]),
        ("test [lwage]age school", ["lwage:age", "lwage:school"]),
        ("test [trained]", ["trained:distance", "trained:age"]),
        ("test [#2], constant", ["trained:distance", "trained:age", "trained:_cons"]),
        ("test [trained]: age", ["trained:age"]),
        ("test (lwage:age = 0) (_b[1.trained])", ["lwage:age", "lwage:1.trained"]),
        (
            "test school, notest \n test /corr(e.lwage,e.trained), accumulate",
            ["lwage:school", "/corr(e.trained,e.lwage)"],
        ),
        ("testparm i.trained dist*", ["lwage:1.trained", "trained:distance"]),
        ("testparm age, equation(trained)", ["trained:age"]),
    ],
)
def test_joint_tests(fit, command, names):
    fit(command)
    b, V = parts(fit, *names)
    chi2 = b @ np.linalg.solve(V, b)
    assert (fit.value("r(chi2)"), fit.value("r(df)")) == pytest.approx((chi2, len(names)))
    assert fit.value("r(p)") == pytest.approx(stats.chi2.sf(chi2, len(names)))


@pytest.mark.parametrize(
    "command", ["test [lwage = trained]: age", "testparm age, equal", "testnl _b[lwage:age] = _b[trained:age]"]
)
def test_equality_across_equations(fit, command):
    fit(command)
    (first, second), V = parts(fit, "lwage:age", "trained:age")
    assert fit.value("r(chi2)") == pytest.approx((first - second) ** 2 / (V[0, 0] + V[1, 1] - 2 * V[0, 1]))


def test_a_base_level_is_a_dropped_constraint(fit):
    assert "Constraint 1 dropped" in fit("test 0.trained")
    assert (fit.value("r(df)"), fit.value("r(drop)")) == (0, 1)


def test_lincom_takes_scalars_and_functions(fit):
    fit("scalar two = 2 \n lincom two*age - school/ln(4) + 1, df(10)")
    b, V = parts(fit, "lwage:age", "lwage:school")
    weights = np.array([2, -1 / np.log(4)])
    se = np.sqrt(weights @ V @ weights)
    assert fit.value("r(ub)") == pytest.approx(weights @ b + 1 + stats.t.ppf(0.975, 10) * se)


def test_nlcom_is_the_delta_method_and_posts(fit):
    (age, school), V = parts(fit, "lwage:age", "lwage:school")
    gradient = np.array([1 / school, -age / school**2])
    fit("nlcom (ratio: _b[age]/_b[school]) (exp(_b[age])), post")
    assert fit.value("_se[ratio]") == pytest.approx(np.sqrt(gradient @ V @ gradient), rel=1e-8)
    assert fit.value("_b[_nl_2]") == pytest.approx(np.exp(age))


def test_predictnl_agrees_with_nlcom_in_a_row(fit):
    fit("predictnl double p = normal(xb(trained)), se(se) ci(low high)")
    age, distance = fit.value("age[7]"), fit.value("distance[7]")
    fit(f"nlcom normal(_b[trained:_cons] + {age}*_b[trained:age] + {distance}*_b[trained:distance])")
    assert (fit.value("se[7]"), fit.value("low[7]")) == pytest.approx(
        (fit.value("r(table)[2,1]"), fit.value("r(table)[5,1]"))
    )


def test_lrtest_in_either_order_and_its_refusals(fit):
    wide = fit.value("e(ll)")
    fit(f"estimates store wide \n {MODEL.replace(' age', '')} \n estimates store narrow")
    for pair in ("wide", "narrow wide", "wide ."):
        fit(f"lrtest {pair}")
        assert (fit.value("r(chi2)"), fit.value("r(df)")) == pytest.approx((2 * (wide - fit.value("e(ll)")), 2))
    for other in (f"{MODEL} vce(robust)", MODEL.replace(",", " if age > 21,", 1), "regress lwage age"):
        assert fit.fails(f"{other} \n lrtest narrow").code == 498


def test_hausman_with_a_common_variance_is_durbins_test(stata):
    stata.use("training")
    stata("ivregress 2sls lwage age (school = parent_school), small \n estimates store iv \n estat endogenous")
    durbin = stata.value("r(durbin) * e(df_r) / e(N)")
    stata("regress lwage school age \n hausman iv ., sigmamore constant")
    assert (stata.value("r(chi2)"), stata.value("r(df)")) == pytest.approx((durbin, 1))


def test_estat_vce_and_summarize(fit):
    fit("estat vce, correlation equation(lwage)")
    _, V = parts(fit, "lwage:age", "lwage:school")
    assert fit.value("r(V)[2,1]") == pytest.approx(V[0, 1] / np.sqrt(V[0, 0] * V[1, 1]))
    fit("summarize age if works \n scalar sd = r(sd) \n estat summarize")
    assert fit.value('r(stats)["age", "sd"]') == pytest.approx(fit.value("scalar(sd)"))


@pytest.mark.parametrize(
    ("command", "code"),
    [
        ("test trained", 111),
        ("test [nothing]age", 111),
        ("test age*school = 1", 131),
        ("lincom exp(age)", 131),
        ("lincom age/0", 198),
        ("nlcom age/school", 198),
        ("nlcom ln(-_b[age])", 498),
        ("testparm children", 111),
        ("ereturn clear \n test age", 301),
    ],
)
def test_refusals(fit, command, code):
    assert fit.fails(command).code == code
