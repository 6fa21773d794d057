import pytest

SETUP = """
    local i 2
    local v2 second
    local A a b c b
    local B b d
    local quoted `" "b c" d "'
    global g 7
    global g2 nested
    global later \\$g
    char define _dta[source] census
"""


@pytest.fixture
def defined(stata):
    stata.load(age=[1, 2])
    stata(SETUP + 'label define sex 1 "Male"\nlabel values age sex\nlabel variable age "Years"\nmatrix M = (1, 2)')
    return stata


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("`v`i''|`nothing'|", "second||"),
        ("$g ${g}x $gx $g`i' ${g`i'} $30 $", "7 7x  nested nested $30 $"),
        ("$later $S_level", "7 95"),
        (r"\`i' \$g a\\`i' a\b", r"`i' $g a\2 a\b"),
        ("`\"`i'\"' it's `open", "`\"2\"' it's `open"),
        ("`=1/3' `=1e20' `=2*`i'' `=.a' `=\"a\" + \"b\"'", ".3333333333333333 1.00000000000e+20 4 .a ab"),
        ("`i++' `i' `--i'", "2 3 2"),
        ("`r(none)'|`c(level)'|`_dta[source]'|`age[none]'", "|95|census|"),
        ("`: word count `quoted''", "2"),
        ("`: word 1 of `quoted''|`: word 9 of a'|`: word 2 of ( a'", "b c||a"),
        ("`: word 1 of `\"x y\"''", "x y"),
        ("`: list uniq A'|`: list dups A'|`: list sort A'|`: list sizeof A'", "a b c|b|a b b c|4"),
        ("`: list A | B'|`: list A&B'|`: list A-B'", "a b c b d|b|a b c"),
        ("`: list B in A' `: list A == A' `: list posof \"c\" in A' `: list sizeof global(g)'", "0 1 3 1"),
        ("`: list clean quoted'", '"b c" d'),
        ('`: subinstr local A "b" "x"\'|`: subinstr local A "b" "", all word count(local n)\'|`n\'', "a x c b|a  c |2"),
        ('`: display %5.2f 1/3 "a"\'|`: length local v2\'|`: piece 2 3 of "ab cd"\'', " 0.33a|6|cd"),
        ("`: type age' `: format age' `: var l age' `: value label age'", "double %10.0g Years sex"),
        ("`: label sex 1' `: label (age) 1 2' `: label sex 9'|`: label sex 9, strict'", "Male Ma 9|"),
        ("`: char _dta[source]' `: permname age' `: all globals \"g*\"'", "census age1 g2 g"),
        ("`: colnames M'|`: coleq M'|`: rowfullnames M'|`: colsof M'", "c1 c2|_ _|r1|2"),
    ],
)
def test_expansion(defined, text, expected):
    assert defined.session.expand(text) == expected


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ('local a   "  x "  ', "  x "),
        ('local a `"say "x""\'', 'say "x"'),
        ("local a=2^3", "8"),
        ("local a: word 2 of x y", "y"),
        ("local a 1\nlocal ++a\nlocal a++", "3"),
        ("local a -1", "-1"),
        ("local a x, y if (", "x, y if ("),
        ("local b \\`c'\nlocal c 1\nlocal a `macval(b)'", "`c'"),
        ("local a 1\nmacro drop _a", ""),
        ('local s "x  y z"\ngettoken first a : s', "  y z"),
        ('local s `""p q" r"\'\ngettoken a : s', "p q"),
        ('local s `""p q" r"\'\ngettoken a : s, quotes', '"p q"'),
        ('local s "x y, z"\ngettoken a s : s, parse(",")', "x y"),
        ('local s "<=3"\ngettoken a : s, parse("<= ")', "<="),
        ('local s "(b (c)) d"\ngettoken a s : s, match(m)', "b (c)"),
        ('local s "f(b c) d"\ngettoken a s : s, bind', "f(b c)"),
        ("tokenize a b c d\ntokenize x \"y z\" w\nmacro shift\nlocal a `1'|`2'|`3'|`*'", "y z|w||y z w"),
        ('tokenize "a,b", parse(",")\nlocal a `1\'|`2\'|`3\'', "a|,|b"),
        ('numlist "3 1/2", sort range(>0 <=3)\nlocal a `r(numlist)\'', "1 2 3"),
    ],
)
def test_definitions(stata, lines, expected):
    stata(lines)
    assert stata.session.macros.local("a") == expected


@pytest.mark.parametrize(
    ("lines", "code"),
    [
        ("local a.b 1", 198),
        (f"local {'a' * 32} 1", 198),
        ("global 1a 1", 198),
        ("local a : nonsense x", 198),
        ("global a \\$a\ndisplay $a", 920),
        ("local a x\nwhile 1 {\nlocal a `a'`a'`a'`a'`a'`a'`a'`a'`a'`a'`a'`a'`a'`a'`a'`a'`a'\n}", 920),
    ],
)
def test_refusals(stata, lines, code):
    assert stata.fails(lines).code == code


def test_levelsof(stata):
    stata.load(x=[2, 0.5, None, 2], s=["b", "", "a c", "b"])
    assert stata("levelsof x, local(l) matcell(n)") == ".5 2\n"
    assert (stata.value('"`l\'"'), stata.value("r(r)"), stata.value("n[2, 1]")) == (".5 2", 2, 2)
    assert stata("levelsof x if _n > 2, missing separate(,)") == "2,.\n"
    assert stata("levelsof s") == '`"a c"\' `"b"\'\n'
    assert stata("levelsof s if x > 5 & x < .") == ""
