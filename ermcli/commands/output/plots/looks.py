"""Options that only adjust a plot's look: declaring them, and reading what was typed.

Such an option never stops a do-file. It may be repeated, and the last one counts. If its value is a form that ermcli
does not know, it has no effect, and `Looks.without_effect` names it for a note.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

from ermcli.errors import StataError
from ermcli.syntax import Clause, Context, Kind, Option, Options, Suboptions, Syntax, Text
from ermcli.syntax.options import Argument
from ermcli.syntax.outline import TypedOption


class Unread(NamedTuple):
    """An option, as it was typed, that has no effect."""

    text: str


class Look(Option):
    """An option that only adjusts the look. With no kind, it is a word alone."""

    def __init__(self, name: str, kind: Kind | None = None, *aliases: str, bare: bool = False, help: str = "") -> None:
        super().__init__(name, kind, repeat=True, bare=bare or kind is None, aliases=aliases, help=help)

    def parse(self, typed: TypedOption) -> bool | Argument:
        try:
            return super().parse(typed)
        except StataError:
            return Argument(typed.text, Unread(typed.text))

    def bind(self, parsed: bool | Argument, context: Context) -> Any:
        if not isinstance(parsed, Argument):
            return parsed
        try:
            return parsed.value if isinstance(parsed.value, Unread) else super().bind(parsed, context)
        except StataError:
            return Unread(f"{self.name}({parsed.text})")


class Fixed(Look):
    """An option that Stata has, for a part of the look that is fixed here."""

    def __init__(self, name: str) -> None:
        super().__init__(name, Text(), bare=True, help="has no effect, and says so")

    def parse(self, typed: TypedOption) -> Argument:
        return Argument(typed.text, Unread(typed.text))


def with_suboptions(arguments: Kind | None, *options: Option | Options) -> Syntax:
    """`arguments, options`, or the options alone. Those that are not declared have no effect."""
    return (Syntax if arguments else Suboptions)(arguments, options=options, other_options=True)


class Looks:
    """The options typed in some clauses, a later clause over an earlier."""

    def __init__(self, *clauses: Clause | None) -> None:
        self.clauses = [clause for clause in clauses if isinstance(clause, Clause)]

    def __contains__(self, name: str) -> bool:
        return bool(self.all(name))

    def all(self, name: str) -> list[Any]:
        typed = (value for clause in self.clauses if clause.given(name) for value in _values(clause, name))
        return [value for value in typed if not isinstance(value, Unread)]

    def last(self, name: str, default: Any = None) -> Any:
        return [default, *self.all(name)][-1]

    def inner(self, *names: str) -> "Looks":
        """The suboptions of these options."""
        return Looks(*(clause for name in names for clause in self.all(name)))

    def style(self, name: str, place: int, default: Any) -> Any:
        """What a list of styles, as in lcolor(red blue), gives the plot's series in this place."""
        for styles in reversed(self.all(name)):
            if (found := styles.at(place)) is not None:
                return found
        return default

    def without_effect(self) -> Iterator[str]:
        for clause in self.clauses:
            yield from (typed.text for typed in clause.other_options)
            for value in (value for name in clause.options for value in _values(clause, name)):
                if isinstance(value, Unread):
                    yield value.text
                else:
                    yield from Looks(value).without_effect()


def _values(clause: Clause, name: str) -> list[Any]:
    return clause[name] if clause.syntax.option_by_name[name].repeat else [clause[name]]
