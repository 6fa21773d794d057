"""--check reports what a run would refuse, and nothing that runs."""

import io
import re
import tomllib
from pathlib import Path
from textwrap import dedent

import pytest

from ermcli.commands.programming.help.pages import pages
from ermcli.commands.programming.language.dry_run import check_source
from ermcli.interpreter.session import Session
from ermcli.render.console import Console

ROOT = Path(__file__).parents[4]


def checked(source):
    output = io.StringIO()
    status = check_source(Session(Console(output)), dedent(source), "a.do")
    return status, output.getvalue().splitlines()


@pytest.mark.parametrize(
    ("line", "finding"),
    [
        ("# a comment from R", "the only directives"),
        ("summarize age, detail meanonly", "may not be combined"),
        ("ci proportions trained, wald wilson", "may not be combined"),
        ("egen r = rank(age), field track", "may not be combined"),
        ("eregress lwage age, entreat(trained = distance) extreat(trained)", "may not be combined"),
        ("eregress lwage age, endogenous(trained = distance, probit oprobit)", "may not be combined"),
        ("regress lwage age, vce(ols) robust", "may not be combined"),
        ("regress lwage age [pw = age], vce(ols)", "not allowed with pweights"),
        ("regress lwage age [fw = age], vce(bootstrap)", "weights not allowed"),
        ("heckman lwage age [pw = age], select(distance) twostep", "weights not allowed"),
        ("heckman lwage age, select(distance) twostep difficult", "not allowed with option twostep"),
        ("heckman lwage age, select(distance) rhotrunc", "requires option twostep"),
        ("regress lwage age, vce(bootstrap, nosuch)", "option nosuch not allowed"),
        ("probit trained age, nrtolerance(1) nonrtolerance", "may not be combined"),
        ("eregress lwage age, endogenous(trained = distance, povariance)", "add probit or oprobit"),
        ("eregress lwage age, tobitselect(hours = distance)", "requires a limit"),
        ("teffects ra (lwage age) (trained), tlevel(1)", "requires option atet"),
        ("xtreg lwage age [aw = age]", "aweights not allowed"),
        ("xtreg lwage age, be robust", "robust variance is not allowed"),
        ("merge 1:1 _n using other, replace", "requires option update"),
        ("generate a = lg(age)", "unknown function lg()"),
        ("count if round(age, 1, 2)", "takes 1 to 2 arguments"),
        ("egen a = mean(sqrt(age, 2))", "takes 1 argument"),
        ("display as text sum(1, 2)", "takes 1 argument"),
        ("local a = nosuch(1)", "unknown function"),
        ("local a : nosuch age", "nosuch not allowed"),
        ("local a : display lg(1)", "unknown function lg()"),
        ("display `=lg(1)'", "unknown function lg()"),
        ("display %9.2q 1", "invalid %format"),
        ("format age %9.2q", "invalid %format"),
        ("tabstat age, format(%9.2q)", "invalid %format"),
        ("set cformat %9.2q", "invalid %format"),
        ("foreach v of local a b", "one macro"),
        ("for var age: generate X2 = lg(X)", "unknown function"),
        ("bysort region: quietly describe", "may not be combined with by"),
        ("bysort region: list in 1", "in may not be combined with by"),
        ("svy: summarize age", "not supported by svy"),
        ("svy: regress lwage age, robust", "not allowed with the svy prefix"),
        ("svy: regress lwage age [pw = age]", "weights not allowed"),
        ("bayes: tabulate region", "not supported by bayes"),
        ("bootstrap: svy: regress lwage age", "may not be combined"),
        ("bootstrap: regress lwage age [pw = age]", "weights not allowed"),
    ],
)
def test_what_it_reports_does_stop_a_run(stata, line, finding):
    status, (first, *_) = checked(line)
    assert status == 1 and finding in first
    stata.use("training")
    stata("svyset _n")
    assert finding in stata.fails(line).message


def test_it_groups_findings_names_what_is_skipped_and_gives_the_share():
    status, lines = checked("""\
        summarize x
        stcox x
        twoway contour z y x
        table x, nosuchoption
        stcox z
        capture stcox w
        capture {
            stcox v
        }
        stcox y
        """)
    assert status == 1
    assert re.fullmatch(r"a.do:2: command stcox .* \(3 times; also at 5, 10\)", lines[0])
    assert lines[1].startswith("a.do:3: twoway will be skipped: ")
    assert lines[2].startswith("a.do:4: table will be skipped: option nosuchoption")
    assert re.fullmatch(r"a.do:6: capture will hide this failure: .* \(2 times; also at 8\)", lines[3])
    assert lines[4:] == [
        "3 unsupported or invalid commands; 4 to be skipped",
        "2 of 9 commands (22%) would run; without --keep-going, the run would stop at a.do:2",
    ]


def test_a_macro_of_unknown_value_raises_no_alarm():
    source = "generate a = round(`both')\ngenerate b = mdy(`date') + `f'(1)\nscatter y x, xline(`at') `more'"
    assert checked(source) == (0, ["no unsupported or invalid commands", "3 of 3 commands (100%) would run"])


def test_a_macro_function_is_judged_by_its_name_beside_an_unknown_macro():
    assert checked("local a : nosuch `v'")[0] == 1
    assert checked("local a : label `v'\nlocal b : `f' x\ndisplay %`w'.2f `=`x' `y''\nformat x %`w'")[0] == 0


@pytest.mark.parametrize("setting", ["tempvar u v", "gettoken u v : list", "args v", "levelsof g, local(v)"])
def test_a_macro_that_a_command_sets_is_no_longer_known(setting):
    assert checked("local v two words\ngenerate `v' = 1")[0] == 1
    assert checked(f"local v two words\n{setting}\ngenerate `v' = 1")[0] == 0


def test_a_prefix_may_have_a_syntax_of_its_own():
    assert checked("xi: regress y i.g*i.h i.k|x\nsvy: tabulate g h, se ci")[0] == 0


def test_help_says_which_options_exclude_each_other(stata):
    assert "At most one of: detail, meanonly." in stata("help summarize")


def false_alarms(sources):
    assert sources
    return [lines for status, lines in map(checked, sources) if status]


def test_the_examples_of_the_help_and_the_manual_pass():
    manual = [path.read_text(encoding="utf-8") for path in (ROOT / "README.md", *(ROOT / "docs").rglob("*.md"))]
    blocks = [re.findall(r"^ *```stata\n(.*?)^ *```", text, re.MULTILINE | re.DOTALL) for text in manual]
    assert false_alarms([*(page.example for page in pages()), *("".join(map(dedent, page)) for page in blocks)]) == []


def test_the_reference_scripts_pass(shared):
    cases = [tomllib.loads(path.read_text(encoding="utf-8")) for path in (shared / "reference").glob("*/*.toml")]
    assert false_alarms([case["script"] for case in cases]) == []
