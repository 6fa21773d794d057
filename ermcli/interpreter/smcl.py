"""The part of SMCL, Stata's markup, that do-files use in display."""

import re

from ermcli.render.console import Style

_DIRECTIVE = re.compile(r"\{([a-zA-Z_.]+)(?: +([^{}:]*?))? *(?::((?:[^{}]|\{(?:[^{}]|\{[^{}]*\})*\})*))?\}")
_STYLES: dict[str, Style] = {
    **dict.fromkeys(["txt", "text"], "text"),
    **dict.fromkeys(["res", "result"], "result"),
    **dict.fromkeys(["err", "error"], "error"),
    **dict.fromkeys(["inp", "input", "cmd", "com"], "input"),
}
_FONTS = {"bf", "it", "sf", "ul", "hi", "hilite", "smcl", "reset", "asis", "..."}
_PARAGRAPHS = {"p", "p_end", "pstd", "phang", "pmore", "pin", "psee"}
_LINKS = {"help", "helpb", "stata", "browse", "view", "search", "opt"}
_CHARACTERS = {
    "-(": "{",
    ")-": "}",
    "S|": "$",
    "'g": "`",
    "-": "-",
    "|": "|",
    "LT": "|",
    "RT": "|",
    "TT": "-",
    "BT": "-",
}
_CORNERS = {"+", "TLC", "TRC", "BLC", "BRC"}


class SmclPage:
    """Styled pieces of text, and the column that they have reached."""

    def __init__(self, width: int, column: int = 0, reads_markup: bool = True) -> None:
        self.width, self.column, self.reads_markup = width, column, reads_markup
        self.style: Style = "text"
        self.pieces: list[tuple[str, Style]] = []

    @property
    def text(self) -> str:
        return "".join(text for text, _ in self.pieces)

    def write(self, text: str) -> None:
        self.pieces.append((text, self.style))
        _, newline, tail = text.rpartition("\n")
        self.column = len(tail) + (0 if newline else self.column)

    def take_back(self, text: str) -> None:
        self.pieces.pop()
        self.column -= len(text)

    def go_to(self, column: int) -> None:
        self.write(" " * (column - 1 - self.column))

    def write_marked_up(self, text: str) -> None:
        position = 0
        for found in _DIRECTIVE.finditer(text) if self.reads_markup else ():
            self.write(text[position : found.start()])
            if not self._obey(found[1], found[2] or "", found[3]):
                self.write(found[0])  # as in Stata, what is not understood is shown
            position = found.end()
        self.write(text[position:])

    def _obey(self, name: str, argument: str, inner: str | None) -> bool:
        number = (
            min(int(argument), 10_000) if argument.isascii() and argument.isdecimal() and len(argument) < 9 else None
        )
        if name in _STYLES:
            previous, self.style = self.style, _STYLES[name]
            if inner is not None:
                self.write_marked_up(inner)
                self.style = previous
        elif name in _FONTS or name in _PARAGRAPHS or name in _LINKS:
            target = argument.strip('"') if name in _LINKS else ""
            self.write_marked_up(target if inner is None else inner)
        elif name in ("hline", ".-"):
            self.write("-" * (self.width - 1 - self.column if number is None else number))
        elif name in ("c", "char") and (argument in _CHARACTERS or argument in _CORNERS or number):
            self.write(chr(number) if number else _CHARACTERS.get(argument, "+"))
        elif name in ("break", "tab"):
            self.write("\n" if name == "break" else " " * (8 - self.column % 8))
        elif name in ("center", "centre", "right", "ralign", "lalign", "rcenter") and inner is not None:
            self._aligned(name, number or self.width - 1 - self.column, inner)
        elif number is not None and name in ("col", "space", "dup"):
            self.write_marked_up((inner or " ") * (number - 1 - self.column if name == "col" else number))
        else:
            return False
        return True

    def _aligned(self, name: str, width: int, inner: str) -> None:
        measured = SmclPage(self.width)
        measured.write_marked_up(inner)
        spare = max(width - measured.column, 0)
        before = {"lalign": 0, "right": spare, "ralign": spare}.get(name, spare // 2)
        self.write(" " * before)
        self.write_marked_up(inner)
        self.write(" " * (spare - before))
