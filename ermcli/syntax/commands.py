"""The declaration of a command, and one use of it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from ermcli.errors import StataError
from ermcli.syntax.blocks import Block
from ermcli.syntax.clauses import Clause, Syntax
from ermcli.syntax.kinds import Context, Kind
from ermcli.syntax.options import Options
from ermcli.syntax.outline import split_at_colon

Handler: TypeAlias = Callable[[Any, "Call"], None]  # (session, call)


@dataclass(slots=True, kw_only=True)
class Call(Clause):
    """A command ready to run."""

    command: "Command"
    line: str  # as typed, after macro expansion and without the prefixes before it
    inner: str = ""  # a prefix's command, after the colon
    body: Block | None = None  # the lines in its braces, or up to `end`
    by: tuple[str, ...] = ()
    group: slice | None = None  # the rows of the current by-group, when the command is repeated for each
    within: Any = None  # a mask by which a prefix narrows the rows that `if` and `in` select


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
    block: bool
    atomic: bool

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
        """Parse what follows the command's name into an unbound clause and, for a prefix, the inner command."""
        inner = None
        if self.prefix:
            text, inner = split_at_colon(text)
            if not inner and (self.prefix is True or inner is not None):
                raise StataError(198, f"invalid syntax: {self.name} needs a colon and then a command")
        if self.raw and self.syntax.arguments is not None:
            return Clause(self.syntax, text, self.syntax.arguments.parse(text), {}, text), inner or ""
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
    block: bool = False,
    atomic: bool = True,
) -> Callable[[Handler], Command]:
    """Declare the decorated `handler(session, call)` as a command. The first arguments are those of Syntax.

    name        with capitals for the shortest form; two words make a subcommand, as in "LAbel DEfine"
    prefixes    those allowed before it, such as "by bootstrap svy"; under by, it is repeated for each group
    handles_by  under by, it runs once and reads `call.by`
    prefix      it is itself a prefix: what follows its colon is `call.inner`
    raw         `arguments` gets the whole line, commas and all
    block       it may have a body, `call.body`
    atomic      if it fails, the data and stored results are put back; False where it only runs other commands
    """
    syntax = Syntax(arguments, options=options, if_in=if_in, weights=weights, using=using, other_options=other_options)
    allowed = tuple(dict.fromkeys((f"by {prefixes}" if handles_by else prefixes).split()))
    return lambda handler: Command(
        (name, *aliases), summary, syntax, handler, allowed, handles_by, prefix, raw, block, atomic
    )
