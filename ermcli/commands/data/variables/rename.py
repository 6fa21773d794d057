"""rename: one variable, groups of them, or all that match a pattern."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import count
from typing import Any, NamedTuple

from ermcli.commands.data.variables.order import sequential_key
from ermcli.data.dataset import Dataset
from ermcli.data.timeseries import renamed_time_settings
from ermcli.data.varlists import check_variable_name, expand_varlist
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.render.grid import Grid, widest
from ermcli.results import Stored
from ermcli.syntax import Call, Exclusive, Flag, Integer, Names, Option, ParseTree, Rule, Trait, command, parse_varlist
from ermcli.syntax.parser import parse

_CASES = {"upper": str.upper, "lower": str.lower, "proper": str.title}


class Match(NamedTuple):
    name: str
    parts: tuple[str, ...] = ()  # what each wildcard matched


def _groups(tree: ParseTree, text: str) -> list[list[str]]:
    groups: list[Any] = tree.children
    return [[str(word) for word in group.children] for group in groups]


@command(
    "REName",
    "Rename variables",
    Rule("data", "rename_groups", _groups, "old new | (old ...) (new ...)"),
    options=[
        [Flag("Upper"), Flag("Lower"), Flag("Proper"), Flag("sort"), Flag("Dryrun"), Flag("r"), Exclusive(*_CASES)],
        [
            Option("ADDnumber", Integer(0), bare=True),
            Option("RENumber", Integer(0), bare=True),
            Exclusive("addnumber", "renumber"),
        ],
    ],
    traits=Trait.CHANGES_DATA | Trait.KEEPS_RESULTS,
)
def rename(session: Session, call: Call) -> None:
    data = session.data
    if case := call.which(*_CASES):
        olds = [match.name for group in call.arguments for word in group for match in _matches(data, word)]
        pairs = [(old, _CASES[case](old)) for old in dict.fromkeys(olds)]
    else:
        pairs = list(_pairs(data, call))
    changes = _checked(data, pairs)
    if call["dryrun"]:
        width = widest(changes, 7)
        grid = Grid(width, [width + 1], indent=2)
        grid.span("oldname", " newname")
        grid.rule()
        for old, new in changes.items():
            grid.span(old, f" {new}")
        session.console.print(["", *grid.lines])
    elif changes:
        session.data = _renamed(data, changes)
    elif case:
        session.console.print("  (all newnames==oldnames)")
    if call["r"]:
        session.r = Stored.of(n=len(changes), oldnames=" ".join(changes), newnames=" ".join(changes.values()))


@command("renpfix", "Change the start of some variables' names", Names(), traits=Trait.CHANGES_DATA)
def renpfix(session: Session, call: Call) -> None:
    if len(call.arguments) > 2:
        raise StataError(198, "invalid syntax: expected renpfix old [new]")
    old, new = call.arguments[0], "".join(call.arguments[1:])
    session.run(f"rename {old}* {new}*")


def _renamed(data: Dataset, changes: Mapping[str, str]) -> Dataset:
    """The data with these old names changed to new, in the sort order and the time and panel settings too."""
    variables = [replace(old, name=changes[name]) if name in changes else old for name, old in data.variables.items()]
    return replace(
        data,
        variables={variable.name: variable for variable in variables},
        sorted_by=tuple(changes.get(name, name) for name in data.sorted_by),
        characteristics=renamed_time_settings(data.characteristics, changes),
        changed=True,
    )


def _pairs(data: Dataset, call: Call) -> Iterator[tuple[str, str]]:
    if len(call.arguments) != 2:
        raise StataError(198, "invalid syntax: expected rename old new, or rename (old ...) (new ...)")
    olds, news = call.arguments
    found = [_matches(data, word) for word in olds]
    if len(news) == 1:
        found = [[match for matches in found for match in matches]]
    elif len(news) != len(olds):
        found = [[match] for matches in found for match in matches]
    if len(news) != len(found):
        raise StataError(198, f"{len(found)} existing variables but {len(news)} new names were specified")
    numbering = call.which("addnumber", "renumber")
    for matches, new in zip(found, news, strict=True):
        if call["sort"]:
            matches.sort(key=lambda match: sequential_key(match.name))
        for match, number in zip(matches, count(int(call[numbering]) if numbering else 0), strict=False):
            yield match.name, _new_name(new, match, numbering, number)


def _pieces(pattern: str) -> list[Any]:
    return parse("data", "name_pattern", pattern).children


def _matches(data: Dataset, pattern: str) -> list[Match]:
    pieces = _pieces(pattern)
    if all(piece.type == "LITERAL" for piece in pieces):
        return [Match(name) for name in expand_varlist(data, parse_varlist(pattern))]
    expression = re.compile("".join(map(_regular_expression, pieces)))
    matches = [Match(name, found.groups()) for name in data.variables if (found := expression.fullmatch(name))]
    if not matches:
        raise StataError(111, f"variable {pattern} not found")
    return matches


def _regular_expression(piece: Any) -> str:
    if piece.type == "LITERAL":
        return re.escape(piece)
    return {"*": "(.*?)", "?": "(.)", "#": r"(\d+)"}.get(piece) or rf"(\d{{{piece.count('#')}}})"


def _new_name(pattern: str, match: Match, numbering: str | None, number: int) -> str:
    """Each wildcard takes what the next one of the old pattern matched, or that of its subscript."""
    name, places = "", count()
    for piece in _pieces(pattern):
        wildcard, _, subscript = piece.partition("[")
        if piece.type == "LITERAL" or wildcard == "=":
            name += match.name if wildcard == "=" else piece
            continue
        is_number = "#" in wildcard
        if is_number and numbering == "addnumber":
            name += str(number).zfill(wildcard.count("#"))
            continue
        place = int(subscript[:-1]) - 1 if subscript else next(places)
        if not 0 <= place < len(match.parts):
            raise StataError(198, f"{pattern} invalid name: it has more wildcards than the old name")
        part = str(number) if is_number and numbering else match.parts[place]
        if is_number and not part.isdecimal():
            raise StataError(198, f"{pattern} invalid name: its # stands for '{part}' of {match.name}")
        if wildcard != ".":
            name += str(int(part)).zfill(wildcard.count("#")) if wildcard.startswith("(") else part
    return name


def _checked(data: Dataset, pairs: list[tuple[str, str]]) -> dict[str, str]:
    for names, role in (([old for old, _ in pairs], "be renamed"), ([new for _, new in pairs], "be a new name")):
        if repeated := [name for name, times in Counter(names).items() if times > 1]:
            raise StataError(198, f"{repeated[0]} may not {role} more than once")
    changes = {old: new for old, new in pairs if old != new}
    for new in changes.values():
        check_variable_name(new)
        if new in data and new not in changes:
            raise StataError(110, f"variable {new} already defined")
    return changes
