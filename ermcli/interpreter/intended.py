"""What a line was meant to make, judged without running it: by its commands' declared traits and the words typed.

The line may be one that failed, so little of it need parse.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

from ermcli.data import functions
from ermcli.errors import StataError
from ermcli.interpreter.dispatch import identify
from ermcli.interpreter.state import SessionState
from ermcli.syntax import Command, Filename, Name, Option, Optional, Spelling, Trait, unquoted
from ermcli.syntax.outline import Outline, leading_name, outline, split_at_colon, words

UNKNOWN_MACRO = "\ue002"  # stands for a macro whose value is not known; the character is for private use
_ANY_MARK = re.compile("[\ue000-\ue002]")  # that, or the mark of an absent macro
_ANYTHING = Trait.POSTS_ESTIMATES | Trait.CHANGES_DATA | Trait.DRAWS_GRAPH | Trait.MOVES_RANDOM_STREAM
# Even a subcommand of these that is unknown here leaves the data and e() alone.
_FAMILY_TRAITS = {"estat": Trait.NONE, "graph": Trait.DRAWS_GRAPH}
_STORAGE_TYPE = re.compile(r"byte|int|long|float|double|str(\d*|L)")
_FUNCTION_NAME = re.compile(r"(\w+)\(")
_NUMBERED_MACROS = [str(number) for number in range(1, 100)]


@dataclass(frozen=True)
class IntendedCommand:
    command: Command | None  # None if ermcli does not know it
    own_traits: Trait
    text: str  # what follows its name, without any command that it wraps

    @cached_property
    def typed(self) -> Outline:
        return _outline(self.text)

    @property
    def traits(self) -> Trait:
        """Its own, and those that its options imply."""
        traits = self.own_traits
        if Trait.RUNS_DO_FILE in traits:
            traits |= _ANYTHING
        if self._has_option("post"):
            traits |= Trait.POSTS_ESTIMATES
        if "nodraw" in self._declared_options:
            traits |= Trait.DRAWS_GRAPH
        return traits

    @property
    def moves_random_stream(self) -> bool:
        called = map(functions.lookup, _FUNCTION_NAME.findall(self.text))
        return (
            Trait.MOVES_RANDOM_STREAM in self.traits
            or any(name in self._declared_options for name in ("seed", "rseed"))
            or any(map(Spelling("BOOTstrap").matches, self._option_words("vce")))
            or any(function is not None and function.is_random for function in called)
        )

    @property
    def is_replay(self) -> bool:
        """Whether an estimator was typed with no variables, only to show its results again."""
        return self.command is not None and self.command.syntax.if_in and not self.typed.arguments

    def names(self) -> list[str]:
        """The variables, scalars and matrices that it makes or changes by name."""
        return [*self._option_words("Generate", "into"), *self.matrices(), *self._names_defined(Trait.DEFINES_NAME)]

    def matrices(self) -> list[str]:
        """Those that its options make."""
        options = ["matcell", "matrow", "matcol"]
        if "matrix" in self._declared_options and isinstance(self._declared_options["matrix"].kind, Name):
            options.append("MATrix")  # that of mkmat; a table's matrix() is one to read
        return self._option_words(*options)

    def local_macros(self) -> list[str]:
        if Trait.DEFINES_NUMBERED in self.traits:
            return _NUMBERED_MACROS
        return [*self._option_words("Local"), *self._names_defined(Trait.DEFINES_LOCAL)]

    def global_macros(self) -> list[str]:
        return self._names_defined(Trait.DEFINES_GLOBAL)

    def graph_name(self) -> str:
        return next(iter(self._option_words("name")), "Graph")

    def files(self) -> list[str]:
        """Those that it writes. After an unknown command, `using` may as well name one to read."""
        names = self._option_words("SAVing", "export")[:1]
        using = words(self.typed.qualifiers.get("using", ""))[:1]
        if Trait.WRITES_FILES in self.traits:
            names += using or self._file_argument()
        elif self.command is None and self._has_option("replace", "append"):
            names += using
        return [name for name in map(unquoted, names) if name and not _ANY_MARK.search(name)]

    @property
    def _declared_options(self) -> dict[str, Option]:
        return self.command.syntax.option_by_name if self.command else {}

    def _file_argument(self) -> list[str]:
        kind = self.command and self.command.syntax.arguments
        if isinstance(kind, Optional):
            kind = kind.kind
        return words(self.typed.arguments)[:1] if isinstance(kind, Filename) else []

    def _has_option(self, *names: str) -> bool:
        return any(option.word in names for option in self.typed.options)

    def _option_words(self, *names: str) -> list[str]:
        """The arguments of these options, without their suboptions."""
        spellings = [Spelling(name) for name in names]
        found: list[str] = []
        for option in self.typed.options:
            if option.argument and any(spelling.matches(option.word) for spelling in spellings):
                found += words(_outline(option.argument).arguments)
        return found

    def _names_defined(self, trait: Trait) -> list[str]:
        """If it has the trait: its first word, or the word after a storage type, or all those before = or :."""
        is_several = Trait.DEFINES_SEVERAL in self.traits
        text = re.split("[=:]", self.text)[0] if is_several else self.text
        typed = re.findall(rf"[\w*{UNKNOWN_MACRO}]+", text)
        if trait not in self.traits or not typed or typed[0] in ("if", "in"):
            return []
        if is_several:
            return typed
        has_type = len(typed) > 1 and _STORAGE_TYPE.fullmatch(typed[0])
        return [typed[1] if has_type else typed[0]]


def intended_commands(session: SessionState, line: str) -> Iterator[IntendedCommand]:
    """The commands of a line, from the outermost prefix inwards."""
    while line.strip() and not line.lstrip().startswith("*"):
        try:
            command, text = identify(session, line.strip())
        except StataError:
            name, text = leading_name(line)
            yield IntendedCommand(None, _FAMILY_TRAITS.get(name, _ANYTHING), text)
            return
        if command.name in session.programs:
            yield IntendedCommand(command, _ANYTHING, text)
            return
        text, line = _split_off_inner(command, text)
        yield IntendedCommand(command, command.traits, text)


def _split_off_inner(command: Command, text: str) -> tuple[str, str]:
    """The command's own text, and the line that it wraps, if any."""
    with suppress(StataError):
        if command.wraps:
            own, inner = split_at_colon(text) if command.prefix else ("", command.parse(text)[1])
            return own, inner or ""
    return text, ""


def _outline(text: str) -> Outline:
    with suppress(StataError):
        return outline(text)
    return Outline(text, {}, [])
