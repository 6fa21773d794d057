"""From text to numbers, lists of numbers and ranges of rows (grammar/numlist.lark)."""

from collections.abc import Iterator
from decimal import Decimal
from typing import NamedTuple

from ermcli.errors import StataError
from ermcli.missing import MISSING, MISSING_BY_NAME
from ermcli.syntax.parser import branches, by_skeleton, parse, span_of, tokens

LONGEST_NUMLIST = 100_000


class Progression(NamedTuple):
    """An item of a numlist. Decimal steps make 0(.1)1 end on 1 exactly."""

    first: Decimal
    step: Decimal
    last: Decimal

    def size(self) -> int:
        steps = (self.last - self.first) / self.step
        return max(int(steps + Decimal("1e-9")) + 1, 0) if steps >= 0 else 0

    def numbers(self) -> Iterator[float]:
        return (float(self.first + count * self.step) for count in range(self.size()))


class RowRange(NamedTuple):
    """`in first/last`, from 1; negative numbers count from the end."""

    first: int
    last: int
    text: str


def number_of(token: str) -> float:
    """The value of a NUMBER, SIGNED_NUMBER or MISSING token."""
    try:
        value = float(token)
    except ValueError:
        if token in MISSING_BY_NAME:
            return MISSING_BY_NAME[token]
        return _unusual_number(token.lower())
    return value if abs(value) < MISSING else MISSING


def _unusual_number(token: str) -> float:
    mantissa, hexadecimal, exponent = token.partition("x")
    if not hexadecimal:
        return number_of(token.replace("d", "e"))
    try:
        return float.fromhex(f"{mantissa}p{int(exponent, 16)}")
    except OverflowError:
        return MISSING


def parse_number(text: str) -> float | None:
    """The number or missing value that the text spells, if it spells one."""
    try:
        return number_of(text[_token_spans("number", text)[0]])
    except StataError:
        return None


@by_skeleton
def _token_spans(start: str, text: str) -> list[slice]:
    return [span_of(token) for token in parse("numlist", start, text).children]


def parse_numlist(text: str) -> tuple[float, ...]:
    numbers: list[float] = []
    for progression in parse_progressions(text):
        if progression.size() + len(numbers) > LONGEST_NUMLIST:
            raise StataError(123, f"invalid numlist has too many elements: the limit is {LONGEST_NUMLIST:,}")
        if not progression.size():
            raise StataError(121, f"invalid numlist: a step in {text} leads away from its end")
        numbers += progression.numbers()
    return tuple(numbers)


def parse_progressions(text: str, descending: bool = True) -> list[Progression]:
    """The items of a numlist. Unless `descending`, 3/1 is empty, as it is for forvalues."""
    try:
        items = branches(parse("numlist", "numlist", text))
    except StataError:
        raise StataError(121, f"invalid numlist: {text}") from None
    found: list[Progression] = []
    for item in items:
        numbers = [_decimal(token) for token in tokens(item)]
        first, last = numbers[0], numbers[-1]
        step = Decimal(-1 if descending and last < first else 1)
        if item.data == "by_step":
            step = numbers[1]
        elif item.data == "continued":
            first, step = _continuation(found, text)
        if not step or (item.data != "single" and max(map(abs, numbers)) >= MISSING):
            raise StataError(121, f"invalid numlist: {text}")
        found.append(Progression(first, step, last))
    return found


def _decimal(token: str) -> Decimal:
    return Decimal(repr(number_of(token)))


def _continuation(found: list[Progression], text: str) -> tuple[Decimal, Decimal]:
    """Take back the two numbers before `to`, and return the start and step that they set."""
    if len(found) < 2 or any(item.first != item.last for item in found[-2:]):
        raise StataError(121, f"invalid numlist: {text}; 'to' follows two numbers, as in 10 20 to 50")
    second, first = found.pop().first, found.pop().first
    return first, second - first


def parse_row_range(text: str) -> RowRange:
    try:
        ends = [_row(text[span]) for span in _token_spans("rows", text)]
    except StataError:
        raise StataError(198, f"'{text}' invalid observation number") from None
    return RowRange(ends[0], ends[-1], text)


def _row(token: str) -> int:
    number = {"f": 1.0, "l": -1.0}.get(token.lower()) or number_of(token)
    if not number.is_integer() or number >= MISSING:
        raise StataError(198, "invalid observation number")
    return int(number)
