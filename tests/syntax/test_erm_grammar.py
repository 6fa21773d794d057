"""grammar/erm.lark, from the text of an option to its node."""

from dataclasses import fields

import pytest

from ermcli.commands.erm.extended import ESTIMATORS
from ermcli.commands.erm.options import ExtendedOptions, extension_options
from ermcli.errors import StataError
from ermcli.model.layout import OutcomeKind
from ermcli.syntax import parse_varlist
from ermcli.syntax.erm import Endogenous, Entreat, Extension, Extreat, Select, TobitSelect
from ermcli.syntax.options import flattened


@pytest.fixture
def parse(stata):
    stata.load(**{name: [1] for name in ["y", "x", "wage", "w2", "z", "treated", "s", "hours", "floor", "in_school"]})
    stata("scalar c = 2\nscalar h = 5\nscalar floor = 9\nmatrix M = (3, 4)")
    return stata.session.parse


Z, XZ = parse_varlist("z"), parse_varlist("c.x##i.z in_school")


@pytest.mark.parametrize(
    ("typed", "field", "node"),
    [
        ("endog (wa w2=z)", "endogenous", (Endogenous(outcomes=("wage", "w2"), covariates=Z),)),
        (
            "endog(s = z, prob nom,) endog(w* = c.x##i.z in_school, noc)",
            "endogenous",
            (
                Endogenous(outcomes=("s",), covariates=Z, probit=True, nomain=True),
                Endogenous(outcomes=("wage", "w2"), covariates=XZ, noconstant=True),
            ),
        ),
        ("entreat(tr)", "entreat", Entreat(outcome="treated")),
        ("entreat(tr =, noint)", "entreat", Entreat(outcome="treated", nointeract=True)),
        (
            "entr( tr =z ,povar pocorr off (x))",
            "entreat",
            Entreat(outcome="treated", covariates=Z, povariance=True, pocorrelation=True, offset="x"),
        ),
        ("extreat(tr, nomain)", "extreat", Extreat(outcome="treated", nomain=True)),
        ("sel(s=z, nocon)", "select", Select(outcome="s", covariates=Z, noconstant=True)),
        (
            "tobitsel(hours = z, ll(-1) ul(floor) main)",
            "tobitselect",
            TobitSelect(outcome="hours", covariates=Z, ll=-1, ul="floor", main=True),
        ),
        (
            "tobitsel(hours = z, ll(h) ul(c*M[1,2]))",
            "tobitselect",
            TobitSelect(outcome="hours", covariates=Z, ll=5, ul=8),
        ),
    ],
)
def test_an_option_gives_its_node(parse, typed, field, node):
    assert parse(f"eregress y x, {typed}").options_as(ExtendedOptions) == ExtendedOptions(**{field: node})


def test_heckoprobit_needs_no_indicator(parse):
    assert parse("heckoprobit y x, select(z)")["select"] == Select(covariates=Z)
    assert parse("heckoprobit y x, select(s = z)")["select"] == Select(outcome="s", covariates=Z)


@pytest.mark.parametrize(
    ("typed", "code", "words"),
    [
        ("endog(wage z)", 198, "option endogenous(): invalid syntax: expected varlist = varlist"),
        ("select(s z, nocons)", 198, "option select(): invalid syntax: expected varname = varlist"),
        ("endog(wage =)", 100, "option endogenous(): varlist required"),
        ("entreat(= z)", 100, "option entreat(): varlist required"),
        ("select(s = z if x > 1)", 101, "option select(): if not allowed"),
        ("select(s = z in 1/2)", 101, "option select(): in range not allowed"),
        ("entreat(s = z [pw = x])", 101, "option entreat(): weights not allowed"),
        ("extreat(s = z)", 198, "option extreat(): invalid syntax: unexpected '='"),
        ("entreat(s = z, nointeractt)", 198, "option nointeractt not allowed; did you mean nointeract?"),
        ("entreat(s = z, nore)", 198, "option nore not allowed"),
        ("entreat(s x = z)", 103, "too many variables specified: s x"),
        ("select(nothing = z)", 111, "nothing not found"),
        ("tobitselect(hours = z, ll(nothing))", 111, "nothing not found"),
        ("tobitselect(hours = z, ll(x + 1))", 198, "'x + 1' found where a number expected"),
    ],
)
def test_a_mistake_is_named(parse, typed, code, words):
    with pytest.raises(StataError) as error:
        parse(f"eregress y x, {typed}")
    assert (error.value.code, words in str(error.value)) == (code, True), str(error.value)


def test_every_option_has_a_field_to_receive_it():
    for kind in OutcomeKind:
        declared = {option.name for option in flattened(extension_options(kind, panel=True))}
        declared.discard("cre")  # the framework reads it, for every panel command alike
        assert declared <= {field.name for field in fields(ExtendedOptions)}
    extensions = [one.kind for each in ESTIMATORS for one in each.syntax.options if isinstance(one.kind, Extension)]
    assert len(extensions) == 5 * len(ESTIMATORS)
    for extension in extensions:
        assert set(extension.option_by_name) <= {field.name for field in fields(extension.node)}
