"""collect, for tables of estimates: gather them, lay them out, and export the table."""

from dataclasses import replace

from ermcli.commands.framework.named_estimates import returned_estimates
from ermcli.commands.output.tables.collection import DIMENSION, LAYOUT, Collection, Current, change, current, table_of
from ermcli.commands.output.tables.output import EXPORT_OPTIONS, export
from ermcli.commands.post.storing.fits import fit_of
from ermcli.errors import StataError
from ermcli.interpreter.prefixes import run_inner
from ermcli.interpreter.session import Session
from ermcli.render.tables.plain import text_lines
from ermcli.syntax import Call, Filename, Option, Repeated, Trait, Words, command

_TAGS = [Option("TAGs", Repeated(DIMENSION), default=())]


@command(
    "collect",
    "Run a command and collect its estimates",
    Words(),
    options=_TAGS,
    prefix=True,
    prefixes="by",
    atomic=False,
    traits=Trait.CHANGES_SESSION,
)
def collect(session: Session, call: Call) -> None:
    _collect(session, call)


@command(
    "collect get",
    "Collect the last estimates",
    Words(),
    options=_TAGS,
    prefix="optional",
    atomic=False,
    traits=Trait.CHANGES_SESSION,
)
def collect_get(session: Session, call: Call) -> None:
    _collect(session, call)


def _collect(session: Session, call: Call) -> None:
    if any(len(tag.levels) != 1 for tag in call["tags"]):
        raise StataError(198, "a tag is a dimension with one level, as in tags(model[OLS])")
    before = session.estimates
    if call.inner:
        run_inner(session, call)
    # A command that leaves e() alone, as margins does, has its estimates in r().
    returned = session.estimates is before if call.inner else any(word.startswith("r(") for word in call.arguments)
    estimates = returned_estimates(session) if returned else session.current_estimates()
    collection = current(session)
    number = str(len(collection.models) + 1)
    tags = {"cmdset": number, **{tag.name: tag.levels[0] for tag in call["tags"]}}
    asked = [word[2:-1] if word.startswith(("e(", "r(")) else word for word in call.arguments]
    change(
        session,
        models=(*collection.models, (fit_of(number, estimates, session.settings.level), tags)),
        results=tuple(dict.fromkeys([*collection.results, *filter(None, asked)])),
        finished=None,
        described=None,
        skipped="",
    )


@command("collect clear", "Forget what was collected", traits=Trait.CHANGES_SESSION)
def collect_clear(session: Session, call: Call) -> None:
    session.state(Current).collection = Collection()


@command(
    "collect layout",
    "Say what the rows and columns of the table are, and show it",
    LAYOUT,
    traits=Trait.CHANGES_SESSION,
)
def collect_layout(session: Session, call: Call) -> None:
    if current(session).described or current(session).skipped:
        if call.arguments:
            session.console.note("(collect layout skipped: a table of dtable or table keeps its own layout)")
        collect_preview(session, call)
        return
    if any(call.arguments[2:]):
        raise StataError(198, "a layout has rows and columns; several tables at once are not supported")
    collection = replace(current(session), layout=call.arguments, finished=None) if call.arguments else current(session)
    table = table_of(session, collection)
    session.console.table(table, ["", *text_lines(table)])
    session.state(Current).collection = collection


@command("collect preview", "Show the table", traits=Trait.CHANGES_SESSION)
def collect_preview(session: Session, call: Call) -> None:
    collection = current(session)
    if collection.skipped:
        session.console.note(f"(there is no table to show: {collection.skipped} was skipped)")
        return
    table = table_of(session, collection)
    session.console.table(
        table, collection.described.screen_lines(table) if collection.described else ["", *text_lines(table)]
    )


@command(
    "collect export",
    "Write the table to a file",
    Filename(),
    options=EXPORT_OPTIONS,
    traits=Trait.READS_FILES | Trait.WRITES_FILES | Trait.CHANGES_SESSION,
)
def collect_export(session: Session, call: Call) -> None:
    if skipped := current(session).skipped:
        session.skip_file(call.arguments, f".{call['as']}" if call["as"] else "")
        session.console.note(f"(collect export skipped, because {skipped} was)")
        return
    export(session, table_of(session, current(session)), call.arguments, call)
