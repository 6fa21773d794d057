"""List the declared options and suboptions that no test or help example types: python tests/unused_options.py

The lines are cut up by the real grammar, and their options are matched as the parser matches them. So `level()` of one
command does not stand for that of another, unless the two share one declaration.
"""

import pkgutil
import sys
import tomllib
from collections import defaultdict
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path

from option_trials import read_trials
from stata_lines import scripts_of

import ermcli.commands
from ermcli.errors import StataError
from ermcli.interpreter.registry import all_commands, find_command, named_command
from ermcli.syntax import Command, Option, Suboptions, Syntax
from ermcli.syntax.options import Inapplicable, find_option
from ermcli.syntax.outline import leading_name, outline, pieces, split_at_colon

TESTS = Path(__file__).resolve().parent
DECLARED_AT = {}
NOTED = "has no effect, and says so"  # the help of such options; one test tries them all
# Modules outside a command's package that read its options.
HANDED_ON = {"predict": ("treatment.predict", "data.statistics.pca"), "tabulate": ("prefixes.survey.tabulate",)}


def note_declarations():
    """From now on, note the line that declares each option, since one line may make it anew for many commands."""
    declare = Option.__init__

    def noting(option, *arguments, **keywords):
        declare(option, *arguments, **keywords)
        frame = sys._getframe(1)
        while frame.f_locals.get("self") is option:  # the constructor of a subclass
            frame = frame.f_back
        DECLARED_AT[option] = (frame.f_code.co_filename, frame.f_lineno, option.name)

    Option.__init__ = noting


def syntaxes_in(value, seen):
    """The outermost Syntax objects that a kind, a record or a container holds."""
    if id(value) in seen or isinstance(value, str | Command | type):
        return
    seen.add(id(value))
    if isinstance(value, Syntax):
        yield value
        parts = [value.arguments]
    elif isinstance(value, dict):
        parts = value.values()
    elif isinstance(value, list | tuple):
        parts = value
    elif type(value).__module__.startswith("ermcli") and not isinstance(value, Option):
        parts = [*vars(type(value)).values(), *getattr(value, "__dict__", {}).values()]
    else:
        parts = []
    for part in parts:
        yield from syntaxes_in(part, seen)


@cache
def inner_syntaxes(option):
    return list(syntaxes_in(option.kind, set()))


def options_under(syntaxes, path=""):
    """Each option with its path, such as `entreat(nomain`."""
    for syntax in syntaxes:
        for option in syntax.options:
            yield option, path + option.name
            yield from options_under(inner_syntaxes(option), f"{path}{option.name}(")


@cache
def syntaxes_by_command():
    """A command has its own syntax, and those that its package keeps for handlers to parse with, as egen's does."""
    commands = {command: list(syntaxes_in(command.syntax, set())) for command in all_commands()}
    reached = {option for syntaxes in commands.values() for option, _ in options_under(syntaxes)}
    for found in pkgutil.walk_packages(ermcli.commands.__path__, "ermcli.commands."):
        loose = syntaxes_in(list(vars(import_module(found.name)).values()), set())
        loose = [syntax for syntax in loose if not reached.issuperset(syntax.options)]
        for command, syntaxes in commands.items():
            is_beside = command.handler.__module__.rpartition(".")[0] == found.name.rpartition(".")[0]
            if is_beside or found.name.endswith(HANDED_ON.get(command.name, ())):
                syntaxes += [syntax for syntax in loose if syntax not in syntaxes]
    commands[named_command("predict")] += _prediction_syntaxes(commands)
    return commands


def _prediction_syntaxes(commands):
    """predict builds its options from the statistics that each estimator offers."""
    from ermcli.commands.post.margins.statistic import _syntax
    from ermcli.postestimation.prediction import Predictions

    offered = (getattr(command, "predictions", None) for command in commands)
    return [_syntax(each) for each in offered if isinstance(each, Predictions)]


def typed_in(text):
    """The options after the comma, and those inside the brackets and between the bars before it."""
    first, bars, others = text.partition("||")
    if bars:
        yield from typed_in(first)
        yield from typed_in(others)
    with suppress(StataError):
        arguments, _, options = outline(text, free=True)
        yield from options
        for piece in pieces(arguments):
            if piece.startswith("(") and "," in piece:
                yield from typed_in(piece[1:-1])


def options_used(syntaxes, typed_options):
    elements = [syntax for syntax in syntaxes if isinstance(syntax, Suboptions)]
    for typed in typed_options:
        for option in {find_option(syntax.options, typed) for syntax in syntaxes} - {None}:
            yield option
            if option.name == "cells" and typed.argument:  # esttab's: each element has suboptions, as b(star) does
                for piece in pieces(typed.argument):
                    yield from options_used(elements, typed_in(f", {piece[1:-1]}") if piece.startswith("(") else ())
            if option.name == "predict" and typed.argument:  # margins hands these to predict
                yield from options_used(
                    syntaxes_by_command()[named_command("predict")], typed_in(f", {typed.argument}")
                )
            if typed.argument and (inner := inner_syntaxes(option)):
                alone = all(syntax.arguments is None for syntax in inner)
                yield from options_used(inner, typed_in(f", {typed.argument.lstrip(',')}" if alone else typed.argument))


def options_of_line(line):
    with suppress(StataError):
        while "," in line and (found := find_command(*leading_name(line))):
            command, rest = found
            if command.prefix:
                rest, line = split_at_colon(rest)
            else:
                line = command.parse(rest)[1] if command.wraps else ""
            yield from options_used(syntaxes_by_command().get(command, []), typed_in(rest))
            line = (line or "").strip()


def unused_options(lines):
    """By command, the options that none of the lines types. One that commands share is listed under the first."""
    commands = syntaxes_by_command()
    listed = {DECLARED_AT[option] for line in lines for option in options_of_line(line)}
    unused = defaultdict(dict)
    for command, syntaxes in commands.items():
        for option, path in options_under(syntaxes):
            if DECLARED_AT[option] not in listed and not (option.help == NOTED or isinstance(option, Inapplicable)):
                listed.add(DECLARED_AT[option])
                unused[command.name][path + ")" * path.count("(")] = option
    return unused


def lines_that_are_run():
    from ermcli.commands.programming.help.pages import pages

    scripts = [page.example for page in pages()]
    scripts += [tomllib.loads(path.read_text(encoding="utf-8"))["script"] for path in TESTS.glob("reference/*.toml")]
    scripts += [trial.lines(variant.options) for trial in read_trials() for variant in trial.variants]
    for path in TESTS.rglob("test_*.py"):
        if path.parent.name != "syntax":  # those only parse
            scripts += scripts_of(path)
    return {line.strip() for script in scripts for line in script.replace("///\n", " ").split("\n")}


if __name__ == "__main__":
    note_declarations()
    for name, paths in unused_options(lines_that_are_run()).items():
        print(f"{name}: {' '.join(paths)}")
