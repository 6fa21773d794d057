"""The kinds of thing that an argument or an option can hold.

A kind works in two steps. `parse` needs only the text, so it is cached and `--check` can run it. `bind` then looks at
the session, for instance to expand a varlist. A handler gets the bound value.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, Protocol

from ermcli.errors import StataError, respelling
from ermcli.missing import MISSING
from ermcli.syntax.expressions import constant_value, parse_expression
from ermcli.syntax.nodes import Expression, Identifier, NewVariable, OperatedName, VarlistNode
from ermcli.syntax.numbers import parse_number, parse_numlist
from ermcli.syntax.outline import unquoted, words
from ermcli.syntax.parser import ParseTree, parse
from ermcli.syntax.varlists import check_name, parse_new_varlist, parse_varlist


class Context(Protocol):
    """What binding asks of the session."""

    def expand_varlist(
        self, terms: tuple[VarlistNode, ...], time_series: bool = False, holding: str = ""
    ) -> list[str]: ...
    def check_new_variables(self, variables: tuple[NewVariable, ...]) -> None: ...
    def check_format(self, text: str) -> None: ...
    def number(self, expression: Expression) -> float: ...


class Kind:
    """What an argument or option holds. A subclass defines `parse`, and `bind` if it needs the session."""

    usage = "..."  # how help writes it
    many_words = False  # it may take several words of a Sequence
    free_text = False  # "if", "in" and "using" may be ordinary words in it
    choices: "Sequence[Spelling]" = ()  # the words that it may start with, if they are few; the prompt offers them

    def parse(self, text: str) -> Any:
        raise NotImplementedError

    def bind(self, parsed: Any, context: Context) -> Any:
        return parsed

    def in_option(self) -> "Kind":
        """The kind that reads this one between an option's parentheses, where Stata allows more ways to write it."""
        return self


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


# Words and text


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

    def in_option(self) -> Kind:
        return QuotableName() if type(self) is Name else self


class QuotableName(Name):
    """A name that may be in quotes, as in `prefix("k_")`."""

    def parse(self, text: str) -> str:
        return check_name(unquoted(text))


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


class TypedFormat(str):
    """A display format that is yet to be checked. By this class `--check` finds it in a parsed command."""


class Format(Kind):
    usage = "%fmt"

    def parse(self, text: str) -> str:
        if not unquoted(text).startswith("%"):
            raise StataError(120, f"invalid %format {text}".rstrip())
        return TypedFormat(unquoted(text))

    def bind(self, parsed: str, context: Context) -> str:
        context.check_format(parsed)
        return str(parsed)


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
            hint = respelling(word, names) or f"; the choices are {', '.join(names)}"
            raise StataError(198, f"{word} not allowed{hint}" if word else f"invalid syntax{hint}")
        return found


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


# Expressions, and the rules of other grammars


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


# Numbers


class Real(Kind):
    """A number from `low` to `high`, or strictly between them if `exclusive`.

    With `expression`, any scalar expression is taken, and evaluated when the command runs.
    """

    usage = "#"
    _noun = "a number"

    def __init__(
        self,
        low: float | None = None,
        high: float | None = None,
        *,
        exclusive: bool = False,
        missing: bool = False,
        expression: bool = False,
    ) -> None:
        self.low, self.high = low, high
        self.exclusive, self.missing, self.expression = exclusive, missing, expression
        self.many_words = expression

    def parse(self, text: str) -> float | Expression:
        number = parse_number(text)
        if number is not None:
            return self.checked(number)
        if self.expression and text:
            return parse_expression(text.removeprefix("="))
        raise self.refusal(text)

    def in_option(self) -> Kind:
        return self if self.expression else OptionNumber(self)

    def refusal(self, text: str) -> StataError:
        return StataError(198, f"'{text}' found where {self._noun} expected")

    def bind(self, parsed: float | Expression, context: Context) -> float:
        return self.checked(context.number(parsed)) if isinstance(parsed, Expression) else parsed

    def checked(self, number: float) -> float:
        if number >= MISSING:
            if self.missing:
                return number
            raise StataError(198, f"a missing value found where {self._noun} expected")
        low, high = -MISSING if self.low is None else self.low, MISSING if self.high is None else self.high
        if not (low < number < high if self.exclusive else low <= number <= high):
            raise StataError(198, f"{number:.12g} is out of range: it must be {self._range()}")
        return number

    def _range(self) -> str:
        above, below = ("above", "below") if self.exclusive else ("at least", "at most")
        limits = [(above, self.low), (below, self.high)]
        return " and ".join(f"{relation} {limit:,.12g}" for relation, limit in limits if limit is not None)


class Integer(Real):
    _noun = "an integer"

    def checked(self, number: float) -> float:
        if not number.is_integer():
            raise StataError(198, f"'{number:.12g}' found where an integer expected")
        return number if super().checked(number) >= MISSING else int(number)


class OptionNumber(Kind):
    """How an option reads its Real or Integer: the parentheses may also hold a scalar, or an expression in scalars."""

    usage = "#"

    def __init__(self, number: Real) -> None:
        self.number = number

    def parse(self, text: str) -> float | Expression:
        if parse_number(text) is not None:
            return self.number.parse(text)
        try:
            return parse_expression(text)
        except StataError:
            raise self.number.refusal(text) from None

    def bind(self, parsed: float | Expression, context: Context) -> float:
        if not isinstance(parsed, Expression):
            return parsed
        try:
            value = constant_value(parsed, context.number)
        except StataError:
            raise self.number.refusal(parsed.text) from None
        return self.number.checked(value)


class NumberOrVariable(OptionNumber):
    """A limit, as in `ll()`: a number, scalar or expression gives a float, and a variable its full name."""

    usage = "#|varname"

    def __init__(self, *, time_series: bool = False) -> None:
        super().__init__(Real())
        self.variable = Varname(numeric=True, time_series=time_series)

    def bind(self, parsed: float | Expression, context: Context) -> float | str:  # type: ignore[override]
        if not (isinstance(parsed, Expression) and isinstance(parsed.root, Identifier | OperatedName)):
            return super().bind(parsed, context)
        # A variable named in full comes first, then a scalar, then a variable of which this is an abbreviation.
        terms = self.variable.parse(parsed.text)
        with suppress(StataError):
            if self.variable.bind(terms, context) == parsed.text:
                return parsed.text
        try:
            value = constant_value(parsed, context.number)
        except StataError:
            return self.variable.bind(terms, context)
        return self.number.checked(value)


class Numlist(Kind):
    """A list of floats, or of ints if `integer`, with from `min` to `max` elements."""

    usage = "numlist"
    many_words = True

    def __init__(
        self,
        low: float | None = None,
        high: float | None = None,
        *,
        integer: bool = False,
        missing: bool = False,
        ascending: bool = False,
        min: int = 1,
        max: int | None = None,
    ) -> None:
        self.element = (Integer if integer else Real)(low, high, missing=missing)
        self.ascending, self.min, self.max = ascending, min, max

    def parse(self, text: str) -> tuple[float, ...]:
        numbers = parse_numlist(text)
        if len(numbers) < self.min:
            raise StataError(122, f"invalid numlist has too few elements: it needs {self.min}")
        if self.max is not None and len(numbers) > self.max:
            raise StataError(123, f"invalid numlist has too many elements: it takes {self.max}")
        if self.ascending and list(numbers) != sorted(set(numbers)):
            raise StataError(124, "invalid numlist has elements out of order")
        return tuple(map(self._element, numbers))

    def bind(self, parsed: tuple[float, ...], context: Context) -> list[float]:
        return list(parsed)

    def _element(self, number: float) -> float:
        if number >= MISSING and not self.element.missing:
            raise StataError(127, "invalid numlist has missing values")
        if isinstance(self.element, Integer) and not number.is_integer():
            raise StataError(126, "invalid numlist has noninteger elements")
        try:
            return self.element.checked(number)
        except StataError as error:
            raise StataError(125, f"invalid numlist has elements outside of allowed range: {error}") from None


CONFIDENCE = Real(10, 99.99)  # a level, in percent


# Variables


class Terms(Kind):
    """A varlist left as a tuple of nodes, with whatever operators and interactions were typed."""

    usage = "varlist"
    many_words = True

    def parse(self, text: str) -> tuple[VarlistNode, ...]:
        if not text:
            raise StataError(100, "varlist required")
        return parse_varlist(text)


class Varlist(Terms):
    """A list of the full names of existing variables; with `time_series`, they may be like `L2.x`."""

    def __init__(
        self,
        *,
        min: int = 1,
        max: int | None = None,
        numeric: bool = False,
        string: bool = False,
        time_series: bool = False,
        default_all: bool = False,
    ) -> None:
        self.min, self.max, self.time_series, self.default_all = min, max, time_series, default_all
        self.holding = "numbers" if numeric else "strings" if string else ""
        self.usage = "[varlist]" if default_all or not min else "varlist"

    def parse(self, text: str) -> tuple[VarlistNode, ...]:
        if not text and (self.default_all or not self.min):
            return parse_varlist("_all") if self.default_all else ()
        return super().parse(text)

    def bind(self, parsed: tuple[VarlistNode, ...], context: Context) -> Any:
        names = context.expand_varlist(parsed, self.time_series, self.holding)
        if len(names) < self.min and (names or self.min > 1):
            raise StataError(102, f"too few variables specified: {self.min} are needed")
        if self.max is not None and len(names) > self.max:
            raise StataError(103, f"too many variables specified: {' '.join(names[:9])}")
        return names


class Varname(Varlist):
    """The full name of one existing variable."""

    many_words = False

    def __init__(self, *, numeric: bool = False, string: bool = False, time_series: bool = False) -> None:
        super().__init__(max=1, numeric=numeric, string=string, time_series=time_series)
        self.usage = "varname"

    def bind(self, parsed: tuple[VarlistNode, ...], context: Context) -> str:
        names = super().bind(parsed, context)
        if not names:
            raise StataError(111, "no variables defined")
        return names[0]


class NewVarlist(Kind):
    """A list of NewVariable. None may exist yet, unless `may_exist`."""

    usage = "newvarlist"
    many_words = True

    def __init__(self, *, may_exist: bool = False) -> None:
        self.may_exist = may_exist

    def parse(self, text: str) -> tuple[NewVariable, ...]:
        if not text:
            raise StataError(100, "the name of a new variable is required")
        variables = parse_new_varlist(text)
        for variable in variables:
            check_name(variable.name)
        return variables

    def bind(self, parsed: tuple[NewVariable, ...], context: Context) -> Any:
        if not self.may_exist:
            context.check_new_variables(parsed)
        return list(parsed)


class NewVarname(NewVarlist):
    """One NewVariable: `[type] name[:label]`."""

    usage = "[type] newvar"

    def parse(self, text: str) -> tuple[NewVariable, ...]:
        variables = super().parse(text)
        if len(variables) > 1:
            raise StataError(103, f"too many variables specified: {text}")
        return variables

    def bind(self, parsed: tuple[NewVariable, ...], context: Context) -> NewVariable:
        return super().bind(parsed, context)[0]
