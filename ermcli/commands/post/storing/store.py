"""estimates store, restore, drop and their kin."""

from dataclasses import replace

from ermcli.commands.framework.named_estimates import (
    TITLE,
    forget_estimates,
    list_stored,
    named_estimates,
    store_estimates,
    stored_name,
    update_estimates,
)
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.render.grid import banner
from ermcli.specification.estimates import Sample
from ermcli.syntax import Call, Clause, Flag, Name, Option, Syntax, Text, Trait, Varlist, Words, command


class AfterColon(Syntax):
    """A clause that follows a colon. Its `text` is empty only if there was no colon either."""

    def parse(self, text: str) -> Clause:
        if text and not text.startswith(":"):
            raise StataError(198, "invalid syntax: a colon comes first")
        return replace(super().parse(text.removeprefix(":").strip()), text=text)


@command(
    "ESTimates STOre",
    "Keep the active estimates under a name",
    Name(),
    options=[Option("Title", Text()), Flag("nocopy")],
    traits=Trait.CHANGES_DATA | Trait.KEEPS_RESULTS | Trait.KEEPS_VALUES | Trait.STORES_ESTIMATES,
)
def estimates_store(session: Session, call: Call) -> None:
    store_estimates(session, call.arguments, call["title"])
    if call["nocopy"]:
        session.estimates = None


@command("ESTimates REStore", "Make stored estimates the active ones", Name(), traits=Trait.POSTS_ESTIMATES)
def estimates_restore(session: Session, call: Call) -> None:
    name, session.estimates = named_estimates(session, [call.arguments])[0]
    session.console.print(f"(results {name} are active now)")


@command("ESTimates drop", "Forget some stored estimates", Words(), traits=Trait.CHANGES_DATA | Trait.KEEPS_VALUES)
def estimates_drop(session: Session, call: Call) -> None:
    if not call.arguments:
        raise StataError(100, "the names of the estimates to drop are required")
    if session.stored_estimates or not set(call.arguments) <= {"_all", "*"}:
        forget_estimates(session, (name for name, _ in named_estimates(session, call.arguments, allow_absent=True)))


@command("ESTimates clear", "Forget all stored estimates", traits=Trait.CHANGES_DATA | Trait.KEEPS_VALUES)
def estimates_clear(session: Session, call: Call) -> None:
    forget_estimates(session, session.stored_estimates)


@command("ESTimates dir", "List the stored estimates", Words())
def estimates_dir(session: Session, call: Call) -> None:
    patterns = call.arguments if session.stored_estimates else []
    list_stored(
        session, [name for name, _ in named_estimates(session, patterns, allow_absent=True)] if patterns else None
    )


@command("ESTimates Query", "Say what the active estimates are")
def estimates_query(session: Session, call: Call) -> None:
    name = stored_name(session)
    kept = f"also stored as {name}" if name else "not yet stored"
    active = session.estimates
    session.console.print(f"(active results produced by {active.command}; {kept})" if active else "(no active results)")


@command("ESTimates title", "Give the active estimates a title, after a colon", Text(asis=True), raw=True)
def estimates_title(session: Session, call: Call) -> None:
    estimates = session.current_estimates()
    if not call.arguments:
        session.console.print(estimates.stored.macro(TITLE) or "(no title)")
    elif call.arguments.startswith(":"):
        title = Text().parse(call.arguments[1:].strip())
        update_estimates(session, stored_name(session), estimates.updated(**{TITLE: title}))
    else:
        raise StataError(198, "invalid syntax: a colon comes before the title")


_SAMPLE = AfterColon(
    Varlist(min=0),
    if_in=True,
    weights="aweight fweight pweight iweight",
    options=[Flag("replace"), Flag("STRINGvars"), Flag("ZEROweight")],
)


@command("ESTimates esample", "Say which rows are the estimation sample, after a colon", _SAMPLE, raw=True)
def estimates_esample(session: Session, call: Call) -> None:
    estimates, clause, data = session.current_estimates(), call.arguments, session.data
    marked = int(estimates.sample_mask(data).sum())
    if not clause.text:
        session.console.print(f"e(sample) marks {marked:,} observations" if marked else "e(sample) not set (0 assumed)")
        return
    if marked and not clause["replace"]:
        raise StataError(322, "no; e(sample) already set; add the option replace to change it")
    rows = session.rows(clause)
    for name in clause.arguments:
        if data[name].is_string and not clause["stringvars"]:
            raise StataError(109, f"{name} is a string variable; add the option stringvars to allow it")
        rows &= ~data[name].missing()
    if clause.weight:
        weights, weighted = session.weights(clause.weight, rows)
        rows = weighted | (rows & (weights == 0) & clause["zeroweight"])
    session.estimates = replace(estimates, sample=Sample(data.row_ids, rows))


@command("ESTimates NOTEs", "List the active estimates' notes, or add one after a colon", Text(asis=True), raw=True)
def estimates_notes(session: Session, call: Call) -> None:
    estimates = session.current_estimates()
    notes = estimates.stored.numbered("estimates_note")
    if call.arguments.startswith(":"):
        added = {f"estimates_note{len(notes) + 1}": call.arguments[1:].strip()}
        update_estimates(session, stored_name(session), estimates.updated(**added))
    elif call.arguments in ("", "list"):
        session.console.print(f"{number:3}.  {note}" for number, note in enumerate(notes, start=1))
    else:
        raise StataError(198, "invalid syntax: expected estimates notes: text, or estimates notes list")


@command(
    "ESTimates for",
    "Run a command with each of some stored estimates active",
    Words(),
    options=[Flag("NOHeader"), Flag("NOStop")],
    prefix=True,
    atomic=False,
)
def estimates_for(session: Session, call: Call) -> None:
    active = session.estimates
    try:
        for name, estimates in named_estimates(session, call.arguments):
            session.estimates = estimates
            session.console.print([] if call["noheader"] else banner(f"Model {name}"))
            session.run(f"capture noisily {call.inner}" if call["nostop"] else call.inner)
    finally:
        session.estimates = active
