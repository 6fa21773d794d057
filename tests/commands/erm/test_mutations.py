"""However a valid fit or a command after one is damaged, the answer is a result or a Stata error."""

import re
import warnings
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ermcli.errors import StataError

FITS = [
    "eregress y x i.g, entreat(t = x z, povariance pocorrelation) vce(cluster id)",
    "eprobit b c.x##c.x [pw = n], endogenous(w = z x) offset(x) level(90) iterate(20)",
    "eoprobit o x L.x if g < 3, extreat(t, nocutsinteract) select(s = z x, noconstant) constraints(1)",
    "eintreg lo hi ib2.g#c.x [fw = n], tobitselect(h = z, ll(0) ul(9) main) from(/var(e.lo) = 2)",
    "xteregress y x in 1/100, endogenous(t = z, probit nore) reintpoints(3) technique(bhhh 2 nr 3)",
    "heckoprobit o x, select(s = z) first vce(opg)",
    "regress y x ibn.g [aw = n], hascons beta vce(hc3)",
    "ivregress liml y x (w = z i.g), small first",
    "ivprobit b x (w = z), twostep",
    "ivtobit h x (w = z), ll(0) first",
    "heckman y x, select(s = z x) twostep mills(m)",
    "etregress y x, treat(t = z) poutcomes",
    "biprobit (b = x t) (t = z)",
    "probit b x i.g, nolrmodel",
    "tobit h x, ll ul(3)",
    "xtreg y x n, be",
    "xtreg y x, fe vce(robust)",
    "xtprobit b x, intpoints(5)",
]
AFTER = [
    "test x = 1, mtest(holm) coef",
    "testparm i.g x, equal",
    "lincom 2*x + _cons, eform",
    "nlcom (a: _b[x] / _b[_cons]), post",
    "testnl _b[x]^2 = 1",
    "predictnl p = predict() * _b[x], se(e) ci(a c)",
    "predict p* if x > 0, scores",
    "predict p, xb",
    "margins, dydx(*) at(x = (0 1))",
    "estat teffects, atet",
    "estat instruments",
    "estat endogenous",
    "estat profile, at(0 .5)",
    "estat quadcheck",
    "estat vif",
    "estat hettest x, iid",
    "estat firststage",
    "estat overid",
    "estat summarize",
    "estat vce, correlation",
    "lrtest first ., force",
    "hausman first .",
]
WORDS = [
    *("y", "x", "z", "w", "t", "s", "b", "o", "g", "h", "n", "id", "one", "zero", "none", "name", "huge"),
    *("0", "1", "-1", "2", "1e308", ".", "", "i.g", "i.one", "1.t", "o.x", "L.y", "x x", "g#t", "noconstant"),
    *("collinear", "robust", "nomain", "if t", "in 1/4", "(", ")", ",", "=", "#"),
]
EDITS = st.lists(st.tuples(st.integers(0, 60), st.sampled_from(WORDS), st.booleans()), max_size=2)


def damaged(line, edits):
    """Words are replaced or added, since a line must still parse for its fault to reach an estimator."""
    for where, word, replacing in edits:
        found = list(re.finditer(r"[\w.]+", line))[1:]
        if found:
            old = found[where % len(found)]
            line = line[: old.start()] + word + ("" if replacing else f" {old[0]}") + line[old.end() :]
    return line


@pytest.fixture(scope="module")
def stata(new_stata):
    stata = new_stata()
    stata("""
        set seed 4
        set obs 120
        generate id = ceil(_n / 4)
        generate time = mod(_n, 4)
        xtset id time
        drawnorm x z u
        generate g = runiformint(1, 3)
        generate n = runiformint(1, 4)
        generate w = z + u + rnormal()
        generate t = z + .3*u + rnormal() > 0
        generate h = max(0, 1 + z + rnormal())
        generate s = h > 0
        generate y = x + t + .5*u + sin(id) + rnormal()
        generate b = y > 0
        generate o = irecode(y, 0, 1)
        generate lo = floor(y)
        generate hi = ceil(y)
        generate one = 1
        generate zero = 0
        generate none = .
        generate name = "a" + string(g)
        generate double huge = x * 1e200
        constraint 1 z = 1
        set maxiter 25
        regress y x
        estimates store first
    """)
    return stata


@settings(max_examples=120)
@given(fit=st.sampled_from(FITS), fit_edits=EDITS, after=st.sampled_from(AFTER), after_edits=EDITS)
def test_damaged_commands_never_crash(stata, fit, fit_edits, after, after_edits):
    data = stata.session.data
    try:
        for line in (damaged(fit, fit_edits), damaged(after, after_edits), after):
            with suppress(StataError), warnings.catch_warnings():
                warnings.simplefilter("error", RuntimeWarning)
                stata(line)
    finally:
        stata.session.data = data


@pytest.mark.parametrize("fit", FITS)
def test_the_lines_are_valid_before_the_damage(stata, fit):
    data = stata.session.data
    stata(fit)
    stata.session.data = data
    assert stata.value("e(cmd)") == fit.split()[0]
