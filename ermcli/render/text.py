"""Fitting text into terminal columns, where a Chinese character takes two and an accent none."""

from ermcli.data.formats import display_width

width_of = display_width


def flush_left(text: str, width: int) -> str:
    return text + " " * (width - width_of(text))


def flush_right(text: str, width: int) -> str:
    return " " * (width - width_of(text)) + text


def centred(text: str, width: int) -> str:
    return flush_left(" " * ((width - width_of(text)) // 2) + text, width)


def clipped(text: str, width: int) -> str:
    """The longest start of the text that fits."""
    while text and width_of(text) > width:
        text = text[:-1]
    return text


def abbreviated(name: str, width: int) -> str:
    """A name too long keeps its start, `~` and its last character."""
    return name if width_of(name) <= width else f"{clipped(name, max(width - 2, 1))}~{name[-1]}"


def wrapped(text: str, width: int, lines: int, on_words: bool = True) -> list[str]:
    """Break a label into at most so many lines; `..` marks what was cut from the last."""
    done: list[str] = []
    while width_of(text) > width and len(done) + 1 < lines:
        start = clipped(text, width)
        if on_words and text[len(start)] != " ":
            start = start.rpartition(" ")[0] or start
        done.append(start.rstrip())
        text = text[len(start) :].lstrip()
    return [*done, text if width_of(text) <= width else clipped(text, width - 2) + ".."]
