"""help."""

from collections.abc import Iterable, Iterator
from itertools import groupby

from ermcli.commands.programming.help.layout import HelpBlock, described, heading, packed, page_blocks, paragraphs
from ermcli.commands.programming.help.pages import HelpPage, page_of, pages
from ermcli.commands.unsupported.refused import Refusal
from ermcli.commands.unsupported.skipped import SKIPPED
from ermcli.data import functions
from ermcli.errors import StataError, suggestion
from ermcli.interpreter.registry import Head, find_command, heads, is_supported, load
from ermcli.interpreter.session import Session
from ermcli.syntax import Call, Command, Text, command

_WIDEST = 100  # longer lines of prose are hard to read
_FIRST_PAGE = "ermcli"


@command("Help", "Explain a command or a topic", Text(), raw=True)
def help_(session: Session, call: Call) -> None:
    width = min(session.settings.linesize, _WIDEST) - 1
    session.console.page(list(_blocks(" ".join(call.arguments.split()) or _FIRST_PAGE, width)))


def _blocks(topic: str, width: int) -> Iterable[HelpBlock]:
    topic = topic.removeprefix("#").removesuffix(":")
    word, _, rest = topic.partition(" ")
    if rest == "postestimation":
        topic = rest
    if topic.endswith("()"):
        return _function(topic[:-2], width)
    if page := next((page for page in pages() if page.name == topic), None):
        return _page(page, width)
    head = heads().get(word)
    if head is None:
        return _function(word, width) if functions.lookup(word) else _not_found(topic)
    if page := next((page for page in pages() if page.name == head.name and not rest), None):
        return _page(page, width)
    if head.subcommands and not rest and not is_supported(Head(head.name, head.alone)):
        return _subcommands(head, [], width)
    found = find_command(word, rest)
    assert found is not None
    return _of_command(found[0], width)


def _page(page: HelpPage, width: int) -> Iterator[HelpBlock]:
    yield from page_blocks(page, width)
    if page.name == "commands":
        yield from _chapters(width)
    elif page.name == "functions":
        yield heading("All functions")
        yield HelpBlock(packed(sorted(functions.names(), key=str.lower), width))
    elif page.name in heads():
        yield from _subcommands(heads()[page.name], page.commands, width)


def _subcommands(head: Head, shown: Iterable[str], width: int) -> Iterator[HelpBlock]:
    summaries = {load(entry).name: load(entry).summary for _, entry in head.subcommands if load(entry) not in SKIPPED}
    if names := sorted(set(summaries) - set(shown)):
        yield heading(f"Subcommands of {head.name}, each with its own help")
        yield HelpBlock([line for name in names for line in described(name, summaries[name], width, column=26)])


def _chapters(width: int) -> Iterator[HelpBlock]:
    for title, chapter in groupby(pages(), lambda page: page.chapter):
        names = dict.fromkeys(name for page in chapter for name in _names_of(page))
        yield from (heading(title), HelpBlock(packed(names, width)))


def _names_of(page: HelpPage) -> list[str]:
    """Its own, and those of its commands that start with another word."""
    return [page.name, *(name for name in page.commands if name.split()[0] != page.name.split()[0])]


def _function(name: str, width: int) -> list[HelpBlock]:
    function = functions.lookup(name)
    if function is None:
        raise StataError(111, f"help for {name}() not found{suggestion(name, functions.names())}")
    return [heading(function.usage), HelpBlock(paragraphs("help functions lists them all.", width))]


def _of_command(found: Command, width: int) -> Iterable[HelpBlock]:
    if found in SKIPPED:
        return [HelpBlock(paragraphs(f"ermcli does not run {found.name}; it is skipped with a note.", width))]
    if isinstance(found.syntax.arguments, Refusal):
        return [HelpBlock(paragraphs(found.syntax.arguments.message, width))]
    return _page(page_of(found), width)


def _not_found(topic: str) -> list[HelpBlock]:
    known = {head.name for head in heads().values() if is_supported(head)} | {page.name for page in pages()}
    raise StataError(111, f"help for {topic} not found{suggestion(topic, sorted(known)) or '; try help commands'}")
