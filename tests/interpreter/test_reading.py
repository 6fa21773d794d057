"""Which lines belong to which command, and what a delayed macro becomes."""

import io

import pytest

from ermcli.commands.programming.language.dry_run import check_source
from ermcli.interpreter.session import Session
from ermcli.render.console import Console

PROSE = "The reasons are not yet\nclear\n/* it's \"odd ///\n}\n#delimit ;\nprogram evaluation {\nend\n"


@pytest.fixture
def rows(stata):
    stata("set obs 100\ngenerate age = _n")
    return lambda: len(stata.column("age"))


@pytest.mark.parametrize(
    "definition",
    ['"age\n schooling"', '`"age\n schooling"\'', '"age;\n\n schooling"', '"age\n //schooling"', '"age\n /*schooling"'],
)
def test_a_string_may_span_lines_under_semicolons(stata, rows, definition):
    stata(f"#delimit ;\nglobal controls {definition};\ndrop if age > 80;\n#delimit cr")
    assert rows() == 80
    stata('assert wordcount(`"$controls"\') == 2')


def test_a_lone_quote_in_a_comment_swallows_nothing(stata, rows):
    stata('#delimit ;\n* a 5" disk;\ndrop if age > 80;\n* a 3" disk\n and more;\ndrop if age > 70;')
    assert rows() == 70


def test_a_string_that_never_closes_is_an_error(stata):
    assert stata.fails('#delimit ;\nglobal a "one;\ndrop _all;').code == 612


@pytest.mark.parametrize("directive", ["# delimit ;", "#delimit", " #  d;", "# delim", "#delimit // from here on"])
def test_every_spelling_of_delimit(stata, rows, directive):
    stata(f"{directive}\ndrop if\n age > 3; # delimit cr\ndrop in 1")
    assert rows() == 2


@pytest.mark.parametrize(
    "source",
    [
        f"putdocx textblock begin\n{PROSE}putdocx textblock end",
        f"quietly putpdf textblock append, halign(both)\n{PROSE}  putpdf  textblock end // done",
        f"#delimit ;\nputdocx textblock begin;\n{PROSE}putdocx textblock end;\n#delimit cr",
        f"local open putdocx textblock begin\nglobal close putdocx textblock end\n`open'\n{PROSE}$close",
        f"local open putdocx textblock begin\nforeach i in 1 2 {{\n`open'\n{PROSE}putdocx textblock end\n}}",
        f"program report\nputdocx textblock begin\n{PROSE}putdocx textblock end\nend\nreport",
        "program report\nlocal open putdocx textblock begin\n`open'\nclear\nputdocx textblock end\nend\nreport",
    ],
)
def test_prose_is_neither_run_nor_checked(stata, rows, source):
    source += "\ndrop in 1"
    assert check_source(Session(Console(io.StringIO())), source, "report.do") == 0
    stata(source)
    assert rows() == 99


def test_a_text_block_without_its_end_is_an_error(stata, rows):
    assert stata.fails("putdocx textblock begin\nclear").code == 612
    assert rows() == 100


@pytest.mark.parametrize(
    "delayed", [r"\`round'", r"\`round\'", r"\`r`o'und\'", r"\$round", r"\${round}", r"\${round\}", r"\$\{round\}"]
)
def test_a_delayed_macro_is_expanded_when_it_is_used(stata, delayed):
    stata(f'local o o\nglobal stem "wave{delayed}"\nlocal round 3\nglobal round 3\ndisplay "$stem"\nscalar s = "$stem"')
    assert stata('display s + "|"').strip() == "wave3|"


def test_a_backslash_before_a_quote_that_closes_nothing_stays(stata):
    assert stata(r'''display "a\' b\}"''').strip() == r"a\' b\}"


def test_check_does_not_take_the_names_after_estadd_for_a_command():
    assert check_source(Session(Console(io.StringIO())), "estadd scalar k = 1: first second", "table.do") == 0
