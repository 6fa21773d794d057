"""The kinds of thing that an argument or an option can hold.

A kind works in two steps. `parse` needs only the text, so it is cached and `--check` can run it. `bind` then looks at
the session, for instance to expand a varlist. A handler gets the bound value.
"""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

from ermcli.errors import StataError, suggestion
from ermcli.syntax.expressions import parse_expression
from ermcli.syntax.nodes import Expression, NewVariable, Term
from ermcli.syntax.outline import unquoted, words
from ermcli.syntax.parser import ParseTree, parse
from ermcli.syntax.varlists import check_name


class Context(Protocol):
    """What binding asks of the session."""

    def expand_varlist(self, terms: tuple[Term, ...], time_series: bool = False, holding: str = "") -> list[str]: ...
    def check_new_variables(self, variables: tuple[NewVariable, ...]) -> None: ...
    def check_format(self, text: str) -> None: ...
    def number(self, expression: Expression) -> float: ...


class Kind:
    usage = "..."  # how help writes it
    many_words = False  # it may take several words of a Sequence
    free_text = False  # "if", "in" and "using" may be ordinary words in it
    choices: "Sequence[Spelling]" = ()  # the words that it may start with, if they are few; the prompt offers them

    def parse(self, text: str) -> Any:
        raise NotImplementedError

    def bind(self, parsed: Any, context: Context) -> Any:
        return parsed


class Spelling:
    """A word and its abbreviations. Capitals mark the shortest, as in `ENDOGenous`; with none it is typed in full."""

    def __init__(self, declared: str) -> None:
        self.declared = declared
        self.full = declared.lower()
        capitals = [position for position, letter in enumerate(declared) if letter.isupper()]
        self.shortest = self.full[: capitals[-1] + 1] if capitals else self.full

    def matches(self, word: str) -> bool:
        return word.startswith(self.shortest) and self.full.startswith(word)

    def forms(self) -> list[str]:
        return [self.full[:length] for length in range(len(self.shortest), len(self.full) + 1)]


class Text(Kind):
    """Any text, even none, without the quotes that enclose all of it; as typed if `asis`."""

    usage = "text"
    many_words = free_text = True

    def __init__(self, asis: bool = False) -> None:
        self.asis = asis

    def parse(self, text: str) -> str:
        return text if self.asis or not text.startswith(('"', '`"')) or len(words(text)) > 1 else unquoted(text)


class Words(Kind):
    """A list of words, perhaps empty, each without its quotes unless `asis`."""

    usage = "words"
    many_words = True

    def __init__(self, asis: bool = False) -> None:
        self.asis = asis

    def parse(self, text: str) -> tuple[str, ...]:
        return tuple(words(text) if self.asis else map(unquoted, words(text)))

    def bind(self, parsed: tuple[str, ...], context: Context) -> list[str]:
        return list(parsed)


class Name(Kind):
    usage = "name"

    def parse(self, text: str) -> str:
        return check_name(text)


class Names(Words):
    """A list of one or more names."""

    usage = "namelist"

    def parse(self, text: str) -> tuple[str, ...]:
        return tuple(map(check_name, text.split() or [""]))


class Filename(Kind):
    """A file's name without its quotes; `session.resolve_path` finds the file."""

    usage = "filename"

    def parse(self, text: str) -> str:
        if not text.startswith(('"', '`"')):
            name, *others = text.split() or [""]
        else:
            name, *others = map(unquoted, words(text))
        if others:
            raise StataError(198, f"invalid '{others[0]}': a file name with blanks goes in quotes")
        if not name:
            raise StataError(198, "invalid file specification")
        return name


class Format(Kind):
    usage = "%fmt"

    def parse(self, text: str) -> str:
        if not unquoted(text).startswith("%"):
            raise StataError(120, f"invalid %format {text}".rstrip())
        return unquoted(text)

    def bind(self, parsed: str, context: Context) -> str:
        context.check_format(parsed)
        return parsed


class Choice(Kind):
    """One of some words, declared with their abbreviations. The value is the word in full."""

    def __init__(self, *choices: str) -> None:
        self.choices = [Spelling(choice) for choice in choices]
        self.usage = "|".join(choices)

    def parse(self, text: str) -> str:
        names = [choice.full for choice in self.choices]
        word = unquoted(text)
        found = word if word in names else next((choice.full for choice in self.choices if choice.matches(word)), None)
        if found is None:
            hint = suggestion(word, names) or f"; the choices are {', '.join(names)}"
            raise StataError(198, f"{word} not allowed{hint}" if word else f"invalid syntax{hint}")
        return found


class Exp(Kind):
    """An Expression, for `session.evaluate` or `session.value`."""

    usage = "exp"
    many_words = True

    def __init__(self, matrix: bool = False) -> None:
        self.matrix = matrix

    def parse(self, text: str) -> Expression:
        return parse_expression(text, self.matrix)


class Rule(Kind):
    """The rule `start` of grammar/GRAMMAR.lark. The value is `build(tree, text)`, or else the Lark tree itself."""

    many_words = free_text = True

    def __init__(
        self, grammar: str, start: str, build: Callable[[ParseTree, str], Any] | None = None, usage: str = ""
    ) -> None:
        self.grammar, self.start, self.build = grammar, start, build
        self.usage = usage or start.replace("_", " ")

    def parse(self, text: str) -> Any:
        tree = parse(self.grammar, self.start, text)
        return tree if self.build is None else self.build(tree, text)


class Pairs(Kind):
    """`name text name text ...` as a dictionary; an `=` may stand between the two."""

    usage = "name text ..."
    many_words = free_text = True

    def parse(self, text: str) -> dict[str, str]:
        found: list[str] = []
        for word in words(text):
            found += [unquoted(word)] if word.endswith(('"', "\"'")) else word.replace("=", " ").split()
        if len(found) % 2:
            raise StataError(198, f"invalid syntax: nothing goes with {found[-1]}")
        return dict(zip(found[::2], found[1::2], strict=True))


class Labelled(Words):
    """Words among which "in" and "if" mean nothing."""

    free_text = True
