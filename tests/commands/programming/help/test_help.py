import re
import shutil
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pandas as pd
import pyreadstat
import pytest

from ermcli.commands.programming.help.layout import SHARED_OPTIONS
from ermcli.commands.programming.help.pages import CHAPTERS, pages
from ermcli.commands.programming.help.reference import reference
from ermcli.interpreter import dispatch, prefixes, scripts
from ermcli.interpreter.registry import all_commands, named_command

DEPEND_ON_THE_MACHINE = ("creturn list", "tempvar", "timer")
ROOT = Path(__file__).parents[4]
pytestmark = pytest.mark.usefixtures("loopback_only")


def each_page(condition=lambda page: True):
    return pytest.mark.parametrize("page", [page for page in pages() if condition(page)], ids=lambda page: page.name)


def test_every_command_has_one_page():
    covered = sorted(name for page in pages() for name in page.commands)
    assert covered == [command.name for command in all_commands()], "see ermcli/commands/programming/help/topics"
    assert {path.stem for path in (ROOT / "ermcli/commands/programming/help/topics").iterdir()} == set(CHAPTERS)


def test_the_command_reference_is_current():
    written = (ROOT / "docs" / "commands.md").read_text(encoding="utf-8")
    assert written == reference(), "run: python -m ermcli.commands.programming.help.reference docs/commands.md"


@pytest.fixture(scope="module")
def server():
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=ROOT / "fixtures")) as ours:
        threading.Thread(target=ours.serve_forever, daemon=True).start()
        yield f"127.0.0.1:{ours.server_port}"
        ours.shutdown()


@pytest.fixture(scope="module")
def foreign_files(tmp_path_factory):
    folder, frame = tmp_path_factory.mktemp("foreign"), pd.DataFrame({"x": [1.0, 2.0]})
    pyreadstat.write_sav(frame, folder / "survey.sav")
    pyreadstat.write_xport(frame, folder / "survey.xpt", file_format_version=5)
    pyreadstat.write_xport(frame, folder / "survey.v8xpt", file_format_version=8)
    return folder


@each_page(lambda page: page.commands or page.example)
def test_the_example_uses_the_commands_of_its_page_and_prints_what_was_recorded(
    page, stata, server, foreign_files, monkeypatch, as_recorded
):
    shutil.copytree(foreign_files, stata.session.directory, dirs_exist_ok=True)
    used, parse_call = set(), dispatch.parse_call

    def recording(*arguments):
        call = parse_call(*arguments)
        used.add(call.command.name)
        return call

    for module in (dispatch, prefixes, scripts):
        monkeypatch.setattr(module, "parse_call", recording)
    stata.session.execute(page.example.replace("127.0.0.1:8000", server))
    assert used >= set(page.commands)
    if page.name not in DEPEND_ON_THE_MACHINE:
        output = stata.output.getvalue().replace(str(stata.session.directory), ".").replace(server, "127.0.0.1:8000")
        as_recorded(f"help/{page.name.replace(' ', '_')}", output)


@each_page()
def test_a_page_is_shown_within_the_line_and_names_only_what_exists(page, stata):
    shown = stata(f"help {page.name}")
    example = {f"    {line}" for line in page.example.split("\n")}  # never broken, so that it can be copied
    assert example <= set(shown.split("\n")) or not page.example
    assert max(len(line) for line in shown.split("\n") if line not in example) < 80
    assert all(stata(f"help {other}") for other in page.see)
    assert set(page.arguments) <= set(page.commands)
    commands = [named_command(name) for name in page.commands]
    declared = {option.name for command in commands for option in command.syntax.options}
    assert set(page.options) <= declared or not commands or any(one.raw or one.syntax.other_options for one in commands)


def test_every_declared_option_is_shown(stata):
    shared = {option for group in SHARED_OPTIONS.values() for option in group}
    for command in all_commands():
        words = set(re.findall(r"\w+", stata(f"help {command.name}").lower()))
        assert {option.name for option in command.syntax.options if option.names and option not in shared} <= words, (
            command.name
        )


@pytest.mark.parametrize(
    ("topic", "expected"),
    [
        ("", "eregress lwage"),
        ("eprobit", "eprobit depvar [indepvars] [if] [in] [weight] [, options]"),
        ("eprobit", "POCORRelation"),
        ("maximize", "MULTIstart(#)"),
        ("predict", "ystar(a,b)"),
        ("su", "summarize - "),
        ("la def", "LAbel DEfine"),
        ("estat", "estat teffects"),
        ("graph", "graph export"),
        ("set", "set seed"),
        ("#delimit", "#delimit cr"),
        ("svy:", "subpop()"),
        ("eregress postestimation", "estat teffects"),
        ("commands", "xteoprobit"),
        ("functions", "invnormal"),
        ("substr()", "substr(string, number, number)"),
        ("round", "round(number[, number])"),
        ("winsor", "nearest command is winsor2"),
        ("avplot", "skipped with a note"),
    ],
)
def test_topics(stata, topic, expected):
    assert expected in stata(f"help {topic}")


def test_an_unknown_topic_gets_a_suggestion(stata):
    assert "did you mean eprobit?" in stata.fails("help eprobt").message
    assert "did you mean substr?" in stata.fails("help substrr()").message
    assert "did you mean teffects?" in stata.fails("help estat tefects").message
