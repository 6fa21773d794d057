"""A page of help as lines of text."""

import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from ermcli.commands.framework.display import DISPLAY
from ermcli.commands.framework.maximization import MAXIMIZE
from ermcli.commands.output.plots.options import GRAPH_OPTIONS
from ermcli.commands.programming.help.pages import HelpPage
from ermcli.interpreter.registry import named_command
from ermcli.render.console import Style
from ermcli.syntax import Command, Exclusive, Option, Syntax
from ermcli.syntax.options import flattened

# Options that many commands share are listed once, on the page of this name.
SHARED_OPTIONS = {
    "maximize": flattened(MAXIMIZE),
    "display_options": flattened(DISPLAY),
    "graph_options": flattened(GRAPH_OPTIONS),
}
_DESCRIPTIONS_AT = 32


class HelpBlock(NamedTuple):
    lines: list[str]
    style: Style = "text"


def heading(text: str) -> HelpBlock:
    return HelpBlock(["", text], "result")


def page_blocks(page: HelpPage, width: int) -> Iterator[HelpBlock]:
    commands = [named_command(name) for name in page.commands]
    title = f"{page.name} - {commands[0].summary}" if len(commands) == 1 else page.name
    yield HelpBlock(["", *wrapped(title, width)], "result")
    yield HelpBlock(["", *paragraphs(page.text, width)])
    if commands:
        yield heading("Syntax")
    for command in commands:
        yield HelpBlock(wrapped(usage(command, page), width, "    ", "        "), "input")
        yield HelpBlock(list(_remarks(command, width, with_summary=len(commands) > 1)))
    for title, rows in _option_tables(page, commands, width):
        yield from (heading(title), HelpBlock(rows))
    if page.example:
        yield from (heading("Example"), HelpBlock(textwrap.indent(page.example, "    ").split("\n"), "input"))
    if page.see:
        yield HelpBlock(["", *wrapped(f"See also: {', '.join(page.see)}", width)])


def usage(command: Command, page: HelpPage) -> str:
    if command.syntax.arguments is None or command.name not in page.arguments:
        return command.usage
    name, rest = command.spellings[0], command.usage.removeprefix(command.spellings[0])
    return name + rest.replace(command.syntax.arguments.usage, page.arguments[command.name], 1)


def paragraphs(text: str, width: int) -> list[str]:
    lines = []
    for paragraph in text.split("\n\n"):
        lines += [*(paragraph.split("\n") if paragraph.startswith(" ") else wrapped(paragraph, width)), ""]
    return lines[:-1]


def wrapped(text: str, width: int, first: str = "", later: str | None = None) -> list[str]:
    later = first if later is None else later
    return textwrap.wrap(text, width, initial_indent=first, subsequent_indent=later, break_on_hyphens=False)


def packed(items: Iterable[str], width: int, indent: int = 4) -> list[str]:
    """As many items to a line as fit. Only one that is longer than the line is broken."""
    rows: list[str] = []
    for item in items:
        if rows and indent + len(rows[-1]) + 2 + len(item) <= width:
            rows[-1] += f"  {item}"
        else:
            rows.append(item)
    return [line for row in rows for line in wrapped(row, width, " " * indent)]


def described(term: str, description: str, width: int, indent: int = 4, column: int = _DESCRIPTIONS_AT) -> list[str]:
    """A term with its description beside it, or under it if the term is long."""
    term, column = " " * indent + term, min(column, width // 2)
    if len(term) + 2 <= column:
        return wrapped(description, width, term.ljust(column), " " * column) or [term]
    return wrapped(term, width, "", " " * (indent + 4)) + wrapped(description, width, " " * column)


def _remarks(command: Command, width: int, with_summary: bool) -> Iterator[str]:
    facts = {"Also typed": command.spellings[1:], "Weights": command.syntax.weights, "Prefixes": command.prefixes}
    sentences = [f"{label}: {', '.join(words)}." for label, words in facts.items() if words]
    if with_summary:
        sentences.insert(0, f"{command.summary}.")
    yield from wrapped(" ".join(sentences), width, " " * 8)


def _option_tables(page: HelpPage, commands: Sequence[Command], width: int) -> Iterator[tuple[str, list[str]]]:
    tables: dict[tuple[str, ...], list[str]] = {}  # commands with the same options share a table
    for command in commands:
        if rows := tuple(_command_options(command, page.options, width)):
            tables.setdefault(rows, []).append(command.name)
    for rows, names in tables.items():
        yield "Options" if len(names) == len(commands) else f"Options of {', '.join(names)}", list(rows)
    if page.name in SHARED_OPTIONS:
        yield "Options", list(_option_rows(SHARED_OPTIONS[page.name], page.options, width))


def _command_options(command: Command, descriptions: Mapping[str, str], width: int) -> Iterator[str]:
    options = [option for option in command.syntax.options if option.names]
    if command.raw or command.syntax.other_options:
        undeclared = {term: about for term, about in descriptions.items() if term not in command.syntax.option_by_name}
        yield from (line for term, about in undeclared.items() for line in described(term, about, width))
    groups = {name: group for name, group in SHARED_OPTIONS.items() if set(group) <= set(options)}
    own = [option for option in options if not any(option in group for group in groups.values())]
    yield from _option_rows(own, descriptions, width)
    for name in groups:
        yield from described("...", f"and those under help {name}", width)
    for restriction in command.syntax.restrictions:
        names = restriction.names if isinstance(restriction, Exclusive) else ()
        if len(exclusive := [option.label() for option in own if option.name in names]) > 1:
            yield from wrapped(f"At most one of: {', '.join(exclusive)}.", width, " " * 4)


def _option_rows(options: Iterable[Option], about: Mapping[str, str], width: int, indent: int = 4) -> Iterator[str]:
    """Described options have a row each, with their suboptions under them; the rest follow in a list."""
    others = []
    for option in options:
        description = option.help or about.get(option.name, "")
        required = " (required)" if option.required else ""
        if not description:
            others.append(option.usage + required)
            continue
        description += required + (" (may be repeated)" if option.repeat else "")
        yield from described(option.usage, description, width, indent)
        if isinstance(option.kind, Syntax):
            yield from _option_rows(option.kind.options, {}, width, indent + 4)
    yield from packed(others, width, indent)
