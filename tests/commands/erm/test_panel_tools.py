"""Option cre, predicted effects and the tests of panels, each against a calculation of its own."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

BY_HAND = "egen double mx = mean(x) if e(sample), by(id)\negen double mz = mean(z) if e(sample), by(id)"


@pytest.fixture
def frame(stata):
    """An unbalanced panel, in no order, whose effect is correlated with x."""
    rng = np.random.default_rng(5)
    id = np.repeat(np.arange(120), 5)
    a, b, fixed = rng.standard_normal((3, 120))[:, id]
    x, z, e, v, u = rng.standard_normal((5, 600))
    x, w = x + 0.6 * a, z + 0.5 * a + 0.7 * b + v
    y = 0.5 * x + 0.3 * fixed + a + e + 0.4 * v
    columns = {"id": id, "t": np.tile(np.arange(5), 120), "x": x, "z": z, "w": w, "y": y, "fixed": fixed}
    frame = pd.DataFrame({**columns, "d": y > 0, "c": np.digitize(y, [-1, 1]), "s": z + b + u > -0.7})
    frame = frame.astype(float).sample(540, random_state=1).reset_index(drop=True)
    stata.load(**frame.to_dict("list"))
    stata("xtset id t")
    return frame.sort_values(["id", "t"]).reset_index(drop=True)


def results(stata, command, matrix="e(b)"):
    stata(f"{command}\nmatrix kept = {matrix}")
    return [stata.value(f"kept[1,{k + 1}]") for k in range(int(stata.value("colsof(kept)")))]


def test_cre_gives_the_within_estimates_and_tests_the_means(stata, frame):
    within = results(stata, "xtreg y x i.s if t > 0, fe vce(robust)")
    stata("estat mundlak")
    after_fe = stata.value("r(chi2_mundlak)")
    assert_allclose(results(stata, "xtreg y x i.s if t > 0, cre vce(robust)")[:3], within[:3], rtol=1e-8)
    stata("egen double mx = mean(x) if t > 0, by(id)\negen double ms = mean(s) if t > 0, by(id)\nestat mundlak")
    after_cre = stata.value("r(chi2_mundlak)")
    stata("xtreg y x i.s mx ms if t > 0, vce(robust)\ntest mx ms")
    assert [after_fe, after_cre] == pytest.approx([stata.value("r(chi2)")] * 2) and stata.value("r(p)") < 0.001


@pytest.mark.parametrize(
    ("short", "long"),
    [
        ("xteprobit d x z fixed if t < 4, cre", "xteprobit d x z fixed mx mz if t < 4"),
        ("xteregress y x, endog(w = x z) cre", "xteregress y x w mx mz, endog(w = x z mx mz, nomain)"),
        ("xtreg y x z fixed, cre", "xtreg y x z fixed mx mz"),
    ],
)
def test_all_that_follows_cre_is_as_with_the_means_typed(stata, frame, short, long):
    def following(name):
        stata(f"predict double {name} if e(sample)")
        margins = ["margins, dydx(x)", "margins, at(x = 1) atmeans"]
        tables = [results(stata, command, matrix) for command in margins for matrix in ("r(b)", "r(V)")]
        return np.hstack([stata.session.estimates.b, *tables, np.array(stata.column(name), dtype=float)])

    stata(short)
    found = following("first")
    assert len(results(stata, "margins, dydx(*)", "r(b)")) == 3 and "x_mean" not in stata.session.data
    stata(f"{BY_HAND}\n{long}")
    assert_allclose(found, following("second"), rtol=1e-5, atol=1e-7)


def test_cre_survives_saving_and_resampling(stata, frame):
    stata("xteprobit d x z, cre\npredict double before\nestimates save all")
    stata("xteprobit d x z if t > 0, cre\npredict double part\nestimates save part")
    stata("estimates use all\npredict double after\nmargins, dydx(x)\nestimates use part")
    assert "estimates esample" in str(stata.fails("predict p"))
    stata("estimates esample: if t > 0\npredict double again")
    assert (stata.column("after"), stata.column("again")) == (stata.column("before"), stata.column("part"))

    for model in ("xteregress y x z {}, vce(bootstrap, reps(5) seed(1)) {}", "xtreg y x z {}, vce(jackknife) {}"):
        stata(model.format("", "cre"))
        V = stata.session.estimates.V
        stata(f"{BY_HAND}\n{model.format('mx mz', '')}\ndrop mx mz")
        assert_allclose(V, stata.session.estimates.V, rtol=1e-4, atol=1e-9)


def test_predicted_effects_of_a_probit_match_integration(stata, frame):
    stata("xtprobit d x\npredict double u, reffects reses(se)\npredict double xb, xb")
    grid, signs = np.linspace(-9, 9, 901), 2 * frame.d.to_numpy()[:, None] - 1
    rows = stats.norm.logcdf(signs * (np.array(stata.column("xb"))[:, None] + grid))
    posterior = np.exp(pd.DataFrame(rows).groupby(frame.id).transform("sum").to_numpy())
    posterior = posterior * stats.norm.pdf(grid, scale=stata.value("e(sigma_u)"))
    posterior /= posterior.sum(axis=1, keepdims=True)
    means = posterior @ grid
    assert_allclose(
        [stata.column("u"), stata.column("se")], [means, np.sqrt(posterior @ grid**2 - means**2)], atol=1e-5
    )


def test_predicted_effects_of_a_linear_system_are_the_normal_conditional_moments(stata, frame):
    stata("xteregress y x, endog(w = x z)\npredict double u*, reffects reses(se*)")
    stata("predict double xb1, xb\npredict double xb2, xb equation(w)")
    layout, b = stata.session.estimates.specification.layout, stata.session.estimates.b
    precision, prior = np.linalg.inv(layout.error_covariance(b)), np.linalg.inv(layout.effect_covariance(b))
    residuals = frame[["y", "w"]].to_numpy() - np.transpose([stata.column("xb1"), stata.column("xb2")])
    own = frame.id.to_numpy() == frame.id[0]
    variance = np.linalg.inv(prior + own.sum() * precision)
    expected = [*(variance @ precision @ residuals[own].sum(axis=0)), *np.sqrt(variance.diagonal())]
    assert_allclose([stata.column(name)[0] for name in ("u1", "u2", "se1", "se2")], expected, rtol=1e-7)

    stata("xtreg y x\npredict double blup, u\npredict double gls, reffects reses(gls_se)")
    assert_allclose(stata.column("gls"), stata.column("blup"), atol=1e-12)
    assert stata.column("gls_se")[0] == pytest.approx(stata.value(f"({own.sum()}/e(sigma_e)^2 + 1/e(sigma_u)^2)^-.5"))
    assert "has no random effects" in str(stata.fails("regress y x\npredict none, reffects"))


def test_icc_is_the_share_that_nlcom_gives(stata, frame):
    stata("xteregress y x\nnlcom _b[/var(y[id])] / (_b[/var(y[id])] + _b[/var(e.y)])")
    expected = [stata.value("r(b)[1,1]"), stata.value("sqrt(r(V)[1,1])")]
    for command in ("xteregress y x", "xtreg y x, mle"):
        stata(f"{command}\nestat icc")
        assert [stata.value("r(icc2)"), stata.value("r(se2)")] == pytest.approx(expected, rel=1e-5)
    stata("xtprobit d x\nestat icc")
    assert stata.value("r(ci2)[1,1]") == pytest.approx(stata.value("invlogit(_b[/lnsig2u] - 1.959964*_se[/lnsig2u])"))


@pytest.mark.parametrize("options", ["", ", nofrom"])
def test_quadchk_refits_with_other_points(stata, frame, options):
    expected = results(stata, "xtprobit d x, intpoints(4)")
    found = results(stata, f"xtprobit d x, intpoints(6)\nquadchk {options}", "r(estimates)[2..., 2]'")
    assert_allclose(found, expected, atol=2e-4)
    assert np.abs(stata.session.estimates.b - expected).max() > 1e-3


def test_xttest0_is_baltagi_and_lis_statistic(stata, frame):
    stata("xtreg y x\nxttest0")
    residuals = frame.y - np.polyval(np.polyfit(frame.x, frame.y, 1), frame.x)
    sums, sizes = residuals.groupby(frame.id).sum(), frame.groupby("id").size()
    expected = 540**2 / (2 * (sizes * (sizes - 1)).sum()) * ((sums**2).sum() / (residuals**2).sum() - 1) ** 2
    assert stata.value("r(lm)") == pytest.approx(expected)
    assert stata.fails("xtreg y x, fe\nxttest0").code == 301


def test_xttab_and_xttrans_match_pandas(stata, frame):
    shares = pd.crosstab(frame.id, frame.c, normalize="index")
    stata("xttab c")
    expected = [frame.c.value_counts().sort_index(), (shares > 0).sum(), 100 * shares[shares > 0].mean()]
    assert_allclose(stata.session.r.matrix("results").values[:, ::2].T, expected)

    moves = pd.crosstab(frame.c, frame.groupby("id").c.shift(-1), normalize="index")
    shown = " ".join(stata("sort x\nxttrans c").split())
    for level, row in moves.iterrows():
        assert f"{level:.0f} | {' '.join(f'{100 * share:.2f}' for share in row)} |" in shown
