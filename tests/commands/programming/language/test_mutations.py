"""However a valid line is damaged, the answer is a result or a Stata error."""

from contextlib import suppress

from hypothesis import given, settings
from hypothesis import strategies as st

from ermcli.errors import StataError
from ermcli.interpreter.flow import Exit

LINES = [
    'display %9.2f x[_n+1] / 2 _col(9) "a{hline 3}" `"b"\' as result r(N) M[1, "c2"]',
    "scalar t = cond(1.g#c.x > .a, L.x, -2^2) + trace(M' * M[1..1, 1...]) + td(1jan2000)",
    'local a : subinstr local b "x" "`=1+1\'", all count(local n)',
    "local a `: list b - b' `: word 1 of $g' `: label (g) 1' `b++' `: colnames M'",
    "forvalues i = 1(2)5 {\nif `i' > 1 continue, break\nelse display `i'\n}",
    "foreach v of varlist x-s {\ncapture noisily confirm numeric variable `v', exact\n}",
    'bysort g (x): replace x = sum(x[_n-1]) + rnormal() if s != "a" & x[1] < .',
    "local 0 x if g, n(2)\nsyntax varlist(min=1 fv) [if] [fw/] [, N(integer 1) noLog at(numlist >0) *]\nmarksample t",
    'gettoken a b : b, parse(" ,") match(m)\ntokenize "a b", parse(",")\nmacro shift 2',
    "xi, prefix(_J): assert _N > 1 in 1/l\nxi i.g*i.s\nlevelsof s if x, local(l) separate(;)",
    "program p, rclass byable(recall)\nreturn scalar a = 1\nend\np\nereturn post M, obs(3)",
    'numlist "1/3 5 7 to 11", sort range(>0)\nunab v : x* g\nset level 90\nversion 16: timer list 1',
]
INSERTS = [*"()[]{}\"`'$,=:#.\\/*-+^!~ 019ex_é\n", " if ", " in ", "1e308", "-1", "99999", '`"', "\"'"]
EDITS = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 3), st.sampled_from(["", *INSERTS])), min_size=1, max_size=3)


@settings(max_examples=400)
@given(line=st.sampled_from(LINES), edits=EDITS)
def test_damaged_lines_never_crash(new_stata, line, edits):
    for where, removed, inserted in edits:
        at = int(where * len(line))
        line = line[:at] + inserted + line[at + removed :]
    stata = new_stata()
    stata.load(x=[1, 2, None], g=[1, 1, 2], s=list("abc"), time=[1, 2, 3])
    stata("tsset time\nmatrix M = (1, 2)\nlocal b 1\nglobal g a b")
    with suppress(StataError, Exit):
        stata(line)
    assert len(stata.session.frames) == 1
    assert not stata.session.console.quiet
