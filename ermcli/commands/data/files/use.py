"""Loading a Stata dataset, from disk or the web."""

from dataclasses import dataclass, replace

from ermcli.commands.data.files.transfer import FILE_OR_VARLIST, file_and_terms, selection
from ermcli.commands.framework.files import CLEAR_OR_REPLACE, check_may_clear, read_dataset
from ermcli.data.files.web import is_url
from ermcli.data.varlists import expand_varlist
from ermcli.interpreter.session import Session
from ermcli.syntax import Call, Filename, Flag, Optional, Trait, command
from ermcli.syntax.nodes import VarlistNode

_OPTIONS = [CLEAR_OR_REPLACE, Flag("NOLabel", help="leave out the value labels")]


@dataclass
class WebSource:
    """Where webuse looks."""

    prefix: str = "https://www.stata-press.com/data/r18"


@command(
    "Use",
    "Load a Stata dataset",
    FILE_OR_VARLIST,
    if_in=True,
    using=True,
    options=_OPTIONS,
    traits=Trait.CHANGES_DATA | Trait.READS_FILES,
)
def use(session: Session, call: Call) -> None:
    _load(session, call, *file_and_terms(call))


@command(
    "webuse",
    "Load an example dataset from the web",
    Filename(),
    options=_OPTIONS,
    traits=Trait.CHANGES_DATA | Trait.READS_FILES,
)
def webuse(session: Session, call: Call) -> None:
    _load(session, call, f"{session.state(WebSource).prefix}/{call.arguments}", ())


@command(
    "webuse set",
    "Choose the address that webuse reads from",
    Optional(Filename(), WebSource.prefix),
    traits=Trait.CHANGES_SESSION,
)
def webuse_set(session: Session, call: Call) -> None:
    address = call.arguments.rstrip("/")
    session.state(WebSource).prefix = address if is_url(address) else f"http://{address}"
    webuse_query(session, call)


@command("webuse query", "Show the address that webuse reads from")
def webuse_query(session: Session, call: Call) -> None:
    session.console.print(f'(prefix now "{session.state(WebSource).prefix}")')


def _load(session: Session, call: Call, name: str, terms: tuple[VarlistNode, ...]) -> None:
    check_may_clear(session, call)
    skips = terms and not call.condition  # a condition may need the other variables
    session.data = read_dataset(session, name, (lambda data: expand_varlist(data, terms)) if skips else None)
    data = selection(session, call, () if skips else terms)
    in_file_order = {name: data[name] for name in session.data.variables if name in data}
    value_labels = {} if call["nolabel"] else data.value_labels
    session.data = replace(data, variables=in_file_order, value_labels=value_labels, changed=False)
    if data.label:
        session.console.print(f"({data.label})")
