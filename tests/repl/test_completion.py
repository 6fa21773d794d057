import pytest
from hypothesis import given
from hypothesis import strategies as st

from ermcli.interpreter.registry import all_commands
from ermcli.repl.completion import completions
from ermcli.repl.highlighting import StataLexer


@pytest.fixture(scope="module")
def session(new_stata):
    stata = new_stata()
    stata("""
        sysuse training
        save workers
        mkdir "my data"
        save "my data/wave 1"
        global controls age
        local outcome lwage
        regress lwage age
        estimates store ols
        program define eregress2
        end""")
    return stata.session


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("ereg", "eregress eregress2"),
        ("stco", ""),
        ("qui cap: xtep", "xteprobit"),
        ("bysort region (age): summ", "summarize"),
        ("bootstrap, reps(9): eprobit y x, ent", "entreat("),
        ("bootstrap, rep", "reps("),
        ("estat te", "teffects"),
        ("la def", "define"),
        ("set line", "linesize"),
        ("set se", "seed"),
        ("summarize lwage_", "lwage_lo lwage_hi"),
        ("summarize age if fe", "female"),
        ("summarize age, de", "detail"),
        ("generate x = ln(sch", "school"),
        ("generate sch", ""),
        ("eregress lwage c.age#i.reg", "region"),
        ("eregress lwage, nolo", "nolog"),
        ("eregress lwage, endog(school = par", "parent_school"),
        ("eregress lwage, endog (school = age, po", "pocorrelation povariance"),
        ("eprobit works, endog(school = age, po", "pocorrelation"),
        ("eregress lwage, entreat(trained = age, off(di", "distance"),
        ("eregress lwage, endog(school = age, probit) sel", "select("),
        ("eregress lwage ///\n  , vce(r", "robust"),
        ("eregress lwage, vce(cl t", "trained town"),
        ("eregress lwage, level(", ""),
        ("predict p, pom", "pomean"),
        ("predict p, tl", "tlevel("),
        ("estimates restore o", "ols"),
        ("forvalues i = 1/3 {\n  summarize ch", "children"),
        ("display $con", "controls"),
        ("display `out", "outcome'"),
        ("help poste", "postestimation"),
        ("help estat in", "instruments"),
        ("summarize // ag", ""),
        ("use wor", "workers.dta"),
        ("merge 1:1 _n using wor", "workers.dta"),
        ("use workers.dta, cl", "clear"),
    ],
)
def test_offers(session, typed, offered):
    word, candidates = completions(session, typed)
    assert list(candidates) == offered.split()
    assert typed.endswith(word)


def test_a_path_with_blanks_is_quoted(session):
    assert completions(session, "cd my") == ("my", {'"my data/': ""})
    assert completions(session, 'use "my data/w') == ("my data/w", {'my data/wave 1.dta"': ""})


def test_variables_and_options_are_described(session):
    assert completions(session, "summarize lwage")[1]["lwage"] == "Log hourly wage"
    assert completions(session, "eregress y, entr")[1] == {"entreat(": "an endogenous treatment"}


def test_every_option_of_every_command_is_offered(session):
    for command in all_commands():
        offered = {text.rstrip("(") for text in completions(session, f"{command.name} x, ")[1]}
        assert {option.name for option in command.syntax.options if option.names} <= offered, command.name


PIECES = ["eregress ", "use ", "qui ", "by ", "help ", "vce", "using ", "a", *"()[]{},:\"`'$/\\*;\n\0 ", "#delimit ;"]


@given(st.lists(st.sampled_from(PIECES), max_size=12).map("".join))
def test_any_text_can_be_completed_and_coloured(session, text):
    assert text.endswith(completions(session, text)[0])
    assert "".join(piece for _, piece in StataLexer(session).pieces(text)) == text


def test_highlighting(session):
    text = 'qui eregress y $x if z > 1.5, ///\n vce(robust) // why\nsvy: stcox "a"'
    assert [(style, piece.strip()) for style, piece in StataLexer(session).pieces(text) if style] == [
        ("command", "qui"),
        ("command", "eregress"),
        ("macro", "$x"),
        ("keyword", "if"),
        ("number", "1.5"),
        ("comment", "///"),
        ("option", "vce"),
        ("comment", "// why"),
        ("command", "svy"),
        ("refused", "stcox"),
        ("string", '"a"'),
    ]
