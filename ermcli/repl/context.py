"""What may come next in an unfinished command, according to its declaration."""

import re
from contextlib import suppress
from dataclasses import dataclass

from ermcli.errors import StataError
from ermcli.interpreter.registry import find_command, wraps_without_colon
from ermcli.syntax import Command, Keyword, Kind, Option, Syntax

# The grammar reads only finished commands, so an unfinished one is followed through these.
_TOKEN = re.compile(r'\w+|"[^"]*"?|\S')


@dataclass
class Place:
    """Inside a command's text, or inside one pair of its brackets."""

    kind: Kind | None  # None is an expression
    part: str = "arguments"  # or "options", "using" or "if"
    words: int = 0  # the arguments so far
    last_word: str = ""

    @property
    def options(self) -> list[Option]:
        return self.kind.options if isinstance(self.kind, Syntax) and self.part == "options" else []

    def read(self, token: str) -> None:
        if token == "," and isinstance(self.kind, Syntax):
            self.part = "arguments" if self.part == "options" else "options"
        elif token in ("using", "if") and self.part != "options":
            self.part = token
        elif isinstance(self.kind, Keyword):
            chosen = next((choice.full for choice in self.kind.choice.choices if choice.matches(token)), "")
            self.kind = self.kind.kinds.get(chosen)
        else:
            self.words += 1
        self.last_word = token

    def inside(self) -> "Place":
        """The place after an opening bracket here."""
        named = (option for option in self.options if any(one.matches(self.last_word) for one in option.spellings))
        return Place(next((option.kind for option in named if option.kind), None))


def innermost_command(line: str) -> str:
    """The line without its prefixes."""
    word, rest = split_first_word(line.lstrip(" :"))
    if wraps_without_colon(word):
        return innermost_command(rest)
    found = command_of(line)
    if found and found[0].prefix and found[0].wraps:
        depth = 0
        for token in _TOKEN.finditer(found[1]):
            depth += (token[0] in "([{") - (token[0] in ")]}")
            if token[0] == ":" and not depth:
                return innermost_command(found[1][token.end() :])
    return line.lstrip(" :")


def split_first_word(line: str) -> tuple[str, str]:
    found = re.match(r"\s*(\w*)\s*", line)
    assert found is not None
    return found[1], line[found.end() :]


def command_of(line: str) -> tuple[Command, str] | None:
    with suppress(StataError):
        return find_command(*split_first_word(line))
    return None


def place_after(command: Command | None, text: str) -> Place:
    places = [Place(command.syntax if command else None)]
    for token in _TOKEN.findall(text):
        if token in "([":
            places.append(places[-1].inside())
        elif token in ")]" and len(places) > 1:
            places.pop()
            places[-1].last_word = token
        else:
            places[-1].read(token)
    return places[-1]
