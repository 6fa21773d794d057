"""The declaration of a command, and one use of it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import Flag, auto
from typing import Any, Literal, TypeAlias

from ermcli.errors import StataError
from ermcli.syntax.blocks import Block, Body
from ermcli.syntax.clauses import Clause, Syntax
from ermcli.syntax.kinds import Context, Kind
from ermcli.syntax.options import Options
from ermcli.syntax.outline import split_at_colon

Handler: TypeAlias = Callable[[Any, "Call"], None]  # (session, call)


class Trait(Flag):
    """What a command does, for code that must know it without running the command. Combine them with |."""

    NONE = 0
    CHANGES_DATA = auto()
    READS_FILES = auto()
    WRITES_FILES = auto()  # or deletes them; the option saving() implies it
    CHANGES_SESSION = auto()  # something meant to outlast a replication: a log, a post file, a timer, a collection
    RUNS_DO_FILE = auto()
    HIDES_OUTPUT = auto()  # quietly
    SHOWS_OUTPUT = auto()  # noisily
    BRANCHES = auto()  # if and else, whose lines are echoed as they are reached
    LOOPS_OVER_MACRO = auto()  # its first argument names the local macro that it sets
    RESAMPLES = auto()  # a prefix that takes a variance from repeated runs; vce() may name it
    OWN_INFERENCE = auto()  # a prefix whose inference resampling cannot replace: svy and bayes
    NAMES_AFTER_COLON = auto()  # what follows its colon is not a command
    TAKES_PATH = auto()  # its argument is a path, though declared as free text because it may hold blanks
    SKIPPED = auto()  # ermcli does not have it, and goes on with a note

    # What is absent, under --keep-going, after the command has failed. Unless a trait says otherwise, r() is.
    POSTS_ESTIMATES = auto()  # e(); the option post implies it
    STORES_ESTIMATES = auto()  # under a name
    DRAWS_GRAPH = auto()  # the current graph, and that of name(); to declare the option nodraw implies it
    DEFINES_NAME = auto()  # the variable, scalar or matrix that is its first word, and nothing else
    DEFINES_LOCAL = auto()  # the macro that is its first word
    DEFINES_GLOBAL = auto()
    DEFINES_SEVERAL = auto()  # with one of those three: each word before any = or :, and not only the first
    DEFINES_NUMBERED = auto()  # the macros 1, 2, ...
    MOVES_RANDOM_STREAM = auto()  # it draws or seeds; to declare the option seed() or rseed() implies it
    MARKS_ABSENT_PARTS = auto()  # so it may append to a file that an earlier call could not write
    KEEPS_RESULTS = auto()  # it leaves r() alone
    KEEPS_VALUES = auto()  # it changes the data only by labelling them, or by adding the variables of generate()


class Wrapping(Kind):
    """Arguments that hold another command with no colon before it, as those of quietly and if do."""

    def wrapped(self, parsed: Any) -> str:
        return str(parsed)


@dataclass(slots=True, kw_only=True)
class Call(Clause):
    """A command ready to run."""

    command: "Command"
    line: str  # as typed, after macro expansion and without the prefixes before it
    inner: str = ""  # the command that it wraps
    inner_call: "Call | None" = None  # that command already parsed, where vce() stands for the prefix
    body: Block | None = None  # the lines in its braces, or up to `end`
    by: tuple[str, ...] = ()
    group: slice | None = None  # the rows of the current by-group, when the command is repeated for each
    within: Any = None  # a mask by which a prefix narrows the rows that `if` and `in` select

    @property
    def traits(self) -> Trait:
        traits = self.command.traits | Trait.WRITES_FILES if self.options.get("saving") else self.command.traits
        return traits | Trait.POSTS_ESTIMATES if self.options.get("post") else traits


@dataclass(frozen=True, eq=False)
class Command:
    spellings: tuple[str, ...]  # "LAbel DEfine", then any aliases
    summary: str
    syntax: Syntax
    handler: Handler
    prefixes: tuple[str, ...]
    handles_by: bool
    prefix: bool | Literal["optional"]
    raw: bool
    block: bool | Body
    atomic: bool
    traits: Trait

    @property
    def wraps(self) -> bool:
        """Whether it may run another command that is typed on its line."""
        has_colon = bool(self.prefix) and Trait.NAMES_AFTER_COLON not in self.traits
        return has_colon or isinstance(self.syntax.arguments, Wrapping)

    @property
    def name(self) -> str:
        return self.spellings[0].lower()

    @property
    def usage(self) -> str:
        inner = {False: "", True: ": command", "optional": "[: command]"}[self.prefix]
        return " ".join(part for part in (self.spellings[0], self.syntax.usage, inner) if part)

    def __call__(self, session: Any, call: Call) -> None:
        self.handler(session, call)

    def parse(self, text: str) -> tuple[Clause, str]:
        """Parse what follows the command's name into an unbound clause and, if it wraps one, the inner command."""
        inner = None
        if self.prefix:
            text, inner = split_at_colon(text)
            if not inner and (self.prefix is True or inner is not None):
                raise StataError(198, f"invalid syntax: {self.name} needs a colon and then a command")
        kind = self.syntax.arguments
        if self.raw and kind is not None:
            arguments = kind.parse(text)
            if isinstance(kind, Wrapping):
                inner = kind.wrapped(arguments)
            return Clause(self.syntax, text, arguments, {}, text), inner or ""
        return self.syntax.parse(text), inner or ""

    def bind(self, clause: Clause, context: Context, line: str, inner: str = "", body: Block | None = None) -> Call:
        return Call(*self.syntax.bound_fields(clause, context), command=self, line=line, inner=inner, body=body)


def command(
    name: str,
    summary: str,
    arguments: Kind | None = None,
    *,
    options: Options = (),
    if_in: bool = False,
    weights: str = "",
    using: Kind | bool = False,
    other_options: bool = False,
    aliases: Iterable[str] = (),
    prefixes: str = "",
    handles_by: bool = False,
    prefix: bool | Literal["optional"] = False,
    raw: bool = False,
    block: bool | Body = False,
    atomic: bool = True,
    traits: Trait = Trait.NONE,
) -> Callable[[Handler], Command]:
    """Declare the decorated `handler(session, call)` as a command. The first arguments are those of Syntax.

    name        with capitals for the shortest form; two words make a subcommand, as in "LAbel DEfine"
    prefixes    those allowed before it, such as "by bootstrap svy"; under by, it is repeated for each group
    handles_by  under by, it runs once and reads `call.by`
    prefix      it is itself a prefix: what follows its colon is `call.inner`
    raw         `arguments` gets the whole line, commas and all
    block       it may have a body, `call.body`: in braces if True, else the lines after it, as the Body says
    atomic      if it fails, the data and stored results are put back; False where it only runs other commands
    traits      what it does to the data, to files and to the session
    """
    syntax = Syntax(arguments, options=options, if_in=if_in, weights=weights, using=using, other_options=other_options)
    allowed = tuple(dict.fromkeys((f"by {prefixes}" if handles_by else prefixes).split()))
    return lambda handler: Command(
        (name, *aliases), summary, syntax, handler, allowed, handles_by, prefix, raw, block, atomic, traits
    )
