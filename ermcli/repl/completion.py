"""The words that Tab offers."""

import os
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import TypeAlias

from ermcli.commands.programming.help.pages import page_of, pages
from ermcli.errors import StataError
from ermcli.interpreter.registry import heads, is_supported
from ermcli.interpreter.session import Session
from ermcli.repl.context import Place, command_of, innermost_command, place_after, split_first_word
from ermcli.syntax import (
    Assignment,
    Choice,
    Command,
    Either,
    Filename,
    Format,
    Keyword,
    Kind,
    Name,
    NewVarlist,
    Numlist,
    Optional,
    Real,
    Repeated,
    Sequence,
    Syntax,
    Trait,
    Words,
)
from ermcli.syntax.lines import LineReader

Candidates: TypeAlias = dict[str, str]  # each with a description

_WORD = re.compile(r"\w*$")
_PATH = re.compile(r'[^\s"(,]*$')
_NOTHING_TO_OFFER = (Real, Numlist, Format, NewVarlist)


def completions(session: Session, text: str) -> tuple[str, Candidates]:
    """The unfinished word at the end of the text, and what it may become."""
    line = _last_command(text)
    if line is None:
        return "", {}
    word = _ending(_WORD, line)
    before = line.removesuffix(word)
    if before.endswith(("`", "$", "${")):
        return word, _starting(word, _macros(session, before[-1]))
    before = innermost_command(before)
    if not before:
        return word, _starting(word, _commands(session))
    name, rest = split_first_word(before)
    command, arguments = command_of(before) or (None, rest)
    if command and command.name == "help":
        return word, _starting(word, _subcommands(arguments.strip()) if arguments else _topics())
    if path := _unfinished_path(command, arguments + word):
        return path[0], _files(session, *path)
    candidates = {} if rest else _subcommands(name)
    if command or not candidates:
        candidates |= _at_place(session, command, place_after(command, arguments))
    return word, _starting(word, candidates)


def _last_command(text: str) -> str | None:
    """With its continuations joined, or None inside a comment. A mark keeps the blanks before the cursor."""
    *_, last = LineReader(f"{text}\0".split("\n"))
    return last.text[:-1] if last.text.endswith("\0") else None


def _ending(pattern: re.Pattern[str], text: str) -> str:
    found = pattern.search(text)
    return found[0] if found else ""


def _starting(word: str, candidates: Candidates) -> Candidates:
    return {text: description for text, description in candidates.items() if text.startswith(word)}


def _plain(words: Iterable[str]) -> Candidates:
    return dict.fromkeys(words, "")


def _commands(session: Session) -> Candidates:
    return _plain(sorted({head.name for head in heads().values() if is_supported(head)} | set(session.programs)))


def _subcommands(name: str) -> Candidates:
    return _plain(sorted(spelling.full for spelling, _ in heads()[name].subcommands)) if name in heads() else {}


def _topics() -> Candidates:
    commands = {head.name for head in heads().values() if is_supported(head)}
    return _plain(sorted(commands | {page.name for page in pages() if not page.commands}))


def _macros(session: Session, mark: str) -> Candidates:
    macros = session.frame.locals if mark == "`" else session.macros.globals
    return {name + {"`": "'", "{": "}", "$": ""}[mark]: value for name, value in sorted(macros.items())}


def _at_place(session: Session, command: Command | None, place: Place) -> Candidates:
    if place.part != "options":
        return {text: about for kind in _kinds(place) for text, about in _of_kind(session, kind).items()}
    described = page_of(command).options if command and place.kind is command.syntax else {}
    candidates = {re.sub(r"\(.*", "(", usage): about for usage, about in described.items()}
    for option in place.options:
        candidates.pop(option.name, None)
        for name in option.names:
            candidates[name if option.bare else f"{name}("] = option.help or described.get(option.name, "")
    return dict(sorted(candidates.items()))


def _kinds(place: Place) -> list[Kind | None]:
    if place.part == "arguments":
        return _alternatives(place.kind, place.words)
    return [Filename() if place.part == "using" else None]


def _alternatives(kind: Kind | None, words: int) -> list[Kind | None]:
    """The simple kinds that may follow so many words of this one."""
    match kind:
        case Syntax():
            return _alternatives(kind.arguments, words) if kind.arguments else []
        case Optional() | Repeated():
            return _alternatives(kind.kind, 0 if isinstance(kind, Repeated) else words)
        case Either():
            return [one for part in kind.kinds for one in _alternatives(part, words)]
        case Sequence():
            return _alternatives(kind.kinds[min(words, len(kind.kinds) - 1)], 0)
        case Assignment():
            return [*_alternatives(kind.left, 0), *(_alternatives(kind.right, 0) if words else [])]
        case Keyword():
            return [kind.choice]
    return [] if words and isinstance(kind, Filename | Choice) else [kind]


def _of_kind(session: Session, kind: Kind | None) -> Candidates:
    if kind is not None and kind.choices:
        return _plain(choice.full for choice in kind.choices)
    if isinstance(kind, _NOTHING_TO_OFFER):
        return {}
    variables = {name: variable.label for name, variable in session.data.variables.items()}
    if isinstance(kind, Name | Words):
        names = dict.fromkeys(session.stored_estimates, "estimates") | dict.fromkeys(session.matrices, "matrix")
        return names | dict.fromkeys(session.scalars, "scalar") | variables
    return variables


def _unfinished_path(command: Command | None, arguments: str) -> tuple[str, bool] | None:
    """If a file's name is being typed: its beginning, and whether that is inside quotes."""
    quoted = arguments.count('"') % 2 == 1
    path = arguments.rpartition('"')[2] if quoted else _ending(_PATH, arguments)
    place = place_after(command, arguments[: len(arguments) - len(path) - quoted])
    free_path = command is not None and Trait.TAKES_PATH in command.traits
    if place.part != "options" and (free_path or any(isinstance(kind, Filename) for kind in _kinds(place))):
        return path, quoted
    return None


def _files(session: Session, typed: str, quoted: bool) -> Candidates:
    start = re.split(r"[/\\]", typed)[-1]
    folder, found = typed.removesuffix(start), {}
    with suppress(OSError, ValueError, StataError):
        for entry in os.scandir(session.resolve_path(session.expand(folder) or ".")):
            if entry.name.startswith(start) and (start or not entry.name.startswith(".")):
                path = folder + entry.name
                opening = '"' if " " in path and not quoted else ""
                found[opening + path + ("/" if entry.is_dir() else '"' if quoted else opening)] = ""
    return dict(sorted(found.items()))
