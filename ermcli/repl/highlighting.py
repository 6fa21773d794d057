"""Colours for what is being typed. They are the terminal's own, so they suit light and dark themes alike."""

import re
from collections.abc import Callable, Iterator

from prompt_toolkit.document import Document
from prompt_toolkit.formatted_text import StyleAndTextTuples
from prompt_toolkit.formatted_text.utils import split_lines
from prompt_toolkit.lexers import Lexer
from prompt_toolkit.styles import Style

from ermcli.interpreter.registry import heads, is_refused, wraps_without_colon
from ermcli.interpreter.session import Session

STYLE = Style.from_dict(
    {
        "command": "bold ansicyan",
        "refused": "ansired",
        "keyword": "bold",
        "option": "ansiblue",
        "string": "ansigreen",
        "macro": "ansimagenta",
        "number": "ansiyellow",
        "comment": "ansibrightblack",
        "rprompt": "ansibrightblack",
    }
)

# The text is unfinished, so the grammar cannot parse it; these only choose colours.
_TOKEN = re.compile(
    r"""(?P<comment> /\*(?s:.*?)(?:\*/|\Z) | (?<!\S)///.*\n? | (?<!\S)//.* | ^[ \t]*\*.* )
      | (?P<string> `".*?(?:"'|$) | "[^"\n]*"? )
      | (?P<macro> `[^'\n]*'+ | \$\{[^}\n]*\} | \$\w+ )
      | (?P<number> (?<![\w.])(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?(?![\w.]) )
      | (?P<word> \w+ )
      | (?s:.)""",
    re.VERBOSE | re.MULTILINE,
)
_KEYWORDS = ("if", "in", "using", "of", "end")


class StataLexer(Lexer):
    def __init__(self, session: Session) -> None:
        self._session = session

    def lex_document(self, document: Document) -> Callable[[int], StyleAndTextTuples]:
        coloured: StyleAndTextTuples = [
            (style and f"class:{style}", text) for style, text in self.pieces(document.text)
        ]
        return list(split_lines(coloured)).__getitem__

    def pieces(self, source: str) -> Iterator[tuple[str, str]]:
        """Each piece of the text, after the name of its style."""
        at_command, in_options, depth = True, False, 0
        for token in _TOKEN.finditer(source):
            style, text = token.lastgroup or "", token[0]
            if style == "word" and at_command:
                style, at_command = self._command_style(text), wraps_without_colon(text)
            elif style == "word":
                style = "option" if in_options and not depth else "keyword" if text in _KEYWORDS else ""
            elif text in ("\n", ";") or (text == ":" and not depth):
                at_command, in_options, depth = True, False, 0
            elif text == "," and not depth:
                in_options = not in_options
            elif text in ("(", "[", ")", "]"):
                depth = max(depth + (1 if text in "([" else -1), 0)
            yield style, text

    def _command_style(self, word: str) -> str:
        if word in self._session.programs:
            return "command"
        if word in heads():
            return "refused" if is_refused(word) else "command"
        return "keyword" if word in _KEYWORDS else ""
