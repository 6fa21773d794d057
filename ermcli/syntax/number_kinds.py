"""The kinds that hold numbers."""

from contextlib import suppress

from ermcli.errors import StataError
from ermcli.missing import MISSING
from ermcli.syntax.expressions import constant_value, parse_expression
from ermcli.syntax.kinds import Context, Kind
from ermcli.syntax.nodes import Expression, Identifier, OperatedName
from ermcli.syntax.numbers import parse_number, parse_numlist
from ermcli.syntax.variable_kinds import Varname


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
