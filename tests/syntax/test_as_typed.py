"""Commands in the shapes that researchers really type."""

import pytest

from ermcli.interpreter.dispatch import identify


@pytest.fixture
def parse(stata):
    names = "y x w z z1 z2 t d s g n wt id w1 w2 lo hi age a ok select program e"
    stata.load(**{name: [1] for name in names.split()})
    stata("global xs x age\nglobal zs z1 z2\nlocal y y\nlocal group men\nglobal men_model eprobit y x")
    return lambda line: stata.session.parse(stata.session.expand(line))


@pytest.mark.parametrize(
    ("line", "options"),
    [
        ("eprobit y x, endog (w=z1 z2)", "endogenous"),
        ("eprobit y x , entreat (t=c.z1 c.z2, nointer pocorr)", "entreat"),
        ("eregress y c.x, entreat(t = x i.z,povariance pocorrelation)", "entreat"),
        ("eprobit y $xs , endogenous( d = z  $xs , probit)", "endogenous"),
        ("eregress y x ,select(s=z x)", "select"),
        ("eprobit y ib4.g x[fw=n], endog(w=z)", "endogenous"),
        (
            "eprobit y c.x##c.x [pw=wt], endogenous(d = c.x##c.x, probit) vce(cluster id) difficult iterate(200)",
            "endogenous vce difficult iterate",
        ),
        ("eregress y x, endogenous(w1 = z1) endogenous(w2 = z2)", "endogenous endogenous"),
        ("eregress y x, vce(ro),", "vce"),
        ("eregress y x,r coefl", "robust coeflegend"),
        ("eregress y x $undefined, vce (cl id)", "vce"),
        ("xteregress y i.g $xs##$xs", ""),
        ("xteprobit y l.i.y x, select(select = x i.z)", "select"),
        ("xteprobit y t w x, endogenous(w = L.w) entreat(t =$zs )", "endogenous entreat"),
        ("xteprobit y i.x, entreat(t = i.z, nore) nolog", "entreat log"),
        ("eintreg lo hi i.x , entreat(t, nointeract)", "entreat"),
        ("heckoprobit y x if((g == 1) & (age >= 18)), select(s=ib3.z c.a#c.a)", "select"),
        ("heckoprobit y x, select(z x)", "select"),
        ("${`group'_model}, nocons", "noconstant"),
        ("margins, dydx(*) post", "dydx post"),
        ("margins i.t, at(w=(1(0.5)4)) predict(fix(w t)) vsquish", "at predict vsquish"),
        ("margins, dydx(1L.y)", "dydx"),
        ("margins, at(x =(0 12)) predict(outcome(3)) level(90) noatlegend", "at predict level noatlegend"),
        ("gen v=1.t/program+e", ""),
        ("sum select program e,d", "detail"),
    ],
)
def test_options_are_found(parse, line, options):
    assert [name for name, _ in parse(line).typed_options] == options.split()


def test_parts_glued_together(parse):
    call = parse("eprobit y ib4.g x[fw=n]if(ok==1),endog(w=z)")
    assert (call.argument_text, call.weight.type, call.condition.text) == ("y ib4.g x", "fweight", "(ok==1)")


def test_a_prefix_keeps_its_command_as_typed(parse):
    assert parse("eststo: xteprobit `y' $xs if ok==1, nolog").inner == "xteprobit y x age if ok==1, nolog"


@pytest.mark.parametrize(
    ("typed", "name"),
    [
        ("gen", "generate"),
        ("g", "generate"),
        ("sum", "summarize"),
        ("tab", "tabulate"),
        ("dis", "display"),
        ("est sto", "estimates store"),
        ("estimate store", "estimates store"),
        ("qui", "quietly"),
        ("n", "noisily"),
        ("cap", "capture"),
        ("gl", "global"),
        ("la var", "label variable"),
        ("ren", "rename"),
        ("bys", "bysort"),
        ("sca", "scalar"),
        ("scalar d =", "scalar"),
        ("d", "describe"),
        ("pr de", "program"),
    ],
)
def test_abbreviated_commands(stata, typed, name):
    assert identify(stata.session, f"{typed} x")[0].name == name
