"""Finds a command by its name, and loads its module when it is first used.

Each family is a package under ermcli.commands whose COMMANDS table maps a module to the names that it declares.
"""

import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from importlib import import_module
from typing import NamedTuple

from ermcli.errors import StataError, respelling
from ermcli.syntax import Command, Spelling, Trait
from ermcli.syntax.outline import leading_name

_PACKAGE = "ermcli.commands"
_LAST_FAMILY = f"{_PACKAGE}.unsupported"  # where two families have a name, the earlier keeps it


class RegistryEntry(NamedTuple):
    spelling: str  # "LAbel DEfine"
    module: str


@dataclass
class Head:
    """The commands that start with one word."""

    name: str
    alone: RegistryEntry | None = None
    subcommands: list[tuple[Spelling, RegistryEntry]] = field(default_factory=list)

    def subcommand(self, word: str) -> RegistryEntry | None:
        exact = (entry for spelling, entry in self.subcommands if spelling.full == word)
        abbreviated = (entry for spelling, entry in self.subcommands if spelling.matches(word))
        return next(exact, None) or next(abbreviated, None)


def find_command(word: str, rest: str) -> tuple[Command, str] | None:
    """The built-in command that a line's first word names, and the text after its name and subcommand."""
    head = heads().get(word)
    if head is None:
        return None
    if head.subcommands:
        second, after = leading_name(rest)
        entry = head.subcommand(second) if second else None
        # In `scalar d = 1` and `matrix l[1,1] = 0`, the second word is a name.
        if entry and not (head.alone and after.startswith(("=", "["))):
            return load(entry), after
        if head.alone is None:
            raise unknown_subcommand(head.name, second)
    assert head.alone is not None
    return load(head.alone), rest


def shapes_lines(word: str) -> bool:
    """Whether the word may start a command that takes the lines after it, or wraps another with no colon.

    Those declarations are needed to read a file. A family names their modules in READ_AHEAD, so that reading loads
    no others.
    """
    head = heads().get(word)
    return head is not None and head.alone is not None and head.alone.module in _read_ahead()


def wraps_without_colon(word: str) -> bool:
    """Whether a command follows this word at once, as one does quietly."""
    head = heads().get(word)
    if head is None or head.alone is None or not shapes_lines(word):
        return False
    command = load(head.alone)
    return command.wraps and not command.prefix and Trait.BRANCHES not in command.traits


@cache
def _read_ahead() -> set[str]:
    families = map(import_module, _families())
    return {f"{family.__name__}.{module}" for family in families for module in getattr(family, "READ_AHEAD", ())}


def unknown_subcommand(command: str, word: str) -> StataError:
    subcommands = heads()[command].subcommands
    names = sorted(spelling.full for spelling, entry in subcommands if not entry.module.startswith(_LAST_FAMILY))
    hint = respelling(word, names) or f"; {command} takes {', '.join(names)}"
    return StataError(198, f"{command} {word} is not supported{hint}" if word else f"subcommand required{hint}")


def all_commands() -> list[Command]:
    """Every command that ermcli runs, loaded."""
    found = {load(entry) for entry in entries() if not entry.module.startswith(_LAST_FAMILY)}
    return sorted(found, key=lambda command: command.name)


@cache
def entries() -> tuple[RegistryEntry, ...]:
    found = []
    for family in _families():
        for module, spellings in import_module(family).COMMANDS.items():
            found += [RegistryEntry(spelling, f"{family}.{module}") for spelling in spellings]
    return tuple(found)


@cache
def heads() -> dict[str, Head]:
    """By each accepted form of the first word. A name in full beats another's abbreviation."""
    named: dict[str, Head] = {}
    abbreviated: dict[str, Head] = {}
    for entry in entries():
        first, *second = map(Spelling, entry.spelling.split())
        head = named.setdefault(first.full, Head(first.full))
        for form in first.forms():
            abbreviated.setdefault(form, head)
        if second:
            head.subcommands.append((second[0], entry))
        elif head.alone is None:
            head.alone = entry
    return abbreviated | named


def named_command(name: str) -> Command:
    """The command with this full name, such as "label define"."""
    word, _, subcommand = name.partition(" ")
    found = find_command(word, subcommand)
    if found is None or found[1]:
        raise LookupError(f"there is no command {name}")
    return found[0]


def is_supported(head: Head) -> bool:
    """Whether the word starts some command that is neither skipped nor refused."""
    return bool(head.subcommands) or (head.alone is not None and not head.alone.module.startswith(_LAST_FAMILY))


def is_refused(word: str) -> bool:
    head = heads().get(word)
    return head is not None and head.alone is not None and head.alone.module == f"{_LAST_FAMILY}.refused"


@cache
def load(entry: RegistryEntry) -> Command:
    for command in declared_in(entry.module):
        if entry.spelling.lower() in (spelling.lower() for spelling in command.spellings):
            return command
    raise LookupError(f"{entry.module} does not declare {entry.spelling}")


def declared_in(module: str) -> Iterator[Command]:
    """The commands among a module's names, and in its lists."""
    for value in vars(import_module(module)).values():
        items = value if isinstance(value, list | tuple) else [value]
        yield from (item for item in items if isinstance(item, Command))


@cache
def _families() -> list[str]:
    return sorted(_packages_in(_PACKAGE), key=_LAST_FAMILY.__eq__)


def _packages_in(parent: str) -> Iterator[str]:
    """The packages with a COMMANDS table. One without, such as `post`, only groups others."""
    (folder,) = import_module(parent).__path__
    for name in sorted(os.listdir(folder)):
        if os.path.isfile(os.path.join(folder, name, "__init__.py")):
            package = f"{parent}.{name}"
            yield from [package] if hasattr(import_module(package), "COMMANDS") else _packages_in(package)
