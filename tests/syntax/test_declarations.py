import pytest

from ermcli.errors import StataError
from ermcli.syntax import (
    Assignment,
    Choice,
    Either,
    Exp,
    Filename,
    Flag,
    Integer,
    Keyword,
    Name,
    NewVariable,
    NewVarlist,
    Numlist,
    Option,
    Optional,
    Parenthesized,
    Real,
    Repeated,
    Sequence,
    Switch,
    Syntax,
    Text,
    Varlist,
    Varname,
    parse_varlist,
)
from ermcli.syntax.nodes import Interaction, NamePattern, Operated, VariableOperator

EQUATION = Syntax(Assignment(Varlist(), Varlist()), options=[Flag("PROBit"), Flag("NOMain")])
VCE = Keyword({"Robust": None, "CLuster": Varname(), "BOOTstrap": Syntax(options=[Option("Reps", Integer(2))])})
MODEL = Syntax(
    Varlist(),
    if_in=True,
    weights="fweight pweight",
    using=True,
    options=[
        [Option("ENDOGenous", EQUATION, repeat=True), Option("vce", VCE)],
        Option("Level", Real(10, 99.99), default=95),
        Option("ll", Either(Real(), Varname()), bare=True),
        Switch("LOG"),
        Flag("NOCONStant"),
    ],
)


@pytest.fixture
def read(stata):
    stata.load(y=[1], x1=[1], x2=[1], weight=[1], name=["a"])
    return lambda kind, text: kind.bind(kind.parse(text), stata.session)


def test_a_full_clause(read):
    clause = read(MODEL, 'y x*[fw=we] if(x1>0) in 2/l using "a b",endog (x1=x2,prob) endog(x2 = y) nolog nocons,')
    assert clause.arguments == ["y", "x1", "x2"]
    assert (clause.weight.type, clause.weight.expression.text, clause.condition.text) == ("fweight", "we", "(x1>0)")
    assert (clause.range.first, clause.range.last, clause.using) == (2, -1, "a b")
    first, second = clause["endogenous"]
    assert (first.arguments, first["probit"], second["probit"]) == ((["x1"], ["x2"]), True, False)
    assert (clause["log"], clause["noconstant"], clause["level"], clause.given("level")) == (False, True, 95, False)


@pytest.mark.parametrize(
    ("text", "name", "expected"),
    [
        ("vce(ro)", "vce", ("robust", None)),
        ("vce (cl we)", "vce", ("cluster", "weight")),
        ("vce()", "vce", None),
        ("ll", "ll", True),
        ("ll(-2)", "ll", -2),
        ("ll(x1)", "ll", "x1"),
        ("l(90)", "level", 90),
        ("", "endogenous", []),
        ("log log", "log", True),
    ],
)
def test_option_values(read, text, name, expected):
    assert read(MODEL, f"y, {text}")[name] == expected


def test_suboptions_of_a_keyword_and_qualifiers_after_a_second_comma(read):
    clause = read(MODEL, "y, vce(boot, r(50)), if x1")
    assert (clause["vce"].value["reps"], clause.condition.text) == (50, "x1")


@pytest.mark.parametrize(
    ("text", "code", "words"),
    [
        ("y, endogenus(x1 = x2)", 198, "option endogenus() not allowed; did you mean endogenous()?"),
        ("y, endo(x1 = x2)", 198, "did you mean endogenous()?"),
        ("y, level", 198, "it is written level(#)"),
        ("y, level(5)", 198, "at least 10 and at most 99.99"),
        ("y, level(90) level(80)", 198, "only once"),
        ("y, log nolog", 198, "only once"),
        ("y, vce(robst)", 198, "did you mean robust?"),
        ("y, endog(x1 x2)", 198, "expected varlist = varlist"),
        ("y, nolog if x1", 198, "goes before the comma"),
        ("y, endog(x1 = x2", 132, "too few ')' or ']'\n    y, endog(x1 = x2\n            ^"),
        ("y x1)", 132, "too many"),
        ("y [aw=x1]", 101, "aweights not allowed"),
        ("", 100, "varlist required"),
        ("x", 111, "ambiguous abbreviation"),
        ("wieght", 111, "did you mean weight?"),
        ("i.y", 101, "operators not allowed"),
        ("y if", 198, "nothing follows 'if'"),
        ("y in 1.5", 198, "invalid observation number"),
    ],
)
def test_refusals(read, text, code, words):
    with pytest.raises(StataError) as caught:
        read(MODEL, text)
    assert caught.value.code == code
    assert words in caught.value.message


@pytest.mark.parametrize(
    ("kind", "text", "expected"),
    [
        (Numlist(), "1/3 0(.1).3, 10 20 to 40 3/2", [1, 2, 3, 0, 0.1, 0.2, 0.3, 10, 20, 30, 40, 3, 2]),
        (Numlist(integer=True), "-1 10[-5]0 1 3:7 8-9", [-1, 10, 5, 0, 1, 3, 5, 7, 8, 9]),
        (Integer(expression=True), "2*3", 6),
        (Varlist(), "x2-name y~ x?", ["x2", "weight", "name", "y", "x1", "x2"]),
        (Varlist(time_series=True), "L(0/1).(y x1) dl.y f.l.y", ["y", "L.y", "x1", "L.x1", "LD.y", "y"]),
        (NewVarlist(), "int(a b:l) v1-v2", [("a", "int", ""), ("b", "int", "l"), NewVariable("v1"), NewVariable("v2")]),
        (Sequence(Varname(), Text()), 'y"A, b"', ("y", "A, b")),
        (Sequence(Varlist(), Name()), "y x1 lbl", (["y", "x1"], "lbl")),
        (Sequence(Optional(Choice("int")), Name()), "a", (None, "a")),
        (Assignment(Optional(Varname()), Varlist()), "x1 x2", (None, ["x1", "x2"])),
        (Assignment(Varname(), Optional(Varlist())), "y", ("y", None)),
        (Repeated(Real(), commas=True), "1, 2", [1, 2]),
        (Repeated(Parenthesized(Numlist())), "(1 2) (3)", [[1, 2], [3]]),
        (Filename(), r"C:\data\in.dta", r"C:\data\in.dta"),
        (Text(), '`"a "b" `"c"\'"\'', 'a "b" `"c"\''),
    ],
)
def test_kinds(read, kind, text, expected):
    assert read(kind, text) == expected


@pytest.mark.parametrize(
    ("kind", "text", "code"),
    [
        (Numlist(), "1/", 121),
        (Numlist(), "1(0)5", 121),
        (Numlist(), "1/1e9", 123),
        (Numlist(0, 1), "2", 125),
        (Numlist(integer=True), "1.5", 126),
        (Varlist(numeric=True), "name", 109),
        (Varname(), "x*", 103),
        (NewVarlist(), "y", 110),
        (NewVarlist(), "_n", 198),
        (NewVarlist(), "a" * 33, 198),
        (Exp(), "(" * 200 + "1" + ")" * 200, 130),
    ],
)
def test_kinds_refuse(read, kind, text, code):
    with pytest.raises(StataError) as caught:
        read(kind, text)
    assert caught.value.code == code


@pytest.mark.parametrize(
    ("prefix", "operators"),
    [
        ("i.", [("i",)]),
        ("ib4.", [("i",), ("b", (4,))]),
        ("ibn.", [("i",), ("bn",)]),
        ("ib(freq).", [("i",), ("b", (), "freq")]),
        ("ib(#2).", [("i",), ("b", (2,), "#")]),
        ("1bn.", [("", (1,)), ("bn",)]),
        ("i(2/4).", [("i", (2, 3, 4))]),
        ("l.i.", [("L",), ("i",)]),
        ("1L.", [("", (1,)), ("L",)]),
        ("L(0/2)D.", [("L", (0, 1, 2)), ("D",)]),
        ("ar.", [("ar",)]),
    ],
)
def test_operator_prefixes(prefix, operators):
    assert parse_varlist(f"{prefix}x") == (
        Operated(tuple(VariableOperator(*piece) for piece in operators), NamePattern("x")),
    )


def test_only_the_names_beside_a_hash_interact():
    a, b, c = map(NamePattern, "abc")
    assert parse_varlist("a b##a b#c#a") == (
        a,
        Interaction(b, a, True),
        Interaction(Interaction(b, c, False), a, False),
    )
