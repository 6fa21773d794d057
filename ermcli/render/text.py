"""Fitting text into terminal columns, where a Chinese character takes two and an accent none."""

import re
import textwrap

from ermcli.data.formats import display_width

PAGE_WIDTH = 78
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def printable(text: str, keep: str = "") -> str:
    """Text that any file or font can hold. A control character becomes a blank, unless it is in `keep`.

    A byte that is not UTF-8, which a string carries as a surrogate, is read as Windows-1252: old datasets are in that.
    """

    def replacement(found: re.Match[str]) -> str:
        if "\udc80" <= found[0] <= "\udcff":
            return found[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace")
        return found[0] if found[0] in keep else " "

    return _UNPRINTABLE.sub(replacement, text)


def flush_left(text: str, width: int) -> str:
    return text + " " * (width - display_width(text))


def flush_right(text: str, width: int) -> str:
    return " " * (width - display_width(text)) + text


def centred(text: str, width: int) -> str:
    return flush_left(" " * ((width - display_width(text)) // 2) + text, width)


def clipped(text: str, width: int) -> str:
    """The longest start of the text that fits."""
    while text and display_width(text) > width:
        text = text[:-1]
    return text


def abbreviated(name: str, width: int) -> str:
    """A name too long keeps its start, `~` and its last character."""
    return name if display_width(name) <= width else f"{clipped(name, max(width - 2, 1))}~{name[-1]}"


def wrapped(text: str, width: int, lines: int, on_words: bool = True) -> list[str]:
    """Break a label into at most so many lines; `..` marks what was cut from the last."""
    done: list[str] = []
    while display_width(text) > width and len(done) + 1 < lines:
        start = clipped(text, width)
        if on_words and text[len(start)] != " ":
            start = start.rpartition(" ")[0] or start
        done.append(start.rstrip())
        text = text[len(start) :].lstrip()
    return [*done, text if display_width(text) <= width else clipped(text, width - 2) + ".."]


def paragraph(text: str, label: str = "", indent: int | None = None) -> list[str]:
    """Prose broken to the page's width. Its later lines hang clear of the label, or at `indent`."""
    later = " " * (len(label) if indent is None else indent)
    return textwrap.wrap(text, PAGE_WIDTH, initial_indent=label, subsequent_indent=later)


def note_paragraph(text: str) -> list[str]:
    return paragraph(text, "Note: ")
