"""Lays out the items of display, for the command and for the macro function."""

from typing import Any, NamedTuple

from ermcli.data.formats import figure_text, format_value
from ermcli.errors import StataError
from ermcli.interpreter.smcl import SmclPage
from ermcli.interpreter.state import SessionState
from ermcli.missing import MISSING
from ermcli.syntax import Choice, Expression, Kind, parse_expression, unquoted
from ermcli.syntax.kinds import TypedFormat
from ermcli.syntax.parser import by_skeleton, parse, span_of

_DIRECTIVES = Choice("_Newline", "_Continue", "_COLumn", "_Skip", "_Dup", "_char", "_asis", "_tab")
_STYLES = Choice("text", "txt", "RESult", "ERRor", "INPut", "Red", "Green", "Yellow", "White", "Blue", "smcl")
_STYLE_OF = {
    "result": "result",
    "yellow": "result",
    "error": "error",
    "red": "error",
    "input": "input",
    "white": "input",
}
_LARGEST_COUNT = 100_000


class Item(NamedTuple):
    kind: str  # expression, text, format, style, separator, or a directive such as _newline
    text: str = ""
    expression: Expression | None = None


class DisplayItems(Kind):
    usage = '["text" | exp | %fmt | _newline | _column(#) | as style ...]'
    many_words = free_text = True

    def parse(self, text: str) -> tuple[Item, ...]:
        return tuple(_item(rule, *(text[span] for span in spans)) for rule, spans in _item_spans("items", text))


DISPLAY_ITEMS = DisplayItems()


@by_skeleton
def _item_spans(start: str, text: str) -> list[tuple[str, list[slice]]]:
    items: list[Any] = parse("display", start, text).children
    return [
        (str(item.data), list(map(span_of, [item] if item.data == "expression" else item.children))) for item in items
    ]


def _item(rule: str, text: str, count: str = "") -> Item:
    if rule == "expression":
        return Item(rule, expression=parse_expression(text))
    if rule == "directive":
        return Item(_DIRECTIVES.parse(text.rstrip("( ")), expression=parse_expression(count) if count else None)
    if rule == "format":
        return Item(rule, TypedFormat(text))
    return Item(rule, _STYLES.parse(text.split()[1]) if rule == "style" else unquoted(text))


def lay_out(session: SessionState, items: tuple[Item, ...], page: SmclPage) -> bool:
    """Write the items on the page, and say whether the line is to be ended."""
    fmt, copies, commas, styled = "", 1, 0, False
    for item in items:
        commas = commas + 1 if item.kind == "separator" else 0
        if commas == 2:
            page.take_back(" ")  # two commas leave no blank
        elif commas:
            page.write(" ")
        elif item.kind == "format":
            fmt = item.text
        elif item.kind == "style" and item.text != "smcl":
            page.style, styled = _STYLE_OF.get(item.text, "text"), True  # type: ignore[assignment]
        elif item.kind == "_dup":
            copies = _count(session, item)
        elif item.kind in ("text", "expression"):
            value = item.text if item.expression is None else session.scalar(item.expression)
            if not styled:
                page.style = "text" if isinstance(value, str) else "result"
            page.write_marked_up(_formatted(value, fmt) * copies)
            fmt, copies, styled = "", 1, styled or page.style not in ("text", "result")
        else:
            _obey(item.kind, _count(session, item), page)
    return all(item.kind != "_continue" for item in items)


def _obey(directive: str, count: int, page: SmclPage) -> None:
    match directive:
        case "_newline":
            page.write("\n" * count)
        case "_tab":
            page.write("\t" * count)
        case "_skip":
            page.write(" " * count)
        case "_column":
            page.go_to(count)
        case "_char":
            page.write(chr(count))
        case "_asis":
            page.reads_markup = False


def _count(session: SessionState, item: Item) -> int:
    count = 1.0 if item.expression is None else session.number(item.expression)
    if _LARGEST_COUNT < count < MISSING:
        raise StataError(198, f"{item.kind}() may be at most {_LARGEST_COUNT:,}")
    return int(count) if 0 < count < MISSING else 0


def _formatted(value: float | str, fmt: str) -> str:
    if not fmt or (isinstance(value, str) != fmt.endswith("s")):
        return value if isinstance(value, str) else figure_text(value, "%10.0g")
    return format_value(value, fmt)
