"""The words of a macro. They are data, not syntax: brackets need not balance, and only quotes bind."""

from collections.abc import Iterator
from typing import NamedTuple

from ermcli.errors import StataError

_PAIRS = ("==", "!=", "~=", "<=", ">=")
_CLOSERS = {"(": ")", "[": "]"}


class Word(NamedTuple):
    text: str  # without its quotes
    start: int
    end: int  # both include the quotes


def list_words(text: str) -> list[str]:
    """The words, each without its quotes."""
    return [word.text for word in scan_words(text)] if '"' in text else text.split()


def typed_words(text: str) -> list[str]:
    """The words with their quotes."""
    return [text[word.start : word.end] for word in scan_words(text)] if '"' in text else text.split()


def scan_words(text: str, separators: str = " ", bind: bool = False) -> Iterator[Word]:
    """Each separator but the blank is a word itself. With `bind`, nothing separates inside brackets."""
    position = 0
    while True:
        while position < len(text) and text[position].isspace():
            position += 1
        if position == len(text):
            return
        word = _word_at(text, position, separators, bind)
        yield word
        position = word.end


def closing_bracket(text: str, start: int) -> int:
    """The position after the bracket that closes the one at `start`."""
    depth, position = 0, start
    while position < len(text):
        if text.startswith(('"', '`"'), position):
            position = _quoted(text, position).end
            continue
        depth += (text[position] == text[start]) - (text[position] == _CLOSERS[text[start]])
        position += 1
        if not depth:
            return position
    raise StataError(132, "too few ')' or ']'")


def _word_at(text: str, start: int, separators: str, bind: bool) -> Word:
    if text.startswith(('"', '`"'), start):
        return _quoted(text, start)
    pair = text[start : start + 2]
    if pair in _PAIRS and pair[0] in separators and "=" in separators:
        return Word(pair, start, start + 2)
    if text[start] in separators and not (bind and text[start] in _CLOSERS):
        return Word(text[start], start, start + 1)
    end = start
    while end < len(text):
        if bind and text[end] in _CLOSERS:
            end = closing_bracket(text, end)
        elif text[end] in separators or (text[end].isspace() and " " in separators):
            break
        else:
            end += 1
    return Word(text[start:end].rstrip(), start, end)


def _quoted(text: str, start: int) -> Word:
    """A quote left open runs to the end."""
    if text[start] == '"':
        end = text.find('"', start + 1)
        return Word(text[start + 1 :], start, len(text)) if end < 0 else Word(text[start + 1 : end], start, end + 1)
    depth, position = 1, start + 2
    while position < len(text):
        step = {'`"': 1, "\"'": -1}.get(text[position : position + 2], 0)
        depth += step
        position += 2 if step else 1
        if not depth:
            return Word(text[start + 2 : position - 2], start, position)
    return Word(text[start + 2 :], start, len(text))


def quoted_if_needed(word: str) -> str:
    """The word as an element of a list, in the plainest quotes that keep it whole."""
    if '"' in word:
        return f'`"{word}"\''
    return word if word.split() == [word] else f'"{word}"'
