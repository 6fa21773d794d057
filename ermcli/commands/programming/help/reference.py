"""Writes the command reference: python -m ermcli.commands.programming.help.reference docs/commands.md"""

import sys
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

from ermcli.commands.programming.help.layout import usage, wrapped
from ermcli.commands.programming.help.pages import pages
from ermcli.commands.unsupported import DOCUMENTS, GRAPHS, INTERFACE, REPORT_SUBCOMMANDS, REPORTS
from ermcli.commands.unsupported.refusals import REFUSED
from ermcli.interpreter.registry import all_commands, named_command

_WIDTH = 120
_INTRODUCTION = """# Command reference

<!-- Generated: python -m ermcli.commands.programming.help.reference docs/commands.md -->

Capitals mark a command's shortest form, and square brackets what may be left out. `help command` adds the options,
an explanation and an example. Functions are listed in [functions.md](functions.md)."""


def reference() -> str:
    return "\n".join([_INTRODUCTION, *_supported(), *_unsupported()]) + "\n"


def _supported() -> Iterator[str]:
    for title, chapter in groupby((page for page in pages() if page.commands), lambda page: page.chapter):
        yield from ("", f"## {title}", "", "| syntax | purpose |", "|---|---|")
        for page in chapter:
            for command in map(named_command, page.commands):
                cells = f"`{usage(command, page)}`", command.summary.replace("_", r"\_").replace("*", r"\*")
                yield "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"


def _unsupported() -> Iterator[str]:
    yield from ("", "## Skipped", "", "These change no number. A note says that they were skipped.", "")
    yield from _item("Rarer graphs", GRAPHS)
    yield from _item("Stata's interface and package tools", f"{INTERFACE} {DOCUMENTS}")
    yield from _item("Reports and tests, after which `r()` may not be read", REPORTS, *REPORT_SUBCOMMANDS)
    yield from ("", "## Refused", "", "These stop a do-file with error 199, as any unknown command does.", "")
    for reason in dict.fromkeys(group.reason for group in REFUSED):
        yield from _item(f"Because {reason}", " ".join(group.names for group in REFUSED if group.reason == reason))


def _item(label: str, names: str, *subcommands: str) -> list[str]:
    real = {spelling.lower() for command in all_commands() for spelling in command.spellings}  # these take precedence
    listed = ", ".join(f"`{name}`" for name in map(str.lower, (*names.split(), *subcommands)) if name not in real)
    return wrapped(f"{label}: {listed}.", _WIDTH, "- ", "  ")


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(reference(), encoding="utf-8", newline="\n")
