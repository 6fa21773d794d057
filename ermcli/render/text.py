"""Fitting text into terminal columns, where a Chinese character takes two and an accent none."""

import textwrap

from ermcli.data.formats import display_width

PAGE_WIDTH = 78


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
