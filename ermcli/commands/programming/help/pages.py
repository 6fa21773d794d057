"""The pages of help. Syntax comes from each command's declaration; words and examples from topics/*.toml.

A file is a chapter: a `title`, the `start` of its examples, and a table for each page, with these keys.

    commands   those that the page covers; by default, the one it is named after. A page on a concept has none.
    text       paragraphs; one that is indented is shown as it stands
    example    lines that follow the chapter's `start`, or the page's own
    arguments  by command: a clearer name for arguments that are declared as mere text or a varlist
    options    descriptions of options that are declared without one, or are known only when the command runs
    see        related pages
"""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any

from ermcli.syntax import Command

CHAPTERS = (
    "extended",
    "postestimation",
    "sensitivity",
    "variance",
    "classic",
    "linear",
    "generalized",
    "systems",
    "treatment",
    "tables",
    "graphs",
    "files",
    "data",
    "statistics",
    "describing",
    "matrices",
    "programming",
    "concepts",
)


@dataclass(frozen=True)
class HelpPage:
    name: str
    chapter: str
    commands: tuple[str, ...]
    text: str
    example: str
    arguments: Mapping[str, str]
    options: Mapping[str, str]
    see: tuple[str, ...]


@cache
def pages() -> tuple[HelpPage, ...]:
    found = []
    for name in CHAPTERS:
        chapter = tomllib.loads((files(__package__) / "topics" / f"{name}.toml").read_text("utf-8"))
        title, start = chapter.pop("title"), chapter.pop("start", "")
        found += [_page(page, title, **{"start": start, **fields}) for page, fields in chapter.items()]
    return tuple(found)


def page_of(command: Command) -> HelpPage:
    """Until its page is written, a command has one with only its declaration."""
    written = (page for page in pages() if command.name in page.commands)
    return next(written, None) or _page(command.name, chapter="", start="", text="")


def _page(name: str, chapter: str, start: str, text: str, example: str = "", **more: Any) -> HelpPage:
    arguments = more.get("arguments", {})
    return HelpPage(
        name,
        chapter,
        tuple(more.get("commands", [name])),
        text.strip("\n"),
        example and f"{start.strip()}\n{example.strip()}".strip(),
        {name: arguments} if isinstance(arguments, str) else arguments,
        more.get("options", {}),
        tuple(more.get("see", ())),
    )
