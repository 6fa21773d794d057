"""No option is declared without a test."""

import subprocess
import sys

import unused_options
from option_trials import FOLDER
from stata_lines import scripts_of
from unused_options import NOTED, options_of_line, options_under, syntaxes_by_command, syntaxes_in

from ermcli.commands.prefixes.survey import tabulate
from ermcli.interpreter.registry import named_command
from ermcli.syntax import Integer

# A line for each command that has options of the look which it only notes.
NOTING = {
    "coefplot": "coefplot,",
    "estimates table": "estimates table,",
    "esttab": "esttab,",
    "etable": "etable,",
    "outreg2": "outreg2 using a, replace",
    "codebook": "codebook x,",
    "putexcel": "putexcel A1 = 1,",
    "table": "table d, contents(freq)",
    "tabulate": "svy: tabulate d,",
}


def test_every_option_is_used_by_a_test_or_a_help_example():
    """To mend a failure, add a row to one of the tables beside this file."""
    listing = subprocess.run([sys.executable, unused_options.__file__], capture_output=True, text=True, check=True)
    assert not listing.stdout, f"nothing uses these options:\n{listing.stdout}"


def test_every_option_without_effect_is_named_in_a_note(stata):
    stata((FOLDER / "data.do").read_text(encoding="utf-8"))
    stata("svyset id\nputexcel set a")
    tried = set()
    for name, line in NOTING.items():
        syntaxes = [tabulate.SYNTAX] if name == "tabulate" else syntaxes_in(named_command(name).syntax, set())
        for option in {option for syntax in syntaxes for option in syntax.options if option.help == NOTED}:
            stata("quietly regress y x")
            output = stata(f"{line} {option.name}{'(9)' if isinstance(option.kind, Integer) else ''}")
            assert option.name in output.partition("no effect")[2], f"{line} {option.name}"
            tried.add(option.name)
    everywhere = [syntax for syntaxes in syntaxes_by_command().values() for syntax in syntaxes]
    assert {option.name for option, _ in options_under(everywhere) if option.help == NOTED} == tried


def test_a_line_counts_only_for_the_options_that_its_commands_would_take():
    used = options_of_line("quietly bootstrap, rep(5): eregress y x, entreat(t = z, noint) welch")
    assert {option.name for option in used} == {"reps", "entreat", "nointeract"}


def test_lines_are_read_through_parameters_and_not_from_refusals(tmp_path):
    source = """
@pytest.mark.parametrize(("command", "option"), [("list", "noobs"), ("ds", "alpha")])
def test(stata, command, option):
    stata(f"{command}, {option}")
    stata.fails("list, clean")
"""
    (tmp_path / "test.py").write_text(source, encoding="utf-8")
    assert scripts_of(tmp_path / "test.py") == {"list, noobs", "ds, alpha"}
