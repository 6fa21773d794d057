"""Absorbed effects, instruments and systems, against explicit indicators, plain formulas and linearmodels."""

import numpy as np
import pandas as pd
import pytest
from linearmodels import IV2SLS, IV3SLS, IVGMM


@pytest.fixture
def frame(stata):
    rng, n = np.random.default_rng(3), 600
    x, z, z2, e, v = rng.standard_normal((5, n))
    panel, g = np.repeat(np.arange(60), 10), rng.integers(0, 15, n)
    w = z + z2 / 2 + v + e / 2
    y = x + w + e + rng.standard_normal(60)[panel] + rng.standard_normal(15)[g]
    columns = {
        "y": y,
        "x": x,
        "w": w,
        "z": z,
        "z2": z2,
        "id": panel,
        "g": g,
        "t": np.tile(np.arange(10), 60),
        "p": rng.integers(1, 4, n),
    }
    frame = pd.DataFrame(columns).sample(frac=1, random_state=1).assign(one=1.0)
    stata.load(**{name: frame[name].tolist() for name in frame})
    return frame


def figures(stata, command, name="w"):
    stata(command)
    return [stata.value(f"_b[{name}]"), stata.value(f"_se[{name}]")]


@pytest.mark.parametrize(
    ("command", "twin"),
    [
        ("reghdfe y x w [aw=p], a(id g t)", "regress y x w i.id i.g i.t [aw=p]"),
        ("reghdfe y x w, a(id##c.t g)", "regress y x w i.id##c.t i.g"),
        ("reghdfe y x w, noabsorb cluster(id g)", "regress y x w, vce(cluster id g)"),
        ("regress y x w [fw=p], a(g) robust", "regress y x w i.g [fw=p], robust"),
        ("ivreghdfe y x (w = z z2), a(id g) robust", "ivregress 2sls y x i.id i.g (w = z z2), robust small"),
        ("ivreg2 y x i.g (w = z z2), partial(i.g) liml", "ivregress liml y x i.g (w = z z2)"),
        ("xtivreg y x (w = z z2), fe i(id)", "ivreg y x i.id (w = z z2)"),
        ("xtivreg2 y x (w = z z2), fe i(id) small", "ivreg y x i.id (w = z z2)"),
        ("xtivreg y x (w = z), be i(id)", "collapse y x w z, by(id)\nivreg y x (w = z)"),
        ("gen c = w\nxtivreg y x (w = c), re i(id)", "xtreg y x w, re i(id)"),
        ("svyset id [pw=p]\nsvy: ivregress 2sls y (w = z), noconstant", "ivreg y (w = z) [pw=p], noconstant cl(id)"),
    ],
)
def test_twins_agree(stata, frame, command, twin):
    assert figures(stata, command) == pytest.approx(figures(stata, twin), rel=1e-6)


def test_first_differences(stata, frame):
    ours = figures(stata, "iis id\ntis t\nsort id t\nxtivreg y x (w = z), fd", "D.w")
    assert ours == pytest.approx(figures(stata, "ivreg D.y D.x (D.w = D.z)", "D.w"))


def test_two_way_clusters_count_every_pair_that_shares_one(stata, frame):
    X, y = frame[["w", "one"]].to_numpy(), frame.y.to_numpy()
    bread = np.linalg.inv(X.T @ X)
    influences = X @ bread * (y - X @ bread @ X.T @ y)[:, None]
    shared = np.equal.outer(*[frame.id.to_numpy()] * 2) | np.equal.outer(*[frame.g.to_numpy()] * 2)
    V = influences.T @ shared @ influences * 599 / 598 * 15 / 14
    assert figures(stata, "regress y w, vce(cluster id g)")[1] == pytest.approx(np.sqrt(V[0, 0]))


def test_gmm_and_sargan(stata, frame):
    data = frame.y, frame[["one", "x"]], frame.w, frame[["z", "z2"]]
    peer = IVGMM(*data).fit()
    assert figures(stata, "ivregress gmm y x (w = z z2)") == pytest.approx([peer.params.w, peer.std_errors.w], rel=1e-4)
    stata("estat overid")
    assert stata.value("r(HansenJ)") == pytest.approx(peer.j_stat.stat)
    stata("ivreg2 y x (w = z z2), first endog(w) orthog(z2)")
    assert stata.value("e(sargan)") == pytest.approx(IV2SLS(*data).fit().sargan.stat)


def test_three_stage_least_squares(stata, frame):
    formulas = {"y": "y ~ 1 + x + [w ~ z + z2]", "w": "w ~ 1 + z + z2 + [y ~ x]"}
    peer = IV3SLS.from_formula(formulas, frame).fit(cov_type="unadjusted")
    expected = [peer.params.y_w, peer.std_errors.y_w]
    assert figures(stata, "reg3 (y w x) (w y z z2)", "y:w") == pytest.approx(expected)
    stata("constraint 1 [y]x = [w]z\nsureg (y x) (w z), constraints(1) corr\npredict fitted, equation(w)")
    assert stata.value("fitted[1]") == pytest.approx(stata.value("_b[y:x] * z[1] + _b[w:_cons]"), rel=1e-6)


def test_saved_effects_singletons_and_absorbed_covariates(stata, frame):
    output = stata("replace g = 99 in 1\ngen k = id / 7\nreghdfe y x k, a(a=id b=g) resid\npredict double d, d")
    assert "dropped 1 singleton" in output and "note: k omitted because of collinearity" in output
    assert stata.value("a[2] + b[2]") == pytest.approx(stata.value("d[2]"))
    assert stata.value("_b[_cons] + _b[x] * x[2] + d[2] + _reghdfe_resid[2]") == pytest.approx(stata.value("y[2]"))
