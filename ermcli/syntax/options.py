"""Declarations of options, and the matching of typed options to them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from ermcli.errors import StataError, respelling
from ermcli.syntax.kinds import Context, Kind, OptionNumber, Spelling, Text
from ermcli.syntax.outline import TypedOption


@dataclass(frozen=True)
class Argument:
    """What an option's parentheses hold."""

    text: str
    value: Any = field(compare=False)  # as its kind parsed it


class Option:
    """`name(argument)`. Its key in a call is the name in full, in lower case.

    A `repeat` option gives a list. One declared `bare` may be typed without parentheses, and is then True.
    """

    def __init__(
        self,
        name: str,
        kind: Kind | None,
        *,
        default: Any = None,
        required: bool = False,
        repeat: bool = False,
        bare: bool = False,
        aliases: Iterable[str] = (),
        help: str = "",
    ) -> None:
        self.spellings = [Spelling(spelling) for spelling in (name, *aliases)]
        self.name = self.spellings[0].full
        self.kind, self.default, self.help = kind, default, help
        self._reader = None if kind is None else kind.in_option()
        self.required, self.repeat, self.bare = required, repeat, bare

    @property
    def usage(self) -> str:
        argument = "" if self.kind is None else f"({self.kind.usage})"
        return self.spellings[0].declared + (f"[{argument}]" if self.bare and argument else argument)

    @property
    def names(self) -> list[str]:
        """Those to offer a user; other spellings are only accepted."""
        return [self.name]

    def label(self, spelling: Spelling | None = None) -> str:
        return (spelling or self.spellings[0]).full + ("" if self.bare else "()")

    def takes(self, typed: TypedOption) -> bool:
        return self.bare if typed.argument is None else self.kind is not None

    def parse(self, typed: TypedOption) -> bool | Argument:
        if self._reader is None or typed.argument is None:
            return True
        return Argument(typed.argument, self._reader.parse(typed.argument))

    def only_value(self, earlier: list[bool | Argument], value: bool | Argument) -> bool | Argument:
        """The value of an option that is not `repeat`. It may be typed again if that contradicts nothing."""
        match [*earlier, value]:
            case [True, Argument() as argument] | [Argument() as argument, True]:
                return argument
            case [first, second] if first != second:
                raise StataError(198, f"option {self.label()} may be specified only once")
        return value

    def bind(self, parsed: bool | Argument, context: Context) -> Any:
        if self._reader is None or not isinstance(parsed, Argument):
            return parsed
        try:
            return self._reader.bind(parsed.value, context)
        except StataError as error:
            if isinstance(self._reader, OptionNumber):
                raise StataError(error.code, f"option {self.name}(): {error}") from None
            raise


class Flag(Option):
    """A word alone: True if typed, else False."""

    def __init__(self, name: str, *, aliases: Iterable[str] = (), help: str = "") -> None:
        super().__init__(name, None, default=False, bare=True, aliases=aliases, help=help)


class CapitalOption(Option):
    """An option that is typed just as it is declared, capitals and all. Its parentheses may be left out."""

    def __init__(self, word: str, kind: Kind | None = None, aliases: Iterable[str] = ()) -> None:
        super().__init__(word, kind, bare=True, aliases=aliases, default=None if kind else False)
        self.spellings[0].full = self.spellings[0].shortest = word


class Switch(Option):
    """`name` gives True and `noname` False; with neither, `default`."""

    def __init__(self, name: str, *, default: bool | None = None, help: str = "") -> None:
        negative = ("no" if name.islower() else "NO") + name
        super().__init__(name, None, default=default, bare=True, aliases=[negative], help=help)

    @property
    def usage(self) -> str:
        return f"[no]{self.spellings[0].declared}"

    @property
    def names(self) -> list[str]:
        return [spelling.full for spelling in self.spellings]

    def parse(self, typed: TypedOption) -> bool:
        return self.spellings[0].matches(typed.word)


class Inert(Option):
    """An option that Stata has for a part of the look that is fixed here. `note_inert` tells the user so."""

    def __init__(self, name: str) -> None:
        super().__init__(name, Text(), bare=True, help="has no effect, and says so")


class Inapplicable(Option):
    """An option of a sister command, which this one refuses with the reason. Help and completion leave it out."""

    def __init__(self, option: Option, reason: str) -> None:
        super().__init__(option.spellings[0].declared, option.kind, bare=option.bare)
        self.reason = reason

    @property
    def names(self) -> list[str]:
        return []

    def parse(self, typed: TypedOption) -> bool | Argument:
        raise StataError(198, f"not allowed, because {self.reason}")


Options: TypeAlias = Iterable["Option | Options"]  # a group of options is any list of them, and groups nest


def flattened(options: Options) -> list[Option]:
    return [one for item in options for one in ([item] if isinstance(item, Option) else flattened(item))]


def find_option(options: Sequence[Option], typed: TypedOption) -> Option | None:
    """The option that was meant: one named in full before one abbreviated, then the first declared."""
    fitting = [option for option in options if option.takes(typed)]
    for option in fitting:
        if any(spelling.full == typed.word for spelling in option.spellings):
            return option
    return next((one for one in fitting if any(spelling.matches(typed.word) for spelling in one.spellings)), None)


def unknown_option(options: Sequence[Option], typed: TypedOption) -> StataError:
    label = typed.word + ("" if typed.argument is None else "()")
    for option in options:
        if any(spelling.matches(typed.word) for spelling in option.spellings):
            return StataError(198, f"option {label} not allowed; it is written {option.usage.lower()}")
    if typed.word in ("if", "in", "using"):
        return StataError(198, f"option {label} not allowed; '{label}' goes before the comma")
    labels = list(dict.fromkeys(option.label(spelling) for option in options for spelling in option.spellings))
    longer = [known for known in labels if known.startswith(typed.word)]
    hint = f"; did you mean {longer[0]}?" if len(longer) == 1 else respelling(label, labels)
    return StataError(198, f"option {label} not allowed{hint}")
