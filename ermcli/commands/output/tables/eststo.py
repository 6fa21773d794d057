"""eststo, which stores estimates for esttab."""

from dataclasses import dataclass, field
from itertools import count

from ermcli.commands.framework.named_estimates import forget_estimates, list_stored, named_estimates, store_estimates
from ermcli.commands.output.tables.estadd import refuse_existing
from ermcli.errors import StataError
from ermcli.interpreter.prefixes import run_inner
from ermcli.interpreter.session import Session
from ermcli.specification.estimates import Estimates
from ermcli.syntax import (
    Call,
    Flag,
    Labelled,
    Name,
    Option,
    Optional,
    Repeated,
    Syntax,
    Text,
    Trait,
    command,
    parse_expression,
)


@dataclass
class Listed:
    names: list[str] = field(default_factory=list)


def listed_names(session: Session) -> list[str]:
    """What eststo has stored and nothing has dropped: the models of an esttab that names none."""
    listed = session.state(Listed)
    listed.names = [name for name in listed.names if name in session.stored_estimates]
    return listed.names


@command(
    "eststo",
    "Store the active estimates, or those of a command, for esttab",
    Optional(Name()),
    options=[
        Option("Title", Text()),
        Option("Prefix", Name(), default="est"),
        Option("ADDscalars", Syntax(Labelled(), options=[Flag("Replace")])),
    ],
    prefix="optional",
    prefixes="by",
    atomic=False,
    traits=Trait.CHANGES_DATA | Trait.CHANGES_SESSION | Trait.KEEPS_VALUES | Trait.STORES_ESTIMATES,
)
def eststo(session: Session, call: Call) -> None:
    added = call["addscalars"].arguments if call["addscalars"] else []
    if len(added) % 2:
        raise StataError(198, "option addscalars() takes pairs of a name and an expression")
    scalars = {Name().parse(name): parse_expression(text) for name, text in zip(added[::2], added[1::2], strict=True)}
    model, returned = session.estimates, session.r
    if call.inner:
        run_inner(session, call)
    estimates = session.current_estimates()

    # What is wanted of estat teffects is its effects. The model stays active, so that others can be stored next.
    has_effects = estimates is model and session.r is not returned and session.r.macro("cmd") == "estat teffects"
    if has_effects:
        session.estimates = Estimates(session.r.updated(properties="b V", table=None), estimates.sample).identified()
    for name in scalars:
        refuse_existing(session, name, call["addscalars"]["replace"])
    numbers = {name: session.number(value) for name, value in scalars.items()}
    session.estimates = session.current_estimates().edited(**numbers)
    listed = listed_names(session)
    automatic = (f"{call['prefix']}{number}" for number in count(len(listed) + 1))
    name = call.arguments or next(name for name in automatic if name not in listed)
    store_estimates(session, name, call["title"])
    if has_effects:
        session.estimates = model
    if name not in listed:
        listed.append(name)
    if not call.arguments:
        session.console.print(f"({name} stored)")


@command(
    "eststo clear",
    "Forget the estimates that eststo stored",
    traits=Trait.CHANGES_DATA | Trait.CHANGES_SESSION | Trait.KEEPS_VALUES,
)
def eststo_clear(session: Session, call: Call) -> None:
    forget_estimates(session, listed_names(session))


@command(
    "eststo drop",
    "Forget some of the estimates that eststo stored, by name or number",
    Repeated(Text()),
    traits=Trait.CHANGES_DATA | Trait.CHANGES_SESSION | Trait.KEEPS_VALUES,
)
def eststo_drop(session: Session, call: Call) -> None:
    numbered = {str(number): name for number, name in enumerate(listed_names(session), start=1)}
    for name, _ in named_estimates(session, [numbered.get(word, word) for word in call.arguments], allow_absent=True):
        forget_estimates(session, [name])
        session.console.print(f"({name} dropped)")


@command("eststo dir", "List the estimates that eststo stored")
def eststo_dir(session: Session, call: Call) -> None:
    list_stored(session, listed_names(session))
