"""The statistics of predict, each against its formula in the coefficients."""

import numpy as np
import pytest
from option_trials import FOLDER

# For each model, the variables that its formulas use.
BIPROBIT = """biprobit (d = x) (s = q)
    generate double a = [d]x * x + [d]_cons
    generate double b = [s]q * q + [s]_cons"""
HECKMAN = """heckman y x, select(s = q)
    generate double a = [y]x * x + [y]_cons
    generate double b = [s]q * q + [s]_cons"""
HECKPROBIT = """heckprobit d x, select(s = q)
    generate double a = [d]x * x + [d]_cons
    generate double b = [s]q * q + [s]_cons"""
HECKOPROBIT = """heckoprobit o x, select(s = q)
    generate double a = _b[/cut1] - [o]x * x
    generate double b = [s]q * q + [s]_cons"""
ETREGRESS = """etregress y x, treat(d = z)
    generate double a = [y]x * x + [y]_cons
    generate double b = [d]z * z + [d]_cons"""
MOVESTAY = """movestay y x, select(d = z)
    generate double a1 = [#1]x * x + [#1]_cons
    generate double a2 = [#2]x * x + [#2]_cons
    generate double b = [#3]x * x + [#3]z * z + [#3]_cons
    scalar c1 = exp([lns1]_cons) * tanh([r1]_cons)
    scalar c2 = exp([lns2]_cons) * tanh([r2]_cons)"""
REGRESS = """regress y x
    summarize x
    generate double k = 1 / _N + (x - r(mean))^2 / (r(Var) * (_N - 1))
    generate double a = y - _b[x] * x - _b[_cons]"""
LOGIT = """logit d t
    generate double p = invlogit(_b[t] * t + _b[_cons])
    egen double ones = total(d), by(t)
    generate double k = 30 * p * (1 - p) * (e(V)[1,1] * t^2 + 2 * e(V)[1,2] * t + e(V)[2,2])
    generate double a = (ones - 30 * p) / sqrt(30 * p * (1 - p))
    generate double b = 2 * (ones * ln(ones / 30 / p) + (30 - ones) * ln((1 - ones / 30) / (1 - p)))"""
WITHIN = "egen double effect = mean(y - _b[x] * x - _b[_cons]), by(id)\ngenerate double a = _b[x] * x + _b[_cons]"
XTTOBIT = """xttobit y x, ll(0)
    generate double a = _b[x] * x + _b[_cons]"""
EPROBIT = """eprobit s x, endogenous(w = z)
    generate double a = [s]x * x + [s]w * w + [s]_cons
    scalar rho = _b[/corr(e.w,e.s)]
    generate double b = rho * (w - [w]z * z - [w]_cons) / sqrt(_b[/var(e.w)])"""

FORMULAS = {
    BIPROBIT: {
        "xb1": "a",
        "xb2": "b",
        "p11": "binormal(a, b, e(rho))",
        "p10": "binormal(a, -b, -e(rho))",
        "p01": "binormal(-a, b, -e(rho))",
        "p00": "binormal(-a, -b, e(rho))",
        "pmarg1": "normal(a)",
        "pmarg2": "normal(b)",
        "pcond2": "binormal(a, b, e(rho)) / normal(a)",
        "stdp1": "sqrt(e(V)[1,1] * x^2 + 2 * e(V)[1,2] * x + e(V)[2,2])",
        "stdp2": "sqrt(e(V)[3,3] * q^2 + 2 * e(V)[3,4] * q + e(V)[4,4])",
    },
    HECKMAN: {
        "xbsel": "b",
        "stdpsel": "sqrt(e(V)[3,3] * q^2 + 2 * e(V)[3,4] * q + e(V)[4,4])",
        "mills": "normalden(b) / normal(b)",
        "nshazard": "normalden(b) / normal(b)",
        "yexpected": "normal(b) * a + e(lambda) * normalden(b)",
    },
    HECKPROBIT: {"pcond": "binormal(a, b, e(rho)) / normal(b)"},
    HECKOPROBIT: {
        "p1 outcome(1)": "binormal(a, b, -e(rho))",
        "pcond0 outcome(1)": "binormal(a, -b, e(rho)) / normal(-b)",
    },
    ETREGRESS: {
        "xbtrt": "b",
        "ptrt": "normal(b)",
        "stdptrt": "sqrt(_se[d:z]^2 * z^2 + 2 * e(V)[colsof(e(V)) - 3, colsof(e(V)) - 2] * z + _se[d:_cons]^2)",
        "cte": "[y]1.d",
        "yctrt": "a + [y]1.d + e(lambda) * normalden(b) / normal(b)",
        "ycntrt": "a - e(lambda) * normalden(b) / normal(-b)",
    },
    MOVESTAY: {
        "mills1": "normalden(b) / normal(b)",
        "mills2": "normalden(b) / normal(-b)",
        "yc1_1": "a1 + c1 * normalden(b) / normal(b) if d",
        "yc2_1": "a2 + c2 * normalden(b) / normal(b) if d",
        "yc1_2": "a1 - c1 * normalden(b) / normal(-b) if !d",
        "yc2_2": "a2 - c2 * normalden(b) / normal(-b) if !d",
    },
    REGRESS: {
        "leverage": "k",
        "stdf": "e(rmse) * sqrt(1 + k)",
        "stdr": "e(rmse) * sqrt(1 - k)",
        "cooksd": "k * a^2 / (2 * e(rmse)^2 * (1 - k)^2)",
    },
    LOGIT: {
        "number": "t",
        "hat": "k",
        "rstandard": "a / sqrt(1 - k)",
        "dx2": "a^2 / (1 - k)",
        "dbeta": "a^2 * k / (1 - k)^2",
        "ddeviance": "b / (1 - k)",
    },
    f"areg y x, absorb(id)\n{WITHIN}": {"xbd": "a + effect", "dresiduals": "y - a"},
    f"xtreg y x, fe\n{WITHIN}": {"xbu": "a + effect", "ue": "y - a"},
    XTTOBIT: {
        "pr0(0, .)": "normal(a / e(sigma_e))",
        "e0(0, .)": "a + e(sigma_e) * normalden(a / e(sigma_e)) / normal(a / e(sigma_e))",
        "ystar0(0, .)": "a * normal(a / e(sigma_e)) + e(sigma_e) * normalden(a / e(sigma_e))",
    },
    "xtprobit d x": {"pu0": "normal(_b[x] * x + _b[_cons])"},
    "probit d x, offset(q)": {"xb nooffset": "_b[x] * x + _b[_cons]"},
    "generate sure = d & t == 1\nprobit d x sure": {"pr asif": "normal(_b[x] * x + _b[_cons])"},
    "poisson c x": {"n": "exp(_b[x] * x + _b[_cons])"},
    "generate share = normal(y)\nfracreg logit share x": {"cm": "invlogit(_b[x] * x + _b[_cons])"},
    "glm c x, family(poisson)": {"mu": "exp(_b[x] * x + _b[_cons])", "response": "c - exp(_b[x] * x + _b[_cons])"},
    EPROBIT: {
        "pr asf": "normal((a + b) / sqrt(1 - rho^2))",
        "pr fixedasf": "normal(a)",
        "pr noasf": "normal(a)",
        "pr target(w = 0)": "normal((a - [s]w * w + b) / sqrt(1 - rho^2))",
        "pr base(w = 0)": "normal((a + b - rho * w / sqrt(_b[/var(e.w)])) / sqrt(1 - rho^2))",
    },
}


@pytest.mark.parametrize("model", FORMULAS, ids=lambda model: " ".join(FORMULAS[model]))
def test_a_prediction_follows_its_formula(model, stata):
    stata((FOLDER / "data.do").read_text(encoding="utf-8"))
    stata(f"xtset id t\n{model}")
    for option, formula in FORMULAS[model].items():
        stata(f"predict double ours, {option}")
        stata(f"generate double expected = {formula}")
        ours, expected = (stata.session.data[name].floats() for name in ("ours", "expected"))
        assert np.isfinite(expected).sum() > 50
        assert ours == pytest.approx(expected, rel=1e-6, abs=1e-9, nan_ok=True), option
        stata("drop ours expected")
