import re
import subprocess
import sys
from collections import Counter

import pytest

from ermcli.commands.unsupported.refusals import NEAREST
from ermcli.interpreter.registry import all_commands, declared_in, entries, heads, is_refused, load
from ermcli.syntax import Spelling


def test_the_tables_list_exactly_what_the_modules_declare():
    listed = {(entry.module, entry.spelling) for entry in entries()}
    modules = {module for module, _ in listed}
    declared = {spelling for module in modules for found in declared_in(module) for spelling in found.spellings}
    assert declared == {spelling for _, spelling in listed}
    assert all(entry.spelling in load(entry).spellings for entry in entries())


def test_no_two_commands_share_a_name_or_an_abbreviation():
    real = [entry.spelling for entry in entries() if ".unsupported." not in entry.module]
    assert [name for name, times in Counter(map(str.lower, real)).items() if times > 1] == []
    firsts = {Spelling(spelling.split()[0]) for spelling in real}
    names = {first.full for first in firsts}
    stolen = {(form, first.full) for first in firsts for form in first.forms() if heads()[form].name != first.full}
    assert {pair for pair in stolen if pair[0] not in names} == set()


def test_every_command_can_describe_itself():
    for command in all_commands():
        assert command.summary
        assert command.usage.lower().startswith(command.name)
        assert len(command.syntax.option_by_name) == len(command.syntax.options), command.name


def test_start_up_loads_no_heavy_library():
    code = "from ermcli.cli import main; import sys; main(['-c', 'display 1']); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert loaded[0] == "1"
    assert not {"numba", "pandas", "scipy", "matplotlib", "rich"} & set(loaded)


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("eprobt y x", "did you mean eprobit?"),
        ("regresss y x", "did you mean regress?"),
        ("eprobit y x, endogenus(w = z)", "did you mean endogenous()?"),
        ("winsor x", "the nearest command is winsor2"),
        ("boottest x", "community-contributed"),
        ("wildttest x", "is unrecognized$"),
        ("zoprobit y x", "is unrecognized$"),
        ("estat teffects, atc", "not allowed$"),
        ("estat teffects, cate", "not allowed$"),
    ],
)
def test_a_suggestion_mends_a_slip_and_never_offers_another_estimand(stata, line, hint):
    assert re.search(hint.replace("?", r"\?").replace("()", r"\(\)"), stata.fails(line).message)


def test_no_refusal_hides_behind_a_real_command():
    refused = {entry.spelling.lower() for entry in entries() if entry.module.endswith(".refused")}
    assert set(NEAREST) <= refused
    assert [name for name in refused if not is_refused(name)] == []
