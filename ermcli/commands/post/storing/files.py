"""estimates save, use and describe."""

from ermcli.commands.framework.files import target
from ermcli.commands.framework.named_estimates import TITLE, named_estimates
from ermcli.commands.post.storing.saved import from_json, to_json
from ermcli.data.files.disk import read_bytes, write_bytes
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.results import Stored
from ermcli.specification.estimates import Estimates
from ermcli.syntax import Call, Exclusive, Filename, Flag, Integer, Option, Trait, Words, command

SUFFIX = ".ster"
_NUMBER = Option("Number", Integer(1), default=1)


@command(
    "ESTimates save",
    "Save the active estimates in a file",
    Filename(),
    options=[Flag("replace"), Flag("append"), Exclusive("replace", "append")],
    traits=Trait.READS_FILES | Trait.WRITES_FILES,
)
def estimates_save(session: Session, call: Call) -> None:
    estimates, mode = session.current_estimates(), call.which("replace", "append")
    with target(session, call.arguments, SUFFIX, may_replace=mode is not None) as path:
        earlier = _read(session, call.arguments) if mode == "append" and path.exists() else []
        write_bytes(path, to_json([*earlier, estimates]))


@command(
    "ESTimates use",
    "Make saved estimates the active ones",
    Filename(),
    options=[_NUMBER],
    traits=Trait.READS_FILES | Trait.POSTS_ESTIMATES,
)
def estimates_use(session: Session, call: Call) -> None:
    session.estimates = _numbered(_read(session, call.arguments), call["number"])


@command(
    "ESTimates Describe",
    "Show the command that produced some estimates",
    Words(),
    using=True,
    options=[_NUMBER],
    traits=Trait.READS_FILES,
)
def estimates_describe(session: Session, call: Call) -> None:
    if call.using and call.arguments:
        raise StataError(198, "give a name or a file, not both")
    sets = _read(session, call.using) if call.using else [one for _, one in named_estimates(session, call.arguments)]
    stored = _numbered(sets, call["number"]).published
    title, line = stored.macro(TITLE), stored.macro("cmdline") or stored.macro("cmd")
    session.console.print(["", f"  Estimation results {title and f'({title}) '}produced by", "", f"     . {line}"])
    session.r = Stored.of(title=title, cmdline=line, nestresults=len(sets) if call.using else None)


def _read(session: Session, name: str) -> list[Estimates]:
    path = session.resolve_path(name, SUFFIX, must_exist=True)
    return from_json(read_bytes(path), path.name)


def _numbered(sets: list[Estimates], number: int) -> Estimates:
    if number > len(sets):
        raise StataError(198, f"number({number}) is out of range: there are {len(sets)} sets of estimates")
    return sets[number - 1]
